"""What the forecast centres call things, and how each is in the habit of storing rain."""

import re
from collections.abc import Hashable, Mapping

import xarray as xr

from xhydropost.core import units
from xhydropost.core.conventions import FLUXES, VARIABLES
from xhydropost.core.errors import InputError, listing
from xhydropost.weather.hints import Hints

# Until it is de-accumulated, a variable may have a coordinate with this after its name: the lead
# at which each of its values began to add up, according to GRIB headers or CF bounds.
SINCE = "_since"

# For each of our names: others' names for it, best first, and its CF standard names.
_KNOWN = {
    "issue": (
        "init_time init analysis_time reftime reference_time forecast_reference_time issue_time "
        "issue_date initial_time initialization_time",
        "forecast_reference_time",
    ),
    "lead": (
        "lead step lead_time prediction_timedelta forecast_period leadtime forecast_hour",
        "forecast_period",
    ),
    "valid_time": ("valid_time time date datetime", "time"),
    "member": (
        "member number realization ensemble_member ensemble ens members ensemble_members",
        "realization",
    ),
    "catchment": ("catchment stations station nstations basin gauge feature_id", ""),
    "lat": ("lat latitude nav_lat xlat", "latitude"),
    "lon": ("lon longitude nav_lon xlong", "longitude"),
    "precip": (
        "precip total_precipitation_6hr tp total_precipitation total_precipitation_12hr "
        "total_precipitation_24hr precipitation_surface pr apcp apcp_surface apcp_sfc tot_prec "
        "precipitation precipitation_amount prcp prate tprate rainrate rr",
        "precipitation_amount precipitation_flux lwe_thickness_of_precipitation_amount "
        "lwe_precipitation_rate",
    ),
    "temp": (
        "temp t2m 2t 2m_temperature temperature_2m tas t_2m tmp_2m tmp_2maboveground "
        "air_temperature_2m t2d tmean tavg tg air_temperature temperature",
        "air_temperature",
    ),
    "pet": (
        "pet et0 eto evspsblpot",
        "water_potential_evaporation_flux water_potential_evaporation_amount "
        "water_potential_evapotranspiration_flux",
    ),
    "discharge": (
        "discharge streamflow dis24 dis06 dis qobs flow",
        "water_volume_transport_in_river_channel",
    ),
}
# Parts that add up to the precipitation, or average to the temperature.
_PARTS: dict[str, list[tuple[str, ...]]] = {
    "precip": [("rain", "snow"), ("rainfall", "snowfall"), ("rain",), ("rainfall",)],
    "temp": [("tmin", "tmax"), ("tasmin", "tasmax")],
}
# WeatherBench 2 leaves the units out.
_USUAL_UNITS = {r"total_precipitation(_\d+hr)?": "m", "2m_temperature": "K"}
_ALOFT = re.compile(r"isobaric.*|p?lev(el)?|pressure(_level)?|hybrid|model_level.*", re.IGNORECASE)
_EXTREME = re.compile(r"max|min|^m[xn]2t|^t[xn]$|dew", re.IGNORECASE)
_RUNNING = re.compile(r"(?i)cumulative|running total|accumul.*\b(since|from)\b")


def find_axis(data: xr.Dataset, role: str, stated: object = None) -> Hashable | None:
    """Find the dimension or coordinate that plays a role, unless the user has named it."""
    present = [*data.dims, *data.variables]
    if stated is not None:
        return _require(stated, present, role)
    if role == "catchment":  # a variable called `basin` or `gauge` may be anything
        ids = [v.dims for v in data.variables.values() if v.attrs.get("cf_role") == "timeseries_id"]
        if ids and len(ids[0]) == 1:
            return ids[0][0]
        present = [*data.dims]
    names, standard_names = (text.split() for text in _KNOWN[role])
    by_name = [found for name in names for found in present if str(found).lower() == name]
    by_attribute = [
        name
        for name, variable in data.variables.items()
        if variable.attrs.get("standard_name") in standard_names
    ]
    return next(iter(by_name + by_attribute), None)


def find_variables(data: xr.Dataset, hints: Hints) -> dict[str, tuple[Hashable, ...]]:
    """Find, for each of our variables that is there, the one or two that it is made of."""
    found: dict[str, tuple[Hashable, ...]] = {}
    for ours in VARIABLES:
        if ours in hints.names:
            stated = hints.names[ours]
            theirs = (stated,) if isinstance(stated, str) else tuple(stated)
            if all(name in data.data_vars for name in theirs):
                found[ours] = theirs
        elif guessed := _guess(data, ours):
            found[ours] = guessed
    stated_parts = {part for ours in hints.names for part in found.get(ours, ())}
    return {
        ours: theirs
        for ours, theirs in found.items()
        if ours in hints.names or not stated_parts & set(theirs)
    }


