"""Multivariate bias correction by the N-dimensional probability density transform."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from xhydropost.core import adapter, streams
from xhydropost.core.adapter import Out
from xhydropost.core.errors import require_count
from xhydropost.core.jit import jit
from xhydropost.processors.base import Request
from xhydropost.weather import corrections, transfer
from xhydropost.weather.corrections import CASES, FEWEST, floored
from xhydropost.weather.quantile_mapping import Mapping, table_rows

# Rotated steps repair each other's errors, so coarse tables do, and keep the fit small.
_ROTATED_AT = transfer.probabilities(50)
_MARGINAL = ("month", "variable", "quantile")
_ROTATED = ("month", "iteration", "axis", "rotated_quantile")
_TABLES = {
    "modelled": _MARGINAL,
    "observed": _MARGINAL,
    "transformed": _MARGINAL,
    "scale": ("month", "variable"),
    "rotated_modelled": _ROTATED,
    "rotated_observed": _ROTATED,
}
_ROTATION = ("iteration", "axis", "variable")


@dataclass(frozen=True, kw_only=True)
class MBCn(Mapping):
    """Correct the variables together, so that their dependence becomes the observed one.

    After quantile mapping, the standardised variables are rotated at random, each axis is mapped to
    the rotated observations, and the rotation is undone (Han 2019, equations 4-1 to 4-4). Repeating
    this matches the joint distribution. A last mapping restores each variable's own distribution.
    Rotations and tables are stored, so a single new run can be corrected.

    Parameters
    ----------
    iterations
        How many rotations.
    whole_period
        Use quantile delta mapping at every step, as the thesis does. It keeps the model's changes,
        but each result then depends on the whole period being corrected, later times included.
    variables, season, pool_members, ratio, max_ratio, knots
        As in `QM`. A value is missing in the result if any of the variables is.
    """

    name: ClassVar[str] = "mbcn"

    iterations: int = 30
    whole_period: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("iterations", self.iterations)

    def fit(
        self, source: xr.Dataset, record: xr.Dataset, simulation: xr.Dataset | None, seed: int
    ) -> xr.Dataset:
        """Store the rotations, and the quantiles on both sides of every step."""
        forecast, observed = corrections.paired(source, record, self.variables)
        bound = self.bounds(observed)
        rotation = xr.DataArray(_rotations(self.iterations, bound.size, seed), dims=_ROTATION)
        fit = adapter.run(
            self._train,
            {
                "forecast": (forecast, ("variable", *self.sample)),
                "observed": (observed, ["variable", "time"]),
                "day": (corrections.valid_times(source).dt.dayofyear, ["time"]),
                "bound": (bound, ["variable"]),
                "rotation": (rotation, _ROTATION),
            },
            {
                **{name: Out(dims) for name, dims in _TABLES.items()},
                "pairs": Out((), np.int64),
                "status": adapter.STATUS,
            },
            coords={**self.table_coords, "rotated_quantile": _ROTATED_AT},
            seed=(seed, "ties in training mbcn"),
        )
        fit = fit.assign(rotation=rotation).assign_coords(max_ratio=bound.variable)
        return corrections.with_windows(fit, source, record)

    def _train(
        self,
        forecast: np.ndarray,
        observed: np.ndarray,
        day: np.ndarray,
        bound: np.ndarray,
        rotation: np.ndarray,
        keys: np.ndarray,
    ) -> dict[str, Any]:
        forecast = _all_floored(forecast.reshape(bound.size, day.size, -1), bound)
        observed = _all_floored(observed, bound)
        marginal_at = transfer.probabilities(self.knots)

        def learn(days: np.ndarray) -> dict[str, np.ndarray]:
            sample = forecast[:, days].reshape(bound.size, -1)
            sample = sample[:, np.isfinite(sample).all(axis=0)]
            draws = streams.generator(keys).random(sample.shape)
            return _learn(sample, observed[:, days], draws, rotation, bound, marginal_at)

        return self.by_season(learn, day, corrections.usable_days(forecast, observed))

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
        corrections.require_whole(fit, variable=fit.sizes.get("axis"), iteration=self.iterations)
        # Stored tables take any piece of a forecast, but a period's own table needs all of it.
        cases: tuple[str, ...] = CASES
        inputs = {"season": (self.season_of(source), ["time", "lead"])}
        if self.whole_period:
            self.require_period(source, "fit without `whole_period`")
            cases = tuple(dim for dim in self.sample if dim in values.dims)
            inputs = {
                "season": (self.season_of(source), ["time"]),
                "day": (corrections.valid_times(source).dt.dayofyear, ["time"]),
            }
        split = () if self.whole_period else CASES
        corrected = adapter.run(
            self._correct_period if self.whole_period else _correct,
            {
                "values": (values, ("variable", *cases)),
                **inputs,
                **{name: (fit[name], (*split[1:], *dims)) for name, dims in _TABLES.items()},
                "bound": (fit.max_ratio, ["variable"]),
                "rotation": (fit.rotation, _ROTATION),
            },
            {"corrected": Out(("variable", *cases))},
            split=split,
            seed=(request.seed, "ties in mbcn"),
        ).corrected
        return corrections.unstack(corrected, fit, source)

    def _correct_period(
        self,
        values: np.ndarray,
        season: np.ndarray,
        day: np.ndarray,
        bound: np.ndarray,
        rotation: np.ndarray,
        keys: np.ndarray,
        **tables: np.ndarray,
    ) -> dict[str, np.ndarray]:
        sample = _all_floored(values.reshape(bound.size, day.size, -1), bound)
        complete = np.isfinite(sample).all(axis=0)
        draws = streams.generator(keys).random(sample.shape)
        corrected = np.full(sample.shape, np.nan)
        for month, days in enumerate(self.seasons(day)):
            window = complete & days[:, None]
            wanted = complete & (season == month)[:, None]
            if not wanted.any():
                continue
            own = {name: table[month : month + 1] for name, table in tables.items()}
            count = window.any(axis=1).sum()
            # A sparse season has no distribution of its own, and takes the stored mapping.
            result = _replay(
                sample[:, window],
                np.zeros(window.sum(), np.intp),
                draws[:, window],
                own,
                rotation,
                bound,
                days=count if count >= FEWEST else None,
            )
            corrected[:, wanted] = result[:, wanted[window]]
        return {"corrected": corrected.reshape(values.shape)}


def _rotations(count: int, size: int, seed: int) -> np.ndarray:
    """Draw orthogonal matrices uniformly. All places share them."""
    require_count("seed", seed, minimum=0)
    generator = streams.generator(np.asarray(streams.text_key(f"{seed} mbcn rotations")))
    q, r = np.linalg.qr(generator.standard_normal((count, size, size)))
    return q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None]


def _all_floored(values: np.ndarray, bound: np.ndarray) -> np.ndarray:
    return np.stack([floored(*each) for each in zip(values, bound, strict=True)])


def _map(
    values: np.ndarray,
    rows: np.ndarray,
    draws: np.ndarray,
    tables: tuple[np.ndarray, np.ndarray, np.ndarray],
    bound: np.ndarray,
) -> np.ndarray:
    """Transfer each of (axis, case) values, by tables over (row, axis, knot)."""
    mapped = np.empty(values.shape)
    for i, axis in enumerate(np.ascontiguousarray(values)):
        period, model, observed = (table[:, i].copy() for table in tables)
        mapped[i] = transfer.transfer(
            axis, rows, np.ascontiguousarray(draws[i]), period, model, observed, bound[i]
        )
    return mapped


@jit
def _turn(rotation: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Multiply matrices, rounding each case alike however many there are, which BLAS does not."""
    turned = np.zeros(values.shape)
    for i in range(len(values)):
        for j in range(len(values)):
            weight, into, axis = rotation[i, j], turned[i], values[j]
            for k in range(axis.size):
                into[k] += weight * axis[k]
    return turned


