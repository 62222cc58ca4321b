"""Records in NetCDF and Zarr, from the layouts of CF, Delft-FEWS and Raven to ours."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xhydropost.core.chunks import in_memory
from xhydropost.core.errors import InputError, listing
from xhydropost.io.tables import roles
from xhydropost.io.tables.headers import QUANTITIES, is_volume, understand, unit_of
from xhydropost.io.tables.numbers import without_codes
from xhydropost.io.tables.roles import Options
from xhydropost.io.tables.series import PARTS, STRUCTURE
from xhydropost.io.tables.units import settle_unit
from xhydropost.weather.axes import labelled
from xhydropost.weather.names import find_axis, may_be_accumulated, variable_of

_FORECAST_NAMES = ("lead", "step", "lead_time", "realization", "analysis_time", "reftime")


def is_array_file(path: Path) -> bool:
    """Tell NetCDF and Zarr from tables."""
    if path.is_dir():
        return True
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def read_stations(data: xr.Dataset, options: Options, label: str | None) -> xr.Dataset:
    """Find the times, the catchments and our variables in a file's contents."""
    if found := [name for name in _FORECAST_NAMES if name in data.variables or name in data.dims]:
        raise InputError(f"It has {listing(found)}, so it is a forecast. Use `open_forecast`.")
    data = _with_catchments(labelled(_with_time(data, options), label), options)
    sources = _sources(data, options)
    record = data.drop_vars(sources.values())
    for role, name in sources.items():
        series = without_codes(data[name], options.missing).assign_attrs(data[name].attrs)
        stated = series.attrs.get("units") or None
        if role in QUANTITIES:
            stated = stated and (unit_of(str(stated)) or str(stated))
            series.attrs["units"] = settle_unit(role, name, stated, options)
        if record.sizes.get("catchment") == 1 and "catchment" not in series.dims:
            series = series.expand_dims(catchment=record.catchment.values)
        record[role] = series.variable.transpose("time", ...)
    return record.drop_encoding()


def open_arrays(path: Path, chunks: Any) -> xr.Dataset:
    """Open a file, lazily if it is Zarr or ``chunks`` are given."""
    try:
        if path.is_dir():
            return xr.open_zarr(path, chunks={} if chunks is None else chunks, consolidated=False)
        if chunks is None:
            return xr.load_dataset(path, engine="netcdf4")
        return xr.open_dataset(path, engine="netcdf4", chunks=chunks)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        kind = "a Zarr store" if path.is_dir() else "NetCDF"
        raise InputError(f"It cannot be read as {kind}: {error}") from None


def _require(data: xr.Dataset, name: Any) -> str:
    if not isinstance(name, str) or name not in data.variables:
        raise InputError(f"It has no variable {name!r}; there are {listing(data.variables, 20)}.")
    return name


def _with_time(data: xr.Dataset, options: Options) -> xr.Dataset:
    if "time" in options.names:
        found = [_require(data, options.names["time"])]
    elif "time" in data.indexes:
        return data
    else:
        found = [str(n) for n, v in data.variables.items() if v.dtype.kind == "M" and v.ndim == 1]
    if len(found) > 1:
        raise roles.ambiguous("time", found)
    if not found:
        raise InputError(f"None of {listing(data.variables)} holds dates in the standard calendar.")
    return _as_dimension(data, found[0], "time", data[found[0]].values)


def _with_catchments(data: xr.Dataset, options: Options) -> xr.Dataset:
    along_places = {
        str(n): v for n, v in data.variables.items() if v.ndim == 1 and v.dims != ("time",)
    }
    found = (
        [_require(data, options.names["catchment"])]
        if options.names.get("catchment")
        else [n for n in along_places if n == "catchment"]
        or [n for n, v in along_places.items() if v.attrs.get("cf_role") == "timeseries_id"]
        or [n for n in along_places if understand(str(n)).role == "catchment"]
    )
    if found:
        labels = in_memory(data.variables[found[0]]).values
        if labels.dtype.kind in "SOUT":
            texts = (x.decode("utf-8", "replace") if isinstance(x, bytes) else x for x in labels)
            labels = np.array([str(text).strip("\x00 ") for text in texts], object)
        data = _as_dimension(data, str(found[0]), "catchment", labels)
    places = {role: find_axis(data, role) for role in ("lat", "lon")} | {"area": "drainage_area"}
    for ours, theirs in places.items():
        if theirs in data.variables and ours not in data.variables:
            data = data.rename({theirs: ours})
    fixed = [name for name, array in data.data_vars.items() if "time" not in array.dims]
    return data.set_coords(fixed)


def _as_dimension(data: xr.Dataset, name: str, dim: str, labels: np.ndarray) -> xr.Dataset:
    old, attrs = data[name].dims[0], data[name].attrs if dim == "time" else {}
    data = data.drop_vars({name, old}, errors="ignore")
    return (data if old == dim else data.rename({old: dim})).assign_coords(
        {dim: (dim, labels, attrs)}
    )


def _sources(data: xr.Dataset, options: Options) -> dict[str, str]:
    """Find the file's name for each of our variables."""
    named = {role: name for role, name in options.names.items() if role not in STRUCTURE}
    sources = {role: _require(data, name) for role, name in named.items() if name is not None}
    candidates = defaultdict(list)
    for name, array in data.data_vars.items():
        if name not in sources.values() and array.dtype.kind in "fiu":
            unit = unit_of(str(array.attrs.get("units", "")))
            role = understand(str(name), unit).role or variable_of(array)
            role = role or ("discharge" if is_volume(unit) else None)
            if name == "e" and array.attrs.get("units") == "m of water equivalent":
                continue  # ECMWF's actual evaporation
            if role == "discharge" and "simul" in str(array.attrs.get("long_name", "")).lower():
                role = "discharge" if name == "discharge" else "simulation"
            candidates[role].append(str(name))
    settled = {
        *named,
        *(part for whole in (*named, *candidates) for part in PARTS.get(whole or "", ())),
    }
    for role in QUANTITIES:
        names = [role] if role in candidates[role] else candidates[role]
        if len(names) > 1 and role not in settled:
            raise roles.ambiguous(role, names)
        if names and role not in settled:
            sources[role] = names[0]
    if (
        "precip" in sources
        and "precip" not in named
        and may_be_accumulated(data[sources["precip"]])
    ):
        name = sources["precip"]
        raise InputError(
            f"{name!r} may be a running total, as in ERA5-Land. If so, open the file with xarray "
            "and call `hydropost.standardize`. If it is the amount in each step, say so with "
            f"`names={{'precip': {name!r}}}`."
        )
    if not sources:
        raise InputError(
            f"None of {listing(data.data_vars)} is clearly a flow or a weather variable. "
            "Name them with `names`, as in `names={'discharge': 'Q'}`."
        )
    return sources
