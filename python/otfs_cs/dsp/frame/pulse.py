"""Shapes symbols with the root-raised-cosine pulse that carries them through a radio."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._kernels.jit import kernel, leaf
from ..._kernels.simd import lane, load16, partwise, store
from ..._kernels.vectors import copy_finite
from ..._types import Reals, Samples

HALF_SPAN = 8  # Symbols on each side of the pulse's peak.
SPAN = 2 * HALF_SPAN
RMS = 0.2  # Of the samples sent: OTFS peaks as OFDM does, some 12 dB above its mean.
PEAK = 0.95  # Radios wrap around at 1.
_RUN = 1024  # Symbols at a time, to stay in the cache.


@dataclass(frozen=True)
class Pulse:
    """Describes a root raised cosine, cut off 8 symbols from its peak.

    Args:
        sps: Samples per symbol, 2 to 16.
        rolloff: The excess bandwidth, 0.2 to 0.5.

    >>> len(Pulse(sps=4).taps)
    65
    """

    sps: int = 2
    rolloff: float = 0.35

    def __post_init__(self) -> None:
        self.__dict__.update(
            sps=_checks.integer("sps", self.sps, 2, 16),
            rolloff=_checks.real("rolloff", self.rolloff, 0.2, 0.5),
        )

    @property
    def taps(self) -> Reals:
        """The 16·sps + 1 taps, of unit energy."""
        time, rolloff = np.arange(SPAN * self.sps + 1) / self.sps - HALF_SPAN, self.rolloff
        # The spectrum's flat part and its two slopes, each as a sinc: this form has no poles.
        taps = (1 - rolloff) * np.sinc((1 - rolloff) * time)
        for quarter in (-0.25, 0.25):
            taps += rolloff * np.sinc(rolloff * time + quarter) * np.cos(np.pi * (time + quarter))
        return taps / float(np.linalg.norm(taps))

    @property
    def amplitude(self) -> float:
        """The factor on the taps that sends symbols of unit power at an RMS of 0.2."""
        return RMS * math.sqrt(self.sps)

    def response(self, symbols: int) -> Reals:
        """Returns the DFT of the pulse, centred on sample 0 of a block of so many `symbols`."""
        wrapped = np.zeros(_checks.integer("symbols", symbols, 1) * self.sps)
        places = np.arange(SPAN * self.sps + 1) - HALF_SPAN * self.sps
        np.add.at(wrapped, places % wrapped.size, self.taps)
        return np.fft.fft(wrapped).real


def raised_cosine(time: Reals, rolloff: float) -> Reals:
    """Returns the pulse after its matched filter, at a `time` in symbols, with no poles."""
    slopes = np.sinc(rolloff * time + 0.5) + np.sinc(rolloff * time - 0.5)
    return np.sinc(time) * slopes * (np.pi / 4)


@kernel
def shape(symbols: Samples, taps: Reals, sps: int, out: Samples) -> float:
    """Oversample and filter `symbols`, which have SPAN zeros at each end. Returns peak power."""
    length = symbols.size - SPAN
    branch, peak = np.empty(_RUN, np.complex64), np.float32(0)
    for start in range(0, length, _RUN):
        count = min(_RUN, length - start)
        for phase in range(sps):
            _filter(symbols[start:], taps[phase::sps], branch[:count])
            target = out[start * sps + phase :]
            for n in range(count):
                sample = target[np.uint64(n * sps)] = branch[n]
                peak = max(peak, sample.real * sample.real + sample.imag * sample.imag)
    return float(peak)


@leaf
def _filter(symbols: Samples, taps: Reals, out: Samples) -> None:
    """out[n] = Σ taps[k]·symbols[n + SPAN − k]."""
    whole = out.size & ~15
    for n in range(0, whole, 16):
        total = partwise(load16(symbols, n + SPAN), lane(complex(taps[0], taps[0])))
        for k in range(1, taps.size):
            total = total + partwise(load16(symbols, n + SPAN - k), lane(complex(taps[k], taps[k])))
        store(out, n, total)
    for n in range(whole, out.size):
        out[n] = 0
        for k in range(taps.size):
            out[n] += taps[k] * symbols[n + SPAN - k]


class PulseShaper:
    """Puts each of the modulator's samples on a root raised cosine, as the packet link does.

    Unit power comes out at an RMS of 0.2, and a rare peak above 0.95 is cut down to that. The
    output does not depend on how the stream is cut.

    Args:
        sps: Samples per symbol, 2 to 16.
        rolloff: The excess bandwidth, 0.2 to 0.5.

    Attributes:
        clipped: How many samples were cut down, and NaN or infinite symbols taken as zero.

    >>> shaper = PulseShaper(sps=4)
    >>> int(abs(shaper.process([1] + [0] * 20)).argmax()) == shaper.latency == 32
    True
    """

    def __init__(self, sps: int = 2, rolloff: float = 0.35) -> None:
        self.pulse = Pulse(sps, rolloff)
        self._taps = self.pulse.taps * self.pulse.amplitude
        self.clipped = 0
        self.reset()
        self.process(np.zeros(1))  # Loads the kernels now, not in a running flowgraph.

    @property
    def latency(self) -> int:
        """Samples from a symbol's place in the output to its peak: 8 symbols."""
        return HALF_SPAN * self.pulse.sps

    def reset(self) -> None:
        """Start a new stream, with silence before it."""
        self._past: Samples = np.zeros(SPAN, np.complex64)

    def process(self, symbols: ArrayLike) -> Samples:
        """Returns `sps` samples for each of the next `symbols`. To end a stream, add 16 zeros."""
        symbols, sps = _checks.stream("symbols", symbols), self.pulse.sps
        count = symbols.size
        # Whole vectors, so that each sample meets the same arithmetic wherever the cut falls.
        padded = np.zeros(SPAN + count + -count % 16, np.complex64)
        padded[:SPAN] = self._past
        self.clipped += copy_finite(symbols, padded[SPAN:])
        self._past = padded[count : count + SPAN].copy()
        samples: Samples = np.empty((padded.size - SPAN) * sps, np.complex64)
        peak, samples = math.sqrt(shape(padded, self._taps, sps, samples)), samples[: count * sps]
        if peak > PEAK:
            magnitude = np.abs(samples)
            over = magnitude > PEAK
            samples[over] *= np.float32(PEAK) / magnitude[over]
            self.clipped += int(over.sum())
        return samples
