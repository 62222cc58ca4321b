import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import xhydropost as xp
from tests.support import no_compute, series

OBSERVED = np.array([10.0, 20, 40, 30, 10])
SETS = np.array([OBSERVED, OBSERVED * 1.05, [10, 20, 66, 30, 10], OBSERVED * 3])


@pytest.fixture
def gauge():
    return series(OBSERVED).hydropost.discharge_uncertainty(percent=10)


@pytest.fixture
def members(gauge):
    return xr.DataArray(SETS, {"time": gauge.time}, ("member", "time"), attrs={"units": "mm d-1"})


def test_each_method_by_hand(gauge, members):
    def check(method, scores, weights):
        found = members.hydropost.weigh(gauge, method)
        assert_allclose(found.score, scores, atol=1e-12)
        assert_allclose(found.weight, np.divide(weights, np.sum(weights)), atol=1e-12)

    far = 1.9 * OBSERVED / (22 + 0.02 * OBSERVED)  # the mean flow is 22
    dec = np.array([0, 0, 0.6 * 22 / 22.8, 0.6 * far[2] + 0.4 * far[3]])
    check("dec", dec, np.exp(-(dec**2)))
    nse = 1 - ((SETS - OBSERVED) ** 2).sum(axis=1) / 680
    check("glue", nse, [*nse[:2], 0, 0])
    check(xp.GLUE(cutoff=0), nse, [*nse[:3], 0])
    croke = 1 - ((SETS - OBSERVED) ** 2 / OBSERVED).sum(1) / ((OBSERVED - 22) ** 2 / OBSERVED).sum()
    check("croke", croke, [*croke[:3], 0])
    check("limits-of-acceptability", [1, np.exp(-0.25), -0.05, -0.85], [1, np.exp(-0.25), 0, 0])


@pytest.mark.parametrize("method", ["dec", "glue", "croke", "limits-of-acceptability"])
def test_it_is_said_when_no_set_is_acceptable(gauge, members, method):
    with pytest.warns(xp.DataWarning, match="no set is acceptable"):
        found = (members + 500).assign_attrs(members.attrs).hydropost.weigh(gauge, method)
    assert found.weight.isnull().all() == (method != "dec") == bool(found.status)
    assert found.hydropost.bands().discharge.isnull().all() == (method != "dec")


@pytest.mark.parametrize("method", ["dec", "croke"])
def test_events_weigh_as_a_calibration_on_those_periods_does(record, method):
    gauges = record.isel(catchment=[0, 2], time=slice(730)).hydropost.discharge_uncertainty(
        percent=20
    )
    periods = [("2001-11", "2001-12"), ("2002-03-01", "2002-04-15")]
    fit = gauges.hydropost.calibrate(
        method=xp.MonteCarlo(sets=300), objective=method, periods=periods
    )
    simulations = gauges.hydropost.simulate(fit).discharge
    events = [simulations.sel(time=slice(*period)) for period in periods]
    joined = xr.concat(events, "time").rename(parameter_set="member")
    with no_compute():
        lazy = joined.chunk(time=40, member=100).hydropost.weigh(gauges.chunk(), method)
        lazy.hydropost.bands()
    stacked = xr.concat(events, "event", join="outer").hydropost.weigh(gauges, method)
    for found in (lazy, stacked, simulations.hydropost.weigh(gauges, method, periods=periods)):
        assert_allclose(found.weight, fit.weight, atol=1e-12)
        assert_array_equal(found.pairs, fit.pairs)


def test_a_set_with_a_hole_gets_no_weight(gauge, members):
    members = members.copy()
    members[0, 2] = np.nan
    assert_allclose(members.hydropost.weigh(gauge, "glue").weight, [0, 1, 0, 0])


