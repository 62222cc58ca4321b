import numpy as np
import pytest
import xarray as xr
from scipy import optimize, signal, stats

import xhydropost as xp
from benchmarks.ls_mom import both_ways
from tests.support import no_compute, series
from xhydropost.core.pairing import perfect_forecast
from xhydropost.processors.ls_mom import LSMoM

PHI, SIGMA_Y = 0.8, 0.15


def z(flow):
    return (flow**0.2 - 1) / 0.2


@pytest.fixture(scope="module")
def known():
    """A simulation, and observations that follow the error model exactly."""
    simulated = np.exp(np.sin(np.arange(20_000) / 17) + 1)
    noise = np.random.default_rng(0).normal(0, SIGMA_Y, simulated.size)
    eta = signal.lfilter([1], [1, -PHI], noise)
    return series(simulated), series((1 + 0.2 * (z(simulated) + eta)) ** 5), eta


@pytest.mark.parametrize("estimator", ["moments", "likelihood"])
@pytest.mark.parametrize("leads", [None, 2])
def test_recovers_known_parameters_across_gaps(known, estimator, leads):
    simulation, record, _ = known
    gappy = record.where(np.random.default_rng(1).random(20_000) > 0.3 + 0 * record.discharge)
    fit = simulation.hydropost.fit(LSMoM(estimator=estimator), gappy, leads=leads)
    assert fit.phi.item() == pytest.approx(PHI, abs=0.012)
    assert fit.sigma_y.item() == pytest.approx(SIGMA_Y, rel=0.025)


def test_moments_are_the_papers_and_agree_with_the_likelihoods_maximum(known):
    simulation, record, eta = known
    fit = simulation.hydropost.fit("ls-mom", record)
    centred = eta - eta.mean()
    assert fit.phi.item() == pytest.approx(centred[1:] @ centred[:-1] / (centred @ centred))
    assert fit.sigma_eta.item() == pytest.approx(eta.std(ddof=1))
    best = optimize.minimize(
        lambda p: -stats.norm.logpdf(eta[1:], p[0] * eta[:-1], abs(p[1])).mean(), [0.5, 0.3]
    ).x
    likely = simulation.hydropost.fit(LSMoM(estimator="likelihood"), record)
    np.testing.assert_allclose([likely.phi, likely.sigma_y], abs(best), rtol=1e-4)
    np.testing.assert_allclose([fit.phi, fit.sigma_y], abs(best), rtol=0.01)


def test_replicates_have_the_fitted_errors_and_match_the_quantiles(known):
    simulation, record, _ = known
    fit = simulation.hydropost.fit("ls-mom", record)
    short = simulation.isel(time=slice(400))
    replicates = short.hydropost.apply(fit, members=500).discharge
    eta = z(replicates) - z(short.discharge)
    assert xr.corr(eta, eta.shift(time=1)) == pytest.approx(fit.phi.item(), abs=0.01)
    assert eta[0].std() == pytest.approx(fit.sigma_eta.item(), rel=0.1)
    upper = short.hydropost.apply(fit, quantiles=[0.9]).discharge
    assert (replicates < upper).mean() == pytest.approx(0.9, abs=0.005)
    with no_compute():
        lazy = short.chunk(time=70).hydropost.apply(fit, members=500).discharge
    xr.testing.assert_identical(lazy.compute(), replicates)


def test_forecasts_start_from_the_last_known_residual(known):
    simulation, record, eta = known
    fit = simulation.hydropost.fit("ls-mom", record, leads=3)
    record = record.copy(deep=True)
    record.discharge[199:201], record.discharge[280:301] = np.nan, np.nan
    flow = simulation.isel(time=slice(400)).hydropost.apply(fit, record, quantiles=[0.9]).discharge
    for issue, age in ((100, 0), (200, 2), (300, np.inf)):
        memory = fit.phi.item() ** (age + np.arange(1, 4))
        last = eta[issue - age] if age < np.inf else 0
        spread = fit.sigma_eta.item() * np.sqrt(1 - memory**2) * stats.norm.ppf(0.9)
        expected = z(simulation.discharge[issue + 1 : issue + 4].values) + memory * last + spread
        np.testing.assert_allclose(z(flow[issue, :, 0]), expected)


def test_replicates_stay_between_zero_and_ten_times_the_record(record):
    dry = record.discharge.sel(catchment="dryland-1")
    simulation = dry.fillna(0).rolling(time=9, min_periods=1).mean()
    fit = simulation.hydropost.fit(LSMoM(power=0, offset=0.1), dry)
    flood = simulation.copy(data=30 * simulation.values).hydropost.apply(fit, members=20).discharge
    assert flood.min() == 0
    assert flood.max() == pytest.approx(10 * dry.max().item())
    with pytest.raises(xp.InputError, match="without an offset"):
        simulation.hydropost.fit(LSMoM(power=0), dry)


