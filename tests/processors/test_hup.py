import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import xhydropost as xp
from tests.support import ensemble, series
from xhydropost.processors import marginals
from xhydropost.processors.hup import posterior

C, A, D, SIGMA2 = 0.9, 0.7, 0.2, 0.2


def drawn(size, seed, wet_sigma2=SIGMA2):
    """Generated from HUP's own model at lead one, with log-normal and Weibull marginals."""
    rng = np.random.default_rng(seed)
    w = signal.lfilter([np.sqrt(1 - C**2)], [1, -C], rng.normal(size=size))
    wet = rng.random(size) < 0.5
    x = (
        A * w
        + D * np.roll(w, 1)
        + np.sqrt(np.where(wet, wet_sigma2, SIGMA2)) * rng.normal(size=size)
    )
    simulated = series(stats.weibull_min(1.3, scale=3).ppf(stats.norm.cdf(x / x.std())), "1900")
    rain = series(5.0 * wet, "1900", name="precip")
    return simulated.merge(rain), series(np.exp(0.5 + 0.8 * w), "1900"), x.std()


@pytest.fixture(scope="module")
def case():
    simulation, record, spread = drawn(20_000, 0)
    return simulation, record, simulation.hydropost.fit("hup", record, leads=3), spread


def pit(simulation, fit, record, truth):
    levels = np.linspace(0.0025, 0.9975, 200)
    quantiles = simulation.hydropost.apply(fit, record, quantiles=levels).discharge[:-1, 0]
    return (quantiles.values < truth.discharge.values[1:, None]).mean(axis=1)


@pytest.mark.parametrize(
    ("likelihood", "prior", "expected"),
    [
        ((0.71, 0, 0.19, 0.25), 0.89, (0.42, 0, 0.54, 0.38)),
        ((0.68, 0, 0.22, 0.25), 0.90, (0.39, 0, 0.58, 0.37)),
        ((0.72, 0, -0.04, 0.55), 0.98, (0.05, 0, 0.94, 0.20)),
    ],
)
def test_table_3_6_of_the_thesis(likelihood, prior, expected):
    assert posterior(*likelihood, prior) == pytest.approx(expected, abs=0.01)


def test_recovers_the_parameters_of_its_own_model(case):
    *_, fit, spread = case
    first = fit.isel(lead=0).sel(branch="pooled")
    found = [first[f"likelihood_{name}"] for name in ("a", "b", "d", "sigma2")]
    assert found == pytest.approx([A / spread, 0, D / spread, SIGMA2 / spread**2], abs=0.02)
    np.testing.assert_allclose(fit.prior_C.sel(branch="pooled"), C ** np.arange(1, 4), atol=0.015)


@pytest.mark.parametrize("marginal", ["empirical", "kernel", "parametric"])
@pytest.mark.parametrize("prior", ["markov", "direct"])
def test_pit_is_uniform_out_of_sample(case, marginal, prior):
    fit = case[0].hydropost.fit(xp.HUP(marginal=marginal, prior=prior), case[1], leads=1)
    simulation, record, _ = drawn(3000, 1)
    assert stats.kstest(pit(simulation, fit, record, record), "uniform").pvalue > 0.01


@pytest.mark.parametrize("period", [2, 5, 100])
def test_without_the_latest_observation_it_is_wider_and_still_reliable(case, period):
    simulation, record, _ = drawn(6000, 2)
    unknown = np.arange(6000) % period != 0
    sparse = record.where(~xr.DataArray(unknown, dims="time"))
    values = pit(simulation, case[2], sparse, record)[unknown[:-1]]
    assert stats.kstest(values[::5], "uniform").pvalue > 0.01
    widths = [
        np.log(simulation.hydropost.apply(case[2], known, quantiles=[0.1, 0.9]).discharge)
        .diff("quantile")[unknown, 0]
        .mean()
        for known in (record, sparse)
    ]
    assert widths[1] > 1.05 * widths[0]


