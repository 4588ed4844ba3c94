"""Fits a given number of paths to a `Problem` by least squares, and gives their errors.

Wherever the paths lie their gains are solved exactly, so only their places are searched. This is
the variable projection of Golub and Pereyra (1973), with Kaufman's (1975) simpler Jacobian.

An array's atom is a steering vector times one antenna's echo. Inner products of such atoms are
products of the two parts' own, so no atom is ever formed, and an array costs little more.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import FALSE, TRUE, ZERO, inlined, kernel, leaf
from ..._kernels.linalg import add_products, cholesky, inverse_diagonal, solve_lower, solve_upper
from ..._kernels.vectors import add_scaled, dot, empty_rows, energy, power, scale
from ..._types import Complexes, Reals, Samples
from ..channel.path_channel import BEAM, DELAY, DOPPLER
from .problem import DRIFT, Geometry, Problem, atoms_at, freedom, move, slopes_of, steering

ROUNDING = 1e-10  # Weaker than this share of the signal, we would be fitting rounding errors.
_MAX_ITERATIONS = 20
_MAX_STEP = 0.4  # In cells: the main lobe is all that a linearization knows.
_LEAST_NOISE = 1e-12  # Of the energy received. It keeps a perfect fit's equations solvable.


class Fit(NamedTuple):
    """Holds paths at one geometry, with their best gains."""

    geometry: Geometry
    gains: Complexes  # Shape (M, P).
    echoes: Samples  # Before the selection,
    atoms: Samples  # and through it: shape (P, n).
    factor: Complexes  # Cholesky factor of the Gram matrix that the gains solve, with the ridge.
    residual: Samples  # Shape (M, n).
    noise_var: float
    cost: float  # The residual's energy, and the ridge's penalty.


@kernel
def evaluate(problem: Problem, at: Geometry) -> Fit:
    """Solve the gains of paths that lie `at` these places.

    The ridge is the prior that no path is much stronger than the whole channel. Without it, two
    close paths get huge opposite gains that fit one block and ruin the next.
    """
    (echoes, atoms), antennas = atoms_at(problem, at), len(problem.received)
    count, residual = len(atoms), empty_rows(antennas, problem.received.shape[1])
    matrices = np.zeros((2, count, count), np.complex128)
    gains = np.empty((3, antennas, count), np.complex128)
    noise_var, cost = _solve(problem, at, atoms, matrices, gains, residual)
    return Fit(at, gains[0], echoes, atoms, matrices[1], residual, noise_var, cost)


@leaf
def _solve(
    problem: Problem,
    at: Geometry,
    atoms: Samples,
    matrices: Complexes,
    room: Complexes,
    residual: Samples,
) -> tuple[float, float]:
    """Write the gains to room[0] and the factor to matrices[1]. Returns the noise and the cost."""
    (_, antennas, count), steered = room.shape, problem.model.reach > 0
    gains, overlaps, rows = room[0], matrices[0], 1 if steered else antennas
    correlations, unknown = room[1, :rows], room[2, :rows]
    correlate(atoms, problem.received, overlaps, room[1])
    if steered:
        _steer(at.places[BEAM], overlaps, room[1], gains)
    left = max(freedom(problem, count), 1)
    ridge_per_energy = antennas * problem.sent_energy / (problem.received_energy * left)
    explained = solve_gains(
        overlaps, 1e-6 * problem.sent_energy, correlations, matrices[1], unknown
    )
    ridge = ridge_per_energy * max(problem.received_energy - explained, 0.0)
    solve_gains(overlaps, ridge, correlations, matrices[1], unknown)

    gain_energy, misfit = 0.0, 0.0
    for m in range(antennas):
        for i in range(count):
            gains[m, i] = gains[m, i] * unknown[0, i] if steered else unknown[m, i]
            gain_energy += power(gains[m, i]) * rows / antennas
        scale(problem.received[m], 1 + 0j, residual[m])
    cancel(atoms, gains, residual)
    for m in range(antennas):
        misfit += energy(residual[m])
    return misfit / left, misfit * (1 + ridge_per_energy * gain_energy)


@leaf
def correlate(atoms: Samples, received: Samples, overlaps: Complexes, out: Complexes) -> None:
    """Add the Gram matrix of `atoms` to `overlaps`, and write their correlations (M, P)."""
    add_products(atoms, atoms, TRUE, overlaps)
    for m in range(len(received)):
        for i in range(len(atoms)):
            out[m, i] = dot(atoms[i], received[m])


@leaf
def _steer(beam: Reals, overlaps: Complexes, correlations: Complexes, turns: Complexes) -> None:
    """Write the steering `turns`. The overlaps and the first correlations become the array's."""
    antennas, count = turns.shape
    for i in range(count):
        for m in range(antennas):
            turns[m, i] = steering(m, antennas, beam[i])
            correlations[0, i] += turns[m, i].conjugate() * correlations[m, i] if m else 0j
        for j in range(i + 1):
            across = 0j
            for m in range(antennas):
                across += turns[m, i].conjugate() * turns[m, j]
            overlaps[i, j] *= across


