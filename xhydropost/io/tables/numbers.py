"""Numbers with either decimal mark, and the codes that stand for missing ones."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from xhydropost.core.conventions import GAP_CODES
from xhydropost.core.errors import InputError, require_choice
from xhydropost.io.tables.headers import unit_of
from xhydropost.io.tables.layout import Column, Table

Missing = str | float | Iterable[str | float]

# The last ones are the reasons that the USGS gives for a gap.
_GAP = re.compile(
    r"(?i)|[-–—.?*/ ]+|n\.?/?[ad]\.?|-?nan|null|none|nil|missing|no ?data|gap|m|x|#.*[!?a]|<na>"
    r"|lacune|l[uü]cke|[-+]?inf(inity)?|ice|eqp|bkw|ssn|dis|rat|mnt|fld|pr|tst"
)
_TRACE = re.compile(r"(?i)t|tr|trace")
CODES = (*GAP_CODES, -1.2345)
_HUGE = 1e19  # fill values of NetCDF and Fortran programs
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in (".", ",")
}
_WITH_UNIT = re.compile(r"([-+(]?[\d.,' ]*\d\)?) ?([^\d.,eE)-].*)")
_OTHER = {".": ",", ",": "."}


def without_codes(values: Any, missing: Missing = ()) -> Any:
    """Replace the usual missing-value codes, and the user's, by NaN in a DataArray or Series."""
    own = [float(code) for code in as_list(missing) if _PLAIN.fullmatch(str(code))]
    codes = np.array([*CODES, *own])
    codes = np.concatenate([codes, codes.astype(np.float32)])
    return values.where(~values.isin(codes) & (abs(values) < _HUGE))


def as_list(option: Any) -> list[Any]:
    """Accept one value for an option that takes several."""
    return (
        list(option) if isinstance(option, Iterable) and not isinstance(option, str) else [option]
    )


class Numbers:
    """Reads a table's columns of values, which share a decimal mark where one is in doubt."""

    def __init__(
        self, table: Table, columns: Sequence[Column], decimal: str | None, missing: Missing
    ) -> None:
        if decimal is not None:
            require_choice("decimal mark", decimal, _OTHER)
        self._table, self._columns = table, columns
        self._decimal = decimal or table.facts.get("decimal")
        self._missing = [*as_list(missing), *table.facts.get("missing", ())]

    def read(self, column: Column) -> tuple[np.ndarray, str | None]:
        """Give a column's values, and the unit typed beside them if there is one."""
        codes, unique = pd.factorize(column.cells)
        gaps = {str(code).lower() for code in self._missing}
        texts, units = list(unique), set()
        odd = [i for i, text in enumerate(texts) if not _PLAIN.fullmatch(text)]
        for i in odd:
            if texts[i].lower() in gaps or _GAP.fullmatch(texts[i]):
                texts[i] = ""
            elif column.heading.role in ("precip", "rain", "snow") and _TRACE.fullmatch(texts[i]):
                texts[i] = "0"
            else:
                texts[i], unit = _without_decoration(texts[i])
                units.add(unit)
        mark = self._decimal or self._mark(column, texts)
        for i in odd if mark == "." else range(len(texts)):
            if (plain := _with_point(texts[i], mark) if texts[i] else "nan") is None:
                raise InputError(
                    f"Line {self._table.lines[np.argmax(codes == i)]} has {unique[i]!r} in "
                    f"{column.title!r}, which is not a number. If it marks a gap, list it in "
                    "`missing`; if it is the decimal mark, set `decimal`."
                )
            texts[i] = plain
        values = np.fromiter(map(float, texts), float, len(texts))
        stated = sorted(filter(None, units | {column.heading.unit}))
        if len(stated) > 1:
            raise InputError(f"{column.title!r} mixes the units {' and '.join(stated)}. Use one.")
        values = without_codes(pd.Series(values), self._missing).to_numpy()
        return values[codes], stated[0] if stated else None

    def _mark(self, column: Column, texts: list[str]) -> str:
        if mark := _evident_mark(texts):
            if stray := _stray_thousands(texts, mark):
                raise _in_doubt(column, stray)
            return mark
        doubtful = next((text for text in texts if "." in text or "," in text), None)
        if doubtful is None:
            return "."
        others = {_evident_mark(other.sample()) for other in self._columns} - {None}
        if len(others) == 1:
            return others.pop() or "."
        # All that is left looks like 1.234 or 1,234. Whole hundreds among them suggest thousands.
        mark = "." if "." in doubtful else ","
        hundreds = any(text.isdigit() and len(text) == 3 for text in texts)
        if not hundreds and mark == self._likely_mark():
            return mark
        raise _in_doubt(column, doubtful)

    def _likely_mark(self) -> str:
        """Semicolons and dates like 31.01.2024 go with commas; commas and 1/31/2024 with points."""
        separator, first = self._table.separator, [c.cells[0] for c in self._table.columns]
        if separator not in (";", ",") and any(re.match(r"\d\d?\.\d\d?\.\d", c) for c in first):
            return ","
        month_first = re.compile(r"[01]?\d/(1[3-9]|[23]\d)/").match
        if separator == ";" and any(any(map(month_first, c.sample())) for c in self._table.columns):
            return "."
        return "," if separator == ";" else "."


def _in_doubt(column: Column, text: str) -> InputError:
    return InputError(
        f"In {column.title!r}, {text!r} may have a decimal mark or a thousands mark, and no other "
        "number settles it. Set `decimal` to '.' or ','."
    )


def _stray_thousands(texts: list[str], mark: str) -> str | None:
    """Find a number such as 2.125 among small ones such as 1,5, which may just be typed wrongly."""
    group = _OTHER[mark]
    grouped = [text for text in texts if group in text]
    if not grouped or not all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text) for text in grouped):
        return None
    has_hundreds = any(re.match(r"\d{3}", text) for text in texts if group not in text)
    return None if has_hundreds else grouped[0]


def _without_decoration(text: str) -> tuple[str, str | None]:
    """Take off a unit, spaces between thousands, and the accountant's ways with a minus."""
    unit = None
    if (match := _WITH_UNIT.fullmatch(text)) and (unit := unit_of(match[2])):
        text = match[1]
    text = re.sub(r"^\((.*)\)$|^(.*\d)-$|^–(.*)", r"-\1\2\3", text)
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text), unit


def _evident_mark(texts: Iterable[str]) -> str | None:
    """Find the decimal mark from the first number that can be read in one way only."""
    for text in texts:
        if "." in text or "," in text:
            fitting = [mark for mark in _OTHER if _with_point(text, mark) is not None]
            if len(fitting) == 1:
                return fitting[0]
    return None


def _with_point(text: str, mark: str) -> str | None:
    """Respell a number that has this decimal mark as Python reads it, or give None."""
    if (group := _OTHER[mark]) in text:
        whole, found, fraction = text.partition(mark)
        if not _GROUPED[group].fullmatch(whole) or group in fraction:
            return None
        text = whole.replace(group, "") + found + fraction
    text = text.replace(",", ".")
    return text if _PLAIN.fullmatch(text) else None
