"""A predictive distribution: an equal mixture of one component per ensemble member."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from xhydropost.core.jit import inline, jit

# Quantiles are solved with the distribution function tabulated to 3e-8.
_NODES_PER_UNIT = 64
_REACH = 24


@dataclass(frozen=True)
class Family:
    """A standard distribution: its cdf, density, the density's slope, and its quantiles."""

    cdf: Callable[[np.ndarray], np.ndarray]
    pdf: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray], np.ndarray]
    ppf: Callable[[np.ndarray], np.ndarray]

    def table(self) -> np.ndarray:
        """Tabulate the first three Taylor coefficients of the cdf."""
        nodes = np.linspace(-_REACH, _REACH, 2 * _REACH * _NODES_PER_UNIT + 1)
        return np.stack([self.cdf(nodes), self.pdf(nodes), self.slope(nodes) / 2], axis=1)


def _normal_pdf(z: np.ndarray) -> np.ndarray:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def _logistic_pdf(z: np.ndarray) -> np.ndarray:
    return special.expit(z) * special.expit(-z)


NORMAL = Family(special.ndtr, _normal_pdf, lambda z: -z * _normal_pdf(z), special.ndtri)
LOGISTIC = Family(
    special.expit, _logistic_pdf, lambda z: -np.tanh(z / 2) * _logistic_pdf(z), special.logit
)


@dataclass(frozen=True)
class Warp:
    """Increasing broken lines from transformed flow to a score, continued straight at both ends.

    ``values`` and ``scores`` lie on (lead, branch, knot), or with a row for each time and lead in
    turn in place of ``lead``. ``branch``, on (time, lead, member), picks each component's line.
    """

    values: np.ndarray
    scores: np.ndarray
    branch: np.ndarray


