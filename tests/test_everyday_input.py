"""The forms in which people really hand over records, thresholds and leads."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhydropost as xp
from tests.support import days, ensemble, no_compute, series
from xhydropost.core import units
from xhydropost.core.pairing import perfect_forecast

LEVELS = {"quantiles": [0.1, 0.9]}


@pytest.fixture(scope="module")
def gauge(record):
    return record.isel(catchment=[0, 1], time=slice(800))


@pytest.fixture(scope="module")
def run(gauge):
    noise = np.random.default_rng(0).lognormal(0, 0.3, gauge.discharge.shape)
    return gauge.discharge.copy(data=gauge.discharge.fillna(1).values * noise).to_dataset()


@pytest.fixture(scope="module")
def fit(run, gauge):
    return run.hydropost.fit("hup", gauge, leads=3)


@pytest.fixture(scope="module")
def raw(run):
    return perfect_forecast(run, 3)[["discharge"]].isel(time=slice(20, -5, 7))


@pytest.fixture(scope="module")
def today(raw):
    return raw.isel(time=100)


@pytest.mark.parametrize("pick", [lambda time: time, lambda time: [time]])
def test_the_latest_observation_alone_is_a_record(today, fit, gauge, pick):
    latest = gauge.sel(time=pick(today.time.values))
    assert latest.discharge.notnull().all()
    expected = today.hydropost.apply(fit, gauge, **LEVELS)
    xr.testing.assert_equal(today.hydropost.apply(fit, latest, **LEVELS), expected)


@pytest.mark.parametrize("dates", [slice(100), slice(-20, None)])
def test_a_record_of_other_dates_is_pointed_out(today, fit, gauge, run, dates):
    with pytest.warns(xp.DataWarning, match="record runs from .* 1 of 1 forecasts"):
        today.hydropost.apply(fit, gauge.isel(time=dates), **LEVELS)
    with pytest.warns(xp.DataWarning, match="simulation runs from"):
        today.hydropost.apply(fit, gauge, simulation=run.isel(time=dates), **LEVELS)


def test_thresholds_by_catchment_in_any_container(today, fit, gauge):
    levels = gauge.discharge.quantile(0.3, "time").drop_vars("quantile")
    expected = today.hydropost.apply(fit, gauge, thresholds=levels).probability
    table = levels.to_series().rename_axis(None)[::-1]
    for given in (table, table.to_dict(), levels.to_dataset()):
        found = today.hydropost.apply(fit, gauge, thresholds=given).probability
        xr.testing.assert_equal(found, expected)
    listed = today.hydropost.apply(fit, gauge, thresholds=pd.Series([1.0, 2, 3]))
    assert listed.threshold.values.tolist() == [1, 2, 3]


def test_a_lazy_threshold_stays_lazy(today, fit, gauge):
    level = gauge.discharge.chunk().mean()
    with no_compute():
        lazy = today.hydropost.apply(fit, gauge, thresholds=level)
    expected = today.hydropost.apply(fit, gauge, thresholds=float(level))
    np.testing.assert_allclose(lazy.probability, expected.probability)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": "high"}, "list of numbers"),
        ({"thresholds": {"minor": 1}}, "no catchment"),
        ({"quantiles": "median"}, "list of numbers"),
        ({"folds": ["soon"]}, "must be dates"),
        ({"folds": [2002]}, "must be dates"),
        ({"folds": 2, "year_start": 7}, "goes with"),
        ({"seed": -1}, "seed"),
    ],
)
def test_slips_in_options_are_named(raw, gauge, options, message):
    with pytest.raises(xp.InputError, match=message):
        raw.chunk().hydropost.cross_validate("hup", gauge, **options)


def test_forms_that_would_be_misread_are_refused(raw, fit, gauge):
    with pytest.raises(xp.InputError, match="given as quantiles"):
        raw.expand_dims(quantile=[0.1, 0.9]).hydropost.apply(fit, gauge)
    with pytest.raises(xp.InputError, match="lost its `lead`"):
        raw.isel(lead=0).hydropost.apply(fit.isel(lead=0), gauge)
    with pytest.warns(xp.DataWarning, match="rename.number='member'"):
        raw.expand_dims(number=2).hydropost.verify(gauge)


@pytest.mark.parametrize("form", [xr.Dataset.copy, xr.Dataset.chunk])
def test_no_part_of_a_table_is_paired_with_itself(run, gauge, form):
    table = form(xr.Dataset({"qsim": run.discharge, "qobs": gauge.discharge}))
    part = table.qsim.isel(time=np.arange(500), catchment=[1])
    with pytest.raises(xp.InputError, match="itself"):
        part.hydropost.fit("hup", table.isel(time=slice(100, None)), leads=1)
    with pytest.raises(xp.InputError, match="itself"):
        part.hydropost.verify(table)
    other = form(gauge.rename(discharge="qsim"))  # one name in two files is ordinary
    assert 0 < part.hydropost.verify(other, "nse").nse.values.item() < 1


def test_a_record_with_a_simulation_serves_as_both_sides(run, gauge):
    both = gauge.assign(simulation=run.discharge)
    xr.testing.assert_equal(both.hydropost.verify(both, "nse"), run.hydropost.verify(gauge, "nse"))


def test_lone_weather_series_pair_under_any_name(gauge):
    rain = perfect_forecast(gauge[["precip"]], 2).precip + 1
    rain.attrs = gauge.precip.attrs
    for forecast, record, variable in [
        (rain.rename(None), gauge, "precip"),
        (rain.rename("tp"), gauge, "precip"),
        (rain.rename(None), gauge.precip, None),
        (rain, gauge.precip.rename(None), None),
        (rain, gauge.precip.rename("gauge"), "precip"),
    ]:
        scores = forecast.hydropost.verify(record, "mae", variable=variable)
        np.testing.assert_allclose(scores.mae, 1)
    with pytest.raises(xp.InputError, match="looks like rain"):
        rain.rename("tp").hydropost.verify(gauge)


@pytest.mark.parametrize("code", [-999, np.float32(-99.99)])
def test_codes_for_gaps_are_not_scored_in_silence(code):
    forecast = ensemble(np.ones((2, 1, 2)))
    with pytest.warns(xp.DataWarning, match="marks a gap"):
        forecast.hydropost.verify(series([1, code, 1]))
    assert forecast.hydropost.verify(series([1, -199, 1])).crps.item() == 100


def test_a_daily_forecast_against_an_hourly_gauge_is_pointed_out():
    with pytest.warns(xp.DataWarning, match="daily means"):
        ensemble(np.ones((2, 2, 1))).hydropost.verify(series(np.ones(99), freq="h"))


def test_leads_are_chosen_in_steps_of_the_record(run, gauge):
    uneven = perfect_forecast(run, days(2, 5, 9))
    for leads, expected in [(["5D"], days(5)), (6, days(2, 5))]:
        found = uneven.hydropost.fit("hup", gauge, leads=leads).indexes["lead"]
        assert found.tolist() == expected.tolist()
    result = gauge.hydropost.hindcast(forecast=uneven, method="hup", leads=6, metrics="crps")
    assert result.indexes["lead"].tolist() == days(2, 5).tolist()
    with pytest.raises(xp.InputError, match="no lead"):
        uneven.hydropost.fit("hup", gauge, leads=10)


def test_hindcast_keeps_a_records_simulation_to_itself(raw, run, gauge):
    both = gauge.assign(simulation=run.discharge)
    options = {"forecast": raw, "method": "hup", "metrics": "crps", "members": 5}
    expected = gauge.hydropost.hindcast(**options)
    xr.testing.assert_equal(both.hydropost.hindcast(**options), expected)
    with pytest.raises(xp.InputError, match="objective"):
        both.hydropost.hindcast(objective="kge")


def test_area_may_be_a_variable_and_lack_a_catchment(raw, gauge):
    volume = units.convert(gauge.discharge, "m3/s").to_dataset()
    expected = raw.hydropost.verify(volume).crps.values
    bare = raw.drop_vars("area")
    np.testing.assert_allclose(bare.hydropost.verify(volume.reset_coords("area")).crps, expected)
    with pytest.warns(xp.DataWarning, match="`area` for 'alpine-1'"):
        found = bare.hydropost.verify(volume.assign_coords(area=volume.area * [1, np.nan]))
    np.testing.assert_allclose(found.crps, expected * [1, np.nan])


@pytest.mark.parametrize(
    ("unit", "to", "factor"),
    [
        ("kcfs", "m3/s", 28.316846592),
        ("M3/S", "l/s", 1000),
        ("mm/Day", "mm/h", 1 / 24),
        ("mm/3h", "mm/d", 8),
        ("mm/6 hours", "mm/d", 4),
    ],
)
def test_more_spellings_of_units(unit, to, factor):
    assert units.convert(xr.DataArray(1.0, attrs={"units": unit}), to) == pytest.approx(factor)


def test_densities_take_the_units_of_their_flows(today, fit, gauge):
    daily = today.hydropost.densities(fit, gauge, flows=2.4)
    hourly = today.hydropost.densities(fit, gauge, flows=xr.DataArray(0.1, attrs={"units": "mm/h"}))
    np.testing.assert_allclose(hourly.prior_cdf, daily.prior_cdf)
    np.testing.assert_allclose(hourly.prior_density, 24 * daily.prior_density)


def test_hindcast_of_a_single_year_takes_another_reference(run, gauge):
    options = {"simulation": run, "method": "hup", "leads": 1, "members": 9}
    result = gauge.isel(time=slice(300)).hydropost.hindcast(reference="raw", **options)
    np.testing.assert_allclose(result.crpss, 1 - result.crps / result.crps[0].values)


def test_the_weights_of_members_count(today, fit, gauge):
    flow = today.discharge
    both = xr.concat([flow, 9 * flow], "member").assign_coords(weight=("member", [1.0, 0]))
    expected = flow.hydropost.apply(fit, gauge, **LEVELS).discharge
    found = both.hydropost.apply(fit, gauge, **LEVELS).discharge
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    risk = both.assign_coords(weight=("member", [0.7, 0.3])).hydropost.flood_risk(flow.max("lead"))
    np.testing.assert_allclose(risk.probability_by_lead[0, -1], 0.3)


def test_places_under_another_name_are_not_crossed_with_catchments(raw, fit, gauge):
    stations = raw.drop_vars(["lat", "lon", "area"]).rename(catchment="station")
    with pytest.raises(xp.InputError, match="along 'station' and the record"):
        stations.hydropost.fit("hup", gauge)
    with pytest.raises(xp.InputError, match="along 'station' and the fit"):
        stations.hydropost.apply(fit, gauge.reset_coords(drop=True).rename(catchment="station"))


def test_a_forecast_without_a_label_takes_that_of_the_fit(today, fit, gauge):
    first = {"catchment": [0]}
    expected = today.isel(first).hydropost.apply(fit, gauge, **LEVELS).discharge
    bare = today.isel(catchment=0, drop=True)
    found = bare.hydropost.apply(fit.isel(first), gauge.isel(first), **LEVELS).discharge
    xr.testing.assert_equal(found.reset_coords(drop=True), expected.reset_coords(drop=True))


def test_a_forecast_without_units_is_in_those_of_the_fit(today, fit, gauge):
    volume = units.convert(gauge.discharge, "m3/s")
    with pytest.warns(xp.DataWarning, match="taken to be in 'mm d-1'"):
        found = today.drop_attrs().hydropost.apply(fit, volume, **LEVELS)
    np.testing.assert_allclose(
        found.discharge, today.hydropost.apply(fit, volume, **LEVELS).discharge
    )


def test_swapped_arguments_and_bad_options_are_named(run, gauge):
    with pytest.raises(xp.InputError, match=r"got a Dataset.*Choose from 'hup'"):
        run.hydropost.fit(gauge, "hup")
    with pytest.raises(xp.InputError, match="rain_threshold"):
        xp.HUP(rain_threshold="1")


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_calibration_warns_of_an_area_in_the_wrong_unit(record, factor):
    river = record.isel(catchment=0, time=slice(500))
    cumecs = (river.discharge * river.area / 86.4).assign_attrs(units="m3/s")
    river = river.assign(discharge=cumecs).assign_coords(area=river.area * factor)
    with pytest.warns(xp.DataWarning, match="km²"):
        river.hydropost.calibrate("gr4j", method=xp.DifferentialEvolution(iterations=1))
