"""Quantile mapping and quantile delta mapping, one variable at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from xhydropost.core import adapter, streams
from xhydropost.core.adapter import Out
from xhydropost.core.errors import InputError, listing, require_count
from xhydropost.processors.base import Request
from xhydropost.weather import corrections, transfer
from xhydropost.weather.corrections import CASES, FEWEST, Correction, floored

TABLE = ("month", "quantile")


@dataclass(frozen=True, kw_only=True)
class Mapping(Correction):
    """Base of the corrections that are stored as tables of quantiles."""

    pool_members: bool = True
    ratio: Sequence[str] | None = None
    max_ratio: float = 5.0
    knots: int = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        self._as_names("ratio")
        require_count("knots", self.knots, minimum=5)
        if not self.max_ratio >= 1:
            raise InputError(f"max_ratio must be at least 1, not {self.max_ratio!r}.")

    @property
    def sample(self) -> tuple[str, ...]:
        """The dimensions that one table is made from."""
        return ("time", "member") if self.pool_members else ("time",)

    @property
    def table_coords(self) -> dict[str, np.ndarray]:
        """Labels of a table's dimensions."""
        return {"month": self.months, "quantile": transfer.probabilities(self.knots)}

    def bounds(self, observed: xr.DataArray) -> xr.DataArray:
        """Give each variable's largest trusted ratio, or 0 if its errors are differences."""
        names = list(observed["variable"].values)
        if unknown := set(self.ratio or ()) - set(names):
            raise InputError(f"ratio names {listing(unknown)}, not among {listing(names)}.")
        by_ratio = [
            corrections.has_zero(name, unit) if self.ratio is None else name in self.ratio
            for name, unit in zip(names, observed.unit.values, strict=True)
        ]
        return observed["variable"].copy(data=np.where(by_ratio, float(self.max_ratio), 0.0))

    def values(self, fit: xr.Dataset, source: xr.Dataset, request: Request) -> xr.DataArray:
        """Give what is to be corrected, along ``variable``."""
        corrections.refuse_forms(self.name, request)
        if "member" in fit.dims and "member" not in source.coords and "member" not in source.dims:
            raise InputError("The fit is for each member, and the forecast has none. Pool them.")
        corrections.require_whole(fit, variable=None, month=self.months.size, quantile=self.knots)
        names, unit = fit["variable"].values, fit.unit.values
        return corrections.stack(corrections.as_trained(source, fit, names, unit))

    def require_period(self, source: xr.Dataset, remedy: str) -> None:
        """Refuse a period too short to have a distribution of its own."""
        if source.sizes["time"] < FEWEST:
            raise InputError(
                f"{self.name!r} ranks each value within the period being corrected, which needs "
                f"{FEWEST} times or more, not {source.sizes['time']}. For a single run, {remedy}."
            )

    def period_tables(self, values: np.ndarray, day: np.ndarray, model: np.ndarray) -> np.ndarray:
        """Tabulate (time, member) values by season; a sparse season keeps the training table."""
        tables, present = model.copy(), np.isfinite(values)
        at = transfer.probabilities(self.knots)
        for month, days in enumerate(self.seasons(day) & present.any(axis=1)):
            if days.sum() >= FEWEST:
                tables[month] = transfer.table(values[days][present[days]], at, days.sum())
        return tables