def test_each_member_takes_its_own_branch_and_beup_is_their_mean():
    simulation, record, _ = drawn(8000, 3, wet_sigma2=1.0)
    fit = simulation.hydropost.fit("hup", record, leads=1)
    dry, wet, pooled = fit.posterior_T[0].values
    assert dry < pooled < wet
    raw = ensemble([[[2.0, 2.0, 6.0]]], "1901").merge(
        ensemble([[[0, 4, 4]]], "1901", name="precip")
    )
    each = [
        raw.isel(member=j).hydropost.apply(fit, record, thresholds=[1, 3]).probability
        for j in range(3)
    ]
    assert not np.allclose(each[0], each[1], atol=1e-3)
    together = raw.hydropost.apply(fit, record, thresholds=[1, 3]).probability
    np.testing.assert_allclose(together, sum(each) / 3)


def test_a_rare_branch_borrows_the_pooled_fit(case):
    simulation = case[0].assign(precip=case[0].precip * (np.arange(20_000) < 50))
    fit = simulation.hydropost.fit("hup", case[1], leads=1).isel(lead=0)
    assert 0 < fit.branch_cases.sel(branch="wet") < 60
    assert fit.posterior_A.sel(branch="wet") == fit.posterior_A.sel(branch="pooled")


def test_densities_obey_bayes_theorem_and_the_closed_form(case):
    simulation, record, _, _ = case
    fit = simulation.hydropost.fit(
        xp.HUP(marginal="parametric", rain_threshold=None), record, leads=1
    )
    flows = np.geomspace(0.02, 60, 1500)
    curves = simulation.isel(time=[500, 501]).hydropost.densities(fit, record, flows=flows)
    curves, p = curves.isel(time=0, lead=0), fit.isel(lead=0).sel(branch="pooled")
    assert marginals.KINDS[p.observed_marginal.item()] == "lognormal"
    assert marginals.KINDS[p.simulated_marginal.item()] == "weibull"

    w, w0 = ((np.log(q) - 0.5) / 0.8 for q in (flows, record.discharge.values[500]))
    prior = stats.norm.pdf(w, C * w0, np.sqrt(1 - C**2)) / (0.8 * flows)
    np.testing.assert_allclose(curves.prior_density, prior, atol=0.04 * prior.max())
    x = stats.norm.ppf(stats.weibull_min(1.3, scale=3).cdf(simulation.discharge.values[501]))
    mean = p.likelihood_a.item() * w + p.likelihood_d.item() * w0
    product = prior * stats.norm.pdf(x, mean, np.sqrt(p.likelihood_sigma2.item()))
    bayes = product / np.trapezoid(product, flows)
    np.testing.assert_allclose(curves.posterior_density, bayes, atol=0.04 * bayes.max())
    area = curves.posterior_density.cumulative_integrate("flow")
    np.testing.assert_allclose(area, curves.posterior_cdf, atol=2e-3)


@pytest.mark.parametrize(
    ("kind", "truth"),
    [
        ("gev", stats.genextreme(-0.3, 6, 1.5)),
        ("lognormal", stats.lognorm(1.07, scale=12)),
        ("loglogistic", stats.fisk(3, scale=2)),
        ("gamma", stats.gamma(2.5, scale=4)),
        ("weibull", stats.weibull_min(1.8, scale=7)),
        ("inverse-gaussian", stats.invgauss(1.5, scale=3)),
    ],
)
def test_fitted_marginals_match_scipy(kind, truth):
    sample = truth.ppf(np.linspace(0, 1, 4002)[1:-1])
    flows, scores, chosen = marginals.tabulate(sample, "parametric")
    assert marginals.KINDS[chosen] == kind
    expected = np.linspace(-2.5, 2.5, 11)
    found = marginals.to_scores(truth.ppf(stats.norm.cdf(expected)), flows, scores)
    np.testing.assert_allclose(found, expected, atol=0.04)


def test_two_bare_series_are_enough(case):
    simulated = case[0].discharge.drop_attrs().rename("qsim")
    observed = case[1].discharge.drop_attrs().rename("qobs")
    fit = simulated.hydropost.fit("hup", observed, leads=1)
    expected = case[2].posterior_A.isel(lead=0).sel(branch="pooled")
    np.testing.assert_allclose(fit.posterior_A[0], [expected] * 3)
    assert simulated.hydropost.apply(fit, observed, members=7).sizes["member"] == 7
