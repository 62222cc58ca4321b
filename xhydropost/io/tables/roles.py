"""Which columns hold the time, the place and each variable, by heading or as the user says."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from xhydropost.core.errors import InputError, listing, warn
from xhydropost.io.tables import dates
from xhydropost.io.tables.headers import (
    FLOWS,
    QUANTITIES,
    understand,
    unit_of,
    words,
)
from xhydropost.io.tables.layout import Column, Table
from xhydropost.io.tables.numbers import Missing, as_list

Choice = str | int | Sequence[str | int] | None
Units = str | Mapping[str, str] | None

_PARTS = ("year", "month", "day", "hour", "minute")
_LETTERS = {"y": "year", "m": "month", "d": "day", "h": "hour", "mm": "month"}


@dataclass(frozen=True)
class Options:
    """What the user says of a table, as in `open_record`. A lone unit is that of ``variable``."""

    names: Mapping[str, Choice] = field(default_factory=dict)
    units: Units = None
    dayfirst: bool | None = None
    date_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    missing: Missing = ()
    variable: str = "discharge"


def chosen(table: Table, options: Options, role: str) -> list[Column] | None:
    """Give the columns that the user named for a role, or None if they left it open."""
    if role not in options.names:
        return None
    choice = options.names[role]
    return [] if choice is None else [table.find(name) for name in as_list(choice)]


def ambiguous(role: str, names: Sequence[str], wide: bool = False) -> InputError:
    """Word the error for several candidates."""
    gauges = f" If each is a gauge, set `wide` to {role!r}." if wide else ""
    return InputError(
        f"{listing(names)} could each be the {role}. Say which with `names`, as in "
        f"`names={{{role!r}: {names[0]!r}}}`.{gauges}"
    )


def time_columns(table: Table, options: Options) -> dict[str, Column]:
    """Find the date, or its parts, and any time of day, AM or PM, and zone."""
    halves = half_days(table)
    if len(halves) > 1:
        raise InputError(f"{listing(c.title for c in halves)} each hold AM and PM. Keep one.")
    return _date_and_clock(table, options) | ({"half": halves[0]} if halves else {})


def half_days(table: Table) -> list[Column]:
    """Give the columns that hold AM and PM."""
    return [column for column in table.columns if column.holds(dates.is_half_day)]


def _date_and_clock(table: Table, options: Options) -> dict[str, Column]:
    given = [c for c in chosen(table, options, "time") or [] if not c.holds(dates.is_half_day)]
    if given and len(given) > 2:
        return dict(zip(_PARTS, given, strict=False))
    if given:
        return dict(zip(("date", "clock"), given, strict=False))
    named = [c for c in table.having("time") if c.holds(dates.may_be_date)]
    others = (c for c in table.columns if c.heading.role in (None, *_PARTS))
    unnamed = [column for column in others if column.holds(dates.is_date)]
    whole = sorted(named or unnamed, key=lambda column: -len(column.cells[0]))
    # A column may repeat another, or only its date.
    if not all(all(map(str.startswith, whole[0].cells, other.cells)) for other in whole[1:]):
        raise ambiguous("time", [column.title for column in whole])
    parts = _parts(table)
    if whole and (named or "year" not in parts):
        kept = {n: c for n, c in parts.items() if n in ("clock", "hour", "minute", "zone")}
        if whole[0].holds(has_own_clock):
            kept = {name: column for name, column in kept.items() if name == "zone"}
        return {"date": whole[0], **kept}
    if "year" in parts and ("month" in parts or "day_of_year" in parts):
        return parts
    raise InputError(
        f"None of {listing(c.title for c in table.columns)} is clearly the date. Name it, or its "
        "year, month and day, with `names`, as in `names={'time': 'Date'}`."
    )


def has_own_clock(cell: str) -> bool:
    """Tell a date with a time of day from one that has none, or a workbook's 00:00."""
    return re.search(r"\d:\d\d", re.sub(r"[ T]0?0:00(:00)?$", "", cell)) is not None


def _parts(table: Table) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for column in table.columns:
        role = _LETTERS.get(column.title.lower(), column.heading.role)
        if column.title.lower() == "h" and not column.holds(str.isdigit):
            continue
        if column.holds(dates.is_date) or column.holds(dates.is_half_day):
            continue
        if column.holds(dates.is_clock):
            role = "clock"
        elif role == "time" and column.holds(re.compile(r"\d{1,4}$").match):
            role = "hour"
        elif role == "month" and "hour" in parts:
            role = "minute"
        if role in (*_PARTS, "day_of_year", "clock", "zone"):
            parts.setdefault(role, column)
    if "year" not in parts and not table.notes:
        first = [column.cells[0] for column in table.columns]
        for j in range(len(first)):
            if dates.are_year_month_day(first[j : j + 3]):
                return parts | dict(zip(_PARTS[:3], table.columns[j:], strict=False))
    return parts


