"""Levenberg-Marquardt from several starts, which all take their steps in one batch of runs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhydropost.calibration.problem import Found, Problem, Search, latin_hypercube
from xhydropost.core.errors import require_count

# Lengths are in the unit cube, and sums of squares in units of NSE.
_DIFFERENCE = 1e-7
_LONGEST_STEP = 0.25
_SAME_POINT = 0.02
_LEAST_GAIN, _SLOW = 1e-6, 1e-2  # as shares of the squares
_FEWEST_ITERATIONS, _ITERATIONS = 7, 100
_TRIED_PER_START = 16
_TINY = 1e-30
_PATIENCE = 30  # iterations
CONFIRMED = 3  # an optimum that so many starts arrive at is trusted


class Optima(NamedTuple):
    """Distinct local optima, the best first, and how many starts led to each."""

    points: np.ndarray
    arrivals: np.ndarray


@dataclass(frozen=True, kw_only=True)
class LeastSquares(Search):
    """Bounded least squares from several starts: stage 1 of LS-MoM (McInerney and others, 2018).

    An objective that is not a sum of squares is then refined by a quasi-Newton search.

    Parameters
    ----------
    starts
        How many local searches. They begin at good and well separated points among 16 times as
        many.
    """

    name = "least-squares"
    starts: int = 8

    def __post_init__(self) -> None:
        require_count("starts", self.starts)

    def search(self, problem: Problem, rng: np.random.Generator) -> Found:
        """Keep the best of the local optima."""
        points = self.optima(problem, rng).points
        if problem.is_least_squares:
            return Found(points[:1])
        points = np.array([_quasi_newton(problem.loss, point) for point in points])
        return Found(points[[problem.loss(points).argmin()]])

    def optima(self, problem: Problem, rng: np.random.Generator, share: float = 1.0) -> Optima:
        """Minimise the squares. This is ``share`` of the work that is reported on."""
        tried = latin_hypercube(_TRIED_PER_START * self.starts, problem.space.size, rng)
        order = np.argsort(problem.products(tried[:, None]).ravel())
        return descend(problem, _separated(tried[order[: len(tried) // 3]], self.starts), share)


def descend(problem: Problem, starts: np.ndarray, share: float = 0.0) -> Optima:
    """Go downhill from each of some points."""
    points, products = starts.copy(), _products(problem, starts)
    squares = products[:, 0, 0]
    damping, arrivals = np.full(len(points), 0.1), np.ones(len(points), int)
    moving = np.isfinite(products).all(axis=(1, 2))
    for iteration in range(_ITERATIONS):
        if not (who := moving.nonzero()[0]).size:
            break
        here, old = points[who], products[who]
        trial = _step(here, old, damping[who])
        new = _products(problem, trial)
        gain = np.where(np.isfinite(new.sum(axis=(1, 2))), old[:, 0, 0] - new[:, 0, 0], -np.inf)
        better, change = gain > 0, np.abs(gain) / np.maximum(old[:, 0, 0], 1e-3)
        expected, curvature = _learn(trial - here, old, new)
        points[who[better]], products[who[better]] = trial[better], new[better]
        products[who[change < _SLOW], 1:, 1:] = curvature[change < _SLOW]
        # Nielsen's rule: the less the damping, the nearer the gain came to what was expected.
        met = np.minimum(np.maximum(gain, 0) / expected, 1)
        damping[who] *= np.where(better, np.maximum(1 - (2 * met - 1) ** 3, 0.2), 8.0)
        moving[who] = (change > _LEAST_GAIN) & (damping[who] < 1e4)
        _merge(points, squares, arrivals)
        moving &= arrivals > 0
        best = squares.argsort()[0]
        if arrivals[best] >= CONFIRMED and iteration >= _FEWEST_ITERATIONS:
            # The others go on only if they may yet catch up.
            moving[who] &= _PATIENCE * np.abs(gain) >= squares[who] - squares[best]
        problem.report(share * iteration / _ITERATIONS, problem.runs)
    order = squares.argsort()
    order = order[arrivals[order] > 0]
    return Optima(points[order], arrivals[order])


def _separated(ranked: np.ndarray, count: int) -> np.ndarray:
    """Pick the points farthest from any better one, as they tend to lie in other basins."""
    distance = np.linalg.norm(ranked[:, None] - ranked, axis=-1)
    distance[np.triu_indices(len(ranked))] = np.inf
    return ranked[np.argsort(-distance.min(axis=1))[:count]]


def _merge(points: np.ndarray, squares: np.ndarray, arrivals: np.ndarray) -> None:
    """Count a search that has come up to a better one as having arrived there."""
    near = np.abs(points[:, None] - points).max(axis=-1) < _SAME_POINT
    for worse, better in zip(*(near & (squares[:, None] > squares)).nonzero(), strict=True):
        if arrivals[better]:
            arrivals[better] += arrivals[worse]
            arrivals[worse] = 0


def _neighbours(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each point and one beside it on each axis, away from the bounds; and the offsets."""
    offsets = np.where(points < 0.5, _DIFFERENCE, -_DIFFERENCE)
    size = points.shape[1]
    return points[:, None] + offsets[:, None] * np.eye(size + 1, size, -1), offsets


def _products(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Give for each point the inner products of the residuals r and their derivatives J: [r J]."""
    around, offsets = _neighbours(points)
    scale = np.ones(around.shape[:2])
    scale[:, 1:] = 1 / offsets
    return problem.products(around) * scale[:, None] * scale[..., None]


def _step(points: np.ndarray, products: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Take a damped Gauss-Newton step along the axes that are not pressed against a bound."""
    gradient, curvature = products[:, 1:, 0], products[:, 1:, 1:]
    free = ~(((points <= 0) & (gradient > 0)) | ((points >= 1) & (gradient < 0)))
    ridge = np.maximum(damping * products[:, 0, 0], 1e-12 * curvature.max(axis=(1, 2)) + _TINY)
    system = curvature * free[:, None] * free[..., None] + ridge[:, None, None] * np.eye(
        free.shape[1]
    )
    step = np.linalg.solve(system, -(gradient * free)[..., None])[..., 0]
    step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    return (points + step).clip(0, 1)


def _learn(step: np.ndarray, old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the gain that was expected of a step, and the curvature corrected by what it found.

    Gauss-Newton creeps where residuals are large, and at the kinks that thresholds make. There a
    BFGS update does better. Powell's damping keeps it positive definite.
    """
    gradient, curvature = old[:, 1:, :1], old[:, 1:, 1:]
    along = step[:, None]
    foreseen, found = curvature @ step[..., None], new[:, 1:, :1] - gradient
    bend = np.maximum(along @ foreseen, _TINY)
    trust = 0.8 * bend / np.maximum(bend - along @ found, 0.8 * bend)
    found = foreseen + trust * (found - foreseen)
    gained = found * found.swapaxes(1, 2) / np.maximum(along @ found, _TINY)
    expected = np.maximum(-2 * along @ gradient - bend, _TINY).ravel()
    return expected, curvature + gained - foreseen * foreseen.swapaxes(1, 2) / bend


def _quasi_newton(loss: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize  # slow to import, and the default search never needs it

    def with_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        around, offsets = _neighbours(point[None])
        values = np.minimum(loss(around[0]), 1e100)
        return values[0], (values[1:] - values[0]) / offsets[0]

    options = {"maxfun": 500, "maxcor": 20}
    bounds = [(0, 1)] * start.size
    return minimize(
        with_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x
