"""Implements the paper's algorithms: OMP, and OMP with binary-division refinement.

F. Gómez-Cuba, "Compressed Sensing Channel Estimation for OTFS Modulation in Non-Integer
Delay-Doppler Domain". With a calibrated array, they also search the angle.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.boxes import boxed
from ..._kernels.jit import FALSE, ONE, ZERO, inlined, kernel, leaf
from ..._kernels.linalg import solve_upper
from ..._kernels.vectors import add_scaled, dot, empty_rows, energy, power, scale
from ..._types import Complexes, Matrix, Reals, Samples
from ..channel.antennas import visible
from ..channel.path_channel import BEAM, DELAY, DOPPLER, strength
from .fit import ROUNDING, evaluate, noise_at_optimum
from .interface import Search
from .joint import Joint
from .leak import DataLeak
from .model import ECHO, draw, shift_rows
from .points import fit_paths, rule_with_noise
from .problem import Geometry, Problem, steering
from .search import FAINT, strongest
from .selection import select, selected, unselect, unselected
from .sounding import FitResult, Packed, Sounding, unpacked

_FINE = 6  # So many refinements leave only noise and a linear error, which can measure the noise.
_UNREFINED = 0.8  # Scales the threshold, as earlier paths are not refined again.


class PursuitSettings(NamedTuple):
    """Says how finely OMPBR looks, and when it stops."""

    steps: int  # The paper's κ: points of the coarse lattice to a sample and to a bin.
    refinements: int
    max_paths: int
    enough: float  # The residual's energy that noise explains.
    least_share: float  # Of the residual: a path that explains no more is not taken.


class Pursuit(NamedTuple):
    """Holds a `Problem`, and room for the most paths that may be found in it.

    The atoms are made orthonormal as they come, so none needs a new solve.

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
def ompbr(pursuit: Pursuit, limits: PursuitSettings) -> int:
    """Runs the paper's algorithm 2, or with no refinements algorithm 1. Returns the path count."""
    problem, count, cost = pursuit.problem, ZERO, pursuit.problem.received_energy
    half, place, lattice = np.empty(3), np.empty(3), (limits.steps, ONE, FALSE)
    while count < limits.max_paths and cost > limits.enough:
        start = strongest(problem, pursuit.residual, pursuit.drift, *lattice)[0]
        left = _add_path(pursuit, limits, count, cost, start, place, half)
        if not left < cost:
            break
        count, cost = count + 1, left
    return count


@leaf
def _add_path(
    pursuit: Pursuit,
    limits: PursuitSettings,
    count: int,
    cost: float,
    start: Reals,
    place: Reals,
    half: Reals,
) -> float:
    """Refine the lattice's best point, and take that path if it helps. Returns the new cost."""
    model, selection = pursuit.problem.model, pursuit.problem.selector.selection
    for axis in range(3):
        place[axis], half[axis] = start[axis], 0.5 / limits.steps
    half[DOPPLER] *= model.doppler_cell
    bisect(pursuit, place, half, limits.refinements)
    if selection.places.size and selection.uneven:
        _keep_in_sight(pursuit, start, place, half)
    if propose(pursuit, count, place) > limits.least_share * cost:
        return accept(pursuit, count)
    return cost


@leaf
def bisect(pursuit: Pursuit, place: Reals, half: Reals, refinements: int) -> None:
    """Runs algorithm 3: it keeps the part of a cell that touches its best corner, many times.

    The cell reaches `half` to each side of `place`. Both are updated. Bit i of a corner's number
    says that it lies on the upper side of axis i.
    """
    corner = ZERO - 1
    for _ in range(refinements):
        corner = best_corner(pursuit, place, half, corner)[0]
        for axis in range(3):
            half[axis] /= 2
            place[axis] += half[axis] if corner >> axis & 1 else -half[axis]


@leaf
def _keep_in_sight(pursuit: Pursuit, start: Reals, place: Reals, half: Reals) -> None:
    """Past the window most of an atom misses a pattern's clear cells. And in so few cells, a corner
    between two paths can lead the halving away from both."""
    (low, high, left, right), half[:], lead = pursuit.problem.window, 0, 0.0
    place[DELAY] = min(max(place[DELAY], low), high)
    place[DOPPLER] = min(max(place[DOPPLER], left), right)
    for each in (place, start):
        lead = best_corner(pursuit, each, half, ZERO - 1)[1] - lead
    for axis in range(3 if lead > 0 else 0):
        place[axis] = start[axis]


