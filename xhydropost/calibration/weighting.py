"""The verbs ``weigh`` and ``bands``, for simulations of many sets from any model."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.calibration import choices
from xhydropost.calibration.acceptability import Weighting, as_weighting
from xhydropost.calibration.objectives import Objective, as_objective, gauge_at
from xhydropost.core import adapter, pairing
from xhydropost.core.conventions import Data, as_dataset, as_record, is_forecast, require_variable
from xhydropost.core.errors import InputError, Status, listing, warn
from xhydropost.models.fitted import labelled, place_of
from xhydropost.models.lanes import padded
from xhydropost.models.sets import SETS, WEIGHTED, normalised, unweighted, weights_of

_SETS_AT_ONCE = 256


def weigh(
    simulations: Data, record: Data, objective: Objective | str = "dec", *, periods: Any = None
) -> xr.Dataset:
    """Weight simulations by how acceptable each is against the observations.

    Parameters
    ----------
    simulations
        ``discharge`` along ``time`` and either ``parameter_set`` or ``member``, from any model.
        It may cover a few events only, joined along ``time`` or on an ``event`` dimension; each
        set gets one weight for all of them.
    record
        Observations, with their uncertainty from `discharge_uncertainty` unless it is for GLUE.
    objective
        ``"dec"``, ``"glue"``, ``"croke"`` or ``"limits-of-acceptability"``, or one with options.
    periods
        Score only these, given as for `calibrate`.

    Returns
    -------
    xarray.Dataset
        The simulations, on ``parameter_set``, with each one's ``score`` and ``weight``, the number
        of ``pairs`` and a ``status``. Where no set is acceptable there is a warning.
    """
    weighting = as_weighting(as_objective(objective))
    simulations, record = as_sets(simulations), as_record(record)
    flow, observed = pairing.select(
        simulations.drop_vars(["weight", "score", "pairs", "status"], errors="ignore"), record
    )
    flow, paired = pairing.pair(flow, observed)
    extra = weighting.extra(record.assign(discharge=observed))
    inputs: dict[str, adapter.Input] = {
        "flow": (flow, ["event", "time", SETS]),
        "discharge": (paired, ["time"]),
        "periods": (choices.scored_steps(periods, flow.to_dataset()), ["time"]),
    }
    for name, series in extra.items():
        at_times = series.reindex(time=flow.time.values) if "time" in series.dims else series
        inputs[name] = (at_times, ["time"])
    inputs |= labelled(flow)
    outputs = {
        "score": adapter.Out(
            [SETS], attrs={"long_name": weighting.label, "better": weighting.direction}
        ),
        "weight": adapter.Out([SETS]),
        "pairs": adapter.Out((), np.int64, {"long_name": "observations scored"}),
        "status": adapter.STATUS,
    }
    result = adapter.run(partial(_weigh, weighting, list(extra)), inputs, outputs)
    if "discharge" in simulations:
        simulations = simulations.assign(discharge=simulations.discharge.assign_attrs(WEIGHTED))
    return simulations.drop_vars("weight", errors="ignore").assign(
        {n: a.variable for n, a in result.items()}
    )


def _weigh(
    weighting: Weighting, names: Sequence[str], flow: np.ndarray, **arrays: np.ndarray
) -> dict[str, Any]:
    def flat(name: str) -> np.ndarray:
        return np.broadcast_to(arrays[name], flow.shape[:2]).ravel()

    sets = flow.reshape(-1, flow.shape[-1])
    chosen = flat("periods") & ~np.isnan(sets).all(axis=1)
    gauge = gauge_at(chosen, flat("discharge"), {name: flat(name) for name in names}, fewest=2)
    score, scores = weighting.bind(gauge), []
    for first in range(0, sets.shape[1], _SETS_AT_ONCE):
        some = sets[:, first : first + _SETS_AT_ONCE]
        whole = np.isfinite(some[gauge.rows]).all(axis=0)
        scores.append(np.where(whole, score(padded(np.nan_to_num(some)), {})[: whole.size], np.nan))
    weight, doubt = weighting.judge(np.concatenate(scores)[None])
    if doubt:
        warn(f"Weighting {place_of(arrays)}: {doubt}")
    return {
        "score": np.concatenate(scores),
        "weight": weight,
        "pairs": gauge.rows.size,
        "status": Status.FAILED if np.isnan(weight[0]) else Status.OK,
    }


def bands(simulations: Data, quantiles: Sequence[float] = (0.05, 0.5, 0.95)) -> xr.Dataset:
    """Give weighted quantiles of many simulations at each step.

    A quantile is the smallest flow at which the weights of the sets up to it reach that share.
    The bands show the uncertainty of the parameters alone; `fit` adds that of the model.

    Parameters
    ----------
    simulations
        From `weigh`, or from `simulate` with a fit of many sets. Without a ``weight``, the sets
        or members count equally. One that is missing at a step is left out there.
    quantiles
        Probabilities from 0 to 1.

    Returns
    -------
    xarray.Dataset
        ``discharge`` on ``quantile``.
    """
    simulations, shares = as_sets(simulations), np.unique(np.asarray(quantiles, float))
    if shares.size == 0 or not ((shares >= 0) & (shares <= 1)).all():
        raise InputError(f"quantiles must be from 0 to 1, not {quantiles!r}.")
    flow = require_variable(simulations, "discharge", "simulation")
    return adapter.run(
        partial(_quantiles, shares),
        {"flow": (flow, ["time", SETS]), "weight": (weights_of(simulations), [SETS])},
        {"discharge": adapter.Out(["time", "quantile"], attrs=unweighted(flow))},
        split=["time"],
        coords={"quantile": shares},
    )


def _quantiles(shares: np.ndarray, flow: np.ndarray, weight: np.ndarray) -> dict[str, np.ndarray]:
    weight = normalised(weight)
    out = np.full((len(flow), shares.size), np.nan)
    flow, weight = flow[:, weight > 0], weight[weight > 0]
    for step in np.flatnonzero(~np.isnan(flow).all(axis=1)):
        order = np.argsort(flow[step])[: np.count_nonzero(~np.isnan(flow[step]))]
        cumulative = np.cumsum(weight[order])
        reached = np.searchsorted(cumulative, shares * cumulative[-1] * (1 - 1e-12))
        out[step] = flow[step, order[reached]]
    return {"discharge": out}


def as_sets(simulations: Data) -> xr.Dataset:
    """Accept simulations whose times need not be regular, so that events take no more memory."""
    data = as_dataset(simulations, "simulation")
    if SETS not in data.dims and "member" in data.dims:
        data = data.rename(member=SETS)
    index = data.indexes.get("time")
    if is_forecast(data) or SETS not in data.dims or not isinstance(index, pd.DatetimeIndex):
        raise InputError(
            f"Expected simulations along dates on `time`, and `{SETS}` or `member`, with no "
            f"`lead`; these have {listing(data.dims)}."
        )
    if index.has_duplicates:
        raise InputError(
            f"The simulations have {index[index.duplicated()][0]} twice. Put events that overlap "
            "on an `event` dimension."
        )
    return data if index.is_monotonic_increasing else data.sortby("time")
