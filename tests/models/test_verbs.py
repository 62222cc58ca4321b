"""``simulate`` and ``forecast``."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xhydropost as xp
from tests.models.builders import GR4J, SNOW, finer, known
from tests.support import days, no_compute
from xhydropost.core.conventions import DAY
from xhydropost.core.pairing import perfect_forecast
from xhydropost.models.pet import oudin
from xhydropost.models.sets import resample


@pytest.fixture(scope="module")
def fit(record):
    return known(record, snow="degree-day", **SNOW)


@pytest.fixture(scope="module")
def runs(weather):
    return weather.isel(time=slice(60, 120, 4))


def with_gap(data, name, **where):
    data = data.copy(deep=True)
    data[name][where] = np.nan
    return data


def test_observed_weather_forecasts_the_simulation_exactly(record, fit):
    perfect = perfect_forecast(record.drop_vars("discharge"), 5).isel(time=slice(-5))
    found = perfect.hydropost.forecast(fit, record)
    expected = perfect_forecast(record.hydropost.simulate(fit), 5).isel(time=slice(-5))
    for name in ("discharge", "precip", "antecedent_discharge"):
        assert found[name].dims == expected[name].dims
        assert_array_equal(found[name], expected[name])
    assert_array_equal(found.valid_time, expected.valid_time)


def test_a_member_is_the_record_continued_with_its_weather_and_the_mean_pet(record, fit, runs):
    found = runs.hydropost.forecast(fit, record)
    assert found.discharge.dims == ("time", "lead", "catchment", "member")
    member = runs.isel(time=7, member=3)
    valid, spliced = member.valid_time.values, record.copy(deep=True)
    usual = (
        record.pet.groupby("time.dayofyear").mean().sel(dayofyear=member.valid_time.dt.dayofyear)
    )
    for name, values in {"precip": member.precip, "temp": member.temp, "pet": usual}.items():
        spliced[name].loc[{"time": valid}] = values.transpose("lead", "catchment").values
    expected = spliced.hydropost.simulate(fit).discharge.sel(time=valid)
    assert_allclose(found.discharge.isel(time=7, member=3), expected, 1e-12)


def test_without_pet_the_model_uses_oudin(record, runs):
    def with_pet(data, times):
        pet = xr.apply_ufunc(
            lambda t, m, lat: oudin(t, m, DAY, lat), data.temp, times, data.lat, keep_attrs=False
        )
        return data.assign(pet=pet.assign_attrs(units="mm"))

    bare, explicit = record.drop_vars("pet"), with_pet(record, record.time)
    expected = with_pet(runs, runs.valid_time).hydropost.forecast(known(explicit), explicit)
    assert_allclose(runs.hydropost.forecast(known(bare), bare).discharge, expected.discharge, 1e-12)
    with pytest.raises(xp.InputError, match="latitude"):
        known(bare.drop_vars("lat"))
    with pytest.raises(xp.InputError, match="no 'pet', and no 'temp'"):
        known(bare.drop_vars("temp"))
    with pytest.warns(xp.DataWarning, match="mean for each day"):
        bare.hydropost.simulate(known(record))
    with pytest.warns(xp.DataWarning, match="calibrated with Oudin's"):
        record.hydropost.simulate(known(bare))


@pytest.mark.parametrize("factor", [-0.5, 0.001])
def test_evaporation_of_the_wrong_sign_or_in_metres_is_reported(record, fit, factor):
    wrong = record.assign(pet=(record.pet * factor).assign_attrs(record.pet.attrs))
    with pytest.warns(xp.DataWarning, match="hardly evaporate"):
        wrong.hydropost.simulate(fit)


def test_pet_is_not_guessed_for_a_season_that_the_fit_never_saw(record, runs):
    with pytest.raises(xp.InputError, match="none for that time of year"):
        runs.hydropost.forecast(known(record.isel(time=slice(90))), record)


@pytest.mark.parametrize("gaps", ["error", "fill"])
def test_nothing_after_the_issue_is_read(record, fit, runs, gaps):
    one = runs.isel(time=[5]).assign_coords(valid_time=lambda d: d.valid_time - DAY)
    later = record.time >= one.time.values[0]
    expected = one.hydropost.forecast(fit, record, gaps=gaps)
    for other in (7.0, np.nan):
        changed = record.map(lambda a, other=other: a.where(~later, other), keep_attrs=True)
        xr.testing.assert_identical(one.hydropost.forecast(fit, changed, gaps=gaps), expected)


def test_an_amount_over_several_steps_is_spread_evenly(record, fit, runs):
    even = runs.isel(lead=[0, 1, 2, 2, 2]).assign_coords(
        lead=runs.lead, valid_time=runs.valid_time, window=runs.window
    )
    coarse = even.isel(lead=[0, 1, 4]).drop_vars("window")
    coarse["precip"] = coarse.precip.copy(
        data=coarse.precip.values * np.array([1, 1, 3])[:, None, None]
    )
    found = coarse.hydropost.forecast(fit, record)
    assert_allclose(
        found.discharge, even.hydropost.forecast(fit, record).discharge[:, [0, 1, 4]], 1e-12
    )
    assert_allclose(found.precip, coarse.precip, 1e-12)
    assert_array_equal(found.window, days(1, 1, 3))


def test_weather_that_cannot_drive_the_model_is_refused(record, fit, runs):
    for skipping in (runs.isel(lead=[0, 2, 4]), runs.isel(lead=slice(2, None)).drop_vars("window")):
        with pytest.raises(xp.InputError, match="unbroken weather"):
            skipping.hydropost.forecast(fit, record)
    six_hourly = runs.drop_vars(["valid_time", "window"]).assign_coords(lead=runs.lead / 4)
    with pytest.raises(xp.InputError, match="aggregate"):
        six_hourly.hydropost.forecast(fit, record)
    with pytest.raises(xp.InputError, match="no 'temp'"):
        runs.drop_vars("temp").hydropost.forecast(fit, record)
    with pytest.raises(xp.InputError, match="time step of 1 day"):
        finer(record, 3).hydropost.simulate(fit)


def test_absent_members_and_short_runs_give_nan_but_a_hole_is_an_error(record, fit, runs):
    expected = runs.hydropost.forecast(fit, record).discharge
    ragged = with_gap(with_gap(runs, "precip", member=1), "temp", member=2, lead=slice(3, None))
    found = ragged.hydropost.forecast(fit, record).discharge
    assert_array_equal(found, expected.where(ragged.precip.notnull() & ragged.temp.notnull()))
    holed = with_gap(runs, "precip", time=0, lead=1, catchment=2, member=0)
    when = pd.Timestamp(runs.valid_time.values[0, 1])
    with pytest.raises(xp.InputError, match=f"lowland-1.*precip at {when}"):
        holed.hydropost.forecast(fit, record)
    assert holed.hydropost.forecast(fit, record, gaps="fill").discharge.notnull().all()


def test_issues_that_the_record_does_not_reach(record, fit, runs):
    short = record.sel(time=slice(None, runs.time.values[-2]))
    with pytest.warns(xp.DataWarning, match="no state for the issues"):
        found = runs.hydropost.forecast(fit, short).discharge
    assert found[-1].isnull().all() and found[:-1].notnull().all()
    with pytest.raises(xp.InputError, match="reaches the issue times"):
        runs.hydropost.forecast(fit, record.isel(time=slice(400)))
    with pytest.warns(xp.DataWarning, match="shorter than the model's warm-up"):
        runs.isel(time=[-2]).hydropost.forecast(fit, short.isel(time=slice(-30, None)))
    with pytest.warns(xp.DataWarning, match="shorter than the model's warm-up"):
        runs.isel(time=[0]).hydropost.forecast(
            fit, record.sel(time=slice(runs.time[0] - DAY, None))
        )
    with pytest.raises(xp.InputError, match="only one to warm them up"):
        runs.hydropost.forecast(fit, record.isel(catchment=0, drop=True))


def test_a_saved_state_stands_for_the_record_before_it(record, fit, runs, tmp_path):
    cut = runs.time.values[0]
    record.sel(time=slice(None, cut)).hydropost.simulate(fit, save_state=True).to_netcdf(
        tmp_path / "s.nc"
    )
    saved = xr.load_dataset(tmp_path / "s.nc")
    recent = record.sel(time=slice(cut - DAY, None))
    expected = runs.hydropost.forecast(fit, record)
    xr.testing.assert_equal(runs.hydropost.forecast(fit, recent, state=saved), expected)
    today = runs.isel(time=[0]).hydropost.forecast(fit, recent.isel(time=[0, 1]), state=saved)
    xr.testing.assert_equal(today, expected.isel(time=[0]))
    with pytest.raises(xp.InputError, match="has the steps since"):
        recent.isel(time=slice(5, None)).hydropost.simulate(fit, state=saved)
    with pytest.raises(xp.InputError, match="another model"):
        recent.hydropost.simulate(known(record), state=saved)
    with pytest.raises(xp.InputError, match="other parameters"):
        runs.hydropost.forecast(fit.assign(x1=fit.x1 / 5), recent, state=saved)


def test_levels_start_the_stores_that_they_name(record, fit):
    dry = record.assign(precip=record.precip * 0, temp=record.temp * 0 - 20).isel(time=slice(3))
    pack = xr.DataArray([5.0, 10, 15, 20], {"catchment": record.catchment.values})
    run = dry.hydropost.simulate(fit, state={"snowpack": pack[::-1]}, outputs="snowpack")
    assert_array_equal(run.snowpack[-1], pack)
    for level, message in ((-pack, "0 mm or more"), ([1, 2, 3, 4], "a DataArray")):
        with pytest.raises(xp.InputError, match=message):
            dry.hydropost.simulate(fit, state={"snowpack": level})


def test_gaps_in_the_record(record, fit):
    holed = with_gap(record, "temp", time=slice(500, 503), catchment=1)
    with pytest.raises(xp.InputError, match=r"alpine-1.*temp at 2002-05-16"):
        holed.hydropost.simulate(fit)
    usual = record.temp.groupby("time.dayofyear").mean().sel(dayofyear=record.time.dt.dayofyear)
    expected = holed.assign(temp=holed.temp.fillna(usual)).hydropost.simulate(fit).discharge
    assert_allclose(holed.hydropost.simulate(fit, gaps="fill").discharge, expected, 1e-10)
    skipped = holed.hydropost.simulate(fit, gaps="skip").discharge
    assert_allclose(skipped, expected.where(holed.temp.notnull()), 1e-10)


def test_catchments_may_start_late_or_have_no_data(record, fit):
    ragged = with_gap(with_gap(record, "precip", time=slice(100), catchment=0), "pet", catchment=1)
    found = ragged.hydropost.simulate(fit).discharge
    assert_array_equal(
        found[100:, 0], record.isel(time=slice(100, None)).hydropost.simulate(fit).discharge[:, 0]
    )
    assert found[:100, 0].isnull().all() and found[:, 1].isnull().all()


@pytest.mark.parametrize(("name", "value"), [("precip", -999), ("temp", 285), ("pet", np.inf)])
def test_impossible_forcing_is_refused(record, fit, name, value):
    wrong = with_gap(record, name, time=9, catchment=0).fillna({name: value})
    with pytest.raises(xp.InputError, match=f"{name} at 2001-01-10.*cannot be"):
        wrong.hydropost.simulate(fit)


def test_flow_comes_back_in_the_records_unit(record, fit, runs):
    factor = record.area / 86.4
    gauged = record.assign(discharge=(record.discharge * factor).assign_attrs(units="m3 s-1"))
    depth, volume = (runs.hydropost.forecast(fit, data) for data in (record, gauged))
    for name in ("discharge", "antecedent_discharge"):
        assert volume[name].units == "m3 s-1"
        xr.testing.assert_allclose(volume[name], depth[name] * factor)
    assert (
        record.drop_vars("discharge").hydropost.simulate(known(gauged)).discharge.units == "m3 s-1"
    )


def test_volumes_do_not_come_from_another_area_unnoticed(record):
    gauged = record.assign(discharge=record.discharge.assign_attrs(units="m3 s-1"))
    fit = known(gauged)
    gauged.assign_coords(area=(gauged.area * 100).assign_attrs(units="ha")).hydropost.simulate(fit)
    with pytest.warns(xp.DataWarning, match="`area` is 0.5, "):
        gauged.assign_coords(area=gauged.area / 2).hydropost.simulate(fit)
    donor = fit.isel(catchment=0).drop_vars("catchment")
    assert_array_equal(gauged.hydropost.simulate(donor).area, gauged.area)
    with pytest.raises(xp.InputError, match="each catchment's `area`"):
        gauged.drop_vars("area").hydropost.simulate(donor)


@pytest.fixture(scope="module")
def sampled(record):
    x1 = xr.DataArray([100.0, 300.0, 900.0], dims="parameter_set")
    return known(record, x1=x1).assign(weight=("parameter_set", [0.5, 0.0, 0.5]))


def test_sets_and_weather_members_form_the_ensemble(record, runs, sampled):
    found = runs.hydropost.forecast(sampled, record, sets=4)
    assert_array_equal(found.weather_member, np.tile(runs.member, 4))
    singles = [runs.hydropost.forecast(known(record, x1=x1), record) for x1 in (100, 100, 900, 900)]
    for name in ("discharge", "precip"):
        assert_array_equal(found[name], xr.concat([one[name] for one in singles], "member"))
    assert_allclose(
        found.antecedent_discharge, sum(one.antecedent_discharge for one in singles) / 4
    )
    assert runs.isel(member=0).hydropost.forecast(sampled, record).sizes["member"] == 3


def test_resampling_follows_the_weights():
    weight = np.random.default_rng(0).dirichlet(np.ones(7), 2)
    weight = np.vstack([weight, np.full(7, np.nan)])
    sets = xr.Dataset(
        {
            "x": ("parameter_set", np.arange(7.0)),
            "weight": (("catchment", "parameter_set"), weight),
        },
        {"catchment": ["a", "b", "c"]},
    )
    drawn = resample(sets, 100).x.transpose("catchment", "member")
    for members, shares in zip(drawn.values[:2], weight, strict=False):
        assert np.abs(np.bincount(members.astype(int), minlength=7) - 100 * shares).max() < 1
    assert drawn[2].isnull().all()
    assert_array_equal(resample(sets.sel(catchment="b"), 100).x, drawn[1])


def test_lazy_runs_equal_those_in_memory(record, runs, sampled):
    lazy = sampled.chunk(parameter_set=2, catchment=3)
    with no_compute():
        ahead = runs.chunk(time=4, lead=2, member=2).hydropost.forecast(
            lazy, record.chunk(time=999)
        )
        along = record.hydropost.simulate(lazy, outputs="all", save_state=True)
    xr.testing.assert_identical(ahead.compute(), runs.hydropost.forecast(sampled, record))
    expected = record.hydropost.simulate(sampled, outputs="all", save_state=True)
    xr.testing.assert_identical(along.compute(), expected)


def test_known_parameters_are_checked(record):
    with pytest.raises(xp.InputError, match=r"x1 .* above 0"):
        known(record, x1=0)
    with pytest.raises(xp.InputError, match="Unknown parameter 'X1'"):
        known(record, X1=300)
    with pytest.raises(xp.InputError, match="given in 'd', but this model's is in 'h'"):
        known(finer(record, 12), "gr4h", x4=known(record).x4)
    with pytest.raises(xp.InputError, match="dimension to `band`"):
        known(record.assign_coords(elevation=("zone", [100, 900])), snow="cemaneige")
    with pytest.raises(xp.InputError, match="per metre"):
        xp.CemaNeige(lapse_rate=0.65)
    edited = known(record).assign(x4=33.0)
    expected = record.hydropost.simulate(known(record, **GR4J | {"x4": 33}))
    assert_array_equal(record.hydropost.simulate(edited).discharge, expected.discharge)


def test_each_drawn_set_restarts_from_its_own_state(record, runs, sampled):
    saved = record.isel(time=slice(400)).hydropost.simulate(sampled, save_state=True)
    found = runs.hydropost.forecast(sampled, record, state=saved)
    xr.testing.assert_equal(found, runs.hydropost.forecast(sampled, record))


def test_a_fit_that_is_moved_takes_the_sun_of_its_new_place(record):
    home, away = (record.drop_vars("pet").isel(catchment=i).drop_vars("catchment") for i in (0, 3))
    found, expected = (away.hydropost.simulate(known(site)).discharge for site in (home, away))
    assert_array_equal(found, expected)


def test_weather_that_ends_before_an_issue_is_reported(record, fit, runs):
    ended = with_gap(record, "precip", time=slice(700, None), catchment=2)
    with pytest.warns(xp.DataWarning, match="ends at 2002-12-01 00:00:00 for 'lowland-1'"):
        found = runs.hydropost.forecast(fit, ended).discharge
    late = runs.time > ended.time.values[699]
    assert_array_equal(
        found.isnull().all(["lead", "member"]), late & (runs.catchment == "lowland-1")
    )
