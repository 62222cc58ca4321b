import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xhydropost as xp
from tests.models.builders import GR4J, SNOW, as_observed, finer, known, table
from tests.support import no_compute
from xhydropost.calibration.objectives import OBJECTIVES
from xhydropost.verification.efficiency import CRITERIA


@pytest.fixture(scope="module")
def short(record):
    return record.isel(time=slice(730))


@pytest.fixture(scope="module")
def site(short):
    return short.isel(catchment=0)


@pytest.fixture(scope="module")
def exact(site):
    made = as_observed(site.isel(time=slice(500)), known(site))
    return made.hydropost.discharge_uncertainty(percent=5)


def absolute_error(simulated, observed):
    return np.abs(simulated - observed).mean()


OPTIMISERS = ["hybrid", "differential-evolution", "least-squares", xp.ParticleSwarm(iterations=100)]


@pytest.mark.parametrize("method", OPTIMISERS)
@pytest.mark.parametrize("objective", [*CRITERIA, *OBJECTIVES.paths, absolute_error])
def test_every_optimiser_finds_a_near_perfect_score_for_every_objective(exact, method, objective):
    fit = exact.hydropost.calibrate(objective=objective, method=method)
    if objective in ("boxcox-ar1", "wls"):  # a likelihood has no perfect value: judge the flows
        flow = exact.hydropost.simulate(fit).discharge.values
        assert CRITERIA["nse"].of(flow[125:], exact.discharge.values[125:]) > 0.999
    else:
        assert fit.score.item() == pytest.approx(float(fit.score.better == "higher"), abs=5e-3)


@pytest.mark.parametrize("name", CRITERIA)
def test_the_score_is_the_one_that_verify_gives(short, name):
    dry = short.isel(catchment=3)
    dry = dry.assign(discharge=(dry.discharge * dry.area / 86.4).assign_attrs(units="m3 s-1"))
    fit = dry.hydropost.calibrate(objective=name, method=xp.DifferentialEvolution(iterations=2))
    scored = dry.isel(time=slice(182, None))
    expected = dry.hydropost.simulate(fit).sel(time=scored.time).hydropost.verify(scored, [name])
    assert fit.score == pytest.approx(expected[name].item(), rel=1e-9)
    assert fit.pairs == scored.discharge.count()
    assert fit.runs == 6 * 24
    assert pd.Timedelta(fit.warmup) == pd.Timedelta("182D")


def test_optima_are_at_least_as_good_as_airgrs(shared):
    d = pd.read_csv(shared / "reference/airgr/gr4j.csv")
    record = table(d.Date, precip=d.P, pet=d.E, discharge=d.Qobs)
    for objective, theirs in {"nse": 0.810748847, "kge": 0.855208487}.items():
        assert theirs <= record.hydropost.calibrate(objective=objective).score < theirs + 0.02


def test_the_default_search_finds_the_better_of_two_basins(shared):
    record = (
        xr.load_dataset(shared / "australia.nc").sel(time=slice("1985", "1990")).isel(catchment=5)
    )
    other = record.hydropost.calibrate(bounds={"x2": (-50, -20)}).score
    for seed in range(3):
        assert record.hydropost.calibrate(seed=seed).score > other + 0.1


def test_parameters_of_a_snow_model_come_back(short):
    alpine = short.isel(catchment=1)
    observed = as_observed(alpine, known(alpine, snow="degree-day", **SNOW))
    fit = observed.hydropost.calibrate("gr4j", snow="degree-day")
    assert {name: fit[name].item() for name in GR4J | SNOW} == pytest.approx(GR4J | SNOW, rel=1e-4)
    assert not fit.at_bound.any()


def test_fixed_values_and_bounds_hold_and_a_bound_is_reported(short):
    x3 = xr.DataArray([70.0, 50, 60, 80], {"catchment": short.catchment.values})[::-1]
    observed = as_observed(short, known(short, x3=x3))
    fit = observed.hydropost.calibrate(fixed={"x3": x3}, bounds={"x1": (400, 900), "x4": (1, 2)})
    assert_array_equal(fit.x3, [70, 50, 60, 80])
    assert_allclose(fit.x1[0], 400)
    assert_array_equal(fit.at_bound[0], [-1, 0, 0, 1])


def test_only_the_chosen_periods_are_scored(exact):
    periods = [("2001-06-01", "2001-07"), slice("2002-01-10", "2002-02-08")]
    inside = exact.time.dt.strftime("%Y-%m-%d").isin(
        [
            str(day.date())
            for day in (
                *pd.date_range("2001-06-01", "2001-07-31"),
                *pd.date_range("2002-01-10", "2002-02-08"),
            )
        ]
    )
    spoilt = exact.assign(discharge=exact.discharge.where(inside, 9.0))
    fit = spoilt.hydropost.calibrate(periods=periods)
    assert fit.pairs == 91 and fit.score > 0.99999
    xr.testing.assert_identical(spoilt.hydropost.calibrate(periods=inside), fit)


