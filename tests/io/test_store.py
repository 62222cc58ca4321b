import dask
import fsspec
import numpy as np
import pytest
import xarray as xr
from dask.array.core import slices_from_chunks

import xhydropost as xp
from xhydropost.core import adapter, chunks
from xhydropost.core.adapter import turning, writing
from xhydropost.core.adapter.notes import Notes
from xhydropost.core.blocks import Job
from xhydropost.processors.delivery import _Delivery

CALLS, FAIL_AT = [], [None]


def doubled(values):
    if len(CALLS) == FAIL_AT[0]:
        raise KeyboardInterrupt
    CALLS.append(1)
    return {"twice": 2 * values, "wet": values.mean() > 2}


def job(record):
    outputs = {"twice": adapter.Out(["time"]), "wet": adapter.Out((), bool)}
    result = adapter.run(doubled, {"values": (record.precip.chunk(catchment=1), ["time"])}, outputs)
    return result.assign(plain=record.temp, overall=record.pet.chunk().mean("catchment"))


@pytest.fixture(autouse=True)
def one_task_at_a_time():
    CALLS.clear()
    FAIL_AT[0] = None
    with dask.config.set(scheduler="sync"):
        yield


@pytest.mark.parametrize("remote", [False, True])
def test_an_interrupted_run_does_not_open_and_resumes(record, tmp_path, remote):
    store = f"memory://{tmp_path.name}/out.zarr" if remote else tmp_path / "out.zarr"
    FAIL_AT[0] = 3
    with pytest.raises(KeyboardInterrupt):
        job(record).hydropost.to_store(store)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(store, consolidated=False)
    with pytest.raises(xp.InputError, match="another computation"):
        job(record + 1).hydropost.to_store(store)

    FAIL_AT[0] = None
    with pytest.warns(xp.DataWarning, match="Resuming"):
        saved = job(record).hydropost.to_store(store)
    assert len(CALLS) == 4
    xr.testing.assert_equal(saved.compute(), job(record).compute())
    assert saved.wet.dtype == np.bool_


def test_only_a_store_is_ever_replaced_and_only_on_request(record, tmp_path):
    record.hydropost.to_store(tmp_path / "out.zarr")
    with pytest.raises(xp.InputError, match="overwrite=True"):
        record.hydropost.to_store(tmp_path / "out.zarr")
    saved = record[["pet"]].chunk().hydropost.to_store(tmp_path / "out.zarr", overwrite=True)
    assert list(saved) == ["pet"]
    with pytest.raises(xp.InputError, match="other files"):
        record.hydropost.to_store(tmp_path, overwrite=True)


@pytest.mark.parametrize("remote", [False, True])
def test_a_store_stays_whole_until_its_replacement_is(record, tmp_path, remote):
    store = f"memory://{tmp_path.name}/out.zarr" if remote else tmp_path / "out.zarr"
    saved = record.chunk(time=500).hydropost.to_store(store)
    FAIL_AT[0] = 2
    with pytest.raises(KeyboardInterrupt):
        job(record).hydropost.to_store(store, overwrite=True)
    from_itself = saved[["pet"]].sel(time="2002").hydropost.to_store(store, overwrite=True)
    xr.testing.assert_equal(from_itself, record[["pet"]].sel(time="2002"))
    fs, root = fsspec.url_to_fs(str(store))
    assert not fs.exists(f"{root}.unfinished")


def test_an_interrupted_replacement_resumes(record, tmp_path):
    record.hydropost.to_store(tmp_path / "out.zarr")
    FAIL_AT[0] = 3
    with pytest.raises(KeyboardInterrupt):
        job(record).hydropost.to_store(tmp_path / "out.zarr", overwrite=True)
    FAIL_AT[0] = None
    with pytest.warns(xp.DataWarning, match="Resuming"):
        assert "twice" in job(record).hydropost.to_store(tmp_path / "out.zarr")
    assert len(CALLS) == 4


@pytest.mark.filterwarnings("error")
def test_a_store_opens_plainly_or_is_refused(record, tmp_path):
    record.chunk().isel(time=slice(0)).hydropost.to_store(tmp_path / "empty.zarr")
    assert xr.open_zarr(tmp_path / "empty.zarr").precip.shape == (0, 4)
    for name in ("Q m3/s", "unfinished"):
        with pytest.raises(xp.InputError, match="rename"):
            record.rename(discharge=name).hydropost.to_store(tmp_path / "out.zarr")
    with pytest.raises(xp.InputError, match="to_netcdf"):
        record.hydropost.to_store(tmp_path / "out.nc")


def test_overwriting_never_resumes(record, tmp_path):
    FAIL_AT[0] = 3
    with pytest.raises(KeyboardInterrupt):
        job(record).hydropost.to_store(tmp_path / "out.zarr")
    FAIL_AT[0] = None
    job(record).hydropost.to_store(tmp_path / "out.zarr", overwrite=True)
    assert len(CALLS) == 3 + 4


def test_workers_that_write_elsewhere_leave_no_finished_store(record, tmp_path, monkeypatch):
    monkeypatch.setattr(Notes, "finish", lambda *_: None)
    with pytest.raises(xp.InputError, match="share"):
        job(record).hydropost.to_store(tmp_path / "out.zarr")
    assert not (tmp_path / "out.zarr/zarr.json").exists()


def spread_of(values):
    CALLS.append("fit")
    return {"spread": values.std()}


