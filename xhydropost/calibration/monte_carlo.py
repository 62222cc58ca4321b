"""A spread sample of parameter sets, weighted by how acceptable each is."""

from dataclasses import dataclass

import numpy as np

from xhydropost.calibration.acceptability import as_weighting
from xhydropost.calibration.objectives import Objective
from xhydropost.calibration.problem import Found, Problem, Search, latin_hypercube
from xhydropost.core.errors import require_count

_SETS_PER_REPORT = 256


@dataclass(frozen=True, kw_only=True)
class MonteCarlo(Search):
    """Draw sets uniformly between the bounds, on each parameter's scale, and weight them.

    The sample is a Latin hypercube. The same seed gives the same sets for every objective.

    Parameters
    ----------
    sets
        How many.
    """

    name = "monte-carlo"
    default_objective = "glue"
    sets: int = 5000

    def __post_init__(self) -> None:
        require_count("sets", self.sets)

    def count_sets(self) -> int:
        """Say how many sets are drawn."""
        return self.sets

    def accept(self, objective: Objective) -> Objective:
        """Refuse an objective that gives no weights."""
        return as_weighting(objective)

    def search(self, problem: Problem, rng: np.random.Generator) -> Found:
        """Score every set."""
        points, pieces = latin_hypercube(self.sets, problem.space.size, rng), []
        for first in range(0, self.sets, _SETS_PER_REPORT):
            pieces.append(problem.scores(points[first : first + _SETS_PER_REPORT]))
            problem.report(first / self.sets, problem.runs)
        scores = np.concatenate(pieces, axis=1)
        weight, doubt = as_weighting(problem.objective).judge(scores)
        return Found(points, weight, scores=scores, doubt=doubt)
