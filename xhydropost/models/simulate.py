"""The verb ``simulate``: one continuous run over a record."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from xhydropost.core import adapter, fits
from xhydropost.core.conventions import Data, Gaps, as_record
from xhydropost.core.errors import InputError, require_choice
from xhydropost.models.fitted import Setup, run
from xhydropost.models.forcing import Forcing
from xhydropost.models.sets import SETS, WEIGHTED
from xhydropost.models.states import ROW, State, saved_rows, start

_SETS_AT_ONCE = 64


def simulate(
    record: Data,
    model: xr.Dataset,
    *,
    outputs: str | Sequence[str] = (),
    state: State | None = None,
    save_state: bool = False,
    gaps: Gaps = "error",
) -> xr.Dataset:
    """Run a calibrated model over a record's weather.

    The run starts cold at the record's first step unless it is given a ``state``, so leave the
    first year or so out of any scoring.

    Parameters
    ----------
    record
        With ``precip``, and ``temp`` for a snow model. Without ``pet``, the model uses what it was
        calibrated with: Oudin's formula, or that record's mean for the day of the year.
    model
        From `calibrate`, or reopened from a file.
    outputs
        Stores and fluxes to add, by name, or ``"all"``. They are in mm, and fluxes per step.
    state
        This fit's result with ``save_state=True``, which the run continues exactly from the step
        after. Or the starting levels of some stores, such as ``{"production_store": 120}``.
    save_state
        Add the ``state`` after the last step, and its ``state_time``.
    gaps
        A gap inside the forcing is an ``"error"``. ``"fill"`` uses the calibration record's mean
        for that time of year, and ``"skip"`` does so too but gives NaN for those steps.

    Returns
    -------
    xarray.Dataset
        ``discharge`` in the unit of the record's, and the ``precip`` that drove it in mm per step.
        A fit with many sets gives ``discharge`` over ``parameter_set``, with their ``weight``.
    """
    setup = Setup.of(as_record(record), fits.as_fit(model, "model"), state, gaps)
    chain, fit, times = setup.chain, setup.fit, setup.series.time.values
    if times.size == 0:
        raise InputError("The record ends where the state was saved, so there is nothing to run.")
    if isinstance(outputs, str):
        outputs = list(chain.outputs) if outputs == "all" else [outputs]
    for name in outputs:
        require_choice("output", name, chain.outputs)

    node = chain.network.axis
    described = {"discharge": ("mm", "simulated discharge")} | {
        n: chain.outputs[n] for n in outputs
    }
    wanted = {
        name: adapter.Out([SETS, node, "time"], attrs={"units": unit, "long_name": text})
        for name, (unit, text) in described.items()
    }
    coords = {}
    if save_state:
        wanted["state"] = adapter.Out([SETS, node, ROW])
        coords = {ROW: np.array(saved_rows(chain), object), "state_time": times[-1]}
    kernel = partial(_simulate, setup.forcing, times, list(described), save_state, setup.anchored)
    result = run(kernel, setup.inputs(), wanted, coords, split=[SETS] * (SETS in fit.dims))
    result["precip"] = run(
        partial(_precip, setup.forcing, times, setup.anchored),
        setup.forcing.inputs(setup.series, ["time"], fit),
        {"precip": adapter.Out([node, "time"], attrs={"units": "mm"})},
        {},
    ).precip.variable
    result["discharge"] = setup.in_record_units(result.discharge)
    if SETS in fit.dims and "weight" in fit:
        result["weight"] = fit["weight"].variable
        if fit.attrs.get("search") != "mcmc":  # whose sets are equally likely
            result["discharge"].attrs.update(WEIGHTED)
    result = result.transpose("time", ..., SETS, missing_dims="ignore")
    return chain.network.restore(result, as_record(record))


def _simulate(
    forcing: Forcing,
    times: np.ndarray,
    names: Sequence[str],
    save_state: bool,
    anchored: bool,
    parameters: np.ndarray,
    state: np.ndarray | None = None,
    **arrays: np.ndarray,
) -> dict[str, np.ndarray]:
    """Give outputs over (set, node, step)."""
    chain, count = forcing.chain, parameters.shape[-1]
    weather, span, known = forcing.along_record(times, arrays, anchored)
    out = {name: np.full((count, chain.network.size, times.size), np.nan) for name in names}
    last = np.full((count, chain.network.size, len(chain.rows)), np.nan)
    for first in range(0, count if known.size else 0, _SETS_AT_ONCE):
        sets = slice(first, first + _SETS_AT_ONCE)
        given = state if state is None or state.shape[-1] == 1 else state[..., sets]
        batch, begin, usable = start(chain, parameters[..., sets], given, anchored)
        if len(names) == 1 and not save_state:
            flow = batch.run(begin, weather)["discharge"][..., : usable.size]
            out["discharge"][sets, :, span] = flow.transpose(2, 0, 1)
        else:
            for step, before, series in batch.stretches(begin, weather):
                steps = series["discharge"].shape[1]
                for name in names:
                    piece = out[name][sets, :, span][..., step : step + steps]
                    piece[...] = series[name].transpose(2, 0, 1)
                if span.start + step + steps == times.size:
                    final = batch.states(before, series, np.array([steps]))
                    last[sets] = final[:, 0].transpose(2, 0, 1)
        for array in (*out.values(), last):
            array[sets][~usable] = np.nan
    for values in out.values():
        values[..., span][..., ~known] = np.nan
    own = np.broadcast_to(parameters.transpose(2, 0, 1), (*last.shape[:2], parameters.shape[1]))
    return {**out, "state": np.concatenate([last, own], axis=2)}


def _precip(
    forcing: Forcing, times: np.ndarray, anchored: bool, **arrays: np.ndarray
) -> dict[str, np.ndarray]:
    weather, span, known = forcing.along_record(times, arrays, anchored)
    precip = np.full((forcing.chain.network.size, times.size), np.nan)
    precip[:, span] = np.where(known, weather["precip"][..., 0], np.nan)
    return {"precip": precip}
