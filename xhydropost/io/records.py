"""Opening a gauge record from the files that people have."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core.chunks import require_memory
from xhydropost.core.conventions import DAY, as_record, time_step
from xhydropost.core.errors import InputError, require_choice, warn
from xhydropost.io import stations
from xhydropost.io.joining import joined, with_places
from xhydropost.io.tables import agencies, roles, series
from xhydropost.io.tables.headers import QUANTITIES
from xhydropost.io.tables.layout import Table, read_table
from xhydropost.io.tables.numbers import Missing, as_list
from xhydropost.io.tables.roles import Choice, Options, Units

FilePath = str | os.PathLike[str]
PerCatchment = float | Mapping[str, float] | None


def open_record(
    path: FilePath | Sequence[FilePath],
    *,
    names: Mapping[str, Choice] | None = None,
    units: Units = None,
    wide: str | None = None,
    catchment: str | None = None,
    area: PerCatchment = None,
    lat: PerCatchment = None,
    lon: PerCatchment = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    label: str | None = None,
    day_start: float | None = None,
    decimal: str | None = None,
    missing: Missing = (),
    drop_flags: str | Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    chunks: Any = None,
) -> xr.Dataset:
    """Open observed or simulated series from CSV, TSV, xlsx, NetCDF or Zarr.

    The layout, separator, encoding, dates, decimal mark, units and missing values are found from
    the file. Where it can be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path
        A file, or several to be joined, such as one of weather and one of flow.
    names
        The column, by title or position from 0, or the NetCDF variable, that holds each of
        ``time``, ``catchment``, ``discharge``, ``simulation``, ``precip``, ``temp`` and ``pet``.
        ``time`` may be a list: date and time of day, or year, month, day, hour and minute. A list
        for a variable has one column per gauge, and None leaves it out. Any other key keeps a
        further column under that name. Of several files, a name applies to those that have it.
    units
        The unit of flows that state none, such as ``"m3/s"``. Or a mapping from variables to
        units, which also overrules the file. It says what the numbers are, and converts nothing.
    wide
        The variable of a table that has one column per gauge.
    catchment
        The name of the file's only catchment.
    area, lat, lon
        In km², and in degrees north and east: a number, or a mapping from catchments.
    dayfirst
        Whether 01/02/2024 is in February.
    date_format
        A ``strptime`` format, such as ``"%y/%m/%d"``.
    timezone
        The zone of times that state none, such as ``"Europe/Paris"`` or ``"+10:00"``. Times with
        a zone become UTC, but days keep their local dates, or get them back if written in UTC.
    label, day_start
        Whether a time is the ``"start"`` or the ``"end"`` of its step, and the hour at which days
        begin by the file's clock. By default days start at midnight, and shorter steps are
        labelled by their end.
    decimal
        ``"."`` or ``","``.
    missing
        Further numbers or words that mark a gap.
    drop_flags
        Quality flags whose values become gaps, such as ``["E", "B"]``.
    encoding, sheet
        Of a text file, and of a workbook.
    chunks
        Dask chunks. Without them Zarr is lazy, and everything else is in memory.

    Returns
    -------
    xarray.Dataset
        Those of ``discharge`` (observed), ``simulation``, ``precip``, ``temp``, ``pet`` and
        ``stage`` that the file has, in its units, over ``time`` and, if it names any,
        ``catchment``. Absent steps are NaN. Irregular times, as of gaugings, stay as they are.
    """
    options = Options(names or {}, units, dayfirst, date_format, timezone, decimal, missing)
    for name in units if isinstance(units, Mapping) else ():
        require_choice("variable in `units`", name, dict.fromkeys([*QUANTITIES, *options.names]))
    if wide is not None:
        require_choice("variable for `wide`", wide, QUANTITIES)
    if label is not None:
        require_choice("time label", label, ("start", "end"))
    if day_start is not None and not (isinstance(day_start, Real) and -24 < day_start < 24):
        raise InputError(f"`day_start` is an hour, such as 9 or 7.5, not {day_start!r}.")
    timing = _given(label=label, day_start=day_start)
    flags = [str(flag) for flag in as_list(drop_flags)]

    contents: list[tuple[Path, Table | xr.Dataset]] = []
    for one in as_list(path):
        with reading(one) as file:
            if stations.is_array_file(file):
                contents.append((file, stations.open_arrays(file, chunks)))
            else:
                contents.append((file, open_table(file, options, encoding, sheet)))
    needless = _given(timezone=timezone, wide=wide, drop_flags=flags or None)
    if needless and not any(isinstance(content, Table) for _, content in contents):
        raise InputError(f"`{next(iter(needless))}` is for tables, not for NetCDF or Zarr.")

    records = []
    for file, content in contents:
        own = _for_one_file(options, content, [other for _, other in contents])
        with reading(file):
            if isinstance(content, Table):
                content.facts |= timing
                record = with_places(series.read_record(content, own, wide, flags), content.facts)
            else:
                record = stations.read_stations(content, own, label)
                record = record.assign_coords(time=record.time.assign_attrs(timing))
            records.append(_with_times(series.with_wholes(record), day_start is not None))
    record = with_places(joined(records), _given(catchment=catchment, area=area, lat=lat, lon=lon))
    return record if chunks is None else record.chunk(chunks)


def inspect_table(
    path: FilePath, *, encoding: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """List a table's columns with what their headings suggest, to help in choosing options.

    Parameters
    ----------
    path, encoding, sheet
        As in `open_record`.

    Returns
    -------
    pandas.DataFrame
        A row for each column, by position: its ``title``, ``role`` and ``units``, which are empty
        where unknown, and its ``first`` cells as they are written.
    """
    with reading(path) as file:
        if stations.is_array_file(file):
            raise InputError("It is not a table. Look at it with `xarray.open_dataset`.")
        table = open_table(file, Options(), encoding, sheet)
    rows = [
        (c.title, c.heading.role or "", c.heading.unit or "", list(c.cells[c.cells != ""][:5]))
        for c in table.columns
    ]
    return pd.DataFrame(rows, columns=["title", "role", "units", "first"])


@contextmanager
def reading(path: FilePath) -> Iterator[Path]:
    """Check that a file is there, and put its name before any complaint about it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.exists():
        raise InputError(f"There is no file {str(path)!r}.")
    try:
        yield file
    except (InputError, PermissionError) as error:
        raise InputError(f"{file.name}: {error}") from None


