"""A train of strips out of the stream, read at the instants that suit it best."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import kernel
from ...._kernels.vectors import scale
from ...._types import Complexes, Matrix, Reals, Samples
from ....dsp.synchronization.matched_filter import symbols_at, timing_line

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