def scaled(values, spread):
    if CALLS.count("scale") == FAIL_AT[0]:
        raise KeyboardInterrupt
    CALLS.append("scale")
    return {"scaled": values / spread}


def summed(values):
    return {"total": values.sum()}


def read(block):
    CALLS.append("read")
    return block


def fitted_job(record):
    """From an archive with a chunk for each month: a fit, its use, and a sum over the result."""
    archive = record.temp.chunk(time=30)
    archive = archive.copy(data=archive.data.map_blocks(read, meta=np.empty((0, 0))))
    inputs = {"values": (archive, ["time"])}
    fit = adapter.run(spread_of, inputs, {"spread": adapter.Out(), "status": adapter.STATUS})
    inputs["spread"] = (fit.spread, [])
    result = adapter.run(scaled, inputs, {"scaled": adapter.Out(["time"])})
    inputs = {"values": (result.scaled, ["time"])}
    return result.merge(adapter.run(summed, inputs, {"total": adapter.Out()}, split=["time"]))


@pytest.fixture
def tiny_blocks(monkeypatch, record):
    """Make one catchment's series all that fits in a block."""
    for module in (chunks, turning):
        monkeypatch.setattr(module, "BLOCK_BYTES", 12 * record.time.size)


@pytest.mark.usefixtures("tiny_blocks")
def test_resuming_repeats_no_reading_no_fit_and_no_finished_chunk(record, tmp_path):
    FAIL_AT[0] = 2
    with pytest.raises(KeyboardInterrupt):
        fitted_job(record).hydropost.to_store(tmp_path / "out.zarr")
    assert CALLS.count("fit") == 4
    assert CALLS.count("read") == -(-record.time.size // 30)

    CALLS.clear()
    FAIL_AT[0] = None
    with pytest.warns(xp.DataWarning, match="Resuming"):
        saved = fitted_job(record).hydropost.to_store(tmp_path / "out.zarr")
    assert CALLS == ["scale", "scale"]
    expected = record.temp / record.temp.std("time")
    np.testing.assert_allclose(saved.scaled, expected)
    np.testing.assert_allclose(saved.total, expected.sum("time"))
    assert not (tmp_path / "out.zarr/unfinished").exists()


@pytest.mark.usefixtures("tiny_blocks")
@pytest.mark.parametrize("overall", [False, True])
def test_batches_of_catchments_repeat_no_work(record, tmp_path, monkeypatch, overall):
    monkeypatch.setattr(chunks, "threads", lambda: 0.1)
    rounds, compute = [], writing._compute
    monkeypatch.setattr(writing, "_compute", lambda *a: rounds.append(compute(*a)))
    result = fitted_job(record)
    if overall:
        result["overall"] = result.scaled.mean("catchment")
    saved = result.hydropost.to_store(tmp_path / "out.zarr")
    assert len(rounds) == 2 + (1 if overall else 4)
    assert CALLS.count("scale") == 4
    xr.testing.assert_allclose(saved.compute(), result.compute())


def test_a_hindcast_stopped_late_redoes_no_fit_and_few_forecasts(
    record, weather, tmp_path, monkeypatch
):
    run = Job.__call__

    def counted(job, *blocks):
        if isinstance(job.kernel, _Delivery) and CALLS.count("forecast") == FAIL_AT[0]:
            raise KeyboardInterrupt
        CALLS.extend(["fit"] * job.is_fit + ["forecast"] * isinstance(job.kernel, _Delivery))
        return run(job, *blocks)

    options = {"method": "hup", "members": 5}
    archive = weather.isel(catchment=[0])
    expected = record.hydropost.hindcast(weather=archive, **options)
    monkeypatch.setattr(chunks, "BLOCK_BYTES", 50_000)
    lazy = record.hydropost.hindcast(weather=archive.chunk(time=20), **options)
    monkeypatch.setattr(Job, "__call__", counted)
    FAIL_AT[0] = 14
    with pytest.raises(KeyboardInterrupt):
        lazy.hydropost.to_store(tmp_path / "out.zarr")

    CALLS.clear()
    FAIL_AT[0] = None
    with pytest.warns(xp.DataWarning, match="Resuming"):
        saved = lazy.hydropost.to_store(tmp_path / "out.zarr")
    # Two of the 16 were not begun, and a few more were made but not yet written and scored.
    assert 2 <= len(CALLS) < 8
    assert set(CALLS) == {"forecast"}
    xr.testing.assert_allclose(saved.compute(), expected)


@pytest.mark.parametrize("seed", range(20))
def test_any_change_of_chunks_through_files_keeps_the_values(seed):
    rng = np.random.default_rng(seed)
    values = rng.random(rng.integers(1, 9, rng.integers(1, 5))).astype("f4")

    def sizes():
        cuts = (np.sort(rng.integers(0, n + 1, rng.integers(0, 4))) for n in values.shape)
        return tuple(
            tuple(np.diff([0, *at, n]).tolist()) for at, n in zip(cuts, values.shape, strict=True)
        )

    turn = turning.Turn("source", sizes(), sizes(), values.dtype)
    notes = Notes(fsspec.get_mapper(f"memory://turn-{seed}"))
    for index, region in chunks_of(turn.old):
        turn.write(notes, (turn.name, *index), values[region])
    for index, region in chunks_of(turn.new):
        np.testing.assert_array_equal(turn.read(notes, index), values[region])


def chunks_of(sizes):
    return zip(np.ndindex(*map(len, sizes)), slices_from_chunks(sizes), strict=True)
