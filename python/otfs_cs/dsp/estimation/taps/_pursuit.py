"""How many paths there are in taps, whose errors are not white and whose channel may be diffuse."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...._kernels.jit import inlined, kernel, leaf
from ...._kernels.vectors import dot, power
from ...._types import Complexes, Reals, Samples
from ._fit import Geometry, Problem, refine
from ._search import FINE, doppler_bins, strongest

_FALSE_ALARM = 0.01
_PEAKEDNESS = 2.0  # A first-order smoother's errors peak at twice what `Peak.crowding` says.
_PROMISING = 0.25  # The search's lattice sees at least this share of a path's energy.
_RESOLVED = 0.9  # In symbols or in Doppler bins: the main lobe's width, less a margin for noise.
_MAX_JOINT = 6  # Moving all paths at once costs the square of their number.
_DISCRETE = 0.2  # A path that takes less of what noise does not explain is part of a continuum.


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
    fields: tuple[Any, ...],
    twiddles: Samples,
    target: Samples,
    max_paths: int,
    floor: float,
    drift: float,
    only_discrete: bool,
) -> tuple[Reals, Reals, float, Complexes, float, float, bool]:
    """Add paths while noise cannot explain them. Takes a `Problem`, and returns a `TapPursuit`."""
    problem = Problem(*fields)
    work = np.empty((3, doppler_bins(len(problem.weights)) * len(problem.mask)), np.complex64)
    delay: Reals = np.empty(max_paths)
    doppler: Reals = np.empty(max_paths)
    gain: Complexes = np.empty(max_paths, np.complex128)
    energies, residual, count, diffuse = np.empty(max_paths), target, 0, False
    cost = total = threshold = dot(target, target).real
    cells = len(problem.weights) * problem.lags
    white_peak = math.log(cells / _FALSE_ALARM) * max(problem.noise_energy / cells - floor, 0.0)
    # The floor may lie all in one Doppler bin, at any delay.
    floor_peak = math.log(FINE * problem.lags / _FALSE_ALARM) * floor * total
    while count < max_paths:
        peak = strongest(problem, twiddles, work, residual, drift)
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
