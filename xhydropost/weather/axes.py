"""Finding the issue time, lead, member and places in anybody's layout.

Everything here only relabels and selects, so it leaves unread even data that are not dask arrays.
"""

import re
from collections.abc import Hashable
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core.chunks import in_memory
from xhydropost.core.conventions import DAY, as_forecast, describe, step_end, time_step
from xhydropost.core.errors import InputError, listing, require_choice
from xhydropost.weather import filenames
from xhydropost.weather.hints import Hints
from xhydropost.weather.names import SINCE, dates_days_by_end, find_axis, is_caspar

Name = Hashable | None

# Beside a lead by one of these names, `time` is the issue time.
_LEADS_FROM_TIME = ("lead", "step", "prediction_timedelta")


def name_places(data: xr.Dataset, hints: Hints) -> xr.Dataset:
    """Give ``lat``, ``lon``, ``catchment`` and ``member`` our names and plain labels."""
    for role in ("lat", "lon", "member", "catchment"):
        found = find_axis(data, role, hints.names.get(role))
        if found is None:
            continue
        if found not in data.dims and data[found].ndim == 1 and role in ("member", "catchment"):
            data = data.swap_dims({data[found].dims[0]: found})
        data = data.rename({found: role}) if found != role else data
        if role in ("lat", "lon") and data[role].ndim == 3:  # WRF repeats its grid at every time
            first = data[role].variable[0]
            data = data.assign_coords({role: first}) if (data[role] == first).all() else data
    # MET Norway gives each variable a height of its own, and they would broadcast.
    heights = [d for d, n in data.sizes.items() if n == 1 and re.fullmatch(r"height\d*", str(d))]
    data = data.squeeze(heights, drop=True)
    text = [name for name, array in data.data_vars.items() if array.dtype.kind in "SUO"]
    describing = [
        array.attrs.get(key)
        for array in data.variables.values()
        for key in ("bounds", "grid_mapping")
    ]
    data = data.set_coords([n for n in ("lat", "lon", *text, *describing) if n in data.data_vars])
    for name, coord in data.coords.items():
        if coord.chunks is not None:
            coord = coord.copy(data=in_memory(coord.variable).data)
            data = data.assign_coords({name: coord.variable})
        if coord.dtype.kind == "S":
            decoded = np.char.strip(np.char.decode(coord.values, errors="replace")).astype(object)
            data = data.assign_coords({name: (coord.dims, decoded, coord.attrs)})
    if "catchment" in data.dims and "catchment" not in data.coords:
        ids = [c for c in data.coords.values() if c.attrs.get("cf_role") == "timeseries_id"]
        ids += [data[name] for name in ("station_id", "station_name") if name in data.coords]
        if ids:
            data = data.assign_coords(catchment=ids[0].values.ravel().astype(object))
    if "member" in data.coords and data.member.dtype.kind == "f" and not (data.member % 1).any():
        data = data.assign_coords(member=data.member.variable.astype(int).to_base_variable())
    return data


def name_times(data: xr.Dataset, hints: Hints, source: str, forecast: bool) -> list[xr.Dataset]:
    """Give a record on ``time``, or runs with ``time`` (issue) and ``lead`` coordinates.

    ``source`` is the path that the data came from. Data with no sign of an issue time are a record,
    unless ``forecast`` is true or they have members.
    """
    lead, issue, valid = _find_times(data, hints)
    data = data.set_coords([name for name in (lead, issue, valid) if name in data.data_vars])
    if lead is not None and "lead" in hints.units:
        data = data.assign_coords({lead: data[lead].assign_attrs(units=hints.units["lead"])})
    along_valid = valid in data.dims and (issue is not None or lead is None or data[lead].ndim)
    if lead is not None and (lead in data.dims or not along_valid):
        return [_by_lead(data, issue, lead, valid, hints, source)]
    if valid is None:
        raise InputError(
            f"Found no valid times or leads among {listing(data.coords, 20)}. Name them, as in "
            "`names={'time': ..., 'lead': ...}`, or `names={'valid_time': ...}` for a single run."
        )
    _require_dates(data[valid])
    signs = [name is not None for name in (issue, lead, hints.issue)]
    signs += [forecast, "member" in data.dims, *map(is_caspar, data.data_vars.values())]
    if hints.issue is False or not any(signs):
        return [_as_series(data, valid, hints)]
    data = data if hints.label else _as_moments(data, valid, issue)
    if issue is None:
        return [_by_valid_time(data, _issue_of(data, valid, lead, hints, source), valid, lead)]
    return [
        _by_valid_time(run.drop_vars([issue]), run[issue].values.flat[0], valid, lead)
        for run in _each_run(data, issue, valid)
    ]


