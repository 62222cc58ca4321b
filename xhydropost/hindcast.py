"""The whole chain in one call."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import pairing
from xhydropost.core.chunks import as_lazy_as
from xhydropost.core.conventions import (
    ANTECEDENT,
    Data,
    Gaps,
    Leads,
    as_forecast,
    as_leads,
    as_record,
    require_variable,
    time_step,
)
from xhydropost.core.errors import InputError, require_choice, require_count
from xhydropost.models.base import Model
from xhydropost.models.forecast import forecast as run_forecast
from xhydropost.processors import verbs
from xhydropost.processors.base import Processor
from xhydropost.study.arguments import as_ensemble, as_weather, flow_processor, require_scoring
from xhydropost.study.split import Calibration, Date, Study
from xhydropost.verification.compare import compare
from xhydropost.verification.references import REFERENCES, climatology
from xhydropost.verification.table import lookup

METRICS = ("crps", "crpss", "coverage", "pit", "nse", "kge")
_MOST_ISSUES = 4000


def hindcast(
    record: Data,
    model: Model | str | xr.Dataset | None = None,
    *,
    snow: Model | str | None = "auto",
    objective: Any = None,
    weather: Data | Literal["climatology", "observed"] | None = None,
    correction: Processor | str | None = None,
    simulation: Data | None = None,
    forecast: Data | None = None,
    method: Processor | str = "adaptive",
    leads: Leads | None = None,
    split: Date | None = None,
    every: int | None = None,
    members: int = 200,
    metrics: str | Iterable[str] = METRICS,
    reference: Data | str | None = None,
    gaps: Gaps = "error",
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """Calibrate, forecast, post-process and verify, out of sample.

    Everything is learnt from the times before ``split``, and scored on the issues after it.

    Parameters
    ----------
    record
        Observed ``discharge``, with the weather that a model needs or an outside ``simulation``.
    model, snow, objective, gaps
        As in `calibrate`; ``model`` may also be a fit. The default is GR4J, or GR4H for steps
        under a day, behind degree-day snow if the record has ``temp``.
    weather
        Forecasts for the record's catchments; ``"climatology"``, the default, for the weather of
        the other years (ESP); or ``"observed"`` for perfect forecasts.
    correction
        A method such as ``"qm"`` or ``"mbcn"`` that corrects the weather forecasts.
    simulation
        In place of a model: an outside model's run on observed weather. Alone, it stands for
        forecasts with perfect weather. The record's own ``simulation`` serves if no model, weather
        or forecast is given.
    forecast
        In place of a model: outside forecasts of flow. Without a simulation, the method trains on
        their own history.
    method
        The post-processor of flow.
    leads
        A count of record steps, or a list of timedeltas. The default is 10, or those of the
        forecasts given.
    split
        The first date of the test period. The default is about half way.
    every
        Keep one issue in so many. The default is all, but of issues made from the record at most
        4,000.
    members
        Of the post-processed forecast.
    metrics, reference
        As in `verify`. Skill is against climatology unless told otherwise, as it must be for a
        record of one year. The reference may also be ``"raw"``.
    seed
        For every step.
    **options
        Any other option of `verify`, such as ``by``, ``confidence`` or the ``thresholds`` of a
        Brier score.

    Returns
    -------
    xarray.Dataset
        A forecast: post-processed ``discharge`` on ``member``, and ``raw_discharge`` on
        ``raw_member``. Each metric lies along ``method``, for ``"raw"`` and the post-processor.
        ``simulation_shift``, ``weather_shift`` or ``forecast_shift`` are from `check_timing`.
    """
    record = as_lazy_as(as_record(record), model, weather, simulation, forecast)
    processor = flow_processor(method)
    metrics = list(lookup(metrics))
    require_scoring(hindcast, metrics, {**options, "seed": seed})
    require_count("members", members)
    if isinstance(reference, str):
        require_choice("reference", reference, ("raw", *REFERENCES))
    if every is not None:
        require_count("every", every)
    if "simulation" in record and all(x is None for x in (model, simulation, weather, forecast)):
        simulation = record[[name for name in ("simulation", "precip") if name in record]]
    if leads is not None:
        listed = as_leads(leads, time_step(record))
        leads = listed if isinstance(leads, Iterable) else leads
    plan = _Plan(processor, leads, split, every, seed)
    if simulation is None and forecast is None:
        calibration = Calibration(model, snow, objective, gaps)
        trial = _with_model(record, plan, calibration, weather, correction)
    elif snow == "auto" and all(x is None for x in (model, objective, weather, correction)):
        trial = _with_outside_flows(record, plan, simulation, forecast)
    else:
        raise InputError(
            "An outside `simulation` or `forecast` takes the place of `model`, `snow`, "
            "`objective`, `weather` and `correction`. Give one or the other. A record's own "
            "`simulation` is used unless a `model` is named."
        )

    record, raw = trial.study.record, as_ensemble(trial.raw)
    flow = verbs.apply(
        raw, trial.fit, record, simulation=trial.outside_run, members=members, seed=seed
    )
    flows = {"raw": raw, processor.name: flow}
    scores = compare(
        record, flows, metrics, variable="discharge", reference=reference, seed=seed, **options
    )
    raw_flow = pairing.pair(raw.discharge, record.discharge)[0].rename(member="raw_member")
    result = flow.assign({"raw_discharge": raw_flow, **trial.shifts}).assign(scores.data_vars)
    return result.assign_attrs(
        {**scores.attrs, **trial.attrs},
        method=processor.name,
        split=pd.Timestamp(trial.study.split).isoformat(),
    )


@dataclass(frozen=True)
class _Plan:
    processor: Processor
    leads: Leads | None
    split: Date | None
    every: int | None
    seed: int

    @property
    def record_leads(self) -> Leads:
        return 10 if self.leads is None else self.leads

    def issues(self, study: Study, series: xr.Dataset) -> np.ndarray:
        """Choose the test issues of forecasts made from a series: those that end within it."""
        longest = as_leads(self.record_leads, time_step(series))[-1]
        times = study.after(series).time.values
        times = times[times + longest <= series.time.values[-1]]
        if times.size == 0:
            raise InputError("The test period is shorter than the longest lead. Split earlier.")
        return times[:: self.every or math.ceil(times.size / _MOST_ISSUES)]


@dataclass(frozen=True)
class _Trial:
    """Raw forecasts of the test period, and the fit that is to correct them."""

    study: Study
    raw: xr.Dataset
    fit: xr.Dataset
    shifts: dict[str, xr.DataArray]
    attrs: dict[str, str]
    outside_run: xr.Dataset | None = None


def _with_model(
    record: xr.Dataset,
    plan: _Plan,
    calibration: Calibration,
    weather: Data | str | None,
    correction: Processor | str | None,
) -> _Trial:
    shifts = {}
    if weather is None or isinstance(weather, str):
        kind = weather or "climatology"
        require_choice("weather", kind, ("climatology", "observed"))
        if correction is not None:
            raise InputError("A `correction` needs forecasts to correct: give them as `weather=`.")
        study = Study.of(record, plan.split, plan.seed)
        known = record[[name for name in ("precip", "temp", "pet") if name in record]]
        require_variable(known, "precip", "record")
        issues = plan.issues(study, record)
        if kind == "climatology":
            forcing = climatology(known, issues, plan.record_leads)
        else:
            forcing = pairing.perfect_forecast(known, plan.record_leads).sel(time=issues)
    else:
        kind = "forecast"
        archive = verbs.as_source(as_weather(weather, record), plan.leads, time_step(record))
        study = Study.of(record, plan.split, plan.seed, archive, learnt=correction is not None)
        forcing = (
            study.after(archive) if correction is None else study.corrected(archive, correction)
        )
        forcing = forcing.isel(time=slice(None, None, plan.every))
        shifts["weather_shift"] = study.shift(archive, "precip")
    model, run = study.calibrated(calibration)
    raw = run_forecast(forcing, model, record, seed=plan.seed, gaps=calibration.gaps)
    shifts["simulation_shift"] = study.shift(run, "discharge")
    attrs = {"model": model.attrs["method"], "weather": kind}
    return _Trial(study, raw, study.learn(run, plan.processor, raw.lead), shifts, attrs)


def _with_outside_flows(
    record: xr.Dataset, plan: _Plan, simulation: Data | None, forecast: Data | None
) -> _Trial:
    outside = {}
    if simulation is not None:
        outside["simulation"] = as_record(simulation, "simulation")
    if forecast is not None:
        outside["forecast"] = verbs.as_source(as_forecast(forecast), plan.leads, time_step(record))
    for name, data in outside.items():
        ours, theirs = pairing.select(data, record)
        outside[name] = data.assign(discharge=ours)[
            ["discharge", *(n for n in ("precip", "weight", ANTECEDENT) if n in data)]
        ]
    record = record.assign(discharge=theirs)
    run, history = outside.get("simulation"), next(iter(outside.values()))
    if "forecast" in outside:
        study = Study.of(record, plan.split, plan.seed, outside["forecast"], learnt=run is None)
        raw = study.after(outside["forecast"]).isel(time=slice(None, None, plan.every))
    else:
        study = Study.of(record, plan.split, plan.seed, history, learnt=True)
        raw = pairing.perfect_forecast(history, plan.record_leads)
        raw = raw.sel(time=plan.issues(study, history))
    shifts = {f"{name}_shift": study.shift(data, "discharge") for name, data in outside.items()}
    fit = study.learn(history, plan.processor, raw.lead)
    return _Trial(study, raw, fit, shifts, {"model": "outside"}, run)
