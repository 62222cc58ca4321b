import dask
import numpy as np
import pytest
import xarray as xr

import xhydropost as xp
from tests.support import no_compute
from xhydropost.core import adapter, chunks, streams
from xhydropost.core.errors import require_sample


def draw(values, keys):
    return {"noisy": values + streams.uniform(keys)}


def noisy(values, seed=0):
    return adapter.run(
        draw,
        {"values": (values, ["time"])},
        {"noisy": adapter.Out(["time"])},
        split=["time"],
        seed=(seed, "test"),
    ).noisy


def average(values):
    require_sample(values, 3)
    return {"mean": np.nanmean(values)}


def mean(values):
    outputs = {"mean": adapter.Out(), "status": adapter.STATUS}
    return adapter.run(average, {"values": (values, ["time"])}, outputs)


def test_draws_follow_labels_not_chunks_or_neighbours(record):
    whole = noisy(record.precip)
    with no_compute():
        lazy = noisy(record.precip.chunk(time=500, catchment=3))
    xr.testing.assert_identical(lazy.compute(), whole)
    for part in ({"catchment": [3, 1], "time": slice(7, 90)}, {"catchment": 2}):
        xr.testing.assert_identical(noisy(record.precip.isel(part)), whole.isel(part))
    assert not (noisy(record.precip, seed=1) == whole).any()


def test_draws_are_uniform_and_independent(record):
    draws = noisy(record.precip * 0).values
    assert np.abs(np.sort(draws.ravel()) - np.linspace(0, 1, draws.size)).max() < 0.02
    correlation = np.corrcoef(np.hstack([draws[1:], draws[:-1]]).T)
    assert np.abs(correlation - np.eye(8)).max() < 0.08


def test_a_hopeless_catchment_does_not_stop_the_others(record):
    flow = record.discharge.copy()
    flow[:, 0], flow[:, 1], flow[2:, 2] = np.nan, 1.0, np.nan
    with pytest.warns(xp.DataWarning) as caught:
        fit = mean(flow)
    assert fit.status.values.tolist() == [1, 3, 2, 0]
    assert "upland-1" in str(caught[0].message)
    np.testing.assert_allclose(fit["mean"], [np.nan] * 3 + [flow[:, 3].mean()])


def test_a_kernel_error_names_the_catchment(record):
    def refuse(values):
        raise xp.InputError("bad")

    with pytest.raises(xp.InputError, match="catchment upland-1: bad"):
        adapter.run(refuse, {"values": (record.precip, ["time"])}, {"out": adapter.Out()})


def test_a_fit_runs_once_however_many_chunks_use_it(record):
    calls = []

    def counted(values):
        calls.append(1)
        return {"mean": values.mean()}

    precip = record.precip.chunk(time=200)
    fit = adapter.run(counted, {"values": (precip, ["time"])}, {"mean": adapter.Out()})["mean"]
    dask.compute(noisy(precip - fit), scheduler="sync")
    assert len(calls) == 4


def test_large_blocks_are_cut_evenly(record, monkeypatch):
    monkeypatch.setattr(chunks, "BLOCK_BYTES", 10_000)
    result = noisy(record.precip.chunk())
    assert result.chunksizes["catchment"] == (1, 1, 1, 1)
    assert len(set(result.chunksizes["time"][:-1])) == 1
    xr.testing.assert_identical(result.compute(), noisy(record.precip))


@pytest.mark.parametrize("lazy", [False, True])
def test_what_cannot_fit_in_memory_is_refused(record, lazy):
    values = record.precip.chunk() if lazy else record.precip
    with pytest.raises(xp.InputError, match=r"needs about .* TiB"):
        adapter.run(
            draw,
            {"values": (values, ["time"])},
            {"noisy": adapter.Out(["time", "member", "more"])},
            coords={"member": np.arange(10**5), "more": np.arange(10**4)},
        )


def test_an_output_without_a_split_dimension_is_summed_over_it(record):
    total = adapter.run(
        lambda values: {"total": values.sum()},
        {"values": (record.precip.chunk(time=300, catchment=3), ["time"])},
        {"total": adapter.Out()},
        split=["time"],
    ).total
    np.testing.assert_allclose(total, record.precip.sum("time"))


def test_a_swarm_of_tiny_chunks_is_joined(record):
    result = noisy(record.precip.isel(time=slice(300)).chunk(time=1))
    assert result.chunksizes["time"] == (128, 128, 44)
    xr.testing.assert_identical(result.compute(), noisy(record.precip).isel(time=slice(300)))


def test_draws_are_those_of_splitmix64():
    """The first outputs of Vigna's reference generator from the state 1234567."""
    published = np.array([6457827717110365317, 3203168211198807973, 9817491932198370423], np.uint64)
    draws = streams.uniform(np.array(1234567, np.uint64), 3)
    np.testing.assert_array_equal(draws, ((published >> np.uint64(12)) + 0.5) / 2**52)


def test_a_containers_memory_limit_counts(monkeypatch, tmp_path):
    monkeypatch.setattr(chunks, "_CONTAINER_LIMIT", tmp_path / "memory.max")
    (tmp_path / "memory.max").write_text("max\n")
    chunks.require_memory(2000, "This", "")
    (tmp_path / "memory.max").write_text("1000\n")
    with pytest.raises(xp.InputError, match="memory"):
        chunks.require_memory(2000, "This", "")
