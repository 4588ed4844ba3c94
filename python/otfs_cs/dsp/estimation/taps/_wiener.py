"""Kernels of the smoother: weigh the samples, solve for the taps, and measure what is left.

Arrays in packs are as in `channel.taps`. Those with one real number a sample are (P, D, 8), such as
the `trust` in each: 1 over the variance of its noise and of the unknown data in it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._kernels.boxes import boxed
from ...._kernels.conjugate_gradients import conjugate_gradients
from ...._kernels.jit import inlined, kernel, leaf
from ...._kernels.packs import WIDTH, get, get_real, powers, put, spread, summed
from ...._kernels.vectors import dot, power
from ...._types import Floats, Samples
from ...channel.taps import KNOTS, Span, convolve, correlate
from ._preconditioner import Factors, factor, precondition
from .basis import analyze, synthesize

_MAX_STEPS = 8
_SETTLED = 0.1  # Stop when the solver's error is this share of the error that noise causes.
_CLEAN = 30.0  # The noise is measured on samples in which the data is about this much weaker.


@kernel
def leakage(knots: Floats, first: int, data_var: Floats, data_rows: int, out: Floats) -> None:
    """The power that each strip's data, of variance `data_var`, puts into each sample."""
    length, count = out.shape[1], knots.shape[2]
    profile, shares = np.zeros(count, np.float32), np.zeros(length + 1, np.float32)
    gains = np.zeros((len(out), WIDTH), np.float32)
    for p in range(len(out)):
        for t in range(count):
            total = spread(0.0)
            for knot in range(KNOTS):
                total = total + powers(get(knots, (p * KNOTS + knot) * count + t))
            profile[t] += summed(total)
            put(gains, p, get_real(gains, p) + total * get_real(data_var, p))
    whole = 1e-30
    for t in range(count):
        whole += KNOTS * profile[t]
        for n in range(first + t, first + t + data_rows):
            shares[np.uint64(n)] += profile[t]
    for p in range(len(out)):
        gain = get_real(gains, p) * spread(1 / whole)
        for n in range(length):
            put(out, p * length + n, gain * spread(shares[n]))


@leaf
def _in_use(pack: int, length: int, gap: int) -> tuple[Span, Span]:
    """The samples of a `pack` that anything known can reach, as flat indices."""
    start = pack * length
    return (start, start + min(length - gap, gap)), (start + gap, start + length)


@kernel
def weigh(leaked: Floats, noise_var: float, sent: Floats, gap: int, trust: Floats) -> Floats:
    """Write the `trust` in each sample in use. Returns a raw estimate's precision at each lag."""
    length, lead = trust.shape[1], sent.shape[1] - trust.shape[1]
    one, noise, precision = spread(1.0), spread(noise_var), np.full(lead + 1, 1e-6, np.float32)
    known, latest = np.empty((sent.shape[1], WIDTH), np.float32), np.float32(0)
    for p in range(len(trust)):
        for low, high in _in_use(p, length, gap):
            for n in range(low, high):
                put(trust, n, one / (noise + get_real(leaked, n)))
        for n in range(len(known)):
            put(known, n, powers(get(sent, p * len(known) + n)))
        for lag in range(lead + 1):
            if gap or lag % 8 == 0:  # With data known, the lags hardly differ.
                total = spread(0.0)
                for low, high in ((0, lag), (lag + gap, length)):
                    for n in range(low, high):
                        term = get_real(trust, p * length + n) * get_real(known, lead + n - lag)
                        total = total + term
                latest = summed(total)
            precision[lag] += latest
    return precision


@kernel
def gradient_of(
    functions: Floats,
    first: int,
    sent: Floats,
    gap: int,
    trust: Floats,
    samples: Floats,
    wanted: Floats,
    out: Samples,
) -> None:
    """out = the `samples`, weighted by `trust`, correlated with each `wanted` cell's own signal."""
    weighted = np.empty_like(samples)
    knots = np.empty((len(sent), KNOTS, len(wanted), 2 * WIDTH), np.float32)
    for p in range(len(trust)):
        for low, high in _in_use(p, trust.shape[1], gap):
            for n in range(low, high):
                put(weighted, n, get(samples, n) * get_real(trust, n))
    correlate(weighted, first, sent, gap, knots)
    analyze(functions, knots, wanted, out)


