"""An oscillator's wandering phase out of a burst's taps, where it would pass for many paths."""

from __future__ import annotations

import math

import numpy as np

from ...._kernels.jit import brief, leaf
from ...._kernels.vectors import cis, power, scale
from ...._types import Matrix, Reals, Samples

_PHASE_ALONE = 6.0  # The phase's variance over the magnitude's, which multipath would make equal.


@brief
def steady(taps: Matrix[Samples]) -> None:
    """If the strongest lag of `taps` (R, T) wanders in phase alone, take that out of all."""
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
