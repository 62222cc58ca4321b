"""Scores of a single value: a simulation, or a forecast's mean or median."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xhydropost.verification import efficiency
from xhydropost.verification.cases import Cases
from xhydropost.verification.efficiency import CRITERIA, Moments
from xhydropost.verification.score import PAIRS, Score, Statistic, ratio, skill
from xhydropost.verification.transforms import TRANSFORMS


def _moment_terms(transform: str, cases: Cases) -> np.ndarray:
    centre = cases.given["centre"] if transform == "none" else np.zeros_like(cases.observed)
    s, o = (
        TRANSFORMS[transform](flow, cases.given.get("mean")) - centre
        for flow in (cases.point, cases.observed)
    )
    return np.stack([centre, *efficiency.products(s, o)], axis=-1)


_NEEDS = {"none": ("centre",), "log": ("mean",), "boxcox": ("mean",)}
_MOMENTS = {
    name: Statistic(partial(_moment_terms, name), (len(Moments._fields),), _NEEDS.get(name, ()))
    for name in TRANSFORMS
}


def _of_moments(
    long_name: str,
    formula: Callable[..., Any],
    transforms: tuple[str, ...] = ("none",),
    **reading: Any,
) -> Score:
    return Score(
        long_name,
        tuple(_MOMENTS[name] for name in transforms),
        lambda *means: formula(*(Moments(*np.moveaxis(mean, -1, 0)) for mean in means)),
        reads="point",
        **reading,
    )


def _error(cases: Cases) -> np.ndarray:
    return cases.point - cases.observed


def is_peak(cases: Cases) -> np.ndarray:
    """Tell which observations are above the record's ``peak_quantile``."""
    return cases.observed > cases.given["high"]


_PEAK_TERMS = Statistic(
    lambda c: np.stack([(_error(c) * c.observed) ** 2, c.observed**2], -1), (2,), ("high",), is_peak
)
PEAKS = replace(PAIRS, needs=("high",), where=is_peak)


def _pfc(terms: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The criterion is defined on sums, so it falls as the number of peaks grows."""
    return ratio((count * terms[..., 0]) ** 0.25, np.sqrt(count * terms[..., 1]))


_MSE = Score(
    "mean squared error", (Statistic(lambda c: _error(c) ** 2),), units="data^2", reads="point"
)
_PFC = Score("peak flow criterion", (_PEAK_TERMS, PEAKS), _pfc, reads="point")
_NEAR_ONE: dict[str, Any] = {"direction": "target", "perfect": 1.0}

SCORES: dict[str, Score] = {
    **{
        name: _of_moments(
            c.long_name,
            c.formula,
            c.transforms,
            direction=c.direction,
            perfect=c.perfect,
            units="data" if name == "rmse" else "1",
        )
        for name, c in CRITERIA.items()
    },
    "correlation": _of_moments(
        "correlation", efficiency.correlation, direction="higher", perfect=1.0
    ),
    "kge_alpha": _of_moments("ratio of deviations", efficiency.variability_ratio, **_NEAR_ONE),
    "kge_beta": _of_moments("ratio of means", efficiency.mean_ratio, **_NEAR_ONE),
    "bias": Score(
        "mean error", (Statistic(_error),), direction="target", units="data", reads="point"
    ),
    "mae": Score(
        "mean absolute error", (Statistic(lambda c: abs(_error(c))),), units="data", reads="point"
    ),
    "mse": _MSE,
    "benchmark_efficiency": skill(_MSE, "benchmark efficiency"),
    "pfc": _PFC,
    "mpfc": replace(
        _PFC,
        long_name="modified peak flow criterion",
        formula=lambda terms, count: 1 - _pfc(terms, count),
        direction="higher",
        perfect=1.0,
    ),
}
