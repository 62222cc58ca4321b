"""Post-processing of monthly and seasonal totals of flow."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import adapter, pairing
from xhydropost.core.adapter import Out
from xhydropost.core.conventions import ANTECEDENT, DAY, is_forecast, is_summed
from xhydropost.core.errors import (
    InputError,
    listing,
    require_choice,
    require_count,
    require_sample,
    warn,
)
from xhydropost.processors.base import Processor, Request
from xhydropost.processors.delivery import deliver
from xhydropost.processors.flows import (
    as_members,
    floored,
    in_fit_units,
    select_flow,
    summable,
    with_units,
)
from xhydropost.processors.mixture import Mixture
from xhydropost.processors.months import period_length, sum_months
from xhydropost.processors.normality import most_normal_log_sinh
from xhydropost.verification import transforms

# The median that was forecast, at the same lead, for the last period that ended by the issue.
PREVIOUS = "previous_median"
_FEWEST, _FEWEST_A_MONTH = 20, 6
# A month that was always dry would otherwise have no spread, and its first flood an endless one.
_LEAST_SPREAD, _LARGEST_RESIDUAL = 0.05, 4.0
_NOTICE_MARGIN = 5  # days
_PARAMETERS = {
    "mu": (["month"], "mean of the residuals"),
    "sigma": (["month"], "standard deviation of the residuals"),
    "a": (["month"], "log-sinh a, or else the offset as a flow"),
    "b": (["month"], "log-sinh b, or else the Box-Cox power"),
    "rho": ([], "correlation of the standardised residual with the last one known"),
    "sigma_y": ([], "standard deviation of the innovations"),
}


@dataclass(frozen=True, kw_only=True)
class Seasonal(Processor):
    r"""Gaussian errors around the ensemble's median total (Woldemeskel and others, 2018).

    The residual :math:`\eta = Z(\tilde Q) - Z(Q^F)` is standardised by its month's mean and
    standard deviation, and follows the last residual known at issue:

    .. math:: \nu_{t+1} = \rho \nu_t + y_{t+1}, \quad y \sim N(0, \sigma_y^2).

    It takes totals from `sum_months`, or a daily forecast, which it sums. To use the last residual,
    give the earlier months' issues along with the newest.

    Parameters
    ----------
    months
        Length of the periods that a daily forecast is summed over: 1, or 3 for seasons.
    transform
        ``"boxcox"``, ``"log"`` or ``"log-sinh"``.
    power
        The Box-Cox λ.
    offset
        Added to flows before Box-Cox or the logarithm, as a share of their observed mean.
    smoothing
        Standard deviation, in months, of a Gaussian window over which the monthly moments are
        taken. The paper has 0; 1 is more skilful on records of 15 to 25 years.
    """

    name: ClassVar[str] = "seasonal"
    default_folds: ClassVar[tuple[int | str, int]] = ("year", 4)
    months: int | None = None
    transform: str = "boxcox"
    power: float = transforms.POWER
    offset: float = transforms.OFFSET
    smoothing: float = 0.0

    def __post_init__(self) -> None:
        require_choice("transform", self.transform, ("boxcox", "log", "log-sinh"))
        if self.months is not None:
            require_count("months", self.months)
        if not (0 <= self.power <= 1 and self.offset > 0 and self.smoothing >= 0):
            raise InputError(
                "power is from 0 to 1, offset above 0 and smoothing from 0 up, not "
                f"{self.power}, {self.offset} and {self.smoothing}."
            )

    def arrange(self, source: xr.Dataset) -> xr.Dataset:
        """Sum over months, and set beside each issue the forecast that has just been verified."""
        if not is_forecast(source):
            raise InputError(
                "'seasonal' corrects forecasts. Give one, or with a simulation `leads=62` or more."
            )
        source = as_members(source)
        flow = select_flow(source, None)[0]
        if not is_summed(source):
            kept = [name for name in source.data_vars if name in (flow.name, ANTECEDENT)]
            source = sum_months(source[kept], self.months or 1)
        if self.months not in (None, period_length(source)):
            raise InputError(
                f"The totals are over {period_length(source)} months, not {self.months}."
            )
        if PREVIOUS in source:
            return source
        flow = source[flow.name].rename("discharge")
        return flow.to_dataset().assign({PREVIOUS: _previous_median(flow)})

    def fit(
        self, source: xr.Dataset, record: xr.Dataset, simulation: xr.Dataset | None, seed: int
    ) -> xr.Dataset:
        """Estimate each lead's monthly moments and persistence."""
        source = self.arrange(source)
        gauge = summable(select_flow(source[["discharge"]], record)[1])
        flow, observed = pairing.pair(source.discharge, gauge)
        known = _known(flow, source[PREVIOUS], gauge)
        fit = adapter.run(
            self._train,
            {
                "flow": (flow, ["time", "member"]),
                "observed": (observed, ["time"]),
                **{name: (array, ["time"]) for name, array in known.items()},
            },
            {
                **{
                    k: Out(dims, attrs={"long_name": text})
                    for k, (dims, text) in _PARAMETERS.items()
                },
                "pairs": Out((), np.int64),
                "status": adapter.STATUS,
            },
            coords={"month": np.arange(1, 13)},
        )
        notice = _notice(source)
        return with_units(fit, flow, observed).assign_attrs(
            months=period_length(source), shortest_notice=notice.min(), longest_notice=notice.max()
        )

    def _train(self, flow: np.ndarray, observed: np.ndarray, **known: np.ndarray) -> dict[str, Any]:
        median = _median(flow)
        paired = np.isfinite(median + observed)
        require_sample(observed[paired], _FEWEST)
        median, observed = median[paired], observed[paired]
        known = {name: values[paired] for name, values in known.items()}
        moments = [self._moments(median, observed, known["own"], k) for k in range(12)]
        fit = dict(zip(("mu", "sigma", "a", "b"), np.transpose(moments), strict=True))
        now = self._standardised(median, observed, known["own"], fit)
        before = self._last_residual(known, fit)
        both = np.isfinite(before)
        rho, sigma_y = 0.0, 1.0
        if both.sum() >= _FEWEST_A_MONTH and before[both].std() > 0 and now[both].std() > 0:
            rho = np.corrcoef(before[both], now[both])[0, 1]
            sigma_y = np.std(now[both] - rho * before[both], ddof=1)
        return {**fit, "rho": rho, "sigma_y": sigma_y, "pairs": paired.sum()}

    def _moments(
        self, median: np.ndarray, observed: np.ndarray, month: np.ndarray, own: int
    ) -> tuple[Any, ...]:
        """Give one month's mean, standard deviation, a and b. With few cases, the whole year's."""
        apart = np.abs((month - own + 6) % 12 - 6)
        weight = np.exp(-0.5 * (apart / max(self.smoothing, 1e-3)) ** 2)
        if (weight > 0.5).sum() < _FEWEST_A_MONTH:
            weight = np.ones(month.size)
        if self.transform == "log-sinh":
            near = weight > 0.5
            a, b = most_normal_log_sinh(median[near], observed[near], observed.mean())
        else:
            a, b = self.offset * observed.mean(), self.power * (self.transform == "boxcox")
        eta = self._forward(observed, a, b) - self._forward(median, a, b)
        sigma = np.sqrt(np.cov(eta, aweights=weight))
        return np.average(eta, weights=weight), max(sigma, _LEAST_SPREAD * eta.std(), 1e-12), a, b

    def _forward(self, flow: np.ndarray, a: Any, b: Any) -> np.ndarray:
        if self.transform == "log-sinh":
            return transforms.log_sinh(flow, a, b)
        return transforms.boxcox(flow, self.power * (self.transform == "boxcox"), a)

    def _inverse(self, z: np.ndarray, a: Any, b: Any) -> np.ndarray:
        if self.transform == "log-sinh":
            return transforms.inverse_log_sinh(z, a, b)
        return transforms.inverse_boxcox(z, self.power * (self.transform == "boxcox"), a)

    def _standardised(
        self,
        median: np.ndarray,
        observed: np.ndarray,
        month: np.ndarray,
        fit: dict[str, np.ndarray],
    ) -> np.ndarray:
        mean, sigma, a, b = _of_month(fit, month)
        return (self._forward(observed, a, b) - self._forward(median, a, b) - mean) / sigma

    def _last_residual(
        self, known: dict[str, np.ndarray], fit: dict[str, np.ndarray]
    ) -> np.ndarray:
        last = known["last_median"], known["last_observed"], known["last_month"]
        residual = self._standardised(*last, fit)
        return np.clip(residual, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)

    def apply(
        self,
        fit: xr.Dataset,
        source: xr.Dataset,
        record: xr.Dataset | None,
        simulation: xr.Dataset | None,
        request: Request,
    ) -> xr.Dataset:
        """Give totals, in mm or m³ as in training. Plain thresholds are in that unit too."""
        daily = not is_summed(source)
        source = replace(self, months=int(fit.attrs["months"])).arrange(source)
        if daily:  # a late issue may reach one month further than all of the archive did
            source = source.isel(lead=slice(fit.sizes.get("lead")))
        if absent := set(source.lead.values) - set(np.atleast_1d(fit.lead)):
            raise InputError(
                f"The fit has no lead {listing(absent)}, only {listing(fit.lead.values)}."
            )
        fit = fit.sel(lead=source.lead.values)
        _warn_of_other_notice(fit, source)
        flow, gauge = in_fit_units(fit, source[["discharge"]], record, None)
        previous = in_fit_units(fit, source[PREVIOUS].to_dataset(name="discharge"), record, None)[0]
        known = _known(flow, previous, None if gauge is None else summable(gauge))
        inputs: dict[str, adapter.Input] = {k: (v, ["time", "lead"]) for k, v in known.items()}
        inputs |= {name: (fit[name], ["lead", *dims]) for name, (dims, _) in _PARAMETERS.items()}
        return deliver(self._predict, flow, inputs, request)

    def _predict(self, flow: np.ndarray, **given: np.ndarray) -> Mixture:
        mean, sigma, a, b = _of_month(given, given["own"])
        before = self._last_residual(given, given)
        shift = mean + sigma * given["rho"] * np.nan_to_num(before)
        location = self._forward(_median(flow), a, b) + shift
        # With no residual to start from, the spread is that of the AR(1) process itself.
        scale = sigma * np.where(
            np.isnan(before), np.maximum(given["sigma_y"], 1), given["sigma_y"]
        )
        forward, inverse = (
            partial(function, a=a[..., None], b=b[..., None])
            for function in (self._forward, self._inverse)
        )
        return Mixture(location[..., None], scale[..., None], forward, inverse)


