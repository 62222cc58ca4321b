import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.signal import lfilter

import xhydropost as xp
from tests.models.builders import GR4J, known
from xhydropost.verification.transforms import boxcox, inverse_boxcox


@pytest.fixture(scope="module")
def site(record):
    return record.isel(catchment=0, time=slice(400))


@pytest.fixture(scope="module")
def flow(site):
    return site.hydropost.simulate(known(site)).discharge


def nearly(name, value):
    return {name: (value, value * (1 + 1e-12))}


def ar1_density(errors, steps, sigma, phi):
    """Brute force: a multivariate normal for each unbroken stretch."""
    total = 0
    for run in np.split(np.arange(steps.size), np.flatnonzero(np.diff(steps) > 1) + 1):
        covariance = sigma**2 / (1 - phi**2) * phi ** np.abs(run[:, None] - run)
        total += stats.multivariate_normal(cov=covariance).logpdf(errors[run])
    return total


def test_likelihoods_match_a_multivariate_normal(site, flow):
    gappy = site.copy(deep=True)
    gappy["discharge"][[150, 151, 153, 290]] = np.nan
    steps = np.flatnonzero(gappy.discharge.notnull())
    steps = steps[steps >= 100]
    o, s = gappy.discharge.values[steps], flow.values[steps]

    def score(objective, fixed, bounds):
        return gappy.hydropost.calibrate(
            objective=objective,
            fixed=GR4J | fixed,
            bounds=bounds,
            method=xp.DifferentialEvolution(iterations=1),
        ).score

    shift = 0.1 * o.mean()
    errors = boxcox(o, 0.3, shift) - boxcox(s, 0.3, shift)
    expected = ar1_density(errors, steps, 0.2, 0.7) - 0.7 * np.log(o + shift).sum()
    assert score(
        xp.BoxCoxAR1(power=0.3, offset=0.1), {"error_phi": 0.7}, nearly("error_sigma", 0.2)
    ) == pytest.approx(expected, rel=1e-9)
    scale = 0.05 * o.mean() + 0.3 * s
    expected = ar1_density((o - s) / scale, steps, 1.0, 0.4) - np.log(scale).sum()
    assert score(
        "wls", {"error_floor": 0.05, "error_phi": 0.4}, nearly("error_slope", 0.3)
    ) == pytest.approx(expected, rel=1e-9)


def test_the_posterior_matches_a_grid(site, flow):
    """Two parameters, one of them pressed against its bound."""
    fixed = {name: GR4J[name] for name in ("x2", "x3", "x4")} | {"error_floor": 1.0}
    observed = site.assign(discharge=flow + abs(np.random.default_rng(0).normal(0, 0.8, 400)))
    fit = observed.hydropost.calibrate(
        objective="wls", method=xp.MCMC(sets=4000, chains=64), fixed=fixed
    )
    x1, slope = np.geomspace(100, 800, 150), (np.arange(60) + 0.5) * 1e-3
    sets = known(site, x1=xr.DataArray(x1, dims="parameter_set"))
    s, o = (
        site.hydropost.simulate(sets).discharge.values[100:],
        observed.discharge.values[100:, None],
    )
    density = np.array([stats.norm.logpdf(o, s, o.mean() + b * s).sum(0) for b in slope])
    density = np.exp(density - density.max())
    for name, grid, weight in (
        ("x1", x1, density.sum(0)),
        ("error_slope", slope, density.sum(1)),
    ):
        levels = np.interp(
            fit[name].quantile([0.1, 0.5, 0.9]), grid, (weight.cumsum() - weight / 2) / weight.sum()
        )
        assert levels == pytest.approx([0.1, 0.5, 0.9], abs=0.04)


def test_intervals_hold_the_truth_at_their_rate(site, flow):
    truth, rng = GR4J | {"error_sigma": 0.08, "error_phi": 0.6}, np.random.default_rng(3)
    errors = lfilter([0.08], [1, -0.6], rng.standard_normal((8, 400)))
    noisy = inverse_boxcox(boxcox(flow.values) + errors)
    repeats = site.drop_vars("catchment").assign(
        discharge=(("catchment", "time"), noisy, flow.attrs)
    )
    fit = repeats.hydropost.calibrate(objective=xp.BoxCoxAR1(offset=0), method="mcmc")
    ranks = np.array([(fit[name] < value).mean("parameter_set") for name, value in truth.items()])
    assert 0.8 <= ((ranks > 0.05) & (ranks < 0.95)).mean() < 1  # 48 cases: 0.9 ± 0.04
    assert 0.35 <= ((ranks > 0.25) & (ranks < 0.75)).mean() <= 0.65
    assert fit.rhat.max() < 1.05 and fit.ess.min() > 400


def test_chains_that_have_not_converged_are_reported(site):
    with pytest.warns(
        xp.DataWarning, match="'upland-1': MCMC has not converged after 40 iterations"
    ):
        fit = site.hydropost.calibrate(method=xp.MCMC(sets=50, iterations=40))
    assert fit.weight.sum() == pytest.approx(1)
    assert fit.ess.min() < 400


def test_the_logarithm_of_zero_flow_asks_for_an_offset(record):
    with pytest.raises(xp.InputError, match=r"dryland-1.*offset"):
        record.isel(catchment=[3]).hydropost.calibrate(objective=xp.BoxCoxRMSE(power=0))
