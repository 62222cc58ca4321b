"""Finding the files of an archive, and opening each without reading its values."""

import glob
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import fsspec
import xarray as xr

from xhydropost.core.chunks import BLOCK_BYTES
from xhydropost.core.errors import InputError, optional
from xhydropost.core.files import ZARR_MARKERS
from xhydropost.weather import filenames

TABLES = (".csv", ".tsv", ".txt", ".xlsx")
# What lies beside the data in a folder.
_SIDECARS = (".idx", ".index", ".md", ".json", ".yaml", ".yml", ".md5", ".log")


@dataclass(frozen=True)
class File:
    """A file or store, and the ``issue`` and ``member`` that a pattern read from its name."""

    url: str
    fields: Mapping[str, Any] = field(default_factory=dict)


def find(source: Any, storage_options: Mapping[str, Any]) -> list[File]:
    """List what a path, URL, folder, glob or pattern, or several of them, stand for."""
    if not isinstance(source, str | os.PathLike):
        if not isinstance(source, Iterable) or isinstance(source, Mapping):
            raise InputError(
                f"Cannot open a {type(source).__name__}. Give paths, URLs, or an entry of a "
                "catalog, as in `catalog['name']`."
            )
        files = [file for item in source for file in find(item, storage_options)]
        if not files:
            raise InputError("The list of files is empty.")
        return list({file.url: file for file in files}.values())
    pattern = os.fspath(source)
    if ".icechunk" in pattern or "/dodsC/" in pattern:
        return [File(pattern)]
    fs, path = _filesystem(filenames.as_glob(pattern), storage_options)
    fs.invalidate_cache()  # or a process that has been up since yesterday would miss today's run
    if local := "file" in fs.protocol:
        path = os.path.normpath(path)
    # In a web address a question mark starts the query.
    if glob.has_magic(path.split("?")[0] if "http" in fs.protocol else path) and not (
        local and fs.exists(path)
    ):
        paths = fs.glob(path)
    elif "http" in fs.protocol or _is_zarr(fs, path) or fs.isfile(path):
        return [File(path if local else pattern)]
    else:
        paths = fs.glob(f"{path.rstrip('/')}/[!.]*")
    urls = [path if local else fs.unstrip_protocol(path) for path in sorted(paths)]
    named = (
        (url, filenames.fields_in(url, pattern)) for url in urls if not url.endswith(_SIDECARS)
    )
    if not (files := [File(url, fields) for url, fields in named if fields is not None]):
        raise InputError(f"Found no files at {pattern}.")
    return files


def open_file(
    url: str,
    storage_options: Mapping[str, Any],
    xarray_options: Mapping[str, Any],
    wanted: Callable[[xr.Dataset], list],
) -> list[xr.Dataset]:
    """Open a file by its content. GRIB gives a Dataset for each variable that is ``wanted``."""
    options: dict[str, Any] = {**xarray_options, "chunks": None, "cache": False}
    try:
        if ".icechunk" in url:
            store = _icechunk(url, storage_options)
            return [xr.open_dataset(store, engine="zarr", consolidated=False, **options)]
        if "/dodsC/" in url or "engine" in options:
            return [xr.open_dataset(url, **options)]
        fs, path = _filesystem(url, storage_options)
        local = "file" in fs.protocol
        if _is_zarr(fs, path):
            remote = {} if local else {"storage_options": dict(storage_options) or None}
            return [_open_zarr(url, {**remote, **options})]
        start = fs.cat_file(path, start=0, end=1024)
        # A server that ignores ranges has just sent the whole file.
        if start.startswith(b"\x89HDF") and not local and len(start) <= 1024:
            optional("h5netcdf", "cloud")
            stream = fs.open(path, cache_type="blockcache", block_size=2**20)
            return [xr.open_dataset(stream, engine="h5netcdf", **options)]
        if not local:
            path = fsspec.filesystem("simplecache", fs=fs).open(path).name
        if start.startswith((b"CDF", b"\x89HDF")):
            return [xr.open_dataset(path, engine="netcdf4", **options)]
        if b"GRIB" in start[:1024]:
            optional("cfgrib", "grib")
            return import_module("xhydropost.io.grib").open_grib(path, options, wanted)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"Found no files at {url}.") from None
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"Cannot read {url}: {error}") from error
    raise InputError(f"{url} is not NetCDF, GRIB or Zarr. Narrow the paths to leave it out.")


