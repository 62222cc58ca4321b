"""The default search: least squares finds the basins, and differential evolution settles doubts."""

from dataclasses import dataclass

import numpy as np

from xhydropost.calibration.evolution import DifferentialEvolution
from xhydropost.calibration.least_squares import CONFIRMED, LeastSquares
from xhydropost.calibration.problem import Found, Problem, Search


@dataclass(frozen=True, kw_only=True)
class Hybrid(Search):
    """Multi-start least squares, then differential evolution from among its optima.

    Evolution is left out when the objective is a sum of squares and three starts agree on the best.
    """

    name = "hybrid"

    def search(self, problem: Problem, rng: np.random.Generator) -> Found:
        """Give the best point found."""
        points, arrivals = LeastSquares().optima(problem, rng, share=0.2)
        if problem.is_least_squares and arrivals[0] >= CONFIRMED:
            return Found(points[:1])
        return Found(DifferentialEvolution().evolve(problem, rng, points)[:1])
