"""Writing a long computation to Zarr, so that an interrupted one can go on where it stopped."""

import os
import warnings
from typing import Any

import fsspec
import xarray as xr
import zarr
from dask.base import tokenize
from fsspec.implementations.local import LocalFileSystem

from xhydropost.core import adapter
from xhydropost.core.chunks import evenly_chunked
from xhydropost.core.conventions import Data, as_dataset
from xhydropost.core.errors import InputError, warn
from xhydropost.core.files import ZARR_MARKERS

# A Zarr group is only one by virtue of this file, which is therefore written last.
_GROUP = "zarr.json"
_NOTES = "unfinished"
_JOB = f"{_NOTES}/job"
_OTHER_FORMATS = (".nc", ".nc4", ".csv", ".xlsx")


def to_store(
    data: Data,
    store: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Compute a lazy result into a Zarr store. If interrupted, call it again to resume.

    Fits, scores and chunks that were finished are not computed again. Until all are finished the
    store does not open as a dataset, so part of a result cannot pass for the whole. Other options
    or other input files are refused, but values edited inside an input Zarr store go unnoticed.

    Parameters
    ----------
    data
        Any result. The fits behind it are computed first, each once, and then all its variables.
    store
        A folder or a URL that all workers can reach.
    overwrite
        Start afresh, and replace whatever store is there. A finished one stays whole until the new
        one is, so ``data`` may be read from it. To resume such a run, leave this out.
    storage_options
        For fsspec, such as credentials.

    Returns
    -------
    xarray.Dataset
        The finished store, opened lazily.
    """
    fs, root = fsspec.url_to_fs(os.fspath(store), **(storage_options or {}))
    fs.invalidate_cache()
    files = fs.get_mapper(root.rstrip("/"))
    if root.lower().endswith(_OTHER_FORMATS):
        raise InputError(f"{root} would be a Zarr folder. Use `to_netcdf` or `hydropost.export`.")
    replaces = _is_finished(files)
    draft = fs.get_mapper(f"{files.root}.unfinished") if replaces else files
    if replaces and not overwrite and not draft.get(_JOB):
        raise InputError(
            f"{root} holds a finished store. Choose another name, or `overwrite=True`."
        )
    group = _write(_storable(data), draft, overwrite, storage_options)
    if replaces:
        _remove(files)
        _move(draft, files)
    files[_GROUP] = group
    fs.rm(f"{files.root}/{_NOTES}", recursive=True)
    return xr.open_zarr(_url(files), storage_options=storage_options)


def _storable(data: Data) -> xr.Dataset:
    """Chunks are written as they are, so put them in the form that Zarr holds."""
    data = evenly_chunked(as_dataset(data, "record"))
    for name in map(str, data.variables):
        if "/" in name or name in (_NOTES, _GROUP):
            raise InputError(f"Zarr keeps each variable in a folder, so rename {name!r}.")
    encoded = {
        name: xr.conventions.encode_cf_variable(array.variable, name=name)
        for name, array in data.items()
        if array.dtype.kind in "bmM"
    }
    return data.assign(encoded)


def _write(
    data: xr.Dataset, files: fsspec.FSMap, afresh: bool, storage_options: dict[str, Any] | None
) -> bytes:
    """Write all but the file that makes the folder a Zarr group, and give that file's contents."""
    lazy = {name: array.variable for name, array in data.items() if array.chunks and array.size}
    buffers: dict[str, Any] = {}
    with warnings.catch_warnings():  # xarray looks for these metadata, standard or not
        warnings.filterwarnings("ignore", "Consolidated metadata")
        data.to_zarr(buffers, compute=False, consolidated=True, zarr_format=3)
    skeleton = {key: buffer.to_bytes() for key, buffer in buffers.items()}
    group = skeleton.pop(_GROUP)
    names = {name: array.data.name for name, array in lazy.items()}
    job = tokenize(skeleton, data.attrs, names).encode()

    begun = files.get(_JOB)
    if begun is None and files.fs.exists(files.root) and files.fs.ls(files.root):
        raise InputError(f"{files.root} holds other files than a Zarr store. Choose another name.")
    if afresh or not begun:
        _remove(files)
        files[_JOB] = b""  # marks the folder as ours while the skeleton is incomplete
        files.update(skeleton)
        files[_JOB] = job
    elif begun == job:
        warn(
            f"Resuming the unfinished run in {files.root}. If values in its input have been edited "
            "since, stop and start afresh with `overwrite=True`."
        )
    else:
        raise InputError(
            f"{files.root} holds part of another computation. Choose another name, or "
            "`overwrite=True`."
        )
    options: dict[str, Any] = {"mode": "r+", "storage_options": storage_options}
    targets = {name: zarr.open_array(_url(files), path=str(name), **options) for name in lazy}
    adapter.write(lazy, targets, files.fs.get_mapper(f"{files.root}/{_NOTES}"))
    return group


def _url(files: fsspec.FSMap) -> str:
    local = isinstance(files.fs, LocalFileSystem)
    return files.root if local else files.fs.unstrip_protocol(files.root)


def _move(draft: fsspec.FSMap, files: fsspec.FSMap) -> None:
    if isinstance(draft.fs, LocalFileSystem):
        draft.fs.mv(draft.root, files.root)
        return
    # An object store has no folders to rename.
    names = [name for name in draft if name == _JOB or not name.startswith(f"{_NOTES}/")]
    draft.fs.copy(*([f"{each.root}/{name}" for name in names] for each in (draft, files)))
    draft.fs.rm(draft.root, recursive=True)


def _is_finished(files: fsspec.FSMap) -> bool:
    return any(marker in files for marker in ZARR_MARKERS)


def _remove(files: fsspec.FSMap) -> None:
    if not files.fs.exists(files.root):
        return
    files[_JOB] = b""
    for marker in ZARR_MARKERS:  # first, so that a half-deleted store does not open
        if marker in files:
            del files[marker]
    files.fs.rm(files.root, recursive=True)
