"""Rain and evaporation as a depth per step, from totals, buckets or rates."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import adapter, units
from xhydropost.core.conventions import (
    DAY,
    FLUXES,
    GAP_CODES,
    ZERO,
    as_record,
    describe,
    step_end,
    time_step,
    windows,
)
from xhydropost.core.errors import InputError, listing, warn
from xhydropost.weather.aggregate import regroup
from xhydropost.weather.hints import ACCUMULATIONS
from xhydropost.weather.names import SINCE, lasting_attrs

# The largest fall of a running total that is put down to packing and interpolation, in mm.
ROUNDING = 0.9
# In mm per step and °C. Flow may be in any unit.
_LIMITS = {"precip": (0, 3000), "pet": (0, 3000), "temp": (-100, 70), "discharge": (0, 1e19)}


def of_forecast(forecast: xr.Dataset) -> xr.Dataset:
    """Give the depth that fell in each lead's ``window``, leaving out leads that end by issue."""
    lead = forecast.lead.values
    fluxes = [name for name in FLUXES if name in forecast]
    starts = {name: _starts(forecast, name) for name in fluxes}
    chains = {name: _chain(starts[name], lead) for name in fluxes}
    kept, window = chains[fluxes[0]]
    if not all(np.array_equal(own, window) for _, own in chains.values()):
        raise InputError(
            f"{listing(fluxes)} cover different windows. Open them apart, with one `step`."
        )
    if kept.size == 0:
        raise InputError(f"{fluxes[0]!r} has no lead after the issue time, so it holds no amounts.")
    result = regroup(forecast.drop_vars(fluxes), lead[kept], window)
    for name in fluxes:
        array = forecast[name]
        spans = np.where(lead > starts[name], lead - starts[name], ZERO)
        kernel = partial(
            _increments,
            name=name,
            scale=_to_millimetres(array, xr.DataArray(spans, dims="lead")),
            kept=kept,
            nested=_nested(starts[name], lead)[kept],
            lead=lead,
        )
        result[name] = adapter.along(kernel, array, "lead", kept.size)
        result[name].attrs = lasting_attrs(array) | {"units": "mm"}
    return result


def per_lead(flux: xr.DataArray) -> xr.Variable:
    """Give in mm what is already per lead, with a warning if the rain looks accumulated."""
    # The window of a lone, distant lead is the record's step, so a rate has to stay a rate.
    known = "window" in flux.coords or flux.lead.size > 1 or flux.lead[0] <= DAY
    if known or units.is_amount(flux.attrs["units"]):
        flux = units.convert(flux, "mm", step=windows(flux))
    flux = flux.drop_attrs(deep=False).assign_attrs(lasting_attrs(flux))
    if flux.name != "precip":
        return flux.variable
    return adapter.along(_doubted, flux, "lead", flux.lead.size)


def of_record(series: xr.DataArray) -> xr.DataArray:
    """Give the depth that fell in each step of a record."""
    kind = _accumulation(series)
    step: np.timedelta64 = ZERO  # amounts per step need none, so their times may be irregular
    if kind != "step" or not units.is_amount(series.attrs["units"]):
        step = time_step(as_record(xr.Dataset(coords={"time": series.time.variable})))
    if kind.startswith("last ") and (length := pd.Timedelta(kind[5:])) != step:
        raise InputError(
            f"{series.attrs['original_name']!r} covers the last {describe(length)}, but its step "
            f"is {describe(step)}. Keep the times that are {describe(length)} apart."
        )
    scale = _to_millimetres(series, xr.DataArray([step], dims="time")).item()
    depth = series if scale == 1 else series * scale
    if kind != "step" and not kind.startswith("last "):
        ends = series.time + step_end(series.time, step)
        before = depth.shift(time=1)
        if kind != "total":
            emptied = (ends - step - np.datetime64(0, "ns")) % pd.Timedelta(kind) == ZERO
            before = before.where(~emptied, 0)
        depth = depth - before
    if "original_name" in series.attrs:
        depth = _each_value(partial(_without_falls, name=str(series.name)), depth)
    return depth.drop_attrs(deep=False).assign_attrs(lasting_attrs(series), units="mm")


def possible(array: xr.DataArray) -> xr.DataArray:
    """Mask what no weather or river has: a code for a gap that the file does not declare."""
    return _each_value(partial(_within_limits, name=str(array.name)), array)


def without_gap_codes(array: xr.DataArray) -> xr.DataArray:
    """Mask the usual codes for a gap and nothing else, before a change of unit disguises them."""
    return _each_value(partial(_without_codes, name=str(array.name)), array)


def _without_codes(values: np.ndarray, name: str) -> np.ndarray:
    if not (values <= max(GAP_CODES)).any():
        return values
    if not (coded := np.isin(values.astype(np.float32), np.array(GAP_CODES, np.float32))).any():
        return values
    warn(
        f"{coded.sum()} of {coded.size} values of {name!r}, such as {values[coded][0]:g}, are "
        "codes for a gap, and are left as NaN."
    )
    return np.where(coded, np.nan, values)


