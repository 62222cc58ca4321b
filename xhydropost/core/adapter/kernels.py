"""Labelled arrays into a kernel, and its results back under labels."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xhydropost.core import chunks, streams
from xhydropost.core.adapter.graph import at_once, lazily
from xhydropost.core.blocks import Job, Kernel
from xhydropost.core.errors import InputError, Status, require_count
from xhydropost.core.labels import match

Input = tuple[xr.DataArray, Sequence[Hashable]]


@dataclass(frozen=True)
class Out:
    """One output of a kernel: the axes that the kernel returns it with, its type and attributes."""

    dims: Sequence[Hashable] = ()
    dtype: DTypeLike = np.float64
    attrs: Mapping[str, Any] = field(default_factory=dict)


STATUS = Out(
    (),
    np.int8,
    {
        "long_name": "outcome of the fit",
        "flag_values": [int(status) for status in Status],
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    },
)


def run(
    kernel: Kernel,
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Out],
    *,
    split: Sequence[Hashable] = (),
    coords: Mapping[Any, Any] | None = None,
    seed: tuple[int, str] | None = None,
    vectorized: bool = False,
    slow: bool = False,
) -> xr.Dataset:
    """Run a kernel over every catchment, cell or other broadcast dimension.

    The result is lazy if any input is, and in memory otherwise.

    Parameters
    ----------
    kernel
        Takes one keyword argument per input and returns a mapping with one array per output.
        Floats arrive as float64. It may raise `InputError`, which gains the catchment's name, or
        `Hopeless`, which gives NaN, a warning and the value of an output ``status=STATUS``.
    inputs
        Each array with the dimensions that the kernel wants as its axes. One that the array lacks
        arrives with length 1. All other dimensions are matched by label to the first input that
        has them, and looped over. Coordinates are inherited from the first input that has them.
    outputs
        What the kernel returns. An output that lacks a ``split`` dimension is a sum over it, of
        which the kernel returns its own piece's share.
    split
        Kernel axes that may arrive in pieces, such as the issue times. The others arrive whole,
        and may differ in length between inputs.
    coords
        Labels of output dimensions that are new, or that differ from the inputs'.
    seed
        The user's seed and the purpose of the draws. The kernel then also takes ``keys``, over
        the split axes, for `xhydropost.core.streams`.
    vectorized
        Call the kernel once per block, with the broadcast axes leading (length 1 where an input
        lacks one). For cheap kernels on large grids. The arrays may then be views of the user's
        data, in any memory order.
    slow
        Each cell takes a tenth of a second or more, so that tasks should hold few of them.
    """
    inputs = _matched(inputs, split)
    arrays = [array for array, _ in inputs.values()]
    split = tuple(split)
    loop = tuple(
        dict.fromkeys(
            dim for array, axes in inputs.values() for dim in array.dims if dim not in axes
        )
    )
    coordinates = _result_coords(arrays, outputs, loop, coords or {})
    sizes = {dim: size for array in reversed(arrays) for dim, size in array.sizes.items()}
    sizes = {**dict.fromkeys(split, 1), **sizes, **coordinates.sizes}
    labels = {
        dim: np.asarray(coordinates[dim]) if dim in coordinates else np.arange(sizes[dim])
        for dim in (*loop, *split)
    }
    key, keyed = _stream(seed, arrays[0], loop, split)
    job = Job(
        kernel=kernel,
        inputs=tuple(inputs),
        outputs={name: (tuple(out.dims), np.dtype(out.dtype)) for name, out in outputs.items()},
        loop=loop,
        split=split,
        sizes=sizes,
        key=key,
        keyed=keyed,
        vectorized=vectorized,
        slow=slow,
    )
    variables = [_with_axes(array, (*loop, *axes)) for array, axes in inputs.values()]
    lazy = any(array.chunks is not None for array in arrays)
    data = (lazily if lazy else at_once)(job, variables, labels)
    result = xr.Dataset(
        {name: ((*loop, *out.dims), data[name], dict(out.attrs)) for name, out in outputs.items()},
        coordinates,
    )
    return result.transpose("time", "lead", ..., missing_dims="ignore").drop_encoding()


def shared_keys(cases: xr.DataArray, seed: tuple[int, str]) -> xr.DataArray:
    """Give each of some times or leads a random key that all places share, for coherent fields."""
    cases = cases.reset_coords(drop=True)
    outputs = {"keys": Out(cases.dims, np.uint64)}
    inputs = {"cases": (cases, cases.dims)}
    return run(lambda cases, keys: {"keys": keys}, inputs, outputs, split=cases.dims, seed=seed)[
        "keys"
    ]


def _matched(inputs: Mapping[str, Input], split: Sequence[Hashable]) -> dict[str, Input]:
    matched: dict[str, Input] = {}
    # Inputs of one layout have the same labels once matched, so the first can stand for them all.
    layouts: dict[Hashable, Input] = {}
    for name, (array, axes) in inputs.items():
        for earlier, earlier_axes in layouts.values():
            whole = (set(axes) | set(earlier_axes)) - set(split)
            array = match(array, earlier, name.replace("_", " "), skip=whole)
        matched[name] = (array, axes)
        layouts.setdefault((array.dims, frozenset(array.coords), tuple(axes)), (array, axes))
    wanted = {axis for _, axes in inputs.values() for axis in axes}
    for name, (array, axes) in matched.items():
        for dim in wanted & set(array.dims) - set(axes):
            raise InputError(
                f"The {name.replace('_', ' ')} has a {dim!r} dimension, which is not expected "
                f"there. Select one with `isel({dim}=...)`, or rename it to broadcast over it."
            )
    return matched


def _result_coords(
    arrays: Sequence[xr.DataArray],
    outputs: Mapping[str, Out],
    loop: Sequence[Hashable],
    given: Mapping[Any, Any],
) -> xr.Dataset:
    new = xr.Dataset(coords=given)
    dims = {*loop, *(dim for out in outputs.values() for dim in out.dims)}
    inherited = {
        name: chunks.in_memory(coord.variable)
        for array in reversed(arrays)
        for name, coord in array.coords.items()
        if set(coord.dims) <= dims - set(new.dims) and (coord.ndim or name not in dims)
    }
    return xr.Dataset(coords=inherited).assign_coords(new.coords)


def _stream(
    seed: tuple[int, str] | None,
    first: xr.DataArray,
    loop: Sequence[Hashable],
    split: Sequence[Hashable],
) -> tuple[np.uint64 | None, tuple[Hashable, ...]]:
    """Find the key of the whole call, and the dimensions whose labels refine it."""
    if seed is None:
        return None, ()
    require_count("seed", seed[0], minimum=0)
    key = streams.text_key(f"{seed[0]} {seed[1]}")
    dims = (*loop, *split)
    # Along a catchment's other dimensions (scenarios, methods) the draws are common, so that
    # differences there are not noise.
    by_catchment = "catchment" in first.coords
    places = ("catchment",) if by_catchment else ("lat", "lon")
    for name in (*places, "time", "lead"):
        if name in first.coords and first[name].ndim == 0 and name not in dims:
            key ^= streams.label_keys(name, first[name].values[None])[0]
    keyed = [d for d in dims if not by_catchment or d in (*split, "catchment", "time", "lead")]
    return key, tuple(keyed)


def _with_axes(array: xr.DataArray, axes: Sequence[Hashable]) -> xr.Variable:
    absent = [axis for axis in axes if axis not in array.dims]
    data = array.data[(None,) * len(absent)] if absent else array.data
    return xr.Variable((*absent, *array.dims), data).transpose(*axes)
