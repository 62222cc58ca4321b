"""Summing a forecast over calendar months and seasons."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import adapter, pairing, units
from xhydropost.core.conventions import (
    ANTECEDENT,
    DAY,
    MONTH,
    ZERO,
    Data,
    as_forecast,
    describe,
    is_summed,
    step_end,
    windows,
)
from xhydropost.core.errors import InputError, require_count


def sum_months(forecast: Data, months: int = 1) -> xr.Dataset:
    """Sum each member over the calendar months, or overlapping seasons, that it covers.

    A run whose first value is for the second day of a month, as when it is issued on the first,
    counts as covering that month. The absent day takes the simulated flow at issue, or where there
    is none the period's mean.

    Parameters
    ----------
    forecast
        At every step of a day or less, with no lead left out.
    months
        Length of a period: 3 gives seasons, which start a month apart.

    Returns
    -------
    xarray.Dataset
        Depths of water in mm and volumes in m³; temperature and the like are means. ``lead``
        counts whole months to the end of each period, so the first season has lead 3. There are
        as many leads as every issue covers. ``period_start`` and ``period_end`` bound the periods.
    """
    require_count("months", months)
    forecast = as_forecast(forecast)
    if is_summed(forecast):
        raise InputError("This forecast is already summed over months.")
    if found := {"quantile", "threshold"}.intersection(forecast.dims):
        raise InputError(
            f"Values by {min(found)!r} do not add up to those of a total. Sum whole hydrographs: "
            "call `apply` with `members=`."
        )
    forecast = forecast.isel(lead=forecast.lead.values > ZERO)
    step = _step(forecast)
    known = pairing.origin(forecast).values
    start, end = _periods(forecast, known, step, months)
    lead = xr.Variable("lead", months + np.arange(start.shape[1]), {"long_name": "whole months"})
    cases = ("time", "lead")
    summed = forecast.drop_dims(["lead", "lag"], errors="ignore").assign_coords(
        lead=lead,
        period_start=(cases, start, forecast.valid_time.attrs),
        period_end=(cases, end),
        last_known=("time", known, {"time_step": pd.Timedelta(step).isoformat()}),
    )
    # Counted along the leads, from 0 for the first; a negative one lies before the run.
    first, stop = (
        xr.DataArray(
            (bound - known[:, None]) // step - 1, {"time": forecast.time}, ("time", "period")
        )
        for bound in (start, end)
    )
    for name, values in forecast.data_vars.items():
        if "lead" not in values.dims or values.dtype.kind not in "fiu":
            continue
        amounts, adds_up = _as_amounts(values, step)
        inputs = {
            "values": (amounts, (*cases, "member")),
            "first": (first, ("time", "period")),
            "stop": (stop, ("time", "period")),
        }
        if name == "discharge" and ANTECEDENT in forecast:
            before = forecast[ANTECEDENT].isel(lag=0, drop=True)
            before = before.assign_attrs({**values.attrs, **before.attrs})
            inputs["before"] = (_as_amounts(before, step)[0], ("time", "member"))
        attrs = {key: amounts.attrs[key] for key in ("units", "long_name") if key in amounts.attrs}
        totals = adapter.run(
            partial(_totals, adds_up=adds_up),
            inputs,
            {"totals": adapter.Out((*cases, "member"), attrs=attrs)},
            split=["time", "member"],
            coords={"lead": lead},
        ).totals.variable
        summed[name] = totals if "member" in values.dims else totals.squeeze("member")
    return as_forecast(summed)


def period_length(totals: Data) -> int:
    """Give the number of months in each period of a summed forecast."""
    start, end = (totals[name].values.flat[0] for name in ("period_start", "period_end"))
    return int((end.astype("M8[M]") - start.astype("M8[M]")).astype(int))


def _step(forecast: xr.Dataset) -> np.timedelta64:
    lead = forecast.lead.values
    step = lead[0] if lead.size else DAY
    even = (lead == step * np.arange(1, lead.size + 1)).all()
    even = even and pd.Timedelta(forecast.valid_time.attrs.get("step", step)) == step
    if not lead.size or not even or DAY % step != ZERO or (windows(forecast) != step).any():
        raise InputError(
            "Totals over months need a value at every step, of a day or less, from the issue on. "
            "Keep all leads, and even out their steps with `hydropost.aggregate`."
        )
    return step


def _periods(
    forecast: xr.Dataset, known: np.ndarray, step: np.timedelta64, months: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the label of each period's first step, and of the first step after it."""
    if step == DAY:
        shift = (known - known.astype("M8[D]"))[:, None]
    else:
        shift = step - step_end(forecast.valid_time, step)
    begins = known[:, None] + step - shift
    first = (begins - DAY - np.timedelta64(1, "ns")).astype("M8[M]") + MONTH
    reach = begins + forecast.lead.values[-1]
    count = (reach.astype("M8[M]") - first).astype(int).min() - months + 1
    if count < 1:
        needed = ((first + MONTH * months).astype("M8[ns]") - begins).max()
        raise InputError(
            f"The leads end after {describe(forecast.lead.values[-1])}, but every issue needs "
            f"{describe(needed)} to cover {months} whole calendar month{'s' * (months > 1)}. "
            "Forecast further, or issue at the turn of the month."
        )
    start = first + MONTH * np.arange(count)
    return start.astype("M8[ns]") + shift, (start + MONTH * months).astype("M8[ns]") + shift


def _as_amounts(values: xr.DataArray, step: np.timedelta64) -> tuple[xr.DataArray, bool]:
    """Give water as the amount in each step, and say whether the variable adds up at all."""
    unit = values.attrs.get("units")
    if unit is None or not units.is_water(unit):
        return values, unit is None and values.name != "temp"
    return units.convert(values, "m3" if units.is_volume(unit) else "mm", step=step), True


def _totals(
    values: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
    adds_up: bool,
    before: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    totals = np.empty((*first.shape, values.shape[2]))
    for t, n in np.ndindex(first.shape):
        covered = values[t, max(first[t, n], 0) : stop[t, n]]
        absent, total = max(-int(first[t, n]), 0), covered.sum(axis=0)
        if absent:
            mean = total / len(covered)
            total += absent * (
                mean if before is None else np.where(before[t] >= 0, before[t], mean)
            )
        totals[t, n] = total if adds_up else total / (len(covered) + absent)
    return {"totals": totals}
