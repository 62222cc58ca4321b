"""Forecasts made from the record alone: climatology and persistence."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import adapter, pairing, units
from xhydropost.core.conventions import (
    FLUXES,
    MONTH,
    Data,
    Leads,
    as_dates,
    as_forecast,
    as_record,
    is_forecast,
    is_summed,
    time_step,
    windows,
)
from xhydropost.core.errors import InputError, listing, require_choice, warn
from xhydropost.core.labels import match
from xhydropost.verification.log_sinh import smooth

REFERENCES = ("climatology", "log-sinh", "persistence")
_FEW_YEARS = 3
_TOO_EASY = "Climatology from two other years or fewer is easy to beat, so skill is overstated"


def climatology(
    record: Data,
    times: Any = None,
    leads: Leads | None = None,
    *,
    like: Data | None = None,
    distribution: str = "empirical",
) -> xr.Dataset:
    """Make a forecast whose members are the same dates in the record's other years.

    Of weather, that is the forcing for ensemble streamflow prediction (ESP); of flow, the usual
    reference for skill. A member is one unbroken stretch of the record, which starts on the same
    calendar date as the forecast (28 February standing in for the 29th). It is missing wherever
    that stretch would overlap the one being forecast.

    Parameters
    ----------
    record
        Observations over several years.
    times
        Issue times: dates, or a slice of the record's.
    leads
        A count of record steps, or a list of timedeltas.
    like
        In place of ``times`` and ``leads``: a forecast whose issue times, leads and valid times
        are followed. It may be summed over months.
    distribution
        ``"empirical"`` gives members. ``"log-sinh"`` gives 199 quantiles of a normal distribution
        fitted to their log-sinh transform (Woldemeskel et al., 2018), and leaves out ``temp``.

    Returns
    -------
    xarray.Dataset
        Every series of the record, with ``member`` labelled by the year of its first step.
        ``precip`` and ``pet`` are in mm since the previous lead.
    """
    require_choice("distribution", distribution, ("empirical", "log-sinh"))
    record = as_record(record)
    if like is None:
        frame = _frame(record, times, leads)
    elif times is None and leads is None:
        frame = _frame_like(as_forecast(like), record)
    else:
        raise InputError("Give either `times` and `leads`, or `like`, not both.")
    result = frame.copy()
    for name, series in record.data_vars.items():
        if "time" not in series.dims or series.dtype.kind not in "fiu":
            continue
        if name == "temp" and distribution == "log-sinh":
            continue
        combined = {} if like is None else pairing.combination_attrs(as_forecast(like).get(name))
        members = _other_years(series, frame.assign_attrs(combined), like=None)
        members = members.assign_attrs(combined)
        if name in FLUXES and "units" in members.attrs:
            members = units.convert(members, "mm", step=windows(frame))
        result[name] = members if distribution == "empirical" else smooth(members)
    return result


def named_reference(name: str, series: xr.DataArray, forecast: xr.DataArray) -> xr.DataArray:
    """Make one of `REFERENCES` for a forecast or simulation, in the units of ``series``.

    Persistence of totals over months is in the units of the forecast.
    """
    require_choice("reference", name, REFERENCES)
    if not is_forecast(forecast):  # a simulation is set against forecasts one step ahead
        step = time_step(series)
        ahead = as_forecast(forecast.expand_dims(lead=[step], axis=1).to_dataset(name="values"))
        ahead["valid_time"] = ahead.valid_time - step
        reference = named_reference(name, series, ahead["values"])
        return reference.isel(lead=0, drop=True).drop_vars("valid_time", errors="ignore")
    series = match(series, forecast, "record")
    if name == "persistence":
        return _persistence(series, forecast)
    members = _other_years(_warning_of_short_gauges(series), forecast, like=forecast)
    if members.sizes["member"] <= _FEW_YEARS:
        warn(f"{_TOO_EASY}. Give the whole record, not only the period that is verified.")
    return members if name == "climatology" else smooth(members)


def timing_coords(forecast: Data) -> dict[Any, xr.Variable]:
    """Give the coordinates that say when a forecast is issued and valid, and what it spans."""
    return {
        name: coord.variable
        for name, coord in forecast.coords.items()
        if coord.dims and set(coord.dims) <= {"time", "lead"}
    }


def _frame(record: xr.Dataset, times: Any, leads: Leads | None) -> xr.Dataset:
    if times is None or leads is None or isinstance(times, xr.Dataset):
        raise InputError("Give the issue `times` and the `leads`, or a forecast as `like`.")
    issues = as_dates("times", record.time.sel(time=times) if isinstance(times, slice) else times)
    return pairing.empty_forecast(record, issues, leads)


def _frame_like(forecast: xr.Dataset, record: xr.Dataset) -> xr.Dataset:
    frame = xr.Dataset(coords=timing_coords(forecast))
    if is_summed(frame):
        return frame
    return frame.assign_coords(window=windows(frame, time_step(record)))


def _warning_of_short_gauges(series: xr.DataArray) -> xr.DataArray:
    """Pass a record through a check for catchments that are gauged in few of its years."""
    _, starts = np.unique(series.time.dt.year.values, return_index=True)
    if not set(series.dims) <= {"time", "catchment"} or starts.size <= _FEW_YEARS:
        return series

    def check(values: np.ndarray, names: np.ndarray) -> dict[str, np.ndarray]:
        years = np.logical_or.reduceat(~np.isnan(values), starts, axis=-1).sum(axis=-1)
        if (short := (years > 1) & (years <= _FEW_YEARS)).any():
            where = (
                f" at {listing(np.broadcast_to(names, short.shape)[short])}" if short.ndim else ""
            )
            warn(f"{_TOO_EASY}{where}. The record's other years have no observation.")
        return {"values": values}

    names = series.coords.get("catchment", xr.DataArray("")).astype(str)
    inputs: dict[str, adapter.Input] = {"values": (series, ["time"]), "names": (names, [])}
    outputs = {"values": adapter.Out(["time"], attrs=series.attrs)}
    return adapter.run(check, inputs, outputs, vectorized=True)["values"].rename(series.name)


def _other_years(series: xr.DataArray, frame: Data, like: xr.DataArray | None) -> xr.DataArray:
    step, start, end = time_step(series), series.time.values[0], series.time.values[-1]
    if is_summed(frame):
        first = frame.period_start.min("lead").values
        length = frame.period_end.max("lead").values - step - first
    else:
        first = pairing.origin(frame).values + step
        length = frame.valid_time.values[:, -1] - np.minimum(first, frame.valid_time.values[:, 0])
    years = np.arange(pd.Timestamp(start).year, pd.Timestamp(end).year + 1)
    moved = _in_years(first, years)
    usable = (moved >= start) & (moved <= end) & (abs(moved - first[:, None]) > length[:, None])
    if not usable.any():
        raise InputError(
            f"The record runs from {pd.Timestamp(start)} to {pd.Timestamp(end)}, so it has no "
            "other year to make a climatology from. Give a longer record, or another `reference`."
        )
    # A member that cannot be used is sent to before the record, where it finds NaN.
    nowhere = years[:1] - 2 - length.max() // np.timedelta64(365, "D")
    moved = np.where(usable, moved, _in_years(first, nowhere))
    if is_summed(frame):
        steps = (moved.astype("M8[M]") - first.astype("M8[M]")[:, None]).astype(int)
    else:
        steps = np.rint((moved - first[:, None]) / step).astype(int)
    shift = xr.DataArray(steps, {"time": frame.time.variable, "member": years}, ("time", "member"))
    members = pairing.values_at(series, frame, shift.isel(member=usable.any(axis=0)), like)
    return members.transpose("time", "lead", ..., "member")


def _in_years(dates: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Move each date to each of the years, which go on a new last axis."""
    dates = dates[:, None]
    month, day = dates.astype("M8[M]"), dates.astype("M8[D]")
    target = month + 12 * MONTH * (years - 1970 - dates.astype("M8[Y]").astype(int))
    last_day = (target + MONTH).astype("M8[D]") - np.timedelta64(1, "D")
    return np.minimum(target + (day - month), last_day) + (dates - day)


def _persistence(series: xr.DataArray, forecast: xr.DataArray) -> xr.DataArray:
    """Repeat the last value known at issue, or an older one if that is missing."""
    known = pairing.history(series, forecast)
    last = adapter.run(
        _latest,
        {"known": (known, ["lag"])},
        {"last": adapter.Out(attrs=known.attrs)},
        vectorized=True,
    )["last"]
    steps = xr.ones_like(forecast.lead.reset_coords(drop=True), float)
    unit = series.attrs.get("units")
    if unit and units.is_water(unit) and units.is_amount(unit) and not is_summed(forecast):
        steps = steps * (pairing.span_of(series, forecast) / time_step(series))
    return (last * steps).drop_attrs(deep=False).assign_attrs(known.attrs).rename(series.name)


def _latest(known: np.ndarray) -> dict[str, np.ndarray]:
    lag = np.isnan(known).argmin(axis=-1)
    return {"last": np.take_along_axis(known, lag[..., None], axis=-1)[..., 0]}
