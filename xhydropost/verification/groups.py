"""Which group each pair belongs to, and how much it weighs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import adapter, units
from xhydropost.core.conventions import FLUXES, require_variable, time_step
from xhydropost.core.errors import InputError, require_choice
from xhydropost.core.labels import match
from xhydropost.verification.inputs import Paired

By = str | xr.DataArray | Sequence[str | xr.DataArray] | None
# Each pair's position among the labels, which is NaN if it has none, and the labels.
Classes = tuple[xr.DataArray, Sequence[Any]]

_FLOW_CLASSES = (0.25, 0.75)
_DRY_BELOW = 0.5  # precipitation over potential evaporation


@dataclass(frozen=True)
class Grouping:
    """The labels of each dimension grouped by, and each pair's position in their product."""

    labels: dict[str, np.ndarray]
    number: xr.DataArray | None

    @property
    def shape(self) -> tuple[int, ...]:
        """How many groups each dimension has."""
        return tuple(len(labels) for labels in self.labels.values())


def grouping(by: By, paired: Paired) -> Grouping:
    """Read the ``by`` argument of `verify`."""
    labels: dict[str, np.ndarray] = {}
    number = None
    for key in as_keys(by):
        name, (position, names) = _classify(key, paired)
        if name in labels:
            raise InputError(f"`by` holds {name!r} twice. Give each array a name of its own.")
        labels[name] = np.array(names, dtype=object if isinstance(names[0], str) else None)
        position = position.reset_coords(drop=True)
        number = position if number is None else number * len(names) + position
    return Grouping(labels, number)


def as_keys(by: By) -> list[str | xr.DataArray]:
    """Give a list of the things to group by."""
    if by is None:
        return []
    return list(by) if isinstance(by, Sequence) and not isinstance(by, str) else [by]


def as_weights(weights: str | xr.DataArray | None, paired: Paired) -> xr.DataArray | None:
    """Read the ``weights`` argument of `verify`."""
    if weights is None:
        return None
    if isinstance(weights, xr.DataArray):
        return _along_pairs(weights, paired, "weight").astype(float)
    require_choice("kind of weights", weights, ("latitude", "area"))
    names = ("lat", "latitude") if weights == "latitude" else ("area",)
    found = [_coordinates(paired)[name] for name in names if name in _coordinates(paired)]
    if not found:
        raise InputError(f"weights={weights!r} needs a {names[0]!r} coordinate, and there is none.")
    weight = found[0].reset_coords(drop=True).astype(float)
    return weight if weights == "area" else weight.copy(data=np.cos(np.deg2rad(weight.values)))


def _coordinates(paired: Paired) -> dict[Any, xr.DataArray]:
    return {**paired.observed.coords, **paired.forecast.values.coords}


def _along_pairs(values: xr.DataArray, paired: Paired, role: str) -> xr.DataArray:
    if extra := set(values.dims) - {*paired.observed.dims, *paired.forecast.values.dims}:
        raise InputError(f"The {role} lies along {extra.pop()!r}, which the forecast lacks.")
    return match(values, paired.forecast.values, role, skip=()).reset_coords(drop=True)


def _classify(key: str | xr.DataArray, paired: Paired) -> tuple[str, Classes]:
    if isinstance(key, xr.DataArray):
        if key.chunks is not None:
            raise InputError(
                "`by` must be in memory, so that its groups are known: `.compute()` it."
            )
        return str(key.name or "group"), _distinct(_along_pairs(key, paired, "`by` array"))
    coordinates = {name: c for name, c in _coordinates(paired).items() if c.ndim}
    require_choice("grouping", key, [*_NAMED, *map(str, coordinates)])
    return key, _NAMED[key](paired) if key in _NAMED else _distinct(coordinates[key])


def _distinct(values: xr.DataArray) -> Classes:
    positions, labels = pd.factorize(values.values.ravel(), sort=True)
    if not len(labels):
        raise InputError("There is nothing to group by: every label is missing.")
    positions = np.where(positions < 0, np.nan, positions).reshape(values.shape)
    return values.copy(data=positions), list(labels)


def _valid_times(paired: Paired) -> xr.DataArray:
    values = paired.forecast.values
    return values.coords.get("valid_time", values.time)


def _season(paired: Paired) -> Classes:
    return _valid_times(paired).dt.month % 12 // 3, ["DJF", "MAM", "JJA", "SON"]


def _flow(paired: Paired) -> Classes:
    limits = paired.in_units(paired.record_quantiles(np.array(_FLOW_CLASSES)))
    return (paired.observed > limits).sum("quantile"), ["low", "medium", "high"]


def _regime(paired: Paired) -> Classes:
    """Class as high the six months of each catchment with the largest mean flow."""
    month = paired.series.time.dt.month.values

    def kernel(series: np.ndarray) -> dict[str, np.ndarray]:
        known, inside = ~np.isnan(series), month[:, None] == np.arange(1, 13)
        with np.errstate(invalid="ignore"):
            means = np.where(known, series, 0.0) @ inside / (known @ inside.astype(float))
        high = np.argsort(np.argsort(means, axis=-1, kind="stable"), axis=-1) >= 6
        return {"high": np.where(np.isnan(means).any(axis=-1, keepdims=True), np.nan, high)}

    high = adapter.run(
        kernel,
        {"series": (paired.series, ["time"])},
        {"high": adapter.Out(["time"])},
        coords={"time": np.arange(12)},
        vectorized=True,
    )["high"]
    return adapter.gather(high, _valid_times(paired).dt.month - 1), ["low", "high"]


def _aridity(paired: Paired) -> Classes:
    """Class as dry the catchments whose precipitation is under half their potential evaporation."""
    record = match(paired.record, paired.forecast.values, "record")
    rain, demand = (require_variable(record, name, "record") for name in FLUXES)
    demand = units.convert_like(demand, rain, step=time_step(record))
    index = rain.where(demand.notnull()).mean("time") / demand.where(rain.notnull()).mean("time")
    return (index >= _DRY_BELOW).where(index.notnull()), ["dry", "wet"]


_NAMED: dict[str, Callable[[Paired], Classes]] = {
    "month": lambda paired: _distinct(_valid_times(paired).dt.month),
    "season": _season,
    "year": lambda paired: _distinct(_valid_times(paired).dt.year),
    "flow": _flow,
    "regime": _regime,
    "aridity": _aridity,
}
