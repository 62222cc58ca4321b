"""What every registered post-processor must do."""

import warnings

import numpy as np
import pytest
import xarray as xr
from dask.core import flatten
from dask.optimization import cull

import xhydropost as xp
from tests.contract.chains import (
    FLOW_METHODS,
    METHODS,
    assert_lazy,
    assert_same,
    expected,
    fitted,
    imitation,
    problem,
    reopened,
    tasks,
)
from tests.support import no_compute
from xhydropost.core.pairing import origin
from xhydropost.processors import delivery, verbs

every_method = pytest.mark.parametrize("method", METHODS)
every_flow_method = pytest.mark.parametrize("method", FLOW_METHODS)


@every_method
def test_is_lazy_and_any_chunking_gives_the_same(method):
    case = problem(method)
    cut = {"time": 70, "lead": 1, "catchment": 1}
    with no_compute():
        fit = case.fit(case.training.chunk(cut), case.record.chunk(time=1000))
        result = case.apply(fit, case.source.chunk(time=25, member=2))
        mixed = case.apply(fitted(method).chunk(catchment=1))
    for lazy in (fit[["status"]], result, mixed):
        assert_lazy(lazy)
    assert_same(result.compute(), expected(method))
    assert_same(mixed.compute(scheduler="sync"), expected(method))
    assert "valid_time" in result.coords