@leaf
def solve_gains(
    overlaps: Complexes, ridge: float, correlations: Complexes, factor: Complexes, gains: Complexes
) -> float:
    """Write the `gains` for each row of `correlations`. Returns the energy that they explain."""
    cholesky(overlaps, ridge, factor)
    explained = 0.0
    for m in range(len(gains)):
        for i in range(len(overlaps)):
            gains[m, i] = correlations[m, i]
        explained += solve_lower(factor, gains[m])
        solve_upper(factor, gains[m])
    return explained


@leaf
def cancel(atoms: Samples, gains: Complexes, residual: Samples) -> None:
    """Take the paths out of each antenna's `residual`, which may be only their last numbers."""
    for m in range(len(gains)):
        for i in range(len(atoms)):
            add_scaled(atoms[i, -residual.shape[1] :], -gains[m, i], residual[m])


@leaf
def unknowns(problem: Problem, count: int) -> int:
    """Returns how many real numbers place so many paths."""
    return (3 if problem.model.reach else 2) * count + 1


@leaf
def derivative(
    problem: Problem, gains: Complexes, rows: int, unknown: int, antenna: int
) -> tuple[int, complex]:
    """Returns an unknown's derivative at an antenna: a row of atoms and slopes, and a factor."""
    (antennas, count), cell = gains.shape, problem.model.delay_cell
    if unknown == unknowns(problem, count) - 1:
        return (3 * count + antenna, complex(cell)) if rows > 3 * count else (0, 0j)
    if unknown < 2 * count:
        gain = (
            gains[antenna, unknown] * cell if unknown < count else gains[antenna, unknown - count]
        )
        return count + unknown, gain
    from_middle = (antenna - (antennas - 1) / 2) / antennas
    return unknown - 2 * count, gains[antenna, unknown - 2 * count] * 2j * math.pi * from_middle


@inlined
def normal_equations(problem: Problem, fit: Fit) -> tuple[Complexes, Complexes]:
    """Returns the cost's curvature (its lower triangle) and gradient, with the gains projected out.

    Both are real, though typed for `cholesky`.
    """
    equations = _complex_equations(problem, fit)
    _keep_real(equations)
    return equations[:-1], equations[-1]


@leaf
def _keep_real(equations: Complexes) -> None:
    equations.reshape(-1).view(np.float64)[1::2] = 0


@kernel
def _complex_equations(problem: Problem, fit: Fit) -> Complexes:
    """`normal_equations` for steps that may be complex, with the gradient as the last row."""
    slopes = slopes_of(problem, fit.geometry, fit.gains, fit.echoes)
    antennas, count = fit.gains.shape
    size, total = unknowns(problem, count), count + len(slopes)
    overlaps = np.zeros((total, total), np.complex128)
    out = np.zeros((size + 1, size), np.complex128)
    absorbed = np.zeros((size, 1 if problem.model.reach else antennas, count), np.complex128)
    _fill_overlaps(fit.atoms, slopes, problem.model.reach > 0, overlaps)
    _add_equations(problem, fit, slopes, overlaps, absorbed, out)
    return out


@leaf
def _fill_overlaps(atoms: Samples, slopes: Samples, steered: bool, out: Complexes) -> None:
    """The Gram matrix of the atoms and the slopes. Only beams need that of the atoms alone."""
    count = len(atoms)
    if steered:
        add_products(atoms, atoms, TRUE, out[:count, :count])
    add_products(slopes, atoms, FALSE, out[count:, :count])
    add_products(slopes, slopes, TRUE, out[count:, count:])
    for i in range(len(out)):
        for j in range(i):
            out[j, i] = out[i, j].conjugate()


@leaf
def _add_equations(
    problem: Problem,
    fit: Fit,
    slopes: Samples,
    overlaps: Complexes,
    absorbed: Complexes,
    out: Complexes,
) -> None:
    """Add each antenna's share, less the part of each derivative that the gains have `absorbed`."""
    (antennas, count), (size, rows, _), total = fit.gains.shape, absorbed.shape, len(overlaps)
    for m in range(antennas if count else 0):
        for a in range(size):
            row, factor = derivative(problem, fit.gains, total, a, m)
            slope = fit.atoms[row] if row < count else slopes[row - count]
            out[size, a] += factor.conjugate() * dot(slope, fit.residual[m]) if factor else 0
            for b in range(a + 1):
                other, weight = derivative(problem, fit.gains, total, b, m)
                out[a, b] += factor.conjugate() * weight * overlaps[row, other]
            for i in range(count):
                turn = steering(m, antennas, fit.geometry.places[BEAM, i]) if rows < antennas else 1
                absorbed[a, m % rows, i] += turn.conjugate() * overlaps[i, row] * factor
    for m in range(rows):
        for a in range(size):
            solve_lower(fit.factor, absorbed[a, m])
            for b in range(a + 1):
                for i in range(count):
                    out[a, b] -= absorbed[a, m, i].conjugate() * absorbed[b, m, i]


