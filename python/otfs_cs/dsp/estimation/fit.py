"""The least-squares fit of a given number of paths to a `Problem`, and its errors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel
from ..._kernels.linalg import cholesky, inverse_diagonal, solve_lower
from ..._kernels.vectors import energy, power
from ..._types import Complexes, Reals, Samples
from .problem import Geometry, Problem, atoms_of, moved, observations, slopes_of
from .varpro import LEAST_NOISE, cancel, correlate, descend, gauss_newton, solve_gains


class Fit(NamedTuple):
    """Paths at one geometry, with their best gains."""

    geometry: Geometry
    gain: Complexes
    atoms: Samples  # Shape (P, B·N).
    factor: Complexes  # Cholesky factor of the atoms' Gram matrix, with the ridge.
    residual: Samples
    noise_var: float
    cost: float  # The residual's energy, and the ridge's penalty.


@kernel
def evaluate(problem: Problem, at: Geometry) -> Fit:
    """Solve the gains of paths that lie `at` these places.

    The ridge is the prior that no path is much stronger than the whole channel. Without it, two
    close paths get huge opposite gains that fit one block and ruin the next.
    """
    atoms, count = atoms_of(problem, at), len(at.delay)
    overlaps, gain = correlate(atoms, problem.received)
    freedom = max(observations(problem) - 2 * count, 1)
    ridge_per_energy = problem.sent_energy / (problem.received_energy * freedom)
    factor, ridges = np.empty_like(overlaps), np.empty(count)
    ridges[:] = 1e-6 * problem.sent_energy
    unexplained = problem.received_energy - solve_gains(overlaps, ridges, factor, gain.copy())
    ridges[:] = ridge_per_energy * max(unexplained, 0.0)
    solve_gains(overlaps, ridges, factor, gain)

    residual, gain_energy = problem.received.copy(), 0.0
    cancel(atoms, gain, residual)
    for i in range(count):
        gain_energy += power(gain[i])
    misfit = energy(residual)
    cost = misfit * (1 + ridge_per_energy * gain_energy)
    return Fit(at, gain, atoms, factor, residual, misfit / freedom, cost)


@kernel
def normal_equations(problem: Problem, fit: Fit) -> tuple[Complexes, Complexes]:
    """The cost's curvature and gradient at `fit`."""
    slopes = slopes_of(problem, fit.geometry, fit.gain, fit.atoms)
    return gauss_newton(fit.atoms, fit.factor, slopes, fit.residual)


@kernel
def refine(problem: Problem, fit: Fit, least_gain: float, goal: float) -> Fit:
    """Move all paths together, while a step gains `least_gain` noise variances.

    Gives up early if the cost cannot get below `goal`.
    """
    if len(fit.gain) == 0:
        return fit
    return descend(evaluate, normal_equations, moved, problem, fit, least_gain, goal)


@inlined
def fit_near(problem: Problem, at: Geometry, least_gain: float) -> Fit:
    """The best fit that paths can reach from `at`."""
    return refine(problem, evaluate(problem, at), least_gain, math.inf)


@inlined
def noise_at_optimum(problem: Problem, fit: Fit) -> float:
    """The noise variance that refining would leave, if the geometry is already close."""
    curvature, gradient = normal_equations(problem, fit)
    cholesky(curvature, fit.noise_var, curvature)
    return fit.noise_var * max(1 - solve_lower(curvature, gradient) / (fit.cost + 1e-30), 0.0)


@inlined
def deviations(problem: Problem, fit: Fit, noise_var: float) -> tuple[Reals, Reals]:
    """The standard deviation of each delay and Doppler: the Cramér-Rao bound at the fit."""
    curvature, _ = normal_equations(problem, fit)
    cholesky(curvature, noise_var + LEAST_NOISE * problem.received_energy, curvature)
    result = np.empty(len(curvature))
    for i in range(len(result)):
        # Paths that coincide leave NaN, and only the damping's prior of about a bin.
        variance = noise_var / 2 * inverse_diagonal(curvature, i)
        result[i] = math.sqrt(variance if variance < 0.5 else 0.5)
    return result[: len(fit.gain)], result[len(fit.gain) : -1]
