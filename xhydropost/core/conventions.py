"""Records and forecasts: what they must look like, and bringing near misses into line."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import adapter, units
from xhydropost.core.chunks import in_memory
from xhydropost.core.errors import InputError, listing, require_choice, require_count

VARIABLES = ("precip", "temp", "pet", "discharge")
# Variables that add up over time when given as a depth.
FLUXES = ("precip", "pet")
# A forecast's simulated flow 0, 1, ... steps (`lag`) before issue.
ANTECEDENT = "antecedent_discharge"
LAGS = 10
GAP_CODES = (
    -99, -99.9, -99.99, -99.999, -999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99,
    -99999, -999999, -32768, -32767,
)  # fmt: skip
DAY = np.timedelta64(86_400 * 10**9, "ns")
MONTH = np.timedelta64(1, "M")
ZERO = np.timedelta64(0, "ns")

Data = xr.Dataset | xr.DataArray
Leads = int | Iterable[Any]
Gaps = Literal["error", "fill", "skip"]


def as_dataset(data: Any, role: str) -> xr.Dataset:
    """Accept a Dataset, a DataArray or a pandas object. A nameless series is discharge."""
    if isinstance(data, pd.Series | pd.DataFrame):
        data = data.rename_axis("time").to_xarray()
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "discharge")
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"The {role} must be an xarray Dataset or DataArray, not {type(data).__name__}."
        )
    # A record may hold a simulation beside the gauge's discharge. The role says which is meant.
    modelled = role.endswith(("forecast", "simulation", "reference"))
    if "simulation" in data.data_vars and (
        modelled or (role != "record" and "discharge" not in data)
    ):
        data = data.drop_vars("discharge", errors="ignore").rename_vars(simulation="discharge")
    if "area" in data.data_vars and "time" not in data.area.dims and len(data) > 1:
        data = data.set_coords("area")
    plain = {
        name: _plain(coord.variable)
        for name, coord in data.coords.items()
        if coord.chunks is not None or coord.dtype.kind == "T"
    }
    return data.assign_coords(plain).drop_encoding()


def is_forecast(data: Data) -> bool:
    """Tell a forecast from a record."""
    return "lead" in data.coords or "lead" in data.dims


def is_summed(data: Data) -> bool:
    """Tell a forecast of totals over calendar months from one at fixed leads.

    Its ``lead`` counts whole months to the end of each period. ``period_start`` is the label of a
    period's first step and ``period_end`` that of the first step after it, both over ``time`` and
    ``lead``. ``last_known``, along ``time``, is the label of the last value known at issue.
    """
    return "period_end" in data.coords


def describe(duration: Any) -> str:
    """Write a duration as people say it: ``1 day``, ``6 hours``."""
    seconds = pd.Timedelta(duration).total_seconds()
    for unit, length in (("day", 86_400), ("hour", 3_600), ("minute", 60)):
        if seconds % length == 0:
            return f"{seconds / length:g} {unit}{'' if seconds == length else 's'}"
    return f"{seconds:g} seconds"


def as_record(data: Any, role: str = "record", step: np.timedelta64 | None = None) -> xr.Dataset:
    """Give a record on an increasing, regular time axis. Absent steps become NaN.

    ``step`` is that of a record with a single time, which cannot show its own.
    """
    record = as_dataset(data, role)
    if is_forecast(record):
        raise InputError(
            f"The {role} has a `lead`, so it is a forecast. A series along `time` was expected."
        )
    if step is not None and "time" in record.coords and "time" not in record.dims:
        record = record.expand_dims("time")
    record = _ordered_times(record, role)
    times = record.time.values
    if step is not None and times.size == 1:
        return _on_times(record, np.r_[times - step, times])
    step = time_step(record, role)
    if (np.diff(times.view(np.int64)) == step.astype(np.int64)).all():
        return record
    stray = (times - times[0]) % step != ZERO
    if stray.any():
        raise InputError(
            f"The {role} has a step of {describe(step)}, but {pd.Timestamp(times[stray][0])} "
            "falls between steps. Put it on a regular step first, as in "
            "`resample(time='1D').mean()`."
        )
    return _on_times(record, np.arange(times[0], times[-1] + step, step))


def time_step(record: Data, role: str = "record") -> np.timedelta64:
    """Find a record's step: the commonest interval between its times."""
    times = record.indexes["time"].values
    intervals = np.diff(times.view(np.int64))
    if intervals.size == 0:
        raise InputError(f"The {role} has a single time, so its step is unknown. Give two or more.")
    if (intervals != intervals[0]).any():
        lengths, counts = np.unique(intervals, return_counts=True)
        intervals = lengths[[counts.argmax()]]
    return intervals[:1].view(np.diff(times[:2]).dtype).astype("m8[ns]")[0]


