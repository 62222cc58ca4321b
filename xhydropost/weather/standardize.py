"""The verb ``standardize``: anybody's data under our names, units and time convention."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import units
from xhydropost.core.conventions import (
    ANTECEDENT,
    DAY,
    FLUXES,
    LAGS,
    VARIABLES,
    ZERO,
    Data,
    as_dataset,
    as_forecast,
    as_record,
    describe,
    is_forecast,
    windows,
)
from xhydropost.core.errors import InputError
from xhydropost.weather import amounts, axes
from xhydropost.weather.hints import Hints
from xhydropost.weather.names import (
    SINCE,
    find_variables,
    lasting_attrs,
    may_be_accumulated,
    rename_variables,
    require_stated,
)
from xhydropost.weather.runs import in_order, join


def standardize(
    data: Data,
    *,
    names: Mapping[str, str | Sequence[str]] | None = None,
    units: Mapping[str, str] | None = None,
    issue: Any = None,
    accumulation: str | Mapping[str, str] | None = None,
    label: str | None = None,
) -> xr.Dataset:
    """Put a forecast, a reanalysis or a record under our names, units and time convention.

    Everything is read from CF attributes and the habits of the forecast centres. Where a guess
    could be wrong without showing, an error asks for one of the options below. Data that already
    conform are not shifted, so a second call changes nothing. They keep their own steps, which
    `aggregate` changes.

    Parameters
    ----------
    data
        Any Dataset. Variables that are not recognised keep their names and units.
    names
        Their name for each of ours: ``precip``, ``temp``, ``pet``, ``discharge``, ``time`` (the
        issue time, on a forecast), ``lead``, ``valid_time``, ``member``, ``catchment``, ``lat``,
        ``lon``. Several names are added up for ``precip`` and averaged for ``temp``.
    units
        Units that are missing or wrong, as in ``{"precip": "m", "lead": "hours"}``.
    issue
        For one run without an issue time: a date, or ``"first"`` for its first time. ``False`` says
        that the data are a record, although they have members.
    accumulation
        How rain adds up: ``"total"`` since the run began, ``"step"`` since the previous time, or
        the length of a bucket that is emptied regularly, such as ``"6h"``. One for each of
        ``precip`` and ``pet`` may be given in a mapping.
    label
        Whether a time marks the ``"start"`` or the ``"end"`` of its step, or a lead the
        ``"middle"``.

    Returns
    -------
    xarray.Dataset
        ``precip`` and ``pet`` in mm per step and ``temp`` in °C. Discharge keeps its unit. With
        daily steps, the first day of a 00 UTC run has ``lead`` 1 day and the date of issue as
        ``valid_time``.
    """
    source = str(getattr(data, "encoding", {}).get("source", ""))
    data = _as_dataset(data)
    hints = Hints(names or {}, units or {}, issue, accumulation, label)
    hints = still_open(hints, data)
    found = find_variables(data, hints)
    require_stated(hints, set(found), list(data.data_vars))
    pieces = axes.name_times(axes.name_places(data, hints), hints, source, forecast=False)
    ours = "lead" in data.coords
    return join([finish(named(piece, found, hints, ours), hints) for piece in pieces])


def still_open(hints: Hints, data: xr.Dataset) -> Hints:
    """Drop the options that made a result of ours, so that they do not change it again."""
    if not _is_finished(data):
        return hints
    unlabelled = not is_forecast(data) and "time" in data.dims and "label" not in data.time.attrs
    return Hints(label=hints.label if unlabelled else None)


def _is_finished(data: xr.Dataset) -> bool:
    return any("original_name" in data[name].attrs for name in VARIABLES if name in data)


def named(data: xr.Dataset, found: Mapping[str, tuple], hints: Hints, ours: bool) -> xr.Dataset:
    """Rename the variables, and leave a forecast a ``valid_time`` only if its dates conform.

    ``ours`` says that its lead was called ``lead`` from the start.
    """
    plain = _is_finished(data) or "window" in data.coords
    renamed = any(theirs != (name,) for name, theirs in found.items())
    data = rename_variables(data, found, hints)
    if not is_forecast(data):
        return data
    fluxes = [data[name] for name in FLUXES if name in data]
    for flux in fluxes:
        if ours and (plain or (found[str(flux.name)] == (flux.name,) and _like_ours(flux))):
            flux.attrs.setdefault("accumulation", "step")
    stated = data.coords.get("valid_time", data.lead).attrs
    labelled = "window" in data.coords or "label" in stated or "step" in stated
    # With amounts per day on our axes there is nothing to show that the dates are anyone else's.
    as_ours = all(_per_step(flux) for flux in fluxes) and (not renamed or _daily(data.lead.values))
    if ours and (labelled or as_ours) and hints.label is None:
        return as_forecast(data)
    return data.drop_vars(["valid_time", "window"], errors="ignore")


def finish(data: xr.Dataset, hints: Hints) -> xr.Dataset:
    """Convert the amounts, units and times of data that have our names."""
    for name in {*FLUXES, "temp"} & set(data.data_vars):
        if "units" not in data[name].attrs:
            raise InputError(
                f"{data[name].attrs.get('original_name', name)!r} has no units. State them, as in "
                f"`units={{{name!r}: {'K' if name == 'temp' else 'mm'!r}}}`."
            )
    ours = [name for name in VARIABLES if name in data and "original_name" not in data[name].attrs]
    data = data.assign({name: amounts.without_gap_codes(data[name]) for name in ours})
    if not is_forecast(data):
        data = _record(data)
    else:
        data = _conforming(data) if "valid_time" in data.coords else _foreign(data, hints.label)
    if "temp" in data:
        data = data.assign(temp=_celsius(data.temp))
    for name in VARIABLES:
        if name in data and "original_name" in data[name].attrs:
            data = data.assign({name: amounts.possible(data[name])})
    data = data.drop_vars([name for name in data.coords if str(name).endswith(SINCE)])
    data = data.transpose("time", "lead", ..., "member", "lag", missing_dims="ignore")
    return data.drop_encoding()


def _as_dataset(data: Data) -> xr.Dataset:
    """Check the data, but keep the encoding of their times, which may hold the issue time."""
    checked = as_dataset(data, "data")
    if isinstance(data, xr.Dataset | xr.DataArray) and "time" in data.coords:
        checked["time"].encoding = dict(data.time.encoding)
    return checked


def _like_ours(flux: xr.DataArray) -> bool:
    return str(flux.attrs.get("units", "mm")).startswith("mm") and not may_be_accumulated(flux)


def _celsius(temp: xr.DataArray) -> xr.DataArray:
    converted = units.convert(temp, "degC")
    return converted.drop_attrs(deep=False).assign_attrs(lasting_attrs(converted))


def _record(data: xr.Dataset) -> xr.Dataset:
    fluxes = [name for name in FLUXES if name in data]
    running = any(data[name].attrs.get("accumulation", "step") != "step" for name in fluxes)
    if running:
        if "label" not in data.time.attrs:  # a running total is read at the end of its step
            data = data.assign_coords(time=data.time.assign_attrs(label="end"))
        data = as_record(data)
    data = in_order(data, "time")
    return data.assign({name: amounts.of_record(data[name]) for name in fluxes})


def _per_step(flux: xr.DataArray) -> bool:
    return flux.attrs.get("accumulation") == "step" and f"{flux.name}{SINCE}" not in flux.coords


def _conforming(forecast: xr.Dataset) -> xr.Dataset:
    """Convert runs whose dates are ours already."""
    fluxes = [name for name in FLUXES if name in forecast]
    if not all(_per_step(forecast[name]) for name in fluxes):
        result = amounts.of_forecast(forecast)
        return result.assign_coords(valid_time=forecast.valid_time.sel(lead=result.lead).variable)
    return forecast.assign({name: amounts.per_lead(forecast[name]) for name in fluxes})


def _foreign(forecast: xr.Dataset, label: str | None) -> xr.Dataset:
    """Convert runs in which ``time + lead`` is the moment that a value is for."""
    for dim in ("lead", "time"):
        forecast = forecast if dim in forecast.dims else forecast.expand_dims(dim)
    if not forecast.indexes["lead"].is_unique:
        raise InputError("A lead is there more than once. See `drop_duplicates`.")
    forecast = _labelled_by_end(in_order(forecast, "lead"), label)
    lead = forecast.lead.values
    if "discharge" in forecast and lead[0] < ZERO < lead[-1]:
        forecast = forecast.assign({ANTECEDENT: _antecedent(forecast.discharge)})
    if any(name in forecast for name in FLUXES):
        forecast = amounts.of_forecast(forecast)
    elif lead[0] < ZERO or (
        lead[0] == ZERO < lead[-1] and ("discharge" in forecast or _daily(lead))
    ):
        forecast = forecast.isel(lead=lead > ZERO)
    forecast = as_forecast(forecast)
    step = forecast.time.attrs.pop("step", None)
    if step is not None and pd.Timedelta(step) < DAY:  # an export's, whatever its leads suggest
        valid = forecast.valid_time.assign_attrs(label="end", step=step)
        return forecast.assign_coords(valid_time=valid.variable, window=windows(forecast).variable)
    if forecast.lead.size == 1 and "window" not in forecast.coords:
        # Its step is unknown, and a record of days must not take the moment for a date.
        return forecast.assign_coords(valid_time=forecast.valid_time.assign_attrs(label="end"))
    forecast = forecast.assign_coords(window=windows(forecast).variable)
    return forecast.assign_coords(valid_time=_valid_time(forecast))


def _daily(durations: np.ndarray) -> bool:
    return bool((durations % DAY == ZERO).all())


def _labelled_by_end(forecast: xr.Dataset, label: str | None) -> xr.Dataset:
    lead = forecast.lead.values
    if label in ("start", "middle"):
        if lead.size == 1:
            raise InputError(f"With `label={label!r}`, a single lead does not say when it ends.")
        following = np.append(lead[1:], 2 * lead[-1] - lead[-2])
        return forecast.assign_coords(
            lead=following if label == "start" else (lead + following) / 2
        )
    per_step = [name for name in FLUXES if name in forecast and _per_step(forecast[name])]
    if label is None and per_step and lead.size > 1 and (np.diff(lead) == 2 * lead[0]).all():
        raise InputError(
            f"The first lead, {describe(lead[0])}, is half a step. If each lead marks the middle "
            f"of the step of its {per_step[0]!r}, pass `label='middle'`, and else `label='end'`."
        )
    if label is None and per_step and lead[0] == ZERO and _daily(lead):
        raise InputError(
            f"Is {per_step[0]!r} at lead 0 that of the run's first day? If so pass "
            "`label='start'`. If it is a placeholder, and lead 1 day is the first, pass "
            "`label='end'`."
        )
    return forecast


def _antecedent(discharge: xr.DataArray) -> xr.DataArray:
    """Keep the flows up to the issue time, with which an outside model's error can be found."""
    lead = discharge.lead.values
    before = discharge.reindex(lead=-np.arange(LAGS) * lead[lead > ZERO][0])
    return before.rename(lead="lag").assign_coords(lag=np.arange(LAGS))


def _valid_time(forecast: xr.Dataset) -> xr.Variable:
    """Label days by the (last) date, if all begin at one hour, and other steps by their end."""
    ends, times = forecast.valid_time.variable, forecast.indexes["time"]
    hours = (times - times.floor("D")).unique()
    if not _daily(np.append(forecast.lead.values, forecast.window.values)) or hours.size > 1:
        return xr.Variable(ends.dims, ends.values, {"label": "end"})
    hour = hours[0] / pd.Timedelta("1h")
    start = int(hour) if hour.is_integer() else hour
    attrs = {"label": "start", "day_start": start, "step": describe(DAY)}
    return xr.Variable(ends.dims, ends.values - DAY - hours[0].to_timedelta64(), attrs)
