"""The estimator's pursuit on taps, whose errors are not white. It fits no field."""

from __future__ import annotations

import math

import numpy as np

from ...._kernels.jit import FALSE, ONE, ZERO, inlined, kernel, leaf
from ...._kernels.vectors import add_scaled, energy, power
from ...._types import Complexes, Indices, Reals, Samples
from .._order import Rule, gives_up, one_more, prune, worth
from ..drift import likeliest_drift
from ..fit import Fit, evaluate, refine
from ..kinds import CROWD, DIFFUSE, MAIN_LOBE, POINT, crowded, judged, nearest
from ..problem import DRIFT, Geometry, Problem, with_received
from ..search import correlations, lattice_of

_PEAKEDNESS = 2.0  # A first-order smoother's errors peak at twice what `_colour` says.
_DISCRETE = 0.1  # A path that takes less of what noise does not explain is part of a continuum.
_MAX_JOINT = 8  # Moving all paths at once costs the square of their number.
_UNFOUND = 0.01  # While paths are missing, a step must gain this share of their energy.
_SCATTER = 3.0  # Standard deviations by which the noise's own energy may be high.
_INTERFERENCE = 1.5  # Paths a cell apart may have so many times the energy of their sum.
_ALONE = 0.15  # A first path that leaves less of the signal may measure the drift by itself.
_FAINT, _RIVALS = 0.7, 17  # Where noise is more of the energy, the drift gets so many rivals.


@kernel
def pursue(
    problem: Problem,
    rule: Rule,
    noise_energy: float,
    floor_var: float,
) -> tuple[Reals, Complexes, float, Indices]:
    """The places, gains, drift and kinds of the paths in taps whose errors have that energy.

    The rule's noise is that of errors which are white, and `floor_var` is added to it.
    """
    rivals = _RIVALS if noise_energy > _FAINT * problem.received_energy else 0
    most, drift = problem.limits[DRIFT, 1], likeliest_drift(problem, rivals)
    fit, coloured = evaluate(problem, Geometry(np.empty((3, 0)), drift)), rule
    problem.limits[DRIFT], is_settled = drift, False
    while not is_settled:
        count, unfound = len(fit.atoms), fit.cost - noise_energy
        coloured = _adapted(problem, fit, rule, unfound, floor_var)
        price = worth(problem, fit.cost, count, coloured) * (count > 0)
        trial = one_more(problem, fit, coloured, price)
        is_settled = len(trial.atoms) == count
        is_piece = count > 0 and not is_settled and fit.cost - trial.cost < _DISCRETE * unfound
        if is_piece or len(trial.atoms) > _MAX_JOINT or gives_up(problem, fit, trial, rule):
            break
        if count or trial.cost - noise_energy < _ALONE * problem.received_energy:
            problem.limits[DRIFT, 0], problem.limits[DRIFT, 1] = -most, most
        fit = _refined(problem, trial, rule, noise_energy) if not is_settled else fit
    # Paths that were still missing have raised the colour, so they were taken on trust.
    fit = prune(problem, fit, coloured)
    # With no field to tell a crowd from a continuum, its paths are judged as strictly as a part.
    is_partial = not is_settled or crowded(problem.model, fit.geometry.places) >= CROWD - 1
    kinds = judged(problem, fit, max(fit.noise_var, coloured.noise_var), is_partial)[2]
    if is_settled and not _cancel(problem, fit, kinds):
        return fit.geometry.places, fit.gains, fit.geometry.drift, kinds
    return _with_rays(problem, fit, kinds, rule, noise_energy, floor_var)


@kernel
def _refined(problem: Problem, fit: Fit, rule: Rule, noise_energy: float) -> Fit:
    """As finely as the paths that are still missing make worth while."""
    before, least_gain = math.inf, _least_gain(fit, rule, fit.cost - noise_energy)
    while least_gain < before / 2:
        fit = refine(problem, fit, least_gain, math.inf, ZERO)
        before, least_gain = least_gain, _least_gain(fit, rule, fit.cost - noise_energy)
    return fit


@leaf
def _least_gain(fit: Fit, rule: Rule, unfound: float) -> float:
    scatter = _SCATTER * fit.cost / math.sqrt(fit.residual.size)
    return max(rule.least_gain, _UNFOUND * (unfound - scatter) / (fit.noise_var + 1e-300))


