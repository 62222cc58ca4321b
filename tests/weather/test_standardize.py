import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xhydropost as xp
from tests.nwp import by_valid_time, ecmwf, hours, run
from tests.support import days, no_compute, series
from xhydropost.core import conventions, pairing

RAIN = {"precip": "rain"}


def amounts(raw, **options):
    return raw.hydropost.standardize(names=RAIN, **options).precip.values.ravel()


@pytest.mark.parametrize(
    ("values", "units", "accumulation"),
    [
        ([1, 3, 6, 10], "mm", "total"),
        ([0.001, 0.003, 0.006, 0.01], "m", "total"),
        ([1, 3, 3, 7], "kg m**-2", "6h"),
        ([1, 2, 3, 4], "mm", "step"),
        (np.array([1, 2, 3, 4]) / 10800, "kg m-2 s-1", None),
        ([1 / 3, 3 / 6, 3 / 3, 7 / 6], "mm h-1", "6h"),
    ],
)
def test_every_way_of_storing_rain_gives_the_same_amounts(values, units, accumulation):
    raw = run(values, [3, 6, 9, 12], units=units)
    assert_allclose(amounts(raw, accumulation=accumulation), [1, 2, 3, 4])


@given(st.lists(st.floats(0, 50), min_size=2, max_size=20), st.sampled_from([6, 12, 24]))
def test_buckets_of_any_length_are_undone(rain, bucket):
    ends = 3 * np.arange(1, len(rain) + 1)
    stored = pd.Series(rain).groupby((ends - 1) // bucket).cumsum()
    found = amounts(run(stored, ends, units="mm"), accumulation=f"{bucket}h")
    assert_allclose(found, rain, atol=1e-9)


@pytest.mark.parametrize(("at_issue", "first"), [(np.nan, 5), (0, 5), (2, 3)])
def test_totals_count_from_their_value_at_issue(at_issue, first):
    raw = run([at_issue, 5, 9], [0, 6, 12], units="mm")
    assert_allclose(amounts(raw, accumulation="total"), [first, 4])


def test_a_repeated_lead_is_refused():
    with pytest.raises(xp.InputError, match="more than once"):
        amounts(run([1, 2, 3], [6, 6, 12], units="mm"), accumulation="total")


def test_rates_follow_steps_that_grow():
    raw = run([np.nan, 1, 1, 1], [0, 3, 6, 12], units="mm/h")
    result = raw.hydropost.standardize(names=RAIN)
    assert_allclose(result.precip[0], [3, 3, 6])
    assert_array_equal(result.window, hours(3, 3, 6))


def test_a_lead_missing_from_rates_is_reported():
    with pytest.warns(xp.DataWarning, match="missing before 12 hours"):
        amounts(run([1, 1, 1, 1], [3, 6, 12, 15], units="mm/h"))


def test_rounding_becomes_zero_and_a_real_drop_is_reported():
    assert_allclose(
        amounts(run([2, 1.99, 3], [6, 12, 18], units="mm"), accumulation="total"), [2, 0, 1.01]
    )
    with pytest.warns(xp.DataWarning, match="falls by up to 4 mm.*12 hours"):
        found = amounts(run([5, 1, 3], [6, 12, 18], units="mm"), accumulation="total")
    assert_allclose(found, [5, np.nan, 2])


def test_totals_passed_off_as_amounts_are_reported(weather):
    totals = run(np.arange(10) * 3, np.arange(1, 11) * 6, units="mm")
    with pytest.warns(xp.DataWarning, match="never falls"):
        amounts(totals, accumulation="step")
    with pytest.warns(xp.DataWarning, match="never falls"):
        totals.rename(rain="precip", step="lead").hydropost.standardize()
    totals = weather.assign(precip=weather.precip.cumsum("lead", keep_attrs=True))
    assert_allclose(
        totals.hydropost.standardize(accumulation="total").precip, weather.precip, atol=1e-9
    )


def test_the_first_day_of_a_midnight_run_verifies_on_the_date_of_issue():
    raw, truth = ecmwf("2020-01-05", steps=[0, 24, 48])
    result = raw.hydropost.standardize()
    assert result.precip.dims == ("time", "lead", "lat", "lon", "member")
    assert_allclose(result.precip[0], truth, atol=1e-9)
    assert_allclose(result.temp[0, :, 0, 0, 0], raw.t2m[1:, 0, 0, 0] - 273.15)
    assert_array_equal(result.lead, days(1, 2))
    observed = series(np.arange(1, 11), "2020-01-01", name="precip", units="mm").precip
    assert_array_equal(pairing.pair(result.precip, observed)[1], [[5, 6]])
    assert pairing.origin(result) == np.datetime64("2020-01-04")


def test_days_from_noon_are_refused_by_a_record_of_days_from_midnight():
    result = ecmwf("2020-01-05T12", steps=[24, 48])[0].hydropost.standardize()
    observed = series(np.arange(1, 11), "2020-01-01", name="precip", units="mm").precip
    with pytest.raises(xp.InputError, match="different windows"):
        pairing.pair(result.precip, observed)
    observed.time.attrs["day_start"] = 12
    assert_array_equal(pairing.pair(result.precip, observed)[1], [[5, 6]])


def _weatherbench(raw):
    per_step = raw.tp.diff("step").reindex(step=raw.step).drop_attrs()
    data = xr.Dataset({"total_precipitation_6hr": per_step, "2m_temperature": raw.t2m.drop_attrs()})
    hours_as_numbers = ("step", np.arange(0, 49, 6), {"units": "hours"})
    data = data.assign_coords(step=hours_as_numbers).expand_dims("time")
    return data.rename(step="prediction_timedelta", number="realization")


def _dynamical(raw):
    rate = (raw.tp.diff("step") * 1000 / 21600).reindex(step=raw.step)
    data = xr.Dataset(
        {
            "precipitation_surface": rate.assign_attrs(units="kg m-2 s-1"),
            "temperature_2m": (raw.t2m - 273.15).assign_attrs(units="degree_Celsius"),
        }
    ).expand_dims("time")
    data = data.assign_coords(valid_time=data.time + data.step)
    return data.rename(time="init_time", step="lead_time", number="ensemble_member")


def _cf(raw):
    data = by_valid_time(raw).isel(time=slice(1, None))
    data["tp"] = data.tp.dims, np.diff(raw.tp, axis=0), {"units": "m"}
    data["tp"].attrs["standard_name"] = "lwe_thickness_of_precipitation_amount"
    data["t2m"].attrs["standard_name"] = "air_temperature"
    ends = data.time.values
    data["spans"] = ("time", "nv"), np.c_[ends - hours(6)[0], ends]
    data["start"] = (), raw.time.values, {"standard_name": "forecast_reference_time"}
    middles = ("time", ends - hours(3)[0], {"bounds": "spans"})
    return data.assign_coords(time=middles).rename(tp="a", t2m="b")


def _iris(raw):
    period = ("time", np.arange(0, 49, 6), {"units": "hours"})
    return by_valid_time(raw).assign_coords(forecast_period=period)


def _fews(raw):
    return by_valid_time(raw).assign_coords(analysis_time=[raw.time.values])


def _thredds(raw):
    data = raw.rename(time="reftime").drop_vars("step").rename(step="offset").expand_dims("reftime")
    return data.assign_coords(time=(("reftime", "offset"), [(raw.time + raw.step).values]))


@pytest.mark.parametrize("layout", [_weatherbench, _dynamical, _cf, _iris, _fews, _thredds])
def test_each_layout_gives_the_same_forecast_lazily_and_only_once(layout):
    raw, truth = ecmwf()
    with no_compute():
        result = layout(raw).chunk(2).hydropost.standardize()
        again = result.hydropost.standardize()
    assert_allclose(result.precip[0], truth, atol=1e-9)
    xr.testing.assert_allclose(result, raw.hydropost.standardize())
    xr.testing.assert_identical(again, result)


def test_a_rolling_day_of_rain_is_not_counted_four_times():
    raw, truth = ecmwf()
    rolling = (raw.tp - raw.tp.shift(step=4)).drop_attrs()
    result = raw.drop_vars("tp").assign(total_precipitation_24hr=rolling).hydropost.standardize()
    assert_allclose(result.precip[0], truth.reshape(2, 4, 2, 3, 3).sum(axis=1))
    xr.testing.assert_allclose(result, raw.hydropost.standardize().hydropost.aggregate("1D"))


def test_the_options_that_made_a_result_do_not_change_it_again():
    options = {"names": RAIN, "units": {"precip": "m"}, "accumulation": "total"}
    once = run([0.001, 0.004, 0.004, 0.009], [24, 48, 72, 96]).hydropost.standardize(**options)
    assert_allclose(once.precip, [[1, 3, 0, 5]])
    xr.testing.assert_identical(once.hydropost.standardize(**options), once)


def test_our_own_axes_keep_their_dates_whatever_the_variables_are_called(weather):
    bare = weather.drop_vars(["valid_time", "window"])
    rate = (bare.precip / 86400).assign_attrs(units="kg m-2 s-1")
    flow = bare.precip.assign_attrs(units="m3 s-1")
    totals = weather.precip.cumsum("lead", keep_attrs=True)
    for data, options in [
        (rate.rename("pr"), {}),
        (flow.rename("streamflow"), {}),
        (bare.precip.drop_attrs(deep=False), {"units": {"precip": "mm"}}),
        (totals, {"accumulation": "total"}),
    ]:
        (result,) = data.hydropost.standardize(**options).data_vars.values()
        assert_allclose(result, weather.precip, atol=1e-9)
        assert_array_equal(result.valid_time, weather.valid_time)


def test_ecmwf_totals_renamed_by_hand_are_still_recognised():
    raw = ecmwf(steps=[24, 48])[0]
    raw.tp.attrs["long_name"] = "Total precipitation"
    by_hand = raw.rename(tp="precip", step="lead").hydropost.standardize()
    xr.testing.assert_equal(by_hand, raw.hydropost.standardize())
    xr.testing.assert_identical(by_hand.hydropost.standardize(), by_hand)


def test_monthly_rates_are_not_given_the_length_of_another_month():
    with pytest.raises(xp.InputError, match="regular step"):
        series(np.ones(12), freq="MS", name="pr").hydropost.standardize()


def test_climpred_names_are_changed_and_its_dates_are_not(weather):
    theirs = weather.drop_vars(["valid_time", "window"]).rename(time="init")
    theirs = theirs.assign_coords(lead=("lead", np.arange(1, 6), {"units": "days"}))
    xr.testing.assert_equal(theirs.hydropost.standardize(), weather.drop_vars("window"))


@pytest.mark.parametrize(
    "name",
    ["folsom-forecast", "innsbruck-forecast", "innsbruck-record", "quebec-weather", "france"],
)
def test_files_that_conform_keep_their_values_and_dates(shared, name):
    data = xr.load_dataset(shared / f"{name}.nc")
    result = data.hydropost.standardize()
    xr.testing.assert_allclose(result.drop_vars("valid_time", errors="ignore"), data)
    if conventions.is_forecast(data):
        assert_array_equal(result.valid_time, data.time + data.lead)


def test_input_is_left_as_it_was():
    raw = ecmwf()[0]
    before = raw.copy(deep=True)
    raw.hydropost.standardize(units={"precip": "m", "t2m": "K"})
    xr.testing.assert_identical(raw, before)


def test_doubts_are_asked_about_and_the_answers_work():
    raw, truth = ecmwf()
    with pytest.raises(xp.InputError, match="Is 'pr' accumulated"):
        run([1, 2], [6, 12], "pr", units="mm").hydropost.standardize()
    with pytest.raises(xp.InputError, match="no issue time"):
        by_valid_time(raw).hydropost.standardize()
    for issue in ("first", "2020-01-01"):
        assert_allclose(
            by_valid_time(raw).hydropost.standardize(issue=issue).precip[0], truth, atol=1e-9
        )

    daily = run([1, 2, 3], [0, 24, 48], units="mm/day")
    with pytest.raises(xp.InputError, match="lead 0"):
        amounts(daily)
    assert_allclose(amounts(daily, label="start"), [1, 2, 3])
    assert_allclose(amounts(daily, label="end"), [2, 3])


def test_time_beside_an_unfamiliar_lead_may_be_either():
    times = pd.date_range("2020-01-01", periods=4, freq="6h")
    data = xr.Dataset(
        {"tas": (("time", "lead_time"), np.arange(8.0).reshape(4, 2), {"units": "degC"})},
        {"time": times, "lead_time": hours(6, 12)},
    )
    with pytest.raises(xp.InputError, match="issue time or the valid time"):
        data.hydropost.standardize()
    assert_array_equal(data.hydropost.standardize(names={"time": "time"}).temp, data.tas)
    sheared = data.hydropost.standardize(names={"valid_time": "time"})
    assert_array_equal(sheared.temp, [[0, 3], [2, 5], [4, 7]])
    assert_array_equal(sheared.valid_time[:, 0], times[:3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": {"precip": "rian"}}, "'rian'.*'tp'"),
        ({"names": {"tp": "precip"}}, "ours come first"),
        ({"names": {"member": "ens"}}, "'ens'"),
        ({"units": {"rain": "mm"}}, "'rain'"),
        ({"units": {"temp": "mm"}}, "different things"),
        ({"accumulation": "cumulative"}, "'total'"),
        ({"issue": "2020-01-01"}, "already"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(xp.InputError, match=message):
        ecmwf()[0].hydropost.standardize(**options)


def test_other_temperatures_are_not_taken_for_that_of_the_air_at_the_ground():
    kelvin = {"units": "K", "standard_name": "air_temperature"}
    aloft = run([220], [6], "t", **kelvin).assign_coords(isobaricInhPa=100)
    assert list(aloft.hydropost.standardize()) == ["t"]
    assert list(run([290], [6], "tmax", **kelvin).hydropost.standardize()) == ["tmax"]
    with pytest.raises(xp.InputError, match="no units"):
        run([280], [6], "t2m").hydropost.standardize()


def test_reanalyses_are_dated_by_the_day_on_which_the_rain_fell():
    rain = np.arange(49.0)
    era5 = series(rain / 1000, "2020-01-01", "h", "tp", "m").rename(time="valid_time")
    through_the_day = pd.Series(rain).groupby((np.arange(49) - 1) // 24).cumsum()
    land = era5.assign(tp=era5.tp.copy(data=through_the_day.values / 1000))
    with pytest.raises(xp.InputError, match="ERA5-Land"):
        era5.hydropost.standardize()
    for data, kind in ((era5, "step"), (land, "24h")):
        with no_compute():
            daily = data.chunk(10).hydropost.standardize(accumulation=kind).hydropost.aggregate()
        assert_allclose(daily.precip, [rain[1:25].sum(), rain[25:].sum()])
        assert_array_equal(daily.time, pd.date_range("2020-01-01", periods=2))


def test_bounds_say_when_the_day_of_a_record_starts():
    data = series([1e-5, 2e-5], "2020-01-01T21", name="pr", units="kg m-2 s-1")
    spans = data.time.values[:, None] + hours(-12, 12).values
    data["time_bnds"], data.time.attrs["bounds"] = (("time", "nv"), spans), "time_bnds"
    result = data.hydropost.standardize()
    assert_allclose(result.precip, [0.864, 1.728])
    assert result.time[0] == np.datetime64("2020-01-01")
    assert result.time.attrs == {"day_start": 9}


def test_parts_are_combined_and_missing_codes_do_not_pass_for_flow():
    parts = {"rain": ([1, 0], "mm"), "snow": ([0.002, 0.003], "m"), "qobs": ([4, -1.2345], "m3/s")}
    parts |= {"tmin": ([0, 2], "degC"), "tmax": ([4, 4], "degC")}
    data = xr.merge([series(values, name=n, units=unit) for n, (values, unit) in parts.items()])
    with pytest.warns(xp.DataWarning, match="-1.2345, are impossible"):
        result = data.hydropost.standardize()
    assert_allclose([result.precip, result.temp, result.discharge], [[3, 3], [2, 3], [4, np.nan]])


def test_leads_in_the_middle_of_their_steps_are_asked_about():
    raw = run([1, 2, 3], [12, 36, 60], units="mm/d")
    with pytest.raises(xp.InputError, match="half a step"):
        raw.hydropost.standardize(names=RAIN)
    result = raw.hydropost.standardize(names=RAIN, label="middle")
    assert_allclose(result.precip[0], [1, 2, 3])
    assert_array_equal(result.valid_time[0], pd.date_range("2020-01-01", periods=3))


def test_a_running_total_under_our_names_is_asked_about():
    raw = run([1, 3], [24, 48], "precip", units="mm", long_name="rain accumulated since the start")
    with pytest.raises(xp.InputError, match="accumulated"):
        raw.rename(step="lead").hydropost.standardize()


@pytest.mark.parametrize(
    ("name", "units", "code"),
    [("t2m", "K", -9999), ("prate", "mm/h", 9.999e20), ("dis", "m3/s", -999)],
)
def test_undeclared_codes_in_a_forecast_become_gaps(name, units, code):
    with no_compute():
        lazy = run([280, code], [1, 2], name, units=units).chunk().hydropost.standardize()
    with pytest.warns(xp.DataWarning, match="1 of 2 values"):
        assert_array_equal(np.isnan(lazy.to_dataarray().values).ravel(), [False, True])


def test_heights_and_bounds_leave_no_dimension_behind():
    raw = ecmwf()[0]
    raw["tp"], raw["t2m"] = raw.tp.expand_dims(height0=[0]), raw.t2m.expand_dims(height1=[2])
    ends = (raw.time + raw.step).values
    raw.coords["valid_time"] = ("step", ends, {"bounds": "spans"})
    raw.coords["spans"] = (("step", "nv"), np.c_[ends - np.timedelta64(6, "h"), ends])
    xr.testing.assert_equal(raw.hydropost.standardize(), ecmwf()[0].hydropost.standardize())


def test_a_grid_that_is_repeated_at_every_time_is_kept():
    raw = by_valid_time(ecmwf()[0]).rename(latitude="y", longitude="x")
    _, lat, lon = (array.variable for array in xr.broadcast(raw.time, raw.y, raw.x))
    raw = raw.drop_vars(["y", "x"]).assign_coords(XLAT=lat, XLONG=lon)
    assert_array_equal(raw.hydropost.standardize(issue="first").lat, [[51] * 3, [50] * 3])


def test_flows_beside_a_time_that_they_do_not_lie_along():
    raw = xr.Dataset(
        {"streamflow": ("feature_id", [4.0, 5], {"units": "m3 s-1"})},
        {
            "feature_id": [101, 179],
            "time": pd.to_datetime(["2020-01-01 03:00"]),
            "reference_time": pd.to_datetime(["2020-01-01"]),
        },
    )
    flow = raw.hydropost.standardize().discharge
    assert flow.sel(time="2020-01-01", lead="3h", catchment=179) == 5


def test_a_lone_lead_is_not_taken_for_the_day_after():
    flow = run([5], [24], "dis24", units="m3/s").hydropost.standardize()
    gauge = series(np.arange(9.0), "2020-01-01", units="m3/s")
    with pytest.raises(xp.InputError, match="different windows"):
        flow.hydropost.verify(gauge)
    assert pairing.pair(flow.hydropost.aggregate(gauge).discharge, gauge.discharge)[1] == 0


def test_days_from_fews_are_asked_about(shared):
    hourly = xr.load_dataset(shared / "files/fews/Q_m_externalhistorical_nonequidistant.nc")
    daily = hourly.isel(time=slice(24, None, 24))
    with pytest.raises(xp.InputError, match=r"Delft-FEWS.*label='end'"):
        daily.hydropost.standardize()
    dated = daily.hydropost.standardize(label="end").hydropost.aggregate()
    assert dated.time[0] == np.datetime64("2024-11-01")
    assert_array_equal(dated.discharge, daily.Q_m)
    xr.testing.assert_identical(dated.hydropost.standardize(), dated)


def test_days_from_glofas_are_asked_about():
    with pytest.raises(xp.InputError, match="GloFAS"):
        series([1.0, 2], name="dis24", units="m3 s-1").hydropost.standardize()


def test_a_label_may_be_stated_after_a_first_call():
    once = series([1.0, 2], name="pr").hydropost.standardize()
    assert once.hydropost.standardize(label="end").time.label == "end"


def test_a_run_whose_times_say_they_are_dates_keeps_them():
    dates, stated = pd.date_range("2020-01-01", periods=3), {"label": "start", "day_start": 9}
    raw = xr.Dataset(
        {"flow": ("time", [4.0, 5], {"units": "m3/s"})},
        {"time": ("time", dates[1:], stated), "analysis_time": ((), dates[0], stated)},
    )
    result = raw.hydropost.standardize()
    assert_array_equal(result.valid_time[0], dates[1:])
    assert_array_equal(result.lead, days(1, 2))
    assert result.valid_time.day_start == 9


def test_centimetres_of_snow_are_not_taken_for_water():
    data = xr.merge(
        [series([1, 0], name="rain", units="mm"), series([2, 3], name="snow", units="cm")]
    )
    with pytest.raises(xp.InputError, match="depth of snow"):
        data.hydropost.standardize()
    assert_allclose(data.hydropost.standardize(units={"snow": "mm"}).precip, [3, 3])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("name", "units", "kept"),
    [("precip", "m", 2), ("temp", "degF", -4), ("pet", "mm", -0.1), ("discharge", "m3 s-1", -150)],
)
def test_gap_codes_under_our_own_names(name, units, kept, lazy):
    record = series([1, -999, kept, -9999, -99.9], name=name, units=units).astype("f4")
    with pytest.warns(xp.DataWarning, match="3 of 5 .* codes for a gap"):
        result = (record.chunk() if lazy else record).hydropost.standardize().compute()
    assert_array_equal(result[name].isnull(), [0, 1, 0, 1, 1])
