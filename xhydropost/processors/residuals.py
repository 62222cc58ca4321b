"""Checking the assumptions of the LS-MoM error model on a simulation."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from xhydropost.core import adapter, fits, pairing, units
from xhydropost.core.adapter import Out
from xhydropost.core.conventions import Data, as_record, time_step
from xhydropost.core.errors import InputError, require_count, require_sample
from xhydropost.core.labels import match
from xhydropost.processors import verbs
from xhydropost.processors.base import PROCESSORS
from xhydropost.processors.flows import floored, in_fit_units, without_negatives
from xhydropost.processors.ls_mom import LSMoM

_OUTPUTS = {
    "residual": (["time"], "residual of transformed flow, in standard deviations"),
    "innovation": (["time"], "what the last residual leaves unexplained, in standard deviations"),
    "residual_autocorrelation": (["lag"], "autocorrelation of the residuals"),
    "innovation_autocorrelation": (["lag"], "autocorrelation of the innovations"),
    "flow_dependence": ([], "rank correlation of the residuals' size with simulated flow"),
    "skewness": ([], "skewness of the residuals"),
    "kurtosis": ([], "excess kurtosis of the residuals"),
}


def residuals(
    simulation: Data, record: Data, fit: xr.Dataset | LSMoM | None = None, *, lags: int = 30
) -> xr.Dataset:
    r"""Give a simulation's standardised residuals, and how far they are from what LS-MoM assumes.

    The residual is :math:`(Z(\tilde Q) - Z(Q)) / \sigma_\eta`, for Box-Cox :math:`Z`.
    If the error model holds, it is standard normal whatever the flow, and its innovations are
    uncorrelated (McInerney and others, 2018, figure 4). ``plot.residuals`` draws the result.

    Parameters
    ----------
    simulation
        One simulated series for each catchment.
    record
        Observations.
    fit
        An ``"ls-mom"`` fit, perhaps from another period, or the `LSMoM` to fit to these data. The
        default is ``LSMoM()``.
    lags
        How many steps of autocorrelation to give.

    Returns
    -------
    xarray.Dataset
        ``simulated``, ``residual`` and ``innovation`` along ``time``; their autocorrelation along
        ``lag``; ``flow_dependence``, ``skewness`` and excess ``kurtosis``, all 0 if the model
        holds; and the fit's ``phi``, ``sigma_eta`` and ``sigma_y``.
    """
    require_count("lags", lags)
    simulation, record = verbs.as_training(as_record(simulation, "simulation"), record, None)
    if ensemble := {"member", "parameter_set", "quantile"} & set(simulation.dims):
        dim = ensemble.pop()
        raise InputError(f"Residuals are those of one simulation. Take `median({dim!r})`, say.")
    if not isinstance(fit, xr.Dataset):
        fit = verbs.fit(simulation, fit or LSMoM(), record)
    fit = match(fits.as_fit(fit, "processor"), simulation, "fit")
    method = PROCESSORS.restore(fit.attrs["method"], fit.attrs["options"])
    if not isinstance(method, LSMoM):
        raise InputError(f"Residuals are those of an 'ls-mom' fit, not of {method.name!r}.")
    step = time_step(record)
    fits.require_step(fit, step)
    flow, gauge = in_fit_units(fit, simulation, record, step)
    observed = pairing.pair(flow, gauge)[1]
    result = adapter.run(
        partial(_diagnose, method, lags),
        {
            "flow": (flow, ["time"]),
            "observed": (units.convert_like(observed, flow, step=step), ["time"]),
            **{name: (fit[name], ()) for name in method.layout()[0]},
        },
        {name: Out(dims, attrs={"long_name": text}) for name, (dims, text) in _OUTPUTS.items()},
        coords={"lag": np.arange(1, lags + 1)},
    )
    kept = {name: fit[name].variable for name in ("phi", "sigma_eta", "sigma_y")}
    return result.assign({**kept, "simulated": flow.variable.transpose("time", ...)})


def _diagnose(
    method: LSMoM, lags: int, flow: np.ndarray, observed: np.ndarray, **fit: np.ndarray
) -> dict[str, Any]:
    flow, observed = floored(flow), without_negatives(observed)
    eta = method.residual(observed, flow, fit["offset_flow"]) - fit["mu_eta"]
    require_sample(eta, 3)
    residual, known = eta / fit["sigma_eta"], np.isfinite(eta)
    innovation = np.append(np.nan, eta[1:] - fit["phi"] * eta[:-1]) / fit["sigma_y"]
    return {
        "residual": residual,
        "innovation": innovation,
        "residual_autocorrelation": _autocorrelation(residual, lags),
        "innovation_autocorrelation": _autocorrelation(innovation, lags),
        "flow_dependence": stats.spearmanr(flow[known], np.abs(residual[known])).statistic,
        "skewness": stats.skew(residual[known]),
        "kurtosis": stats.kurtosis(residual[known]),
    }


def _autocorrelation(series: np.ndarray, lags: int) -> np.ndarray:
    """Average products over the pairs that exist, so that a gap never shortens a lag."""
    known = np.isfinite(series)
    with np.errstate(invalid="ignore", divide="ignore"):
        centred = np.where(known, series - series[known].sum() / known.sum(), 0.0)
        covariance = [
            centred[lag:] @ centred[:-lag] / np.sum(known[lag:] & known[:-lag])
            for lag in range(1, lags + 1)
        ]
        return np.array(covariance) * (known.sum() - 1) / (centred @ centred)
