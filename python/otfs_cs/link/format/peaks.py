"""Limits a burst's peak power, so that the same amplifier sends more mean power.

The limiter seeks the signal that stays under the limit and within the band, and that differs least
from the burst as a matched filter sees it. It does so by Douglas-Rachford splitting, in which
clipping and filtering take turns. Plain clipping and filtering leaves 1 to 2 dB more distortion.
"""

from __future__ import annotations

import math

import numpy as np

from ..._kernels.fft import FORWARD, INVERSE, fft_tables, prepare, transform
from ..._kernels.jit import kernel, leaf
from ..._kernels.vectors import energy, multiply, scale
from ..._types import Cube, Samples
from ...dsp.frame.pulse import PEAK, Pulse

MIN_PEAK_DB, MAX_PEAK_DB = 1, 20
MIN_SPS = 6  # With fewer, the peaks between the samples are over 0.2 dB higher.

# For each code, the limit that needs the least peak power when distortion is counted as noise, at
# the SNR that the mode needs in fading. With no code it is higher, so that no bit flips.
_CODES = ("ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-5/6", "conv", "none")
_BEST_DB = {
    "bpsk": (2.5, 2.5, 2.5, 3.0, 2.5, 4.5),
    "qpsk": (2.0, 2.5, 2.5, 3.0, 2.5, 5.0),
    "16qam": (3.5, 4.0, 4.5, 5.0, 4.0, 8.0),
    "64qam": (4.5, 5.5, 6.0, 6.5, 5.5, 11.0),
}
# With one Doppler bin a burst is a single carrier, whose peaks are lower to begin with.
_BEST_SINGLE_DB = {
    "bpsk": (1.5, 1.5, 2.0, 2.0, 1.5, 2.5),
    "qpsk": (1.0, 1.0, 1.0, 1.5, 1.0, 2.0),
    "16qam": (2.0, 2.5, 3.0, 3.0, 2.5, 5.5),
    "64qam": (3.0, 4.0, 4.0, 4.5, 3.5, 8.0),
}

# More rounds would gain about 0.1 dB. The penalty and the step are those that converged soonest.
_ROUNDS, _PENALTY, _STEP = 10, 2.5, 1.8
_BLOCK = 4096  # Samples in each transform of the filter,
_REACH = 32  # which spans so many symbols on either side.


def best_peak_db(modulation: str, code: str, doppler_bins: int) -> float:
    """The limit with the longest reach. A lower one adds more distortion than power."""
    return (_BEST_DB if doppler_bins > 1 else _BEST_SINGLE_DB)[modulation][_CODES.index(code)]


class PeakLimiter:
    """Limits bursts that were shaped by `pulse`, which has at least MIN_SPS samples a symbol."""

    def __init__(self, pulse: Pulse) -> None:
        self._margin = margin = _REACH * pulse.sps
        frequency, edge = abs(np.fft.fftfreq(_BLOCK, 1 / pulse.sps)), (1 + pulse.rolloff) / 2
        heard = np.sin(np.pi / 2 * np.clip((edge - frequency) / pulse.rolloff, 0, 1)) ** 2
        # The window spreads the filter's edge by 1 / _REACH.
        ideal = (frequency < edge - 1 / _REACH) * _PENALTY / (_PENALTY + heard)
        window = np.roll(np.pad(np.hanning(2 * margin + 1), (0, _BLOCK - 2 * margin - 1)), -margin)
        self._response = np.fft.fft(np.fft.ifft(ideal) * window / _BLOCK).astype(np.complex64)

    def limit(self, burst: Samples, peak_db: float) -> Samples:
        """The `burst` with its peak about `peak_db` over its mean, and scaled to PEAK."""
        filtering = fft_tables(_BLOCK), self._response, self._margin
        limited = _limit(burst, 10 ** (peak_db / 20), *filtering)
        limited *= np.float32(PEAK) / abs(limited).max()
        return limited


@kernel
def _limit(
    burst: Samples, crest: float, tables: Cube[Samples], response: Samples, margin: int
) -> Samples:
    size, hop, fft = burst.size, response.size - 2 * margin, prepare(tables)
    out, state = burst.copy(), np.empty_like(burst)
    scale(burst, complex(1 - _STEP), state)
    change = np.zeros(size + response.size + margin, np.complex64)
    spectrum, block = np.empty_like(response), np.empty_like(response)
    for _ in range(_ROUNDS):
        _clip(burst, out, crest * math.sqrt(energy(out) / size), state, change[margin:])
        for start in range(0, size, hop):
            transform(fft, FORWARD, change[start : start + response.size], spectrum)
            multiply(spectrum, response, spectrum)
            transform(fft, INVERSE, spectrum, block)
            source, filtered, target = burst[start:], block[margin:], out[start : start + hop]
            for n in range(target.size):
                target[n] = source[n] + filtered[n]
    return out


@leaf
def _clip(burst: Samples, out: Samples, ceiling: float, state: Samples, change: Samples) -> None:
    """Steps the `state` by `out` less its clipped self, and gives the `change` to be filtered."""
    sent, latest = burst.view(np.float32), out.view(np.float32)
    held, wanted = state.view(np.float32), change.view(np.float32)
    step, top, one = np.float32(_STEP), np.float32(ceiling), np.float32(1)
    for n in range(burst.size):
        i, q = 2 * n, 2 * n + 1
        real, imag = held[i] + step * latest[i], held[q] + step * latest[q]
        share = top / max(np.sqrt(real * real + imag * imag), top)
        mirrored, kept = share + share - one, one - step * share
        wanted[i], wanted[q] = mirrored * real - sent[i], mirrored * imag - sent[q]
        held[i], held[q] = kept * real, kept * imag