def _within_limits(values: np.ndarray, name: str) -> np.ndarray:
    low, high = _LIMITS[name]
    if not (outside := (values < low) | (values > high)).any():
        return values
    warn(
        f"{outside.sum()} of {outside.size} values of {name!r}, such as {values[outside][0]:g}, "
        "are impossible, and are left as NaN. If they are many, `units` is wrong."
    )
    return np.where(outside, np.nan, values)


def _each_value(kernel: Callable[[np.ndarray], np.ndarray], array: xr.DataArray) -> xr.DataArray:
    # Along a dimension that is in one chunk already, dask fuses this with the step before.
    if whole := [
        dim for dim in array.dims[::-1] if len(array.variable.chunksizes.get(dim, ())) < 2
    ]:
        return array.copy(data=adapter.along(kernel, array, whole[0], array.sizes[whole[0]]).data)
    return array.copy(data=adapter.along(kernel, array.expand_dims("one"), "one", 1).data[0])


def _accumulation(array: xr.DataArray) -> str:
    if "accumulation" not in array.attrs:
        raise InputError(
            f"Is {array.attrs.get('original_name', array.name)!r} accumulated? Its attributes do "
            f"not say. Pass `accumulation=` {ACCUMULATIONS}. ERA5 is 'step' and ERA5-Land '24h'."
        )
    return str(array.attrs["accumulation"])


def _to_millimetres(array: xr.DataArray, spans: xr.DataArray) -> np.ndarray:
    ones = xr.DataArray(np.ones(spans.size), dims=spans.dims, name=array.name, attrs=array.attrs)
    return units.convert(ones, "mm", step=spans).values


def _starts(forecast: xr.Dataset, name: str) -> np.ndarray:
    """Find the lead at which each value began to add up."""
    lead = forecast.lead.values
    if f"{name}{SINCE}" in forecast.coords:
        since = forecast[f"{name}{SINCE}"].broadcast_like(forecast.lead).values
        return np.where(np.isnat(since), lead, since)
    kind = _accumulation(forecast[name])
    if kind == "total":
        # What a total already holds at the issue time fell before it.
        return np.full_like(lead, ZERO if lead[0] > ZERO else lead[0] - np.timedelta64(1, "ns"))
    if kind.startswith("last "):
        return lead - pd.Timedelta(kind[5:]).to_timedelta64()
    if kind != "step":
        bucket = pd.Timedelta(kind).to_timedelta64()
        return -(-lead // bucket) * bucket - bucket
    if "window" in forecast.coords or lead[0] > ZERO:
        lengths = windows(forecast).values
    else:
        lengths = np.diff(lead, prepend=lead[0])
    if "window" not in forecast.coords and (shrinks := np.diff(lengths[1:]) < ZERO).any():
        odd = shrinks.argmax() + 1
        warn(
            f"A lead seems to be missing before {describe(lead[odd])}. The value of {name!r} "
            f"there is taken to cover the whole {describe(lengths[odd])}."
        )
    return lead - lengths


def _nested(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Mark the values that include the one before them."""
    return np.append(False, (starts[1:] == starts[:-1]) & (ends[:-1] > starts[:-1]))


def _chain(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose the leads whose increments do not overlap, and give the lengths of those."""
    begins = np.where(_nested(starts, ends), np.roll(ends, 1), starts)
    kept, reached = [], ZERO
    for i, (begin, end) in enumerate(zip(begins, ends, strict=True)):
        if reached <= begin < end:
            kept.append(i)
            reached = end
    return np.array(kept, int), (ends - begins)[kept]


def _increments(
    values: np.ndarray,
    name: str,
    scale: np.ndarray,
    kept: np.ndarray,
    nested: np.ndarray,
    lead: np.ndarray,
) -> np.ndarray:
    depth = values * scale.astype(values.dtype)
    if lead[0] <= ZERO:  # centres leave the empty total of lead 0 missing
        depth[..., 0] = np.nan_to_num(depth[..., 0])
    increments = depth[..., kept]
    if nested.any():
        increments -= np.where(nested, depth[..., kept - 1], 0)
    elif name == "precip":
        _doubted(increments)
    return _without_falls(increments, name, lead[kept])


def _without_falls(amounts: np.ndarray, name: str, lead: np.ndarray | None = None) -> np.ndarray:
    fell = amounts < -ROUNDING
    amounts_kept = np.maximum(amounts, 0)
    if fell.any():
        first = np.nonzero(fell)[-1].min()
        where = "" if lead is None else f", first at a lead of {describe(lead[first])}"
        warn(
            f"{name!r} falls by up to {-amounts[fell].min():.3g} mm in {fell.sum()} of "
            f"{fell.size} steps{where}. That is more than rounding, so those steps are left as "
            "NaN. If they are many, `accumulation=` is wrong."
        )
        amounts_kept[fell] = np.nan
    return amounts_kept


def _doubted(amounts: np.ndarray) -> np.ndarray:
    """Warn if rain rises for a long time somewhere, and never falls anywhere."""
    changes = np.diff(amounts)
    climbs = ((changes > 0.1).sum(axis=-1) >= 6) & (np.nansum(changes, axis=-1) > 10 * ROUNDING)
    if climbs.any() and not (changes < -ROUNDING).any():
        warn(
            "'precip' is taken as the amount in each step, but it never falls from one lead to "
            "the next. If it is accumulated, pass `accumulation='total'`."
        )
    return amounts
