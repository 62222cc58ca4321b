"""The terms that describe a forecast's situation to the adaptive processor.

Flows here are transformed, and zero at zero flow. Each term lies on (time, member or 1), and is
NaN where what it needs is unknown.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xhydropost.processors.cases import member_mean

Terms = dict[str, np.ndarray]

# How much of an error, per step, is carried forward over a gap in the observations.
_MEMORY = 0.9


@dataclass(frozen=True)
class Past:
    """What led up to some issue times, which all leads share."""

    observed: np.ndarray  # on (time, lag, 1), latest first
    simulated: np.ndarray  # on (time, lag, member or 1); NaN for a forecast without a simulation

    @cached_property
    def age(self) -> np.ndarray:
        """Steps since the last observation; infinite if there is none."""
        known = np.isfinite(self.observed)
        return np.where(known.any(axis=1), known.argmax(axis=1), np.inf)

    @cached_property
    def memory(self) -> np.ndarray:
        """The share of the last known error that is left at issue."""
        return _MEMORY**self.age

    @cached_property
    def level(self) -> np.ndarray:
        """Flow at issue, estimated from the simulation where it was not observed."""
        lag = np.nan_to_num(self.age, posinf=0).astype(int)[:, None]
        last, then = (np.take_along_axis(x, lag, 1)[:, 0] for x in (self.observed, self.simulated))
        carried = self.simulated[:, 0] + np.nan_to_num(last - then) * self.memory
        return np.where(self.age == 0, last, np.maximum(first_known(carried, last), 0))

    @cached_property
    def course(self) -> Terms:
        """How the flows and the error have moved."""
        observed = self.observed
        # Without a simulation its past is taken to be the observed one, so errors there are zero.
        simulated = first_known(self.simulated, observed)
        errors = observed - simulated
        known = np.maximum(np.isfinite(errors).sum(axis=1), 1)
        return {
            "mean_error": np.nansum(errors, axis=1) / known,
            "drift": errors[:, 0] - errors[:, 1],
            "earlier_drift": errors[:, 1] - errors[:, 2],
            "trend": observed[:, 0] - observed[:, 1],
            "earlier_trend": observed[:, 1] - observed[:, 2],
            "lowest": np.fmin.reduce(observed, axis=1),
            "simulated_trend": simulated[:, 0] - simulated[:, 1],
            "simulated_surge": simulated[:, 0] - np.fmin.reduce(simulated, axis=1),
        }


@dataclass(frozen=True)
class Situation:
    """One lead of some forecasts, and what led up to them."""

    past: Past
    flow: np.ndarray  # at the lead
    previous: np.ndarray  # one step before it
    rain: np.ndarray  # mm/day from issue to lead
    last_rain: np.ndarray  # mm/day in the lead's own step
    season: np.ndarray  # angle in the year
    usual: float  # a usual range of flow

    @cached_property
    def start(self) -> tuple[np.ndarray, np.ndarray]:
        """Observed and simulated flow at issue, each estimated from the other where unknown."""
        observed = first_known(self.past.level, self.flow)
        return observed, first_known(self.past.simulated[:, 0], observed)

    @cached_property
    def base(self) -> np.ndarray:
        """The raw forecast with its error at issue carried forward, which the terms correct."""
        observed, simulated = self.start
        return observed + self.flow - simulated

    def _share(self, size: np.ndarray, half: float) -> np.ndarray:
        """Saturate: 0 at no size, a half at ``half`` of the usual range, and 1 in the limit."""
        return size / (np.abs(size) + half * self.usual)

    def basic_terms(self) -> tuple[Terms, Terms]:
        """Give terms of the location and of the scale that are known wherever the flow is."""
        level, simulated = self.start
        error, change = level - simulated, self.flow - simulated
        rise, fall = np.maximum(change, 0), np.maximum(-change, 0)
        one, doubt = np.ones_like(self.past.age), 1 - self.past.memory
        shared = {"constant": one, "rise": rise, "fall": fall, "level": level}
        location = {"error": error, "error_rising": error * self._share(rise, 1 / 2)}
        scale = {
            "error": np.abs(error),
            "flow": self.flow,
            "doubt": doubt * level,
            "unknown": doubt,
            "spread": member_spread(self.flow),
        }
        return shared | location, shared | scale

    def terms(self) -> tuple[Terms, Terms]:
        """Give all terms of the location and of the scale."""
        location, scale = self.basic_terms()
        level, error = location["level"], location["error"]
        course = self.past.course
        drift, earlier_drift = course["drift"], course["earlier_drift"]
        trend, earlier_trend = course["trend"], course["earlier_trend"]
        unusual, surge = course["mean_error"] - error, level - course["lowest"]
        rising, falling = self._share(location["rise"], 1 / 2), self._share(location["fall"], 1 / 8)
        wet, step = self._share(level, 2), self.flow - self.previous
        sin, cos = np.sin(self.season), np.cos(self.season)
        shared = {
            "surge": surge,
            "last_rise": np.maximum(step, 0),
            "last_fall": np.maximum(-step, 0),
            "rain": wet * np.sqrt(self.rain),
            "last_rain": wet * np.sqrt(self.last_rain),
        }
        location |= shared | {
            "high": np.maximum(level - 3 * self.usual, 0),
            "falling": falling,
            "level_falling": level * falling,
            "error_falling": error * falling,
            "error_positive": np.maximum(error, 0),
            "error_unusual": unusual,
            "error_unusual_rising": unusual * rising,
            "drift": drift,
            "drift_positive": np.maximum(drift, 0),
            "drift_earlier": earlier_drift,
            "trend": trend,
            "trend_positive": np.maximum(trend, 0),
            "trend_sign": self._share(trend, 1 / 10),
            "trend_rising": trend * rising,
            "trend_earlier": earlier_trend,
            "trend_earlier_positive": np.maximum(earlier_trend, 0),
            "simulated_trend_positive": np.maximum(course["simulated_trend"], 0),
            "surge_rising": surge * rising,
            "surge_falling": surge * falling,
            "simulated_surge": course["simulated_surge"],
            "sin": sin,
            "cos": cos,
            "sin_rising": sin * rising,
            "cos_rising": cos * rising,
        }
        scale |= shared | {
            "drift": np.abs(drift),
            "drift_earlier": np.abs(earlier_drift),
            "trend_positive": np.maximum(trend, 0),
        }
        return location, scale


def first_known(values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Fill what is NaN. Values that members share stay shared if nothing is."""
    unknown = np.isnan(values)
    return np.where(unknown, otherwise, values) if unknown.any() else values


def member_spread(values: np.ndarray) -> np.ndarray:
    """Give the standard deviation of the members that are there, keeping the axis."""
    return np.sqrt(member_mean((values - member_mean(values)) ** 2))
