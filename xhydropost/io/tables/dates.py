"""Dates and times in any usual spelling, without guessing between day and month."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xhydropost.core.errors import InputError, warn

# How the names begin in English, French, German, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa|maer", "apr|avr|abr", "may|mai|mag|mei",
    "jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|dez|dic",
)  # fmt: skip
_MONTH = re.compile("|".join(f"({names})" for names in _MONTHS))
_REGION = re.compile(r"\b(Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific)/[\w/-]+")
# Abbreviations that name several zones, and those that name one only.
_SHARED_ZONES = ("AST", "BST", "CST", "IST")
_ZONES = {
    "Z": 0, "UTC": 0, "GMT": 0, "UT": 0, "TU": 0, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2,
    "EET": 2, "EEST": 3, "AWST": 8, "JST": 9, "ACST": 9.5, "AEST": 10, "AEDT": 11, "NZST": 12,
    "NZDT": 13, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
    "AKST": -9, "AKDT": -8, "HST": -10,
}  # fmt: skip
_YEAR = r"(?:1[6-9]|2[0-2])\d\d"
_NAME = r"[^\W\d_]{3,10}\.?"
_DATE = re.compile(
    rf"(?:{_NAME},? |\d\d?:\d\d(?::\d\d)? )?(?:"
    r"\d{4}[-/.年년] ?\d\d?[-/.月월] ?\d\d?"
    r"|\d\d?([-/.]) ?\d\d?\1 ?(?:\d{4}|\d\d)"
    rf"|\d\d?(?:st|nd|rd|th|er|\.)?[-/ ]?(?:de )?{_NAME}[-/, ]*(?:de )?(?:\d{{4}}|\d\d)"
    rf"|{_NAME}[-/ ]\d\d?(?:st|nd|rd|th)?[-/, ]+\d{{4}}"
    rf"|\d{{4}}[-/ ]{_NAME}[-/ ]\d\d?"
    rf"|{_YEAR}[01]\d[0-3]\d(?:\d\d){{0,3}}"
    r")[日일.]?(?:$|Z$|[-+]\d\d:\d\d$|T\d[\d:.,]*[^,;|\t]*$|[ ,_:]+\d\d?[:h]\d\d[^;|\t]*$| \d{4}$)"
    rf"|(?:{_YEAR}[-/][01]?\d|[01]?\d[-/]{_YEAR}|{_NAME}[- ]{_YEAR})$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?")
_SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?")
_BARE = re.compile(rf"{_YEAR}(?:\.0)?$|\d{{5}}(?:[.,]\d+)?$|\d{{10}}$")
_SPLIT = re.compile(
    r"(?<=\d)T(?=\d)|[ ,_]+(?=\d\d?[:h]\d\d)|(?<=\d{4}):(?=\d\d:)"
    r"|(?<=[-/.]\d\d) (?=\d{4}$)|(?<=[-/.]\d{4}) (?=\d{4}$)|(?<=^\d{8}) ?(?=\d\d)"
    r"|(?<=^\d{4}-\d\d-\d\d)(?=[-+Z])"
)
_CLOCK = re.compile(
    r"(?i)(?:(\d\d?)(?:[:h]?(\d\d)(?::?(\d\d(?:[.,]\d+)?))?)?)? ?(?:([ap])\.?m\.?)? ?(.*)"
)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?")
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}

Complain = Callable[[int, str], InputError]


@dataclass(frozen=True)
class Stamps:
    """Times as the clock showed them, and that clock's offsets from UTC if they are known."""

    local: np.ndarray
    offset: np.ndarray | None = None

    @property
    def utc(self) -> np.ndarray:
        """The times in UTC. Those without a zone stay as they are."""
        return self.local if self.offset is None else self.local - self.offset


def is_date(cell: str) -> bool:
    """Tell a cell that can only be a date."""
    return _DATE.match(cell) is not None


def may_be_date(cell: str) -> bool:
    """Tell a date, a year, or a count of days or seconds."""
    return bool(_ISO.fullmatch(cell) or _DATE.match(cell) or _BARE.match(cell))


def is_clock(cell: str) -> bool:
    """Tell a time of day."""
    return re.match(r"\d\d?[:h]\d\d", cell) is not None


def is_half_day(cell: str) -> bool:
    """Tell the AM or PM of a 12-hour clock."""
    return re.fullmatch(r"(?i)[ap]\.?m\.?", cell) is not None


def are_year_month_day(cells: Sequence[str]) -> bool:
    """Tell three cells that make a date."""
    if len(cells) < 3 or len(cells[0]) != 4:
        return False
    return re.fullmatch(rf"{_YEAR} (0?[1-9]|1[0-2]) [0-3]?\d", " ".join(cells)) is not None


def zone_offset(text: str) -> float | None:
    """Give the hours that a zone such as ``+05:30`` or ``CET`` is ahead of UTC."""
    text = text.strip("[]() ").upper()
    if match := _OFFSET.match(text):
        return int(f"{match[1]}1") * (int(match[2]) + int(match[3] or 0) / 60)
    return _ZONES.get(text)


