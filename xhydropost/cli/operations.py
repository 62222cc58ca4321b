"""The commands ``fit`` and ``apply``: training once, and the job that runs every day."""

from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

import xhydropost as xp
from xhydropost.cli import inputs
from xhydropost.cli.console import Incomplete, step
from xhydropost.cli.options import (
    EXISTING,
    OUTPUT,
    Chain,
    Numbers,
    chain_options,
    forecast_options,
    gaps_option,
    record_options,
    require_suffix,
    seed_option,
)
from xhydropost.core.conventions import ANTECEDENT, Gaps
from xhydropost.core.errors import listing, require_choice, warn
from xhydropost.core.files import replacing

_QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]


@click.command()
@click.argument("record", nargs=-1, required=True, type=EXISTING)
@click.option(
    "-o", "--output", type=OUTPUT, required=True, help="The NetCDF file for all the fits."
)
@chain_options
@click.option("--end", type=click.DateTime(["%Y-%m-%d"]), help="Train on nothing after this date.")
@record_options
@forecast_options
def fit(
    record: tuple[Path, ...],
    output: Path,
    chain: Chain,
    end: Any,
    of_record: dict[str, Any],
    of_forecast: dict[str, Any],
) -> None:
    """Train on a RECORD, and save what apply needs.

    With weather and flow in the record, a model is calibrated and a post-processor is fitted to its
    simulation. With observed and simulated flow, or past forecasts of flow, only the post-processor
    is. With ls-mom or sister, --leads 0 gives limits around a simulation.

    \b
    xhydropost fit gauge.csv -o fits.nc --leads 7
    """  # noqa: D301
    # These are slow to import, and --help is to be quick.
    from xhydropost.study.arguments import flow_processor
    from xhydropost.study.split import Calibration, warm_run

    require_suffix(output, (".nc",))
    flow_processor(chain.method)
    observed = inputs.read_record(record, of_record)
    if end is not None:
        observed = observed.sel(time=slice(None, f"{end:%Y-%m-%d}"))
    inputs.require_trainable(observed, bool(chain.forecast))
    past = inputs.read_forecast(chain.forecast, observed, of_forecast) if chain.forecast else None
    fits, simulation = {}, None
    leads = chain.leads if chain.leads is not None else 10 if past is None else past.lead
    if past is not None and "discharge" in past:
        source, simulation = past, observed.get("simulation")
    elif "simulation" in observed and chain.model is None and past is None:
        source = _own_simulation(observed)
    else:
        if past is not None and chain.correction is not None:
            with step(f"Fitting {chain.correction} to the weather"):
                fitted = past.hydropost.fit(
                    chain.correction, observed, leads=chain.leads or None, seed=chain.seed
                )
                fits["correction"] = fitted.compute()
        with step("Calibrating"):
            calibration = Calibration(chain.model, chain.snow, None, chain.gaps)
            fits["model"] = calibration.fit(observed, chain.seed).compute()
        source = warm_run(observed, fits["model"], chain.gaps)
    if "model" not in fits and (chain.model or chain.snow != "auto"):
        raise click.UsageError("The flows come from outside, so --model and --snow have no use.")
    with step(f"Fitting {chain.method}"):
        fits["processor"] = source.hydropost.fit(
            chain.method,
            observed,
            leads=None if chain.leads == 0 else leads,
            simulation=simulation,
            seed=chain.seed,
        ).compute()
    with replacing(output) as scratch:
        xr.DataTree.from_dict(fits).to_netcdf(scratch, engine="netcdf4")
    click.echo(f"Wrote {output}: {', '.join(fit.attrs['method'] for fit in fits.values())}")
    if any(fit.status.any() for fit in fits.values() if "status" in fit):
        raise Incomplete("Some catchments could not be fitted: see the warnings above.")


@click.command()
@click.argument("fits", type=EXISTING)
@click.argument("forecast", nargs=-1)
@click.option(
    "-r",
    "--record",
    multiple=True,
    required=True,
    type=EXISTING,
    help="Observations up to the issue time.",
)
@click.option(
    "-o",
    "--output",
    type=OUTPUT,
    required=True,
    help="A .csv, a .nc for Delft-FEWS, or a .zarr. In the first two, {time} is the issue time.",
)
@click.option(
    "-t",
    "--thresholds",
    multiple=True,
    metavar="[CATCHMENT=]x,y,...",
    help="Give the probability of exceeding these flows, in the record's unit. Repeat for each "
    "catchment.",
)
@click.option(
    "-q",
    "--quantiles",
    type=Numbers(),
    help="Give these quantiles.  [default: 0.05,0.25,0.5,0.75,0.95]",
)
@click.option("-m", "--members", type=click.IntRange(1), help="Give this many members.")
@gaps_option
@seed_option
@record_options
@forecast_options
def apply(
    fits: Path,
    forecast: tuple[str, ...],
    record: tuple[Path, ...],
    output: Path,
    thresholds: tuple[str, ...],
    quantiles: list[float] | None,
    members: int | None,
    seed: int,
    gaps: Gaps,
    of_record: dict[str, Any],
    of_forecast: dict[str, Any],
) -> None:
    """Turn a FORECAST into probabilities, with saved FITS.

    A forecast of weather is corrected and run through the model first. Without a FORECAST, the
    record's simulation is post-processed.

    \b
    xhydropost apply fits.nc today.nc -r gauge.csv -t 150,300 -o flood.csv
    """  # noqa: D301
    if sum(map(bool, (thresholds, quantiles, members))) > 1:
        raise click.UsageError("Choose one of --thresholds, --quantiles and --members.")
    require_suffix(output, (".csv", ".nc", ".zarr"))
    stages = _open_fits(fits)
    observed = inputs.read_record(record, of_record)
    form: dict[str, Any] = {"quantiles": quantiles or _QUANTILES}
    if thresholds or members:
        form = {"thresholds": _thresholds(thresholds)} if thresholds else {"members": members}
    source = inputs.read_forecast(forecast, observed, of_forecast) if forecast else None
    with step("Forecasting"):
        raw, simulation = _raw_flow(source, stages, observed, seed, gaps)
        processor = stages["processor"]
        if "lead" in raw.dims and "lead" in processor.dims:
            raw = _within_fitted_leads(raw, processor)
        elif "lead" in processor.dims:
            warn("There is no FORECAST, so the simulation stands for one with perfect weather.")
        flows = observed if "discharge" in observed else None
        result = raw.hydropost.apply(processor, flows, simulation=simulation, seed=seed, **form)
        result = result.compute()
    if source is not None:
        _mention_old_observations(result, observed)
    for path in _write(result, output):
        click.echo(f"Wrote {path}")
    values = next(iter(result.values()))
    if (empty := values.isnull().all(set(values.dims) - {"catchment"})).any():
        names = empty.catchment.values[empty.values] if empty.ndim else ["the record"]
        raise Incomplete(f"There is no result for {', '.join(map(str, names))}.")


