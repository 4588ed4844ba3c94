"""From a preamble's rough position to the pilot's exact time and frequency."""

from __future__ import annotations

from typing import NamedTuple

from ..dsp._arrays import Samples, wide_energy
from ..dsp._fft import prepare
from ..dsp._search import ambiguity, cover, peak, point
from ..dsp.waveform import Waveform
from .preamble import PERIOD
from .sample_buffer import SampleBuffer, baseband

SLACK_SYMBOLS = 48  # How far from the preamble's estimate the pilot is sought.
_THRESHOLD = 16  # The strongest path's energy, in units of the block's mean energy a symbol.


class Sync(NamedTuple):
    """How to cut a burst's blocks out of the stream."""

    start: int  # Of the pilot's samples, with the strongest path halfway through the prefix.
    frequency: float  # Of the strongest path, in cycles a sample.
    dc: complex


def synchronize(
    buffer: SampleBuffer, waveform: Waveform, pilot: Samples, start: int, offset: float
) -> Sync | None:
    """Look for the `pilot` spectrum near sample `start`. None if it is not there.

    The preamble gave `offset`, in cycles a period, up to whole cycles. We try the nearest three.
    """
    grid, sps, size = waveform.grid, waveform.sps, waveform.size
    dc = complex(buffer.view(start, 2 * size).mean(dtype=complex))
    samples = buffer.view(start, size)
    delays = cover(-float(SLACK_SYMBOLS * sps), float(SLACK_SYMBOLS * sps), 1)
    reach = min(grid.doppler_bins, grid.size / PERIOD) / 2
    dopplers = cover(-reach, reach, 1)
    fft = prepare(waveform.transforms.sample_tables)
    for turns in sorted((offset - 1, offset, offset + 1), key=abs):
        frequency = turns / (PERIOD * sps)
        block = baseband(samples, dc, frequency, 0)
        block_energy = wide_energy(block)
        if block_energy == 0:
            return None
        block *= block_energy**-0.5
        row, column, strength = peak(ambiguity(fft, pilot, block, delays, dopplers))
        if strength > _THRESHOLD:  # The pilot's samples have energy L, and the block's 1.
            delay = round(point(delays, float(row))) - grid.cp_len * sps // 2
            return Sync(start + delay, frequency + point(dopplers, float(column)) / size, dc)
    return None
