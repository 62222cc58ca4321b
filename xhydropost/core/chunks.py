"""Choosing block sizes, so that users never have to."""

import math
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import dask
import psutil
import xarray as xr
from dask.system import CPU_COUNT
from dask.utils import format_bytes

from xhydropost.core.errors import InputError

# A task holds its inputs, its outputs and a few temporaries; a 2 GB worker runs several at once.
BLOCK_BYTES = 64 * 2**20
_FEW_CHUNKS = 32
_JOINED_LENGTH = 128
_SLOW_CELLS = 16
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")

Chunks = dict[Hashable, tuple[int, ...]]
# An array as the planner sees it: the dimensions that may be cut, and its bytes per point of them.
Footprint = tuple[Sequence[Hashable], int]


def block_bytes(arrays: Sequence[Footprint], lengths: Mapping[Hashable, int]) -> int:
    """Add up the bytes of one block of each array."""
    return sum(size * math.prod(lengths[dim] for dim in dims) for dims, size in arrays)


def plan(start: Chunks, arrays: Sequence[Footprint]) -> Chunks:
    """Cut the chunks in ``start``, first dimension first, until a block is small enough."""
    longest = {dim: max(sizes) for dim, sizes in start.items()}
    for dim in start:
        while longest[dim] > 1 and (size := block_bytes(arrays, longest)) > BLOCK_BYTES:
            halved = {**longest, dim: math.ceil(longest[dim] / 2)}
            if block_bytes(arrays, halved) > 0.9 * size:
                break  # the bulk does not lie along this dimension
            longest = halved
    require_memory(
        block_bytes(arrays, longest),
        "One catchment or cell",
        "It cannot be chunked further: ask for fewer members, leads or times.",
    )
    return {dim: _cut(sizes, longest[dim]) for dim, sizes in start.items()}


def joined(start: Chunks, dim: Hashable, arrays: Sequence[Footprint] | None = None) -> Chunks:
    """Join a swarm of short chunks along ``dim``, as an archive with one for each run has.

    Given ``arrays``, join only while a block stays small. The number joined is a power of two, so
    that chunks chosen at different steps nest.
    """
    if len(start.get(dim, ())) <= _FEW_CHUNKS:
        return start
    longest = {name: max(sizes) for name, sizes in start.items()}
    while 2 * longest[dim] <= _JOINED_LENGTH:
        if arrays is not None and 2 * block_bytes(arrays, longest) > BLOCK_BYTES // 2:
            break
        longest[dim] *= 2
    return {**start, dim: _cut(start[dim], longest[dim])}


def spread(start: Chunks, dims: Sequence[Hashable]) -> Chunks:
    """Cut cells that each take long into enough small tasks to keep all workers busy to the end."""
    cells = math.prod(sum(start[dim]) for dim in dims)
    left, result = min(math.ceil(cells / _FEW_CHUNKS), _SLOW_CELLS), dict(start)
    for dim in reversed(dims):
        result[dim] = _cut(start[dim], min(max(start[dim]), left))
        left //= max(*result[dim], 1)
    return result


def _cut(sizes: tuple[int, ...], longest: int) -> tuple[int, ...]:
    """Cut into equal chunks with a shorter last one, which is the only layout Zarr can store."""
    total = sum(sizes)
    if longest < max(sizes) < total:  # a divisor keeps each new chunk inside one old chunk
        divisors = (n for n in range(longest, longest // 2, -1) if max(sizes) % n == 0)
        longest = next(divisors, longest)
    whole, rest = divmod(total, max(longest, 1))
    return (longest,) * whole + ((rest,) if rest or not whole else ())


def evenly_chunked(data: xr.Dataset) -> xr.Dataset:
    """Rechunk what joining or selecting has left in chunks that Zarr cannot store."""
    even = {}
    for name, array in data.data_vars.items():
        uneven = {
            dim: max(sizes)
            for dim, sizes in array.chunksizes.items()
            if sizes != _cut(sizes, max(sizes))
        }
        if uneven:
            even[name] = array.variable.chunk(uneven)
    return data.assign(even)


def as_lazy_as(data: xr.Dataset, *others: object) -> xr.Dataset:
    """Make data lazy if any of the others is, so that no step of a chain runs while it is built."""
    if dask.is_dask_collection(data) or not any(map(dask.is_dask_collection, others)):
        return data
    return data.assign({name: array.variable.chunk() for name, array in data.data_vars.items()})


def in_memory(coordinate: xr.Variable) -> xr.Variable:
    """Load a coordinate that `chunk` or `open_zarr` made lazy along with the data."""
    if coordinate.chunks is None:
        return coordinate
    # It is too small to be worth a scheduler, unless a cluster may be holding it.
    return coordinate.compute(scheduler=None if _on_cluster() else "synchronous")


def threads() -> int:
    """Count the tasks that can run at once. A cluster that is still starting counts as one."""
    if not _on_cluster():
        return CPU_COUNT
    return max(sum(import_module("distributed").get_client().nthreads().values()), 1)


def _on_cluster() -> bool:
    return dask.config.get("scheduler", None) == "dask.distributed"


def require_memory(size: int, what: str, remedy: str) -> None:
    """Refuse, before any work, what is larger than this machine's memory."""
    memory = psutil.virtual_memory().total
    with suppress(OSError, ValueError):  # a container, as on a JupyterHub, may be allowed less
        memory = min(memory, int(_CONTAINER_LIMIT.read_text()))
    if size > memory:
        raise InputError(
            f"{what} needs about {format_bytes(size)}, but this machine has "
            f"{format_bytes(memory)} of memory. {remedy}"
        )
