"""GR4J and GR4H: a production store, two unit hydrographs and a routing store."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from xhydropost.core.conventions import DAY, describe
from xhydropost.core.errors import InputError
from xhydropost.core.jit import inline, jit
from xhydropost.models.base import ANY, Model, Outputs, Parameter, Values
from xhydropost.models.lanes import WIDTH, Lanes, load, sqrt, store, where
from xhydropost.models.maths import convolve, exp, largest, put, recall

_SPLIT = 0.9  # the share of effective rain that goes through the routing store
_WEIGHTS = 6  # the row of the coefficients at which the unit hydrographs begin


@inline
def _drained(level: Lanes, inverse_scale: Lanes) -> Lanes:
    """Give what is left after a step of a store whose outflow goes with its fifth power."""
    square = level * inverse_scale * level * inverse_scale
    return level / sqrt(sqrt(1.0 + square * square))


@jit
def _kernel(
    c: np.ndarray, state: np.ndarray, out: np.ndarray, precip: np.ndarray, pet: np.ndarray
) -> None:
    steps, rows = len(precip), (len(c) - _WEIGHTS) // 3
    line = np.empty((rows + steps, WIDTH))
    for lane in range(0, out.shape[1], WIDTH):
        x1, x2, per_x3 = load(c, 0, lane), load(c, 1, lane), 1.0 / load(c, 2, lane)
        per_x1, per_percolation = 1.0 / x1, 1.0 / load(c, 3, lane)
        short, long = largest(load(c, 4, lane)), largest(load(c, 5, lane))
        production, routing = load(state, 0, lane), load(state, 1, lane)
        recall(line, state, 2, lane, long)
        for t in range(steps):
            rain = load(precip, t, lane)
            net = rain - load(pet, t, lane)
            wet, filled = net > 0.0, production * per_x1
            # tanh(|net| / x1) is (1 - decay) / (1 + decay), which saves a division.
            decay = exp(-2.0 * per_x1 * abs(net))
            room = where(wet, x1 - production * filled, production * (filled - 2.0))
            brake = where(wet, filled, 1.0 - filled)
            gain = room * (1.0 - decay) / (1.0 + decay + brake * (1.0 - decay))
            wetted = max(production + gain, 0.0)
            production = _drained(wetted, per_percolation)
            percolation = wetted - production
            runoff = where(wet, max(net - gain, 0.0), 0.0)
            effective = runoff + percolation

            now = long + t
            store(line, now, 0, effective)
            slow = convolve(line, now, c, _WEIGHTS, lane, short)
            fast = convolve(line, now, c, _WEIGHTS + rows, lane, long)
            level = routing * per_x3
            exchange = x2 * level * level * level * sqrt(level)
            before = routing + slow
            after, direct = max(before + exchange, 0.0), max(fast + exchange, 0.0)
            routing = _drained(after, per_x3)
            flow = after - routing + direct
            if len(out) == steps:
                store(out, t, lane, flow)
                continue
            transit = convolve(line, now, c, _WEIGHTS + 2 * rows, lane, long)
            evaporation, gained = rain - gain - runoff, after - before + direct - fast
            fluxes = (effective, evaporation, percolation, gained, after - routing, direct, transit)
            put(out, t, steps, lane, (flow, production, routing, *fluxes))


@jit
def _hydrographs(x4: np.ndarray, late: float, exponent: float, rows: int) -> np.ndarray:
    """Give the two lengths; then ``rows`` each of the two ordinates, and of what is in transit."""
    out = np.zeros((2 + 3 * rows, len(x4)))
    for lane in range(len(x4)):
        passed_slow = passed_fast = 0.0
        for k in range(rows):
            elapsed = (k + 1 - late) / x4[lane]
            slow = elapsed**exponent if elapsed < 1 else 1.0
            fast = 0.5 * slow if elapsed < 1 else 1 - 0.5 * max(2 - elapsed, 0.0) ** exponent
            if passed_slow < 1:
                out[0, lane] = k + 1
            out[1, lane] = k + 1
            out[2 + k, lane] = _SPLIT * (slow - passed_slow)
            out[2 + rows + k, lane] = (1 - _SPLIT) * (fast - passed_fast)
            out[2 + 2 * rows + k, lane] = _SPLIT * (1 - slow) + (1 - _SPLIT) * (1 - fast)
            passed_slow, passed_fast = slow, fast
            if fast == 1:
                break
    return out


@dataclass(frozen=True, kw_only=True)
class GR4J(Model):
    """The daily four-parameter model of Perrin, Michel and Andréassian (2003).

    It starts with the production store at 0.3 ``x1`` and the routing store at 0.5 ``x3``.
    """

    name = "gr4j"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "x1": Parameter(10, 10_000, "mm", "capacity of the production store", "log"),
        "x2": Parameter(-50, 20, "mm d-1", "groundwater exchange coefficient", "asinh", ANY),
        "x3": Parameter(1, 5_000, "mm", "capacity of the routing store", "log"),
        "x4": Parameter(0.5, 20, "d", "time base of the unit hydrograph", "log"),
    }
    stores: ClassVar[Outputs] = {
        "production_store": ("mm", "water in the production store"),
        "routing_store": ("mm", "water in the routing store"),
    }
    fluxes: ClassVar[Outputs] = {
        "effective_rain": ("mm", "water entering the unit hydrographs"),
        "evaporation": ("mm", "actual evaporation"),
        "percolation": ("mm", "percolation from the production store"),
        "exchange": ("mm", "actual gain from groundwater"),
        "routed_flow": ("mm", "outflow of the routing store"),
        "direct_flow": ("mm", "flow that bypasses the routing store"),
        "in_transit": ("mm", "water in the unit hydrographs"),
    }
    _own_days: ClassVar[float] = 1.0  # the step that the parameters are stated for
    _percolation: ClassVar[float] = 9 / 4
    _exponent: ClassVar[float] = 2.5

    run = staticmethod(_kernel)

    def coefficients(self, p: Values, days: float) -> Sequence[np.ndarray]:
        """Scale the parameters so that the stores' differential equations stay the same."""
        ratio = days / self._own_days
        # The ordinates put a step's rain at its start, so a longer step needs a later response.
        x4, late = p["x4"] / ratio, (1 - 1 / ratio) / 2
        return [
            p["x1"],
            p["x2"] * ratio**0.125,
            p["x3"] * ratio**-0.25,
            p["x1"] * self._percolation * ratio**-0.25,
            _hydrographs(x4, late, self._exponent, self.memory(p, days)),
        ]

    def start(self, p: Values) -> Values:
        """Start as airGR does."""
        return {"production_store": 0.3 * p["x1"], "routing_store": 0.5 * p["x3"]}

    def memory(self, p: Mapping[str, Any], days: float) -> int:
        """Count the steps of the longer unit hydrograph."""
        ratio = days / self._own_days
        return max(math.ceil(2 * (np.asarray(p["x4"]).max() / ratio) + (1 - 1 / ratio) / 2), 1)

    def require_step(self, step: np.timedelta64) -> None:
        """Refuse any step but a day."""
        super().require_step(step)
        if step != DAY:
            raise InputError(
                f"'gr4j' is a daily model, but the record has a step of {describe(step)}. "
                "Use 'gr4h', or resample the record to days."
            )


@dataclass(frozen=True, kw_only=True)
class GR4H(GR4J):
    """The hourly form of GR4J (Mathevet 2005), with the ranges of Han (2019, table 3-1).

    The parameters are those of an hourly step, and are scaled to any other step below a day.
    """

    name = "gr4h"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "x1": Parameter(1, 2_000, "mm", "capacity of the production store", "log"),
        "x2": Parameter(-10, 5, "mm h-1", "groundwater exchange coefficient", "asinh", ANY),
        "x3": Parameter(1, 500, "mm", "capacity of the routing store", "log"),
        "x4": Parameter(0.5, 96, "h", "time base of the unit hydrograph", "log"),
    }
    _own_days = 1 / 24
    _percolation = 21 / 4
    _exponent = 1.25

    def require_step(self, step: np.timedelta64) -> None:
        """Refuse steps of a day or more."""
        if step >= DAY:
            raise InputError(
                f"'gr4h' is for steps shorter than a day, but the record has a step of "
                f"{describe(step)}. Use 'gr4j' on daily data."
            )
