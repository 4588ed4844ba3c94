"""The physical paths behind a burst's time-varying taps."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from .... import _checks
from ...._kernels.jit import leaf
from ...._kernels.vectors import energy, wide_energy
from ...._types import Complexes, Indices, Matrix, Reals, Samples
from ...frame.pulse import SPAN, Pulse
from .._order import Rule
from ..kinds import NAMES
from ..sounding import Sounding
from ._pursuit import pursue
from ._rows import pose, pulse_tables

MAX_ROWS = 512  # Over more, an oscillator's wander would split each path into several.
_FLOOR = 10 ** (-45 / 10)  # Of a row's power: an error in each tap that `noise_vars` leave out.
_USELESS = 1e6  # The most error that a row is taken to have, so that no weight underflows.
_MAX_SHIFT = 1e12  # Kernels round shifts to integers.
_CROWD = 6  # A false start puts more paths than there are, until the last true one is in.
_FALSE_ALARM = 0.01
_LEAST_GAIN = 0.1  # Of a step, in noise variances. The error at the bound is two a path.
_FLOOR_CELLS = 4  # To a lag, for a floor that may lie all in one Doppler bin.


class TapPaths(NamedTuple):
    """P paths, strongest first."""

    delay: Reals  # (P,), in symbols at t = 0.
    frequency: Reals  # (P,), in cycles a symbol.
    gain: Complexes  # (P,), at t = 0.
    drift: float  # Symbols of delay per symbol: the sample clock's error.
    kind: tuple[str, ...] = ()  # As in an `Estimate`.


class TapPathFitter:
    """Finds the paths in taps at symbol spacing, taken after the filter matched to `pulse`.

    With rc the raised cosine and t = r·spacing, the model is

        taps[r, l] = Σ gain·exp(j2π·frequency·t)·rc(l + shifts[r] − delay − drift·t).

    It is `joint`'s fit and its kinds, with a price for each path that allows for errors which are
    not white. A diffuse part gets no field, only rays, whose powers sum to what they explain.

    >>> time = 128 * np.arange(85)
    >>> taps = np.zeros((85, 8), np.complex64)
    >>> taps[:, 2], taps[:, 5] = 0.5, np.exp(2j * np.pi * 1e-3 * time)
    >>> paths = TapPathFitter(Pulse()).fit(taps, 128, np.full(85, 1e-3), np.zeros(85))
    >>> paths.delay.round(2), abs(paths.gain).round(2), round(float(paths.frequency[0]), 6)
    (array([5., 2.]), array([1. , 0.5]), 0.001)
    """

    def __init__(self, pulse: Pulse, max_paths: int = 16) -> None:
        _checks.instance("pulse", pulse, Pulse)
        # Cutting the pulse short leaves echoes, which pass the floor at the lowest roll-offs.
        echoes = np.correlate(pulse.taps, pulse.taps, "full")[: SPAN * pulse.sps : pulse.sps]
        self._floor = max(_FLOOR, float(np.sum(echoes**2)))
        self._max_paths = _checks.integer("max_paths", max_paths, 1)
        self._pulses = pulse_tables(pulse)
        self.fit(np.ones((8, 8), np.complex64), 128, np.ones(8), np.zeros(8))

    def fit(self, taps: Samples, spacing: float, noise_vars: Reals, shifts: Reals) -> TapPaths:
        """The paths in the first 512 rows, not counting rows of zeros at the start.

        There is at least one, unless all taps are zero. None is weaker than about −36 dB.

        Args:
            taps: (R, T), the channel at R times and T lags. Include a few lags beyond the paths,
                even if they are zero: only the pulses' tails tell close paths apart.
            spacing: Symbols from one row to the next.
            noise_vars: (R,), the error variance of each row's worst tap. A mean over the lags is
                too low if the errors gather in a few, and gives false paths.
            shifts: (R,), the sampling offset of each row, in symbols.
        """
        taps, spacing = _checks.blocks("taps", taps, 1), _checks.positive("spacing", spacing)
        noise_vars = _checks.vector("noise_vars", noise_vars, np.float64)
        shifts = _checks.vector("shifts", shifts, np.float64)
        if taps.ndim != 2 or not len(taps) == len(noise_vars) == len(shifts):
            raise ValueError(
                "taps, noise_vars and shifts must have shapes (R, T), (R,) and (R,), "
                f"not {taps.shape}, {noise_vars.shape} and {shifts.shape}"
            )
        if abs(shifts).max(initial=0) > _MAX_SHIFT:
            raise ValueError(f"shifts must be within ±{_MAX_SHIFT:g} symbols")
        return self.fit_unchecked(taps, spacing, np.maximum(noise_vars, 0), shifts)

    def fit_unchecked(
        self, taps: Samples, spacing: float, noise_vars: Reals, shifts: Reals
    ) -> TapPaths:
        """`fit`, for contiguous arrays of the right types and shapes, with finite `shifts`."""
        start = _first_row(taps)
        if start == len(taps):
            return TapPaths(np.empty(0), np.empty(0), np.empty(0, np.complex128), 0.0)
        used = slice(start, start + MAX_ROWS)
        taps, noise_vars, shifts = taps[used], noise_vars[used], shifts[used]
        row_power = wide_energy(taps.ravel()) / len(taps)
        if not math.isfinite(row_power):
            raise ValueError("taps must be finite, but holds NaN or infinity")
        span, mean_shift = len(taps) * spacing, float(shifts.sum()) / len(taps)
        noise_vars = np.minimum(noise_vars, _USELESS * row_power) / row_power + self._floor
        posed = pose(self._pulses, taps, row_power, noise_vars, shifts - mean_shift, span)
        (delay, doppler, _), (gains,), drift, kinds = self._pursue(*posed, *taps.shape)

        order, middle = abs(gains).argsort()[::-1], (start + (len(taps) - 1) / 2) / len(taps)
        # One by one, since NumPy's rounding of a short complex product depends on where it lies.
        turned = zip(gains[order].tolist(), -2 * math.pi * middle * doppler[order], strict=True)
        gain = [each * cmath.rect(math.sqrt(row_power), angle) for each, angle in turned]
        return TapPaths(
            delay[order] + (mean_shift - drift * middle),
            doppler[order] / span,
            np.array(gain, np.complex128),
            drift / span,
            tuple(NAMES[kinds[order]].tolist()),
        )

    def _pursue(
        self, sounding: Sounding, noise_var: float, target: Samples, rows: int, lags: int
    ) -> tuple[Reals, Complexes, float, Indices]:
        threshold = math.log(rows * lags / _FALSE_ALARM)
        floor = math.log(_FLOOR_CELLS * lags / _FALSE_ALARM) * self._floor * energy(target[0])
        white = max(noise_var - self._floor, 0.0)
        rule = Rule(threshold, 0.0, _LEAST_GAIN, self._max_paths, 1, 1, _CROWD, white, False)
        return pursue(
            sounding.packed(), target, rule[:], noise_var * rows * lags, floor / threshold
        )


@leaf
def _first_row(taps: Matrix[Samples]) -> int:
    """The first row that is not all zeros, or the number of rows."""
    for r in range(len(taps)):
        for tap in taps[r]:
            if tap != 0:
                return r
    return len(taps)
