"""What a physical delay leaves where a block ends, and how a fit looks past it.

Between samples a real channel reads a little of the blocks before and after, where the model reads
the block itself. That error alternates in sign, so it lies at the band's edges. But it stops short
at the block's ends, and that puts a click into the band that is kept. Left in, it costs four
antennas nearly 3 dB in Doppler, on a 16×16 grid at 30 dB.
"""

from __future__ import annotations

import functools

import numpy as np

from ...._kernels.linalg import products
from ...._types import Samples
from ..problem import Band

_FEWEST_BINS = 32  # With fewer, the click would cost too large a share of them.


def remove_click(samples: Samples, band: Band, size: int) -> None:
    """Project the click out of each block of `size` in `samples`, if `band` leaves edges out."""
    if _FEWEST_BINS <= band.bins < size:
        blocks, click = samples.reshape(-1, size), _click(band, size)
        blocks -= products(click, blocks).T.astype(np.complex64) * click


@functools.lru_cache(maxsize=16)
def _click(band: Band, size: int) -> Samples:
    """The part within `band` of (−1)ⁿ, cut off at the seam, with unit energy. Shape (1, N)."""
    bins = band.lowest + np.arange(band.bins)
    spectrum = np.zeros((1, size), complex)
    spectrum[0, bins % size] = 1 / (1 + np.exp(-2j * np.pi * (bins - bins.mean()) / size))
    return np.fft.ifft(spectrum / np.linalg.norm(spectrum), norm="ortho").astype(np.complex64)