@kernel
def _adapted(problem: Problem, fit: Fit, rule: Rule, unfound: float, floor_var: float) -> Rule:
    """For the colour of a `fit`'s residual, unless paths with so much energy are `unfound`."""
    colour = 1.0
    if unfound < 0:
        delays, dopplers = lattice_of(problem, problem.window, ONE, ONE)
        maps = correlations(problem, fit.residual, fit.geometry.drift, delays, dopplers, FALSE)
        colour = _colour(maps[0], np.zeros(dopplers.points))
    least_gain = _least_gain(fit, rule, unfound)
    noise_var = _PEAKEDNESS * colour * rule.noise_var + floor_var
    limits = rule.max_paths, rule.steps, rule.sps, rule.crowd
    return Rule(rule.threshold, rule.floor, least_gain, *limits, noise_var, False, 1.0)


@leaf
def _colour(cells: Samples, densities: Reals) -> float:
    """All Dopplers over those that the energy fills: 1 if white, and about R if constant.

    A smoother's errors fill few, and their peaks are that much higher. The lags around the highest
    peak count only if the others are empty, or a path would raise its own threshold.
    """
    peak, highest, total, squares = 0, 0.0, 0.0, 1e-300
    for lag in range(len(cells)):
        for cell in cells[lag]:
            peak, highest = (lag, power(cell)) if power(cell) > highest else (peak, highest)
    for lag in range(len(cells)):
        for v in range(len(densities)):
            densities[v] += power(cells[lag, v]) * (1.0 if abs(lag - peak) > 1 else 1e-3)
    for density in densities:
        total, squares = total + density, squares + density * density
    return len(densities) * squares / (total * total + 1e-300)


@leaf
def _cancel(problem: Problem, fit: Fit, kinds: Indices) -> bool:
    """Whether the paths have more energy than they explain, and than separate ones may."""
    own, allowed = 0.0, _INTERFERENCE
    for i in range(len(kinds)):
        own += _own_energy(fit, i)
        if kinds[i] != POINT and nearest(problem.model, fit.geometry.places, i) < MAIN_LOBE:
            allowed = 1.0
    return own > allowed * (problem.received_energy - energy(fit.residual[0]))


@leaf
def _own_energy(fit: Fit, path: int) -> float:
    return power(fit.gains[0, path]) * energy(fit.atoms[path])


@inlined
def _with_rays(
    problem: Problem, fit: Fit, kinds: Indices, rule: Rule, noise_energy: float, floor_var: float
) -> tuple[Reals, Complexes, float, Indices]:
    """The points of a `fit`, and rays for the rest. Each is fitted alone, so that none cancel."""
    places, gains = np.empty((3, rule.max_paths)), np.empty((1, rule.max_paths), np.complex128)
    left, count, own, drift = problem.received.copy(), 0, 0.0, fit.geometry.drift
    problem.limits[DRIFT] = drift
    for i in range(len(kinds)):
        if kinds[i] == POINT:
            add_scaled(fit.atoms[i], -fit.gains[0, i], left[0])
            count, own = _enter(fit, i, places, gains, count), own + _own_energy(fit, i)
    kinds = np.full(rule.max_paths, DIFFUSE)
    kinds[:count] = POINT
    while count < rule.max_paths:
        rest = with_received(problem, left, problem.limits)
        none = evaluate(rest, Geometry(np.empty((3, 0)), drift))
        coloured = _adapted(rest, none, rule, none.cost - noise_energy, floor_var)
        ray = one_more(rest, none, coloured, worth(rest, none.cost, ZERO, coloured) * (count > 0))
        if not len(ray.atoms):
            break
        count, own = _enter(ray, ZERO, places, gains, count), own + _own_energy(ray, ZERO)
        left = ray.residual
    explained = max(problem.received_energy - energy(left[0]), 0.0)
    for i in range(count if own > explained else 0):
        gains[0, i] *= math.sqrt(explained / own)
    return places[:, :count].copy(), gains[:, :count].copy(), drift, kinds[:count].copy()


@leaf
def _enter(fit: Fit, path: int, places: Reals, gains: Complexes, count: int) -> int:
    for axis in range(3):
        places[axis, count] = fit.geometry.places[axis, path]
    gains[0, count] = fit.gains[0, path]
    return count + 1
