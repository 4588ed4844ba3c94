"""A polyphase resampler for streams."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ..._kernels.jit import kernel
from ..._kernels.simd import load16, partwise, total
from ..._types import Matrix, Samples

MAX_DECIMATION = 1024
_MAX_TERM_BITS = 16
_HALF_SPAN = 12  # In samples of the lower rate: flat to 0.4 of that rate, and 70 dB down from 0.6.
_KAISER_BETA = 7.2


def rational(ratio: float) -> Fraction:
    """The simplest fraction within 0.01 ppm of `ratio`, or else the nearest with 16-bit terms.

    That is at most 8 ppm off, which the receiver takes for a clock offset.
    """
    if ratio > 1:
        return 1 / rational(1 / ratio)
    for bits in range(_MAX_TERM_BITS + 1):
        fraction = Fraction(ratio).limit_denominator(1 << bits)
        if abs(fraction / ratio - 1) < 1e-8:
            break
    return fraction


def checked_ratio(link_rate: float, sps: int, rate: float, source: str) -> Fraction:
    """A link's samples for each of those that a `source` has at `rate`, if that can serve."""
    if not link_rate / sps <= rate <= MAX_DECIMATION * link_rate:
        raise ValueError(
            f"{source} at {rate:.10g} samples a second cannot be resampled for a link at "
            f"{link_rate:.10g}: it needs at least the symbol rate, {link_rate / sps:.10g}, and "
            f"at most {MAX_DECIMATION} times the link's rate"
        )
    return rational(link_rate / rate)


class Resampler:
    """A stream at `ratio` times its rate, with no delay: output m is input m / `ratio`."""

    def __init__(self, ratio: Fraction) -> None:
        self._up, self._down = up, down = ratio.numerator, ratio.denominator
        # A filter delay of whole output samples can be dropped exactly.
        self._delay = self._done = -(-_HALF_SPAN * max(up, down) // down)
        self._held: Samples = np.zeros(0, np.complex64)  # The input that ends at sample `_end`.
        self._end = 0
        if ratio != 1:
            self._phases = _phases(up, down, self._delay)
            self._held = np.zeros(self._phases.shape[1], np.complex64)
            _filter(self._held, self._phases, 0, down, 0)  # Loads the kernel.

    def process(self, samples: Samples) -> Samples:
        """The output that these samples complete."""
        if self._up == self._down:
            return samples
        return self._take(samples, -(-(self._end + samples.size) * self._up // self._down))

    def flush(self) -> Samples:
        """The rest of the output, at the stream's end."""
        if self._up == self._down:
            return self._held
        end = -(-self._end * self._up // self._down) + self._delay
        return self._take(np.zeros(self._held.size, np.complex64), end)

    def _take(self, samples: Samples, end: int) -> Samples:
        """The filter's output up to number `end`."""
        both, count = np.concatenate([self._held, samples]), max(end - self._done, 0)
        place = self._done * self._down - (self._end - 1) * self._up
        self._held, self._end = both[samples.size :].copy(), self._end + samples.size
        self._done += count
        return _filter(both, self._phases, place, self._down, count)


def _phases(up: int, down: int, delay: int) -> Samples:
    """A windowed sinc's taps at [phase, sample], oldest first, padded to whole vectors.

    Each tap is in both parts of a number, for `partwise`.
    """
    times = np.arange(-delay * down, delay * down + 1)
    taps = np.sinc(times / max(up, down)) * np.kaiser(times.size, _KAISER_BETA)
    table = np.pad(taps * (up / taps.sum()), (0, -taps.size % (16 * up))).reshape(-1, up)
    return np.ascontiguousarray(table[::-1].T * (1 + 1j), np.complex64)


@kernel
def _filter(
    samples: Samples, phases: Matrix[Samples], place: int, step: int, count: int
) -> Samples:
    """Outputs whose windows begin `step` apart from `place` on, in samples times the phases."""
    (up, width), out = phases.shape, np.empty(count, np.complex64)
    first, phase, taps = place // up, place % up, phases.reshape(-1)
    whole, part = step // up, step % up
    for m in range(count):
        sums = partwise(load16(samples, first), load16(taps, phase * width))
        for i in range(16, width, 16):
            sums = sums + partwise(load16(samples, first + i), load16(taps, phase * width + i))
        out[m] = total(sums)
        first, phase = first + whole, phase + part
        if phase >= up:
            first, phase = first + 1, phase - up
    return out
