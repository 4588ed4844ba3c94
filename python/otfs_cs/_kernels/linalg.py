"""Small Hermitian systems. They are too small for BLAS, whose threads would fight GNU Radio's."""

from __future__ import annotations

import math

import numpy as np

from .._types import Complexes, Matrix, Samples
from .jit import TRUE, kernel, leaf
from .vectors import add_combination, dot, empty_rows, power, two_dots

_TILE = 2048  # Columns at a time, so that all rows stay in the cache.
_SHORT_TILE = 128  # The same for the first-level cache.
_PRECISION = 1e-7  # Of a Gram matrix made from single-precision rows.


@kernel
def gram(rows: Samples) -> Complexes:
    """The lower triangle of the matrix of dot(rows[i], rows[j])."""
    result = np.zeros((len(rows), len(rows)), np.complex128)
    add_products(rows, rows, TRUE, result)
    return result


@leaf
def add_products(
    left: Matrix[Samples], right: Matrix[Samples], lower: bool, out: Matrix[Complexes]
) -> None:
    """out += the matrix of dot(left[i], right[j]), or only its `lower` triangle."""
    for start in range(0, left.shape[1], _TILE):
        for i in range(len(left)):
            row, count = left[i][start : start + _TILE], i + 1 if lower else len(right)
            for j in range(0, count - 1, 2):
                first, second = two_dots(row, right[j][start:], right[j + 1][start:])
                out[i, j], out[i, j + 1] = out[i, j] + first, out[i, j + 1] + second
            if count % 2:
                out[i, count - 1] += dot(row, right[count - 1][start:])


@leaf
def cholesky(matrix: Complexes, ridge: float, factor: Complexes) -> None:
    """The lower `factor` of matrix + ridge·I, with pivots kept above rounding error."""
    for j in range(len(matrix)):  # By columns, whose entries do not wait for each other.
        diagonal = pivot = matrix[j, j].real + ridge
        for k in range(j):
            pivot -= power(factor[j, k])
        root = math.sqrt(max(pivot, _PRECISION * abs(diagonal), 1e-300))
        factor[j, j], inverse = root, 1 / root
        for i in range(j + 1, len(matrix)):
            value = matrix[i, j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k].conjugate()
            factor[i, j] = complex(value.real * inverse, value.imag * inverse)


@leaf
def solve_lower(factor: Complexes, vector: Complexes) -> float:
    """vector ← factor⁻¹·vector. Returns the energy of the result."""
    result = 0.0
    for i in range(len(vector)):
        value = vector[i]
        for k in range(i):
            value -= factor[i, k] * vector[k]
        vector[i] = value * (1 / factor[i, i].real)
        result += power(vector[i])
    return result


@leaf
def solve_upper(factor: Complexes, vector: Complexes) -> None:
    """vector ← factor⁻ᴴ·vector. After `solve_lower` this completes a solve."""
    for i in range(len(vector) - 1, -1, -1):
        vector[i] = value = vector[i] * (1 / factor[i, i].real)
        for k in range(i):
            vector[k] -= factor[i, k].conjugate() * value


@kernel
def inverse_diagonal(factor: Complexes, index: int) -> float:
    """One diagonal entry of the inverse of the matrix behind a Cholesky `factor`."""
    unit = np.zeros(len(factor) - index, np.complex128)
    unit[0] = 1
    return solve_lower(factor[index:, index:], unit)


@kernel
def combine(weights: Matrix[Samples], rows: Matrix[Samples]) -> Samples:
    """weights @ rows."""
    out = empty_rows(len(weights), rows.shape[1])
    _combine(weights, rows, out)
    return out


@leaf
def _combine(weights: Samples, rows: Samples, out: Samples) -> None:
    out[:] = 0
    for start in range(0, rows.shape[1], _SHORT_TILE):
        for k in range(len(out)):
            add_combination(rows, weights[k], start, out[k, start : start + _SHORT_TILE])
