"""Flood levels and probabilities, as users give them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core.errors import InputError, listing
from xhydropost.core.labels import match
from xhydropost.core.pairing import series

Levels = float | Sequence[float] | xr.DataArray


def as_thresholds(thresholds: Levels, like: xr.DataArray) -> xr.DataArray:
    """Give thresholds on a labelled ``threshold`` dimension, by default in ``like``'s units."""
    thresholds = _as_array(thresholds, like)
    if "quantile" in thresholds.coords and "threshold" not in thresholds.coords:
        thresholds = thresholds.rename(quantile="threshold")  # as from `record.quantile(...)`
    if "threshold" not in thresholds.dims:
        thresholds = thresholds.expand_dims("threshold")
    stated = {**like.attrs, **thresholds.attrs}
    attrs = {"units": stated["units"]} if "units" in stated else {}
    if "threshold" not in thresholds.coords:
        plain = thresholds.ndim == 1 and thresholds.chunks is None
        labels = (thresholds.values, attrs) if plain else (range(thresholds.sizes["threshold"]),)
        thresholds = thresholds.assign_coords(threshold=("threshold", *labels))
    return (
        match(thresholds, like, "threshold")
        .drop_attrs(deep=False)
        .assign_attrs(attrs)
        .rename("threshold")
    )


def as_numbers(name: str, values: Any) -> np.ndarray:
    """Read an argument that holds one or more finite numbers."""
    with suppress(TypeError, ValueError):
        numbers = np.atleast_1d(np.asarray(values, float))
        if numbers.ndim == 1 and numbers.size and np.isfinite(numbers).all():
            return numbers
    raise InputError(f"{name} must be a number or a list of numbers, not {str(values)[:60]}.")


def as_probabilities(name: str, values: Any) -> np.ndarray:
    """Read one or more numbers strictly between 0 and 1, and put them in order."""
    numbers = np.unique(as_numbers(name, values))
    if numbers[0] <= 0 or numbers[-1] >= 1:
        raise InputError(
            f"{name} must lie strictly between 0 and 1, such as 0.9, not {listing(numbers)}."
        )
    return numbers


def _as_array(thresholds: Any, like: xr.DataArray) -> xr.DataArray:
    if isinstance(thresholds, xr.Dataset):
        return series(thresholds, str(like.name), "Dataset of thresholds")
    if isinstance(thresholds, xr.DataArray):
        return thresholds
    if isinstance(thresholds, pd.DataFrame):
        raise InputError(
            "A table does not say which way its catchments run. Give thresholds as a dict with a "
            "list for each catchment, or as a DataArray over `catchment` and `threshold`."
        )
    if isinstance(thresholds, Mapping):
        thresholds = pd.Series(thresholds)
    if not isinstance(thresholds, pd.Series) or _is_list(thresholds.index):
        return xr.DataArray(as_numbers("thresholds", thresholds), dims="threshold")
    if "catchment" not in like.coords:
        raise InputError(
            f"The thresholds are labelled {listing(thresholds.index)}, but the data have no "
            "`catchment` labels. Give a list of numbers."
        )
    rows = [np.atleast_1d(np.asarray(row, float)) for row in thresholds]
    if len({row.shape for row in rows}) > 1:
        raise InputError("Give each catchment as many thresholds as the others, if need be NaN.")
    labels = {"catchment": thresholds.index.to_numpy()}
    return xr.DataArray(np.array(rows).T, labels, ("threshold", "catchment"))


def _is_list(index: pd.Index) -> bool:
    """Tell a mere numbering, or the levels of pandas' ``quantile``, from labels of catchments."""
    numbered = index.equals(pd.RangeIndex(index.size)) or index.dtype.kind == "f"
    return numbered and index.name != "catchment"
