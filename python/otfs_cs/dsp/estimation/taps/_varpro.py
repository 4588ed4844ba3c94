"""Least squares for paths, whatever their atoms are made of.

Wherever the paths lie their gains are solved exactly, so only their places are searched. This is
the variable projection of Golub and Pereyra (1973), with Kaufman's (1975) simpler Jacobian.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._kernels.jit import inlined, kernel, leaf
from ...._kernels.linalg import cholesky, gram, products, solve_lower, solve_upper
from ...._kernels.vectors import add_scaled, dot
from ...._types import Complexes, Reals, Samples

_MAX_ITERATIONS = 20
_MAX_STEP = 0.4  # In bins: the main lobe is all that a linearization knows.
LEAST_NOISE = 1e-12  # Of the energy received. It keeps a perfect fit's equations solvable.


@inlined
def correlate(atoms: Samples, received: Samples) -> tuple[Complexes, Complexes]:
    """The Gram matrix of `atoms` (P, N), and their correlations with what was `received`."""
    correlation = np.empty(len(atoms), np.complex128)
    for i in range(len(atoms)):
        correlation[i] = dot(atoms[i], received)
    return gram(atoms), correlation


@leaf
def solve_gains(overlaps: Complexes, ridges: Reals, factor: Complexes, gain: Complexes) -> float:
    """Turn correlations into `gain`s, under one ridge for each. Returns the energy explained."""
    for i in range(len(gain)):
        for j in range(i + 1):
            factor[i, j] = overlaps[i, j] + (ridges[i] if i == j else 0.0)
    cholesky(factor, 0.0, factor)
    explained = solve_lower(factor, gain)
    solve_upper(factor, gain)
    return explained


@leaf
def cancel(atoms: Samples, gain: Complexes, residual: Samples) -> None:
    """Take the paths out of `residual`, which may be only the last of the atoms' samples."""
    for i in range(len(gain)):
        add_scaled(atoms[i][-residual.size :], -gain[i], residual)


@kernel
def gauss_newton(
    atoms: Samples, factor: Complexes, slopes: Samples, residual: Samples
) -> tuple[Complexes, Complexes]:
    """The curvature (its lower triangle) and gradient by K unknowns, with the gains projected out.

    Both are real, though typed for `cholesky`.

    Args:
        atoms: Shape (P, N).
        factor: The Cholesky factor of their Gram matrix, from `solve_gains`.
        slopes: The model's derivative by each unknown, give or take a multiple of an atom: (K, N).
        residual: Shape (N,).
    """
    curvature, absorbed = gram(slopes), products(atoms, slopes).T.copy()
    gradient = np.empty(len(slopes), np.complex128)
    for i in range(len(slopes)):
        gradient[i] = dot(slopes[i], residual).real
        solve_lower(factor, absorbed[i])
        for j in range(i + 1):
            value = curvature[i, j].real
            for k in range(len(atoms)):
                value -= (absorbed[i, k].conjugate() * absorbed[j, k]).real
            curvature[i, j] = value
    return curvature, gradient


@inlined
def descend(
    evaluate: Callable[[Any, Any], Any],
    normal_equations: Callable[[Any, Any], tuple[Complexes, Complexes]],
    moved: Callable[[Any, Any, Reals], Any],
    problem: Any,
    fit: Any,
    least_gain: float,
    goal: float,
) -> Any:
    """Levenberg-Marquardt from a `fit`, which has a `geometry`, a `cost` and a `noise_var`.

    Args:
        evaluate: Makes the fit of a problem at a geometry.
        normal_equations: `gauss_newton` for a problem and its fit.
        moved: The geometry of a problem after a step in each unknown.
        problem: For those three. It has a `received_energy`.
        fit: To start from.
        least_gain: It ends at a step that would gain fewer noise variances,
        goal: or once the cost is not going to get below this.
    """
    damping = 1.0  # In noise variances: at 1, a prior of about a bin on each step.
    for _ in range(_MAX_ITERATIONS):
        curvature, gradient = normal_equations(problem, fit)
        noise_var = fit.noise_var + LEAST_NOISE * problem.received_energy
        while True:
            step, promised = damped_step(curvature, gradient, damping * noise_var)
            if not promised > least_gain * noise_var or fit.cost - 4 * promised > goal:
                return fit
            trial = evaluate(problem, moved(problem, fit.geometry, step))
            if trial.cost < fit.cost:
                break
            damping *= 10
        achieved, fit = fit.cost - trial.cost, trial
        if abs(achieved - promised) < 4 * least_gain * fit.noise_var and damping == 1:
            break  # The cost was a parabola, so we are at its bottom.
        damping = max(damping / (4 if achieved > 0.5 * promised else 0.5), 1.0)
    return fit


@kernel
def damped_step(curvature: Complexes, gradient: Complexes, damping: float) -> tuple[Reals, float]:
    """As much of the step as is safe to take, and the fall in cost that this promises."""
    factor, whole = np.empty_like(curvature), gradient.copy()
    cholesky(curvature, damping, factor)
    promised = solve_lower(factor, whole)
    solve_upper(factor, whole)
    longest = _MAX_STEP
    for value in whole:
        longest = max(longest, abs(value.real))
    share, step = _MAX_STEP / longest, np.empty(len(whole))
    for i in range(len(step)):
        step[i] = share * whole[i].real
    return step, promised * share * (2 - share)
