"""Muskingum routing along the reach from a sub-catchment's outlet to the next one down."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from xhydropost.core.jit import jit
from xhydropost.models.base import Model, Outputs, Parameter, Values, ordinates
from xhydropost.models.lanes import WIDTH, load, store
from xhydropost.models.maths import convolve, put, recall


@jit
def _kernel(c: np.ndarray, state: np.ndarray, out: np.ndarray, inflow: np.ndarray) -> None:
    steps, rows = len(inflow), (len(c) - 1) // 2
    line = np.empty((rows + steps, WIDTH))
    for lane in range(0, out.shape[1], WIDTH):
        kept, held = load(c, 0, lane), load(state, 0, lane)
        recall(line, state, 1, lane, rows)
        for t in range(steps):
            entering = load(inflow, t, lane)
            store(line, rows + t, 0, entering)
            total = held + convolve(line, rows + t, c, 1, lane, rows)
            held = kept * total
            transit = convolve(line, rows + t, c, 1 + rows, lane, rows)
            put(out, t, steps, lane, (total - held, held, entering, transit))


@dataclass(frozen=True, kw_only=True)
class Muskingum(Model):
    """A reach that stores ``K (X I + (1 - X) O)``, with no negative coefficient at any step.

    Where ``2 K X ≤ Δt ≤ 2 K (1 - X)`` this is the usual scheme. A shorter reach is a pure delay.
    A longer one is a delay and a Muskingum reach, which together keep the mean ``K`` and the
    variance ``K² (1 - 2 X)`` of the travel time.
    """

    name = "muskingum"
    inputs = ("precip",)
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "reach_time": Parameter(0.01, 5, "d", "Muskingum K of the reach below", "log"),
        "reach_weight": Parameter(0, 0.5, "1", "Muskingum X of the reach below", limits=(0, 0.5)),
    }
    stores: ClassVar[Outputs] = {"reach_store": ("mm", "water stored in the reach below")}
    fluxes: ClassVar[Outputs] = {
        "reach_inflow": ("mm", "water entering the reach below"),
        "reach_transit": ("mm", "water delayed in the reach below"),
    }

    run = staticmethod(_kernel)

    def coefficients(self, p: Values, days: float) -> Sequence[np.ndarray]:
        """Write the scheme as weights on past inflow, feeding a linear reservoir."""
        whole, x = p["reach_time"] / days, p["reach_weight"]
        too_long = 2 * whole * x > 1
        k = np.where(too_long, 0.5 + np.sqrt(0.25 + whole**2 * (1 - 2 * x)), whole)
        x = np.where(too_long, 0.5 / k, np.minimum(x, 1 - 0.5 / k))
        at_once = 0.5 - k * x  # C0 / (C0 + C1)
        delayed = np.arange(self.memory(p, days))[:, None] - (whole - k)
        curve = at_once * np.clip(delayed + 1, 0, 1) + (1 - at_once) * np.clip(delayed, 0, 1)
        kept = np.maximum(1 - 1 / (k * (1 - x) + 0.5), 0)  # C2
        return [kept, ordinates(curve), 1 - curve]

    def memory(self, p: Mapping[str, Any], days: float) -> int:
        """Count the steps of the longest delay."""
        return math.ceil(np.max(p["reach_time"]) / days) + 2
