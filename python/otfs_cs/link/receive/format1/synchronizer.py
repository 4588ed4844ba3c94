"""Finds the pilot's exact time and frequency from a preamble's rough position."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.fft import fft_tables, prepare
from ...._kernels.jit import kernel
from ...._kernels.vectors import scale, wide_energy
from ...._types import Cube, Samples
from ....dsp.estimation.ambiguity import ambiguity, cover, peak_between, point
from ....dsp.frame.waveform import Waveform
from ....dsp.synchronization.matched_filter import baseband
from ....dsp.synchronization.sample_buffer import SampleBuffer
from ...format.preamble import PERIOD

SLACK_SYMBOLS = 48  # How far from the preamble's estimate the pilot is sought.
_THRESHOLD = 18  # The strongest path's energy, in units of the block's mean energy a symbol.
_OBVIOUS = 0.3  # A path with this share of the block's energy needs no wider search.
_PART_SYMBOLS = 1024  # Twice the default pilot, which is found wherever its preamble is.
_PREAMBLE_ERROR = 0.125  # In cycles a period: five times the scatter of the weakest one's offset.


class Sync(NamedTuple):
    """How to cut a burst's blocks out of the stream."""

    start: int  # Of the pilot's samples, with the strongest path halfway through the prefix.
    frequency: float  # Of the strongest path, in cycles a sample.


class Synchronizer:
    """Looks for the `pilot` block's cells.

    The preamble's frequency is many bins off for a long block, and trying them all at every delay
    would take longer than the block lasts. So its first part gives the delay and a rough frequency.
    """

    def __init__(self, waveform: Waveform, pilot: Samples) -> None:
        grid, self._waveform = waveform.grid, waveform
        self._whole = self._part = waveform.spectra(pilot)[0]
        symbols = grid.size if grid.size < 2 * _PART_SYMBOLS else _PART_SYMBOLS
        if symbols < grid.size:
            samples = np.fft.ifft(self._whole, norm="forward")[: symbols * waveform.sps]
            self._part = np.fft.fft(samples, norm="forward").astype(np.complex64)
        self._tables = fft_tables(self._part.size)
        turns = max(PERIOD * grid.doppler_bins / (2 * grid.size), _PREAMBLE_ERROR)
        self._reach = min(turns, 0.5) * symbols / PERIOD

    def find(self, buffer: SampleBuffer, start: int, offset: float) -> Sync | None:
        """The pilot near sample `start`, or None if it is not there.

        The preamble gave `offset`, in cycles a period, up to whole cycles.
        """
        waveform, sps = self._waveform, self._waveform.sps
        samples = buffer.view(start, waveform.size)
        found = self._find_part(samples, offset)
        if found is None:
            return None
        delay, frequency = found
        if self._part.size < waveform.size:
            tables, bins = waveform.transforms.sample_tables, waveform.size / self._part.size
            delay, frequency, _ = _strongest(
                tables, self._whole, samples, delay, sps, frequency, bins, sps
            )
        return Sync(start + delay - waveform.grid.cp_len * sps // 2, frequency)

    def _find_part(self, samples: Samples, offset: float) -> tuple[int, float] | None:
        """The strongest path's delay and frequency, by the pilot's first part."""
        sps, side = self._waveform.sps, math.copysign(1.0, offset)
        # A narrow look first, then the nearest three offsets that the preamble allows.
        for turns, bins, least in (
            (offset, 1.0, _OBVIOUS * self._part.size / sps),
            (offset, self._reach, _THRESHOLD),
            (offset - side, self._reach, _THRESHOLD),
            (offset + side, self._reach, _THRESHOLD),
        ):
            guess = turns / (PERIOD * sps)
            delay, frequency, strength = _strongest(
                self._tables, self._part, samples, 0, SLACK_SYMBOLS * sps, guess, bins, sps
            )
            if strength > least:
                return delay, frequency
        return None


@kernel
def _strongest(
    tables: Cube[Samples],
    pilot: Samples,
    samples: Samples,
    delay: int,
    slack: int,
    frequency: float,
    bins: float,
    sps: int,
) -> tuple[int, float, float]:
    """The strongest path within `slack` samples of `delay`, and so many `bins` of `frequency`.

    Returns its delay, its frequency, and its energy in units of the block's mean energy a symbol.
    """
    delays, dopplers = (
        cover(float(delay - slack), float(delay + slack), 1.0),
        cover(-bins, bins, 1.0),
    )
    block = np.empty_like(pilot)
    baseband(samples, 0j, frequency, 0, block)
    scale(block, complex(1 / math.sqrt(wide_energy(block) + 1e-70)), block)
    surface = ambiguity(prepare(tables), pilot, block, delays, dopplers)
    row, column, strength = peak_between(surface, sps)
    return round(point(delays, row)), frequency + point(dopplers, column) / block.size, strength