@kernel
def refine(problem: Problem, fit: Fit, least_gain: float, goal: float, fixed: int) -> Fit:
    """Move all paths together, by Levenberg-Marquardt.

    Args:
        problem: What they are fitted to.
        fit: To start from.
        least_gain: It ends at a step that would gain fewer noise variances,
        goal: or once the cost is not going to get below this.
        fixed: So many of the first unknowns stay as they are.
    """
    damping = 1.0  # In noise variances: at 1, a prior of about a cell on each step.
    for _ in range(_MAX_ITERATIONS if len(fit.atoms) else 0):
        curvature, gradient = normal_equations(problem, fit)
        _hold(problem.limits, fit.geometry, fixed, curvature, gradient)
        work = np.empty((len(gradient) + 1, len(gradient)), np.complex128)
        step = np.empty(len(gradient))
        noise_var = fit.noise_var + _LEAST_NOISE * problem.received_energy
        while True:
            promised = _damped_step(curvature, gradient, damping * noise_var, work, step)
            if not promised > least_gain * noise_var or fit.cost - 4 * promised > goal:
                return fit
            places = np.empty_like(fit.geometry.places)
            trial = evaluate(problem, Geometry(places, move(problem, fit.geometry, step, places)))
            if trial.cost < fit.cost:
                break
            damping *= 10
        achieved, fit = fit.cost - trial.cost, trial
        if abs(achieved - promised) < 4 * least_gain * fit.noise_var and damping == 1:
            break  # The cost was a parabola, so we are at its bottom.
        damping = max(damping / (4 if achieved > 0.5 * promised else 0.5), 1.0)
    return fit


@leaf
def _hold(
    limits: Reals, at: Geometry, fixed: int, curvature: Complexes, gradient: Complexes
) -> None:
    """Take the `fixed` unknowns, and those that press against a limit, out of the equations."""
    count, last = at.places.shape[1], len(gradient) - 1
    for a in range(last + 1):
        if a < 2 * count or a == last:
            axis = DRIFT if a == last else DELAY if a < count else DOPPLER
            value = at.drift if a == last else at.places[axis, a - axis * count]
            pressed = value >= limits[axis, 1] if gradient[a].real > 0 else value <= limits[axis, 0]
            if pressed or a < fixed:
                gradient[a] = 0
                curvature[a, :] = 0
                curvature[:, a] = 0


@leaf
def _damped_step(
    curvature: Complexes, gradient: Complexes, damping: float, work: Complexes, step: Reals
) -> float:
    """Write as much of the `step` as is safe to take. Returns the fall in cost that it promises."""
    factor, whole = work[:-1], work[-1]
    for a in range(len(whole)):
        whole[a] = gradient[a]
    cholesky(curvature, damping, factor)
    promised = solve_lower(factor, whole)
    solve_upper(factor, whole)
    longest = _MAX_STEP
    for value in whole:
        longest = max(longest, abs(value.real))
    share = _MAX_STEP / longest
    for i in range(len(step)):
        step[i] = share * whole[i].real
    return promised * share * (2 - share)


@inlined
def fit_near(problem: Problem, at: Geometry, least_gain: float) -> Fit:
    """Returns the best fit that paths can reach from `at`."""
    return refine(problem, evaluate(problem, at), least_gain, math.inf, ZERO)


@inlined
def noise_at_optimum(problem: Problem, fit: Fit) -> float:
    """Returns the noise variance that refining would leave, if the geometry is already close."""
    curvature, gradient = normal_equations(problem, fit)
    cholesky(curvature, fit.noise_var + _LEAST_NOISE * problem.received_energy, curvature)
    share = solve_lower(curvature, gradient) / (fit.cost + 1e-30)
    return fit.noise_var * (1 - share if share < 1 else 1.0)  # More is a rounding error.


@kernel
def deviations(problem: Problem, fit: Fit, noise_var: float, clouds: bool) -> tuple[Reals, float]:
    """Returns the Cramér-Rao bound on the places (3, P) and the drift, as standard deviations.

    With `clouds`, each path may be several rays. Those displace it by a complex amount, whose real
    part the fit follows, and whose imaginary part is about as large and stays in the residual. So
    the bound is that of complex steps, and the step that the residual asks for is added to it.
    """
    equations = _complex_equations(problem, fit)
    if not clouds:
        _keep_real(equations)
        equations[-1] = 0
    curvature, step = equations[:-1], equations[-1]
    cholesky(curvature, noise_var + _LEAST_NOISE * problem.received_energy, curvature)
    solve_lower(curvature, step)
    solve_upper(curvature, step)
    count, cell, deviation = len(fit.atoms), problem.model.delay_cell, 0.0
    result = np.zeros((3, count))
    for a in range(len(curvature)):
        # Paths that coincide leave NaN, and only the damping's prior of about a cell.
        variance = (noise_var * inverse_diagonal(curvature, a) + power(step[a])) / 2
        deviation = math.sqrt(variance if variance < 0.5 else 0.5)
        if a < len(curvature) - 1:
            result[a // count, a % count] = deviation * (cell if a < count else 1.0)
    return result, deviation * cell