def read_times(table: Table, parts: Mapping[str, Column], options: Options) -> dates.Stamps:
    """Read the times, spelling them out first if they lie in several columns."""
    cells = {name: column.cells for name, column in parts.items()}
    for name in set(cells) - {"date", "clock", "zone"}:
        cells[name] = np.array([cell.removesuffix(".0") for cell in cells[name]], object)
    if "date" in cells:
        texts = cells["date"]
        if "clock" in cells or "hour" in cells:  # a workbook's dates come with a time of 00:00
            texts = np.array([re.sub(r"[ T]0?0:00(:00)?$", "", text) for text in texts], object)
    elif "month" in cells:
        texts = cells["year"] + "-" + cells["month"] + "-" + cells.get("day", "1")
    else:
        texts = _from_day_of_year(cells["year"], cells["day_of_year"])
    if "clock" in cells:
        texts = np.where(cells["clock"] == "", texts, texts + " " + cells["clock"])
    elif "hour" in cells:
        texts = texts + " " + _clocks(cells["hour"], cells.get("minute"))
    if "half" in cells and ":" in texts[0]:
        if (blank := cells["half"] == "").any():
            raise InputError(f"Line {table.lines[blank.argmax()]} has no AM or PM. Fill it in.")
        texts = texts + " " + cells["half"]
    if "zone" in cells and ("clock" in cells or ":" in texts[0]):
        texts = texts + " " + cells["zone"]
    zone = dates.zone_in(" ".join(c.title for c in parts.values())) or table.facts.get("timezone")
    return dates.parse(
        texts,
        table.lines,
        dayfirst=options.dayfirst,
        date_format=options.date_format,
        timezone=options.timezone,
        stated_zone=zone,
    )


def _from_day_of_year(years: np.ndarray, days: np.ndarray) -> np.ndarray:
    texts = years + "-" + days
    read = pd.to_datetime(texts, format="%Y-%j", errors="coerce")
    fits = read.strftime("%Y") == years
    return np.where(fits, read.strftime("%Y-%m-%d"), years + " day " + days + " ?").astype(object)


def _clocks(hours: np.ndarray, minutes: np.ndarray | None) -> np.ndarray:
    if minutes is not None:
        return np.array([f"{h}:{m:0>2}" for h, m in zip(hours, minutes, strict=True)], object)
    if max(map(len, hours)) > 2:  # as in 930 for half past nine
        return np.array([f"{h:0>4}"[:2] + ":" + f"{h:0>4}"[2:] for h in hours], object)
    return hours + ":00"


def catchment_column(table: Table, options: Options) -> Column | None:
    """Find the column of gauges. Of a code and a name for the same ones, it is the code."""
    if (given := chosen(table, options, "catchment")) is not None:
        return given[0] if given else None
    found = [column for column in table.having("catchment") if _names_places(column)]
    if len(found) > 1:
        groups = [pd.factorize(column.cells)[0] for column in found]
        finest = max(group.max() for group in groups)
        kept = [(c, g) for c, g in zip(found, groups, strict=True) if g.max() == finest]
        if any((group != kept[0][1]).any() for _, group in kept):
            raise ambiguous("catchment", [column.title for column in found])
        found = sorted((c for c, _ in kept), key=lambda c: not c.holds(re.compile(r"\d").search))
    return found[0] if found else None


def _names_places(column: Column) -> bool:
    """A mere "id" may number the rows, a mere "code" may grade them, and "gauge" may be a flow."""
    title, distinct = words(column.title), len(set(column.cells))
    if title == ["code"] or column.heading.unit or not column.sample():
        return False
    if title == ["id"] and distinct == len(column.cells) > 1:
        return False
    return distinct < len(column.cells) / 2 or not column.holds(re.compile(r"\d+[.,]\d+$").match)


def read_labels(table: Table, column: Column) -> tuple[np.ndarray, list[str]]:
    """Give each row's position among a column's distinct labels, and the labels."""
    if (blank := column.cells == "").any() and len(set(column.cells)) > 2:
        raise InputError(f"Line {table.lines[blank.argmax()]} has no {column.title!r}. Fill it in.")
    codes, labels = pd.factorize(np.where(blank, column.sample()[0], column.cells))
    alike = pd.Index([re.sub(r"[\s.,]", "", label.casefold()) for label in labels])
    if alike.has_duplicates:
        warn(
            f"{column.title!r} has {listing(labels[alike.duplicated(keep=False)])}, which are "
            "kept apart. If they are one, spell them alike."
        )
    return codes, table.labels(labels)


def spread_variables(table: Table, options: Options) -> None:
    """Turn a column of variables' names beside a column of values into a column for each."""
    names = chosen(table, options, "variable")
    names = table.having("variable") if names is None else names
    values = [
        column
        for column in table.columns
        if column.heading.role in (None, *FLOWS)
        and re.match(r"(?i)value|valeur|wert|result|flow|discharge", column.title)
    ]
    if len(names) != 1 or len(values) != 1:
        return
    stated = table.having("unit")
    headings = {name: understand(name) for name in dict.fromkeys(names[0].cells)}
    if len(headings) == 1 and values[0].heading.role:
        return
    spread = []
    for name, heading in headings.items():
        rows = names[0].cells == name
        text = _unit_in(stated[0], rows) if stated else values[0].stated_unit
        unit = heading.unit or unit_of(text) or values[0].heading.unit
        own = np.where(rows, values[0].cells, "")
        spread.append(Column(name, understand(name, unit), own, text or values[0].unit_text()))
    at = table.columns.index(values[0])
    table.columns[at : at + 1] = spread
    table.columns = [c for c in table.columns if c not in (*names, *stated)]


def apply_unit_column(table: Table) -> None:
    """Give a column of units to the column of values on its left, or else on its right."""
    for stated in table.having("unit"):
        at = table.columns.index(stated)
        for column in (*table.columns[:at][-1:], *table.columns[at + 1 :][:1]):
            heading = column.heading
            if heading.role in (*QUANTITIES, None) and column.is_numeric():
                column.stated_unit = _unit_in(stated, column.cells != "")
                column.heading = replace(heading, unit=unit_of(column.stated_unit) or heading.unit)
                break


def _unit_in(column: Column, rows: np.ndarray) -> str:
    found = sorted(set(column.cells[rows]) - {""})
    if len({unit_of(text) or text for text in found}) > 1:
        raise InputError(f"{column.title!r} mixes {listing(found)} in one series. Use one unit.")
    return found[0] if found else ""
