"""A burst's taps as a value of the estimator's model.

Time runs from −½ to ½ over the rows. So a `Geometry` has its delays in lags at the middle row, its
Dopplers in cycles over all rows, and its drift in symbols over all rows.
"""

from __future__ import annotations

import math

import numpy as np

from ...._kernels.fft import fft_tables
from ...._kernels.jit import leaf
from ...._types import Matrix, Reals, Samples
from ...frame.pulse import SPAN, Pulse, raised_cosine
from ..drift import MAX_DRIFT
from ..interface import Window
from ..model import AGE, LANES, NO_FREQUENCIES, SHIFT, TAPS, TIME, Model
from ..search import row_bins
from ..sounding import Sounding, limits_around, whole_selection

_PHASES = 128  # Table entries to a symbol. Interpolating between them errs by −90 dB.
_REACH = SPAN + LANES  # Past the pulse's end lies a vector of zeros, for all further lags.
_NO_FILTERS: Samples = np.ones((2, 1), np.complex64)
_ALL = whole_selection(1)


def pulse_tables(pulse: Pulse) -> Samples:
    """The raised cosine and its slope by delay: [2, fraction of a symbol's delay, lag]."""
    lags, step = np.arange(-_REACH, _REACH + 1), 1e-5
    time = lags - np.arange(_PHASES + 1)[:, None] / _PHASES
    early, value, late = (raised_cosine(time + it, pulse.rolloff) for it in (-step, 0, step))
    slope = (early - late) / (2 * step)
    return (np.array([value, slope]) * (abs(lags) <= SPAN)).astype(np.complex64)


def pose(
    pulses: Samples, taps: Samples, row_power: float, noise_vars: Reals, shifts: Reals, span: float
) -> tuple[Sounding, float, Samples]:
    """For rows that `span` so many symbols. Returns the noise variance of the best row too, and
    the taps: weighted to that noise, flat, and at power 1 a row.

    `noise_vars` are relative to `row_power`, and `shifts` have a mean of 0.
    """
    rows, lags = taps.shape
    width, clock = -(-lags // LANES) * LANES, np.empty((rows, 3))
    sent, target = np.zeros((2, rows, width), np.complex64)
    least_var = _weigh(taps, row_power**-0.5, noise_vars, shifts, clock, sent, target)
    tables = fft_tables(row_bins(rows)), _NO_FILTERS, pulses, NO_FREQUENCIES
    model = Model(TAPS, sent, clock, width, 0.0, *tables, 1.0, 1.0, 0.0)
    # Further out than half a lag, a huge gain would fit the taps with the pulse's tail.
    window = Window(0.0, lags - 1.0, -rows / 2, rows / 2)
    sounding = Sounding(model, _ALL, window, limits_around(window, (0.5, 0.5), MAX_DRIFT * span))
    return sounding, least_var, target.reshape(1, -1)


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
