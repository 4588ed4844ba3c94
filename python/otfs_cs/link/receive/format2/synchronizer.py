"""Finds the time and frequency of the strips from a preamble's rough position.

The channel may turn or fade within the opening. So known symbols are correlated in short chunks,
whose powers add, and the header's runs have a say as well as the preamble.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import kernel, leaf
from ...._kernels.simd import lane, load16, partwise, store
from ...._kernels.vectors import cis, dot, energy, power, rotate, scale, wide_energy
from ...._types import Floats, Indices, Matrix, Samples
from ....dsp.frame.embedded import with_runs
from ...format.preamble import PERIOD
from ...format.strip_layout import StripLayout

SLACK = 80  # Symbols from the preamble's estimate within which the burst is sought.
_CHUNK = 2 * PERIOD
_OPENING_CHUNKS, _RUN_SYMBOLS = 20, 160  # The most that the wide search takes of each.
_NEAR = PERIOD // 2  # Lags around the strongest that tell the frequency. The preamble then repeats.
MARGIN = SLACK + _NEAR
# Two lags with this share of the chunks' energy leave no better match to be found. Three would not
# do: at a wrong alias, the preamble's halves match one lag early and one late.
_OBVIOUS = 0.85


class Synchronizer(NamedTuple):
    """Finds the `known` symbols in `size` symbols that start MARGIN before a preamble.

    Attributes:
        chunks: The start and the length of each that the wide search takes.
        opening: So many chunks tell the frequency,
        longest: from as many apart.
    """

    known: Samples
    size: int
    chunks: Matrix[Indices]
    opening: int
    longest: int

    @classmethod
    def of(cls, layout: StripLayout) -> Synchronizer:
        frame, opening = layout.frame, layout.opening.size
        silence = np.zeros((layout.header_strips, frame.data_rows), np.complex64)
        known = np.concatenate([layout.opening, with_runs(silence, frame.table, 0)])
        chunks, length = opening // _CHUNK, min(frame.pilot_rows, _CHUNK)
        runs = range(opening + frame.data_rows, known.size, frame.length)
        wide = [(i * _CHUNK, _CHUNK) for i in range(min(chunks, _OPENING_CHUNKS))]
        wide += [(start, length) for start in runs][: _RUN_SYMBOLS // length]
        longest = max(frame.length // 2 // _CHUNK, 1)
        return cls(known, known.size + 2 * MARGIN, np.array(wide), chunks, longest)


@kernel
def synchronize(it: Synchronizer, symbols: Matrix[Samples]) -> tuple[bool, int, float]:
    """Whether they are there; their strongest lag after the preamble's estimate; and the paths'
    mean frequency, in cycles a symbol.

    Each antenna's `symbols` are at the preamble's frequency, which is known only up to cycles a
    period. They are left at unit power.
    """
    terms = 0  # In noise, each is exponential with a mean of 1.
    for m in range(len(symbols)):
        row = symbols[m]
        heard = wide_energy(row)
        scale(row, complex(1 / math.sqrt(heard / row.size + 1e-60)), row)
        terms += 3 * len(it.chunks) * (heard > 0)
    sums, powers = np.empty(2 * SLACK, np.complex64), np.empty(2 * SLACK, np.float32)
    parts = np.empty(2 * _CHUNK, np.complex64)
    lag, alias, strength = _strongest(symbols, it.known, it.chunks, sums, powers, parts)
    if not strength > terms + 5 * math.sqrt(terms) + 8:
        return False, 0, 0.0
    moved = np.empty(it.opening * _CHUNK + 2 * _NEAR, np.complex64)
    taps = np.empty((2 * _NEAR * len(symbols), it.opening), np.complex64)
    room = moved, taps, np.empty(len(taps), np.float32)
    return True, lag - SLACK, _frequency(it, symbols, lag, alias, room)


@leaf
def _strongest(
    symbols: Samples, known: Samples, chunks: Indices, sums: Samples, powers: Floats, parts: Samples
) -> tuple[int, float, float]:
    """The lag at which the chunks' correlations have the most power, the alias, and that power.

    A wrong alias has nearly as much, as it only parts the preamble's halves by two lags. One path's
    half may then meet another's. So the alias is that whose power lies in the fewest lags.
    """
    best, sharpest, noise = (0, 0.0, 0.0), -1.0, len(chunks) * len(symbols)
    for alias in (0.0, -1 / PERIOD, 1 / PERIOD):
        powers[:] = 0
        step = cis(-alias)
        for start, length in chunks:
            phasor = 1 / math.sqrt(length) + 0j
            for n in range(length):
                value, phasor = known[start + n].conjugate() * phasor, phasor * step
                parts[2 * n] = complex(value.real, value.real)
                parts[2 * n + 1] = complex(value.imag, value.imag)
            for m in range(len(symbols)):
                _slide(symbols[m][_NEAR + start :], parts[: 2 * length], sums)
                for lag in range(sums.size):
                    powers[lag] += power(sums[lag])
        lag, strength = _peak(powers)
        sharpness = 0.0
        for near in range(max(lag - _NEAR, 0), min(lag + _NEAR, powers.size)):
            sharpness += max(powers[near] - noise, 0.0) ** 2
        if sharpness <= sharpest:
            continue
        best, sharpest, heard = (lag, alias, strength), sharpness, 0.0
        for m in range(len(symbols)):
            for start, length in chunks:
                heard += energy(symbols[m][_NEAR + start + lag :][:length])
        beside = max(powers[max(lag - 1, 0)], powers[min(lag + 1, sums.size - 1)])
        if powers[lag] + beside > _OBVIOUS * heard:
            break
    return best


@leaf
def _peak(powers: Floats) -> tuple[int, float]:
    """The best of the strongest three lags in a row, since a path may fall between two."""
    best, most = 0, 0.0
    for lag in range(1, powers.size - 1):
        strength = float(powers[lag - 1] + powers[lag] + powers[lag + 1])
        if strength > most:
            best, most = lag if powers[lag] > powers[lag - 1] else lag - 1, strength
            best = lag + 1 if powers[lag + 1] > powers[best] else best
    return best, most


@leaf
def _slide(symbols: Samples, parts: Samples, sums: Samples) -> None:
    """sums[lag] = Σ symbols[lag + n]·weight[n]. Each weight's two `parts` come twice over."""
    for lag in range(0, sums.size, 16):
        by_real = by_imag = partwise(load16(symbols, lag), lane(0j))
        for n in range(np.uint64(parts.size // 2)):
            values = load16(symbols, lag + np.int64(n))
            by_real = by_real + partwise(values, lane(parts[n + n]))
            by_imag = by_imag + partwise(values, lane(parts[n + n + np.uint64(1)]))
        store(sums, lag, by_real + by_imag * lane(1j))


@leaf
def _frequency(
    it: Synchronizer,
    symbols: Samples,
    first: int,
    guess: float,
    room: tuple[Samples, Samples, Floats],
) -> float:
    """How fast the taps turn from chunk to chunk, then over twice as far, up to the `longest`."""
    (moved, taps, weights), known = room, it.known
    count, chunks = taps.shape
    for tap in range(count):
        m, lag = divmod(tap, 2 * _NEAR)
        if lag == 0:
            rotate(symbols[m][first:], 1 + 0j, cis(-guess), moved)
        for i in range(chunks):
            taps[tap, i] = dot(known[i * _CHUNK : (i + 1) * _CHUNK], moved[i * _CHUNK + lag :])
        strength = energy(taps[tap]) / (chunks * _CHUNK)  # Noise alone gives 1.
        weights[tap] = max(1 - 1 / max(strength, 1e-9), 0.01)
    turns, distance = 0.0, 1
    while distance <= it.longest:
        product = 0j
        for tap in range(count):
            product += weights[tap] * dot(taps[tap][: chunks - distance], taps[tap][distance:])
        product *= cis(-turns * distance)
        turns += math.atan2(product.imag, product.real) / (2 * math.pi * distance)
        distance *= 2
    return guess + turns / _CHUNK
