"""Catchment means of stations, by Thiessen polygons that are redrawn around each gap."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import shapely

from xhydropost.core.errors import InputError
from xhydropost.weather.grids import EARTH_RADIUS, on_sphere
from xhydropost.weather.outlines import Outlines
from xhydropost.weather.stations import patterns


def thiessen(
    lon: np.ndarray, lat: np.ndarray, places: Outlines, max_distance: float
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """Give the stations that are needed, and a function from their values to catchment means."""
    stations, networks = on_sphere(lon, lat), []
    for position, shape in enumerate(places.shapes):
        plane = partial(_project, middle=shape.centroid)
        outline = shapely.transform(
            shapely.segmentize(shape, 0.05), lambda xy, to=plane: to(on_sphere(*xy.T))
        )
        sites = plane(stations)
        distance = shapely.distance(outline, shapely.points(sites))
        if not (near := np.flatnonzero(distance <= max_distance)).size:
            raise InputError(
                f"{places.name(position)} is {np.nanmin(distance):.0f} km from the nearest "
                f"station. Check the coordinates, or raise `max_distance` from {max_distance:g}."
            )
        networks.append((outline, sites[near], near))
    needed = np.unique(np.concatenate([near for *_, near in networks]))
    networks = [(outline, sites, needed.searchsorted(near)) for outline, sites, near in networks]
    return needed, partial(_thiessen_means, networks=networks)


def _project(vectors: np.ndarray, middle: shapely.Point) -> np.ndarray:
    """Map unit vectors to km on Lambert's equal-area plane about a point."""
    up, north, east = on_sphere(
        np.array([middle.x, middle.x, middle.x + 90]), np.array([middle.y, middle.y + 90, 0])
    )
    scale = EARTH_RADIUS * np.sqrt(2 / np.maximum(1 + vectors @ up, 1e-12))
    return np.stack([vectors @ east, vectors @ north], axis=-1) * scale[:, None]


def _thiessen_means(values: np.ndarray, networks: Sequence[tuple]) -> np.ndarray:
    means = np.full((len(values), len(networks)), np.nan)
    for column, (outline, sites, near) in enumerate(networks):
        local, polygons = values[:, near], _Thiessen(outline, sites)
        for present, rows in patterns(~np.isnan(local)):
            if present.any():
                means[rows, column] = local[rows][:, present] @ polygons.weights(present)
    return means


class _Thiessen:
    """The polygons of the stations around one catchment, in km."""

    def __init__(self, outline: shapely.Geometry, sites: np.ndarray) -> None:
        self._outline = outline
        self._spots, self._spot = np.unique(sites.round(6), axis=0, return_inverse=True)
        reach = 4 * np.abs(np.append(sites, outline.bounds)).max() + 1
        self._frame = shapely.box(-reach, -reach, reach, reach)
        # A gap changes only the polygons next to it, and clipping is the costly part.
        self._clipped: dict[tuple, float] = {}

    def weights(self, present: np.ndarray) -> np.ndarray:
        """Give the share of each station that is present. Twins on one spot halve theirs."""
        used, spot, twins = np.unique(
            self._spot.ravel()[present], return_inverse=True, return_counts=True
        )
        spots = self._spots[used]
        if self._outline.geom_type == "Point" or used.size == 1:
            areas = np.arange(used.size) == np.hypot(*spots.T).argmin()
        else:
            areas = self._areas(spots)
        return (areas / twins)[spot] / areas.sum()

    def _areas(self, spots: np.ndarray) -> np.ndarray:
        diagram = shapely.voronoi_polygons(
            shapely.multipoints(spots), extend_to=self._frame, ordered=True
        )
        cells = shapely.clip_by_rect(shapely.get_parts(diagram), *self._outline.bounds)
        keys = list(
            map(tuple, np.c_[spots, shapely.area(cells).round(7), shapely.length(cells).round(7)])
        )
        for key, cell in zip(keys, cells, strict=True):
            if key not in self._clipped:
                self._clipped[key] = shapely.intersection(cell, self._outline).area
        return np.array([self._clipped[key] for key in keys])
