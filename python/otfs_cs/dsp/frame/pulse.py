"""The root-raised-cosine pulse that carries symbols through a radio."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ... import _checks
from ..._kernels.jit import kernel, leaf
from ..._kernels.simd import lane, load16, partwise, store
from ..._types import Reals, Samples

HALF_SPAN = 8  # Symbols on each side of the pulse's peak.
SPAN = 2 * HALF_SPAN
RMS = 0.2  # Of the samples sent: OTFS peaks as OFDM does, some 12 dB above its mean.
PEAK = 0.95  # Radios wrap around at 1.
_RUN = 1024  # Symbols at a time, to stay in the cache.


@dataclass(frozen=True)
class Pulse:
    """A root raised cosine, cut off 8 symbols from its peak.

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
        """The DFT of the pulse, centred on sample 0 of a block of so many `symbols`."""
        wrapped = np.zeros(_checks.integer("symbols", symbols, 1) * self.sps)
        places = np.arange(SPAN * self.sps + 1) - HALF_SPAN * self.sps
        np.add.at(wrapped, places % wrapped.size, self.taps)
        return np.fft.fft(wrapped).real


def raised_cosine(time: Reals, rolloff: float) -> Reals:
    """The pulse after its matched filter, at a `time` in symbols. This form has no poles."""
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
