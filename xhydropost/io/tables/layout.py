"""Finding the table among a file's titles, comments, unit rows and footnotes."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any

import numpy as np

from xhydropost.core.errors import InputError, choose, listing, warn
from xhydropost.io.tables import cells, dates
from xhydropost.io.tables.cells import Row
from xhydropost.io.tables.headers import Heading, hints_at_unit, understand, unit_of

_SAMPLE = 3000
_COMMENTS = ("#", "//", "%", "!", "```")
_SUMMARY = re.compile(r"(?i)(sub|grand )?(total|sum|summe|mean|average|min|max|moyenne)s?\b")
_NUMBER = re.compile(r"[-+(]?[\d.,]*\d")
_ALL_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")
_FIELD_WIDTH = re.compile(r"\d+[sdn]")
_SPREADSHEET_ESCAPE = re.compile(r"""^'(?=[=+\-@])|^="(.*)"$""")

# The columns in which `export` says what its times mark, by the attribute that each holds.
LABEL_COLUMNS = {"label": "time_label", "day_start": "day_start (h)", "step": "time_step"}


@dataclass(eq=False)
class Column:
    """One column: its heading as written and as understood, and its cells as text.

    ``stated_unit`` is what a row or column of units has for it, whether it can be read or not.
    """

    title: str
    heading: Heading
    cells: np.ndarray
    stated_unit: str = ""

    def sample(self) -> list[str]:
        """Give up to 200 filled cells from all along the column."""
        filled = self.cells[self.cells != ""]
        return list(filled[:: max(len(filled) // 100, 1)])

    def holds(self, test: Callable[[str], Any]) -> bool:
        """Tell whether most filled cells pass a test."""
        sample = self.sample()
        return sum(bool(test(cell)) for cell in sample) > len(sample) / 2

    def unit_text(self) -> str:
        """Give the text that states its unit, or seems to, even if that is no known one."""
        return self.stated_unit or (self.title if hints_at_unit(self.title) else "")

    def is_numeric(self) -> bool:
        """Tell whether it has numbers, however many gaps there are among them."""
        sample = [cell for cell in self.sample() if not dates.is_date(cell)]
        return any(_ALL_NUMBER.fullmatch(cell.split()[0]) for cell in sample)


@dataclass
class Table:
    """Columns of equal length, with the line that each row came from and the text above them."""

    columns: list[Column]
    lines: np.ndarray
    notes: str
    separator: str | None = None
    guessed_encoding: str | None = None
    # What its notes or an agency's format say besides: catchment, area, lat, lon, label,
    # day_start, step, timezone, decimal, missing, flow_unit (which may be no known one).
    facts: dict[str, Any] = field(default_factory=dict)

    def called(self, name: str | int) -> list[Column]:
        """Give the columns with a title, with or without the unit, or at a position from 0."""
        if isinstance(name, int) and -len(self.columns) <= name < len(self.columns):
            return [self.columns[name]]
        wanted = cells.tidy(str(name)).strip()
        return [c for c in self.columns if c.title == wanted] or [
            c for c in self.columns if wanted.lower() in (c.title.lower(), c.heading.name.lower())
        ]

    def find(self, name: str | int) -> Column:
        """Fetch the one column that is so called."""
        found = self.called(name)
        if len(found) != 1:
            raise InputError(
                f"{'Several columns are' if found else 'No column is'} called {name!r}; there are "
                f"{listing((c.title for c in self.columns), 20)}. Give a title or a position."
            )
        return found[0]

    def having(self, role: str | None) -> list[Column]:
        """Give the columns whose heading suggests a role."""
        return [column for column in self.columns if column.heading.role == role]

    def labels(self, texts: Iterable[str]) -> list[str]:
        """Give cells or titles as labels, without what keeps a spreadsheet from running them."""
        labels = [_SPREADSHEET_ESCAPE.sub(r"\1", text) for text in texts]
        if self.guessed_encoding and (odd := [text for text in labels if not text.isascii()]):
            warn(
                f"The file is not in UTF-8. Read as {self.guessed_encoding}, it has the names "
                f"{listing(odd, 3)}. If they are garbled, set `encoding`."
            )
        return labels


def read_table(path: Path, encoding: str | None = None, sheet: str | None = None) -> Table:
    """Read a delimited text file or a workbook, whatever its name ends in."""
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(path, sheet)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b", b"\x89PNG", b"PAR1", b"GRIB")):
        raise InputError("This kind of file cannot be read. Save it as CSV or .xlsx.")
    text, guessed = cells.decode(data, encoding)
    if not text.strip():
        raise InputError("The file is empty.")
    separator = max(cells.SEPARATORS, key=lambda separator: _dated_rows(text, separator))
    table = _from_rows(list(cells.text_rows(text, separator)), separator)
    table.guessed_encoding = guessed
    return table


def _from_workbook(path: Path, sheet: str | None) -> Table:
    sheets = cells.sheets(path)
    if sheet is not None:
        return _from_rows(choose("sheet", sheet, sheets), None)
    counts = {name: _count_dated(rows[:_SAMPLE]) for name, rows in sheets.items()}
    # A sheet of notes may well hold a date or two.
    dated = [name for name, n in counts.items() if n >= min(max(*counts.values(), 1), 5)]
    if len(dated) > 1:
        raise InputError(f"The sheets {listing(dated)} all hold dated rows. Pick one with `sheet`.")
    return _from_rows(sheets[dated[0]] if dated else [], None)


def _dated_rows(text: str, separator: str) -> float:
    try:
        count = _count_dated(list(islice(cells.text_rows(text[: 10**7], separator), _SAMPLE)))
    except InputError:
        return 0.5  # if nothing else works, the error is worth showing
    return count * (0.8 if separator == cells.SPACES else 1)


def _count_dated(rows: list[Row]) -> int:
    rows = [row for row in rows if len(row[1]) > 1]
    found = _locate(rows)
    return 0 if found is None else sum(_is_data(row, found[1]) for _, row in rows[found[0] :])


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(_COMMENTS) and not row[0].startswith(("#N/A", "#DIV", "#VALUE"))


def _is_data(row: list[str], anchor: int) -> bool:
    return len(row) > anchor and dates.may_be_date(row[anchor]) and not _is_comment(row)


def _locate(rows: list[Row]) -> tuple[int, int] | None:
    """Find the first row of data, and a column that has a date or a year in every such row."""
    for i, (_, row) in enumerate(rows[:500]):
        if any(map(dates.is_date, row)) or sum(map(bool, row)) < 2:
            continue
        for j, cell in enumerate(row):
            if cell[:1].isdigit() or len(cell) > 60 or not _names_time(cell):
                continue
            below = [k for k in range(i + 1, min(i + 6, len(rows))) if _is_data(rows[k][1], j)]
            if below:
                return below[0], j
    found = [
        (i, j)
        for i, (_, row) in enumerate(rows)
        if row and not _is_comment(row)
        for j in range(len(row))
        if dates.is_date(row[j]) or dates.are_year_month_day(row[j : j + 3])
    ]
    if not found:
        return None
    anchor = Counter(j for _, j in found).most_common(1)[0][0]
    dated = [i for i, j in found if j == anchor]
    # Above the table there may be lines such as "Exported, 2024-01-31", which have no number.
    with_numbers = (i for i in dated if any(map(_ALL_NUMBER.fullmatch, rows[i][1])))
    first = next(with_numbers, dated[0])
    while first - 1 in dated:
        first -= 1
    return first, anchor


def _names_time(cell: str) -> bool:
    return understand(cell).role in ("time", "year")


def _from_rows(rows: list[Row], separator: str | None) -> Table:
    rows = [row for row in rows if any(row[1])]
    found = _locate(rows[:_SAMPLE])
    if found is None:
        raise InputError(
            "No rows with a date were found. Expected a table with a date, such as 2024-01-31, "
            "and one or more values in each row."
        )
    first, anchor = found
    while first and _is_misdated(rows[first - 1][1], anchor):
        first -= 1
    above = [row for _, row in rows[:first]]
    body = _body(rows[first:], anchor, above)
    width = Counter(len(row) for _, row in body[:_SAMPLE]).most_common(1)[0][0]
    if separator == cells.SPACES:
        above = [[cell for cell in row if cell not in _COMMENTS] for row in above]
    titles, units = _titles(above, anchor, width, body[0][1])
    titles = titles or [""] * max(len(row) for _, row in body[:_SAMPLE])
    grid = _grid(body, len(titles), anchor, separator)
    columns = [
        Column(title or f"column {j}", understand(title, unit_of(unit)), grid[:, j], unit)
        for j, (title, unit) in enumerate(zip(titles, chain(units, repeat("")), strict=False))
        if title or (grid[:, j] != "").any()
    ]
    notes = "\n".join((separator or ",").join(row) for row in above)
    return Table(columns, np.array([line for line, _ in body]), notes, separator)


def _body(rows: list[Row], anchor: int, above: list[list[str]]) -> list[Row]:
    """Keep the dated rows. Any other row must be a comment, a total, a heading or a footnote."""
    is_data = [_is_data(row, anchor) for _, row in rows]
    last = len(rows) - 1 - is_data[::-1].index(True)
    for i in np.flatnonzero(np.logical_not(is_data)):
        line, row = rows[i]
        date = row[anchor] if len(row) > anchor else ""
        if _is_comment(row) or row in above or any(map(_SUMMARY.match, row[: anchor + 1])):
            continue
        if i < last or _is_misdated(row, anchor):
            raise InputError(
                f"Line {line} has {date!r} where a date was expected. Mend it, or start the line "
                "with # if it is a comment."
            )
    return [row for row, keep in zip(rows, is_data, strict=True) if keep]


def _is_misdated(row: list[str], anchor: int) -> bool:
    """Tell a row of data with a slip in its date from a heading or a footnote."""
    date = row[anchor] if len(row) > anchor else ""
    has_numbers = any(map(_ALL_NUMBER.fullmatch, row))
    return has_numbers and sum(map(str.isdigit, date)) > 4 and not _is_comment(row)


def _titles(
    above: list[list[str]], anchor: int, width: int, first: list[str]
) -> tuple[list[str], list[str]]:
    """Join the rows of the heading into one title a column, with the units of any unit row."""
    rows = [row for row in above[-4:] if row and not all(map(_FIELD_WIDTH.fullmatch, row))]
    rows = [[row[0].lstrip("#%!/ "), *row[1:]] for row in rows]
    named = [i for i, row in enumerate(rows) if any(map(_names_time, row[: anchor + 1]))]
    named = [
        i for i in named if sum(map(bool, rows[i])) > 1 and not any(map(dates.is_date, rows[i]))
    ]
    plain = [i for i, row in enumerate(rows) if not _is_unit_row(row, anchor)]
    if rows and not named and any(map(dates.is_date, rows[-1])):
        return [], []
    if named:
        top = ([i for i in named if i in plain] or named)[-1]
    elif plain and len(rows[plain[-1]]) >= max(width - 1, 2) and not _is_comment(above[-1]):
        top = plain[-1]
    else:
        return [], []
    titles = _aligned(rows[top], width, first)
    units: list[str] = []
    for row in rows[top + 1 :]:
        if _is_unit_row(row, anchor):
            if len(row) < len(titles) and "" not in row and unit_of(row[0]) and anchor == 0:
                row = [""] * (len(titles) - len(row)) + row  # blanks left no cell under the date
            units = [cell.strip("-[]() ") for cell in row]
        elif len(row) >= width:
            titles = _joined(_spread(titles, len(row), anchor), row)
    filled = [title for title in titles if title]
    if top and len(set(filled)) < len(filled) and 1 < len(rows[top - 1]) <= len(titles):
        titles = _joined(_spread(rows[top - 1], len(titles), anchor), titles)
    return titles, units


def _is_unit_row(row: list[str], anchor: int) -> bool:
    others = [cell for j, cell in enumerate(row) if j != anchor and cell.strip("-[]() ")]
    if not any(map(unit_of, others)):
        return "-" in row and not others
    return not any(understand(cell).role for cell in others if not unit_of(cell))


def _aligned(titles: list[str], width: int, first: list[str]) -> list[str]:
    """Make up for a title that is left out by habit: over a time of day, or over R's row names."""
    if len(titles) == width - 1 and len(first) == width and first[-1]:
        for j in range(1, width):
            if dates.is_date(first[j - 1]) and dates.is_clock(first[j]):
                return [*titles[:j], "time", *titles[j:]]
        named = [j for j, title in enumerate(titles) if _names_time(title)]
        if dates.is_date(first[named[0] + 1] if named else first[0]):
            return ["", *titles]
    return titles


def _spread(groups: list[str], width: int, anchor: int) -> list[str]:
    """Repeat a merged cell over the columns that it spans."""
    spread = [*groups, *[""] * (width - len(groups))]
    for j in range(1, len(spread)):
        spread[j] = spread[j] or (spread[j - 1] if j - 1 != anchor else "")
    return spread


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    lower = [*lower, *[""] * (len(upper) - len(lower))]
    return [f"{a} {b}".strip() for a, b in zip(upper, lower, strict=True)]


def _grid(body: list[Row], width: int, anchor: int, separator: str | None) -> np.ndarray:
    rows = []
    ends_in_text = any(
        len(row) == width and not _NUMBER.match(row[-1]) for _, row in body[:_SAMPLE]
    ) and not any(len(row) == width and _NUMBER.match(row[-1]) for _, row in body[:_SAMPLE])
    for line, row in body:
        if len(row) != width:
            extra = [cell for cell in row[width:] if cell]
            # Between blanks, nothing shows which value is the absent one.
            too_few = separator == cells.SPACES and anchor + 1 < len(row) < width - ends_in_text
            if too_few or (extra and separator and not extra[0].startswith("#")):
                raise InputError(
                    f"Line {line} has {len(row)} cells, but the table has {width} columns. Quote "
                    "cells that contain the separator, and write NA for missing values."
                )
            row = [*row, *[""] * width][:width]
        rows += row
    return np.array(rows, object).reshape(len(body), width)
