"""LS-MoM: autoregressive errors of Box-Cox flows, estimated by the method of moments."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy import special

from xhydropost.calibration.objectives import require_box_cox
from xhydropost.core import adapter, fits, pairing, streams, units
from xhydropost.core.adapter import Out
from xhydropost.core.conventions import ANTECEDENT, is_forecast
from xhydropost.core.errors import (
    Hopeless,
    InputError,
    Status,
    require_choice,
    require_sample,
)
from xhydropost.core.jit import jit
from xhydropost.core.labels import match
from xhydropost.processors.base import Request
from xhydropost.processors.cases import Cases, FlowProcessor, Parameters
from xhydropost.processors.delivery import DEFAULT_MEMBERS, deliver
from xhydropost.processors.flows import (
    MINIMUM_CASES,
    as_members,
    floored,
    in_fit_units,
    select_flow,
    with_units,
    without_negatives,
)
from xhydropost.processors.mixture import Mixture
from xhydropost.verification.transforms import POWER, boxcox, inverse_boxcox

_LARGEST_PHI = 1 - 1e-6
_PARAMETERS = {
    "phi": "lag-one autocorrelation of the residuals",
    "sigma_eta": "standard deviation of the residuals",
    "sigma_y": "standard deviation of the innovations",
    "mu_eta": "mean of the residuals, which is 0 unless it was fitted",
    "offset_flow": "Box-Cox offset, as a flow",
    "ceiling": "ten times the largest observed flow",
}


@dataclass(frozen=True, kw_only=True)
class LSMoM(FlowProcessor):
    r"""Gaussian AR(1) errors of Box-Cox flows: stage 2 of McInerney and others (2018).

    .. math:: \eta_t = Z(\tilde Q_t) - Z(Q_t) = \phi \eta_{t-1} + y_t

    Fitted without leads, it gives replicates of a simulation. With leads, it gives forecasts that
    start from the last known residual. Stage 1 is `calibrate` with ``BoxCoxRMSE`` of the same power
    and offset.

    Parameters
    ----------
    power
        The Box-Cox λ. Zero is the logarithm.
    offset
        Added to flows first, as a share of the mean observed flow. The logarithm needs one (0.1)
        where a river runs dry.
    estimator
        ``"moments"`` (equations 11 to 13), or ``"likelihood"`` for the maximum of equation 2.
    fit_mean
        Also estimate the residuals' mean, which the paper takes as zero. Use it for a model that
        was calibrated to another objective.
    """

    name: ClassVar[str] = "ls-mom"
    needs_simulation: ClassVar[bool] = True
    power: float = POWER
    offset: float = 0.0
    estimator: str = "moments"
    fit_mean: bool = False

    def __post_init__(self) -> None:
        require_box_cox(self.power, self.offset)
        require_choice("estimator", self.estimator, ("moments", "likelihood"))

    def layout(self) -> tuple[dict[str, Out], dict[str, Any]]:
        """Give the parameters, which are the same at every lead."""
        return {name: Out(attrs={"long_name": text}) for name, text in _PARAMETERS.items()}, {}

    def fit(
        self, source: xr.Dataset, record: xr.Dataset, simulation: xr.Dataset | None, seed: int
    ) -> xr.Dataset:
        """Estimate from a simulation, or from the simulated flows before each issue."""
        source = as_members(source)
        if is_forecast(source):
            if simulation is None and ANTECEDENT not in source:
                raise InputError(
                    "'ls-mom' models the errors of a simulation, and this forecast brings none. "
                    "Give `simulation=`, or use 'hup' or 'adaptive', which need none."
                )
            return super().fit(source, record, simulation, seed)
        flow, gauge = select_flow(source, record)
        flow, observed = pairing.pair(flow, gauge)
        fit = adapter.run(
            self._train_series,
            {"flow": (flow, ["time", "member"]), "observed": (observed, ["time"])},
            {**self.layout()[0], "pairs": Out((), np.int64), "status": adapter.STATUS},
        )
        return with_units(fit, flow, observed)

    def _train_series(self, flow: np.ndarray, observed: np.ndarray) -> dict[str, Any]:
        flow = floored(flow)
        observed = np.where(np.isfinite(flow).any(axis=1), without_negatives(observed), np.nan)
        require_sample(observed, MINIMUM_CASES)
        require_sample(flow[np.isfinite(observed)], 0)
        parameters = self._estimate(observed, flow.T, observed)
        return {**parameters, "pairs": np.isfinite(observed).sum()}

    def estimate(self, cases: Cases, observed: np.ndarray) -> Parameters:
        """Pool the residuals of the steps before every issue."""
        simulated = cases.past_simulated.transpose(2, 0, 1)[..., ::-1]
        return self._estimate(cases.past_observed[:, ::-1], simulated, observed)

    def _estimate(
        self, observed: np.ndarray, simulated: np.ndarray, climate: np.ndarray
    ) -> dict[str, Any]:
        """Fit to stretches of consecutive steps, which lie along the last axis."""
        shift = self.offset * np.nanmean(climate)
        if self.power <= 0 and shift == 0 and ((observed == 0).any() or (simulated <= 0).any()):
            raise InputError(
                f"There are zero flows, which a Box-Cox power of {self.power:g} cannot take "
                "without an offset. Give one, such as `LSMoM(power=0, offset=0.1)`."
            )
        eta = self.residual(observed, simulated, shift)
        if np.isfinite(np.diff(eta)).sum() < MINIMUM_CASES - 1:
            raise Hopeless(Status.TOO_SHORT)
        centre = np.nanmean(eta)
        mean = centre if self.fit_mean else 0.0
        if self.estimator == "moments":
            phi, sigma_y = _moments(eta - centre)
        else:
            phi, sigma_y = _most_likely(eta - mean)
        values = phi, sigma_y / np.sqrt(1 - phi**2), sigma_y, mean, shift, 10 * np.nanmax(climate)
        return dict(zip(_PARAMETERS, values, strict=True))

    def residual(self, observed: np.ndarray, simulated: np.ndarray, shift: Any) -> np.ndarray:
        """Give η, which is unknown where a flow is one that the transform cannot take."""
        with np.errstate(invalid="ignore"):
            eta = np.subtract(*(boxcox(flow, self.power, shift) for flow in (observed, simulated)))
        return np.where(np.isfinite(eta), eta, np.nan)

    def _forward(self, flow: np.ndarray, shift: Any) -> np.ndarray:
        """Transform flows. Zero flow stays finite where the fit never met one."""
        return boxcox(flow if self.power > 0 else np.maximum(flow, 1e-12), self.power, shift)

    def predict(self, parameters: Parameters, cases: Cases) -> Mixture:
        """Let the last known residual fade, and the spread grow towards that of a simulation."""
        past = cases.past_observed[..., None], cases.past_simulated
        eta = self.residual(*past, parameters["offset_flow"]) - parameters["mu_eta"]
        age = np.isfinite(eta).argmax(axis=1, keepdims=True)
        last = np.take_along_axis(eta, age, axis=1)
        memory = parameters["phi"] ** (age + cases.steps[:, None]) * np.isfinite(last)
        return self._around(cases.flow, memory * np.nan_to_num(last), memory, parameters)

    def _around(self, flow: np.ndarray, error: Any, memory: Any, fit: Parameters) -> Mixture:
        return Mixture(
            self._forward(flow, fit["offset_flow"]) + fit["mu_eta"] + error,
            fit["sigma_eta"] * np.sqrt(1 - memory**2) + 0 * flow,
            partial(self._forward, shift=fit["offset_flow"]),
            partial(inverse_boxcox, power=self.power, offset=fit["offset_flow"]),
            ceiling=float(fit["ceiling"]),
        )

    def apply(
        self,
        fit: xr.Dataset,
        source: xr.Dataset,
        record: xr.Dataset | None,
        simulation: xr.Dataset | None,
        request: Request,
    ) -> xr.Dataset:
        """Give forecasts, or without leads the replicates of appendix A or their distribution."""
        source = as_members(source)
        if is_forecast(source):
            if "lead" not in fit.dims:
                raise InputError("This fit is for replicates. To forecast, fit with `leads=`.")
            return super().apply(fit, source, record, simulation, request)
        step = fits.step_of(fit)
        flow, gauge = in_fit_units(fit, source, record, step)
        inputs: dict[str, adapter.Input] = {name: (fit[name], ()) for name in _PARAMETERS}
        if request.quantiles is not None or request.thresholds is not None:
            return deliver(self._marginal, flow, inputs, request, like=gauge, step=step)
        size = request.members or DEFAULT_MEMBERS
        replicates = adapter.run(
            partial(self._replicates, size, streams.label_keys("time", flow.time.values)),
            {"flow": (flow, ["time", "member"]), **inputs},
            {"flow": Out(["time", "member"], attrs=flow.attrs)},
            coords={"member": np.arange(size)},
            seed=(request.seed, "ls-mom replicates"),
        ).flow.rename(flow.name)
        like = flow if gauge is None else match(gauge, flow, "record")
        return units.convert_like(replicates, like, step=step).to_dataset()

    def _marginal(self, flow: np.ndarray, **fit: np.ndarray) -> Mixture:
        return self._around(floored(flow), 0.0, 0.0, fit)

    def _replicates(
        self, size: int, times: np.ndarray, flow: np.ndarray, keys: np.ndarray, **fit: np.ndarray
    ) -> dict[str, np.ndarray]:
        flow = floored(flow)
        eta = special.ndtri(streams.uniform(streams.mix(times ^ keys), size))
        eta[0] *= fit["sigma_eta"]
        eta[1:] *= fit["sigma_y"]
        _accumulate(eta, float(fit["phi"]))
        z = (
            self._forward(flow, fit["offset_flow"])[:, _spread_over(flow, size)]
            + fit["mu_eta"]
            + eta
        )
        return {
            "flow": np.minimum(inverse_boxcox(z, self.power, fit["offset_flow"]), fit["ceiling"])
        }


def _spread_over(flow: np.ndarray, size: int) -> np.ndarray:
    """Share the replicates evenly among the members that are there."""
    present = np.flatnonzero(np.isfinite(flow).any(axis=0))
    return present[np.arange(size) * present.size // size] if present.size else np.zeros(size, int)


def _moments(eta: np.ndarray) -> tuple[float, float]:
    """Give φ and σ_y of centred residuals. A product across a gap is NaN, and is left out."""
    variance = np.nanvar(eta, ddof=1)
    covariance = np.nanmean(eta[..., 1:] * eta[..., :-1])
    phi = np.clip(covariance / variance, -_LARGEST_PHI, _LARGEST_PHI) if variance else 0.0
    return phi, np.sqrt(variance * (1 - phi**2))


def _most_likely(eta: np.ndarray) -> tuple[float, float]:
    """Maximise the likelihood given each stretch's first value, which is a regression."""
    both = np.isfinite(np.diff(eta))
    before, after = eta[..., :-1][both], eta[..., 1:][both]
    phi = np.clip(before @ after / (before @ before or 1.0), -_LARGEST_PHI, _LARGEST_PHI)
    return phi, np.sqrt(np.mean((after - phi * before) ** 2))


@jit
def _accumulate(innovations: np.ndarray, phi: float) -> None:
    for t in range(1, innovations.shape[0]):
        for j in range(innovations.shape[1]):
            innovations[t, j] += phi * innovations[t - 1, j]