@kernel
def residual_of(knots: Floats, first: int, sent: Floats, gap: int, received: Floats) -> Floats:
    """What the taps leave unexplained of the `received` samples."""
    out, opposite = np.empty_like(received), np.empty_like(knots)
    for n in range(knots.size // (2 * WIDTH)):
        put(opposite, n, spread(0j) - get(knots, n))
    for n in range(out.size // (2 * WIDTH)):
        put(out, n, get(received, n))
    convolve(opposite, first, sent, gap, out)
    return out


class _System(NamedTuple):
    """The Wiener equations for the weights of T taps on K functions."""

    functions: Floats
    first: int
    sent: Floats
    gap: int
    trust: Floats
    prior: Floats  # Each weight's variance: (T, K).
    inverse_prior: Floats  # 1 over that, or 0 for a weight that is held at zero: (T·K,).
    factors: Factors
    weights: Samples  # Shape (T·K,).
    residual: Floats  # Of the samples.
    image: Floats  # The samples that the latest direction would add.


@inlined
def solve(
    functions: Floats,
    first: int,
    sent: Floats,
    gap: int,
    trust: Floats,
    cells: tuple[Floats, Floats, Samples],
    residual: Floats,
) -> tuple[float, float]:
    """Move the weights, with their `residual`, to the Wiener estimate by conjugate gradients.

    `cells` are each tap's raw precision, prior variances and weights. Returns the degrees of
    freedom that it spent, and its error power summed over the taps.
    """
    precision, prior, weights = cells
    inverse, x = np.empty(prior.size, np.float32), weights.ravel()
    for i, variance in enumerate(prior.ravel()):
        inverse[i] = 1 / variance if variance else 0
    factors = factor(functions, trust, sent, gap, first + len(prior) // 2, precision, prior)
    image, work = np.empty_like(residual), np.zeros((2, x.size), np.complex64)
    system = _System(
        functions, first, sent, gap, trust, prior, inverse, factors, x, residual, image
    )
    conjugate_gradients(_precondition, _curvature, _advance, boxed(system), _MAX_STEPS, work, x)
    return factors.freedom, factors.error


@inlined
def _precondition(it: _System, steps: int, out: Samples) -> float:
    gradient = np.empty(it.prior.shape, np.complex64)
    gradient_of(it.functions, it.first, it.sent, it.gap, it.trust, it.residual, it.prior, gradient)
    flat, work = gradient.ravel(), np.empty((it.prior.shape[1], 2 * WIDTH), np.float32)
    weights, inverse = it.weights, it.inverse_prior
    for i in range(flat.size):
        flat[i] -= weights[i] * inverse[i]
    precondition(it.factors, gradient, work, out.reshape(gradient.shape))
    alignment = dot(flat, out).real
    return alignment if alignment > _SETTLED * it.factors.freedom else 0.0


@inlined
def _curvature(it: _System, direction: Samples) -> float:
    knots = np.empty((len(it.sent), KNOTS, len(it.prior), 2 * WIDTH), np.float32)
    synthesize(it.functions, direction.reshape(it.prior.shape), knots)
    image, trust = it.image, it.trust
    for p in range(len(trust)):
        for low, high in _in_use(p, trust.shape[1], it.gap):
            for n in range(low, high):
                put(image, n, spread(0j))
    convolve(knots, it.first, it.sent, it.gap, image)
    of_prior, of_samples, inverse = 0.0, spread(0.0), it.inverse_prior
    for i in range(direction.size):
        of_prior += power(direction[i]) * inverse[i]
    for p in range(len(trust)):
        for low, high in _in_use(p, trust.shape[1], it.gap):
            for n in range(low, high):
                of_samples = of_samples + powers(get(image, n)) * get_real(trust, n)
    return of_prior + summed(of_samples)


@inlined
def _advance(it: _System, direction: Samples, step: float) -> bool:
    residual, image = it.residual, it.image
    for p in range(len(image)):
        for low, high in _in_use(p, image.shape[1], it.gap):
            for n in range(low, high):
                put(residual, n, get(residual, n) - get(image, n) * spread(step))
    return True


@kernel
def measure(residual: Floats, leaked: Floats, strips: int, guess: float) -> tuple[float, float]:
    """The mean power of the `residual` where little leaks in, and how many samples count."""
    length, noise = residual.shape[1], spread(guess)
    live = np.empty(WIDTH, np.float32)
    excess = weights = count = spread(0.0)
    for p in range(len(residual)):
        for lane in range(WIDTH):
            live[lane] = p * WIDTH + lane < strips
        share = get_real(live, 0) * noise
        for n in range(p * length, (p + 1) * length):
            leak = get_real(leaked, n)
            clean = share / (noise + leak * spread(_CLEAN))
            excess = excess + (powers(get(residual, n)) - leak) * clean * clean
            weights, count = weights + clean * clean, count + share / (noise + leak)
    return summed(excess) / summed(weights), summed(count)
