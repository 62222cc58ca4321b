"""Catchments as labelled polygons or points in longitude and latitude, from any usual form."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from xhydropost.core.errors import InputError, listing, optional
from xhydropost.weather.names import find_axis

_ID_COLUMNS = ("catchment", "gauge_id", "station_id", "basin_id", "id", "name", "hybas_id")


@dataclass(frozen=True)
class Outlines:
    """Shapes whose longitudes do not jump, and their coordinates along ``catchment``."""

    shapes: Sequence[shapely.Geometry]
    coords: xr.Dataset
    # Whether they were a record of one site, without a `catchment` dimension.
    lone: bool = False

    def name(self, position: int) -> str:
        """Name one for a message."""
        return f"Catchment {listing([self.coords.catchment.values[position]])}"


def read(where: Any, id_column: str | None = None, crs: Any = None) -> Outlines:
    """Read what `to_catchments` accepts as ``where``."""
    if isinstance(where, Outlines):
        return where
    if isinstance(where, xr.Dataset | xr.DataArray):
        return _of_record(where)
    table, own_crs = _as_table(where)
    if len(table) == 0:
        raise InputError("There are no catchments in `where`.")
    labels = _labels(table, id_column)
    shapes = np.array(list(table["geometry"]), dtype=object)
    for label, shape in zip(labels, shapes, strict=True):
        if not isinstance(shape, shapely.Geometry) or shape.is_empty or not _is_place(shape):
            kind = "empty" if getattr(shape, "is_empty", shape is None) else type(shape).__name__
            raise InputError(
                f"Catchment {listing([label])} must be a shapely polygon or point, not {kind}."
            )
    if (crs := own_crs if crs is None else crs) is not None:
        shapes = _to_degrees(shapes, crs)
    west, south, east, north = shapely.total_bounds(shapes)
    if not (-90.001 <= south <= north <= 90.001 and -360 <= west <= east <= 540):
        raise InputError(
            f"The catchments reach x = {east:g} and y = {north:g}, which are not longitude and "
            "latitude. State their system, as in `crs='EPSG:2154'`."
        )
    whole = [_continuous(shape) for shape in shapes]
    lon, lat = shapely.get_coordinates(shapely.centroid(whole)).T
    coords = {
        "catchment": labels.to_numpy(),
        "lat": ("catchment", lat, {"units": "degrees_north"}),
        "lon": ("catchment", (lon + 180) % 360 - 180, {"units": "degrees_east"}),
    }
    return Outlines(whole, xr.Dataset(coords=coords))


def _is_place(shape: shapely.Geometry) -> bool:
    return shape.geom_type == "Point" or shapely.get_dimensions(shape) == 2


def _of_record(record: xr.Dataset | xr.DataArray) -> Outlines:
    data = record if isinstance(record, xr.Dataset) else record.coords.to_dataset()
    lat, lon = (find_axis(data, role) for role in ("lat", "lon"))
    if lat is None or lon is None or {*data[lat].dims, *data[lon].dims} - {"catchment"}:
        raise InputError(
            "To stand for its catchments, a record needs `lat` and `lon` along `catchment`. Add "
            "them with `assign_coords`, or give polygons."
        )
    lone = "catchment" not in data.dims
    kept = {"lat": lat, "lon": lon, **{n: n for n in ("catchment", "area") if n in data.coords}}
    coords = xr.Dataset(
        coords={
            name: ("catchment", np.atleast_1d(data[theirs].values), data[theirs].attrs)
            for name, theirs in kept.items()
        }
    )
    if (unknown := np.isnan(coords.lat.values + coords.lon.values)).any():
        raise InputError(
            f"Catchment {listing(coords.catchment.values[unknown])} has no `lat` or `lon`."
        )
    return Outlines(list(shapely.points(coords.lon.values, coords.lat.values)), coords, lone)


def _as_table(where: Any) -> tuple[pd.DataFrame, Any]:
    """Give a table with a ``geometry`` column, and the system that the shapes say they are in."""
    if isinstance(where, str | os.PathLike):
        where = _read_file(where)
    if isinstance(where, shapely.Geometry):
        where = [where]
    if isinstance(where, pd.Series):
        return pd.DataFrame({"geometry": list(where)}, where.index), getattr(where, "crs", None)
    if isinstance(where, pd.DataFrame):
        if hasattr(where, "geometry"):
            table = pd.DataFrame(where).assign(geometry=list(where.geometry))
            return table, getattr(where, "crs", None)
        if {"lat", "lon"} <= set(where.columns):
            return where.assign(geometry=shapely.points(where.lon, where.lat)), None
    elif isinstance(where, Mapping) and isinstance(where.get("type"), str):
        return _of_geojson(where)
    elif isinstance(where, Mapping):
        return pd.DataFrame({"catchment": list(where), "geometry": list(where.values())}), None
    elif isinstance(where, Sequence | np.ndarray):
        return pd.DataFrame({"geometry": list(where)}), None
    raise InputError(
        f"Cannot read catchments from this {type(where).__name__}. Give shapely polygons or "
        "points, a GeoDataFrame, GeoJSON, the path of a vector file, or a record with lat and lon."
    )


def _read_file(path: str | os.PathLike[str]) -> Any:
    if "://" not in str(path) and not Path(path).exists():
        raise InputError(f"There is no file {path}.")
    if "://" not in str(path) and Path(path).suffix.lower() in (".json", ".geojson"):
        try:
            return json.loads(Path(path).read_bytes())
        except ValueError as error:
            raise InputError(f"{path} is not GeoJSON: {error}") from None
    return optional("geopandas", "geo").read_file(path)


def _of_geojson(content: Mapping[str, Any]) -> tuple[pd.DataFrame, Any]:
    features = content.get("features", [content])
    rows = [
        {
            **({"id": feature["id"]} if "id" in feature else {}),
            **(feature.get("properties") or {}),
            "geometry": (shape := feature.get("geometry", feature))
            and shapely.geometry.shape(shape),
        }
        for feature in features
    ]
    crs = (content.get("crs") or {}).get("properties", {}).get("name")
    return pd.DataFrame(rows), None if str(crs).endswith(("CRS84", "4326")) else crs


def _labels(table: pd.DataFrame, column: str | None) -> pd.Index:
    if column is not None and column not in table.columns:
        raise InputError(
            f"The catchments have no column {column!r}; they have {listing(table, 20)}."
        )
    if column is None and table.index.name is None and table.index.dtype.kind == "i":
        columns = {str(name).lower(): name for name in table.columns}
        usable = (columns[name] for name in _ID_COLUMNS if name in columns)
        column = next(
            (name for name in usable if table[name].dropna().nunique() == len(table)), None
        )
    labels = table.index if column is None else pd.Index(table[column])
    if labels.has_duplicates:
        raise InputError(
            f"Catchment {listing(labels[labels.duplicated()].unique())} is there more than once. "
            "Name a column of distinct labels with `id_column=`."
        )
    return labels


def _to_degrees(shapes: np.ndarray, crs: Any) -> np.ndarray:
    pyproj = optional("pyproj", "geo")
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"Cannot use the coordinate system {crs!r}: {error}") from None
    if not transformer.source_crs.equals("EPSG:4326", ignore_axis_order=True):
        # A straight side is curved in another system.
        shapes = shapely.segmentize(shapes, np.maximum(shapely.length(shapes) / 400, 1e-9))
    return shapely.transform(shapes, transformer.transform, interleaved=False)


def _continuous(shape: shapely.Geometry) -> shapely.Geometry:
    """Undo jumps at the dateline or at Greenwich, and mend outlines that cross themselves."""
    lon = shapely.get_coordinates(shape)[:, 0]
    if np.ptp(lon) > 180:
        # With the cut in the widest gap between longitudes, the shape is at its narrowest. A side
        # that is over 180° long is thus read as going the other way round, unless it circles.
        around = np.unique(lon % 360)
        west = around[(np.diff(around, append=around[0] + 360).argmax() + 1) % around.size] - 1e-9
        if around.size > 1:
            shape = shapely.transform(
                shape, lambda x, y: ((x - west) % 360 + west, y), interleaved=False
            )
    if shape.geom_type in ("Point", "Polygon", "MultiPolygon") and shape.is_valid:
        return shape
    parts = shapely.get_parts(shapely.make_valid(shape, method="structure", keep_collapsed=False))
    if (mended := shapely.union_all(parts[shapely.area(parts) > 0])).is_empty:
        raise InputError(f"The outline near {shape.bounds[:2]} encloses no area.")
    return mended
