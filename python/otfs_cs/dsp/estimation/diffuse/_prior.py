"""Learns the field's prior, which is a delay profile times a Doppler spectrum.

Each of the two is a power at each point of a lattice. A lattice over k cells spans only a few more
than k dimensions, so its covariance is small. In the two covariances' eigenbases the field's modes
are independent, and the evidence has a fixed point (MacKay, "Bayesian Interpolation", 1992).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import TRUE, kernel, leaf
from ...._kernels.simd import lane, load16, store
from ...._kernels.vectors import add_product, add_scaled, dot, empty_rows, energy, power, scale
from ...._types import Cube, Matrix, Plain, Reals, Samples

_SPANNED = 1e-10  # Of an atom's energy, what its coordinates may leave out.
_SHORT, _NUMBERS_A_POINT = 4096, 48  # Atoms are folded to the longer of these.
_LEAST_MODE = 1e-11  # Of the strongest. Single precision cannot draw weaker ones.
_TIE = 0.22  # The weight of each neighbour in a point's step.
_MOST_CHANGE = 20.0  # Of a power, in one step.
_LEAST_POWER = 1e-3  # Of a point, in noise variances, so that it can grow again.
_ROUGH, _EXACT = 0.1, 1e-3  # Correlations of modes after which another sweep is not needed.
_MAX_SWEEPS = 12


class PriorAxis(NamedTuple):
    """Holds one axis of the prior, with A points and K modes."""

    powers: Reals  # Shape (A,).
    # Each point's atom in each mode, times the root of its power: (K, padded A).
    factor: Matrix[Samples]
    values: Reals  # The variance of each mode: the energy of that row.
    energy: float  # Of an atom.


def prior_axis(atoms: Samples, powers: Reals, energy: float) -> PriorAxis:
    """Builds an axis from the `coordinates` of some atoms, which it takes over."""
    atoms[:, : len(powers)] *= np.sqrt(powers)
    axis = PriorAxis(powers.copy(), atoms, np.empty(len(atoms)), energy)
    _find_modes(axis[:], np.empty((len(atoms), 0), np.complex64))
    return axis


@leaf
def _find_modes(fields: Plain[PriorAxis], nothing: Matrix[Samples]) -> None:
    _diagonalize(PriorAxis(*fields), nothing, TRUE)


@kernel
def coordinates(atoms: Samples) -> Samples:
    """Returns `atoms` (A, n) in an orthonormal basis (K, padded A), by pivoted Gram-Schmidt.

    Long atoms are first folded up, with random signs. That keeps their inner products to about a
    tenth in every direction (Clarkson and Woodruff's sketch, 2013), and the fit mends the rest.
    """
    count, size = atoms.shape
    folded = empty_rows(count, min(size, max(_SHORT, _NUMBERS_A_POINT * count)))
    _fold(atoms, np.empty(folded.shape[1], np.complex64), folded)
    out = empty_rows(count, _padded(count))
    return out[: _orthogonalize(folded, np.empty(count), out)]


@leaf
def _fold(atoms: Samples, signs: Samples, out: Samples) -> None:
    for i in range(len(atoms)):
        scale(atoms[i], 1 + 0j, out[i])
    state = np.uint64(1)
    for start in range(signs.size, atoms.shape[1], signs.size):
        for n in range(signs.size):
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            signs[n] = 1 if state >> np.uint64(63) else -1
        for i in range(len(atoms)):
            add_product(atoms[i, start:], signs, out[i, : atoms.shape[1] - start])


@leaf
def _padded(count: int) -> int:
    """To whole vectors."""
    return (count + 15) & ~15


@leaf
def _orthogonalize(atoms: Samples, left: Reals, out: Samples) -> int:
    least, out[:] = 0.0, 0
    for i in range(len(atoms)):
        left[i] = energy(atoms[i])
        least = max(least, _SPANNED * left[i])
    for k in range(len(atoms)):
        pivot = 0
        for i in range(len(atoms)):
            pivot = i if left[i] > left[pivot] else pivot
        if not left[pivot] > least:
            return k
        unit, out[k, pivot], left[pivot] = atoms[pivot], math.sqrt(left[pivot]), 0
        scale(unit, 1 / complex(out[k, pivot]), unit)
        for i in range(len(atoms)):
            if left[i] > least / 4:
                out[k, i] = dot(unit, atoms[i])
                add_scaled(unit, -complex(out[k, i]), atoms[i])
                left[i] = energy(atoms[i])
    return len(atoms)


@kernel
def learn(
    delay: Plain[PriorAxis],
    doppler: Plain[PriorAxis],
    observed: Cube[Samples],
    noise_var: float,
    steps: int,
) -> None:
    """Adapts the prior to a field that was `observed` in noise, at [antenna, Doppler, delay mode].

    Their modes are left in order, strongest first, and `observed` in those.
    """
    prior = PriorAxis(*delay), PriorAxis(*doppler)
    antennas, rows, columns = observed.shape
    by_mode = (
        empty_rows(columns, _padded(antennas * rows)),
        empty_rows(rows, _padded(antennas * columns)),
    )
    by_mode[0][:], by_mode[1][:] = 0, 0
    for m in range(antennas):
        for j in range(rows):
            scale(observed[m, j], 1 + 0j, by_mode[1][j, m * columns : (m + 1) * columns])
    width = max(prior[0].factor.shape[1], prior[1].factor.shape[1])
    work, sums = np.empty(width, np.complex64), np.empty((2, width))
    for step in range(2 * steps):
        own, other, data = prior[step % 2], prior[1 - step % 2], by_mode[step % 2]
        _transpose(by_mode[1 - step % 2], antennas, data)
        _step(own, other, data, antennas, noise_var, work[: own.factor.shape[1]], sums)
        _diagonalize(own, data, step >= 2 * steps - 2)
    for m in range(antennas):
        for j in range(rows):
            scale(by_mode[1][j, m * columns :], 1 + 0j, observed[m, j])


@leaf
def _transpose(data: Samples, antennas: int, out: Samples) -> None:
    for m in range(antennas):
        for j in range(len(data)):
            for k in range(len(out)):
                out[k, m * len(data) + j] = data[j, m * len(out) + k]


@leaf
def _step(
    own: PriorAxis,
    other: PriorAxis,
    data: Samples,
    antennas: int,
    noise_var: float,
    work: Samples,
    sums: Reals,
) -> None:
    """Scale each power by the energy that its point shows, over what the prior expects it to."""
    shown, expected, count, modes = sums[0], sums[1], len(own.powers), len(other.values)
    shown[:], expected[:] = 0, 0
    for column in range(antennas * modes):
        value, work[:] = other.values[column % modes], 0
        for k in range(len(data)):
            weight = math.sqrt(value) / (own.values[k] * value + noise_var)
            add_scaled(own.factor[k], weight * data[k, column].conjugate(), work)
        for i in range(count):
            shown[i] += power(work[i])
    for k in range(len(data)):
        weight = 0.0
        for value in other.values:
            weight += antennas * value / (own.values[k] * value + noise_var)
        for i in range(count):
            expected[i] += weight * power(own.factor[k, i])
    least = _LEAST_POWER * noise_var / (own.energy * other.values[0])
    for i in range(count):
        change = _tied(shown[:count], i) / (_tied(expected[:count], i) + 1e-300)
        change = max(min(change, _MOST_CHANGE), 1 / _MOST_CHANGE, least / own.powers[i])
        own.powers[i] *= change
        for k in range(len(data)):
            own.factor[k, i] *= np.float32(math.sqrt(change))


@leaf
def _tied(values: Reals, i: int) -> float:
    before, after = values[max(i - 1, 0)], values[min(i + 1, len(values) - 1)]
    return _TIE * (before + after) + (1 - 2 * _TIE) * values[i]


@leaf
def _diagonalize(axis: PriorAxis, data: Samples, exact: bool) -> None:
    """Rotate the modes, and the rows of `data` with them, until they are independent and in order.

    This is the one-sided Jacobi method (Hestenes, 1958). It keeps weak modes exact beside strong
    ones, and from the modes of a similar profile it needs a sweep or two.
    """
    factor, values = axis.factor, axis.values
    for _ in range(_MAX_SWEEPS):
        worst = 0.0
        for k in range(len(factor)):
            values[k] = energy(factor[k])
        for j in range(len(factor)):
            for k in range(j + 1, len(factor)):
                overlap = dot(factor[j], factor[k])
                square, gap = power(overlap), (values[j] - values[k]) / 2
                likeness = square / (values[j] * values[k] + 1e-300)
                if gap < 0 or likeness > (_EXACT**4 if exact else _ROUGH**4):
                    root = math.sqrt(gap * gap + square)
                    rise = square / (root + gap) if gap > 0 else root - gap
                    # The eigenvector of the larger value, formed so that nothing cancels.
                    first, second = (
                        (root + gap + 0j, overlap) if gap > 0 else (overlap.conjugate(), rise + 0j)
                    )
                    norm = (power(first) + power(second)) ** -0.5
                    _turn(factor[j], factor[k], first * norm, second * norm)
                    _turn(data[j], data[k], first * norm, second * norm)
                    values[j], values[k] = values[j] + rise, energy(factor[k])
                    worst = max(worst, likeness if values[k] > _LEAST_MODE * values[0] else 0.0)
        if worst < (_EXACT if exact else _ROUGH) ** 2:
            break


@leaf
def _turn(upper: Samples, lower: Samples, first: complex, second: complex) -> None:
    for i in range(0, upper.size, 16):
        a, b = load16(upper, i), load16(lower, i)
        store(upper, i, a * lane(first.conjugate()) + b * lane(second.conjugate()))
        store(lower, i, b * lane(first) - a * lane(second))


@kernel
def mode_weights(fields: Plain[PriorAxis]) -> Samples:
    """Returns the gains of an axis's points that make each of its modes at energy 1: (K, A)."""
    powers, factor, values, _ = fields
    out = np.zeros((len(values), len(powers)), np.complex64)
    for k in range(len(values)):
        for i in range(len(powers) if values[k] > _LEAST_MODE * values[0] else 0):
            out[k, i] = factor[k, i].conjugate() * (math.sqrt(powers[i]) / values[k])
    return out
