"""Averaging the predictive quantiles of many sister predictions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from xhydropost.core import adapter, fits, pairing, streams
from xhydropost.core.adapter import Out
from xhydropost.core.conventions import is_forecast, is_summed
from xhydropost.core.errors import InputError, listing, require_choice, require_sample, warn
from xhydropost.core.jit import jit
from xhydropost.core.thresholds import as_probabilities
from xhydropost.models.sets import SETS
from xhydropost.processors import error_models
from xhydropost.processors.base import Processor, Request
from xhydropost.processors.delivery import deliver
from xhydropost.processors.flows import (
    MINIMUM_CASES,
    as_members,
    floored,
    in_fit_units,
    over_period_of,
    select_flow,
    with_units,
)
from xhydropost.processors.mixture import Mixture, Warp

_LOWER = (0.005, 0.0125, 0.025, 0.05, 0.1, 0.175, 0.25, 0.375)
_QUANTILES = (*_LOWER, 0.5, *(round(1 - level, 4) for level in reversed(_LOWER)))
_DIMS = (SETS, "member")
_PARTING = 1e-12
_LINES = {"quantile": error_models.quantile_lines, "linear": error_models.linear}


@dataclass(frozen=True, kw_only=True)
class Sister(Processor):
    r"""Regress the error of each sister prediction on that prediction, and average the quantiles.

    Sisters :math:`\zeta_k` are runs of one model with many parameter sets, on ``parameter_set`` or
    ``member``. With :math:`e_p` the regressed quantile of prediction minus observation, the flow's
    quantile is (Papacharalampous and others, 2020, section 2.2)

    .. math:: v_p = \frac{1}{m} \sum_k \left(\zeta_k - e_{1-p}(\zeta_k)\right).

    With leads, ``member`` is taken for a weather ensemble, whose spread averaging would remove. It
    gives the equal mixture of its members' distributions instead.

    Parameters
    ----------
    variant
        1 trains a regression for each sister, 2 one on all sisters, and 3 one on a random sister.
    regression
        ``"quantile"``, or ``"linear"`` for least squares with normal errors.
    regressor
        In place of ``regression``: an object with scikit-learn's ``fit`` and ``predict``. One with
        a quantile loss is trained at every level. One of the mean gets a constant spread from its
        out-of-fold errors. The fit keeps a table of its predictions, and not the object.
    quantiles
        The flow's quantiles that are regressed. Others are interpolated in the normal score.
    signed
        The variable can be negative. Otherwise zero is the least flow.
    """

    name: ClassVar[str] = "sister"
    variant: int = 2
    regression: str = "quantile"
    regressor: Any = None
    quantiles: Sequence[float] = _QUANTILES
    signed: bool = False

    def __post_init__(self) -> None:
        if self.variant not in (1, 2, 3):
            raise InputError(f"variant is 1, 2 or 3, not {self.variant!r}.")
        if hasattr(self.regression, "predict"):
            raise InputError("Give a regressor of your own as `regressor=`, not `regression=`.")
        require_choice("regression", self.regression, _LINES)
        quantiles = as_probabilities("quantiles", self.quantiles)
        if quantiles.size < 2:
            raise InputError(f"Give two or more quantiles, not only {quantiles[0]}.")
        object.__setattr__(self, "quantiles", tuple(quantiles.tolist()))

    def fit(
        self, source: xr.Dataset, record: xr.Dataset, simulation: xr.Dataset | None, seed: int
    ) -> xr.Dataset:
        """Tabulate the ``error`` to subtract for each quantile, at knots of the ``prediction``."""
        has_interface = all(hasattr(self.regressor, name) for name in ("fit", "predict"))
        if self.regressor is not None and (not has_interface or isinstance(self.regressor, type)):
            raise InputError(
                f"The regressor must be an object with `fit` and `predict`, not {self.regressor!r}."
            )
        _require_fixed_leads(source)
        training = source if simulation is None else over_period_of(source, simulation)
        knots = 2 if self.regressor is None else error_models.REGRESSOR_KNOTS
        coords = {"quantile": list(self.quantiles), "knot": np.arange(knots)}
        each = []
        if self.variant == 1:  # every sister has its regression, whatever its weight
            coords["sister"], each = _labels(training), ["sister"]
            training = training.rename({SETS: "member"} if SETS in training.dims else {})
        flow, gauge = select_flow(training if each else as_members(training), record)
        flow, observed = pairing.pair(flow, gauge)
        fit = adapter.run(
            self._train,
            {"flow": (flow, ["time", "member"]), "observed": (observed, ["time"])},
            {
                "prediction": Out([*each, "knot"], attrs={"long_name": "raw flow"}),
                "error": Out(
                    [*each, "knot", "quantile"],
                    attrs={"long_name": "raw flow less the flow's quantile"},
                ),
                "pairs": Out((), np.int64),
                "status": adapter.STATUS,
            },
            coords=coords,
            seed=(seed, "the sister to train on"),
            slow=True,
        )
        return with_units(fit, flow, observed)

    def _train(self, flow: np.ndarray, observed: np.ndarray, keys: np.ndarray) -> dict[str, Any]:
        if not self.signed and (observed < 0).any():
            warn(
                f"The record has flows such as {observed[observed < 0][0]:g}, which are treated "
                "as missing. If they are real, use `Sister(signed=True)`."
            )
            observed[observed < 0] = np.nan
        flow = np.where(np.isinf(flow), np.nan, flow) if self.signed else floored(flow)
        paired = np.isfinite(observed) & np.isfinite(flow).any(axis=1)
        require_sample(observed[paired], MINIMUM_CASES)
        require_sample(flow[paired], 0)
        predictions = flow[paired].T
        errors = predictions - observed[paired, None].T
        count = np.isfinite(errors).sum(axis=1)
        if self.variant == 1:
            errors[count < MINIMUM_CASES] = np.nan
        elif self.variant == 2:  # in the order of time, for a regressor's folds
            predictions, errors = predictions.T.reshape(1, -1), errors.T.reshape(1, -1)
        else:
            chosen = [streams.generator(keys).choice(np.flatnonzero(count >= count.max() / 2))]
            predictions, errors = predictions[chosen], errors[chosen]
        own = partial(error_models.tabulated, self.regressor)
        regress = _LINES[self.regression] if self.regressor is None else own
        knots, table = regress(predictions, errors, 1 - np.array(self.quantiles))
        if self.variant != 1:
            knots, table = knots[0], table[0]
        return {"prediction": knots, "error": table, "pairs": paired.sum()}

    def apply(
        self,
        fit: xr.Dataset,
        source: xr.Dataset,
        record: xr.Dataset | None,
        simulation: xr.Dataset | None,
        request: Request,
    ) -> xr.Dataset:
        """Give the averaged quantiles, or the members or probabilities that follow from them."""
        _require_fixed_leads(source)
        mixed = is_forecast(source) and source.sizes.get("member", 1) > 1
        same = "lead" in fit.dims and fit.sizes.get("sister") == source.sizes.get("member")
        if self.variant == 1 and mixed and not same:
            raise InputError(
                "Variant 1 has a regression for each sister, and this forecast's members are not "
                "those that it was trained on. Use variant 2."
            )
        own = _positions(fit, source) if self.variant == 1 else xr.DataArray(0.0)
        source, step = as_members(source.assign(sister=own)), fits.step_of(fit)
        flow, gauge = in_fit_units(fit, source.drop_vars("sister"), record, step)
        if "lead" in fit.dims:
            fit = fit.sel(lead=flow.lead.values)
        inputs = {
            "sister": (source.sister, ["member"]),
            "prediction": (fit.prediction, ["lead", "sister", "knot"]),
            "error": (fit.error, ["lead", "sister", "knot", "quantile"]),
        }
        return deliver(partial(self._predict, mixed), flow, inputs, request, like=gauge, step=step)

    def _predict(
        self, mixed: bool, flow: np.ndarray, sister: np.ndarray, **fit: np.ndarray
    ) -> Mixture:
        """Give a component whose quantiles are the average, or one for each member."""
        flow, count = flow if self.signed else floored(flow), flow.shape[-1] if mixed else 1
        own = np.resize(np.nan_to_num(sister), flow.shape[-1]).astype(np.int64)
        # Regressions at different levels can cross, and sorting only improves them.
        flows = np.sort(_averaged(flow, own, fit["prediction"], fit["error"], count), axis=-1)
        # Tied quantiles are a point mass. Parting them downwards keeps it from exceeding itself.
        size = np.abs(flows).max(axis=-1, keepdims=True) + np.abs(np.nan_to_num(fit["error"])).max()
        flows -= (_PARTING * size + 1e-100) * np.arange(flows.shape[-1], 0, -1)
        lines = flows.reshape(-1, *flows.shape[2:])
        scores = np.broadcast_to(special.ndtri(self.quantiles), lines.shape)
        return Mixture(
            0 * flows[..., 0],
            np.ones(1),
            np.asarray,
            np.asarray,
            warp=Warp(lines, scores.copy(), np.arange(count)),
            floor=-np.inf if self.signed else 0.0,
        )


def _require_fixed_leads(source: xr.Dataset) -> None:
    if is_summed(source):
        raise InputError("'sister' works on the record's own steps. For totals use 'seasonal'.")


def _labels(source: xr.Dataset) -> np.ndarray:
    dim = next((d for held in (source.dims, source.coords) for d in _DIMS if d in held), "member")
    if dim in source.coords:
        return np.atleast_1d(source[dim].values)
    return np.arange(source.sizes.get(dim, 1))


def _positions(fit: xr.Dataset, source: xr.Dataset) -> xr.DataArray:
    """Find each sister's regression by its label."""
    labels = _labels(source)
    found = fit.indexes["sister"].get_indexer(pd.Index(labels))
    if (found < 0).any():
        raise InputError(
            "Variant 1 has a regression for each sister, and none for "
            f"{listing(labels[found < 0])}. Use the same sisters as in training, or variant 2."
        )
    dims = [dim for dim in _DIMS if dim in source.dims][:1]
    return xr.DataArray(found.astype(float) if dims else float(found[0]), dims=dims)


