"""The default search: least squares finds the basins, and differential evolution settles doubts."""

from dataclasses import dataclass

import numpy as np

from xhydropost.calibration.evolution import DifferentialEvolution, population
from xhydropost.calibration.least_squares import CONFIRMED, LeastSquares, descend
from xhydropost.calibration.problem import Found, Problem, Search


@dataclass(frozen=True, kw_only=True)
class Hybrid(Search):
    """Multi-start least squares, then differential evolution from among its optima.

    If the objective is a sum of squares, evolution is left out when three starts agree on the best.
    Otherwise it has only to find the basin, and least squares goes on to the bottom.
    """

    name = "hybrid"

    def search(self, problem: Problem, rng: np.random.Generator) -> Found:
        """Give the best point found."""
        points, arrivals = LeastSquares().optima(problem, rng, share=0.2)
        if not problem.is_least_squares:
            points = DifferentialEvolution().evolve(problem, rng, points)
        elif arrivals[0] < CONFIRMED:
            coarse = DifferentialEvolution(population=population(problem, 4), tolerance=2e-4)
            points = descend(problem, coarse.evolve(problem, rng, points)[:1]).points
        return Found(points[:1])
