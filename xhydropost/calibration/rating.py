"""Rating curves, and the uncertainty that they leave in observed discharge."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import least_squares
from scipy.special import ndtri

from xhydropost.calibration.acceptability import LOWER, UPPER
from xhydropost.core import adapter, units
from xhydropost.core.conventions import Data, as_dataset, as_record, require_variable, time_step
from xhydropost.core.errors import (
    Hopeless,
    InputError,
    Status,
    listing,
    require_count,
    require_sample,
    warn,
)
from xhydropost.core.labels import match

SIGMA = "discharge_sigma"
_ROW = "_row"
_POINTS = 400
_MOST_SEGMENTS = 3


def rating_curve(gaugings: xr.Dataset, *, segments: int = 1) -> xr.Dataset:
    """Fit a rating curve to gaugings, with its uncertainty.

    The curve is ``Q = a (h - h0)^b``, with another exponent above each break. It is fitted to log
    flows by least squares, weighted by each gauging's own error and the scatter left beyond that.

    Parameters
    ----------
    gaugings
        ``stage`` and ``discharge`` along one dimension, and ``catchment`` if there are several.
        ``discharge_sigma`` is each gauging's standard error, if known.
    segments
        The number of hydraulic controls, up to 3.

    Returns
    -------
    xarray.Dataset
        A table along ``point`` of ``stage``, ``discharge`` and ``discharge_sigma``, the standard
        error of a flow read from it, up to twice the highest gauged depth. Also ``zero_stage``
        (h0), each segment's ``exponent`` and ``first_stage``, and a ``status``.
    """
    require_count("segments", segments)
    if segments > _MOST_SEGMENTS:
        raise InputError(f"A rating curve has at most {_MOST_SEGMENTS} segments, not {segments}.")
    stage, flow, sigma = _table(as_dataset(gaugings, "gaugings"), "set of gaugings")
    height, rate = (_unit_of(array) for array in (stage, flow))
    return adapter.run(
        partial(_fit, segments),
        {"stage": (stage, [_ROW]), "flow": (flow, [_ROW]), "sigma": (sigma, [_ROW])},
        {
            "stage": adapter.Out(["point"], attrs=height),
            "discharge": adapter.Out(["point"], attrs=rate),
            SIGMA: adapter.Out(["point"], attrs=rate),
            "zero_stage": adapter.Out(attrs=height),
            "exponent": adapter.Out(["segment"]),
            "first_stage": adapter.Out(["segment"], attrs=height),
            "status": adapter.STATUS,
        },
        coords={"point": np.arange(_POINTS), "segment": np.arange(segments)},
    )


def _log_flow(theta: np.ndarray, stage: np.ndarray) -> np.ndarray:
    """Evaluate h0, log a, the first exponent, the changes of exponent and the breaks."""
    changes, breaks = np.split(theta[3:], 2)
    depth = np.log(stage - theta[0])
    return (
        theta[1]
        + theta[2] * depth
        + np.maximum(depth[:, None] - np.log(breaks - theta[0]), 0) @ changes
    )


def _fit(segments: int, stage: np.ndarray, flow: np.ndarray, sigma: np.ndarray) -> dict[str, Any]:
    usable = np.isfinite(stage) & (flow > 0)
    stage, target, own = (
        stage[usable],
        np.log(flow[usable]),
        np.nan_to_num(sigma[usable] / flow[usable]),
    )
    require_sample(stage, 2 * segments + 4)
    low, span, breaks = stage.min(), np.ptp(stage), segments - 1
    lower = [low - 10 * span, -np.inf, 0, *[-10] * breaks, *[low] * breaks]
    upper = [low - 1e-3 * span, np.inf, 10, *[10] * breaks, *[low + span] * breaks]

    def solve(start: Any, spread: Any) -> Any:
        return least_squares(
            lambda t: (_log_flow(t, stage) - target) / spread, start, bounds=(lower, upper)
        )

    starts = combinations(np.quantile(stage, np.linspace(0.15, 0.85, 6)), breaks)
    first = [low - 0.2 * span, target.mean(), 1.7, *[0] * breaks]
    best = min((solve([*first, *at], 1.0) for at in starts), key=lambda found: found.cost)
    scatters = np.geomspace(1e-4, 3, 400)
    for _ in range(3):  # the scatter that makes the misfit as large as chance would
        squares = (_log_flow(best.x, stage) - target) ** 2
        misfit = (squares / (own**2 + scatters[:, None] ** 2)).sum(axis=1)
        scatter = scatters[np.abs(misfit - (stage.size - best.x.size)).argmin()]
        best = solve(best.x, np.hypot(own, scatter))

    theta = best.x
    table = theta[0] + (stage.max() - theta[0]) * np.geomspace(0.005, 2, _POINTS)
    log_flow = _log_flow(theta, table)
    if not (np.diff(log_flow) > 1e-9).all():
        raise Hopeless(Status.FAILED)
    slopes = (
        np.array([_log_flow(theta - step, table) - log_flow for step in 1e-7 * np.eye(theta.size)])
        / 1e-7
    )
    variance = np.einsum("ip,ij,jp->p", slopes, np.linalg.pinv(best.jac.T @ best.jac), slopes)
    changes, at = np.split(theta[3:], 2)
    return {
        "stage": table,
        "discharge": np.exp(log_flow),
        SIGMA: np.exp(log_flow) * np.sqrt(variance + scatter**2),
        "zero_stage": theta[0],
        "exponent": np.cumsum([theta[2], *changes[np.argsort(at)]]),
        "first_stage": [theta[0], *np.sort(at)],
    }


def discharge_uncertainty(
    record: Data,
    curve: xr.Dataset | None = None,
    *,
    percent: float | None = None,
    stage_error: tuple[float, float] = (0.0, 0.0),
    level: float = 0.9,
) -> xr.Dataset:
    """Add an interval around each observed flow, from a rating curve or as a percentage.

    With a curve ``Q = g(h)`` the error is normal. Its variance is that of the curve plus
    ``((a h + b) g'(h))²`` from reading the stage (Douinot and others, 2017, eq. 10 and 11).

    Parameters
    ----------
    record
        With ``discharge``.
    curve
        From `rating_curve`, or your own table of ``stage`` and ``discharge``, with or without a
        standard error ``discharge_sigma``. Beyond its ends, the error relative to the flow is
        that of the nearer end.
    percent
        In place of a curve: the interval is the flow plus or minus this percentage of it.
    stage_error
        ``(a, b)``, with ``b`` in the unit of the curve's stage.
    level
        The probability that the interval from a curve holds.

    Returns
    -------
    xarray.Dataset
        The record with ``discharge_lower``, which is never negative, and ``discharge_upper``.
    """
    record = as_record(record)
    flow = require_variable(record, "discharge", "record")
    if (curve is None) == (percent is None):
        raise InputError("Give either a rating curve or percent=, as in `percent=20`.")
    if curve is None and np.any(stage_error):
        raise InputError("stage_error needs a rating curve. With percent=, leave it out.")
    if curve is not None:
        if not 0 < level < 1:
            raise InputError(f"level must be between 0 and 1, not {level!r}.")
        share = ndtri(0.5 + level / 2) * _relative_error(
            flow, as_dataset(curve, "curve"), stage_error
        )
    elif percent is not None and 0 < percent < np.inf:
        share = percent / 100
    else:
        raise InputError(f"percent must be above 0, not {percent!r}.")
    limits = {LOWER: (flow * (1 - share)).clip(min=0), UPPER: flow * (1 + share)}
    return record.assign(
        {
            n: a.drop_attrs(deep=False).assign_attrs(_unit_of(flow)).variable
            for n, a in limits.items()
        }
    )


def _relative_error(
    flow: xr.DataArray, curve: xr.Dataset, stage_error: tuple[float, float]
) -> xr.DataArray:
    if np.shape(stage_error) != (2,) or not min(stage_error) >= 0:
        raise InputError(f"stage_error is a pair (a, b), neither negative, not {stage_error!r}.")
    if SIGMA not in curve and not any(stage_error):
        raise InputError(
            f"The curve has no {SIGMA!r}, so say how well the stage is known, as in "
            "`stage_error=(0.01, 0.02)`."
        )
    stage, table, sigma = _table(match(curve, flow, "curve"), "curve")
    inputs = {
        "flow": (units.convert_like(flow, table, step=time_step(flow)), ["time"]),
        "stage": (stage, [_ROW]),
        "table": (table, [_ROW]),
        "sigma": (sigma, [_ROW]),
    }
    return adapter.run(
        partial(_read_off, *stage_error), inputs, {"share": adapter.Out(["time"])}
    ).share


def _read_off(
    a: float, b: float, flow: np.ndarray, stage: np.ndarray, table: np.ndarray, sigma: np.ndarray
) -> dict[str, np.ndarray]:
    rows = np.flatnonzero(np.isfinite(stage) & np.isfinite(table))
    rows = rows[np.argsort(stage[rows])]
    if rows.size < 2:
        raise Hopeless(Status.NO_DATA)
    stage, table, sigma = stage[rows], table[rows], np.nan_to_num(sigma[rows])
    if not ((np.diff(table) > 0) & (np.diff(stage) > 0)).all():
        raise InputError("The rating curve's discharge must rise with its stage.")
    if (beyond := flow > table[-1]).any():
        warn(
            f"{beyond.sum()} flows, up to {flow[beyond].max():.4g}, are above the rating curve, "
            f"which ends at {table[-1]:.4g}. They get the relative error of its end."
        )
    error = np.hypot(sigma, (a * np.abs(stage) + b) * np.gradient(table, stage))
    inside = np.clip(flow, table[table > 0][0], table[-1])
    return {"share": np.interp(inside, table, error) / inside}


def _table(data: xr.Dataset, role: str) -> list[xr.DataArray]:
    """Give stage, discharge and its standard error, along a dimension without labels."""
    stage = data["stage"] if "stage" in data.coords else require_variable(data, "stage", role)
    flow = require_variable(data, "discharge", role)
    along = [dim for dim in stage.dims if dim != "catchment"]
    if len(along) != 1:
        raise InputError(f"The {role} must lie along one dimension, not {listing(along)}.")
    sigma = data[SIGMA] if SIGMA in data else xr.zeros_like(flow)
    if "units" in sigma.attrs:
        sigma = units.convert_like(sigma, flow)
    unlabelled = (a.drop_vars([*along, "stage"], errors="ignore") for a in (stage, flow, sigma))
    return [array.astype(float).rename({along[0]: _ROW}) for array in unlabelled]


def _unit_of(array: xr.DataArray) -> dict[str, str]:
    return {"units": array.attrs["units"]} if "units" in array.attrs else {}
