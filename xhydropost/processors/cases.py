"""Processors of flow at fixed leads, which differ only in their mathematics.

The base class gathers what was known at each issue time, trains, and delivers the forecast. A
method gives `estimate` and `predict`, on plain arrays for one catchment.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import adapter, fits, pairing, units
from xhydropost.core.conventions import (
    ANTECEDENT,
    DAY,
    LAGS,
    ZERO,
    is_forecast,
    is_summed,
    time_step,
    windows,
)
from xhydropost.core.errors import InputError, require_sample, warn
from xhydropost.core.labels import match
from xhydropost.processors import reorder
from xhydropost.processors.base import Processor, Request
from xhydropost.processors.delivery import deliver
from xhydropost.processors.flows import (
    MINIMUM_CASES,
    as_members,
    floored,
    in_fit_units,
    over_period_of,
    require_single_steps,
    select_flow,
    with_units,
    without_negatives,
)
from xhydropost.processors.mixture import Mixture

Parameters = Mapping[str, np.ndarray]

_MEMBERS = ("time", "lead", "member")


@dataclass(frozen=True)
class Cases:
    """What was known at some issue times in one catchment. Anything unknown is NaN."""

    flow: np.ndarray  # the raw forecast, on (time, lead, member)
    rain: np.ndarray  # mean mm/day from issue to lead, on (time, lead, member or 1)
    past_observed: np.ndarray  # on (time, lag), latest first
    past_simulated: np.ndarray  # on (time, lag, member or 1)
    season: np.ndarray  # angle of the valid time in its year, on (time, lead)
    steps: np.ndarray  # the leads, in steps of the record

    def at(self, issues: np.ndarray) -> "Cases":
        """Select issue times."""
        timed = (field.name for field in fields(self) if field.name != "steps")
        return replace(self, **{name: getattr(self, name)[issues] for name in timed})


@dataclass(frozen=True)
class FlowProcessor(Processor):
    """Base of the processors that condition flow at each lead on what was known at issue."""

    # Whether `predict` relies on `Cases.past_simulated`, given that `estimate` had it.
    needs_simulation: ClassVar[bool] = False

    @abstractmethod
    def layout(self) -> tuple[dict[str, adapter.Out], dict[str, Any]]:
        """Give the parameters that `estimate` returns, and the labels of their new dimensions."""

    @abstractmethod
    def estimate(self, cases: Cases, observed: np.ndarray) -> Parameters:
        """Fit to ``observed``, on (time, lead)."""

    @abstractmethod
    def predict(self, parameters: Parameters, cases: Cases) -> Mixture:
        """Give the predictive distributions."""

    def fit(
        self, source: xr.Dataset, record: xr.Dataset, simulation: xr.Dataset | None, seed: int
    ) -> xr.Dataset:
        """Train on the simulation if there is one, and otherwise on the forecasts themselves."""
        self._require_leads(source)
        require_single_steps(select_flow(source, record)[0], time_step(record))
        if simulation is not None:
            source = pairing.perfect_forecast(over_period_of(source, simulation), source.lead)
        source = as_members(source)
        flow, gauge = select_flow(source, record)
        flow, observed = pairing.pair(flow, gauge)
        valid, times = flow.valid_time.values, record.time.values
        covered = ((valid >= times[0]) & (valid <= times[-1])).any(axis=1)
        flow, observed = flow.isel(time=covered), observed.isel(time=covered)
        step = time_step(record)
        outputs, coords = self.layout()
        fit = adapter.run(
            self._train,
            {
                "flow": (flow, _MEMBERS),
                "observed": (observed, ("time", "lead")),
                **_known_at_issue(source.isel(time=covered), flow, gauge, None, step),
            },
            {
                **outputs,
                "error_pattern": adapter.Out(
                    ("pattern", "lead"), attrs={"long_name": "PIT of past forecasts"}
                ),
                "pairs": adapter.Out(["lead"], np.int64),
                "status": adapter.STATUS,
            },
            coords={**coords, "pattern": np.arange(reorder.PATTERNS)},
            slow=True,
        )
        trained_on = "simulation" if ANTECEDENT in source else "forecast"
        return with_units(fit, flow, observed).assign_attrs(trained_on=trained_on)

    def apply(
        self,
        fit: xr.Dataset,
        source: xr.Dataset,
        record: xr.Dataset | None,
        simulation: xr.Dataset | None,
        request: Request,
    ) -> xr.Dataset:
        """Give members, quantiles or probabilities of flow."""
        flow, inputs, gauge = self.prepare(fit, source, record, simulation)
        return deliver(
            self.mixture,
            flow,
            inputs,
            request,
            patterns=fit.error_pattern.sel(lead=flow.lead.values),
            like=gauge,
            step=fits.step_of(fit),
        )

    def prepare(
        self,
        fit: xr.Dataset,
        source: xr.Dataset,
        record: xr.Dataset | None,
        simulation: xr.Dataset | None,
    ) -> tuple[xr.DataArray, dict[str, adapter.Input], xr.DataArray | None]:
        """Give the raw flow in the fit's units, the other inputs of `mixture`, and the gauge."""
        self._require_leads(source)
        if record is None:
            warn("No record was given, so the forecast cannot use the flow observed at issue.")
        source, step = as_members(source), fits.step_of(fit)
        flow, gauge = in_fit_units(fit, source, record, step)
        if fit.attrs["trained_on"] == "forecast":
            source, simulation = source.drop_vars(ANTECEDENT, errors="ignore"), None
        elif self.needs_simulation and simulation is None and ANTECEDENT not in source:
            raise InputError(
                f"This {self.name!r} fit uses the model's error at issue time, but the forecast "
                "does not carry the model's flow before issue. Give that run as `simulation=`."
            )
        for role, series in (("record", record), ("simulation", simulation)):
            if series is not None:
                _warn_unless_current(series, flow, role)
        inputs = _known_at_issue(source, flow, gauge, simulation, step)
        fit = fit.sel(lead=flow.lead.values)
        inputs.update({name: (fit[name], out.dims) for name, out in self.layout()[0].items()})
        return flow, inputs, gauge

    def mixture(self, **arrays: np.ndarray) -> Mixture:
        """Predict from the arrays that the adapter makes of `prepare`'s inputs."""
        cases = take_cases(arrays)
        return self.predict(arrays, cases)

    def _train(self, observed: np.ndarray, **arrays: np.ndarray) -> Parameters:
        cases, observed = take_cases(arrays), without_negatives(observed)
        observed[np.isnan(cases.flow).all(axis=-1)] = np.nan
        pairs = np.isfinite(observed).sum(axis=0)
        best = pairs.argmax()
        require_sample(observed[:, best], MINIMUM_CASES)
        require_sample(cases.flow[np.isfinite(observed[:, best]), best], 0)
        if (pairs < MINIMUM_CASES).any():
            warn(f"Leads with fewer than {MINIMUM_CASES} pairs are left as NaN: see `pairs`.")
            observed[:, pairs < MINIMUM_CASES] = np.nan
        parameters = self.estimate(cases, observed)
        kept = reorder.pattern_issues(len(observed))
        pit = 1 - self.predict(parameters, cases.at(kept)).exceedance(observed[kept, :, None])
        # Zero flow says only that the error lay somewhere below a bound.
        pit = np.where(observed[kept] > 0, pit[..., 0], np.nan)
        return {**parameters, "error_pattern": reorder.error_patterns(pit), "pairs": pairs}

    def _require_leads(self, source: xr.Dataset) -> None:
        if not is_forecast(source):
            raise InputError(f"{self.name!r} needs to know how far ahead: give `leads=10`, say.")
        if is_summed(source) or source.lead.values[0] == ZERO:
            raise InputError(
                f"{self.name!r} works on fixed leads after the issue time. Drop a lead of zero "
                "with `isel(lead=slice(1, None))`; for monthly totals use 'seasonal'."
            )


