"""The Sacramento soil moisture accounting model (Burnash and others, 1973).

Names of parameters and stores are the US National Weather Service's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from xhydropost.core.errors import InputError
from xhydropost.core.jit import inline, jit
from xhydropost.models.base import SHARE, Model, Outputs, Parameter, Values
from xhydropost.models.lanes import WIDTH, Lanes, anywhere, floor, full, load, where
from xhydropost.models.maths import exp, five, four, power, put, release

_SLICE = 5.0  # mm: the most free water that is moved in one part of a step


class _Soil(NamedTuple):
    uztwm: Lanes
    uzfwm: Lanes
    lztwm: Lanes
    lzfsm: Lanes
    lzfpm: Lanes
    zperc: Lanes
    rexp: Lanes
    pfree: Lanes
    rserv: Lanes


@inline
def _dry_upper(s: _Soil, demand: Lanes, tension: Lanes, free: Lanes) -> tuple[Lanes, ...]:
    """Evaporate from tension water, then free water, and let free water refill tension water."""
    wanted = demand * tension / s.uztwm
    from_tension = min(wanted, tension)
    from_free = where(wanted > tension, min(demand - from_tension, free), 0.0)
    tension, free = tension - from_tension, free - from_free
    shared, evens = (tension + free) / (s.uztwm + s.uzfwm), tension * s.uzfwm < free * s.uztwm
    return (
        where(evens, shared * s.uztwm, tension),
        where(evens, shared * s.uzfwm, free),
        from_tension,
        from_free,
    )


@inline
def _dry_lower(
    s: _Soil, demand: Lanes, tension: Lanes, second: Lanes, primary: Lanes
) -> tuple[Lanes, ...]:
    """Evaporate from tension water, and refill it from the free water that is not reserved."""
    evaporation = min(demand * tension / (s.uztwm + s.lztwm), tension)
    tension -= evaporation
    reserved = s.rserv * (s.lzfpm + s.lzfsm)
    filled = (tension + primary + second - reserved) / (s.lztwm + s.lzfpm + s.lzfsm - reserved)
    moved = max(filled * s.lztwm - tension, 0.0)
    from_second = min(moved, second)
    return (
        tension + moved,
        second - from_second,
        max(primary - (moved - from_second), 0.0),
        evaporation,
    )


@inline
def _baseflow(level: Lanes, rate: Lanes) -> tuple[Lanes, Lanes]:
    left = level - level * rate
    left = where(left <= 1e-4, 0.0, left)
    return left, level - left


@inline
def _recharge(
    s: _Soil, water: Lanes, tension: Lanes, second: Lanes, primary: Lanes
) -> tuple[Lanes, ...]:
    """Share percolation: first to tension water, then to the free stores by their deficits."""
    to_tension = min(water * (1.0 - s.pfree), s.lztwm - tension)
    free = water - to_tension
    lack_primary, lack_second = 1.0 - primary / s.lzfpm, 1.0 - second / s.lzfsm
    share = (
        2.0
        * s.lzfpm
        * lack_primary
        / ((s.lzfpm + s.lzfsm) * max(lack_primary + lack_second, 1e-12))
    )
    to_second = min(free * (1.0 - min(share, 1.0)), s.lzfsm - second)
    to_primary = min(free - to_second, s.lzfpm - primary)
    return tension + (water - to_second - to_primary), second + to_second, primary + to_primary


@jit
def _kernel(
    c: np.ndarray, state: np.ndarray, out: np.ndarray, precip: np.ndarray, pet: np.ndarray
) -> None:
    steps = len(precip)
    for lane in range(0, out.shape[1], WIDTH):
        s = _Soil(*(*five(c, 0, lane), *four(c, 5, lane)))
        pctim, adimp, riva, side = four(c, 9, lane)
        # The logarithm of the share of each free store that is left after a whole step.
        keep_upper, keep_second, keep_primary, quick_rate = four(c, 13, lane)
        peadj, pxadj, pervious = load(c, 17, lane), load(c, 18, lane), 1.0 - pctim - adimp
        whole = 1.0 - exp(keep_upper), 1.0 - exp(keep_second), 1.0 - exp(keep_primary)
        lower_capacity, per_lztwm = s.lztwm + s.lzfsm + s.lzfpm, 1.0 / s.lztwm
        uztwc, uzfwc, lztwc, lzfsc, lzfpc = five(state, 0, lane)
        adimc, first, second, third = four(state, 5, lane)
        for t in range(steps):
            rain, demand = pxadj * load(precip, t, lane), peadj * load(pet, t, lane)
            uztwc, uzfwc, e1, e2 = _dry_upper(s, demand, uztwc, uzfwc)
            lztwc, lzfsc, lzfpc, e3 = _dry_lower(s, demand - e1 - e2, lztwc, lzfsc, lzfpc)
            e5 = min(e1 + (demand - e1) * (adimc - e1 - uztwc) / (s.uztwm + s.lztwm), adimc)
            held = min(rain, s.uztwm - uztwc)
            uztwc, adimc, excess = uztwc + held, adimc - e5 + held, rain - held

            parts = floor(1.0 + (uzfwc + excess) / _SLICE)
            portion, (uzk, lzsk, lzpk) = excess / parts, whole
            if anywhere(parts > 1.0):
                uzk = 1.0 - exp(keep_upper / parts)
                lzsk, lzpk = 1.0 - exp(keep_second / parts), 1.0 - exp(keep_primary / parts)
            direct = surface = interflow = base_second = base_primary = full(0.0)
            part = 0
            while anywhere(parts > part):
                # A lane that has done all its parts has nothing to add and nothing to drain.
                on = where(parts > part, 1.0, 0.0)
                part, inflow = part + 1, on * portion
                saturated = max((adimc - uztwc) * per_lztwm, 0.0)
                saturated = min(saturated * saturated, 1.0)
                left, drained = _baseflow(lzfpc, lzpk)
                lzfpc, base_primary = where(on > 0.0, left, lzfpc), base_primary + on * drained
                left, drained = _baseflow(lzfsc, lzsk)
                lzfsc, base_second = where(on > 0.0, left, lzfsc), base_second + on * drained

                moving = (on > 0.0) & (inflow + uzfwc > 0.01)
                if anywhere(moving):
                    room = max(lower_capacity - lztwc - lzfsc - lzfpc, 0.0)
                    pull = 1.0 + s.zperc * power(room / lower_capacity, s.rexp)
                    pull *= (s.lzfpm * lzpk + s.lzfsm * lzsk) / s.uzfwm
                    percolation = min(uzfwc * min(pull, 1.0), room)
                    left, drained = release(uzfwc - percolation, uzk)
                    uzfwc, interflow = (
                        where(moving, left, uzfwc),
                        interflow + where(moving, drained, 0.0),
                    )
                    new = _recharge(s, percolation, lztwc, lzfsc, lzfpc)
                    lztwc, lzfsc = where(moving, new[0], lztwc), where(moving, new[1], lzfsc)
                    lzfpc = where(moving, new[2], lzfpc)
                spill = where(moving, max(uzfwc + inflow - s.uzfwm, 0.0), 0.0)
                uzfwc += inflow - spill
                surface += spill * (pervious + adimp * (1.0 - saturated))
                wetted = adimc + (inflow - spill) * (1.0 - saturated)
                adimc = min(wetted, s.uztwm + s.lztwm)
                direct += adimp * (inflow * saturated + wetted - adimc)
            # The sometimes impervious area is never drier than the upper zone beside it.
            e5, adimc = e5 - max(uztwc - adimc, 0.0), max(adimc, uztwc)

            base = pervious * (base_second + base_primary)
            quick, slow = (
                pctim * rain + direct + surface + pervious * interflow,
                base / (1.0 + side),
            )
            riparian = min((demand - e1 - e2 - e3) * riva, quick + slow)
            inflow = quick + slow - riparian
            first, passed = release(first + min(quick, inflow), quick_rate)
            second, passed = release(second + passed, quick_rate)
            third, passed = release(third + passed, quick_rate)
            stores = (uztwc, uzfwc, lztwc, lzfsc, lzfpc, adimc, first, second, third)
            evaporation = pervious * (e1 + e2 + e3) + adimp * e5 + riparian
            flows = (pctim * rain, direct, surface, pervious * interflow, slow, base - slow)
            flow = passed + max(inflow - quick, 0.0)
            put(out, t, steps, lane, (flow, *stores, rain, evaporation, inflow, *flows))


@dataclass(frozen=True, kw_only=True)
class SacSMA(Model):
    """SAC-SMA, with the parameters and ranges of Han (2019, table 5-1).

    Quick flow then passes three linear reservoirs, each with residence time ``rq``. It starts with
    the tension stores half full, the primary free store a tenth full and the others empty.
    """

    name = "sac-sma"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "uztwm": Parameter(1, 150, "mm", "upper zone tension water capacity", "log"),
        "uzfwm": Parameter(1, 150, "mm", "upper zone free water capacity", "log"),
        "uzk": Parameter(0.1, 0.5, "d-1", "upper zone free water drainage rate", limits=SHARE),
        "pctim": Parameter(0, 0.1, "1", "share of area that is always impervious", limits=SHARE),
        "adimp": Parameter(0, 0.4, "1", "share that is impervious when wet", limits=SHARE),
        "zperc": Parameter(1, 250, "1", "largest percolation, in multiples of the least"),
        "rexp": Parameter(1, 5, "1", "exponent of the percolation demand"),
        "lztwm": Parameter(1, 500, "mm", "lower zone tension water capacity", "log"),
        "lzfsm": Parameter(1, 1000, "mm", "lower zone supplemental free water capacity", "log"),
        "lzfpm": Parameter(1, 1000, "mm", "lower zone primary free water capacity", "log"),
        "lzsk": Parameter(0.01, 0.25, "d-1", "supplemental drainage rate", "log", SHARE),
        "lzpk": Parameter(0.0001, 0.025, "d-1", "primary drainage rate", "log", SHARE),
        "pfree": Parameter(0, 0.6, "1", "share of percolation going to free water", limits=SHARE),
        "peadj": Parameter(0.5, 1.4, "1", "correction factor of potential evaporation"),
        "pxadj": Parameter(0.5, 1.4, "1", "correction factor of rain and melt"),
        "rq": Parameter(0, 0.99, "d", "residence time of each quick-flow reservoir"),
        "riva": Parameter(0, 0, "1", "share of area with riparian vegetation", limits=SHARE),
        "side": Parameter(0, 0, "1", "baseflow that is lost, over that which reaches the channel"),
        "rserv": Parameter(0.3, 0.3, "1", "lower free water kept from plants", limits=SHARE),
    }
    stores: ClassVar[Outputs] = {
        "uztwc": ("mm", "upper zone tension water, on the pervious area"),
        "uzfwc": ("mm", "upper zone free water, on the pervious area"),
        "lztwc": ("mm", "lower zone tension water, on the pervious area"),
        "lzfsc": ("mm", "lower zone supplemental free water, on the pervious area"),
        "lzfpc": ("mm", "lower zone primary free water, on the pervious area"),
        "adimc": ("mm", "tension water, on the area adimp"),
        **{f"quick_store_{k}": ("mm", f"water in quick reservoir {k}") for k in (1, 2, 3)},
    }
    fluxes: ClassVar[Outputs] = {
        "adjusted_precip": ("mm", "rain and melt times pxadj"),
        "evaporation": ("mm", "actual evaporation"),
        "channel_inflow": ("mm", "all runoff less riparian evaporation, before routing"),
        "impervious_flow": ("mm", "runoff of the area pctim"),
        "direct_flow": ("mm", "runoff of the saturated part of the area adimp"),
        "surface_flow": ("mm", "overflow of the upper zone"),
        "interflow": ("mm", "drainage of the upper zone"),
        "slow_flow": ("mm", "baseflow that reaches the channel"),
        "deep_loss": ("mm", "baseflow that does not"),
    }

    run = staticmethod(_kernel)

    def coefficients(self, p: Values, days: float) -> Sequence[np.ndarray]:
        """Scale the drainage rates, which are shares per day, to the step."""
        if (p["pctim"] + p["adimp"] > 1).any():
            raise InputError("pctim and adimp are shares of one area, so their sum is at most 1.")
        keep = [days * np.log(np.maximum(1 - p[name], 1e-300)) for name in ("uzk", "lzsk", "lzpk")]
        plain = [p[name] for name in (*_Soil._fields, "pctim", "adimp", "riva", "side")]
        return [*plain, *keep, days / (days + p["rq"]), p["peadj"], p["pxadj"]]

    def start(self, p: Values) -> Values:
        """Start neither wet nor dry."""
        upper, lower = 0.5 * p["uztwm"], 0.5 * p["lztwm"]
        return {"uztwc": upper, "lztwc": lower, "adimc": upper + lower, "lzfpc": 0.1 * p["lzfpm"]}
