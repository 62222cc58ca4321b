"""HYMOD: a soil of distributed capacity, three quick reservoirs in series and a slow one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xhydropost.core.jit import jit
from xhydropost.models.base import SHARE, Model, Outputs, Parameter, Values
from xhydropost.models.lanes import WIDTH, anywhere, load, where
from xhydropost.models.maths import power, put, release


@jit
def _kernel(
    c: np.ndarray, state: np.ndarray, out: np.ndarray, precip: np.ndarray, pet: np.ndarray
) -> None:
    steps = len(precip)
    for lane in range(0, out.shape[1], WIDTH):
        per_cmax, shape, alpha = 1.0 / load(c, 0, lane), load(c, 1, lane) + 1.0, load(c, 2, lane)
        slow_rate, quick_rate = load(c, 3, lane), load(c, 4, lane)
        per_capacity, inverse_shape = shape * per_cmax, 1.0 / shape
        capacity = 1.0 / per_capacity
        soil, slow = load(state, 0, lane), load(state, 1, lane)
        first, second, third = load(state, 2, lane), load(state, 3, lane), load(state, 4, lane)
        for t in range(steps):
            rain, wetted = load(precip, t, lane), soil
            if anywhere(rain > 0.0):
                unfilled = power(1.0 - soil * per_capacity, inverse_shape) - rain * per_cmax
                wetted = where(rain > 0.0, capacity * (1.0 - power(unfilled, shape)), soil)
            excess = max(rain - (wetted - soil), 0.0)
            evaporation = wetted * min(load(pet, t, lane) * per_capacity, 1.0)
            soil = wetted - evaporation

            slow, slow_flow = release(slow + (1.0 - alpha) * excess, slow_rate)
            first, passed = release(first + alpha * excess, quick_rate)
            second, passed = release(second + passed, quick_rate)
            third, quick_flow = release(third + passed, quick_rate)
            stores, fluxes = (
                (soil, slow, first, second, third),
                (excess, evaporation, quick_flow, slow_flow),
            )
            put(out, t, steps, lane, (quick_flow + slow_flow, *stores, *fluxes))


@dataclass(frozen=True, kw_only=True)
class HYMOD(Model):
    """The five-parameter model of Boyle (2001), with the ranges of Han (2019, table 3-1).

    The two rates are shares released per time step, so a fit holds for its own step only. All
    stores start empty.
    """

    name = "hymod"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "cmax": Parameter(10, 700, "mm", "largest storage capacity in the catchment", "log"),
        "beta": Parameter(0.1, 2, "1", "spatial variability of the storage capacity"),
        "alpha": Parameter(0.2, 0.99, "1", "share of runoff that is quick", limits=SHARE),
        "k_slow": Parameter(0.001, 0.1, "1", "slow store's release per step", "log", SHARE),
        "k_quick": Parameter(0.01, 0.99, "1", "quick stores' release per step", "log", SHARE),
    }
    stores: ClassVar[Outputs] = {
        "soil_store": ("mm", "soil moisture"),
        "slow_store": ("mm", "water in the slow reservoir"),
        **{f"quick_store_{k}": ("mm", f"water in quick reservoir {k}") for k in (1, 2, 3)},
    }
    fluxes: ClassVar[Outputs] = {
        "effective_rain": ("mm", "rain that the soil does not hold"),
        "evaporation": ("mm", "actual evaporation"),
        "quick_flow": ("mm", "outflow of the quick reservoirs"),
        "slow_flow": ("mm", "outflow of the slow reservoir"),
    }

    run = staticmethod(_kernel)

    def coefficients(self, p: Values, days: float) -> Sequence[np.ndarray]:
        """Give the parameters as they are."""
        return [p[name] for name in self.parameters]
