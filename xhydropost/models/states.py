"""The state that a run starts from: the model's own, levels that the user gives, or a saved one."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core.conventions import as_dataset
from xhydropost.core.errors import InputError, require_choice
from xhydropost.models.chain import Batch, Chain

State = xr.Dataset | Mapping[str, Any]
ROW = "state_row"


def saved_rows(chain: Chain) -> list[str]:
    """Label a saved state. It ends with the parameters, as its levels hold for no others."""
    return [*chain.rows, *chain.parameters]


def from_saved(
    saved: xr.Dataset, chain: Chain, series: xr.Dataset
) -> tuple[xr.DataArray, xr.Dataset]:
    """Give the state that a simulation ended in, and the forcing from the step after."""
    saved = as_dataset(saved, "state")
    if "state" not in saved or "state_time" not in saved.coords:
        raise InputError("state= takes the result of `simulate(..., save_state=True)`.")
    if list(saved[ROW].values) != saved_rows(chain):
        raise InputError("The state was saved by another model than this fit's.")
    following = saved.state_time.values + chain.step
    first, last = series.time.values[[0, -1]]
    if not first <= following <= last + chain.step or (following - first) % chain.step:
        raise InputError(
            f"The state is that of {pd.Timestamp(saved.state_time.values)}, so the run goes on at "
            f"{pd.Timestamp(following)}, but the record covers {pd.Timestamp(first)} to "
            f"{pd.Timestamp(last)}. Give a record that has the steps since."
        )
    series = series.isel(time=slice((following - first) // chain.step, None))
    return saved.state.drop_vars("state_time"), series


def from_levels(levels: Mapping[str, Any], chain: Chain) -> xr.DataArray:
    """Make a state from the levels of some stores. NaN leaves the others at their defaults."""
    if not isinstance(levels, Mapping):
        raise InputError("state= takes a saved simulation, or levels by name: {'snowpack': 20}.")
    for name, level in levels.items():
        require_choice("store", name, (n for m in chain.stages.values() for n in m.stores))
        if not isinstance(level, Real | xr.DataArray):
            raise InputError(f"The level of {name} must be a number, or a DataArray of them.")
        known = xr.DataArray(level)
        if chain.outputs[name][0] == "mm" and known.chunks is None and not (known >= 0).all():
            raise InputError(f"The level of {name} must be 0 mm or more, not {known.values.min()}.")
    return xr.Dataset({row: levels.get(row, np.nan) for row in chain.rows}).to_dataarray(ROW)


def start(
    chain: Chain, parameters: np.ndarray, state: np.ndarray | None = None, anchored: bool = False
) -> tuple[Batch, np.ndarray, np.ndarray]:
    """Prepare sets inside a kernel. Gives them, their first state, and which ones are usable.

    The state is a saved one if ``anchored``. A set or a saved state with NaN is run with stand-in
    values, and its result must be hidden.
    """
    parameters = np.broadcast_to(parameters, (chain.network.size, *parameters.shape[1:]))
    for values, (name, parameter) in zip(
        parameters.swapaxes(0, 1), chain.parameters.items(), strict=True
    ):
        parameter.check(name, values)
    stand_in = np.array([parameter.low for parameter in chain.parameters.values()])[:, None]
    usable = ~np.isnan(parameters).any(axis=(0, 1))
    batch = chain.prepare(np.where(usable, parameters, stand_in))
    if state is None:
        return batch, batch.start, usable
    if anchored:
        state, theirs = np.split(state, [len(chain.rows)], axis=1)
        if (np.abs(theirs - parameters) > 1e-6 * np.abs(parameters)).any():
            raise InputError(
                "The state was saved with other parameters than this fit's. Run this fit over the "
                "record with `simulate(..., save_state=True)`, and use that state."
            )
        usable = usable & ~np.isnan(state[:, chain.layout["discharge"].stop :]).any(axis=(0, 1))
    return batch, np.where(np.isnan(state), batch.start, state), usable
