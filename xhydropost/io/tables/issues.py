"""Which forecast each row of a table belongs to: its issue time, lead, place and member."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from xhydropost.core.conventions import DAY, ZERO
from xhydropost.core.errors import InputError, listing
from xhydropost.io.tables import dates, roles
from xhydropost.io.tables.headers import words
from xhydropost.io.tables.layout import Column, Table
from xhydropost.io.tables.roles import Options
from xhydropost.io.tables.units import unit_option
from xhydropost.weather import filenames

_AXES = {
    "time": r".*\b(issued?|init\w*|ref|reference|reftime|analysis|basis|run|origin)\b.*"
    r"|t 0|forecast (date|time)",
    "valid_time": r".*\b(valid|target|verifying)\b.*",
    "lead": r"(forecast )?(lead|leadtime|horizon|step|period)( time| duration)?( in)?( \D+)?",
    "member": r"(ensemble |ens )?(member|realization|realisation|number|trace|ensemble)( id| no)?",
}
_CLOCK_TITLE = re.compile(r"(issued?|init\w*|run|valid) (hour|hr|time)( utc)?|cycle|hour|hh")
_SECONDS = {"d": 86_400, "h": 3_600, "m": 60, "s": 1}
_LEAD_UNIT = re.compile(r"d|days?|h|hrs?|hours?|min|minutes?|s|seconds?")


def find_axes(table: Table, options: Options, has_issue: bool) -> dict[str, Column]:
    """Find the columns that say which forecast a row belongs to. ``date`` could be either time."""
    axes: dict[str, Column] = {}
    for axis, pattern in _AXES.items():
        found = roles.chosen(table, options, axis)
        if found is None:
            found = [
                column
                for column in table.columns
                if re.fullmatch(pattern, " ".join(words(column.title)))
                and (axis in ("lead", "member") or column.holds(dates.may_be_date))
            ]
        if len(found) > 1:
            raise roles.ambiguous(axis, [column.title for column in found])
        axes.update({axis: found[0]} if found else {})
    if place := roles.catchment_column(table, options):
        axes["catchment"] = place
    others = [c for c in table.columns if c not in axes.values() and c.holds(dates.is_date)]
    if others and not {"time", "valid_time"} <= set(axes):
        lacking = "valid_time" if "time" in axes or has_issue else "time"
        if len(others) > 1:
            raise roles.ambiguous(lacking, [column.title for column in others])
        axes["date" if lacking == "time" and "valid_time" not in axes else lacking] = others[0]
    return axes


def read_timing(
    table: Table, axes: Mapping[str, Column], options: Options, issue: Any, source: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each row's issue time, lead and valid time, from any two of them."""
    parts = {a: with_clock(table, axes[a]) for a in ("time", "valid_time", "date") if a in axes}
    for stray in set(roles.half_days(table)) - {own.get("half") for own in parts.values()}:
        raise InputError(f"{stray.title!r} holds AM and PM. Put it right after the time it is of.")
    times = {axis: roles.read_times(table, own, options).utc for axis, own in parts.items()}
    if issue is not None and "time" not in times:
        text, line = np.array([str(issue)], object), np.zeros(1, int)
        given = dates.parse(text, line, dayfirst=options.dayfirst, timezone=options.timezone)
        times["time"] = np.repeat(given.utc, len(table.lines))
    lead = _leads(table, axes["lead"], options) if "lead" in axes else None
    if "date" in times and lead is not None:
        times[_meaning_of_date(times["date"], lead, axes["date"])] = times["date"]
    if lead is None and len(times) == 1 and "time" not in times:
        times = _with_issue_in_name(next(iter(times.values())), source)
    if lead is not None and {"time", "valid_time"} & set(times):
        time = times["time"] if "time" in times else times["valid_time"] - lead
        valid = times.get("valid_time", time + lead)
        # "Day 0" is the day of issue. A weather model's lead of 0 hours is its analysis.
        from_today = lead.min() == ZERO and not (lead % DAY).any() and not in_hours(axes["lead"])
        return time, lead + DAY if from_today else lead, valid
    if not {"time", "valid_time"} <= set(times):
        raise InputError(
            "A forecast needs two of issue time, valid time and lead, but the columns are "
            f"{listing(c.title for c in table.columns)}. Point to them with `names`, or give the "
            "`issue` time of a single run."
        )
    time, valid = times["time"], times["valid_time"]
    lead = valid - time
    # The day of issue is not over when it is forecast, so it is the first lead and not yet known.
    midnight = time.astype("M8[D]")
    column = axes.get("valid_time", axes.get("date", table.columns[0]))
    timed = ":" in column.cells[0] or len(with_clock(table, column)) > 1
    are_days = (valid == valid.astype("M8[D]")).all() and (not timed or np.ptp(lead) >= DAY)
    if are_days and (time != midnight).any():
        lead = valid - midnight + DAY
    elif lead.min() == ZERO and not (lead % DAY).any():
        lead = lead + DAY
    return time, lead, valid