def _learn(
    values: np.ndarray,
    observed: np.ndarray,
    draws: np.ndarray,
    rotation: np.ndarray,
    bound: np.ndarray,
    marginal_at: np.ndarray,
) -> dict[str, np.ndarray]:
    """Transform (variable, case) values into the observations' distribution, keeping each step."""
    days, rows = observed.shape[1], np.zeros(values.shape[1], np.intp)

    def match(x: np.ndarray, y: np.ndarray, at: np.ndarray, bound: np.ndarray) -> Any:
        source, target = transfer.table(x, at, days), transfer.table(y, at, days)
        return (
            _map(x, rows, draws, (source[None], source[None], target[None]), bound),
            source,
            target,
        )

    values, modelled, target = match(values, observed, marginal_at, bound)
    spread = observed.std(axis=1, keepdims=True)
    scale = np.where(spread > 0, spread, 1.0)
    values, observed = values / scale, observed / scale
    steps = []
    for turn in rotation:
        values, *step = match(_turn(turn, values), turn @ observed, _ROTATED_AT, 0 * bound)
        values = _turn(turn.T.copy(), values)
        steps.append(step)
    return {
        "modelled": modelled,
        "observed": target,
        "transformed": transfer.table(values * scale, marginal_at, days),
        "scale": scale[:, 0],
        "rotated_modelled": np.array(steps)[:, 0],
        "rotated_observed": np.array(steps)[:, 1],
    }


def _replay(
    values: np.ndarray,
    rows: np.ndarray,
    draws: np.ndarray,
    tables: dict[str, np.ndarray],
    rotation: np.ndarray,
    bound: np.ndarray,
    days: int | None = None,
) -> np.ndarray:
    """Take (variable, case) values through the stored steps; by deltas if they span ``days``."""

    def step(x: np.ndarray, source: np.ndarray, target: np.ndarray, bound: np.ndarray) -> Any:
        at = transfer.probabilities(source.shape[-1])
        period = source if days is None else transfer.table(x, at, days)[None]
        return _map(x, rows, draws, (period, source, target), bound)

    marginal = step(values, tables["modelled"], tables["observed"], bound)
    scale = tables["scale"][rows].T
    values = np.ascontiguousarray(marginal / scale)
    for i, turn in enumerate(rotation):
        source, target = tables["rotated_modelled"][:, i], tables["rotated_observed"][:, i]
        values = _turn(turn.T.copy(), step(_turn(turn, values), source, target, 0 * bound))
    if days is None:
        return step(values * scale, tables["transformed"], tables["observed"], bound)
    reordered = np.empty_like(marginal)
    np.put_along_axis(reordered, np.argsort(values), np.sort(marginal), axis=1)
    return reordered


def _correct(
    values: np.ndarray,
    season: np.ndarray,
    bound: np.ndarray,
    rotation: np.ndarray,
    keys: np.ndarray,
    **tables: np.ndarray,
) -> dict[str, np.ndarray]:
    rows = table_rows(season[..., None], keys.shape, tables["scale"].shape)
    corrected = _replay(
        _all_floored(values.reshape(bound.size, -1), bound),
        rows,
        streams.uniform(keys.ravel(), bound.size).T.copy(),
        {name: table.reshape(-1, *table.shape[3:]) for name, table in tables.items()},
        rotation,
        bound,
    )
    return {"corrected": corrected.reshape(values.shape)}