def member_mean(values: np.ndarray) -> np.ndarray:
    """Average over the members that are there, keeping the axis."""
    if values.shape[-1] == 1:
        return values
    present = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(present, values, 0).sum(-1, keepdims=True) / present.sum(-1, keepdims=True)


def _warn_unless_current(series: xr.Dataset, flow: xr.DataArray, role: str) -> None:
    """Gaps are ordinary, but a series of other dates than the forecast's is more likely a slip."""
    issues, (first, last) = pairing.origin(flow).values, series.time.values[[0, -1]]
    outside = (issues < first) | (issues >= last + LAGS * time_step(series))
    if outside.mean() > 0.5:
        warn(
            f"The {role} runs from {pd.Timestamp(first)} to {pd.Timestamp(last)}, so "
            f"{outside.sum()} of {outside.size} forecasts cannot use its flow at issue. Give one "
            "that reaches the issue times."
        )


def _known_at_issue(
    source: xr.Dataset,
    flow: xr.DataArray,
    gauge: xr.DataArray | None,
    simulation: xr.Dataset | None,
    step: np.timedelta64,
) -> dict[str, adapter.Input]:
    """Gather the inputs that `Cases` is made from, with flows in the units of ``flow``."""
    dates = flow.valid_time.values
    season = 2 * np.pi * ((dates - dates.astype("M8[Y]")) / DAY) / 365.25
    inputs: dict[str, adapter.Input] = {
        "season": (
            xr.DataArray(season, {"time": flow.time.values, "lead": flow.lead.values}),
            ("time", "lead"),
        )
    }
    inputs["steps"] = (xr.DataArray(flow.lead.values / step, dims="lead"), ["lead"])
    past = {}
    if gauge is not None:
        past["past_observed"] = pairing.history(gauge, flow)
    if simulation is not None:
        simulated = pairing.select(flow.to_dataset(), as_members(simulation))[1]
        if simulated.sizes.get("member", 1) > 1 and "member" in flow.dims:
            simulated = _by_member(simulated, flow)
        if time_step(simulation, "simulation") != step:
            raise InputError("The simulation and the record must have the same time step.")
        past["past_simulated"] = pairing.history(simulated, flow, role="simulation")
    elif ANTECEDENT in source:
        past["past_simulated"] = source[ANTECEDENT]
    for name, values in past.items():
        axes = ("time", "lag") if name == "past_observed" else ("time", "lag", "member")
        inputs[name] = (
            units.convert_like(values, flow, step=step)
            if "units" in values.attrs and "units" in flow.attrs
            else values,
            axes,
        )
    if "precip" in source:
        inputs.update(_rain(source, step))
    return inputs