def test_bands_are_numpys_weighted_quantiles():
    rng, levels = np.random.default_rng(0), [0, 0.05, 0.5, 0.9, 1]
    flow, weight = rng.gamma(2, size=(9, 40)), rng.random(40) * (rng.random(40) < 0.7)
    data = xr.Dataset(
        {"discharge": (("time", "parameter_set"), flow), "weight": ("parameter_set", weight)},
        {"time": pd.date_range("2001", periods=9)},
    )
    expected = np.quantile(
        flow[:, weight > 0], levels, 1, weights=weight[weight > 0], method="inverted_cdf"
    )
    assert_array_equal(data.hydropost.bands(levels).discharge, expected.T)


def test_a_given_curve_turns_stage_error_into_flow_error():
    stage = np.linspace(0.1, 4, 4000)
    curve = xr.Dataset(
        {"discharge": ("stage", 5 * stage**2, {"units": "m3 s-1"})}, {"stage": stage}
    )
    record = series([5000, 20_000, 45_000, 0, np.nan], units="L s-1")
    found = record.hydropost.discharge_uncertainty(curve, stage_error=(0.02, 0.01))
    h = np.array([1, 2, 3, 0, np.nan])
    half = norm.ppf(0.95) * (0.02 * h + 0.01) * 10 * h * 1000
    assert_allclose(found.discharge_upper, record.discharge + half, 1e-6)
    assert_allclose(found.discharge_lower, record.discharge - half, 1e-6)
    with pytest.warns(xp.DataWarning, match="above the rating curve"):
        series([1, 100], units="m3 s-1").hydropost.discharge_uncertainty(
            curve, stage_error=(0, 0.01)
        )
    with pytest.raises(xp.InputError, match="how well the stage is known"):
        record.hydropost.discharge_uncertainty(curve)
    with pytest.raises(xp.InputError, match="either a rating curve or percent"):
        record.hydropost.discharge_uncertainty()
    with pytest.raises(xp.InputError, match="needs a rating curve"):
        record.hydropost.discharge_uncertainty(percent=10, stage_error=(0, 0.01))


def test_a_fitted_curve_finds_its_controls_and_its_scatter():
    rng = np.random.default_rng(0)
    stage = rng.uniform(0.6, 4, 300)
    true = 8 * (stage - 0.3) ** 1.5 * np.maximum((stage - 0.3) / 2.2, 1) ** 0.9
    flow = true * np.exp(0.03 * rng.standard_normal(300))
    gaugings = xr.Dataset({"stage": ("n", stage), "discharge": ("n", flow)})
    curve = gaugings.hydropost.rating_curve(segments=2)
    assert_allclose(curve.exponent, [1.5, 2.4], atol=0.06)
    assert_allclose(curve.first_stage, [0.3, 2.5], atol=0.06)
    relative = np.interp([2, 7], curve.stage, curve.discharge_sigma / curve.discharge)
    assert relative[0] == pytest.approx(0.03, rel=0.1) and relative[1] > relative[0]


@pytest.mark.parametrize(("name", "segments"), [("isere", 1), ("green_channel", 2)])
def test_intervals_of_real_curves_hold_gaugings_that_were_left_out(shared, name, segments):
    table = pd.read_csv(shared / f"files/gaugings/{name}.csv")
    gaugings = table.rename(columns={"q": "discharge", "q_sigma": "discharge_sigma"}).to_xarray()
    curve, left = (
        gaugings.isel(index=slice(0, None, 2)).hydropost.rating_curve(segments=segments),
        table[1::2],
    )
    read = series(np.interp(left.stage, curve.stage, curve.discharge), units=None)
    half = read.hydropost.discharge_uncertainty(curve).discharge_upper - read.discharge
    # The gaugings have errors of their own.
    assert (
        abs(left.q - read.discharge.values) < np.hypot(half.values, 1.645 * left.q_sigma)
    ).mean() > 0.8


def test_discharge_that_has_lost_its_weights_is_refused(gauge, members):
    with pytest.raises(xp.InputError, match="lost their `weight`"):
        members.hydropost.weigh(gauge).discharge.hydropost.bands()
