"""The cells of a grid, and how much of each a catchment covers."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
import xarray as xr
from scipy.spatial import KDTree

EARTH_RADIUS = 6371.0  # km
# How far, in degrees, a cell of unknown size is taken to reach.
_REACH = 1.0


@dataclass(frozen=True)
class Cover:
    """The cells under a catchment, by flat position; their weights; the share of it they cover."""

    cells: np.ndarray
    weights: np.ndarray
    share: float = 1.0


_NOWHERE = Cover(np.empty(0, int), np.empty(0), 0.0)


def on_sphere(lon: np.ndarray | float, lat: np.ndarray | float) -> np.ndarray:
    """Give unit vectors, on a last axis, between which distance knows no dateline."""
    lon, lat = np.radians(np.asarray(lon, float)), np.radians(np.asarray(lat, float))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def grid_of(data: xr.Dataset, lat: Hashable, lon: Hashable) -> "Rectilinear | Curvilinear":
    """Describe the grid that has these coordinates."""
    bounds = [
        data[name].transpose(*data[axis].dims, ...).values.astype(float)
        if (name := data[axis].attrs.get("bounds")) in data.variables
        else None
        for axis in (lat, lon)
    ]
    if data[lat].ndim == 1:
        rows = _Axis.of(data[lat].values.astype(float), bounds[0], circular=False)
        return Rectilinear(rows, _Axis.of(data[lon].values.astype(float), bounds[1], circular=True))
    centres = on_sphere(data[lon].transpose(*data[lat].dims).values, data[lat].values)
    north, east = bounds
    return Curvilinear(centres, None if north is None or east is None else on_sphere(east, north))


@dataclass(frozen=True)
class _Axis:
    """Increasing cell edges, and where each cell lies in the data."""

    edges: np.ndarray
    positions: np.ndarray
    size: int
    sized: bool

    @classmethod
    def of(cls, centres: np.ndarray, bounds: np.ndarray | None, circular: bool) -> "_Axis":
        ordered, positions = np.unique(centres % 360 if circular else centres, return_index=True)
        if circular:  # start after the widest gap, wherever the file's convention put its cut
            cut = np.diff(ordered, prepend=ordered[-1] - 360).round(4).argmax()
            ordered = np.append(ordered[cut:], ordered[:cut] + 360)
            positions = np.roll(positions, -cut)
        if bounds is not None:
            reach = (bounds[positions] - centres[positions, None] + 180) % 360 - 180
            edges = np.append(ordered + reach.min(axis=1), ordered[-1] + reach[-1].max())
        elif ordered.size == 1:
            edges = ordered + np.array([-_REACH, _REACH])
        else:
            beyond = np.pad(ordered, 1, mode="reflect", reflect_type="odd")
            edges = (beyond[:-1] + beyond[1:]) / 2
        edges = edges if circular else edges.clip(-90, 90)
        return cls(edges, positions, centres.size, bounds is not None or ordered.size > 1)

    def span(self, low: float, high: float) -> slice:
        """Give the cells that reach into an interval."""
        first = np.searchsorted(self.edges, low, "right") - 1
        return slice(
            max(int(first), 0), min(int(np.searchsorted(self.edges, high)), self.positions.size)
        )

    def locate(self, value: float) -> np.ndarray:
        """Give the position of the cell that holds a value, or none."""
        if not self.edges[0] - 1e-5 <= value <= self.edges[-1] + 1e-5:
            return self.positions[:0]
        return self.positions[[np.searchsorted(self.edges[1:-1], value)]]


@dataclass(frozen=True)
class Rectilinear:
    """A grid along parallels and meridians, evenly spaced or not."""

    rows: _Axis
    columns: _Axis

    def cover(self, shape: shapely.Geometry) -> Cover:
        """Weigh each cell by its area on the sphere, times the fraction of it inside the shape."""
        if shape.geom_type == "Point" or not (self.rows.sized and self.columns.sized):
            return self._nearest(shape.centroid)
        west, south, east, north = shape.bounds
        rows = self.rows.span(south, north)
        y = self.rows.edges[rows.start : rows.stop + 1]
        cells, weights, inside = [_NOWHERE.cells], [_NOWHERE.weights], 0.0
        for turn in (-720, -360, 0, 360, 720):
            columns = self.columns.span(west + turn, east + turn)
            if columns.start >= columns.stop or rows.start >= rows.stop:
                continue
            x = self.columns.edges[columns.start : columns.stop + 1] - turn
            areas = _areas_in_cells(shape, x, y)
            row, column = np.nonzero(areas > 1e-12 * shape.area)
            at_row, at_column = (
                self.rows.positions[rows][row],
                self.columns.positions[columns][column],
            )
            cells.append(at_row * self.columns.size + at_column)
            weights.append(areas[row, column] * (np.diff(np.sin(np.radians(y))) / np.diff(y))[row])
            inside += areas.sum()
        return Cover(np.concatenate(cells), np.concatenate(weights), inside / shape.area)

    def _nearest(self, point: shapely.Point) -> Cover:
        west = self.columns.edges[0] - 1e-5
        row, column = self.rows.locate(point.y), self.columns.locate((point.x - west) % 360 + west)
        if not (row.size and column.size):
            return _NOWHERE
        return Cover(row * self.columns.size + column, np.ones(1))


def _areas_in_cells(polygon: shapely.Geometry, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Give a polygon's area in each cell, by Green's theorem: the integral of x dy around it.

    With its sides cut at the grid lines, a piece adds the strip between itself and the west edge to
    its own cell, and a strip of full width to each cell further west.
    """
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygon)))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    along = np.arange(len(points), dtype=float)  # a place on the outline: vertex number + fraction
    cuts = [_crossings(points[:, axis], lines) for axis, lines in enumerate((x, y))]
    places = np.sort(np.concatenate([along, *cuts]))
    px, py = (np.interp(places, along, points[:, axis]) for axis in (0, 1))
    side = np.minimum(((places[1:] + places[:-1]) / 2).astype(int), len(points) - 2)
    middle = (px[1:] + px[:-1]) / 2
    row = np.searchsorted(y, (py[1:] + py[:-1]) / 2) - 1
    column = np.searchsorted(x, middle) - 1
    used = (ring[side] == ring[side + 1]) & (row >= 0) & (row < y.size - 1) & (column >= 0)
    cell, rise = (row * x.size + column)[used], np.diff(py)[used]

    def per_cell(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, (y.size - 1) * x.size).reshape(-1, x.size)

    further_east = per_cell(rise)[:, :0:-1].cumsum(axis=1)[:, ::-1]
    return per_cell(rise * (middle - x[column])[used])[:, :-1] + further_east * np.diff(x)


