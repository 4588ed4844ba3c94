"""Classifies each path of a fit: as a point, as diffuse, or as outside the window."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._kernels.jit import FALSE, inlined, kernel, leaf, plain
from ..._kernels.vectors import add_scaled, energy
from ..._types import Indices, Reals, Samples
from ..channel.path_channel import BEAM, DELAY, DOPPLER, strength
from .ambiguity import Axis, cover
from .fit import ROUNDING, Fit, deviations
from .model import Model, pilot_count, pilot_of
from .problem import Problem, with_pilot
from .search import correlations

POINT, DIFFUSE, OUTSIDE = 0, 1, 2
NAMES = np.array(["point", "diffuse", "outside"])

CROWD = 4  # So many paths with neighbours may be scattering.
_CROWDED = 1.5  # In cells. Paths that mimic a continuum lie up to so far apart.
_STILL = 0.6  # The range of Dopplers that noise and slow fading give to paths at rest.
_PLAIN = 2.5  # From a `proof` of this, or 45 dB, scattering would have taken a crowd of paths.
_BEYOND = 0.499  # Cells outside the window. At half a cell a path may be pressed against a limit.
MAIN_LOBE = 0.9  # Less a margin for noise.
# A point in a crowd has a deviation under so many cells. Within a neighbour's main lobe it must be
# under this share of their distance: a continuum in their place would then have left a residual.
SHARP, _RESOLVED = 0.3, 1 / 16


@leaf
def nearest(model: Model, places: Reals, i: int) -> float:
    """Returns how many cells path `i` lies from the nearest other path of the same pilot."""
    least = 1e30
    for j in range(places.shape[1]):
        delay = (places[DELAY, i] - places[DELAY, j]) / model.delay_cell
        doppler = (places[DOPPLER, i] - places[DOPPLER, j]) / model.doppler_cell
        if j != i and pilot_of(places, j) == pilot_of(places, i):
            least = min(least, delay**2 + doppler**2 + (places[BEAM, i] - places[BEAM, j]) ** 2)
    return math.sqrt(least)


@leaf
def crowded(model: Model, places: Reals) -> int:
    """Returns the largest `_crowd` of any pilot."""
    most = 0
    for pilot in range(pilot_count(model)):
        most = max(most, _crowd(model, places, pilot))
    return most


@leaf
def _crowd(model: Model, places: Reals, pilot: int) -> int:
    """How many of a pilot's paths have a neighbour.

    Among many separate paths some lie that near by chance. So one beyond a cell counts half, unless
    the paths are at rest, or three in four have one.
    """
    count, near, close = 0, 0, 0
    for i in range(places.shape[1]):
        if pilot_of(places, i) == pilot:
            gap = nearest(model, places, i)
            count, near, close = count + 1, near + (gap < _CROWDED), close + (gap < 1)
    is_dense = 4 * near >= 3 * count or _is_still(model, places, pilot)
    return near if is_dense else (near + close + 1) // 2


@leaf
def are_still(model: Model, places: Reals) -> bool:
    """Returns whether some pilot has several paths, and all of them have about one Doppler."""
    result = False
    for pilot in range(pilot_count(model)):
        result |= _is_still(model, places, pilot)
    return result


@leaf
def _is_still(model: Model, places: Reals, pilot: int) -> bool:
    count, low, high = 0, math.inf, -math.inf
    for i, doppler in enumerate(places[DOPPLER]):
        if pilot_of(places, i) == pilot:
            count, low, high = count + 1, min(low, doppler), max(high, doppler)
    return count > 1 and high - low < _STILL * model.doppler_cell


@kernel
def judged(
    problem: Problem, fit: Fit, noise_var: float, is_partial: bool
) -> tuple[Reals, float, Indices, float]:
    """Returns the `deviations` that hold, each path's kind, and the diffuse ones' total power.

    If the fit `is_partial`, any path may have neighbours that were not found.
    """
    model, places, count = problem.model, fit.geometry.places, len(fit.atoms)
    stds, drift_std, kinds = np.empty((3, count)), 0.0, np.empty(count, np.int64)
    for pilot in range(pilot_count(model)):
        crowd = _crowd(model, places, pilot)
        is_dense, is_close = is_partial or crowd >= CROWD - 1, False
        for i in range(count if crowd else 0):
            is_close |= pilot_of(places, i) == pilot and nearest(model, places, i) <= MAIN_LOBE
        own, drift_std = deviations(problem, fit, noise_var, is_dense or is_close)
        blurred = _fill_kinds(problem, places, pilot, own, is_partial, kinds)
        if is_close and not (blurred or is_dense):  # A pair that is resolved is no cloud.
            own, drift_std = deviations(problem, fit, noise_var, FALSE)
        for i in range(count):
            for axis in range(3 if pilot_of(places, i) == pilot else 0):
                stds[axis, i] = own[axis, i]
    total = np.empty_like(fit.residual[0])
    return stds, drift_std, kinds, _diffuse_energy(fit, kinds, total) / problem.sent_energy


@plain
def is_outside(place: Any, low: Any, high: Any, cell: Any) -> Any:
    """Tells whether a place lies outside one axis of a window. It takes numbers or arrays."""
    return (place < low - _BEYOND * cell) | (place > high + _BEYOND * cell)


@leaf
def _fill_kinds(
    problem: Problem, places: Reals, pilot: int, stds: Reals, is_partial: bool, kinds: Indices
) -> int:
    """Of a pilot's paths. Returns how many are diffuse."""
    model, limits, count = problem.model, problem.limits, 0
    low, high, left, right = problem.window
    for i in range(len(kinds)):
        if pilot_of(places, i) != pilot:
            continue
        spread, is_beyond = stds[BEAM, i], False
        for axis, cell, first, last in (
            (DELAY, model.delay_cell, low, high),
            (DOPPLER, model.doppler_cell, left, right),
        ):
            is_beyond |= is_outside(places[axis, i], first, last, cell)
            if limits[axis, 0] < limits[axis, 1]:
                spread = max(spread, stds[axis, i] / cell)
        gap = nearest(model, places, i)
        is_point = spread < (
            SHARP if gap > MAIN_LOBE and not is_partial else _RESOLVED * min(gap, 1)
        )
        is_point |= gap >= _CROWDED and not is_partial
        kinds[i] = OUTSIDE if is_beyond else POINT if is_point else DIFFUSE
        count += kinds[i] == DIFFUSE
    return count


