"""The physical paths behind a burst's time-varying taps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import FALSE, ONE, inlined
from ...._kernels.vectors import cis, power, wide_energy
from ...._types import Complexes, Cube, Indices, Matrix, Reals, Samples
from ...frame.pulse import SPAN, Pulse
from .._order import Rule
from ..selection import Selection
from ..sounding import whole_selection
from ._pursuit import pursue
from ._rows import pose, pulse_tables

MAX_ROWS = 512  # Over more, an oscillator's wander would split each path into several.
_FLOOR = 10 ** (-45 / 10)  # Of a row's power: an error in each tap that `noise_vars` leave out.
_USELESS = 1e6  # The most error that a row is taken to have, so that no weight underflows.
_CROWD = 6  # A false start puts more paths than there are, until the last true one is in.
_FALSE_ALARM = 0.01
_LEAST_GAIN = 0.1  # Of a step, in noise variances. The error at the bound is two a path.
_FLOOR_CELLS = 4  # To a lag, for a floor that may lie all in one Doppler bin.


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
    problem, noise_var = pose(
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
