import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xhydropost as xp
from tests.support import days, ensemble, no_compute, series
from tests.verification.helpers import brute_crps

DATES = pd.date_range("2001", "2006-12-31")
COUNTER = series(np.arange(DATES.size))


def dates_of(members):
    return [DATES[int(i)].strftime("%Y-%m-%d") for i in np.ravel(members) if not np.isnan(i)]


def test_members_are_unbroken_stretches_from_the_other_years():
    found = COUNTER.hydropost.climatology(["2003-12-30", "2004-02-28"], 3).discharge
    new_year, leap = found
    assert dates_of(new_year.sel(member=2002)) == ["2002-12-31", "2003-01-01", "2003-01-02"]
    assert dates_of(new_year.sel(member=2006)) == ["2006-12-31"]
    assert dates_of(leap.sel(member=2005)) == ["2005-02-28", "2005-03-01", "2005-03-02"]
    assert new_year.sel(member=2003).isnull().all()
    assert leap.sel(member=2004).isnull().all()


@pytest.mark.parametrize("leads", [20, 400])
def test_no_member_holds_any_of_the_window_being_forecast(leads):
    issues = np.arange(0, DATES.size, 9)
    found = COUNTER.hydropost.climatology(DATES[issues], leads).discharge.values
    ahead = found - issues[:, None, None]
    assert not ((ahead >= 1) & (ahead <= leads)).any()
    assert (np.isfinite(found[:, 0]).sum(axis=-1) >= (5 if leads == 20 else 3)).all()


def test_rain_adds_up_over_irregular_windows_and_temperature_does_not(record):
    found = record.hydropost.climatology("2003-05-01", days(1, 2, 5)).sel(member=2005).isel(time=0)
    expected = record.sel(time=slice("2005-05-04", "2005-05-06"))
    np.testing.assert_allclose(found.precip[-1], expected.precip.sum("time"))
    np.testing.assert_allclose(found.temp[-1], expected.temp[-1])
    assert found.precip.units == "mm"


def test_like_follows_a_forecasts_valid_times_and_stays_lazy():
    forecast = ensemble(np.ones((2, 2, 1)), start="2003-05-01")
    forecast = forecast.assign_coords(valid_time=forecast.time + forecast.lead - days(1)[0])
    with no_compute():
        found = COUNTER.chunk(time=500).hydropost.climatology(like=forecast)
    assert dates_of(found.discharge.sel(member=2005)[0]) == ["2005-05-01", "2005-05-02"]
    assert (found.valid_time == forecast.valid_time).all()


def test_skill_against_climatology_and_persistence(record):
    flow = record.discharge.isel(catchment=0).interpolate_na("time")
    flow.loc["2003-06-01"] = np.nan
    forecast = ensemble([[[1.0], [2.0]]], start="2003-06-01")
    outcome = flow.sel(time="2003-06-03").item()
    others = flow.sel(time=[f"{year}-06-03" for year in (2001, 2002, 2004, 2005, 2006)]).values
    for reference, members in (
        ("climatology", others),
        ("persistence", flow.sel(time=["2003-05-31"]).values),
    ):
        found = forecast.hydropost.verify(flow, "crpss", reference=reference).crpss[1]
        assert found == pytest.approx(1 - abs(2 - outcome) / brute_crps(members, outcome))


def test_a_gauge_with_few_years_in_a_long_record_is_named(record):
    flow = record.discharge
    short = flow.where((flow.catchment != "alpine-1") | (flow.time.dt.year > 2004))
    with no_compute():
        lazy = flow.hydropost.verify(short.chunk(catchment=2), "crpss")
    with pytest.warns(xp.DataWarning, match="overstated at 'alpine-1'"):
        lazy.compute()
    with pytest.warns(xp.DataWarning, match="overstated"):
        COUNTER.hydropost.verify(COUNTER.where(COUNTER.time.dt.year > 2004), "crpss")


def test_references_of_a_simulation_and_of_rain_totals():
    late = COUNTER + 3
    found = late.hydropost.verify(COUNTER, "mae_difference", reference="persistence")
    assert found.mae_difference == 2
    rain = series(np.full(DATES.size, 2.0), name="precip", units="mm")
    totals = ensemble(np.full((5, 2, 1), 7.0), name="precip", units="mm").assign_coords(
        lead=days(3, 6)
    )
    for reference in ("persistence", "climatology"):
        found = totals.hydropost.verify(rain, "mae_difference", reference=reference)
        np.testing.assert_allclose(found.mae_difference, 1)


@pytest.mark.parametrize("dry", [0.0, 0.3])
def test_log_sinh_climatology_recovers_a_skewed_distribution(dry):
    truth = stats.lognorm(0.8, loc=-stats.lognorm(0.8).ppf(dry))
    flows = np.maximum(truth.rvs(365 * 60, random_state=0), 0)
    record = series(flows, start="1950-01-01")
    found = record.hydropost.climatology(slice("1980-01", "1980-06"), 1, distribution="log-sinh")
    levels = [0.1, 0.5, 0.9, 0.99]
    typical = found.discharge.sel(quantile=levels).median(["time", "lead"])
    np.testing.assert_allclose(typical, np.maximum(truth.ppf(levels), 0), rtol=0.1)
    assert (found.discharge.diff("quantile") >= 0).all()


def test_summary_skill_counts_months_that_are_reliable_and_sharp():
    rng = np.random.default_rng(0)
    time = pd.date_range("1980", "2009-12-31")
    centre = np.exp(rng.normal(size=360))
    month = (time.year - 1980) * 12 + time.month - 1
    daily = (centre * rng.lognormal(0, 0.2, 360))[month] / time.days_in_month
    starts = pd.date_range("1980", periods=361, freq="MS").values
    members = centre[:, None, None] * rng.lognormal(0, 0.2, (360, 1, 100))
    members[0::12] *= 2  # January is biased
    members[1::12, :, :5] *= 100  # February has a long tail
    forecast = xr.Dataset(
        {"discharge": (("time", "lead", "member"), members, {"units": "mm"})},
        {
            "time": starts[:-1],
            "lead": [1],
            "last_known": ("time", starts[:-1] - np.timedelta64(1, "D")),
            "period_start": (("time", "lead"), starts[:-1, None]),
            "period_end": (("time", "lead"), starts[1:, None]),
        },
    )
    record = series(daily, start="1980-01-01")
    metrics = ["summary_skill", "high_skill", "ks_pvalue", "iqr_ratio", "crpss"]
    found = forecast.hydropost.verify(record, metrics, reference="log-sinh", by="month").squeeze()
    assert found.ks_pvalue.sel(month=1) < 1e-6
    assert found.iqr_ratio.sel(month=2) > 1
    assert (found.high_skill == ((found.ks_pvalue >= 0.05) & (found.iqr_ratio < 1))).all()
    assert 8 <= found.summary_skill == found.high_skill.sum() <= 10

    totals = record.discharge.resample(time="MS").sum().values
    naive = forecast.hydropost.verify(record, ["crps", "crpss"], reference="persistence", dim=[])
    np.testing.assert_allclose((naive.crps / (1 - naive.crpss))[1:, 0], np.abs(np.diff(totals)))
    others = record.hydropost.climatology(like=forecast).discharge
    np.testing.assert_allclose(others.sel(member=1999)[13, 0] * 28, totals[19 * 12 + 1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], 3), "must be dates"),
        ((["2003"],), "Give the issue"),
        ((["2003"], days(0.5)), "multiples"),
    ],
)
def test_wrong_calls(arguments, message):
    with pytest.raises(xp.InputError, match=message):
        COUNTER.hydropost.climatology(*arguments)