def step_end(times: xr.DataArray, step: np.timedelta64) -> np.timedelta64:
    """Find how long after its label a step ends.

    The attributes ``label`` (``"start"`` or ``"end"``) and ``day_start`` (an hour) of a record's
    ``time``, or of a forecast's ``valid_time``, say so. By default a day is labelled by its start,
    at midnight, and a shorter step by its end. A forecast's attribute ``step`` says which step its
    labels are of, where that is not the one given.
    """
    step = pd.Timedelta(times.attrs.get("step", step)).to_timedelta64()
    side = times.attrs.get("label", "start" if step >= DAY else "end")
    require_choice("time label", side, ("start", "end"))
    day_start = pd.Timedelta(hours=float(times.attrs.get("day_start", 0))).to_timedelta64()
    return (step if side == "start" else ZERO) + (day_start if step >= DAY else ZERO)


def as_forecast(data: Any, role: str = "forecast") -> xr.Dataset:
    """Give a forecast with increasing ``time`` and ``lead`` dimensions, and ``valid_time``."""
    forecast = as_dataset(data, role)
    if "lead" not in forecast.coords:
        raise InputError(
            f"The {role} has no `lead` coordinate; its dimensions are {listing(forecast.dims)}. "
            "Rename it, or let `hydropost.standardize()` find it."
        )
    for dim in ("lead", "time"):
        if dim in forecast.coords and dim not in forecast.dims:
            forecast = _restore_dimension(forecast, dim)
    if is_summed(forecast):
        forecast = _ordered_times(forecast, role)
        return forecast.assign_coords(
            valid_time=forecast.period_start.variable.transpose("time", "lead")
        )
    lead = forecast.lead
    attrs = {key: value for key, value in lead.attrs.items() if key != "units"}
    forecast = forecast.assign_coords(lead=("lead", _as_timedelta(lead), attrs))
    index = forecast.indexes["lead"]
    if index.size == 0 or index.has_duplicates or not (index >= ZERO).all():
        raise InputError(f"The {role}'s leads must be distinct and not negative: {listing(index)}.")
    if not index.is_monotonic_increasing:
        forecast = forecast.sortby("lead")
    forecast = _ordered_times(forecast, role)
    if "valid_time" in forecast.data_vars:
        forecast = forecast.set_coords("valid_time")
    if "valid_time" in forecast.coords:
        valid = forecast.valid_time.variable
    else:
        valid = xr.Variable(("time", "lead"), forecast.time.values[:, None] + forecast.lead.values)
    if set(valid.dims) != {"time", "lead"}:
        raise InputError(
            f"The {role}'s `valid_time` lies along {listing(valid.dims)}, not `time` and `lead`. "
            "Drop it if it is `time + lead`."
        )
    return forecast.assign_coords(
        valid_time=valid.transpose("time", "lead").astype("M8[ns]", copy=False)
    )


def as_leads(leads: Leads, step: np.timedelta64) -> np.ndarray:
    """Turn a count of steps, or a list of timedeltas, into increasing timedeltas."""
    if isinstance(leads, str | np.timedelta64) or not isinstance(leads, Iterable):
        if isinstance(leads, str | np.timedelta64 | pd.Timedelta):
            raise InputError(f"leads is a count of steps or a list, such as [{leads!r}].")
        require_count("leads", leads)
        return np.arange(1, int(leads) + 1) * step
    if not isinstance(leads, xr.DataArray):
        leads = xr.DataArray(np.asarray(pd.Index(list(leads))), dims="lead")
    values = np.unique(_as_timedelta(leads))
    if values.size == 0 or (values <= ZERO).any() or (values % step != ZERO).any():
        raise InputError(
            f"leads must be positive multiples of the step of {describe(step)}, not "
            f"{listing(map(describe, values))}."
        )
    return values


def as_dates(name: str, dates: Any) -> np.ndarray:
    """Read an argument that holds one or more dates. Those with a time zone become UTC."""
    with suppress(ValueError, TypeError):
        if (values := np.ravel(dates)).dtype.kind not in "iufb":
            return pd.DatetimeIndex(values).as_unit("ns").values
    raise InputError(f"{name} must be dates, such as '2016-05-28', not {str(dates)[:60]}.")


def windows(forecast: Data, step: np.timedelta64 | None = None) -> xr.DataArray:
    """Give the time that each lead's amounts fell in.

    That is the ``window`` coordinate, which survives selecting some leads. Without one it is the
    time since the previous lead; the first lead's is no longer than the second's, and that of a
    lone lead is ``step``.
    """
    if is_summed(forecast):
        return (forecast.period_end - forecast.period_start).reset_coords(drop=True)
    if "window" in forecast.coords:
        return forecast.window.reset_coords(drop=True).astype("m8[ns]")
    lead = forecast.lead.values
    lengths = np.diff(lead, prepend=ZERO)
    second = lengths[1] if lead.size > 1 else step
    if second is not None and (lengths[0] > second or lengths[0] == ZERO):
        lengths[0] = second
    return xr.DataArray(lengths, {"lead": forecast.lead.variable}, "lead", name="window")


