"""The iterative receiver for simulations, which have their strips and may know the truth."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import ZERO, kernel
from ..._types import Bits, Cells, Cube, Floats, Packs, Reals, Samples
from ..channel.taps import Taps
from ..coding.crc import Seal
from ..coding.framing import accepts, decoder_of, priors_of
from ..detection.demapper import soft_bits
from ..estimation.taps.basis import basis
from ..estimation.taps.smoother import TapState
from ..frame.embedded import StripFrame
from .scheme import Scheme
from .train import LEAST_NOISE, train_of, unknown_channel
from .turbo import MAX_PASSES, Effort, LastPass, receive

_NO_TAPS = Taps(np.empty((0, 0, 0, 0), np.float32), 0)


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
    ideal: tuple[Taps, float] | None = None,
    passes: int = MAX_PASSES,
) -> tuple[LastPass, Taps]:
    """Of `samples` at [antenna, strip, symbol]. It also gives the first antenna's taps.

    An `ideal` reference is told one antenna's true taps and noise variance.
    """
    job = strips, basis(samples.shape[1]), frame, np.ascontiguousarray(samples), first
    last, (knots, lag), level = _receive(*job, *(ideal or (_NO_TAPS, 0.0)), passes)
    return last, Taps(knots * np.float32(level), lag)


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
def _receive(
    strips: StripFrame,
    functions: Packs,
    frame: Frame,
    samples: Cube[Samples],
    first: int,
    taps: Taps,
    noise_var: float,
    passes: int,
) -> tuple[LastPass, Taps, float]:
    train = train_of(strips, functions, samples, first)
    states = unknown_channel(len(samples), ZERO, strips.pilot_rows + 1)
    level, scheme, is_told = train.levels[0], frame.scheme, taps.knots.size > 0
    if is_told:
        knots = taps.knots.copy()
        for i in range(knots.size):
            knots.flat[i] /= level
        states[0] = TapState(Taps(knots, taps.first), noise_var / level**2, *states[0][2:])
    decoder = decoder_of(frame.family, scheme.framing, frame.seal, frame.data)
    effort = Effort(passes, LEAST_NOISE, np.zeros(2, np.int64), is_told)
    last = receive(train, samples[0][:0], scheme, decoder, effort, states)
    return last, states[0].taps, level
