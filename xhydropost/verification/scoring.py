"""Scoring a paired forecast: gathering what the scores need, and choosing the passes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from xhydropost.core import adapter
from xhydropost.core.conventions import is_forecast, time_step
from xhydropost.core.errors import InputError, listing
from xhydropost.core.thresholds import as_probabilities
from xhydropost.verification.bootstrap import Bootstrap
from xhydropost.verification.evaluation import Evaluation
from xhydropost.verification.groups import as_keys, as_weights, grouping
from xhydropost.verification.inputs import Paired, Prediction
from xhydropost.verification.options import Options, dimension_labels, require_form
from xhydropost.verification.score import Score
from xhydropost.verification.table import counts_for

_HOUR = np.timedelta64(1, "h")


def score_paired(
    paired: Paired, reference: Prediction | None, scores: Mapping[str, Score], options: Options
) -> xr.Dataset:
    """Give scores, and the numbers of cases that they rest on."""
    evaluation = _evaluation(paired, reference, scores, options)
    wanted = {**scores, **counts_for(scores)}
    parts = []
    for over in dict.fromkeys(score.over for score in wanted.values()):
        chosen = {name: score for name, score in wanted.items() if score.over == over}
        if over == "lead":
            parts.append(_along_leads(evaluation, chosen, options.peak_steps).scores(chosen))
        elif over == "month":
            others = [key for key in as_keys(options.by) if not _is_month(key)]
            monthly = replace(evaluation, groups=grouping([*others, "month"], paired))
            parts.append(monthly.scores(chosen).sum("month", min_count=1, keep_attrs=True))
        else:
            parts.append(evaluation.scores(chosen))
    result = parts[0] if len(parts) == 1 else xr.merge(parts, compat="override", join="exact")
    if "threshold" in result.dims:
        thresholds = evaluation.given["thresholds"].reset_coords(drop=True)
        result["threshold_value"] = thresholds.assign_attrs(long_name="threshold").transpose(
            ..., "threshold"
        )
    if any("level" in score.dims for score in scores.values()) and not np.ndim(options.level):
        for variable in result.data_vars.values():
            if "level" in variable.dims:
                variable.attrs["long_name"] += f" at {100 * options.level:g}%"
        result = result.isel(level=0)
    names = (f"{name}{end}" for name in wanted for end in ("", "_lower", "_upper"))
    return result[[name for name in (*names, "threshold_value") if name in result]]


def _is_month(key: str | xr.DataArray) -> bool:
    return isinstance(key, str) and key == "month"


def _evaluation(
    paired: Paired, reference: Prediction | None, scores: Mapping[str, Score], options: Options
) -> Evaluation:
    sides = {"forecast": paired.forecast, **({"reference": reference} if reference else {})}
    sizes = [side.values.sizes.get("member", 1) for side in sides.values()]
    settings = options.settings(paired.forecast.kind, sizes[0], max(sizes))
    for role, side in sides.items():
        scored = {n: s for n, s in scores.items() if role == "forecast" or "reference" in s.needs}
        require_form(scored, side.kind, settings, role)

    reduced = _reduced(options.dim, paired)
    needs = set().union(*(score.needs for score in scores.values()))
    given = {**{role: side.values for role, side in sides.items()}, "observed": paired.observed}
    if (weight := as_weights(options.weights, paired)) is not None:
        given["weight"] = weight
    given.update(_from_record(needs, paired, reduced, weight, options))
    labels = dimension_labels(settings)
    if "thresholds" in needs:
        given["thresholds"] = _thresholds(paired, list(sides.values()), options)
        labels["threshold"] = given["thresholds"].threshold.variable
    groups = grouping(options.by, paired)
    if taken := {dim for array in given.values() for dim in array.dims} & set(groups.labels):
        raise InputError(
            f"Scores already have a {taken.pop()!r} dimension, so they cannot be grouped by it. "
            "Dimensions that `dim` does not name are kept."
        )
    return Evaluation(
        given=given,
        kinds={role: side.kind for role, side in sides.items()},
        settings=settings,
        labels=labels,
        reduced=reduced,
        groups=groups,
        bootstrap=_bootstrap(paired, reduced, options),
        seed=options.seed,
    )


def _reduced(dim: object, paired: Paired) -> tuple[str, ...]:
    """Give the dimensions to reduce, with time first."""
    asked = list(dim) if isinstance(dim, list | tuple | set) else [dim]
    dims = dict.fromkeys(["time", *paired.forecast.values.dims, *paired.observed.dims])
    valid = [str(name) for name in dims if name != "member"]
    if unknown := [name for name in asked if name not in valid]:
        raise InputError(
            f"Cannot reduce over {listing(unknown)}. Choose `dim` from {listing(valid)}, or give "
            "[] for a score of each pair."
        )
    return tuple(name for name in valid if name in asked)


def _bootstrap(paired: Paired, reduced: tuple[str, ...], options: Options) -> Bootstrap | None:
    if options.confidence is None:
        return None
    if "time" not in reduced:
        raise InputError("Confidence intervals come from resampling time, so `dim` must hold it.")
    times = paired.observed.time.values
    return Bootstrap.plan(times, options.confidence, options.resamples, options.block, options.seed)


def _from_record(
    needs: set[str],
    paired: Paired,
    reduced: tuple[str, ...],
    weight: xr.DataArray | None,
    options: Options,
) -> dict[str, xr.DataArray]:
    def pooled(values: xr.DataArray) -> xr.DataArray:
        return values.mean([dim for dim in values.dims if dim in (*reduced, "time")])

    observed, given = paired.observed.reset_coords(drop=True), {}
    if "centre" in needs:
        # Any number near the data will do, and the first times keep blocks from waiting on all.
        given["centre"] = pooled(observed.isel(time=slice(64))).fillna(0.0)
    if "mean" in needs:
        if weight is not None:  # `compare` leaves pairs out by their weight
            observed = observed.where(weight > 0)
        if paired.forecast.kind.form == "single":  # as in calibration, which skips the warm-up
            observed = observed.where(paired.forecast.values.notnull())
        given["mean"] = pooled(observed.astype(float))
    if "high" in needs:
        high = paired.record_quantiles(np.array([options.peak_quantile]))
        given["high"] = paired.in_units(high).isel(quantile=0, drop=True)
    return given


def _thresholds(paired: Paired, sides: list[Prediction], options: Options) -> xr.DataArray:
    stated = [paired.thresholds(side.thresholds) for side in sides if side.thresholds is not None]
    if options.thresholds is not None:
        stated.append(paired.thresholds(options.thresholds))
    if options.threshold_quantiles is not None:
        if stated:
            raise InputError(
                "Probabilities come with their thresholds: drop `threshold_quantiles`."
            )
        levels = as_probabilities("threshold_quantiles", options.threshold_quantiles)
        found = paired.thresholds(paired.record_quantiles(levels))
        return found.assign_coords(
            threshold=("threshold", levels, {"long_name": "quantile of the record"})
        )
    if not stated:
        raise InputError(
            "Scores of events need `thresholds=[...]` in the record's units, or quantiles of each "
            "catchment's record, as in `threshold_quantiles=[0.9]`."
        )
    for other in stated[1:]:
        same = other.sizes["threshold"] == stated[0].sizes["threshold"]
        if (
            not same
            or (abs(other.variable - stated[0].variable) > 1e-6 * abs(other.variable)).any()
        ):
            raise InputError(
                f"The probabilities are of exceeding {listing(stated[0].values.flat, 4)}, and "
                f"cannot be scored against thresholds of {listing(other.values.flat, 4)}."
            )
    return stated[0]


def _along_leads(evaluation: Evaluation, scores: Mapping[str, Score], reach: int) -> Evaluation:
    """Make each issue's trajectory a case. A simulation's are the steps around each time."""
    given = dict(evaluation.given)
    forecast = given["forecast"]
    if is_forecast(forecast):
        if forecast.sizes["lead"] < 2:
            raise InputError(f"{next(iter(scores))} is taken over leads, and there is only one.")
        hours = (forecast.valid_time.values[0] - forecast.valid_time.values[0, 0]) / _HOUR
        may_peak = (hours > hours[0]) & (hours < hours[-1])
    else:
        if whole := [name for name, score in scores.items() if "high" not in score.needs]:
            raise InputError(f"{whole[0]} is taken over leads, and a simulation has none.")
        offsets = xr.DataArray(np.arange(-reach, reach + 1), dims="lead")
        around = (
            forecast.time.reset_coords(drop=True).copy(data=range(forecast.time.size)) + offsets
        )
        for name in {"forecast", "reference", "observed"} & set(given):
            given[name] = adapter.gather(given[name], around, like=given[name])
        hours, may_peak = offsets.values * (time_step(forecast) / _HOUR), offsets.values == 0
    for name in {"weight", "high"} & set(given):
        given[name] = given[name].min("lead") if "lead" in given[name].dims else given[name]
    number = evaluation.groups.number
    if number is not None:
        number = number.isel(lead=0, drop=True, missing_dims="ignore")
    return replace(
        evaluation,
        given=given,
        settings=replace(evaluation.settings, hours=hours, may_peak=may_peak),
        reduced=tuple(dim for dim in evaluation.reduced if dim != "lead"),
        groups=replace(evaluation.groups, number=number),
        trajectories=True,
    )
