"""Tells a preamble from what a payload scores by chance.

Oversampled data has fewer independent samples than white noise, so it scores higher, and passes
`THRESHOLD` once in some 300000 symbols.
"""

from __future__ import annotations

import numpy as np

from ...._types import Samples
from ....dsp.synchronization.sample_buffer import SampleBuffer
from ...format.layout import PREAMBLE_SYMBOLS

THRESHOLD = 0.05  # About −2 dB Es/N0 in white noise.
_IN_BAND = 0.15  # What that Es/N0 scores if all the noise lies in the signal's band.
_BY_CHANCE = 0.085  # Out of reach for samples that stay alike for one symbol.
_LAGS = 3  # Symbols over which they are compared.


def stands_out(buffer: SampleBuffer, start: int, score: float, sps: int) -> bool:
    """Whether the `score` at sample `start` is too high for the samples' colour to explain."""
    if score > _IN_BAND:
        return True
    alike = _correlation_length(buffer.view(start, PREAMBLE_SYMBOLS * sps), _LAGS * sps)
    return score > _BY_CHANCE * alike / sps


def _correlation_length(samples: Samples, lags: int) -> float:
    """How many `samples` count as one independent one: Σ|ρ|², less what chance adds to that."""
    wide = samples.astype(complex) - samples.mean(dtype=complex)
    sums = np.abs([np.vdot(wide[: wide.size - lag], wide[lag:]) for lag in range(lags + 1)])
    return float(1 + 2 * np.sum((sums[1:] / sums[0]) ** 2 - 1 / wide.size))
