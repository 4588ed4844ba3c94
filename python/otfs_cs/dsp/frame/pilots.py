"""Makes seeded pilot blocks, as L delay-Doppler symbols of unit mean power."""

from __future__ import annotations

import hashlib

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._types import Bits, Cells, Samples
from .grid import Grid


def gaussian_pilot(grid: Grid, seed: int | np.random.Generator = 0) -> Cells:
    """Returns the paper's pilot: independent complex Gaussian symbols."""
    _checks.instance("grid", grid, Grid)
    parts = _checks.generator(seed, "pilot").standard_normal(2 * grid.size) / np.sqrt(2)
    return parts.view(np.complex128).astype(np.complex64)


def constant_modulus_pilot(grid: Grid, seed: int = 0) -> Cells:
    """Returns pseudo-random QPSK in time: it has one ambiguity peak, and a low peak power.

    A seed gives the same pilot with every NumPy, so two machines can agree on it.
    """
    _checks.instance("grid", grid, Grid)
    label = f"pilot {_checks.integer('seed', seed)}"
    samples = pseudo_random_qpsk(label, grid.size).reshape(grid.doppler_bins, grid.delay_bins)
    return uncompiled_dzt(samples).ravel()


def uncompiled_dzt(samples: Samples) -> Cells:
    """Does `dzt` on shape (V, rows) with no kernel, as GRC makes pilots on opening a file."""
    return np.fft.fft(samples.astype(complex), axis=0, norm="ortho").astype(np.complex64)


def pseudo_random_bits(label: str, count: int) -> Bits:
    """Returns the first `count` bits of SHAKE-128 of "otfs_cs " + `label`, high bit first."""
    digest = hashlib.shake_128(f"otfs_cs {label}".encode()).digest((count + 7) // 8)
    return np.unpackbits(np.frombuffer(digest, np.uint8), count=count)


def pseudo_random_qpsk(label: str, count: int) -> Samples:
    """Returns unit symbols whose real and imaginary signs are `pseudo_random_bits`, 1 for +."""
    parts = (pseudo_random_bits(label, 2 * count) - 0.5) * np.sqrt(2)
    return parts.astype(np.float32).view(np.complex64)


def checked_pilot(pilot: ArrayLike, grid: Grid) -> Cells:
    """Returns a copy of `pilot`, if it can serve on `grid`."""
    _checks.instance("grid", grid, Grid)
    symbols = _checks.vector("pilot", pilot, np.complex64)
    if len(symbols) != grid.size:
        raise ValueError(
            f"pilot must have the grid's {grid.size} symbols, not {len(symbols)}; "
            "make it from the same grid"
        )
    if not symbols.any():
        raise ValueError("pilot is all zeros; use constant_modulus_pilot(grid) or another signal")
    return symbols