@jit
def _averaged(
    flow: np.ndarray, own: np.ndarray, knots: np.ndarray, error: np.ndarray, groups: int
) -> np.ndarray:
    """Average prediction less error over the sisters, as one group or each as its own.

    ``own`` says which table each sister takes. One row of tables may serve all leads.
    """
    leads, _, size, levels = error.shape
    quantiles = np.zeros((flow.shape[0], flow.shape[1], groups, levels))
    for t in range(flow.shape[0]):
        for n in range(flow.shape[1]):
            lead = min(n, leads - 1)
            for group in range(groups):
                count = 0
                for j in range(group, flow.shape[2], groups):
                    value, i = flow[t, n, j], own[j]
                    if not np.isfinite(value + error[lead, i, 0, 0]):
                        continue
                    k, high = 0, size - 1
                    while high - k > 1:
                        middle = (k + high) >> 1
                        k, high = (middle, high) if knots[lead, i, middle] <= value else (k, middle)
                    share = (value - knots[lead, i, k]) / (
                        knots[lead, i, k + 1] - knots[lead, i, k]
                    )
                    for p in range(levels):
                        below = error[lead, i, k, p]
                        quantiles[t, n, group, p] += (
                            value - below - share * (error[lead, i, k + 1, p] - below)
                        )
                    count += 1
                for p in range(levels):
                    quantiles[t, n, group, p] /= count
    return quantiles