@every_method
def test_tasks_follow_chunks_not_issues_or_members(method):
    case = problem(method)
    smaller = case.source.isel(time=slice(case.source.sizes["time"] * 2 // 3), member=[0, 1])
    counts = [tasks(case.apply(source=source.chunk())) for source in (case.source, smaller)]
    assert counts[0] == counts[1]


@every_flow_method
def test_no_task_joins_the_chunks_of_two_catchments(method):
    case = problem(method)
    inputs = [data.chunk(catchment=1) for data in (case.training, case.source, case.record)]
    result = case.apply(case.fit(inputs[0], inputs[2]), *inputs[1:]).discharge
    needs = [
        set(cull(dict(one.dask), list(flatten(one.__dask_keys__())))[0])
        for one in result.transpose("catchment", ...).data.blocks
    ]
    for array in (array for data in inputs for array in data.data_vars.values()):
        chunks = set(flatten(array.data.__dask_keys__()))
        assert not chunks & needs[0] & needs[1]
    assert needs[0] & set(flatten(inputs[2].discharge.data.__dask_keys__()))


@every_flow_method
def test_members_follow_the_raw_ranks_however_many_are_asked_for(method):
    case = problem(method)
    source = case.source.isel(catchment=0, member=[0, 0])
    source = source.assign(
        discharge=source.discharge.copy(data=source.discharge * xr.DataArray([1, 9], dims="member"))
    )
    members = case.apply(source=source, members=40).discharge
    assert (members[..., 1::2].mean("member") > members[..., ::2].mean("member")).mean() > 0.99


@every_flow_method
def test_a_long_block_of_issues_is_delivered_in_pieces_with_the_same_result(method, monkeypatch):
    whole = expected(method)
    monkeypatch.setattr(delivery, "_VALUES_AT_ONCE", 35)
    assert_same(problem(method).apply(), whole)


@every_flow_method
def test_a_simulation_trains_only_over_the_period_of_the_forecasts(method):
    case = problem(method)
    simulation = imitation(case.record, 1).squeeze("member")
    source = case.training.isel(time=slice(None, case.training.sizes["time"] // 2))
    later = case.record.time > source.time[-1].values + np.timedelta64(40, "D")
    fits = (
        source.hydropost.fit(method, record, simulation=simulation)
        for record in (case.record, case.record.where(~later, 3 * case.record))
    )
    xr.testing.assert_identical(*fits)


@every_method
def test_a_catchment_does_not_depend_on_the_others_or_on_order(method):
    case, one = problem(method), {"catchment": 1}
    flipped = case.record.isel(catchment=[1, 0]).transpose()
    fit = case.fit(case.training.isel(one).transpose(), flipped)
    assert_same(
        case.apply(fit, case.source.isel(one).transpose(), flipped), expected(method).isel(one)
    )


@every_method
def test_any_other_dimension_broadcasts(method):
    case = problem(method)
    fit = case.fit(case.training.expand_dims(scenario=["a", "b"]))
    result = case.apply(fit, case.source.expand_dims(scenario=["a", "b"]))
    assert_same(result.sel(scenario="b", drop=True)[case.variable], expected(method)[case.variable])


@every_method
def test_single_precision_is_close_and_inputs_are_untouched(method):
    case = problem(method)
    inputs = [data.astype("f4") for data in (case.training, case.source, case.record)]
    copies = [data.copy(deep=True) for data in inputs]
    result = case.apply(case.fit(inputs[0], inputs[2]), *inputs[1:])[case.variable]
    for data, copy in zip(inputs, copies, strict=True):
        xr.testing.assert_identical(data, copy)
    wanted = expected(method)[case.variable]
    assert abs(result - wanted).mean() < 1e-3 * wanted.mean()


@pytest.mark.parametrize("method", [name for name in METHODS if name != "qdm"])
def test_nothing_known_only_later_reaches_a_forecast(method):
    case = problem(method)
    cutoff = origin(case.source).values[5]
    changed = case.record.where(
        case.record.time <= cutoff,
        case.record * 3 + 1,
    )
    early = {"time": slice(6)}
    assert_same(case.apply(record=changed).isel(early), expected(method).isel(early))


@every_method
def test_cross_validation_never_trains_on_its_block(method, monkeypatch):
    case, fits, fit = problem(method), [], verbs.fit
    monkeypatch.setattr(verbs, "fit", lambda *a, **k: fits.append(fit(*a, **k)) or fits[-1])
    source = case.training.isel(catchment=[0])
    inside = (case.record.time >= np.datetime64("2003-01-01")) & (
        case.record.time < np.datetime64("2004-01-01")
    )
    for record in (case.record, case.record.where(~inside, case.record * 2 + 1)):
        result = source.hydropost.cross_validate(
            method,
            record,
            folds=["2003-01-01", "2004-01-01", "2005-01-01"],
            skip_after=0,
            **case.request,
        )
    xr.testing.assert_identical(fits[1], fits[5])
    assert not fits[0].equals(fits[4])
    np.testing.assert_array_equal(result.time, source.time)


@every_method
def test_one_hopeless_catchment_does_not_stop_the_other(method):
    case = problem(method)
    record = case.record.where(case.record.catchment != "alpine-1")
    with pytest.warns(xp.DataWarning, match="alpine-1"):
        fit = case.fit(record=record)
    assert (fit.status.isel(catchment=0) != 0).all()
    result = case.apply(fit)[case.variable]
    assert result.isel(catchment=0).isnull().all()
    assert_same(result.isel(catchment=1), expected(method)[case.variable].isel(catchment=1))


@every_flow_method
def test_a_missing_observation_at_issue_widens_and_is_not_nan(method):
    case = problem(method)
    blank = case.record.where(case.record.time < np.datetime64("2005-01-01"))
    known, unknown = (
        case.apply(record=record, quantiles=[0.1, 0.9]).discharge.diff("quantile")
        for record in (case.record, blank)
    )
    assert unknown.notnull().all()
    assert unknown.mean() >= 0.98 * known.mean()


@every_flow_method
def test_a_missing_member_is_left_out(method):
    case = problem(method)
    source = case.source.assign_coords(member=[0, 1, 2])
    result = case.apply(source=source.reindex(member=[0, 1, 2, 3]), quantiles=[0.2, 0.7])
    assert_same(result, case.apply(source=source, quantiles=[0.2, 0.7]), rtol=1e-6)


@every_flow_method
def test_a_code_for_a_missing_member_is_not_quietly_a_dry_river(method):
    source = problem(method).source
    coded = source.assign(discharge=source.discharge.where(source.member > 0, -999))
    with pytest.warns(xp.DataWarning, match="-999"):
        problem(method).apply(source=coded)


@every_flow_method
def test_one_unlabelled_river_does_not_quietly_serve_for_all(method):
    case, one = problem(method), {"catchment": 0, "drop": True}
    for arguments in ({"fit": fitted(method).isel(**one)}, {"source": case.source.isel(**one)}):
        with pytest.raises(xp.InputError, match="has 2 catchments"):
            case.apply(**arguments)


@every_flow_method
def test_members_quantiles_and_probabilities_agree(method):
    case, limit = problem(method), float(problem(method).source.discharge.mean())
    if method == "seasonal":
        limit = xr.DataArray(limit, attrs=case.source.discharge.attrs)
    members = case.apply(members=400).discharge
    quantiles = case.apply(quantiles=[0.1, 0.5, 0.9]).discharge
    chance = case.apply(thresholds=limit).probability.squeeze("threshold")
    assert (quantiles.diff("quantile") >= 0).all()
    assert abs((members > limit).mean("member") - chance).max() < 0.02
    below = (members < quantiles).mean("member") - quantiles["quantile"]
    up_to = (members <= quantiles).mean("member") - quantiles["quantile"]
    assert below.max() < 0.02
    assert up_to.min() > -0.02


@every_method
def test_three_times_the_record_is_neither_capped_nor_blown_up(method):
    case = problem(method)
    raw = case.source[case.variable]
    highest = case.training[case.variable].max(
        [d for d in raw.dims if d != "catchment" and d in case.training.dims]
    )

    def flooded(data, days=1):
        names = {case.variable, "antecedent_discharge"}.intersection(data)
        return data.assign(
            {
                n: data[n].copy(data=(xr.zeros_like(data[n]) + 3 * highest / days).data)
                for n in names
            }
        )

    record = flooded(case.record, 30 if method == "seasonal" else 1)
    result = case.apply(source=flooded(case.source), record=record)[case.variable]
    assert np.isfinite(result).all()
    assert result.min() >= 0
    assert (result.max(["time", "lead", "member"]) < 30 * highest).all()
    if method != "analogue":  # which can only give weather that has been seen
        assert (result.max(["time", "lead", "member"]) > highest).all()


@every_method
def test_wrong_calls_fail_before_any_compute(method):
    case = problem(method)
    lazy = case.source.chunk()
    hourly = case.record.assign_coords(
        time=case.record.time[0].values
        + np.arange(case.record.sizes["time"]) * np.timedelta64(1, "h")
    )
    wrong_units = lazy.assign({case.variable: lazy[case.variable].assign_attrs(units="K")})
    newer = fitted(method).assign_attrs(format_version=99)
    calls = {
        "'0123'": {"source": lazy.assign_coords(catchment=["0123", "dryland-1"])},
        "time step": {"source": lazy, "record": hourly},
        "Cannot convert": {"source": wrong_units},
        "version 99": {"source": lazy, "fit": newer},
    }
    for message, arguments in calls.items():
        with no_compute(), pytest.raises(xp.InputError, match=message):
            case.apply(**arguments)


@every_method
def test_fits_and_results_survive_saving(method, tmp_path):
    case = problem(method)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        for fit in reopened(fitted(method), tmp_path):
            result = case.apply(fit)
            assert_same(result.compute(), expected(method))
    (tmp_path / "result").mkdir()
    for saved in reopened(result, tmp_path / "result"):
        assert_same(saved.compute(), expected(method))


def test_an_unknown_method_lists_the_valid_ones():
    case = problem("hup")
    with pytest.raises(xp.InputError, match="'ls-mom'"):
        case.training.hydropost.fit("hub", case.record)
