"""Four numbers in one register, for kernels.

A node of a field holds up to three components and one more channel, side by side in memory. Read
as one vector, it is interpolated with a quarter of the instructions. Numba cannot find that by
itself, since the nodes are scattered.

`+`, `-` and `*` work lane by lane, and spread a plain number over all four. Offsets count numbers
from the start of a C-contiguous array, and nothing checks them. Numba's cache misses a change to
this file, so clear it after one.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 4
_INDEX = ir.IntType(32)
_FAST = ("contract", "nsz")

Lanes = Any  # the annotation of a value that exists only inside kernels
intrinsic: Callable[..., Any] = extending.intrinsic  # callers do not pass the first argument
Precision = type | np.dtype


def interleaved(channels: np.ndarray) -> np.ndarray:
    """Turn `(channels, *shape)` into `(*shape, 4)`, with zeros in the spare lanes."""
    field = np.zeros((*channels.shape[1:], WIDTH), channels.dtype)
    for index, channel in enumerate(channels):
        field[..., index] = channel
    return field


def separated(field: np.ndarray, count: int) -> np.ndarray:
    """The first lanes of `(*shape, 4)`, as `(count, *shape)`."""
    return np.ascontiguousarray(np.moveaxis(field, -1, 0)[:count])


class _LanesType(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(
            manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH)
        )


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, WIDTH)(order))


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: _LanesType) -> Any:
    if given == wanted:
        return value
    empty = context.get_value_type(wanted)(ir.Undefined)
    number = context.cast(builder, value, given, wanted.dtype)
    return _shuffled(builder, builder.insert_element(empty, number, _INDEX(0)), empty, [0] * WIDTH)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if signature.args[0].layout != "C":
        raise TypeError("Offsets count from the start of a C-contiguous array.")
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = context.get_value_type(_LanesType(signature.args[0].dtype))
    return builder.bitcast(_address(context, builder, signature, arguments), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The four numbers from `offset` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=4)

    return _LanesType(array.dtype)(array, offset), emit


@intrinsic
def item(_: Any, array: Any, offset: Any) -> Any:
    """The one number at `offset`, without Numba's test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments))

    return array.dtype(array, offset), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Set the four numbers from `offset` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=4)

    return types.void(array, offset, _LanesType(array.dtype)), emit


@intrinsic
def lanes(_: Any, like: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four numbers, in the precision of the array or the lanes `like`."""
    kind = _LanesType(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(kind)(ir.Undefined)
        for index in range(WIDTH):
            number = context.cast(
                builder, arguments[index + 1], signature.args[index + 1], kind.dtype
            )
            vector = builder.insert_element(vector, number, _INDEX(index))
        return vector

    return kind(like, a, b, c, d), emit


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """One of the four numbers."""
    return vector.dtype(vector, types.intp), lambda _, builder, __, given: builder.extract_element(
        *given
    )


@intrinsic
def with_lane(_: Any, vector: Any, index: Any, number: Any) -> Any:
    """A copy with one of the four numbers replaced."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], arguments[2], arguments[1])

    return vector(vector, types.intp, vector.dtype), emit


@intrinsic
def totals(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sum over the lanes of each argument, in one lane each."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Shuffles that interleave, since a horizontal addition is several times slower.
        def folded(first: Any, second: Any, *orders: list[int]) -> Any:
            return builder.fadd(*(_shuffled(builder, first, second, order) for order in orders))

        left, right = (folded(*arguments[k : k + 2], [0, 4, 1, 5], [2, 6, 3, 7]) for k in (0, 2))
        return folded(left, right, [0, 1, 4, 5], [2, 3, 6, 7])

    return a(a, a, a, a), emit


@intrinsic
def floor(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = arguments[0].type, f"llvm.floor.v{WIDTH}f{vector.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind]), name
        )
        return builder.call(function, arguments)

    return vector(vector), emit


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, and `otherwise` elsewhere, NaN included."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return a(a, a, a, a), emit


def _define(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def result_type(_: Any) -> Callable[..., Any]:
        def typer(a: Any, b: Any) -> Any:
            kinds = {kind for kind in (a, b) if not isinstance(kind, types.Number)}
            return kinds.pop() if [type(kind) for kind in kinds] == [_LanesType] else None

        return typer

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Number)
    @lower_builtin(function, types.Number, _LanesType)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = (
            _spread(context, builder, value, given, signature.return_type)
            for value, given in zip(arguments, signature.args, strict=True)
        )
        return getattr(builder, instruction)(a, b, flags=_FAST)


for _function, _instruction in {
    operator.add: "fadd",
    operator.iadd: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
}.items():
    _define(_function, _instruction)
