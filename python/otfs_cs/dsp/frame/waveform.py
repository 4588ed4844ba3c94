"""How a block's symbols become samples."""

from __future__ import annotations

import functools
import math

import numpy as np

from ... import _checks
from ..._kernels.fft import fft_tables
from ..._types import Cells, Reals, Samples
from .grid import Grid, guards_on, require_one_prefix
from .pulse import Pulse
from .spectra import Tables, Transforms, scaled_idzt, sent_spectra


class Waveform:
    """A grid with its guards, and the pulse that its symbols ride on.

    The paper's waveform has one sample a symbol and no pulse. A radio's is shaped and oversampled.
    Given enough guard, its block is still periodic, so the paper's model holds for its N = sps·L
    samples once the pulse is part of what was sent.

    Args:
        grid: The symbols' grid.
        pulse: The pulse, or None for the paper's waveform.
        matched: Whether a matched filter has brought the pulse back to one sample a symbol.
    """

    def __init__(self, grid: Grid, pulse: Pulse | None = None, matched: bool = False) -> None:
        _checks.instance("grid", grid, Grid)
        self.grid, self.pulse, self.guards = grid, pulse, guards_on(grid)
        self.sps = sps = 1 if pulse is None or matched else pulse.sps
        self.size, symbols = sps * grid.size, self.guards.period
        response: Reals = np.ones(sps * symbols)
        filters = np.stack([response, -2j * np.pi * np.fft.fftfreq(response.size, 1.0)])
        folds: Samples = np.zeros((2, 2, 0), np.complex64)
        if pulse is not None and matched:
            frequencies, weights = aliased_bins(pulse, symbols)
            folds = np.stack([weights, -2j * np.pi * frequencies * weights]).astype(np.complex64)
            filters[1] = 1
        elif pulse is not None:
            require_one_prefix(grid, "an oversampled pulse")
            response = pulse.response(symbols)
        self.transforms = Transforms(
            fft_tables(sps * symbols),
            fft_tables(symbols),
            fft_tables(grid.doppler_bins),
            grid.doppler_bins,
            self.guards.pieces,
            sps * self.guards.span,
            sps * self.guards.pitch,
            # Scaled to turn the unitary DFT of a piece's symbols into the spectrum of its samples.
            (response * (math.sqrt(symbols) / response.size)).astype(np.complex64),
            filters.astype(np.complex64),
            folds,
        )
        self.tables: Tables = (*self.transforms,)

    @staticmethod
    def plain(grid: Grid, pulse: Pulse | None = None) -> Waveform:
        """One sample a symbol: the paper's waveform, or what a matched filter makes of `pulse`."""
        _checks.instance("grid", grid, Grid)
        if pulse is not None:
            _checks.instance("pulse", pulse, Pulse)
        return _plain(grid, pulse)

    def samples(self, cells: Cells, factor: float = 1.0) -> Samples:
        """`factor` times the IDZT of blocks of `cells`, end to end, which may be of any scale."""
        grid = self.grid
        return scaled_idzt(self.transforms.zak_tables, grid.doppler_bins, grid.size, cells, factor)

    def spectra(self, symbols: Cells) -> Samples:
        """The spectrum of each piece of the samples that carry a block of `symbols`."""
        return sent_spectra(self.tables, symbols)


@functools.lru_cache(maxsize=8)
def _plain(grid: Grid, pulse: Pulse | None) -> Waveform:
    return Waveform(grid, pulse, matched=True)


def aliased_bins(pulse: Pulse | None, size: int) -> tuple[Reals, Reals]:
    """The frequencies in each of so many DFT bins, in cycles a symbol, and their weights.

    The first row is the bin's own. A matched `pulse` is a raised cosine, and adds that of an alias.
    """
    own = np.rint(np.fft.fftfreq(size, 1 / size)).astype(int)
    if pulse is None:
        return own[None] / size, np.ones((1, size))
    bins = np.stack([own, np.where(own < 0, own + size, own - size)])
    return bins / size, pulse.response(size)[bins] ** 2 / pulse.sps
