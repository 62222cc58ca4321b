"""The verb ``forecast``: warm states from one run over the record, then members from each."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import adapter, fits, pairing
from xhydropost.core.conventions import (
    ANTECEDENT,
    FLUXES,
    LAGS,
    ZERO,
    Data,
    Gaps,
    as_forecast,
    as_record,
    describe,
    is_summed,
    windows,
)
from xhydropost.core.errors import InputError, listing, warn
from xhydropost.core.labels import match
from xhydropost.models.fitted import Setup, chain_of, labelled, place_of, run
from xhydropost.models.forcing import UNITS, Forcing
from xhydropost.models.lanes import WIDTH
from xhydropost.models.sets import SETS
from xhydropost.models.states import ROW, State, start

_DEFAULT_SETS = 40
_VALUES_AT_ONCE = 2**15  # steps times lanes: what stays in the processor's cache


def forecast(
    weather: Data,
    model: xr.Dataset,
    record: Data,
    *,
    sets: int | None = None,
    seed: int = 0,
    state: State | None = None,
    gaps: Gaps = "error",
) -> xr.Dataset:
    """Run weather forecasts through a model, from its state at each issue time.

    The states come from one run over the record's weather, up to the last value known at each
    issue (the one labelled ``valid_time - lead``). Observed discharge is not used.

    Parameters
    ----------
    weather
        With ``precip``, and ``temp`` for a snow model. Without ``pet``, the model uses what it was
        calibrated with: that record's mean for the day of the year, or Oudin's formula. An amount
        that spans several of the model's steps is spread evenly over them.
    model
        From `calibrate`, or reopened from a file.
    record
        Observed weather, from a year or more before the first issue up to the last.
    sets
        Of a fit with many parameter sets, how many to draw by weight; by default 40 at most. Each
        is run with every weather member.
    seed
        For that draw.
    state
        As for `simulate`. With a saved state the record need only cover the time since.
    gaps
        As for `simulate`, for gaps in the record and inside a member. Absent members, and leads
        past the end of a run, give NaN in any case.

    Returns
    -------
    xarray.Dataset
        ``discharge`` in the unit of the record's, for the step labelled ``valid_time``; each
        member's ``precip`` in mm per ``window``; and ``antecedent_discharge``, the simulated flow
        ``lag`` steps before issue (with many sets, their mean).
    """
    given, fit = _at_fixed_leads(as_forecast(weather, "weather")), fits.as_fit(model, "model")
    network = chain_of(fit).network
    weather = network.arrange(given, "weather")
    setup = Setup.of(
        match(as_record(record), weather, "record"), match(fit, weather, "fit"), state, gaps
    )
    if weather.sizes.get("catchment", 1) > 1 and "catchment" not in setup.record.dims:
        raise InputError(
            "The weather has several catchments, and the record only one to warm them up with. "
            "Select that one's weather, or give a record of each."
        )
    if SETS in fit.dims:
        setup = setup.drawn(min(fit.sizes[SETS], _DEFAULT_SETS) if sets is None else sets, seed)
    elif sets is not None:
        raise InputError("sets= needs a fit with many parameter sets, as from method='mcmc'.")
    pairing.positions_in(setup.record, weather)
    window = _unbroken_windows(weather, setup.chain.step)
    forcing = replace(setup.forcing, role="weather")
    series = forcing.read(weather, window)
    states = _first_pass(setup, pairing.origin(weather))

    node, step = network.axis, setup.chain.step
    inputs = forcing.inputs(series, ["time", "lead", "member"], setup.fit)
    inputs["parameters"] = setup.parameters()
    inputs["state"] = (states.state, [SETS, node, "time", ROW])
    inputs["warm"] = (states.warm, [SETS, "time"])
    inputs["origin"] = (pairing.origin(weather), ["time"])
    dims = ["member", node, "time", "lead"]
    result = run(
        partial(_second_pass, forcing, (window // step).values),
        inputs,
        {name: adapter.Out(dims, attrs={"units": "mm"}) for name in ("discharge", "precip")},
        split=["time"],
        coords=_members(series, setup.fit),
    )
    result["discharge"] = setup.in_record_units(result.discharge)
    result[ANTECEDENT] = setup.in_record_units(states[ANTECEDENT]).variable
    valid = weather.valid_time.assign_attrs(pairing.label_attrs(setup.record)).variable
    result = result.assign_coords(valid_time=valid, window=window.variable, lag=np.arange(LAGS))
    result = result.transpose("time", "lead", "lag", ..., "member", missing_dims="ignore")
    return network.restore(result, given)


def _at_fixed_leads(weather: xr.Dataset) -> xr.Dataset:
    """Drop the analysis that some runs begin with: nothing has fallen by then."""
    if is_summed(weather):
        raise InputError("Monthly totals cannot drive a model. Forecast first, then aggregate.")
    if weather.lead.values[-1] == ZERO:
        raise InputError("The weather has only a lead of zero, so there is nothing to forecast.")
    return weather.isel(lead=slice(1, None)) if weather.lead.values[0] == ZERO else weather


def _unbroken_windows(weather: xr.Dataset, step: np.timedelta64) -> xr.DataArray:
    window, lead = windows(weather, step), weather.lead.values
    since = np.diff(lead, prepend=ZERO)
    if (broken := np.flatnonzero(window.values != since)).size:
        at = broken[0]
        raise InputError(
            f"The weather at a lead of {describe(lead[at])} covers {describe(window.values[at])}, "
            f"but {describe(since[at])} have passed since the lead before or the issue. A model "
            "needs unbroken weather: forecast with every lead, and select some afterwards."
        )
    return window


def _members(series: xr.Dataset, fit: xr.Dataset) -> dict[str, np.ndarray | tuple[str, np.ndarray]]:
    """Label the members that sets and weather members make together."""
    if SETS not in fit.dims:
        return {}
    if "member" not in series.dims:
        return {"member": np.arange(fit.sizes[SETS])}
    own = np.tile(series.member.values, fit.sizes[SETS])
    return {"member": np.arange(own.size), "weather_member": ("member", own)}


def _first_pass(setup: Setup, origin: xr.DataArray) -> xr.Dataset:
    """Run over the record, and keep the state at each issue."""
    chain, times = setup.chain, setup.record.time.values
    skipped = times.size - setup.series.sizes["time"]
    steps = (origin.values - times[0]) // chain.step + 1 - skipped
    inside = (steps >= (0 if setup.state is not None else 1)) & (steps <= times.size - skipped)
    if not inside.all():
        message = (
            f"The run over the record goes from {pd.Timestamp(times[0] + skipped * chain.step)} to "
            f"{pd.Timestamp(times[-1])}, so there is no state for the issues whose last known "
            f"value is that of {listing(pd.DatetimeIndex(origin.values[~inside]), 3)}."
        )
        if not inside.any():
            raise InputError(f"{message} Give a record that reaches the issue times.")
        warn(f"{message} They are left as NaN.")
    warmup = pd.Timedelta(setup.fit.attrs["warmup"])
    if setup.state is None and steps[inside].max() * chain.step < warmup:
        warn(
            f"The record up to the last issue is shorter than the model's warm-up of "
            f"{describe(warmup)}, so the forecasts start from a guessed state. Give a record that "
            "begins earlier, or `state=`."
        )
    # What comes after the last issue is never read, so it cannot leak and its gaps do no harm.
    setup = replace(setup, series=setup.series.isel(time=slice(steps[inside].max())))
    node = chain.network.axis
    return run(
        partial(
            _warm_states,
            setup.forcing,
            setup.series.time.values,
            np.where(inside, steps, -1),
            setup.anchored,
        ),
        setup.inputs() | labelled(setup.record, node),
        {
            "state": adapter.Out([SETS, node, "time", ROW]),
            "warm": adapter.Out([SETS, "time"], bool),
            ANTECEDENT: adapter.Out([node, "time", "lag"], attrs={"units": "mm"}),
        },
        coords={"time": origin.time.variable, ROW: chain.rows, "lag": np.arange(LAGS)},
    )


def _warm_states(
    forcing: Forcing,
    times: np.ndarray,
    steps: np.ndarray,
    anchored: bool,
    parameters: np.ndarray,
    state: np.ndarray | None = None,
    **arrays: np.ndarray,
) -> dict[str, np.ndarray]:
    """Give the states after so many ``steps``, over (set, node, issue, row)."""
    chain = forcing.chain
    weather, span, known = forcing.along_record(times, arrays, anchored)
    if known.size and span.stop < times.size:
        warn(
            f"The record's weather ends at {pd.Timestamp(times[span.stop - 1])} for "
            f"{place_of(arrays)}, so later issues are left as NaN. Pass gaps='fill' to run on with "
            "the seasonal mean."
        )
    batch, begin, usable = start(chain, parameters, state, anchored)
    states = np.full((usable.size, chain.network.size, steps.size, len(chain.rows)), np.nan)
    reached = (steps == 0) & (state is not None)
    states[:, :, reached] = begin.transpose(2, 0, 1)[:, :, None]
    for first, before, series in batch.stretches(begin, weather):
        within = steps - span.start - first
        here = (within > 0) & (within <= series["discharge"].shape[1])
        states[:, :, here] = batch.states(before, series, within[here]).transpose(3, 0, 1, 2)
        reached |= here
    states[~usable] = np.nan
    return {
        "state": states,
        "warm": usable[:, None] & reached,
        ANTECEDENT: states[..., chain.layout["discharge"]].mean(axis=0),
    }


def _second_pass(
    forcing: Forcing,
    lengths: np.ndarray,
    parameters: np.ndarray,
    state: np.ndarray,
    warm: np.ndarray,
    origin: np.ndarray,
    **arrays: np.ndarray,
) -> dict[str, np.ndarray]:
    """Run each issue's members for windows of so many steps, into (member, node, issue, lead)."""
    chain, (sets, nodes, issues, rows) = forcing.chain, state.shape
    names = [name for name in UNITS if name in arrays]
    members = max(arrays[name].shape[-1] for name in names)
    lead_of, ends = np.repeat(np.arange(lengths.size), lengths), np.cumsum(lengths) - 1
    ahead = (1 + np.arange(lead_of.size))[:, None, None] * chain.step
    batch, _, _ = start(chain, parameters)
    shape = (sets, members, nodes, issues, lengths.size)
    discharge, precip = np.full(shape, np.nan), np.full(shape, np.nan)
    steps = lengths[:, None, None]

    at_once = WIDTH * max(_VALUES_AT_ONCE // (WIDTH * sets * members * lead_of.size), 1)
    ready = np.flatnonzero(warm.any(axis=0))
    for first in range(0, ready.size, at_once):
        block = ready[first : first + at_once]
        spans = (nodes, lengths.size, block.size, members)
        lanes = {}
        for name in names:
            values = arrays[name][:, block] if arrays[name].shape[1] > 1 else arrays[name]
            values = values.swapaxes(1, 2) / steps if name in FLUXES else values.swapaxes(1, 2)
            lanes[name] = np.broadcast_to(values, spans)[:, lead_of]
        times = origin[block, None] + ahead
        weather, _, known = forcing.complete(times, {**arrays, **lanes}, anchored=True)
        begin = np.where(warm[:, None, block, None], state[:, :, block], 0.0)
        chosen = batch.take(np.arange(sets).repeat(block.size * members))
        every = (nodes, lead_of.size, sets, block.size, members)
        tiled = {
            name: np.broadcast_to(values[:, :, None], every).reshape(*every[:2], -1)
            for name, values in weather.items()
        }
        flow = chosen.run(begin.transpose(1, 3, 0, 2).reshape(nodes, rows, -1), tiled)["discharge"]
        flow = flow[:, ends, : math.prod(every[2:])].reshape(nodes, -1, *every[2:])
        rain = (weather["precip"][:, ends] * steps)[:, :, None]
        for out, values in ((discharge, flow), (precip, rain)):
            if not known.all():
                values = np.where(known[ends, None], values, np.nan)
            out[:, :, :, block] = values.transpose(2, 4, 0, 3, 1)
    discharge.transpose(0, 3, 1, 2, 4)[~warm] = np.nan
    return {
        "discharge": discharge.reshape(-1, *shape[2:]),
        "precip": precip.reshape(-1, *shape[2:]),
    }
