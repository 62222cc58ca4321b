"""Computing lazy arrays into their stores, in rounds that each leave their results in files.

An interrupted run then goes on where it stopped. And memory stays low: in a single round, idle
workers would read ahead and fill up with data that must wait for a fit.
"""

import math
from collections.abc import Collection, Hashable, Mapping, Set
from functools import cache, partial
from typing import Any

import dask.array as da
import fsspec
import numpy as np
import xarray as xr
from dask.array.core import slices_from_chunks
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xhydropost.core import chunks
from xhydropost.core.adapter.graph import JobLayer, layer_on
from xhydropost.core.adapter.notes import Notes
from xhydropost.core.adapter.turning import Turn
from xhydropost.core.errors import InputError


def write(
    arrays: Mapping[Hashable, xr.Variable], targets: Mapping[Hashable, Any], folder: fsspec.FSMap
) -> None:
    """Write the chunks that the notes in ``folder`` do not have as finished."""
    notes, sources = Notes(folder), [array.data for array in arrays.values()]
    name, finished, tasks = f"write-{tokenize(sources)}", notes.finished(), dict[Any, Any]()
    per_batch, batches = _catchments_per_batch(arrays.values()), dict[Any, int | None]()
    for number, (variable, array) in enumerate(arrays.items()):
        data = array.data
        regions = slices_from_chunks(data.chunks)
        for index, region in zip(np.ndindex(data.numblocks), regions, strict=True):
            if not finished(key := (name, number, *index)):
                put = partial(_put, notes, key, targets[variable], region)
                tasks[key] = (put, (data.name, *index))
                batches[key] = _batch_of(array, region, per_batch)
    whole = layer_on(name, tasks, sources)
    while not all(map(notes.finished(), tasks)):
        plan = _Plan(whole, notes)
        earlier = plan.next_round(tasks)
        for keys in [earlier] if earlier else plan.last_rounds(batches):
            _compute(plan.graph, keys)
            if not all(map(notes.finished(), keys)):
                raise InputError(
                    f"What the workers wrote to {folder.root} is not there. Give a folder or a "
                    "URL that they share with this process."
                )


def _catchments_per_batch(arrays: Collection[xr.Variable]) -> int:
    """Take as many as fill two blocks of the result for each thread."""
    each = sum(a.nbytes / a.sizes["catchment"] for a in arrays if "catchment" in a.dims)
    return math.ceil(2 * chunks.BLOCK_BYTES * chunks.threads() / max(each, 1))


def _batch_of(array: xr.Variable, region: tuple[slice, ...], per_batch: int) -> int | None:
    """Number a chunk's batch of catchments, or give None if it is wider than one."""
    part = dict(zip(array.dims, region, strict=True)).get("catchment")
    if part is None or part.stop - part.start > per_batch:
        return None
    return part.start // per_batch


class _Plan:
    """A graph in which fits, sums and turns go through the notes, given what those hold now."""

    def __init__(self, graph: HighLevelGraph, notes: Notes) -> None:
        self.notes, self.finished = notes, notes.finished()
        self.layers, self.needs = dict[str, Any](graph.layers), dict(graph.dependencies)
        self.kinds: dict[str, str] = {}
        self.turned: set[str] = set()
        for name, layer in graph.layers.items():
            if isinstance(layer, JobLayer):
                for result, turn in layer.turns.items():
                    self._through_files(result, turn, graph.dependencies[result])
                if layer.job.is_fit or layer.job.is_sum:
                    self._kept(name, layer)
        self.graph = HighLevelGraph(self.layers, self.needs)

    def _kept(self, name: str, layer: JobLayer) -> None:
        self.kinds[name] = "fit" if layer.job.is_fit else "sum"
        self.layers[name] = {
            key: (partial(self.notes.recall, key),)
            if self.finished(key)
            else (partial(self.notes.keep, key, call), *sources)
            for key, (call, *sources) in layer.items()
        }

    def _through_files(self, result: str, turn: Turn, needs: Set[str]) -> None:
        name = turn.name
        writes = {
            key: (partial(turn.write, self.notes, key), (turn.source, *index))
            for index in np.ndindex(*map(len, turn.old))
            if not self.finished(key := (name, *index))
        }
        self.layers[result] = {
            (result, *index): (
                partial(turn.read, self.notes, index),
                *(
                    key
                    for old in (turn.sources(index) if writes else ())
                    if (key := (name, *old)) in writes
                ),
            )
            for index in np.ndindex(*map(len, turn.new))
        }
        self.layers[name], self.kinds[name] = writes, "turn"
        self.turned.add(result)
        self.needs[name], self.needs[result] = set(needs), {name}

    def next_round(self, goals: Collection[Any]) -> list[Any]:
        """Choose the turns and fits that wait for no other turn. None are left before the last."""
        needed = self._needed(goals)
        left = {
            name: keys
            for name in self.kinds
            if (keys := [k for k in self.layers[name] if k in needed and not self.finished(k)])
        }

        @cache
        def waits_for(name: str) -> set[str]:
            """Give the kinds of unfinished work that a layer is made from."""
            own = {self.kinds[source] for source in self.needs[name] if source in left}
            return own.union(*map(waits_for, self.needs[name]))

        # A fit may follow another in one round; the data to be turned must not wait for either.
        blockers = {"turn": {"turn", "fit"}, "fit": {"turn"}, "sum": {"turn", "fit"}}
        ready = [name for name in left if not waits_for(name) & blockers[self.kinds[name]]]
        # Sums join a round that reads the archive anyway, and otherwise go with the last.
        turning = any(self.kinds[name] == "turn" for name in ready)
        return [key for n in ready if turning or self.kinds[n] == "fit" for key in left[n]]

    def last_rounds(self, batches: Mapping[Any, int | None]) -> list[list[Any]]:
        """Group the writes, given each one's batch of catchments or None if it spans several.

        Dask leaves more and more half-used chunks behind as it goes through many catchments.
        Batches stop that. They cost little once the archive has been turned, unless something
        that spans them all is made from it too.
        """
        groups: dict[int | None, list[Any]] = {}
        for key, batch in batches.items():
            groups.setdefault(batch, []).append(key)
        spanning = self._needed(groups[None]) if None in groups else ()
        if not self.turned or any(key[0] in self.turned for key in spanning):
            return [list(batches)]
        return list(groups.values())

    def _needed(self, goals: Collection[Any]) -> Set[Any]:
        return self.graph.cull(set(goals)).get_all_external_keys()


def _compute(graph: HighLevelGraph, keys: Collection[Any]) -> None:
    """Run tasks for their effects. As an array, the graph gets dask's optimisations for arrays."""
    name = f"finish-{tokenize(list(keys))}"
    last: dict[str, Any] = {name: {(name, i): (_nothing, key) for i, key in enumerate(keys)}}
    needs = {**graph.dependencies, name: {key[0] for key in keys}}
    graph = HighLevelGraph({**graph.layers, **last}, needs)
    da.Array(graph, name, ((1,) * len(keys),), meta=np.empty(0)).compute()


def _put(notes: Notes, key: Any, target: Any, region: tuple, values: np.ndarray) -> None:
    target[region] = values
    notes.finish(key)


def _nothing(_: object) -> np.ndarray:
    return np.zeros(1)