def has_issue(data: xr.Dataset, hints: Hints) -> bool:
    """Tell whether the data, or the user, state the issue time."""
    return hints.issue is not None or _find_times(data, hints)[1] is not None


def _find_times(data: xr.Dataset, hints: Hints) -> tuple[Name, Name, Name]:
    """Find the names of the lead, the issue time and the valid time."""
    lead = find_axis(data, "lead", hints.names.get("lead"))
    issue = find_axis(data, "issue", hints.names.get("time"))
    stated = hints.names.get("valid_time")
    apart = (
        lead is not None and "time" in data.coords and not {*data[lead].dims} & {*data.time.dims}
    )
    if issue is None and apart and stated != "time":
        if lead not in _LEADS_FROM_TIME and not (stated or "valid_time" in data.variables):
            raise InputError(
                f"Is `time` the issue time or the valid time? Beside {lead!r} it could be either. "
                "Pass `names={'time': 'time'}` if it is the issue, or "
                "`names={'valid_time': 'time'}`."
            )
        issue = "time"
    valid = find_axis(data.drop_vars([issue], errors="ignore"), "valid_time", stated)
    if (valid is not None and valid not in data.variables) or valid == issue:
        valid = None
    if lead is None and valid is None and "time" in hints.names:
        return None, None, issue  # the only times of a record
    if hints.issue not in (None, False) and issue is not None:
        raise InputError(f"The issue time is already in {issue!r}. Leave `issue` out.")
    return lead, issue, valid


def _by_lead(
    data: xr.Dataset, issue: Name, lead: Hashable, valid: Name, hints: Hints, source: str
) -> xr.Dataset:
    """Relabel data that have a lead of their own."""
    for name in (lead, issue):
        if name is not None and name not in data.dims and data[name].ndim == 1:
            data = data.swap_dims({data[name].dims[0]: name})
    attrs = data[lead].attrs
    data = data.assign_coords({lead: (data[lead].dims, _durations(data[lead]))})
    if (bounds := data.coords.get(attrs.get("bounds"))) is not None:
        spans = _durations(bounds.assign_attrs(units=attrs.get("units", "")))
        data = _with_windows(data.drop_vars(bounds.name), lead, spans)
    if issue is None and valid in data.dims:
        return _shear(data, valid, lead).rename({lead: "lead"} if lead != "lead" else {})
    if issue is None:
        when = _issue_of(data, valid, lead, hints, source)
        data, issue = data.assign_coords(time=when), "time"
    # Our own `valid_time` says which record values verify it. Anyone else's is time + lead.
    ours = "valid_time" if lead == "lead" else None
    unused = {valid, "time"} - {issue, ours}
    unused |= {data[name].attrs.get("bounds") for name in unused if name in data.variables}
    data = data.drop_vars(unused, errors="ignore")
    data = data.rename({old: new for old, new in ((issue, "time"), (lead, "lead")) if old != new})
    _require_dates(data.time)
    return data


