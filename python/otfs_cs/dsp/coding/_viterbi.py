"""The likeliest path through the trellis, on 16-bit metrics.

A. J. Viterbi, "Error bounds for convolutional codes and an asymptotically optimum decoding
algorithm", IEEE Trans. Inf. Theory 13(2), 1967.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ..._kernels.jit import kernel
from ..._types import Bits, Floats
from ._trellis import BUTTERFLIES, MAX_LLR, MEMORY, SIGNS, STATES

_MEAN_LEVEL, _MAX_LEVEL = 64, 511  # Of a quantized LLR's size.
# Any state reaches any other in MEMORY steps, so no two metrics differ by more than this.
_SPREAD = MEMORY * 4 * _MAX_LEVEL
# Steps between rescalings. Metrics stay within _SPREAD + 16 · 2 · _MAX_LEVEL, which is below 2^15.
_RESCALE_STEPS = 16


@kernel
def likeliest_bits(llrs: Floats) -> Bits:
    """Shape (2k + 12,) to (k,). It needs 13 bytes for each bit, so 7 MB for 65535 bytes."""
    steps, levels = llrs.size // 2, np.empty(llrs.size, np.int16)
    bits, choices = np.empty(steps, np.uint8), np.empty(steps, np.int64)
    total, zero = np.float32(1e-20), np.float32(0)
    for i in range(llrs.size):
        size = abs(llrs[i])
        total += MAX_LLR if size > MAX_LLR else size if size > zero else zero  # NaN is neither.
    factor = np.float32(_MEAN_LEVEL * llrs.size) / total
    top = factor * MAX_LLR if factor * MAX_LLR < _MAX_LEVEL else np.float32(_MAX_LEVEL)
    for i in range(llrs.size):
        size = abs(llrs[i]) * factor
        level = np.int32((top if size > top else size if size > zero else zero) + np.float32(0.5))
        levels[i] = level if llrs[i] > zero else -level

    _choose_survivors(levels, choices)

    # Trace back. `place` is where a state's choice lies: the state, turned right by one bit.
    place = 0
    for step in range(bits.size - 1, -1, -1):
        bits[step] = place >> 5
        place = (place & 1) << 5 | (choices[step] >> place & 1) << 4 | place >> 1 & 15
    return bits[: steps - MEMORY]


@intrinsic
def _choose_survivors(_: Any, levels: Any, choices: Any) -> Any:
    """Add, compare and select, from `levels` of shape (2·steps,) into `choices` of shape (steps,).

    Bit i + 32·b of a choice is set if the survivor into state 2i + b comes from i + 32, not i.
    This is LLVM's portable vector IR, since Numba's loops would neither keep the 64 metrics in
    registers nor pack the choices.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        source, target = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, args, strict=True)
        )
        index, short = target.nitems.type, ir.IntType(16)

        def vector(values: Iterable[int], item: Any = short) -> Any:
            items = [int(value) for value in values]
            return ir.Constant(ir.VectorType(item, len(items)), items)

        def pick(first: Any, second: Any, order: Iterable[int]) -> Any:
            return builder.shuffle_vector(first, second, vector(order, ir.IntType(32)))

        def signed_level(step: Any, which: int) -> Any:
            at = builder.add(builder.add(step, step), index(which))
            level = builder.load(builder.gep(source.data, [at]))
            one = builder.insert_element(vector([0]), level, index(0))
            return builder.mul(pick(one, one, [0] * BUTTERFLIES), vector(SIGNS[which]))

        def select(from_low: Any, from_high: Any) -> tuple[Any, Any]:
            choice = builder.icmp_signed(">", from_high, from_low)
            return builder.select(choice, from_high, from_low), choice

        metrics = cgutils.alloca_once_value(builder, vector([0] + [-_SPREAD - 1] * (STATES - 1)))
        with cgutils.for_range(builder, target.nitems) as loop:
            step, old = loop.index, builder.load(metrics)
            branch = builder.add(signed_level(step, 0), signed_level(step, 1))
            low, high = (pick(old, old, range(i, i + BUTTERFLIES)) for i in (0, BUTTERFLIES))
            even, even_choice = select(builder.add(low, branch), builder.sub(high, branch))
            odd, odd_choice = select(builder.sub(low, branch), builder.add(high, branch))
            packed = builder.bitcast(pick(even_choice, odd_choice, range(STATES)), ir.IntType(64))
            builder.store(packed, builder.gep(target.data, [step]))

            new = pick(even, odd, (state // 2 + state % 2 * BUTTERFLIES for state in range(STATES)))
            builder.store(new, metrics)
            phase = builder.urem(step, index(_RESCALE_STEPS))
            due = builder.icmp_unsigned("==", phase, index(_RESCALE_STEPS - 1))
            with builder.if_then(due, likely=False):
                builder.store(builder.sub(new, pick(new, new, [0] * STATES)), metrics)

    return types.none(levels, choices), emit
