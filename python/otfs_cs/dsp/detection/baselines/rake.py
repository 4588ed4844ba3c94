"""Maximal-ratio combining with decision feedback, a delay row at a time."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ...._kernels.fft import FORWARD, INVERSE, fft_tables, prepare, transform
from ...._kernels.jit import kernel, leaf
from ...._kernels.vectors import power
from ...._types import Cells, Complexes, Cube, Matrix, Reals, Samples
from ...channel.entries import Sparse
from ..interface import Problem
from .base import Baseline, pruned

_MAX_ITERATIONS = 50
# Past 16 points, feedback goes only this far from a symbol to its decision. For 64-QAM on EVA at
# 32 dB, going all the way made over four times the errors.
_DENSE_HARDNESS = 0.25
_UNSEEN = 1e-6  # Of the mean energy: a sample that arrives weaker than this does not arrive.


class MaximalRatioCombining(Baseline):
    """A rake: it gathers a row's echoes in time, decides on the row, and cancels it from the rest.

    It is the delay-time form of Thaj and Viterbo, "Low Complexity Iterative Rake Decision Feedback
    Equalizer for Zero-Padded OTFS Systems" (2020): it starts from a one-tap equalizer in time and
    frequency, feeds hard decisions back, and stops when the residual no longer falls.
    """

    def equalize(self, problem: Problem) -> tuple[Cells, float]:
        grid = problem.matrix.pieces.grid
        matrix, noise_var = pruned(problem, problem.matrix.in_time)
        symbols = _one_tap(problem, matrix, noise_var).astype(np.complex64)
        matrix = matrix.tocsc()
        energies = np.asarray((abs(matrix) ** 2).sum(axis=0), float).ravel()
        seen = energies > _UNSEEN * energies.mean()
        weights = seen / np.where(seen, energies, 1)
        graph = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
        shape, residual = (grid.doppler_bins, grid.delay_bins), problem.samples.astype(complex)
        cells = problem.data.reshape(shape), symbols.reshape(shape)
        hardness = _DENSE_HARDNESS if len(self._points) > 16 else 1.0
        _rake(
            fft_tables(grid.doppler_bins), *graph, weights, residual, self._points, hardness, *cells
        )
        noise = np.where(seen, noise_var * weights, 1).reshape(shape).mean(axis=0)
        return symbols[problem.data], float(np.tile(noise, shape[0])[problem.data].mean())


def _one_tap(problem: Problem, matrix: Sparse, noise_var: float) -> Complexes:
    """The cells by one tap for each column and frequency, as OFDM would equalize them."""
    pieces, entries = problem.matrix.pieces, matrix.tocoo()
    depth, size = pieces.grid.delay_bins, pieces.grid.size
    # Echoes that cross into the next column count too, as if they had wrapped round their own.
    place = entries.col // depth * depth + (entries.row - entries.col) % depth
    real, imag = (np.bincount(place, part, size) for part in (entries.data.real, entries.data.imag))
    response = scipy.fft.fft((real + 1j * imag).reshape(-1, depth)) / depth
    spectra = scipy.fft.fft(problem.samples.reshape(-1, depth))
    strengths = abs(response) ** 2
    bias = max(float(np.mean(strengths / (strengths + noise_var))), 1e-6)
    equalized = scipy.fft.ifft(spectra * response.conj() / (strengths + noise_var))
    return pieces.cells(equalized.ravel()) / bias


@kernel
def _rake(
    tables: Cube[Samples],
    starts: NDArray[np.int64],
    rows: NDArray[np.int32],
    gains: Complexes,
    weights: Reals,
    residual: Complexes,
    points: Samples,
    hardness: float,
    data: Matrix[NDArray[np.bool_]],
    symbols: Matrix[Cells],
) -> None:
    """Improve `symbols` (V, D), given the matrix in time, in compressed columns.

    `weights` are 1 over the columns' energies, and `residual` comes in as the received samples.
    """
    fft, (width, depth) = prepare(tables), symbols.shape
    sent = np.zeros(width * depth, np.complex64)  # The decisions so far, in time.
    in_time, in_doppler = np.zeros(width, np.complex64), np.zeros(width, np.complex64)
    unitary, before = width**-0.5, math.inf
    for iteration in range(_MAX_ITERATIONS + 1):  # Number 0 only cancels the first guess.
        for d in range(depth):
            if iteration:
                for u in range(width):
                    n, gathered = d + depth * u, 0j
                    for e in range(starts[n], starts[n + 1]):
                        gathered += gains[e].conjugate() * residual[rows[e]]
                    in_time[u] = (sent[n] + gathered * weights[n]) * unitary * (weights[n] > 0)
                transform(fft, FORWARD, in_time, in_doppler)
                for v in range(width):
                    symbols[v, d] = in_doppler[v]
            for v in range(width):
                decided, soft = _nearest(points, symbols[v, d]), symbols[v, d]
                if iteration and hardness < 1:
                    decided = soft + hardness * (decided - soft)
                in_doppler[v] = decided * unitary * data[v, d]
            transform(fft, INVERSE, in_doppler, in_time)
            for u in range(width):
                n = d + depth * u
                change, sent[n] = in_time[u] - sent[n], in_time[u]
                for e in range(starts[n], starts[n + 1]):
                    residual[rows[e]] -= gains[e] * change
        left = 0.0
        for value in residual:
            left += power(value)
        if iteration > 1 and not left < before:
            return
        before = left


@leaf
def _nearest(points: Samples, symbol: complex) -> complex:
    best = points[0]
    for point in points:
        if power(point - symbol) < power(best - symbol):
            best = point
    return best
