"""The unitary discrete Zak transform, and blocks on the wire."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._kernels.fft import FORWARD, INVERSE, fft_tables
from ..._types import Samples
from .grid import Grid, guards_on
from .zak_kernels import transform_blocks


def idzt(symbols: ArrayLike, grid: Grid) -> Samples:
    """Time samples of whole blocks: x[d + D·u] = V^−½ Σ_v Z[d, v] exp(j2π·u·v/V). No guard."""
    return _convert("symbols", symbols, grid, INVERSE, False, None)


def dzt(samples: ArrayLike, grid: Grid) -> Samples:
    """The inverse of `idzt`. For blocks that still have their guards, see `demodulate`."""
    return _convert("samples", samples, grid, FORWARD, False, None)


def modulate(symbols: ArrayLike, grid: Grid, out: Samples | None = None) -> Samples:
    """`idzt` with the grid's guards: by default, a cyclic prefix before each block."""
    return _convert("symbols", symbols, grid, INVERSE, True, out)


def demodulate(samples: ArrayLike, grid: Grid, out: Samples | None = None) -> Samples:
    """The inverse of `modulate`."""
    return _convert("samples", samples, grid, FORWARD, True, out)


def _convert(
    name: str,
    values: ArrayLike,
    grid: Grid,
    direction: np.int64,
    has_guards: bool,
    out: Samples | None,
) -> Samples:
    _checks.instance("grid", grid, Grid)
    size, guards = grid.size, guards_on(grid)
    in_time = guards.pieces * guards.pitch if has_guards else size
    taken, made = (in_time, size) if direction == FORWARD else (size, in_time)
    source = _checks.blocks(name, values, taken)
    length = source.shape[-1] // taken * made
    shape = (*source.shape[:-1], length)
    if out is None:
        out = np.empty(shape, np.complex64)
    elif not (
        isinstance(out, np.ndarray)
        and out.shape == shape
        and out.dtype == np.complex64
        and out.flags.carray
    ):
        raise ValueError(f"out must be a writable, contiguous complex64 array of shape {shape}")
    elif np.may_share_memory(source, out):
        source = source.copy()
    if has_guards and not guards.periodic:  # The kernel knows a single prefix only.
        forward = direction == FORWARD
        out[...] = dzt(guards.drop(source), grid) if forward else guards.add(idzt(source, grid))
        return out
    transform_blocks(
        fft_tables(grid.doppler_bins),
        direction,
        grid.doppler_bins,
        size,
        source.reshape(-1, taken),
        out.reshape(-1, made),
    )
    return out
