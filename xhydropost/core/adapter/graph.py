"""Running a job on whole arrays, or writing it out as a dask graph."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.utils import funcname

from xhydropost.core import chunks
from xhydropost.core.adapter.turning import Turn
from xhydropost.core.blocks import Job


class JobLayer(MaterializedLayer):
    """The tasks of a job, each a tuple of a function and the keys of its inputs.

    ``turns`` has those inputs, by name, that take much memory to rechunk.
    """

    def __init__(self, job: Job, tasks: dict[Any, Any], turns: Mapping[str, Turn]) -> None:
        super().__init__(tasks)
        self.job, self.turns = job, turns


def _output_footprints(job: Job) -> list[chunks.Footprint]:
    return [
        (
            (*job.loop, *(dim for dim in job.split if dim in dims)),
            dtype.itemsize * math.prod(job.sizes[dim] for dim in dims if dim not in job.split),
        )
        for dims, dtype in job.outputs.values()
    ]


def at_once(
    job: Job, variables: Sequence[xr.Variable], labels: Mapping[Hashable, np.ndarray]
) -> dict[str, np.ndarray]:
    """Run on arrays in memory, if the result will fit there too."""
    example = {str(dim): 1 if dim in job.loop else 365 for dim in labels}
    chunks.require_memory(
        chunks.block_bytes(_output_footprints(job), job.sizes),
        "The result",
        f"Chunk the input, as in `.chunk({example})`, then verify the result or write it to Zarr.",
    )
    return job(labels, *(variable.values for variable in variables))


def _plan(job: Job, variables: Sequence[xr.Variable]) -> chunks.Chunks:
    """Follow the chunks of the largest lazy input, and cut them where a block would be too big."""
    start: chunks.Chunks = {dim: (job.sizes[dim],) for dim in (*job.loop, *job.split)}
    footprints = _output_footprints(job)
    for variable in sorted(variables, key=lambda variable: variable.size):
        spans = [dim for dim in start if variable.sizes.get(dim) == job.sizes[dim]]
        whole = math.prod(size for dim, size in variable.sizes.items() if dim not in spans)
        footprints.append((spans, 8 * whole))
        if variable.chunks is not None:
            start.update({dim: variable.chunksizes[dim] for dim in spans})
    # A kernel that is called for each catchment needs many issues at a time to be worth the call,
    # even if the catchments must then be cut apart.
    by_cell = "time" in job.split and not job.vectorized
    start = chunks.joined(start, "time", None if by_cell else footprints)
    if job.slow:
        start = chunks.spread(start, job.loop)
    return chunks.plan(start, footprints)


def _chunked(variable: xr.Variable, planned: chunks.Chunks) -> da.Array:
    sizes = {
        dim: planned[dim] if sum(planned.get(dim, ())) == size > 0 else (size,)
        for dim, size in variable.sizes.items()
    }
    if variable.chunks is None:
        return variable.chunk(sizes).data
    # Dask's peer-to-peer method costs more than it saves on anything small.
    method = "tasks" if variable.nbytes <= 4 * chunks.BLOCK_BYTES else None
    return variable.data.rechunk(tuple(sizes.values()), method=method)


def lazily(
    job: Job, variables: Sequence[xr.Variable], labels: Mapping[Hashable, np.ndarray]
) -> dict[str, da.Array]:
    """Write the graph out task by task.

    Dask would fuse a blockwise layer into its consumer, and so repeat a costly fit for every
    chunk of issue times that uses it.
    """
    planned = _plan(job, variables)
    arrays = [_chunked(variable, planned) for variable in variables]
    sources = [
        array if variable.chunks is None else variable.data
        for variable, array in zip(variables, arrays, strict=True)
    ]
    turns = {
        array.name: turn
        for source, array in zip(sources, arrays, strict=True)
        if (turn := Turn.of(source, array))
    }
    label_blocks = {
        dim: np.split(labels[dim], np.cumsum(sizes)[:-1]) for dim, sizes in planned.items()
    }
    # The names of rechunked arrays depend on the scheduler, and a run may resume on another.
    token = tokenize(job, labels, sources, planned)
    name = f"{funcname(job.kernel).partition('(')[0].strip('_').lower()}-{token}"
    places = [
        dict(zip(planned, index, strict=True))
        for index in itertools.product(*(range(len(sizes)) for sizes in planned.values()))
    ]
    tasks = {}
    for number, place in enumerate(places):
        keys = (
            (
                array.name,
                *(
                    place[dim] if count > 1 else 0
                    for dim, count in zip(variable.dims, array.numblocks, strict=True)
                ),
            )
            for variable, array in zip(variables, arrays, strict=True)
        )
        here = {dim: label_blocks[dim][i] for dim, i in place.items()}
        tasks[name, number] = (partial(job, here), *keys)
    shared = layer_on(name, JobLayer(job, tasks, turns), arrays)

    results = {}
    for output, (own_dims, dtype) in job.outputs.items():
        summed = [dim for dim in job.split if dim not in own_dims]
        dims, layer_name = (*summed, *job.loop, *own_dims), f"take-{output}-{token}"
        layer = {
            (layer_name, *(place.get(dim, 0) for dim in dims)): (
                partial(_pick, output, len(summed)),
                (name, number),
            )
            for number, place in enumerate(places)
        }
        graph = HighLevelGraph(
            {**shared.layers, layer_name: MaterializedLayer(layer)},
            {**shared.dependencies, layer_name: {name}},
        )
        sizes = [planned.get(dim, (job.sizes[dim],)) for dim in dims]
        sizes[: len(summed)] = [(1,) * len(planned[dim]) for dim in summed]
        array = da.Array(graph, layer_name, sizes, meta=np.empty((0,) * len(dims), dtype))
        results[output] = array.sum(tuple(range(len(summed))), dtype) if summed else array
    return results


def layer_on(name: str, tasks: Mapping[Any, Any], sources: Sequence[Any]) -> HighLevelGraph:
    """Put written-out tasks on top of the graphs of the arrays that they read."""
    return HighLevelGraph.from_collections(name, tasks, dependencies=sources)


def _pick(output: str, new_axes: int, results: Mapping[str, np.ndarray]) -> np.ndarray:
    return results[output][(None,) * new_axes + (...,)]
