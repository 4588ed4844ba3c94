"""Detects by message passing or by maximal-ratio combining, the field's two usual baselines.

Unlike the papers, both keep all of a fractional path's spread, and not a fixed number of its
neighbours. They drop only the weakest entries of the channel's matrix, so their cost grows as L².
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ..._kernels.fft import FORWARD, INVERSE, fft_tables, prepare, transform
from ..._kernels.jit import kernel, leaf
from ..._kernels.vectors import power
from ..._types import Cells, Complexes, Cube, Matrix, Reals, Samples
from ..channel.entries import MAX_DENSE, PathMatrix, Sparse
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.constellation import Constellation
from ._linear import FAINT
from .decisions import calibrate
from .interface import Detection, Detector, LinearModel

_LEFT_OUT = 0.01  # Of the noise: the energy of the entries dropped. 0.05 cost mrc 16% more errors.
_FEW = 16  # Entries a column. So sparse a matrix is left whole.

# Message passing, by its paper's rules. A symbol is settled once one point has this probability.
_SETTLED, _STEP, _MP_ITERATIONS = 0.99, 0.6, 200
_NEARLY_ALL, _SETBACK = 0.95, 0.2  # Shares of the symbols.
_STILL = 1e-8  # Ours: messages whose squares change by less than this have reached their end.
_LEAST_PRECISION = 1e-9  # The precision of a cell that reaches no sample.

_MRC_ITERATIONS = 50
# Past 16 points, feedback goes only this far from a symbol to its decision. For 64-QAM on EVA at
# 32 dB, going all the way made over four times the errors.
_DENSE_HARDNESS = 0.25
_LEAST_ENERGY = 1e-6  # Of the mean energy: a sample that arrives weaker than this does not arrive.


def pruned(model: LinearModel, entries: Callable[[float], Sparse]) -> tuple[Sparse, float]:
    """Return the matrix's `entries` without the weakest, and the noise with their energy added."""
    size = model.data.size
    allowed = _LEFT_OUT * min(model.noise_var, model.matrix.level**2) * size
    matrix = entries(np.sqrt(0.1 * allowed) / size)  # Those add up to a tenth of it at most.
    if matrix.nnz <= _FEW * size:
        return matrix, model.noise_var
    powers = abs(matrix.data) ** 2
    ranked = np.sort(powers)
    count = np.searchsorted(np.cumsum(ranked[:-1]), allowed)
    weak = powers < ranked[count]
    matrix.data[weak] = 0
    matrix.eliminate_zeros()
    return matrix, model.noise_var + float(powers[weak].sum()) / size


def with_common_noise(symbols: NDArray[Any], noise_vars: Reals) -> tuple[Cells, float]:
    """Turn unbiased `symbols` with a noise each into symbols with one noise for all.

    A cell that hardly arrives has a wild estimate, which would swamp that. It is shrunk.
    """
    capped = np.minimum(noise_vars, 1 / (FAINT * np.mean(1 / noise_vars)))
    return (symbols * (capped / noise_vars)).astype(np.complex64), float(np.mean(capped))


class Baseline(Detector):
    """Makes a `Detector` of an `equalize` method, for one antenna at one sample a symbol."""

    def __init__(self, constellation: Constellation, tolerance: float) -> None:
        self._points = constellation.points

    @abstractmethod
    def equalize(self, model: LinearModel) -> tuple[Cells, float]:
        """Return unbiased symbols for the data cells alone, and the noise that they should have."""

    def measured(self, model: LinearModel) -> tuple[Cells, float]:
        symbols, predicted = self.equalize(model)
        return symbols, calibrate(symbols.copy(), self._points, predicted).noise_var

    def detect(
        self,
        received: Samples,
        state: ChannelState,
        prior: Belief | None = None,
        previous: Detection | None = None,
    ) -> Detection:
        matrix, size = PathMatrix(state.channel, state.trusted), received.size
        if size > MAX_DENSE:
            raise ValueError(
                f"an equalizer's method can be mp or mrc on up to {MAX_DENSE} cells, and the grid "
                f"has {size}; use lmmse or ep, or a smaller grid"
            )
        data = np.broadcast_to(np.greater(1.0 if prior is None else prior.var, 0), size).copy()
        samples = received.copy() if prior is None else received - matrix.forward(prior.mean)
        samples[int(state.trusted * size) :] = 0
        noise_var = max(state.noise_var, 1e-12)
        symbols, predicted = self.equalize(LinearModel(samples, matrix, noise_var, data))
        found = calibrate(symbols, self._points, predicted)
        cells, means = np.zeros((2, size), np.complex64)
        cells[data], means[data] = found.symbols, found.posterior_mean
        bound = noise_var / max(matrix.level**2 * state.trusted, 1e-12)
        return Detection(found._replace(symbols=cells, posterior_mean=means), predicted, bound)


