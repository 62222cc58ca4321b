"""The verb ``to_catchments``: area means of a grid or of stations."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from xhydropost.core import adapter, units
from xhydropost.core.conventions import Data, as_dataset
from xhydropost.core.errors import InputError, listing, optional, warn
from xhydropost.weather import outlines
from xhydropost.weather.grids import grid_of
from xhydropost.weather.names import find_axis
from xhydropost.weather.outlines import Outlines
from xhydropost.weather.thiessen import thiessen

# Takes values with the needed cells on a last axis, and gives them with the catchments there.
Reducer = Callable[[np.ndarray], np.ndarray]


def to_catchments(
    data: Data,
    where: Any,
    *,
    id_column: str | None = None,
    crs: Any = None,
    min_coverage: float = 0.99,
    max_distance: float = 100.0,
) -> xr.Dataset:
    r"""Average a grid, or stations, over catchments.

    .. math:: \bar x = \sum_i a_i x_i \Big/ \sum_i a_i

    where :math:`a_i` is the area that the catchment shares with cell :math:`i`, and the sums skip
    missing cells. For stations, :math:`a_i` is the part of the catchment that is nearer to station
    :math:`i` than to any other with a value at that time (Thiessen). A point takes the cell that it
    lies in, or the nearest station with a value. Only the chunks under the catchments are read.

    Parameters
    ----------
    data
        A regular, rotated, projected or curvilinear grid, or stations along one dimension, with
        latitude and longitude or a CF grid mapping.
    where
        Shapely polygons or points (one, a list, or a mapping from labels), a GeoDataFrame, GeoJSON,
        the path of a vector file, or a record with ``lat`` and ``lon``.
    id_column
        The column that labels the catchments. By default the index if it has been set, or a column
        named ``catchment``, ``gauge_id``, ``station_id``, ``basin_id``, ``id`` or ``name``.
    crs
        The coordinate system of shapes that do not state one. The default is longitude, latitude.
    min_coverage
        The share of a catchment that has to lie on the grid. Less is an error.
    max_distance
        Stations further than this from a catchment, in km, are not used.

    Returns
    -------
    xarray.Dataset
        With ``catchment``, and its ``lat`` and ``lon``, in place of the grid or stations.
    """
    if not 0 <= min_coverage <= 1:
        raise InputError(f"min_coverage is a share between 0 and 1, not {min_coverage!r}.")
    places = outlines.read(where, id_column, crs)
    data, lat, lon = located(as_dataset(data, "grid"))
    _require_depths(data, places)
    dims = tuple(dict.fromkeys((*data[lat].dims, *data[lon].dims)))
    if len(dims) == 1:
        cells, reducer = thiessen(data[lon].values, data[lat].values, places, max_distance)
    else:
        cells, reducer = _area_weights(data, lat, lon, places, min_coverage)
    picks = dict(zip(dims, np.unravel_index(cells, [data.sizes[d] for d in dims]), strict=True))
    bounds = {data[name].attrs.get("bounds") for name in (lat, lon)}
    mappings = {array.attrs.get("grid_mapping") for array in data.data_vars.values()}
    result = data.drop_dims(dims).drop_vars(mappings, errors="ignore")
    result = result.assign_coords(places.coords.coords)
    for name, array in data.data_vars.items():
        if set(dims) <= set(array.dims) and array.dtype.kind in "fiub" and name not in bounds:
            result[name] = _means(array, picks, reducer, len(places.shapes))
    if not any("catchment" in array.dims for array in result.data_vars.values()):
        raise InputError(f"No variable lies along {listing(dims)}, where the coordinates are.")
    return result.isel(catchment=0) if places.lone else result


def located(data: xr.Dataset) -> tuple[xr.Dataset, Hashable, Hashable]:
    """Find latitude and longitude, or work them out from a CF grid mapping."""
    lat, lon = (find_axis(data, role) for role in ("lat", "lon"))
    if lat not in data.variables or lon not in data.variables:
        data, lat, lon = _with_degrees(data), "lat", "lon"
    data = data.set_coords([lat, lon])
    if np.nanmax(np.abs(data[lat].values)) > 90.001:
        raise InputError(f"{lat!r} reaches {data[lat].values.max():g}, so it is not a latitude.")
    return data.expand_dims([name for name in (lat, lon) if not data[name].ndim]), lat, lon


def _require_depths(data: xr.Dataset, places: Outlines) -> None:
    unit = str(data.discharge.attrs.get("units", "")) if "discharge" in data else ""
    areas = any(shape.geom_type != "Point" for shape in places.shapes)
    if areas and units.is_water(unit) and units.is_volume(unit):
        raise InputError(
            f"The mean of 'discharge' in {unit} over an area is no catchment's flow. Give the "
            "points of the outlets, or leave it out with `drop_vars`."
        )


def _with_degrees(data: xr.Dataset) -> xr.Dataset:
    mappings = [
        v.attrs for v in data.variables.values() if {"grid_mapping_name", "crs_wkt"} & {*v.attrs}
    ]
    pairs = [pair for pair in (("x", "y"), ("rlon", "rlat")) if set(pair) <= set(data.coords)]
    if not mappings or not pairs:
        raise InputError(
            f"Found no latitude and longitude among {listing(data.coords, 20)}, and no `x` and `y` "
            "with a grid mapping. Rename them to `lat` and `lon`."
        )
    pyproj = optional("pyproj", "geo")
    transformer = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(mappings[0]), 4326, always_xy=True)
    y, x = xr.broadcast(*(data[name].reset_coords(drop=True) for name in pairs[0][::-1]))
    metres = 1000 if x.attrs.get("units") == "km" else 1
    lon, lat = transformer.transform(x.values * metres, y.values * metres)
    return data.assign_coords(lat=(y.dims, lat), lon=(x.dims, lon))


def _area_weights(
    data: xr.Dataset, lat: Hashable, lon: Hashable, places: Outlines, min_coverage: float
) -> tuple[np.ndarray, Reducer]:
    grid = grid_of(data, lat, lon)
    covers = [grid.cover(shape) for shape in places.shapes]
    off = [i for i, c in enumerate(covers) if not c.cells.size or c.share < min_coverage - 1e-9]
    if off:
        share, spot = covers[off[0]].share, places.shapes[off[0]].centroid
        others = f" So are {len(off) - 1} more." if len(off) > 1 else ""
        remedy = (
            f"Pass `min_coverage={np.floor(share * 100) / 100:g}` to use the part that is on it."
            if covers[off[0]].cells.size
            else "Check the `crs`, and that x is the longitude."
        )
        extent = [
            f"{data[name].min().item():g} to {data[name].max().item():g}" for name in (lon, lat)
        ]
        raise InputError(
            f"{places.name(off[0])}, at longitude {spot.x:.2f} and latitude {spot.y:.2f}, is "
            f"{1 - share:.0%} off the grid, whose longitudes run from {extent[0]} and latitudes "
            f"from {extent[1]}.{others} {remedy}"
        )
    cells, columns = np.unique(np.concatenate([c.cells for c in covers]), return_inverse=True)
    rows = np.repeat(np.arange(len(covers)), [cover.cells.size for cover in covers])
    shares = np.concatenate([cover.weights / cover.weights.sum() for cover in covers])
    weights = sparse.csr_array((shares, (rows, columns)))
    return cells, partial(_weighted, weights=weights, labels=places.coords.catchment.values)


def _weighted(values: np.ndarray, weights: sparse.csr_array, labels: np.ndarray) -> np.ndarray:
    by_cell = np.ascontiguousarray(values.T)
    means = weights @ by_cell
    if np.isnan(means).any():
        known = ~np.isnan(by_cell)
        share = weights @ known
        if (thin := ((share > 0) & (share < 0.5)).any(axis=1)).any():
            warn(
                f"Over half of catchment {listing(labels[thin])} lies in cells that are missing, "
                "at some times or all. Its mean is that of the rest."
            )
        with np.errstate(invalid="ignore"):
            means = (weights @ np.where(known, by_cell, 0)) / share
    return means.T


def _kernel(values: np.ndarray, reducer: Reducer, within: tuple) -> dict[str, np.ndarray]:
    values = values[(..., *within)]
    means = reducer(values.reshape(-1, values.shape[-1]).astype(float, copy=False))
    return {"mean": means.reshape(*values.shape[:-1], -1)}


def _cells(array: xr.DataArray, picks: dict) -> tuple[xr.DataArray, list, tuple]:
    """Give the values that the kernel needs, its axes, and where along those the cells are."""
    box: dict = {dim: slice(at.min(), at.max() + 1) for dim, at in picks.items()}
    count = len(next(iter(picks.values())))
    is_dense = math.prod(part.stop - part.start for part in box.values()) <= 2 * count
    # For dask, a slice takes half the tasks that picking cell by cell does.
    if array.chunks and is_dense and all(len(array.variable.chunksizes[d]) == 1 for d in box):
        return adapter.pick(array, box), list(box), tuple(at - at.min() for at in picks.values())
    cells = {dim: xr.Variable("cell", at) for dim, at in picks.items()}
    return adapter.pick(array, cells), ["cell"], ()


def _means(array: xr.DataArray, picks: dict, reducer: Reducer, count: int) -> xr.Variable:
    attrs = {key: value for key, value in array.attrs.items() if key != "grid_mapping"}
    values, axes, within = _cells(array, picks)
    means = adapter.run(
        partial(_kernel, reducer=reducer, within=within),
        {"values": (values, axes)},
        {"mean": adapter.Out(["catchment"], np.result_type(array.dtype, np.float32), attrs)},
        coords={"catchment": np.arange(count)},
        vectorized=True,
    )["mean"]
    return means.variable.transpose("time", "lead", "catchment", ..., missing_dims="ignore")