@dataclass(frozen=True, kw_only=True)
class QM(Mapping):
    r"""Quantile mapping from stored tables: :math:`y = F_o^{-1}(F_m(x))`.

    Each catchment or cell, lead and variable has its own table, so a single new run can be
    corrected. Tied values, such as dry days, take a random rank among the ties. Beyond the table
    the last difference, or for water the last ratio, carries on.

    Parameters
    ----------
    variables
        Which to correct. The default is all that the forecast and the record share.
    season
        Make a table for each month, from a window of this many days around it. The default is one
        table for the year.
    pool_members
        Make one table from all members, or else one for each.
    ratio
        The variables that have an absolute zero. The default is those in units of water.
    max_ratio
        Beyond this ratio of observed to modelled amounts, an excess is added and not multiplied.
    knots
        How many quantiles a table holds.
    """

    name: ClassVar[str] = "qm"

    def fit(
        self, source: xr.Dataset, record: xr.Dataset, simulation: xr.Dataset | None, seed: int
    ) -> xr.Dataset:
        """Tabulate the ``modelled`` and ``observed`` quantiles."""
        forecast, observed = corrections.paired(source, record, self.variables)
        bound = self.bounds(observed)
        fit = adapter.run(
            self._tabulate,
            {
                "forecast": (forecast, self.sample),
                "observed": (observed, ["time"]),
                "day": (corrections.valid_times(source).dt.dayofyear, ["time"]),
                "bound": (bound, []),
            },
            {
                "modelled": Out(TABLE),
                "observed": Out(TABLE),
                "pairs": Out((), np.int64),
                "status": adapter.STATUS,
            },
            coords=self.table_coords,
        )
        fit = fit.assign_coords(unit=observed.unit.variable, max_ratio=bound.variable)
        return corrections.with_windows(fit, source, record)

    def _tabulate(
        self, forecast: np.ndarray, observed: np.ndarray, day: np.ndarray, bound: np.ndarray
    ) -> dict[str, Any]:
        forecast = floored(forecast.reshape(day.size, -1), bound)
        observed = floored(observed, bound)
        at = transfer.probabilities(self.knots)

        def learn(days: np.ndarray) -> dict[str, np.ndarray]:
            sample = forecast[days].ravel()
            if not (known := np.isfinite(sample)).all():  # masking costs half as much as sorting
                sample = sample[known]
            return {
                "modelled": transfer.table(sample, at, days.sum()),
                "observed": transfer.table(observed[days], at, days.sum()),
            }

        return self.by_season(learn, day, corrections.usable_days(forecast[None], observed[None]))

    def apply(
        self,
        fit: xr.Dataset,
        source: xr.Dataset,
        record: xr.Dataset | None,
        simulation: xr.Dataset | None,
        request: Request,
    ) -> xr.Dataset:
        """Replace the fitted variables, and keep the others."""
        values = self.values(fit, source, request)
        tables = ("lead", "member", *TABLE)
        corrected = adapter.run(
            _correct,
            {
                "values": (values, CASES),
                "season": (self.season_of(source), CASES),
                "period": (self._period(fit, source, values), tables),
                "modelled": (fit.modelled, tables),
                "observed": (fit.observed, tables),
                "bound": (fit.max_ratio, []),
            },
            {"corrected": Out(CASES)},
            split=CASES,
            seed=(request.seed, "ties in quantile mapping"),
        ).corrected
        return corrections.unstack(corrected, fit, source)

    def _period(self, fit: xr.Dataset, source: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
        """Give the table in which a value's probability is looked up."""
        return fit.modelled


@dataclass(frozen=True, kw_only=True)
class QDM(QM):
    r"""Quantile delta mapping, which keeps the model's change in every quantile.

    With :math:`\tau = F_p(x)` the probability of a value within the period being corrected,
    :math:`y = x + F_o^{-1}(\tau) - F_m^{-1}(\tau)`, or :math:`x F_o^{-1}(\tau) / F_m^{-1}(\tau)`
    for water (Han 2019, equations 4-2 and 4-3). Each result thus depends on the whole period, later
    times included, and a single run cannot be corrected. The options are those of `QM`.
    """

    name: ClassVar[str] = "qdm"

    def _period(self, fit: xr.Dataset, source: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
        self.require_period(source, "fit 'qm'")
        return adapter.run(
            self._tabulate_period,
            {
                "values": (values, self.sample),
                "day": (corrections.valid_times(source).dt.dayofyear, ["time"]),
                "modelled": (fit.modelled, TABLE),
                "bound": (fit.max_ratio, []),
            },
            {"period": Out(TABLE)},
        ).period

    def _tabulate_period(
        self, values: np.ndarray, day: np.ndarray, modelled: np.ndarray, bound: np.ndarray
    ) -> dict[str, np.ndarray]:
        values = floored(values.reshape(day.size, -1), bound)
        return {"period": self.period_tables(values, day, modelled)}


def table_rows(season: np.ndarray, shape: tuple[int, ...], tables: tuple[int, ...]) -> np.ndarray:
    """Give each (time, lead, member) value its row among (lead, member, month) tables."""
    leads, members, months = tables[:3]
    first = np.arange(leads * members).reshape(leads, members) * months
    return np.broadcast_to(first + season, shape).flatten()


def _correct(
    values: np.ndarray,
    season: np.ndarray,
    period: np.ndarray,
    modelled: np.ndarray,
    observed: np.ndarray,
    bound: np.ndarray,
    keys: np.ndarray,
) -> dict[str, np.ndarray]:
    def rows(table: np.ndarray) -> np.ndarray:
        # A fit without leads serves every lead, while the period has a table for each.
        return np.broadcast_to(table, period.shape).reshape(-1, period.shape[-1]).copy()

    corrected = transfer.transfer(
        floored(values, bound).ravel(),
        table_rows(season, values.shape, period.shape),
        streams.uniform(keys).ravel(),
        rows(period),
        rows(modelled),
        rows(observed),
        float(bound),
    )
    return {"corrected": corrected.reshape(values.shape)}
