"""What agencies' files mean but do not say in their headings."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xhydropost.core.conventions import describe
from xhydropost.core.errors import InputError, listing
from xhydropost.io.tables.dates import zone_in
from xhydropost.io.tables.headers import Heading, is_volume, understand, unit_of
from xhydropost.io.tables.layout import LABEL_COLUMNS, Column, Table

# USGS parameter codes.
_USGS = {"00060": ("discharge", "ft3 s-1"), "00065": ("stage", "ft"), "00045": ("precip", "inch")}
_DECIMAL = r"-?\d+(?:\.\d+)?"


def interpret(table: Table, path: Path) -> None:
    """Fill in the roles, units and facts of a table in a known format."""
    agencies = (_usgs, _camels_flow, _camels_forcing, _canada, _bureau, _hydroportail, _grdc)
    for reader in (_exported, *agencies, _notes, _flow_unit):
        reader(table, path)


def _declare(column: Column, role: str | None, unit: str | None = None, rest: str = "") -> None:
    column.heading = Heading(column.heading.name, role, unit, rest)


def _exported(table: Table, path: Path) -> None:
    """Our own exports say in columns what their times mark."""
    readers: dict[str, Callable[[str], Any]] = {
        "label": {"start": "start", "end": "end"}.__getitem__,
        "day_start": lambda text: float(text.replace(",", ".")),
        "step": lambda text: describe(pd.Timedelta(text)),
    }
    for fact, title in LABEL_COLUMNS.items():
        for column in [c for c in table.columns if c.title == title]:
            table.columns.remove(column)
            texts = sorted(set(column.cells))
            try:
                (table.facts[fact],) = map(readers[fact], texts)
            except (KeyError, ValueError):
                raise InputError(
                    f"{title!r} has {listing(texts)}, but must give one `{fact}` for all rows."
                ) from None


def _usgs(table: Table, path: Path) -> None:
    """RDB files name a series by its number, its parameter and, if daily, its statistic."""
    if table.columns[0].title != "agency_cd":
        return
    for column in table.columns:
        if match := re.fullmatch(r"\d+_(\d{5})(?:_(\d{5}))?", column.title):
            is_mean_or_sum = match[2] in (None, "00003", "00006")
            _declare(column, *_USGS.get(match[1] if is_mean_or_sum else "", (None, None)))
        elif column.title == "tz_cd":
            column.cells = np.where(column.cells == "CST", "-06:00", column.cells)
    _declare(table.columns[0], None)


def _camels_flow(table: Table, path: Path) -> None:
    """CAMELS-US flow has no heading: gauge, year, month, day, ft³/s and a USGS flag."""
    if (
        table.notes
        or len(table.columns) != 6
        or not re.fullmatch(r"\d{8}", table.columns[0].cells[0])
    ):
        return
    if table.columns[5].holds(re.compile(r"[APM](:.+)?$").match):
        roles = ("catchment", "year", "month", "day", "discharge", "flag")
        for column, role in zip(table.columns, roles, strict=True):
            _declare(column, role, "ft3 s-1" if role == "discharge" else None)


def _camels_forcing(table: Table, path: Path) -> None:
    """CAMELS-US forcing starts with latitude, elevation and area in m², and dates days at noon."""
    match = re.match(rf"(?i)({_DECIMAL})\n{_DECIMAL}\n({_DECIMAL})\nYear Mnth Day Hr ", table.notes)
    if match:
        table.facts.update(lat=float(match[1]), area=float(match[2]) / 1e6)
        table.columns.remove(table.find("Hr"))
        if gauge := re.match(r"\d{8}(?=_)", path.name):
            table.facts["catchment"] = gauge[0]


def _canada(table: Table, path: Path) -> None:
    """In Water Survey of Canada exports, PARAM 1 is flow in m³/s and 2 is level in m."""
    titles = [column.title.upper() for column in table.columns]
    if titles[:3] != ["ID", "PARAM", "DATE"] or titles[4:] != ["SYM"]:
        return
    parameter, values = table.columns[1], table.columns[3]
    names = {"1": "discharge (m3/s)", "2": "stage (m)"}
    parameter.cells = np.array([names.get(cell, cell) for cell in parameter.cells], object)
    _declare(values, None)


def _bureau(table: Table, path: Path) -> None:
    """The Bureau of Meteorology's daily totals are those of the 24 hours to 09:00."""
    if "Bureau of Meteorology" not in table.notes:
        return
    if re.search(r"9 ?am local time for the previous 24 hours", table.notes):
        table.facts.update(label="end", day_start=9)
    if gauge := re.search(r"\((\w?\d{5,7}\w?)\)", table.notes):
        table.facts["catchment"] = gauge[1]
    if place := re.search(rf"({_DECIMAL}),degrees E,({_DECIMAL}),degrees S", table.notes):
        table.facts.update(lon=float(place[1]), lat=-abs(float(place[2])))
    for column in table.having("discharge"):
        if column.heading.unit == "ML" and "ML/day" in table.notes:
            _declare(column, "discharge", "ML d-1")


def _hydroportail(table: Table, path: Path) -> None:
    """HydroPortail has the station's code only in the name of the file."""
    if table.columns[0].title == "Date (TU)" and (
        code := re.match(r"[A-Z\d]{8,10}(?=_)", path.name)
    ):
        table.facts["catchment"] = code[0]


def _grdc(table: Table, path: Path) -> None:
    """The Global Runoff Data Centre writes three decimals after a point, between semicolons."""
    if gauge := re.search(r"GRDC-No\.:\s*(\d+)", table.notes):
        table.facts.update(catchment=gauge[1], decimal=".")


def _notes(table: Table, path: Path) -> None:
    """Take the area, the time zone and the code for gaps from the lines above the table."""
    area = re.search(
        r"(?im)^\W*(?:catchment |drainage |basin )?area\W+(?:(\d+(?:\.\d+)?)[ ,;\t]*km\^?2"
        r"|km\^?2\W+(\d+(?:\.\d+)?)[ ,;\t]*$)",
        table.notes,
    )
    # Between semicolons, 1.234 may be over a thousand.
    if area and not (
        table.separator == ";" and re.fullmatch(r"\d{1,3}\.\d{3}", area[1] or area[2])
    ):
        table.facts.setdefault("area", float(area[1] or area[2]))
    if zone := re.search(r"(?im)^\W*time ?zone\b(.*)", table.notes):
        table.facts["timezone"] = zone_in(zone[1])
    code = rf"(?i)\b(?:missing|no[ _]?data)[a-z _:=,;\t]*({_DECIMAL})"
    # "Missing values: 12" counts them.
    table.facts["missing"] = [n for n in re.findall(code, table.notes) if re.match("-|999", n)]


def _flow_unit(table: Table, path: Path) -> None:
    """Take the unit of flows that state none from the lines above the table."""
    titles = {column.title for column in table.columns}
    lines = [
        line for line in table.notes.splitlines() if not titles & set(re.split("[,;\t|]", line))
    ]
    stated: set[str] = set()
    for line in lines:
        if match := re.fullmatch(
            r"(?i)\W*(?:\w+,)?(?:unit of measure\w*|units?)\W+(.+?)[ ,;\t]*", line
        ):
            stated.add(unit_of(match[1]) or match[1])
        elif (heading := understand(line.strip("#,;\t "))).role == "discharge":
            stated |= {str(heading.unit)} if is_volume(heading.unit) else set()
    if stated:
        table.facts["flow_unit"] = " or ".join(sorted(stated))
