"""The kernels behind `PathTracker`."""

from __future__ import annotations

import numpy as np

from ._arrays import Complexes, Reals, Samples, add_scaled, dot, energy
from ._fft import prepare
from ._fit import Problem, Window, draw_atoms, evaluate, problem_of, refine
from ._jit import kernel
from ._joint import STEPS, Rule, grow, prune
from ._linalg import cholesky, gram, solve_lower, solve_upper


@kernel
def refit(
    sample_tables: Samples,
    slope_factors: Samples,
    spectra: Samples,
    received: Samples,
    times: Reals,
    window: Window,
    rule: Rule,
    position: Reals,
    gain: Complexes,
    ridges: Reals,
    search: bool,
) -> tuple[Reals, Complexes, Samples, float]:
    """Refine paths over the blocks; with `search`, also add and drop some.

    Given `ridges`, one for each path, only the gains change. Returns the position and gains, the
    last block's residual, and the energy by which the model of that block has moved.
    """
    fft = prepare(sample_tables)
    problem = problem_of(fft, slope_factors, spectra, received.ravel(), times, window)
    if len(ridges):
        atoms, new_gain = _fit_gains(problem, position, ridges)
        before = _last_residual(received, atoms, gain)
        gain, residual = new_gain, _last_residual(received, atoms, new_gain)
    else:
        fit = evaluate(problem, position)
        before = _last_residual(received, fit.atoms, gain)
        if len(gain):
            fit = refine(problem, fit, STEPS, np.inf)
        if search:
            fit = prune(problem, grow(problem, fit, rule), rule)
        position, gain, residual = fit.position, fit.gain, fit.residual[-before.size :]
    add_scaled(residual, -1 + 0j, before)
    return position, gain, residual, energy(before)


@kernel
def _fit_gains(problem: Problem, position: Reals, ridges: Reals) -> tuple[Samples, Complexes]:
    atoms = np.empty((len(ridges), problem.received.size), np.complex64)
    draw_atoms(problem, position, np.empty_like(problem.spectra[0]), atoms)
    overlaps, gain = gram(atoms), np.empty(len(ridges), np.complex128)
    for i in range(len(ridges)):
        overlaps[i, i] += ridges[i]
        gain[i] = dot(atoms[i], problem.received)
    cholesky(overlaps, 0.0, overlaps)
    solve_lower(overlaps, gain)
    solve_upper(overlaps, gain)
    return atoms, gain


@kernel
def _last_residual(received: Samples, atoms: Samples, gain: Complexes) -> Samples:
    residual = received[-1].copy()
    for i in range(len(gain)):
        add_scaled(atoms[i][-residual.size :], -gain[i], residual)
    return residual
