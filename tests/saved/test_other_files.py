"""What else users keep: networks, many sets, states, rating curves and the command line's fits.

Each file holds generated inputs, what was saved and its output. `python -m
tests.saved.test_other_files` writes those that the current version lacks. None is ever rewritten.
"""

import tempfile

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import xhydropost as xp
from tests.contract.chains import assert_same
from tests.saved.test_saved import CURRENT, HERE
from xhydropost.cli import main


def two_years():
    return xp.tutorial.record(catchments=2, years=2).astype("f4")


def last_run(record):
    return xp.tutorial.weather(record, leads=2, members=3).isel(time=[-1])


def network():
    record = two_years().drop_vars("area").assign_coords(local_area=("catchment", [300, 120]))
    fit = record.hydropost.calibrate(network={"alpine-1": "upland-1"}, method="least-squares")
    return {"fit": fit, "record": record, "weather": last_run(record)}


def sets():
    record = two_years().isel(catchment=[0])
    fit = record.hydropost.calibrate(objective="glue", method=xp.MonteCarlo(sets=200))
    return {"fit": fit, "record": record, "weather": last_run(record)}


def state():
    record = two_years().isel(catchment=[1])
    fit = record.hydropost.calibrate(snow="degree-day")
    saved = record.isel(time=slice(-30)).hydropost.simulate(fit, save_state=True)
    since = record.isel(time=slice(-30, None))
    return {"fit": fit, "state": saved, "record": since, "weather": last_run(record)}


def rating():
    stage = np.linspace(0.4, 3.5, 30)
    flow = 20 * (stage - 0.2) ** 1.7 * np.random.default_rng(0).lognormal(0, 0.04, 30)
    gaugings = xr.Dataset({"stage": ("n", stage), "discharge": ("n", flow, {"units": "m3 s-1"})})
    record = two_years().isel(catchment=0, time=slice(100, 110))
    return {"curve": gaugings.hydropost.rating_curve(), "record": record}


def command():
    record = two_years().isel(catchment=[0])
    weather = xp.tutorial.weather(record, leads=2, members=3)
    with tempfile.TemporaryDirectory() as folder:
        files = written(folder, record=record, weather=weather)
        invoke("fit", files["record"], "--forecast", files["weather"], "-o", f"{folder}/fits.nc")
        fits = xr.load_datatree(f"{folder}/fits.nc")
    stages = {name: node.to_dataset() for name, node in fits.children.items()}
    return {**stages, "record": record, "weather": last_run(record)}


def written(folder, **datasets):
    for name, data in datasets.items():
        data.to_netcdf(f"{folder}/{name}.nc")
    return {name: f"{folder}/{name}.nc" for name in datasets}


def invoke(*arguments):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output


def use(record, weather=None, fit=None, state=None, curve=None, **stages):
    if curve is not None:
        return record.hydropost.discharge_uncertainty(curve)
    if fit is not None:
        return weather.hydropost.forecast(fit, record, state=state)
    with tempfile.TemporaryDirectory() as folder:
        files, output = written(folder, record=record, weather=weather), f"{folder}/today.zarr"
        xr.DataTree.from_dict(stages).to_netcdf(f"{folder}/fits.nc")
        invoke("apply", f"{folder}/fits.nc", files["weather"], "-r", files["record"], "-o", output)
        return xr.load_dataset(output, engine="zarr", consolidated=False).drop_encoding()


MAKERS = {maker.__name__: maker for maker in (network, sets, state, rating, command)}


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("v*/other/*.nc")), ids=lambda p: f"{p.parts[-3]}/{p.stem}"
)
def test_it_gives_the_same_output(path):
    groups = {name: node.to_dataset() for name, node in xr.load_datatree(path).children.items()}
    output = groups.pop("output")
    assert all(np.isfinite(values).any() for values in output.values())
    assert_same(use(**groups), output, rtol=1e-6)


def test_each_kind_has_a_file():
    assert {path.stem for path in CURRENT.glob("other/*.nc")} == set(MAKERS)


if __name__ == "__main__":
    (CURRENT / "other").mkdir(exist_ok=True)
    for name, maker in MAKERS.items():
        if not (path := CURRENT / "other" / f"{name}.nc").exists():
            groups = maker()
            xr.DataTree.from_dict({**groups, "output": use(**groups)}).to_netcdf(path)
