"""The whole chain on a cluster of worker processes, from a generated Zarr archive to Zarr.

    python -m benchmarks.scale [CATCHMENTS [WORKERS ...]]

The default is 100 catchments and then 1,000, which take 8 GB of disk, on one worker and on two.
"""

import math
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import shapely
import xarray as xr
import zarr
from dask.utils import funcname
from distributed import Client
from xarray.backends.zarr import ZarrArrayWrapper

import xhydropost as xp
from benchmarks.timing import peak_gigabytes
from xhydropost.core.adapter.notes import Notes
from xhydropost.core.blocks import Job

SAMPLE = 100
YEARS, LEADS, MEMBERS, COLUMNS, SPACING = 10, 15, 51, 10, 0.25


def generate(folder, catchments):
    """Write a record, and weekly runs on a grid with a cell for each catchment, a chunk a run."""
    record = xp.tutorial.record(catchments, YEARS)
    record.to_zarr(folder / "record.zarr", consolidated=False)
    weather = xp.tutorial.weather(record.chunk(time=364), leads=LEADS, members=MEMBERS)
    rows = catchments // COLUMNS
    fields = {
        "tp": (weather.precip.cumsum("lead") / 1000, "m"),
        "t2m": (weather.temp + 273.15, "K"),
    }
    dims = ("time", "step", "number", "latitude", "longitude")
    grid = xr.Dataset(
        coords={
            "time": weather.time.values + np.timedelta64(1, "D"),
            "step": weather.lead.values,
            "latitude": 30 + SPACING * np.arange(rows),
            "longitude": SPACING * np.arange(COLUMNS),
        }
    )
    for name, (values, unit) in fields.items():
        data = values.astype("f4").transpose(..., "catchment").data.rechunk((4, -1, -1, -1))
        grid[name] = dims, data.reshape(*data.shape[:-1], rows, COLUMNS), {"units": unit}
    grid.chunk(time=1).to_zarr(folder / "weather.zarr", consolidated=False)


def outlines(labels):
    """Give each catchment its own cell, and a strip of the next one to the east."""
    rows, columns = np.divmod(np.arange(len(labels)), COLUMNS)
    west, south = SPACING * (columns - 0.45), 30 + SPACING * (rows - 0.45)
    east = np.minimum(west + SPACING, SPACING * (COLUMNS - 0.55))
    return dict(zip(labels, shapely.box(west, south, east, south + 0.9 * SPACING), strict=True))


def inputs(folder):
    record = xr.open_zarr(folder / "record.zarr", consolidated=False)
    grid = xp.open_forecast(xp.catalog()["local"](folder=str(folder), files="weather.zarr"))
    return record, grid.hydropost.to_catchments(outlines(record.catchment.values))


def chain(record, weather):
    return record.hydropost.hindcast(
        weather=weather, correction="qm", members=MEMBERS, metrics=["crps", "crpss", "coverage"]
    ).drop_vars("raw_discharge")


def start_clocks(dask_worker):
    """Run on a worker: time the adapter's kernels, and reading and writing."""
    dask_worker.spent = spent = Counter()

    def clock(owner, method, name):
        function = getattr(owner, method)

        def timed(self, *arguments):
            start = time.perf_counter()
            result = function(self, *arguments)
            spent[name(self)] += time.perf_counter() - start
            return result

        setattr(owner, method, timed)

    clock(Job, "__call__", lambda job: funcname(job.kernel).partition("(")[0].strip("_").lower())
    clock(ZarrArrayWrapper, "__getitem__", lambda _: "reading Zarr")
    clock(zarr.Array, "__setitem__", lambda _: "writing Zarr")
    for method in ("finish", "recall", "read"):
        clock(Notes, method, lambda _: "scratch files")


def read_clocks(dask_worker):
    return dask_worker.spent, peak_gigabytes()


def measure(folder, workers):
    options = {"threads_per_worker": 1, "memory_limit": "2GB", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=workers, host="127.0.0.1", **options) as client:
        client.run(start_clocks)
        start = time.perf_counter()
        result = chain(*inputs(folder))
        saved = result.hydropost.to_store(folder / f"result-{workers}.zarr", overwrite=True)
        seconds = time.perf_counter() - start
        clocks, memory = zip(*client.run(read_clocks).values(), strict=True)
    spent = sum(clocks, Counter())
    print(
        f"{saved.sizes['catchment']} catchments on {workers} workers: {seconds:.0f} s; "
        f"peak worker memory {max(memory):.2f} GB; "
        f"{spent.total() / (seconds * workers):.0%} of the time in kernels and I/O:"
    )
    for name, total in spent.most_common(10):
        print(f"  {total / (seconds * workers):4.0%} {total:6.1f} s {name}")
    return saved


def in_memory(folder):
    """Run a sample of the catchments in this thread, without dask."""
    record, weather = inputs(folder)
    sample = {"catchment": slice(None, None, math.ceil(record.sizes["catchment"] / SAMPLE))}
    return chain(*(data.isel(sample).compute(scheduler="sync") for data in (record, weather)))


def main(catchments, *workers):
    with tempfile.TemporaryDirectory() as scratch:
        generate(Path(scratch), catchments)
        start = time.perf_counter()
        chain(*inputs(Path(scratch)))
        print(f"Building the graph for the first time: {time.perf_counter() - start:.1f} s")
        results = [measure(Path(scratch), count) for count in workers or (1, 2)]
        expected = in_memory(Path(scratch))
        for result in results:
            found = result.sel(catchment=expected.catchment).compute()
            xr.testing.assert_equal(found.isnull(), expected.isnull())
            largest = abs(found - expected).max().to_dataarray().max().item()
            print(f"Largest difference from a single-threaded run: {largest:.0e}")


if __name__ == "__main__":
    for job in [map(int, sys.argv[1:])] if sys.argv[1:] else [(100,), (1000,)]:
        main(*job)
