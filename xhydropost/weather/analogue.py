"""Analogue downscaling: replace a forecast by what was observed after similar ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from xhydropost.core import adapter, pairing, streams
from xhydropost.core.adapter import Out
from xhydropost.core.conventions import require_variable, time_step
from xhydropost.core.errors import InputError, listing, require_count
from xhydropost.core.jit import jit
from xhydropost.processors.base import Request
from xhydropost.weather import corrections
from xhydropost.weather.corrections import FEWEST, Correction


@dataclass(frozen=True, kw_only=True)
class Analogue(Correction):
    """For each member and step, draw the weather observed on a similar training day.

    Days are compared by the Euclidean distance between their standardised predictors, within the
    same lead and season. One of the nearest is drawn at random, and gives all variables at once.
    Where a forecast lies beyond all training days, the excess is added to the variable of the same
    name, so that a storm is not capped at the record.

    Parameters
    ----------
    variables
        The record's variables to draw. The default is those that the forecast has too.
    predictors
        The forecast's variables to compare, which may be any. The default is those drawn.
    pattern
        Dimensions of the forecast, such as ``("lat", "lon")``, to compare as one field. A coarse
        grid then predicts the record's own catchments, stations or finer grid.
    neighbours
        How many of the nearest days to draw from. Many, from a short record, damp the storms.
    draws
        Members made from each member.
    season
        Width in days of the window around each month, or None for the whole year.
    """

    name: ClassVar[str] = "analogue"

    predictors: Sequence[str] | None = None
    pattern: Sequence[str] = ()
    neighbours: int = 5
    draws: int = 1
    season: int | None = 91

    def __post_init__(self) -> None:
        super().__post_init__()
        self._as_names("predictors")
        self._as_names("pattern")
        require_count("neighbours", self.neighbours)
        require_count("draws", self.draws)

    def fit(
        self, source: xr.Dataset, record: xr.Dataset, simulation: xr.Dataset | None, seed: int
    ) -> xr.Dataset:
        """Keep each training day's ``predictors``, from one member, and ``observed`` weather."""
        corrections.require_values(source)
        names = self.variables or corrections.shared_variables(source, record)
        if both := set(self.pattern) & set(record.dims):
            raise InputError(
                f"The record has the pattern's dimensions {listing(both)} too. Give the forecast's "
                "other names, as in `rename(lat='y', lon='x')`."
            )
        predictors = self._features(
            [_in_record_units(source, name, record) for name in self.predictors or names]
        )
        frame = predictors.isel(predictor=0, point=0, drop=True)
        observed = corrections.stack(
            [_beside(frame, require_variable(record, n, "record"), source.get(n)) for n in names]
        )
        fit = adapter.run(
            partial(_library, water=_water(observed)),
            {
                "predictors": (predictors, ["time", "member", "predictor", "point"]),
                "observed": (observed, ["time", "variable"]),
                "common": (corrections.common_keys(source, seed, "analogue library"), ["time"]),
            },
            {
                "predictors": Out(["case", "predictor", "point"]),
                "observed": Out(["case", "variable"]),
                "pairs": Out((), np.int64),
                "status": adapter.STATUS,
            },
            coords={"case": source.time.values},
        )
        day = corrections.valid_times(source).dt.dayofyear.variable
        fit["day"] = xr.Variable(["case" if d == "time" else d for d in day.dims], day.values)
        fit = fit.assign_attrs(pattern=self._describe_pattern(source))
        return corrections.with_windows(fit, source, record)

    def apply(
        self,
        fit: xr.Dataset,
        source: xr.Dataset,
        record: xr.Dataset | None,
        simulation: xr.Dataset | None,
        request: Request,
    ) -> xr.Dataset:
        """Give the drawn variables on ``member``, with ``draws`` for each of the source's."""
        corrections.refuse_forms(self.name, request)
        corrections.require_whole(fit, variable=None, predictor=None)
        if (found := self._describe_pattern(source)) != fit.attrs["pattern"]:
            raise InputError(f"The fit compares the field {fit.attrs['pattern']}, not {found}.")
        values = self._features(
            corrections.as_trained(source, fit, fit.predictor.values, fit.predictor_unit.values)
        )
        count = source.sizes.get("member", 1)
        kept = self.draws == 1 and "member" in source.indexes
        same = fit.predictor.values[:, None] == fit["variable"].values
        drawn = adapter.run(
            partial(self._draw, same=same, water=_water(fit)),
            {
                "values": (values, ["time", "member", "predictor", "point"]),
                "season": (self.season_of(source), ["time"]),
                "common": (corrections.common_keys(source, request.seed, "analogues"), ["time"]),
                "predictors": (fit.predictors, ["case", "predictor", "point"]),
                "observed": (fit.observed, ["case", "variable"]),
                "day": (fit.day, ["case"]),
            },
            {"drawn": Out(["time", "member", "variable"])},
            split=["time"],
            coords={"member": source.member.variable if kept else np.arange(count * self.draws)},
        ).drawn
        rest = source.drop_dims(self.pattern)
        if "member" in rest.dims and not kept:
            rest = rest.isel(member=np.repeat(np.arange(count), self.draws))
        return corrections.unstack(drawn, fit, rest.assign_coords(member=drawn.member.variable))

    def _features(self, predictors: Sequence[xr.DataArray]) -> xr.DataArray:
        """Lay the predictors along ``predictor``, and the cells of their field along ``point``."""
        joined = corrections.stack(predictors).rename(variable="predictor", unit="predictor_unit")
        if not self.pattern:
            return joined.expand_dims("point")
        if absent := set(self.pattern) - set(joined.dims):
            raise InputError(f"pattern names {listing(absent)}, not among {listing(joined.dims)}.")
        along = [name for name, c in joined.coords.items() if set(c.dims) & set(self.pattern)]
        return joined.drop_vars(along).stack(point=self.pattern, create_index=False)

    def _describe_pattern(self, source: xr.Dataset) -> str:
        def labels(dim: str) -> str:
            values = source[dim].values
            shown = map("{:.6g}".format, values) if values.dtype.kind == "f" else map(str, values)
            return f"{dim}: {' '.join(shown)}"

        return f"({'; '.join(labels(dim) for dim in self.pattern if dim in source.dims)})"

    def _draw(
        self,
        values: np.ndarray,
        season: np.ndarray,
        common: np.ndarray,
        predictors: np.ndarray,
        observed: np.ndarray,
        day: np.ndarray,
        same: np.ndarray,
        water: np.ndarray,
    ) -> dict[str, np.ndarray]:
        times, members = values.shape[:2]
        drawn = np.full((times, members * self.draws, observed.shape[1]), np.nan)
        usable = np.isfinite(observed).all(axis=1)
        if not usable.any():
            return {"drawn": drawn}
        spread = predictors[usable].std(axis=0)
        cells = np.isfinite(spread)
        scale = np.where(spread > 0, spread, np.inf)[cells]
        seasons = self.seasons(day) & usable
        for month in np.unique(season):
            enough = seasons[month].sum() >= max(FEWEST, 2 * self.neighbours)
            days = seasons[month] if enough else usable
            now = season == month
            picks = _pick(
                np.ascontiguousarray(values[now][..., cells] / scale).reshape(-1, scale.size),
                np.ascontiguousarray((predictors[days][:, cells] / scale).T),
                streams.uniform(common[now], members * self.draws).reshape(-1, self.draws),
                min(self.neighbours, days.sum()),
            ).reshape(-1, members * self.draws)
            mean, known = (_field_mean(field, cells) for field in (values[now], predictors[days]))
            excess = (mean - np.clip(mean, known.min(axis=0), known.max(axis=0))) @ same
            excess = np.repeat(excess, self.draws, axis=1)
            seen = np.where(picks[..., None] < 0, np.nan, observed[days][picks])
            # After an all-dry history any day is drawn, and adding would stack two storms.
            blind = water & ((np.ptp(known, axis=0) == 0) @ same)
            drawn[now] = np.where(blind, np.maximum(seen, excess), seen + excess)
        return {"drawn": np.where(water, np.maximum(drawn, 0), drawn)}


