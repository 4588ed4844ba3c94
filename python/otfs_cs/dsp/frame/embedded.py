"""Builds the frame with pilots in every block, and packs its samples for kernels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._kernels.fft import FORWARD, INVERSE, fft_tables
from ..._kernels.jit import brief, kernel, leaf
from ..._kernels.packs import WIDTH
from ..._kernels.vectors import scale
from ..._types import Cells, Cube, Floats, Matrix, Samples
from .grid import Grid
from .pilots import pseudo_random_qpsk
from .zak import zak

MIN_ROWS, MAX_ROWS = 12, 256
MIN_DATA_ROWS = 16
RUN_PERIOD = 256  # Strips after which the runs repeat.

ZakTables = tuple[Cube[Samples], Cube[Samples]]  # For the whole blocks of a train, and its last.


class StripFrame(NamedTuple):
    """Describes blocks whose last R delay rows are known.

    In time that is a train of strips of D samples: M = D − R of data, then a known run of R. One
    more run opens the train. The runs guard the data too, so there is no prefix, and a channel of
    lags 0 to R couples no two strips. V strips make a block, and a train's last may be shorter.

    >>> frame = StripFrame.of(Grid(64, 4), 16)
    >>> data = spread_cells(frame, frame.zak_for(6), np.ones(6 * frame.data_rows, np.complex64))
    >>> data.shape, with_runs(data, frame.table, 0).shape
    ((6, 48), (384,))
    """

    length: int
    pilot_rows: int
    data_rows: int
    doppler_bins: int
    table: Matrix[Samples]  # All runs, until they repeat: shape (256, R). See `run_of`.

    @classmethod
    def of(cls, grid: Grid, pilot_rows: int) -> StripFrame:
        _checks.instance("grid", grid, Grid)
        rows = checked_rows(pilot_rows, grid)
        table = pseudo_random_qpsk("runs", RUN_PERIOD * rows).reshape(RUN_PERIOD, -1)
        return cls(grid.delay_bins, rows, grid.delay_bins - rows, grid.doppler_bins, table)

    def zak_for(self, strips: int) -> ZakTables:
        """Returns the Zak transform's tables for a train of so many strips."""
        bins = min(self.doppler_bins, strips)
        return fft_tables(bins), fft_tables(strips % bins or bins)


def checked_rows(pilot_rows: int, grid: Grid) -> int:
    """Returns `pilot_rows`, if they leave room for data on `grid`."""
    rows = _checks.integer("pilot_rows", pilot_rows, MIN_ROWS, MAX_ROWS)
    if grid.delay_bins - rows < MIN_DATA_ROWS:
        raise ValueError(
            f"pilot_rows must leave {MIN_DATA_ROWS} of the grid's {grid.delay_bins} delay bins for "
            f"data, but is {rows}; use fewer rows or more delay bins"
        )
    return rows


@brief
def run_of(table: Samples, number: int) -> Samples:
    """Returns a run (R,) from a frame's `table`. Run s precedes strip s, and run s + 1 ends it."""
    return table[number % len(table)]


@brief
def spread_cells(frame: StripFrame, tables: ZakTables, cells: Cells) -> Samples:
    """Returns the inverse Zak transform: S·M data cells to the data of S strips, shape (S, M)."""
    return _transform(tables, INVERSE, frame.doppler_bins, cells.reshape(-1, frame.data_rows))


@brief
def gather_cells(frame: StripFrame, tables: ZakTables, data: Matrix[Samples]) -> Cells:
    """Returns the inverse of `spread_cells`."""
    return _transform(tables, FORWARD, frame.doppler_bins, data).ravel()


@kernel
def _transform(tables: ZakTables, direction: np.int64, bins: int, values: Samples) -> Samples:
    out = np.empty_like(values)
    for s in range(0, len(values), bins):
        rows = min(bins, len(values) - s)
        source, target = values[s : s + rows].ravel(), out[s : s + rows].ravel()
        zak(tables[int(s + bins >= len(values))], direction, rows, source, target)
    return out


@brief
def with_runs(data: Matrix[Samples], runs: Matrix[Samples], first: int) -> Samples:
    """Returns the S·D samples of the strips from number `first` on, given their `data`."""
    strips = np.empty((len(data), data.shape[1] + runs.shape[1]), np.complex64)
    for s in range(len(data)):
        scale(data[s], 1 + 0j, strips[s][: data.shape[1]])
        scale(run_of(runs, first + s + 1), 1 + 0j, strips[s][data.shape[1] :])
    return strips.ravel()


@brief
def empty_packs(strips: int, rows: int) -> Floats:
    """Returns zeros for `rows` samples of each strip, eight side by side: (⌈S/8⌉, rows, 16)."""
    return np.zeros((-(-strips // WIDTH), rows, 2 * WIDTH), np.float32)


@leaf
def pack(samples: Matrix[Samples], strip: int, row: int, packs: Cube[Floats]) -> None:
    """Write `samples`, one strip to a row, into `packs` from that `strip` and `row` on."""
    for s in range(len(samples)):
        source, target, lane = samples[s], packs[(strip + s) // WIDTH][row:], (strip + s) % WIDTH
        for n in range(source.size):
            target[n, np.uint64(lane)] = source[n].real
            target[n, np.uint64(lane + WIDTH)] = source[n].imag


@brief
def unpack(packs: Cube[Floats], strips: int) -> Samples:
    """Returns the inverse of `pack`, for all rows."""
    samples = np.empty((strips, packs.shape[1]), np.complex64)
    for s in range(strips):
        source, target, lane = packs[s // WIDTH], samples[s], np.uint64(s % WIDTH)
        for n in range(target.size):
            target[n] = complex(source[n, lane], source[n, lane + np.uint64(WIDTH)])
    return samples
