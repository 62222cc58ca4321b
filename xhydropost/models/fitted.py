"""A model fit and a record, made ready for `simulate` and `forecast`."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xhydropost.core import adapter, fits, units
from xhydropost.core.blocks import Kernel
from xhydropost.core.conventions import Gaps, time_step
from xhydropost.core.errors import InputError, listing, warn
from xhydropost.core.labels import match
from xhydropost.core.methods import Registry
from xhydropost.models.base import MODELS, SNOW_MODELS, Model
from xhydropost.models.chain import Chain
from xhydropost.models.custom import CustomModel, defined
from xhydropost.models.forcing import Forcing
from xhydropost.models.network import Network
from xhydropost.models.sets import SETS, resample
from xhydropost.models.site import in_km2
from xhydropost.models.states import ROW, State, from_levels, from_saved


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
    def of(cls, record: xr.Dataset, fit: xr.Dataset, state: State | None, gaps: Gaps) -> "Setup":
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
        rows = None
        if isinstance(state, xr.Dataset):
            rows, series = from_saved(state, chain, series)
        elif state is not None:
            rows = from_levels(state, chain)
        if rows is not None:
            if SETS in rows.dims and SETS not in fit.dims:
                raise InputError(f"The state has many sets but the fit has one. Select a {SETS!r}.")
            rows = match(rows, record, "state")
        setup = cls(fit, record, forcing, series, rows, anchored)
        setup._check_area()
        return setup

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

    @property
    def unit(self) -> str:
        """The unit of the record's discharge, or else the fit's."""
        attrs = self.record.discharge.attrs if "discharge" in self.record else {}
        return str(attrs.get("units", self.fit.attrs["discharge_units"]))

    def in_record_units(self, discharge: xr.DataArray) -> xr.DataArray:
        """Convert from mm per step, with the record's area or else the fit's."""
        if areas := [d.area.variable for d in (self.record, self.fit) if "area" in d.coords]:
            discharge = discharge.assign_coords(area=areas[0])
        return units.convert(discharge, self.unit, step=self.chain.step)

    def _check_area(self) -> None:
        """Object to volumes of flow from an area that is not the catchment's."""
        fit, record = self.fit, self.record
        if "area" not in fit.coords or not units.is_volume(self.unit):
            return
        if "catchment" in record.coords and "catchment" not in fit.coords:  # another's parameters
            if "area" not in record.coords and record.catchment.size > 1:
                raise InputError(
                    f"Flow in {self.unit!r} needs each catchment's `area`, and the fit has only "
                    "its own. Add them: `record.assign_coords(area=('catchment', [...]))`."
                )
        elif "area" in record.coords:
            ratio = (in_km2(record.area) / in_km2(fit.area)).values
            if (apart := np.abs(ratio - 1) > 0.01).any():
                warn(
                    f"The record's `area` is {listing(ratio[apart].round(2), 3)} times that of the "
                    "calibration, and so will the flows be. Correct it, or drop it."
                )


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


def place_of(arrays: Mapping[str, np.ndarray], node: int | slice = slice(None)) -> str:
    """Name a kernel's catchments, or one node of them, for a warning."""
    return listing(np.ravel(arrays["label"][node])) if "label" in arrays else "this series"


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