def _open_fits(path: Path) -> dict[str, xr.Dataset]:
    """Read the groups that `fit` wrote, or a post-processor that was saved alone."""
    try:
        with xr.open_datatree(path, engine="zarr" if path.is_dir() else "netcdf4") as tree:
            stages = {
                node.name or "processor": node.to_dataset().load()
                for node in tree.subtree
                if "format_version" in node.attrs
            }
    except (OSError, ValueError):
        stages = {}
    if "processor" not in stages:
        raise xp.InputError(
            f"{path} holds no fit of a post-processor. Make one with `xhydropost fit`."
        )
    for name in stages:
        require_choice("group of fits", name, ("correction", "model", "processor"))
    return stages


def _raw_flow(
    source: xr.Dataset | None,
    stages: dict[str, xr.Dataset],
    record: xr.Dataset,
    seed: int,
    gaps: Gaps,
) -> tuple[xr.Dataset, xr.DataArray | None]:
    """Give the flow to post-process, and the simulation before it if it does not bring its own."""
    if source is None:
        if "model" in stages:
            from xhydropost.study.split import warm_run

            return warm_run(record, stages["model"], gaps), None
        if "simulation" not in record:
            raise xp.InputError("Give a FORECAST, or a record with simulated flow.")
        return _own_simulation(record), None
    if "discharge" in source and ("model" not in stages or ANTECEDENT in source):
        return source, None if "model" in stages else record.get("simulation")
    if "discharge" in source and "precip" not in source:
        raise xp.InputError(
            f"The fits correct the flow of their own {stages['model'].attrs['method']} model, and "
            "would misjudge another's. Give a forecast of weather, or fit to past forecasts like "
            "this one with `xhydropost fit --forecast`."
        )
    if "model" not in stages:
        raise xp.InputError(
            "The forecast is of weather, and the fits have no model to turn it into flow. Fit to "
            "a record of weather and flow, or give a forecast of flow."
        )
    if "correction" in stages:
        source = _within_fitted_leads(source, stages["correction"])
        source = source.hydropost.apply(stages["correction"], seed=seed)
    return source.hydropost.forecast(stages["model"], record, seed=seed, gaps=gaps), None


def _own_simulation(record: xr.Dataset) -> xr.Dataset:
    return record[[name for name in ("simulation", "precip") if name in record]]


def _within_fitted_leads(forecast: xr.Dataset, fit: xr.Dataset) -> xr.Dataset:
    if "lead" not in fit.dims or fit.lead.dtype.kind != "m":
        return forecast
    kept = (forecast.lead.values <= fit.lead.values.max()) & (
        forecast.lead.values > np.timedelta64(0)
    )
    if kept.any() and not kept.all():
        click.echo(f"  keeping the {kept.sum()} leads that {fit.method} was fitted for", err=True)
        return forecast.isel(lead=kept)
    return forecast


def _thresholds(given: tuple[str, ...]) -> list[float] | xr.DataArray:
    parts = [text.rpartition("=") for text in given]
    flows = [Numbers().convert(numbers, None, None) for _, _, numbers in parts]
    gauges = [gauge for gauge, _, _ in parts]
    if not any(gauges):
        return [flow for some in flows for flow in some]
    if not all(gauges) or len(set(map(len, flows))) > 1 or len(set(gauges)) < len(gauges):
        raise click.BadParameter(
            "name each catchment once, with equally many flows", param_hint="--thresholds"
        )
    coords = {"catchment": np.array(gauges, object), "threshold": np.arange(len(flows[0])) + 1}
    return xr.DataArray(flows, coords)


def _mention_old_observations(result: xr.Dataset, record: xr.Dataset) -> None:
    """A feed that has stopped only widens the forecast, which is easy to miss."""
    if "valid_time" in result.coords and "discharge" in record:
        latest = result.valid_time.values[-1, 0] - result.lead.values[0]
        known = record.discharge.reindex(time=[latest])
        if "catchment" in known.dims and "catchment" in result.dims:
            known = known.sel(catchment=result.catchment)
        if known.isnull().any():
            gaps = known.isnull().squeeze("time")
            where = f" at {listing(gaps.catchment.values[gaps.values])}" if gaps.ndim else ""
            warn(f"The flow of {pd.Timestamp(latest)} is missing{where}, so the forecast is wider.")


def _write(result: xr.Dataset, output: Path) -> list[Path]:
    if output.suffix.lower() != ".zarr":
        return result.hydropost.export(output)
    result.hydropost.to_store(output, overwrite=True)
    return [output]
