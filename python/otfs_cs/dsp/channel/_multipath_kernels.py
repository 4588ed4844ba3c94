"""Holds the physical channel's inner loops, its delay line and its Doppler ramp.

Output is made in whole tiles that lie at fixed places in the stream, so that every sample meets the
same arithmetic however the stream was cut. Signals are two float32 rows, real and imaginary. The
estimator's atoms use none of this, on purpose.
"""

from __future__ import annotations

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels.jit import kernel
from ..._types import Complexes, Cube, Floats, Matrix, ReadOnly, Reals, Samples

TAP_GROUP = 8  # filter taps applied in one pass over a tile
TURN = 2.0**64  # phases are 64-bit integers, which wrap exactly once a turn
MAX_TILE = 256
_MAX_SLIP = 0.012  # samples of clock slip in a tile; a straight line through it errs by -85 dB
_FRACTIONS = 1024  # blending neighbours among this many filters errs by -118 dB
CHUNK = 16384  # Samples at a time, so that they stay in the cache.
_SPAN = 4096  # Samples between exact phases. They lie at fixed places, so cuts do not matter.


class Rotors(NamedTuple):
    """Holds the paths grouped by delay: echo e has paths `bounds[e]` to `bounds[e + 1]`."""

    lags: Reals  # each echo's delay in input samples, latency included
    bounds: NDArray[np.int64]
    gains: Complexes  # at output sample 0
    steps: NDArray[np.int64]  # phase gained from one output sample to the next
    spins: Cube[Floats]  # [path, row, sample]: each path's rotation over one tile


def tile_for(drift: float) -> int:
    """Returns the samples in a tile, if delays change by up to `drift` in each."""
    tile = MAX_TILE
    while tile > 1 and tile * drift > _MAX_SLIP:
        tile //= 2
    return tile


def turns_by(steps: NDArray[np.int64], index: int | Fraction) -> Reals:
    """Returns the phase at output `index`, less whole turns, which overflow drops exactly."""
    whole, part = divmod(index, 1)
    wrapped = steps.view(np.uint64) * np.uint64(whole % 2**64)
    return np.asarray((wrapped + steps * float(part)) / TURN)


@functools.lru_cache(maxsize=8)
def filter_bank(taps: int) -> Floats:
    """Returns Kaiser-windowed sincs. Row r reads a signal r/1024 before sample `taps / 2`."""
    half = taps // 2
    distance = np.arange(taps) - half + np.arange(_FRACTIONS + 1)[:, None] / _FRACTIONS
    # The shape that is best over 80% of the band; past 32 taps, length buys bandwidth instead.
    shape = min(0.31 * taps, 10.0)
    bank = np.sinc(distance) * np.i0(shape * np.sqrt(1 - (distance / half) ** 2)) / np.i0(shape)
    bank[0], bank[-1] = distance[0] == 0, distance[-1] == 0  # whole delays are exact
    return np.ascontiguousarray(bank, dtype=np.float32)


def white_noise(bits: np.random.BitGenerator, voltage: float, out: Samples) -> None:
    """Writes noise by Box and Muller's method, which is faster than `standard_normal`."""
    words = bits.random_raw(len(out)).view(np.uint32).astype(np.float32)
    words += np.float32(0.5)  # keeps the logarithm finite
    radius = np.sqrt(-np.log(words[::2] * np.float32(2.0**-32)))
    radius *= np.float32(voltage)
    angle = words[1::2] * np.float32(2 * math.pi * 2.0**-32)
    np.multiply(radius, np.cos(angle), out=out.real)
    np.multiply(radius, np.sin(angle), out=out.imag)


@kernel
def split(samples: ReadOnly[Samples], real: Floats, imag: Floats) -> None:
    for n in range(len(samples)):
        real[n] = samples[n].real
        imag[n] = samples[n].imag


