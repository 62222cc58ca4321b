import numpy as np
import pytest
import xarray as xr
from scipy import stats
from sklearn.linear_model import LinearRegression, QuantileRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import xhydropost as xp
from benchmarks.sister import INTERVALS, toy, toy_scores
from tests.support import ensemble, no_compute, series
from xhydropost.processors.sister import Sister

LEVELS = [0.1, 0.5, 0.8]


@pytest.fixture(scope="module")
def gauge(record):
    return record.discharge.isel(catchment=[0, 3], time=slice(500))


@pytest.fixture(scope="module")
def sisters(gauge):
    smooth = gauge.fillna(0).rolling(time=4, min_periods=1).mean()
    power = xr.DataArray([0.8, 1.0, 1.1], {"member": [10, 11, 12]})
    return (smooth**power).assign_attrs(gauge.attrs).rename("discharge")


def typical(experiment, variant, regression):
    """Average over three toy records: one 0.5% quantile of 1,000 values is mostly luck."""
    runs = [toy_scores(*toy(experiment, 10, seed), variant, regression) for seed in range(3)]
    return xr.concat(runs, "run").mean("run")


@pytest.mark.parametrize("variant", [1, 2, 3])
@pytest.mark.parametrize("regression", ["linear", "quantile"])
def test_toy_1_has_the_papers_widths_and_scores(variant, regression):
    scores = typical(1, variant, regression)
    np.testing.assert_allclose(scores.width, [15.4, 13.4, 11.7, 9.8, 7.6], rtol=0.07)
    np.testing.assert_allclose(scores.interval_score, [17.5, 15.7, 14.1, 12.5, 10.6], rtol=0.04)
    np.testing.assert_allclose(scores.coverage, INTERVALS, atol=0.025)


def test_toy_2_needs_quantile_regression():
    linear, quantile = (toy_scores(*toy(2, 30), 2, kind) for kind in ("linear", "quantile"))
    np.testing.assert_allclose(quantile.width, 2 * stats.norm.ppf((1 + INTERVALS) / 2), rtol=0.1)
    assert (quantile.interval_score < linear.interval_score).all()


def test_toys_3_and_4_are_covered_and_the_right_model_halves_the_score():
    wrong, right = (typical(number, 2, "quantile") for number in (3, 4))
    for scores in (wrong, right):
        np.testing.assert_allclose(scores.coverage, INTERVALS, atol=0.025)
    gain = 1 - right.interval_score / wrong.interval_score
    np.testing.assert_allclose(gain, [0.53, 0.50, 0.47, 0.44, 0.41], atol=0.06)


def test_variant_1_is_appendix_a_by_hand(sisters, gauge):
    sisters, gauge = sisters.isel(catchment=0), gauge.isel(catchment=0)
    known, by_hand = gauge.notnull().values, np.zeros((500, 3))
    for zeta in sisters.values.T:
        for i, level in enumerate(LEVELS):
            model = QuantileRegressor(quantile=1 - level, alpha=0)
            model.fit(zeta[known, None], (zeta - gauge.values)[known])
            by_hand[:, i] += (zeta - model.predict(zeta[:, None])) / 3
    fit = sisters.hydropost.fit(Sister(variant=1, quantiles=LEVELS), gauge)
    ours = sisters.isel(member=[2, 0, 1]).hydropost.apply(fit, quantiles=LEVELS).discharge
    np.testing.assert_allclose(ours, np.maximum(np.sort(by_hand), 0), atol=1e-6)
    with pytest.raises(xp.InputError, match="none for 13"):
        sisters.assign_coords(member=[11, 12, 13]).hydropost.apply(fit)


def test_a_quantile_regressor_is_tabulated_and_saved_without_the_object(sisters, gauge, tmp_path):
    sisters = sisters.isel(catchment=[0])
    pipeline = make_pipeline(StandardScaler(), QuantileRegressor(alpha=0))
    own = sisters.hydropost.fit(Sister(variant=3, regressor=pipeline, quantiles=LEVELS), gauge)
    own.to_netcdf(tmp_path / "fit.nc")
    built_in = sisters.hydropost.fit(Sister(variant=3, quantiles=LEVELS), gauge)
    flood = sisters.copy(data=3 * sisters.values)
    results = [
        flood.hydropost.apply(fit) for fit in (xr.load_dataset(tmp_path / "fit.nc"), built_in)
    ]
    xr.testing.assert_allclose(*results, atol=1e-5)