def require_variable(data: xr.Dataset, name: str, role: str) -> xr.DataArray:
    """Fetch a variable, or say which ones there are."""
    if name not in data.data_vars:
        raise InputError(
            f"The {role} has no {name!r}; it has {listing(data.data_vars)}. Rename the right "
            f"variable, as in `rename(old={name!r})`."
        )
    return data[name]


def _plain(coordinate: xr.Variable) -> xr.Variable:
    """Load a coordinate. Zarr's text comes in a type that little else takes, so change it."""
    loaded = in_memory(coordinate)
    if loaded.dtype.kind != "T":
        return loaded
    return xr.Variable(loaded.dims, loaded.values.astype(object), loaded.attrs)


def _on_times(record: xr.Dataset, times: np.ndarray) -> xr.Dataset:
    return record.reindex(time=times).assign_coords(time=("time", times, record.time.attrs))


def _as_timedelta(lead: xr.DataArray) -> np.ndarray:
    values = lead.values
    if values.dtype.kind in "iuf":
        unit = str(lead.attrs.get("units", ""))
        if not unit or unit.startswith(("month", "year")):
            raise InputError(
                f"Leads {listing(values, 3)} are numbers without a fixed unit. Give timedeltas, "
                "such as ['1D', '3D'], or set `lead.attrs['units']` to 'days' or 'hours'."
            )
        seconds = units.convert(lead.astype(float).rename("lead"), "s").values
        return np.round(seconds * 1e3).astype("m8[ms]").astype("m8[ns]")
    try:
        return pd.to_timedelta(values).to_numpy().astype("m8[ns]")
    except (ValueError, TypeError):
        raise InputError(f"Cannot read leads {listing(values, 3)} as durations.") from None


def _restore_dimension(forecast: xr.Dataset, dim: str) -> xr.Dataset:
    """Undo the selection of a single issue time or lead."""
    own = "window" if dim == "lead" else "last_known"
    along = [name for name in ("valid_time", "period_start", "period_end", own) if name in forecast]
    apart = [ANTECEDENT] if dim == "lead" and ANTECEDENT in forecast else []
    restored = forecast.drop_vars(apart).reset_coords(along).expand_dims(dim).set_coords(along)
    return restored.assign({name: forecast[name].variable for name in apart})


def _ordered_times(data: xr.Dataset, role: str) -> xr.Dataset:
    index = data.indexes.get("time")
    if not isinstance(index, pd.DatetimeIndex):
        found = "no `time` dimension" if index is None else f"times of type {index.dtype}"
        raise InputError(
            f"The {role} has {found}, among {listing(data.dims)}. It needs a `time` dimension of "
            "dates in the standard calendar: see `rename`, `pd.to_datetime`, `convert_calendar`."
        )
    if index.size == 0 or index.hasnans:
        raise InputError(f"The {role} has {'missing' if index.size else 'no'} times.")
    if index.tz is not None or index.unit != "ns":
        naive = index if index.tz is None else index.tz_convert(None)
        data = data.assign_coords(time=("time", naive.as_unit("ns"), data.time.attrs))
    if not index.is_monotonic_increasing:
        data = data.sortby("time")
    return _without_repeats(data, role) if index.has_duplicates else data


def _without_repeats(data: xr.Dataset, role: str) -> xr.Dataset:
    """Drop rows that are there twice. Comparing them needs values, so it is done in a kernel."""
    times = data.time.values
    first = ~data.indexes["time"].duplicated()
    kept = data.isel(time=first)

    def drop_repeats(values: np.ndarray) -> dict[str, np.ndarray]:
        later, earlier = values[..., 1:], values[..., :-1]
        differs = (later != earlier) & ~(pd.isna(later) & pd.isna(earlier)) & ~first[1:]
        if differs.any():
            when = pd.Timestamp(times[1:][np.nonzero(differs)[-1][0]])
            raise InputError(f"The {role} has {when} twice, with different values. Keep one.")
        return {"kept": values[..., first]}

    for name, array in data.data_vars.items():
        if "time" in array.dims and array.dtype.kind in "fiu":
            kept[name] = adapter.run(
                drop_repeats,
                {"values": (array, ["time"])},
                {"kept": adapter.Out(["time"], array.dtype, array.attrs)},
                coords={"time": kept.time.variable},
                vectorized=True,
            )["kept"].variable
    return kept
