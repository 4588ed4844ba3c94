"""A burst's physical paths, from the rows of taps in its notes."""

from __future__ import annotations

import math

import numpy as np

from ...._kernels.boxes import named
from ...._kernels.jit import kernel, leaf
from ...._kernels.vectors import cis, scale
from ...._types import Complexes, Cube, Indices, Plain, Reals, Samples
from ....dsp.channel.path_channel import extent
from ....dsp.channel.taps import PIECES
from ....dsp.estimation.taps.paths import Fitter, fit_taps
from .notes import ROWS, Notes
from .wander import steady

# The smoother keeps no lag that is empty, but the fit must see that they are: three taps alone
# could be many sets of three paths.
_EMPTY_LAGS = 3


@kernel
def fit_paths(
    fitter: Plain[Fitter], tables: Cube[Samples], plain: Plain[Notes], length: int
) -> tuple[Reals, Reals, Complexes, Indices, float, float]:
    """Their delays, frequencies from their centroid, gains where the header arrives, and kinds.

    Also when that is, and the centroid. Strips have that `length`.
    """
    notes = named(Notes, plain)
    burst = notes.burst[0]
    low, high = max(burst.low - _EMPTY_LAGS, 0), min(burst.high + _EMPTY_LAGS, notes.taps.shape[1])
    taps, shifts = np.empty((burst.rows, high - low), np.complex64), np.empty(burst.rows)
    for row in range(len(taps)):
        scale(notes.taps[row][low:], 1 + 0j, taps[row])
        shifts[row] = notes.rows[1, row] + low
    steady(taps)
    delay, frequency, gain, _, kinds = fit_taps(
        named(Fitter, fitter), tables, taps, length / ROWS, notes.rows[0][: burst.rows], shifts
    )
    for i in range(len(gain)):
        gain[i] *= burst.level / _overshoot(frequency[i] * length / PIECES)
    earliest, _, centroid = extent(delay, frequency, gain)
    for i in range(len(gain)):
        gain[i] *= cis(frequency[i] * earliest)
        frequency[i] -= centroid
    return delay, frequency, gain, kinds, earliest, centroid


@leaf
def _overshoot(turns: float) -> float:
    """The knots of straight lines fitted to a unit tone, which makes so many `turns` on each."""
    angle = math.pi * turns
    sinc = math.sin(angle) / angle if angle else 1.0
    return sinc * sinc * 3 / (2 + math.cos(2 * angle))
