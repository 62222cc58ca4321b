"""Objectives that also weight a sample of sets: DEC and its comparators (Douinot and others, 2017).

All but GLUE need the interval of each observation, from `discharge_uncertainty`.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from xhydropost.calibration.objectives import Direction, Efficiency, Gauge, Objective, Scorer
from xhydropost.core import units
from xhydropost.core.conventions import time_step
from xhydropost.core.errors import InputError, require_choice
from xhydropost.models.sets import normalised
from xhydropost.verification.efficiency import CRITERIA
from xhydropost.verification.transforms import TRANSFORMS

LOWER, UPPER = "discharge_lower", "discharge_upper"


@dataclass(frozen=True, kw_only=True)
class Weighting(Objective):
    """A score that says which sets are acceptable, and how much each is to count."""

    @abstractmethod
    def errors(self, gauge: Gauge, simulated: np.ndarray) -> np.ndarray:
        """Give the size of the error of flows over (pair, lane). Equal ones lie on an isoline."""

    def weights(self, scores: np.ndarray) -> np.ndarray:
        """Give weights, not yet scaled, from the scores at one gauge."""
        return np.maximum(scores, 0)

    def fault(self, scores: np.ndarray) -> str:
        """Say why no set is acceptable, if none is."""
        return "" if scores.max() > 0 else f"the best {self.label} score is {scores.max():.3g}"

    def judge(self, scores: np.ndarray) -> tuple[np.ndarray, str]:
        """Give weights that sum to 1, or NaN, and any warning, from scores over (gauge, set)."""
        worst = np.inf if self.direction == "lower" else -np.inf
        scores = np.where(np.isnan(scores), worst, scores)
        with np.errstate(invalid="ignore"):
            weight = normalised(np.prod([self.weights(row) for row in scores], axis=0))
        faults = [fault for row in scores if (fault := self.fault(row))]
        if not faults and not np.isnan(weight[0]):
            return weight, ""
        outcome = "The weights are NaN" if np.isnan(weight[0]) else "The least bad get the weight"
        return weight, (
            f"no set is acceptable, as {faults[0] if faults else 'none is so at every gauge'}. "
            f"{outcome}. Sample more sets or other bounds, or relax the method's options."
        )

    def extra(self, record: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """Fetch the interval of each observation."""
        if LOWER not in record or UPPER not in record:
            raise InputError(
                f"{self.label!r} needs the uncertainty of the observed discharge. Add {LOWER!r} "
                f"and {UPPER!r}, as with `hydropost.discharge_uncertainty(percent=20)`."
            )
        like, step = record.discharge, time_step(record)
        return {name: units.convert_like(record[name], like, step=step) for name in (LOWER, UPPER)}


def _interval(gauge: Gauge) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the observations and their limits as columns."""
    lower, upper = gauge.extra[LOWER], gauge.extra[UPPER]
    if (lower > gauge.observed).any() or (upper < gauge.observed).any():
        raise InputError(f"The observed discharge must lie between {LOWER!r} and {UPPER!r}.")
    return gauge.observed[:, None], lower[:, None], upper[:, None]


def _not_zero(width: np.ndarray) -> np.ndarray:
    """Keep an observation without error, such as zero flow, from counting infinitely."""
    return np.where(width > 0, width, width[width > 0].min(initial=np.inf))


def _require_share(name: str, value: float) -> None:
    if not 0 <= value <= 1:
        raise InputError(f"{name} must be from 0 to 1, not {value!r}.")


