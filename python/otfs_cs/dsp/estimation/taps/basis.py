"""The slow functions of time that each tap is a sum of."""

from __future__ import annotations

import functools

import numpy as np

from ...._kernels.jit import kernel
from ...._kernels.packs import WIDTH, get, get_real, put, spread, summed
from ...._types import Floats, Matrix, Reals, Samples
from ...channel.taps import KNOTS, PIECES


@functools.lru_cache(maxsize=160)
def basis(strips: int) -> Floats:
    """2·S + 4 orthogonal functions of unit mean square, at the knots: shape (K, P, 5, 8).

    Function k has about k/(2·S) cycles a strip, so the last has one. They are cosines, after a line
    and a parabola: cosines alone are flat at both ends, where they would then fit a tap badly.
    """
    time = np.linspace(0, 1, PIECES * strips + 1)
    count = min(2 * strips + 4, len(time))
    raw = np.column_stack(
        [np.vander(time, 3, True), np.cos(np.pi * np.outer(time, np.arange(1, count - 2)))]
    )
    root = np.sqrt(np.r_[0.5, np.ones(len(time) - 2), 0.5] / (len(time) - 1))[:, None]
    functions = _orthonormal(np.ascontiguousarray((raw * root).T)).T / root
    padded = np.zeros((-(-strips // WIDTH) * WIDTH, KNOTS, count), np.float32)
    padded[:strips] = functions[PIECES * np.arange(strips)[:, None] + np.arange(KNOTS)]
    return np.ascontiguousarray(padded.reshape(-1, WIDTH, KNOTS, count).transpose(3, 0, 2, 1))


@kernel
def _orthonormal(rows: Matrix[Reals]) -> Reals:
    """Gram-Schmidt, twice for accuracy. LAPACK's QR would wake BLAS's threads."""
    for k in range(len(rows)):
        row = rows[k]
        for j in range(2 * k + 1):
            other, product = rows[j % k if j < 2 * k else k], 0.0
            for n in range(row.size):
                product += row[n] * other[n]
            share = product if j < 2 * k else 1 - product**-0.5
            for n in range(row.size):
                row[n] -= share * other[n]
    return rows


@kernel
def synthesize(functions: Floats, weights: Samples, knots: Floats) -> None:
    """The `knots` of T taps, from their `weights` of shape (T, K)."""
    packs, count = len(knots), knots.shape[2]
    for t in range(count):
        for p in range(packs):
            a = b = c = d = e = spread(0j)
            for k in range(weights.shape[1]):
                if weights[t, k] != 0:
                    weight, at = spread(weights[t, k]), (k * packs + p) * KNOTS
                    a = a + weight * get_real(functions, at)
                    b = b + weight * get_real(functions, at + 1)
                    c = c + weight * get_real(functions, at + 2)
                    d = d + weight * get_real(functions, at + 3)
                    e = e + weight * get_real(functions, at + 4)
            for knot, value in enumerate((a, b, c, d, e)):
                put(knots, (p * KNOTS + knot) * count + t, value)


@kernel
def analyze(functions: Floats, knots: Floats, wanted: Floats, weights: Samples) -> None:
    """The adjoint of `synthesize`, for the `weights` whose `wanted` is not zero."""
    points, count, last = len(knots) * KNOTS, knots.shape[2], weights.shape[1] - 1
    for t in range(count):
        for k in range(0, last + 1, 4):  # Four at a time, as one sum would wait for itself.
            ks = k, min(k + 1, last), min(k + 2, last), min(k + 3, last)
            a = b = c = d = spread(0j)
            if wanted[t, ks[0]] or wanted[t, ks[1]] or wanted[t, ks[2]] or wanted[t, ks[3]]:
                for i in range(points):
                    knot = get(knots, i * count + t)
                    a = a + knot * get_real(functions, ks[0] * points + i)
                    b = b + knot * get_real(functions, ks[1] * points + i)
                    c = c + knot * get_real(functions, ks[2] * points + i)
                    d = d + knot * get_real(functions, ks[3] * points + i)
            for j, total in enumerate((a, b, c, d)):
                weights[t, ks[j]] = summed(total) if wanted[t, ks[j]] else 0
