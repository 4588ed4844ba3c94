"""Applies a channel of symbol-spaced taps that change in time, over a train of strips.

Each tap is a straight line between knots, four to a strip. A strip is D samples, the last R
of them a known run (`frame/embedded.py`). Strips lie side by side in P packs (`_kernels/packs.py`):

    knots     (P, 5, T, 16)    T taps at a strip's start, its three quarters and its end
    sent      (P, R + D, 16)   the run before a strip, then the strip
    received  (P, D, 16)       received[n] = Σ tap[t](n)·sent[R + n − first − t]
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel, leaf
from ..._kernels.packs import WIDTH, get, plus_product, put, spread, times_conj
from ..._types import Cube, Floats, Packs, Samples

PIECES = 4  # Straight lines to a strip. They err by −45 dB at a quarter of a turn a strip.
KNOTS = PIECES + 1

Span = tuple[int, int]


class Taps(NamedTuple):
    """Holds T taps, at the lags from `first` on."""

    knots: Packs
    first: int

    @classmethod
    def of(cls, values: Samples, first: int) -> Taps:
        """Packs the taps' `values` at all knots of S strips, of shape (4·S + 1, T)."""
        strips = len(values) // PIECES
        padded = np.zeros((-(-strips // WIDTH) * WIDTH, KNOTS, values.shape[1]), np.complex64)
        padded[:strips] = values[PIECES * np.arange(strips)[:, None] + np.arange(KNOTS)]
        lanes = padded.reshape(-1, WIDTH, KNOTS, values.shape[1]).transpose(0, 2, 3, 1)
        return cls(np.ascontiguousarray(np.concatenate([lanes.real, lanes.imag], axis=3)), first)


@leaf
def piece_start(piece: int, length: int) -> int:
    """Returns the first sample of a strip that lies on that straight line."""
    return (piece * length + PIECES - 1) // PIECES


@leaf
def along(n: int, piece: int, step: np.float32) -> np.float32:
    """Returns how far along its line sample `n` is, from 0 to 1. `step` is 4/D."""
    return np.float32(n) * step - np.float32(piece)


@inlined
def known_rows(start: int, end: int, lag: int, gap: int) -> tuple[Span, Span]:
    """Returns the samples from `start` to `end` that `lag` fills from before the gap, and after."""
    return ((start, min(end, lag)), (max(start, lag + gap), end)) if gap else ((start, end), (0, 0))


@kernel
def convolve(knots: Packs, first: int, sent: Cube[Floats], gap: int, out: Cube[Floats]) -> None:
    """Adds the channel's output to `out`. The `gap` rows after the first run count as zero."""
    length, count = out.shape[1], knots.shape[2]
    lead, step = sent.shape[1] - length, np.float32(PIECES / length)
    for p in range(len(out)):
        for piece in range(PIECES):
            start, end = piece_start(piece, length), piece_start(piece + 1, length)
            for t in range(count):
                lag, knot = first + t, (p * KNOTS + piece) * count + t
                tap = get(knots, knot)
                slope = get(knots, knot + count) - tap
                source, target = p * sent.shape[1] + lead - lag, p * length
                for low, high in known_rows(start, end, lag, gap):
                    now, change = (
                        tap + slope * spread(along(low, piece, step)),
                        slope * spread(step),
                    )
                    for n in range(low, high):
                        total = plus_product(get(out, target + n), now, get(sent, source + n))
                        put(out, target + n, total)
                        now = now + change


@kernel
def correlate(received: Floats, first: int, sent: Floats, gap: int, knots: Floats) -> None:
    """Writes to `knots` the adjoint of `convolve`, as a function of those."""
    length, count, zero = received.shape[1], knots.shape[2], spread(0j)
    lead, step = sent.shape[1] - length, np.float32(PIECES / length)
    for p in range(len(received)):
        for t in range(count):
            lag, carried = first + t, zero
            source, target = p * sent.shape[1] + lead - lag, p * length
            for piece in range(PIECES):
                start, end = piece_start(piece, length), piece_start(piece + 1, length)
                total = moment = zero
                for low, high in known_rows(start, end, lag, gap):
                    running = twice = zero  # Summing the running sum weighs each term by its time.
                    for n in range(low, high):
                        here, then = get(received, target + n), get(sent, source + n)
                        running = running + times_conj(here, then)
                        twice = twice + running
                    total = total + running
                    moment = (
                        moment + running * spread(along(high, piece, step)) - twice * spread(step)
                    )
                put(knots, (p * KNOTS + piece) * count + t, carried + total - moment)
                carried = moment
            put(knots, (p * KNOTS + PIECES) * count + t, carried)
