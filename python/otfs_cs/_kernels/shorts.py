"""Provides SIMD vectors of `WIDTH` int16 inside kernels, for the LDPC coder's soft bits.

As in `simd`, the IR is portable, nothing checks bounds, and arrays must be C-contiguous. An index
counts items from an array's start, whatever its shape. Sums wrap around.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

Shorts = NDArray[np.int16]

WIDTH = 32  # Two AVX2 registers, so that one can work while the other waits for a result.
_VECTOR = ir.VectorType(ir.IntType(16), WIDTH)
_ZEROS = ir.Constant(_VECTOR, None)


class ShortLanes(types.Type):
    """`WIDTH` signed 16-bit integers."""

    def __init__(self) -> None:
        super().__init__(name="otfs_cs.ShortLanes")


@register_model(ShortLanes)
class _ShortLanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: ShortLanes) -> None:
        super().__init__(manager, lanes, _VECTOR)


_LANES = ShortLanes()


def _is_int16(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.int16, "C")


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.bitcast(builder.gep(array.data, [args[1]]), _VECTOR.as_pointer())


def _repeat(builder: Any, number: Any) -> Any:
    one = builder.insert_element(_ZEROS, number, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read `array` from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=2)

    return (_LANES(array, types.intp), emit) if _is_int16(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write `value` to `array` from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=2)

    return (types.none(array, types.intp, _LANES), emit) if _is_int16(array) else None


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeat(builder, args[0])

    return _LANES(types.int16), emit


@intrinsic
def magnitude(_: Any, value: Any) -> Any:
    """The absolute value."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        negative = builder.icmp_signed("<", args[0], _ZEROS)
        return builder.select(negative, builder.sub(_ZEROS, args[0]), args[0])

    return _LANES(_LANES), emit


@intrinsic
def where_equal(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `left` equals `right`, and `otherwise` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_signed("==", args[0], args[1]), args[2], args[3])

    return _LANES(_LANES, _LANES, _LANES, _LANES), emit


@intrinsic
def count_negative(_: Any, value: Any, lanes: Any) -> Any:
    """How many of the first `lanes` lanes are below zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        places = ir.Constant(_VECTOR, list(range(WIDTH)))
        inside = builder.icmp_signed("<", places, _repeat(builder, args[1]))
        wanted = builder.and_(inside, builder.icmp_signed("<", args[0], _ZEROS))
        return builder.ctpop(builder.zext(builder.bitcast(wanted, ir.IntType(WIDTH)), word))

    return types.int64(_LANES, types.int16), emit


def _binary(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def binary(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return operation(builder, *args)

        return _LANES(_LANES, _LANES), emit

    return intrinsic(binary)


def _builtin(name: str) -> Any:
    def call(builder: Any, left: Any, right: Any) -> Any:
        kind, full_name = ir.FunctionType(_VECTOR, [_VECTOR] * 2), f"llvm.{name}.v{WIDTH}i16"
        function = cgutils.get_or_insert_function(builder.module, kind, full_name)
        return builder.call(function, [left, right])

    return _binary(call)


add = _binary(lambda builder, left, right: builder.add(left, right))
subtract = _binary(lambda builder, left, right: builder.sub(left, right))
xor = _binary(lambda builder, left, right: builder.xor(left, right))
shift_right = _binary(lambda builder, left, right: builder.ashr(left, right))
minimum = _builtin("smin")
maximum = _builtin("smax")
excess = _builtin("usub.sat")
"""max(left − right, 0), for lanes that are not negative."""
