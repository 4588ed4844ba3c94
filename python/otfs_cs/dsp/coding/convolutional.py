"""Encodes and decodes the code "conv": by Viterbi's algorithm, and by max-log BCJR for soft bits.

The register holds seven input bits, the newest lowest. Its upper six are the state that a step
leaves, and its lower six the state that the step enters. Both polynomials have their first and last
bits set, so the trellis falls into butterflies: states i and i + 32 lead to 2i and 2i + 1, and the
two crossing branches send the complement of what the two others send.

A. J. Viterbi, "Error bounds for convolutional codes and an asymptotically optimum decoding
algorithm", IEEE Trans. Inf. Theory 13(2), 1967. L. Bahl, J. Cocke, F. Jelinek and J. Raviv,
"Optimal decoding of linear codes for minimizing symbol error rate", IEEE Trans. Inf. Theory 20(2),
1974. P. Robertson, E. Villebrun and P. Hoeher, "A comparison of optimal and sub-optimal MAP
decoding algorithms operating in the log domain", ICC 1995.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ..._kernels.jit import kernel, leaf
from ..._types import Bits, Floats, Matrix
from .code import Decoded, checked_bits, checked_llrs

MEMORY = 6
STATES = 1 << MEMORY
BUTTERFLIES = STATES // 2
POLYNOMIALS = (109, 79)
# The two coded bits for each value of the register: shape (128, 2).
OUTPUTS = np.array(
    [[(register & taps).bit_count() & 1 for taps in POLYNOMIALS] for register in range(2 * STATES)],
    np.uint8,
)
# Each coded bit as ±1, on each butterfly's branch from i to 2i: shape (2, 32).
SIGNS = np.ascontiguousarray(2 * OUTPUTS[:STATES:2].T.astype(np.float32) - 1)
# Odds of 1e13 to 1. Without a cap, a few very sure bits would round all others to zero.
MAX_LLR = np.float32(30)
_MEAN_LEVEL, _MAX_LEVEL = 64, 511  # Of an LLR's size, as Viterbi's algorithm quantizes it.
# Any state reaches any other in MEMORY steps, so no two metrics differ by more than this.
_SPREAD = MEMORY * 4 * _MAX_LEVEL
# Steps between rescalings. Metrics stay within _SPREAD + 16 · 2 · _MAX_LEVEL, which is below 2^15.
_RESCALE_STEPS = 16
# BCJR keeps forward metrics only at each window's start, and works them out again on the way back.
# That is exact, and takes 1 MB for 65535 bytes where keeping all would take 134.
_WINDOW = 128
_UNREACHABLE = np.float32(-1e4)  # Far below any path's metric, since LLRs are capped.
# For each butterfly, the two bits on its branch from i to 2i, as a number n. Crossing ones: 3 − n.
_LABELS = 2 * OUTPUTS[:STATES:2, 0].astype(np.int64) + OUTPUTS[:STATES:2, 1]


class Convolutional:
    """Codes at constraint length 7 and rate ½, with six zeros to end in the zero state.

    Its codewords are those of gr-fec's terminated code with polynomials 109 and 79. The bits come
    from Viterbi's algorithm. Extrinsic LLRs take a slower second pass, whose kernels compile when
    they are first asked for. An LLR counts as ±30 at most, and NaN as 0.

    >>> code = Convolutional()
    >>> llrs = 4.0 * code.encode(np.array([1, 0, 1, 1])) - 2
    >>> llrs[[0, 5, 6]] *= -1
    >>> code.decode(llrs, 4).bits.tolist()
    [1, 0, 1, 1]
    """

    def coded_length(self, count: int) -> int:
        return 2 * (count + MEMORY)

    def encode(self, bits: Bits) -> Bits:
        bits = checked_bits(bits)
        coded = np.empty(self.coded_length(len(bits)), np.uint8)
        convolve(bits, coded)
        return coded

    def decode(
        self, llrs: Floats, count: int, extrinsic: bool = False, previous: Decoded | None = None
    ) -> Decoded:
        llrs = checked_llrs(llrs, self, count)
        return Decoded(likeliest_bits(llrs), extrinsic_llrs(llrs) if extrinsic else None, True)


@leaf
def convolve(bits: Bits, out: Bits) -> None:
    """Encode `bits` of shape (k,), and the zeros after them, into `out` of shape (2k + 12,)."""
    register = 0
    for step in range(bits.size + MEMORY):
        register = (register << 1 | (bits[step] & 1 if step < bits.size else 0)) & 2 * STATES - 1
        out[2 * step] = OUTPUTS[register, 0]
        out[2 * step + 1] = OUTPUTS[register, 1]


@kernel
def likeliest_bits(llrs: Floats) -> Bits:
    """Runs Viterbi's algorithm on 16-bit metrics: shape (2k + 12,) to (k,).

    It needs 13 bytes for each bit, so 7 MB for 65535 bytes.
    """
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


@kernel
def extrinsic_llrs(llrs: Floats) -> Floats:
    """Runs BCJR: shape (n,) to (n,). A bit that no codeword sets gets about −10⁴."""
    halves = np.empty((llrs.size // 2, 2), np.float32)
    for i, llr in enumerate(llrs):
        capped = MAX_LLR if llr > MAX_LLR else llr if llr > -MAX_LLR else -MAX_LLR
        halves[i // 2, i % 2] = capped / 2 if llr == llr else 0
    starts = np.full((len(halves) // _WINDOW + 2, STATES), _UNREACHABLE, np.float32)
    backward = np.full((2, STATES), _UNREACHABLE, np.float32)
    starts[0, 0] = backward[0, 0] = backward[1, 0] = 0
    out, forward = np.empty_like(halves), np.empty((_WINDOW + 1, STATES), np.float32)
    _forward_backward(halves, starts, forward, backward, np.empty(4, np.float32), out)
    return out.ravel()


@leaf
def _forward_backward(
    halves: Matrix[Floats],
    starts: Matrix[Floats],
    forward: Matrix[Floats],
    backward: Matrix[Floats],
    best: Floats,
    out: Matrix[Floats],
) -> None:
    """`halves` and `out` have shape (steps, 2). Each row of metrics has one for each state."""
    steps = len(halves)
    windows = (steps + _WINDOW - 1) // _WINDOW
    for window in range(windows - 1):
        _forward(halves, window, starts, forward)
        for state in range(STATES):
            starts[window + 1, state] = forward[_WINDOW, state]
    for step in range(steps - 1, -1, -1):
        row, now = step % _WINDOW, step & 1
        if row == _WINDOW - 1 or step == steps - 1:
            _forward(halves, step // _WINDOW, starts, forward)
        first, second, offset = halves[step, 0], halves[step, 1], backward[1 - now, 0]
        for label in range(4):  # The best path that sends this pair, without the pair's own LLRs.
            best[label] = -np.inf
        for i in range(BUTTERFLIES):
            low, high = forward[row, i], forward[row, i + BUTTERFLIES]
            even, odd = backward[1 - now, 2 * i] - offset, backward[1 - now, 2 * i + 1] - offset
            branch, label = SIGNS[0, i] * first + SIGNS[1, i] * second, _LABELS[i]
            backward[now, i] = _max(even + branch, odd - branch)
            backward[now, i + BUTTERFLIES] = _max(even - branch, odd + branch)
            best[label] = _max(best[label], _max(low + even, high + odd))
            best[3 - label] = _max(best[3 - label], _max(low + odd, high + even))
        out[step, 0] = _max(best[2] - second, best[3] + second)
        out[step, 0] -= _max(best[0] - second, best[1] + second)
        out[step, 1] = _max(best[1] - first, best[3] + first)
        out[step, 1] -= _max(best[0] - first, best[2] + first)


@leaf
def _forward(halves: Floats, window: int, starts: Floats, forward: Floats) -> None:
    """Fill `forward` with the metrics before each step of a window, and after its last."""
    for state in range(STATES):
        forward[0, state] = starts[window, state]
    for row in range(min(_WINDOW, len(halves) - window * _WINDOW)):
        step, offset = window * _WINDOW + row, forward[row, 0]
        first, second = halves[step, 0], halves[step, 1]
        for i in range(BUTTERFLIES):
            low, high = forward[row, i] - offset, forward[row, i + BUTTERFLIES] - offset
            branch = SIGNS[0, i] * first + SIGNS[1, i] * second
            forward[row + 1, 2 * i] = _max(low + branch, high - branch)
            forward[row + 1, 2 * i + 1] = _max(low - branch, high + branch)


@leaf
def _max(a: np.float32, b: np.float32) -> np.float32:
    """One instruction, where `max` takes several to mind NaN."""
    return a if a > b else b
