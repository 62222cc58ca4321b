import numba
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import xhydropost as xp
from tests.models.builders import SNOW, as_observed
from xhydropost.core.pairing import perfect_forecast
from xhydropost.models import custom

BOUNDS = {"share": (0.1, 1.0), "rate": (0.01, 0.9)}


def bucket(parameters, state, precip):
    flow = np.empty_like(precip)
    for t in range(len(precip)):
        state[0] += parameters[0] * precip[t]
        flow[t] = parameters[1] * state[0]
        state[0] -= flow[t]
    return flow


def own(function=bucket):
    return xp.CustomModel(function, BOUNDS, states={"level": 0.0}, forcing=["precip"])


@pytest.fixture(scope="module")
def site(record):
    return record.isel(catchment=1, time=slice(500))


@pytest.mark.parametrize("compile", [lambda function: function, numba.njit])
def test_a_function_goes_through_every_verb(site, compile):
    model, true = own(compile(bucket)), {"share": 0.6, "rate": 0.2}
    observed = as_observed(
        site, site.hydropost.calibrate(model, snow="degree-day", fixed=true | SNOW)
    )
    fit = observed.hydropost.calibrate(model, snow="degree-day", fixed=SNOW)
    assert [fit.share, fit.rate] == pytest.approx([0.6, 0.2], rel=1e-5)
    run = site.hydropost.simulate(fit, outputs=["liquid_water", "level"])
    assert_allclose(run.discharge, lfilter([0.12], [1, -0.8], run.liquid_water), 1e-4, 1e-6)
    assert_allclose(run.level, 4 * run.discharge, 1e-4)
    weather = perfect_forecast(site[["precip", "temp"]], 3).isel(time=slice(100, 400, 9))
    expected = perfect_forecast(run, 3).discharge.sel(time=weather.time)
    assert_allclose(weather.hydropost.forecast(fit, site).discharge, expected, 1e-12)


def test_a_reopened_fit_needs_its_function_defined_again(site, tmp_path, monkeypatch):
    site.hydropost.calibrate(own(), fixed={"share": 0.6, "rate": 0.2}).to_netcdf(tmp_path / "f.nc")
    fit = xr.load_dataset(tmp_path / "f.nc")
    monkeypatch.setattr(custom, "_DEFINED", {})
    with pytest.raises(xp.InputError, match=r"CustomModel\(bucket"):
        site.hydropost.simulate(fit)

    def doubled(parameters, state, precip):
        return 2 * bucket(parameters, state, precip)

    doubled.__name__ = "bucket"
    own(doubled)
    with pytest.warns(xp.DataWarning, match="has changed"):
        twice = site.hydropost.simulate(fit).discharge
    own()
    assert_allclose(2 * site.hydropost.simulate(fit).discharge, twice)


def test_functions_that_would_forecast_wrongly_are_refused(site):
    with pytest.raises(xp.InputError, match="cannot be restarted"):
        own(lambda parameters, state, precip: bucket(parameters, state.copy(), precip))
    with pytest.raises(xp.InputError, match="one value for each"):
        own(lambda parameters, state, precip: 1.0)
    clash = xp.CustomModel(
        bucket, {"score": (0, 1), "rate": (0, 1)}, states={"level": 0}, forcing=["precip"]
    )
    with pytest.raises(xp.InputError, match="'score' is used twice"):
        site.hydropost.calibrate(clash)
