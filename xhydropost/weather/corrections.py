"""What the corrections of weather share: choosing variables, seasons, and labelled arrays."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xhydropost.core import adapter, fits, pairing, units
from xhydropost.core.conventions import (
    ANTECEDENT,
    DAY,
    FLUXES,
    describe,
    is_forecast,
    is_summed,
    require_variable,
    time_step,
    windows,
)
from xhydropost.core.errors import InputError, listing, require_count, require_sample, warn
from xhydropost.processors.base import Processor, Request

# Fewer days than this do not make a distribution.
FEWEST = 20
# The axes of one catchment's values. Any of them may be absent.
CASES = ("time", "lead", "member")
_MID_MONTH = (np.arange(12) + 0.5) * 365.25 / 12


@dataclass(frozen=True, kw_only=True)
class Correction(Processor):
    """Base of the methods that turn a model's values into ones like those observed."""

    variables: Sequence[str] | None = None
    season: int | None = None

    def __post_init__(self) -> None:
        self._as_names("variables")
        if self.season is not None:
            require_count("season (a window in days)", self.season, minimum=31)

    def _as_names(self, option: str) -> None:
        names = getattr(self, option)
        if names is not None:
            object.__setattr__(self, option, (names,) if isinstance(names, str) else tuple(names))

    @property
    def months(self) -> np.ndarray:
        """Label the seasons by their middle month; 0 is the whole year."""
        return np.arange(1, 13) if self.season else np.array([0])

    def seasons(self, day: np.ndarray) -> np.ndarray:
        """Tell, over (month, time), which days of the year lie in each month's window."""
        if self.season is None:
            return np.ones((1, day.size), bool)
        apart = np.abs(day - 0.5 - _MID_MONTH[:, None])
        return np.minimum(apart, 365.25 - apart) <= self.season / 2

    def by_season(
        self, learn: Callable[[np.ndarray], Mapping[str, Any]], day: np.ndarray, usable: np.ndarray
    ) -> dict[str, Any]:
        """Learn from each season's days. A season with too few borrows the whole year's."""
        seasons = self.seasons(day) & usable
        sparse = seasons.sum(axis=1) < FEWEST
        year = learn(usable) if sparse.any() else {}
        learnt = [year if few else learn(days) for days, few in zip(seasons, sparse, strict=True)]
        stacked = {name: np.stack([each[name] for each in learnt]) for name in learnt[0]}
        return {**stacked, "pairs": usable.sum()}

    def season_of(self, source: xr.Dataset) -> xr.DataArray:
        """Give each value's position along ``month``."""
        month = valid_times(source).dt.month.astype(np.int64)
        return month - 1 if self.season else 0 * month


def shared_variables(source: xr.Dataset, record: xr.Dataset) -> list[str]:
    """Name the series that both have."""
    shared = [
        str(name)
        for name, values in source.data_vars.items()
        if name in record.data_vars and "time" in values.dims and values.dtype.kind in "fiu"
    ]
    if not shared:
        raise InputError(
            f"The forecast has {listing(source.data_vars)} and the record has "
            f"{listing(record.data_vars)}. Rename them so that they share a variable."
        )
    return shared


def paired(
    source: xr.Dataset, record: xr.Dataset, variables: Sequence[str] | None
) -> tuple[xr.DataArray, xr.DataArray]:
    """Give the source and the record side by side, with the variables along ``variable``."""
    require_values(source)
    names = [variables] if isinstance(variables, str) else variables
    pairs = [
        pairing.pair(*pairing.select(source, record, name))
        for name in names or shared_variables(source, record)
    ]
    return stack([pair[0] for pair in pairs]), stack([pair[1] for pair in pairs])


def require_values(source: xr.Dataset) -> None:
    """Refuse quantiles, each of which would be given the whole observed distribution."""
    for dim in {"quantile", "threshold"} & set(source.dims):
        raise InputError(f"This needs members or single values, not a forecast on {dim!r}.")


def valid_times(source: xr.Dataset) -> xr.DataArray:
    """Give the record label that each value stands for."""
    return (source.valid_time if is_forecast(source) else source.time).reset_coords(drop=True)


def stack(arrays: Sequence[xr.DataArray]) -> xr.DataArray:
    """Join variables along ``variable``, noting each one's ``unit``."""
    if len(arrays) == 1:  # no copy is needed
        joined = arrays[0].expand_dims("variable").drop_attrs(deep=False)
    else:
        joined = xr.Dataset({array.name: array for array in arrays}).to_dataarray()
    return joined.assign_coords(
        variable=np.array([str(array.name) for array in arrays], object),
        unit=(
            "variable",
            np.array([str(array.attrs.get("units", "")) for array in arrays], object),
        ),
    )


def has_zero(name: str, unit: str) -> bool:
    """Tell whether a variable is water, which cannot be negative."""
    return units.is_water(unit) if unit else name in (*FLUXES, "discharge")


def floored(values: np.ndarray, bound: Any) -> np.ndarray:
    """Raise slightly negative amounts of water to zero, and refuse plainly negative ones."""
    if not bound or not (values < 0).any():
        return values
    lowest = np.nanmin(values)
    if lowest < -0.1 * np.nanmax(values) and lowest < -0.1:
        raise InputError(
            f"A variable that cannot be negative has the value {lowest:g}. Set it to NaN if it "
            "marks a gap. A mapping's `ratio=` names the variables that have an absolute zero."
        )
    return np.maximum(values, 0)


