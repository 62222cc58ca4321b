import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xhydropost as xp
from tests.support import days, ensemble, no_compute, series
from xhydropost.weather.quantile_mapping import QDM, QM


def temp(values, **kwargs):
    return series(values, name="temp", units="degC", **kwargs)


def rain(values, **kwargs):
    return series(values, name="precip", units="mm", **kwargs)


def showers(rng, size, wet, scale=5.0):
    return rng.gamma(0.8, scale, size) * (rng.random(size) < wet)


def test_maps_one_normal_onto_another():
    rng = np.random.default_rng(0)
    fit = temp(rng.normal(3, 4, 20_000)).hydropost.fit("qm", temp(rng.normal(10, 2, 20_000)))
    new = np.linspace(-5, 11, 9)
    np.testing.assert_allclose(temp(new).hydropost.apply(fit).temp, 10 + (new - 3) / 2, atol=0.1)


@pytest.mark.parametrize("method", ["qm", "qdm"])
@pytest.mark.parametrize("model_wet", [0.2, 0.9])
def test_dry_days_are_corrected_both_ways(method, model_wet):
    rng = np.random.default_rng(1)
    model, observed = rain(showers(rng, 8000, model_wet, 2.0)), rain(showers(rng, 8000, 0.5))
    corrected = model.hydropost.apply(model.hydropost.fit(method, observed)).precip
    assert float((corrected < 1e-9).mean()) == pytest.approx(0.5, abs=0.025)
    assert float(corrected.mean()) == pytest.approx(float(observed.precip.mean()), rel=0.03)


def test_one_run_is_corrected_as_within_its_archive(record, weather, tmp_path):
    weather.hydropost.fit(QM(season=91), record).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    whole = weather.hydropost.apply(fit)
    one = weather.isel(time=40, catchment=2).hydropost.apply(fit)
    xr.testing.assert_identical(one, whole.isel(time=[40], catchment=2))
    assert whole.precip.dims == ("time", "lead", "catchment", "member")
    assert {"window", "valid_time", "area"} <= set(whole.coords)


def test_each_lead_and_season_has_its_own_table():
    rng = np.random.default_rng(2)
    observed = temp(rng.normal(10, 3, 3000))
    truth = np.stack([observed.temp.values[lead : 2990 + lead] for lead in (1, 2)], axis=1)
    summer = observed.time.dt.month.isin([4, 5, 6, 7, 8, 9]).values[:2990, None]
    forecast = ensemble((truth + [1, -4] + 6 * summer)[..., None], name="temp", units="degC")
    corrected = forecast.hydropost.apply(forecast.hydropost.fit(QM(season=61), observed))
    error = (corrected.temp[..., 0] - truth).where(corrected.valid_time.dt.month.isin([1, 7]))
    assert float(abs(error).max()) < 1e-9


def test_members_one_by_one(record, weather):
    offset = weather.assign(temp=weather.temp.copy(data=weather.temp + 3 * weather.member))
    fit = offset.hydropost.fit(QM(pool_members=False, variables="temp"), record)
    corrected = offset.hydropost.apply(fit)
    assert float(corrected.temp.mean(["time", "lead", "catchment"]).std()) < 0.02
    xr.testing.assert_identical(corrected.precip, offset.precip)
    with pytest.raises(xp.InputError, match="each member"):
        offset.mean("member", keep_attrs=True).hydropost.apply(fit)


@pytest.mark.parametrize("method", ["qm", "qdm"])
def test_lazy_grid_equals_loaded(method, record, weather):
    def gridded(data):
        cells = data.drop_vars(["lat", "lon", "area", "catchment"])
        grid = cells.coarsen(catchment=2).construct(catchment=("lat", "lon"), keep_attrs=True)
        return grid.assign_coords(lat=[45.0, 46.0], lon=[3.0, 4.0])

    grid, observed = gridded(weather), gridded(record)
    with no_compute():
        chunked = grid.chunk(time=100, lead=3, member=3, lat=1)
        lazy = chunked.hydropost.apply(chunked.hydropost.fit(method, observed.chunk(time=900)))
    xr.testing.assert_identical(
        lazy.compute(), grid.hydropost.apply(grid.hydropost.fit(method, observed))
    )


def test_fit_of_plain_series_serves_every_lead(record, weather):
    model = record[["temp"]].copy(data={"temp": record.temp - 2})
    for method in ("qm", "qdm"):
        corrected = weather.hydropost.apply(model.hydropost.fit(method, record))
        np.testing.assert_allclose(corrected.temp, weather.temp + 2, atol=1e-9)


def test_units_and_windows_must_agree_with_the_fit(record, weather):
    fit = weather.hydropost.fit("qm", record)
    kelvin = weather.assign(temp=(weather.temp + 273.15).assign_attrs(units="K"))
    xr.testing.assert_allclose(kelvin.hydropost.apply(fit), weather.hydropost.apply(fit))
    with pytest.raises(xp.InputError, match="cover 3 days"):
        weather.drop_vars("window").sel(lead=days(1, 4)).hydropost.apply(fit)


def test_refusals(record, weather):
    fit = weather.hydropost.fit("qdm", record)
    with pytest.raises(xp.InputError, match="fit 'qm'"):
        weather.isel(time=0).hydropost.apply(fit)
    with pytest.raises(xp.InputError, match="takes no `quantiles`"):
        weather.hydropost.apply(fit, quantiles=[0.5])
    with pytest.raises(xp.InputError, match="cannot be negative"):
        weather.hydropost.fit(QM(ratio=["temp"]), record)
    with pytest.raises(xp.InputError, match="share a variable"):
        weather.hydropost.fit("qm", record[["discharge"]])


@given(st.integers(0, 1000), st.floats(0.05, 1), st.floats(0.1, 30))
def test_mapping_is_increasing_and_not_negative(seed, wet, scale):
    rng = np.random.default_rng(seed)
    fit = rain(showers(rng, 300, wet, scale)).hydropost.fit("qm", rain(showers(rng, 300, 0.5)))
    corrected = rain(np.geomspace(1e-3, 1e3, 200)).hydropost.apply(fit).precip.values
    assert corrected[0] >= 0
    assert (np.diff(corrected) >= -1e-9).all()


def test_qdm_keeps_the_models_change():
    rng = np.random.default_rng(3)
    model, observed = rng.gamma(8, 2, 5000), rng.gamma(4, 7, 5000)
    fit = rain(model).hydropost.fit(QDM(), rain(observed))
    corrected = rain(1.4 * model).hydropost.apply(fit).precip
    levels = [0.05, 0.5, 0.95]
    np.testing.assert_allclose(
        np.quantile(corrected, levels), 1.4 * np.quantile(observed, levels), rtol=0.003
    )
