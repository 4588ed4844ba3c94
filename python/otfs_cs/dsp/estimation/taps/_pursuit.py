"""How many paths there are in taps, whose errors are not white and whose channel may be diffuse."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...._kernels.jit import ZERO, inlined, kernel, leaf
from ...._kernels.vectors import dot, energy, power
from ...._types import Complexes, Reals, Samples
from ...channel.path_channel import DELAY, DOPPLER
from ..fit import Fit, evaluate, refine
from ..problem import DRIFT, Geometry, Problem, with_received
from ..sounding import unpacked
from ._rows import Rows
from ._search import FINE, doppler_bins, strongest

_FALSE_ALARM = 0.01
_PEAKEDNESS = 2.0  # A first-order smoother's errors peak at twice what `Peak.crowding` says.
_PROMISING = 0.25  # The search's lattice sees at least this share of a path's energy.
_RESOLVED = 0.9  # In symbols or in Doppler bins: the main lobe's width, less a margin for noise.
_MAX_JOINT = 6  # Moving all paths at once costs the square of their number.
_DISCRETE = 0.2  # A path that takes less of what noise does not explain is part of a continuum.
_LEAST_GAIN = 0.1  # Of a step, in noise variances. The error at the bound is two a path.
# What noise does not explain is paths not yet found. This share of it acts as the noise on a fit.
_UNFOUND = 0.1
_SCATTER = 3.0  # Standard deviations by which the noise's own energy may be high.
_MAX_OVERLAP = 0.75  # Paths that correlate more, as at 0.4 bins apart, are one path.
_MAX_CANCELLATION = 1.5  # The paths' own energies over that of their sum.


class TapPursuit(NamedTuple):
    """Paths in the units of a `Geometry`, and how good they are."""

    delay: Reals
    doppler: Reals
    drift: float
    gain: Complexes
    explained: float  # The energy that they take from the taps.
    threshold: float  # The energy that one more would have needed.
    discrete: bool  # Whether all are resolved, and were refined together.


@kernel
def pursue(
    sounding: Any,
    samples: Samples,
    fields: Any,
    twiddles: Samples,
    max_paths: int,
    floor: float,
    drift: float,
    only_discrete: bool,
) -> tuple[Reals, Reals, float, Complexes, float, float, bool]:
    """Add paths while noise cannot explain them. Takes `Rows`, and returns a `TapPursuit`."""
    problem, rows, target = unpacked(sounding, samples), Rows(*fields), samples[0]
    work = np.empty((3, doppler_bins(len(rows.weights)) * problem.model.span), np.complex64)
    delay: Reals = np.empty(max_paths)
    doppler: Reals = np.empty(max_paths)
    gain: Complexes = np.empty(max_paths, np.complex128)
    energies, residual, count, diffuse = np.empty(max_paths), target, 0, False
    cost = total = threshold = dot(target, target).real
    cells = len(rows.weights) * rows.lags
    white_peak = math.log(cells / _FALSE_ALARM) * max(rows.noise_energy / cells - floor, 0.0)
    # The floor may lie all in one Doppler bin, at any delay.
    floor_peak = math.log(FINE * rows.lags / _FALSE_ALARM) * floor * total
    while count < max_paths:
        peak = strongest(rows, twiddles, work, residual, drift)
        threshold = _PEAKEDNESS * peak.crowding * white_peak + floor_peak
        # Paths not yet found raise the crowding too. While any seem left, `_prune` decides later.
        needed = threshold if cost < rows.noise_energy else _PEAKEDNESS * white_peak + floor_peak
        if count and peak.energy < _PROMISING * needed:
            break
        delay[count], doppler[count], first, end = peak.delay, peak.doppler, count, count + 1
        alone = _geometry(delay[first:end], doppler[first:end], drift)
        fit, own, left = _refined(problem, rows, residual, alone, count == 0)
        if count and own[0] < needed:
            break
        if 0 < count < _MAX_JOINT and own[0] > _DISCRETE * (cost - rows.noise_energy):
            delay[count] = fit.geometry.places[DELAY, 0]
            doppler[count] = fit.geometry.places[DOPPLER, 0]
            start = _geometry(delay[:end], doppler[:end], drift)
            joint = _refined(problem, rows, target, start, count > 0)
            if joint[2] < left:
                (fit, own, left), first = joint, 0
        places = fit.geometry.places
        for i in range(end - first):
            delay[first + i], doppler[first + i] = places[DELAY, i], places[DOPPLER, i]
            gain[first + i], energies[first + i] = fit.gains[0, i], own[i]
        residual, cost, drift, count = fit.residual[0], left, fit.geometry.drift, end
        diffuse = first > 0
        if only_discrete and (diffuse or _unresolved(delay[:end], doppler[:end])):
            break
    count, claimed = _prune(delay, doppler, gain, energies[:count], threshold)
    delay, doppler, gain = delay[:count], doppler[:count], gain[:count]
    # Taken one by one, neighbours may settle in a false minimum, which further paths then patch.
    for on_lags in (True, False):
        if only_discrete or len(gain) > _MAX_JOINT or not _unresolved(delay, doppler):
            break
        start = _fresh_start(delay, doppler, drift, gain, on_lags)
        fit, own, left = _refined(problem, rows, target, start, len(gain) > 0)
        if left < cost + (len(gain) - len(own)) * threshold:
            (places, drift), gain, cost = fit.geometry, fit.gains[0], left
            delay, doppler, claimed, diffuse = places[DELAY], places[DOPPLER], _total(own), False
    explained = total - cost
    discrete = not (diffuse or _unresolved(delay, doppler))
    # Separate paths may happen to sum to less than their powers. Pieces of a continuum may not.
    if claimed > explained > 0 and not discrete:
        for i in range(len(gain)):
            gain[i] *= math.sqrt(explained / claimed)
    return delay, doppler, drift, gain, explained, threshold, discrete


@kernel
def _refined(
    whole: Problem, rows: Rows, target: Samples, at: Geometry, with_drift: bool
) -> tuple[Fit, Reals, float]:
    """The best fit to `target` from `at`, each path's own energy, and the energy that is left.

    That is infinite if paths coincide or cancel.
    """
    limits = whole.limits.copy()
    if not with_drift:
        limits[DRIFT] = at.drift
    problem = with_received(whole, target.reshape(1, -1), limits)
    fit, own = evaluate(problem, at), np.empty(at.places.shape[1])
    allowed, least_gain = rows.noise_energy * (1 + _SCATTER / math.sqrt(target.size)), math.inf
    while _are_distinct(problem, fit, own):
        before, unfound = least_gain, _UNFOUND * (fit.cost - allowed)
        least_gain = _LEAST_GAIN * max(1.0, unfound / (fit.noise_var + 1e-300))
        if not least_gain < before / 2:
            break
        moved = refine(problem, fit, least_gain, math.inf, ZERO)
        fit = moved if _are_distinct(problem, moved, own) else fit
    left = energy(fit.residual[0]) if _are_distinct(problem, fit, own) else math.inf
    return fit, own, left


@leaf
def _are_distinct(problem: Problem, fit: Fit, own: Reals) -> bool:
    """Whether the paths neither coincide nor cancel. Writes each one's `own` energy."""
    distinct, factor = True, fit.factor
    for i in range(len(own)):
        own[i] = _overlap(factor, i, i).real
        for j in range(i):
            distinct &= power(_overlap(factor, i, j)) <= _MAX_OVERLAP**2 * own[i] * own[j]
    for i in range(len(own)):
        own[i] *= power(fit.gains[0, i])
    explained = problem.received_energy - energy(fit.residual[0])
    return len(own) == 1 or (distinct and _total(own) <= _MAX_CANCELLATION * explained)


