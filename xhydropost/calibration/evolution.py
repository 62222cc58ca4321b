"""Differential evolution that adapts its own step sizes, one generation to a batch of runs."""

from dataclasses import dataclass

import numpy as np

from xhydropost.calibration.problem import Found, Problem, Search, Stop, latin_hypercube
from xhydropost.core.errors import require_count
from xhydropost.models.lanes import WIDTH

_LEARNING = 0.1  # how fast the means of the scale and the crossover rate follow what worked
_ELITE = 0.2


@dataclass(frozen=True, kw_only=True)
class DifferentialEvolution(Search):
    """Global search by adaptive differential evolution (JADE; Zhang and Sanderson, 2009).

    Parameters
    ----------
    population
        Sets per generation. The default is six for each free parameter, from 24 to 96.
    iterations
        The most generations to run.
    tolerance
        Stop when the better half of the population scores within this of the best, relative to
        the score where that is above 1.
    """

    name = "differential-evolution"
    population: int | None = None
    iterations: int = 600
    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        if self.population is not None:
            require_count("population", self.population, minimum=5)
        require_count("iterations", self.iterations)

    def search(self, problem: Problem, rng: np.random.Generator) -> Found:
        """Give the best of the last generation."""
        return Found(self.evolve(problem, rng)[:1])

    def evolve(
        self,
        problem: Problem,
        rng: np.random.Generator,
        known: np.ndarray | None = None,
        share: float = 1.0,
    ) -> np.ndarray:
        """Move each point towards one of the best and along the difference of two others.

        The first generation may include some ``known`` points. Gives the last, best first. This is
        ``share`` of the work that is reported on.
        """
        size = problem.space.size
        count = self.population or int(np.clip(-(-6 * size // WIDTH) * WIDTH, 24, 96))
        points = latin_hypercube(4 * count, size, rng)
        if known is not None:
            points[: len(known)] = known
        loss = problem.loss(points)
        order = np.argsort(loss)
        retired, points, loss = (
            points[order[count : 2 * count]],
            points[order[:count]],
            loss[order[:count]],
        )
        mean_scale, mean_rate, stop = 0.6, 0.9, Stop(loss, self.tolerance)
        for generation in range(self.iterations):
            order = np.argsort(loss)
            if stop(loss):
                break
            scale = (mean_scale + 0.1 * rng.standard_cauchy((count, 1))).clip(0.1, 1.0)
            rate = rng.normal(mean_rate, 0.1, (count, 1)).clip(0.0, 1.0)
            elite = points[order[rng.integers(max(int(_ELITE * count), 2), size=count)]]
            other = np.concatenate([points, retired])[rng.integers(2 * count, size=count)]
            mutant = points + scale * (elite - points + points[rng.permutation(count)] - other)
            crossed = rng.random((count, size)) < rate
            crossed[np.arange(count), rng.integers(size, size=count)] = True
            trial = np.where(crossed, mutant, points)
            trial = np.where(trial < 0, points / 2, np.where(trial > 1, (points + 1) / 2, trial))
            trial_loss = problem.loss(trial)
            if (better := trial_loss < loss).any():
                worked = scale[better]
                mean_scale += _LEARNING * ((worked**2).sum() / worked.sum() - mean_scale)
                mean_rate += _LEARNING * (rate[better].mean() - mean_rate)
                retired[better], points[better] = points[better], trial[better]
                loss[better] = trial_loss[better]
            problem.report(share * generation / self.iterations, problem.runs)
        return points[np.argsort(loss)]
