"""Extrinsic LLRs of the coded bits, by the max-log form of the BCJR algorithm.

L. Bahl, J. Cocke, F. Jelinek and J. Raviv, "Optimal decoding of linear codes for minimizing symbol
error rate", IEEE Trans. Inf. Theory 20(2), 1974. P. Robertson, E. Villebrun and P. Hoeher, "A
comparison of optimal and sub-optimal MAP decoding algorithms operating in the log domain",
ICC 1995.
"""

from __future__ import annotations

import numpy as np

from ..._kernels.jit import kernel, leaf
from ..._types import Floats, Matrix
from ._trellis import BUTTERFLIES, MAX_LLR, OUTPUTS, SIGNS, STATES

# Forward metrics are kept only at the start of each window, and worked out again on the way back.
# That is exact, and takes 1 MB for 65535 bytes where keeping all would take 134.
_WINDOW = 128
_UNREACHABLE = np.float32(-1e4)  # Far below any path's metric, since LLRs are capped.
# For each butterfly, the two bits on its branch from i to 2i, as a number n. Crossing ones: 3 − n.
_LABELS = 2 * OUTPUTS[:STATES:2, 0].astype(np.int64) + OUTPUTS[:STATES:2, 1]


@kernel
def extrinsic_llrs(llrs: Floats) -> Floats:
    """Shape (n,) to (n,). A bit that no codeword sets gets about −10⁴."""
    halves = np.empty((llrs.size // 2, 2), np.float32)
    for i, llr in enumerate(llrs):
        capped = MAX_LLR if llr > MAX_LLR else llr if llr > -MAX_LLR else -MAX_LLR
        halves[i // 2, i % 2] = capped / 2 if llr == llr else 0
    starts = np.full((len(halves) // _WINDOW + 2, STATES), _UNREACHABLE, np.float32)
    backward = np.full((2, STATES), _UNREACHABLE, np.float32)
    starts[0, 0] = backward[0, 0] = backward[1, 0] = 0
    out, forward = np.empty_like(halves), np.empty((_WINDOW + 1, STATES), np.float32)
    _both_ways(halves, starts, forward, backward, np.empty(4, np.float32), out)
    return out.ravel()


@leaf
def _both_ways(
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
