"""Estimates the taps of a train of strips and equalizes its data, for one or more antennas.

A strip is one column of a block in time: its data samples, and then a run of known pilots. A train
is the strips that are received together.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import ZERO, brief, kernel, leaf
from ..._kernels.packs import WIDTH, get, powers, put, spread, summed
from ..._kernels.vectors import add_scaled, scale, wide_energy
from ..._types import Cube, Floats, Matrix, Packs, Reals, Samples
from ..channel.taps import KNOTS
from ..detection.banded import lmmse_error, lmmse_step
from ..estimation.taps.smoother import Sent, TapState, smooth, unknown_taps
from ..frame.embedded import StripFrame, empty_packs, pack, run_of, unpack

LEAST_NOISE = 3e-5  # Of the signal. The taps' straight lines and the cut pulse err by as much.
SILENT = 1e-30  # The level of an antenna that gives only zeros.
_FAINT = 0.003  # Weak taps may be left out if they add at most this share to the noise,
_SLACK = 0.1  # and this share of the amount by which the noise lies under the floor.


class Train(NamedTuple):
    """Holds S strips at one sample a symbol, whose channel lies within lags 0 to R.

    Attributes:
        received: Each antenna's, in packs and at unit power.
        levels: The RMS that each had.
        known: What was sent, as `Sent.mean` has it. At first that is the runs alone.
        functions: The taps' `basis`.
    """

    frame: StripFrame
    strips: int
    received: Packs
    levels: Reals
    known: Cube[Floats]
    functions: Packs


class Combined(NamedTuple):
    """Holds all antennas' taps on the same lags, each weighted so that its noise is `noise_var`."""

    knots: Floats  # Shape (M, P, 5, T, 16).
    first: int
    weights: Reals
    noise_var: float


@kernel
def train_of(frame: StripFrame, functions: Packs, samples: Cube[Samples], first: int) -> Train:
    """Make one of `samples` at [antenna, strip, symbol], which begin with strip number `first`."""
    (antennas, strips, length), runs = samples.shape, frame.table
    known, levels = empty_packs(strips, frame.pilot_rows + length), np.empty(antennas)
    received = np.zeros((antennas, len(known), length, 2 * WIDTH), np.float32)
    for m in range(antennas):
        heard = received[m]
        levels[m] = max(math.sqrt(wide_energy(samples[m].ravel()) / (strips * length)), SILENT)
        pack(samples[m], ZERO, ZERO, heard)
        for n in range(heard.size // (2 * WIDTH)):
            put(heard, n, get(heard, n) * spread(1 / levels[m]))
    for s in range(strips):
        for side in range(2):
            pack(run_of(runs, first + s + side)[np.newaxis], s, side * length, known)
    return Train(frame, strips, received, levels, known, functions)


@brief
def unknown_channel(antennas: int, first: int, end: int) -> list[TapState]:
    """Return `unknown_taps` for each antenna."""
    return [unknown_taps(first, end) for _ in range(antennas)]


@kernel
def smooth_all(
    train: Train, var: Floats, blind: bool, floor: float, states: list[TapState]
) -> None:
    """Update each antenna's taps, with data whose variance is `var` in each strip."""
    sent = Sent(train.known, var, train.strips, blind)
    for m in range(len(states)):
        states[m] = smooth(train.functions, train.received[m], sent, floor, states[m])


@kernel
def combined(states: list[TapState], floor: float, error_weight: float) -> Combined:
    """Weight the antennas by their noise: at least `floor`, plus the taps' weighted error.

    The equalizer's work grows with the square of the lags, so the faint ones at each end go.
    """
    weights, first, end, least = np.empty(len(states)), 1 << 30, 0, math.inf
    for m, ((own, lag), noise_var, error, _, _, _) in enumerate(states):
        weights[m] = max(noise_var, floor) + error_weight * error
        low, high = _lags_that_matter(own, _FAINT * noise_var + _SLACK * max(floor - noise_var, 0))
        first, end, least = min(first, lag + low), max(end, lag + high), min(least, weights[m])
    packs, count = len(states[0].taps.knots), end - first
    knots = np.zeros((len(states), packs, KNOTS, count, 2 * WIDTH), np.float32)
    for m, state in enumerate(states):
        (own, lag), weights[m] = state.taps, math.sqrt(least / weights[m])
        for row in range(packs * KNOTS):
            at = (m * packs * KNOTS + row) * count + lag - first
            for t in range(max(first - lag, 0), min(end - lag, own.shape[2])):
                put(knots, at + t, get(own, row * own.shape[2] + t) * spread(weights[m]))
    return Combined(knots, first, weights, least)


@leaf
def _lags_that_matter(knots: Packs, share: float) -> tuple[int, int]:
    """The first and the one after the last, such that the others have that `share` of the power."""
    low, high, left = 0, knots.shape[2], 0.0
    for t in range(high):
        left += share * _tap_energy(knots, t)
    while high - low > 1:
        early, late = _tap_energy(knots, low), _tap_energy(knots, high - 1)
        left -= min(early, late)
        if left < 0:
            break
        low, high = (low + 1, high) if early < late else (low, high - 1)
    return low, high


@leaf
def _tap_energy(knots: Packs, tap: int) -> float:
    total = spread(0.0)
    for row in range(len(knots) * KNOTS):
        total = total + powers(get(knots, row * knots.shape[2] + tap))
    return float(summed(total))


@kernel
def equalized(
    train: Train, channel: Combined, prior_var: Floats, mean: Matrix[Samples], blind: bool
) -> tuple[Samples, Floats]:
    """Return the extrinsic LMMSE estimate of the last strips' data, and its variance."""
    (knots, first, weights, noise_var), strips = channel, train.strips
    loading, lead = np.empty_like(prior_var), strips - len(mean)
    for s in range(loading.size):
        loading[s] = noise_var / prior_var[s]
    gap = train.frame.data_rows if blind else 0
    step = lmmse_step(knots, first, train.received, weights, train.known, gap, loading)
    data, error = unpack(step, strips)[lead:], lmmse_error(knots, loading)[lead:strips]
    block_means(error, train.frame.doppler_bins)
    noise_vars = np.empty_like(error)
    for s in range(len(data)):
        bias = max(1 - error[s], 1e-4)
        scale(data[s], complex(1 / bias), data[s])
        add_scaled(mean[s], 1 + 0j, data[s])
        noise_vars[s] = prior_var[lead + s] * max(error[s], 1e-6) / bias
    return data, noise_vars


@leaf
def block_means(values: Floats, bins: int) -> None:
    """Average `values` over each block in place, since the Zak transform mixes its strips."""
    for start in range(0, values.size, bins):
        block, total = values[start : start + bins], np.float32(0)
        for value in block:
            total += value
        for s in range(block.size):
            block[s] = total / block.size
