"""Sums over time of many simulations side by side, which is where objectives spend their time.

A simulation lies over (step, lane). ``rows`` are the steps that are scored.
"""

from typing import NamedTuple

import numpy as np

from xhydropost.core.jit import inline, jit
from xhydropost.models.lanes import WIDTH, Lanes, anywhere, fma, full, load, sqrt, store
from xhydropost.models.maths import exp, log
from xhydropost.verification.transforms import boxcox


class Warp(NamedTuple):
    """With ``x = scale * flow + shift``: x, √x or x² if ``plain``, else the Box-Cox of x."""

    power: float
    scale: float = 1.0
    shift: float = 0.0
    plain: bool = False

    def of(self, flows: np.ndarray) -> np.ndarray:
        """Transform observed flows."""
        x = self.scale * flows + self.shift
        return x**self.power if self.plain else boxcox(x, self.power, 0.0)


@inline
def _warped(flow: Lanes, warp: Warp) -> Lanes:
    if warp.plain and warp.power != 0.5:
        return flow * flow if warp.power == 2 else flow
    x = fma(max(flow, 0.0), warp.scale, warp.shift)
    if warp.plain:
        return sqrt(x)
    return log(x) if warp.power == 0 else (exp(warp.power * log(x)) - 1.0) * (1 / warp.power)


@jit
def products(
    simulated: np.ndarray, rows: np.ndarray, warp: Warp, observed: np.ndarray, out: np.ndarray
) -> None:
    """Fill ``out``, over (group, lane, lane), with inner products within each group of lanes.

    The first lane of a group stands for its error, and each other for its change from the first.
    """
    groups, size, _ = out.shape
    # With room for a vector to be read from any lane.
    flows, sums = np.empty((len(rows), simulated.shape[1] + WIDTH)), np.empty((1, size + WIDTH))
    for i in range(len(rows)):
        for lane in range(0, simulated.shape[1], WIDTH):
            store(flows, i, lane, _warped(load(simulated, rows[i], lane), warp))
        store(flows, i, simulated.shape[1], full(0.0))
        for first in range(0, groups * size, size):
            flow = flows[i, first]
            for lane in range(first + 1, first + size):
                flows[i, lane] -= flow
            flows[i, first] -= observed[i]
    for group in range(groups):
        first = group * size
        for a in range(size):
            for b in range(0, size, WIDTH):
                total = full(0.0)
                for i in range(len(rows)):
                    total = fma(load(flows, i, first + b), flows[i, first + a], total)
                store(sums, 0, b, total)
            for b in range(size):
                out[group, a, b] = sums[0, b]


@jit
def paired_means(
    simulated: np.ndarray, rows: np.ndarray, warp: Warp, centre: float, observed: np.ndarray
) -> np.ndarray:
    """Give the means of s, s², s o and (s - o)², for centred and transformed flows."""
    means = np.empty((4, simulated.shape[1]))
    for lane in range(0, simulated.shape[1], WIDTH):
        total = squares = products = errors = full(0.0)
        for i in range(len(rows)):
            s = _warped(load(simulated, rows[i], lane), warp) - centre
            error = s - observed[i]
            total, squares = total + s, fma(s, s, squares)
            products, errors = fma(s, observed[i], products), fma(error, error, errors)
        for k, value in enumerate((total, squares, products, errors)):
            store(means, k, lane, value / len(rows))
    return means


@jit
def innovations(
    simulated: np.ndarray, rows: np.ndarray, warp: Warp, observed: np.ndarray, error: np.ndarray
) -> np.ndarray:
    """Sum the squared AR(1) innovations of standardised errors, and the logs of their scales.

    The rows of ``error`` are the scale at zero, its growth with the transformed flow, and the
    lag-one correlation.
    """
    sums = np.empty((2, simulated.shape[1]))
    for lane in range(0, simulated.shape[1], WIDTH):
        floor, slope, phi = load(error, 0, lane), load(error, 1, lane), load(error, 2, lane)
        grows, log_floor, stationary = anywhere(slope > 0.0), log(floor), sqrt(1.0 - phi * phi)
        squares = logs = previous = full(0.0)
        for i in range(len(rows)):
            s = _warped(load(simulated, rows[i], lane), warp)
            scale = fma(slope, max(s, 0.0), floor)
            standard = (observed[i] - s) / scale
            follows = i > 0 and rows[i] == rows[i - 1] + 1
            fresh = standard - phi * previous if follows else standard * stationary
            squares, previous = fma(fresh, fresh, squares), standard
            logs += log(scale) if grows else log_floor
        store(sums, 0, lane, squares)
        store(sums, 1, lane, logs)
    return sums
