"""Moves a radio's samples to zero frequency, and filters them to one a symbol."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import brief, inlined, kernel, leaf, plain
from ..._kernels.simd import lane, load16, partwise, store
from ..._kernels.vectors import add_constant, cis, dot, fill_wave, rotate, wide_energy
from ..._types import Complexes, Matrix, Plain, Samples
from ..frame.pulse import HALF_SPAN, Pulse
from .sample_buffer import SampleBuffer

REACH = HALF_SPAN + 4  # Symbols on each side. Read between its taps, the pulse rings on a little.
_FAINT = 1e-3  # Of the peak. The taps at the ends that stay below it make an error of −55 dB.
_RUN = 288  # Symbols at a time, to stay in the cache.
_PHASES = 1024  # To a symbol. The nearest of them errs by −66 dB.


class Tuning(NamedTuple):
    """Says where to read a stream's symbols, and what to take out of it first."""

    start: float  # The sample at which the first one peaks.
    step: float  # Samples from one to the next.
    frequency: float = 0.0  # In cycles a sample, with phase zero at sample 0.
    dc: complex = 0j

    def after(self, symbols: float) -> Tuning:
        """Returns the same, so many `symbols` later."""
        return Tuning(self.start + symbols * self.step, self.step, self.frequency, self.dc)


class MatchedFilter:
    """Undoes `PulseShaper`, its level included, by a polyphase filter.

    Args:
        pulse: The shaper's.
        correction: A further response, at the DFT bins of an even number of symbols. It must leave
            the pulse within those.

    Attributes:
        reach: The symbols that it reads on each side of one.
        bank: Its taps for each fraction of a sample.
    """

    def __init__(self, pulse: Pulse, correction: Complexes | None = None) -> None:
        self._is_real = correction is None
        self._reach = REACH * pulse.sps if correction is None else correction.size // 2
        self.reach, phases = self._reach // pulse.sps, _PHASES // pulse.sps
        # Row r is the pulse with its peak r / phases of a sample after tap `_reach`.
        peaks = self._reach + np.arange(phases + 1) / phases
        ramps = np.exp(-2j * np.pi * np.outer(peaks, np.fft.fftfreq(2 * self._reach, 1.0)))
        ramps *= pulse.response(2 * self.reach)
        # A row is correlated with the samples, which conjugates its response.
        bank: Any = np.fft.ifft(ramps if correction is None else ramps * correction.conj())
        bank = (bank.real if self._is_real else bank) / pulse.amplitude
        self.bank = np.ascontiguousarray(bank, np.complex64)
        for step in (2.0, 2.5):  # Loads both kernels, since a clock may be exact at first.
            self.read(SampleBuffer(4 * self._reach, 0), Tuning(-2 * self._reach, step), 1)

    def span(self, tuning: Tuning, count: float) -> tuple[int, int]:
        """Returns the first sample that `read` needs, and how many."""
        return span_of(self.bank, tuning.start, tuning.step, count)

    def read(self, buffer: SampleBuffer, tuning: Tuning, count: int) -> Samples:
        """Returns `count` symbols."""
        (start, step, frequency, dc), (first, length) = tuning, self.span(tuning, count)
        samples = buffer.view(first, length)
        start, step, frequency, dc = float(start), float(step), float(frequency), complex(dc)
        if step % 1 == 0 and self._is_real:
            return symbols_at(self.bank, samples, first, (start, step, frequency, dc), count)
        return _resample(samples, self.bank, start % 1, step, frequency, dc, first, count)

    def read_each(
        self, buffers: Sequence[SampleBuffer], tuning: Tuning, dc: Sequence[complex], count: int
    ) -> list[Samples]:
        """Does `read` for antennas that share a `tuning`, but for its `dc`."""
        start, step, frequency, _ = tuning
        each = zip(buffers, dc, strict=True)
        return [self.read(it, Tuning(start, step, frequency, own), count) for it, own in each]


@plain
def span_of(bank: Samples, start: float, step: float, count: float) -> tuple[int, int]:
    """Returns the first sample that so many symbols need, and how many."""
    first, reach = math.floor(start), bank.shape[1] // 2
    return first - reach, math.floor(start + count * step) - first + 2 * reach


@kernel
def symbols_at(
    bank: Matrix[Samples], samples: Samples, origin: int, tuning: Plain[Tuning], count: int
) -> Samples:
    """Does `MatchedFilter.read` for a whole step, on `samples` from number `origin` on."""
    start, step, frequency, dc = tuning
    first, length = span_of(bank, start, step, count)
    if first < origin or first + length > origin + samples.size:
        raise IndexError("the symbols lie beyond the samples at hand")
    taps, samples = bank[int(start % 1 * (len(bank) - 1) + 0.5)], samples[first - origin :]
    return _decimate(samples[:length], taps, int(step), frequency, dc, first, count)


