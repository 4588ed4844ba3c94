"""The coarse search of taps: for the drift, and for the strongest path."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.fft import FORWARD, transform_columns
from ...._kernels.jit import leaf
from ...._kernels.vectors import power
from ...._types import Reals, Samples
from ..ambiguity import vertex
from ..model import AGE, SHIFT
from ._rows import Rows

_OVERSAMPLING = 1.5  # Search points to a Doppler bin, at least.
FINE = 4  # Points to a symbol in the power-delay profile.
_MAX_STARTS = 3  # Drifts to start from, where the likeliest gives a doubtful result.


class Peak(NamedTuple):
    """The highest point of the residual's delay-Doppler map."""

    delay: float
    doppler: float
    energy: float
    crowding: float  # The map's `_crowding`.


@leaf
def doppler_bins(rows: int) -> int:
    """The length of the search's FFT along so many rows."""
    bins = 2
    while bins < _OVERSAMPLING * rows:
        bins *= 2
    return bins


def likely_drifts(rows: Rows, target: Samples, most: float) -> list[float]:
    """The drifts, in whole symbols over all rows, that give the sharpest power-delay profiles.

    Power needs no model of the paths, so this holds on diffuse channels too.
    """
    reach = int(min(most, len(rows.clock)))
    drifts = sorted(range(-reach, reach + 1), key=abs)  # So that ties go to 0.
    shared = rows.clock, target, rows.lags, np.empty(2 * FINE * rows.lags)
    drifts.sort(key=lambda drift: -_sharpness(*shared, drift))
    return [float(drift) for drift in drifts[:_MAX_STARTS]]


@leaf
def _sharpness(clock: Reals, target: Samples, lags: int, profile: Reals, drift: int) -> float:
    """The energy of the profile, wrapped and smoothed so that noise adds the same at any drift."""
    rows, width, size = len(clock), len(target) // len(clock), len(profile) // 2
    profile[:] = 0
    for r in range(rows):
        first = math.floor((clock[r, SHIFT] - drift * clock[r, AGE]) * FINE + 0.5) % size
        for lag in range(lags):
            profile[np.uint64(first + FINE * lag)] += power(target[np.uint64(r * width + lag)])
    for i in range(size):
        profile[i] = profile[size + i] = profile[i] + profile[size + i]
    result = 0.0
    for i in range(size):
        smooth = 0.0
        for k in range(FINE):
            smooth += profile[i + k]
        result += smooth * smooth
    return result


@leaf
def strongest(
    taps: Rows, twiddles: Samples, work: Samples, residual: Samples, drift: float
) -> Peak:
    """Search with the rows aligned to the nearest lag. `work` is three flat [bin, padded lag]."""
    rows, width = len(taps.weights), residual.size // len(taps.weights)
    aligned, cells, spare = work[0], work[1], work[2]
    size, bins, rounding, weight_sum = cells.size, cells.size // width, 0.0, 0.0
    aligned[:] = 0
    for r in range(rows):
        offset = drift * taps.clock[r, AGE] - taps.clock[r, SHIFT]
        whole, weight = math.floor(offset + 0.5), np.float32(taps.weights[r])
        for lag in range(max(-whole, 0), min(width - whole, taps.lags)):
            tap = residual[np.uint64(r * width + lag + whole)]
            aligned[np.uint64(r * width + lag)] = complex(tap.real * weight, tap.imag * weight)
        rounding += (offset - whole) * taps.weights[r] ** 2
        weight_sum += taps.weights[r] ** 2
    transform_columns(twiddles, FORWARD, bins, aligned, cells, spare)
    peak, highest = 0, 0.0
    for i in range(size):
        if power(cells[i]) > highest:
            peak, highest = i, power(cells[i])
    row, lag = peak // width, peak % width
    before, after = cells[peak - 1] if lag else 0j, cells[peak + 1] if lag + 1 < width else 0j
    delay = lag + _lean(before, cells[peak], after) - rounding / weight_sum
    below, above = power(cells[(peak - width) % size]), power(cells[(peak + width) % size])
    place = row + vertex(math.sqrt(below), math.sqrt(highest), math.sqrt(above))
    doppler = (place / bins + 0.5) % 1 - 0.5
    delay = min(max(delay, -0.5), taps.lags - 0.5)
    return Peak(delay, doppler * rows, highest / weight_sum, _crowding(cells, width, lag))


@leaf
def _crowding(cells: Samples, width: int, peak: int) -> float:
    """All Doppler bins over those that the energy fills: 1 if white, about R if constant.

    A smoother's errors fill few bins, and their peaks are that much higher. The lags around the
    `peak` count only if the others are empty, or a path would raise its own threshold.
    """
    energy, squares = 0.0, 0.0
    for first in range(0, cells.size, width):
        density = 0.0
        for lag in range(width):
            weight = 1.0 if abs(lag - peak) > 1 else 1e-3
            density += weight * power(cells[np.uint64(first + lag)])
        energy, squares = energy + density, squares + density * density
    return cells.size // width * squares / (energy * energy + 1e-300)


@leaf
def _lean(before: complex, peak: complex, after: complex) -> float:
    """Where a sinc peaks, from its highest sample and that one's neighbours."""
    left, right = (before * peak.conjugate()).real, (after * peak.conjugate()).real
    side = max(left, right, 0.0)
    return math.copysign(side / (side + power(peak) + 1e-300), right - left)
