"""The physical paths behind a burst's time-varying taps."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from .... import _checks
from ...._kernels.fft import FORWARD, fft_tables
from ...._kernels.jit import leaf
from ...._kernels.vectors import wide_energy
from ...._types import Complexes, Reals, Samples
from ...frame.pulse import SPAN, Pulse
from ..problem import DRIFT
from ..sounding import Sounding
from ._pursuit import TapPursuit, pursue
from ._rows import Rows, pose, pulse_tables
from ._search import doppler_bins, likely_drifts

MAX_ROWS = 512  # Over more, an oscillator's wander would split each path into several.
_FLOOR = 10 ** (-45 / 10)  # Of a row's power: an error in each tap that `noise_vars` leave out.
_USELESS = 1e6  # The most error that a row is taken to have, so that no weight underflows.
_MAX_SHIFT = 1e12  # Kernels round shifts to integers.
_FAINT = 5.0  # Below this SNR in a row, noise may decide which drift seems likeliest.


class TapPaths(NamedTuple):
    """P paths, strongest first."""

    delay: Reals  # (P,), in symbols at t = 0.
    frequency: Reals  # (P,), in cycles a symbol.
    gain: Complexes  # (P,), at t = 0.
    drift: float  # Symbols of delay per symbol: the sample clock's error.


class TapPathFitter:
    """Finds the paths in taps at symbol spacing, taken after the filter matched to `pulse`.

    With rc the raised cosine and t = r·spacing, the model is

        taps[r, l] = Σ gain·exp(j2π·frequency·t)·rc(l + shifts[r] − delay − drift·t).

    It is `joint`'s fit, with a count of paths that allows for errors which are not white. After
    six paths, or on a diffuse channel, each new path is refined alone. Paths less than about half
    a symbol and half a Doppler bin apart are not resolved. On a diffuse channel, or where paths
    share a main lobe, the gains are scaled so that their powers sum to no more than they explain.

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
        self._twiddles = fft_tables(doppler_bins(MAX_ROWS))[FORWARD, 0]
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
        found = self._best_pursuit(*posed)

        order = abs(found.gain).argsort()[::-1]
        doppler, middle = found.doppler[order], (start + (len(taps) - 1) / 2) / len(taps)
        # One by one, since NumPy's rounding of a short complex product depends on where it lies.
        turned = zip(found.gain[order].tolist(), -2 * math.pi * middle * doppler, strict=True)
        gain = [each * cmath.rect(math.sqrt(row_power), angle) for each, angle in turned]
        return TapPaths(
            found.delay[order] + (mean_shift - found.drift * middle),
            doppler / span,
            np.array(gain, np.complex128),
            found.drift / span,
        )

    def _best_pursuit(self, sounding: Sounding, rows: Rows, target: Samples) -> TapPursuit:
        """From a wrong drift, each path breaks into pieces. So a doubtful result gets rivals."""
        shared = sounding.packed(), target, rows[:], self._twiddles, self._max_paths, self._floor
        first, *rivals = likely_drifts(rows, target[0], sounding.limits[DRIFT, 1])
        best = TapPursuit(*pursue(*shared, first, False))
        faint = best.explained * rows.lags < _FAINT * rows.noise_energy
        for drift in rivals:
            if best.discrete and not faint:
                break
            rival = TapPursuit(*pursue(*shared, drift, True))
            more_paths = len(rival.gain) - len(best.gain)
            if rival.explained - best.explained > more_paths * best.threshold:
                best = rival
        return best


@leaf
def _first_row(taps: Samples) -> int:
    """The first row that is not all zeros, or the number of rows."""
    for r in range(len(taps)):
        for tap in taps[r]:
            if tap != 0:
                return r
    return len(taps)
