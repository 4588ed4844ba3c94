"""A burst's taps as a value of the estimator's model.

Time runs from −½ to ½ over the rows. So a `Geometry` has its delays in lags at the middle row, its
Dopplers in cycles over all rows, and its drift in symbols over all rows.
"""

from __future__ import annotations

import math

import numpy as np

from ...._kernels.boxes import boxed
from ...._kernels.jit import kernel, leaf
from ...._types import Matrix, Reals, Samples
from ...frame.pulse import SPAN, Pulse, raised_cosine
from ..drift import MAX_DRIFT
from ..interface import Window
from ..model import AGE, LANES, SHIFT, TAPS, TIME, Model
from ..problem import Problem, problem_of
from ..selection import Selection
from ..sounding import limits_around

_PHASES = 128  # Table entries to a symbol. Interpolating between them errs by −90 dB.
_REACH = SPAN + LANES  # Past the pulse's end lies a vector of zeros, for all further lags.


def pulse_tables(pulse: Pulse) -> Samples:
    """The raised cosine and its slope by delay: [2, fraction of a symbol's delay, lag]."""
    lags, step = np.arange(-_REACH, _REACH + 1), 1e-5
    time = lags - np.arange(_PHASES + 1)[:, None] / _PHASES
    early, value, late = (raised_cosine(time + it, pulse.rolloff) for it in (-step, 0, step))
    slope = (early - late) / (2 * step)
    return (np.array([value, slope]) * (abs(lags) <= SPAN)).astype(np.complex64)


@kernel
def pose(
    pulses: Samples,
    tables: Samples,
    selection: Selection,
    taps: Samples,
    row_power: float,
    noise_vars: Reals,
    shifts: Reals,
    span: float,
) -> tuple[Problem, float]:
    """For rows that `span` so many symbols, with `tables` for their `row_bins`. The taps are at
    power 1 a row, and weighted to the noise variance of the best, which it returns too.

    `noise_vars` are relative to `row_power`, and `shifts` have a mean of 0.
    """
    rows, lags = taps.shape
    width, clock = -(-lags // LANES) * LANES, np.empty((rows, 3))
    sent, target = np.zeros((rows, width), np.complex64), np.zeros((rows, width), np.complex64)
    least_var = _weigh(taps, row_power**-0.5, noise_vars, shifts, clock, sent, target)
    flat = np.ones((2, 1), np.complex64)
    model = Model(TAPS, sent, clock, width, 0.0, tables, flat, pulses, np.empty(0), 1.0, 1.0, 0.0)
    # Further out than half a lag, a huge gain would fit the taps with the pulse's tail.
    window = Window(0.0, lags - 1.0, -rows / 2, rows / 2)
    limits = limits_around(window, (0.5, 0.5), MAX_DRIFT * span)
    return problem_of(boxed(model), selection, target.reshape(1, -1), window, limits), least_var


@leaf
def _weigh(
    taps: Matrix[Samples],
    factor: float,
    noise_vars: Reals,
    shifts: Reals,
    clock: Matrix[Reals],
    sent: Matrix[Samples],
    target: Matrix[Samples],
) -> float:
    """Fill the last three arrays. Returns the least noise variance."""
    least_var = math.inf
    for noise_var in noise_vars:
        least_var = min(least_var, noise_var)
    for r in range(len(taps)):
        weight, clock[r, SHIFT] = math.sqrt(least_var / noise_vars[r]), shifts[r]
        clock[r, TIME] = clock[r, AGE] = (r + 0.5) / len(taps) - 0.5
        for lag in range(taps.shape[1]):
            sent[r, lag], target[r, lag] = weight, taps[r, lag] * (factor * weight)
    return least_var
