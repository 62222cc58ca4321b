"""The default search: least squares finds the basins, and differential evolution settles doubts."""

from dataclasses import dataclass

import numpy as np

from xhydropost.calibration.evolution import DifferentialEvolution
from xhydropost.calibration.least_squares import CONFIRMED, LeastSquares, descend
from xhydropost.calibration.problem import Found, Problem, Search

_FEW = 6  # parameters. With SAC-SMA's sixteen, a brief evolution ends in worse basins.
_BRIEF = DifferentialEvolution(population=24, tolerance=2e-4)


@dataclass(frozen=True, kw_only=True)
class Hybrid(Search):
    """Multi-start least squares, then differential evolution from among its optima.

    If the objective is a sum of squares, evolution is left out when three starts agree on the best.
    With few parameters it has only to find the basin, and least squares goes on to the bottom.
    """

    name = "hybrid"

    def search(self, problem: Problem, rng: np.random.Generator) -> Found:
        """Give the best point found."""
        points, arrivals = LeastSquares().optima(problem, rng, share=0.2)
        if problem.is_least_squares and arrivals[0] >= CONFIRMED:
            return Found(points[:1])
        if problem.is_least_squares and problem.space.size <= _FEW:
            return Found(descend(problem, _BRIEF.evolve(problem, rng, points)[:1]).points)
        return Found(DifferentialEvolution().evolve(problem, rng, points)[:1])
