"""The whole chain on generated catchments, as ``xhydropost demo`` runs it."""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

import xhydropost as xp
from xhydropost.core.conventions import DAY
from xhydropost.core.files import replacing


def run(output: str | os.PathLike[str]) -> None:
    """Go from a gridded archive to verified flow; print the skill, and write plots and a store."""
    folder = Path(output).absolute()
    print("Generated data: four catchments, and a gridded weather archive opened through intake.")
    record = xp.tutorial.record(years=12)
    grid = xp.open_forecast(xp.catalog()["tutorial"](years=12, every=7))
    weather = grid.hydropost.to_catchments(xp.tutorial.outlines(record)).compute()
    print("Correcting the weather, calibrating GR4J and post-processing. The first run compiles.")
    result = record.hydropost.hindcast(weather=weather, correction="qm")

    print(f"\nSkill from {result.attrs['split'][:10]} on, out of sample; medians over catchments.")
    print("CRPSS is against climatology, and coverage is that of the 90% interval.\n")
    medians = result[["crps", "crpss", "coverage"]].median("catchment")
    medians = medians.reset_coords(drop=True).assign_coords(lead=result.lead.values // DAY)
    table = medians.to_dataframe(["lead", "method"]).unstack("method", sort=False)
    table = table.rename(columns={"crps": "CRPS (mm/day)", "crpss": "CRPSS"})
    print(table.rename_axis(index="lead (days)", columns=[None, None]).round(2).to_string())

    print("\nWritten:")
    for name, figure in _figures(result, record).items():
        with replacing(folder / f"{name}.png") as path:
            figure.savefig(path, dpi=130)
        plt.close(figure)
        print(f"  {folder / name}.png")
    labelled = result.assign_attrs(source=record.attrs["source"])
    labelled.hydropost.to_store(folder / "hindcast.zarr", overwrite=True)
    print(f"  {folder / 'hindcast.zarr'}")


def _figures(result: xr.Dataset, record: xr.Dataset) -> dict[str, plt.Figure]:
    river = result.sel(catchment="upland-1")
    flood = river.discharge.median("member").isel(lead=3).idxmax("time").values
    levels = record.discharge.sel(catchment="upland-1").quantile([0.99, 0.999])
    return {
        "hydrograph": river.hydropost.plot.hydrograph(record, time=flood),
        "pit": result.hydropost.plot.pit(catchment="upland-1"),
        "skill": result.hydropost.plot.skill("crpss"),
        "flood-risk": river.hydropost.flood_risk(levels).hydropost.plot.flood_risk(time=flood),
    }
