"""Between delay-Doppler symbols, their unitary DFT, and the spectrum of the samples."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.fft import FORWARD, INVERSE, prepare, transform
from ..._kernels.jit import brief, kernel, leaf
from ..._kernels.vectors import multiply, scale
from ..._types import Samples
from ._zak import zak


class Transforms(NamedTuple):
    """The tables that kernels need for one waveform. Threads may share them."""

    sample_tables: Samples  # For FFTs of N samples,
    symbol_tables: Samples  # of L symbols,
    zak_tables: Samples  # and of V Doppler bins.
    doppler_bins: int
    pulse: Samples  # Its response, shape (N,).
    slope_factors: Samples  # (2, N). They differentiate a spectrum by delay, a block by Doppler.
    # (2, 2, L): the fold of `channel/atoms.py`, and its slope by delay. Unless a matched filter has
    # brought a pulse back to one sample a symbol, the last axis is empty.
    folds: Samples


# `Transforms` as Python hands it to a kernel: Numba is slow to recognize a named tuple.
Tables = tuple[Samples, Samples, Samples, int, Samples, Samples, Samples]


@brief
def scaled_idzt(zak_tables: Samples, doppler_bins: int, symbols: Samples, factor: float) -> Samples:
    """The IDZT of `symbols`, scaled first and in double precision so that no sum overflows."""
    scaled, time = np.empty_like(symbols), np.empty_like(symbols)
    for n in range(symbols.size):
        scaled[n] = symbols[n] * factor
    zak(zak_tables, INVERSE, doppler_bins, scaled, time)
    return time


@kernel
def to_bins(transforms: Transforms, symbols: Samples) -> Samples:
    """The unitary DFT of the IDZT of `symbols`."""
    time, bins = np.empty_like(symbols), np.empty_like(symbols)
    zak(transforms.zak_tables, INVERSE, transforms.doppler_bins, symbols, time)
    transform(prepare(transforms.symbol_tables), FORWARD, time, bins)
    scale(bins, complex(bins.size**-0.5), bins)
    return bins


@kernel
def to_symbols(transforms: Transforms, bins: Samples, factor: float) -> Samples:
    """`factor` times the inverse of `to_bins`."""
    time, symbols = np.empty_like(bins), np.empty_like(bins)
    transform(prepare(transforms.symbol_tables), INVERSE, bins, time)
    scale(time, complex(factor * bins.size**-0.5), time)
    zak(transforms.zak_tables, FORWARD, transforms.doppler_bins, time, symbols)
    return symbols


@leaf
def spread(bins: Samples, response: Samples, out: Samples) -> None:
    """Oversample, which repeats the bins, and filter."""
    for start in range(0, out.size, bins.size):
        multiply(bins, response[start:], out[start : start + bins.size])


@brief
def sent_spectrum(tables: Tables, symbols: Samples) -> Samples:
    """The spectrum of the samples that carry `symbols`."""
    transforms = Transforms(*tables)
    spectrum = np.empty_like(transforms.pulse)
    spread(to_bins(transforms, symbols), transforms.pulse, spectrum)
    return spectrum
