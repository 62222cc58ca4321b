"""CF time series in NetCDF, laid out as Delft-FEWS itself exports them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from xhydropost._version import __version__
from xhydropost.core.conventions import (
    DAY,
    FLUXES,
    ZERO,
    as_record,
    is_forecast,
    step_end,
    time_step,
    windows,
)
from xhydropost.core.errors import InputError, listing
from xhydropost.core.pairing import origin
from xhydropost.weather.names import may_be_accumulated

_MINUTES = "minutes since 1970-01-01 00:00:00.0 +0000"
_DIMS = {"time": "time", "member": "realization", "catchment": "stations"}
_PLACES = {"lat": ("latitude", "degrees_north", "Y"), "lon": ("longitude", "degrees_east", "X")}
_MISSING = -999.0


def write(data: xr.Dataset, path: Path, stamp: str) -> None:
    """Write one issue of a forecast, or a record."""
    if extra := set(data.dims) - {*_DIMS, "lead", "quantile", "threshold"}:
        raise InputError(
            f"Delft-FEWS has no place for {listing(sorted(map(str, extra)))}. Select one."
        )
    if "weight" in data and "member" in data.weight.dims:
        raise InputError("Delft-FEWS takes members as equally likely, and these have a `weight`.")
    if "catchment" not in data.dims:
        data = data.expand_dims(catchment=["1"])
    data, times, issue, labels = _along_valid_time(data, stamp)
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.setncatts(
            {
                "Conventions": "CF-1.6",
                "featureType": "timeSeries",
                "coordinate_system": "WGS 1984",
                "source": f"xhydropost {__version__}",
                "time_coverage_start": f"{pd.Timestamp(times[0]):%Y-%m-%dT%H:%M:%S}+0000",
                "time_coverage_end": f"{pd.Timestamp(times[-1]):%Y-%m-%dT%H:%M:%S}+0000",
            }
        )
        _add_times(file, "time", times, "time", axis="T", **labels)
        if issue is not None:
            _add_times(file, "analysis_time", issue, "forecast_reference_time", **labels)
        if "member" in data.dims:
            _add_members(file, data.member.values)
        _add_stations(file, data)
        coordinates = "lat lon station_id" + ("" if issue is None else " analysis_time")
        for name, array in _series(data.compute()):
            dims = [dim for dim in _DIMS if dim in array.dims]
            variable = file.createVariable(
                name, "f4", [_DIMS[d] for d in dims], fill_value=_MISSING
            )
            variable.setncatts({**array.attrs, "coordinates": coordinates})
            variable[:] = np.ma.masked_invalid(array.transpose(*dims).values)


def _along_valid_time(
    data: xr.Dataset, stamp: str
) -> tuple[xr.Dataset, np.ndarray, np.ndarray | None, dict[str, Any]]:
    """Give the data along ``time``, the times to write, any issue time, and what they mark."""
    if not is_forecast(data):
        data = as_record(data)
        shift, labels = _stamping(data.time, time_step(data), stamp)
        return data, data.time.values + shift, None, labels
    if "valid_time" not in data.coords or data.lead.dtype.kind != "m":
        raise InputError("Delft-FEWS needs issue times, and leads that are durations. Use CSV.")
    if data.sizes["time"] > 1:
        raise InputError(
            f"Delft-FEWS reads one issue a file, and there are {data.sizes['time']}. Select one, "
            "or put {time} in the name, as in 'flow_{time}.nc'."
        )
    lengths = np.concatenate([data.lead.values, windows(data).values, [DAY]])
    step = np.timedelta64(int(np.gcd.reduce(lengths.astype("m8[ns]").astype(np.int64))), "ns")
    shift, labels = _stamping(data.valid_time, step, stamp)
    times, issue = data.valid_time.values[0] + shift, origin(data).values + shift
    # Where leads were left out, amounts are not those since the previous time.
    if (windows(data) == windows(data.drop_vars("window", errors="ignore"))).all():
        fluxes = [name for name in FLUXES if name in data and not may_be_accumulated(data[name])]
        data = data.assign(
            {n: data[n].assign_attrs({"accumulation": "step", **data[n].attrs}) for n in fluxes}
        )
    return data.isel(time=0, drop=True).rename(lead="time"), times, issue, labels


def _stamping(
    times: xr.DataArray, step: np.timedelta64, stamp: str
) -> tuple[np.timedelta64, dict[str, Any]]:
    """Give the shift from labels to stamps, and the attributes by which our readers undo it."""
    stated = {key: times.attrs[key] for key in ("label", "day_start", "step") if key in times.attrs}
    if stamp == "end":
        stated.pop("day_start", None)
        return step_end(times, step), {**stated, "label": "end"}
    is_daily = pd.Timedelta(stated.get("step", step)) >= DAY
    return ZERO, {"label": "start" if is_daily else "end", **stated}


def _add_times(file: Any, name: str, times: np.ndarray, standard_name: str, **attrs: str) -> None:
    file.createDimension(name, len(times))
    variable = file.createVariable(name, "f8", [name])
    variable.setncatts(
        {"standard_name": standard_name, "long_name": standard_name, "units": _MINUTES, **attrs}
    )
    variable[:] = (times - np.datetime64(0, "s")) / np.timedelta64(1, "m")


def _add_members(file: Any, labels: np.ndarray) -> None:
    file.createDimension("realization", len(labels))
    variable = file.createVariable("realization", "i4", ["realization"])
    variable.setncatts({"standard_name": "realization", "long_name": "member", "units": "1"})
    variable[:] = labels if labels.dtype.kind in "iu" else np.arange(len(labels))


def _add_stations(file: Any, data: xr.Dataset) -> None:
    names = np.array([str(label).encode() for label in data.catchment.values])
    file.createDimension("stations", len(names))
    for name, (standard_name, unit, axis) in _PLACES.items():
        variable = file.createVariable(name, "f8", ["stations"], fill_value=9.96921e36)
        variable.setncatts(
            {
                "standard_name": standard_name,
                "long_name": standard_name,
                "units": unit,
                "axis": axis,
            }
        )
        if name in data.coords:
            variable[:] = np.ma.masked_invalid(np.broadcast_to(data[name].values, len(names)))
    for name, dim, least, attrs in (
        ("station_id", "char_leng_id", 64, {"long_name": "station", "cf_role": "timeseries_id"}),
        ("station_names", "char_leng_name", 255, {"long_name": "station name"}),
    ):
        length = max(least, names.itemsize)
        file.createDimension(dim, length)
        variable = file.createVariable(name, "S1", ["stations", dim])
        variable.setncatts(attrs)
        variable[:] = names.astype(f"S{length}").view("S1").reshape(-1, length)


def _series(data: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    """Give a variable for each quantile or threshold, since Delft-FEWS has no such dimension."""
    for name, array in data.data_vars.items():
        if array.dtype.kind not in "fiub" or not (
            "time" in array.dims or name == "threshold_value"
        ):
            continue
        if "catchment" not in array.dims:
            array = array.expand_dims(catchment=data.sizes["catchment"])
        unit = str(array.attrs.get("units", "")).replace("m3 s-1", "m3/s")
        attrs = {"units": unit, "accumulation": array.attrs.get("accumulation")}
        array = array.astype(float).drop_attrs(deep=False)
        array = array.assign_attrs({key: value for key, value in attrs.items() if value})
        dim = next((dim for dim in ("quantile", "threshold") if dim in array.dims), None)
        if dim is None:
            yield str(name), array.assign_attrs(long_name=name)
            continue
        for i, label in enumerate(data[dim].values):
            text = f"{label:.10g}" if isinstance(label, float) else str(label)
            tag = f"p{100 * label:.8g}" if dim == "quantile" else text
            long_name = f"{name}, {dim} {text} {data[dim].attrs.get('units', '')}".strip()
            safe = re.sub(r"[^A-Za-z0-9]", "_", f"{name}_{tag}")
            yield safe, array.isel({dim: i}).assign_attrs(long_name=long_name)
