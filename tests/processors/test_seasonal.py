import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

import xhydropost as xp
from benchmarks import seasonal as benchmark
from tests.support import no_compute
from xhydropost.core import pairing
from xhydropost.processors.normality import most_normal_log_sinh, shapiro_wilk
from xhydropost.processors.seasonal import Seasonal

RHO = 0.6
BIAS = 0.3 * np.sin(np.arange(12) * np.pi / 6)
SIGMA = 0.25 + 0.1 * np.cos(np.arange(12) * np.pi / 6)


def generated(years, seed=0):
    """Daily forecasts from each month's end, and a record whose log totals have known errors."""
    rng = np.random.default_rng(seed)
    time = pd.date_range("1901-01-01", f"{1900 + years}-12-31")
    month = (time.year.values - 1901) * 12 + time.month.values - 1
    flow = np.exp(rng.normal(0, 0.5, 12 * years))
    nu = signal.lfilter([np.sqrt(1 - RHO**2)], [1, -RHO], rng.standard_normal(12 * years))
    error = np.exp(np.tile(BIAS, years) + np.tile(SIGMA, years) * nu)
    simulation, record = (
        xr.Dataset({"discharge": ("time", values[month], {"units": "mm d-1"})}, {"time": time})
        for values in (flow, flow * error)
    )
    forecast = pairing.perfect_forecast(simulation, 92).sel(time=time[time.is_month_end][:-4])
    spread = xr.DataArray([0.9, 1.0, 1.5, np.nan], dims="member")
    return (forecast.discharge * spread).assign_attrs(units="mm d-1").rename("discharge"), record


@pytest.fixture(scope="module")
def short():
    return generated(15)


def test_recovers_the_monthly_moments_and_each_leads_persistence():
    forecast, record = generated(150)
    fit = forecast.hydropost.fit(Seasonal(transform="log", offset=1e-6), record)
    np.testing.assert_allclose(fit.mu.sel(lead=1), BIAS, atol=0.06)
    np.testing.assert_allclose(fit.sigma.sel(lead=1), SIGMA, rtol=0.15)
    np.testing.assert_allclose(fit.rho, RHO ** np.arange(1, 4), atol=0.05)
    assert fit.sigma_y.sel(lead=1) == pytest.approx(np.sqrt(1 - RHO**2), abs=0.03)


def test_equations_1_to_5_by_hand(short):
    forecast, record = short
    median = forecast.hydropost.sum_months().discharge.isel(lead=0).median("member").to_pandas()
    median.index += pd.Timedelta("1D")
    observed = record.discharge.resample(time="MS").sum().to_pandas()[median.index]
    offset = 0.01 * observed.mean()

    def z(flow):
        return ((flow + offset) ** 0.2 - 1) / 0.2

    eta = z(observed) - z(median)
    mean, sigma = (eta.groupby(eta.index.month).transform(what) for what in ("mean", "std"))
    nu = (eta - mean) / sigma
    rho = nu.autocorr()
    upper = rho * nu.shift() + (nu - rho * nu.shift()).std() * stats.norm.ppf(0.9)
    ours = forecast.hydropost.apply(
        forecast.hydropost.fit("seasonal", record), record, quantiles=0.9
    )
    np.testing.assert_allclose(z(ours.discharge[1:, 0, 0]), (z(median) + mean + sigma * upper)[1:])


@pytest.mark.parametrize("months", [1, 3])
def test_only_whole_periods_known_at_issue_are_used(short, months):
    forecast, record = short
    fit = forecast.hydropost.fit(Seasonal(months=months), record)
    issue = forecast.time[50]

    def with_doubled(days):
        changed = record.where(~days, 2 * record)
        return forecast.hydropost.apply(fit, changed, quantiles=0.5).discharge[50]

    unchanged = with_doubled(record.time < record.time[0])
    xr.testing.assert_identical(with_doubled(record.time > issue), unchanged)
    assert not with_doubled(record.time == issue).equals(unchanged)


def test_without_the_last_residual_the_spread_is_wider(short):
    forecast, record = short
    fit = forecast.hydropost.fit(Seasonal(transform="log"), record)
    both = forecast[49:51].hydropost.apply(fit, record, quantiles=[0.1, 0.9]).discharge[1, 0]
    with pytest.warns(xp.DataWarning, match="months before"):
        alone = forecast[50].hydropost.apply(fit, record, quantiles=[0.1, 0.9]).discharge[0, 0]
    assert alone[1] / alone[0] > 1.1 * both[1] / both[0]


