"""Verify a generated 8 GB Zarr ensemble into skill maps, in a process limited to 2 GB.

It needs 9 GB of temporary disk space, and Linux for the limit.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

import xhydropost  # noqa: F401
from benchmarks.timing import peak_gigabytes

CAP = 2 * 10**9
METRICS = ["crps", "crpss", "coverage", "spread_error_ratio", "rmse", "brier_skill"]


def generate(folder, issues):
    """Weekly runs of 7 days and 51 members on a 90 x 120 grid, each run a few chunks."""
    place = {"lat": np.linspace(70, 25.5, 90), "lon": np.arange(120) / 2}
    days = pd.date_range("2001", periods=7 * issues + 1)
    random = da.random.default_rng(0)
    truth = random.random((days.size, 90, 120), "f4", chunks=(365, 45, 60))
    attrs = {"units": "degC"}
    record = xr.DataArray(10 * truth, {"time": days, **place}, name="temp", attrs=attrs)
    record.to_zarr(folder / "record.zarr", consolidated=False)
    ahead = xr.open_zarr(folder / "record.zarr", consolidated=False).temp.values[1:]
    ahead = da.from_array(ahead.reshape(issues, 7, 1, 90, 120), (1, -1, 1, -1, -1), name=False)
    noise = random.random((issues, 7, 51, 90, 120), "f4", chunks=(1, -1, -1, -1, -1))
    coords = {"time": days[:-1:7], "lead": pd.to_timedelta(range(1, 8), "D"), "member": range(51)}
    forecast = xr.DataArray(0.5 * ahead + 5 * noise, coords | place, name="temp", attrs=attrs)
    encoding = {"temp": {"compressors": None}}
    forecast.to_zarr(folder / "forecast.zarr", encoding=encoding, consolidated=False)


def verify(folder):
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    forecast, record = (
        xr.open_zarr(folder / f"{name}.zarr", consolidated=False) for name in ("forecast", "record")
    )
    with dask.config.set(num_workers=2):
        scores = forecast.hydropost.verify(record, METRICS, thresholds=8.0).compute()
    scores.hydropost.plot.skill_map().savefig(folder / "map.png")
    print(f"{forecast.temp.nbytes / 1e9:.1f} GB over {dict(forecast.sizes)}")
    print(f"peak memory {peak_gigabytes():.2f} GB, {time.process_time():.0f} s of CPU")
    print(scores[METRICS].mean().to_pandas().round(3).to_string())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        generate(Path(name), issues=521)
        process = multiprocessing.get_context("spawn").Process(target=verify, args=[Path(name)])
        process.start()
        process.join()
    sys.exit(process.exitcode)
