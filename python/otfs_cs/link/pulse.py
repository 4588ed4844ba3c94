"""Root-raised-cosine shaping."""

from __future__ import annotations

import numpy as np

from ..dsp._arrays import Reals, Samples
from ..dsp._jit import kernel, leaf
from ..dsp._simd import lane, load16, partwise, store

HALF_SPAN = 8  # Symbols on each side of the pulse's peak.
SPAN = 2 * HALF_SPAN
_RUN = 1024  # Symbols at a time, to stay in the cache.


def root_raised_cosine(sps: int, rolloff: float) -> Reals:
    """The pulse's taps, of unit energy."""
    from gnuradio.filter import firdes  # Late, so that a Link can be described without GNU Radio.

    taps = np.array(firdes.root_raised_cosine(1, sps, 1, rolloff, SPAN * sps + 1))
    return taps / float(np.linalg.norm(taps))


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
