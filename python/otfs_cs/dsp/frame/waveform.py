"""Converts between a block's symbols, the DFTs of its pieces, and its samples' spectra."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._kernels.fft import FORWARD, INVERSE, Fft, fft_tables, prepare, transform
from ..._kernels.jit import brief, inlined, kernel, leaf
from ..._kernels.vectors import empty_rows, multiply, scale
from ..._types import Cells, Cube, Matrix, Plain, Reals, Samples
from .grid import Grid, guards_on, require_one_prefix
from .pulse import Pulse
from .zak import zak, zak_with


class Transforms(NamedTuple):
    """Holds the tables that kernels need for one waveform. Threads may share them.

    A block is the pieces of its `Guards`. Each is filtered as if it repeated every K samples.
    """

    sample_tables: Cube[Samples]  # For FFTs of those K samples,
    symbol_tables: Cube[Samples]  # of the symbols in them,
    zak_tables: Cube[Samples]  # and of V Doppler bins.
    doppler_bins: int
    pieces: int
    span: int  # The body's samples in a piece. The rest of the K are a guard's zeros.
    pitch: int  # The samples from one piece to the next.
    pulse: Samples  # Its response, shape (K,).
    filters: Matrix[Samples]  # (2, K): what a delay's ramp multiplies, for a path and its slope.
    # (2, 2, K): the fold of `channel/atoms.py` for the same two. Unless a matched filter has
    # brought a pulse back to one sample a symbol, the last axis is empty.
    folds: Cube[Samples]


Tables = Plain[Transforms]


@brief
def scaled_idzt(
    zak_tables: Cube[Samples], doppler_bins: int, size: int, symbols: Samples, factor: float
) -> Samples:
    """Returns the IDZT of blocks of `size`, scaled first so that no sum overflows."""
    scaled, time = np.empty_like(symbols), np.empty_like(symbols)
    for n in range(symbols.size):
        scaled[n] = symbols[n] * factor
    for start in range(0, symbols.size, size):
        zak(zak_tables, INVERSE, doppler_bins, scaled[start:], time[start : start + size])
    return time


class Converter(NamedTuple):
    """Holds what one thread needs to go between a block's L symbols and its bins."""

    fft: Fft
    zak_fft: Fft
    doppler_bins: int
    pieces: int
    period: int  # The bins of a piece.
    work: Samples  # Shape (3, L + V + period).


@inlined
def converter_of(transforms: Transforms, size: int) -> Converter:
    """Builds the converter for blocks of so many symbols."""
    guard, pieces = transforms.pulse.size - transforms.span, transforms.pieces
    period = size // pieces + guard
    ffts = prepare(transforms.symbol_tables), prepare(transforms.zak_tables)
    work = empty_rows(3, size + transforms.doppler_bins + period)
    return Converter(*ffts, transforms.doppler_bins, pieces, period, work)


@leaf
def fill_bins(converter: Converter, symbols: Samples, out: Samples) -> None:
    """Writes the unitary DFT of each piece of the IDZT of `symbols`, with its guard's zeros."""
    fft, zak_fft, rows, pieces, period, work = converter
    time, padded, span = work[0, : symbols.size], work[1, :period], symbols.size // pieces
    zak_with(zak_fft, INVERSE, rows, symbols, time, work[2])
    padded[span:] = 0
    for q in range(pieces):
        scale(time[q * span :], complex(period**-0.5), padded[:span])
        transform(fft, FORWARD, padded, out[q * period : (q + 1) * period])


@leaf
def fill_symbols(converter: Converter, bins: Samples, out: Samples) -> None:
    """Writes the adjoint of `fill_bins`, which undoes it."""
    fft, zak_fft, rows, pieces, period, work = converter
    time, padded, span = work[0, : out.size], work[1, :period], out.size // pieces
    for q in range(pieces):
        transform(fft, INVERSE, bins[q * period :], padded)
        scale(padded, complex(period**-0.5), time[q * span : (q + 1) * span])
    zak_with(zak_fft, FORWARD, rows, time, out, work[2])


@kernel
def to_bins(transforms: Transforms, symbols: Samples) -> Samples:
    """Returns `fill_bins` for one block."""
    converter = converter_of(transforms, symbols.size)
    bins = np.empty(converter.pieces * converter.period, np.complex64)
    fill_bins(converter, symbols, bins)
    return bins


@kernel
def to_symbols(transforms: Transforms, bins: Samples) -> Samples:
    """Returns `fill_symbols` for one block."""
    size = bins.size - transforms.pieces * (transforms.pulse.size - transforms.span)
    symbols = np.empty(size, np.complex64)
    fill_symbols(converter_of(transforms, size), bins, symbols)
    return symbols


@leaf
def upsample(bins: Samples, response: Samples, out: Samples) -> None:
    """Oversample a piece, which repeats its bins, and filter it."""
    for start in range(0, out.size, bins.size):
        multiply(bins, response[start:], out[start : start + bins.size])


@brief
def sent_spectra(tables: Tables, symbols: Samples) -> Samples:
    """Returns the spectrum of each piece of the samples that carry `symbols`, shape (pieces, K)."""
    transforms = Transforms(*tables)
    bins = to_bins(transforms, symbols).reshape(transforms.pieces, -1)
    spectra = np.empty((transforms.pieces, transforms.pulse.size), np.complex64)
    for q in range(transforms.pieces):
        upsample(bins[q], transforms.pulse, spectra[q])
    return spectra


class Waveform:
    """Combines a grid and its guards with the pulse that its symbols ride on.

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
        """Returns one sample a symbol: the paper's waveform, or `pulse` and its matched filter."""
        _checks.instance("grid", grid, Grid)
        if pulse is not None:
            _checks.instance("pulse", pulse, Pulse)
        return _plain(grid, pulse)

    def samples(self, cells: Cells, factor: float = 1.0) -> Samples:
        """Returns `factor` times the IDZT of blocks of `cells` at any scale, end to end."""
        grid = self.grid
        return scaled_idzt(self.transforms.zak_tables, grid.doppler_bins, grid.size, cells, factor)

    def spectra(self, symbols: Cells) -> Samples:
        """Returns the spectrum of each piece of the samples that carry a block of `symbols`."""
        return sent_spectra(self.tables, symbols)


@functools.lru_cache(maxsize=8)
def _plain(grid: Grid, pulse: Pulse | None) -> Waveform:
    return Waveform(grid, pulse, matched=True)


def aliased_bins(pulse: Pulse | None, size: int) -> tuple[Reals, Reals]:
    """Returns the frequencies in each of so many DFT bins, in cycles a symbol, and their weights.

    The first row is the bin's own. A matched `pulse` is a raised cosine, and adds that of an alias.
    """
    own = np.rint(np.fft.fftfreq(size, 1 / size)).astype(int)
    if pulse is None:
        return own[None] / size, np.ones((1, size))
    bins = np.stack([own, np.where(own < 0, own + size, own - size)])
    return bins / size, pulse.response(size)[bins] ** 2 / pulse.sps
