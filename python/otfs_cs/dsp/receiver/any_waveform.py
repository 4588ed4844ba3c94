"""The passes of `turbo.receive` for any unitary transform in place of the Zak transform.

The smoother, the equalizer, the demapper and the decoder are the link's. The link gives all cells
of a block one variance, which holds only where each cell meets all of the channel. Here each has
its own, and the loop is in Python so that the transform can be a user's.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from ..._kernels.jit import kernel
from ..._kernels.packs import WIDTH
from ..._types import Cells, Floats, Indices, Samples
from ..channel.taps import KNOTS, PIECES, Taps
from ..coding.framing import accepts, decoder_of, priors_of
from ..detection.banded import lmmse_step
from ..detection.demapper import Mapper, posterior, soft_bits
from ..estimation.taps.basis import basis
from ..estimation.taps.smoother import Sent, smooth
from ..frame.embedded import StripFrame, pack, unpack
from ..frame.transforms import SLOTS, Transform, at_cells, at_strips, by_block
from .simulated import Frame, Stacked, at_level, stacked, starting_states, unstacked
from .train import LEAST_NOISE, Combined, Train, combined, train_of
from .turbo import ENOUGH, ERROR_WEIGHT, LEAST_VAR, MAX_PASSES, MOST_OWN, STALLED, LastPass

_ALIKE = 16  # Cells that are next in order of their noise, and share it so that loops vectorize.


def receive_any(
    transform: Transform,
    strips: StripFrame,
    frame: Frame,
    samples: Samples,
    first: int,
    ideal: tuple[list[Taps], float] | None = None,
    passes: int = MAX_PASSES,
) -> tuple[LastPass, list[Taps]]:
    """As `receive_strips`, but the last pass has a variance for each cell."""
    count, bins, mapper = samples.shape[1], strips.doppler_bins, frame.scheme.mapper
    train = train_of(strips, basis(count), np.ascontiguousarray(samples), first)
    states = starting_states(train, ideal)
    decoder = decoder_of(frame.family, frame.scheme.framing, frame.seal, frame.data)
    mean = np.zeros((count, strips.data_rows), np.complex64)
    prior_var, priors = np.ones(len(train.known) * WIDTH, np.float32), np.empty(0, np.float32)
    floor = LEAST_NOISE if ideal else max(ENOUGH * mapper.min_distance**2, LEAST_NOISE)
    earlier = latest = math.inf
    for done in range(1, passes + 1):
        if not ideal:
            sent, pairs = Sent(train.known, prior_var, count, done == 1), enumerate(states)
            states = [
                smooth(train.functions, train.received[m], sent, floor, it) for m, it in pairs
            ]
        channel = _combined(stacked(train, states), floor)
        cells, noise_vars = equalized(transform, train, channel, prior_var, mean)
        ranked = _Ranked(mapper, cells, noise_vars)
        llrs = ranked.soft_bits(priors)
        if (accepted := accepts(decoder, llrs)) or done == passes:
            break

        priors = priors_of(decoder, llrs)
        means, variances, variance = ranked.extrinsic(priors, count)
        if not variance < STALLED * earlier:
            break
        earlier, latest, floor, mean = latest, variance, LEAST_NOISE, means
        prior_var[:count] = np.maximum(at_strips(transform, variances, bins), LEAST_VAR)
        pack(by_block(transform.modulate, mean, bins), 0, strips.pilot_rows, train.known)
    return LastPass(accepted, done, cells, noise_vars), at_level(train, [it.taps for it in states])


def equalized(
    transform: Transform, train: Train, channel: Combined, prior_var: Floats, mean: Cells
) -> tuple[Cells, Floats]:
    """Each cell by LMMSE, unbiased and owing nothing to its prior `mean`, and its variance.

    A cell's error is the mean of 1/(1 + |H|²/loading) over the times and frequencies that it takes.
    """
    (knots, first, weights, noise_var), count, bins = (
        channel,
        train.strips,
        train.frame.doppler_bins,
    )
    loading = np.float32(noise_var) / prior_var
    step = lmmse_step(knots, first, train.received, weights, train.known, 0, loading)
    shares = 1 / (1 + _powers(train, channel) / loading[:count, None, None])
    both = np.stack([shares, shares * prior_var[:count, None, None]])
    share, error = at_cells(transform, both, bins)
    bias = np.clip(1 - share, 1e-4, 1)
    cells = mean.ravel() + by_block(transform.demodulate, unpack(step, count), bins).ravel() / bias
    return cells, np.maximum(error, 1e-6 * prior_var.min()) / bias


def _powers(train: Train, channel: Combined) -> Floats:
    """|H|² at [strip, slot, frequency] of the data as it was sent, summed over the antennas."""
    knots, rows = channel.knots, train.frame.data_rows
    antennas, lags = len(knots), knots.shape[3]
    taps = np.moveaxis(knots[..., :WIDTH] + 1j * knots[..., WIDTH:], -1, 2)
    taps = taps.reshape(antennas, -1, KNOTS, lags)[:, : train.strips]
    arrivals = (np.arange(SLOTS) + 0.5) * rows / SLOTS + channel.first + lags / 2
    lines = np.maximum(1 - abs(arrivals[:, None] * PIECES / train.frame.length - range(KNOTS)), 0)
    folds = -(-lags // rows)  # A strip may have fewer data samples than the channel has lags.
    responses = scipy.fft.fft(lines.astype(np.float32) @ taps, folds * rows)[..., ::folds]
    return np.asarray((responses.real**2 + responses.imag**2).sum(axis=0))


class _Ranked:
    """The demapper, for cells that it takes in order of their noise."""

    def __init__(self, mapper: Mapper, cells: Cells, noise_vars: Floats) -> None:
        self._mapper, self._order = mapper, np.argsort(noise_vars)
        self._places = np.empty_like(self._order)
        self._places[self._order] = np.arange(cells.size)
        groups = noise_vars[self._order].reshape(-1, math.gcd(cells.size, _ALIKE))
        self._cells, self._noise_vars = cells[self._order], groups.mean(axis=1)

    def soft_bits(self, priors: Floats) -> Floats:
        llrs = soft_bits(self._mapper, self._cells, self._noise_vars, self._of(priors, self._order))
        return self._of(llrs, self._places)

    def extrinsic(self, priors: Floats, strips: int) -> tuple[Cells, Floats, float]:
        """The next prior's means and variances (S, M), and the posterior's mean variance.

        The equalizer's own share of a posterior is measured on a strip's worth of like cells.
        """
        known = self._noise_vars, self._of(priors, self._order)
        means, variances = posterior(self._mapper, self._cells, *known)
        own, spread = (
            it.repeat(means.size // it.size).reshape(strips, -1)
            for it in (variances / self._noise_vars, variances)
        )
        share = np.minimum(own.mean(axis=1, keepdims=True), np.float32(MOST_OWN))
        away = (means - self._cells).reshape(strips, -1) * (share / (1 - share))
        found = means.reshape(strips, -1) + away, spread + abs(away) ** 2
        mean, var = (it.take(self._places).reshape(strips, -1) for it in found)
        return mean, var, float(variances.mean())

    def _of(self, llrs: Floats, order: Indices) -> Floats:
        """The bits of each plane, with their cells in that order."""
        if not llrs.size:
            return llrs
        return llrs.reshape(self._mapper.planes, len(order), -1).take(order, axis=1).ravel()


@kernel
def _combined(channel: Stacked, floor: float) -> Combined:
    return combined(unstacked(channel), floor, ERROR_WEIGHT)
