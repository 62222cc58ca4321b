"""SNOW-17: a snowpack with a heat deficit, liquid water and a shrinking cover (Anderson, 2006)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from xhydropost.core.conventions import DAY, describe
from xhydropost.core.errors import InputError
from xhydropost.core.jit import inline, jit
from xhydropost.models.base import ANY, SHARE, Model, Outputs, Parameter, Values
from xhydropost.models.lanes import WIDTH, Lanes, anywhere, floor, full, load, store, where
from xhydropost.models.maths import clip, exp, five, four, largest, log, power, put, sine
from xhydropost.models.site import elevation_of, latitude

_LONGEST_LAG = 5.33  # hours
_LAGS = 6  # steps of lagged water to carry: enough for an hourly step
_CURVE = 15  # the row of the coefficients at which the depletion curve begins
_SEASON_DAYS = 366


@inline
def _cover(
    water: Lanes, peak: Lanes, bare: tuple[Lanes, ...], c: np.ndarray, lane: int
) -> tuple[Lanes, ...]:
    """Give the share of the area under snow, and move the marks of the last fresh snow.

    Fresh snow covers everything until the pack is back at ``fresh_top``. Cover then falls linearly
    to ``fresh_cover`` at ``fresh_base``, where it rejoins the depletion curve.
    """
    base, base_cover, top = bare
    whole = water >= peak
    on_curve = ~whole & (water <= base)
    cover = where(
        whole | (water >= top), 1.0, base_cover + (1.0 - base_cover) * (water - base) / (top - base)
    )
    if anywhere(on_curve):
        tenths, curve = 10.0 * water / peak, load(c, _CURVE, lane)
        for k in range(10):
            rise = load(c, _CURVE + k + 1, lane) - load(c, _CURVE + k, lane)
            curve += rise * clip(tenths - k, 0.0, 1.0)
        cover, base_cover = where(on_curve, curve, cover), where(on_curve, curve, base_cover)
    marked = whole | on_curve
    return clip(cover, 0.05, 1.0), where(marked, water, base), base_cover, where(marked, water, top)


@inline
def _rain_melt(air: Lanes, hours: float, wind: Lanes, pressure: Lanes) -> Lanes:
    """Give the melt by radiation, condensation and sensible heat under an overcast sky."""
    vapour = 0.9 * 2.7489e8 * exp(-4278.63 / (air + 242.792))
    square = 1e-4 * (air + 273.0) * (air + 273.0)
    turbulent = 8.5 * (vapour - 6.11) + 7.5 * 0.000646 * pressure * air
    return 0.0612 * hours * (square * square - 55.55) + wind * turbulent


@inline
def _lag(excess: Lanes, ice: Lanes, hours: float, lagged: np.ndarray) -> None:
    """Spread excess water over the coming steps, in slices that are slower the deeper the pack."""
    slow = (excess >= 0.1) & (ice >= 1.0)
    store(lagged, 0, 0, load(lagged, 0, 0) + where(slow, 0.0, excess))
    if not anywhere(slow):
        return
    slices = where(slow, max(floor(power(4.0 * excess, full(0.3)) + 0.5), 1.0), 0.0)
    for i in range(largest(slices)):
        depth = 0.005 * hours * ice * slices / (excess * (i + 0.5))
        delay, amount = _LONGEST_LAG / hours * (1.0 - exp(-depth)), excess / slices
        for k in range(int(_LONGEST_LAG / hours) + 2):
            share = where(slices > i, amount * max(1.0 - abs(delay - k), 0.0), 0.0)
            store(lagged, k, 0, load(lagged, k, 0) + share)


@inline
def _attenuate(arriving: Lanes, stored: Lanes, ice: Lanes, cover: Lanes, hours: float) -> Lanes:
    """Give what is still draining after a step, from a store that releases a share each hour."""
    if not anywhere(arriving + stored >= 0.1):
        return full(0.0)
    hourly, inches = arriving / hours, 1.0 / (25.4 * cover)
    delay = 5.0 * exp(-500.0 * hourly * inches * exp(-1.3 * log(ice * inches)))
    fading = power(delay / (delay + 1.0), full(hours))
    left = stored * fading + hourly * delay * (1.0 - fading)
    return where((arriving + stored >= 0.1) & (left > 0.001), left, 0.0)


@jit
def _kernel(
    c: np.ndarray,
    state: np.ndarray,
    out: np.ndarray,
    precip: np.ndarray,
    temp: np.ndarray,
    day: np.ndarray,
    hours: float,
) -> None:
    steps, lagged = len(precip), np.zeros((_LAGS + 1, WIDTH))
    for lane in range(0, out.shape[1], WIDTH):
        scf, uadj, mbase, mfmax, mfmin = five(c, 0, lane)
        tipm, nmf, plwhc, all_rain, per_degree = five(c, 5, lane)
        si, daygm, pressure, lat = four(c, 10, lane)
        ice, liquid, draining, deficit, index = five(state, 0, lane)
        peak, base, base_cover, top = four(state, 5, lane)
        for k in range(_LAGS):
            store(lagged, k, 0, load(state, 9 + k, lane))
        for t in range(steps):
            falling, air = load(precip, t, lane), load(temp, t, lane)
            frozen = falling * where(
                air <= load(c, 14, lane), 1.0, max((all_rain - air) * per_degree, 0.0)
            )
            snow, rain, cold = scf * frozen, falling - frozen, min(air, 0.0)
            if len(out) == steps and not anywhere(ice + liquid + draining + snow > 0.0):
                store(out, t, lane, rain)
                continue

            fresh, water = snow > 0.0, ice + liquid
            base = where(fresh & (water >= top), min(base, water), base)
            top = where(fresh, min(top, water) + 0.75 * snow, top)
            ice += snow
            peak = max(where(fresh & (ice + liquid >= 3.0 * base), 0.0, peak), ice + liquid)
            index = where(snow > 1.5 * hours, cold, index)

            factor = mfmin + (mfmax - mfmin) * _season(load(day, t, lane), lat)
            cooling = nmf * factor / mfmax * (index - cold)
            index = min(index + tipm * (air - index), 0.0)
            by_rain = 0.0125 * rain * max(air, 0.0)
            melt = factor * max(air - mbase, 0.0) + by_rain
            if anywhere(rain > 0.25 * hours):
                wet = max(_rain_melt(air, hours, uadj, pressure) + by_rain, 0.0)
                melt = where(rain > 0.25 * hours, wet, melt)
            cover, base, base_cover, top = _cover(
                ice + liquid, min(peak, si), (base, base_cover, top), c, lane
            )

            before = ice + liquid + draining + _sum(lagged)
            melt, from_below = cover * melt, cover * daygm
            lasts = (ice > daygm) & (melt < ice - from_below)
            liquid -= liquid * from_below / ice
            ice -= from_below + melt
            deficit = min(max(deficit + cover * cooling, 0.0) - cold * snow / 160.0, 0.33 * ice)
            inflow = melt + cover * rain
            room = plwhc * (ice + deficit)
            ripe = inflow + liquid >= room + deficit
            refrozen = where(ripe, deficit, min(inflow, deficit))
            excess = where(lasts & ripe, inflow + liquid - room - deficit, 0.0)
            ice, deficit = where(lasts, ice + refrozen, 0.0), where(lasts, deficit - refrozen, 0.0)
            liquid = where(lasts, liquid + inflow - refrozen - excess, 0.0)
            index = where(deficit > 0.0, index, 0.0)

            _lag(excess, ice, hours, lagged)
            draining = where(
                lasts, _attenuate(load(lagged, 0, 0), draining, ice, cover, hours), 0.0
            )
            for k in range(_LAGS):
                store(lagged, k, 0, where(lasts, load(lagged, k + 1, 0), 0.0))
            store(lagged, _LAGS, 0, full(0.0))
            pack = ice + liquid + draining + _sum(lagged)

            peak = where(lasts, max(peak, ice + liquid), 0.0)
            cover, base, base_cover, top = _cover(
                ice + liquid, min(peak, si), (base, base_cover, top), c, lane
            )
            base_cover, cover = where(lasts, base_cover, 0.0), where(lasts, cover, 0.0)
            stores = (ice, liquid, draining, deficit, index, peak, base, base_cover, top)
            queue = (*five(lagged, 0, 0), load(lagged, 5, 0))
            flow = max(before - pack + rain, 0.0)
            put(out, t, steps, lane, (flow, *stores, *queue, pack, snow, rain, cover))


@inline
def _sum(lagged: np.ndarray) -> Lanes:
    total = full(0.0)
    for k in range(_LAGS):
        total += load(lagged, k, 0)
    return total


@inline
def _season(day: Lanes, lat: Lanes) -> Lanes:
    """Give the melt factor's place from its least (0) to its greatest (1)."""
    since = where(lat < 0.0, day + where(day < 184.0, 181.0, -184.0), day)  # spring's equinox
    wave = 0.5 + 0.5 * sine(since / _SEASON_DAYS)
    # Beyond 54° the sun is too low for the factor to rise before the equinox.
    summer = 1.0 - abs(where(since >= 275.0, since - 366.0, since) - 92.0) / 183.0
    return where(abs(lat) < 54.0, wave, wave * clip((summer - 0.48) / 0.22, 0.0, 1.0))


