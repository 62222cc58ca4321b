"""From a table's columns to variables over time and catchment."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import units as cf
from xhydropost.core.chunks import require_memory
from xhydropost.core.conventions import DAY
from xhydropost.core.errors import InputError, listing
from xhydropost.io.tables import roles
from xhydropost.io.tables.flags import ruled_out
from xhydropost.io.tables.headers import QUANTITIES, is_volume, unit_of, words
from xhydropost.io.tables.layout import Column, Table
from xhydropost.io.tables.numbers import Numbers
from xhydropost.io.tables.roles import Options
from xhydropost.io.tables.screening import screen
from xhydropost.io.tables.units import unit_of_column, unit_option

PLACE_UNITS = {"area": "km2", "lat": "degrees_north", "lon": "degrees_east"}
_PLACE_TITLES = {"area": r"(\w+ )?area km 2", "lat": "lat(itude)?", "lon": "long?(itude)?"}
_CALENDAR_TITLE = re.compile(
    r"(?i)(day|[dh])? ?[0-3]?\d(:00|h)?|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
)
STRUCTURE = ("time", "catchment", "variable")
# What a variable can be made from, and so makes needless.
PARTS = {"precip": ("rain", "snow"), "temp": ("tmin", "tmax")}


@dataclass(frozen=True)
class Plan:
    """Where a record's parts are. ``gauges`` names the columns of a wide table."""

    time: Mapping[str, Column]
    catchment: Column | None
    variables: Mapping[str, Sequence[Column]]
    gauges: Mapping[Column, str]


def plan(table: Table, options: Options, wide: str | None) -> Plan:
    """Give every column its part, or say what is in doubt."""
    time = roles.time_columns(table, options)
    catchment = roles.catchment_column(table, options)
    named = {
        role: roles.chosen(table, options, role) or []
        for role in options.names
        if role not in STRUCTURE
    }
    taken = {*time.values(), catchment, *(c for columns in named.values() for c in columns)}
    free = [column for column in table.columns if column not in taken]
    settled = {*named, *(part for whole in named for part in PARTS.get(whole, ()))}
    found = _by_heading([c for c in free if c.heading.role not in settled], table, options, wide)
    found = {role: columns for role, columns in found.items() if role not in settled}
    variables = {role: columns for role, columns in (found | named).items() if columns}
    if not variables:
        raise InputError(
            f"None of {listing(c.title for c in free)} is clearly a flow or a weather variable. "
            "Name them with `names`, as in `names={'discharge': 'Value'}`. If each column is "
            "a gauge, give the `units` of their flows, or set `wide` to the variable they hold."
        )
    gauges: dict[Column, str] = {}
    for role, columns in variables.items():
        names = [_gauge(column, role) for column in columns]
        is_code = len(variables) == 1 and catchment is None and re.fullmatch(r"\d{3,}", names[0])
        if len(columns) == 1 and role != wide and not is_code:
            continue
        if role not in named and wide is None and not _are_gauges(columns, names):
            raise roles.ambiguous(role, [column.title for column in columns], catchment is None)
        if catchment is not None or len(set(names)) < len(names):
            raise roles.ambiguous(role, [column.title for column in columns])
        gauges.update(zip(columns, table.labels(names), strict=True))
    for role, (column, *_) in variables.items():
        if gauges and column not in gauges and _gauge(column, role) in gauges.values():
            gauges[column] = _gauge(column, role)
    return Plan(time, catchment, variables, gauges)