def zone_in(text: str) -> str | None:
    """Find a zone among other words, as in ``Time (UTC+10)`` or ``date_CET``."""
    if region := _REGION.search(text):
        return region[0]
    found = re.findall(r"(?i:UTC|GMT) ?[-+][\d:]+|(?<=[(\[])\w+(?=[)\]])|[A-Z]{3,}", text)
    return next((z for z in found if z in _SHARED_ZONES or zone_offset(z) is not None), None)


def parse(
    texts: np.ndarray,
    lines: np.ndarray,
    *,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    stated_zone: str | None = None,
) -> Stamps:
    """Read a column of dates. ``stated_zone`` is the heading's, and ``timezone`` the user's."""
    codes, unique = pd.factorize(texts)

    def complain(index: int, problem: str) -> InputError:
        line = lines[np.argmax(codes == index)]
        return InputError(f"Line {line} has the date {unique[index]!r}, {problem}")

    if date_format is not None:
        local, hours = _with_format(unique, date_format, complain)
    elif (local := _as_iso(unique)) is not None:
        hours = np.array([np.nan])
    elif all(map(_SERIAL.fullmatch, unique)):  # a spreadsheet's days since 30 December 1899
        minutes = np.round([float(text.replace(",", ".")) * 1440 for text in unique])
        local, hours = np.datetime64("1899-12-30") + minutes.astype("m8[m]"), np.array([np.nan])
    elif all(len(text) == 10 and text.isdigit() and not is_date(text) for text in unique):
        local, hours = unique.astype(np.int64).astype("M8[s]"), np.zeros(len(unique))
    else:
        local, hours = _spelled(unique, dayfirst, timezone is not None, complain)
    outside = (local < np.datetime64("1678")) | (local >= np.datetime64("2262"))
    if outside.any():
        raise complain(int(outside.argmax()), "which is not between the years 1678 and 2261.")
    local = local.astype("M8[ns]")[codes]
    if np.isnan(hours).all():
        if stated_zone in _SHARED_ZONES and timezone is None:
            raise InputError(f"{stated_zone} names several time zones. Say which with `timezone`.")
        if stated_zone is None or stated_zone in _SHARED_ZONES:
            return Stamps(local, None if timezone is None else _offsets(local, timezone))
        offset = _offsets(local, stated_zone)
    elif np.isnan(hours).any():
        raise complain(int(np.isnan(hours).argmax()), "which has no zone although others have.")
    else:
        offset = np.round(hours * 60).astype("m8[m]").astype("m8[ns]")[codes]
    if timezone is None or offset.any():
        return Stamps(local, offset)
    offset = _offsets(local, timezone, "UTC")  # local days written in UTC get their dates back
    return Stamps(local + offset, offset)


def _as_iso(texts: np.ndarray) -> Any:
    """Read the commonest spelling quickly. None leaves any other, and any slip, to the rest."""
    with suppress(ValueError):
        return texts.astype("M8[s]") if all(map(_ISO.fullmatch, texts)) else None
    return None


def _with_format(
    texts: np.ndarray, date_format: str, complain: Complain
) -> tuple[np.ndarray, np.ndarray]:
    local, hours = np.empty(len(texts), "M8[s]"), np.full(len(texts), np.nan)
    for i, text in enumerate(texts):
        try:
            stamp = datetime.datetime.strptime(text, date_format)
        except (ValueError, re.error):
            raise complain(i, f"which does not fit `date_format` {date_format!r}.") from None
        local[i] = stamp.replace(tzinfo=None)
        if (offset := stamp.utcoffset()) is not None:
            hours[i] = offset.total_seconds() / 3600
    return local, hours


def _spelled(
    texts: np.ndarray, dayfirst: bool | None, has_zone: bool, complain: Complain
) -> tuple[np.ndarray, np.ndarray]:
    """Read each distinct day and each distinct time of day once."""
    clock_first = is_clock(texts[0])
    halves = [text.split(" ", 1)[::-1] if clock_first else _SPLIT.split(text, 1) for text in texts]
    day_codes, days = pd.factorize(np.array([half[0] for half in halves], object))
    clock_codes, clocks = pd.factorize(np.array([(*half, "")[1] for half in halves], object))
    read = np.array([_clock(clock, has_zone) for clock in clocks])[clock_codes]
    if (bad := np.isnan(read[:, 0])).any():
        raise complain(
            int(bad.argmax()), "whose time or zone cannot be read. Set `timezone` or `date_format`."
        )
    if (read[:, 0] == 86_400).all():  # days that end at 24:00 belong to the date beside it
        read[:, 0] = 0
    midnight = _days(days, dayfirst, lambda i, why: complain(int((day_codes == i).argmax()), why))
    return midnight[day_codes] + np.round(read[:, 0]).astype("m8[s]"), read[:, 1]


