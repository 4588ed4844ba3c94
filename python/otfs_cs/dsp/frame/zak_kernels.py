"""Kernels of the Zak transform: a DFT down each delay column of a block."""

from __future__ import annotations

import numpy as np

from ..._kernels.fft import INVERSE, Fft, prepare, transform, transform_columns
from ..._kernels.jit import kernel, leaf
from ..._kernels.vectors import add_scaled, cis, scale
from ..._types import Cube, Matrix, Samples

_DIRECT = 16  # Up to so many rows, a plain DFT along whole rows beats an FFT of each column.


@kernel
def zak(tables: Samples, direction: np.int64, rows: int, values: Samples, out: Samples) -> None:
    """The unitary transform of one block of `rows` Doppler bins, with `fft_tables(rows)`."""
    zak_with(prepare(tables), direction, rows, values, out, np.empty(out.size + rows, np.complex64))


@leaf
def zak_with(
    fft: Fft, direction: np.int64, rows: int, values: Samples, out: Samples, spare: Samples
) -> None:
    """`zak`, with `spare` room for the block and one more column."""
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
