"""Root-raised-cosine shaping."""

from __future__ import annotations

import numpy as np

from ..dsp._arrays import Reals, Samples, add_scaled
from ..dsp._jit import kernel

HALF_SPAN = 8  # Symbols on each side of the pulse's peak.
_RUN = 1024  # Symbols at a time, to stay in the cache.


def root_raised_cosine(sps: int, rolloff: float) -> Reals:
    """The pulse's taps, of unit energy."""
    from gnuradio.filter import firdes  # Late, so that a Link can be described without GNU Radio.

    taps = np.array(firdes.root_raised_cosine(1, sps, 1, rolloff, 2 * HALF_SPAN * sps + 1))
    return taps / float(np.linalg.norm(taps))


@kernel
def shape(symbols: Samples, taps: Reals, sps: int, out: Samples) -> float:
    """Oversample and filter into `out`, which has room for the tail. Returns the peak's power."""
    length = symbols.size + 2 * HALF_SPAN
    padded = np.zeros(length + 2 * HALF_SPAN, np.complex64)
    add_scaled(symbols, 1 + 0j, padded[2 * HALF_SPAN : length])
    branch, peak = np.empty(_RUN, np.complex64), np.float32(0)
    for start in range(0, length, _RUN):
        count = min(_RUN, length - start)
        for phase in range(sps):
            branch[:] = 0
            for lag, tap in enumerate(taps[phase::sps]):
                add_scaled(padded[start + 2 * HALF_SPAN - lag :], complex(tap), branch[:count])
            for n in range(count):
                sample = out[(start + n) * sps + phase] = branch[n]
                peak = max(peak, sample.real * sample.real + sample.imag * sample.imag)
    return float(peak)
