import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xhydropost as xp
from tests.nwp import hours
from tests.support import days, no_compute, series
from xhydropost.core import pairing

HOURLY = series(np.random.default_rng(0).gamma(1, 1, 240), "2020-01-01T01", "h", "precip", "mm")


def perfect(*issues, leads=range(1, 97)):
    """Forecasts of the hourly record, made by brute force."""
    times, lead = pd.to_datetime(list(issues)), hours(*leads)
    total = HOURLY.precip.to_series().cumsum()
    totals = np.array([total[[time, *(time + lead)]] for time in times])
    precip = (("time", "lead"), np.diff(totals), {"units": "mm"})
    window = ("lead", np.diff(lead, prepend=hours(0)))
    return xr.Dataset({"precip": precip}, {"time": times, "lead": lead, "window": window})


@given(st.integers(0, 23), st.integers(-23, 23))
def test_a_perfect_forecast_equals_its_record_for_any_run_and_day_start(hour, day_start):
    issue = pd.Timestamp("2020-01-03") + pd.Timedelta(hours=hour)
    daily = perfect(issue).hydropost.aggregate("1D", day_start=day_start)
    record = HOURLY.hydropost.aggregate("1D", day_start=day_start)
    assert_allclose(*pairing.pair(daily.precip, record.precip))

    first_hour = daily.valid_time.values[0, 0] + hours(day_start + 1)[0]
    assert_allclose(daily.precip[0, 0], HOURLY.precip.sel(time=slice(first_hour, None))[:24].sum())
    # The last day known has ended by the issue time, which is less than a day after the run's.
    assert pairing.origin(daily) + hours(24 + day_start)[0] == daily.time
    assert hours(0)[0] <= daily.time.values[0] - issue < hours(24)[0]
    xr.testing.assert_identical(daily.hydropost.aggregate(record), daily)


def test_the_labels_of_a_record_are_matched():
    gauge = series(np.zeros(9), "2020-01-01", name="precip")
    gauge.time.attrs.update(label="end", day_start=9)
    daily = perfect("2020-01-03").hydropost.aggregate(gauge)
    assert daily.valid_time[0, 0] == np.datetime64("2020-01-04")
    assert daily.run_time == np.datetime64("2020-01-03")
    assert_allclose(daily.precip[0, 0], HOURLY.precip.loc["2020-01-03T10":"2020-01-04T09"].sum())


def test_irregular_steps_conserve_totals_and_weigh_temperature_by_time():
    forecast = perfect("2020-01-03", leads=[3, 6, 9, 12, 18, 24, 36, 48, 54])
    forecast["temp"] = ("time", "lead"), [[0, 0, 0, 0, 8, 8, 1, 3, 9]], {"units": "degC"}
    forecast["tmax"] = forecast.temp
    with no_compute():
        daily = forecast.chunk(2).hydropost.aggregate()
    assert_array_equal(daily.lead, days(1, 2))
    assert_allclose(daily.precip.sum(), forecast.precip[0, :-1].sum())
    assert_allclose([daily.temp[0], daily.tmax[0]], [[4, 2], [8, 3]])


def test_an_interval_across_the_start_of_a_day_is_shared():
    forecast = perfect("2020-01-03", leads=range(6, 37, 6))
    rain = forecast.precip.values[0]
    daily = forecast.hydropost.aggregate(day_start=8)
    assert_allclose(daily.precip, [[rain[1] * 4 / 6 + rain[2:5].sum() + rain[5] * 2 / 6]])
    six_hourly = series(rain, "2020-01-03T06", "6h", "precip", "mm")
    assert_allclose(six_hourly.hydropost.aggregate(day_start=8).precip, daily.precip[0])


def test_a_gap_spoils_only_its_own_day():
    forecast = perfect("2020-01-03")
    forecast.precip[0, 30] = np.nan
    assert_array_equal(forecast.hydropost.aggregate().precip.isnull(), [[0, 1, 0, 0]])