@dataclass(frozen=True)
class Mixture:
    """One catchment's predictive distributions.

    In each component, ``warp(forward(flow))`` is ``location + scale * e``, with ``e`` from
    ``family``. Both arrays lie on (time, lead, member), and a NaN in either drops that component.
    ``forward`` and ``inverse`` take arrays on (time, lead, any). Whatever ``inverse`` puts below
    ``floor`` or above ``ceiling`` is a point mass there.
    """

    location: np.ndarray
    scale: np.ndarray
    forward: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]
    family: Family = NORMAL
    warp: Warp | None = None
    ceiling: float = np.inf
    floor: float = 0.0

    def quantiles(self, levels: np.ndarray, tolerance: float = 1e-4) -> np.ndarray:
        """Give flows at increasing ``levels``, to about ``tolerance``² of the least scale."""
        standard = self.family.ppf(levels)
        location, scale = self._components()
        if location.shape[-1] == 1 and self.warp is None:
            solved = location + scale * standard
        else:
            warp = self._warp()
            solved = np.empty((*location.shape[:2], levels.size))
            lines = (warp.values, warp.scores, warp.branch)
            _solve(
                location, scale, *lines, self.family.table(), levels, standard, tolerance, solved
            )
        flows = self.inverse(solved)
        return np.clip(flows, self.floor, self.ceiling, out=flows)

    def exceedance(self, flows: np.ndarray) -> np.ndarray:
        """Give the probability of more than ``flows``, which broadcast to (time, lead, any)."""
        chance = self._average(flows, lambda z, _: self.family.cdf(-z))
        bounded = np.where(flows < self.floor, 1.0, np.where(flows >= self.ceiling, 0.0, chance))
        return np.where(np.isnan(chance), np.nan, bounded)

    def draws(self, errors: np.ndarray) -> np.ndarray:
        """Give transformed flows for ``errors`` on (time, draw, lead), a component at a time."""
        location, scale = self._components()
        warp, drawn = self._warp(), np.empty((*location.shape[:2], errors.shape[1]))
        _draw(location, scale, warp.values, warp.scores, warp.branch, errors, drawn)
        return drawn

    def density(self, flows: np.ndarray) -> np.ndarray:
        """Give the density at positive ``flows``, per unit of flow."""
        flows = self._over_cases(flows)
        stretch = (self.forward(flows * (1 + 1e-6)) - self.forward(flows * (1 - 1e-6))) / 2e-6
        return self._average(flows, lambda z, rate: self.family.pdf(z) * rate) * stretch / flows

    def _components(self) -> tuple[np.ndarray, np.ndarray]:
        location = self.location + 0 * self.scale
        return location, np.maximum(self.scale + 0 * location, 1e-9)

    def _warp(self) -> Warp:
        shape = np.broadcast_shapes(self.location.shape, self.scale.shape)
        line = np.tile([0.0, 1.0], (shape[1], 1, 1))
        warp = self.warp or Warp(line, line, np.zeros(1))
        branch = np.broadcast_to(warp.branch, shape).astype(np.int32, order="C")
        return Warp(np.ascontiguousarray(warp.values), np.ascontiguousarray(warp.scores), branch)

    def _over_cases(self, flows: np.ndarray) -> np.ndarray:
        return np.broadcast_to(flows, (*self.location.shape[:2], flows.shape[-1]))

    def _average(
        self, flows: np.ndarray, term: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Average ``term(z, dz/dy)`` over the components, for each flow."""
        location, scale = self._components()
        warp, present = self._warp(), np.isfinite(location)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = self.forward(np.maximum(self._over_cases(flows), self.floor))
            means = np.empty(values.shape)
            for k in range(values.shape[-1]):
                each = np.repeat(values[..., k : k + 1], location.shape[-1], axis=-1)
                score, slope = _follow_all(each, warp.values, warp.scores, warp.branch)
                terms = term((score - location) / scale, slope / scale)
                means[..., k] = np.where(present, terms, 0).sum(-1) / present.sum(-1)
        return means


@inline
def _follow(x: float, xs: np.ndarray, ys: np.ndarray, n: int, b: int) -> tuple[float, float, int]:
    """Give the height and slope at ``x`` of line (n, b), and its segment's first knot."""
    low, segments = 0, xs.shape[2] - 1
    while segments > 1:  # bisection, with no branch to mispredict
        half = segments >> 1
        low += half & -np.int64(xs[n, b, np.uint64(low + half)] <= x)
        segments -= half
    slope = (ys[n, b, low + 1] - ys[n, b, low]) / (xs[n, b, low + 1] - xs[n, b, low])
    return ys[n, b, low] + slope * (x - xs[n, b, low]), slope, low


@jit
def _follow_all(
    x: np.ndarray, xs: np.ndarray, ys: np.ndarray, branch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give heights and slopes at ``x``, on (time, lead, member), along the lines of a `Warp`."""
    height, slope = np.empty_like(x), np.empty_like(x)
    for t in range(x.shape[0]):
        for n in range(x.shape[1]):
            line = (t * x.shape[1] + n) % len(xs)
            for j in range(x.shape[2]):
                height[t, n, j], slope[t, n, j], _ = _follow(
                    x[t, n, j], xs, ys, line, branch[t, n, j]
                )
    return height, slope


@jit
def _draw(
    location: np.ndarray,
    scale: np.ndarray,
    values: np.ndarray,
    scores: np.ndarray,
    branch: np.ndarray,
    errors: np.ndarray,
    out: np.ndarray,
) -> None:
    for t in range(out.shape[0]):
        for n in range(out.shape[1]):
            line, j = (t * out.shape[1] + n) % len(values), 0
            for m in range(out.shape[2]):
                score = location[t, n, j] + scale[t, n, j] * errors[t, m, n]
                out[t, n, m] = _follow(score, scores, values, line, branch[t, n, j])[0]
                j = j + 1 if j + 1 < location.shape[2] else 0


@jit
def _solve(
    location: np.ndarray,
    scale: np.ndarray,
    values: np.ndarray,
    scores: np.ndarray,
    branch: np.ndarray,
    table: np.ndarray,
    levels: np.ndarray,
    standard: np.ndarray,
    tolerance: float,
    out: np.ndarray,
) -> None:
    """Walk up each mixture's cdf by Newton steps, with bisection where a step leaves the bracket.

    One evaluation serves every level whose step is under ``tolerance`` of the narrowest scale, and
    passes no knot.
    """
    branches = values.shape[1]
    centre, sharpness = np.empty(location.shape[2]), np.empty(location.shape[2])
    ends, sharpest = np.empty(branches + 1, np.int64), np.empty(branches)
    for t in range(location.shape[0]):
        for n in range(location.shape[1]):
            # Group the components by branch, and bracket the outermost levels.
            count, low, top, last = 0, np.inf, -np.inf, 0
            ends[0], line = 0, (t * location.shape[1] + n) % len(values)
            for b in range(branches):
                least, most, sharpest[b] = np.inf, -np.inf, 0.0
                for j in range(location.shape[2]):
                    if branch[t, n, j] == b and np.isfinite(location[t, n, j]):
                        centre[count], sharpness[count] = location[t, n, j], 1 / scale[t, n, j]
                        least = min(least, centre[count] + scale[t, n, j] * standard[0])
                        most = max(most, centre[count] + scale[t, n, j] * standard[-1])
                        sharpest[b] = max(sharpest[b], sharpness[count])
                        count, last = count + 1, b
                ends[b + 1] = count
                if count > ends[b]:
                    low = min(low, _follow(least, scores, values, line, b)[0])
                    top = max(top, _follow(most, scores, values, line, b)[0])
            if count <= 1:
                for k in range(levels.size):
                    score = centre[0] + standard[k] / sharpness[0] if count else np.nan
                    out[t, n, k] = _follow(score, scores, values, line, last)[0]
                continue

            y, k, high, tries = low, 0, top, 0
            while k < levels.size:
                cdf, pdf, finest, left, right = 0.0, 0.0, 0.0, -np.inf, np.inf
                for b in range(branches):
                    if ends[b + 1] > ends[b]:
                        score, slope, knot = _follow(y, values, scores, line, b)
                        if knot > 0:
                            left = max(left, values[line, b, knot])
                        if knot + 2 < values.shape[2]:
                            right = min(right, values[line, b, knot + 1])
                        finest = max(finest, slope * sharpest[b])
                        part = 0.0
                        for j in range(np.uint64(ends[b]), np.uint64(ends[b + 1])):
                            z = min(max((score - centre[j]) * sharpness[j], -_REACH), _REACH)
                            node = np.int64((z + _REACH) * _NODES_PER_UNIT + 0.5)
                            d, row = z + _REACH - node / _NODES_PER_UNIT, np.uint64(node)
                            half = table[row, 1] + d * table[row, 2]
                            cdf += table[row, 0] + d * half
                            part += (half + d * table[row, 2]) * sharpness[j]
                        pdf += part * slope
                tries += 1
                run = 1 / pdf
                while k < levels.size:
                    step = (levels[k] * count - cdf) * run
                    if not (abs(step) * finest < tolerance and left <= y + step <= right):
                        if tries < 60 and (high - low) * finest > 1e-8:
                            break
                        step = 0.0  # on a flat stretch between members, any point will do
                    out[t, n, k] = max(y + step, out[t, n, k - 1]) if k else y + step
                    k, high, tries = k + 1, top, 0
                if k < levels.size:
                    low, high = (y, high) if levels[k] * count > cdf else (low, y)
                    y = y + step if low < y + step < high else (low + high) / 2
