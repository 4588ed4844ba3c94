"""Short vectors of complex64 as values inside kernels.

LLVM vectorizes loops over interleaved complex numbers poorly, so the inner loops say what they
mean: `store(out, i, load4(a, i) * load4(b, i))`. The IR is portable: LLVM maps it to SSE, AVX or
NEON. Nothing here checks bounds, and arrays must be C-contiguous.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, models, overload, register_model

FAST = ("contract", "nsz")  # The liberties that LLVM may take with floats.
INDEX = ir.IntType(32)


class Lanes(types.Type):
    """`width` complex numbers, as interleaved real and imaginary floats."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"otfs_cs.Lanes({width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, _vector_type(lanes.width))


def _vector_type(width: int) -> Any:
    return ir.VectorType(ir.FloatType(), 2 * width)


def shuffle(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    mask = list(order)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, len(mask)), mask))


def _permute(builder: Any, value: Any, source_of: Callable[[int], int]) -> Any:
    return shuffle(builder, value, value, map(source_of, range(value.type.count)))


def _interleave(builder: Any, reals: Any, imaginaries: Any) -> Any:
    count = reals.type.count
    return shuffle(builder, reals, imaginaries, (i + count * (i & 1) for i in range(count)))


def _is_complex64(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.complex64, "C")


def _address(context: Any, builder: Any, signature: Any, args: Any, width: int) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.bitcast(builder.gep(array.data, [args[1]]), _vector_type(width).as_pointer())


def _loader(width: int) -> Any:
    def load(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, width), align=4)

        return (Lanes(width)(array, types.intp), emit) if _is_complex64(array) else None

    return intrinsic(load)


load4 = _loader(4)
load16 = _loader(16)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write `value` to `array` from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, value.width), align=4)

    return (types.none(array, types.intp, value), emit) if _is_complex64(array) else None


@intrinsic
def lane(_: Any, number: Any) -> Any:
    """One number as a vector, which a product repeats to the other factor's width."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = ir.Constant(_vector_type(1), ir.Undefined)
        for part in (0, 1):
            value = builder.insert_element(value, builder.extract_value(args[0], part), INDEX(part))
        return value

    return Lanes(1)(types.complex64), emit


@intrinsic
def join(_: Any, first: Any, second: Any) -> Any:
    """Two vectors of one width, end to end."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return shuffle(builder, args[0], args[1], range(4 * first.width))

    return Lanes(2 * first.width)(first, first), emit


@intrinsic
def transpose(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four rows of four lanes as a[0], b[0], c[0], d[0], a[1], ..."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        top, bottom = (shuffle(builder, args[i], args[i + 1], range(16)) for i in (0, 2))
        order = (
            8 * row + 2 * col + part for col in range(4) for row in range(4) for part in (0, 1)
        )
        return shuffle(builder, top, bottom, order)

    return Lanes(16)(a, b, c, d), emit


@intrinsic
def swap(_: Any, value: Any) -> Any:
    """Real and imaginary parts exchanged."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _permute(builder, args[0], lambda i: i ^ 1)

    return value(value), emit


@intrinsic
def conj(_: Any, value: Any) -> Any:
    """The complex conjugate."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = ir.VectorType(INDEX, 2 * value.width)
        signs = ir.Constant(bits, [0, -(2**31)] * value.width)
        return builder.bitcast(builder.xor(builder.bitcast(args[0], bits), signs), args[0].type)

    return value(value), emit


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of all lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        while (half := sums.type.count // 2) > 1:
            halves = (shuffle(builder, sums, sums, range(i, i + half)) for i in (0, half))
            sums = builder.fadd(*halves)
        result = context.make_complex(builder, types.complex64)
        result.real, result.imag = (builder.extract_element(sums, INDEX(part)) for part in (0, 1))
        return result._getvalue()

    return types.complex64(value), emit


def _binary(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def binary(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            repeated = (i % (2 * right.width) for i in range(2 * left.width))
            return operation(builder, args[0], shuffle(builder, args[1], args[1], repeated))

        return left(left, right), emit

    return intrinsic(binary)


def _complex_product(builder: Any, left: Any, right: Any) -> Any:
    straight = builder.fmul(left, _permute(builder, right, lambda i: i & ~1), flags=FAST)
    swapped = _permute(builder, left, lambda i: i ^ 1)
    crossed = builder.fmul(swapped, _permute(builder, right, lambda i: i | 1), flags=FAST)
    reals = builder.fsub(straight, crossed, flags=FAST)
    return _interleave(builder, reals, builder.fadd(straight, crossed, flags=FAST))


def _define(symbol: Callable[[Any, Any], Any], operation: Callable[[Any, Any, Any], Any]) -> None:
    compiled = _binary(operation)

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares annotations too.
        return (lambda left, right: compiled(left, right)) if isinstance(left, Lanes) else None

    overload(symbol)(choose)


partwise = _binary(lambda builder, left, right: builder.fmul(left, right, flags=FAST))
"""Real times real and imaginary times imaginary."""

_define(operator.add, lambda builder, left, right: builder.fadd(left, right, flags=FAST))
_define(operator.sub, lambda builder, left, right: builder.fsub(left, right, flags=FAST))
_define(operator.mul, _complex_product)
