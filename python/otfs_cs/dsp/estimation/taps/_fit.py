"""Least-squares fit of a given number of paths to taps, by `varpro`.

Time runs from −½ to ½ over the rows. So a `Geometry` has its delays in lags at the middle row, its
Dopplers in cycles over all rows, and its drift in symbols over all rows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import inlined, kernel, leaf
from ...._kernels.simd import lane, load4, partwise, store
from ...._kernels.vectors import add_product, cis, energy, multiply, power, scale
from ...._types import Complexes, Reals, Samples
from ...frame.pulse import SPAN, Pulse, raised_cosine
from ._varpro import cancel, correlate, descend, gauss_newton, solve_gains

_LANES = 4  # Rows are padded to whole vectors.
_MAX_DRIFT = 2.5e-4  # Two clocks that are 100 ppm off, and a margin.
_PHASES = 128  # Table entries to a symbol. Interpolating between them errs by −90 dB.
_REACH = SPAN + _LANES  # Past the pulse's end lies a vector of zeros, for all further lags.
_LEAST_GAIN = 0.1  # Of a step, in noise variances. The error at the bound is two a path.
# What noise does not explain is paths not yet found. This share of it acts as the noise on a fit.
_UNFOUND = 0.1
_SCATTER = 3.0  # Standard deviations by which the noise's own energy may be high.
_MAX_OVERLAP = 0.75  # Paths that correlate more, as at 0.4 bins apart, are one path.
_MAX_CANCELLATION = 1.5  # The paths' own energies over that of their sum.
_RIDGE = 1e-9  # For a path that misses all taps. The taps have a power of 1 a row.


class Geometry(NamedTuple):
    delay: Reals
    doppler: Reals
    drift: float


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


class _Task(NamedTuple):
    """What one descent is after."""

    problem: Problem
    target: Samples
    received_energy: float  # The target's.
    with_drift: bool


class Fit(NamedTuple):
    """Paths at one geometry, with their best gains."""

    geometry: Geometry
    gain: Complexes
    energies: Reals  # Of each path alone.
    atoms: Samples
    factor: Complexes  # Cholesky factor of the atoms' Gram matrix.
    residual: Samples
    noise_var: float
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


@kernel
def refine(problem: Problem, target: Samples, at: Geometry, with_drift: bool) -> Fit:
    """The best fit to `target` from `at`, by all delays and Dopplers and perhaps the drift."""
    task = _Task(problem, target, energy(target), with_drift)
    fit = _evaluate(task, at)
    if not fit.cost < math.inf:
        return fit
    return descend(_evaluate, _normal_equations, _moved, task, fit, _LEAST_GAIN, math.inf)


@kernel
def _evaluate(task: _Task, at: Geometry) -> Fit:
    """Solve the gains of paths that lie `at` these places."""
    problem, count, residual = task.problem, len(at.delay), task.target.copy()
    atoms, energies = np.empty((count, residual.size), np.complex64), np.empty(count)
    for i in range(count):
        _draw(problem, problem.pulses[0], at, i, 1 + 0j, atoms[i])
    overlaps, gain = correlate(atoms, residual)
    factor, distinct = np.empty_like(overlaps), True
    allowed = _MAX_CANCELLATION * solve_gains(overlaps, np.full(count, _RIDGE), factor, gain)
    for i in range(count):
        energies[i] = overlaps[i, i].real * power(gain[i])
        allowed -= energies[i]
        for j in range(i):
            most = _MAX_OVERLAP**2 * overlaps[i, i].real * overlaps[j, j].real
            distinct &= power(overlaps[i, j]) <= most
    cancel(atoms, gain, residual)
    cost = energy(residual) if distinct and allowed >= 0 else math.inf
    unfound = cost - problem.noise_energy * (1 + _SCATTER / math.sqrt(residual.size))
    noise_var = max(cost / residual.size, _UNFOUND * unfound)
    return Fit(at, gain, energies, atoms, factor, residual, noise_var, cost)


@inlined
def _normal_equations(task: _Task, fit: Fit) -> tuple[Complexes, Complexes]:
    slopes = np.empty((2 * len(fit.gain) + task.with_drift, fit.residual.size), np.complex64)
    _draw_slopes(task.problem, fit, slopes)
    return gauss_newton(fit.atoms, fit.factor, slopes, fit.residual)


@leaf
def _draw_slopes(problem: Problem, fit: Fit, out: Samples) -> None:
    """The model's derivative by each delay, each Doppler, and the drift if `out` has its row."""
    count = len(fit.gain)
    out[2 * count :] = 0
    for i in range(count):
        _draw(problem, problem.pulses[1], fit.geometry, i, fit.gain[i], out[i])
        multiply(fit.atoms[i], problem.ramp, out[count + i])
        scale(out[count + i], 2j * math.pi * fit.gain[i], out[count + i])
        if len(out) > 2 * count:
            add_product(out[i], problem.ramp, out[-1])


@inlined
def _moved(task: _Task, at: Geometry, step: Reals) -> Geometry:
    count, most = len(at.delay), task.problem.max_drift
    delay, doppler = np.empty(count), np.empty(count)
    for i in range(count):
        # Further out, a huge gain would fit the taps with the pulse's tail.
        delay[i] = min(max(at.delay[i] + step[i], -0.5), task.problem.lags - 0.5)
        doppler[i] = at.doppler[i] + step[count + i]
    drift = at.drift + (step[-1] if task.with_drift else 0.0)
    return Geometry(delay, doppler, min(max(drift, -most), most))
