"""CemaNeige: degree-day snow with a thermal state, in elevation bands (Valéry and others, 2014)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import xarray as xr

from xhydropost.core.conventions import DAY, time_step
from xhydropost.core.errors import InputError, require_count
from xhydropost.core.jit import jit
from xhydropost.models.base import ANY, SHARE, Model, Outputs, Parameter, Values
from xhydropost.models.lanes import WIDTH, full, load, store, where
from xhydropost.models.maths import clip
from xhydropost.models.site import elevation_of

_ALL_SNOW, _ALL_RAIN = -1.0, 3.0  # °C
_HIGHEST_GAIN = 4000.0  # m: precipitation grows no further above this


@jit
def _kernel(
    c: np.ndarray, state: np.ndarray, out: np.ndarray, precip: np.ndarray, temp: np.ndarray
) -> None:
    steps, bands = len(precip), len(state) // 2
    now = np.empty((2 * bands, WIDTH))
    for lane in range(0, out.shape[1], WIDTH):
        inertia, factor = load(c, 0, lane), load(c, 1, lane)
        for row in range(2 * bands):
            store(now, row, 0, load(state, row, lane))
        for t in range(steps):
            water = total = snowfall = full(0.0)
            for band in range(bands):
                falling = load(precip, t, lane) * load(c, 2 + band, lane)
                air = load(temp, t, lane) + load(c, 2 + bands + band, lane)
                snow = falling * clip((_ALL_RAIN - air) * (1 / (_ALL_RAIN - _ALL_SNOW)), 0.0, 1.0)
                pack = load(now, band, 0) + snow
                thermal = min(inertia * load(now, bands + band, 0) + (1.0 - inertia) * air, 0.0)
                cover = min(pack * load(c, 2 + 2 * bands + band, lane), 1.0)
                potential = where(thermal < 0.0, 0.0, min(factor * max(air, 0.0), pack))
                melt = (0.9 * cover + 0.1) * potential
                store(now, band, 0, pack - melt)
                store(now, bands + band, 0, thermal)
                water, total, snowfall = (
                    water + falling - snow + melt,
                    total + pack - melt,
                    snowfall + snow,
                )
            store(out, t, lane, water * (1 / bands))
            if len(out) > steps:
                for row in range(2 * bands):
                    store(out, (1 + row) * steps + t, lane, load(now, row, 0))
                store(out, (1 + 2 * bands) * steps + t, lane, total * (1 / bands))
                store(out, (2 + 2 * bands) * steps + t, lane, snowfall * (1 / bands))


@dataclass(frozen=True, kw_only=True)
class CemaNeige(Model):
    """Snow in bands of equal area, each with its own temperature and precipitation.

    The record's ``elevation`` coordinate gives the hypsometry on a ``band`` dimension: the mean
    elevation in m of any number of slices of equal area. Its weather is taken to be that of the
    median elevation. A record without one has a single band.

    Parameters
    ----------
    elevation_bands
        How many. The default is 5 for a record with a hypsometry.
    lapse_rate
        Cooling with height, in °C per m.
    precip_gradient
        Relative gain of precipitation per m. The catchment's mean is kept.
    """

    name = "cemaneige"
    inputs = ("precip", "temp")
    elevation_bands: int | None = None
    lapse_rate: float = 0.0065
    precip_gradient: float = 0.00041

    def __post_init__(self) -> None:
        if self.elevation_bands is not None:
            require_count("elevation_bands", self.elevation_bands)
        if not (abs(self.lapse_rate) <= 0.02 and abs(self.precip_gradient) <= 0.01):
            raise InputError(
                "lapse_rate and precip_gradient are per metre, such as 0.0065 and 0.00041, not "
                f"{self.lapse_rate} and {self.precip_gradient}."
            )

    @property
    def _numbers(self) -> range:
        return range(1, (self.elevation_bands or 1) + 1)

    @cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        """Two that are calibrated, and three for each band that come from the record."""
        own = {
            "ctg": Parameter(
                0, 1, "1", "share of the thermal state kept after a day", limits=SHARE
            ),
            "kf": Parameter(0.5, 30, "mm K-1 d-1", "degree-day factor", "log"),
        }
        for k in self._numbers:
            own[f"precip_ratio_{k}"] = Parameter(1, 1, "1", f"band {k}'s relative precipitation")
            own[f"temp_shift_{k}"] = Parameter(0, 0, "K", f"band {k}'s extra warmth", limits=ANY)
            own[f"full_cover_{k}"] = Parameter(0, 0, "mm", f"snowpack that covers all of band {k}")
        return own

    @cached_property
    def stores(self) -> Outputs:
        """Each band's snowpack, then each one's thermal state; band 1 is the lowest."""
        packs = {f"snowpack_{k}": ("mm", f"snowpack of band {k}") for k in self._numbers}
        return packs | {
            f"thermal_{k}": ("degC", f"thermal state of band {k}") for k in self._numbers
        }

    fluxes: ClassVar[Outputs] = {
        "snowpack": ("mm", "snow water equivalent"),
        "snowfall": ("mm", "snowfall"),
    }

    run = staticmethod(_kernel)

    def coefficients(self, p: Values, days: float) -> Sequence[np.ndarray]:
        """Scale the two daily parameters to the step."""
        return [
            p["ctg"] ** days,
            p["kf"] * days,
            *(p[f"precip_ratio_{k}"] for k in self._numbers),
            *(p[f"temp_shift_{k}"] for k in self._numbers),
            *(1 / np.maximum(p[f"full_cover_{k}"], 1e-9) for k in self._numbers),
        ]

    def suited_to(self, record: xr.Dataset) -> Model:
        """Settle the number of bands."""
        elevation = elevation_of(record)
        slices = 1 if elevation is None else elevation.sizes["band"]
        if slices == 1 and (self.elevation_bands or 1) > 1:
            raise InputError(
                f"{self.elevation_bands} bands need the catchment's hypsometry, the mean "
                "elevation of slices of equal area: "
                "`record.assign_coords(elevation=(('catchment', 'band'), ...))`."
            )
        return replace(self, elevation_bands=self.elevation_bands or (5 if slices > 1 else 1))

    def constants(self, record: xr.Dataset, forcing: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """Spread the weather over the bands. Cover is whole at 0.9 of the mean annual snowfall."""
        elevation = elevation_of(record)
        slices = xr.DataArray([0.0], dims="band") if elevation is None else elevation
        levels = (np.array(self._numbers) - 0.5) / len(self._numbers)
        heights = (
            slices.quantile(levels, "band", method="hazen")
            .rename(quantile="band")
            .drop_vars("band")
        )
        gain = xr.ufuncs.exp(self.precip_gradient * heights.clip(max=_HIGHEST_GAIN))
        ratio, shift = gain / gain.mean("band"), self.lapse_rate * (slices.median("band") - heights)
        solid = ((_ALL_RAIN - forcing.temp - shift) / (_ALL_RAIN - _ALL_SNOW)).clip(0, 1)
        per_year = 365.25 * (DAY / time_step(record))
        cover = 0.9 * per_year * (forcing.precip.clip(min=0) * ratio * solid).mean(["time", "band"])
        found = {}
        for k in self._numbers:
            found[f"precip_ratio_{k}"], found[f"temp_shift_{k}"] = (
                ratio.isel(band=k - 1),
                shift.isel(band=k - 1),
            )
            found[f"full_cover_{k}"] = cover.round(6)  # the same however the sum was chunked
        return found
