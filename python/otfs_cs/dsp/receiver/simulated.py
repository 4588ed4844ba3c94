"""Runs the link's iterative receiver for simulations, which may give it the true channel."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..._kernels.jit import ZERO, brief, kernel
from ..._kernels.packs import WIDTH
from ..._types import Bits, Cells, Floats, Indices, Reals, Samples
from ..channel.taps import KNOTS, PIECES, Taps, convolve
from ..coding.crc import Seal
from ..coding.framing import accepts, decoder_of, priors_of
from ..detection.banded import lmmse_step
from ..detection.demapper import Mapper, posterior, soft_bits
from ..estimation.taps.basis import basis
from ..estimation.taps.smoother import Sent, TapState, smooth, unknown_taps
from ..frame.embedded import StripFrame, empty_packs, pack, unpack
from ..frame.transforms import SLOTS, Transform, at_cells, at_strips, by_block
from .scheme import Scheme
from .train import LEAST_NOISE, Combined, Train, combined, train_of, unknown_channel
from .turbo import (
    ENOUGH,
    ERROR_WEIGHT,
    LEAST_VAR,
    MAX_PASSES,
    MOST_OWN,
    STALLED,
    Effort,
    LastPass,
    receive,
)

_ALIKE = 16  # Cells that are next in order of their noise, and share it so that loops vectorize.


class _Stacked(NamedTuple):
    """Each antenna's taps at lags 0 to R, its noise and its taps' error. Unknown taps are empty."""

    knots: Annotated[Floats, 5]
    noise_vars: Reals
    errors: Reals


class CodedFrame(NamedTuple):
    """Says what to decode, and holds the room for its bytes."""

    scheme: Scheme
    family: int
    seal: Seal
    data: Bits


def receive_strips(
    strips: StripFrame,
    frame: CodedFrame,
    samples: Samples,
    first: int,
    ideal: tuple[list[Taps], float] | None = None,
    passes: int = MAX_PASSES,
) -> tuple[LastPass, list[Taps]]:
    """Receive OTFS `samples` at [antenna, strip, symbol]. Also return each antenna's taps.

    An `ideal` reference is told their true taps, at lags 0 to R, and the noise variance.
    """
    train = train_of(strips, basis(samples.shape[1]), np.ascontiguousarray(samples), first)
    last, taps = _receive(train, frame, _stacked(train, _starting_states(train, ideal)), passes)
    return last, _at_level(train, taps)


def _starting_states(train: Train, ideal: tuple[list[Taps], float] | None) -> list[TapState]:
    """What each antenna's receiver knows beforehand, at the `train`'s levels."""
    unknown = unknown_taps(0, train.frame.pilot_rows + 1)
    if ideal is None:
        return [unknown] * len(train.levels)
    return [
        TapState(Taps(knots / np.float32(level), lag), ideal[1] / level**2, *unknown[2:])
        for (knots, lag), level in zip(ideal[0], train.levels, strict=True)
    ]


def _at_level(train: Train, found: list[Taps]) -> list[Taps]:
    """Each antenna's taps for its samples as they came, and not at unit power."""
    pairs = zip(found, train.levels, strict=True)
    return [Taps(knots * np.float32(level), lag) for (knots, lag), level in pairs]


def _stacked(train: Train, states: list[TapState]) -> _Stacked:
    """A kernel takes no list from Python."""
    shape = len(states), len(states[0].taps.knots), KNOTS, train.frame.pilot_rows + 1, 2 * WIDTH
    knots = np.zeros(shape, np.float32)
    for own, (known, lag) in zip(knots, (it.taps for it in states), strict=True):
        if known.size:
            own[:, :, lag : lag + known.shape[2]] = known
    noise_vars, errors = np.array([it[1:3] for it in states]).T.copy()
    return _Stacked(knots, noise_vars, errors)


@brief
def _unstacked(channel: _Stacked) -> list[TapState]:
    """The inverse of `_stacked`, but for what only the smoother needs."""
    knots, noise_vars, errors = channel
    states = unknown_channel(len(knots), ZERO, knots.shape[3])
    for m in range(len(states) if knots.size else 0):
        states[m] = TapState(Taps(knots[m], ZERO), noise_vars[m], errors[m], *states[m][3:])
    return states


def through(strips: StripFrame, taps: Taps, sent: Samples) -> Samples:
    """Pass what was `sent`, from the run before the first strip on, through `taps`: (S, D)."""
    windows = sliding_window_view(sent, strips.pilot_rows + strips.length)[:: strips.length]
    packs, out = empty_packs(*windows.shape), empty_packs(len(windows), strips.length)
    pack(windows.copy(), 0, 0, packs)
    convolve(*taps, packs, 0, out)
    return unpack(out, len(windows))


