"""Gaps in a network of stations, and kriging to fill them."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy.optimize import nnls

from xhydropost.core import adapter, units
from xhydropost.core.conventions import FLUXES, Data, as_record, require_variable
from xhydropost.core.errors import InputError, listing, require_count
from xhydropost.weather.grids import EARTH_RADIUS, on_sphere
from xhydropost.weather.names import find_axis

# Fewer times in common than this say too little about how two stations differ.
_MIN_OVERLAP = 10
_OF_RIVERS = ("discharge", "simulation", "stage")


def patterns(known: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each set of stations that reported together, and the rows in which it did."""
    _, group = np.unique(np.packbits(known, axis=1), axis=0, return_inverse=True)
    order = np.argsort(group.ravel(), kind="stable")
    for rows in np.split(order, np.cumsum(np.bincount(group.ravel()))[:-1]):
        yield known[rows[0]], rows


def krige_gaps(
    stations: Data, variables: str | Sequence[str] | None = None, *, neighbours: int = 12
) -> xr.Dataset:
    r"""Fill each station's gaps by ordinary kriging from the others at the same time.

    Lasting differences between stations, such as those of altitude, are taken out first and put
    back afterwards: a factor for ``precip``, ``pet`` and others in units of water, and else an
    offset. The variogram is exponential with a nugget,

    .. math:: \gamma(h) = c_0 + c_1 (1 - e^{-h/a}),

    fitted by least squares to half the mean squared difference of each pair of stations.

    Parameters
    ----------
    stations
        A record with ``lat`` and ``lon`` along its dimension of stations.
    variables
        Which to fill. The default is all but flows and stages, which do not vary with distance.
    neighbours
        How many of the nearest stations with a value take part.

    Returns
    -------
    xarray.Dataset
        The record with its observations as they were. A time at which no station reported stays
        missing. Filled amounts are not negative.

    References
    ----------
    Han (2019), section 5.4, fills gauges by kriging and then takes Thiessen means.
    """
    require_count("neighbours", neighbours)
    record = as_record(stations)
    lat, lon = (record.get(find_axis(record, role)) for role in ("lat", "lon"))
    if lat is None or lon is None or lat.ndim != 1 or lat.dims != lon.dims:
        raise InputError(
            f"Kriging needs `lat` and `lon` along one dimension of stations; the record has "
            f"{listing(record.coords)}."
        )
    dims, vectors = ("time", *lat.dims), on_sphere(lon.values, lat.values)
    if (unknown := np.isnan(vectors).any(axis=1)).any():
        raise InputError(
            f"Station {listing(record[dims[1]].values[unknown])} has no `lat` or `lon`."
        )
    distance = EARTH_RADIUS * np.linalg.norm(vectors[:, None] - vectors, axis=-1)
    if variables is None:
        variables = [
            str(name)
            for name, array in record.data_vars.items()
            if name not in _OF_RIVERS and set(dims) <= set(array.dims) and array.dtype.kind == "f"
        ]
    for name in [variables] if isinstance(variables, str) else variables:
        array = require_variable(record, name, "record")
        amount = name in FLUXES or units.is_water(str(array.attrs.get("units", "")))
        kernel = partial(_krige, distance=distance, amount=amount, neighbours=neighbours)
        out = {"filled": adapter.Out(dims, np.result_type(array.dtype, np.float32), array.attrs)}
        filled = adapter.run(kernel, {"values": (array, dims)}, out)["filled"]
        record = record.assign({name: filled.variable.transpose(*array.dims)})
    return record


def _krige(
    values: np.ndarray, distance: np.ndarray, amount: bool, neighbours: int
) -> dict[str, np.ndarray]:
    known = ~np.isnan(values)
    level = _levels(values, known, amount)
    alike = values / level if amount else values - level
    gamma = _variogram(alike, known, distance)
    by_distance = distance.argsort(axis=1)
    for present, rows in patterns(known):
        for station in np.flatnonzero(~present) if present.any() else ():
            near = by_distance[station][present[by_distance[station]]][:neighbours]
            system = np.ones((near.size + 1, near.size + 1))
            system[:-1, :-1], system[-1, -1] = gamma[np.ix_(near, near)], 0
            weights = np.linalg.solve(system, np.append(gamma[near, station], 1))[:-1]
            estimate = alike[np.ix_(rows, near)] @ weights
            values[rows, station] = (
                np.maximum(estimate * level[station], 0) if amount else estimate + level[station]
            )
    return {"filled": values}


def _levels(values: np.ndarray, known: np.ndarray, amount: bool) -> np.ndarray:
    """Find each station's factor or offset from the times that it shares with each other one.

    Its own mean would mislead for a station that ran only in summer, or in wet years.
    """
    overlap = known.T @ known.astype(float)
    totals = np.where(known, values, 0).T @ known  # of the row's station, when both reported
    usable = (overlap >= _MIN_OVERLAP) & (np.minimum(totals, totals.T) > 0 if amount else True)
    means = np.where(usable, totals, 1) / np.where(usable, overlap, 1)
    scores = np.log(means) if amount else means
    weight = overlap * usable
    laplacian = np.diag(weight.sum(axis=1)) - weight
    level = np.linalg.lstsq(laplacian, (weight * (scores - scores.T)).sum(axis=1))[0]
    return np.exp(level) if amount else level


def _variogram(values: np.ndarray, known: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Give the fitted semivariance between all stations, on a scale of its own."""
    filled, overlap = np.where(known, values, 0), known.T @ known.astype(float)
    squares = (filled**2).T @ known
    pairs = np.triu(overlap >= _MIN_OVERLAP, 1)
    observed = (squares + squares.T - 2 * filled.T @ filled)[pairs] / (2 * overlap[pairs])
    gamma = distance  # a linear variogram, which needs no data
    if observed.size >= 3 and observed.max() > 0 and distance.max() > 0:
        # Near pairs count for more, since they decide the weights.
        weight = np.sqrt(overlap[pairs]) / (distance[pairs] + 0.1 * distance.max())
        fits = []
        for reach in distance.max() * np.geomspace(0.01, 10, 40):
            terms = np.stack([np.ones(observed.size), -np.expm1(-distance[pairs] / reach)], axis=1)
            sills, misfit = nnls(terms * weight[:, None], observed * weight)
            fits.append((misfit, reach, *sills))
        _, reach, nugget, sill = min(fits)
        gamma = nugget - sill * np.expm1(-distance / reach)
    # The least of nuggets keeps two stations on one spot from making the system singular.
    return (gamma / (gamma.max() or 1) + 1e-9) * (1 - np.eye(len(gamma)))