@leaf
def _diffuse_energy(fit: Fit, kinds: Indices, total: Samples) -> float:
    """At an antenna."""
    result = 0.0
    for m in range(len(fit.gains)):
        total[:] = 0
        for i in range(len(kinds)):
            if kinds[i] == DIFFUSE:
                add_scaled(fit.atoms[i], fit.gains[m, i], total)
        result += energy(total) / len(fit.gains)
    return result


@inlined
def hides_scattering(problem: Problem, fit: Fit, noise_var: float) -> bool:
    """Returns whether paths crowd or line up, and the cells around them hold more than noise.

    The stronger the paths, the less could hide under the noise, so the more proof is asked for.
    """
    model, (places, drift) = problem.model, fit.geometry
    floor = ROUNDING * problem.received_energy
    for pilot in range(pilot_count(model)):
        count, own = _share(fit, pilot)
        proof = max(math.log10(own * problem.received_energy / (noise_var + 1e-300)) - 2, 1.0)
        delays = _around(model, places, pilot, DELAY)
        if not delays.points or (count < CROWD and proof > _PLAIN):
            continue
        dopplers = _around(model, places, pilot, DOPPLER)
        cells = correlations(
            with_pilot(problem, pilot), fit.residual, drift, delays, dopplers, FALSE
        )
        expected = max(cells.size * min(1 / model.delay_cell / delays.steps, 1) - count, 1)
        shown = energy(cells.reshape(-1)) * (expected + count) / (cells.size * problem.sent_energy)
        if shown > (expected + proof * math.sqrt(expected)) * max(noise_var, floor):
            return True
    return False


@leaf
def _share(fit: Fit, pilot: int) -> tuple[int, float]:
    """How many paths a pilot has, and their share of the power."""
    count, own, total = 0, 1e-300, 1e-300
    for i in range(len(fit.atoms)):
        is_own, level = pilot_of(fit.geometry.places, i) == pilot, strength(fit.gains, i)
        count, own, total = count + is_own, own + is_own * level, total + level
    return count, own / total


@leaf
def _around(model: Model, places: Reals, pilot: int, axis: int) -> Axis:
    """Whole cells, from one before a pilot's paths that have company to one after. Or none."""
    low, high, cell = 1e30, -1e30, model.delay_cell if axis == DELAY else model.doppler_cell
    for i in range(places.shape[1]):
        in_line = 0
        for j, doppler in enumerate(places[DOPPLER]):
            is_level = abs(doppler - places[DOPPLER, i]) < _STILL * model.doppler_cell
            in_line += is_level and pilot_of(places, j) == pilot
        has_company = in_line >= CROWD or nearest(model, places, i) < _CROWDED
        if has_company and pilot_of(places, i) == pilot:
            low, high = min(low, places[axis, i]), max(high, places[axis, i])
    if low > high:
        return Axis(0, 0, 1.0)
    return cover(low - cell, high + cell, 1.0 if axis == DELAY else 1 / cell)
