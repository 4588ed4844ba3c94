"""The physical paths behind a burst's time-varying taps."""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._kernels.fft import FORWARD, fft_tables, transform_columns
from ..._kernels.jit import inlined, kernel, leaf
from ..._kernels.vectors import dot, power, wide_energy
from ..._types import Complexes, Reals, Samples
from ..frame.pulse import SPAN, Pulse
from ._tap_fit import Problem, pose, pulse_tables, refine, row_time
from .problem import Geometry

MAX_ROWS = 512  # Over more, an oscillator's wander would split each path into several.
_FLOOR = 10 ** (-45 / 10)  # Of a row's power: an error in each tap that `noise_vars` leave out.
_USELESS = 1e6  # The most error that a row is taken to have, so that no weight underflows.
_MAX_SHIFT = 1e12  # Kernels round shifts to integers.
_FALSE_ALARM = 0.01
_PEAKEDNESS = 2.0  # A first-order smoother's errors peak at twice what their `_crowding` says.
_PROMISING = 0.25  # The search's lattice sees at least this share of a path's energy.
_OVERSAMPLING = 1.5  # Search points to a Doppler bin, at least.
_FINE = 4  # Points to a symbol in the power-delay profile.
_RESOLVED = 0.9  # In symbols or in Doppler bins: the main lobe's width, less a margin for noise.
_MAX_STARTS = 3  # Drifts to start from, where the likeliest gives a doubtful result.
_FAINT = 5.0  # Below this SNR in a row, noise may decide which drift seems likeliest.
_MAX_JOINT = 6  # Moving all paths at once costs the square of their number.
_DISCRETE = 0.2  # A path that takes less of what noise does not explain is part of a continuum.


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

    It adds the path that best matches the residual and refines all, until noise explains the rest,
    as in Mamandipoor, Ramasamy and Madhow, "Newtonized Orthogonal Matching Pursuit" (2016). After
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
        self._twiddles = fft_tables(_bins(MAX_ROWS))[FORWARD, 0]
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
        problem, target = pose(self._pulses, taps, row_power, noise_vars, shifts - mean_shift, span)
        found = self._best_pursuit(problem, target)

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

    def _best_pursuit(self, problem: Problem, target: Samples) -> _Pursuit:
        """From a wrong drift, each path breaks into pieces. So a doubtful result gets rivals."""
        shared = tuple(problem), self._twiddles, target, self._max_paths, self._floor
        first, *rivals = _likely_drifts(problem, target)
        best = _Pursuit(*_pursue(*shared, first, False))
        faint = best.explained * problem.lags < _FAINT * problem.noise_energy
        for drift in rivals:
            if best.discrete and not faint:
                break
            rival = _Pursuit(*_pursue(*shared, drift, True))
            more_paths = len(rival.gain) - len(best.gain)
            if rival.explained - best.explained > more_paths * best.threshold:
                best = rival
        return best


class _Pursuit(NamedTuple):
    """Paths in the units of a `Geometry`, and how good they are."""

    delay: Reals
    doppler: Reals
    drift: float
    gain: Complexes
    explained: float  # The energy that they take from the taps.
    threshold: float  # The energy that one more would have needed.
    discrete: bool  # Whether all are resolved, and were refined together.


class _Peak(NamedTuple):
    """The highest point of the residual's delay-Doppler map."""

    delay: float
    doppler: float
    energy: float
    crowding: float  # The map's `_crowding`.


@leaf
def _first_row(taps: Samples) -> int:
    """The first row that is not all zeros, or the number of rows."""
    for r in range(len(taps)):
        for tap in taps[r]:
            if tap != 0:
                return r
    return len(taps)


@leaf
def _bins(rows: int) -> int:
    bins = 2
    while bins < _OVERSAMPLING * rows:
        bins *= 2
    return bins


