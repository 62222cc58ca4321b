"""Particle swarm optimisation."""

from dataclasses import dataclass

import numpy as np

from xhydropost.calibration.problem import Found, Problem, Search, Stop, latin_hypercube
from xhydropost.core.errors import require_count

# With the usual inertia of 0.73 the swarm takes several times as long to settle, and no better.
_INERTIA, _PULL = 0.5, 1.5
_INFORMANTS = 4


@dataclass(frozen=True, kw_only=True)
class ParticleSwarm(Search):
    """Global search by a swarm, as in Han (2019).

    Each particle is drawn to its own best point, and to the best of a few others chosen afresh at
    each iteration. The pulls are randomised along the principal axes of the better half of the
    swarm, not along the parameters, so that it can follow a slanting valley.

    Parameters
    ----------
    population
        How many particles.
    iterations
        The most moves to make.
    tolerance
        As for `DifferentialEvolution`, on the particles' best scores.
    """

    name = "particle-swarm"
    population: int = 48
    iterations: int = 800
    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        require_count("population", self.population, minimum=2)
        require_count("iterations", self.iterations)

    def search(self, problem: Problem, rng: np.random.Generator) -> Found:
        """Fly the swarm. A particle that reaches a bound bounces back at half its speed."""
        count, size = self.population, problem.space.size
        points = latin_hypercube(count, size, rng)
        speed = (rng.random((count, size)) - points) / 2
        best, best_loss = points.copy(), problem.loss(points)
        stop = Stop(best_loss, self.tolerance)
        for iteration in range(self.iterations):
            if stop(best_loss):
                break
            asked = rng.integers(count, size=(count, _INFORMANTS))
            leader = best[asked[np.arange(count), best_loss[asked].argmin(axis=1)]]
            own, social = _PULL * rng.random((2, count, size))
            good = best[np.argsort(best_loss)[: count // 2 + 1]]
            _, axes = np.linalg.eigh(np.atleast_2d(np.cov(good.T)))
            pull = own * ((best - points) @ axes) + social * ((leader - points) @ axes)
            speed = _INERTIA * speed + pull @ axes.T
            moved = points + speed
            points = np.clip(moved, 0, 1)
            speed[points != moved] *= -0.5
            loss = problem.loss(points)
            better = loss < best_loss
            best[better], best_loss[better] = points[better], loss[better]
            problem.report(iteration / self.iterations, problem.runs)
        return Found(best[[best_loss.argmin()]])
