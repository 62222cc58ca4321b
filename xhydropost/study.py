"""A split-sample study: what is learnt before a date, to be tried on what follows it."""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.calibration.calibrate import calibrate
from xhydropost.core import fits
from xhydropost.core.conventions import Data, as_dates, as_forecast
from xhydropost.core.errors import InputError, listing, require_choice, warn
from xhydropost.models.base import Model
from xhydropost.models.sets import SETS, resample
from xhydropost.models.simulate import simulate
from xhydropost.processors import verbs
from xhydropost.processors.base import PROCESSORS, Processor
from xhydropost.processors.seasonal import Seasonal
from xhydropost.verification.options import Options
from xhydropost.verification.table import lookup
from xhydropost.verification.timing import check_timing
from xhydropost.weather.corrections import Correction

Date: TypeAlias = str | pd.Timestamp | np.datetime64


@dataclass(frozen=True)
class Calibration:
    """The arguments of `calibrate` that a study takes. ``model`` may be a fit already."""

    model: Model | str | xr.Dataset | None
    snow: Model | str | None
    objective: Any
    gaps: Literal["error", "fill", "skip"]


@dataclass(frozen=True)
class Study:
    """A record, cut at ``split`` into a past to learn from and a future to test on."""

    record: xr.Dataset
    split: np.datetime64
    seed: int

    @classmethod
    def of(
        cls,
        record: xr.Dataset,
        split: Date | None,
        seed: int,
        archive: xr.Dataset | None = None,
        learnt: bool = False,
    ) -> "Study":
        """Split in the middle, unless told where. ``learnt`` says that the archive trains too."""
        times = record.time.values
        issues = times if archive is None else archive.time.values
        issues = issues[(issues >= times[0]) & (issues <= times[-1])]
        if issues.size == 0:
            raise InputError("The forecasts or simulation and the record have no time in common.")
        middle = issues[issues.size // 2]
        if split is not None:
            if np.ndim(split) or isinstance(split, int | float):
                raise InputError(f"split must be a date such as '2009-01-01', not {split!r}.")
            (middle,) = as_dates("split", split)
        elif not learnt:
            middle = max(issues[0], min(middle, times[times.size // 2]))
        first = issues[0] if learnt else times[0]
        if not first < middle <= issues[-1]:
            raise InputError(
                f"A split on {pd.Timestamp(middle)} leaves nothing to train or to test on. Choose "
                f"a date after {pd.Timestamp(first)} and up to {pd.Timestamp(issues[-1])}."
            )
        return cls(record, middle, seed)

    def before(self, data: xr.Dataset) -> xr.Dataset:
        """Select the times, or issues, to learn from."""
        return data.isel(time=slice(None, np.searchsorted(data.time.values, self.split)))

    def after(self, data: xr.Dataset) -> xr.Dataset:
        """Select the times, or issues, to test on."""
        return data.sel(time=slice(self.split, self.record.time.values[-1]))

    def calibrated(self, how: Calibration) -> tuple[xr.Dataset, xr.Dataset]:
        """Give a model fitted to the past, and its run over the record once it has warmed up."""
        if isinstance(how.model, xr.Dataset):
            model = fits.as_fit(how.model, "model")
            if "score" in model and pd.Timestamp(model.attrs["training_end"]) >= self.split:
                warn(
                    f"The model was calibrated up to {model.attrs['training_end'][:10]}, after the "
                    "split, so the scores are not out of sample."
                )
        else:
            usual_snow = "degree-day" if "temp" in self.record else None
            model = calibrate(
                self.before(self.record),
                how.model,
                snow=usual_snow if how.snow == "auto" else how.snow,
                objective=how.objective,
                gaps=how.gaps,
                seed=self.seed,
            )
        run = simulate(self.record, model, gaps=how.gaps)
        if SETS in run.dims:  # each member of a forecast comes from one set, so train on one
            run = resample(run, 1, seed=self.seed).isel(member=0, drop=True)
        warm = run.time.values[0] + pd.Timedelta(model.attrs["warmup"])
        return model, run.sel(time=slice(warm, None))

    def learn(
        self, source: xr.Dataset, method: Processor | str, leads: xr.DataArray | None = None
    ) -> xr.Dataset:
        """Fit a method to the past of a forecast or a simulation."""
        return verbs.fit(
            self.before(source), method, self.before(self.record), leads=leads, seed=self.seed
        )

    def corrected(self, weather: xr.Dataset, correction: Processor | str) -> xr.Dataset:
        """Give the test issues of some weather, corrected as its past suggests."""
        fit = self.learn(weather, weather_correction(correction))
        return verbs.apply(self.after(weather), fit, seed=self.seed)

    def shift(self, source: xr.Dataset, variable: str) -> xr.DataArray:
        """Check the timing of a forecast or a simulation. It warns when it is computed."""
        return check_timing(source, self.record, variable=variable)["shift"]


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
