"""Tables of quantiles, and carrying values from one table to another."""

from typing import Any

import numpy as np

from xhydropost.core.jit import inline, jit

# So many values, and their positions, stay in the processor's nearest cache.
_BATCH = 256
# Unsigned positions spare numba its test for negative ones.
_ONE = np.uint64(1)


def probabilities(count: int) -> np.ndarray:
    """Space probabilities more closely in the tails, where quantiles change fastest."""
    return (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


def table(values: np.ndarray, at: np.ndarray, days: int) -> np.ndarray:
    """Give the last axis's quantiles ``at`` probabilities, within the tails that ``days`` reach.

    Pooled members reach further than the observations do. Matching their extremes to each other
    would shrink every storm.
    """
    ordered = np.ascontiguousarray(np.sort(np.atleast_2d(values)))
    return _interpolate(ordered, at, 0.5 / days).reshape(*values.shape[:-1], -1)


@jit
def _interpolate(ordered: np.ndarray, at: np.ndarray, tail: float) -> np.ndarray:
    quantiles = np.empty((len(ordered), at.size))
    for row in range(len(ordered)):
        for k in range(at.size):
            position = min(max(at[k], tail), 1 - tail) * (ordered.shape[1] - 1)
            low, high = ordered[row, int(position)], ordered[row, int(position) + 1]
            quantiles[row, k] = low + (position - int(position)) * (high - low)
    return quantiles


@jit
def transfer(
    values: np.ndarray,
    rows: np.ndarray,
    draws: np.ndarray,
    period: np.ndarray,
    model: np.ndarray,
    observed: np.ndarray,
    max_ratio: float,
) -> np.ndarray:
    """Find each value's probability in ``period``, and undo the model's error there.

    The three tables lie over (row, knot), and ``rows`` says which one each value uses. Uniform
    ``draws`` break ties. The error is a ratio if ``max_ratio`` is positive, else a difference.
    """
    corrected = np.empty(values.size)
    size = period.shape[1]
    cosines = np.cos(np.pi * (np.arange(size) + 0.5) / size)
    below = np.empty(_BATCH, np.uint64)
    period, model, observed = period.ravel(), model.ravel(), observed.ravel()
    for i in range(values.size):
        if i % _BATCH == 0:
            _search(values[i : i + _BATCH], rows[i : i + _BATCH], period, size, below)
        value, last = values[i], below[i % _BATCH]
        start = np.uint64(rows[i] * size)
        end = start + np.uint64(size - 1)
        k = min(last, end - _ONE)
        low, high = period[k], period[k + _ONE]
        if not np.isfinite(value + low + observed[k]):
            corrected[i] = np.nan
            continue
        if low < value < high:
            share = (value - low) / (high - low)
        else:  # on one or more knots, or beyond the ends
            first = start if period[start] == value else last
            while first > start and period[first - _ONE] == value:
                first -= _ONE
            position = float(first - start)
            if observed[first] != observed[last] or model[first] != model[last]:
                position += _even_in_probability(first - start, last - start, cosines, draws[i])
            whole = min(int(position), size - 2)
            k, share = start + np.uint64(whole), position - whole
        source = model[k] + share * (model[k + _ONE] - model[k])
        target = observed[k] + share * (observed[k + _ONE] - observed[k])
        if max_ratio <= 0:
            corrected[i] = target + (value - source)
        elif value > model[end] == 0:
            corrected[i] = value  # a model that was never wet has no known error in rain
        else:
            corrected[i] = _scaled(value, source, target, max_ratio, value > model[end])
    return corrected


@inline
def _search(
    values: np.ndarray, rows: np.ndarray, knots: np.ndarray, size: int, below: np.ndarray
) -> None:
    """Find, in rows of ``size`` knots, the last one not above each value, or else the first.

    The values bisect together, without branches, so that no step waits for the one before.
    """
    for i in range(values.size):
        below[i] = rows[i] * size
    while size > 1:
        half = np.uint64(size >> 1)
        for i in range(values.size):
            below[i] += half * np.uint64(knots[below[i] + half] <= values[i])
        size -= size >> 1


@inline
def _even_in_probability(first: Any, last: Any, cosines: np.ndarray, draw: float) -> float:
    """Draw an offset among tied knots, allowing for the uneven spacing of `probabilities`."""
    low, high = cosines[first], cosines[last]
    index = np.arccos(low + draw * (high - low)) * cosines.size / np.pi - 0.5
    return min(max(index - first, 0.0), float(last - first))


@inline
def _scaled(value: float, source: float, target: float, max_ratio: float, beyond: bool) -> float:
    """Multiply by ``target / source``, or add the excess where that ratio cannot be trusted."""
    if source > 0 and target <= max_ratio * source and not (beyond and target * max_ratio < source):
        return target * max(value, 0.0) / source
    if value <= source:
        return target * max(value, 0.0) / source if source > 0 else target
    return target + (value - source) if beyond or source >= 0 else target
