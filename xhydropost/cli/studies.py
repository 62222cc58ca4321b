"""The commands ``demo``, ``hindcast`` and ``verify``."""

import tempfile
from pathlib import Path
from typing import Any

import click
import pandas as pd
import xarray as xr

import xhydropost as xp
from xhydropost.cli import inputs
from xhydropost.cli.console import Incomplete, step, warnings_so_far
from xhydropost.cli.options import (
    EXISTING,
    OUTPUT,
    Chain,
    Numbers,
    chain_options,
    forecast_options,
    record_options,
    require_suffix,
    seed_option,
    word_list,
)


@click.command()
@click.option(
    "-o",
    "--output",
    type=OUTPUT,
    default="demo-output",
    show_default=True,
    help="The folder for the plots and data.",
)
def demo(output: Path) -> None:
    """Run the whole chain on generated catchments."""
    from xhydropost.demo import run  # it loads matplotlib

    run(output)


@click.command()
@click.argument("record", nargs=-1, required=True, type=EXISTING)
@click.option(
    "-o",
    "--output",
    type=OUTPUT,
    default="hindcast.html",
    show_default=True,
    help="The report. Or a folder, which gets report.html, scores.csv and hindcast.zarr.",
)
@chain_options
@click.option(
    "--split",
    type=click.DateTime(["%Y-%m-%d"]),
    help="The first date of the test period. The default is about half way.",
)
@record_options
@forecast_options
def hindcast(
    record: tuple[Path, ...],
    output: Path,
    split: Any,
    chain: Chain,
    of_record: dict[str, Any],
    of_forecast: dict[str, Any],
) -> None:
    """Test the whole chain on a RECORD, and write a report.

    The record holds flow with either weather or a simulation. Everything is learnt from its first
    half and scored on its second. Without --forecast, a model runs the weather of the other years.

    \b
    xhydropost hindcast gauge.csv --area 224 -o report.html
    """  # noqa: D301
    if is_report := bool(output.suffix) and not output.is_dir():
        require_suffix(output, (".html",))
    observed = inputs.read_record(record, of_record)
    given: dict[str, Any] = {"leads": chain.leads, "snow": chain.snow, "gaps": chain.gaps}
    inputs.require_trainable(observed, bool(chain.forecast))
    metrics = (
        ["crps", "crpss", "coverage"] if inputs.spans_years(observed) else ["crps", "coverage"]
    )
    given["metrics"] = [*metrics, "pit", "nse", "kge"]
    if chain.forecast:
        past = inputs.read_forecast(chain.forecast, observed, of_forecast)
        is_flow = "discharge" in past
        given |= (
            {"forecast": past} if is_flow else {"weather": past, "correction": chain.correction}
        )
    # Catchments then run side by side, and only a few are in memory at once.
    lazy = observed.chunk(catchment=1) if observed.sizes.get("catchment", 1) > 1 else observed
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch if is_report else output, "hindcast.zarr")
        with step("Training, forecasting and scoring"):
            result = lazy.hydropost.hindcast(
                chain.model, method=chain.method, split=split, seed=chain.seed, **given
            )
            result = result.hydropost.to_store(store, overwrite=True)
        scores = result[[*metrics, "nse", "kge", "pairs"]].compute()
        with step("Drawing"):
            report = output if is_report else output / "report.html"
            title = f"Streamflow hindcast for {record[0].name}"
            xp.write_report(result, observed, report, title=title, notes=warnings_so_far())
    if not is_report:
        scores.hydropost.export(output / "scores.csv")
    click.echo(_summary(scores[metrics]))
    click.echo(f"Wrote {report}" + ("" if is_report else ", with scores.csv and hindcast.zarr"))
    if scores.crps.isnull().all("lead").any():
        raise Incomplete("Some catchments have no result: see the warnings above.")