@kernel
def timing_line(
    bank: Matrix[Samples], samples: Samples, origin: int, tuning: Plain[Tuning], count: int
) -> complex:
    """Returns how the symbols' power varies with their timing. It peaks so many turns later.

    Oerder and Meyr, "Digital filter and square timing recovery" (1988).
    """
    (start, step, frequency, dc), line, total = tuning, 0j, 1e-300
    for third in (-1 / 3, 0.0, 1 / 3):
        moved = start + third * step, step, frequency, dc
        heard = wide_energy(symbols_at(bank, samples, origin, moved, count))
        line, total = line + heard * cis(third), total + heard
    return line / total


@kernel
def _resample(
    samples: Samples,
    bank: Matrix[Samples],
    start: float,
    step: float,
    frequency: float,
    dc: complex,
    elapsed: int,
    count: int,
) -> Samples:
    moved, symbols = np.empty_like(samples), np.empty(count, np.complex64)
    baseband(samples, dc, frequency, elapsed, moved)
    for k in range(count):
        instant = start + k * step
        whole = int(instant)
        symbols[k] = dot(bank[int((instant - whole) * (len(bank) - 1) + 0.5)], moved[whole:])
    return symbols


@inlined
def _decimate(
    samples: Samples,
    taps: Samples,
    step: int,
    frequency: float,
    dc: complex,
    elapsed: int,
    count: int,
) -> Samples:
    """`_resample` for a whole `step`, 48 symbols at a time and several times as fast."""
    least, skipped, end = _FAINT * taps[taps.size // 2].real, 0, taps.size
    while abs(taps[skipped].real) < least:
        skipped += 1
    while abs(taps[end - 1].real) < least:
        end -= 1
    samples, taps, elapsed = samples[skipped:], taps[skipped:end], elapsed + skipped
    depth = -(-taps.size // step)
    room, symbols = _RUN + depth, np.empty(count + 48, np.complex64)
    moved, branches = np.zeros(step * room, np.complex64), np.empty(step * room, np.complex64)
    weights = np.zeros(step * depth, np.complex64)
    for branch in range(step):
        for k, at in enumerate(range(branch, taps.size, step)):
            weights[branch * depth + k] = complex(taps[at].real, taps[at].real)
    for start in range(0, count, _RUN):
        source = samples[start * step :]
        if dc or frequency or source.size < moved.size:
            baseband(source, dc, frequency, elapsed + start * step, moved[: source.size])
            source = moved
        _deal(source[: moved.size], step, branches)
        for n in range(0, min(_RUN, count - start), 48):
            a = b = c = partwise(load16(branches, n), lane(0j))
            for branch in range(step):
                for k in range(depth):
                    weight, at = lane(weights[np.uint64(branch * depth + k)]), branch * room + n + k
                    a = a + partwise(load16(branches, at), weight)
                    b = b + partwise(load16(branches, at + 16), weight)
                    c = c + partwise(load16(branches, at + 32), weight)
            for k, sums in enumerate((a, b, c)):
                store(symbols, start + n + 16 * k, sums)
    return symbols[:count]


@leaf
def _deal(samples: Samples, step: int, branches: Samples) -> None:
    """Every `step`th sample from each of the first on, end to end."""
    source, target, room = samples.view(np.int64), branches.view(np.int64), samples.size // step
    if step == 2:  # Known at compile time, the usual stride vectorizes.
        odd = target[room:]
        for n in range(np.uint64(room)):
            target[n], odd[n] = source[n + n], source[n + n + np.uint64(1)]
        return
    for branch in range(step):
        for n in range(room):
            target[np.uint64(branch * room + n)] = source[np.uint64(n * step + branch)]


@leaf
def baseband(samples: Samples, dc: complex, frequency: float, elapsed: int, out: Samples) -> None:
    """Writes `samples` less `dc`, moved down by `frequency`, at phase 0 `elapsed` samples ago."""
    add_constant(samples, -dc, out)
    rotate(out, cis(-frequency * elapsed), cis(-frequency), out)


@brief
def tone(samples: Samples, frequency: float) -> complex:
    """Returns the amplitude of `frequency` in `samples`, at the first of them."""
    wave = np.empty(samples.size, np.complex64)
    fill_wave(frequency, wave)
    return dot(wave, samples) / samples.size


@leaf
def cut_blocks(
    samples: Samples, dc: complex, frequency: float, elapsed: int, period: int, out: Matrix[Samples]
) -> None:
    """Does `baseband` for each row of `out`, `period` samples apart."""
    for row in range(len(out)):
        baseband(samples[row * period :], dc, frequency, elapsed + row * period, out[row])
