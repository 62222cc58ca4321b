"""The adaptive processor, whose spread follows the situation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np

from xhydropost.core.adapter import Out
from xhydropost.core.conventions import LAGS
from xhydropost.core.errors import InputError
from xhydropost.processors.cases import Cases, FlowProcessor, Parameters, member_mean
from xhydropost.processors.flows import MINIMUM_CASES
from xhydropost.processors.logistic import LEAST_SCALE, Regression
from xhydropost.processors.mixture import LOGISTIC, Mixture
from xhydropost.processors.situation import Past, Situation, Terms, first_known, member_spread
from xhydropost.verification.transforms import boxcox, inverse_boxcox

_FORMS = ("full", "basic")
_FULL, _BASIC = range(2)
_OFFSET = 0.003
# The basic form trains on observations hidden for this many steps, in turn.
_AGES = np.array([0, 1, 0, 2, 0, 4, LAGS])
# At most this share of the variance takes its shape from an outside ensemble's members.
_ENSEMBLE_SHARE = 0.6
_LOGISTIC_SD = np.pi / np.sqrt(3)


@dataclass(frozen=True, kw_only=True)
class Adaptive(FlowProcessor):
    r"""Censored logistic regression of flow on the forecast's situation.

    With :math:`z` the Box-Cox transform, :math:`o` observed and :math:`s` simulated flow,

    .. math:: z(o_n) \sim \mathrm{Logistic}\Big(z(o_0) + z(s_n) - z(s_0) + \sum_i \beta_i u_i,\
              \sum_k \gamma_k v_k\Big), \qquad \gamma_k \ge 0,

    censored at zero flow. The terms :math:`u` and :math:`v` tell a recession from a rising flood,
    and a steady error from a growing one. Each lead is fitted by minimum CRPS. An ensemble gives
    the equal mixture of its members' distributions.

    Parameters
    ----------
    power
        Of the Box-Cox transform, above 0 and up to 1.
    shrinkage
        The least pull of each :math:`\beta` towards zero, as a number of independent cases. It is
        raised, lead by lead, where that helps on held-out training cases.
    """

    name: ClassVar[str] = "adaptive"
    needs_simulation: ClassVar[bool] = True
    power: float = 0.3
    shrinkage: float = 10.0

    def __post_init__(self) -> None:
        if not 0 < self.power <= 1 or not self.shrinkage > 0:
            raise InputError(
                "power must lie above 0 and up to 1, and shrinkage above 0; they are "
                f"{self.power} and {self.shrinkage}."
            )

    def layout(self) -> tuple[dict[str, Out], dict[str, Any]]:
        """Give the coefficients, by lead, form and term. One that is not used is NaN."""
        location, scale = _term_names()
        outputs = {
            "location": Out(("lead", "form", "location_term"), attrs={"long_name": "beta"}),
            "scale": Out(("lead", "form", "scale_term"), attrs={"long_name": "gamma"}),
            "highest_flow": Out(attrs={"long_name": "highest observed flow"}),
            "mean_flow": Out(attrs={"long_name": "mean observed flow"}),
            "usual_range": Out(attrs={"long_name": "standard deviation of transformed raw flow"}),
            "from_ensemble": Out(attrs={"long_name": "1 if trained on an ensemble's own history"}),
        }
        labels = {"form": _FORMS, "location_term": location, "scale_term": scale}
        return outputs, {dim: np.array(names, object) for dim, names in labels.items()}

    def estimate(self, cases: Cases, observed: np.ndarray) -> Parameters:
        """Fit both forms at each lead: the basic one serves when a term of the full is unknown."""
        mean = np.nanmean(observed)
        forward = partial(self._forward, mean)
        fit = {
            "mean_flow": mean,
            "highest_flow": np.nanmax(observed),
            "usual_range": np.nanstd(forward(cases.flow[np.isfinite(observed)])),
            "from_ensemble": np.array(cases.flow.shape[-1] > 1),
        }
        names = dict(zip(("location", "scale"), _term_names(), strict=True))
        fit |= {part: np.full((cases.steps.size, 2, len(names[part])), np.nan) for part in names}
        hidden = np.arange(LAGS)[:, None] < np.resize(_AGES, len(observed))[:, None, None]
        past = self._past(fit, cases)
        older = replace(past, observed=np.where(hidden, np.nan, past.observed))
        for n, situation in enumerate(self._situations(fit, cases, past)):
            aged, outcome = replace(situation, past=older), forward(observed[:, n])
            for form, known, terms in (
                (_FULL, situation, situation.terms()),
                (_BASIC, aged, aged.basic_terms()),
            ):
                found = self._regress(outcome, known, *terms, cases.steps[n])
                for part, coefficients in zip(names, found, strict=True):
                    fit[part][n, form] = [coefficients.get(name, np.nan) for name in names[part]]
        return fit

    def _regress(
        self, outcome: np.ndarray, situation: Situation, location: Terms, scale: Terms, steps: float
    ) -> tuple[dict[str, float], dict[str, float]]:
        base = member_mean(situation.base)[:, 0]
        usable = np.isfinite(outcome + base)
        u, v = (_mostly_known(terms, usable) for terms in (location, scale))
        for term in (*u.values(), *v.values()):
            usable &= np.isfinite(term)
        if usable.sum() < MINIMUM_CASES:
            return {}, {}
        u, v = ({name: x[usable] for name, x in terms.items()} for terms in (u, v))
        u, v = ({name: x for name, x in terms.items() if x.any()} for terms in (u, v))
        by_location, by_scale = np.array(list(u.values())), np.array(list(v.values()))
        gap = (outcome - base)[usable]
        # High flows weigh more, as they do in a score of untransformed flow.
        typical = member_mean(situation.flow + situation.start[0])[usable, 0] / 2
        weights = (self._inverse(1.0, typical) + 0.01) ** 0.3
        # Cases overlap when the lead is long, so fewer of them are independent.
        strength = self.shrinkage * steps / usable.sum()
        penalty = strength * by_location.var(axis=1) / (np.abs(gap).mean() + LEAST_SCALE)
        beta, gamma = Regression(
            gap, -base[usable], by_location, by_scale, weights / weights.sum(), penalty
        ).solve_for_new_cases()
        return dict(zip(u, beta, strict=True)), dict(zip(v, gamma, strict=True))

    def predict(self, parameters: Parameters, cases: Cases) -> Mixture:
        """Give each member's logistic distribution."""
        location, scale = np.empty(cases.flow.shape), np.empty(cases.flow.shape)
        past = self._past(parameters, cases)
        for n, situation in enumerate(self._situations(parameters, cases, past)):
            correction, spread = _combined(situation.terms(), parameters, n, _FULL)
            # An absent member has no forecast in either form.
            lacking = (np.isnan(correction + spread) | (past.age > 0)) & ~np.isnan(situation.flow)
            if lacking.any():
                basic = _combined(situation.basic_terms(), parameters, n, _BASIC)
                correction, spread = (
                    np.where(lacking, basic[0], correction),
                    np.where(lacking, basic[1], spread),
                )
            location[:, n] = situation.base + correction * self._trust(parameters, situation)
            scale[:, n] = LEAST_SCALE + spread
        mean = parameters["mean_flow"]
        if parameters["from_ensemble"]:
            location, scale = _shaped_like(self._forward(mean, cases.flow), location, scale)
        # Nothing supports the logistic's heavy tail above every flow that was seen or is forecast.
        seen = np.fmax(parameters["highest_flow"], cases.past_observed[:, :1, None])
        limit = np.fmax(seen, np.fmax.reduce(cases.flow, axis=-1, keepdims=True))
        return Mixture(
            location,
            scale,
            lambda flow: self._forward(mean, _stretched(flow, limit)),
            lambda z: _thinned(self._inverse(mean, z), limit),
            LOGISTIC,
        )

    def _trust(self, parameters: Parameters, situation: Situation) -> np.ndarray:
        """Fade the correction out once the river is above every flow that it was learnt from.

        A raw forecast that high is no such evidence: it may be the very error to correct.
        """
        size = situation.start[0]
        highest = self._forward(parameters["mean_flow"], parameters["highest_flow"])
        trust = highest / np.maximum(size, highest)
        return trust * trust * trust

    def _forward(self, mean: Any, flow: np.ndarray) -> np.ndarray:
        return boxcox(flow / mean, self.power, _OFFSET) - boxcox(0.0, self.power, _OFFSET)

    def _inverse(self, mean: Any, z: np.ndarray) -> np.ndarray:
        flow = mean * inverse_boxcox(z + boxcox(0.0, self.power, _OFFSET), self.power, _OFFSET)
        return np.where(z <= 0, 0.0, flow)

    def _past(self, parameters: Parameters, cases: Cases) -> Past:
        forward = partial(self._forward, parameters["mean_flow"])
        return Past(forward(cases.past_observed[..., None]), forward(cases.past_simulated))

    def _situations(self, parameters: Parameters, cases: Cases, past: Past) -> Iterator[Situation]:
        flow = self._forward(parameters["mean_flow"], cases.flow)
        total = cases.rain * cases.steps[:, None]
        previous, earlier_total = (
            first_known(past.simulated[:, 0], past.observed[:, 0]),
            np.zeros(1),
        )
        for n, gap in enumerate(np.diff(cases.steps, prepend=0)):
            follows = 0.0 if gap == 1 else np.nan
            yield Situation(
                past,
                flow[:, n],
                previous + follows,
                np.maximum(cases.rain[:, n], 0),
                np.maximum(total[:, n] - earlier_total, 0) + follows,
                cases.season[:, n, None],
                float(parameters["usual_range"]),
            )
            previous, earlier_total = flow[:, n], total[:, n]


