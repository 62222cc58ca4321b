"""Turning chunks of times into chunks of places, or the reverse, through files.

In memory, no new chunk is whole until the last old one has been read, so all are held at once.
Dask's own method on disk needs a cluster, and gives out new chunks faster than they are used.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from xhydropost.core.adapter.notes import Notes
from xhydropost.core.chunks import BLOCK_BYTES

Index = tuple[int, ...]
Sizes = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Turn:
    """A change of chunks. Each old chunk becomes a file, with the new ones' pieces end to end."""

    source: str
    old: Sizes
    new: Sizes
    dtype: np.dtype

    @classmethod
    def of(cls, before: da.Array, after: da.Array) -> "Turn | None":
        """Describe a rechunking, if it would hold many chunks and much memory."""
        held = math.prod(map(max, before.chunksize, after.chunksize))
        chunk = max(math.prod(before.chunksize), math.prod(after.chunksize))
        if held <= 2 * chunk or held * before.itemsize <= 2 * BLOCK_BYTES:
            return None
        return cls(before.name, before.chunks, after.chunks, before.dtype)

    @property
    def name(self) -> str:
        """Name the tasks that write the files."""
        return f"turn-{tokenize(self.source, self.new)}"

    def sources(self, index: Index) -> list[Index]:
        """Give the old chunks that a new one has pieces of."""
        return [old for old, _, _ in _pieces(self.new, index, self.old)]

    def write(self, notes: Notes, key: Any, block: np.ndarray) -> None:
        """Write an old chunk."""
        regions = (region for _, region, _ in _pieces(self.old, key[1:], self.new))
        notes.finish(key, b"".join(block[at].astype(self.dtype).tobytes() for at in regions))

    def read(self, notes: Notes, index: Index, *written: None) -> np.ndarray:
        """Put a new chunk together."""
        block, name = np.empty(_shape(self.new, index), self.dtype), self.name
        keys, parts, starts = [], [], []
        for old, region, corner in _pieces(self.new, index, self.old):
            part, whole = block[region], _shape(self.old, old)
            earlier = (
                math.prod((*part.shape[:axis], at, *whole[axis + 1 :]))
                for axis, at in enumerate(corner)
            )
            keys.append((name, *old))
            parts.append(part)
            starts.append(sum(earlier) * block.itemsize)
        ends = [start + part.nbytes for start, part in zip(starts, parts, strict=True)]
        for part, data in zip(parts, notes.read(keys, starts, ends), strict=True):
            part[...] = np.frombuffer(data, self.dtype).reshape(part.shape)
        return block


def _shape(sizes: Sizes, index: Index) -> tuple[int, ...]:
    return tuple(along[i] for along, i in zip(sizes, index, strict=True))


def _pieces(own: Sizes, index: Index, other: Sizes) -> Iterator[tuple[Any, ...]]:
    """Cut a chunk by other chunks. Give each one's index, the region, and its corner there."""
    axes = []
    for sizes, i, others in zip(own, index, other, strict=True):
        low, high = sum(sizes[:i]), sum(sizes[: i + 1])
        spans = itertools.pairwise(itertools.accumulate(others, initial=0))
        axes.append(
            [
                (j, slice(max(start - low, 0), min(stop, high) - low), max(low - start, 0))
                for j, (start, stop) in enumerate(spans)
                if max(start, low) < min(stop, high)
            ]
        )
    return (tuple(zip(*piece, strict=True)) for piece in itertools.product(*axes))
