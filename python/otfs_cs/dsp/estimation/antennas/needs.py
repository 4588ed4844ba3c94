"""What an array's estimators need of a frame, and of the kernel cache."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ...channel.antennas import LinearArray
from ...frame.belief import Belief
from ...frame.grid import Grid, require_one_prefix
from ...frame.pattern import PilotPattern
from ...frame.pilots import constant_modulus_pilot
from ...frame.waveform import Waveform
from ..interface import Search, Window
from .greedy import Ompbr


def require_pilot_blocks(grid: Grid, pilot: Any) -> None:
    """Refuse any frame but the paper's, whose kernels are the ones that an array runs on."""
    require_one_prefix(grid, "several antennas")
    if isinstance(pilot, PilotPattern):
        raise ValueError("several antennas need whole pilot blocks, not a PilotPattern")


@functools.cache
def load_array_kernels() -> None:
    """Python loads each only as it gets there. Two paths with no band edges reach them all."""
    waveform = Waveform.plain(Grid(8, 8))
    pilot, frequency = constant_modulus_pilot(waveform.grid), np.fft.fftfreq(waveform.size, 1.0)
    response = (1 + 0.5 * np.exp(-6j * np.pi * frequency)) * (abs(frequency) < 0.4)
    samples = np.fft.ifft(np.fft.fft(waveform.samples(pilot.copy())) * response)
    search = Search(Window(0.0, 4.0, 0.0, 0.0), 0.01, 2)
    received = np.tile(samples, 2).astype(np.complex64)
    Ompbr(waveform, search, LinearArray(2)).estimate(received, Belief(pilot.copy()))
