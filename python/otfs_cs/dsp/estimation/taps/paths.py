"""Fits physical paths to a burst's time-varying taps, as one more case of the estimator's model.

There time runs from −½ to ½ over the rows. So a `Geometry` has its delays in lags at the middle
row, its Dopplers in cycles over all rows, and its drift in symbols over all rows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.boxes import boxed
from ...._kernels.jit import FALSE, ONE, inlined, kernel, leaf
from ...._kernels.vectors import cis, power, wide_energy
from ...._types import Complexes, Cube, Indices, Matrix, Reals, Samples
from ...frame.pulse import SPAN, Pulse, raised_cosine
from .._order import Rule
from ..drift import MAX_DRIFT
from ..interface import Window
from ..model import AGE, LANES, SHIFT, TAPS, TIME, Model
from ..problem import Problem, problem_of
from ..selection import Selection
from ..sounding import limits_around, whole_selection
from ._pursuit import pursue

MAX_ROWS = 512  # Over more, an oscillator's wander would split each path into several.
_FLOOR = 10 ** (-45 / 10)  # Of a row's power: an error in each tap that `noise_vars` leave out.
_USELESS = 1e6  # The most error that a row is taken to have, so that no weight underflows.
_CROWD = 6  # A false start puts more paths than there are, until the last true one is in.
_FALSE_ALARM = 0.01
_LEAST_GAIN = 0.1  # Of a step, in noise variances. The error at the bound is two a path.
_FLOOR_CELLS = 4  # To a lag, for a floor that may lie all in one Doppler bin.
_PHASES = 128  # Table entries to a symbol. Interpolating between them errs by −90 dB.
_REACH = SPAN + LANES  # Past the pulse's end lies a vector of zeros, for all further lags.


class Fitter(NamedTuple):
    """What `fit_taps` is told of a pulse."""

    pulses: Cube[Samples]
    selection: Selection
    floor: float
    max_paths: int

    @classmethod
    def of(cls, pulse: Pulse, max_paths: int = 16) -> Fitter:
        # Cutting the pulse short leaves echoes, which pass the floor at the lowest roll-offs.
        echoes = np.correlate(pulse.taps, pulse.taps, "full")[: SPAN * pulse.sps : pulse.sps]
        floor = max(_FLOOR, float(np.sum(echoes**2)))
        return cls(pulse_tables(pulse), whole_selection(1), floor, max_paths)


@inlined
def fit_taps(
    fitter: Fitter,
    tables: Cube[Samples],
    taps: Matrix[Samples],
    spacing: float,
    noise_vars: Reals,
    shifts: Reals,
) -> tuple[Reals, Reals, Complexes, float, Indices]:
    """The paths in taps at symbol spacing, after the matched filter, strongest first.

    With rc the raised cosine and t = r·spacing in symbols, the model is

        taps[r, l] = Σ gain·exp(j2π·frequency·t)·rc(l + shifts[r] − delay − drift·t).

    It is `joint`'s fit and its kinds, with a price for each path that allows for errors which are
    not white. A diffuse part gets no field, only rays, whose powers sum to what they explain. There
    is at least one path, unless all taps are zero. None is weaker than about −36 dB.

    Args:
        fitter: For the pulse.
        tables: Those of an FFT of the `row_bins` for so many rows.
        taps: (R, T), the channel at R times and T lags. Include a few lags beyond the paths, even
            if they are zero: only the pulses' tails tell close paths apart.
        spacing: Symbols from one row to the next.
        noise_vars: (R,), the error variance of each row's worst tap. A mean over the lags is too
            low if the errors gather in a few, and gives false paths.
        shifts: (R,), the sampling offset of each row, in symbols.

    Returns:
        The delays, frequencies and gains at t = 0, the drift, and the kinds.
    """
    (rows, lags), heard = taps.shape, wide_energy(taps.ravel())
    if not heard > 0:
        return np.empty(0), np.empty(0), np.empty(0, np.complex128), 0.0, np.empty(0, np.int64)
    row_power, span, mean_shift = heard / rows, rows * spacing, shifts.sum() / rows
    shares, moves = np.empty(rows), np.empty(rows)
    for r in range(rows):
        shares[r] = min(noise_vars[r] / row_power, _USELESS) + fitter.floor
        moves[r] = shifts[r] - mean_shift
    problem, noise_var = _problem(
        fitter.pulses, tables, fitter.selection, taps, row_power, shares, moves, span
    )
    threshold, white = math.log(rows * lags / _FALSE_ALARM), max(noise_var - fitter.floor, 0.0)
    floor = math.log(_FLOOR_CELLS * lags / _FALSE_ALARM) * fitter.floor * problem.received_energy
    rule = Rule(threshold, 0.0, _LEAST_GAIN, fitter.max_paths, ONE, ONE, _CROWD, white, FALSE, 1.0)
    places, gains, drift, kinds = pursue(problem, rule, noise_var * rows * lags, floor / threshold)

    count, middle = len(kinds), (rows - 1) / (2 * rows)
    delay, frequency, gain = np.empty(count), np.empty(count), np.empty(count, np.complex128)
    ranked = np.empty_like(kinds)
    for i in range(count):
        rank = 0
        for j in range(count):
            rank += (power(gains[0, j]), i) > (power(gains[0, i]), j)
        delay[rank], frequency[rank] = (
            places[0, i] + mean_shift - drift * middle,
            places[1, i] / span,
        )
        gain[rank] = gains[0, i] * math.sqrt(row_power) * cis(-middle * places[1, i])
        ranked[rank] = kinds[i]
    return delay, frequency, gain, drift / span, ranked


def pulse_tables(pulse: Pulse) -> Samples:
    """The raised cosine and its slope by delay: [2, fraction of a symbol's delay, lag]."""
    lags, step = np.arange(-_REACH, _REACH + 1), 1e-5
    time = lags - np.arange(_PHASES + 1)[:, None] / _PHASES
    early, value, late = (raised_cosine(time + it, pulse.rolloff) for it in (-step, 0, step))
    slope = (early - late) / (2 * step)
    return (np.array([value, slope]) * (abs(lags) <= SPAN)).astype(np.complex64)


@kernel
def _problem(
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