def _crossings(values: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Find where a path through ``values`` crosses the lines, as vertex number plus fraction."""
    band = np.searchsorted(lines, values)
    counts = np.abs(np.diff(band))
    side = np.repeat(np.arange(counts.size), counts)
    nth = np.arange(side.size) - np.repeat(counts.cumsum() - counts, counts)
    crossed = lines[np.minimum(band[side], band[side + 1]) + nth]
    return side + (crossed - values[side]) / (values[side + 1] - values[side])


@dataclass(frozen=True)
class Curvilinear:
    """A rotated, projected or otherwise bent grid, given by unit vectors."""

    centres: np.ndarray
    bounds: np.ndarray | None

    @cached_property
    def _tree(self) -> KDTree:
        centres = np.nan_to_num(self.centres.reshape(-1, 3))
        return KDTree(centres, balanced_tree=False, compact_nodes=False)

    @cached_property
    def _corners(self) -> np.ndarray:
        if self.bounds is not None:
            return self.bounds.reshape(-1, *self.bounds.shape[-2:])
        wide = np.pad(self.centres, [(1, 1), (1, 1), (0, 0)], mode="reflect", reflect_type="odd")
        nodes = wide[:-1, :-1] + wide[:-1, 1:] + wide[1:, 1:] + wide[1:, :-1]
        nodes /= np.linalg.norm(nodes, axis=-1, keepdims=True)
        corners = [nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]]
        return np.stack(corners, axis=2).reshape(-1, 4, 3)

    @cached_property
    def _cell_radius(self) -> float:
        return np.nanmax(np.linalg.norm(self._corners - self.centres.reshape(-1, 1, 3), axis=-1))

    def cover(self, shape: shapely.Geometry) -> Cover:
        """Weigh each cell by the area, on the sphere, that it shares with the shape."""
        middle = shape.centroid
        centre = on_sphere(middle.x, middle.y)
        if self.bounds is None and 1 in self.centres.shape[:2]:
            distance, cell = self._tree.query(centre)
            return (
                Cover(np.array([cell]), np.ones(1)) if distance < np.radians(_REACH) else _NOWHERE
            )
        outline = on_sphere(*shapely.get_coordinates(shapely.segmentize(shape, 1.0)).T)
        radius = np.linalg.norm(outline - centre, axis=-1).max() + 1.1 * self._cell_radius
        cells = np.array(self._tree.query_ball_point(centre, radius), int)
        cells = cells[np.isfinite(self._corners[cells]).all(axis=(1, 2))]
        x, y, z = np.moveaxis(self._corners[cells], -1, 0)
        lon = (np.degrees(np.arctan2(y, x)) - middle.x + 180) % 360 - 180 + middle.x
        pieces = shapely.polygons(np.stack([lon, np.degrees(np.arcsin(z))], axis=-1))
        shape = shapely.from_wkb(shape.wkb)  # preparing would alter the user's own
        shapely.prepare(shape)
        touched = shapely.intersects(shape, pieces)
        cells, pieces = cells[touched], pieces[touched]
        if shape.geom_type == "Point":
            return Cover(cells[:1], np.ones(1)) if cells.size else _NOWHERE
        cut = ~shapely.contains_properly(shape, pieces)
        pieces[cut] = shapely.intersection(pieces[cut], shape)
        areas = shapely.area(pieces)
        kept = areas > 0
        shrink = np.cos(np.radians(shapely.get_y(shapely.centroid(pieces[kept]))))
        return Cover(cells[kept], areas[kept] * shrink, areas.sum() / shape.area)
