import numpy as np
import pytest
from scipy import integrate, optimize, special

from xhydropost.processors import logistic


@pytest.mark.parametrize(("outcome", "floor"), [(1.3, -50.0), (1.3, 0.5), (0.5, 0.5), (3.0, 3.0)])
def test_crps_is_the_integral_of_the_squared_gap(outcome, floor):
    def cdf(z):
        return special.expit((z - 1.0) / 0.7)

    expected = integrate.quad(lambda z: cdf(z) ** 2, floor, outcome)[0]
    expected += integrate.quad(lambda z: (1 - cdf(z)) ** 2, outcome, 60)[0]
    found = logistic.crps(*np.array([[outcome], [floor], [1.0], [0.7], [1.0]]))[0]
    assert found == pytest.approx(expected, abs=1e-8)


def test_regression_reaches_the_optimum_that_scipy_finds_and_the_truth():
    rng = np.random.default_rng(0)
    ones, floor = np.ones(6000), np.full(6000, -0.3)
    terms = np.column_stack([ones, rng.normal(size=6000)])
    sizes = np.column_stack([ones, rng.random(6000), rng.random(6000)])
    outcome = np.maximum(rng.logistic(terms @ [0.2, 0.8], sizes @ [0.2, 0.5, 0]), floor)
    found = np.r_[
        logistic.Regression(outcome, floor, terms.T, sizes.T, ones / 6000, np.zeros(2)).solve()
    ]

    def loss(theta):
        scale = sizes @ theta[2:] + logistic.LEAST_SCALE
        return logistic.crps(outcome, floor, terms @ theta[:2], scale, ones / 6000)[0]

    best = optimize.minimize(loss, [0, 0, 1, 1, 1], bounds=[(None, None)] * 2 + [(0, None)] * 3)
    assert loss(found) <= best.fun + 1e-7
    np.testing.assert_allclose(found, [0.2, 0.8, 0.2, 0.5, 0], atol=0.05)
