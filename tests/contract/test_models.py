"""What every registered runoff and snow model must do."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from dask.core import flatten
from dask.optimization import cull

import xhydropost as xp
from tests.contract.chains import CHAINS, assert_lazy, assert_same, gauged, reopened, tasks
from tests.support import no_compute
from xhydropost.core.pairing import perfect_forecast

pytestmark = pytest.mark.parametrize(
    "chain", CHAINS, ids=lambda chain: "+".join(filter(None, chain))
)


@cache
def record_for(chain):
    record = gauged().isel(time=slice(500)).assign_coords(elevation=("catchment", [1500.0, 200.0]))
    if chain[0] == "gr4h":  # which takes no daily step
        hours = record.time.values[0] + np.arange(500) * np.timedelta64(1, "h")
        record = record.assign_coords(time=hours)
    return record


def calibrate(chain, record):
    brief = xp.DifferentialEvolution(iterations=4)
    return record.hydropost.calibrate(chain[0], snow=chain[1], method=brief, progress=False)


@cache
def solved(chain):
    record = record_for(chain)
    weather = perfect_forecast(record[["precip", "temp"]], 3).isel(time=slice(300, 480, 20))
    weather = weather.assign(precip=weather.precip * xr.DataArray([0.5, 1, 2], dims="member"))
    model = calibrate(chain, record)
    return record, weather, model, weather.hydropost.forecast(model, record)


def test_is_lazy_and_any_chunking_gives_the_same(chain):
    record, weather, model, expected = solved(chain)
    with no_compute():
        lazy = record.chunk(time=170, catchment=1)
        fit = calibrate(chain, lazy)
        run = lazy.hydropost.simulate(fit)
        flow = weather.chunk(time=4, lead=2, member=2).hydropost.forecast(fit, record)
    assert_lazy(run)
    assert_lazy(flow)
    assert_same(run.compute(), record.hydropost.simulate(model))
    assert_same(flow.compute(), expected)


def test_tasks_follow_chunks_not_issues_or_members(chain):
    record, weather, model, _ = solved(chain)
    sizes = (weather, weather.isel(time=slice(4), member=[0, 1]))
    assert len({tasks(each.chunk().hydropost.forecast(model, record)) for each in sizes}) == 1


def test_catchments_share_no_task_but_constants(chain):
    record, weather, _, _ = solved(chain)
    lazy = record.chunk(catchment=1)
    flow = weather.chunk(catchment=1).hydropost.forecast(calibrate(chain, lazy), lazy).discharge
    blocks = flatten(flow.data.__dask_keys__())
    first, second = (cull(dict(flow.data.dask), [key])[1] for key in blocks)
    assert not any(first[key] for key in first.keys() & second.keys())
    assert any(first.values())


def test_a_catchment_does_not_depend_on_the_others_or_on_order(chain):
    record, weather, _, expected = solved(chain)
    copy, one = record.copy(deep=True), {"catchment": 1}
    model = calibrate(chain, record.isel(one))
    flow = weather.isel(one).transpose().hydropost.forecast(model, record.isel(catchment=[1, 0]))
    assert_same(flow, expected.isel(one))
    xr.testing.assert_identical(record, copy)


def test_any_other_dimension_broadcasts_in_single_precision(chain):
    record, weather, model, expected = solved(chain)
    flow = weather.astype("f4").expand_dims(scenario=2).hydropost.forecast(model, record)
    assert_same(flow.discharge.isel(scenario=1), expected.discharge, rtol=1e-5)


def test_nothing_known_only_later_reaches_a_forecast(chain):
    record, weather, model, expected = solved(chain)
    changed = record.where(record.time <= weather.time.values[3], record * 2 + 1)
    early = {"time": slice(4)}
    assert_same(weather.hydropost.forecast(model, changed).isel(early), expected.isel(early))


def test_a_gap_in_the_forcing_is_named_but_an_absent_member_is_nan(chain):
    record, weather, model, expected = solved(chain)
    broken = record.copy(deep=True)
    broken.precip[100, 1] = np.nan
    with pytest.raises(
        xp.InputError, match=rf"dryland-1.*precip.*{str(record.time.values[100])[:10]}"
    ):
        broken.hydropost.simulate(model)
    flow = weather.where(weather.member != 1).hydropost.forecast(model, record).discharge
    assert flow.isel(member=1).isnull().all()
    assert_same(flow.isel(member=2), expected.discharge.isel(member=2))


def test_one_hopeless_catchment_does_not_stop_the_other(chain):
    record, weather, _, expected = solved(chain)
    ungauged = record.assign(discharge=record.discharge.where(record.catchment != "alpine-1"))
    with pytest.warns(xp.DataWarning, match="alpine-1"):
        model = calibrate(chain, ungauged)
    assert model.status.values.tolist() == [1, 0]
    flow = weather.hydropost.forecast(model, record).discharge
    assert flow.isel(catchment=0).isnull().all()
    assert_same(flow.isel(catchment=1), expected.discharge.isel(catchment=1))


def test_a_deluge_gives_finite_flow(chain):
    record, weather, model, _ = solved(chain)
    flow = weather.assign(precip=weather.precip * 50).hydropost.forecast(model, record).discharge
    assert np.isfinite(flow).all()
    assert flow.min() >= 0


def test_fits_and_results_survive_saving(chain, tmp_path):
    record, weather, model, expected = solved(chain)
    for fit in reopened(model, tmp_path):
        assert_same(weather.hydropost.forecast(fit, record).compute(), expected)
    (tmp_path / "result").mkdir()
    for saved in reopened(expected, tmp_path / "result"):
        assert_same(saved.compute(), expected)
    with pytest.raises(xp.InputError, match="version 99"):
        record.hydropost.simulate(model.assign_attrs(format_version=99))
    with pytest.raises(xp.InputError, match="time step"):
        record.isel(time=slice(None, None, 2)).hydropost.simulate(model)