def _by_member(simulated: xr.DataArray, flow: xr.DataArray) -> xr.DataArray:
    if simulated.sizes["member"] != flow.sizes["member"]:
        raise InputError(
            f"The simulation has {simulated.sizes['member']} members and the forecast "
            f"{flow.sizes['member']}. Give one run, or the one that each member starts from."
        )
    return match(simulated, flow, "simulation", skip=["time"])


def _rain(source: xr.Dataset, step: np.timedelta64) -> dict[str, adapter.Input]:
    window = windows(source, step)
    whole = np.cumsum(window.values) == source.lead.values
    if not whole.all():
        warn(
            "Some leads were left out, so the rain since issue is unknown and is not used. "
            "Select leads after `apply`, not before."
        )
    days = window.copy(data=np.where(whole, source.lead.values / DAY, np.nan))
    return {
        "precip": (units.convert(source.precip, "mm", step=window), _MEMBERS),
        "days": (days, ["lead"]),
    }


def take_cases(arrays: dict[str, np.ndarray]) -> Cases:
    """Take the arrays that describe the cases out of ``arrays``, leaving the parameters."""
    flow = floored(arrays.pop("flow"))
    unknown = np.full((len(flow), LAGS, 1), np.nan)
    rain = np.full((*flow.shape[:2], 1), np.nan)
    if "precip" in arrays:
        rain = np.cumsum(arrays.pop("precip"), axis=1) / arrays.pop("days")[:, None]
    simulated = floored(arrays.pop("past_simulated", unknown))
    if flow.shape[-1] == 1:  # an ensemble's mean, beside its members' rain
        rain, simulated = rain.mean(-1, keepdims=True), simulated.mean(-1, keepdims=True)
    observed = without_negatives(arrays.pop("past_observed", unknown[..., 0]))
    return Cases(flow, rain, observed, simulated, arrays.pop("season"), arrays.pop("steps"))