def test_skipped_gaps_and_negative_flows_are_not_scored(exact):
    holed = exact.copy(deep=True)
    holed["precip"][300:304] = np.nan
    with pytest.raises(xp.InputError, match="precip at 2001-10-28"):
        holed.hydropost.calibrate()
    pairs = [holed.hydropost.calibrate(gaps=gaps, warmup="100D").pairs for gaps in ("fill", "skip")]
    assert pairs == [400, 396]
    coded = exact.copy(deep=True)
    coded["discharge"][200] = -999
    with pytest.warns(xp.DataWarning, match="1 negative flows"):
        assert coded.hydropost.calibrate().score > 0.99999


def test_hopeless_catchments_get_a_status_and_the_others_finish(short):
    broken = short.copy(deep=True)
    broken["discharge"][:, 0], broken["discharge"][:, 1] = np.nan, 1.0
    broken["discharge"][:-10, 2] = np.nan
    with pytest.warns(xp.DataWarning, match="No result for"):
        fit = broken.hydropost.calibrate()
    assert_array_equal(fit.status, [1, 3, 2, 0])
    flow = short.hydropost.simulate(fit).discharge
    assert flow[:, :3].isnull().all() and flow[:, 3].notnull().all()


@pytest.mark.parametrize("options", [{"snow": "cemaneige"}, {"method": xp.MonteCarlo(sets=200)}])
def test_a_lazy_fit_is_the_same_and_can_be_saved(short, options, tmp_path):
    two = short.isel(catchment=[0, 3])
    with no_compute():
        lazy = two.chunk(time=300, catchment=1).hydropost.calibrate("hymod", **options)
    fit = two.hydropost.calibrate("hymod", **options)
    lazy.to_zarr(tmp_path / "fit.zarr", consolidated=False)
    reopened = xr.open_zarr(tmp_path / "fit.zarr", consolidated=False)
    assert_array_equal(reopened.score, fit.score)
    assert_array_equal(
        two.isel(catchment=1).hydropost.calibrate("hymod", **options).cmax, fit.cmax[1]
    )
    assert_array_equal(
        two.hydropost.simulate(reopened).discharge, two.hydropost.simulate(fit).discharge
    )


def test_a_functions_direction_is_found_or_asked_for(exact):
    def closeness(simulated, observed):
        return -1e-12 * np.square(simulated - observed).mean()

    fit = exact.hydropost.calibrate(objective=closeness, method="differential-evolution")
    assert fit.score.better == "higher" and fit.x1 == pytest.approx(GR4J["x1"], rel=0.01)
    with pytest.raises(xp.InputError, match="maximised or minimised"):
        exact.hydropost.calibrate(objective=lambda simulated, observed: 0.0)


def test_progress_is_shown_only_when_wanted(short, capsys):
    short.hydropost.calibrate()
    assert capsys.readouterr().err == ""
    short.hydropost.calibrate(progress=True)
    assert "Calibrating gr4j: 100%" in capsys.readouterr().err.split("\r")[-1]
    short.isel(catchment=[0]).chunk().hydropost.calibrate(progress=True).compute()
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "gr5j"}, "Choose from 'gr4j'"),
        ({"model": xp.CemaNeige()}, "is a snow model"),
        ({"objective": "nash"}, "Choose from 'nse'.*'dec'"),
        ({"method": "mcmc", "objective": "nse"}, "needs a likelihood"),
        ({"method": "monte-carlo", "objective": "wls"}, "gives no weights"),
        ({"objective": "dec"}, "discharge_uncertainty"),
        ({"bounds": {"x1": (500, 100)}}, r"\(low, high\)"),
        ({"bounds": {"x1": (-5, 100)}}, "above 0"),
        ({"bounds": {"x1": (5, 100)}, "fixed": {"x1": 9}}, "both fixed"),
        ({"periods": [("1990", "1991")]}, "no step in the period"),
        ({"periods": ("2001-01", "2001-02")}, "warm-up"),
        ({"periods": ["2001", "2002"]}, "one period or two"),
        ({"warmup": "365"}, "a step or more"),
        ({"warmup": "6m"}, "a step or more"),
        ({"warmup": 800}, "leaves nothing"),
        ({"gaps": "zero"}, "Choose from 'error'"),
    ],
)
def test_wrong_calls_fail_before_any_compute(site, options, message):
    with no_compute(), pytest.raises(xp.InputError, match=message):
        site.chunk().hydropost.calibrate(**options)


def test_a_catchment_without_an_area_has_no_data_to_fit_volumes_to(short):
    two = short.isel(catchment=[0, 2])
    two = two.assign(discharge=two.discharge.assign_attrs(units="m3 s-1"))
    with pytest.warns(xp.DataWarning, match=r"no positive `area`|no data"):
        fit = two.assign_coords(area=("catchment", [86.4, np.nan])).hydropost.calibrate()
    assert_array_equal(fit.status, [0, 1])


def test_the_default_model_suits_the_step(site):
    models = [data.hydropost.calibrate(fixed=GR4J).method for data in (site, finer(site, 6))]
    assert models == ["gr4j", "gr4h"]