def _water(data: xr.Dataset | xr.DataArray) -> np.ndarray:
    return np.array(list(map(corrections.has_zero, data["variable"].values, data.unit.values)))


def _in_record_units(source: xr.Dataset, name: str, record: xr.Dataset) -> xr.DataArray:
    if name not in record.data_vars:
        return require_variable(source, name, "forecast")
    return corrections.in_unit(source, name, record[name].attrs.get("units"), time_step(record))


def _beside(frame: xr.DataArray, observed: xr.DataArray, own: xr.DataArray | None) -> xr.DataArray:
    """Pair a record with a forecast of something else, over the windows of its ``own`` forecast."""
    stand_in = frame.rename(observed.name).drop_attrs(deep=False).assign_attrs(observed.attrs)
    return pairing.pair(stand_in.assign_attrs(pairing.combination_attrs(own)), observed)[1]


def _field_mean(field: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.where(cells, field, 0).sum(axis=-1) / np.maximum(cells.sum(axis=-1), 1)


def _library(
    predictors: np.ndarray, observed: np.ndarray, common: np.ndarray, water: np.ndarray
) -> dict[str, Any]:
    """Take one member a day: a mean would be smoother than the members it is compared with."""
    known = np.isfinite(predictors)
    cells = known.any(axis=(0, 1))  # a masked cell is no gap
    present = known[..., cells].all(axis=-1) & cells.any(axis=1).all()
    member = (streams.uniform(common, present.shape[1]) * present).argmax(axis=1)
    usable = present.any(axis=1) & np.isfinite(observed).all(axis=1)
    for values, has_zero in zip(observed.T, water, strict=True):
        corrections.require_observations(corrections.floored(values[usable], has_zero))
    return {
        "predictors": predictors[np.arange(member.size), member],
        "observed": np.where(usable[:, None], observed, np.nan),
        "pairs": usable.sum(),
    }


@jit
def _pick(queries: np.ndarray, library: np.ndarray, draws: np.ndarray, count: int) -> np.ndarray:
    """Draw among the ``count`` nearest columns and all that tie with them; -1 marks a gap."""
    picks = np.full(draws.shape, -1)
    days = library.shape[1]
    distance, near, best = np.empty(days), np.empty(days, np.intp), np.empty(count)
    for i in range(len(queries)):
        distance[:] = 0.0
        for axis in range(len(library)):
            value, others = queries[i, axis], library[axis]
            for j in range(days):
                distance[j] += (value - others[j]) ** 2
        if not np.isfinite(distance[0]):
            continue
        best[:] = np.inf
        for j in range(days):
            if distance[j] < best[-1]:
                k = count - 1
                while k > 0 and best[k - 1] > distance[j]:
                    best[k] = best[k - 1]
                    k -= 1
                best[k] = distance[j]
        found = 0
        for j in range(days):
            near[found] = j
            found += distance[j] <= best[-1]
        for k in range(draws.shape[1]):
            picks[i, k] = near[int(draws[i, k] * found)]
    return picks
