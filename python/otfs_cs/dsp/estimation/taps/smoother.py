"""Time-varying taps from a whole train of strips at once. It interpolates, and predicts nothing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._kernels.jit import brief, kernel
from ...._kernels.packs import WIDTH
from ...._types import Cube, Floats, Matrix, Packs, Samples
from ...channel.taps import KNOTS, Taps
from ._spectrum_prior import learn
from ._wiener import gradient_of, leakage, measure, residual_of, solve, weigh
from .basis import synthesize

# At a high SNR the taps first hide each other, so the estimate must come down to the noise in
# stages. It has arrived once a stage leaves more than this share of the noise that it began with.
_ARRIVED = 0.65
_MAX_STAGES = 6
_NEAR = 4  # Lags.
_CLEARER = 0.25  # All lags are searched again when the noise has fallen so far.
_DEEPEST = 0.003  # Of the noise that a stage assumed, below which its measure cannot be trusted.
_MOST_FITTED = 0.6  # The largest share of the noise that a fit is taken to have absorbed.


class Sent(NamedTuple):
    """What is known of S strips as they were sent.

    Attributes:
        mean: The runs and the data's means, in packs: (P, R + D, 16).
        var: The variance of each strip's data: (P·8,).
        strips: S.
        blind: True while nothing is known of the data, whose means are then all zero.
    """

    mean: Cube[Floats]
    var: Floats
    strips: int
    blind: bool


class TapState(NamedTuple):
    """A channel as far as it is known, and the noise on it.

    Attributes:
        taps: The estimate.
        noise_var: Of a sample, and of whatever else the taps do not explain.
        error: The estimate's error power, summed over the taps.
        weights: The estimate in the smoother's own terms: (R + 1 lags, K functions of time).
        residual: What it leaves unexplained of the samples, in packs.
        searched: The noise variance at which all lags were last searched.
    """

    taps: Taps
    noise_var: float
    error: float
    weights: Matrix[Samples]
    residual: Cube[Floats]
    searched: float


@brief
def unknown_taps(first: int, end: int) -> TapState:
    """To start from. They are likely to lie from the `first` lag to before the `end`."""
    knots, weights = np.empty((0, 0, end - first, 0), np.float32), np.empty((0, 0), np.complex64)
    return TapState(Taps(knots, first), 1.0, 0.0, weights, np.empty((0, 0, 0), np.float32), 1e9)


@kernel
def smooth(
    functions: Packs, received: Cube[Floats], sent: Sent, floor: float, before: TapState
) -> TapState:
    """A Wiener estimate of the taps at lags 0 to R, with a prior learned from the samples.

    Each sample counts by 1/(noise + what the undecided data puts there). So the runs count fully,
    and data as it becomes sure. The runs alone follow half a turn a strip, and with data it is one.

    A basis expansion as in Zemen and Mecklenbräuker, "Time-variant channel estimation using
    discrete prolate spheroidal sequences" (2005), with an empirical Bayes prior.

    Args:
        functions: The `basis` for so many strips.
        received: In packs, (P, D, 16), at unit mean power.
        sent: What is known of the strips.
        floor: The noise is not followed below this.
        before: An estimate from the same samples to go on from, or `unknown_taps`.
    """
    (known, var, strips, blind), previous, noise_var = sent, before.weights, before.noise_var
    packs, length, _ = received.shape
    rows = known.shape[1] - length
    gap = length - rows if blind else 0
    # The runs alone reach half a turn a strip, which takes a few more functions than strips.
    count = (
        min(strips + 1 + min(max(strips // 8, 1), 4), len(functions)) if blind else len(functions)
    )
    weights, prior = (
        np.zeros((rows + 1, count), np.complex64),
        np.empty((rows + 1, count), np.float32),
    )
    leaked = np.zeros((packs, length, WIDTH), np.float32)
    trust, residual = np.empty_like(leaked), received
    first, assumed, freedom, error = before.taps.first, noise_var, 0.0, 0.0
    end, searched = first + before.taps.knots.shape[2], before.searched
    for lag in range(first, end if len(previous) else first):
        for k in range(previous.shape[1]):
            weights[lag, k] = previous[lag, k]

    for stage in range(-1 if len(previous) else 0, _MAX_STAGES):  # −1 takes over the `previous`.
        if stage >= 0:
            assumed = max(noise_var, floor)
            precision = weigh(leaked, assumed, known, gap, trust)
            prior[:] = 1
            low, high = max(first - _NEAR, 0), end + _NEAR
            if stage and assumed < _CLEARER * searched:  # Stage 0 only mends what is expected.
                low, high, searched = 0, rows + 1, assumed
            gradient = np.zeros_like(weights)
            gradient_of(
                functions, low, known, gap, trust, residual, prior[low:high], gradient[low:high]
            )
            first, end = learn(weights, gradient, precision, prior)
        ours, knots = (
            weights[first:end],
            np.empty((packs, KNOTS, end - first, 2 * WIDTH), np.float32),
        )
        synthesize(functions, ours, knots)
        residual = residual_of(knots, first, known, gap, received)
        if stage >= 0:
            cells = precision[first:end], prior[first:end], ours
            freedom, error = solve(functions, first, known, gap, trust, cells, residual)
            synthesize(functions, ours, knots)
        leakage(knots, first, var, length - rows, leaked)
        if stage >= 0:
            left, samples = measure(residual, leaked, strips, assumed)
            noise_var = max(left, _DEEPEST * assumed) / (1 - min(freedom / samples, _MOST_FITTED))
            if noise_var <= floor or noise_var > max(_ARRIVED * assumed, _CLEARER * searched):
                break
    return TapState(Taps(knots, first), noise_var, error, weights, residual, searched)