def _notice(source: xr.Dataset) -> np.ndarray:
    """Give the days from each issue to the start of the first month that its leads count."""
    start = source.period_end.transpose("time", "lead").values[:, 0].astype("M8[M]")
    start = (start - source.lead.values[0]).astype("M8[ns]")
    return (start - pairing.origin(source).values) / DAY


def _warn_of_other_notice(fit: xr.Dataset, source: xr.Dataset) -> None:
    """A month is harder to forecast from the middle of the month before than from its end."""
    low, high, notice = fit.attrs["shortest_notice"], fit.attrs["longest_notice"], _notice(source)
    other = (notice < low - _NOTICE_MARGIN) | (notice > high + _NOTICE_MARGIN)
    if other.any():
        warn(
            f"The fit is for issues {low:.0f} to {high:.0f} days before the first month begins, "
            f"but that of {pd.Timestamp(source.time.values[other][0])} comes "
            f"{notice[other][0]:.0f} days before, so its spread may be wrong. Train on forecasts "
            "issued on the same day of the month."
        )


def _last_end(flow: xr.DataArray) -> np.ndarray:
    """Give, for each issue, the month that began when the last whole period known ended."""
    end = flow.period_end.values.flat[0]
    shift = end - end.astype("M8[M]")  # a month's first label need not be midnight
    attrs = flow.last_known.attrs if "last_known" in flow.coords else {}
    step = pd.Timedelta(attrs.get("time_step", DAY)).to_timedelta64()
    return (pairing.origin(flow).values + step - shift).astype("M8[M]")


