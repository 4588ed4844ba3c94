"""Watches a stream for a pilot block whose time and frequency are unknown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels.fft import FORWARD, INVERSE, fft_tables, prepare, transform
from ..._kernels.jit import kernel, leaf
from ..._kernels.vectors import power, rescale, wide_energy
from ..._types import Cube, Floats, Samples
from ..estimation.ambiguity import PAIR, shifted_product
from ..frame.grid import Grid
from ..frame.zak import idzt

MAX_CARRIER_OFFSET = 0.08  # Cycles a symbol, as for the packet link.
MIN_SYMBOLS = 32
_LONGEST = 512  # Symbols of the pilot. The search's cost grows with them, as its reach does.
_LEAST_SPREAD = 8  # Symbols over which peaks count as paths of one pilot, if its prefix is shorter.
_FALSE_ALARM = 1e-10  # Of one delay and frequency: noise passes once in some 10⁸ symbols.


class PilotDetection(NamedTuple):
    """Marks a likely path of a pilot block."""

    start: float  # Where its prefix begins, in symbols after the window's first.
    frequency: float  # In cycles a symbol.
    certain: bool  # Noise would pass with the square of the usual chance.


class PilotSearch:
    """Correlates overlapping windows with a stretch of the pilot, at every frequency.

    Attributes:
        size: The symbols in a window.
        hop: Those from one window to the next.
        resolution: The step between frequencies, in cycles a symbol.
    """

    def __init__(self, grid: Grid, pilot: Samples) -> None:
        # The block's end is sent twice, and would be found in the prefix as well.
        samples = idzt(pilot, grid)[: grid.size - grid.cp_len].astype(complex)
        self._length = length = min(samples.size, _LONGEST)
        energies = np.cumsum(np.r_[0, np.abs(samples) ** 2])
        first = int(np.argmax(np.round((energies[length:] - energies[:-length]) / energies[-1], 4)))
        stretch, self._lead = samples[first : first + length], grid.cp_len + first
        self._spread = max(grid.cp_len, _LEAST_SPREAD)
        self.size = 4 << (length - 1).bit_length()
        self.hop, self.resolution = self.size - length, 2 / self.size
        spectrum = np.fft.fft(stretch / np.linalg.norm(stretch), self.size) / self.size
        self._spectrum, self._tables = spectrum.astype(np.complex64), fft_tables(self.size)
        self._reach = math.ceil(MAX_CARRIER_OFFSET / self.resolution)
        # Noise of any level gives a correlation coefficient whose square is Beta(1, length − 1).
        self._least, self._certain = (1 - _FALSE_ALARM ** (n / (length - 1)) for n in (1, 2))

    def find(self, rows: Sequence[Samples]) -> PilotDetection | None:
        """Returns the strongest path of a window's first pilot, at the clearest antenna.

        `rows` has the window's symbols for each antenna.
        """
        job = self._length, self._reach, self._least, self._spread
        peaks = (_first_peak(self._tables, self._spectrum, symbols, *job) for symbols in rows)
        delay, shift, share = max(peaks, key=lambda peak: peak[2])
        if not share > self._least:
            return None
        return PilotDetection(delay - self._lead, shift * self.resolution, share > self._certain)


@kernel
def _first_peak(
    tables: Cube[Samples],
    spectrum: Samples,
    symbols: Samples,
    length: int,
    reach: int,
    least: float,
    spread: int,
) -> tuple[int, int, float]:
    """The delay, frequency step and squared correlation coefficient of the first to pass `least`.

    A stronger peak within `spread` symbols after that takes its place.
    """
    fft, size, hop = prepare(tables), symbols.size, symbols.size - length
    work = np.empty((3, size), np.complex64)
    unit, heard, line = work[0], work[1], work[2]
    rescale(symbols, 1 / math.sqrt(wide_energy(symbols) / size + 1e-70), unit)
    energies = np.zeros(size + 1)
    for k in range(size):
        energies[k + 1] = energies[k] + power(unit[k])
    transform(fft, FORWARD, unit, heard)
    peaks, shifts = np.zeros(hop, np.float32), np.zeros(hop, np.float32)
    for shift in range(-reach, reach + 1):
        shifted_product(heard, 2 * shift, spectrum, 0, unit)
        transform(fft, INVERSE, unit, line)
        _keep_higher(line.view(np.float32), np.float32(shift), peaks, shifts)

    delay, best, end = 0, least, hop
    for k in range(hop):
        # In silence beside a signal, the FFT's rounding errors would be all there is.
        share = peaks[k] / (energies[k + length] - energies[k] + 1e-6 * length)
        if share > best and k < end:
            delay, best, end = k, share, min(end, k + spread)
    return delay, int(shifts[delay]), best


@leaf
def _keep_higher(parts: Floats, shift: np.float32, peaks: Floats, shifts: Floats) -> None:
    """Each delay's power, or that of a path halfway to the next delay, if it is the best yet."""
    for k in range(peaks.size):
        x, y = parts[2 * k], parts[2 * k + 1]
        u, v = x + parts[2 * k + 2], y + parts[2 * k + 3]
        here, between = x * x + y * y, np.float32(PAIR) * (u * u + v * v)
        value = here if here > between else between
        shifts[k] = shift if value > peaks[k] else shifts[k]
        peaks[k] = value if value > peaks[k] else peaks[k]
