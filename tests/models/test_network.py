import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xhydropost as xp
from tests.models.builders import GR4J, as_observed, known
from tests.support import no_compute
from xhydropost.core.pairing import perfect_forecast
from xhydropost.models.muskingum import Muskingum

LINKS = {"lowland-1": "upland-1", "alpine-1": "lowland-1", "dryland-1": "upland-1"}
REACH = {"reach_time": 1.2, "reach_weight": 0.2}


@pytest.fixture(scope="module")
def basin(record):
    own = record.isel(time=slice(1100)).drop_vars("area")
    return own.assign_coords(local_area=("catchment", [100.0, 200.0, 300.0, 400.0]))


@pytest.fixture(scope="module")
def fit(basin):
    return basin.hydropost.calibrate("gr4j", network=LINKS, fixed=GR4J | REACH)


def textbook(inflow, k, x):
    c0, c1, c2 = np.array([0.5 - k * x, 0.5 + k * x, k * (1 - x) - 0.5]) / (k * (1 - x) + 0.5)
    outflow = [0.0]
    for before, now in zip([0, *inflow], inflow, strict=False):
        outflow.append(c0 * now + c1 * before + c2 * outflow[-1])
    return np.array(outflow[1:])


@given(st.floats(0.01, 60), st.floats(0, 0.5))
def test_any_reach_is_stable_and_keeps_volume_and_travel_time(k, x):
    p = {"reach_time": np.array([k]), "reach_weight": np.array([x])}
    pulse, out = np.eye(3000, 1), np.empty((3000, 8))
    Muskingum().run(np.vstack(Muskingum().coefficients(p, 1.0)), np.zeros((70, 1)), out, pulse)
    response, time = out[:, 0], np.arange(3000)
    assert response.min() >= -1e-16
    assert response.sum() == pytest.approx(1, abs=1e-12)
    assert response @ time == pytest.approx(k)
    assert response @ (time - k) ** 2 == pytest.approx(k * k * (1 - 2 * x), abs=0.2501)


def test_a_network_is_its_parts_routed_and_added(basin, fit):
    local = (basin.hydropost.simulate(known(basin)).discharge * basin.local_area).to_pandas()
    middle = local["lowland-1"] + textbook(local["alpine-1"], 1.2, 0.2)
    outlet = local["upland-1"] + textbook(middle + local["dryland-1"], 1.2, 0.2)
    found = basin.hydropost.simulate(fit, outputs="all")
    assert_array_equal(found.area, [1000, 200, 500, 400])
    volumes = pd.concat([outlet, local["alpine-1"], middle, local["dryland-1"]], axis=1)
    assert_allclose(found.discharge * found.area, volumes, 1e-12)
    held = (found.reach_store + found.reach_transit).diff("time")
    assert abs(held - found.reach_inflow + found.reach_outflow).max() < 1e-12


def test_a_network_forecasts_restarts_and_is_post_processed_like_any_model(basin, fit, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    simulation = basin.hydropost.simulate(fit)
    weather = perfect_forecast(basin.drop_vars("discharge"), 3).isel(time=slice(400, -3))
    with no_compute():
        raw = weather.chunk(catchment=1, time=300).hydropost.forecast(fit.chunk(), basin)
    expected = perfect_forecast(simulation, 3).sel(time=weather.time)
    assert_array_equal(raw.discharge, expected.discharge)
    saved = basin.isel(time=slice(500)).hydropost.simulate(fit, save_state=True)
    assert_array_equal(
        basin.hydropost.simulate(fit, state=saved).discharge, simulation.discharge[500:]
    )
    hup = simulation.hydropost.fit("hup", basin, leads=3)
    assert raw.hydropost.apply(hup, basin, quantiles=[0.5]).discharge.notnull().all()


def test_calibration_recovers_a_network_with_an_ungauged_part(basin):
    basin = basin.isel(catchment=[0, 1, 2])
    links = {"lowland-1": "upland-1", "alpine-1": "lowland-1"}
    x1 = xr.DataArray([500.0, 150.0, 500.0], {"catchment": basin.catchment.values})
    truth = basin.hydropost.calibrate("gr4j", network=links, fixed=GR4J | REACH | {"x1": x1})
    observed = as_observed(basin, truth)
    observed["discharge"][:, 2] = np.nan
    found = observed.hydropost.calibrate("gr4j", network=links, fixed={"reach_weight": 0.2})
    assert_allclose(found.score, [1, 1, np.nan], atol=1e-6)
    assert_allclose(found.x1, x1, 0.01)
    assert_allclose(found.reach_time[1:], 1.2, 0.01)


def test_a_gauge_in_the_wrong_unit_is_named(basin):
    wrong = basin.assign(
        discharge=basin.discharge * xr.where(basin.catchment == "alpine-1", 1e3, 1)
    )
    wrong.discharge.attrs = basin.discharge.attrs
    with pytest.warns(xp.DataWarning, match="mean flow of 'alpine-1' is"):
        wrong.hydropost.calibrate(
            network=LINKS, fixed=GR4J, method=xp.DifferentialEvolution(iterations=1)
        )


@pytest.mark.parametrize(
    ("links", "change", "message"),
    [
        ({"upland-1": "sea"}, {}, "names 'sea'"),
        (LINKS | {"upland-1": "alpine-1"}, {}, "circle"),
        (LINKS, {"local_area": ("catchment", [1, 1, 0, 1])}, "own area"),
        (LINKS, {"area": ("catchment", [100, 200, 300, 400])}, "all that drains to a gauge"),
    ],
)
def test_wrong_networks_are_refused(basin, links, change, message):
    with pytest.raises(xp.InputError, match=message):
        basin.assign_coords(change).hydropost.calibrate("gr4j", network=links)
