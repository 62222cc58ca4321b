"""A model fit and a record, made ready for `simulate` and `forecast`."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import adapter, fits, units
from xhydropost.core.blocks import Kernel
from xhydropost.core.conventions import as_dataset, time_step
from xhydropost.core.errors import InputError, listing, require_choice, warn
from xhydropost.core.labels import match
from xhydropost.core.methods import Registry
from xhydropost.models.base import MODELS, SNOW_MODELS, Model
from xhydropost.models.chain import Batch, Chain
from xhydropost.models.custom import CustomModel, defined
from xhydropost.models.forcing import Forcing
from xhydropost.models.network import Network
from xhydropost.models.sets import SETS, resample

State = xr.Dataset | Mapping[str, Any]
ROW = "state_row"


@dataclass(frozen=True)
class Setup:
    """What a run over a record needs.

    Attributes
    ----------
    series
        The record's forcing, from the first step to be run.
    state
        Over ``state_row``, or None for the model's own start.
    anchored
        The state was saved at the step before ``series`` begins.
    """

    fit: xr.Dataset
    record: xr.Dataset
    forcing: Forcing
    series: xr.Dataset
    state: xr.DataArray | None
    anchored: bool

    @classmethod
    def of(cls, record: xr.Dataset, fit: xr.Dataset, state: State | None, gaps: str) -> "Setup":
        """Check that a fit, a record and a state belong together."""
        chain = chain_of(fit)
        fits.require_step(fit, time_step(record))
        record = chain.network.arrange(record, "record")
        fit = match(fit, record, "fit")
        fit = fit.assign_coords(
            {n: record[n].variable for n in ("lat", "lon") if n in record.coords}
        )
        forcing = Forcing.of(chain, record, str(fit.attrs["pet"]), gaps)
        if "pet" in chain.inputs and "pet" not in record and forcing.pet == "record":
            warn("The record has no 'pet', so the calibration record's mean for each day is used.")
        series, anchored = forcing.read(record), isinstance(state, xr.Dataset)
        if state is None:
            return cls(fit, record, forcing, series, None, anchored)
        if isinstance(state, xr.Dataset):
            rows, series = _saved(state, chain, series)
        else:
            rows = _given(state, chain)
        if SETS in rows.dims and SETS not in fit.dims:
            raise InputError(f"The state has many sets but the fit has one. Select its {SETS!r}.")
        rows = match(rows, record, "state")
        return cls(fit, record, forcing, series, rows, anchored)

    @property
    def chain(self) -> Chain:
        """The model."""
        return self.forcing.chain

    def drawn(self, count: int, seed: int) -> "Setup":
        """Keep so many equally likely sets, each with its own state."""
        fit, state = self.fit, self.state
        if state is not None and SETS in state.dims:
            fit = fit.assign(state=match(state, fit, "state").variable)
        fit = resample(fit, count, seed=seed, dim="_drawn").rename(_drawn=SETS)
        return replace(self, fit=fit, state=fit.get("state", state))

    def parameters(self) -> adapter.Input:
        """Give the adapter input of the parameters."""
        stacked = self.fit[list(self.chain.parameters)].to_dataarray("parameter")
        return stacked, [self.chain.network.axis, "parameter", SETS]

    def inputs(self) -> dict[str, adapter.Input]:
        """Give the adapter inputs of a run over the record."""
        inputs = self.forcing.inputs(self.series, ["time"], self.fit)
        inputs["parameters"] = self.parameters()
        if self.state is not None:
            inputs["state"] = (self.state, [self.chain.network.axis, ROW, SETS])
        return inputs

    def in_record_units(self, discharge: xr.DataArray) -> xr.DataArray:
        """Convert from mm per step to the unit of the record's discharge, or else the fit's."""
        attrs = self.record.discharge.attrs if "discharge" in self.record else {}
        if areas := [
            data.area.variable for data in (self.record, self.fit) if "area" in data.coords
        ]:
            discharge = discharge.assign_coords(area=areas[0])
        unit = attrs.get("units", self.fit.attrs["discharge_units"])
        return units.convert(discharge, str(unit), step=self.chain.step)


def run(
    kernel: Kernel,
    inputs: Mapping[str, adapter.Input],
    outputs: Mapping[str, adapter.Out],
    coords: Mapping[Any, Any],
    **options: Any,
) -> xr.Dataset:
    """Run a kernel whose outputs always have axes of nodes and sets, and drop those not in use."""
    used = {*coords, *(dim for array, _ in inputs.values() for dim in array.dims)}
    unused = {dim: [0] for out in outputs.values() for dim in out.dims if dim not in used}
    result = adapter.run(kernel, inputs, outputs, coords={**coords, **unused}, **options)
    return result.squeeze(list(unused), drop=True)


def labelled(data: xr.Dataset | xr.DataArray, axis: Hashable = "_node") -> dict[str, adapter.Input]:
    """Give the input from which `place_of` learns which catchments a kernel is working on."""
    if "catchment" not in data.coords:
        return {}
    return {"label": (data.catchment.reset_coords(drop=True), [axis])}


def place_of(arrays: Mapping[str, np.ndarray]) -> str:
    """Name a kernel's catchments for a warning."""
    return listing(arrays["label"]) if "label" in arrays else "this series"