def _shear(data: xr.Dataset, valid: Hashable, lead: Hashable) -> xr.Dataset:
    """Rearrange by issue time what is stored by valid time and lead, keeping the whole runs."""
    times, leads = data[valid].values, np.atleast_1d(data[lead].values)
    issues = reduce(np.intersect1d, (times - ahead for ahead in leads))
    if issues.size == 0:
        raise InputError(f"If {valid!r} is the valid time, no run has all its leads. Select fewer.")
    wanted = xr.Variable("issue", issues) + data[lead].variable.to_base_variable()
    found = data.indexes[valid].get_indexer(wanted.values.ravel()).reshape(wanted.shape)
    picked = data.drop_vars([valid]).isel({valid: xr.Variable(wanted.dims, found)})
    return picked.rename(issue="time").assign_coords(time=issues)


def _as_moments(data: xr.Dataset, valid: Hashable, issue: Name) -> xr.Dataset:
    """Move times that say they are labels of steps, as our exports may, to those steps' ends."""
    times = np.unique(data[valid])
    step = np.diff(times).min() if times.size > 1 else DAY
    for name in (valid, issue):
        if name is not None and "label" in data[name].attrs:
            ends = data[name].values + step_end(data[name], step)
            stated = {"label": "end", **_stated_step(data[name])}
            data = data.assign_coords({name: (data[name].dims, ends, stated)})
    return data


def _each_run(data: xr.Dataset, issue: Hashable, valid: Hashable) -> list[xr.Dataset]:
    _require_dates(data[issue])
    dims = data[issue].dims
    if dims and dims == data[valid].dims:
        times = data[issue].values
        runs = [data.isel({dims[0]: times == when}) for when in np.unique(times)]
        return [run.assign_coords({issue: run[issue].values[0]}) for run in runs]
    return [data.isel({dims[0]: i}) for i in range(data[issue].size)] if dims else [data]


def _by_valid_time(
    data: xr.Dataset, issue: np.datetime64, valid: Hashable, lead: Hashable | None
) -> xr.Dataset:
    """Relabel one run that is stored by valid time."""
    times = data[valid]
    bounds = data.coords.get(times.attrs.get("bounds"))
    data = data.drop_vars([valid, lead, "time"], errors="ignore")
    if times.ndim and times.dims[0] in data.dims:
        data = data.rename_dims({times.dims[0]: "lead"})
    elif times.ndim:  # the National Water Model's flows do not lie along their one time
        data = data.expand_dims(lead=times.size)
    data = data.assign_coords(lead=(("lead",)[: times.ndim], times.values - issue))
    if bounds is not None:
        data = _with_windows(data.drop_vars(bounds.name), "lead", bounds.values - issue)
    return data.assign_coords(time=((), issue, _stated_step(times)))


def _stated_step(times: xr.DataArray) -> dict[str, str]:
    """Keep, for `standardize`, the step that the times of an export say they are of."""
    return {"step": times.attrs["step"]} if {"step", "label"} <= set(times.attrs) else {}


def _with_windows(data: xr.Dataset, lead: Hashable, bounds: np.ndarray) -> xr.Dataset:
    """Label each lead by the end of its CF bounds, and keep their start for every variable."""
    dims = data[lead].dims
    since = {f"{name}{SINCE}": (dims, bounds.min(axis=-1)) for name in data.data_vars}
    return data.assign_coords({lead: (dims, bounds.max(axis=-1)), **since})


