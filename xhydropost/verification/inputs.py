"""Reading a forecast of any form, and setting the record and a reference beside it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xhydropost.core import adapter, pairing, units
from xhydropost.core.conventions import (
    VARIABLES,
    Data,
    as_dataset,
    as_forecast,
    as_record,
    is_forecast,
    is_summed,
    time_step,
)
from xhydropost.core.errors import InputError, listing
from xhydropost.core.labels import match, require_same_places
from xhydropost.core.thresholds import as_thresholds
from xhydropost.models.sets import SETS, resample
from xhydropost.verification.cases import Kind, sorted_quantiles
from xhydropost.verification.references import named_reference, timing_coords

_FEWEST_DRAWS = 200


@dataclass(frozen=True)
class Prediction:
    """A forecast or simulation with its members, quantiles or probabilities all on ``member``."""

    values: xr.DataArray
    kind: Kind
    thresholds: xr.DataArray | None = None  # that the probabilities are of


@dataclass(frozen=True)
class Paired:
    """A prediction and its observations, on the same labels and in the same units."""

    forecast: Prediction
    observed: xr.DataArray
    series: xr.DataArray  # the whole record of the variable, for the forecast's places
    record: xr.Dataset

    @property
    def attrs(self) -> dict[str, str]:
        """What a Dataset of scores says of itself."""
        return {"variable": str(self.series.name)}

    @property
    def span(self) -> xr.DataArray:
        """The time that each value covers."""
        return pairing.span_of(self.series, self.forecast.values)

    def in_units(self, values: xr.DataArray) -> xr.DataArray:
        """Convert to the units of the observations."""
        return units.convert_like(values, self.observed, step=self.span)

    def thresholds(self, thresholds: Any) -> xr.DataArray:
        """Read thresholds, which are in the units of the observations unless they state others."""
        return self.in_units(as_thresholds(thresholds, self.observed))

    def record_quantiles(self, levels: Any) -> xr.DataArray:
        """Give quantiles of the whole record or, for totals over several steps, of the pairs."""
        one_step = np.all(self.span == time_step(self.series))
        sample = self.series if one_step else self.observed
        return adapter.run(
            _quantiles,
            {
                "sample": (sample, ["time"]),
                "levels": (xr.DataArray(levels, dims="quantile"), ["quantile"]),
            },
            {"value": adapter.Out(["quantile"], attrs=sample.attrs)},
            coords={"quantile": levels},
            vectorized=True,
        )["value"]


def pair_up(forecast: Data, record: Data, variable: str | None, seed: int) -> Paired:
    """Read a forecast or simulation, and pair it with the record."""
    forecast, record = _named(forecast, record, variable), _named(record, forecast, variable)
    record = as_record(record)
    values, series = pick(forecast, record, variable)
    prediction = as_prediction(values, seed, "forecast")
    values = prediction.values.rename(series.name)
    require_same_places(values, series, "record")
    if prediction.thresholds is not None:
        # Pairing then converts nothing but totals over months, and those to the thresholds' units.
        values = _as_if_in(values, prediction.thresholds if is_summed(values) else series)
    values, observed = pairing.pair(values, series)
    series = match(series, values, "record")
    return Paired(replace(prediction, values=values), observed, series, record)


def pick(
    data: Data, record: xr.Dataset, variable: str | None, role: str = "forecast"
) -> tuple[xr.DataArray, xr.DataArray]:
    """Pick the variable, or its ``probability``, from a forecast or simulation and the record."""
    data = as_dataset(data, role)
    data = as_forecast(data, role) if is_forecast(data) else as_record(data, "simulation")
    data = data.set_coords([name for name in ("weight", "threshold_value") if name in data])
    if "probability" in data.data_vars and (variable or "discharge") not in data.data_vars:
        return data.probability, pairing.select(record, record, variable)[1]
    return pairing.select(data, record, variable)


def as_prediction(values: xr.DataArray, seed: int, role: str) -> Prediction:
    """Read the form of what `pick` found."""
    if values.name == "probability":
        return _probabilities(values, role)
    return _prediction(_equally_likely(values, seed), role)


def beside(paired: Paired, other: Data | str, seed: int, role: str = "reference") -> Prediction:
    """Put another forecast, or a reference by name, on the labels and in the units of the first."""
    prediction = _read_beside(paired, other, seed, role)
    timing = timing_coords(paired.forecast.values)
    return replace(prediction, values=prediction.values.assign_coords(timing))


def _read_beside(paired: Paired, other: Data | str, seed: int, role: str) -> Prediction:
    ours = paired.forecast.values
    if isinstance(other, str):
        return _prediction(paired.in_units(named_reference(other, paired.series, ours)), role)
    record = paired.series.to_dataset()
    picked, _ = pick(_named(other, ours, str(ours.name)), record, str(ours.name), role)
    theirs = as_prediction(picked, seed, role)
    values = theirs.values.rename(ours.name)
    require_same_places(ours, values, role)
    if theirs.thresholds is not None:
        return replace(theirs, values=pairing.pair(ours, _as_if_in(values, ours), role)[1])
    if is_forecast(values):
        return replace(theirs, values=pairing.pair(ours, values, role)[1])
    frame = _as_if_in(ours, values) if not is_summed(ours) else ours
    return replace(theirs, values=paired.in_units(pairing.pair(frame, values, role)[1]))


def _named(data: Data, other: Data, variable: str | None) -> Data:
    """Let a nameless array be the variable asked for, or the weather that the other one is."""
    if not isinstance(data, xr.DataArray) or data.name is not None:
        return data
    theirs = other.name if isinstance(other, xr.DataArray) and other.name in VARIABLES else None
    return data.rename(variable or theirs or "discharge")


def _as_if_in(values: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    stated = {key: value for key, value in other.attrs.items() if key == "units"}
    relabelled = values.copy(deep=False)
    relabelled.attrs = stated | pairing.combination_attrs(values)
    return relabelled


def _equally_likely(values: xr.DataArray, seed: int) -> xr.DataArray:
    """Turn parameter sets, or weighted members, into members that are equally likely."""
    weighted = values.coords["weight"].dims if "weight" in values.coords else ()
    if "member" in weighted and SETS not in values.dims:
        values = values.rename(member=SETS)
    if SETS not in values.dims:
        return values
    # A few sets are drawn many times over, or their weights would be rounded too coarsely.
    count = values.sizes[SETS]
    count *= math.ceil(_FEWEST_DRAWS / count / values.sizes.get("member", 1)) if weighted else 1
    drawn = resample(values.to_dataset(name="drawn"), count, seed=seed, dim="draw")["drawn"]
    dims = [dim for dim in ("draw", "member") if dim in drawn.dims]
    drawn = drawn.drop_vars([name for name, c in drawn.coords.items() if set(dims) & set(c.dims)])
    joined = drawn.stack(drawn=dims, create_index=False)
    return joined.rename(values.name).rename(drawn="member")


def _prediction(values: xr.DataArray, role: str) -> Prediction:
    if "quantile" not in values.dims:
        kind = Kind("members" if "member" in values.dims else "single")
        return Prediction(_on_members(values, "member"), kind)
    if "member" in values.dims:
        raise InputError(f"The {role} has both `member` and `quantile`. Keep one of the two.")
    levels = np.sort(values["quantile"].values.astype(float))
    if not (0 <= levels[0] <= levels[-1] <= 1 and "quantile" in values.coords):
        raise InputError(
            f"The {role}'s `quantile` must be labelled with probabilities, such as 0.05, not "
            f"{listing(levels)}."
        )
    return Prediction(_on_members(values, "quantile"), Kind("quantiles", levels))


def _probabilities(values: xr.DataArray, role: str) -> Prediction:
    if "threshold" not in values.coords:
        raise InputError(
            f"The {role}'s `probability` has no `threshold` coordinate to say what is exceeded."
        )
    if "threshold_value" not in values.coords and "units" not in values.threshold.attrs:
        raise InputError(
            f"The {role}'s thresholds are labelled {listing(values.threshold.values.flat)}, which "
            "may be names or quantiles. Keep the `threshold_value` coordinate that `apply` gives "
            "or, if the labels are the values, `assign_coords(threshold_value=data.threshold)`."
        )
    stated = values.coords.get("threshold_value", values.threshold)
    thresholds = stated.reset_coords(drop=True)
    if "threshold" not in values.dims:
        thresholds = thresholds.expand_dims(threshold=[values.threshold.item()])
    return Prediction(_on_members(values, "threshold"), Kind("probability"), thresholds)


def _on_members(values: xr.DataArray, dim: str) -> xr.DataArray:
    stale = {"member", "quantile", "threshold", "threshold_value"}
    along = [name for name, c in values.coords.items() if dim in c.dims or name in stale]
    values = values.drop_vars(along) if along else values
    return values.rename({dim: "member"}) if dim != "member" and dim in values.dims else values


def _quantiles(sample: np.ndarray, levels: np.ndarray) -> dict[str, np.ndarray]:
    known = np.count_nonzero(~np.isnan(sample), axis=-1)
    return {"value": sorted_quantiles(np.sort(sample, axis=-1), known, levels)}
