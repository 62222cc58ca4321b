"""One catchment's calibration as a search sees it, and the table of searches."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from xhydropost.calibration.objectives import Gauge, Objective, bind_products
from xhydropost.core.methods import Method, Registry
from xhydropost.models.base import Parameter
from xhydropost.models.chain import Chain, Series
from xhydropost.models.lanes import WIDTH

_SCALES = {"linear": (np.positive,) * 2, "log": (np.log, np.exp), "asinh": (np.arcsinh, np.sinh)}
_SETS_AT_ONCE = 64


class Space:
    """The unit cube of the free parameters, and its map to their values in each node.

    ``lower`` and ``upper`` lie over (node, parameter), and are equal where a value is fixed.
    ``owner`` gives, likewise, the node whose value each one takes.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        lower: np.ndarray,
        upper: np.ndarray,
        owner: np.ndarray,
    ) -> None:
        self.lower, self.upper = lower, upper
        self.free = lower < upper
        slots = owner * len(parameters) + np.arange(len(parameters))
        unique, self.axes = np.unique(slots[self.free], return_inverse=True)
        self.size = unique.size
        self._scales = []
        for name, (forward, back) in _SCALES.items():
            if (chosen := self.free & [p.scale == name for p in parameters]).any():
                low, high = forward(lower[chosen])[:, None], forward(upper[chosen])[:, None]
                axes = self.axes[chosen[self.free]]
                self._scales.append((chosen, axes, low, high - low, back))

    def values(self, points: np.ndarray) -> np.ndarray:
        """Map points over (point, axis) to values over (node, parameter, point)."""
        values = np.zeros((*self.lower.shape, len(points)))
        for chosen, axes, low, width, back in self._scales:
            values[chosen] = back(low + points.T[axes] * width)
        # This also gives what is fixed its value.
        return np.minimum(np.maximum(values, self.lower[..., None]), self.upper[..., None])

    def by_parameter(self, per_axis: np.ndarray) -> np.ndarray:
        """Lay one number per axis out over (node, parameter), with NaN for what is fixed."""
        spread = np.full(self.lower.shape, np.nan)
        spread[self.free] = per_axis[self.axes]
        return spread


