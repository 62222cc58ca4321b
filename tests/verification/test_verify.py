"""What `verify` does for every score: forms, groups, weights, references, grids and laziness."""

from collections import Counter

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import xhydropost as xp
from tests.support import ensemble, no_compute, series
from tests.verification.helpers import brute_crps, complete_pairs, grid, messy, score, site
from xhydropost.verification.table import SCORES

X, Y = messy()
MIXED = ["crps", "nse", "coverage", "crps_uncertainty", "roc_area"]


@pytest.mark.parametrize(
    "options",
    [
        {"by": "season", "confidence": 0.8, "resamples": 20, "level": [0.5, 0.9]},
        {"by": ["flow", "regime"], "dim": ["time", "lead", "catchment"], "weights": "area"},
    ],
)
def test_every_score_is_lazy_and_the_same_in_chunks(record, weather, options, tmp_path):
    weather = weather.isel(time=slice(90), lead=slice(3), catchment=[0, 3])
    options = {"variable": "precip", "threshold_quantiles": [0.7, 0.9], **options}
    expected = weather.hydropost.verify(record, list(SCORES), **options)
    with no_compute():
        chunked = weather.chunk(time=50, member=2).transpose("member", "catchment", ...)
        lazy = chunked.hydropost.verify(record.chunk(time=900), list(SCORES), **options)
    assert all(np.isfinite(expected[name]).any() for name in SCORES)
    found = lazy.compute()
    xr.testing.assert_allclose(found.transpose(*expected.dims), expected.transpose(*expected.dims))
    found.to_netcdf(tmp_path / "scores.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "scores.nc"), found)


def test_ten_scores_read_each_chunk_once(record, weather):
    reads = Counter()

    def read(block, block_id=None):
        reads[block_id] += 1
        return block

    data = weather.temp.chunk(time=100, catchment=2).data
    counted = weather.temp.copy(data=data.map_blocks(read, meta=data._meta))
    metrics = [*MIXED, "crpss", "pit", "ks_pvalue", "brier", "energy"]
    counted.hydropost.verify(record, metrics, thresholds=5.0).compute(scheduler="synchronous")
    assert len(reads) == data.npartitions
    assert set(reads.values()) == {1}


@pytest.mark.parametrize("verb", ["verify", "compare", "climatology", "check_timing"])
def test_a_catchment_reads_no_other_catchments_chunks(record, weather, verb):
    def guarded(data):
        def read(block, block_id=None):
            assert block_id[data.get_axis_num("catchment")] == 1
            return block

        lazy = data.chunk(catchment=1).data
        return data.copy(data=lazy.map_blocks(read, meta=lazy._meta))

    record, weather = record.map(guarded), guarded(weather.precip.isel(time=slice(60)))
    metrics = [*MIXED, "crpss", "nse_log", "pit", "peak_error"]
    options = {"variable": "precip", "threshold_quantiles": 0.8, "confidence": 0.5, "resamples": 4}
    result = {
        "verify": lambda: weather.hydropost.verify(
            record, metrics, by=["flow", "regime", "aridity"], reference="log-sinh", **options
        ),
        "compare": lambda: record.hydropost.compare(
            {"raw": weather, "usual": "climatology"}, metrics, reference="persistence", **options
        ),
        "climatology": lambda: record.hydropost.climatology(like=weather),
        "check_timing": lambda: weather.hydropost.check_timing(record),
    }[verb]()
    result.isel(catchment=1).compute()
    with pytest.raises(AssertionError):
        result.isel(catchment=2).compute()


def test_groups_score_as_their_pairs_alone():
    forecast, record = site(X, Y)
    low, high = np.nanquantile(Y, [0.25, 0.75])
    flow, month = record.discharge, record.time.dt.month
    for by, label, chosen in [
        ("month", 2, month == 2),
        ("season", "MAM", month >= 3),
        ("year", 2001, month > 0),
        ("flow", "low", flow <= low),
        ("flow", "medium", (flow > low) & (flow <= high)),
    ]:
        grouped = forecast.hydropost.verify(record, MIXED, by=by, thresholds=2).sel({by: label})
        alone = forecast.hydropost.verify(record.where(chosen), MIXED, thresholds=2)
        xr.testing.assert_allclose(grouped.drop_vars(by), alone)


def test_groups_of_the_users_own():
    forecast, record = site(X, Y)
    fold = forecast.time.copy(data=np.where(np.arange(len(X)) < 50, "b", "a")).rename("fold")
    expected = score(X[:50], Y[:50], "crps").crps.item()
    by_array = forecast.hydropost.verify(record, "crps", by=fold[::-1])
    by_name = forecast.assign_coords(fold=fold).hydropost.verify(record, ["crps", "pit"], by="fold")
    assert by_array.crps.sel(fold="b") == pytest.approx(expected)
    assert by_name.crps.sel(fold="b") == pytest.approx(expected)


def test_flow_regimes_and_aridity(record):
    record = record.assign(pet=record.pet.copy(data=2 * record.pet.values))
    scaled = record.assign(discharge=record.discharge * 1.2)
    scores = scaled.hydropost.verify(record, "mae", by=["aridity", "regime", "month"])
    monthly = record.discharge.groupby("time.month").mean()
    is_high = scores.pairs.sum("aridity").sel(regime="high", drop=True) > 0
    assert (is_high == (monthly > monthly.median("month"))).all()
    is_dry = scores.pairs.sum(["regime", "month"]).sel(aridity="dry") > 0
    assert (is_dry == (record.precip.mean("time") < 0.5 * record.pet.mean("time"))).all()
    assert 0 < is_dry.sum() < 4


def test_whole_weights_act_as_repeats():
    repeats = np.random.default_rng(0).integers(0, 4, len(Y))
    forecast, record = site(X, Y)
    weights = xr.DataArray(repeats, {"time": forecast.time})
    weighted = forecast.hydropost.verify(record, MIXED, thresholds=2, weights=weights)
    repeated = score(X.repeat(repeats, axis=0), Y.repeat(repeats), MIXED, thresholds=2)
    xr.testing.assert_allclose(weighted.isel(lead=0)[MIXED], repeated[MIXED])


def test_pooled_efficiencies_are_those_of_all_pairs_together(record):
    flow = record.discharge
    runs = xr.concat([1.2 * flow, 0.7 * flow], "scenario").assign_attrs(flow.attrs)
    found = runs.hydropost.verify(record, ["nse", "nse_log"], dim=runs.dims)
    s, o = (q.values[runs.notnull().values] for q in xr.broadcast(runs, flow))
    for name, transform in (("nse", np.array), ("nse_log", lambda q: np.log(q + o.mean() / 100))):
        error = np.mean((transform(s) - transform(o)) ** 2)
        assert found[name] == pytest.approx(1 - error / transform(o).var(), abs=1e-9)


def test_latitude_weights():
    forecast, record = grid()
    each = forecast.hydropost.verify(record, "crps", dim=[]).crps
    for dim in (["time", "lat", "lon"], ["lat", "lon"]):
        found = forecast.hydropost.verify(record, "crps", dim=dim, weights="latitude").crps
        xr.testing.assert_allclose(found, each.weighted(np.cos(np.deg2rad(each.lat))).mean(dim))


def test_grids_pair_across_conventions_units_and_rounding():
    forecast, record = grid()
    other = (record + 273.15).assign_attrs(units="K")
    other = other.assign_coords(lon=(other.lon % 360).astype("f4"), lat=other.lat.astype("f4"))
    found = forecast.hydropost.verify(other.sortby(["lon", "lat"]), "crps")
    xr.testing.assert_allclose(found, forecast.hydropost.verify(record, "crps"))
    with pytest.raises(xp.InputError, match=r"another grid.*interp_like"):
        forecast.hydropost.verify(record.assign_coords(lon=record.lon + 2), "crps")
    with pytest.raises(xp.InputError, match=r"rename\(latitude='lat'\)"):
        forecast.hydropost.verify(record.rename(lat="latitude", lon="longitude"), "crps")


def test_skill_uses_only_shared_pairs_while_plain_scores_keep_their_own():
    other = messy(members=4, seed=1)[0]
    other[40:70] = np.nan
    forecast, record = site(X, Y)
    reference = site(other / 24, Y, units="mm h-1")[0].isel(time=slice(10, None))
    metrics = ["crps", "crpss", "crps_difference", "mae_skill", "iqr_ratio"]
    found = forecast.hydropost.verify(record, metrics, reference=reference).isel(lead=0)
    both = ~np.isnan(Y) & ~np.isnan(X).all(axis=1) & ~np.isnan(other).all(axis=1)
    both[:10] = False
    ours, theirs = (np.mean(list(map(brute_crps, f[both], Y[both]))) for f in (X, other))
    errors = [np.abs(np.nanmean(f[both], axis=1) - Y[both]).mean() for f in (X, other)]
    widths = [np.diff(np.nanquantile(f[both], [0.01, 0.99], axis=1), axis=0) for f in (X, other)]
    assert found.crpss == pytest.approx(1 - ours / theirs)
    assert found.crps_difference == pytest.approx(ours - theirs)
    assert found.mae_skill == pytest.approx(1 - errors[0] / errors[1])
    assert found.iqr_ratio == pytest.approx(
        np.mean(widths[0][widths[1] > 0] / widths[1][widths[1] > 0])
    )
    assert found.crps == pytest.approx(np.mean(list(map(brute_crps, *complete_pairs(X, Y)))))
    assert found.skill_pairs == both.sum() < found.pairs


def test_a_simulation_can_be_the_reference():
    forecast, record = site(X, Y)
    simulation = (record / 24 + 1 / 24).discharge.assign_attrs(units="mm h-1")
    found = forecast.hydropost.verify(record, ["crps", "crpss"], reference=simulation)
    assert found.crpss.item() == pytest.approx(1 - found.crps.item())


def test_a_reference_of_another_quantity_is_refused(record, weather):
    with pytest.raises(xp.InputError, match="precip"):
        weather.hydropost.verify(record, "crpss", variable="precip", reference=record[["pet"]])


def test_probabilities_score_as_the_members_they_came_from(record, weather):
    limits = record.temp.quantile([0.25, 0.75], "time").assign_attrs(units="degC")
    metrics = ["brier", "brier_skill", "roc_area", "csi"]
    expected = weather.hydropost.verify(record, metrics, variable="temp", thresholds=limits)
    by_level = weather.hydropost.verify(
        record, metrics, variable="temp", threshold_quantiles=[0.25, 0.75]
    )
    xr.testing.assert_allclose(by_level, expected)

    limits = limits.rename(quantile="threshold")
    chances = (weather.temp > limits).mean("member").to_dataset(name="probability")
    chances = chances.assign_coords(threshold_value=(limits + 273.15).assign_attrs(units="K"))
    found = chances.hydropost.verify(record, metrics, variable="temp")
    xr.testing.assert_allclose(found[metrics], expected[metrics])
    one = chances.sel(threshold=0.75).hydropost.verify(record, "brier", variable="temp")
    xr.testing.assert_allclose(one.brier, expected.brier.sel(threshold=[0.75]))
    with pytest.raises(xp.InputError, match="cannot be scored against thresholds"):
        chances.hydropost.verify(record, "brier", variable="temp", thresholds=[1, 2])
    stored = chances.reset_coords("threshold_value")
    xr.testing.assert_allclose(stored.hydropost.verify(record, metrics, variable="temp"), found)
    with pytest.raises(xp.InputError, match="may be names or quantiles"):
        chances.drop_vars("threshold_value").hydropost.verify(record, "brier", variable="temp")
    with pytest.raises(xp.InputError, match="percentage"):
        (100 * chances).hydropost.verify(record, "brier", variable="temp")


@pytest.mark.parametrize("dim", ["parameter_set", "member"])
def test_weighted_sets_are_not_taken_as_equally_likely(dim):
    values = np.tile([1.0, 2.0, 50.0], (5, 1))
    sets = series(np.zeros(5)).assign(
        discharge=(("time", dim), values, {"units": "mm d-1"}), weight=(dim, [0.75, 0.25, 0.0])
    )
    with no_compute():
        lazy = sets.chunk().hydropost.verify(series(np.full(5, 1.5)), ["crps", "bias"])
    found = lazy.compute()
    assert found.crps == pytest.approx(brute_crps(np.array([1, 1, 1, 2.0]), 1.5), abs=0.005)
    assert found.bias == pytest.approx(-0.25, abs=0.005)


def test_parameter_sets_and_members_make_one_ensemble():
    forecast, record = site(X[:, :6], Y)
    halves = [forecast.isel(member=slice(i, i + 3)) for i in (0, 3)]
    found = xr.concat(halves, "parameter_set").hydropost.verify(record, "crps")
    xr.testing.assert_allclose(found, forecast.hydropost.verify(record, "crps"))


def test_infinite_values_are_not_skipped_in_silence():
    with pytest.warns(xp.DataWarning, match="infinite"):
        found = score([[1, 2], [1, np.inf]], [1, 1], "crps")
    assert not np.isfinite(found.crps)


def test_a_few_quantiles_are_not_passed_off_as_a_distribution():
    forecast, record = site(np.sort(messy(members=3, gaps=False)[0]), Y)
    forecast = forecast.rename(member="quantile").assign_coords(quantile=[0.05, 0.5, 0.95])
    assert forecast.hydropost.verify(record, "pinball").sizes["quantile"] == 3
    with pytest.warns(xp.DataWarning, match="only roughly"):
        forecast.hydropost.verify(record, "crps")
    with pytest.raises(xp.InputError, match=r"needs the 0\.25, 0\.75 quantile"):
        forecast.hydropost.verify(record, "coverage", level=0.5)


@pytest.mark.parametrize(
    ("metrics", "options", "message"),
    [
        ("crsp", {}, "Choose from 'crps'"),
        ([], {}, "No metrics"),
        ("brier", {}, "need `thresholds"),
        ("bias_skill", {}, "bias_difference"),
        ("pit_difference", {}, "no difference"),
        ("coverage", {"level": 90}, "between 0 and 1"),
        ("crps", {"dim": "member"}, "Cannot reduce"),
        ("crps", {"by": "week"}, "Unknown grouping"),
        ("crps", {"by": "lead"}, "already have"),
        ("crps", {"weights": "latitude"}, "'lat' coordinate"),
        ("crps", {"reference": "persistance"}, "Unknown reference"),
        ("crpss", {}, "no other year"),
        ("iqr_ratio", {"reference": "persistence"}, "reference has a single value"),
        ("energy", {}, "only one"),
        ("crps", {"confidence": 90}, "such as 0.9"),
        ("crps", {"confidence": 0.9, "block": "20"}, "or a duration"),
        ("crps", {"by": ["month", "month"]}, "twice"),
        ("brier", {"by": "month", "thresholds": xr.DataArray([1, 2], dims="month")}, "already"),
        ("crps", {"confidence": 0.9, "dim": []}, "resampling time"),
        ("crps", {"confidence": 0.9, "block": "60D"}, "fewer than 4 blocks of 60"),
    ],
)
def test_wrong_calls_fail_before_any_compute(metrics, options, message):
    forecast, record = site(X, Y)
    with no_compute(), pytest.raises(xp.InputError, match=message):
        forecast.chunk().hydropost.verify(record.chunk(), metrics, **options)


def test_intervals_cover_the_truth_on_autocorrelated_series():
    noise = np.random.default_rng(0).normal(size=(2, 1100, 600))
    ours, theirs = lfilter([0.6], [1, -0.8], noise, axis=1)[:, 100:]  # unit variance
    coords = {"time": pd.date_range("2001", periods=1000), "catchment": np.arange(600)}
    forecast, reference, record = (xr.DataArray(v, coords) for v in (ours, 2 * theirs, 0 * ours))
    mae = np.sqrt(2 / np.pi)
    truth = {"bias": 0, "crps": mae, "crpss": 0.5, "crps_difference": -mae, "rmse": 1}
    found = forecast.hydropost.verify(
        record, list(truth), reference=reference, confidence=0.9, resamples=400
    )
    for name, value in truth.items():
        covered = ((found[f"{name}_lower"] < value) & (value < found[f"{name}_upper"])).mean()
        assert 0.86 < covered < 0.94, name


def test_resampling_that_cannot_fit_in_memory_is_refused():
    place = {"time": pd.date_range("2001", periods=40), "lat": range(2000), "lon": range(2000)}
    field = xr.DataArray(da.zeros((40, 2000, 2000), chunks=(1, -1, -1)), place)
    with no_compute(), pytest.raises(xp.InputError, match=r"Resampling.*'time': -1"):
        field.hydropost.verify(field, "crps", confidence=0.9, resamples=5000)


def test_resamples_are_paired_and_reach_whole_sample_scores():
    forecast, record = site(X, Y)
    metrics = ["crps_difference", "roc_area", "alpha_index", "roc_area_difference"]
    found = forecast.hydropost.verify(
        record, metrics, reference=forecast, thresholds=2, confidence=0.9, resamples=100
    ).squeeze()
    assert found.crps_difference_lower == found.roc_area_difference_upper == 0
    for name in ("roc_area", "alpha_index"):
        assert found[f"{name}_lower"] < found[name] < found[f"{name}_upper"]


def test_a_score_that_rests_on_one_event_has_no_interval():
    flows = np.where(np.arange(100) == 50, 9.0, 1.0)
    found = series(flows).hydropost.verify(series(flows), "pod", thresholds=5, confidence=0.9)
    assert found.pod == 1
    assert found.pod_lower.isnull()


def test_compare_scores_all_on_the_same_pairs():
    forecast, record = site(X, Y)
    short = ensemble(messy(members=4, seed=1)[0][20:, None], start="2001-01-21")
    forecasts = {"long": forecast, "short": short.chunk(time=30), "naive": "persistence"}
    with no_compute():
        lazy = record.hydropost.compare(forecasts, ["crps", "crpss"], reference="long")
    found = lazy.compute().isel(lead=0)
    assert list(found.method) == list(forecasts)
    assert len(np.unique(found.pairs)) == 1
    expected = short.hydropost.verify(record, ["crpss"], reference=forecast)
    assert found.crpss.sel({"method": "short"}) == pytest.approx(expected.crpss.item())
    np.testing.assert_allclose(found.crpss, 1 - found.crps / found.crps[0], atol=1e-12)
    with pytest.raises(xp.InputError, match="Unknown option 'levle'"):
        record.hydropost.compare(forecasts, "crps", levle=0.5)


def test_forecasts_that_agree_where_they_overlap_compare_as_equal():
    whole = series(X[:, 0])
    found = series(Y).hydropost.compare({"a": whole, "b": whole.isel(time=slice(40))}, "nse_log")
    assert found.nse_log[0] == found.nse_log[1]
    with pytest.raises(xp.InputError, match="lies along 'run', so it is several"):
        series(Y).hydropost.compare({"a": whole, "b": whole.expand_dims(run=2)})


def test_each_compared_forecast_is_grouped_and_windowed_like_the_first(record, weather):
    totals = weather.hydropost.aggregate("2D")
    options = {"variable": "precip", "by": "month", "threshold_quantiles": 0.8}
    forecasts = {"first": totals, "same": totals, "naive": "persistence"}
    found = record.hydropost.compare(forecasts, ["brier", "energy"], **options)
    assert (found.pairs == found.pairs[0]).all()
    xr.testing.assert_allclose(found.isel(method=1, drop=True), found.isel(method=0, drop=True))
