"""Builds the paper's chain through a simulated cheap radio, as GNU Radio blocks."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks

from .. import dsp
from .._types import Samples
from ..blocks.block_synchronizer import block_synchronizer
from ..blocks.dzt_demodulator import dzt_demodulator
from ..blocks.idzt_modulator import idzt_modulator
from ..blocks.multipath_channel import multipath_channel
from ..blocks.ompbr_estimator import ompbr_estimator
from ..blocks.pilot_inserter import pilot_inserter
from ..blocks.pulse_shaper import pulse_shaper
from ..dsp.frame.pulse import HALF_SPAN, RMS

GRID, PILOT_PERIOD, PULSE = dsp.Grid(32, 16, 32), 8, dsp.Pulse()
PATHS = dsp.Paths(delay=[0.3, 3.8, 7.5], doppler=[-1.4, 0.6, 1.8], gain=[0.8, 0.48j, -0.36j])
_LATENCY = 16  # Samples, of the channel's interpolator.


class Radio(NamedTuple):
    """Describes a channel between two radios with 8-bit samples. Time is in symbols.

    Attributes:
        paths: On `GRID`.
        snr_db: Es/N0.
        seed: Of the noise.
        delay: That all paths share.
        carrier_offset: In cycles a symbol.
        clock_offset_ppm: By how much the receiver samples too fast.
        dc: Added by the receiver.
    """

    paths: dsp.Paths = PATHS
    snr_db: float = 20.0
    seed: int = 0
    delay: float = 1234.5
    carrier_offset: float = 0.04
    clock_offset_ppm: float = 100.0
    dc: complex = 0.05 - 0.03j

    def air(self, pilot: Samples) -> list[Any]:
        """Make the blocks from data symbols to the receiving radio's samples."""
        channel = multipath_channel(
            self.paths.delay + (self.delay - _LATENCY / PULSE.sps),
            self.paths.doppler / GRID.size,
            self.paths.gain,
            PULSE.sps,
            RMS * PULSE.sps**0.5 * 10 ** (-self.snr_db / 20),
            self.seed,
            self.carrier_offset,
            self.clock_offset_ppm,
        )
        return [
            pilot_inserter(GRID, pilot, PILOT_PERIOD),
            idzt_modulator(GRID),
            pulse_shaper(GRID),
            channel,
            blocks.add_const_cc(self.dc),
            blocks.complex_to_interleaved_char(False, 127.0),
            blocks.interleaved_char_to_complex(False, 127.0),
        ]

    def block_number(self, start_sample: float) -> int:
        """Tell which of the blocks sent the synchronizer read from `start_sample` on."""
        return round((start_sample / self.step - self.delay) / GRID.block_len)

    def truth(self, start_sample: float, carrier_offset: float) -> dsp.Paths:
        """Return that block's paths, once the synchronizer has removed these two offsets."""
        sent = self.block_number(start_sample) * GRID.block_len + HALF_SPAN
        delay = sent + self.delay + self.paths.delay - start_sample / self.step
        cycles = self.paths.doppler / GRID.size + self.carrier_offset
        body = start_sample + GRID.cp_len * self.step
        turns = (
            cycles * (body / self.step - _LATENCY / PULSE.sps) - carrier_offset * body / PULSE.sps
        )
        doppler = (cycles - carrier_offset * self.step / PULSE.sps) * GRID.size
        return dsp.Paths(delay, doppler, self.paths.gain * np.exp(2j * np.pi * turns))

    @property
    def step(self) -> float:
        """The receiver's samples to a symbol."""
        return PULSE.sps * (1 + self.clock_offset_ppm / 1e6)


def receiver(pilot: Samples, method: str = "joint") -> list[Any]:
    """Make the blocks from a radio's samples to delay-Doppler symbols with path tags."""
    return [
        block_synchronizer(GRID, pilot, PILOT_PERIOD),
        dzt_demodulator(GRID, start_tag="otfs_start"),
        ompbr_estimator(GRID, pilot, PILOT_PERIOD, start_tag="otfs_start", method=method),
    ]
