"""Computes the unitary discrete Zak transform, a DFT along Doppler, with or without guards."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._kernels.fft import FORWARD, INVERSE, Fft, fft_tables, prepare, transform, transform_columns
from ..._kernels.jit import kernel, leaf
from ..._kernels.vectors import add_scaled, cis, scale
from ..._types import Cube, Matrix, Samples
from .grid import Grid, guards_on

_DIRECT = 16  # Up to so many rows, a plain DFT along whole rows beats an FFT of each column.


def idzt(symbols: ArrayLike, grid: Grid) -> Samples:
    """Returns blocks in time, with no guard: x[d + D·u] = V^−½ Σ_v Z[d, v] exp(j2π·u·v/V)."""
    return _convert("symbols", symbols, grid, INVERSE, False, None)


def dzt(samples: ArrayLike, grid: Grid) -> Samples:
    """Returns the inverse of `idzt`. For blocks that still have their guards, see `demodulate`."""
    return _convert("samples", samples, grid, FORWARD, False, None)


def modulate(symbols: ArrayLike, grid: Grid, out: Samples | None = None) -> Samples:
    """Returns `idzt` with the grid's guards: by default, a cyclic prefix before each block."""
    return _convert("symbols", symbols, grid, INVERSE, True, out)


def demodulate(samples: ArrayLike, grid: Grid, out: Samples | None = None) -> Samples:
    """Returns the inverse of `modulate`."""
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


@kernel
def zak(tables: Samples, direction: np.int64, rows: int, values: Samples, out: Samples) -> None:
    """Writes the unitary transform of one block of `rows` Doppler bins, by `fft_tables(rows)`."""
    zak_with(prepare(tables), direction, rows, values, out, np.empty(out.size + rows, np.complex64))


@leaf
def zak_with(
    fft: Fft, direction: np.int64, rows: int, values: Samples, out: Samples, spare: Samples
) -> None:
    """Does `zak`, with `spare` room for the block and one more column."""
    columns = out.size // rows
    if rows > 1 and rows & (rows - 1) == 0 and columns % 4 == 0:
        transform_columns(fft.tables[direction, 0], direction, rows, values, out, spare[: out.size])
    elif rows <= _DIRECT:
        turn, step = 1 + 0j, cis((1 if direction == INVERSE else -1) / rows)
        for u in range(rows):
            target, phasor = out[u * columns : (u + 1) * columns], 1 + 0j
            scale(values, phasor, target)
            for v in range(1, rows):
                phasor *= turn
                add_scaled(values[v * columns :], phasor, target)
            turn *= step
    else:
        column, result = spare[:rows], spare[rows : 2 * rows]
        for d in range(columns):
            for v in range(rows):
                column[v] = values[d + columns * v]
            transform(fft, direction, column, result)
            for v in range(rows):
                out[d + columns * v] = result[v]
    scale(out, complex(rows**-0.5), out)


@kernel
def transform_blocks(
    tables: Cube[Samples],
    direction: np.int64,
    rows: int,
    size: int,
    source: Matrix[Samples],
    target: Matrix[Samples],
) -> None:
    """Transform the last `size` items of each row, and fill what room is left with a prefix."""
    skipped, prefix = source.shape[1] - size, target.shape[1] - size
    for i in range(len(source)):
        block = target[i]
        zak(tables, direction, rows, source[i][skipped:], block[prefix:])
        scale(block[size:], 1 + 0j, block[:prefix])
