"""One block's samples in, its symbols and soft decisions out, in a single call."""

from __future__ import annotations

import numpy as np

from ._arrays import Complexes, Reals, Samples, add_scaled, energy, scale
from ._decisions import calibrate
from ._jit import kernel
from ._lmmse import bias_and_error, solve
from ._operator import Operator, add_forward, operator_of
from ._spectra import Transforms, sent_spectrum, to_bins, to_symbols

_FEEDBACK_ROUNDS = 8


@kernel
def detect(
    sample_tables: Samples,
    symbol_tables: Samples,
    zak_tables: Samples,
    doppler_bins: int,
    pulse: Samples,
    slope_factors: Samples,
    position: Reals,
    gain: Complexes,
    received: Samples,
    noise_var: float,
    trusted: float,
    tolerance: float,
    clear_enough: float,
    points: Samples,
    bins: Samples,
) -> tuple[Samples, Samples, float, float, float, float]:
    """Equalize the first `trusted` share of the samples, starting from `bins`, and decide.

    If `clear_enough` is above zero, decisions are fed back, and LMMSE need only get the symbols'
    noise down to that. Returns the first fields of a `decision_loop.Pass`.
    """
    transforms = Transforms(
        sample_tables, symbol_tables, zak_tables, doppler_bins, pulse, slope_factors
    )
    delay, doppler = position[: len(gain)], position[len(gain) : -1]
    channel, heard = operator_of(transforms, delay, doppler, gain, received, trusted, bins.size)
    strength = max(channel.diagonal.sum() / bins.size, 1e-12)
    assumed, best_possible = max(noise_var, clear_enough * strength), noise_var / strength
    bias, error = bias_and_error(channel.strengths, assumed)
    solve(channel, heard, assumed, tolerance * error, bins)
    symbols, predicted = to_symbols(transforms, bins, 1 / bias), error / bias
    expected, doubt, measured = calibrate(symbols, points, predicted)

    if clear_enough > 0 and trusted == 1:
        for _ in range(_FEEDBACK_ROUNDS):
            if measured < 1.25 * best_possible or doubt > 0.9 * measured:
                break  # As good as a matched filter, or the decisions know too little.
            better, guess = _feed_back(
                transforms, channel, heard, noise_var, strength, symbols, measured, expected, doubt
            )
            judged, before, was_sure = calibrate(better, points, guess), measured, doubt
            if not judged[2] < 1.3 * measured:
                break
            symbols, (expected, doubt, measured) = better, judged
            # Blurred points hide progress, so far from the goal they get the benefit of the doubt.
            blurred = doubt > 0.4 * measured and measured > 4 * best_possible
            if was_sure < 0.2 * best_possible or (measured > 0.7 * before and not blurred):
                break

    if trusted == 1:
        # Soft decisions lean towards the noise. At this scale, least squares gives EM's gains.
        scale(expected, complex(1 + doubt * bins.size / (energy(expected) + 1e-6)), expected)
    return symbols, sent_spectrum(transforms, expected), measured, predicted, best_possible, doubt


@kernel
def _feed_back(
    transforms: Transforms,
    channel: Operator,
    heard: Samples,
    noise_var: float,
    strength: float,
    symbols: Samples,
    symbol_noise: float,
    expected: Samples,
    doubt: float,
) -> tuple[Samples, float]:
    """A round of expectation propagation: LMMSE again, with the decisions as its prior.

    Paths of different Doppler leave H with nearly null directions, which no linear equalizer can
    restore at any SNR, but decisions can. Returns unbiased symbols and their expected noise.
    """
    # Dividing the decisions by what `symbols` told them keeps the noise from being counted twice.
    share = doubt / symbol_noise
    prior, prior_var = (
        np.empty_like(expected),
        max(doubt / (1 - share), 0.01 * noise_var / strength),
    )
    scale(expected, complex(1 / (1 - share)), prior)
    add_scaled(symbols, complex(-share / (1 - share)), prior)
    surprise = heard.copy()
    bins = to_bins(transforms, prior)
    scale(bins, -1 + 0j, bins)
    add_forward(channel, bins, surprise)
    bias, error = bias_and_error(channel.strengths, noise_var / prior_var)
    bins[:] = 0
    solve(channel, surprise, noise_var / prior_var, 0.1 * prior_var * error * bias, bins)
    add_scaled(to_symbols(transforms, bins, 1 / bias), 1 + 0j, prior)
    return prior, prior_var * error / bias
