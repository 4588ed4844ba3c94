"""Reads a burst's symbols through the matched filter, at the best timing and without DC."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import inlined, kernel
from ...._kernels.vectors import cis, power, scale
from ...._types import Complexes, Matrix, Reals, Samples
from ....dsp.estimation.taps.smoother import TapState
from ....dsp.frame.embedded import unpack
from ....dsp.receiver.train import Train
from ....dsp.synchronization.matched_filter import symbols_at, timing_line, tone
from ..interface import DC_MATTERS

_PHASE_SYMBOLS = 512  # The most that the sampling phase is measured on.


class FrontEnd(NamedTuple):
    """Each antenna's `samples` from number `origin` on, and the DC that is left in them."""

    samples: Matrix[Samples]
    origin: int
    dc: Complexes
    bank: Matrix[Samples]
    sps: int


@kernel
def read(front: FrontEnd, start: float, frequency: float, count: int) -> Samples:
    """So many symbols of each antenna, of which the first peaks at sample `start`."""
    out = np.empty((len(front.samples), count), np.complex64)
    for m in range(len(out)):
        tuning = start, float(front.sps), frequency, front.dc[m]
        scale(symbols_at(front.bank, front.samples[m], front.origin, tuning, count), 1 + 0j, out[m])
    return out


@kernel
def timed(front: FrontEnd, weights: Reals, start: float, frequency: float, count: int) -> float:
    """`start`, moved by up to half a symbol to where so many symbols lose least."""
    used, line = min(count - 1, _PHASE_SYMBOLS), 0j
    middle = start + (count - used) // 2 * front.sps
    for m in range(len(weights)):
        tuning = middle, float(front.sps), frequency, front.dc[m]
        line += weights[m] * timing_line(front.bank, front.samples[m], front.origin, tuning, used)
    return start + front.sps * math.atan2(line.imag, line.real) / (2 * math.pi)


@inlined
def remove_residual_dc(
    front: FrontEnd,
    pulse: Reals,
    train: Train,
    channels: list[TapState],
    start: float,
    frequency: float,
) -> bool:
    """Adds the DC in strips with known data to the `front`'s, and returns whether any mattered.

    The mean of the samples holds some signal too. The mean of what the taps leave does not.
    """
    matters = False
    for m, channel in enumerate(channels):
        stray = tone(unpack(channel.residual, train.strips).ravel(), -frequency * front.sps)
        if power(stray) > DC_MATTERS * channel.noise_var:
            gain, matters = 0.0, True
            for n in range(pulse.size):
                gain += pulse[n] * cis(frequency * (n - pulse.size // 2)).real
            front.dc[m] += stray * train.levels[m] * cis(frequency * start) / gain
    return matters
