"""Markov chain Monte Carlo by differential evolution, with all chains in one batch of runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import expit, log_expit, logit

from xhydropost.calibration.evolution import DifferentialEvolution
from xhydropost.calibration.least_squares import LeastSquares
from xhydropost.calibration.objectives import Objective
from xhydropost.calibration.problem import Found, Problem, Search
from xhydropost.core.errors import InputError, require_count

_ROUND = 250  # iterations between adjustments of the proposals
_LARGEST_RHAT, _SMALLEST_ESS = 1.05, 400
_ACCEPTANCE = 0.25


@dataclass(frozen=True, kw_only=True)
class MCMC(Search):
    """Sample the posterior of the model's and the error model's parameters.

    Proposals are differences between past states (ter Braak and Vrugt, 2008). The chains start
    around the optimum of a global search, and the first half of each is discarded. Priors are
    uniform between the bounds, on each parameter's scale.

    Parameters
    ----------
    sets
        How many equally likely sets to keep.
    chains
        How many chains.
    iterations
        The most moves of each. They stop sooner once every parameter's ``rhat`` is below 1.05 and
        its ``ess`` above 400, and give a warning if that never happens.
    """

    name = "mcmc"
    default_objective = "boxcox-ar1"
    diagnostics: ClassVar[Mapping[str, str]] = {
        "rhat": "rank-normalised split R-hat",
        "ess": "bulk effective sample size",
    }
    sets: int = 1000
    chains: int = 16
    iterations: int = 10_000

    def __post_init__(self) -> None:
        require_count("sets", self.sets)
        require_count("chains", self.chains, minimum=2)
        require_count("iterations", self.iterations, minimum=20)

    def count_sets(self) -> int:
        """Say how many sets are kept."""
        return self.sets

    def accept(self, objective: Objective) -> Objective:
        """Refuse what is not a likelihood."""
        if not objective.is_likelihood:
            raise InputError(
                f"MCMC needs a likelihood, 'boxcox-ar1' or 'wls', not {objective.label!r}. To "
                "weight sets by that score, use method='monte-carlo'."
            )
        return objective

    def search(self, problem: Problem, rng: np.random.Generator) -> Found:
        """Run the chains, on the logit of the unit cube, until they agree."""
        size = problem.space.size

        def log_density(x: np.ndarray) -> np.ndarray:
            return (log_expit(x) + log_expit(-x)).sum(axis=1) - problem.loss(expit(x))

        optima = LeastSquares().optima(problem, rng, share=0.02).points
        population = DifferentialEvolution(tolerance=1e-4).evolve(problem, rng, optima, share=0.1)
        archive = logit(np.clip(population, 1e-6, 1 - 1e-6))
        archive += 1e-4 * rng.standard_normal(archive.shape)
        x = archive[np.arange(self.chains) % len(archive)]
        density, reach = log_density(x), 1.0
        history = np.empty((self.iterations, *x.shape))
        check_at = 4 * _ROUND
        for first in range(0, self.iterations, _ROUND):
            last, accepted = min(first + _ROUND, self.iterations), 0.0
            for step, jump in enumerate(
                reach * _jumps(archive, (last - first, *x.shape), rng), first
            ):
                trial = log_density(x + jump)
                with np.errstate(invalid="ignore"):
                    moves = np.log(rng.random(self.chains)) < trial - density
                x[moves], density[moves] = (x + jump)[moves], trial[moves]
                history[step], accepted = x, accepted + moves.mean()
            problem.report(0.1 + 0.9 * last / self.iterations, problem.runs)
            kept = history[last // 2 : last]
            archive = kept.reshape(-1, size)
            # The adjustments fade, so that the chains still tend to the posterior.
            rate = max(accepted / (last - first), 0.02)
            reach *= (rate / _ACCEPTANCE) ** min(1.0, 4 * _ROUND / last / 2)
            if last <= min(2 * _ROUND, self.iterations // 2):  # chains left behind rejoin the best
                behind = density < density.max() - 10 - 2 * size
                x[behind], density[behind] = x[density.argmax()], density.max()
            if last >= min(check_at, self.iterations):
                by_axis = kept.transpose(2, 1, 0)
                rhat, ess = array_stats.rhat(by_axis), array_stats.ess(by_axis)
                if converged := bool((rhat < _LARGEST_RHAT).all() and (ess > _SMALLEST_ESS).all()):
                    break
                check_at = last * 5 // 4
        doubt = (
            f"MCMC has not converged after {last} iterations: the largest rhat is "
            f"{np.max(rhat):.2f} and the smallest ess {np.min(ess):.0f}. Give more, as in "
            f"`MCMC(iterations={4 * last})`, or fix the parameters that the data do not determine."
        )
        chosen = rng.choice(len(archive), self.sets, replace=self.sets > len(archive))
        return Found(
            expit(archive[chosen]),
            np.full(self.sets, 1 / self.sets),
            {"rhat": rhat, "ess": ess},
            doubt="" if converged else doubt,
        )


def _jumps(archive: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw symmetric jumps over (step, chain, axis). A fifth of them move only a few axes."""
    first, second = rng.integers(len(archive), size=(2, *shape[:2]))
    moved = rng.random(shape) < np.where(rng.random((*shape[:2], 1)) < 0.2, 2 / shape[2], 1.0)
    np.put_along_axis(moved, rng.integers(shape[2], size=(*shape[:2], 1)), True, axis=2)
    length = 2.38 / np.sqrt(2 * moved.sum(axis=2, keepdims=True))
    return moved * (length * (archive[first] - archive[second]) + 1e-8 * rng.standard_normal(shape))
