"""The Wiener equations of each tap by itself, solved exactly for eight taps at a time.

The runs see a tap once a strip, so some of its shapes are settled by the prior alone. Conjugate
gradients would take dozens of steps to find those. With this, only the taps' crosstalk is left.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._kernels.jit import inlined, leaf
from ...._kernels.packs import WIDTH, get, get_real, powers, put, spread, summed
from ...._types import Floats, Samples
from ...channel.taps import KNOTS, PIECES, along, known_rows, piece_start

_RIDGE = np.float32(1e-5)  # Keeps the equations positive in single precision.


class Factors(NamedTuple):
    """I + root·Gram·root = L·diag(1/pivots)·Lᵀ for the n functions that any tap has `kept`."""

    kept: NDArray[np.int64]
    roots: Floats  # Of the prior variances: (⌈T/8⌉, n, 8).
    lower: Floats  # L, with the pivots on its diagonal: (⌈T/8⌉, n, n, 8).
    freedom: float  # The degrees of freedom that a fit spends.
    error: float  # Its posterior variance, summed over the taps.


@inlined
def factor(
    functions: Floats,
    trust: Floats,
    sent: Floats,
    gap: int,
    lag: int,
    precision: Floats,
    prior: Floats,
) -> Factors:
    """All taps are taken to see time as the one at `lag` does, each with its own `precision`."""
    kept: NDArray[np.int64] = np.empty(prior.shape[1], np.int64)
    taps, size = len(prior), 0
    for k in range(prior.shape[1]):
        kept[size], wanted = k, False
        for t in range(taps):
            wanted |= prior[t, k] > 0
        size += wanted
    packs, kept = -(-taps // WIDTH), kept[:size]
    gram, work = np.empty((size, size), np.float32), np.empty((size, WIDTH), np.float32)
    moments = np.empty((len(trust) * (3 * PIECES + KNOTS), WIDTH), np.float32)
    _gram(functions, kept, trust, sent, gap, lag, moments, gram)
    roots = np.zeros((packs, size, WIDTH), np.float32)
    lower, scaled = np.empty((packs, size, size, WIDTH), np.float32), np.zeros_like(roots)
    for t in range(taps):
        for i in range(size):
            roots[t // WIDTH, i, t % WIDTH] = math.sqrt(prior[t, kept[i]])
            scaled[t // WIDTH, i, t % WIDTH] = math.sqrt(prior[t, kept[i]] * precision[t])
    freedom = error = spread(0.0)
    for p in range(packs):
        _cholesky(gram, scaled[p], work, lower[p])
        for i in range(p * size, (p + 1) * size):
            pivot, root = get_real(lower, i * size + i - p * size), get_real(roots, i)
            freedom, error = freedom + spread(1.0) - pivot, error + root * root * pivot
    return Factors(kept, roots, lower, float(summed(freedom)), float(summed(error)))


@leaf
def _gram(
    functions: Floats,
    kept: NDArray[np.int64],
    trust: Floats,
    sent: Floats,
    gap: int,
    lag: int,
    moments: Floats,
    out: Floats,
) -> None:
    """The functions' products, averaged over time by the trust in each known sample."""
    packs, length = len(trust), trust.shape[1]
    step, whole = np.float32(PIECES / length), spread(1e-20)
    for p in range(packs):
        source = (p + 1) * sent.shape[1] - length - lag
        for piece in range(PIECES):
            flat = linear = square = spread(0.0)
            start, end = piece_start(piece, length), piece_start(piece + 1, length)
            for low, high in known_rows(start, end, lag, gap):
                for n in range(low, high):
                    time = spread(along(n, piece, step))
                    weight = get_real(trust, p * length + n) * powers(get(sent, source + n))
                    flat, linear = flat + weight, linear + weight * time
                    square = square + weight * time * time
            at, whole = 3 * (p * PIECES + piece), whole + flat
            put(moments, at, flat - linear - linear + square)
            put(moments, at + 1, linear - square)
            put(moments, at + 2, square)
    points, weighted, norm = packs * KNOTS, moments[3 * PIECES * packs :], 1 / summed(whole)
    for i in range(len(kept)):
        for p in range(packs):
            carried = spread(0.0)
            for piece in range(PIECES):
                at, knot = 3 * (p * PIECES + piece), p * KNOTS + piece
                early = get_real(functions, kept[i] * points + knot)
                late = get_real(functions, kept[i] * points + knot + 1)
                cross = get_real(moments, at + 1)
                put(weighted, knot, carried + early * get_real(moments, at) + late * cross)
                carried = early * cross + late * get_real(moments, at + 2)
            put(weighted, p * KNOTS + PIECES, carried)
        for j in range(i + 1):
            total = spread(0.0)
            for knot in range(points):
                total = total + get_real(weighted, knot) * get_real(
                    functions, kept[j] * points + knot
                )
            out[i, j] = summed(total) * norm
        out[i, i] += _RIDGE


@leaf
def _cholesky(gram: Floats, scaled: Floats, work: Floats, lower: Floats) -> None:
    size = len(gram)
    for i in range(size):
        for j in range(i + 1):
            total = get_real(scaled, i) * get_real(scaled, j) * spread(gram[i, j])
            for k in range(j):
                total = total - get_real(work, k) * get_real(lower, j * size + k)
            put(work, j, total)
            if j < i:
                put(lower, i * size + j, total * get_real(lower, j * size + j))
            else:
                put(lower, i * size + i, spread(1.0) / (total + spread(1.0)))


@leaf
def precondition(factors: Factors, slope: Samples, work: Floats, out: Samples) -> None:
    """out = each tap's posterior covariance times its `slope`. `work` holds n complex packs."""
    kept, size = factors.kept, len(factors.kept)
    for p in range(len(factors.roots)):
        roots, lower = factors.roots[p], factors.lower[p]
        lanes = min(WIDTH, len(slope) - p * WIDTH)
        for i in range(size):
            put(work, i, spread(0j))
            for lane in range(lanes):
                value = slope[p * WIDTH + lane, kept[i]]
                work[i, lane], work[i, lane + WIDTH] = value.real, value.imag
        for i in range(size):
            total = get(work, i) * get_real(roots, i)
            for k in range(i):
                total = total - get(work, k) * get_real(lower, i * size + k)
            put(work, i, total)
        for i in range(size - 1, -1, -1):
            total = get(work, i) * get_real(lower, i * size + i)
            for k in range(size - 1, i, -1):
                total = total - get(work, k) * get_real(lower, k * size + i)
            put(work, i, total)
        for i in range(size):
            for lane in range(lanes):
                value = complex(work[i, lane], work[i, lane + WIDTH])
                out[p * WIDTH + lane, kept[i]] = value * roots[i, lane]
