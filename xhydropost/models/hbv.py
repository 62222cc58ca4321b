"""HBV: a soil routine, an upper and a lower reservoir, and triangular routing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from xhydropost.core.jit import jit
from xhydropost.models.base import Model, Outputs, Parameter, Values, ordinates
from xhydropost.models.lanes import WIDTH, anywhere, full, load, store
from xhydropost.models.maths import convolve, largest, power, put, recall

_WEIGHTS = 11  # the row of the coefficients at which the routing begins


@jit
def _kernel(
    c: np.ndarray, state: np.ndarray, out: np.ndarray, precip: np.ndarray, pet: np.ndarray
) -> None:
    steps, rows = len(precip), (len(c) - _WEIGHTS) // 2
    line = np.empty((rows + steps, WIDTH))
    for lane in range(0, out.shape[1], WIDTH):
        fc, per_lp, beta = load(c, 0, lane), load(c, 1, lane), load(c, 2, lane)
        k0, lsuz, k1 = load(c, 3, lane), load(c, 4, lane), load(c, 5, lane)
        cperc, k2, alpha1 = load(c, 6, lane), load(c, 7, lane), load(c, 8, lane)
        pxadj, length, per_fc = load(c, 9, lane), largest(load(c, 10, lane)), 1.0 / fc
        soil, upper, lower = load(state, 0, lane), load(state, 1, lane), load(state, 2, lane)
        recall(line, state, 3, lane, length)
        for t in range(steps):
            water, recharge = pxadj * load(precip, t, lane), full(0.0)
            if anywhere(water > 0.0):
                recharge = water * power(min(soil * per_fc, 1.0), beta)
            evaporation = min(load(pet, t, lane) * min(soil * per_lp, 1.0), soil)
            wetted = soil - evaporation + (water - recharge)
            soil = min(wetted, fc)
            recharge += wetted - soil

            percolation = min(upper + recharge, cperc)
            upper, lower = upper + recharge - percolation, lower + percolation
            quick = k0 * max(upper - lsuz, 0.0)
            middle, slow = min(k1 * upper, upper - quick), min(k2 * power(lower, alpha1), lower)
            upper, lower = upper - quick - middle, lower - slow

            now, generated = length + t, quick + middle + slow
            store(line, now, 0, generated)
            flow = convolve(line, now, c, _WEIGHTS, lane, length)
            if len(out) == steps:
                store(out, t, lane, flow)
                continue
            transit = convolve(line, now, c, _WEIGHTS + rows, lane, length)
            fluxes = (generated, water, evaporation, recharge, percolation, quick, middle, slow)
            put(out, t, steps, lane, (flow, soil, upper, lower, *fluxes, transit))


@dataclass(frozen=True, kw_only=True)
class HBV(Model):
    """HBV as described in Han (2019, section 4.5.1), with the ranges of its table 4-1.

    It has no snow routine of its own. It starts with the soil half full and the reservoirs empty.
    """

    name = "hbv"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "fc": Parameter(60, 600, "mm", "largest soil water content", "log"),
        "lp": Parameter(0.1, 0.9, "1", "share of fc above which evaporation is potential", "log"),
        "beta": Parameter(0.1, 10, "1", "exponent of runoff generation", "log"),
        "k0": Parameter(1, 30, "d", "recession time of the upper reservoir above lsuz", "log"),
        "lsuz": Parameter(1, 100, "mm", "threshold of the upper reservoir"),
        "k1": Parameter(15, 100, "d", "recession time of the upper reservoir", "log"),
        "cperc": Parameter(0.01, 3, "mm d-1", "percolation rate"),
        "k2": Parameter(100, 500, "d", "recession time of the lower reservoir", "log"),
        "maxbas": Parameter(1, 3, "d", "base of the triangular routing", "log"),
        "alpha1": Parameter(0.5, 1.25, "1", "exponent of the lower reservoir's outflow", "log"),
        "pxadj": Parameter(0.1, 1, "1", "correction factor of rain and melt"),
    }
    stores: ClassVar[Outputs] = {
        "soil_store": ("mm", "soil moisture"),
        "upper_store": ("mm", "water in the upper reservoir"),
        "lower_store": ("mm", "water in the lower reservoir"),
    }
    fluxes: ClassVar[Outputs] = {
        "generated_flow": ("mm", "outflow of both reservoirs, before routing"),
        "adjusted_precip": ("mm", "rain and melt times pxadj"),
        "evaporation": ("mm", "actual evaporation"),
        "recharge": ("mm", "water passing from the soil to the upper reservoir"),
        "percolation": ("mm", "water passing to the lower reservoir"),
        "quick_flow": ("mm", "outflow of the upper reservoir above lsuz"),
        "interflow": ("mm", "other outflow of the upper reservoir"),
        "slow_flow": ("mm", "outflow of the lower reservoir"),
        "in_transit": ("mm", "water in the triangular routing"),
    }

    run = staticmethod(_kernel)

    def coefficients(self, p: Values, days: float) -> Sequence[np.ndarray]:
        """Turn recession times into shares released per step, ``1 - exp(-step / k)``."""
        k0, k1, k2 = (-np.expm1(-days / p[name]) for name in ("k0", "k1", "k2"))
        base = p["maxbas"] / days
        elapsed = np.minimum(np.arange(1, self.memory(p, days) + 1)[:, None] / base, 1)
        curve = np.where(elapsed < 0.5, 2 * elapsed**2, 1 - 2 * (1 - elapsed) ** 2)
        soil = [p["fc"], 1 / (p["lp"] * p["fc"]), p["beta"]]
        response = [k0, p["lsuz"], k1, p["cperc"] * days, k2, p["alpha1"]]
        return [*soil, *response, p["pxadj"], np.ceil(base), ordinates(curve), 1 - curve]

    def start(self, p: Values) -> Values:
        """Half fill the soil."""
        return {"soil_store": 0.5 * p["fc"]}

    def memory(self, p: Mapping[str, Any], days: float) -> int:
        """Count the steps of the triangle."""
        return math.ceil(np.max(p["maxbas"]) / days)
