"""Picking the raw and the observed flow, and keeping them in the units of a fit."""

import math
from typing import overload

import numpy as np
import xarray as xr

from xhydropost.core import adapter, pairing, units
from xhydropost.core.conventions import describe, is_forecast, windows
from xhydropost.core.errors import InputError, warn
from xhydropost.core.labels import match, require_labelled, require_same_places
from xhydropost.models import sets

Flows = tuple[xr.DataArray, xr.DataArray]

MINIMUM_CASES = 30
_ROUNDING = 1e-9
_FEWEST_DRAWS = 200  # with fewer, the weights would be rounded too coarsely


@overload
def select_flow(source: xr.Dataset, record: xr.Dataset) -> Flows: ...
@overload
def select_flow(source: xr.Dataset, record: None) -> tuple[xr.DataArray, None]: ...
def select_flow(
    source: xr.Dataset, record: xr.Dataset | None
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Pick the raw flow and the gauge's."""
    flow, gauge = pairing.select(source, source if record is None else record)
    if flow.name in ("precip", "temp", "pet"):
        raise InputError(
            f"This method corrects `discharge`, but only {flow.name!r} is shared. Rename the flow "
            "to `discharge`, or correct weather with 'qm' or 'mbcn'."
        )
    if "quantile" in flow.dims:
        raise InputError(
            "The forecast is given as quantiles, each of which would be corrected as a forecast of "
            "its own. If their levels are evenly spaced, use `rename(quantile='member')`; if not, "
            "correct the median alone."
        )
    require_same_places(flow, gauge, "record")
    return flow, None if record is None else gauge


@overload
def in_fit_units(
    fit: xr.Dataset, source: xr.Dataset, record: xr.Dataset, step: units.Step
) -> Flows: ...
@overload
def in_fit_units(
    fit: xr.Dataset, source: xr.Dataset, record: None, step: units.Step
) -> tuple[xr.DataArray, None]: ...
def in_fit_units(
    fit: xr.Dataset, source: xr.Dataset, record: xr.Dataset | None, step: units.Step
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Give the raw flow in the units of a fit, and the gauge's series as it is."""
    flow, gauge = select_flow(source, record)
    if isinstance(step, np.timedelta64):
        require_single_steps(flow, step)
    if "catchment" in fit.dims:
        require_same_places(flow, fit.catchment, "fit")
    else:
        require_labelled(flow, fit, "fit")
    for holder in (gauge, fit):
        if holder is not None and "area" in holder.coords and "area" not in flow.coords:
            area = match(holder.area, flow, "area")
            absent = {dim: area[dim].values for dim in area.dims if dim not in flow.dims}
            flow = flow.expand_dims(absent).assign_coords(area=area.variable)
    return units.convert_like(flow, fit.attrs.get("units"), step=step), gauge


def require_single_steps(flow: xr.DataArray, step: np.timedelta64) -> None:
    """Refuse flow that `aggregate` made of several of the record's steps."""
    if is_forecast(flow) and pairing.combination(flow) and (windows(flow) > step).any():
        raise InputError(
            f"Each flow covers {describe(windows(flow).values.max())}, but this method corrects "
            f"the record's steps of {describe(step)}. Correct the forecast first, and aggregate "
            "its members afterwards."
        )


def with_units(fit: xr.Dataset, flow: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
    """Keep in a fit the units it was made in, and the area that converts to them."""
    fit = fit.drop_vars("window", errors="ignore")
    if "area" in observed.coords and "area" not in fit.coords:
        fit = fit.assign_coords(area=observed.area.variable)
    stated = {**flow.attrs, **observed.attrs}
    return fit.assign_attrs({"units": stated["units"]} if "units" in stated else {})


def over_period_of(source: xr.Dataset, simulation: xr.Dataset) -> xr.Dataset:
    """Cut a simulation to the places and times of the forecasts that it stands for in training."""
    first = last = source.time
    if is_forecast(source):
        first, last = pairing.origin(source), source.valid_time
    period = slice(first.values.min(), last.values.max())
    simulation = match(simulation, source, "simulation").sel(time=period)
    if simulation.sizes["time"] < 2:
        raise InputError("The simulation and the forecast have no time in common.")
    return simulation


def as_members(source: xr.Dataset) -> xr.Dataset:
    """Draw members from weighted parameter sets or members, so that the weights count."""
    if {sets.SETS, "member"} <= set(source.dims):
        raise InputError(
            f"The data lie on both {sets.SETS!r} and 'member'. Put every run on one of them, as "
            "`forecast` does."
        )
    if "weight" in source.variables and "member" in source.weight.dims:
        size = source.sizes["member"]
        count = size * math.ceil(_FEWEST_DRAWS / size)
        return sets.resample(source.rename(member=sets.SETS), count)
    return sets.resample(source) if sets.SETS in source.dims else source


def summable(gauge: xr.DataArray) -> xr.DataArray:
    """Blank a record's impossible flows, which a total over months would hide."""
    return adapter.run(
        lambda gauge: {"flow": without_negatives(gauge)},
        {"gauge": (gauge, ())},
        {"flow": adapter.Out(attrs=gauge.attrs)},
        vectorized=True,
    ).flow.rename(gauge.name)


def floored(raw: np.ndarray) -> np.ndarray:
    """Read a model's negative flows as zero, and infinite ones as missing."""
    raw = np.where(np.isinf(raw), np.nan, raw)
    if (raw < -_ROUNDING).any():
        warn(
            f"The raw flow goes down to {np.nanmin(raw):g}, and is read as zero where negative. "
            "If that is a code for missing values, set them to NaN."
        )
    return np.maximum(raw, 0, out=raw)


def without_negatives(observed: np.ndarray) -> np.ndarray:
    """Read impossible observations, such as a code of -999, as missing."""
    wrong = (observed < 0) | np.isinf(observed)
    if wrong.any():
        warn(
            f"The record has flows such as {observed[wrong][0]:g}, which are treated as missing. "
            "Set them to NaN, or to zero if the river was dry."
        )
    return np.where(wrong, np.nan, observed)