@dataclass(frozen=True, kw_only=True)
class DEC(Weighting):
    """Discharge Envelop Catching (Douinot and others, 2017, eq. 8, 9, 12 and 13).

    An error is the distance to the observation's interval, over the distance that is tolerated:
    ``margin + share * observed``. DEC is the errors' 90th percentile, a set is acceptable up to
    1, and its weight is ``exp(-DEC²)``.

    Parameters
    ----------
    margin
        In the record's unit. The default is the record's mean flow.
    share
        The share of the observed flow that is tolerated on top.
    quantile
        The quantile of the errors that is the score.
    """

    name = "dec"
    direction: ClassVar[Direction] = "lower"
    margin: float | None = None
    share: float = 0.02
    quantile: float = 0.9

    def __post_init__(self) -> None:
        _require_share("share", self.share)
        _require_share("quantile", self.quantile)
        if self.margin is not None and not self.margin > 0:
            raise InputError(f"margin must be above 0, not {self.margin!r}.")

    def extra(self, record: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """Add the mean of the whole record, which is not that of the events that are scored."""
        flow = record.discharge
        return {**super().extra(record), "mean": flow.where(flow >= 0).mean("time")}

    def errors(self, gauge: Gauge, simulated: np.ndarray) -> np.ndarray:
        """Give the distance to the interval, in tolerated distances."""
        observed, lower, upper = _interval(gauge)
        distance = np.maximum(np.maximum(lower - simulated, simulated - upper), 0)
        return distance / self.tolerated(observed, gauge.extra["mean"][0])

    def tolerated(self, observed: Any, mean: Any) -> Any:
        """Give the distance from the interval that is still acceptable."""
        return (self.margin or mean) + self.share * observed

    def bind(self, gauge: Gauge) -> Scorer:
        """Take the quantile of the errors."""
        return lambda simulated, _: np.quantile(
            self.errors(gauge, simulated[gauge.rows]).T.copy(),
            self.quantile,
            axis=1,
            overwrite_input=True,
        )

    def weights(self, scores: np.ndarray) -> np.ndarray:
        """Give ``exp(-DEC²)``, relative to the best so that it does not underflow."""
        return np.exp(scores.min() ** 2 - scores**2)

    def fault(self, scores: np.ndarray) -> str:
        """Object if even the best set is beyond what is tolerated."""
        return "" if scores.min() <= 1 else f"the best DEC is {scores.min():.3g}, above 1"


@dataclass(frozen=True, kw_only=True)
class GLUE(Weighting):
    """Weights in proportion to an efficiency, for the sets that come near the best.

    Parameters
    ----------
    cutoff
        The share of the best set's score that a set must reach.
    criterion
        Any criterion for which higher is better.
    """

    name = "glue"
    direction: ClassVar[Direction] = "higher"
    cutoff: float = 0.6
    criterion: str = "nse"

    def __post_init__(self) -> None:
        _require_share("cutoff", self.cutoff)
        rising = [name for name, criterion in CRITERIA.items() if criterion.direction == "higher"]
        require_choice("criterion for GLUE", self.criterion, rising)

    def extra(self, record: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """Take the observations as exact."""
        return {}

    def errors(self, gauge: Gauge, simulated: np.ndarray) -> np.ndarray:
        """Give the error in standard deviations of the observations, after any transform."""
        transform = TRANSFORMS[CRITERIA[self.criterion].transforms[0]]
        s, o = (transform(q, gauge.observed.mean()) for q in (simulated, gauge.observed[:, None]))
        return np.abs(s - o) / o.std()

    def bind(self, gauge: Gauge) -> Scorer:
        """Score by the criterion."""
        return Efficiency(self.criterion).bind(gauge)

    def weights(self, scores: np.ndarray) -> np.ndarray:
        """Drop the sets below the cutoff."""
        return np.where(scores >= self.cutoff * scores.max(), np.maximum(scores, 0), 0)


@dataclass(frozen=True, kw_only=True)
class Croke(Weighting):
    """NSE with each squared error divided by the width of its interval (Douinot, eq. 7).

    Sets with a positive score get a weight in proportion to it.
    """

    name = "croke"
    direction: ClassVar[Direction] = "higher"

    def errors(self, gauge: Gauge, simulated: np.ndarray) -> np.ndarray:
        """Give the errors whose mean square is one less the score."""
        observed, lower, upper = _interval(gauge)
        weight = 1 / _not_zero(upper - lower)
        spread = np.mean(weight * (observed - observed.mean()) ** 2)
        return np.abs(simulated - observed) * np.sqrt(weight / spread)

    def bind(self, gauge: Gauge) -> Scorer:
        """Give the modified NSE."""
        return lambda simulated, _: (
            1 - (self.errors(gauge, simulated[gauge.rows]) ** 2).mean(axis=0)
        )


@dataclass(frozen=True, kw_only=True)
class LimitsOfAcceptability(Weighting):
    """Accept the sets that stay within the observations' intervals often enough (Douinot, table 1).

    An error ``e`` grows from 0 at the observation to 1 at its limit, and no further. An acceptable
    set's score and weight are the mean of ``exp(-e²)``. Any other's score is negative: the share
    of steps by which it falls short.

    Parameters
    ----------
    inside
        The share of steps that must be within the limits.
    """

    name = "limits-of-acceptability"
    direction: ClassVar[Direction] = "higher"
    inside: float = 0.85

    def __post_init__(self) -> None:
        _require_share("inside", self.inside)

    def errors(self, gauge: Gauge, simulated: np.ndarray) -> np.ndarray:
        """Give the error as a share of the way to the limit on its side."""
        observed, lower, upper = _interval(gauge)
        above = (simulated - observed) / _not_zero(upper - observed)
        return np.minimum(
            np.maximum(above, (observed - simulated) / _not_zero(observed - lower)), 1
        )

    def bind(self, gauge: Gauge) -> Scorer:
        """Give the weight of an acceptable set, and the shortfall of any other."""
        _, lower, upper = _interval(gauge)

        def score(simulated: np.ndarray, _: object) -> np.ndarray:
            flows = simulated[gauge.rows]
            margin = ((flows >= lower) & (flows <= upper)).mean(axis=0) - self.inside
            closeness = np.exp(-(self.errors(gauge, flows) ** 2)).mean(axis=0)
            return np.where((margin >= 0) | np.isnan(closeness), closeness, margin)

        return score

    def fault(self, scores: np.ndarray) -> str:
        """Say how near the best set came."""
        if scores.max() > 0:
            return ""
        return (
            f"the best is within the limits at {scores.max() + self.inside:.0%} of the steps, "
            f"where {self.inside:.0%} is asked"
        )


def as_weighting(objective: Objective) -> Weighting:
    """Accept a weighting, or an efficiency, which weights as GLUE does."""
    if isinstance(objective, Efficiency):
        return GLUE(criterion=objective.criterion)
    if not isinstance(objective, Weighting):
        raise InputError(
            f"{objective.label!r} gives no weights. Choose 'dec', 'glue', 'croke', "
            "'limits-of-acceptability' or an efficiency such as 'kge'."
        )
    return objective
