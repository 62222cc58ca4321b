"""The verb ``aggregate``: from a weather model's leads to a catchment model's steps."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import adapter, pairing, units
from xhydropost.core.chunks import evenly_chunked
from xhydropost.core.conventions import (
    ANTECEDENT,
    DAY,
    FLUXES,
    ZERO,
    Data,
    as_dataset,
    as_forecast,
    as_record,
    describe,
    is_forecast,
    step_end,
    time_step,
    windows,
)
from xhydropost.core.errors import InputError, listing, require_choice, warn
from xhydropost.weather.names import find_axis
from xhydropost.weather.runs import join

_RULES = ("sum", "mean", "max", "min", "last")
_CF_NAMES = {"max": "maximum", "min": "minimum", "last": "point"}
_EPOCH = np.datetime64(0, "ns")


@dataclass(frozen=True)
class _Steps:
    """Steps of one ``length``. One ends at ``edge``, and each ``shift`` after its label."""

    length: np.timedelta64
    edge: np.datetime64
    shift: np.timedelta64
    attrs: dict[str, Any]

    def wait(self, times: Any) -> Any:
        """Give the time until the next step can begin."""
        return (self.edge - times) % min(self.length, DAY)


def aggregate(
    data: Data,
    step: Any = "1D",
    *,
    day_start: float | None = None,
    how: Mapping[str, str] | None = None,
) -> xr.Dataset:
    """Bring a forecast, or a record, to a longer step, conserving totals.

    Amounts are summed, and rates and temperatures are averaged over time. An interval that
    straddles two steps is shared between them in proportion. Only whole steps are returned, and
    one with a missing value in it is missing.

    A run that starts within a step is issued, for our purposes, when the next step begins: ``time``
    moves there, so that no later observation passes for known, and ``run_time`` keeps the start.

    Parameters
    ----------
    data
        A forecast or a record under our conventions, as from `standardize`.
    step
        A duration that divides a day or is whole days, such as ``"6h"`` or ``"1D"``. Or a record,
        whose step, day start and labels are then matched.
    day_start
        The hour, on the clock of the data, at which the day with a given date begins. A gauge read
        at 09:00 in UTC+10 has -1 against forecasts in UTC. The default is midnight.
    how
        ``"sum"``, ``"mean"``, ``"max"``, ``"min"`` or ``"last"`` for any variable of yours.

    Returns
    -------
    xarray.Dataset
        A forecast has leads of whole steps, their ``window``, and the record's labels as
        ``valid_time``: the first 24 hours of a 00 UTC run have the date of issue. Several days
        have the date of the last, so that they pair with a daily record.
    """
    data = as_dataset(data, "data")
    steps = _steps(step, day_start, is_forecast(data))
    for dim in {"quantile", "threshold"} & set(data.dims):
        raise InputError(f"Values on {dim!r} cannot be added over time. Aggregate the members.")
    for name, rule in (how or {}).items():
        require_choice("variable", name, map(str, data.data_vars))
        require_choice("rule", rule, _RULES)
    if not is_forecast(data):
        if (lead := find_axis(data, "lead")) is not None:
            raise InputError(f"{lead!r} looks like a lead. Call `hydropost.standardize` first.")
        return evenly_chunked(_of_record(as_record(data), steps, how or {})).transpose(
            "time", ..., "member", missing_dims="ignore"
        )
    forecast = as_forecast(data)
    finest = min(windows(forecast).values.min(), DAY)
    began = pairing.origin(forecast).values + step_end(forecast.valid_time, finest)
    waits = steps.wait(began)
    parts = []
    for wait in np.unique(waits):
        runs = forecast if (waits == wait).all() else forecast.isel(time=waits == wait)
        parts.append(_of_runs(runs, began[waits == wait] + wait, wait, steps, how or {}))
    return join(parts).transpose("time", "lead", ..., "member", "lag", missing_dims="ignore")


def regroup(
    forecast: xr.Dataset,
    ends: np.ndarray,
    lengths: np.ndarray,
    how: Mapping[str, str] | None = None,
) -> xr.Dataset:
    """Combine the leads into windows that have these ends and lengths.

    Without ``how``, a window takes the mean of the values at the leads inside it.
    """
    lead = forecast.lead.values
    if how is None:
        weights = ((lead <= ends[:, None]) & (lead > (ends - lengths)[:, None])).astype(float)
        shares = weights
    else:
        window = windows(forecast).values
        weights = _overlaps(lead, window, ends, lengths) / DAY
        shares = weights / np.maximum(window / DAY, 1e-12)
    result = forecast.drop_dims("lead").assign_coords(lead=ends, window=("lead", lengths))
    result = result.assign_coords(
        {name: c.variable for name, c in forecast.coords.items() if "lead" not in c.dims}
    )
    for name, array in forecast.data_vars.items():
        if "lead" in array.dims and (rule := "mean" if how is None else _rule(array, how)):
            kernel = partial(_combine, weights=shares if rule == "sum" else weights, rule=rule)
            result[name] = adapter.along(kernel, array, "lead", ends.size)
            if how is not None and ((weights > 0).sum(axis=1) > 1).any():
                result[name].attrs.update(_cell_methods(array, rule))
    return result


def _cell_methods(array: xr.DataArray, rule: str) -> dict[str, str]:
    """Tell pairing how leads were combined, or it takes one step of anything but rain."""
    unit = array.attrs.get("units")
    is_flux = array.name in FLUXES
    usual = "sum" if _is_amount(array) else "mean"
    if is_flux and rule == usual:
        return {}
    unusual = is_flux or (unit is not None and rule in ("sum", "mean") and rule != usual)
    comment = " (as asked)" if unusual else ""
    return {"cell_methods": f"lead: {_CF_NAMES.get(rule, rule)}{comment}"}


def _steps(step: Any, day_start: float | None, of_forecast: bool) -> _Steps:
    if isinstance(step, xr.Dataset | xr.DataArray):
        if day_start is not None:
            raise InputError("Give `day_start` or a record to match, not both.")
        record = as_record(step)
        length, labels, first = time_step(record), record.time, record.time.values[0]
        labelled = length
    else:
        length, first = _length(step), _EPOCH
        labelled = min(length, DAY) if of_forecast else length
        hour = 0 if day_start is None else day_start
        if not isinstance(hour, int | float | np.number) or not -24 < hour < 24:
            raise InputError(f"day_start is an hour between -24 and 24, not {day_start!r}.")
        labels = xr.DataArray(attrs={"day_start": hour})
        first += pd.Timedelta(hours=hour).to_timedelta64() if length < DAY else ZERO
    attrs = {"label": labels.attrs.get("label", "start" if length >= DAY else "end")}
    if length >= DAY:
        attrs["day_start"] = labels.attrs.get("day_start", 0)
    if of_forecast and (length >= DAY or attrs["label"] == "start"):
        attrs["step"] = describe(labelled)  # such labels mean other windows at another step
    shift = step_end(labels, labelled)
    return _Steps(length, first + shift, shift, attrs)


def _length(step: Any) -> np.timedelta64:
    try:
        length = pd.Timedelta(f"1{step}" if step in ("D", "h") else step).as_unit("ns")
    except (ValueError, AttributeError):
        length = pd.Timedelta(0)
    if length < pd.Timedelta("1s") or (DAY % length and length % DAY):
        raise InputError(
            f"step must divide a day or be whole days, such as '6h' or '1D', or be a record; "
            f"not {step!r}."
        )
    return length.to_timedelta64()


def _of_runs(
    runs: xr.Dataset,
    issued: np.ndarray,
    wait: np.timedelta64,
    steps: _Steps,
    how: Mapping[str, str],
) -> xr.Dataset:
    """Aggregate runs that all start ``wait`` before a step does."""
    lead, window = runs.lead.values, windows(runs).values
    leads = np.arange(1, (lead[-1] - wait) // steps.length + 1) * steps.length
    lengths = np.full(leads.size, steps.length)
    overlaps = _overlaps(lead, window, leads + wait, lengths)
    # Sharing out an interval that is about as long as the step would invent its timing.
    usable = (overlaps == window) | (2 * window <= steps.length)
    whole = np.where(usable, overlaps, ZERO).sum(axis=1) == steps.length
    if not whole.any():
        late = f" that begins {describe(wait)} into the run" if wait else ""
        raise InputError(
            f"Leads of {listing(map(describe, lead), 3)}, in windows of "
            f"{listing(map(describe, np.unique(window)))}, do not make up any step of "
            f"{describe(steps.length)}{late}. Use a longer step, another `day_start`, or only the "
            "runs of another hour."
        )
    if (lost := leads[whole.argmax() :][~whole[whole.argmax() :]]).size:
        warn(f"Left out leads of {listing(map(describe, lost), 3)}: the data are too coarse there.")
    if wait or window[0] != steps.length:
        runs = runs.drop_dims("lag", errors="ignore") if ANTECEDENT in runs else runs
    result = regroup(runs, leads[whole] + wait, lengths[whole], how).assign_coords(
        lead=leads[whole]
    )
    if wait:
        started = runs.coords.get("run_time", runs.time).values
        result = result.assign_coords(time=runs.time.values + wait, run_time=("time", started))
    valid = (issued - steps.shift)[:, None] + leads[whole]
    return result.assign_coords(valid_time=(("time", "lead"), valid, steps.attrs))


def _overlaps(
    ends: np.ndarray, lengths: np.ndarray, new_ends: np.ndarray, new_lengths: np.ndarray
) -> np.ndarray:
    first = np.maximum(ends - lengths, (new_ends - new_lengths)[:, None])
    return np.maximum(np.minimum(ends, new_ends[:, None]) - first, ZERO)


def _combine(values: np.ndarray, weights: np.ndarray, rule: str) -> np.ndarray:
    out = np.empty_like(values, shape=(*values.shape[:-1], len(weights)))
    for i, row in enumerate(weights):
        used = np.flatnonzero(row)
        part = values[..., used[0] : used[-1] + 1]
        if rule in ("sum", "mean"):
            own = row[used[0] : used[-1] + 1] / (row.sum() if rule == "mean" else 1)
            out[..., i] = np.einsum("...i,i", part, own.astype(values.dtype))
        else:
            out[..., i] = part[..., -1] if rule == "last" else getattr(part, rule)(axis=-1)
    return out


def _is_amount(array: xr.DataArray) -> bool:
    unit = array.attrs.get("units")
    return array.name in FLUXES if unit is None else units.is_water(unit) and units.is_amount(unit)


def _rule(array: xr.DataArray, how: Mapping[str, str]) -> str | None:
    name = str(array.name)
    if name in how:
        return how[name]
    amount = _is_amount(array)
    if name in (*FLUXES, "discharge"):
        return "sum" if amount else "mean"
    stated = f"{name} {array.attrs.get('GRIB_stepType')} {array.attrs.get('cell_methods')}".lower()
    if amount or re.search(r"\b(accum|sum)\b", stated):
        warn(f"Left out {name!r}, which may be accumulated. Give its rule to `aggregate(how=...)`.")
        return None
    extreme = re.search(r"(?:\b|_)(?:t|tas)?(max|min)(?:imum)?(?:\b|_)", stated)
    return extreme[1] if extreme else "mean"


def _of_record(record: xr.Dataset, steps: _Steps, how: Mapping[str, str]) -> xr.Dataset:
    own = time_step(record)
    begins = record.time.values[0] + step_end(record.time, own) - own
    wait = steps.wait(begins)
    # Intervals that straddle two steps are first cut into equal pieces that do not.
    piece = np.timedelta64(
        int(np.gcd.reduce(np.array([own, steps.length, wait], "m8[ns]").view(int))), "ns"
    )
    cuts, size, first = int(own // piece), int(steps.length // piece), int(wait // piece)
    count = (record.sizes["time"] * cuts - first) // size
    if count < 1 or (cuts > 1 and 2 * own > steps.length):
        raise InputError(
            f"{record.sizes['time']} steps of {describe(own)} from {pd.Timestamp(begins)} do not "
            f"make up any step of {describe(steps.length)} that begins at "
            f"{pd.Timestamp(begins + wait):%H:%M}. Use a longer step or another `day_start`."
        )
    used = slice(first, first + count * size)
    pieces = record.isel(time=used if cuts == 1 else np.arange(used.start, used.stop) // cuts)
    labels = begins + wait + np.arange(1, count + 1) * steps.length - steps.shift
    result = record.drop_dims("time").assign_coords(time=("time", labels, steps.attrs))
    for name, array in pieces.data_vars.items():
        if "time" in array.dims and (rule := _rule(array, how)):
            bare = xr.DataArray(array.variable)
            values = bare.coarsen(time=size).construct(time=("time", "piece"), keep_attrs=True)
            kernel = partial(_combine, weights=np.full((1, size), 1 / cuts), rule=rule)
            result[name] = adapter.along(kernel, values, "piece", 1).isel(piece=0)
    return result