def _by_heading(
    columns: Sequence[Column], table: Table, options: Options, wide: str | None
) -> dict[str, list[Column]]:
    found: dict[str, list[Column]] = defaultdict(list)
    unknown = []
    for column in columns:
        role = column.heading.role
        is_counter = column.title.startswith(("column ", "Unnamed")) and _counts_rows(column)
        if role in QUANTITIES and (column.is_numeric() or len(set(column.sample())) < 3):
            found[role].append(column)
        elif role in (None, "catchment") and not is_counter and not _place_fact(column):
            unknown += [column] if column.is_numeric() or not column.sample() else []
    if not unit_option("stage", options):  # few need it, so it must not stop the rest
        found["stage"] = [column for column in found["stage"] if column.heading.unit]
    found = {role: columns for role, columns in found.items() if columns}
    for whole, parts in PARTS.items():
        if whole in found:
            found = {role: found[role] for role in found if role not in parts}
    noted = is_volume(unit_of(table.facts.get("flow_unit", "")))
    flow_unit = unit_option("discharge", options) or noted
    flows = [column for column in unknown if is_volume(column.heading.unit)]
    if wide is not None:
        found[wide] = sorted([*found.get(wide, []), *unknown], key=table.columns.index)
    elif not found and flow_unit:
        found["discharge"] = flows or unknown
    elif "discharge" not in found or all(c.heading.rest for c in found["discharge"]):
        # "Flow Creek" among other creeks is no more the flow than they are.
        if "discharge" in found and flow_unit:
            flows = flows or [column for column in unknown if not column.heading.unit]
        found["discharge"] = [*found.get("discharge", []), *flows]
    return found


def _place_fact(column: Column) -> str | None:
    name = " ".join(words(column.title))
    return next(
        (fact for fact, pattern in _PLACE_TITLES.items() if re.fullmatch(pattern, name)), None
    )


def _counts_rows(column: Column) -> bool:
    return list(column.cells[:3]) in (["0", "1", "2"], ["1", "2", "3"])


def _gauge(column: Column, role: str) -> str:
    heading = column.heading
    return (heading.rest if heading.role == role else heading.name) or column.title


def _are_gauges(columns: Sequence[Column], names: Sequence[str]) -> bool:
    """Tell gauges, which have codes or names of their own, from versions of one series."""
    if len(names) >= 12 and all(_CALENDAR_TITLE.fullmatch(name) for name in names):
        raise InputError(
            f"{listing(names, 3)} look like hours, days or months. Give each time a row of its "
            "own. If they are gauges, set `wide`."
        )
    if all(re.search(r"\d{3}", name) for name in names):
        return True
    return all(
        column.heading.role is None
        and column.heading.rest
        and not column.title.startswith("column ")
        for column in columns
    )


def read_record(
    table: Table, options: Options, wide: str | None, drop_flags: Sequence[str]
) -> xr.Dataset:
    """Give a table's variables on its distinct times, in order."""
    parts = plan(table, options, wide)
    stamps, attrs = _labels(table, parts.time, options)
    rows, times = pd.factorize(stamps, sort=True)
    places, names = np.zeros(len(rows), int), list(dict.fromkeys(parts.gauges.values()))
    if parts.catchment is not None:
        places, names = roles.read_labels(table, parts.catchment)
    used = [column for columns in parts.variables.values() for column in columns]
    numbers = Numbers(table, used, options.decimal, options.missing)
    dropped = ruled_out(table, parts.variables, drop_flags)
    shape = (len(times), max(len(names), 1))
    require_memory(8 * shape[0] * shape[1] * len(parts.variables), "This record", "Split the file.")

    record = xr.Dataset(coords={"time": ("time", times, attrs)})
    for role, columns in parts.variables.items():
        grid, first_unit = np.full(shape, np.nan), None
        for column in columns:
            values, unit = numbers.read(column)
            if role in QUANTITIES or unit_option(role, options):
                unit = unit_of_column(table, column, role, unit, options)
            values = np.where(dropped.get(column, False), np.nan, values)
            values = screen(values, column.title, role, unit) if role in QUANTITIES else values
            first_unit = first_unit or unit
            if unit and first_unit and unit != first_unit:
                own = xr.DataArray(values, name=column.title, attrs={"units": unit})
                values = cf.convert(own, first_unit).values
            if column in parts.gauges:
                scatter(grid[:, names.index(parts.gauges[column])], (rows,), values, table, column)
            else:
                scatter(grid, (rows, places), values, table, column)
                grid[:] = grid[:, :1] if parts.gauges else grid  # one series serves all gauges
        attrs = {"long_name": columns[0].heading.name} if len(columns) == 1 else {}
        record[role] = (
            ("time", "catchment"),
            grid,
            attrs | ({"units": first_unit} if first_unit else {}),
        )

    for column in table.columns:
        if (fact := _place_fact(column)) and not parts.gauges and column not in used:
            by_place = pd.Series(numbers.read(column)[0]).groupby(places)
            if (by_place.nunique() == 1).all():
                attrs = {"units": PLACE_UNITS[fact]}
                record.coords[fact] = ("catchment", by_place.first().to_numpy(), attrs)
                used.append(column)
    accounted = {*used, *parts.time.values(), parts.catchment, *table.having("flag")}
    if unused := [column.title for column in table.columns if column not in accounted]:
        record.attrs["unused_columns"] = listing(unused, 50)
    if not names:
        return record.squeeze("catchment")
    return record.assign_coords(catchment=np.array(names, object))


