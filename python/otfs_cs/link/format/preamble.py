"""Makes the preamble, which a receiver finds by correlating the stream with itself.

Its first half repeats every PERIOD symbols, and its second half repeats with the sign flipped.
That survives any multipath, level and carrier offset. A tone cannot fake it, since a tone turns
by the same angle in both halves.
"""

from __future__ import annotations

import numpy as np

from ..._types import Samples

PERIOD = 16


def preamble(count: int) -> Samples:
    """Returns the preamble of `count` symbols, which is a multiple of 4·PERIOD."""
    n = np.arange(count // 2)
    # Chirps, for flat spectra. The second lies half a line off the first, which flips its sign.
    first = np.exp(1j * np.pi * n * n / PERIOD)
    second = np.exp(-1j * np.pi * n * (n + 1) / PERIOD)
    return np.concatenate([first, second]).astype(np.complex64)