def test_other_steps():
    forecast = perfect("2020-01-03T01")
    for step in ("6h", "2D"):
        record = HOURLY.sel(time=slice("2020-01-02T01", None)).hydropost.aggregate(step)
        result = forecast.hydropost.aggregate(record)
        assert_allclose(*pairing.pair(result.precip, record.precip))
    with pytest.warns(xp.DataWarning, match="too coarse"):
        fine = perfect("2020-01-03", leads=[3, 6, 12]).hydropost.aggregate("3h")
    assert_array_equal(fine.lead, hours(3, 6))


def test_totals_of_several_days_pair_with_those_days_of_a_daily_record():
    record, hourly = HOURLY.hydropost.aggregate(), perfect("2020-01-03")
    theirs = perfect("2020-01-03", leads=[48, 96]).drop_vars("window").rename(lead="step")
    two_days = hourly.hydropost.aggregate("2D")
    for totals in (
        two_days,
        two_days.hydropost.aggregate("4D"),
        hourly.hydropost.aggregate().hydropost.aggregate("3D"),
        theirs.hydropost.standardize(accumulation="step"),
    ):
        assert_allclose(*pairing.pair(totals.precip, record.precip))
        assert pairing.origin(totals) == np.datetime64("2020-01-02")


@pytest.mark.parametrize(
    ("name", "unit"), [("temp", "degC"), ("discharge", "m3/s"), ("discharge", "mm")]
)
def test_means_and_sums_of_other_things_pair_with_their_whole_window(name, unit):
    forecast, hourly = (
        data.precip.rename(name).assign_attrs(units=unit)
        for data in (perfect("2020-01-03"), HOURLY)
    )
    for step, record in (("2D", hourly.hydropost.aggregate()[name]), ("6h", hourly)):
        assert_allclose(*pairing.pair(forecast.hydropost.aggregate(step)[name], record))


def test_labels_are_not_read_at_another_step():
    by_start = HOURLY.assign_coords(time=HOURLY.time.assign_attrs(label="start"))
    for step, record in (("1D", by_start), ("2D", HOURLY.hydropost.aggregate("2D"))):
        with pytest.raises(xp.InputError, match="different windows"):
            pairing.pair(perfect("2020-01-03").hydropost.aggregate(step).precip, record.precip)


def test_of_two_runs_with_the_same_first_day_the_newer_is_kept():
    with pytest.warns(xp.DataWarning, match="Left out 1 runs.*2020-01-02 12"):
        daily = perfect("2020-01-02T12", "2020-01-03T00", "2020-01-03T12").hydropost.aggregate()
    assert_array_equal(daily.time, pd.to_datetime(["2020-01-03", "2020-01-04"]))
    assert_array_equal(daily.run_time, pd.to_datetime(["2020-01-03T00", "2020-01-03T12"]))
    assert_allclose(daily.precip[0, 1:], daily.precip[1, :3])
    assert daily.precip[1, 3].isnull()


def test_unknown_amounts_need_a_rule():
    forecast = perfect("2020-01-03").rename(precip="runoff")
    with pytest.warns(xp.DataWarning, match="'runoff'"):
        assert "runoff" not in forecast.hydropost.aggregate()
    assert_allclose(
        forecast.hydropost.aggregate(how={"runoff": "sum"}).runoff.sum(), forecast.runoff.sum()
    )


def test_what_cannot_be_made_is_refused(weather, record):
    for data in (weather, record):
        for options in ({"step": "6h"}, {"day_start": 9}):
            with pytest.raises(xp.InputError, match="do not make up"):
                data.hydropost.aggregate(**options)
    for step in ("7h", "MS", 24, "-1D"):
        with pytest.raises(xp.InputError, match="must divide a day"):
            weather.hydropost.aggregate(step)
    with pytest.raises(xp.InputError, match="standardize"):
        weather.rename(lead="step").hydropost.aggregate()
    with pytest.raises(xp.InputError, match="Aggregate the members"):
        weather.rename(member="quantile").hydropost.aggregate("2D")


def test_daily_forecasts_that_conform_keep_their_dates(weather):
    xr.testing.assert_equal(weather.hydropost.aggregate(), weather)


def test_a_daily_record_names_the_call_that_a_finer_forecast_needs(record):
    with pytest.raises(xp.InputError, match="aggregate"):
        perfect("2020-01-03").hydropost.fit("qm", record)
