"""Between delay-Doppler symbols, the unitary DFTs of a block's pieces, and the samples' spectra."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.fft import FORWARD, INVERSE, Fft, prepare, transform
from ..._kernels.jit import brief, inlined, kernel, leaf
from ..._kernels.vectors import empty_rows, multiply, scale
from ..._types import Cube, Matrix, Plain, Samples
from .zak_kernels import zak, zak_with


class Transforms(NamedTuple):
    """The tables that kernels need for one waveform. Threads may share them.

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
    filters: Matrix[
        Samples
    ]  # (2, K): what a delay's ramp multiplies, for a path and for its slope.
    # (2, 2, K): the fold of `channel/atoms.py` for the same two. Unless a matched filter has
    # brought a pulse back to one sample a symbol, the last axis is empty.
    folds: Cube[Samples]


Tables = Plain[Transforms]


@brief
def scaled_idzt(
    zak_tables: Cube[Samples], doppler_bins: int, size: int, symbols: Samples, factor: float
) -> Samples:
    """The IDZT of blocks of `size`, scaled first and in double precision so no sum overflows."""
    scaled, time = np.empty_like(symbols), np.empty_like(symbols)
    for n in range(symbols.size):
        scaled[n] = symbols[n] * factor
    for start in range(0, symbols.size, size):
        zak(zak_tables, INVERSE, doppler_bins, scaled[start:], time[start : start + size])
    return time


class Converter(NamedTuple):
    """What one thread needs to go between a block's L symbols and its bins."""

    fft: Fft
    zak_fft: Fft
    doppler_bins: int
    pieces: int
    period: int  # The bins of a piece.
    work: Samples  # Shape (3, L + V + period).


@inlined
def converter_of(transforms: Transforms, size: int) -> Converter:
    """For blocks of so many symbols."""
    guard, pieces = transforms.pulse.size - transforms.span, transforms.pieces
    period = size // pieces + guard
    ffts = prepare(transforms.symbol_tables), prepare(transforms.zak_tables)
    work = empty_rows(3, size + transforms.doppler_bins + period)
    return Converter(*ffts, transforms.doppler_bins, pieces, period, work)


@leaf
def fill_bins(converter: Converter, symbols: Samples, out: Samples) -> None:
    """out = the unitary DFT of each piece of the IDZT of `symbols`, with its guard's zeros."""
    fft, zak_fft, rows, pieces, period, work = converter
    time, padded, span = work[0, : symbols.size], work[1, :period], symbols.size // pieces
    zak_with(zak_fft, INVERSE, rows, symbols, time, work[2])
    padded[span:] = 0
    for q in range(pieces):
        scale(time[q * span :], complex(period**-0.5), padded[:span])
        transform(fft, FORWARD, padded, out[q * period : (q + 1) * period])


@leaf
def fill_symbols(converter: Converter, bins: Samples, out: Samples) -> None:
    """The adjoint of `fill_bins`, which undoes it."""
    fft, zak_fft, rows, pieces, period, work = converter
    time, padded, span = work[0, : out.size], work[1, :period], out.size // pieces
    for q in range(pieces):
        transform(fft, INVERSE, bins[q * period :], padded)
        scale(padded, complex(period**-0.5), time[q * span : (q + 1) * span])
    zak_with(zak_fft, FORWARD, rows, time, out, work[2])


@kernel
def to_bins(transforms: Transforms, symbols: Samples) -> Samples:
    """`fill_bins` for one block."""
    converter = converter_of(transforms, symbols.size)
    bins = np.empty(converter.pieces * converter.period, np.complex64)
    fill_bins(converter, symbols, bins)
    return bins


@kernel
def to_symbols(transforms: Transforms, bins: Samples) -> Samples:
    """`fill_symbols` for one block."""
    size = bins.size - transforms.pieces * (transforms.pulse.size - transforms.span)
    symbols = np.empty(size, np.complex64)
    fill_symbols(converter_of(transforms, size), bins, symbols)
    return symbols


@leaf
def spread(bins: Samples, response: Samples, out: Samples) -> None:
    """Oversample a piece, which repeats its bins, and filter it."""
    for start in range(0, out.size, bins.size):
        multiply(bins, response[start:], out[start : start + bins.size])


@brief
def sent_spectra(tables: Tables, symbols: Samples) -> Samples:
    """The spectrum of each piece of the samples that carry `symbols`, shape (pieces, K)."""
    transforms = Transforms(*tables)
    bins = to_bins(transforms, symbols).reshape(transforms.pieces, -1)
    spectra = np.empty((transforms.pieces, transforms.pulse.size), np.complex64)
    for q in range(transforms.pieces):
        spread(bins[q], transforms.pulse, spectra[q])
    return spectra
