"""What the coordinates of a record or a fit say of the place."""

import numpy as np
import xarray as xr

from xhydropost.core import units
from xhydropost.core.chunks import in_memory
from xhydropost.core.conventions import require_variable
from xhydropost.core.errors import InputError, listing


def latitude(data: xr.Dataset, purpose: str) -> xr.DataArray:
    """Fetch the ``lat`` coordinate, in degrees."""
    if "lat" not in data.coords or not (np.abs(data.lat.values) <= 90).all():
        raise InputError(
            f"{purpose} needs each catchment's latitude in degrees. Add it, as in "
            "`record.assign_coords(lat=('catchment', [...]))`."
        )
    return data.lat.reset_coords(drop=True)


def elevation_of(record: xr.Dataset) -> xr.DataArray | None:
    """Fetch the ``elevation`` coordinate in m, on ``band`` even if there is one value."""
    if "elevation" not in record.variables:
        return None
    elevation = record["elevation"].reset_coords(drop=True).drop_vars("band", errors="ignore")
    places = set(require_variable(record, "precip", "record").dims) - {"time"}
    if stray := [dim for dim in elevation.dims if dim not in (*places, "band")]:
        raise InputError(
            f"`elevation` lies along {listing(stray)}. If those are slices of a catchment, rename "
            "the dimension to `band`."
        )
    elevation = _in_unit(elevation.copy(data=in_memory(elevation.variable).data), "m")
    return elevation if "band" in elevation.dims else elevation.expand_dims("band")


def in_km2(area: xr.DataArray) -> xr.Variable:
    """Give an area in km², which is its unit unless it states another."""
    return _in_unit(area, "km2").variable


def _in_unit(values: xr.DataArray, unit: str) -> xr.DataArray:
    return units.convert(values.astype(float).assign_attrs({"units": unit, **values.attrs}), unit)
