"""Setting a record, or a second forecast, beside a forecast."""

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import adapter, units
from xhydropost.core.conventions import (
    DAY,
    FLUXES,
    describe,
    is_forecast,
    is_summed,
    time_step,
    windows,
)
from xhydropost.core.errors import InputError, listing, warn
from xhydropost.core.labels import match
from xhydropost.core.pairing.reading import (
    combination,
    label_positions,
    origin,
    require_same_windows,
    span_of,
    values_at,
)


def pair(
    forecast: xr.DataArray, other: xr.DataArray, role: str = "record"
) -> tuple[xr.DataArray, xr.DataArray]:
    """Set a record, or a second forecast, beside a forecast or simulation.

    Parameters
    ----------
    forecast
        Over ``time`` and ``lead``, or a simulation over ``time``.
    other
        A record, which pairs on ``valid_time``, or a forecast, which pairs on ``valid_time`` and
        ``lead``. Amounts of rain that span several of the record's steps pair with their sum.
    role
        What error messages call ``other``.

    Returns
    -------
    forecast, other : xarray.DataArray
        Both on the forecast's labels, with NaN where ``other`` has nothing. They are in the units
        of a record ``other``; beside another forecast, or totals over months, in ``forecast``'s.
    """
    other = match(other, forecast, role)
    if is_forecast(other):
        return forecast, _pair_forecasts(forecast, other, role)
    step = time_step(other, role)
    if not is_forecast(forecast):
        if (own := time_step(forecast, "simulation")) != step:
            raise InputError(
                f"The simulation has a step of {describe(own)} and the {role} one of "
                f"{describe(step)}. Resample one of them to the other's step."
            )
        require_same_windows(forecast.time, other, role, stated_only=False)
        positions = label_positions(other, forecast.time, role)
        _require_overlap(forecast.time, other, role)
        paired = adapter.gather(other, positions, like=forecast)
        return units.convert_like(forecast, paired, step=step), paired

    paired = values_at(other, forecast, like=forecast, role=role)
    _require_overlap(forecast.valid_time, other, role)
    window = span_of(other, forecast)
    if is_summed(forecast):
        return forecast, units.convert_like(paired, forecast, step=window)
    if step < DAY and forecast.name == "discharge" and not window.ndim and _looks_daily(forecast):
        warn(
            f"The forecast is daily, but each value is compared with one step ({describe(step)}) "
            f"of the {role}. For daily means, first use `hydropost.aggregate` on the {role}."
        )
    return units.convert_like(forecast, paired, step=window), paired


def _looks_daily(forecast: xr.DataArray) -> bool:
    valid = forecast.valid_time.values
    return forecast.lead.size > 1 and bool((valid == valid.astype("M8[D]")).all())


def _pair_forecasts(forecast: xr.DataArray, other: xr.DataArray, role: str) -> xr.DataArray:
    if not is_forecast(forecast):
        raise InputError(
            f"The {role} has leads but the simulation has none. Give `leads=`, or a {role} "
            "without leads."
        )
    if is_summed(forecast) != is_summed(other):
        raise InputError(
            f"Only one of the forecast and the {role} is summed over months. Sum both."
        )
    ours, theirs = _counted_from(forecast), _counted_from(other)
    if pd.Index(theirs.values).has_duplicates:
        raise InputError(f"The {role} has several issues for one valid time and lead. Keep one.")
    rows = pd.Index(theirs.values).get_indexer(ours.values)
    leads = other.indexes["lead"].intersection(forecast.indexes["lead"])
    if leads.size == 0 or (rows < 0).all():
        raise InputError(
            f"The {role} has no valid time and lead in common with the forecast. It is valid "
            f"from {_span(other.valid_time)} at leads of {listing(other.indexes['lead'], 3)}."
        )
    window = windows(other)
    combined = combination(forecast) or combination(other)
    spans_time = forecast.name in FLUXES or is_summed(forecast) or combined
    if spans_time and (window.sel(lead=leads) != windows(forecast)).any():
        raise InputError(
            f"The {role}'s {forecast.name} covers other windows than the forecast's. Bring both "
            "to the same leads with `hydropost.aggregate`."
        )
    other = units.convert_like(other, forecast, step=window)
    other = other.drop_vars(
        [name for name, c in other.coords.items() if "lead" in c.dims and name != "lead"]
    )
    paired = other.reindex(lead=forecast.lead.values, copy=False)
    if np.array_equal(ours.values, theirs.values):  # a large reference is then not copied
        paired = paired.assign_coords(time=forecast.time.variable)
    else:
        paired = adapter.gather(paired, ours.copy(data=rows), like=forecast)
    return paired.assign_coords(valid_time=forecast.valid_time.variable)


def _counted_from(forecast: xr.DataArray) -> xr.DataArray:
    """Give ``valid_time - lead`` along ``time``, also where leads are months."""
    if not is_summed(forecast):
        return origin(forecast)
    ends = forecast.period_end.transpose("time", "lead").values[:, 0].astype("M8[M]")
    return origin(forecast).copy(data=(ends - forecast.lead.values[0]).astype("M8[ns]"))


def _require_overlap(times: xr.DataArray, record: xr.DataArray, role: str) -> None:
    first, last = record.time.values[[0, -1]]
    if not ((times.values >= first) & (times.values <= last)).any():
        raise InputError(
            f"The forecast is valid from {_span(times)}, but the {role} runs from "
            f"{_span(record.time)}. They have no time in common."
        )


def _span(times: xr.DataArray) -> str:
    return f"{pd.Timestamp(times.values.min())} to {pd.Timestamp(times.values.max())}"
