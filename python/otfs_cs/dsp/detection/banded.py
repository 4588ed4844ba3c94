"""Equalizes embedded-pilot frames by exact LMMSE, through taps that change in time.

Known pilots cut the signal into strips that do not interfere, each with a banded HᴴH. So an LDLᴴ
factorization costs T² a symbol for T taps, and eight strips take one in step. See Rugini, Banelli
and Leus, "Simple equalization of time-varying channels for OFDM" (2005). Arrays are in packs, as
in `channel.taps`. The knots and what was received have one more axis in front, for the antennas.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np

from ..._kernels.jit import kernel, leaf
from ..._kernels.packs import (
    WIDTH,
    get,
    get_real,
    minus_product,
    minus_product_conj,
    plus_product,
    plus_product_conj,
    powers,
    put,
    real_parts,
    spread,
    times_conj,
)
from ..._kernels.vectors import cis
from ..._types import Cube, Floats, Packs, Reals
from ..channel.taps import KNOTS, PIECES, along, convolve, piece_start

_FREQUENCIES = 32  # For each of a strip's straight lines, and staggered among them.


@kernel
def lmmse_step(
    knots: Annotated[Floats, 5],
    first: int,
    received: Packs,
    weights: Reals,
    sent: Cube[Floats],
    gap: int,
    loading: Floats,
) -> Floats:
    """Return (HᴴH + loading)⁻¹·Hᴴ·(received − H·sent), to add to the prior mean: (P, M, 16).

    Each antenna counts by its weight, which its `knots` already have, so that all have one noise
    variance. `loading` is that over each strip's prior variance. `gap` is as in `convolve`.
    """
    antennas, length, count = len(knots), received.shape[2], knots.shape[3]
    rows, residual = 2 * length - sent.shape[1], np.empty_like(received)
    out = np.zeros((len(sent), rows, 2 * WIDTH), np.float32)
    for m in range(antennas):
        samples, left, weight = received[m], residual[m], spread(-weights[m])
        for n in range(left.size // (2 * WIDTH)):
            put(left, n, get(samples, n) * weight)
        convolve(knots[m], first, sent, gap, left)
    columns = np.empty((rows, count, antennas, 2 * WIDTH), np.float32)
    lower = np.empty((rows, count, 2 * WIDTH), np.float32)
    pivots, work = np.empty((rows, WIDTH), np.float32), np.empty_like(lower[0])
    for p in range(len(sent)):
        for m in range(antennas):
            _columns(knots[m, p], first, residual[m, p], m, columns, out[p])
        _factor(columns, loading[p * WIDTH :], lower, pivots, work, out[p])
        _back_substitute(lower, pivots, out[p])
    return out


@leaf
def _columns(
    knots: Floats, first: int, excess: Floats, antenna: int, columns: Floats, out: Floats
) -> None:
    """columns[i, t, antenna] is tap t when it delivers symbol i. Also out −= Hᴴ·excess."""
    length, count, antennas = len(excess), knots.shape[1], columns.shape[2]
    step = np.float32(PIECES / length)
    for t in range(count):
        lag = first + t
        for piece in range(PIECES):
            tap = get(knots, piece * count + t)
            slope = get(knots, (piece + 1) * count + t) - tap
            start = max(piece_start(piece, length), lag)
            end = min(piece_start(piece + 1, length), lag + len(out))
            for n in range(start, end):
                now = tap + slope * spread(along(n, piece, step))
                put(columns, ((n - lag) * count + t) * antennas + antenna, now)
                put(out, n - lag, minus_product_conj(get(out, n - lag), get(excess, n), now))


@leaf
def _factor(
    columns: Floats, loading: Floats, lower: Floats, pivots: Floats, work: Floats, out: Floats
) -> None:
    """HᴴH + loading = L·diag(1/pivots)·Lᴴ a row at a time, and out = L⁻¹·out.

    lower[i, b] is L[i, i − b].
    """
    (_, count, antennas, _), zero = columns.shape, spread(0j)
    width = count * antennas
    for i in range(len(out)):
        reach, here = min(i, count - 1), i * width
        diagonal, solved = get_real(loading, 0), get(out, i)
        for t in range(width):
            diagonal = diagonal + powers(get(columns, here + t))
        for b in range(reach, 0, -1):
            there, row, gram, known = here - b * (width - antennas), (i - b) * count, zero, zero
            for t in range(reach - b):
                gram = plus_product_conj(gram, get(columns, there + t), get(columns, here + t))
                far = reach - t
                known = plus_product_conj(known, get(work, far), get(lower, row + far - b))
            for t in range(reach - b, width - b * antennas):
                gram = plus_product_conj(gram, get(columns, there + t), get(columns, here + t))
            scaled = gram - known
            entry = scaled * get_real(pivots, i - b)
            put(work, b, scaled)
            put(lower, i * count + b, entry)
            diagonal = diagonal - real_parts(times_conj(scaled, entry))
            solved = minus_product(solved, entry, get(out, i - b))
        put(pivots, i, spread(1.0) / diagonal)
        put(out, i, solved)


@leaf
def _back_substitute(lower: Floats, pivots: Floats, out: Floats) -> None:
    count = lower.shape[1]
    for i in range(len(out) - 1, -1, -1):
        total = get(out, i) * get_real(pivots, i)
        for b in range(min(count - 1, len(out) - 1 - i), 0, -1):
            total = minus_product_conj(total, get(out, i + b), get(lower, (i + b) * count + b))
        put(out, i, total)


@kernel
def lmmse_error(knots: Floats, loading: Floats) -> Floats:
    """Return each strip's error variance as a share of its prior variance: shape (P·8,).

    That is the mean of 1/(1 + |H|²/loading) over time and frequency, by Szegő's theorem.
    """
    antennas, packs, _, count, _ = knots.shape
    frequencies, out = max(_FREQUENCIES, count), np.empty(packs * WIDTH, np.float32)
    points, middle = PIECES * frequencies, np.empty((antennas, count, 2 * WIDTH), np.float32)
    turns, turn, step = np.empty(points, np.complex64), 1 + 0j, cis(1 / points)
    for i in range(points):
        turns[i], turn = turn, turn * step
    for p in range(packs):
        total, load = spread(0.0), get_real(loading, p)
        for piece in range(PIECES):
            for m in range(antennas):
                for t in range(count):
                    at = ((m * packs + p) * KNOTS + piece) * count + t
                    half = (get(knots, at) + get(knots, at + count)) * spread(0.5)
                    put(middle, m * count + t, half)
            for frequency in range(piece, points, PIECES):
                level = load
                for m in range(antennas):
                    response, phase = spread(0j), 0
                    for t in range(m * count, (m + 1) * count):
                        twiddle = spread(turns[np.uint64(phase)])
                        response = plus_product(response, get(middle, t), twiddle)
                        phase += frequency - points if phase + frequency >= points else frequency
                    level = level + powers(response)
                total = total + load / level
        put(out, p, total * spread(1 / points))
    return out
