"""What every correction of weather must do, and their results on real data."""

import numpy as np
import pytest
import xarray as xr

import xhydropost as xp
from benchmarks import corrections as benchmark
from tests.support import series
from xhydropost.weather.analogue import Analogue
from xhydropost.weather.mbcn import MBCn
from xhydropost.weather.quantile_mapping import QDM, QM

METHODS = [QM(), QM(season=61), QDM(), MBCn(), MBCn(whole_period=True), Analogue()]
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)


@pytest.fixture
def small(weather):
    return weather.isel(lead=[0, 4], catchment=[0, 3])


def scaled(weather, factor):
    return weather.assign(precip=weather.precip.copy(data=factor * weather.precip))


@every_method
def test_an_all_dry_history_gives_bounded_rain(method, record, small):
    fit = scaled(small, 0).hydropost.fit(method, record)
    for forecast in (small, scaled(small, 0)):
        rain = forecast.hydropost.apply(fit).precip
        assert rain.notnull().all()
        assert 0 <= rain.min() < rain.max() < 1.5 * max(record.precip.max(), forecast.precip.max())


@every_method
def test_a_storm_far_beyond_training_is_neither_capped_nor_blown_up(method, record, small):
    stormy = small.copy(deep=True)
    storm = 10 * record.precip.max().item()
    stormy.precip[7], stormy.temp[9] = storm, 70
    corrected = stormy.hydropost.apply(small.hydropost.fit(method, record))
    assert (abs(corrected.precip[7] / storm - 1) < 0.75).all()
    assert (abs(corrected.temp[9] - 70) < 15).all()
    assert (abs(corrected.temp[7]) < 45).all()
    assert (corrected.precip[9] < storm / 5).all()


@every_method
def test_one_member_or_none(method, record, small):
    one, none = small.isel(member=[2]), small.isel(member=2, drop=True)
    for forecast in (one, none):
        corrected = forecast.hydropost.apply(forecast.hydropost.fit(method, record))
        assert np.isfinite(corrected.to_dataarray()).all()
        assert corrected.temp.size == forecast.temp.size
        truth = record.temp.sel(catchment=small.catchment).mean()
        assert abs(corrected.temp.mean() - truth) < 0.5


@every_method
def test_a_catchment_without_data_is_reported(method, record, small):
    blank = record.where(record.catchment != "dryland-1")
    with pytest.warns(xp.DataWarning, match="dryland-1"):
        fit = small.hydropost.fit(method, blank)
    corrected = small.hydropost.apply(fit)
    assert (fit.status.sel(catchment="dryland-1") != 0).all()
    assert corrected.temp.sel(catchment="dryland-1").isnull().all()
    assert corrected.temp.sel(catchment="upland-1").notnull().all()


@every_method
@pytest.mark.filterwarnings("ignore:.*(Consolidated|specification)")
def test_series_without_units_survive_saving(method, record, tmp_path):
    observed = record[["temp"]].isel(catchment=0).drop_attrs()
    model = 2 * observed - 3
    fit = model.hydropost.fit(method, observed)
    fit.to_netcdf(tmp_path / "fit.nc")
    fit.to_zarr(tmp_path / "fit.zarr")
    corrected = model.hydropost.apply(fit)
    assert float(abs(corrected - observed).temp.median()) < 0.2
    for saved in (xr.load_dataset(tmp_path / "fit.nc"), xr.open_zarr(tmp_path / "fit.zarr")):
        xr.testing.assert_identical(model.hydropost.apply(saved).compute(), corrected)


@pytest.mark.parametrize("method", ["qm", "analogue"])
def test_quantiles_and_other_steps_are_refused(method, record, small):
    with pytest.raises(xp.InputError, match="not a forecast on 'quantile'"):
        small.rename(member="quantile").hydropost.fit(method, record)
    fit = record[["temp"]].hydropost.fit(method, record)
    finer = small.drop_vars(["valid_time", "window"]).assign_coords(lead=["6h", "12h"])
    with pytest.raises(xp.InputError, match="step of 6 hours"):
        finer.hydropost.apply(fit)


@pytest.mark.parametrize("method", ["qm", "mbcn", "analogue"])
def test_codes_for_gaps_and_cut_fits_do_not_pass(method, record, small):
    small = small.isel(time=slice(60), lead=[0], catchment=[0])
    coded = record.where(record.time.dt.day != 9, -999)
    with pytest.warns(xp.DataWarning, match="are -999"):
        small.hydropost.fit(method, coded[["temp"]])
    with pytest.raises(xp.InputError, match="cannot be negative"):
        small.hydropost.fit(method, coded[["precip"]])
    fit = small.hydropost.fit(method, record)
    cut = {"qm": {"quantile": [0, 1]}, "mbcn": {"variable": [1]}, "analogue": {"variable": 0}}
    with pytest.raises(xp.InputError, match="lost labels"):
        small.hydropost.apply(fit.isel(cut[method]))


def test_innsbruck(shared):
    forecast = xr.load_dataset(shared / "innsbruck-forecast.nc")
    record = xr.load_dataset(shared / "innsbruck-record.nc")
    scores = benchmark.held_out_crps(forecast, record, "qm", "2010")
    assert scores["temp"] <= 2.0
    assert scores["precip"] <= 2.27


# From `benchmark.xsdba_qdm` with xsdba 0.7.0, whose import alone compiles for half a minute.
XSDBA = {
    "+": [
        45.577,
        30.958,
        30.508,
        35.56,
        52.088,
        48.222,
        28.576,
        44.82,
        52.366,
        58.353,
        25.825,
        37.934,
    ],
    "*": [
        45.729,
        28.923,
        28.411,
        34.293,
        52.866,
        48.652,
        26.202,
        44.901,
        53.192,
        59.801,
        22.984,
        37.055,
    ],
}


@pytest.mark.parametrize("kind", ["+", "*"])
def test_qdm_matches_xsdba(kind):
    rng = np.random.RandomState(0)  # its stream never changes
    observed, model, new = (
        series(rng.gamma(shape, scale, 4000), name="precip")
        for shape, scale in ((4, 7.5), (8.15, 3.68), (16, 2.63))
    )
    fit = model.hydropost.fit(QDM(ratio=["precip"] if kind == "*" else []), observed)
    # We read a value's level from a table of 200, where xsdba ranks it.
    ours = new.hydropost.apply(fit).precip[:12]
    np.testing.assert_allclose(ours, XSDBA[kind], atol=0.005 * observed.precip.std().item())


def test_mbcn_cuts_the_energy_distance_as_far_as_xsdba(shared):
    distance = benchmark.energy_distances(shared, peer=False)
    # xsdba's random rotations leave 0.0024 to 0.0030 in that benchmark.
    assert max(distance["mbcn"], distance["mbcn, whole period"]) < 0.003
    assert distance["qdm"] > 0.03


def test_quebec_dressed_drives_a_better_flow_forecast(shared):
    crps = benchmark.quebec(shared)
    assert crps["dressed"].sizes == {"lead": 14}
    assert (crps["dressed"] < crps["single run"]).all()
