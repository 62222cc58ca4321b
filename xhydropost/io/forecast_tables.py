"""Forecasts from tables: a row for each issue and lead, with members in rows or in columns."""

import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core.chunks import require_memory
from xhydropost.core.conventions import DAY, FLUXES, VARIABLES, ZERO, as_forecast, windows
from xhydropost.core.errors import InputError, listing, require_choice, warn
from xhydropost.core.thresholds import as_probabilities
from xhydropost.io.records import FilePath, open_table, reading
from xhydropost.io.tables import issues, roles
from xhydropost.io.tables.headers import understand, words
from xhydropost.io.tables.layout import LABEL_COLUMNS, Column, Table
from xhydropost.io.tables.numbers import Missing, Numbers
from xhydropost.io.tables.roles import Choice, Options, Units
from xhydropost.io.tables.screening import screen
from xhydropost.io.tables.series import PARTS, scatter, with_wholes
from xhydropost.io.tables.units import unit_of_column
from xhydropost.weather.hints import ACCUMULATIONS
from xhydropost.weather.standardize import standardize

_LABELLED = re.compile(
    r"(?i)(?:(.*?)[ _.-]+)?(member|ensemble|ens|mem|m|e|trace|quantile|threshold)"
    r"[ _.-]*(-?[\d.]+(?:e-?\d+)?)"
)
# As `export` heads them: flows, or else names or numbers, whose flows have columns of their own.
_THRESHOLD = re.compile(r"(probability threshold|threshold_value) (.+)")
_STATISTICS = {
    "mean", "median", "min", "max", "std", "spread", "obs", "observed", "qobs", "measured",
}  # fmt: skip
_PERCENTILES = {"1", "2", "5", "05", "95", "98", "99", "25", "75", *map(str, range(10, 100, 10))}


@dataclass(frozen=True)
class _Series:
    """A column of values, and its place along ``member``, ``quantile`` or ``threshold``."""

    column: Column
    dim: str | None = None
    label: str = ""