def with_clock(table: Table, date: Column) -> dict[str, Column]:
    """Give a column of dates with the next ones, if those have their time of day."""
    parts = _date_and_clock(table, date)
    for after in table.columns[table.columns.index(date) + len(parts) :][:1]:
        if after.holds(dates.is_half_day):
            parts["half"] = after
    return parts


def _date_and_clock(table: Table, date: Column) -> dict[str, Column]:
    for after in table.columns[table.columns.index(date) + 1 :][:1]:
        title = words(after.title)
        if date.holds(roles.has_own_clock) or re.fullmatch(_AXES["lead"], " ".join(title)):
            break
        if after.holds(dates.is_clock) and not after.holds(dates.is_date):
            return {"date": date, "clock": after}
        if after.holds(re.compile(r"\d{1,4}$").match) and _CLOCK_TITLE.fullmatch(" ".join(title)):
            return {"date": date, "hour": after}
    return {"date": date}


def in_hours(lead: Column) -> bool:
    """Tell leads that are written in hours."""
    written = {*words(lead.title), *words(lead.cells[0])}
    return not written.isdisjoint({"h", "hr", "hrs", "hour", "hours"})


def _with_issue_in_name(valid: np.ndarray, source: str) -> dict[str, np.ndarray]:
    """Trust the date in a file's name if the run starts then, or one step later."""
    named, _ = filenames.issue_in(source)
    first, second = np.resize(np.unique(valid), 2)
    if named is None or not named <= first <= named + (second - first):
        return {}
    return {"time": np.full_like(valid, named), "valid_time": valid}


def _meaning_of_date(date: np.ndarray, lead: np.ndarray, column: Column) -> str:
    """Every issue has all the leads, which valid times at the two ends of a table do not."""

    def is_full(issues: np.ndarray) -> bool:
        pairs = pd.MultiIndex.from_arrays([issues, lead]).unique()
        return len(pairs) == len(np.unique(issues)) * len(np.unique(lead))

    if is_full(date) != is_full(date - lead):
        return "time" if is_full(date) else "valid_time"
    raise InputError(
        f"{column.title!r} may be the issue time or the valid time. Say which with "
        f"`names={{'time': {column.title!r}}}` or `names={{'valid_time': {column.title!r}}}`."
    )


def _leads(table: Table, column: Column, options: Options) -> np.ndarray:
    codes, texts = pd.factorize(column.cells)
    if all(re.fullmatch(r"[-+]?\d+([.,]\d+)?", text) for text in texts):
        stated = words(unit_option("lead", options) or column.title)
        unit = next(filter(_LEAD_UNIT.fullmatch, stated), None)
        if unit is None:
            raise InputError(
                f"{column.title!r} has no unit. Give it in the heading, as in 'lead (h)', or as "
                "`units={'lead': 'days'}`."
            )
        seconds = np.array([float(text.replace(",", ".")) for text in texts]) * _SECONDS[unit[0]]
        return np.round(seconds).astype("m8[s]").astype("m8[ns]")[codes]
    spelled = [
        re.sub(r"(?<=\d)d$", "D", text) if re.search(r"[A-Za-z:]", text) else "" for text in texts
    ]
    leads = pd.to_timedelta(spelled, errors="coerce")
    if leads.hasnans:
        bad = leads.isna().argmax()
        raise InputError(
            f"Line {table.lines[np.argmax(codes == bad)]} has the lead {texts[bad]!r}. Write it "
            "as in '6h' or '2 days'."
        )
    return leads.to_numpy().astype("m8[ns]")[codes]


def shift_by_issue(
    time: np.ndarray, lead: np.ndarray, valid: np.ndarray, issues: np.ndarray
) -> np.ndarray:
    """Give how far each issue's valid times lie from ``time + lead``, as daily labels may."""
    shift = pd.Series(valid - time - lead).groupby(time)
    if (shift.nunique() > 1).any() or (abs(shift.first()) >= 2 * DAY).any():
        raise InputError(
            "The valid times are not the issue times plus the leads. Check the unit of the "
            "leads, or leave them out with `names={'lead': None}`."
        )
    return shift.first().loc[issues].to_numpy()
