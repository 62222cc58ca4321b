"""Reading a record at the times of a forecast: its valid times, and those known at issue."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import adapter, units
from xhydropost.core.conventions import (
    ANTECEDENT,
    FLUXES,
    LAGS,
    VARIABLES,
    ZERO,
    Data,
    Leads,
    as_forecast,
    as_leads,
    describe,
    is_forecast,
    is_summed,
    step_end,
    time_step,
    windows,
)
from xhydropost.core.errors import InputError, listing
from xhydropost.core.labels import match

_LABEL_ATTRS = ("label", "day_start", "step")


def values_at(
    series: xr.DataArray,
    forecast: Data,
    shift: xr.DataArray | int = 0,
    like: xr.DataArray | None = None,
    role: str = "record",
) -> xr.DataArray:
    """Give a record's value for each valid time of a forecast, in the record's own units.

    Over a window of rain or a period of months, amounts are summed and rates averaged. ``shift``
    moves the valid times by whole steps, or periods by whole months; it may add dimensions.
    """
    if is_summed(forecast):
        _require_same_months(forecast, series, role)
        start, end = (
            _months_later(forecast[name], shift) for name in ("period_start", "period_end")
        )
        return _over_periods(series, start, end, like, role)
    positions = positions_in(series, forecast, role)
    positions = positions + shift if np.any(shift) or np.ndim(shift) else positions
    window = span_of(series, forecast)
    if (window == time_step(series, role)).all():
        return adapter.gather(series, positions, like=like)
    return _over_windows(series, positions, window, like, combination(forecast))


def positions_in(record: Data, forecast: Data, role: str = "record") -> xr.DataArray:
    """Find each valid time's position along the record's ``time``, which may be beyond its ends.

    A forecast whose windows are not the record's is refused.
    """
    step = time_step(record, role)
    if is_summed(forecast):
        return label_positions(record, forecast.period_start, role)
    lengths = np.concatenate([forecast.lead.values, windows(forecast, step).values])
    if (lengths % step != ZERO).any():
        raise InputError(
            f"The forecast has leads of {listing(map(describe, forecast.lead.values), 3)}, but "
            f"the {role} has a step of {describe(step)}. Bring the forecast to that step with "
            "`hydropost.aggregate`, or use a record at the forecast's step."
        )
    require_same_windows(forecast.valid_time, record, role, stated_only=True)
    return label_positions(record, forecast.valid_time, role)


def origin(forecast: Data) -> xr.DataArray:
    """Give, along ``time``, the label of the last value known at issue: ``valid_time - lead``."""
    if is_summed(forecast):
        known = forecast.coords.get("last_known", forecast.time)
        return xr.DataArray(known.values, {"time": forecast.time.variable}, "time")
    labels = forecast.valid_time.values - forecast.lead.values
    if (labels != labels[:, :1]).any():
        raise InputError(
            "`valid_time - lead` must be the same for all leads of an issue, but it is not. "
            "Drop `valid_time` if it is `time + lead`."
        )
    return xr.DataArray(labels[:, 0], {"time": forecast.time.variable}, "time")


def history(
    record: xr.DataArray, forecast: xr.DataArray, lags: int = LAGS, role: str = "record"
) -> xr.DataArray:
    """Give the record's last values known at each issue, on ``lag``; the latest is at lag 0.

    For totals over months they are totals too, in the forecast's units: over periods as long as
    its first, of which the latest ended by the issue, and each earlier one a month before that.
    """
    record = match(record, forecast, role)
    lag = xr.DataArray(np.arange(lags), {"lag": np.arange(lags)})
    if is_summed(forecast):
        start, end = (
            forecast[name].values.flat[0].astype("M8[M]") for name in ("period_start", "period_end")
        )
        shift = forecast.period_end.values.flat[0] - end  # where a month's first label is not 00:00
        months = (origin(forecast).values + time_step(record, role) - shift).astype("M8[M]")
        ends = months[:, None] - lag.values
        frame = {"time": forecast.time.values, "lag": lag.values}
        first, after = (
            xr.DataArray(m.astype("M8[ns]") + shift, frame) for m in (ends - (end - start), ends)
        )
        totals = _over_periods(record, first, after, forecast, role)
        return units.convert_like(totals, forecast, step=after - first)
    positions_in(record, forecast, role)
    return adapter.gather(
        record, label_positions(record, origin(forecast), role) - lag, like=forecast
    )


def perfect_forecast(simulation: xr.Dataset, leads: Leads) -> xr.Dataset:
    """Read a simulation as forecasts with perfect weather, issued at each of its steps."""
    frame = empty_forecast(simulation, simulation.time.values, leads)
    forecast = frame.copy()
    for name, series in simulation.data_vars.items():
        if "time" not in series.dims:
            forecast[name] = series
        elif series.dtype.kind in "fiu":
            forecast[name] = values_at(series, frame, like=series, role="simulation")
    flow = "discharge" if "discharge" in forecast else next(iter(forecast), None)
    if flow == "discharge" or (len(forecast) == 1 and flow not in VARIABLES):
        forecast[ANTECEDENT] = history(simulation[flow], forecast[flow], role="simulation")
    return forecast


def empty_forecast(record: Data, issues: Any, leads: Leads) -> xr.Dataset:
    """Give the coordinates of a forecast that is labelled as a record is."""
    lead = as_leads(leads, time_step(record))
    frame = as_forecast(xr.Dataset(coords={"time": issues, "lead": lead}))
    frame.valid_time.attrs.update(label_attrs(record))
    return frame.assign_coords(window=("lead", np.diff(lead, prepend=ZERO)))


def label_attrs(record: Data) -> dict[str, str | float]:
    """Give what a record says of its labels, for the ``valid_time`` of a forecast made from it."""
    stated = {key: record.time.attrs[key] for key in _LABEL_ATTRS if key in record.time.attrs}
    return {"step": describe(time_step(record)), **stated}


def span_of(series: xr.DataArray, forecast: Data) -> xr.DataArray:
    """Give the time that each forecast value covers: flow at fixed leads is that of one step."""
    return span_at(time_step(series), forecast, series.name)


def span_at(step: np.timedelta64, forecast: Data, name: Hashable) -> xr.DataArray:
    """Give `span_of` a variable for a record of some step, if its steps can make up the value."""
    rule = combination(forecast)
    if not (is_forecast(forecast) and (name in FLUXES or is_summed(forecast) or rule)):
        return xr.DataArray(step)
    window = windows(forecast, step)
    if rule not in (None, "mean", "sum") and (window > step).any():
        raise InputError(
            f"The forecast's {name!r} is the {rule} over {describe(window.values.max())}, but the "
            f"record has a step of {describe(step)}. Bring the record to the same step, by the "
            "same rule, with `hydropost.aggregate(..., how=...)`."
        )
    return window


def combination(forecast: Data) -> str | None:
    """Give the rule, such as ``"mean"``, by which `aggregate` made each value of several leads."""
    axis, _, rule = str(forecast.attrs.get("cell_methods")).partition(": ")
    return rule if axis == "lead" and rule != "point" else None


def combination_attrs(forecast: Data | None) -> dict[str, str]:
    """Give the attribute that holds any `combination`, for values that cover the same windows."""
    if forecast is None or not combination(forecast):
        return {}
    return {"cell_methods": forecast.attrs["cell_methods"]}


def label_positions(record: Data, times: xr.DataArray, role: str) -> xr.DataArray:
    """Count the steps from a record's first label to each of ``times``."""
    step, start = time_step(record, role), record.time.values[0]
    elapsed, length = (
        (times.values - start).astype("m8[ns]", copy=False).view(np.int64),
        step.astype(np.int64),
    )
    steps = elapsed // length
    if (stray := steps * length != elapsed).any():
        raise InputError(
            f"{pd.Timestamp(times.values[stray][0])} falls between the {role}'s labels, "
            f"which come every {describe(step)} from {pd.Timestamp(start)}. The two cover "
            "different windows: use `hydropost.aggregate` on a forecast, or resample the record."
        )
    return times.copy(deep=False, data=steps).drop_attrs(deep=False)


