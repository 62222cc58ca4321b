"""What happens inside one task of the adapter: the loop over cells, and its reports."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xhydropost.core import streams
from xhydropost.core.allocator import reusing_memory
from xhydropost.core.errors import Hopeless, InputError, Status, listing, warn

Kernel = Callable[..., Mapping[str, Any]]


@dataclass(frozen=True)
class Job:
    """A kernel, and the layout of the blocks that it is run on.

    Every input and output block has the ``loop`` axes first, of length 1 where it is broadcast.
    """

    kernel: Kernel
    inputs: tuple[str, ...]
    outputs: Mapping[str, tuple[tuple[Hashable, ...], np.dtype]]
    loop: tuple[Hashable, ...]
    split: tuple[Hashable, ...]
    sizes: Mapping[Hashable, int]
    key: np.uint64 | None
    keyed: tuple[Hashable, ...]
    vectorized: bool
    slow: bool

    @property
    def is_fit(self) -> bool:
        """Tell a job that learns something, which reports a ``status``."""
        return "status" in self.outputs

    @property
    def is_sum(self) -> bool:
        """Tell a job that adds up what it is given along the split dimensions, as scores do."""
        return any(set(self.split) - set(dims) for dims, _ in self.outputs.values())

    def __call__(
        self, labels: Mapping[Hashable, np.ndarray], *blocks: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Run on one block, whose ``labels`` along the loop and split dimensions are given."""
        sizes = {**self.sizes, **{dim: len(values) for dim, values in labels.items()}}
        arrays = dict(zip(self.inputs, blocks, strict=True))
        if self.key is not None:
            arrays["keys"] = self._keys(labels)
        shapes = {
            name: tuple(sizes[dim] for dim in (*self.loop, *dims))
            for name, (dims, _) in self.outputs.items()
        }
        if not self.vectorized:
            return self._cell_by_cell(arrays, shapes, labels)
        results = self.kernel(**{name: _as_double(array) for name, array in arrays.items()})
        return {
            name: _with_shape(np.asarray(results[name], dtype), shapes[name])
            for name, (_, dtype) in self.outputs.items()
        }

    def _keys(self, labels: Mapping[Hashable, np.ndarray]) -> np.ndarray:
        dims = (*self.loop, *self.split)
        keys = np.full([1] * len(dims), self.key, np.uint64)
        for axis, dim in enumerate(dims):
            if dim in self.keyed:
                along = streams.label_keys(str(dim), labels[dim])
                keys = keys ^ along.reshape([-1 if i == axis else 1 for i in range(len(dims))])
        return streams.mix(np.broadcast_to(keys, [len(labels[dim]) for dim in dims]))

    def _cell_by_cell(
        self,
        arrays: Mapping[str, np.ndarray],
        shapes: Mapping[str, tuple[int, ...]],
        labels: Mapping[Hashable, np.ndarray],
    ) -> dict[str, np.ndarray]:
        cells = tuple(len(labels[dim]) for dim in self.loop)
        spread = {
            name: np.broadcast_to(array, cells + array.shape[len(cells) :])
            for name, array in arrays.items()
        }
        out = {name: np.empty(shapes[name], dtype) for name, (_, dtype) in self.outputs.items()}
        hopeless = defaultdict(list)
        with reusing_memory():
            for cell in np.ndindex(cells):
                try:
                    results = self.kernel(
                        **{name: _own_copy(array[cell]) for name, array in spread.items()}
                    )
                    results = {"status": Status.OK, **results}
                except Hopeless as reason:
                    hopeless[reason.status].append(self._describe(cell, labels, omit=("lead",)))
                    results = {name: _blank(array.dtype) for name, array in out.items()}
                    results["status"] = reason.status
                except InputError as error:
                    place = self._describe(cell, labels)
                    raise InputError(f"{place}: {error}" if self.loop else str(error)) from None
                for name, array in out.items():
                    array[cell] = results[name]
        for status, places in hopeless.items():
            cause = status.name.lower().replace("_", " ")
            warn(f"No result for {listing(dict.fromkeys(places))}: {cause}. It is left as NaN.")
        return out

    def _describe(
        self,
        cell: tuple[int, ...],
        labels: Mapping[Hashable, np.ndarray],
        omit: tuple[str, ...] = (),
    ) -> str:
        where = {dim: pd.Index(labels[dim])[i] for dim, i in zip(self.loop, cell, strict=True)}
        parts = [f"{dim} {label}" for dim, label in where.items() if dim not in omit]
        return ", ".join(parts) or "this series"


def _as_double(array: np.ndarray) -> np.ndarray:
    return array.astype(np.float64, copy=False) if array.dtype.kind == "f" else array


def _own_copy(array: np.ndarray) -> np.ndarray:
    """Copy a cell: kernels then compile for one layout only, and cannot touch the user's data."""
    if array.dtype.kind != "f":
        return np.array(array, order="C")
    copy = np.empty(array.shape)
    with np.errstate(invalid="ignore"):  # multiplying also quietens R's signalling NaNs
        return np.multiply(array, 1.0, out=copy)


def _with_shape(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return array if array.shape == shape else np.broadcast_to(array, shape).copy()


def _blank(dtype: np.dtype) -> Any:
    return {"f": np.nan, "M": "NaT", "m": "NaT"}.get(dtype.kind, 0)
