"""Reading records and forecasts as the options say."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

import xhydropost as xp
from xhydropost.cli.console import of_the_forecast, step
from xhydropost.core.conventions import time_step


def read_record(paths: Sequence[Path], options: dict[str, Any]) -> xr.Dataset:
    """Open a record, and say what was found."""
    with step(f"Reading {', '.join(path.name for path in paths)}"):
        record = xp.open_record(paths, **options)
    first, last = (_when(time) for time in record.indexes["time"][[0, -1]])
    places = (
        f"{count} catchments" if (count := record.sizes.get("catchment", 1)) > 1 else "1 catchment"
    )
    click.echo(f"  {_variables(record)}; {first} to {last}; {places}", err=True)
    if unused := record.attrs.get("unused_columns"):
        click.echo(f"  not used: {unused}", err=True)
    return record


def read_forecast(paths: Sequence[str], record: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    """Open forecasts on the record's catchments and at its step."""
    from xhydropost.io.archives import TABLES  # it loads fsspec

    has_zone = click.get_current_context().params["timezone"] is not None
    if has_zone and "timezone" not in options and any(p.lower().endswith(TABLES) for p in paths):
        raise xp.InputError(
            "The record has a --timezone, so give the forecast's too, as in "
            "--forecast-timezone UTC."
        )
    name = Path(paths[0]).name + " and others" * (len(paths) > 1)
    with step(f"Reading {name}"), of_the_forecast():
        forecast = xp.open_forecast(list(paths), **options)
    if "lead" not in forecast.coords:
        return forecast
    places = forecast.lat.dims if "lat" in forecast.coords else {"x", "y"} & set(forecast.dims)
    if set(places) - {"catchment", *record.dims}:
        if not {"lat", "lon"} <= set(record.coords):
            raise xp.InputError("The forecast is a grid. Give --catchments, or --lat and --lon.")
        forecast = forecast.hydropost.to_catchments(record)
    if forecast.sizes.get("catchment", 1) > 1:
        forecast = _of_the_records_catchments(forecast, record)
    if record.sizes["time"] > 1 and (forecast.lead.values % time_step(record)).any():
        forecast = forecast.hydropost.aggregate(record)
    first, last = (_when(time) for time in forecast.indexes["time"][[0, -1]])
    issues = (
        f"issued {first}" if first == last else f"{forecast.time.size} issues, {first} to {last}"
    )
    click.echo(f"  {_variables(forecast)}; {issues}; {forecast.lead.size} leads", err=True)
    return forecast


def _of_the_records_catchments(forecast: xr.Dataset, record: xr.Dataset) -> xr.Dataset:
    names = forecast.indexes["catchment"]
    if "catchment" not in record.dims:
        raise xp.InputError(
            f"The forecast is for {', '.join(map(str, names[:8]))}, and the record does not say "
            "which it is of. Name it with `catchment`."
        )
    shared = names.isin(record.catchment.values)
    if shared.any() and not shared.all():
        click.echo(f"  not in the record: {', '.join(map(str, names[~shared]))}", err=True)
        return forecast.isel(catchment=shared)
    return forecast


def spans_years(record: xr.Dataset) -> bool:
    """Tell whether a record has the other years that a climatology is made of."""
    return bool(np.ptp(record.time.values) >= np.timedelta64(2 * 364, "D"))


def require_trainable(record: xr.Dataset, has_forecasts: bool) -> None:
    """Refuse a record that has no flow, or nothing to predict it from."""
    if "discharge" not in record:
        raise xp.InputError(
            "The record has no observed flow. Name its column with `names={'discharge': "
            "'Flow'}`, "
            "or give the file that holds it as a further RECORD."
        )
    if not (has_forecasts or "precip" in record or "simulation" in record):
        raise xp.InputError(
            "The record has flow, but no rain to run a model on and no simulated flow. Name one "
            "with `names={'precip': 'Rain'}` or `names={'simulation': 'Model'}`, give the "
            "file that holds it as a further RECORD, or give --forecast."
        )


def _variables(data: xr.Dataset) -> str:
    return ", ".join(f"{name} ({array.attrs.get('units', '?')})" for name, array in data.items())


def _when(time: Any) -> str:
    return str(time).removesuffix(" 00:00:00")