def read_forecast_table(
    path: FilePath,
    *,
    names: Mapping[str, Choice] | None = None,
    units: Units = None,
    variable: str | None = None,
    issue: Any = None,
    accumulation: str | None = None,
    label: str | None = None,
    catchment: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    missing: Missing = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.Dataset:
    """Read forecasts from CSV, TSV or xlsx.

    Parameters
    ----------
    path
        A table with two of issue time, valid time and lead in each row, or with ``issue`` one.
    names
        The column that holds ``time`` (of issue), ``valid_time``, ``lead``, ``catchment``,
        ``member`` or a variable. A list for a variable has one column per member.
    units
        The unit of ``variable`` if it states none, or a mapping from variables, and ``lead``, to
        units, which also overrules the file.
    variable
        What the columns hold whose headings name only a member. The default is the one variable
        in ``units``, or else ``discharge``.
    issue
        The issue time of a table that has only valid times or leads.
    accumulation
        As in `standardize`. The default is the amount since the previous lead.
    label
        ``"end"`` if issue time plus lead is when a step ends, as in a weather model. By default a
        daily value is that of the date which they add up to.
    catchment, dayfirst, date_format, timezone, decimal, missing, encoding, sheet
        As in `open_record`.

    Returns
    -------
    xarray.Dataset
        A forecast, with weather in mm and °C, and flow in the unit of the file.
    """
    stated = [name for name in VARIABLES if isinstance(units, Mapping) and name in units]
    variable = variable or (stated[0] if len(stated) == 1 else "discharge")
    require_choice("variable", variable, VARIABLES)
    options = Options(
        names or {}, units, dayfirst, date_format, timezone, decimal, missing, variable
    )
    with reading(path) as file:
        table = open_table(file, options, encoding, sheet)
        axes = issues.find_axes(table, options, issue is not None)
        time, lead, valid = issues.read_timing(table, axes, options, issue, file.as_posix())
        index, coords = {}, {}
        for dim, values in (("time", time), ("lead", lead)):
            index[dim], coords[dim] = pd.factorize(values, sort=True)
        for dim in ("catchment", "member"):
            if dim in axes:
                index[dim], labels = roles.read_labels(table, axes[dim])
                coords[dim] = _typed(labels, dim)
        series = _series(table, axes, options)
        forecast = with_wholes(_filled(table, series, index, coords, options))
        valid_time = forecast.time.values[:, None] + forecast.lead.values
        valid_time += issues.shift_by_issue(time, lead, valid, forecast.time.values)[:, None]
        labels_of = {key: table.facts[key] for key in LABEL_COLUMNS if key in table.facts}
        forecast = forecast.assign_coords(valid_time=(("time", "lead"), valid_time, labels_of))
        forecast = forecast.isel(lead=forecast.lead.values >= ZERO)
        if catchment is not None:
            if forecast.sizes.get("catchment", 1) > 1:
                raise InputError("`catchment` names a lone site, but the table has several.")
            forecast = forecast.squeeze("catchment", drop=True) if "catchment" in axes else forecast
            forecast = forecast.expand_dims(catchment=np.array([catchment], object))
        if accumulation is None:
            _require_amounts_per_step(series)
        if label is None and "lead" in axes and "valid_time" not in axes:
            _doubt_days_in_hours(axes["lead"], forecast)
        forecast = _standard(as_forecast(forecast), accumulation, label)
        return forecast.transpose("time", "lead", "catchment", ..., missing_dims="ignore")


def _require_amounts_per_step(series: Mapping[str, list[_Series]]) -> None:
    for one in series.get("precip", []):
        if {"tp", "apcp"} & set(words(one.column.title)):
            raise InputError(
                f"Is {one.column.title!r} accumulated? Pass `accumulation=` {ACCUMULATIONS}."
            )


def _doubt_days_in_hours(column: Column, forecast: xr.Dataset) -> None:
    if not (forecast.lead.values % DAY).any() and issues.in_hours(column):
        warn(
            "A lead of 24 hours is taken as the day after the issue date. If it is the first 24 "
            "hours of the run, as in a weather model, pass `label='end'`. Otherwise, confirm it "
            "with a column of valid dates."
        )


def _standard(forecast: xr.Dataset, accumulation: str | None, label: str | None) -> xr.Dataset:
    if label is None and not {*FLUXES, "temp"} & set(forecast.data_vars):
        return forecast
    for name in set(FLUXES) & set(forecast.data_vars):
        forecast[name].attrs["accumulation"] = "step"
    # A window marks the dates as ours, so that they stay.
    marked = forecast.assign_coords(window=windows(forecast)) if accumulation else forecast
    return standardize(marked, accumulation=accumulation, label=label)


def _series(table: Table, axes: Mapping[str, Column], options: Options) -> dict[str, list[_Series]]:
    """Sort the columns of values by variable."""
    variable = options.variable
    found: dict[str, list[_Series]] = defaultdict(list)
    for name in VARIABLES:
        for column in roles.chosen(table, options, name) or []:
            found[name].append(_Series(column, "member", column.heading.name))
    if found:
        return {n: _numbered(s) if len(s) > 1 else [_Series(s[0].column)] for n, s in found.items()}
    timing = [axes[axis] for axis in ("time", "valid_time", "date") if axis in axes]
    taken = {*axes.values(), *(c for t in timing for c in issues.with_clock(table, t).values())}
    values = [column for column in table.columns if column not in taken]
    if len(values) > 1 and len({column.title for column in values}) == 1:  # as HEFS writes them
        members = [_Series(column, "member") for column in values]
        return {_variable(values[0].heading.name) or variable: _numbered(members)}
    for column in values:
        heading = column.heading
        if heading.role == "flag" or _STATISTICS & set(words(heading.name)):
            continue
        if not column.is_numeric() and column.sample():
            continue
        held = _variable(heading.name)
        if match := _THRESHOLD.fullmatch(heading.name):
            found[match[1].split()[0]].append(_Series(column, "threshold", match[2]))
        elif match := _LABELLED.fullmatch(heading.name):
            dim = match[2].lower() if match[2].lower() in ("quantile", "threshold") else "member"
            own = "probability" if dim == "threshold" else _variable(match[1] or "")
            found[own or variable].append(_Series(column, dim, match[3]))
        elif held and not heading.rest.isdigit():
            found[held].append(_Series(column))
        elif re.fullmatch(r"(?i)\D{0,12}\d+|control|ctrl|cf|value|forecast", heading.name):
            if re.match(r"(?i)lead|day|step|[qp]\d|column", heading.name):
                raise InputError(
                    f"{column.title!r} may be a member, a quantile or a lead. List members in "
                    "`names`, head quantiles as 'quantile 0.05', and give each lead a row."
                )
            found[held or variable].append(_Series(column, "member", heading.rest or heading.name))
    parts = [part for whole in found for part in PARTS.get(whole, ())]
    if "rain" not in found:
        parts.append("snow")
    found = {name: group for name, group in found.items() if name not in parts}
    for name, group in found.items():
        members = [series for series in group if series.dim == "member"]
        numbers = {s.label for s in members if not _LABELLED.fullmatch(s.column.heading.name)}
        if len(numbers) > 1 and numbers != {"1", "2"} and numbers <= _PERCENTILES:
            raise InputError(
                f"{listing(sorted(numbers))} may be members or percentiles. List members in "
                "`names`, and head quantiles as 'quantile 0.05'."
            )
        labels = {(series.dim, series.label) for series in group}
        if len(group) > 1 and (
            "member" in axes or len(labels) < len(group) or len({d for d, _ in labels}) > 1
        ):
            raise roles.ambiguous(name, [series.column.title for series in group])
        if len(group) == 1 and group[0].dim == "member" and not group[0].label.isdigit():
            found[name] = [_Series(group[0].column)]
    if not found:
        raise InputError(
            f"None of {listing(c.title for c in table.columns)} clearly holds forecasts. Point to "
            f"the members with `names`, as in `names={{{variable!r}: ['a', 'b']}}`."
        )
    return found


def _variable(name: str) -> str | None:
    role = understand(re.sub(r"(?i)forecast(ed)?|fcst", "", name)).role
    role = "discharge" if role == "simulation" else role
    return role if role in (*VARIABLES, *PARTS["precip"], *PARTS["temp"]) else None


def _numbered(members: list[_Series]) -> list[_Series]:
    """Number the members, unless their headings tell them apart."""
    if len({member.label for member in members}) == len(members):
        return members
    return [_Series(member.column, "member", str(i)) for i, member in enumerate(members)]


def _typed(labels: list[str], dim: str) -> np.ndarray:
    if dim == "quantile":
        as_probabilities("The quantiles in the headings", labels)
    if dim in ("quantile", "threshold"):
        with suppress(ValueError):
            return np.array(labels, float)
    if dim == "member" and (odd := [x for x in labels if x.lower() in _STATISTICS]):
        raise InputError(f"{listing(odd)} cannot be a member. Take those rows out.")
    if dim == "member" and all(label.isdigit() for label in labels):
        return np.array(labels, int)
    return np.array(labels, object)


def _filled(
    table: Table,
    variables: Mapping[str, list[_Series]],
    index: Mapping[str, np.ndarray],
    coords: Mapping[str, np.ndarray],
    options: Options,
) -> xr.Dataset:
    columns = [series.column for group in variables.values() for series in group]
    shape = tuple(len(labels) for labels in coords.values())
    require_memory(8 * len(columns) * int(np.prod(shape)), "This forecast", "Check its times.")
    numbers = Numbers(table, columns, options.decimal, options.missing)
    arrays = {}
    for name, group in variables.items():
        grid, stated = np.full((*shape, len(group)), np.nan), set()
        for i, series in enumerate(group):
            values, unit = numbers.read(series.column)
            scatter(grid[..., i], tuple(index.values()), values, table, series.column)
            stated |= {unit} if unit else set()
        if len(stated) > 1:
            raise InputError(f"The {name} is in {' and '.join(sorted(stated))}. Use one unit.")
        found = stated.pop() if stated else None
        # A heading that states a unit that cannot be read is the one to complain of.
        column = max((s.column for s in group), key=lambda c: bool(c.unit_text()))
        title = column.title
        if group[0].dim == "threshold":
            attrs = {"units": found} if found else {}
        else:
            attrs = {"units": unit_of_column(table, column, name, found, options)}
        if name in ("discharge", "temp"):
            grid = screen(grid.ravel(), title, name, attrs["units"]).reshape(grid.shape)
        if name == "snow":  # its heading says whether it fell or lies
            attrs["long_name"] = title
        if (dim := group[0].dim) is None:
            arrays[name] = xr.DataArray(grid[..., 0], coords, list(coords), attrs=attrs)
            continue
        labels = xr.Variable(dim, _typed([series.label for series in group], dim))
        if name == "probability":  # the unit in the heading is the threshold's
            labels.attrs, attrs = attrs, {"units": "1"}
        arrays[name] = xr.DataArray(grid, {**coords, dim: labels}, [*coords, dim], attrs=attrs)
    forecast = xr.Dataset(arrays)
    if "threshold_value" in forecast:
        forecast = _with_threshold_values(forecast)
    return forecast.sortby("quantile") if "quantile" in forecast.dims else forecast


def _with_threshold_values(forecast: xr.Dataset) -> xr.Dataset:
    """Make a coordinate of the flows that each catchment's thresholds stand for."""
    flows = forecast.threshold_value
    lowest, highest = flows.min(["time", "lead"]), flows.max(["time", "lead"])
    if not lowest.equals(highest):
        raise InputError("A catchment's `threshold_value` changes between rows. Split the table.")
    return forecast.assign_coords(threshold_value=lowest.assign_attrs(flows.attrs).variable)
