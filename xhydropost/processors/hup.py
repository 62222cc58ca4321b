"""The hydrologic uncertainty processor (HUP), and its form for ensembles (BEUP)."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from xhydropost.core.adapter import Out
from xhydropost.core.errors import Hopeless, InputError, Status, require_choice, require_count
from xhydropost.processors import marginals
from xhydropost.processors.cases import Cases, FlowProcessor, Parameters, member_mean
from xhydropost.processors.mixture import Mixture, Warp

_BRANCHES = ("dry", "wet", "pooled")
_DRY, _WET, _POOLED = range(3)
_VARIATES = {"observed": "flow at the lead", "initial": "flow at issue", "simulated": "model flow"}
_COEFFICIENTS = {
    "prior_c": "correlation of the observed score with that at the previous lead",
    "prior_C": "correlation of the observed score with that at issue",
    "prior_t2": "prior variance",
    "likelihood_a": "slope of the simulated score on the observed one",
    "likelihood_b": "intercept of the simulated score",
    "likelihood_d": "slope of the simulated score on that observed at issue",
    "likelihood_sigma2": "residual variance of the simulated score",
    "posterior_A": "weight of the simulated score",
    "posterior_B": "intercept",
    "posterior_D": "weight of the score observed at issue",
    "posterior_T": "posterior standard deviation",
    "member_weight": "weight of a member's departure from the ensemble's mean score",
    "member_T": "standard deviation around each member",
}
# A perfect model, or a river that never changes, still leaves a distribution.
_LEAST_VARIANCE = 1e-8


def posterior(a: Any, b: Any, d: Any, sigma2: Any, C: Any) -> tuple[Any, Any, Any, Any]:
    """Give A, B, D and T from the likelihood and the prior (Han, 2019, equations 3-13 to 3-16)."""
    t2 = 1 - C**2
    total = a**2 * t2 + sigma2
    return (
        a * t2 / total,
        -a * b * t2 / total,
        (C * sigma2 - a * d * t2) / total,
        np.sqrt(t2 * sigma2 / total),
    )


@dataclass(frozen=True, kw_only=True)
class HUP(FlowProcessor):
    r"""Bayesian revision of a model's flow, given the flow observed at issue.

    With normal scores :math:`w_n` of the flow at lead :math:`n`, :math:`w_0` of that at issue and
    :math:`x_n` of the model's,

    .. math:: w_n \sim N(A x_n + D w_0 + B,\ T^2).

    An ensemble gives the equal mixture of its members' posteriors (BEUP).

    Parameters
    ----------
    marginal
        ``"empirical"``, ``"kernel"``, one of ``"gev"``, ``"lognormal"``, ``"loglogistic"``,
        ``"gamma"``, ``"weibull"`` and ``"inverse-gaussian"``, or ``"parametric"`` for the one of
        those whose scores have the highest Shapiro-Wilk statistic.
    prior
        ``"markov"`` multiplies the correlations between successive leads, as in the thesis;
        ``"direct"`` takes the correlation with the flow at issue, as a fit to an ensemble's own
        history always does.
    rain_threshold
        A mean of more than this many mm/day between issue and lead selects the wet branch.
        ``None`` fits a single branch.
    min_cases
        A branch with fewer training cases borrows the pooled fit.

    References
    ----------
    Han, S. (2019), doctoral thesis, McMaster University, sections 3.3.1 and 4.3.2, after
    Krzysztofowicz and Herr (2001) and Reggiani and others (2009).
    """

    name: ClassVar[str] = "hup"
    marginal: str = "empirical"
    prior: str = "markov"
    rain_threshold: float | None = 0.5
    min_cases: int = 60

    def __post_init__(self) -> None:
        require_choice("marginal", self.marginal, (*marginals.KINDS, "parametric"))
        require_choice("prior", self.prior, ("markov", "direct"))
        require_count("min_cases", self.min_cases, minimum=10)
        rain = self.rain_threshold
        if rain is not None and not (isinstance(rain, Real) and rain >= 0):
            raise InputError(f"rain_threshold is in mm/day, from 0 up, not {rain!r}.")

    def layout(self) -> tuple[dict[str, Out], dict[str, Any]]:
        """Give the parameters, by lead and branch."""
        each = ("lead", "branch")
        outputs = {
            name: Out(each, attrs={"long_name": text}) for name, text in _COEFFICIENTS.items()
        }
        kinds = {
            "flag_values": list(range(len(marginals.KINDS))),
            "flag_meanings": " ".join(marginals.KINDS),
        }
        for name, text in _VARIATES.items():
            outputs[f"{name}_flow"] = Out((*each, "knot"), attrs={"long_name": text})
            outputs[f"{name}_score"] = Out((*each, "knot"), attrs={"long_name": "its normal score"})
            outputs[f"{name}_marginal"] = Out(each, np.int8, kinds)
        outputs["branch_cases"] = Out(each, np.int64, {"long_name": "training cases"})
        outputs["persistence"] = Out(
            (), attrs={"long_name": "lag-one correlation of observed scores"}
        )
        return outputs, {"branch": np.array(_BRANCHES, object), "knot": np.arange(marginals.KNOTS)}

    def estimate(self, cases: Cases, observed: np.ndarray) -> Parameters:
        """Fit the marginals and regressions of each lead and branch."""
        sizes = {"lead": cases.steps.size, "branch": len(_BRANCHES), "knot": marginals.KNOTS}
        fit = {
            name: np.full(
                [sizes[str(d)] for d in out.dims],
                np.nan if out.dtype is np.float64 else 0,
                out.dtype,
            )
            for name, out in self.layout()[0].items()
        }
        initial = cases.past_observed[:, 0]
        # An ensemble's own history has one outcome for all its members, and so one branch.
        branch = (
            self._branch(cases.rain)[..., 0]
            if cases.flow.shape[-1] == 1
            else _POOLED + 0 * observed
        )
        previous, chain = initial, np.ones(len(_BRANCHES))
        for n in range(cases.steps.size):
            usable = np.isfinite(observed[:, n] + initial)
            for b in (_POOLED, _DRY, _WET):
                own = usable & ((branch[:, n] == b) | (b == _POOLED))
                sample = observed[own, n], initial[own], cases.flow[own, n]
                if own.sum() >= (10 if b == _POOLED else self.min_cases) and all(
                    map(_varies, sample)
                ):
                    found = self._fit_branch(*sample, previous[own], chain[b])
                else:
                    found = {
                        name: values[n, _POOLED] for name, values in fit.items() if values.ndim
                    }
                for name, value in {**found, "branch_cases": own.sum()}.items():
                    fit[name][n, b] = value
            if np.isfinite(fit["prior_C"][n, _POOLED]):
                previous, chain = observed[:, n], fit["prior_C"][n]
        if np.isnan(fit["posterior_T"]).all():
            raise Hopeless(Status.TOO_SHORT)
        latest = (self._scores(flow) for flow in cases.past_observed.T[:2])
        fit["persistence"] = np.array(_correlation(*latest))
        return fit

    def _fit_branch(
        self,
        observed: np.ndarray,
        initial: np.ndarray,
        simulated: np.ndarray,
        previous: np.ndarray,
        chain: float,
    ) -> dict[str, Any]:
        fit: dict[str, Any] = {}
        scores = []
        for name, sample in zip(_VARIATES, (observed, initial, simulated), strict=True):
            flows, table, kind = marginals.tabulate(sample[np.isfinite(sample)], self.marginal)
            fit.update({f"{name}_flow": flows, f"{name}_score": table, f"{name}_marginal": kind})
            scores.append(marginals.to_scores(sample, flows, table))
        w, w0, members = scores
        x = np.nanmean(members, axis=-1)

        c = _correlation(w, self._scores(previous))
        markov = self.prior == "markov" and members.shape[-1] == 1
        C = chain * c if markov else _correlation(w, w0)
        design = np.column_stack([w, np.ones_like(w), w0])
        (a, b, d), *_ = np.linalg.lstsq(design, x)
        sigma2 = max(np.sum((x - design @ (a, b, d)) ** 2) / (w.size - 3), _LEAST_VARIANCE)
        A, B, D, T = posterior(a, b, d, sigma2, C)
        weight, around = A, T
        if members.shape[-1] > 1:
            weight, around = _share_variance(
                w - (A * x + B + D * w0), np.nanvar(members, axis=-1), T
            )
        values = (c, C, 1 - C**2, a, b, d, sigma2, A, B, D, T, weight, around)
        return {**fit, **dict(zip(_COEFFICIENTS, values, strict=True))}

    def _scores(self, sample: np.ndarray) -> np.ndarray:
        known = sample[np.isfinite(sample)]
        if not _varies(known):
            return np.full(sample.shape, np.nan)
        return marginals.to_scores(sample, *marginals.tabulate(known, self.marginal)[:2])

    def _branch(self, rain: np.ndarray) -> np.ndarray:
        if self.rain_threshold is None:
            return np.full(rain.shape, _POOLED)
        return np.where(np.isnan(rain), _POOLED, np.where(rain > self.rain_threshold, _WET, _DRY))

    def predict(self, parameters: Parameters, cases: Cases, prior: bool = False) -> Mixture:
        """Give each member's posterior (equation 3-17), or its prior (3-11)."""
        branch = np.broadcast_to(self._branch(cases.rain), cases.flow.shape)
        lead = np.arange(branch.shape[1])[:, None]

        def own(name: str) -> np.ndarray:
            return parameters[name][lead, branch]

        # An older observation leaves the score at issue uncertain, and none leaves it N(0, 1).
        known = np.isfinite(cases.past_observed)
        age = known.argmax(axis=1)
        last = np.take_along_axis(cases.past_observed, age[:, None], axis=1)[..., None]
        memory = np.where(known.any(axis=1), parameters["persistence"] ** age, 0)[:, None, None]
        w0 = memory * np.nan_to_num(_member_scores(last, branch, parameters, "initial"))
        doubt = 1 - memory**2

        x = _member_scores(cases.flow, branch, parameters, "simulated")
        C, t2 = own("prior_C"), own("prior_t2")
        if prior:
            location, variance = C * w0 + 0 * x, t2 + C**2 * doubt
        else:
            mean = member_mean(x)
            A, D, weight = own("posterior_A"), own("posterior_D"), own("member_weight")
            if doubt.any():  # the model's flow says something of the flow at issue too
                a = own("likelihood_a")
                slope, noise = a * C + own("likelihood_d"), a**2 * t2 + own("likelihood_sigma2")
                gain = doubt / (slope**2 * doubt + noise)
                w0 = w0 + gain * slope * (x - slope * w0 - own("likelihood_b"))
                doubt = gain * noise
            location = A * mean + weight * (x - mean) + D * w0 + own("posterior_B")
            variance = own("member_T") ** 2 + D**2 * doubt
        flows = parameters["observed_flow"]
        warp = Warp(marginals.root(flows), parameters["observed_score"], branch)
        return Mixture(location, np.sqrt(variance), marginals.root, marginals.unroot, warp=warp)


