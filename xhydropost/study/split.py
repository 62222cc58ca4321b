"""A split-sample study: what is learnt before a date, to be tried on what follows it."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.calibration.calibrate import calibrate
from xhydropost.core import fits
from xhydropost.core.conventions import Gaps, as_dates
from xhydropost.core.errors import InputError, warn
from xhydropost.models.base import Model
from xhydropost.models.sets import SETS, resample
from xhydropost.models.simulate import simulate
from xhydropost.processors import verbs
from xhydropost.processors.base import Processor
from xhydropost.study.arguments import weather_correction
from xhydropost.verification.timing import check_timing

Date: TypeAlias = str | pd.Timestamp | np.datetime64


@dataclass(frozen=True)
class Calibration:
    """The arguments of `calibrate` that a study takes. ``model`` may be a fit already."""

    model: Model | str | xr.Dataset | None
    snow: Model | str | None
    objective: Any
    gaps: Gaps

    def fit(self, record: xr.Dataset, seed: int) -> xr.Dataset:
        """Give the fit. Snow that is ``"auto"`` is a degree-day store, if there is ``temp``."""
        if isinstance(self.model, xr.Dataset):
            return fits.as_fit(self.model, "model")
        usual_snow = "degree-day" if "temp" in record else None
        snow = usual_snow if self.snow == "auto" else self.snow
        return calibrate(
            record, self.model, snow=snow, objective=self.objective, gaps=self.gaps, seed=seed
        )


def warm_run(record: xr.Dataset, model: xr.Dataset, gaps: Gaps) -> xr.Dataset:
    """Simulate a record, and leave out the model's warm-up."""
    warm = record.indexes["time"][0] + pd.Timedelta(model.attrs["warmup"])
    if warm > record.indexes["time"][-1]:
        raise InputError(f"The record ends before the model has warmed up, on {warm:%Y-%m-%d}.")
    return simulate(record, model, gaps=gaps).sel(time=slice(warm, None))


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
        model = how.fit(self.before(self.record), self.seed)
        if "score" in model and pd.Timestamp(model.attrs["training_end"]) >= self.split:
            warn(
                f"The model was calibrated up to {model.attrs['training_end'][:10]}, after the "
                "split, so the scores are not out of sample."
            )
        run = warm_run(self.record, model, how.gaps)
        if SETS in run.dims:  # each member of a forecast comes from one set, so train on one
            run = resample(run, 1, seed=self.seed).isel(member=0, drop=True)
        return model, run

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
