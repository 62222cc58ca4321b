"""Reading what the user asks of a calibration: bounds, fixed values, periods and warm-up."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core.conventions import DAY, describe
from xhydropost.core.errors import InputError, listing, require_choice, require_count
from xhydropost.core.labels import match
from xhydropost.models.base import Parameter
from xhydropost.models.fitted import ceiling
from xhydropost.models.sets import SETS


@dataclass(frozen=True)
class Ranges:
    """The lower and upper end of every parameter, which are the same unless it is ``free``."""

    parameters: Mapping[str, Parameter]
    lower: xr.Dataset
    upper: xr.Dataset
    free: Sequence[str]

    @cached_property
    def ceilings(self) -> dict[str, float]:
        """A value that each parameter exceeds in no catchment."""
        return {name: ceiling(self.upper[name]) for name in self.parameters}

    def described(self, fit: xr.Dataset) -> xr.Dataset:
        """Give each of a fit's parameters its units, meaning and bounds."""
        for name, p in self.parameters.items():
            attrs: dict[str, Any] = {"units": p.units, "long_name": p.description}
            if name in self.free:
                attrs["lower_bound"] = float(self.lower[name].values.min())
            fit.variables[name].attrs = attrs | {"upper_bound": self.ceilings[name]}
        return fit


def ranges(
    parameters: Mapping[str, Parameter],
    constants: Mapping[str, xr.DataArray],
    fixed: Mapping[str, Any],
    bounds: Mapping[str, tuple[Any, Any]],
    record: xr.Dataset,
) -> Ranges:
    """Put the user's values before the record's constants, and those before the defaults."""
    for name in (*fixed, *bounds):
        require_choice("parameter", name, parameters)
    for name, value in fixed.items():
        needed = parameters[name].units
        if getattr(value, "name", "") == name and value.attrs.get("units", needed) != needed:
            raise InputError(
                f"{name} is given in {value.units!r}, but this model's is in {needed!r}."
            )
    if both := [name for name in fixed if name in bounds]:
        raise InputError(f"{listing(both)} cannot be both fixed and given bounds.")
    ends = {name: (p.low, p.high) for name, p in parameters.items()}
    ends |= {name: (value, value) for name, value in {**constants, **fixed}.items()}
    for name, pair in bounds.items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"The bounds of {name} must be a pair (low, high), not {pair!r}.")
        if not np.all(_value(name, pair[0], record) < _value(name, pair[1], record)):
            raise InputError(
                f"The bounds of {name} must be (low, high), not {pair!r}. To hold it, use fixed=."
            )
        ends[name] = pair
    lower, upper = (
        xr.Dataset({name: _value(name, pair[side], record) for name, pair in ends.items()})
        for side in (0, 1)
    )
    for name, parameter in parameters.items():
        for end in (lower[name], upper[name]):
            if end.chunks is None:
                parameter.check(name, end.values)
    held = {*constants, *fixed}
    free = [n for n, p in parameters.items() if n in bounds or (p.low < p.high and n not in held)]
    if free and SETS in lower.dims:
        raise InputError(f"Values along {SETS!r} need {listing(free)} to be fixed too.")
    return Ranges(parameters, lower, upper, free)


def _value(name: str, value: Any, record: xr.Dataset) -> Any:
    if isinstance(value, xr.DataArray):
        value = match(value, record, f"value of {name}")
        if stray := [dim for dim in value.dims if dim == "time" or dim not in (*record.dims, SETS)]:
            raise InputError(
                f"The value of {name} lies along {listing(stray)}. It may differ by catchment, or "
                f"along {SETS!r}."
            )
        return value.reset_coords(drop=True).astype(float)
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or np.isnan(value):
        raise InputError(f"{name} must be a number, or a DataArray of them, not {value!r}.")
    return float(value)


def scored_steps(periods: Any, record: xr.Dataset) -> xr.DataArray:
    """Mark the steps that lie in some periods, which include both their ends as in ``sel``."""
    if isinstance(periods, xr.DataArray):
        if periods.dtype != bool or "time" not in periods.indexes:
            raise InputError("A DataArray of periods must be boolean, and have a `time` dimension.")
        chosen = periods.reindex(time=record.time.values, fill_value=False)
        return match(chosen, record, "periods")
    chosen = xr.DataArray(
        np.full(record.sizes["time"], periods is None), {"time": record.time.values}
    )
    if isinstance(periods, list) and _is_pair(periods):
        first, last = periods
        raise InputError(
            f"periods={periods!r} may be one period or two. Write [({first!r}, {last!r})], or "
            f"[({first!r}, {first!r}), ({last!r}, {last!r})]."
        )
    if isinstance(periods, str | slice) or _is_pair(periods):
        periods = [periods]
    for period in () if periods is None else periods:
        if isinstance(period, str):
            period = (period, period)
        if not isinstance(period, slice) and not _is_pair(period):
            raise InputError(
                f"A period is a pair such as ('2001-03', '2001-05-15'), not {period!r}."
            )
        ends = (period.start, period.stop) if isinstance(period, slice) else period
        try:
            steps = record.indexes["time"].slice_indexer(*ends)
        except (TypeError, ValueError, KeyError):
            raise InputError(f"Cannot read the period {period!r} as dates.") from None
        if steps.start >= steps.stop:
            first, last = record.indexes["time"][[0, -1]]
            raise InputError(
                f"The record, from {first} to {last}, has no step in the period {period!r}."
            )
        chosen.values[steps] = True
    return chosen


def _is_pair(period: Any) -> bool:
    return (
        isinstance(period, tuple | list)
        and len(period) == 2
        and not any(isinstance(end, tuple | list | slice) for end in period)
    )


def warmup_steps(warmup: Any, steps: int, step: np.timedelta64) -> int:
    """Count the first steps that are not scored: by default a year, or a quarter of the record."""
    if warmup is None:
        return min(int(365 * DAY // step), steps // 4)
    if isinstance(warmup, str | pd.Timedelta | np.timedelta64 | timedelta):
        try:
            length = pd.Timedelta(warmup) / step
        except ValueError:
            length = np.nan
        if not (length == 0 or length >= 1):  # pandas reads "365" in nanoseconds, "6m" in minutes
            raise InputError(
                f"warmup={warmup!r} is not a duration of a step or more, such as '365D'."
            )
        warmup = math.ceil(length)
    require_count("warmup", warmup, minimum=0)
    if warmup >= steps:
        raise InputError(
            f"A warm-up of {describe(warmup * step)} leaves nothing of a record of "
            f"{describe(steps * step)} to calibrate on."
        )
    return int(warmup)