def _thinned(flow: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Let flow grow only logarithmically above ``limit``, in place."""
    high = flow > limit
    bound = np.broadcast_to(limit, flow.shape)[high]
    flow[high] = bound * (1 + np.log(flow[high] / bound))
    return flow


def _stretched(flow: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Undo `_thinned`."""
    return np.where(flow > limit, limit * np.exp(np.minimum(flow / limit - 1, 100)), flow)


@cache
def _term_names() -> tuple[list[str], list[str]]:
    past, one = np.ones((1, LAGS, 1)), np.ones((1, 1))
    location, scale = Situation(Past(past, past), one, one, one, one, one, 1.0).terms()
    return list(location), list(scale)


def _mostly_known(terms: Terms, usable: np.ndarray) -> Terms:
    """Average over members, and drop what is mostly unknown, such as rain in a bare series."""
    means = {name: member_mean(term)[:, 0] for name, term in terms.items()}
    half = np.count_nonzero(usable) / 2
    return {name: x for name, x in means.items() if np.count_nonzero(np.isnan(x) & usable) < half}


def _combined(
    terms: tuple[Terms, Terms], fit: Parameters, lead: int, form: int
) -> list[np.ndarray]:
    """Give one form's correction of the location, and its scale."""
    parts = zip(terms, _term_names(), ("location", "scale"), strict=True)
    return [_weighted_sum(each, names, fit[part][lead, form]) for each, names, part in parts]


def _weighted_sum(terms: Terms, names: list[str], coefficients: np.ndarray) -> np.ndarray:
    used = [
        (terms[name], c) for name, c in zip(names, coefficients, strict=True) if not np.isnan(c)
    ]
    # Terms that all members share are added first, while the sum is still small.
    used.sort(key=lambda pair: pair[0].size)
    return sum((c * term for term, c in used), np.zeros(1)) if used else np.full(1, np.nan)


def _shaped_like(
    flow: np.ndarray, location: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean distribution the skew and humps of the ensemble, keeping mean and variance."""
    location, scale = member_mean(location), member_mean(scale)
    departure, spread = flow - member_mean(flow), member_spread(flow)
    borrowed = np.minimum(np.sqrt(_ENSEMBLE_SHARE) * _LOGISTIC_SD * scale, spread)
    location = location + departure * borrowed / np.maximum(spread, 1e-12)
    return location, np.sqrt(scale**2 - (borrowed / _LOGISTIC_SD) ** 2)
