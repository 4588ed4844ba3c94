"""From a preamble's rough position to the time and frequency of the strips.

The channel may turn or fade within the opening. So known symbols are correlated in short chunks,
whose powers add, and the header's runs have a say as well as the preamble.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._kernels.jit import inlined, kernel, leaf
from ...._kernels.simd import lane, load16, partwise, store
from ...._kernels.vectors import cis, dot, energy, power, rotate, scale, wide_energy
from ...._types import Matrix, Samples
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


class Sync(NamedTuple):
    """Where the known symbols are.

    Attributes:
        delay: The strongest lag after the preamble's estimate, in symbols,
        lean: and about how much later its path lies.
        frequency: The paths' mean, in cycles a symbol.
        obvious: Whether that path may be all there is.
    """

    delay: int
    lean: float
    frequency: float
    obvious: bool


class Synchronizer:
    """Finds a `layout`'s known symbols in `count` symbols that start MARGIN before a preamble."""

    def __init__(self, layout: StripLayout) -> None:
        frame, opening = layout.frame, layout.opening.size
        header = frame.samples(np.zeros((layout.header_strips, frame.data_rows), np.complex64), 0)
        self._known = np.concatenate([layout.opening, header])
        self.count = self._known.size + 2 * MARGIN
        chunks, length = opening // _CHUNK, min(frame.pilot_rows, _CHUNK)
        runs = range(opening + frame.data_rows, self._known.size, frame.length)
        wide = [(i * _CHUNK, _CHUNK) for i in range(min(chunks, _OPENING_CHUNKS))]
        self._wide = np.array(wide + [(start, length) for start in runs][: _RUN_SYMBOLS // length])
        self._steps = chunks, max(frame.length // 2 // _CHUNK, 1)

    def find(self, symbols: Samples) -> Sync | None:
        """None if the known symbols are not there.

        The `symbols` are at the preamble's frequency, which is known only up to cycles a period.
        """
        lag, lean, frequency, strength, obvious = _find(
            symbols, self._known, self._wide, *self._steps
        )
        terms = 3 * len(self._wide)  # In noise, each is exponential with a mean of 1.
        if not strength > terms + 5 * math.sqrt(terms) + 8:
            return None
        return Sync(lag - SLACK, lean, frequency, obvious)


@kernel
def _find(
    symbols: Samples,
    known: Samples,
    chunks: Matrix[NDArray[np.int64]],
    opening: int,
    longest: int,
) -> tuple[int, float, float, float, bool]:
    scale(symbols, complex(1 / math.sqrt(wide_energy(symbols) / symbols.size + 1e-60)), symbols)
    lag, lean, alias, strength, obvious = _strongest(symbols[_NEAR:], known, chunks)
    return lag, lean, _frequency(symbols[lag:], known, alias, opening, longest), strength, obvious


@inlined
def _strongest(
    symbols: Samples, known: Samples, chunks: NDArray[np.int64]
) -> tuple[int, float, float, float, bool]:
    """The lag, lean and alias at which the chunks' correlations have the most power.

    Also that power, and whether it is obvious.
    """
    sums, powers = np.empty(2 * SLACK, np.complex64), np.empty(2 * SLACK, np.float32)
    parts, best = np.empty(2 * _CHUNK, np.complex64), (0, 0.0, 0.0, 0.0)
    for alias in (0.0, -1 / PERIOD, 1 / PERIOD):
        powers[:] = 0
        step = cis(-alias)
        for start, length in chunks:
            phasor = 1 / math.sqrt(length) + 0j
            for n in range(length):
                value, phasor = known[start + n].conjugate() * phasor, phasor * step
                parts[2 * n] = complex(value.real, value.real)
                parts[2 * n + 1] = complex(value.imag, value.imag)
            _slide(symbols[start:], parts[: 2 * length], sums)
            for lag in range(sums.size):
                powers[lag] += power(sums[lag])
        for lag in range(1, sums.size - 1):  # Three lags, since a path may fall between two.
            strength = float(powers[lag - 1] + powers[lag] + powers[lag + 1])
            if strength > best[3]:
                peak = int(np.argmax(powers[lag - 1 : lag + 2])) - 1
                lean = (powers[lag + 1] - powers[lag - 1]) / strength - peak
                best = (lag + peak, lean, alias, strength)
        lag, heard = best[0], 0.0
        for start, length in chunks:
            heard += energy(symbols[start + lag : start + lag + length])
        beside = max(powers[max(lag - 1, 0)], powers[min(lag + 1, sums.size - 1)])
        if best[2] == alias and powers[lag] + beside > _OBVIOUS * heard:
            return (*best, True)
    return (*best, False)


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


@inlined
def _frequency(symbols: Samples, known: Samples, guess: float, chunks: int, longest: int) -> float:
    """How fast the taps turn from chunk to chunk, then over twice as far, up to `longest`."""
    moved = np.empty(chunks * _CHUNK + 2 * _NEAR, np.complex64)
    rotate(symbols, 1 + 0j, cis(-guess), moved)
    taps, weights = np.empty((2 * _NEAR, chunks), np.complex64), np.empty(2 * _NEAR, np.float32)
    for lag in range(2 * _NEAR):
        for i in range(chunks):
            taps[lag, i] = dot(known[i * _CHUNK : (i + 1) * _CHUNK], moved[i * _CHUNK + lag :])
        strength = energy(taps[lag]) / (chunks * _CHUNK)  # Noise alone gives 1.
        weights[lag] = max(1 - 1 / max(strength, 1e-9), 0.01)
    turns, distance = 0.0, 1
    while distance <= longest:
        product = 0j
        for lag in range(2 * _NEAR):
            product += weights[lag] * dot(taps[lag][: chunks - distance], taps[lag][distance:])
        product *= cis(-turns * distance)
        turns += math.atan2(product.imag, product.real) / (2 * math.pi * distance)
        distance *= 2
    return guess + turns / _CHUNK
