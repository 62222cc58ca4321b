"""Writing a long computation to Zarr, so that an interrupted one can go on where it stopped."""

import json
import os
from typing import Any

import fsspec
import xarray as xr
import zarr
from dask.base import tokenize

from xhydropost.core import adapter
from xhydropost.core.chunks import evenly_chunked
from xhydropost.core.conventions import Data, as_dataset
from xhydropost.core.errors import InputError

# A Zarr group is only one by virtue of this file, which is therefore written last.
_ROOT = "zarr.json"
_NOTES = "unfinished"
_JOB = f"{_NOTES}/job.json"


def to_store(
    data: Data,
    store: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Compute a lazy result into a Zarr store. If interrupted, call it again to resume.

    Fits, scores and chunks that were finished are not computed again. Until all are finished the
    store does not open as a dataset, so part of a result cannot pass for the whole.

    Parameters
    ----------
    data
        Any result. The fits behind it are computed first, each once, and then all its variables.
    store
        A folder or a URL that all workers can reach.
    overwrite
        Replace a finished store, or an unfinished one of another computation.
    storage_options
        For fsspec, such as credentials.

    Returns
    -------
    xarray.Dataset
        The finished store, opened lazily.
    """
    data = evenly_chunked(as_dataset(data, "record"))
    # Values are written as they are, so they must be in the form that Zarr holds.
    data = data.assign(
        {
            n: xr.conventions.encode_cf_variable(v.variable, name=n)
            for n, v in data.items()
            if v.dtype.kind in "bmM"
        }
    )
    files = fsspec.get_mapper(os.fspath(store), **(storage_options or {}))
    lazy = {name: array.variable for name, array in data.items() if array.chunks is not None}
    skeleton: dict[str, Any] = {}
    data.to_zarr(skeleton, compute=False, consolidated=False, zarr_format=3)
    contents = {key: value.to_bytes() for key, value in skeleton.items()}
    job = json.dumps(
        {"token": tokenize(contents, {name: v.data.name for name, v in lazy.items()})}
    ).encode()

    if _ROOT in files or files.get(_JOB) != job:
        _clear(files, overwrite)
        files[_JOB] = b"{}"  # marks the folder as ours while the skeleton is incomplete
        files.update({key: value for key, value in contents.items() if key != _ROOT})
        files[_JOB] = job
    url = (
        files.fs.unstrip_protocol(files.root)
        if storage_options or "://" in os.fspath(store)
        else files.root
    )
    targets = {
        name: zarr.open_array(url, path=str(name), mode="r+", storage_options=storage_options)
        for name in lazy
    }
    notes = files.fs.get_mapper(f"{files.root}/{_NOTES}")
    adapter.write(lazy, targets, notes)
    files[_ROOT] = contents[_ROOT]
    files.fs.rm(notes.root, recursive=True)
    return xr.open_zarr(url, consolidated=False, storage_options=storage_options)


def _clear(files: fsspec.FSMap, overwrite: bool) -> None:
    if not (files.fs.exists(files.root) and files.fs.ls(files.root)):
        return
    finished = _ROOT in files or ".zgroup" in files
    if not finished and _JOB not in files:
        raise InputError(f"{files.root} holds other files than a Zarr store. Choose another name.")
    if not overwrite and (finished or files[_JOB] != b"{}"):
        found = "a finished store" if finished else "part of another computation, or of other data"
        raise InputError(f"{files.root} holds {found}. Choose another name, or `overwrite=True`.")
    files[_JOB] = b"{}"
    for root in (_ROOT, ".zgroup"):  # first, so that a half-deleted store does not open
        if root in files:
            del files[root]
    files.fs.rm(files.root, recursive=True)