def open_table(path: Path, options: Options, encoding: str | None, sheet: str | None) -> Table:
    """Read a table and bring it to one column per series, with all that it says of each."""
    table = read_table(path, encoding, sheet)
    agencies.interpret(table, path)
    roles.spread_variables(table, options)
    roles.apply_unit_column(table)
    return table


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _for_one_file(
    options: Options, content: Table | xr.Dataset, contents: Sequence[Table | xr.Dataset]
) -> Options:
    """Leave out the names that only other files have."""

    def has(file: Table | xr.Dataset, choice: Choice) -> bool:
        look = file.called if isinstance(file, Table) else file.variables.__contains__
        return choice is None or all(map(look, as_list(choice)))

    names = {}
    for role, choice in options.names.items():
        if has(content, choice) or not any(has(other, choice) for other in contents):
            names[role] = choice
        elif role not in series.STRUCTURE:
            names[role] = None
    return dataclasses.replace(options, names=names)


def _with_times(record: xr.Dataset, has_day_start: bool) -> xr.Dataset:
    """Fill in absent steps where there is a regular step."""
    attrs, times = record.time.attrs, record.time.values
    if times.dtype.kind == "M" and has_day_start and not ((times - times[0]) % DAY).any():
        times = times.astype("M8[D]").astype("M8[ns]")  # or the hour would count twice
        record = record.assign_coords(time=("time", times, attrs))
    if times.dtype.kind == "M":
        distinct = np.unique(times)
        if distinct.size == 1:
            return record
        step = time_step(xr.Dataset(coords={"time": distinct}))
        if step == DAY and "label" not in attrs:
            _doubt_days(pd.DatetimeIndex(distinct))
        if ((distinct - distinct[0]) % step).any():
            return record.sortby("time")
        require_memory(
            int((distinct[-1] - distinct[0]) // step) * (8 + record.nbytes // times.size),
            f"A record from {pd.Timestamp(distinct[0])} to {pd.Timestamp(distinct[-1])}",
            "Check the first and last dates.",
        )
    return as_record(record)


def _doubt_days(days: pd.DatetimeIndex) -> None:
    clocks = (days - days.floor("D")).unique()
    if len(clocks) <= 2 and clocks.max():  # summer time makes two; gaugings have many
        warn(
            f"The days are stamped {days[0].floor('D') + clocks.max():%H:%M}, and each is taken to "
            "start then. Confirm that with `label='start'`. If they end then, set `label='end'`; "
            "if they are calendar days, `day_start=0`; if they are local days in UTC, `timezone`."
        )
