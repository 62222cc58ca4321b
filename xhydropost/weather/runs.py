"""Joining forecasts that differ in their members, length or variables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import pairing
from xhydropost.core.chunks import evenly_chunked
from xhydropost.core.conventions import describe, windows
from xhydropost.core.errors import InputError, listing, warn


def concat(parts: Sequence[xr.Dataset], dim: str) -> xr.Dataset:
    """Concatenate without reading any values. What a part lacks becomes NaN."""
    if len(parts) == 1:
        return parts[0]
    return xr.concat(
        parts, dim, data_vars="minimal", coords="minimal", compat="override", join="outer"
    )


def in_order(data: xr.Dataset, *dims: str) -> xr.Dataset:
    """Sort along the dimensions that need it. Sorting the others would cost a task per chunk."""
    unsorted = [
        d for d in dims if d in data.indexes and not data.indexes[d].is_monotonic_increasing
    ]
    return data.sortby(unsorted) if unsorted else data


def join(forecasts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join standard forecasts along ``time``. Absent members and leads become NaN."""
    if len(forecasts) == 1:
        return evenly_chunked(forecasts[0])
    _require_alike(forecasts)
    window = _shared_windows(forecasts)
    moved = any("run_time" in forecast.coords for forecast in forecasts)
    parts = []
    for forecast in forecasts:
        along = {"origin": pairing.origin(forecast).variable}
        if moved:
            along["run_time"] = xr.Variable(
                "time", forecast.coords.get("run_time", forecast.time).values
            )
        parts.append(
            forecast.drop_vars(["valid_time", "window"], errors="ignore").assign_coords(along)
        )
    joined = evenly_chunked(in_order(_newest(concat(parts, "time")), "time", "lead"))
    valid = joined.origin.values[:, None] + joined.lead.values
    return joined.drop_vars("origin").assign_coords(
        window=("lead", window[joined.lead.values].to_numpy()),
        valid_time=(("time", "lead"), valid, forecasts[0].valid_time.attrs),
    )


def _require_alike(forecasts: Sequence[xr.Dataset]) -> None:
    first = forecasts[0]
    for other in forecasts[1:]:
        runs = f"The runs of {first.indexes['time'][0]} and {other.indexes['time'][0]}"
        if ("member" in first.dims) != ("member" in other.dims):
            raise InputError(f"{runs} cannot be joined: only one has members. Open them apart.")
        if first.valid_time.attrs != other.valid_time.attrs:
            raise InputError(
                f"{runs} have steps that differ in length or begin at different hours. Give a "
                "common `step` to `open_forecast`, or keep the runs of one `hour`."
            )
        for name in set(first.data_vars) & set(other.data_vars):
            own, theirs = (data[name].attrs.get("units") for data in (first, other))
            if own != theirs:
                raise InputError(f"{runs} have {name!r} in {own!r} and {theirs!r}. Convert one.")


def _shared_windows(forecasts: Sequence[xr.Dataset]) -> pd.Series:
    spans = pd.concat([windows(forecast).to_series() for forecast in forecasts])
    distinct = spans.reset_index().drop_duplicates().sort_values("lead")
    ends, lengths = distinct.lead.to_numpy(), distinct.window.to_numpy()
    if (clash := (ends - lengths)[1:] < ends[:-1]).any():
        at = clash.argmax()
        raise InputError(
            f"The runs have different steps: near a lead of {describe(ends[at])}, some take "
            f"{describe(lengths[at])} and some {describe(lengths[at + 1])}. Bring them to a "
            "common one, as in `open_forecast(..., step='1D')`."
        )
    return pd.Series(lengths, ends)


def _newest(forecast: xr.Dataset) -> xr.Dataset:
    """Of the runs that were moved to one issue time, keep the one that started last."""
    if forecast.indexes["time"].is_unique:
        return forecast
    started = pd.Index(forecast.coords.get("run_time", forecast.time).values)
    if started.has_duplicates:
        raise InputError(
            f"The run of {listing(started[started.duplicated()], 3)} is there more than once. "
            "Narrow the paths to one of each."
        )
    order = started.argsort()
    superseded = forecast.indexes["time"][order].duplicated(keep="last")
    warn(
        f"Left out {superseded.sum()} runs, such as that of {started[order][superseded][0]}, "
        "because a newer run begins its first step at the same time. Select the runs of one hour "
        "to choose others."
    )
    return forecast.isel(time=np.sort(order[~superseded]))