def _member_scores(
    flow: np.ndarray, branch: np.ndarray, parameters: Parameters, variate: str
) -> np.ndarray:
    flow, scores = np.broadcast_to(flow, branch.shape), np.empty(branch.shape)
    for n, b in np.ndindex(branch.shape[1], len(_BRANCHES)):
        own = branch[:, n] == b
        if not own.any():
            continue
        table = parameters[f"{variate}_flow"][n, b], parameters[f"{variate}_score"][n, b]
        scores[:, n][own] = marginals.to_scores(flow[:, n][own], *table)
    return scores


def _varies(sample: np.ndarray) -> bool:
    return bool(sample.size and np.nanmax(sample) > np.nanmin(sample))


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    both = np.isfinite(first + second)
    if not (_varies(first[both]) and _varies(second[both])):
        return 0.0
    limit = 1 - _LEAST_VARIANCE
    return float(np.clip(np.corrcoef(first[both], second[both])[0, 1], -limit, limit))


def _share_variance(error: np.ndarray, spread: np.ndarray, total: float) -> tuple[float, float]:
    """Split the posterior variance into a part that follows the ensemble's, and a steady part."""
    shares = np.linspace(0, 0.95, 20)[:, None]
    variance = total**2 * (1 - shares + shares * spread / max(spread.mean(), _LEAST_VARIANCE))
    share = shares[np.argmin(np.sum(np.log(variance) + error**2 / variance, axis=1)), 0]
    return total * np.sqrt(share / max(spread.mean(), _LEAST_VARIANCE)), total * np.sqrt(1 - share)