def _clock(text: str, has_zone: bool) -> tuple[float, float]:
    """Give the seconds since midnight, NaN if unreadable, and the zone's hours, NaN if none."""
    match = _CLOCK.fullmatch(text)
    if match is None:
        return np.nan, np.nan
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in match.groups()[:3])
    if match[4]:
        hour = hour % 12 + 12 * (match[4].lower() == "p")
    offset = zone_offset(match[5])
    unknown_zone = match[5] and offset is None and not (has_zone and match[5].isalpha())
    seconds = 3600 * hour + 60 * minute + second
    if unknown_zone or seconds > 86_400 or minute > 59 or second > 60:
        return np.nan, np.nan
    return seconds, np.nan if offset is None else offset


def _days(texts: np.ndarray, dayfirst: bool | None, complain: Complain) -> np.ndarray:
    parts = [_parts(text) for text in texts]
    orders = list(_ORDERS) if dayfirst is None else ["day first" if dayfirst else "month first"]
    readings = {
        order: np.array([_day(numbers, fixed or order) for numbers, fixed in parts], "M8[D]")
        for order in orders
    }
    valid = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        best = min(readings.values(), key=lambda days: np.isnat(days).sum())
        raise complain(
            int(np.isnat(best).argmax()),
            "which is no date when read like the others. Mend it, or set `dayfirst` or "
            "`date_format`.",
        )
    # Swapping day and year can give valid dates too, but never two weeks of them in a row.
    valid = {order: days for order, days in valid.items() if _has_fortnight(days)} or valid
    (order, days), *others = valid.items()
    for other, rival in others:
        if (differs := rival != days).any():
            i = int(differs.argmax())
            raise complain(
                i,
                f"which may be {days[i]} ({order}) or {rival[i]} ({other}), and no other date "
                "settles it. Set `dayfirst`, or `date_format`.",
            )
    steps = np.diff(days).astype(int)
    mixed = {fixed is None for _, fixed in parts} == {True, False}
    if mixed and (steps > 0).any() and (steps < 0).any():
        raise complain(
            int((steps < 0).argmax()) + 1,
            "out of order among dates in two spellings. A spreadsheet may have swapped day and "
            "month in some of them: write all of them alike.",
        )
    if any(numbers[_ORDERS[fixed or order][0]] < 100 for numbers, fixed in parts):
        warn(f"The years have two digits, and were read as {days.min()} to {days.max()}.")
    return days


def _parts(text: str) -> tuple[tuple[int, ...], str | None]:
    """Give a date's three numbers, and their order if the spelling shows it."""
    plain = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "replace").decode()
    tokens = re.findall(r"\d+", plain)
    if len(tokens) == 1 and len(tokens[0]) == 8:
        tokens = [tokens[0][:4], tokens[0][4:6], tokens[0][6:]]
    numbers = [int(token) for token in tokens]
    year_first = bool(tokens) and len(tokens[0]) == 4
    names = re.findall(r"[a-z]{3,}", re.sub(r"(?<=[a-z])\?", "", plain))
    months = [match.lastindex or 0 for name in names if (match := _MONTH.match(name))]
    if months and len(numbers) < 3:  # a weekday, which may look like a month, comes before it
        numbers.insert(1 if year_first or len(numbers) == 2 else 0, months[-1])
    if len(numbers) == 2 and max(numbers) > 999:
        return (max(numbers), min(numbers), 1), "year first"
    if len(numbers) != 3:
        return (0, 0, 0), "year first"
    return tuple(numbers), "year first" if year_first else "day first" if months else None


def _day(numbers: tuple[int, ...], order: str) -> datetime.date | None:
    year, month, day = (numbers[i] for i in _ORDERS[order])
    if year < 100:
        year += 2000 if 2000 + year <= datetime.date.today().year + 1 else 1900
    try:
        return datetime.date(year, month, day)
    except (ValueError, OverflowError):
        return None


def _has_fortnight(days: np.ndarray) -> bool:
    ordered = np.unique(days).astype(int)
    return bool((ordered[13:] - ordered[:-13] == 13).any())


def _offsets(local: np.ndarray, timezone: str, written_in: str | None = None) -> np.ndarray:
    if (hours := zone_offset(timezone)) is not None:
        return np.full(local.shape, np.timedelta64(round(hours * 3600), "s"), "m8[ns]")
    index = pd.DatetimeIndex(local)
    backwards = local[0] > local[-1]
    try:  # an hour that comes twice is summer time first
        summer = ~index.duplicated(keep="last" if backwards else "first")
        zoned = index.tz_localize(written_in or timezone, ambiguous=summer).tz_convert(timezone)
    except Exception as error:  # the type depends on the version of pandas and its zone library
        raise InputError(
            f"The times do not fit `timezone` {timezone!r} ({error}). Give a name such as "
            "'Europe/Paris', or an offset such as '+01:00' for a clock with no summer time."
        ) from None
    return zoned.tz_localize(None).values - zoned.tz_convert(None).values