def require_same_windows(times: xr.DataArray, record: Data, role: str, stated_only: bool) -> None:
    """Refuse labels that mark another side of a step, or another day, than the record's."""
    if stated_only and times.attrs.keys().isdisjoint(_LABEL_ATTRS):
        return  # a forecast that says nothing already follows its record
    step = time_step(record, role)
    ours, theirs = step_end(times, step), step_end(record.time, step)
    if ours != theirs:
        raise InputError(
            f"The forecast's steps end {describe(ours)} after their labels, but the {role}'s end "
            f"{describe(theirs)} after theirs, so they cover different windows. Make the "
            "`label` and `day_start` of both agree (see `hydropost.aggregate`)."
        )


def _require_same_months(forecast: Data, record: Data, role: str) -> None:
    """Refuse a record whose step at a period's first label begins at another moment."""
    step, first = time_step(record, role), forecast.period_start
    stated = forecast.coords.get("last_known", first).attrs.get("time_step", step)
    own = pd.Timedelta(stated).to_timedelta64()
    if own == step and first.attrs.keys().isdisjoint(_LABEL_ATTRS):
        return
    if apart := abs((step_end(first, own) - own) - (step_end(record.time, step) - step)):
        raise InputError(
            f"The forecast's months and the {role}'s would begin {describe(apart)} apart. Give "
            "both the same step, `label` and `day_start` with `hydropost.aggregate`."
        )


def _over_windows(
    record: xr.DataArray,
    positions: xr.DataArray,
    window: xr.DataArray,
    like: xr.DataArray | None,
    rule: str | None = None,
) -> xr.DataArray:
    """Sum amounts, or average rates, over the steps of each lead's window."""
    steps = (window // time_step(record)).variable
    back = xr.Variable("back", np.arange(steps.values.max()))
    values = adapter.gather(record, positions - back, like=like)
    total = values.where(back < steps, 0).sum("back", skipna=False)
    unit = record.attrs.get("units")
    adds_up = rule != "mean" if unit is None else units.is_amount(unit)
    combined = total if adds_up else total / steps
    return combined.assign_attrs(record.attrs).rename(record.name)


def _over_periods(
    record: xr.DataArray,
    start: xr.DataArray,
    end: xr.DataArray,
    like: xr.DataArray | None,
    role: str,
) -> xr.DataArray:
    return _over_windows(record, label_positions(record, end, role) - 1, end - start, like)


def _months_later(times: xr.DataArray, months: xr.DataArray | int) -> xr.DataArray:
    times, shift = xr.broadcast(times, xr.DataArray(months))
    month = times.values.astype("M8[M]")
    return times.copy(data=(month + shift.values).astype("M8[ns]") + (times.values - month))
