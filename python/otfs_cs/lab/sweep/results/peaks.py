"""Peak-to-average power of what is sent, as the levels that shares of the time exceed.

Unlike each block's highest sample, these do not grow with the block, so waveforms compare fairly.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.fft

from .... import dsp
from ..baseline import ofdm
from ..baseline.layout import Layout
from ..embedded_scenario import EmbeddedScenario
from ..scenario import Scenario
from ..trial import otfs_for

SHARES = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4)
HEADLINE = 1e-3
_OVERSAMPLING = 4  # Peaks lie between samples.
_SAMPLES = 1 << 17  # About 50 oversampled ones then pass the last level.


@functools.lru_cache(maxsize=16)
def levels_db(scenario: Scenario, layout: Layout | None) -> tuple[float, ...]:
    """Over the mean power, for each of `SHARES`, with random data. OFDM has a `layout`."""
    rng, frames = np.random.default_rng(scenario.seed), -(-_SAMPLES // scenario.frame_samples)
    data = rng.choice(
        dsp.Constellation(scenario.modulation).points, (frames, scenario.data_symbols)
    )
    waveform, frame = (ofdm, layout) if layout else (otfs_for(scenario), scenario)
    sent = np.concatenate([waveform.modulate(frame, symbols) for symbols in data])
    if isinstance(scenario, EmbeddedScenario):
        shaped = dsp.PulseShaper(_OVERSAMPLING).process(sent)
    else:
        spectrum, half = scipy.fft.fft(sent), len(sent) // 2
        gap = np.zeros((_OVERSAMPLING - 1) * len(sent), spectrum.dtype)
        shaped = scipy.fft.ifft(np.concatenate([spectrum[:half], gap, spectrum[half:]]))
    power = np.abs(shaped) ** 2
    levels = np.quantile(power, 1 - np.array(SHARES)) / power.mean(dtype=np.float64)
    return tuple(round(float(level), 1) + 0.0 for level in 10 * np.log10(levels + 1e-12))
