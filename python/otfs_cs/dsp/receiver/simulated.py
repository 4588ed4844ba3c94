"""The iterative receiver for simulations, which have their strips and may know the truth."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._kernels.jit import ZERO, brief, kernel
from ..._kernels.packs import WIDTH
from ..._types import Bits, Cells, Floats, Reals, Samples
from ..channel.taps import KNOTS, Taps, convolve
from ..coding.crc import Seal
from ..coding.framing import accepts, decoder_of, priors_of
from ..detection.demapper import soft_bits
from ..estimation.taps.basis import basis
from ..estimation.taps.smoother import TapState, unknown_taps
from ..frame.embedded import StripFrame, empty_packs, pack, unpack
from .scheme import Scheme
from .train import LEAST_NOISE, Train, train_of, unknown_channel
from .turbo import MAX_PASSES, Effort, LastPass, receive


class Stacked(NamedTuple):
    """Each antenna's taps at lags 0 to R, its noise and its taps' error. Unknown taps are empty."""

    knots: Annotated[Floats, 5]
    noise_vars: Reals
    errors: Reals


class Frame(NamedTuple):
    """What to decode, and the room for its bytes."""

    scheme: Scheme
    family: int
    seal: Seal
    data: Bits


def receive_strips(
    strips: StripFrame,
    frame: Frame,
    samples: Samples,
    first: int,
    ideal: tuple[list[Taps], float] | None = None,
    passes: int = MAX_PASSES,
) -> tuple[LastPass, list[Taps]]:
    """Of `samples` at [antenna, strip, symbol]. It also gives each antenna's taps.

    An `ideal` reference is told their true taps, at lags 0 to R, and the noise variance.
    """
    train = train_of(strips, basis(samples.shape[1]), np.ascontiguousarray(samples), first)
    last, taps = _receive(train, frame, stacked(train, starting_states(train, ideal)), passes)
    return last, at_level(train, taps)


def starting_states(train: Train, ideal: tuple[list[Taps], float] | None) -> list[TapState]:
    """What each antenna's receiver knows beforehand, at the `train`'s levels."""
    unknown = unknown_taps(0, train.frame.pilot_rows + 1)
    if ideal is None:
        return [unknown] * len(train.levels)
    return [
        TapState(Taps(knots / np.float32(level), lag), ideal[1] / level**2, *unknown[2:])
        for (knots, lag), level in zip(ideal[0], train.levels, strict=True)
    ]


def at_level(train: Train, found: list[Taps]) -> list[Taps]:
    """Each antenna's taps for its samples as they came, and not at unit power."""
    pairs = zip(found, train.levels, strict=True)
    return [Taps(knots * np.float32(level), lag) for (knots, lag), level in pairs]


def stacked(train: Train, states: list[TapState]) -> Stacked:
    """A kernel takes no list from Python."""
    shape = len(states), len(states[0].taps.knots), KNOTS, train.frame.pilot_rows + 1, 2 * WIDTH
    knots = np.zeros(shape, np.float32)
    for own, (known, lag) in zip(knots, (it.taps for it in states), strict=True):
        if known.size:
            own[:, :, lag : lag + known.shape[2]] = known
    noise_vars, errors = np.array([it[1:3] for it in states]).T.copy()
    return Stacked(knots, noise_vars, errors)


@brief
def unstacked(channel: Stacked) -> list[TapState]:
    """The inverse of `stacked`, but for what only the smoother needs."""
    knots, noise_vars, errors = channel
    states = unknown_channel(len(knots), ZERO, knots.shape[3])
    for m in range(len(states) if knots.size else 0):
        states[m] = TapState(Taps(knots[m], ZERO), noise_vars[m], errors[m], *states[m][3:])
    return states


def through(strips: StripFrame, taps: Taps, sent: Samples) -> Samples:
    """The S strips that `taps` make of what was `sent` from the run before the first: (S, D)."""
    windows = sliding_window_view(sent, strips.pilot_rows + strips.length)[:: strips.length]
    packs, out = empty_packs(*windows.shape), empty_packs(len(windows), strips.length)
    pack(windows.copy(), 0, 0, packs)
    convolve(*taps, packs, 0, out)
    return unpack(out, len(windows))


def decode_cells(frame: Frame, cells: Cells, noise_vars: Reals) -> bool:
    """Equalized `cells`, in as many passes between demapper and decoder as `receive` may take."""
    floored = np.maximum(noise_vars, 1e-12).astype(np.float32)
    return _decode(frame, cells.astype(np.complex64), floored)


@kernel
def _decode(frame: Frame, cells: Cells, noise_vars: Floats) -> bool:
    scheme, priors = frame.scheme, np.empty(0, np.float32)
    decoder = decoder_of(frame.family, scheme.framing, frame.seal, frame.data)
    for _ in range(MAX_PASSES):
        llrs = soft_bits(scheme.mapper, cells, noise_vars, priors)
        if accepts(decoder, llrs):
            return True
        priors = priors_of(decoder, llrs)
    return False


@kernel
def _receive(train: Train, frame: Frame, told: Stacked, passes: int) -> tuple[LastPass, list[Taps]]:
    states = unstacked(told)
    decoder = decoder_of(frame.family, frame.scheme.framing, frame.seal, frame.data)
    effort = Effort(passes, LEAST_NOISE, np.zeros(2, np.int64), told.knots.size > 0)
    no_lead = np.empty((0, train.frame.data_rows), np.complex64)
    last = receive(train, no_lead, frame.scheme, decoder, effort, states)
    return last, [it.taps for it in states]