@leaf
def _overlap(factor: Complexes, i: int, j: int) -> complex:
    total = 0j
    for k in range(j + 1):
        total += factor[i, k] * factor[j, k].conjugate()
    return total


@kernel
def _geometry(delay: Reals, doppler: Reals, drift: float) -> Geometry:
    places = np.zeros((3, len(delay)))
    for i in range(len(delay)):
        places[DELAY, i], places[DOPPLER, i] = delay[i], doppler[i]
    return Geometry(places, drift)


@inlined
def _fresh_start(
    delays: Reals, dopplers: Reals, drift: float, gain: Complexes, on_lags: bool
) -> Geometry:
    """The paths moved to whole lags, less those that then coincide. Or else all but the weakest."""
    delay, doppler, count, weakest = np.empty(len(gain)), np.empty(len(gain)), 0, 0
    for i in range(len(gain)):
        weakest = i if power(gain[i]) < power(gain[weakest]) else weakest
    for i in range(len(gain)):
        delay[count] = math.floor(delays[i] + 0.5) if on_lags else delays[i]
        doppler[count], end = dopplers[i], count + 1
        count += not _unresolved(delay[:end], doppler[:end]) if on_lags else i != weakest
    return _geometry(delay[:count], doppler[:count], drift)


@leaf
def _total(energies: Reals) -> float:
    total = 0.0
    for each in energies:
        total += each
    return total


@leaf
def _prune(
    delay: Reals, doppler: Reals, gain: Complexes, energies: Reals, threshold: float
) -> tuple[int, float]:
    """Drop paths that errors explain or others replaced. Returns the count and energy left."""
    kept, claimed, highest = 0, 0.0, 0.0
    for each in energies:
        highest = max(highest, each)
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