@kernel
def propagate(
    signal: Matrix[Floats],
    origin: int,
    rotors: Rotors,
    bank: Matrix[Floats],
    drifts: Reals,
    first: int,
    out: Samples,
) -> None:
    """Add the paths' output, from sample `first` on, to `out`.

    `signal` starts at input sample `origin`. Output m reads echo e at m (1 + drifts[e]) - lags[e].
    """
    tile = rotors.spins.shape[2]
    echo = np.empty((2, tile), np.float32)
    spare = np.empty((2, tile), np.float32)
    fading = np.empty((2, tile), np.float32)
    total = np.empty((2, tile), np.float32)
    weights = np.empty(bank.shape[1], np.float32)
    # A slipping clock slides the delay along a tile. Read it at the two Chebyshev points.
    early, late = 0.1464 * (tile - 1), 0.8536 * (tile - 1)
    for start in range(first - first % tile, first + len(out), tile):
        total[:] = 0
        for e in range(len(rotors.lags)):
            drift = drifts[e]
            lag = rotors.lags[e] - drift * start
            _delay(signal, start - origin, lag - drift * early, bank, weights, echo)
            if drift != 0 and tile > 1:
                _delay(signal, start - origin, lag - drift * late, bank, weights, spare)
                _blend(echo, spare, early, late)
            _fade(rotors, e, start, fading)
            _add_product(total, echo, fading)
        low, high = max(start, first), min(start + tile, first + len(out))
        _emit(total, low - start, out[low - first : high - first])


@kernel
def _delay(
    signal: Floats, start: int, lag: float, bank: Floats, weights: Floats, out: Floats
) -> None:
    """out[n] = signal(start + n - lag)."""
    whole = math.floor(lag)
    place = (lag - whole) * _FRACTIONS
    row = min(int(place), _FRACTIONS - 1)
    between = np.float32(place - row)
    for k in range(len(weights)):
        weights[k] = bank[row, k] + between * (bank[row + 1, k] - bank[row, k])
    out[:] = 0
    oldest = start - whole - len(weights) // 2
    for part in range(2):
        for k in range(0, len(weights), TAP_GROUP):
            _add_taps(out[part], signal[part, oldest + k :], weights[k:])


@kernel
def _add_taps(out: Floats, x: Floats, weights: Floats) -> None:
    w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
    w4, w5, w6, w7 = weights[4], weights[5], weights[6], weights[7]
    for n in range(len(out)):
        near = w0 * x[n] + w1 * x[n + 1] + w2 * x[n + 2] + w3 * x[n + 3]
        far = w4 * x[n + 4] + w5 * x[n + 5] + w6 * x[n + 6] + w7 * x[n + 7]
        out[n] += near + far


@kernel
def _blend(echo: Floats, other: Floats, early: float, late: float) -> None:
    """Draw the line that is `echo` at sample `early` and `other` at sample `late`."""
    zero, slope = np.float32(early), np.float32(1 / (late - early))
    for part in range(2):
        for n in range(echo.shape[1]):
            share = (np.float32(np.int32(n)) - zero) * slope
            echo[part, n] += share * (other[part, n] - echo[part, n])


@kernel
def _fade(rotors: Rotors, echo: int, start: int, out: Floats) -> None:
    """An echo's gain over the tile at `start`: the sum of its paths' sinusoids."""
    out[:] = 0
    spins = rotors.spins
    for path in range(rotors.bounds[echo], rotors.bounds[echo + 1]):
        phase = np.uint64(rotors.steps[path]) * np.uint64(start)
        angle = np.int64(phase) * (2 * math.pi / TURN)
        gain = rotors.gains[path] * complex(math.cos(angle), math.sin(angle))
        real, imag = np.float32(gain.real), np.float32(gain.imag)
        for n in range(out.shape[1]):
            cos, sin = spins[path, 0, n], spins[path, 1, n]
            out[0, n] += real * cos - imag * sin
            out[1, n] += real * sin + imag * cos