class MessagePassing(Baseline):
    """Each received cell tells each of its symbols what it sees, with the others as Gaussian noise.

    It follows Raviteja, Phan, Hong and Viterbo, "Interference Cancellation and Iterative Detection
    for Orthogonal Time Frequency Space Modulation" (2018). The iteration that settles the most
    symbols gives the result. Unlike the paper, it also stops once its messages stand still.
    """

    def equalize(self, model: LinearModel) -> tuple[Cells, float]:
        matrix, noise_var = pruned(model, model.matrix.sparse)
        matrix = matrix.tocsc()[:, np.flatnonzero(model.data)]
        graph = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
        received = model.matrix.pieces.cells(model.samples)
        symbols, precisions = np.zeros(matrix.shape[1], complex), np.zeros(matrix.shape[1])
        points = self._points.astype(complex)
        _pass_messages(*graph, received, noise_var, points, symbols, precisions)
        return with_common_noise(symbols, 1 / precisions)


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
    for _ in range(_MP_ITERATIONS):
        for row in range(len(received)):
            left[row], spread[row] = received[row], noise_var
        for e in range(len(gains)):
            left[rows[e]] -= gains[e] * means[e]
            spread[rows[e]] += power(gains[e]) * (powers[e] - power(means[e]))
        settled, moved = 0, 0.0
        for cell in range(len(symbols)):
            pull, weight = 0j, _LEAST_PRECISION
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


class MaximalRatioCombining(Baseline):
    """A rake: it gathers a row's echoes in time, decides on the row, and cancels it from the rest.

    It is the delay-time form of Thaj and Viterbo, "Low Complexity Iterative Rake Decision Feedback
    Equalizer for Zero-Padded OTFS Systems" (2020): it starts from a one-tap equalizer in time and
    frequency, feeds hard decisions back, and stops when the residual no longer falls.
    """

    def equalize(self, model: LinearModel) -> tuple[Cells, float]:
        grid = model.matrix.pieces.grid
        matrix, noise_var = pruned(model, model.matrix.in_time)
        symbols = _one_tap(model, matrix, noise_var).astype(np.complex64)
        matrix = matrix.tocsc()
        energies = np.asarray((abs(matrix) ** 2).sum(axis=0), float).ravel()
        seen = energies > _LEAST_ENERGY * energies.mean()
        weights = seen / np.where(seen, energies, 1)
        graph = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
        shape, residual = (grid.doppler_bins, grid.delay_bins), model.samples.astype(complex)
        cells = model.data.reshape(shape), symbols.reshape(shape)
        hardness = _DENSE_HARDNESS if len(self._points) > 16 else 1.0
        _rake(
            fft_tables(grid.doppler_bins), *graph, weights, residual, self._points, hardness, *cells
        )
        noise = np.where(seen, noise_var * weights, 1).reshape(shape).mean(axis=0)
        return symbols[model.data], float(np.tile(noise, shape[0])[model.data].mean())


def _one_tap(model: LinearModel, matrix: Sparse, noise_var: float) -> Complexes:
    """The cells by one tap for each column and frequency, as OFDM would equalize them."""
    pieces, entries = model.matrix.pieces, matrix.tocoo()
    depth, size = pieces.grid.delay_bins, pieces.grid.size
    # Echoes that cross into the next column count too, as if they had wrapped round their own.
    place = entries.col // depth * depth + (entries.row - entries.col) % depth
    real, imag = (np.bincount(place, part, size) for part in (entries.data.real, entries.data.imag))
    response = scipy.fft.fft((real + 1j * imag).reshape(-1, depth)) / depth
    spectra = scipy.fft.fft(model.samples.reshape(-1, depth))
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
    for iteration in range(_MRC_ITERATIONS + 1):  # Number 0 only cancels the first guess.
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
