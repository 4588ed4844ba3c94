"""Receives embedded-pilot frames iteratively: it estimates, equalizes, decodes, and repeats.

Each pass smooths the taps from all that is known, equalizes by LMMSE, and decodes. Both then get
the symbols' extrinsic means, since posterior ones would only confirm their own errors. That is
expectation propagation: Şahin, Cipriano, Poulliat and Boucheret, "A framework for iterative
frequency domain EP-based receiver design" (2018).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import FALSE, TRUE, ZERO, inlined, kernel
from ..._kernels.packs import WIDTH
from ..._types import Cells, Floats, Indices, Matrix, Samples
from ..coding.framing import Decoder, accepts, priors_of
from ..detection.decisions import extrinsic
from ..detection.demapper import posterior, soft_bits
from ..estimation.taps.smoother import TapState
from ..frame.embedded import gather_cells, pack, spread_cells
from .scheme import Scheme
from .train import LEAST_NOISE, Train, block_means, combined, equalized, smooth_all

MAX_PASSES = 8
HURRIED, HEEDED = 0, 1  # The flags: whether to give up after a pass, and whether it has done so.
ENOUGH = 1 / 400  # Noise of this share of the points' squared distance flips no bit.
ERROR_WEIGHT = 1.2  # The smoother's posterior variance leaves out the cells that it dropped.
MOST_OWN = 0.85  # The largest share of a posterior that is taken for the equalizer's own doing.
LEAST_VAR = 1e-4  # Of a prior. The decoder's certainty may be false.
STALLED = 0.95  # Give up when two passes leave more than this share of the symbols' variance.


class Effort(NamedTuple):
    """Says how hard `receive` tries.

    Attributes:
        passes: At most.
        floor: The first pass does not follow the noise below this share of the samples' power.
        flags: Another thread may set the one.
        is_told: Whether the channel is the true one, for an ideal reference in simulations.
    """

    passes: int
    floor: float
    flags: Indices
    is_told: bool


class LastPass(NamedTuple):
    """Holds whether the CRC held, the passes taken, the symbols, and their variances."""

    accepted: bool
    passes: int
    cells: Cells
    noise_vars: Floats


@kernel
def receive(
    train: Train,
    lead: Matrix[Samples],
    scheme: Scheme,
    decoder: Decoder,
    effort: Effort,
    states: list[TapState],
) -> LastPass:
    """Run passes until the `decoder` accepts one, or they stop helping. It updates the `states`.

    The `lead` is the known data of the strips before the frame to decode.
    """
    frame, mapper, ours = train.frame, scheme.mapper, slice(len(lead), train.strips)
    prior_var = np.ones(len(train.known) * WIDTH, np.float32)
    priors: Floats = np.empty(0, np.float32)
    mean = np.zeros((scheme.strips, frame.data_rows), np.complex64)
    floor = LEAST_NOISE if effort.is_told else max(ENOUGH * mapper.min_distance**2, effort.floor)
    earlier, latest, done = math.inf, math.inf, 0
    while True:
        is_blind, done = done == 0, done + 1
        if not effort.is_told:
            smooth_all(train, prior_var, is_blind, floor, states)
        channel = combined(states, floor, ERROR_WEIGHT)
        data, noise_vars = equalized(train, channel, prior_var, mean, is_blind)
        cells = gather_cells(frame, scheme.zak, data)
        llrs = soft_bits(mapper, cells, noise_vars, priors)
        accepted = accepts(decoder, llrs)
        if accepted or done == effort.passes or _is_hurried(effort.flags):
            break

        priors = priors_of(decoder, llrs)
        means, variances = posterior(mapper, cells, noise_vars, priors)
        variance = float(variances.mean())
        if not variance < STALLED * earlier:
            break
        earlier, latest, floor = latest, variance, LEAST_NOISE
        block_means(variances, frame.doppler_bins)
        means = spread_cells(frame, scheme.zak, means)
        _propagate(means, variances, data, noise_vars, mean, prior_var[ours])
        _enter(train, lead, mean)
        # The smoother takes all strips to be about as sure, so the lead claims no more.
        prior_var[: len(lead)] = prior_var[len(lead)]
    return LastPass(accepted, done, cells, noise_vars)


@kernel
def sound(
    train: Train, lead: Matrix[Samples], data: Matrix[Samples], states: list[TapState]
) -> None:
    """Update the `states`, now that the frame's `data` is known too."""
    _enter(train, lead, data)
    smooth_all(train, np.zeros(len(train.known) * WIDTH, np.float32), FALSE, LEAST_NOISE, states)


@inlined
def sharpened(train: Train, scheme: Scheme, cells: Cells, states: list[TapState]) -> Cells:
    """Equalize again through the updated `states`, if a first pass stops short of their noise."""
    channel = combined(states, LEAST_NOISE, 0.0)
    if channel.noise_var > ENOUGH * scheme.mapper.min_distance**2:
        return cells
    mean = np.zeros((scheme.strips, train.frame.data_rows), np.complex64)
    var = np.ones(len(train.known) * WIDTH, np.float32)
    return gather_cells(train.frame, scheme.zak, equalized(train, channel, var, mean, TRUE)[0])


@inlined
def _is_hurried(flags: Indices) -> bool:
    flags[HEEDED] |= flags[HURRIED]
    return bool(flags[HEEDED])


@inlined
def _enter(train: Train, lead: Matrix[Samples], data: Matrix[Samples]) -> None:
    pack(lead, ZERO, train.frame.pilot_rows, train.known)
    pack(data, len(lead), train.frame.pilot_rows, train.known)


@inlined
def _propagate(
    means: Samples,
    variances: Floats,
    data: Samples,
    noise_vars: Floats,
    mean: Samples,
    prior_var: Floats,
) -> None:
    """The next prior: the posterior, less what the equalizer itself put into that."""
    for s in range(len(mean)):
        noise_var, var = float(np.float64(noise_vars[s])), float(np.float64(variances[s]))
        var = extrinsic(data[s], noise_var, means[s], var, MOST_OWN, mean[s])
        prior_var[s] = max(var, LEAST_VAR)