@pytest.mark.parametrize("transform", ["boxcox", "log-sinh"])
def test_cross_validation_is_lazy_reliable_and_keeps_the_residual_across_folds(short, transform):
    forecast, record = short
    forecast = forecast.isel(lead=slice(31))
    method = Seasonal(transform=transform, smoothing=1)
    with no_compute():
        lazy = forecast.chunk(time=100).hydropost.cross_validate(method, record, members=100)
    result = lazy.compute()
    assert result.fold.max() == 14
    assert result.hydropost.verify(record, "coverage").coverage.item() == pytest.approx(
        0.9, abs=0.06
    )
    # The fold of 1908 is trained without 1908 to 1912, and its January follows December 1907.
    years = forecast.time.dt.year
    kept = record.where(
        (record.time < np.datetime64("1908-01-31")) | (record.time > np.datetime64("1913-01-31"))
    )
    fit = forecast[(years < 1908) | (years > 1912)].hydropost.fit(method, kept)
    expected = forecast.hydropost.apply(fit, record, members=100).discharge.sel(time="1908")
    np.testing.assert_allclose(result.discharge.sel(time="1908"), expected, rtol=0.03)


def test_smoothing_brings_short_records_closer_to_the_truth():
    errors = []
    for smoothing in (0, 1):
        method = Seasonal(transform="log", offset=1e-6, smoothing=smoothing)
        fits = [f.hydropost.fit(method, r) for f, r in (generated(8, seed) for seed in range(3))]
        errors.append(np.mean([(fit.sigma[0] - SIGMA) ** 2 for fit in fits]))
    assert errors[1] < 0.7 * errors[0]


def test_months_that_were_always_dry_stay_bounded(short):
    forecast, record = short
    record = record.where(~record.time.dt.month.isin([7, 8]), 0)
    dry = forecast.where(~forecast.valid_time.dt.month.isin([7, 8]), 0)
    fit = dry.hydropost.fit("seasonal", record)
    flow = forecast.hydropost.apply(fit, record.where(record > 0, 5)).discharge
    assert 0 <= flow.min() < flow.max() < 10 * 31 * record.discharge.max()


@pytest.mark.parametrize("size", [6, 15, 200])
def test_shapiro_wilk_is_scipys(size):
    samples = np.random.default_rng(size).gamma(2, size=(3, size))
    np.testing.assert_allclose(shapiro_wilk(samples), stats.shapiro(samples, axis=1)[0], rtol=1e-6)


def test_monthly_esp_in_france_ranks_as_in_the_paper(shared):
    raw, record = benchmark.esp("france", leads=31)
    raw_skill, log, boxcox = (
        benchmark.skill(raw, record, benchmark.METHODS[name]) for name in ("raw", "log", "boxcox")
    )
    assert boxcox["high summary skill"] > max(x["high summary skill"] for x in (raw_skill, log))
    assert boxcox["reliable months"] >= 0.95


def test_log_sinh_tends_to_the_logarithm_or_to_no_transform_as_the_errors_do():
    rng = np.random.default_rng(0)
    median, noise = np.exp(rng.uniform(0, 4, 2000)), 0.2 * rng.standard_normal(2000)
    relative, absolute = (
        most_normal_log_sinh(median, observed, median.mean())
        for observed in (median * np.exp(noise), median + noise)
    )
    # The transform is logarithmic where a + b * flow is small, and linear where it is large.
    assert relative[0] + relative[1] * median.mean() < 0.3
    assert absolute[0] + absolute[1] * median.mean() > 3


def test_a_code_for_a_missing_day_does_not_hide_in_a_total(short):
    forecast, record = (data.copy(deep=True) for data in short)
    forecast, record["discharge"][:] = (
        forecast.copy(data=500 * forecast.values),
        500 * record.discharge,
    )
    seen = record.time != record.time[1000]
    with pytest.warns(xp.DataWarning, match="-999"):
        coded = forecast.hydropost.fit("seasonal", record.where(seen, -999))
    xr.testing.assert_identical(coded, forecast.hydropost.fit("seasonal", record.where(seen)))


def test_the_weights_of_members_count(short):
    forecast, record = short
    weighted = forecast.to_dataset().assign(weight=("member", [0.1, 0.1, 0.8, 0]))
    fits = (raw.hydropost.fit("seasonal", record) for raw in (weighted, forecast.isel(member=[2])))
    xr.testing.assert_allclose(*fits)


def test_an_issue_at_another_time_of_the_month_than_in_training_is_warned_of(short):
    forecast, record = short
    fit = forecast.hydropost.fit("seasonal", record)
    early = forecast[:9].drop_vars("valid_time")
    early["time"] = early.time - np.timedelta64(20, "D")
    with pytest.warns(xp.DataWarning, match="comes 21 days before"):
        early.hydropost.apply(fit, record)