def chain_of(fit: xr.Dataset) -> Chain:
    """Rebuild the model that a fit describes."""
    attrs = fit.attrs
    runoff = _restore(MODELS, attrs["method"], attrs["options"])
    snow = _restore(SNOW_MODELS, attrs["snow"], attrs["snow_options"]) if "snow" in attrs else None
    network = Network.from_json(attrs["network"]) if "network" in attrs else Network()
    chain = Chain(runoff, snow, fits.step_of(fit), network)
    if absent := [name for name in chain.parameters if name not in fit]:
        raise InputError(f"The {runoff.name!r} fit has lost its parameter {listing(absent)}.")
    return replace(chain, ceilings={name: ceiling(fit[name]) for name in chain.parameters})


def _restore(table: Registry[Model], name: str, options: str) -> Model:
    if name == CustomModel.name:
        return defined(**json.loads(options))
    return table.restore(name, options)


def ceiling(parameter: xr.DataArray) -> float:
    """Give a value that a parameter does not exceed, without computing anything."""
    bound = float(parameter.attrs.get("upper_bound", 0.0))
    if parameter.chunks is not None:
        return bound
    return float(np.max(parameter.values, initial=bound, where=np.isfinite(parameter.values)))


def start(
    chain: Chain, parameters: np.ndarray, state: np.ndarray | None = None, anchored: bool = False
) -> tuple[Batch, np.ndarray, np.ndarray]:
    """Prepare sets inside a kernel. Gives them, their first state, and which ones are usable.

    A set or a saved state with NaN is run with stand-in values, and its result must be hidden.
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
        usable = usable & ~np.isnan(state[:, chain.layout["discharge"].stop :]).any(axis=(0, 1))
    return batch, np.where(np.isnan(state), batch.start, state), usable


def _saved(saved: xr.Dataset, chain: Chain, series: xr.Dataset) -> tuple[xr.DataArray, xr.Dataset]:
    saved = as_dataset(saved, "state")
    if "state" not in saved or "state_time" not in saved.coords:
        raise InputError("state= takes the result of `simulate(..., save_state=True)`.")
    if list(saved[ROW].values) != chain.rows:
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


def _given(stores: Mapping[str, Any], chain: Chain) -> xr.DataArray:
    """Make a state from the levels of some stores. NaN leaves the others at their defaults."""
    if not isinstance(stores, Mapping):
        raise InputError("state= takes a saved simulation, or levels by name: {'snowpack': 20}.")
    for name in stores:
        require_choice("store", name, (n for m in chain.stages.values() for n in m.stores))
        if chain.outputs[name][0] == "mm" and np.isscalar(stores[name]) and not stores[name] >= 0:
            raise InputError(f"The level of {name} must be 0 mm or more, not {stores[name]}.")
    return xr.Dataset({row: stores.get(row, np.nan) for row in chain.rows}).to_dataarray(ROW)