@kernel
def _pursue(
    fields: tuple[Any, ...],
    twiddles: Samples,
    target: Samples,
    max_paths: int,
    floor: float,
    drift: float,
    only_discrete: bool,
) -> tuple[Reals, Reals, float, Complexes, float, float, bool]:
    """Add paths while noise cannot explain them. Takes a `Problem`, and returns a `_Pursuit`."""
    problem = Problem(*fields)
    work = np.empty((3, _bins(len(problem.weights)) * len(problem.mask)), np.complex64)
    delay: Reals = np.empty(max_paths)
    doppler: Reals = np.empty(max_paths)
    gain: Complexes = np.empty(max_paths, np.complex128)
    energies, residual, count, diffuse = np.empty(max_paths), target, 0, False
    cost = total = threshold = dot(target, target).real
    cells = len(problem.weights) * problem.lags
    white_peak = math.log(cells / _FALSE_ALARM) * max(problem.noise_energy / cells - floor, 0.0)
    # The floor may lie all in one Doppler bin, at any delay.
    floor_peak = math.log(_FINE * problem.lags / _FALSE_ALARM) * floor * total
    while count < max_paths:
        peak = _strongest(problem, twiddles, work, residual, drift)
        threshold = _PEAKEDNESS * peak.crowding * white_peak + floor_peak
        # Paths not yet found raise the crowding too. While any seem left, `_prune` decides later.
        needed = threshold if cost < problem.noise_energy else _PEAKEDNESS * white_peak + floor_peak
        if count and peak.energy < _PROMISING * needed:
            break
        delay[count], doppler[count], first, end = peak.delay, peak.doppler, count, count + 1
        alone = Geometry(delay[first:end], doppler[first:end], drift)
        fit = refine(problem, residual, alone, count == 0)
        if count and fit.energies[0] < needed:
            break
        if 0 < count < _MAX_JOINT and fit.energies[0] > _DISCRETE * (cost - problem.noise_energy):
            delay[count], doppler[count] = fit.geometry.delay[0], fit.geometry.doppler[0]
            joint = refine(problem, target, Geometry(delay[:end], doppler[:end], drift), count > 0)
            if joint.cost < fit.cost:
                fit, first = joint, 0
        for i in range(end - first):
            delay[first + i], doppler[first + i] = fit.geometry.delay[i], fit.geometry.doppler[i]
            gain[first + i], energies[first + i] = fit.gain[i], fit.energies[i]
        residual, cost, drift, count = fit.residual, fit.cost, fit.geometry.drift, end
        diffuse = first > 0
        if only_discrete and (diffuse or _unresolved(delay[:end], doppler[:end])):
            break
    count, claimed = _prune(delay, doppler, gain, energies[:count], threshold)
    delay, doppler, gain = delay[:count], doppler[:count], gain[:count]
    # Taken one by one, neighbours may settle in a false minimum, which further paths then patch.
    for on_lags in (True, False):
        if only_discrete or len(gain) > _MAX_JOINT or not _unresolved(delay, doppler):
            break
        start = _fresh_start(Geometry(delay, doppler, drift), gain, on_lags)
        fit = refine(problem, target, start, len(gain) > 0)
        if fit.cost < cost + (len(gain) - len(fit.gain)) * threshold:
            (delay, doppler, drift), gain, cost = fit.geometry, fit.gain, fit.cost
            claimed, diffuse = _total(fit.energies), False
    explained = total - cost
    discrete = not (diffuse or _unresolved(delay, doppler))
    # Separate paths may happen to sum to less than their powers. Pieces of a continuum may not.
    if claimed > explained > 0 and not discrete:
        for i in range(len(gain)):
            gain[i] *= math.sqrt(explained / claimed)
    return delay, doppler, drift, gain, explained, threshold, discrete


@inlined
def _fresh_start(at: Geometry, gain: Complexes, on_lags: bool) -> Geometry:
    """The paths moved to whole lags, less those that then coincide. Or else all but the weakest."""
    delay, doppler, count, weakest = np.empty(len(gain)), np.empty(len(gain)), 0, 0
    for i in range(len(gain)):
        weakest = i if power(gain[i]) < power(gain[weakest]) else weakest
    for i in range(len(gain)):
        delay[count] = math.floor(at.delay[i] + 0.5) if on_lags else at.delay[i]
        doppler[count], end = at.doppler[i], count + 1
        count += not _unresolved(delay[:end], doppler[:end]) if on_lags else i != weakest
    return Geometry(delay[:count], doppler[:count], at.drift)


@leaf
def _total(energies: Reals) -> float:
    total = 0.0
    for energy in energies:
        total += energy
    return total


