"""Fits a burst's physical paths to the taps that its state has kept."""

from __future__ import annotations

import math

import numpy as np

from ...._kernels.boxes import named
from ...._kernels.jit import brief, kernel, leaf
from ...._kernels.vectors import cis, power, scale
from ...._types import Complexes, Cube, Indices, Matrix, Plain, Reals, Samples
from ....dsp.channel.path_channel import extent
from ....dsp.channel.taps import PIECES
from ....dsp.estimation.taps.paths import Fitter, fit_taps
from .state import ROWS, BurstState

# The smoother keeps no lag that is empty, but the fit must see that they are: three taps alone
# could be many sets of three paths.
_EMPTY_LAGS = 3
_PHASE_ALONE = 6.0  # The phase's variance over the magnitude's, which multipath would make equal.


@kernel
def fit_paths(
    fitter: Plain[Fitter], tables: Cube[Samples], plain: Plain[BurstState], length: int
) -> tuple[Reals, Reals, Complexes, Indices, float, float]:
    """Their delays, frequencies from their centroid, gains where the header arrives, and kinds.

    Also when that is, and the centroid. Strips have that `length`.
    """
    state = named(BurstState, plain)
    burst = state.burst[0]
    low, high = max(burst.low - _EMPTY_LAGS, 0), min(burst.high + _EMPTY_LAGS, state.taps.shape[1])
    taps, shifts = np.empty((burst.rows, high - low), np.complex64), np.empty(burst.rows)
    for row in range(len(taps)):
        scale(state.taps[row][low:], 1 + 0j, taps[row])
        shifts[row] = state.rows[1, row] + low
    remove_phase_noise(taps)
    delay, frequency, gain, _, kinds = fit_taps(
        named(Fitter, fitter), tables, taps, length / ROWS, state.rows[0][: burst.rows], shifts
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


@brief
def remove_phase_noise(taps: Matrix[Samples]) -> None:
    """Removes an oscillator's phase noise from `taps` (R, T). Left in, it is fitted as many paths.

    It is told from multipath by the strongest lag, which then wanders in phase alone.
    """
    lag, strongest = 0, 0.0
    for t in range(taps.shape[1]):
        total = 0.0
        for row in range(len(taps)):
            total += power(taps[row, t])
        lag, strongest = (t, total) if total > strongest else (lag, strongest)
    nepers, radians = np.empty(len(taps)), np.zeros(len(taps))
    for row in range(len(taps)):
        nepers[row] = 0.5 * math.log(power(taps[row, lag]) + 1e-30)
        if row:
            step = taps[row, lag] * taps[row - 1, lag].conjugate()
            radians[row] = radians[row - 1] + math.atan2(step.imag, step.real)
    # A Doppler is a slope in the phase. A slope in the magnitude is the sign of a second path.
    if _without(radians, True) > _PHASE_ALONE * _without(nepers, False):
        for row in range(len(taps)):
            scale(taps[row], cis(-radians[row] / (2 * math.pi)), taps[row])


@leaf
def _without(values: Reals, slope: bool) -> float:
    """Subtract the mean, and perhaps the best `slope`. Returns the energy that is left."""
    middle, mean, moment, inertia, left = (values.size - 1) / 2, 0.0, 0.0, 1e-9, 0.0
    for n in range(values.size):
        mean, moment = mean + values[n] / values.size, moment + values[n] * (n - middle)
        inertia += (n - middle) ** 2
    for n in range(values.size):
        values[n] -= mean + slope * moment / inertia * (n - middle)
        left += values[n] ** 2
    return left