def chunked(data: xr.Dataset) -> xr.Dataset:
    """Make the variables lazy, in their stored chunks but with all leads together.

    Blocks that are too large are cut in time and then in space, of which catchments need little.
    """
    lazy = {}
    for name, array in data.data_vars.items():
        # The dimensions have been renamed, but are in their old order unless one was selected.
        preferred = array.encoding.get("preferred_chunks", {})
        same = len(preferred) == array.ndim
        stored = dict(zip(array.dims, preferred.values(), strict=True)) if same else preferred
        sizes = {dim: min(stored.get(dim, size), size) for dim, size in array.sizes.items()}
        if "lead" in sizes:
            sizes["lead"] = array.sizes["lead"]
        elif "time" in sizes and "lead" not in data.coords:  # few tasks for each day of a record
            sizes["time"] = max(sizes["time"], 96)
        while math.prod(sizes.values()) * array.dtype.itemsize > BLOCK_BYTES / 2:
            places = [dim for dim in sizes if dim not in ("time", "lead", "member")]
            widest = max(places, key=sizes.__getitem__, default="member")
            # Cutting a stored chunk means reading it again for each part that is needed.
            whole = "time" not in stored
            dim = "time" if sizes.get("time", 1) > 1 and (whole or not places) else widest
            if sizes.get(dim, 1) == 1:
                break
            sizes[dim] = math.ceil(sizes[dim] / 2)
        if array.chunks is None:  # inlined, so that dask can drop chunks without listing them all
            lazy[name] = array.variable.chunk(sizes, inline_array=True)
    return data.assign(lazy)


def _filesystem(url: str, storage_options: Mapping[str, Any]) -> tuple[Any, str]:
    try:
        return fsspec.url_to_fs(url, **storage_options)
    except ImportError as error:
        raise InputError(
            f"Cannot reach {url}: {error}. `pip install 'xhydropost[cloud]'`."
        ) from None
    except ValueError as error:
        raise InputError(f"Cannot reach {url}: {error}") from None


def _is_zarr(fs: Any, path: str) -> bool:
    if ".zarr" in path.rstrip("/").rsplit("/", 1)[-1] and "file" not in fs.protocol:
        return True
    if path.endswith((".nc", ".nc4", ".grib", ".grib2", ".grb", ".grb2")):
        return False
    return any(fs.isfile(f"{path.rstrip('/')}/{marker}") for marker in ZARR_MARKERS)


def _open_zarr(url: str, options: Mapping[str, Any]) -> xr.Dataset:
    # Left to find out for itself whether the metadata are consolidated, xarray warns.
    try:
        return xr.open_dataset(url, engine="zarr", **{"consolidated": True, **options})
    except (ValueError, KeyError):
        return xr.open_dataset(url, engine="zarr", **{**options, "consolidated": False})


def _icechunk(url: str, storage_options: Mapping[str, Any]) -> Any:
    icechunk = optional("icechunk", "cloud")
    if url.startswith("s3://"):
        bucket, _, prefix = url.removeprefix("s3://").partition("/")
        storage = icechunk.s3_storage(bucket=bucket, prefix=prefix.rstrip("/"), **storage_options)
    else:
        storage = icechunk.local_filesystem_storage(url)
    try:
        return icechunk.Repository.open(storage).readonly_session("main").store
    except icechunk.IcechunkError as error:
        old = icechunk.__version__.startswith("1.")
        hint = " Newer repositories need icechunk 2, and so Python 3.12." if old else ""
        raise InputError(f"Cannot open {url}: {str(error).strip()}{hint}") from None
