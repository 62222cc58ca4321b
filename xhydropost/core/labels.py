"""Matching catchments, grid cells and any other dimension by label."""

from collections.abc import Collection, Hashable
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core.errors import InputError, listing

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

# Dimensions that are paired by time, or belong to one side only.
_NOT_PLACES = ("time", "lead", "member", "quantile", "threshold", "lag")
_LONGITUDES = ("lon", "longitude")
_REGRID = (
    "Put both on one grid first: with `interp_like` for smooth fields, a conservative regridder "
    "such as xESMF for rain, or `to_catchments` on both."
)


def match(
    other: Labelled,
    like: xr.Dataset | xr.DataArray,
    name: str,
    skip: Collection[Hashable] = _NOT_PLACES,
) -> Labelled:
    """Select from ``other`` the places of ``like``, in its order and under its labels.

    ``other`` may hold more catchments than ``like``, or a wider window of the same grid. A label
    of ``like`` that it lacks is an error. ``name`` is what the message calls ``other``.
    """
    for dim in other.dims:
        if dim in skip:
            continue
        if dim in like.dims:
            other = _match_dimension(other, like, dim, name)
        elif dim in like.coords and like[dim].ndim == 0 and dim in other.indexes:
            found = _positions(other.indexes[dim], pd.Index(like[dim].values[None]), dim, name)
            other = other.isel({dim: found[0]})
    if (
        "catchment" in other.dims
        and "catchment" not in like.coords
        and {"lat", "lon"} <= set(like.dims)
    ):
        raise InputError(
            f"The {name} is by catchment, but these data lie on a grid. Reduce the grid first "
            "with `hydropost.to_catchments`."
        )
    if "catchment" in other.coords and "catchment" in like.coords and not other.catchment.ndim:
        own = pd.Index(other.catchment.values[None])
        _positions(own, pd.Index(np.atleast_1d(like.catchment.values)), "catchment", name)
    _require_same_cells(other, like, name)
    return other


def places(data: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """Give the dimensions that catchments or grid cells lie along."""
    located = [n for n in ("catchment", "lat", "lon", "latitude", "longitude") if n in data.coords]
    dims = {"catchment", *(dim for name in located for dim in data[name].dims)}
    return [dim for dim in data.dims if dim in dims]


def require_same_places(forecast: xr.DataArray, other: xr.DataArray, role: str) -> None:
    """Refuse places on dimensions of different names, which would pair each with every other."""
    ours, theirs = (
        [dim for dim in one.dims if dim not in (*another.dims, "time", "lead", "member")]
        for one, another in ((forecast, other), (other, forecast))
    )
    if ours and theirs and {*ours, *theirs} & {*places(forecast), *places(other)}:
        raise InputError(
            f"The forecast lies along {listing(ours)} and the {role} along {listing(theirs)}. If "
            "those are the same places, rename them, as in `rename(latitude='lat')`. If "
            "not, regrid one with `interp_like` or xESMF, or use `to_catchments`."
        )
    require_labelled(forecast, other, role)


def require_labelled(forecast: xr.DataArray, other: xr.Dataset | xr.DataArray, role: str) -> None:
    """Refuse one side without a catchment's label beside many catchments on the other."""
    sides = ("forecast", forecast), (role, other)
    for (name, many), (lone_name, lone) in (sides, sides[::-1]):
        if many.sizes.get("catchment", 1) > 1 and "catchment" not in {*lone.coords, *lone.dims}:
            raise InputError(
                f"The {name} has {many.sizes['catchment']} catchments, but the {lone_name} does "
                "not say which it is for. Select one with `sel(catchment=...)`, or if one "
                "is meant for all, spread it with `expand_dims(catchment=...)`."
            )


def _match_dimension(
    other: Labelled, like: xr.Dataset | xr.DataArray, dim: Hashable, name: str
) -> Labelled:
    if dim in other.indexes and dim in like.indexes:
        have, want = other.indexes[dim], like.indexes[dim]
        if have.equals(want) and have.is_unique:
            return other
        found = _positions(have, want, dim, name)
        return other.isel({dim: found}).assign_coords({dim: like[dim].variable})
    if dim == "catchment" and (dim in other.indexes or dim in like.indexes):
        raise InputError(
            f"Catchments pair by label, but only one side has labels (the {name} "
            f"{'has' if dim in other.indexes else 'lacks'} them). "
            "Give both with `assign_coords(catchment=[...])`."
        )
    if other.sizes[dim] != like.sizes[dim]:
        raise InputError(
            f"The {name} has {other.sizes[dim]} points along {dim!r} where {like.sizes[dim]} "
            f"were expected, and no labels to pair them by. {_REGRID}"
        )
    return other


def _positions(have: pd.Index, want: pd.Index, dim: Hashable, name: str) -> np.ndarray:
    if dim != "catchment" and have.dtype.kind in "fiu" and "f" in have.dtype.kind + want.dtype.kind:
        return _grid_positions(have.to_numpy(float), want.to_numpy(float), dim, name)
    if not have.is_unique:
        repeated = listing(have[have.duplicated()].unique())
        raise InputError(f"The {name} has {dim} {repeated} more than once. Keep one of each.")
    found = have.get_indexer(want)
    if (found < 0).any():
        raise InputError(
            f"The {name} has no {dim} {listing(want[found < 0])}; it has {listing(have)}. "
            f"Labels must be equal, in type and leading zeros too. Relabel with `assign_coords`, "
            f"or keep those in common with `sel({dim}=...)`."
        )
    return found


def _grid_positions(have: np.ndarray, want: np.ndarray, dim: Hashable, name: str) -> np.ndarray:
    distance = _distance(have[None, :], want[:, None], dim)
    found = distance.argmin(axis=1)
    spacing = np.abs(np.diff(have)).min() if have.size > 1 else 0.1
    close = distance.min(axis=1) <= 0.01 * spacing
    # A coarser grid may share its centres with a finer one, but its cells are other cells.
    coarser = found.size > 1 and np.diff(np.sort(found)).min() > 1 and found.size < have.size
    if coarser or not close.all():
        raise InputError(
            f"The {name} is on another grid: its {dim} is {listing(have.round(5), 4)}, where "
            f"{listing(want.round(5), 4)} was expected. {_REGRID}"
        )
    return found


def _distance(first: np.ndarray, second: np.ndarray, coordinate: Hashable) -> np.ndarray:
    difference = first - second
    return np.abs((difference + 180) % 360 - 180 if coordinate in _LONGITUDES else difference)


def _require_same_cells(other: Labelled, like: xr.Dataset | xr.DataArray, name: str) -> None:
    """Curvilinear grids have no index to pair by, so their 2-D coordinates must agree."""
    for coordinate in ("lat", "lon"):
        if coordinate not in other.coords or coordinate not in like.coords:
            continue
        have, want = other[coordinate], like[coordinate]
        if have.ndim == 2 and set(have.dims) == set(want.dims):
            apart = _distance(have.transpose(*want.dims).values, want.values, coordinate)
            if np.nanmax(apart) > 1e-3:
                raise InputError(
                    f"The {name} is on another grid: its {coordinate} differs by up to "
                    f"{np.nanmax(apart):.3g} degrees. {_REGRID}"
                )