@kernel
def _add_product(total: Floats, a: Floats, b: Floats) -> None:
    for n in range(total.shape[1]):
        a_real, a_imag, b_real, b_imag = a[0, n], a[1, n], b[0, n], b[1, n]
        total[0, n] += a_real * b_real - a_imag * b_imag
        total[1, n] += a_real * b_imag + a_imag * b_real


@kernel
def _emit(total: Floats, skip: int, out: Samples) -> None:
    real, imag, pairs = total[0, skip:], total[1, skip:], out.view(np.float32)
    for n in range(len(out)):
        pairs[2 * n] += real[n]
        pairs[2 * n + 1] += imag[n]


class DelayLine:
    """Keeps the recent input of a stream that begins at sample `start`, after silence.

    Attributes:
        signal: The latest samples as two rows, real and imaginary.
        origin: The number of the sample in its first column.
        end: That of the next sample to come.
    """

    def __init__(self, start: int) -> None:
        self.signal: Floats = np.zeros((2, 0), np.float32)
        self.origin = self.end = start
        self._history = 0

    def keep(self, history: int) -> None:
        """Holds at least `history` samples before those of the latest `append`, from now on."""
        if history > self._history:
            # The kernel reads up to a tile past the input, for samples that it then discards.
            self._move_to(np.zeros((2, 2 * history + CHUNK + 2 * MAX_TILE), np.float32), history)

    def append(self, samples: Samples) -> None:
        """Adds up to `CHUNK` contiguous samples."""
        if self.end - self.origin + len(samples) > 2 * self._history + CHUNK:
            self._move_to(self.signal, self._history)
        samples, filled = samples.view(), self.end - self.origin
        samples.flags.writeable = False  # One compiled signature serves every input.
        split(samples, self.signal[0, filled:], self.signal[1, filled:])
        self.end += len(samples)

    def _move_to(self, signal: Floats, history: int) -> None:
        """Put what must be kept at the end of the first `history` columns of `signal`."""
        filled, kept = self.end - self.origin, self._history
        signal[:, history - kept : history] = self.signal[:, filled - kept : filled]
        self.signal, self.origin, self._history = signal, self.end - history, history


class Chirp(NamedTuple):
    """Applies a steadily rising frequency, whose phase stays exact however long it runs.

    At sample `origin` it has made `turns`, and runs at `cycles` a sample, rising by `rate`.
    """

    origin: Fraction
    rate: Fraction
    cycles: Fraction = Fraction(0)
    turns: Fraction = Fraction(0)

    def at(self, sample: int | Fraction) -> tuple[Fraction, Fraction]:
        """Returns the phase, less whole turns, and the frequency."""
        since = sample - self.origin
        cycles = self.cycles + self.rate * since
        return (self.turns + (self.cycles + cycles) * since / 2) % 1, cycles

    def bent(self, sample: Fraction, rate: Fraction) -> Chirp:
        """Returns the chirp that leaves this one smoothly at `sample`, at another rate."""
        turns, cycles = self.at(sample)
        return Chirp(sample, rate, cycles, turns)

    def turn(self, samples: Samples, first: int) -> None:
        """Apply it in place to `samples`, which begin at sample `first`."""
        if not (self.rate or self.cycles or self.turns):
            return
        for start in range(first - first % _SPAN, first + len(samples), _SPAN):
            low, (turns, cycles) = max(start, first), self.at(start)
            part = samples[low - first : start + _SPAN - first]
            since = np.arange(low - start, low - start + len(part), dtype=float)
            phase = float(turns) + since * (float(cycles % 1) + since * float(self.rate / 2))
            angle = (2 * np.pi * (phase - np.rint(phase))).astype(np.float32)
            # NumPy's complex product may round the end of an array differently.
            cos, sin, real, imag = np.cos(angle), np.sin(angle), part.real, part.imag
            with np.errstate(invalid="ignore", over="ignore"):  # NaN in, NaN out
                real[:], imag[:] = real * cos - imag * sin, real * sin + imag * cos