def require_stated(hints: Hints, found: set[str], present: list[Hashable]) -> None:
    """Refuse a variable in ``names`` or ``units`` that is nowhere to be found."""
    for ours in VARIABLES:
        if ours in hints.names and ours not in found:
            _require(hints.names[ours], [], ours, present)
    for name in hints.units:
        if name not in (*found, *present, "lead"):
            raise InputError(f"`units` names {name!r}, but the data have {listing(present, 20)}.")


def rename_variables(
    data: xr.Dataset, found: Mapping[str, tuple[Hashable, ...]], hints: Hints
) -> xr.Dataset:
    """Put variables under our names, with their units and, if known, their ``accumulation``."""
    for name in data.data_vars:
        if name in hints.units:
            data = data.assign({name: data[name].assign_attrs(units=hints.units[str(name)])})
    renamed = {}
    for ours, theirs in found.items():
        parts = [_with_units(data[name], hints.units.get(ours)) for name in theirs]
        array = parts[0] if len(parts) == 1 else _combined(parts, ours)
        if ours in FLUXES:
            if kind := hints.accumulation_of(ours) or _habit(parts[0], data):
                array = array.assign_attrs(accumulation=kind)
            if hints.accumulation_of(ours):
                data = data.drop_vars(f"{theirs[0]}{SINCE}", errors="ignore")
            elif f"{theirs[0]}{SINCE}" in data.coords:
                data = data.rename({f"{theirs[0]}{SINCE}": f"{ours}{SINCE}"})
        stated = ours in hints.units or (ours in FLUXES and hints.accumulation_of(ours))
        if theirs != (ours,) or stated or array.attrs.get("accumulation", "step") != "step":
            array = array.assign_attrs(original_name=" and ".join(map(str, theirs)))
        renamed[ours] = array.variable
    # The extremes stay beside a temperature made from them. The parts of rain may be accumulated.
    used = [
        name
        for ours, theirs in found.items()
        if ours != "temp" or len(theirs) == 1
        for name in theirs
    ]
    return data.drop_vars(used).assign(renamed)


def lasting_attrs(array: xr.DataArray) -> dict[str, str]:
    """Keep what describes data of ours, but not what others said of theirs before we changed it."""
    theirs = "original_name" in array.attrs
    kept = ["original_name", "grid_mapping", "units"]
    if str(array.attrs.get("cell_methods")).startswith("lead: "):  # written by `aggregate`
        kept.append("cell_methods")
    return {
        key: value
        for key, value in array.attrs.items()
        if key != "accumulation" and (not theirs or key in kept)
    }


def variable_of(array: xr.DataArray) -> str | None:
    """Give our name for a variable whose name or CF standard name is known."""
    for ours in VARIABLES:
        if str(array.name).lower() in _KNOWN[ours][0].split() or _has_standard_name(array, ours):
            return ours if ours != "temp" or _near_ground(array) else None
    return None


def may_be_accumulated(array: xr.DataArray) -> bool:
    """Tell an amount whose name or attributes suggest a running total.

    ERA5 and ERA5-Land both call theirs `tp`, but the second adds it up through each day.
    """
    suggested = array.name == "tp" or array.attrs.get("GRIB_stepType") == "accum"
    text = " ".join(str(array.attrs.get(key)) for key in ("long_name", "description", "comment"))
    if not (suggested or _RUNNING.search(text)):
        return False
    return units.is_amount(str(array.attrs.get("units", "mm")))


def is_caspar(array: xr.DataArray) -> bool:
    """Recognise a variable from the Canadian Surface Prediction Archive."""
    return str(array.attrs.get("long_name", "")).startswith("Forecast: ")


def dates_days_by_end(data: xr.Dataset) -> str | None:
    """Name the system that made a record, if it is one that stamps a day when it is over."""
    laid_out = "coordinate_system" in data.attrs and "station_names" in data.variables
    if laid_out or "fews" in f"{list(data.attrs)} {data.attrs.get('source')}".lower():
        return "Delft-FEWS"
    return "GloFAS" if "dis24" in data else None  # "mean discharge in the last 24 hours"


