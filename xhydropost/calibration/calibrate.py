"""The verb ``calibrate``."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.calibration import choices
from xhydropost.calibration.objectives import Objective, as_objective
from xhydropost.calibration.problem import SEARCHES, Search
from xhydropost.calibration.progress import Progress
from xhydropost.calibration.task import EXTRA, Task
from xhydropost.core import adapter, fits, units
from xhydropost.core.conventions import DAY, Data, Gaps, as_record, require_variable, time_step
from xhydropost.core.errors import InputError
from xhydropost.models.base import MODELS, SNOW_MODELS, Model
from xhydropost.models.chain import Chain
from xhydropost.models.fitted import labelled, run
from xhydropost.models.forcing import NORMALS, Forcing
from xhydropost.models.network import Network


def calibrate(
    record: Data,
    model: Model | str | None = None,
    *,
    snow: Model | str | None = None,
    objective: Objective | str | Callable[[np.ndarray, np.ndarray], float] | None = None,
    method: Search | str = "hybrid",
    seed: int = 0,
    warmup: int | str | pd.Timedelta | None = None,
    periods: Any = None,
    fixed: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    network: Mapping[Any, Any] | None = None,
    gaps: Gaps = "error",
    progress: bool | None = None,
) -> xr.Dataset:
    """Fit a model's parameters to each catchment's observed discharge.

    Parameters
    ----------
    record
        With ``precip`` and ``discharge``, ``temp`` for a snow model, and either ``pet`` or the
        ``temp`` and ``lat`` to derive it from by Oudin's formula. Missing discharge is skipped.
    model
        ``"gr4j"``, ``"gr4h"``, ``"hymod"``, ``"hbv"``, ``"sac-sma"`` or a `CustomModel`. The
        default is ``"gr4j"`` for a daily record, and ``"gr4h"`` for a shorter step.
    snow
        ``"degree-day"``, ``"cemaneige"``, ``"snow17"`` or None.
    objective
        A criterion of `verify` such as ``"nse"``, ``"kge_sqrt"``, ``"nse_log"`` or ``"nve"``; a
        likelihood (``"boxcox-ar1"``, ``"wls"``); a weighting (``"dec"``, ``"glue"``, ``"croke"``,
        ``"limits-of-acceptability"``); one of these with options; or a function of the simulated
        and the observed flows. The default is ``"nse_sqrt"``, but ``"boxcox-ar1"`` for MCMC and
        ``"glue"`` for Monte Carlo.
    method
        An optimiser (``"differential-evolution"``, ``"particle-swarm"``, ``"least-squares"``, or
        by default a ``"hybrid"`` of the first and the last), a sampler (``"mcmc"``,
        ``"monte-carlo"``), or one of these with options.
    seed
        For the search.
    warmup
        The first steps, as a count or a duration, which are run but not scored. The default is 365
        days, or a quarter of a record shorter than four years.
    periods
        Score only these: a list of ``(first, last)`` dates, or a boolean DataArray along ``time``.
        The model still runs through the steps between them.
    fixed
        Parameters to hold, as numbers or as DataArrays by catchment. If all are held there is no
        search, no discharge is needed, and they may also differ along ``parameter_set``.
    bounds
        ``(low, high)`` in place of a parameter's default range.
    network
        The catchment that each drains into, as in ``{"upper": "outlet"}``, to run them as one
        basin joined by Muskingum routing. The record needs a ``local_area`` coordinate.
    gaps
        A gap inside the forcing is an ``"error"``. ``"fill"`` uses the record's mean for that time
        of year, and ``"skip"`` does so too but does not score those steps.
    progress
        Show a bar. By default one appears after two seconds, in a terminal or in Jupyter, unless
        the record is chunked.

    Returns
    -------
    xarray.Dataset
        A variable for each parameter; the objective's ``score`` over so many ``pairs``; the model
        ``runs`` that were made; ``at_bound`` (−1 or 1 for a parameter at its lower or upper
        bound); and a ``status`` that is 0 wherever calibration worked. A sampler gives parameters
        and ``score`` over ``parameter_set``, with a ``weight``.
    """
    given = as_record(record)
    links = Network() if network is None else Network.of(network, given)
    record = links.arrange(given, "record")
    search = SEARCHES.resolve(method)
    aim = search.accept(as_objective(search.default_objective if objective is None else objective))
    chain = _chain(model, snow, record, links)
    forcing = Forcing.of(chain, record, "record" if "pet" in record else "oudin", gaps)
    series = forcing.read(record)
    normals = forcing.normals(series).to_dataset()
    inputs = forcing.inputs(series, ["time"], normals)
    steps = choices.warmup_steps(warmup, record.sizes["time"], chain.step)

    constants = {
        n: c for m in chain.stages.values() for n, c in m.constants(record, series).items()
    }
    ranges = choices.ranges(
        {**chain.parameters, **aim.parameters}, constants, fixed or {}, bounds or {}, record
    )
    attrs = _attributes(forcing, record, steps)
    if ranges.free:
        forcing = replace(forcing, chain=replace(chain, ceilings=ranges.ceilings))
        bar = Progress(f"Calibrating {chain.runoff.name}", progress)
        task = Task(forcing, record.time.values, steps, aim, search, bar)
        fit = _search(task, inputs | _targets(task, record, ranges, periods), seed)
        attrs |= {"objective": aim.label, "objective_options": aim.options()}
        attrs |= {"search": search.name, "search_options": search.options()}
    else:
        fit = _known(ranges.lower, normals)
    fit = ranges.described(fit).assign(normals)
    fit = fits.stamp(fit, "model", chain.runoff, record.time.values, chain.step, **attrs)
    return links.restore(fit, given)


def _chain(
    model: Model | str | None, snow: Model | str | None, record: xr.Dataset, links: Network
) -> Chain:
    step = time_step(record)
    runoff = MODELS.resolve(("gr4h" if step < DAY else "gr4j") if model is None else model)
    if runoff.name in SNOW_MODELS.paths:
        raise InputError(
            f"{runoff.name!r} is a snow model. Give it as snow=, after a runoff model."
        )
    snow = None if snow is None else SNOW_MODELS.resolve(snow).suited_to(record)
    return Chain(runoff, snow, step, links)


def _targets(
    task: Task, record: xr.Dataset, ranges: choices.Ranges, periods: Any
) -> dict[str, adapter.Input]:
    """Give the inputs of a search, beside the forcing."""
    node, step = task.forcing.chain.network.axis, task.forcing.chain.step
    observed = require_variable(record, "discharge", "record")
    area = record.coords.get("area")
    one = xr.DataArray(1.0) if area is None else xr.ones_like(area, float)
    depth = units.convert(
        one.rename("discharge").drop_attrs(deep=False).assign_attrs(observed.attrs), "mm", step=step
    )
    chosen = choices.scored_steps(periods, record)
    if chosen.chunks is None and not chosen.isel(time=slice(task.warmup, None)).any():
        raise InputError(
            "The periods hold no step after the warm-up. Choose others, or a shorter warmup=."
        )
    return {
        "discharge": (observed, [node, "time"]),
        "periods": (chosen, [node, "time"]),
        "unit_in_mm": (depth, [node]),
        "lower": (ranges.lower.to_dataarray("parameter"), [node, "parameter"]),
        "upper": (ranges.upper.to_dataarray("parameter"), [node, "parameter"]),
        **{EXTRA + n: (a, [node, "time"]) for n, a in task.objective.extra(record).items()},
        **labelled(record, node),
    }


def _search(task: Task, inputs: Mapping[str, adapter.Input], seed: int) -> xr.Dataset:
    work = partial(run, task.calibrate, inputs, *task.layout(), seed=(seed, "calibrate"), slow=True)
    if any(array.chunks is not None for array, _ in inputs.values()):
        return work()
    cells = {
        d: n for array, axes in inputs.values() for d, n in array.sizes.items() if d not in axes
    }
    with task.progress.shared(math.prod(cells.values())):
        return work()


def _known(values: xr.Dataset, normals: xr.Dataset) -> xr.Dataset:
    """Make a fit of parameters that were all given."""
    places = normals[NORMALS].isel(forcing=0, step_of_year=0, drop=True)
    places = xr.DataArray(np.zeros(places.shape, np.int8), places.coords, places.dims)
    fit = values.map(lambda value: value + places).assign_coords(places.coords)
    return fit.assign(status=places.assign_attrs(adapter.STATUS.attrs))


def _attributes(forcing: Forcing, record: xr.Dataset, warmup: int) -> dict[str, str]:
    """Say what `chain_of` and the verbs that run a fit need to know."""
    chain = forcing.chain
    unit = {1: "mm d-1", 24: "mm h-1"}.get(int(DAY // chain.step), "mm")
    if "discharge" in record:
        unit = str(record.discharge.attrs.get("units", unit))
    attrs = {
        "warmup": pd.Timedelta(warmup * chain.step).isoformat(),
        "pet": forcing.pet,
        "discharge_units": unit,
    }
    if chain.snow is not None:
        attrs |= {"snow": chain.snow.name, "snow_options": chain.snow.options()}
    if chain.network.labels:
        attrs["network"] = chain.network.to_json()
    return attrs
