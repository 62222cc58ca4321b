"""Computing lazy arrays into their stores, with notes from which an interrupted run goes on."""

import io
from collections.abc import Callable, Hashable, Mapping, MutableMapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import slices_from_chunks
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xhydropost.core.adapter.graph import JobLayer, layer_on

Notes = MutableMapping[str, bytes]
Results = Mapping[str, np.ndarray]


def write(
    arrays: Mapping[Hashable, xr.Variable], targets: Mapping[Hashable, Any], notes: Notes
) -> None:
    """Write each chunk that ``notes`` does not have as done.

    Fits and sums are kept in the notes as well. They are small, and making one again would mean
    making again all that it was made from.
    """
    name = f"write-{tokenize({name: array.data for name, array in arrays.items()})}"
    done, tasks = set(notes), {}
    for number, (variable, array) in enumerate(arrays.items()):
        data = array.data
        regions = zip(np.ndindex(data.numblocks), slices_from_chunks(data.chunks), strict=True)
        for index, region in regions:
            key = (name, number, *index)
            if _done(key) not in done:
                put = partial(_put, notes, key, targets[variable], region)
                tasks[key] = (put, (data.name, *index))
    graph = layer_on(name, tasks, [array.data for array in arrays.values()])

    # Fits go first. Otherwise idle workers would read ahead, and fill up with what waits for them.
    needed = _resumed(graph, notes).cull(set(tasks)).layers
    fits = [
        key
        for layer_name, layer in graph.layers.items()
        if isinstance(layer, JobLayer) and layer.job.is_fit
        for key in needed.get(layer_name, ())
        if _done(key) not in done
    ]
    for keys in (fits, list(tasks)):
        if keys:
            _compute(_resumed(graph, notes), keys)


def _resumed(graph: HighLevelGraph, notes: Notes) -> HighLevelGraph:
    """Let each fit and sum read its result if the notes have it, and else put it there."""
    done, layers = set(notes), dict[str, Any](graph.layers)
    for name, layer in graph.layers.items():
        if isinstance(layer, JobLayer) and (layer.job.is_fit or layer.job.is_sum):
            layers[name] = {
                key: (partial(_recall, notes, key),)
                if _done(key) in done
                else (partial(_keep, notes, key, call), *sources)
                for key, (call, *sources) in layer.items()
            }
    return HighLevelGraph(layers, graph.dependencies)


def _compute(graph: HighLevelGraph, keys: list[Any]) -> None:
    """Run tasks for their effects. As an array, the graph gets dask's optimisations for arrays."""
    name = f"finish-{tokenize(keys)}"
    last: dict[str, Any] = {name: {(name, i): (_nothing, key) for i, key in enumerate(keys)}}
    graph = HighLevelGraph({**graph.layers, **last}, {**graph.dependencies, name: {*graph.layers}})
    da.Array(graph, name, ((1,) * len(keys),), meta=np.empty(0)).compute()


def _file(key: Any, suffix: str) -> str:
    return "-".join(map(str, key)) + suffix


def _done(key: Any) -> str:
    """Name the empty note that follows a task's data, and so shows that they are whole."""
    return _file(key, ".done")


def _put(notes: Notes, key: Any, target: Any, region: tuple, values: np.ndarray) -> None:
    target[region] = values
    notes[_done(key)] = b""


def _keep(notes: Notes, key: Any, call: Callable[..., Results], *blocks: np.ndarray) -> Results:
    results, file = call(*blocks), io.BytesIO()
    np.savez(file, **dict[str, Any](results))
    notes[_file(key, ".npz")] = file.getvalue()
    notes[_done(key)] = b""
    return results


def _recall(notes: Notes, key: Any) -> Results:
    return dict(np.load(io.BytesIO(notes[_file(key, ".npz")])))


def _nothing(_: object) -> np.ndarray:
    return np.zeros(1)
