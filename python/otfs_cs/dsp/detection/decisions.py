"""Makes soft decisions on equalized symbols. The outer loops run over points, to vectorize."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel, leaf
from ..._kernels.vectors import add_scaled, dot, energy, scale
from ..._types import Cells, Floats, Samples
from ..frame.mapping import FAR, keep_nearer, split, squared_distance

MOST_UNSURE = 0.9  # Decisions that leave this share of the symbols' noise know next to nothing.


class Decisions(NamedTuple):
    """Holds equalized symbols, and what they say of the points that were sent."""

    symbols: Cells  # Unbiased, shape (L,).
    noise_var: float  # Of the symbols.
    posterior_mean: Cells  # The mean point behind each symbol,
    posterior_var: float  # and the mean variance about those.


@kernel
def calibrate(symbols: Samples, points: Samples, noise_var: float) -> Decisions:
    """Remove what bias is left in `symbols`, in place, and measure their noise.

    It is by EM (Dempster, Laird and Rubin, 1977). `noise_var` is the first guess, and stays the
    answer where the points are too blurred to tell.
    """
    expected, variance = symbols, 0.0
    for _ in range(4):
        expected, variance, measured = posterior(symbols, points, noise_var)
        sent_energy = energy(expected) + variance * symbols.size
        gain = dot(expected, symbols).real / sent_energy
        if gain > 0.5:
            scale(symbols, complex(1 / gain), symbols)
            measured = (measured - (gain - 1) ** 2 * sent_energy / symbols.size) / gain**2
        guess, noise_var = noise_var, max(measured, 1e-9)
        if abs(noise_var - guess) < 0.15 * guess or (variance < 1e-4 and noise_var < guess):
            break
    return Decisions(symbols, noise_var, expected, variance)


@kernel
def posterior(symbols: Samples, points: Samples, noise_var: float) -> tuple[Samples, float, float]:
    """Return each symbol's expected point, their mean variance, and the mean E|symbol − point|²."""
    real, imag = split(symbols)
    nearest = np.full(symbols.size, FAR)
    for point in points:
        keep_nearer(real, imag, point, nearest)
    sums = np.zeros((4, symbols.size), np.float32)
    for point in points:
        _weigh(real, imag, point, nearest, np.float32(1 / noise_var), sums)
    expected = np.empty_like(symbols)
    variance = distance = np.float32(0)
    for k in range(symbols.size):
        share = np.float32(1) / sums[0, k]
        x, y = sums[1, k] * share, sums[2, k] * share
        expected[k] = complex(x, y)
        distance += sums[3, k] * share
        variance += sums[3, k] * share - (
            (real[k] - x) * (real[k] - x) + (imag[k] - y) * (imag[k] - y)
        )
    return expected, max(float(variance) / symbols.size, 0.0), float(distance) / symbols.size


@leaf
def extrinsic(
    symbols: Cells,
    noise_var: float,
    posterior_mean: Cells,
    posterior_var: float,
    most: float,
    out: Cells,
) -> float:
    """Write the decisions less what the symbols' own noise put into them. Return their variance.

    Plain soft decisions lean towards the noise and towards any error of the paths, so a fit to
    them would confirm that error. The `most` that is taken out is a share such as `MOST_UNSURE`.
    """
    share = min(posterior_var / noise_var, most)
    scale(posterior_mean, complex(1 / (1 - share)), out)
    add_scaled(symbols, complex(-share / (1 - share)), out)
    return posterior_var / (1 - share)


@leaf
def _weigh(
    real: Floats, imag: Floats, point: complex, nearest: Floats, precision: np.float32, sums: Floats
) -> None:
    """Add the point's likelihood, and that times its two parts and its distance, to `sums`."""
    weights, xs, ys, distances = sums[0], sums[1], sums[2], sums[3]
    for k in range(nearest.size):
        distance = squared_distance(real[k], imag[k], point)
        weight = decay((distance - nearest[k]) * precision)
        weights[k] += weight
        xs[k] += weight * point.real
        ys[k] += weight * point.imag
        distances[k] += weight * distance


@leaf
def decay(x: np.float32) -> np.float32:
    """Approximate exp(−x) to within 1e-3, in a form that vectorizes."""
    zero, one, limit = np.float32(0), np.float32(1), np.float32(20)
    t = (x if x > zero else zero) * np.float32(1 / 32)
    value = one - t * (one - t * np.float32(0.5)) if x < limit else zero
    for _ in range(5):
        value *= value
    return value