def test_a_mean_error_is_removed_only_if_asked(known):
    simulation, record, _ = known
    high = simulation.copy(data={"discharge": (1 + 0.2 * (z(simulation.discharge) + 0.3)) ** 5})
    for fit_mean, expected in ((False, high), (True, simulation)):
        fit = high.hydropost.fit(LSMoM(fit_mean=fit_mean), record)
        median = high.hydropost.apply(fit, quantiles=[0.5]).discharge[:, 0]
        np.testing.assert_allclose(median, expected.discharge, rtol=0.02)


def test_weighted_parameter_sets_are_resampled(known):
    simulation, record, _ = known
    factor = xr.DataArray([1.0, 50.0], dims="parameter_set")
    sets = (simulation.discharge * factor).assign_attrs(units="mm d-1").to_dataset(name="discharge")
    sets["weight"] = factor.copy(data=[1.0, 0.0])
    fit = sets.hydropost.fit("ls-mom", record)
    assert fit.sigma_y.item() == pytest.approx(SIGMA_Y, rel=0.025)
    assert sets.isel(time=slice(50)).hydropost.apply(fit).discharge.max() < 20


def test_a_forecast_needs_leads_and_a_simulation(known):
    simulation, record, _ = known
    outside = xp.tutorial.weather(xp.tutorial.record(1, 1), leads=2).isel(catchment=0, drop=True)
    outside = outside.precip.rename("discharge")
    with pytest.raises(xp.InputError, match="simulation="):
        outside.hydropost.fit("ls-mom", record)
    with pytest.raises(xp.InputError, match="leads="):
        outside.hydropost.apply(simulation.hydropost.fit("ls-mom", record), record)


def test_residuals_pass_the_true_model_and_expose_a_wrong_transform(known):
    simulation, record, eta = known
    with no_compute():
        right = simulation.chunk(time=7000).hydropost.residuals(record)
    right = right.compute()
    np.testing.assert_allclose(right.residual, eta / eta.std(ddof=1), atol=1e-9)
    np.testing.assert_allclose(right.residual_autocorrelation[:5], PHI ** right.lag[:5], atol=0.02)
    assert abs(right.innovation_autocorrelation).max() < 0.03
    assert max(abs(right.flow_dependence), abs(right.skewness), abs(right.kurtosis)) < 0.1
    wrong = simulation.hydropost.residuals(record, LSMoM(power=1))
    assert wrong.flow_dependence > 0.3
    assert wrong.kurtosis > 1


def test_both_stages_agree_with_maximum_likelihood_for_fewer_runs(shared):
    record = xr.load_dataset(shared / "france.nc").isel(catchment=[0, 1], time=slice(4000))
    ours, likely = both_ways(record, slice(None, "2008"))
    for name in ("phi", "sigma_y"):
        np.testing.assert_allclose(ours[name], likely[name], rtol=0.01)
    assert (ours.runs < likely.runs / 2).all()


def test_a_zero_that_the_logarithm_cannot_take_is_a_gap_and_not_a_vast_error(known):
    simulation, record, _ = known
    fit = simulation.hydropost.fit(LSMoM(power=0), record, leads=2)
    simulation, seen = simulation.isel(time=slice(50)), record.time != record.time[20]
    xr.testing.assert_allclose(
        *(simulation.hydropost.apply(fit, record.where(seen, x), members=5) for x in (0, np.nan))
    )


def test_the_runs_before_issue_pair_with_members_by_label(known):
    simulation, record, _ = known
    fit = simulation.hydropost.fit("ls-mom", record, leads=1)
    factor = xr.DataArray([0.7, 1.4], {"member": ["a", "b"]})
    runs = (simulation.discharge[:50] * factor).rename("discharge").assign_attrs(units="mm d-1")
    raw = perfect_forecast(runs.to_dataset(), 1)
    outside = raw.drop_dims("lag")
    xr.testing.assert_allclose(
        outside.hydropost.apply(fit, record, simulation=runs[:, ::-1], quantiles=0.9),
        raw.hydropost.apply(fit, record, quantiles=0.9),
    )
    with pytest.raises(xp.InputError, match="2 members and the forecast 3"):
        outside.isel(member=[0, 1, 1]).hydropost.apply(fit, record, simulation=runs)
