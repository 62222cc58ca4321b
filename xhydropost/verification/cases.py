"""A batch of forecast-observation pairs on plain arrays, and what several scores need of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from xhydropost.core.conventions import GAP_CODES
from xhydropost.core.errors import InputError, warn
from xhydropost.verification.sorting import sort_members

Form = Literal["members", "quantiles", "single", "probability"]


@dataclass(frozen=True)
class Settings:
    """The options of `verify` that statistics read, already checked."""

    level: np.ndarray
    quantiles: np.ndarray
    cost_loss: np.ndarray
    bins: int
    trigger: float
    point: str | None
    members: int  # of the forecast
    most_members: int  # of the forecast or the reference
    hours: Any = None  # of each step of a trajectory
    may_peak: Any = None  # the steps of a trajectory at which an observed peak counts


@dataclass(frozen=True)
class Kind:
    """What a forecast's last axis holds; ``levels`` are those of quantiles."""

    form: Form
    levels: np.ndarray | None = None


def sorted_quantiles(values: np.ndarray, size: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Interpolate as `numpy.nanquantile` does, in sorted rows whose first ``size`` are known."""
    last = np.maximum(size - 1, 0)[..., None]
    position = last * levels
    below = position.astype(np.intp)
    low, high = (np.take_along_axis(values, i, -1) for i in (below, np.minimum(below + 1, last)))
    return low + (position - below) * (high - low)


class Cases:
    """Pairs along the first axis of every array. Each property is worked out once, when needed.

    A forecast of any form is read as a few values with a probability each.

    Attributes
    ----------
    values
        Members or quantiles in increasing order with the missing last, or probabilities.
    size
        How many of each forecast's values are not missing.
    given
        The ``observed`` value of each pair, and whatever else the statistics asked for.
    reference
        The same pairs for the reference forecast, if there is one.
    """

    def __init__(
        self,
        values: np.ndarray,
        kind: Kind,
        given: Mapping[str, np.ndarray],
        settings: Settings,
        reference: Any = None,
    ) -> None:
        self.kind, self.given, self.settings = kind, given, settings
        self.observed = given["observed"]
        self.reference = reference
        if kind.form == "probability":
            self.values, self.size = values, np.count_nonzero(values == values, axis=1)
        else:
            self.values, self.size = sort_members(values)
        self.complete = self.size.min() == values.shape[1]

    @cached_property
    def valid(self) -> np.ndarray:
        """Which pairs have both sides. A set of quantiles must be whole."""
        if self.kind.form == "probability":
            if (np.abs(self.values - 0.5) > 0.5 + 1e-6).any():
                raise InputError("A `probability` must lie between 0 and 1. Is it a percentage?")
            return ~np.isnan(self.observed) & (self.size > 0)
        ends = (self.values[:, 0], self.values[:, -1]) if self.complete else (self.values,)
        if any(np.isinf(values).any() for values in (self.observed, *ends)):
            warn("Some values are infinite, which spoils their scores. Set them to NaN to skip.")
        if self.observed.size and np.fmin.reduce(self.observed, axis=None) <= max(GAP_CODES):
            _warn_of_gap_codes(self.observed)
        fewest = self.values.shape[1] if self.kind.form == "quantiles" else 1
        return ~np.isnan(self.observed) & (self.size >= fewest)

    @cached_property
    def shares(self) -> np.ndarray:
        """The probability of each quantile: that of the levels nearer to it than to another."""
        levels = np.asarray(self.kind.levels)
        return np.diff((levels[1:] + levels[:-1]) / 2, prepend=0.0, append=1.0)

    def zero_missing(self, terms: np.ndarray) -> np.ndarray:
        """Give terms laid out as ``values``, with zero for each missing member."""
        return terms if self.complete else np.where(np.isnan(self.values), 0.0, terms)

    def expect(self, terms: np.ndarray) -> np.ndarray:
        """Average terms laid out as ``values`` over each forecast's distribution."""
        if self.kind.form == "quantiles":
            return terms @ self.shares
        return self.zero_missing(terms).sum(axis=1) / self.size

    @cached_property
    def mean(self) -> np.ndarray:
        """The forecast's mean."""
        return self.expect(self.values)

    @cached_property
    def variance(self) -> np.ndarray:
        """The forecast's variance, which for members is the unbiased estimate."""
        variance = self.expect((self.values - self.mean[:, None]) ** 2)
        if self.kind.form == "quantiles":
            return variance
        return variance * self.size / np.maximum(self.size - 1, 1)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Give the forecast's quantiles on a new last axis."""
        if self.kind.levels is None:
            return sorted_quantiles(self.values, self.size, levels)
        return self.values[:, np.abs(self.kind.levels - levels[:, None]).argmin(axis=1)]

    @cached_property
    def point(self) -> np.ndarray:
        """The single value that stands for the forecast in deterministic scores."""
        usual = "median" if self.kind.form == "quantiles" else "mean"
        if (self.settings.point or usual) == "mean":
            return self.mean
        return self.quantiles(np.array([0.5]))[:, 0]

    @cached_property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper ends of the central interval at each level."""
        level = self.settings.level
        return self.quantiles((1 - level) / 2), self.quantiles((1 + level) / 2)

    @cached_property
    def pit(self) -> np.ndarray:
        """A uniform draw from the probabilities that the observation's rank leaves open."""
        below = np.count_nonzero(self.values < self.observed[:, None], axis=1)
        above = np.count_nonzero(self.values <= self.observed[:, None], axis=1) + 1
        if self.kind.levels is None:
            low, high = below / (self.size + 1), above / (self.size + 1)
        else:
            edges = np.concatenate([[0.0], self.kind.levels, [1.0]])
            low, high = edges[below], edges[above]
        return low + self.given["draw"] * (high - low)

    @cached_property
    def event(self) -> np.ndarray:
        """Whether each threshold was exceeded, as 0 or 1; NaN for an unknown threshold."""
        thresholds = self.given["thresholds"]
        return np.where(np.isnan(thresholds), np.nan, self.observed[:, None] > thresholds)

    @cached_property
    def probability(self) -> np.ndarray:
        """The forecast probability of exceeding each threshold."""
        if self.kind.form == "probability":
            return self.values
        columns = self.given["thresholds"].T
        return np.stack([self.expect(self.values > column[:, None]) for column in columns], -1)


class Trajectories:
    """Like `Cases`, for scores over all leads at once: ``values`` is (case, lead, member).

    A case needs an observation at every lead, and a member needs a value at every lead.
    """

    def __init__(
        self,
        values: np.ndarray,
        kind: Kind,
        given: Mapping[str, np.ndarray],
        settings: Settings,
        reference: Any = None,
    ) -> None:
        self.values, self.given, self.settings = np.array(values, float, order="C"), given, settings
        self.observed = given["observed"]
        self.present = ~np.isnan(values).any(axis=1)
        self.valid = self.present.any(axis=1) & ~np.isnan(self.observed).any(axis=1)
        self.reference = reference

    def expect(self, terms: np.ndarray) -> np.ndarray:
        """Average terms over the members, which are their last axis."""
        shape = (len(terms), *[1] * (terms.ndim - 2), -1)
        present = self.present.reshape(shape)
        return np.where(present, terms, 0.0).sum(axis=-1) / present.sum(axis=-1)


def _warn_of_gap_codes(observed: np.ndarray) -> None:
    """Other negative values may be real, as a reservoir's net inflow is."""
    for code in np.intersect1d(observed.round(3), GAP_CODES):
        warn(
            f"Some observations are {code:g}, which is scored as a value. If it marks a gap, set "
            "it to NaN."
        )