@leaf
def _prune(
    delay: Reals, doppler: Reals, gain: Complexes, energies: Reals, threshold: float
) -> tuple[int, float]:
    """Drop paths that errors explain or others replaced. Returns the count and energy left."""
    kept, claimed, highest = 0, 0.0, 0.0
    for energy in energies:
        highest = max(highest, energy)
    for i in range(len(energies)):
        if energies[i] >= min(threshold, highest):
            delay[kept], doppler[kept], gain[kept] = delay[i], doppler[i], gain[i]
            kept, claimed = kept + 1, claimed + energies[i]
    return kept, claimed


@leaf
def _unresolved(delay: Reals, doppler: Reals) -> bool:
    """Whether any two paths share a main lobe."""
    for i in range(len(delay)):
        for j in range(i):
            if max(abs(delay[i] - delay[j]), abs(doppler[i] - doppler[j])) < _RESOLVED:
                return True
    return False


def _likely_drifts(problem: Problem, target: Samples) -> list[float]:
    """The drifts, in whole symbols over all rows, that give the sharpest power-delay profiles.

    Power needs no model of the paths, so this holds on diffuse channels too.
    """
    reach = int(min(problem.max_drift, len(problem.shifts)))
    drifts = sorted(range(-reach, reach + 1), key=abs)  # So that ties go to 0.
    shared = problem.shifts, target, problem.lags, np.empty(2 * _FINE * problem.lags)
    drifts.sort(key=lambda drift: -_sharpness(*shared, drift))
    return [float(drift) for drift in drifts[:_MAX_STARTS]]


@leaf
def _sharpness(shifts: Reals, target: Samples, lags: int, profile: Reals, drift: int) -> float:
    """The energy of the profile, wrapped and smoothed so that noise adds the same at any drift."""
    rows, width, size = len(shifts), len(target) // len(shifts), len(profile) // 2
    profile[:] = 0
    for r in range(rows):
        first = math.floor((shifts[r] - drift * row_time(r, rows)) * _FINE + 0.5) % size
        for lag in range(lags):
            profile[np.uint64(first + _FINE * lag)] += power(target[np.uint64(r * width + lag)])
    for i in range(size):
        profile[i] = profile[size + i] = profile[i] + profile[size + i]
    result = 0.0
    for i in range(size):
        smooth = 0.0
        for k in range(_FINE):
            smooth += profile[i + k]
        result += smooth * smooth
    return result


@leaf
def _strongest(
    problem: Problem, twiddles: Samples, work: Samples, residual: Samples, drift: float
) -> _Peak:
    """Search with the rows aligned to the nearest lag. `work` is three flat [bin, padded lag]."""
    rows, width = len(problem.weights), len(problem.mask)
    aligned, cells, spare = work[0], work[1], work[2]
    size, bins, rounding, weight_sum = cells.size, cells.size // width, 0.0, 0.0
    aligned[:] = 0
    for r in range(rows):
        offset = drift * row_time(r, rows) - problem.shifts[r]
        whole, weight = math.floor(offset + 0.5), np.float32(problem.weights[r])
        for lag in range(max(-whole, 0), min(width - whole, problem.lags)):
            tap = residual[np.uint64(r * width + lag + whole)]
            aligned[np.uint64(r * width + lag)] = complex(tap.real * weight, tap.imag * weight)
        rounding += (offset - whole) * problem.weights[r] ** 2
        weight_sum += problem.weights[r] ** 2
    transform_columns(twiddles, FORWARD, bins, aligned, cells, spare)
    peak, highest = 0, 0.0
    for i in range(size):
        if power(cells[i]) > highest:
            peak, highest = i, power(cells[i])
    row, lag = peak // width, peak % width
    before, after = cells[peak - 1] if lag else 0j, cells[peak + 1] if lag + 1 < width else 0j
    delay = lag + _lean(before, cells[peak], after) - rounding / weight_sum
    place = row + _vertex(cells[(peak - width) % size], cells[peak], cells[(peak + width) % size])
    doppler = (place / bins + 0.5) % 1 - 0.5
    delay = min(max(delay, -0.5), problem.lags - 0.5)
    return _Peak(delay, doppler * rows, highest / weight_sum, _crowding(cells, width, lag))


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


@leaf
def _vertex(before: complex, peak: complex, after: complex) -> float:
    """Where a parabola through three magnitudes peaks."""
    left, top, right = math.sqrt(power(before)), math.sqrt(power(peak)), math.sqrt(power(after))
    return (right - left) / (2 * (2 * top - left - right)) if 2 * top > left + right else 0.0
