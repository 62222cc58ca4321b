"""Values that `aggregate` made of several steps meet all those of a record, or are refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xhydropost as xp
from tests.support import series
from xhydropost.core import pairing

VALUES = np.random.default_rng(0).gamma(2, 3, 200)


def perfect(name="discharge", units="mm d-1", how=None):
    """A record, and forecasts of its weeks that are exactly right."""
    record = series(VALUES, name=name, units=units)
    daily = pairing.perfect_forecast(record, 14).isel(time=slice(150))[[name]]
    return record, daily.hydropost.aggregate("7D", how=how and {name: how})


@pytest.mark.parametrize("units", ["mm d-1", "mm", None])
def test_weeks_pair_with_weeks(units):
    record, weekly = perfect(units=units)
    assert_allclose(*pairing.pair(weekly.discharge, record.discharge))


@pytest.mark.parametrize(
    ("name", "units", "how"),
    [
        ("discharge", "m3 s-1", "max"),
        ("temp", "degC", "min"),
        ("temp", "degC", "sum"),
        ("precip", "mm", "max"),
        ("precip", "mm", "mean"),
        ("precip", "mm", "last"),
    ],
)
def test_other_rules_need_a_record_of_the_same_step(name, units, how):
    record, weekly = perfect(name, units, how)
    with pytest.raises(xp.InputError, match="over 7 days"):
        weekly.hydropost.verify(record, "mae")
    with pytest.raises(xp.InputError, match="over 7 days"):
        weekly.hydropost.fit("qm", record)


def test_daily_maxima_pair_with_daily_maxima():
    hourly = series(VALUES, "2001-01-01T00", "h", "temp", "degC")
    runs = pairing.perfect_forecast(hourly, 48).isel(time=[0, 24])
    ours, theirs = (data.hydropost.aggregate("1D", how={"temp": "max"}) for data in (runs, hourly))
    assert_allclose(*pairing.pair(ours.temp, theirs.temp))


def test_a_reference_of_single_steps_is_refused():
    record, weekly = perfect()
    with pytest.raises(xp.InputError, match="other windows"):
        pairing.pair(weekly.discharge, pairing.perfect_forecast(record, 14).discharge)


@pytest.mark.parametrize("method", ["qm", "mbcn", "analogue"])
def test_corrections_learn_and_keep_weeks(method):
    record, weekly = perfect("temp", "degC")
    corrected = weekly.hydropost.apply(weekly.hydropost.fit(method, record))
    assert corrected.temp.cell_methods == "lead: mean"
    assert abs(corrected.temp - weekly.temp).mean() < 0.3  # 3 if it learnt single days
    daily = pairing.perfect_forecast(record, 14).hydropost.fit(method, record)
    with pytest.raises(xp.InputError, match="cover 7 days"):
        weekly.hydropost.apply(daily)


def test_weekly_totals_of_flow_are_corrected_over_their_week():
    record, weekly = perfect(units="mm")
    record.discharge.attrs["units"] = "mm d-1"
    corrected = weekly.hydropost.apply(weekly.hydropost.fit("qm", record))
    assert_allclose(corrected.discharge, weekly.discharge / 7, rtol=0.1)


def test_the_hydrograph_draws_observed_weeks():
    record, weekly = perfect()
    (ax,) = weekly.hydropost.plot.hydrograph(record).axes
    assert len(ax.lines) == 2  # the forecast and the record
    for line in ax.lines:
        assert_allclose(line.get_ydata(), weekly.discharge[-1])


@pytest.mark.parametrize(("freq", "attrs"), [("D", {"label": "end"}), ("h", {})])
def test_months_must_begin_together(freq, attrs):
    daily = series(np.ones(70), "2000-12-31")
    months = pairing.perfect_forecast(daily, 40).isel(time=[0]).hydropost.sum_months()
    record = series(np.ones(900), "2000-12-31", freq)
    record.time.attrs.update(attrs)
    with pytest.raises(xp.InputError, match=r"would begin 1 (day|hour) apart"):
        months.hydropost.verify(record, "mae")


def test_hours_at_whole_day_leads_are_not_summed_as_days():
    hourly = series(np.ones(30), freq="h")
    run = pairing.perfect_forecast(hourly, [f"{n}D" for n in range(1, 40)]).isel(time=[0])
    with pytest.raises(xp.InputError, match="a value at every step"):
        run.hydropost.sum_months()


@pytest.mark.parametrize("method", ["hup", "ls-mom", "sister"])
def test_flow_is_corrected_step_by_step(method):
    record, weekly = perfect()
    noisy = record * np.random.default_rng(1).lognormal(0, 0.2, VALUES.size)
    noisy.discharge.attrs = record.discharge.attrs
    fit = noisy.hydropost.fit(method, record, leads=None if method == "sister" else ["7D", "14D"])
    for call in (
        lambda: weekly.hydropost.apply(fit, record),
        lambda: weekly.hydropost.cross_validate(method, record, simulation=noisy),
    ):
        with pytest.raises(xp.InputError, match="Each flow covers 7 days"):
            call()


def test_corrected_means_stay_means():
    hourly = series(np.random.default_rng(0).gamma(2, 3, 600), "2001-01-01T01", "h")
    runs = pairing.perfect_forecast(hourly, 6).isel(time=slice(5, 590, 6))[["discharge"]]
    means, record = (data.hydropost.aggregate("6h") for data in (runs, hourly))
    means.discharge.values *= np.random.default_rng(1).lognormal(0, 0.2, means.discharge.shape)
    corrected = means.hydropost.apply(means.hydropost.fit("hup", record), record, members=5)
    assert_allclose(*(corrected.hydropost.verify(one, "crps").crps for one in (record, hourly)))