def test_a_regressor_of_the_mean_gets_an_honest_spread():
    predictions, record = toy(3, sisters=2)
    widths = []
    for regressor in (KNeighborsRegressor(15), KNeighborsRegressor(1), LinearRegression()):
        method = Sister(variant=3, regressor=regressor, signed=True)
        fit = predictions[:2000].hydropost.fit(method, record)
        result = predictions[2000:].hydropost.apply(fit, quantiles=[0.05, 0.95])
        scores = result.hydropost.verify(record, ["coverage", "width"])
        # The nearest neighbour makes no error on its training data at all.
        assert 0.87 < scores.coverage.item() < 0.97
        widths.append(scores.width.item())
    assert widths[0] < 0.8 * widths[2]


@pytest.mark.parametrize("variant", [1, 2, 3])
def test_members_quantiles_and_probabilities_agree_lazily(variant, sisters, gauge):
    with no_compute():
        lazy = sisters.chunk(time=200, member=2)
        fit = lazy.hydropost.fit(Sister(variant=variant), gauge, leads=2)
        members = lazy.hydropost.apply(fit, members=400).discharge
    members, fit = members.compute(), fit.compute()
    chance = sisters.hydropost.apply(fit, thresholds=[0, 0.5]).probability
    for k, flow in enumerate([0, 0.5]):
        counted = (members > flow).mean("member").where(members.notnull().all("member"))
        np.testing.assert_allclose(counted, chance[..., k], atol=0.003)
    assert members.min() == 0


def test_a_missing_sister_is_left_out_of_the_average(sisters, gauge):
    fit = sisters.hydropost.fit("sister", gauge)
    xr.testing.assert_allclose(
        sisters.where(sisters.member != 11).hydropost.apply(fit, quantiles=LEVELS),
        sisters.sel(member=[10, 12]).hydropost.apply(fit, quantiles=LEVELS),
    )


def test_a_weather_ensemble_keeps_its_spread(sisters, gauge):
    fit = sisters.isel(catchment=0, drop=True).hydropost.fit(
        "sister", gauge.isel(catchment=0, drop=True)
    )
    raw, limits = ensemble([[[0.0, 1.0, np.nan, 1.2, 40.0]]]), [0, 1, 20]
    each = [raw.isel(member=j).hydropost.apply(fit, thresholds=limits) for j in (0, 1, 3, 4)]
    chance = raw.hydropost.apply(fit, thresholds=limits).probability
    np.testing.assert_allclose(chance, sum(each).probability / 4)
    assert chance[0, 0, -1] == pytest.approx(0.25, abs=0.02)
    members = raw.hydropost.apply(fit, members=400).discharge
    np.testing.assert_allclose([(members > x).mean() for x in limits], chance[0, 0], atol=0.005)


def test_a_river_that_is_nearly_always_dry_does_not_exceed_zero():
    rng = np.random.default_rng(0)
    flow = np.where(rng.random(2000) < 0.002, 5.0, 0.0)
    fit = series(rng.random(2000)).hydropost.fit("sister", series(flow))
    raw = ensemble(rng.random((50, 1, 3)) / 2)
    assert raw.hydropost.apply(fit, thresholds=0).probability.max() < 0.01
    assert raw.hydropost.apply(fit, quantiles=0.99).discharge.max() == 0


def test_variant_1_knows_parameter_sets_by_label_whatever_their_weights(sisters, gauge):
    sets = sisters.rename(member="parameter_set").to_dataset()
    sets["weight"] = ("parameter_set", [0.8, 0.1, 0.1])
    fit = sets.hydropost.fit(Sister(variant=1), gauge)
    expected = sisters.isel(member=[2]).hydropost.apply(fit, quantiles=LEVELS)
    for last in (sets.isel(parameter_set=[2]), sets.assign(weight=("parameter_set", [0, 0, 1.0]))):
        xr.testing.assert_allclose(last.hydropost.apply(fit, quantiles=LEVELS), expected)
    weather = ensemble(np.ones((1, 1, 3))).assign_coords(member=[10, 11, 12])
    with pytest.raises(xp.InputError, match="Use variant 2"):
        weather.hydropost.apply(fit)
    with pytest.raises(xp.InputError, match="on both"):
        sets.expand_dims(member=2).hydropost.fit("sister", gauge)