class Ompbr(Joint):
    """Runs OMPBR. It asks `Joint` for a noise that it is not told, or that data may add to.

    On the paper's frame, and with enough refinements, it can measure that itself.
    """

    def _fit(
        self, sounding: Sounding, leak: DataLeak | None, samples: Samples, told: float | None
    ) -> FitResult:
        is_papers = sounding.narrows and len(samples) == 1
        if sounding.block or (
            told is None and not (is_papers and self._search.refinements >= _FINE)
        ):
            rule = rule_with_noise(self._rule, sounding, samples, told)
            told = fit_paths(sounding._replace(confines=False), samples, rule).noise_var
        return pursue(sounding, samples, self._search, told, 0.0, self._rule.threshold)


def pursue(
    sounding: Sounding,
    samples: Samples,
    search: Search,
    noise_var: float | None,
    drift: float,
    threshold: float = 0.0,
) -> FitResult:
    """Runs OMPBR at a given `drift`. With no `noise_var`, it stops at a path below `threshold`."""
    most, has_data = search.max_paths, sounding.block is not None
    if has_data:  # A path is two complex unknowns. More would fit these cells, and no others.
        most = max(min(most, sounding.size // (2 if search.refinements else 1)), 1)
    limits = search.oversampling, search.refinements, most, _UNREFINED * threshold, has_data
    told = -1.0 if noise_var is None else noise_var
    places, gains, stds, noise_var = _pursue(sounding.packed(), samples, limits, told, drift)
    return FitResult(places, gains, drift, stds, 0.0, noise_var)


@kernel
def _pursue(
    sounding: Packed,
    samples: Matrix[Samples],
    limits: tuple[int, int, int, float, bool],
    noise_var: float,
    drift: float,
) -> tuple[Reals, Complexes, Reals, float]:
    """Places, gains and deviations; and the noise, measured if given as negative."""
    problem, (steps, refinements, most, threshold, has_data) = unpacked(sounding, samples), limits
    size, pursuit = problem.received.size, begin(problem, drift, most)
    enough = max(size * noise_var, ROUNDING * problem.received_energy)
    least_share = threshold / size if noise_var < 0 else 0.0
    count = ompbr(pursuit, PursuitSettings(steps, refinements, most, enough, least_share))
    places, gains = solved(pursuit, count)
    if noise_var < 0 or has_data:
        ridged = evaluate(problem, Geometry(places, drift))
        # The paper has no ridge, but it has no data either for close paths to blow up.
        gains = ridged.gains if has_data else gains
        noise_var = noise_at_optimum(problem, ridged) if noise_var < 0 else noise_var
    cell = 1 / (steps * 2**refinements)
    return places, gains, _deviations(problem, gains, noise_var, cell), noise_var


@inlined
def _deviations(problem: Problem, gains: Complexes, noise_var: float, cell: float) -> Reals:
    """Of each path's place, on a lattice of that `cell`.

    Each path has the bound of a lone one, to which the paths found after it were noise.
    """
    model, result, unexplained = problem.model, np.empty((3, gains.shape[1])), noise_var
    for i in range(gains.shape[1] - 1, -1, -1):
        energy = problem.sent_energy * strength(gains, i)
        bound = 6 * unexplained / ((2 * math.pi) ** 2 * energy + 1e-300)
        result[:, i] = math.sqrt(bound + cell * cell / 12)
        result[DELAY, i] *= model.delay_cell
        result[DOPPLER, i] *= model.doppler_cell
        unexplained += energy / problem.received.size
    return result


@inlined
def begin(problem: Problem, drift: float, most: int) -> Pursuit:
    """Starts a pursuit with room for the `most` paths, and none found."""
    (antennas, seen_size), size = problem.received.shape, problem.doppler_slope.size
    rows, work = 1 if problem.model.reach else antennas, empty_rows(3 + 2 * antennas, size)
    residual, work[2] = problem.received.copy(), 0
    pursuit = Pursuit(
        problem,
        drift,
        residual,
        unselected(problem.selector, residual, size),
        np.empty((3, most)),
        np.empty((rows, most), np.complex128),
        empty_rows(most, antennas * seen_size // rows),
        np.empty((most, most), np.complex128),
        work[:2],
        work[3:].reshape(2, antennas, size),
        np.empty((4, antennas), np.complex128),
        work[2:3],
        selected(problem.selector, work[2:3]),
    )
    return boxed(pursuit)


@leaf
def best_corner(pursuit: Pursuit, place: Reals, half: Reals, last: int) -> tuple[int, float]:
    """Returns the corner of a cell that explains most of the residual, and its score.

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
    """Returns the energy that a path at `place` would explain, beside the `count` before it."""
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
    """Returns the places (3, P) and the gains (M, P) of the paths."""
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
