import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhydropost as xp
from tests.contract.chains import assert_same, imitation, reopened
from tests.support import no_compute
from xhydropost import demo
from xhydropost.core.blocks import Job
from xhydropost.core.pairing import perfect_forecast

SMALL = {"leads": 3, "members": 20}


@pytest.fixture(scope="module")
def two(record):
    return record.isel(catchment=[0, 3])


@pytest.fixture(scope="module")
def result(two):
    return two.hydropost.hindcast(every=5, **SMALL)


def test_it_equals_the_verbs_called_one_by_one(two, result):
    past = two.sel(time=slice("2003"))
    model = past.hydropost.calibrate("gr4j", snow="degree-day")
    raw = two.hydropost.climatology(result.time, 3).hydropost.forecast(model, two)
    warm = two.time.values[0] + pd.Timedelta(model.attrs["warmup"])
    fit = (
        past.hydropost.simulate(model)
        .sel(time=slice(warm, None))
        .hydropost.fit("adaptive", past, leads=3)
    )
    flow = raw.hydropost.apply(fit, two, members=20)
    assert result.attrs["split"].startswith("2004-01-01")
    assert_same(result.discharge.drop_vars("level"), flow.discharge, rtol=1e-6)
    np.testing.assert_allclose(result.crps[1], flow.hydropost.verify(two, "crps").crps, rtol=1e-6)
    assert (result.crps[1] < result.crps[0]).all()


def test_it_is_lazy_and_can_be_saved(two, result, tmp_path):
    with no_compute():
        lazy = two.chunk(catchment=1).hydropost.hindcast(every=5, **SMALL)
    for saved in reopened(lazy, tmp_path):
        assert_same(saved.compute(), result)


def test_lazy_weather_keeps_a_loaded_record_from_being_calibrated_at_once(
    two, weather, monkeypatch
):
    run = Job.__call__
    monkeypatch.setattr(
        Job, "__call__", lambda job, *a: pytest.fail() if job.is_fit else run(job, *a)
    )
    archive = weather.isel(catchment=[0, 3]).chunk(time=50)
    with no_compute():
        assert two.hydropost.hindcast(weather=archive).crps.chunks
        assert two.hydropost.scenarios(archive, correction="qm").crps.chunks


def test_options_of_verify_reach_the_scores(two):
    options = {"thresholds": [2.0], "by": "season"}
    result = two.hydropost.hindcast(every=5, metrics="brier", **SMALL, **options)
    expected = result[["discharge"]].hydropost.verify(two, "brier", **options)
    np.testing.assert_allclose(result.brier[1], expected.brier)


def test_the_test_years_teach_it_nothing(two, result):
    later = two.time > np.datetime64("2005-01-01")
    changed = two.assign(discharge=two.discharge.where(~later, 3 * two.discharge))
    early = {"time": slice(None, "2004")}
    flow = changed.hydropost.hindcast(every=5, **SMALL).discharge
    assert_same(flow.sel(early), result.discharge.sel(early))


def test_corrected_weather_beats_raw_weather(two, weather):
    archive = weather.isel(catchment=[0, 3])
    options = {"weather": archive, "split": "2004", "members": 20, "method": "hup"}
    raw, corrected = (two.hydropost.hindcast(correction=c, **options) for c in (None, "qm"))
    assert corrected.sizes["lead"] == 5
    # The raw flow's error is mostly the model's own, which hides that of the weather.
    assert (corrected.crps[1].sum("catchment") < raw.crps[1].sum("catchment")).all()
    table = two.hydropost.scenarios(correction="qm", **options)
    assert table.sizes["method"] == 7
    names = ["raw", "raw + hup", "corrected", "corrected + hup"]
    np.testing.assert_allclose(table.crps.sel({"method": names}), np.r_[raw.crps, corrected.crps])
    assert len(table.hydropost.plot.skill("crps").axes[0].lines) >= 7


def test_outside_simulations_and_ensembles(two):
    runs = imitation(two, 4).discharge
    table = two[["discharge"]].assign(simulation=runs.isel(member=0))
    from_table = table.hydropost.hindcast(**SMALL)
    bare = two.discharge.rename("qobs").hydropost.hindcast(
        simulation=runs[..., 0].rename("qsim"), **SMALL
    )
    assert_same(bare, from_table)
    ensemble = perfect_forecast(runs.to_dataset(), 3).drop_dims("lag")
    for simulation in (None, table.simulation):
        scores = two.hydropost.hindcast(forecast=ensemble, simulation=simulation, members=20).crps
        assert (scores[1] < scores[0]).all()


def test_a_shifted_simulation_is_reported(two):
    with pytest.warns(xp.DataWarning):
        result = two.hydropost.hindcast(simulation=two.discharge.shift(time=1), **SMALL)
    assert result.simulation_shift.values.tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correction": "qm"}, "weather="),
        ({"weather": "perfect"}, "'observed'"),
        ({"split": "1990"}, "nothing to train"),
        ({"split": "soon"}, "date"),
        ({"metrics": "crsp"}, "crps"),
        ({"treshold": 2}, "'thresholds'"),
        ({"lead": 2}, "'leads'"),
        ({"thresholds": [2.0]}, "flood_risk"),
        ({"method": "mcmc"}, "'hup', 'adaptive', 'ls-mom', 'sister'.$"),
        ({"method": "qm"}, "correction="),
        ({"model": "gr4j", "simulation": xr.Dataset()}, "one or the other"),
    ],
)
def test_wrong_calls_fail_at_once(two, options, message):
    with no_compute(), pytest.raises(xp.InputError, match=message):
        two.chunk().hydropost.hindcast(**options)


def test_a_method_for_flow_is_no_correction(two, weather):
    with pytest.raises(xp.InputError, match="'qm', 'qdm', 'mbcn', 'analogue'"):
        two.hydropost.hindcast(weather=weather.isel(catchment=[0, 3]), correction="hup")


def test_the_demo_prints_skill_and_writes_what_it_says(tmp_path, capsys):
    demo.run(tmp_path)
    printed = capsys.readouterr().out
    assert all(str(path) in printed for path in tmp_path.iterdir())
    assert len(list(tmp_path.glob("*.png"))) == 4
    skill = xr.open_zarr(tmp_path / "hindcast.zarr", consolidated=False).crpss.compute()
    assert (skill[1] > skill[0]).all()
    assert f"{skill[1, 0].median():.2f}" in printed
