"""Eight independent problems side by side, as values inside kernels.

A recursion cannot be vectorized along its index, but eight of them can run in step. A pack holds
one number of each: eight floats, or eight real parts and then eight imaginary ones, which makes a
complex product free of shuffles. Arrays of packs are C-contiguous float32 with a last axis of 8 or
16, and are indexed flat, in packs. Nothing here checks bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .simd import FAST, INDEX, shuffle

WIDTH = 8


class Pack(types.Type):
    """Eight real numbers, which is one of `parts`, or eight complex ones, which is two."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(name=f"otfs_cs.Pack({parts})")


_REAL, _COMPLEX = Pack(1), Pack(2)
_PART = ir.VectorType(ir.FloatType(), WIDTH)


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, ir.ArrayType(_PART, pack.parts))


def _parts(builder: Any, value: Any) -> list[Any]:
    return [builder.extract_value(value, i) for i in range(value.type.count)]


def _joined(builder: Any, parts: list[Any]) -> Any:
    value = ir.Constant(ir.ArrayType(_PART, len(parts)), ir.Undefined)
    for i, part in enumerate(parts):
        value = builder.insert_value(value, part, i)
    return value


def _addresses(context: Any, builder: Any, signature: Any, args: Any, parts: int) -> list[Any]:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    first = builder.mul(args[1], args[1].type(parts))
    start = builder.gep(builder.bitcast(data, _PART.as_pointer()), [first])
    return [builder.gep(start, [INDEX(i)]) for i in range(parts)]


def _is_float32(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.float32, "C")


def _getter(pack: Pack) -> Any:
    def get(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            addresses = _addresses(context, builder, signature, args, pack.parts)
            return _joined(builder, [builder.load(it, align=4) for it in addresses])

        return (pack(array, types.intp), emit) if _is_float32(array) else None

    return intrinsic(get)


get_real = _getter(_REAL)
get = _getter(_COMPLEX)


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a real or a complex pack."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        addresses = _addresses(context, builder, signature, args, value.parts)
        for part, address in zip(_parts(builder, args[2]), addresses, strict=True):
            builder.store(part, address, align=4)

    return (types.none(array, types.intp, value), emit) if _is_float32(array) else None


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """A real or a complex number, eight times over."""
    is_complex = isinstance(number, types.Complex)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats = [builder.extract_value(args[0], i) for i in (0, 1)] if is_complex else args
        firsts = (builder.insert_element(_PART(ir.Undefined), it, INDEX(0)) for it in floats)
        return _joined(builder, [shuffle(builder, it, it, [0] * WIDTH) for it in firsts])

    return _COMPLEX(types.complex64) if is_complex else _REAL(types.float32), emit


def _folded(builder: Any, part: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for step in (4, 2, 1):
        part = combine(part, shuffle(builder, part, part, [i ^ step for i in range(WIDTH)]))
    return builder.extract_element(part, INDEX(0))


def _maximum(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@intrinsic
def larger(_: Any, left: Any, right: Any) -> Any:
    """Of two real packs, lane by lane."""
    return _REAL(_REAL, _REAL), _lower(lambda builder, a, b: [_maximum(builder, a[0], b[0])])


@intrinsic
def largest(_: Any, value: Any) -> Any:
    """Of a real pack's eight numbers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _folded(builder, _parts(builder, args[0])[0], lambda a, b: _maximum(builder, a, b))

    return types.float32(_REAL), emit


@intrinsic
def summed(_: Any, value: Any) -> Any:
    """The sum of a pack's eight numbers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = [_folded(builder, part, builder.fadd) for part in _parts(builder, args[0])]
        if len(sums) == 1:
            return sums[0]
        result = context.make_complex(builder, types.complex64)
        result.real, result.imag = sums
        return result._getvalue()

    return (types.float32 if value == _REAL else types.complex64)(value), emit


def _lower(operation: Callable[..., list[Any]]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _joined(builder, operation(builder, *(_parts(builder, it) for it in args)))

    return emit


def _accumulator(conjugate: bool, sign: int) -> Any:
    """total ± left·right or total ± left·conj(right), in four fused multiply-adds."""

    def operation(builder: Any, total: list[Any], left: list[Any], right: list[Any]) -> list[Any]:
        turn = -1 if conjugate else 1
        for out, i, j, signed in ((0, 0, 0, 1), (1, 1, 0, 1), (0, 1, 1, -turn), (1, 0, 1, turn)):
            combine = builder.fadd if signed * sign > 0 else builder.fsub
            product = builder.fmul(left[i], right[j], flags=FAST)
            total[out] = combine(total[out], product, flags=FAST)
        return total

    def accumulate(_: Any, total: Any, left: Any, right: Any) -> Any:
        return _COMPLEX(_COMPLEX, _COMPLEX, _COMPLEX), _lower(operation)

    return intrinsic(accumulate)


plus_product, plus_product_conj = _accumulator(False, 1), _accumulator(True, 1)
minus_product, minus_product_conj = _accumulator(False, -1), _accumulator(True, -1)


@intrinsic
def times_conj(_: Any, left: Any, right: Any) -> Any:
    """left·conj(right)."""

    def operation(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        rr, ii, down, up = (
            builder.fmul(a[i], b[j], flags=FAST) for i, j in ((0, 0), (1, 1), (1, 0), (0, 1))
        )
        return [builder.fadd(rr, ii, flags=FAST), builder.fsub(down, up, flags=FAST)]

    return _COMPLEX(_COMPLEX, _COMPLEX), _lower(operation)


@intrinsic
def powers(_: Any, value: Any) -> Any:
    """|value|² of a complex pack."""

    def operation(builder: Any, parts: list[Any]) -> list[Any]:
        return [builder.fadd(*(builder.fmul(it, it, flags=FAST) for it in parts), flags=FAST)]

    return _REAL(_COMPLEX), _lower(operation)


@intrinsic
def real_parts(_: Any, value: Any) -> Any:
    """Of a complex pack."""
    return _REAL(_COMPLEX), _lower(lambda _, parts: parts[:1])


def _define(symbol: Callable[[Any, Any], Any], instruction: str, by_reals: bool) -> None:
    """Sums take two packs of one kind. Products and quotients take a real one on the right."""

    def typer(left, right):  # type: ignore[no-untyped-def]  # Numba compares annotations too.
        return left if isinstance(left, Pack) and right == (_REAL if by_reals else left) else None

    def operation(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
        pairs = zip(left, right * len(left), strict=False)
        return [getattr(builder, instruction)(a, b, flags=FAST) for a, b in pairs]

    type_callable(symbol)(lambda _: typer)
    lower_builtin(symbol, Pack, Pack)(_lower(operation))


_define(operator.add, "fadd", False)
_define(operator.sub, "fsub", False)
_define(operator.mul, "fmul", True)
_define(operator.truediv, "fdiv", True)