def _previous_median(flow: xr.DataArray) -> xr.DataArray:
    """Find the latest issue that forecast, at each lead, the period that has just ended."""
    median = adapter.run(
        lambda flow: {"median": _median(flow)},
        {"flow": (flow, ["time", "member"])},
        {"median": Out(["time"], attrs=flow.attrs)},
        split=["time"],
    )["median"].reset_coords(drop=True)
    wanted, columns = _last_end(flow), []
    if not np.isin(wanted, flow.period_end.values.astype("M8[M]")).any():
        warn(
            "The last known residual is not used, since no issue forecast the period that has "
            "just ended. Give the issues of the months before too."
        )
    for n, ends in enumerate(flow.period_end.transpose("lead", "time").values.astype("M8[M]")):
        row = np.searchsorted(ends, wanted, side="right") - 1
        rows = xr.DataArray(np.where(ends[row] == wanted, row, -1), {"time": flow.time.values})
        columns.append(adapter.gather(median.isel(lead=n), rows, like=median))
    return xr.concat(columns, "lead").transpose("time", "lead", ...)


def _known(
    flow: xr.DataArray, previous: xr.DataArray, gauge: xr.DataArray | None
) -> dict[str, xr.DataArray]:
    """Give the months, from 0, and the last period's forecast and observed totals."""
    last_month = (_last_end(flow).astype(int) - period_length(flow)) % 12
    if gauge is None:
        warn("No record was given, so the forecast cannot use the last known residual.")
    return {
        "own": flow.period_start.dt.month.reset_coords(drop=True) - 1,
        "last_month": xr.DataArray(last_month, {"time": flow.time.values}),
        "last_median": previous,
        "last_observed": (
            xr.DataArray(np.nan)
            if gauge is None
            else pairing.history(gauge, flow, lags=1).isel(lag=0, drop=True)
        ),
    }


def _of_month(fit: dict[str, np.ndarray], month: np.ndarray) -> list[np.ndarray]:
    """Look up the monthly parameters, which in a forecast are also by lead."""
    names = ("mu", "sigma", "a", "b")
    if fit["mu"].ndim == 1:
        return [fit[name][month] for name in names]
    return [fit[name][np.arange(len(fit[name])), month] for name in names]


def _median(flow: np.ndarray) -> np.ndarray:
    """Give the median of the members that are there, with no warning where none is."""
    ordered = np.sort(floored(flow))
    count = np.isfinite(ordered).sum(axis=-1, keepdims=True)
    middle = np.concatenate([(count - 1) // 2, count // 2], axis=-1)
    return np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1)
