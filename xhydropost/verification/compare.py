"""The verb ``compare``: several forecasts, scored on the same pairs."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import reduce
from operator import and_
from typing import Any

import numpy as np
import xarray as xr

from xhydropost.core.conventions import Data
from xhydropost.core.errors import InputError, require_choice
from xhydropost.verification.groups import as_weights
from xhydropost.verification.inputs import Paired, Prediction, beside, pair_up
from xhydropost.verification.options import Options
from xhydropost.verification.references import REFERENCES
from xhydropost.verification.scoring import score_paired
from xhydropost.verification.table import lookup


def compare(
    record: Data,
    forecasts: Mapping[str, Data | str],
    metrics: str | Iterable[str] = "crps",
    *,
    variable: str | None = None,
    reference: Data | str | None = None,
    **options: Any,
) -> xr.Dataset:
    """Score several forecasts on the pairs that all of them have.

    Parameters
    ----------
    record
        Observations.
    forecasts
        Forecasts or simulations by name, in any form that `verify` takes. The first sets the
        issue times, leads and places. A later one may be ``"climatology"``, ``"log-sinh"`` or
        ``"persistence"``.
    metrics, variable
        As in `verify`.
    reference
        As in `verify`, or the name of one of the forecasts. With ``confidence``, a metric such as
        ``"crps_difference"`` then tells whether each of the others really differs from it.
    **options
        Any other option of `verify`. All forecasts share the bootstrap's resamples.

    Returns
    -------
    xarray.Dataset
        The result of `verify` for each forecast, along ``method``. Pick one with
        ``sel({"method": name})``, since xarray takes ``sel(method=...)`` for its own option.
    """
    if not isinstance(forecasts, Mapping) or isinstance(forecasts, xr.Dataset) or not forecasts:
        raise InputError(
            "Call `compare` on the record, with forecasts by name, as in "
            "`record.hydropost.compare({'raw': raw, 'hup': flow}, ['crps'])`."
        )
    for name in options:
        require_choice("option", name, Options.__dataclass_fields__)
    scores, chosen = lookup(metrics), Options(**options)
    (first_name, first), *later = forecasts.items()
    if isinstance(first, str):
        raise InputError(f"The first forecast sets the times and leads, so it cannot be {first!r}.")
    paired = pair_up(first, record, variable, chosen.seed)
    predictions = {first_name: paired.forecast}
    predictions |= {name: beside(paired, f, chosen.seed, f"{name} forecast") for name, f in later}
    _require_same_dimensions(predictions, paired)

    attrs, baseline = paired.attrs, None
    reference = "climatology" if reference is None else reference
    if isinstance(reference, str):
        require_choice("reference", reference, dict.fromkeys([*predictions, *REFERENCES]))
    if any("reference" in score.needs for score in scores.values()):
        attrs["reference"] = reference if isinstance(reference, str) else "another forecast"
        listed = predictions.get(reference) if isinstance(reference, str) else None
        baseline = listed or beside(paired, reference, chosen.seed)

    shared = reduce(and_, map(_present, predictions.values()))
    weight = as_weights(chosen.weights, paired)
    chosen = replace(chosen, weights=shared if weight is None else shared * weight)
    stated = [p.thresholds for p in predictions.values() if p.thresholds is not None]
    if stated and chosen.thresholds is None:
        chosen = replace(chosen, thresholds=stated[0])
    results = [
        score_paired(replace(paired, forecast=prediction), baseline, scores, chosen)
        for prediction in predictions.values()
    ]
    method = xr.DataArray(np.array(list(predictions), object), dims="method", name="method")
    method.attrs["comment"] = "select with sel({'method': name}); sel(method=name) keeps them all"
    varying = [name for name in results[0].data_vars if name != "threshold_value"]
    joined = xr.concat(results, method, varying, "minimal", "override", join="outer")
    return joined.transpose("method", ...).assign_attrs(attrs)


def _require_same_dimensions(predictions: Mapping[str, Prediction], paired: Paired) -> None:
    shared = {"member", *paired.forecast.values.dims, *paired.observed.dims} - {"method"}
    for name, prediction in predictions.items():
        if extra := set(prediction.values.dims) - shared:
            raise InputError(
                f"The {name} forecast lies along {extra.pop()!r}, so it is several forecasts. Give "
                "each of them a name of its own."
            )


def _present(prediction: Prediction) -> xr.DataArray:
    known = prediction.values.reset_coords(drop=True).notnull()
    if "member" not in known.dims:
        return known
    return known.all("member") if prediction.kind.form == "quantiles" else known.any("member")