@dataclass(frozen=True, kw_only=True)
class Snow17(Model):
    """SNOW-17, with the parameters and ranges of Han (2019, table 5-1).

    Its place comes from the record's ``lat`` and ``elevation`` (0 m if it has none).
    The snow covers the whole area until ``si`` is set above 0.
    """

    name = "snow17"
    inputs = ("precip", "temp", "days_since_equinox")
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "scf": Parameter(0.4, 1.6, "1", "correction factor of snowfall"),
        "uadj": Parameter(0.01, 0.22, "mm hPa-1 (6 h)-1", "wind function during rain on snow"),
        "mbase": Parameter(0, 1, "degC", "base temperature of melt without rain", limits=ANY),
        "mfmax": Parameter(0, 2, "mm K-1 (6 h)-1", "melt factor at midsummer"),
        "mfmin": Parameter(0, 0.7, "mm K-1 (6 h)-1", "melt factor at midwinter"),
        "tipm": Parameter(0.01, 0.99, "1", "weight of 6 h in the snow's temperature", limits=SHARE),
        "nmf": Parameter(0.01, 0.5, "mm K-1 (6 h)-1", "largest negative melt factor"),
        "plwhc": Parameter(0, 0.4, "1", "liquid water that ice can hold", limits=SHARE),
        "pxtemp1": Parameter(-2, 2, "degC", "temperature up to which all is snow", limits=ANY),
        "pxtemp2": Parameter(1, 3, "degC", "temperature from which all is rain", limits=ANY),
        "si": Parameter(0, 0, "mm", "snowpack above which the cover is always whole"),
        "daygm": Parameter(0, 0, "mm d-1", "melt at the ground"),
        **{
            f"adc{k + 1}": Parameter(
                cover, cover, "1", f"cover at {k}/10 of the pack", limits=SHARE
            )
            for k, cover in enumerate(np.linspace(0.05, 1, 11).round(3).tolist())
        },
        "site_elevation": Parameter(
            0, 0, "m", "mean elevation, for air pressure", limits=(-500, 9000)
        ),
        "site_latitude": Parameter(
            0, 0, "degrees_north", "latitude, for the season", limits=(-90, 90)
        ),
    }
    stores: ClassVar[Outputs] = {
        "snow_ice": ("mm", "frozen water in the pack"),
        "snow_liquid": ("mm", "liquid water held by the pack"),
        "snow_draining": ("mm", "excess water draining through the pack"),
        "heat_deficit": ("mm", "water that the pack's cold could freeze"),
        "snow_temp": ("degC", "antecedent temperature index"),
        "peak_snowpack": ("mm", "largest pack of the season"),
        "fresh_base": ("mm", "pack before the last fresh snow"),
        "fresh_cover": ("1", "cover before the last fresh snow"),
        "fresh_top": ("mm", "pack down to which fresh snow covers everything"),
        **{
            f"snow_lagged_{k + 1}": ("mm", f"excess water due in {k + 1} steps")
            for k in range(_LAGS)
        },
    }
    fluxes: ClassVar[Outputs] = {
        "snowpack": ("mm", "snow water equivalent"),
        "snowfall": ("mm", "snowfall times scf"),
        "rainfall": ("mm", "rainfall"),
        "snow_cover": ("1", "share of the area under snow"),
    }

    def run(self, c: np.ndarray, state: np.ndarray, out: np.ndarray, *inputs: np.ndarray) -> None:
        """Give the kernel the step in hours, which is the last coefficient, as a plain number."""
        _kernel(c, state, out, inputs[0], inputs[1], inputs[2], c[-1, 0])

    def coefficients(self, p: Values, days: float) -> Sequence[np.ndarray]:
        """Scale the parameters, which are stated for six hours, to the step."""
        sixes, hundreds = 4 * days, p["site_elevation"] / 100
        pressure = 33.86 * (29.9 - 0.335 * hundreds + 0.00022 * np.maximum(hundreds, 0) ** 2.4)
        all_rain = np.maximum(p["pxtemp1"], p["pxtemp2"])
        return [
            *(p["scf"], p["uadj"] * sixes, p["mbase"]),
            *(np.maximum(p["mfmax"], 1e-9) * sixes, p["mfmin"] * sixes),
            *(1 - (1 - p["tipm"]) ** sixes, p["nmf"] * sixes, p["plwhc"]),
            *(all_rain, 1 / np.maximum(all_rain - p["pxtemp1"], 1e-9)),
            *(p["si"], p["daygm"] * days, pressure, p["site_latitude"], p["pxtemp1"]),
            *(p[f"adc{k}"] for k in range(1, 12)),
            np.full_like(pressure, round(24 * days)),
        ]

    def constants(self, record: xr.Dataset, forcing: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """Read the latitude and the mean elevation."""
        found = {"site_latitude": latitude(record, "SNOW-17")}
        if (elevation := elevation_of(record)) is not None:
            found["site_elevation"] = elevation.mean("band")
        return found

    def require_step(self, step: np.timedelta64) -> None:
        """Refuse steps that are not whole hours."""
        super().require_step(step)
        if step % (DAY // 24):
            raise InputError(
                f"'snow17' runs at steps of whole hours, not of {describe(step)}. Resample the "
                "record, or use 'degree-day'."
            )