def with_wholes(record: xr.Dataset) -> xr.Dataset:
    """Make ``precip`` of rain and snowfall, and ``temp`` of the day's extremes."""
    if "precip" not in record and "rain" in record:
        total = record.rain
        if "snow" in record:
            snow, unit = record.snow, total.attrs["units"]
            falls = not cf.is_amount(unit) or "fall" in snow.attrs.get("long_name", "").lower()
            if snow.attrs["units"] != unit or not falls:
                raise InputError(
                    "The snow may be water that adds to the rain, or a depth on the ground. Head "
                    "it 'snowfall', in the rain's unit, or leave it out with "
                    "`names={'snow': None}`."
                )
            total = total.copy(data=(total + snow).data).assign_attrs(long_name="rain + snow")
        record = record.assign(precip=total).drop_vars(["rain", "snow"], errors="ignore")
    if "temp" not in record and "tmin" in record and "tmax" in record:
        unit = record.tmin.attrs["units"]
        mean = (record.tmin + cf.convert(record.tmax, unit)) / 2
        mean.attrs = {"long_name": "mean of minimum and maximum", "units": unit}
        record = record.assign(temp=mean.variable).drop_vars(["tmin", "tmax"])
    return record


def scatter(
    grid: np.ndarray,
    index: tuple[np.ndarray, ...],
    values: np.ndarray,
    table: Table,
    column: Column,
) -> None:
    """Put each row's value in its place. A row may come twice, but not with another value."""
    present = ~np.isnan(values)
    index = tuple(axis[present] for axis in index)
    grid[index] = values[present]
    if (differs := grid[index] != values[present]).any():
        row = differs.argmax()
        same = np.all([axis == axis[row] for axis in index], axis=0)
        lines = table.lines[present][same]
        raise InputError(
            f"Lines {lines[0]} and {lines[-1]} are for the same time, but differ in "
            f"{column.title!r}. Keep one. If they are for different gauges, name the 'catchment' "
            "in `names`; if the clock went back, set `timezone`."
        )


def _labels(
    table: Table, time: Mapping[str, Column], options: Options
) -> tuple[np.ndarray, dict[str, Any]]:
    """Give times in UTC, but keep local days under their dates and say when those start in UTC."""
    stamps = roles.read_times(table, time, options)
    utc, local = stamps.utc, stamps.local
    attrs = {key: fact for key, fact in table.facts.items() if key in ("label", "day_start")}
    if {"start", "begin", "beginning"} & {word for c in time.values() for word in words(c.title)}:
        attrs.setdefault("label", "start")
    if stamps.offset is None or ("day_start" not in attrs and (utc == utc.astype("M8[D]")).all()):
        return utc, attrs
    has_clock = "hour" in time or any(":" in column.cells[0] for column in time.values())
    if ((local - local[0]) % DAY).any() or (has_clock and (local == local[0]).all()):
        return utc, attrs
    ahead = float(stamps.offset.min() / np.timedelta64(1, "h"))
    return local, attrs | {"day_start": attrs.get("day_start", 0) - ahead}
