"""The weather that drives a model: its units, its gaps, and evaporation where there is none."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import adapter, units
from xhydropost.core.conventions import DAY, MONTH, Gaps, describe, require_variable, step_end
from xhydropost.core.errors import InputError, require_choice, warn
from xhydropost.models.chain import Chain
from xhydropost.models.pet import day_of_year, oudin
from xhydropost.models.site import latitude

UNITS = {"precip": "mm", "temp": "degC", "pet": "mm"}
# The variable of a fit that holds the mean forcing at each step of the year.
NORMALS = "forcing_climatology"
NORMALS_DIMS = ["forcing", "step_of_year"]

# Beyond these, a value is a code for "missing" or is in other units. Slightly negative amounts
# come from rounding and from dew, and count as zero.
_PLAUSIBLE = {"precip": (-0.1, 5_000.0), "temp": (-100.0, 70.0), "pet": (-5.0, 1_000.0)}
_MOST_DEW, _LEAST_EVAPORATION = -0.1, 0.05  # mm a day, on average
_LONGEST_HOLE = 31  # days of the year that the climatology is interpolated over


def _days_since_equinox(times: np.ndarray) -> np.ndarray:
    """Count the days since the last 21 March."""
    days = times.astype("M8[D]")
    months = (days - np.timedelta64(20, "D")).astype("M8[M]")
    march = months - MONTH * ((months.astype(np.int64) - 2) % 12)
    return (days - march.astype("M8[D]")).astype(np.int64) - 20


# The inputs that a model can have from the date alone.
CALENDAR = {"day_of_year": day_of_year, "days_since_equinox": _days_since_equinox}


@dataclass(frozen=True)
class Forcing:
    """How one call reads the weather of a record or of a forecast.

    Attributes
    ----------
    role
        ``"record"`` or ``"weather"``.
    to_middle
        From a step's label to its middle.
    pet
        What stands in for absent ``pet``: ``"record"`` for its climatology, or ``"oudin"``.
    gaps
        ``"error"``, ``"fill"`` or ``"skip"``.
    """

    chain: Chain
    role: str
    to_middle: np.timedelta64
    pet: str
    gaps: Gaps

    @classmethod
    def of(cls, chain: Chain, record: xr.Dataset, pet: str, gaps: Gaps) -> "Forcing":
        """Follow the labels of a record."""
        require_choice("value of gaps", gaps, get_args(Gaps))
        if DAY % chain.step:
            raise InputError(f"A day must be a whole number of steps of {describe(chain.step)}.")
        return cls(chain, "record", step_end(record.time, chain.step) - chain.step // 2, pet, gaps)

    def read(self, data: xr.Dataset, window: units.Step = None) -> xr.Dataset:
        """Give the variables that the model needs, in mm per step or window and in °C."""
        names = [name for name in self.chain.inputs if name in UNITS]
        if "pet" in names and "pet" not in data:
            names.remove("pet")
            if self.pet == "oudin" and "temp" not in data:
                raise InputError(
                    f"The {self.role} has no 'pet', and no 'temp' to derive it from. Add either."
                )
            names += ["temp"] * (self.pet == "oudin")
        elif "pet" in names and self.pet == "oudin":
            warn(
                f"The model was calibrated with Oudin's evaporation, but the {self.role}'s own "
                "'pet' is used. Drop it with `drop_vars('pet')` to keep to Oudin's."
            )
        step = self.chain.step if window is None else window
        return xr.Dataset(
            {
                name: units.convert(require_variable(data, name, self.role), UNITS[name], step=step)
                for name in names
            }
        )

    def inputs(
        self, series: xr.Dataset, axes: Sequence[Hashable], fit: xr.Dataset
    ) -> dict[str, adapter.Input]:
        """Give the adapter inputs whose arrays `complete` takes."""
        node = self.chain.network.axis
        inputs: dict[str, adapter.Input] = {str(n): (a, [node, *axes]) for n, a in series.items()}
        derived = "pet" in self.chain.inputs and "pet" not in series
        if self.gaps != "error" or (derived and self.pet == "record"):
            inputs["normals"] = (fit[NORMALS], [node, *NORMALS_DIMS])
        if derived and self.pet == "oudin":
            inputs["lat"] = (latitude(fit, "Oudin's evaporation"), [node])
            if "lon" in fit.coords:
                inputs["lon"] = (fit.lon.reset_coords(drop=True), [node])
        return inputs

    def complete(
        self, times: np.ndarray, arrays: Mapping[str, np.ndarray], anchored: bool
    ) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        """Check the forcing of some lanes, and add what it lacks.

        Parameters
        ----------
        times
            Labels over (step, ...), which broadcast against the lanes.
        arrays
            As from `inputs`, with the series over (node, step, ...), for any axes of lanes.
        anchored
            The run starts from a given state at the first step, so no step before may be missing.

        Returns
        -------
        forcing : dict
            Finite everywhere.
        span, known : numpy.ndarray
            Over (step, ...): where the model runs, and where its result is to be shown.
        """
        names = [name for name in UNITS if name in arrays]
        series = dict(zip(names, np.broadcast_arrays(*(arrays[n] for n in names)), strict=True))
        for name, values in series.items():
            low, high = _PLAUSIBLE[name]
            if (wrong := (values < low) | (values > high)).any():
                raise InputError(
                    f"{self._point_to(name, wrong, times)} is {values[wrong][0]:g} {UNITS[name]}, "
                    "which cannot be. Check its units, or set such values to NaN."
                )
        if "pet" in series:
            self._doubt_evaporation(series["pet"])
        present = np.logical_and.reduce([~np.isnan(a).any(axis=0) for a in series.values()])
        span = self._span(present, anchored)
        if not present.all():
            series = {n: self._mended(n, a, span, times, arrays) for n, a in series.items()}
        if "pet" in self.chain.inputs and "pet" not in series:
            series["pet"] = self._evaporation(series, span, times, arrays)
        for name in set(CALENDAR) & set(self.chain.inputs):
            days = self._by_date(CALENDAR[name], times).astype(float)
            series[name] = np.broadcast_to(days, series["precip"].shape)
        forcing = {
            n: np.maximum(series[n], 0.0) if UNITS.get(n) == "mm" else series[n]
            for n in self.chain.inputs
        }
        return forcing, span, span & present if self.gaps == "skip" else span

    def along_record(
        self, times: np.ndarray, arrays: Mapping[str, np.ndarray], anchored: bool = False
    ) -> tuple[dict[str, np.ndarray], slice, np.ndarray]:
        """Do as `complete` for series over (node, step), and cut them to their span."""
        lanes = {name: a[..., None] if name in UNITS else a for name, a in arrays.items()}
        forcing, inside, known = self.complete(times[:, None], lanes, anchored)
        steps = np.flatnonzero(inside)
        span = slice(steps[0], steps[-1] + 1) if steps.size else slice(0, 0)
        return {name: a[:, span] for name, a in forcing.items()}, span, known[span, 0]

    def normals(self, series: xr.Dataset) -> xr.DataArray:
        """Average each variable over the years, at each step of the year."""
        slots, per_day = (
            self._slots(series.time.values + self.to_middle),
            int(DAY // self.chain.step),
        )
        stacked = series.to_dataarray("forcing")
        return adapter.run(
            partial(_normals, slots, per_day, [str(name) for name in series]),
            {"series": (stacked, ["forcing", "time"])},
            {
                NORMALS: adapter.Out(
                    NORMALS_DIMS, attrs={"long_name": "mean, in mm per step or degC"}
                )
            },
            coords={
                "forcing": np.array(list(UNITS), object),
                "step_of_year": np.arange(366 * per_day),
            },
        )[NORMALS]

    def _doubt_evaporation(self, pet: np.ndarray) -> None:
        """Warn of a sign or a unit that leaves each value plausible, but not their mean."""
        count = np.count_nonzero(~np.isnan(pet))
        daily = np.nansum(pet) / max(count, 1) / self.chain.days
        whole_year = self.role == "record" and count * self.chain.days >= 365
        if daily < _MOST_DEW or (whole_year and 0 < daily < _LEAST_EVAPORATION):
            warn(
                f"The {self.role}'s pet averages {daily:.2g} mm a day, so the model will hardly "
                "evaporate. Check its units and its sign: ECMWF's is negative."
            )

    def _by_date(
        self, function: Callable[[np.ndarray], np.ndarray], times: np.ndarray
    ) -> np.ndarray:
        """Work something out from the middle of each step once, not again for each member."""
        first = times.min() if times.size else np.datetime64(0, "ns")
        steps = (times - first).view(np.int64) // self.chain.step.astype(np.int64)
        middle = first + self.to_middle + np.arange(steps.max(initial=0) + 1) * self.chain.step
        return function(middle)[..., steps]

    def _slots(self, middle: np.ndarray) -> np.ndarray:
        return (middle - middle.astype("M8[Y]")) // self.chain.step

    def _span(self, present: np.ndarray, anchored: bool) -> np.ndarray:
        """Leave out the steps before a record's first values, and those after anything's last."""
        if present.all():
            return present
        span = np.ones_like(present)
        if not anchored:
            span &= np.logical_or.accumulate(present)
        if self.gaps == "error" or self.role == "weather":
            span &= np.logical_or.accumulate(present[::-1])[::-1]
        return span

    def _mended(
        self,
        name: str,
        values: np.ndarray,
        span: np.ndarray,
        times: np.ndarray,
        arrays: Mapping[str, np.ndarray],
    ) -> np.ndarray:
        if (gap := np.isnan(values) & span).any():
            if self.gaps == "error":
                raise InputError(
                    f"{self._point_to(name, gap, times)} is missing. Fill the gap, or pass "
                    "gaps='fill' to use the mean for that time of year, or gaps='skip' to do so "
                    "and give no flow for those steps."
                )
            values = np.where(gap, self._usual(name, gap, times, arrays), values)
        return np.where(span, values, 0.0)

    def _usual(
        self, name: str, needed: np.ndarray, times: np.ndarray, arrays: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        normals = arrays["normals"][:, list(UNITS).index(name)]
        usual = self._by_date(lambda middle: normals[:, self._slots(middle)], times)
        if not np.isnan(usual).any():
            return usual
        if (unknown := np.isnan(usual) & needed).any():
            raise InputError(
                f"{self._point_to(name, unknown, times)} is missing, and the calibration record "
                f"has none for that time of year. Give {name!r}, or calibrate on a whole year."
            )
        return np.nan_to_num(usual)

    def _evaporation(
        self,
        series: Mapping[str, np.ndarray],
        span: np.ndarray,
        times: np.ndarray,
        arrays: Mapping[str, np.ndarray],
    ) -> np.ndarray:
        if self.pet == "record":
            return self._usual("pet", span, times, arrays)
        lat, lon = (np.reshape(arrays.get(name, 0.0), (-1, 1)) for name in ("lat", "lon"))
        at_one_degree = partial(
            oudin, np.array(-4.0), step=self.chain.step, lat=lat, lon=np.nan_to_num(lon)
        )
        return self._by_date(at_one_degree, times) * np.maximum(series["temp"] + 5, 0)

    def _point_to(self, name: str, wrong: np.ndarray, times: np.ndarray) -> str:
        node, *at = np.argwhere(wrong)[0]
        when = pd.Timestamp(np.broadcast_to(times, wrong.shape[1:])[tuple(at)])
        labels = self.chain.network.labels
        place = f" in catchment {labels[node]}" if labels else ""
        return f"The {self.role}'s {name}{place} at {when}"


def _normals(
    slots: np.ndarray, per_day: int, names: Sequence[str], series: np.ndarray
) -> dict[str, np.ndarray]:
    days = np.arange(366)
    normals = np.full((len(UNITS), days.size, per_day), np.nan)
    for name, values in zip(names, series, strict=True):
        known = ~np.isnan(values)
        counts, totals = (
            np.bincount(slots[known], weights, days.size * per_day).reshape(-1, per_day).T
            for weights in (None, values[known])
        )
        for mean, count, total in zip(
            normals[list(UNITS).index(name)].T, counts, totals, strict=True
        ):
            if (seen := days[count > 0]).size:
                holes = np.diff(seen, append=seen[0] + days.size) - 1
                near = (count > 0) | (
                    holes[np.searchsorted(seen, days, "right") - 1] <= _LONGEST_HOLE
                )
                mean[near] = np.interp(
                    days[near], seen, total[seen] / count[seen], period=days.size
                )
    return {NORMALS: normals.reshape(len(UNITS), -1)}