def _require(stated: object, present: list, role: str, shown: list | None = None) -> Hashable:
    if stated not in present:
        raise InputError(
            f"`names` gives {stated!r} for {role!r}, but the data have "
            f"{listing(dict.fromkeys(shown or present), 20)}."
        )
    return stated


def _guess(data: xr.Dataset, ours: str) -> tuple[Hashable, ...]:
    names = _KNOWN[ours][0].split()
    usable = [name for name in data.data_vars if ours != "temp" or _near_ground(data[name])]
    lowered = {str(name).lower(): name for name in usable}
    if by_name := [lowered[name] for name in names if name in lowered]:
        return (by_name[0],)
    candidates = [name for name in usable if _has_standard_name(data[name], ours)]
    if ours == "discharge" and not candidates:
        candidates = [name for name in usable if _is_flow(data[name])]
    if len(candidates) > 1:
        raise InputError(
            f"Each of {listing(candidates)} could be {ours!r}. Say which, as in "
            f"`names={{{ours!r}: {candidates[0]!r}}}`."
        )
    pairs = [pair for pair in _PARTS.get(ours, []) if set(pair) <= set(lowered)]
    return tuple(candidates) or tuple(lowered[name] for pair in pairs[:1] for name in pair)


def _has_standard_name(array: xr.DataArray, ours: str) -> bool:
    is_extreme = ours == "temp" and _EXTREME.search(str(array.name))
    return array.attrs.get("standard_name") in _KNOWN[ours][1].split() and not is_extreme


def _near_ground(array: xr.DataArray) -> bool:
    if "GRIB_typeOfLevel" in array.attrs:
        # GRIB 1 files put `2t` on the surface, where a plain `t` is the temperature of the ground.
        height = array.coords.get("heightAboveGround", xr.DataArray(99)).values.max()
        return array.attrs.get("GRIB_shortName") == "2t" or array.name == "t2m" or height <= 2
    # Scalar coordinates are shared by a whole Dataset, so they do not tell against a `t2m`.
    plain = str(array.name).lower() in ("t", "ta", "temperature", "air_temperature")
    levels = [*array.dims, *(array.coords if plain else ())]
    return array.name == "temp" or not any(_ALOFT.fullmatch(str(name)) for name in levels)


def _is_flow(array: xr.DataArray) -> bool:
    try:
        return units.parse(str(array.attrs["units"])).is_compatible_with(units.parse("m3/s"))
    except (KeyError, InputError):
        return False


def _with_units(array: xr.DataArray, stated: str | None) -> xr.DataArray:
    usual = [unit for name, unit in _USUAL_UNITS.items() if re.fullmatch(name, str(array.name))]
    unit = stated or array.attrs.get("units") or next(iter(usual), None)
    return array if unit is None else array.assign_attrs(units=unit)


def _combined(parts: list[xr.DataArray], ours: str) -> xr.DataArray:
    if ours == "precip" and len({part.attrs.get("units") == "cm" for part in parts}) > 1:
        raise InputError(
            f"Of {listing(part.name for part in parts)}, one is in cm, so it may be a depth of "
            "snow and not of water. State its unit as water in `units`: 1 cm of snow is about 'mm'."
        )
    total = sum((units.convert_like(part, parts[0]) for part in parts[1:]), parts[0])
    combined = total / len(parts) if ours == "temp" else total
    return combined.drop_attrs(deep=False).assign_attrs(
        {key: value for key, value in parts[0].attrs.items() if key == "units"}
    )


def _habit(array: xr.DataArray, data: xr.Dataset) -> str | None:
    """Tell how an amount was accumulated, from who made it. None is for the user to settle.

    In doubt between totals and buckets, totals are the safe guess: if it is wrong they fall, and
    that is reported.
    """
    name, unit = str(array.name).lower(), array.attrs.get("units")
    if window := re.fullmatch(r"total_precipitation_(\d+)hr", name):
        return f"last {window[1]}h"
    if unit is not None and not units.is_amount(str(unit)):
        return "step"
    from_grib = array.attrs.get("GRIB_stepType") == "accum"
    from_ecmwf = unit == "m" and (
        name in ("tp", "total_precipitation")
        or str(array.attrs.get("long_name")).lower() == "total precipitation"
    )
    if "lead" not in data.coords:
        return None if may_be_accumulated(array) else "step"
    centre = data.attrs.get("GRIB_centre")
    if centre == "kwbc":
        return "6h" if array.attrs.get("GRIB_dataType") in ("pf", "cf") else None
    from_start = from_grib and (centre is not None or data.lead.values.min() == 0)
    return "total" if from_ecmwf or from_start or is_caspar(array) else None
