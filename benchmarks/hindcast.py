"""The France hindcast, and what importing the package costs."""

import subprocess
import sys
import time

import xarray as xr

import xhydropost  # noqa: F401
from benchmarks.cases import DATA
from benchmarks.timing import peak_gigabytes


def import_seconds(statement):
    timed = f"import time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
    return min(float(subprocess.check_output([sys.executable, "-c", timed])) for _ in range(5))


def main():
    record = xr.load_dataset(DATA / "france.nc")
    # This first call compiles the kernels.
    record.isel(catchment=[0]).hydropost.hindcast(method="hup", every=100, metrics="crps")
    start = time.perf_counter()
    result = record.hydropost.hindcast(method="hup", split="2009", every=1, metrics="crps")
    seconds = time.perf_counter() - start
    peak = peak_gigabytes()
    print(f"ESP and BEUP, {dict(result.discharge.sizes)}: {seconds:.1f} s, peak {peak:.2f} GB")
    extra = import_seconds("import xhydropost") - import_seconds("import xarray")
    print(f"import xhydropost: {extra:+.3f} s beyond importing xarray")


if __name__ == "__main__":
    main()
