"""OMPBR's steps on the paper's frame, where no path needs a new least-squares solve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.fft import INVERSE, transform
from ..._kernels.jit import inlined, leaf
from ..._kernels.vectors import add_scaled, dot, energy, power, scale
from ..._types import Complexes, Reals, Samples
from ..channel.atoms import atom, delay_spectrum, shift_doppler
from .problem import Problem
from .search import ambiguity, cover, peak, point


class Pursuit(NamedTuple):
    """A `Problem` of one block, and room for the most paths that may be found in it."""

    problem: Problem
    delay: Reals
    doppler: Reals
    gain: Complexes  # Of the `basis`. Solving by the `factor` gives those of the paths.
    basis: Samples  # The atoms, made orthonormal by Gram-Schmidt.
    factor: Complexes  # The Cholesky factor of their Gram matrix.
    work: Samples  # Shape (5, N).


class Partial(NamedTuple):
    """The first paths of a `Pursuit`."""

    gain: Complexes
    residual: Samples
    cost: float  # The residual's energy.


@inlined
def begin(problem: Problem, most: int) -> tuple[Pursuit, Partial]:
    """Room for the `most` paths, and the fit of none."""
    size, gain = problem.received.size, np.empty(most, np.complex128)
    basis, work = np.empty((most, size), np.complex64), np.empty((5, size), np.complex64)
    factor = np.empty((most, most), np.complex128)
    pursuit = Pursuit(problem, np.empty(most), np.empty(most), gain, basis, factor, work)
    return pursuit, Partial(gain[:0], problem.received, problem.received_energy)


@inlined
def best_cell(pursuit: Pursuit, fit: Partial, steps: int) -> tuple[Reals, Reals]:
    """The lattice's delay and Doppler that best match the residual, and half its spacing."""
    problem, window = pursuit.problem, pursuit.problem.window
    delays = cover(window.min_delay, window.max_delay, steps)
    dopplers = cover(window.min_doppler, window.max_doppler, steps)
    cells = ambiguity(problem.fft, problem.spectra[0], fit.residual, delays, dopplers)
    (row, column, _), place, half = peak(cells), np.empty(2), np.empty(2)
    place[0], place[1] = point(delays, row), point(dopplers, column)
    half[0] = half[1] = 0.5 / steps
    return place, half


@leaf
def best_corner(pursuit: Pursuit, fit: Partial, place: Reals, half: Reals, last: int) -> int:
    """The corner of a cell that best matches the residual. The `last` best one is still among them.

    A corner's correlation is dot(delayed pilot, derotated residual). Each halving keeps one side of
    the square in each axis, so it needs one new vector of each kind.
    """
    delayed, derotated, spare = pursuit.work[:2], pursuit.work[2:4], pursuit.work[4]
    for side in range(2):
        if last < 0 or side != last & 1:
            delay = place[0] + (2 * side - 1) * half[0]
            delay_spectrum(pursuit.problem.spectra[0], delay, 1 + 0j, spare)
            transform(pursuit.problem.fft, INVERSE, spare, delayed[side])
        if last < 0 or side != last >> 1:
            doppler = place[1] + (2 * side - 1) * half[1]
            shift_doppler(fit.residual, -doppler, 1 + 0j, derotated[side])
    best, strongest = 0, -1.0
    for corner in range(4):
        strength = power(dot(delayed[corner & 1], derotated[corner >> 1]))
        if strength > strongest:
            best, strongest = corner, strength
    return best


@inlined
def extended(pursuit: Pursuit, fit: Partial, place: Reals) -> Partial:
    """`fit` with one more path, or as it is if that adds nothing to the others."""
    problem, count = pursuit.problem, len(fit.gain)
    pursuit.delay[count], pursuit.doppler[count], new = place[0], place[1], pursuit.basis[count]
    sent, fold = problem.spectra[0], problem.folds[0]
    atom(problem.fft, sent, fold, place[0], place[1], 1 + 0j, pursuit.work[0], new)
    if not _orthonormalize(pursuit.basis, count, pursuit.factor[count]):
        return fit
    pursuit.gain[count], residual = dot(new, fit.residual), fit.residual.copy()
    add_scaled(new, -pursuit.gain[count], residual)
    return Partial(pursuit.gain[: count + 1], residual, energy(residual))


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
