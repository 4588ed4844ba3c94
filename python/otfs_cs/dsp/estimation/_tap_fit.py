"""Least-squares fit of a given number of paths to taps, by variable projection as in `fit`.

Time runs from −½ to ½ over the rows. So a `Geometry` has its delays in lags at the middle row, its
Dopplers in cycles over all rows, and its drift in symbols over all rows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel, leaf
from ..._kernels.linalg import cholesky, solve_lower, solve_upper
from ..._kernels.simd import lane, load4, partwise, store
from ..._kernels.vectors import add_product, add_scaled, cis, dot, multiply, power, scale
from ..._types import Complexes, Reals, Samples
from ..frame.pulse import SPAN, Pulse, raised_cosine
from .fit import Geometry

_LANES = 4  # Rows are padded to whole vectors.
_MAX_DRIFT = 2.5e-4  # Two clocks that are 100 ppm off, and a margin.
_PHASES = 128  # Table entries to a symbol. Interpolating between them errs by −90 dB.
_REACH = SPAN + _LANES  # Past the pulse's end lies a vector of zeros, for all further lags.
_MAX_TRIALS = 10
_MAX_STEP = 0.4  # In bins: the main lobe is all that a linearization knows.
_LEAST_GAIN = 0.1  # Of a step, in noise variances. The error at the bound is two a path.
_LEAST_SHARE = 0.02  # Of a step, in what noise does not explain: further paths will move these.
_MAX_OVERLAP = 0.75  # Paths that correlate more, as at 0.4 bins apart, are one path.
_MAX_CANCELLATION = 1.5  # The paths' own energies over that of their sum.
_RIDGE = 1e-9  # For a path that misses all taps. The taps have a power of 1 a row.


class Problem(NamedTuple):
    """What all fits to one set of taps share. Taps are flat, [row, padded lag], and weighted."""

    pulses: Samples  # From `pulse_tables`.
    weights: Reals  # For each row, what makes its noise that of the best row.
    shifts: Reals  # Less their mean.
    mask: Samples  # For each padded lag, 1 + 1j if it is a real one, else 0.
    ramp: Samples  # The time of each tap.
    lags: int
    max_drift: float
    noise_energy: float


class Fit(NamedTuple):
    """Paths at one geometry, with their best gains."""

    geometry: Geometry
    gain: Complexes
    energies: Reals  # Of each path alone.
    atoms: Samples
    factor: Complexes  # Cholesky factor of the atoms' Gram matrix.
    residual: Samples
    cost: float  # The residual's energy, or infinity if paths coincide or cancel.


def pulse_tables(pulse: Pulse) -> Samples:
    """The raised cosine and its slope by delay: [2, fraction of a symbol's delay, lag]."""
    lags, step = np.arange(-_REACH, _REACH + 1), 1e-5
    time = lags - np.arange(_PHASES + 1)[:, None] / _PHASES
    early, value, late = (raised_cosine(time + it, pulse.rolloff) for it in (-step, 0, step))
    slope = (early - late) / (2 * step)
    return (np.array([value, slope]) * (abs(lags) <= SPAN)).astype(np.complex64)


def pose(
    pulses: Samples, taps: Samples, row_power: float, noise_vars: Reals, shifts: Reals, span: float
) -> tuple[Problem, Samples]:
    """The problem for rows that `span` so many symbols, and its target, of power 1 a row.

    `noise_vars` are relative to `row_power`, and `shifts` have a mean of 0.
    """
    rows, lags = taps.shape
    width, weights = -(-lags // _LANES) * _LANES, np.empty(rows)
    mask = np.zeros(width, np.complex64)
    mask[:lags] = 1 + 1j
    target, ramp = np.zeros(rows * width, np.complex64), np.empty(rows * width, np.complex64)
    least_var = _weigh(taps, 1 / math.sqrt(row_power), noise_vars, weights, target, ramp)
    limits = _MAX_DRIFT * span, least_var * rows * lags
    return Problem(pulses, weights, shifts, mask, ramp, lags, *limits), target


@leaf
def _weigh(
    taps: Samples, factor: float, noise_vars: Reals, weights: Reals, target: Samples, ramp: Samples
) -> float:
    """Fill the last three arrays. Returns the least noise variance."""
    rows, width, least_var = len(taps), len(target) // len(taps), math.inf
    for noise_var in noise_vars:
        least_var = min(least_var, noise_var)
    for r in range(rows):
        weights[r] = math.sqrt(least_var / noise_vars[r])
        for lag in range(taps.shape[1]):
            target[np.uint64(r * width + lag)] = taps[r, lag] * (factor * weights[r])
        for lag in range(width):
            ramp[np.uint64(r * width + lag)] = row_time(r, rows)
    return least_var


@leaf
def row_time(row: int, rows: int) -> float:
    return (row + 0.5) / rows - 0.5


@leaf
def _draw(
    problem: Problem, table: Samples, at: Geometry, path: int, gain: complex, out: Samples
) -> None:
    """out = the weighted taps of one path, whose pulse has the shape in `table`."""
    rows, width, length = len(problem.weights), len(problem.mask), table.shape[1]
    turn, step = gain * cis(at.doppler[path] * row_time(0, rows)), cis(at.doppler[path] / rows)
    for r in range(rows):
        place = (at.delay[path] + at.drift * row_time(r, rows) - problem.shifts[r]) * _PHASES
        below = math.floor(place)
        weighted, share = turn * problem.weights[r], place - below
        early, late = lane(weighted * (1 - share)), lane(weighted * share)
        phase, first = below % _PHASES * length, _REACH - below // _PHASES
        for lag in range(0, width, _LANES):
            i = phase + min(max(first + lag, 0), length - _LANES)
            taps = load4(table, i) * early + load4(table, i + length) * late
            store(out, r * width + lag, partwise(taps, load4(problem.mask, lag)))
        turn *= step


@inlined
def _evaluate(problem: Problem, target: Samples, at: Geometry) -> Fit:
    """Solve the gains of paths that lie `at` these places."""
    count = len(at.delay)
    gain, factor = np.empty(count, np.complex128), np.empty((count, count), np.complex128)
    atoms = np.empty((count, target.size), np.complex64)
    energies, residual = np.empty(count), np.empty(target.size, np.complex64)
    cost = _solve(problem, target, Fit(at, gain, energies, atoms, factor, residual, 0.0))
    return Fit(at, gain, energies, atoms, factor, residual, cost)


@leaf
def _solve(problem: Problem, target: Samples, fit: Fit) -> float:
    """Fill the arrays of `fit` from its geometry. Returns its cost."""
    at, gain, energies, atoms, factor, residual, _ = fit
    distinct = True
    for i in range(len(gain)):
        _draw(problem, problem.pulses[0], at, i, 1 + 0j, atoms[i])
        gain[i] = dot(atoms[i], target)
        factor[i, i] = energies[i] = dot(atoms[i], atoms[i]).real
        for j in range(i):
            factor[i, j] = dot(atoms[i], atoms[j])
            distinct &= power(factor[i, j]) <= _MAX_OVERLAP**2 * energies[i] * energies[j]
    cholesky(factor, _RIDGE, factor)
    allowed = _MAX_CANCELLATION * solve_lower(factor, gain)
    solve_upper(factor, gain)
    scale(target, 1 + 0j, residual)
    for i in range(len(gain)):
        add_scaled(atoms[i], -gain[i], residual)
        energies[i] *= power(gain[i])
        allowed -= energies[i]
    return dot(residual, residual).real if distinct and allowed >= 0 else math.inf


@leaf
def _linearize(
    problem: Problem, fit: Fit, slopes: Samples, absorbed: Complexes, system: Complexes
) -> None:
    """Gauss-Newton's curvature, with the gains projected out, and in a last row its gradient."""
    count, unknowns = len(fit.gain), len(slopes)
    for i in range(count):
        _draw(problem, problem.pulses[1], fit.geometry, i, fit.gain[i], slopes[i])
        multiply(fit.atoms[i], problem.ramp, slopes[count + i])
        scale(slopes[count + i], 2j * math.pi * fit.gain[i], slopes[count + i])
        if unknowns > 2 * count:
            if i == 0:
                slopes[-1] = 0
            add_product(slopes[i], problem.ramp, slopes[-1])
    for i in range(unknowns):
        system[unknowns, i] = dot(slopes[i], fit.residual).real
        for k in range(count):
            absorbed[i, k] = dot(fit.atoms[k], slopes[i])
        solve_lower(fit.factor, absorbed[i])
        for j in range(i + 1):
            value = dot(slopes[i], slopes[j])
            for k in range(count):
                value -= absorbed[i, k].conjugate() * absorbed[j, k]
            system[i, j] = value.real


@inlined
def _step(
    problem: Problem, at: Geometry, system: Complexes, ridge: float
) -> tuple[Geometry, float]:
    """The next geometry, and the fall in cost that the linearization promises there."""
    count, unknowns = len(at.delay), system.shape[1]
    factor, step = np.empty((unknowns, unknowns), np.complex128), np.empty(unknowns, np.complex128)
    for i in range(unknowns):
        step[i] = system[unknowns, i]
    cholesky(system[:unknowns], ridge, factor)
    promised, longest = solve_lower(factor, step), _MAX_STEP
    solve_upper(factor, step)
    for i in range(2 * count):
        longest = max(longest, abs(step[i].real))
    share, delay, doppler = _MAX_STEP / longest, np.empty(count), np.empty(count)
    for i in range(count):
        # Further out, a huge gain would fit the taps with the pulse's tail.
        delay[i] = min(max(at.delay[i] + share * step[i].real, -0.5), problem.lags - 0.5)
        doppler[i] = at.doppler[i] + share * step[count + i].real
    drift = at.drift + (share * step[-1].real if unknowns > 2 * count else 0.0)
    drift = min(max(drift, -problem.max_drift), problem.max_drift)
    return Geometry(delay, doppler, drift), promised if promised < math.inf else 0.0


@leaf
def _least_gain(problem: Problem, fit: Fit) -> float:
    """The fall in cost that is worth another step."""
    unexplained = fit.cost - problem.noise_energy
    return max(_LEAST_GAIN * fit.cost / fit.residual.size, _LEAST_SHARE * unexplained)


@kernel
def refine(problem: Problem, target: Samples, at: Geometry, with_drift: bool) -> Fit:
    """Levenberg-Marquardt from `at`, on all delays and Dopplers and perhaps the drift."""
    count, unknowns = len(at.delay), 2 * len(at.delay) + with_drift
    slopes = np.empty((unknowns, target.size), np.complex64)
    absorbed = np.empty((unknowns, count), np.complex128)
    system = np.empty((unknowns + 1, unknowns), np.complex128)
    fit, damping, moved = _evaluate(problem, target, at), 0.0, True
    for _ in range(_MAX_TRIALS):
        if not fit.cost < math.inf:
            break
        if moved:
            _linearize(problem, fit, slopes, absorbed, system)
        noise_var = fit.cost / target.size  # As a ridge, a prior of about a bin on each step.
        at, promised = _step(problem, fit.geometry, system, noise_var + damping + _RIDGE)
        if not promised > _least_gain(problem, fit):
            break
        trial = _evaluate(problem, target, at)
        achieved = fit.cost - trial.cost
        moved = achieved > 0
        if moved:
            fit = trial
            if min(achieved, abs(achieved - promised)) < _least_gain(problem, fit):
                break  # The cost is flat, or a parabola at whose bottom we are.
        damping = damping / 4 if moved else 10 * max(damping, promised)
    return fit