def usable_days(forecast: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Find the times with every variable, given (variable, time, member) and (variable, time)."""
    usable = np.isfinite(observed).all(axis=0) & np.isfinite(forecast).all(axis=0).any(axis=1)
    for values in observed:
        require_observations(values[usable])
    return usable


def require_observations(values: np.ndarray) -> None:
    """Give up on too few observations, and report a lowest one that looks like a code."""
    require_sample(values, FEWEST)
    if (lowest := values.min()) <= -99:
        rest = values[values > lowest]
        if rest.min() - lowest > np.ptp(rest):
            warn(
                f"Some observations are {lowest:g}, far below all others, and are learnt as "
                "values. If that marks a gap, set it to NaN."
            )


def require_whole(fit: xr.Dataset, **sizes: int | None) -> None:
    """Refuse a fit that was cut along dimensions of these sizes. None allows any but a scalar."""
    for dim, size in sizes.items():
        if dim not in fit.dims or size not in (None, fit.sizes[dim]):
            remedy = "Select with a list." if size is None else "It needs them all: fit again."
            raise InputError(f"The fit has lost labels along {dim!r}. {remedy}")


def with_windows(fit: xr.Dataset, source: xr.Dataset, record: xr.Dataset) -> xr.Dataset:
    """Note in a fit how long each lead's amounts took to fall."""
    if not is_forecast(source):
        return fit
    return fit.assign_coords(window=("lead", _nominal_windows(source, time_step(record))))


def as_trained(source: xr.Dataset, fit: xr.Dataset, names: Any, unit: Any) -> list[xr.DataArray]:
    """Fetch variables in the units, and over the windows, that a fit was trained on."""
    require_values(source)
    step = fits.step_of(fit)
    combined = any(pairing.combination(source[name]) for name in names if name in source)
    if is_forecast(source) and (is_summed(source) or set(names) & set(FLUXES) or combined):
        found = _nominal_windows(source, step)
        trained = fit.window.sel(lead=source.lead).values if "window" in fit.coords else step
        for have, want in np.broadcast(found, trained):
            if have != want:
                raise InputError(
                    f"Some of the forecast's values cover {describe(have)}, where the fit is "
                    f"for {describe(want)}. Use `hydropost.aggregate`, or if leads were only left "
                    "out, give the others their `window`."
                )
    elif is_forecast(source) and (source.lead.values % step).any():
        fits.require_step(fit, windows(source, step).values.min())
    return [
        in_unit(source, str(name), _text(to) or None, step)
        for name, to in zip(names, unit, strict=True)
    ]


def in_unit(source: xr.Dataset, name: str, unit: str | None, step: np.timedelta64) -> xr.DataArray:
    """Fetch a variable in some unit, given the record's time step."""
    values = require_variable(source, name, "forecast")
    return units.convert_like(values, unit, step=pairing.span_at(step, values, name))


def _nominal_windows(source: xr.Dataset, step: np.timedelta64) -> np.ndarray:
    """Give each lead's window, with 30 days for a calendar month."""
    window = windows(source, step)
    if not is_summed(source):
        return window.values
    return np.round(window.isel(time=0).values / (30 * DAY)) * (30 * DAY)


def refuse_forms(name: str, request: Request, allowed: Sequence[str] = ()) -> None:
    """Refuse forms of output that need a predictive distribution."""
    for form in set(request.given) - set(allowed):
        raise InputError(
            f"{name!r} corrects each member, and takes no `{form}`. Leave it out, and summarise "
            "the result over `member`."
        )


def unstack(corrected: xr.DataArray, fit: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """Put corrected variables in the source's place, keeping all else that it has."""
    added = [d for d in CASES if d not in source.dims and corrected.sizes.get(d) == 1]
    corrected = corrected.squeeze(added, drop=True)
    stale = [ANTECEDENT] if "discharge" in fit["variable"].values else []
    places: dict[Hashable, Any] = {
        name: coord.variable
        for name, coord in corrected.coords.items()
        if name not in source.coords and "variable" not in coord.dims
    }
    result = source.drop_vars(stale, errors="ignore").assign_coords(places)
    for i, (name, unit) in enumerate(zip(fit["variable"].values, fit.unit.values, strict=True)):
        values = corrected.variable.isel(variable=i)
        values.attrs = dict(source[name].attrs) if name in source else {}
        if _text(unit) and values.attrs.get("units") != unit:
            values.attrs.pop("standard_name", None)  # it names an amount or a rate
            values.attrs["units"] = str(unit)
        result[str(name)] = values
    return result.transpose("time", "lead", ..., "member", missing_dims="ignore")


def _text(unit: Any) -> str:
    """Undo NetCDF readers' habit of taking an empty string for a missing value."""
    return str(unit) if isinstance(unit, str) else ""


def common_keys(source: xr.Dataset, seed: int, purpose: str) -> xr.DataArray:
    """Give each time and lead a random key that all places share, so that fields stay coherent."""
    return adapter.shared_keys(valid_times(source), (seed, purpose))