def _issue_of(
    data: xr.Dataset, valid: Hashable | None, lead: Hashable | None, hints: Hints, source: str
) -> np.datetime64:
    """Find the issue time of a run that has no coordinate for it."""
    times = None if valid is None else np.sort(data[valid].values.ravel())
    if isinstance(hints.issue, str) and hints.issue == "first" and times is not None:
        return times[0]
    if hints.issue is not None:
        return filenames.as_date(hints.issue, "issue")
    if valid is not None and lead is not None:
        return (data[valid].values - _durations(data[lead])).min()
    if times is not None and any(map(is_caspar, data.data_vars.values())):
        epoch = str(data[valid].encoding.get("units")).partition(" since ")[2]
        if epoch and filenames.as_date(epoch, "epoch") == times[0]:
            return times[0]
    named, has_hour = filenames.issue_in(source)
    what = f"{source} has" if source else "The data have"
    remedy = (
        "Give it as `issue='2020-01-31T12'`, as `issue='first'` if the series starts at issue, or "
        "as a pattern in the path, such as 'run_{issue:%Y%m%d%H}.nc'. For observations or a "
        "simulation, pass `issue=False`."
    )
    if named is None:
        raise InputError(f"{what} no issue time, and `time` looks like the valid time. {remedy}")
    if times is not None:
        # The date in a name may be that of a download, or lack the hour of the run.
        slack = times[1] - times[0] if times.size > 1 else 400 * DAY
        if not ((times[0] <= named < times[-1] and has_hour) or named <= times[0] <= named + slack):
            raise InputError(
                f"{what} no issue time. Its name suggests {pd.Timestamp(named)}, but its series "
                f"starts at {pd.Timestamp(times[0])}, {describe(times[0] - named)} later. {remedy}"
            )
    return named


def _as_series(data: xr.Dataset, valid: Hashable, hints: Hints) -> xr.Dataset:
    """Put a record on ``time``, saying which side of its step each label is on."""
    if valid not in data.dims and data[valid].ndim == 1:
        data = data.swap_dims({data[valid].dims[0]: valid})
    if valid != "time":
        data = data.drop_vars("time", errors="ignore").rename({valid: "time"})
    return labelled(data, hints.label)


def labelled(record: xr.Dataset, label: str | None) -> xr.Dataset:
    """Say which side of its step each time of a record is on, or ask if days may be a day out."""
    if label is not None:
        require_choice("label of a record", label, ("start", "end"))
        return record.assign_coords(time=record.time.assign_attrs(label=label))
    if "label" in record.time.attrs or record.time.attrs.get("bounds") in record.variables:
        return _labelled_by_bounds(record)
    if (maker := dates_days_by_end(record)) and record.time.dtype.kind == "M":
        intervals = np.diff(np.unique(record.time))
        if intervals.size and intervals.min() >= DAY:
            raise InputError(
                f"These days seem to come from {maker}, which dates a total or a mean by the end "
                "of its day. If so pass `label='end'`. If each value has its own day's date, pass "
                "`label='start'`."
            )
    return record


def _labelled_by_bounds(data: xr.Dataset) -> xr.Dataset:
    """Give a record our labels for the steps that the CF bounds of its times describe."""
    if (name := data.time.attrs.get("bounds")) not in data.variables or data.time.size < 2:
        return data
    bounds = data[name]
    data, ends = data.drop_vars(bounds.name), bounds.values.max(axis=-1)
    if time_step(data) < DAY:
        return data.assign_coords(time=ends)
    starts = pd.DatetimeIndex(bounds.values.min(axis=-1))
    hour = (starts[0] - starts[0].floor("D")) / pd.Timedelta("1h")
    return data.assign_coords(time=("time", starts.floor("D"), {"day_start": hour} if hour else {}))


def _durations(leads: xr.DataArray) -> np.ndarray:
    """Read leads of any shape, be they timedeltas or numbers with units."""
    if leads.dtype.kind == "m":
        return leads.values.astype("m8[ns]")
    distinct, where = np.unique(leads.values, return_inverse=True)
    frame = xr.Dataset(
        coords={"time": np.datetime64(0, "ns"), "lead": ("lead", distinct, leads.attrs)}
    )
    return as_forecast(frame).lead.values[where].reshape(leads.shape)


def _require_dates(times: xr.DataArray) -> None:
    if times.dtype.kind != "M":
        raise InputError(
            f"{times.name!r} holds {listing(times.values.ravel(), 2)}, not dates in the standard "
            "calendar. See `xr.decode_cf`, `pd.to_datetime` and `convert_calendar`."
        )
