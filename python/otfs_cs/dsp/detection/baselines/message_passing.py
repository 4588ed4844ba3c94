"""Message passing on the sparse delay-Doppler matrix."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ...._kernels.jit import kernel, leaf
from ...._kernels.vectors import power
from ...._types import Cells, Complexes, Reals
from ..interface import Problem
from .base import Baseline, evened, pruned

# The paper's rules. A symbol is settled once one point has this probability.
_SETTLED, _STEP, _MAX_ITERATIONS = 0.99, 0.6, 200
_NEARLY_ALL, _SETBACK = 0.95, 0.2  # Shares of the symbols.
_STILL = 1e-8  # Ours: messages whose squares change by less than this have reached their end.
_UNSEEN = 1e-9  # The precision of a cell that reaches no sample.


class MessagePassing(Baseline):
    """Each received cell tells each of its symbols what it sees, with the others as Gaussian noise.

    It follows Raviteja, Phan, Hong and Viterbo, "Interference Cancellation and Iterative Detection
    for Orthogonal Time Frequency Space Modulation" (2018). The iteration that settles the most
    symbols gives the result.
    """

    def equalize(self, problem: Problem) -> tuple[Cells, float]:
        matrix, noise_var = pruned(problem, problem.matrix.sparse)
        matrix = matrix.tocsc()[:, np.flatnonzero(problem.data)]
        graph = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
        received = problem.matrix.pieces.cells(problem.samples)
        symbols, precisions = np.zeros(matrix.shape[1], complex), np.zeros(matrix.shape[1])
        points = self._points.astype(complex)
        _pass_messages(*graph, received, noise_var, points, symbols, precisions)
        return evened(symbols, 1 / precisions)


@kernel
def _pass_messages(
    starts: NDArray[np.int64],
    rows: NDArray[np.int32],
    gains: Complexes,
    received: Complexes,
    noise_var: float,
    points: Complexes,
    symbols: Complexes,
    precisions: Reals,
) -> None:
    """Fill `symbols` and their `precisions` from a matrix in compressed columns.

    The paper's messages are probabilities of the points. Those from a symbol count only by their
    mean and power, and those to it are Gaussian in the point, so each is two numbers here.
    """
    means, powers = np.zeros(len(gains), np.complex128), np.zeros(len(gains))
    means[:], powers[:] = _moments(points, 0j, 0.0)[:2]
    pulls, weights = np.zeros(len(gains), np.complex128), np.zeros(len(gains))
    left, spread = np.zeros(len(received), np.complex128), np.zeros(len(received))
    latest, sureness = np.zeros(len(symbols), np.complex128), np.zeros(len(symbols))
    best = -1.0
    for _ in range(_MAX_ITERATIONS):
        for row in range(len(received)):
            left[row], spread[row] = received[row], noise_var
        for e in range(len(gains)):
            left[rows[e]] -= gains[e] * means[e]
            spread[rows[e]] += power(gains[e]) * (powers[e] - power(means[e]))
        settled, moved = 0, 0.0
        for cell in range(len(symbols)):
            pull, weight = 0j, _UNSEEN
            for e in range(starts[cell], starts[cell + 1]):
                own = power(gains[e]) * (powers[e] - power(means[e]))
                trust = 1 / max(spread[rows[e]] - own, noise_var)
                pulls[e] = gains[e].conjugate() * (left[rows[e]] + gains[e] * means[e]) * trust
                weights[e] = power(gains[e]) * trust
                pull, weight = pull + pulls[e], weight + weights[e]
            latest[cell], sureness[cell] = pull * (1 / weight), weight
            settled += _moments(points, pull, weight)[2] > _SETTLED
            for e in range(starts[cell], starts[cell + 1]):
                mean, square, _top = _moments(points, pull - pulls[e], weight - weights[e])
                moved = max(moved, power(mean - means[e]))
                means[e] += _STEP * (mean - means[e])
                powers[e] += _STEP * (square - powers[e])
        share = settled / len(symbols)
        if share > best:
            best = share
            for cell in range(len(symbols)):
                symbols[cell], precisions[cell] = latest[cell], sureness[cell]
        if share == 1 or moved < _STILL or (best > _NEARLY_ALL and share < best - _SETBACK):
            return


@leaf
def _moments(points: Complexes, pull: complex, weight: float) -> tuple[complex, float, float]:
    """The mean, power and top probability of points x ~ exp(2·Re(x*·pull) − weight·|x|²)."""
    top = -math.inf
    for x in points:
        top = max(top, 2 * (x.real * pull.real + x.imag * pull.imag) - weight * power(x))
    total, mean, square = 0.0, 0j, 0.0
    for x in points:
        below = top - 2 * (x.real * pull.real + x.imag * pull.imag) + weight * power(x)
        if below < 25:
            odds = math.exp(-below)
            total, mean, square = total + odds, mean + odds * x, square + odds * power(x)
    return mean * (1 / total), square / total, 1 / total
