"""A single snow store that melts in proportion to temperature."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xhydropost.core.jit import jit
from xhydropost.models.base import ANY, Model, Outputs, Parameter, Values
from xhydropost.models.lanes import WIDTH, load
from xhydropost.models.maths import clip, put


@jit
def _kernel(
    c: np.ndarray, state: np.ndarray, out: np.ndarray, precip: np.ndarray, temp: np.ndarray
) -> None:
    steps = len(precip)
    for lane in range(0, out.shape[1], WIDTH):
        factor, threshold, pack = load(c, 0, lane), load(c, 1, lane), load(state, 0, lane)
        for t in range(steps):
            falling, warmth = load(precip, t, lane), load(temp, t, lane) - threshold
            snowfall = falling * clip(0.5 - 0.5 * warmth, 0.0, 1.0)
            pack += snowfall
            melt = min(factor * max(warmth, 0.0), pack)
            pack -= melt
            put(out, t, steps, lane, (falling - snowfall + melt, pack, snowfall, melt))


@dataclass(frozen=True, kw_only=True)
class DegreeDay(Model):
    """Snow that melts at ``melt_factor`` times the degrees above ``melt_temp``.

    Precipitation turns from snow to rain linearly between 1 °C below ``melt_temp`` and 1 °C above.
    """

    name = "degree-day"
    inputs = ("precip", "temp")
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "melt_factor": Parameter(0.5, 12, "mm K-1 d-1", "degree-day factor"),
        "melt_temp": Parameter(-3, 4, "degC", "temperature at which snow melts", limits=ANY),
    }
    stores: ClassVar[Outputs] = {"snowpack": ("mm", "snow water equivalent")}
    fluxes: ClassVar[Outputs] = {"snowfall": ("mm", "snowfall"), "melt": ("mm", "snowmelt")}

    run = staticmethod(_kernel)

    def coefficients(self, p: Values, days: float) -> Sequence[np.ndarray]:
        """Give the melt per degree and step, and the threshold."""
        return [p["melt_factor"] * days, p["melt_temp"]]