def _summary(scores: xr.Dataset) -> str:
    count = scores.sizes.get("catchment", 1)
    scores = scores.median("catchment") if "catchment" in scores.dims else scores
    raw, done = (scores.isel({"method": i}, drop=True) for i in (0, 1))
    both = xr.Dataset({"raw crps": raw.crps, **done})
    return f"Out of sample{f', median of {count} catchments' * (count > 1)}:\n{as_text(both)}"


@click.command()
@click.argument("forecast", nargs=-1)
@click.option("-r", "--record", multiple=True, required=True, type=EXISTING, help="Observations.")
@word_list(
    "--metrics",
    "NAME",
    "Such as crps,coverage or kge. The default suits the forecast; a wrong name lists them all.",
)
@click.option(
    "--reference",
    help="For skill: climatology, persistence, or the path of a forecast. The default is "
    "climatology, but persistence for a record of under two years.",
)
@click.option("--variable", help="The default is discharge, or the only one that both have.")
@click.option("--by", help="Score each month, season, year or flow class apart.")
@click.option(
    "-t", "--thresholds", type=Numbers(), help="Flows that define events, for brier and the like."
)
@click.option(
    "--confidence",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    help="Add bootstrap intervals, as with 0.9.",
)
@click.option("-o", "--output", type=OUTPUT, help="Also save the scores as .csv.")
@seed_option
@record_options
@forecast_options
def verify(
    forecast: tuple[str, ...],
    record: tuple[Path, ...],
    metrics: list[str] | None,
    reference: str | None,
    output: Path | None,
    of_record: dict[str, Any],
    of_forecast: dict[str, Any],
    **options: Any,
) -> None:
    """Score a FORECAST, or a record's own simulation.

    \b
    xhydropost verify "runs/*.nc" -r gauge.csv --metrics crps,crpss,coverage
    """  # noqa: D301
    from xhydropost.verification.references import REFERENCES  # it loads numba

    if output is not None:
        require_suffix(output, (".csv",))
    observed = inputs.read_record(record, of_record)
    if forecast:
        predicted = inputs.read_forecast(forecast, observed, of_forecast)
    elif "simulation" in observed:
        predicted = observed[["simulation"]]
    else:
        raise click.UsageError("Give a FORECAST, or a record with simulated flow.")
    reference = reference or ("climatology" if inputs.spans_years(observed) else "persistence")
    against: Any = reference
    if reference not in REFERENCES:
        against = inputs.read_forecast([reference], observed, of_forecast)
    names = metrics or _usual_scores(predicted)
    with step(f"Scoring, with {reference} as the reference"):
        found = predicted.hydropost.verify(observed, names, reference=against, **options).compute()
    click.echo(as_text(found))
    if output is not None:
        click.echo(f"Wrote {found.hydropost.export(output)[0]}", err=True)


def _usual_scores(forecast: xr.Dataset) -> list[str]:
    if "probability" in forecast:
        return ["brier", "brier_skill"]
    if {"member", "quantile"} & set(forecast.dims):
        return ["crps", "crpss", "coverage"]
    return ["nse", "kge", "rmse"]


def as_text(scores: xr.Dataset) -> str:
    """Lay scores out for a terminal."""
    scores = scores.reset_coords(drop=True)
    if not scores.dims:
        return pd.DataFrame({n: [a.item()] for n, a in scores.items()}).to_string(
            index=False, float_format=_figures
        )
    order = sorted(scores.dims, key=lambda dim: dim != "catchment")
    frame = scores.to_dataframe(order).reset_index()
    if "lead" in frame and frame.lead.dtype.kind == "m":
        hours = frame.lead / pd.Timedelta("1h")
        frame["lead"] = [f"{h:g} h" if (hours % 24).any() else f"{h / 24:g} d" for h in hours]
    return frame.to_string(index=False, float_format=_figures)


def _figures(value: float) -> str:
    return f"{value:.3g}" if 0 < abs(value) < 0.1 else f"{value:.3f}"
