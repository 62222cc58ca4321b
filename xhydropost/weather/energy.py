"""The energy distance between modelled and observed weather."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from xhydropost.core import adapter
from xhydropost.core.conventions import Data, as_record
from xhydropost.core.jit import jit
from xhydropost.processors.verbs import as_source
from xhydropost.weather import corrections


def energy_distance(
    source: Data,
    record: Data,
    *,
    variables: Sequence[str] | None = None,
    pool_members: bool = True,
    scaled: bool = True,
) -> xr.DataArray:
    r"""Measure how far the joint distribution of some variables lies from the observed one.

    This is the squared distance of Han (2019, equation 4-14),
    :math:`D^2 = 2E\|x - y\| - E\|x - x'\| - E\|y - y'\|`, over the times that both cover. It is 0
    only for equal distributions. It says nothing of timing, for which there is `verify`.

    Parameters
    ----------
    source
        A forecast or a modelled series.
    record
        Observations.
    variables
        Which to compare. The default is all that the two share.
    pool_members
        Take all members as one sample, or else give a distance for each. The work grows with the
        square of the sample.
    scaled
        Divide each variable by its observed standard deviation, so that units do not matter.

    Returns
    -------
    xarray.DataArray
        The distance for each lead and place.
    """
    forecast, observed = corrections.paired(as_source(source, None), as_record(record), variables)
    sample = ["time", "member"] if pool_members else ["time"]
    return adapter.run(
        partial(_energy, scaled=scaled),
        {
            "forecast": (forecast, ["variable", *sample]),
            "observed": (observed, ["variable", "time"]),
        },
        {"energy_distance": adapter.Out(attrs={"long_name": "squared energy distance"})},
    ).energy_distance


def _energy(forecast: np.ndarray, observed: np.ndarray, scaled: bool) -> dict[str, float]:
    forecast = forecast.reshape(*observed.shape, -1)
    days = corrections.usable_days(forecast, observed)
    x, y = forecast[:, days].reshape(len(observed), -1), observed[:, days]
    x = x[:, np.isfinite(x).all(axis=0)]
    scale = y.std(axis=1, keepdims=True) if scaled else 1.0
    x, y = np.ascontiguousarray(x / scale), np.ascontiguousarray(y / scale)
    within = _mean_distance(x, x, True) + _mean_distance(y, y, True)
    return {"energy_distance": max(2 * _mean_distance(x, y, False) - within, 0.0)}


@jit
def _mean_distance(x: np.ndarray, y: np.ndarray, same: bool) -> float:
    """Average over all pairs of columns, with a running total per column so that it vectorises."""
    squares, totals = np.empty(y.shape[1]), np.zeros(y.shape[1])
    for i in range(x.shape[1]):
        stop = i if same else y.shape[1]
        for j in range(stop):
            squares[j] = 0.0
        for axis in range(x.shape[0]):
            value, others = x[axis, i], y[axis]
            for j in range(stop):
                squares[j] += (value - others[j]) ** 2
        for j in range(stop):
            totals[j] += np.sqrt(squares[j])
    return (2 if same else 1) * totals.sum() / (x.shape[1] * y.shape[1])
