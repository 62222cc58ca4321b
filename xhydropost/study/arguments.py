"""Checking the arguments of a whole chain, before any of it runs."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import xarray as xr

from xhydropost.core.conventions import Data, as_forecast
from xhydropost.core.errors import InputError, listing, require_choice
from xhydropost.processors.base import PROCESSORS, Processor
from xhydropost.processors.seasonal import Seasonal
from xhydropost.verification.options import Options
from xhydropost.verification.table import lookup
from xhydropost.weather.corrections import Correction


def flow_processor(method: Processor | str) -> Processor:
    """Accept a method that corrects flow at fixed leads."""
    return _of_kind(
        method,
        lambda found: not isinstance(found, Correction | Seasonal),
        "does not post-process flow at fixed leads (weather methods go in `correction=`, and "
        "monthly totals through `cross_validate`)",
    )


def weather_correction(method: Processor | str) -> Processor:
    """Accept a method that corrects weather."""
    return _of_kind(
        method,
        lambda found: isinstance(found, Correction),
        "does not correct weather (methods for flow go in `method=`)",
    )


def _of_kind(method: Processor | str, suits: Callable[[Processor], bool], fault: str) -> Processor:
    unknown = isinstance(method, str) and method not in PROCESSORS.paths
    if not unknown and suits(processor := PROCESSORS.resolve(method)):
        return processor
    valid = [name for name in PROCESSORS.paths if suits(PROCESSORS.resolve(name))]
    raise InputError(f"{getattr(method, 'name', method)!r} {fault}. Choose from {listing(valid)}.")


def require_scoring(verb: Callable[..., Any], metrics: list[str], options: dict[str, Any]) -> None:
    """Refuse, before any work, what a verb would pass on to `verify` in vain."""
    own = [p.name for p in signature(verb).parameters.values() if p.default is not p.empty]
    for name in options:
        require_choice("option", name, dict.fromkeys([*own, *Options.__dataclass_fields__]))
    Options(**options)
    used = {f"{dim}s" for score in lookup(metrics).values() for dim in score.dims}
    for name in {"thresholds", "quantiles"}.intersection(options).difference(used):
        raise InputError(
            f"`{name}` is for metrics such as 'brier' and 'pinball', and none of those asked for "
            "uses it. The forecast comes as members: see `hydropost.flood_risk` and `quantile`."
        )


def as_ensemble(forecast: xr.Dataset) -> xr.Dataset:
    """Read a single run as an ensemble of one, so that it has a coverage and a PIT too."""
    flow = forecast.discharge
    return (
        forecast
        if "member" in flow.dims
        else forecast.assign(discharge=flow.expand_dims(member=[0], axis=-1))
    )


def as_weather(weather: Data, record: xr.Dataset) -> xr.Dataset:
    """Accept weather forecasts for the record's own places, and not a grid around them."""
    weather = as_forecast(weather, "weather")
    if grid := sorted({"lat", "lon", "x", "y"}.intersection(weather.dims).difference(record.dims)):
        raise InputError(
            f"The weather lies on a grid ({listing(grid)}). Reduce it first with "
            "`hydropost.to_catchments`."
        )
    return weather
