"""How a block's symbols become samples, and where on those samples paths are sought."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._arrays import Samples
from ._atoms import slope_factors
from ._fft import fft_tables
from ._fit import Window
from ._spectra import Transforms, sent_spectrum
from .grid import Grid

Range = Sequence[float] | None


class Waveform:
    """A grid, and the pulse that its symbols ride on.

    The paper's waveform has one sample a symbol and no pulse. A radio's is shaped and oversampled.
    Given enough guard, its block is still periodic, so the paper's model holds for its N = sps·L
    samples once the pulse is part of what was sent.

    Args:
        grid: The symbols' grid.
        taps: The pulse, of unit energy, centred on its middle tap.
        sps: Samples per symbol.
    """

    def __init__(self, grid: Grid, taps: ArrayLike = (1.0,), sps: int = 1) -> None:
        _checks.instance("grid", grid, Grid)
        self.grid, self.sps, self.size = grid, sps, sps * grid.size
        pulse = np.zeros(self.size)
        taps = np.asarray(taps)
        np.add.at(pulse, (np.arange(taps.size) - taps.size // 2) % self.size, taps)
        # Scaled to turn the unitary DFT of a block's symbols into the spectrum of its samples.
        pulse_spectrum = np.fft.fft(pulse) * (math.sqrt(grid.size) / self.size)
        self.transforms = Transforms(
            fft_tables(self.size),
            fft_tables(grid.size),
            fft_tables(grid.doppler_bins),
            grid.doppler_bins,
            pulse_spectrum.astype(np.complex64),
            slope_factors(self.size),
        )

    @staticmethod
    @functools.lru_cache(maxsize=8)
    def plain(grid: Grid) -> Waveform:
        """The paper's waveform."""
        return Waveform(grid)

    def spectrum(self, symbols: Samples) -> Samples:
        """The spectrum of the samples that carry a block of delay-Doppler `symbols`."""
        return sent_spectrum(self.transforms, symbols)

    def window(self, delay_range: Range, doppler_range: Range) -> Window:
        """The search window in samples and bins. None means all that prefix and grid allow."""
        grid = self.grid
        delays = (0.0, float(min(grid.cp_len, grid.size - 1)))
        dopplers = (-grid.doppler_bins / 2, grid.doppler_bins / 2)
        low, high = _checked_range("delay_range", delay_range, delays, grid.size)
        dopplers = _checked_range("doppler_range", doppler_range, dopplers, grid.size)
        return Window(low * self.sps, high * self.sps, *dopplers)


def threshold(window: Window, false_alarm: float) -> float:
    """The energy, in noise variances, that noise's best path exceeds with chance `false_alarm`.

    ln(cells / chance) would do for independent cells; 2.5 more covers the space between them.
    """
    delays, dopplers = window.max_delay - window.min_delay, window.max_doppler - window.min_doppler
    return math.log((delays + 1) * (dopplers + 1) / false_alarm) + 2.5


def _checked_range(
    name: str, given: Range, default: tuple[float, float], period: int
) -> tuple[float, float]:
    if given is None:
        return default
    ends = _checks.vector(name, given, np.float64)
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(f"{name} must be (low, high) with low ≤ high, or None, not {given!r}")
    if ends[1] - ends[0] > period or np.abs(ends).max() > period:
        raise ValueError(
            f"{name} must span at most, and lie within ±, the block's {period} symbols, after "
            f"which it repeats; got {given!r}"
        )
    return float(ends[0]), float(ends[1])
