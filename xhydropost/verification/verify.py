"""The verb ``verify``."""

from collections.abc import Iterable, Sequence
from typing import Any

import xarray as xr

from xhydropost.core.conventions import Data
from xhydropost.core.errors import require_choice
from xhydropost.verification.groups import By
from xhydropost.verification.inputs import beside, pair_up
from xhydropost.verification.options import Options
from xhydropost.verification.references import REFERENCES
from xhydropost.verification.scoring import score_paired
from xhydropost.verification.table import lookup

Numbers = float | Sequence[float]


def verify(
    forecast: Data,
    record: Data,
    metrics: str | Iterable[str] = "crps",
    *,
    variable: str | None = None,
    reference: Data | str | None = None,
    by: By = None,
    dim: str | Sequence[str] = "time",
    weights: str | xr.DataArray | None = None,
    confidence: float | None = None,
    resamples: int = 1000,
    block: Any = None,
    level: Numbers = 0.9,
    quantiles: Numbers | None = None,
    thresholds: Numbers | xr.DataArray | None = None,
    threshold_quantiles: Numbers | None = None,
    trigger: float = 0.5,
    bins: int = 10,
    cost_loss: Numbers | None = None,
    point: str | None = None,
    peak_quantile: float = 0.75,
    peak_steps: int = 3,
    seed: int = 0,
) -> xr.Dataset:
    """Score a forecast or a simulation against a record.

    The two are paired by valid time and by label, brought to the record's units, and scored where
    both have a value. Totals over months keep their own units, which thresholds are then in too.
    The result is lazy if either is, and all scores come from one reading.

    Parameters
    ----------
    forecast
        A forecast or a simulation: members on ``member``, quantiles on ``quantile``, a single
        value, or a ``probability`` of exceeding each ``threshold``. Weighted parameter sets are
        resampled into members.
    record
        Observations. Give all there are: climatology and flow quantiles use the whole record.
    metrics
        Names of scores, such as ``"crps"``, ``"crpss"``, ``"coverage"``, ``"pit"``, ``"kge"`` or
        ``"brier"``; an unknown name lists them all. Add ``_skill`` or ``_difference`` to a name to
        set that score against the reference.
    variable
        The default is ``discharge``, or the only variable that both have.
    reference
        What skill is measured against: ``"climatology"`` (the default), ``"log-sinh"``,
        ``"persistence"``, or another forecast or simulation. Only pairs that both have count.
    by
        Score each group apart: the ``"month"``, ``"season"`` or ``"year"`` of the valid time; the
        observed ``"flow"`` class; the high- or low-flow half of the year (``"regime"``); dry or
        wet catchments (``"aridity"``); a coordinate's name; an array of labels; or a list of these.
        Along ``time``, an array here, in ``weights`` or in ``thresholds`` goes by the issue time.
    dim
        The dimensions to reduce. ``[]`` scores each pair.
    weights
        Of the pairs: ``"latitude"``, ``"area"``, or an array along any of their dimensions.
    confidence
        Such as 0.9: adds ``<metric>_lower`` and ``<metric>_upper`` from a paired block bootstrap.
    resamples, block
        The bootstrap's size, and its block as a count of issues or a duration. The default block
        is ``n**(2/3)`` of n issues, and at most ``n / 8``.
    level
        Probability of the central interval that coverage, width and the interval score use.
    quantiles
        Those of the pinball loss. The default is the forecast's own, or 5, 25, 50, 75 and 95%.
    thresholds, threshold_quantiles
        An event is a value above one of these: numbers in the record's units, an array that may
        differ by catchment, or quantiles of each catchment's record.
    trigger
        The probability at which a warning is given, for contingency scores.
    bins
        Number of equal bins of probability, for reliability diagrams and ROC curves.
    cost_loss
        Ratios of the cost of protection to the loss it prevents, for the economic value.
    point
        ``"mean"`` or ``"median"``: the value that NSE, RMSE and the like score. The default is
        the mean of members and the median of quantiles.
    peak_quantile, peak_steps
        Flows above this quantile of the record are peaks. A simulated peak is looked for this
        many steps either side of an observed one.
    seed
        For breaking ties in ranks and the PIT, and for resampling.

    Returns
    -------
    xarray.Dataset
        One variable for each metric, and the number of ``pairs`` (``skill_pairs`` for those that
        the reference has too). ``pit`` is not reduced: it has a value for every pair.
    """
    scores = lookup(metrics)
    options = Options(
        by=by,
        dim=dim,
        weights=weights,
        confidence=confidence,
        resamples=resamples,
        block=block,
        level=level,
        quantiles=quantiles,
        thresholds=thresholds,
        threshold_quantiles=threshold_quantiles,
        trigger=trigger,
        bins=bins,
        cost_loss=cost_loss,
        point=point,
        peak_quantile=peak_quantile,
        peak_steps=peak_steps,
        seed=seed,
    )
    reference = "climatology" if reference is None else reference
    if isinstance(reference, str):
        require_choice("reference", reference, REFERENCES)
    paired = pair_up(forecast, record, variable, seed)
    if not any("reference" in score.needs for score in scores.values()):
        return score_paired(paired, None, scores, options).assign_attrs(paired.attrs)
    result = score_paired(paired, beside(paired, reference, seed), scores, options)
    name = reference if isinstance(reference, str) else "another forecast"
    return result.assign_attrs(paired.attrs, reference=name)