@dataclass
class Problem:
    """Scores points of the unit cube, and counts the model runs.

    Attributes
    ----------
    gauges
        The observations at each node that has any.
    to_record_units
        For each node, the size of 1 mm per step.
    report
        Takes the share of the search that is done, and the runs so far.
    """

    chain: Chain
    space: Space
    forcing: Series
    objective: Objective
    gauges: Mapping[int, Gauge]
    to_record_units: np.ndarray
    report: Callable[[float, int], None]
    runs: int = 0

    def __post_init__(self) -> None:
        self._scorers = {node: self.objective.bind(gauge) for node, gauge in self.gauges.items()}
        self._converts = (self.to_record_units != 1).any()
        self._products = {
            node: bind_products(gauge, self.objective.squares(gauge)[0])
            for node, gauge in self.gauges.items()
        }

    def scores(self, points: np.ndarray) -> np.ndarray:
        """Give the objective at each gauge, over (gauge, point)."""
        pieces = []
        for first in range(0, len(points), _SETS_AT_ONCE):
            some = points[first : first + _SETS_AT_ONCE]
            flows, errors = self._simulate(some)
            scores = [
                score(flows[node], dict(zip(self.objective.parameters, errors[node], strict=True)))
                for node, score in self._scorers.items()
            ]
            pieces.append(np.array(scores)[:, : len(some)])
        return np.concatenate(pieces, axis=1)

    def pooled(self, scores: np.ndarray) -> np.ndarray:
        """Join the scores of the gauges."""
        return scores.sum(axis=0) / (1 if self.objective.is_likelihood else len(scores))

    def loss(self, points: np.ndarray) -> np.ndarray:
        """Give what is to be minimised. A point without a score is the worst of all."""
        score = self.pooled(self.scores(points))
        return np.where(
            np.isnan(score), np.inf, -score if self.objective.direction == "higher" else score
        )

    @property
    def is_least_squares(self) -> bool:
        """Whether the objective is nothing but the squares that `products` sums."""
        return all(self.objective.squares(gauge)[1] for gauge in self.gauges.values())

    def products(self, groups: np.ndarray) -> np.ndarray:
        """Give `sums.products` of points over (group, point, axis), in units of NSE."""
        count, size, axes = groups.shape
        at_once, pieces = max(_SETS_AT_ONCE // size, 1), []
        for first in range(0, count, at_once):
            some = groups[first : first + at_once]
            flows, _ = self._simulate(some.reshape(-1, axes))
            pieces.append(sum(of(flows[n], len(some), size) for n, of in self._products.items()))
        return np.concatenate(pieces)

    def _simulate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the flows, and the error model's parameters, with the points padded to vectors."""
        self.runs += len(points)
        whole = np.minimum(np.arange(len(points) + -len(points) % WIDTH), len(points) - 1)
        values, count = self.space.values(points[whole]), len(self.chain.parameters)
        batch = self.chain.prepare(values[:, :count])
        flows = batch.run(batch.start, self.forcing)["discharge"]
        if self._converts:
            flows *= self.to_record_units[:, None, None]
        return flows, values[:, count:]


@dataclass(frozen=True)
class Found:
    """Points over (set, axis), their weights if there are several, and diagnostics per axis."""

    points: np.ndarray
    weight: np.ndarray | None = None
    diagnostics: Mapping[str, np.ndarray] = field(default_factory=dict)
    scores: np.ndarray | None = None  # over (gauge, set), if the search has them at hand
    doubt: str = ""  # what the user should be warned of


@dataclass(frozen=True, kw_only=True)
class Search(Method, ABC):
    """An optimiser, which finds one parameter set, or a sampler, which finds many."""

    default_objective: ClassVar[str] = "nse_sqrt"
    # The description of each diagnostic that is given per parameter.
    diagnostics: ClassVar[Mapping[str, str]] = {}

    @abstractmethod
    def search(self, problem: Problem, rng: np.random.Generator) -> Found:
        """Explore the unit cube."""

    def count_sets(self) -> int | None:
        """Say how many sets a sampler gives."""
        return None

    def accept(self, objective: Objective) -> Objective:
        """Give the objective to work with, or refuse it."""
        return objective


class Stop:
    """Tells when the better half of a population is as good as its best."""

    def __init__(self, first_loss: np.ndarray, tolerance: float) -> None:
        self._first, self._tolerance = np.sort(first_loss)[len(first_loss) // 2], tolerance

    def __call__(self, loss: np.ndarray) -> bool:
        """Compare with the score's size, or with the gain so far if the score's unit is small."""
        ordered = np.sort(loss)
        best, middle = ordered[0], ordered[len(loss) // 2]
        if not np.isfinite(middle):
            return False
        gain = self._first - best
        return gain > 0 and middle - best <= self._tolerance * min(max(abs(best), 1.0), gain)


def latin_hypercube(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw uniform points, one in each of ``count`` equal slices of every axis."""
    slices = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return (slices + rng.random((count, size))) / count


SEARCHES: Registry[Search] = Registry(
    "calibration method",
    Search,
    {
        "hybrid": "xhydropost.calibration.hybrid:Hybrid",
        "differential-evolution": "xhydropost.calibration.evolution:DifferentialEvolution",
        "particle-swarm": "xhydropost.calibration.swarm:ParticleSwarm",
        "least-squares": "xhydropost.calibration.least_squares:LeastSquares",
        "mcmc": "xhydropost.calibration.mcmc:MCMC",
        "monte-carlo": "xhydropost.calibration.monte_carlo:MonteCarlo",
    },
)
