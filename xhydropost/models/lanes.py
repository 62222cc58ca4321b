"""A numba type for eight numbers that are computed together, as vector instructions.

A kernel is written as for one parameter set, with `where` in place of ``if``, and steps eight sets
or members at once. Left to itself the compiler vectorises only the simplest of the models. No
lane's result depends on its neighbours, so a run gives the same bits in any batch.

Arithmetic, comparisons, ``&``, ``|``, ``~``, ``abs``, ``min`` and ``max`` work on lanes, mixed
with plain numbers. This file is the only one that knows of LLVM.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

# Without types, as a checker cannot know that numba supplies the first argument.
intrinsic: Any = extending.intrinsic

WIDTH = 8
# What annotations call a value of the type below, which exists only in compiled code.
Lanes = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


def table(array: np.ndarray) -> np.ndarray:
    """Give an array in the one layout that all kernels are compiled for."""
    array = np.ascontiguousarray(array, np.float64)
    return array if array.flags.writeable else array.copy()


def padded(array: np.ndarray) -> np.ndarray:
    """Give a `table` whose last vector of columns is filled with copies of the last."""
    lanes = array.shape[1]
    if lanes % WIDTH == 0:
        return table(array)
    whole = np.empty((len(array), lanes + -lanes % WIDTH))
    whole[:, :lanes], whole[:, lanes:] = array, array[:, -1:]
    return whole


class _Vector(types.Type):
    """Eight floats, or the eight outcomes of comparing them."""


_LANES, _MASK = _Vector("lanes"), _Vector("mask")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _LANES else _FLAGS)


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _operation(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make the code generator of an operation, which spreads plain numbers over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            value
            if isinstance(kind, _Vector)
            else _spread(builder, context.cast(builder, value, kind, types.float64))
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return generate


def _extend(function: Any, result: _Vector, emit: Callable[..., Any], arity: int = 2) -> None:
    """Teach one of Python's operators about lanes."""

    def binary(a: Any, b: Any) -> Any:
        usable = all(isinstance(kind, _Vector | types.Number) for kind in (a, b))
        return result if usable and (isinstance(a, _Vector) or isinstance(b, _Vector)) else None

    def unary(a: Any) -> Any:
        return result if isinstance(a, _Vector) else None

    type_callable(function)(lambda context: binary if arity == 2 else unary)
    pairs = [(_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)]
    for kinds in pairs if arity == 2 else [(_Vector,)]:
        lower_builtin(function, *kinds)(_operation(emit))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, vectors)

    return emit


def _compare(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _pick(sign: str) -> Callable[..., Any]:
    # A NaN in the first argument comes through.
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, b, a), b, a)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _extend(getattr(operator, _name), _LANES, getattr(ir.IRBuilder, _code))
    _extend(getattr(operator, f"i{_name}"), _LANES, getattr(ir.IRBuilder, _code))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _extend(getattr(operator, _name), _MASK, _compare(_code))
_extend(operator.and_, _MASK, ir.IRBuilder.and_)
_extend(operator.or_, _MASK, ir.IRBuilder.or_)
_extend(operator.invert, _MASK, lambda builder, a: builder.xor(a, _FLAGS([1] * WIDTH)), arity=1)
_extend(operator.neg, _LANES, ir.IRBuilder.fneg, arity=1)
_extend(abs, _LANES, _llvm("fabs"), arity=1)
_extend(min, _LANES, _pick("<"))
_extend(max, _LANES, _pick(">"))


@intrinsic
def full(context: Any, number: Any) -> Any:
    """Give the same number in every lane."""
    return _LANES(number), _operation(lambda builder, vector: vector)


@intrinsic
def where(context: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane. Both choices are computed."""
    return _LANES(mask, yes, no), _operation(ir.IRBuilder.select)


@intrinsic
def anywhere(context: Any, mask: Any) -> Any:
    """Tell whether a condition holds in any lane, so as to skip work that none needs."""

    def emit(builder: Any, flags: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(flags, bits), bits(0))

    return types.boolean(mask), _operation(emit)


@intrinsic
def sqrt(context: Any, x: Any) -> Any:
    """Take the square root."""
    return _LANES(x), _operation(_llvm("sqrt"))


@intrinsic
def floor(context: Any, x: Any) -> Any:
    """Round down."""
    return _LANES(x), _operation(_llvm("floor"))


@intrinsic
def fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """Give ``a * b + c``, in one instruction where the processor has it."""
    return _LANES(a, b, c), _operation(_llvm("fmuladd"))


@intrinsic
def shift_bits(context: Any, x: Any, places: Any) -> Any:
    """Shift the bits of floats left by a constant, or right if it is negative."""
    if not isinstance(places, types.IntegerLiteral):
        return None
    count = places.literal_value

    def emit(builder: Any, vector: Any, _: Any) -> Any:
        shift = builder.shl if count > 0 else builder.lshr
        moved = shift(builder.bitcast(vector, _INTEGERS), _INTEGERS([abs(count)] * WIDTH))
        return builder.bitcast(moved, _DOUBLES)

    return _LANES(x, places), _operation(emit)


@intrinsic
def merge_bits(context: Any, a: Any, b: Any) -> Any:
    """Give the floats whose bits are set in either argument."""

    def emit(builder: Any, *vectors: Any) -> Any:
        return builder.bitcast(
            builder.or_(*(builder.bitcast(v, _INTEGERS) for v in vectors)), _DOUBLES
        )

    return _LANES(a, b), _operation(emit)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, Any, Any]:
    """Find the start of ``array[row]``, the row's length, and the lane as a machine integer."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    row, lane = (context.cast(builder, values[i], kinds[i], types.intp) for i in (1, 2))
    length = builder.extract_value(array.shape, 1)
    return builder.gep(array.data, [builder.mul(row, length)]), length, lane


def _is_table(array: Any) -> bool:
    return (array.ndim, array.layout, array.dtype) == (2, "C", types.float64)


@intrinsic
def load(context: Any, array: Any, row: Any, lane: Any) -> Any:
    """Read ``array[row, lane : lane + WIDTH]``. An array of one column serves every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, length, lane = _address(context, builder, signature.args, values)
        result = cgutils.alloca_once(builder, _DOUBLES)
        with builder.if_else(builder.icmp_signed("==", length, length.type(1))) as (one, many):
            with one:
                builder.store(_spread(builder, builder.load(start)), result)
            with many:
                first = builder.bitcast(builder.gep(start, [lane]), _DOUBLES.as_pointer())
                builder.store(builder.load(first, align=8), result)
        return builder.load(result)

    return (_LANES(array, row, lane), generate) if _is_table(array) else None


@intrinsic
def store(context: Any, array: Any, row: Any, lane: Any, value: Any) -> Any:
    """Write ``array[row, lane : lane + WIDTH]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start, _, lane = _address(context, builder, signature.args, values)
        first = builder.bitcast(builder.gep(start, [lane]), _DOUBLES.as_pointer())
        builder.store(values[3], first, align=8)

    return (types.void(array, row, lane, _LANES), generate) if _is_table(array) else None
