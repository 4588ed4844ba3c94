"""Defines the waveforms that OTFS is compared with, as unitary transforms of its data cells."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ..._types import Floats, Samples
from .grid import Grid

MAX_CELLS = 4096  # In a block. The table of where each lies then takes up to 268 MB.
SLOTS = 4  # That table, the cells' footprints, tells so many parts of a strip apart.
_AFDM_GUARD = 1  # The paper's ξ: Doppler bins to spare, as fractional Dopplers spread.


class Transform(Hashable, Protocol):
    """Takes a block's cells to its data samples and back. Both are flat.

    The `grid` has a delay bin for each data sample of a strip, and a Doppler bin for each strip.
    """

    def modulate(self, cells: Samples, grid: Grid) -> Samples: ...

    def demodulate(self, samples: Samples, grid: Grid) -> Samples: ...


@dataclass(frozen=True)
class Ofdm:
    """Symbols of so many `subcarriers`, with no prefix. With one it is a single carrier."""

    subcarriers: int

    def modulate(self, cells: Samples, grid: Grid) -> Samples:
        return scipy.fft.ifft(self._symbols(cells), norm="ortho").ravel()

    def demodulate(self, samples: Samples, grid: Grid) -> Samples:
        return scipy.fft.fft(self._symbols(samples), norm="ortho").ravel()

    def _symbols(self, values: Samples) -> Samples:
        # A train's last block may be shorter.
        return values.reshape(-1, math.gcd(self.subcarriers, len(values)))


@dataclass(frozen=True)
class Afdm:
    """The inverse discrete affine Fourier transform, for Dopplers up to `doppler` bins.

        s[n] = N^−½ Σ_m x[m] · exp(j2π·(c1·n² + c2·m² + n·m/N))

    c1 is (2·(α + ξ) + 1)/(2·N), where α is that Doppler, and c2 is far
    below 1/(2·N). See Bemani, Ksairi and Kountouris, "Affine Frequency Division Multiplexing for
    Next Generation Wireless Communications" (2023).
    """

    doppler: int

    def modulate(self, cells: Samples, grid: Grid) -> Samples:
        first, second = _chirps(grid.size, self.doppler)
        return first * scipy.fft.ifft(second * cells, norm="ortho")

    def demodulate(self, samples: Samples, grid: Grid) -> Samples:
        first, second = _chirps(grid.size, self.doppler)
        return second.conj() * scipy.fft.fft(first.conj() * samples, norm="ortho")


@functools.lru_cache(maxsize=16)
def _chirps(size: int, doppler: int) -> Samples:
    rates = (2 * (doppler + _AFDM_GUARD) + 1) / (2 * size), 1 / (2 * size**2)
    return np.exp(2j * np.pi * np.outer(rates, np.arange(size) ** 2)).astype(np.complex64)


def by_block(function: Callable[[Samples, Grid], Samples], values: Samples, bins: int) -> Samples:
    """Half of a `Transform`, on `values` at [strip, sample] that come `bins` strips to a block."""
    done = [function(it.ravel(), _grid(*it.shape)) for it in _blocks(values, bins)]
    return np.concatenate(done, dtype=np.complex64).reshape(values.shape)


def at_cells(transform: Transform, maps: Floats, bins: int) -> Floats:
    """The means of `maps` at [map, strip, slot, frequency] over where each cell has its energy."""
    count, strips, _, rows = maps.shape
    found, whole = [], strips - strips % bins
    for part, size in (maps[:, :whole], bins), (maps[:, whole:], strips - whole):
        if part.size:  # The whole blocks go in one product.
            blocks = part.reshape(-1, size, SLOTS * rows)
            means = np.zeros((size * rows, len(blocks)), np.float32)
            for strip, (cells, shares, _) in enumerate(_footprints(transform, size, rows)):
                means[cells] += shares @ blocks[:, strip].T
            found.append(means.T.reshape(count, -1))
    return np.hstack(found)


def at_strips(transform: Transform, values: Floats, bins: int) -> Floats:
    """The mean of the cells' `values` (S, M) in each strip, by the energy that each has there."""
    means = [
        part.energies @ block.ravel()[part.cells]
        for block in _blocks(values, bins)
        for part in _footprints(transform, *block.shape)
    ]
    return np.divide(means, values.shape[1], dtype=np.float32)


class _Footprint(NamedTuple):
    """The cells that reach one strip, and their energy there: by slot and frequency, and in all."""

    cells: NDArray[np.intp]
    shares: Floats
    energies: Floats


@functools.lru_cache(maxsize=24)
def _footprints(transform: Transform, strips: int, rows: int) -> list[_Footprint]:
    """For each strip of a block, from the Rihaczek distribution of each cell's own samples."""
    grid = _grid(strips, rows)
    if grid.size > MAX_CELLS:
        raise ValueError(
            f"a waveform other than otfs takes up to {MAX_CELLS} data cells a block, not"
            f" {grid.size}; use a smaller grid"
        )
    units = np.eye(grid.size, dtype=np.complex64)
    pulses = np.array([transform.modulate(it, grid) for it in units], np.complex64)
    slots, found = np.arange(rows) * SLOTS // rows == np.arange(SLOTS)[:, None], []
    for part in np.split(pulses, strips, axis=1):
        cells = np.flatnonzero(abs(part).max(axis=1) > 1e-6)
        spectra = scipy.fft.fft(part[cells, None] * slots, norm="ortho")
        shares = (spectra.conj() * spectra.sum(axis=1, keepdims=True)).real.reshape(len(cells), -1)
        found.append(_Footprint(cells, np.ascontiguousarray(shares), shares.sum(axis=1)))
    return found


def _blocks(values: NDArray[Any], bins: int) -> list[NDArray[Any]]:
    return [values[start : start + bins] for start in range(0, len(values), bins)]


@functools.lru_cache(maxsize=32)
def _grid(strips: int, rows: int) -> Grid:
    return Grid(rows, strips, 0)