def decode_cells(frame: CodedFrame, cells: Cells, noise_vars: Reals) -> bool:
    """Decode equalized `cells`, with as many passes of demapper and decoder as `receive` has."""
    floored = np.maximum(noise_vars, 1e-12).astype(np.float32)
    return _decode(frame, cells.astype(np.complex64), floored)


@kernel
def _decode(frame: CodedFrame, cells: Cells, noise_vars: Floats) -> bool:
    scheme = frame.scheme
    priors: Floats = np.empty(0, np.float32)
    decoder = decoder_of(frame.family, scheme.framing, frame.seal, frame.data)
    for _ in range(MAX_PASSES):
        llrs = soft_bits(scheme.mapper, cells, noise_vars, priors)
        if accepts(decoder, llrs):
            return True
        priors = priors_of(decoder, llrs)
    return False


@kernel
def _receive(
    train: Train, frame: CodedFrame, told: _Stacked, passes: int
) -> tuple[LastPass, list[Taps]]:
    states = _unstacked(told)
    decoder = decoder_of(frame.family, frame.scheme.framing, frame.seal, frame.data)
    effort = Effort(passes, LEAST_NOISE, np.zeros(2, np.int64), told.knots.size > 0)
    no_lead = np.empty((0, train.frame.data_rows), np.complex64)
    last = receive(train, no_lead, frame.scheme, decoder, effort, states)
    return last, [it.taps for it in states]


def receive_any(
    transform: Transform,
    strips: StripFrame,
    frame: CodedFrame,
    samples: Samples,
    first: int,
    ideal: tuple[list[Taps], float] | None = None,
    passes: int = MAX_PASSES,
) -> tuple[LastPass, list[Taps]]:
    """Do as `receive_strips`, but with any unitary `transform` in place of the Zak transform.

    The smoother, equalizer, demapper and decoder are the link's. The link gives all cells of a
    block one variance, which holds only where each cell meets all of the channel. Here each has its
    own, and the loop is in Python so that the transform can be a user's.
    """
    count, bins, mapper = samples.shape[1], strips.doppler_bins, frame.scheme.mapper
    train = train_of(strips, basis(count), np.ascontiguousarray(samples), first)
    states = _starting_states(train, ideal)
    decoder = decoder_of(frame.family, frame.scheme.framing, frame.seal, frame.data)
    mean: Samples = np.zeros((count, strips.data_rows), np.complex64)
    prior_var = np.ones(len(train.known) * WIDTH, np.float32)
    priors: Floats = np.empty(0, np.float32)
    floor = LEAST_NOISE if ideal else max(ENOUGH * mapper.min_distance**2, LEAST_NOISE)
    earlier = latest = math.inf
    for done in range(1, passes + 1):
        if not ideal:
            sent, pairs = Sent(train.known, prior_var, count, done == 1), enumerate(states)
            states = [
                smooth(train.functions, train.received[m], sent, floor, it) for m, it in pairs
            ]
        channel = _combined(_stacked(train, states), floor)
        cells, noise_vars = equalize_cells(transform, train, channel, prior_var, mean)
        demapper = _SortedDemapper(mapper, cells, noise_vars)
        llrs = demapper.soft_bits(priors)
        if (accepted := accepts(decoder, llrs)) or done == passes:
            break

        priors = priors_of(decoder, llrs)
        means, variances, variance = demapper.extrinsic(priors, count)
        if not variance < STALLED * earlier:
            break
        earlier, latest, floor, mean = latest, variance, LEAST_NOISE, means
        prior_var[:count] = np.maximum(at_strips(transform, variances, bins), LEAST_VAR)
        pack(by_block(transform.modulate, mean, bins), 0, strips.pilot_rows, train.known)
    return LastPass(accepted, done, cells, noise_vars), _at_level(train, [it.taps for it in states])


def equalize_cells(
    transform: Transform, train: Train, channel: Combined, prior_var: Floats, mean: Cells
) -> tuple[Cells, Floats]:
    """Return each cell's extrinsic, unbiased LMMSE estimate, and its variance.

    A cell's error is the mean of 1/(1 + |H|²/loading) over the times and frequencies that it takes.
    """
    knots, first, weights, noise_var = channel
    count, bins = train.strips, train.frame.doppler_bins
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


class _SortedDemapper:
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
def _combined(channel: _Stacked, floor: float) -> Combined:
    return combined(_unstacked(channel), floor, ERROR_WEIGHT)
