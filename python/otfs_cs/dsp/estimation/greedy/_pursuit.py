"""OMPBR's steps. The atoms are made orthonormal as they come, so none needs a new solve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._kernels.boxes import boxed
from ...._kernels.jit import ZERO, inlined, leaf
from ...._kernels.linalg import solve_upper
from ...._kernels.vectors import add_scaled, dot, empty_rows, energy, power, scale
from ...._types import Complexes, Reals, Samples
from ...channel.beams import visible
from ...channel.path_channel import BEAM, DELAY, DOPPLER
from ..model import ECHO, draw, shift_rows
from ..problem import Problem, steering
from ..search import FAINT
from ..selection import seen, select, spread, unselect


class Pursuit(NamedTuple):
    """A `Problem`, and room for the most paths that may be found in it.

    Antennas with gains of their own are rows, which share the basis. A calibrated array is one row.
    """

    problem: Problem
    drift: float
    residual: Samples  # Shape (M, n).
    samples: Samples  # The same, spread back over all samples.
    places: Reals
    weights: Complexes  # [row, path], of the `basis`.
    basis: Samples  # The atoms, made orthonormal by Gram-Schmidt.
    factor: Complexes  # The Cholesky factor of their Gram matrix.
    delayed: Samples  # The echoes at a cell's two delays,
    derotated: Samples  # and each antenna's residual less its two Dopplers.
    matches: Complexes  # Of those, as [corner, antenna].
    echo: Samples  # Of one path,
    atom: Samples  # and the same through the selection.


@inlined
def begin(problem: Problem, drift: float, most: int) -> Pursuit:
    """With room for the `most` paths, and none found."""
    (antennas, seen_size), size = problem.received.shape, problem.doppler_slope.size
    rows, work = 1 if problem.model.reach else antennas, empty_rows(3 + 2 * antennas, size)
    residual, work[2] = problem.received.copy(), 0
    pursuit = Pursuit(
        problem,
        drift,
        residual,
        spread(problem.selector, residual, size),
        np.empty((3, most)),
        np.empty((rows, most), np.complex128),
        empty_rows(most, antennas * seen_size // rows),
        np.empty((most, most), np.complex128),
        work[:2],
        work[3:].reshape(2, antennas, size),
        np.empty((4, antennas), np.complex128),
        work[2:3],
        seen(problem.selector, work[2:3]),
    )
    return boxed(pursuit)


@leaf
def best_corner(pursuit: Pursuit, place: Reals, half: Reals, last: int) -> tuple[int, float]:
    """The corner of a cell that explains most of the residual, and how much in units of its own.

    A corner's correlation is dot(delayed signal, derotated residual). Each halving keeps the sides
    of the `last` best corner, so it needs one new vector of each kind.
    """
    problem, antennas, best, strongest = pursuit.problem, len(pursuit.samples), 0, -1.0
    for side in range(2):
        if last < 0 or side != last & 1:
            at = place[DELAY] + (2 * side - 1) * half[DELAY], 0.0, pursuit.drift
            draw(problem.model, problem.fft, problem.work, ECHO, *at, pursuit.delayed[side], ZERO)
        for m in range(antennas if last < 0 or side != last >> 1 & 1 else 0):
            doppler = place[DOPPLER] + (2 * side - 1) * half[DOPPLER]
            shift_rows(problem.model, -doppler, pursuit.samples[m], pursuit.derotated[side, m])
    for corner in range(4):
        delayed, lower, upper, apart = pursuit.delayed[corner & 1], 0j, 0j, 0.0
        for m in range(antennas):
            if last < 0 or corner != last & 3:
                pursuit.matches[corner, m] = dot(delayed, pursuit.derotated[corner >> 1, m])
            match = pursuit.matches[corner, m]
            apart += power(match)
            if problem.model.reach:
                lower += steering(m, antennas, place[BEAM] - half[BEAM]).conjugate() * match
                upper += steering(m, antennas, place[BEAM] + half[BEAM]).conjugate() * match
        strength = max(power(lower), power(upper)) if problem.model.reach else apart
        if problem.selector.selection.uneven:
            doppler = place[DOPPLER] + (2 * (corner >> 1) - 1) * half[DOPPLER]
            shift_rows(problem.model, doppler, delayed, pursuit.echo[0])
            select(problem.selector, pursuit.echo, pursuit.atom)
            strength /= energy(pursuit.atom[0]) + FAINT * problem.sent_energy
        if strength > strongest:
            best, strongest = corner + 4 * (power(upper) > power(lower)), strength
    return best, strongest


@leaf
def propose(pursuit: Pursuit, count: int, place: Reals) -> float:
    """The energy that a path at `place` would explain, beside the `count` that are there."""
    problem, antennas, explained = pursuit.problem, len(pursuit.residual), 0.0
    place[BEAM] = visible(place[BEAM], antennas, problem.model.reach)
    at = place[DELAY], place[DOPPLER], pursuit.drift
    draw(problem.model, problem.fft, problem.work, ECHO, *at, pursuit.echo[0], ZERO)
    select(problem.selector, pursuit.echo, pursuit.atom)
    atom, new = pursuit.atom[0], pursuit.basis[count]
    for m in range(new.size // atom.size):
        scale(atom, steering(m, antennas, place[BEAM]), new[m * atom.size : (m + 1) * atom.size])
    for axis in range(3):
        pursuit.places[axis, count] = place[axis]
    if _orthonormalize(pursuit.basis, count, pursuit.factor[count]):
        for row in range(len(pursuit.weights)):
            pursuit.weights[row, count] = dot(new, pursuit.residual.reshape(-1)[row * new.size :])
            explained += power(pursuit.weights[row, count])
    return explained


@leaf
def accept(pursuit: Pursuit, count: int) -> float:
    """Take the path last proposed out of the residual. Returns the energy left."""
    residual, new = pursuit.residual.reshape(-1), pursuit.basis[count]
    for row in range(len(pursuit.weights)):
        add_scaled(
            new, -pursuit.weights[row, count], residual[row * new.size : (row + 1) * new.size]
        )
    unselect(pursuit.problem.selector, pursuit.residual, pursuit.samples)
    return energy(residual)


@inlined
def solved(pursuit: Pursuit, count: int) -> tuple[Reals, Complexes]:
    """The places (3, P) and the gains (M, P) of the paths."""
    places, weights = pursuit.places[:, :count].copy(), pursuit.weights
    gains = np.empty((len(pursuit.residual), count), np.complex128)
    for row in range(len(weights)):
        solve_upper(pursuit.factor, weights[row, :count])
    for m in range(len(gains)):
        for i in range(count):
            gains[m, i] = weights[m % len(weights), i] * steering(m, len(gains), places[BEAM, i])
    return places, gains


@leaf
def _orthonormalize(basis: Samples, count: int, weights: Complexes) -> bool:
    """Turn basis[count] into a unit vector orthogonal to those before, unless it adds nothing."""
    new = basis[count]
    original = left = energy(new)
    weights[: count + 1] = 0
    for _ in range(2):
        before = left
        for k in range(count):
            overlap = dot(basis[k], new)
            add_scaled(basis[k], -overlap, new)
            weights[k] += overlap.conjugate()
        left = energy(new)
        if left > 0.5 * before:  # Otherwise cancellation has cost digits: once more.
            break
    if left <= 1e-9 * original:
        return False
    weights[count] = left**0.5
    scale(new, complex(left**-0.5), new)
    return True
