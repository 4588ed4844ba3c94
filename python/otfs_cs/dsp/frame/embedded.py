"""The frame with pilots in every block, and its samples as kernels take them."""

from __future__ import annotations

import numpy as np

from ... import _checks
from ..._kernels.fft import FORWARD, INVERSE, fft_tables
from ..._kernels.jit import brief
from ..._kernels.packs import WIDTH
from ..._kernels.vectors import scale
from ..._types import Cells, Cube, Floats, Matrix, Samples
from .grid import Grid
from .pilots import pseudo_random_qpsk
from .zak_kernels import zak

MIN_ROWS, MAX_ROWS = 12, 256
MIN_DATA_ROWS = 16
RUN_PERIOD = 256  # Strips after which the runs repeat.


class StripFrame:
    """Blocks whose last R delay rows are known.

    In time that is a train of strips of D samples: M = D − R of data, then a known run of R. One
    more run opens the train. The runs guard the data too, so there is no prefix, and a channel of
    lags 0 to R couples no two strips. V strips make a block, and a train's last may be shorter.

    Attributes:
        table: All runs, until they repeat: shape (256, R). See `run_of`.

    >>> frame = StripFrame(Grid(64, 4), 16)
    >>> cells = np.ones(6 * frame.data_rows, np.complex64)
    >>> frame.spread(cells).shape, frame.samples(frame.spread(cells), first=0).shape
    ((6, 48), (384,))
    """

    def __init__(self, grid: Grid, pilot_rows: int) -> None:
        _checks.instance("grid", grid, Grid)
        self.grid, self.length = grid, grid.delay_bins
        self.pilot_rows = checked_rows(pilot_rows, grid)
        self.data_rows = self.length - self.pilot_rows
        self.table = pseudo_random_qpsk("runs", RUN_PERIOD * pilot_rows).reshape(RUN_PERIOD, -1)

    def spread(self, cells: Cells) -> Samples:
        """The inverse Zak transform: S·M data cells to the data of S strips, shape (S, M)."""
        return self._transform(cells.reshape(-1, self.data_rows), INVERSE)

    def gather(self, data: Samples) -> Cells:
        """The inverse of `spread`."""
        return self._transform(data, FORWARD).ravel()

    def samples(self, data: Samples, first: int) -> Samples:
        """The S·D samples of the strips from number `first` on, given their `data`."""
        return _with_runs(data, self.table, first + 1)

    def _transform(self, values: Samples, direction: np.int64) -> Samples:
        bins = min(self.grid.doppler_bins, len(values))
        tables = fft_tables(bins), fft_tables(len(values) % bins or bins)
        return _transform(*tables, direction, bins, values)


def checked_rows(pilot_rows: int, grid: Grid) -> int:
    """`pilot_rows`, if they leave room for data on `grid`."""
    rows = _checks.integer("pilot_rows", pilot_rows, MIN_ROWS, MAX_ROWS)
    if grid.delay_bins - rows < MIN_DATA_ROWS:
        raise ValueError(
            f"pilot_rows must leave {MIN_DATA_ROWS} of the grid's {grid.delay_bins} delay bins for "
            f"data, but is {rows}; use fewer rows or more delay bins"
        )
    return rows


@brief
def run_of(table: Samples, number: int) -> Samples:
    """From a frame's `table`, shape (R,). Run s comes before strip s, and run s + 1 ends it."""
    return table[number % len(table)]


@brief
def _transform(
    tables: Cube[Samples],
    last_tables: Cube[Samples],
    direction: np.int64,
    bins: int,
    values: Matrix[Samples],
) -> Samples:
    out = np.empty_like(values)
    for s in range(0, len(values), bins):
        rows = min(bins, len(values) - s)
        source, target = values[s : s + rows].ravel(), out[s : s + rows].ravel()
        zak(tables if rows == bins else last_tables, direction, rows, source, target)
    return out


@brief
def _with_runs(data: Matrix[Samples], runs: Matrix[Samples], first: int) -> Samples:
    strips = np.empty((len(data), data.shape[1] + runs.shape[1]), np.complex64)
    for s in range(len(data)):
        scale(data[s], 1 + 0j, strips[s][: data.shape[1]])
        scale(run_of(runs, first + s), 1 + 0j, strips[s][data.shape[1] :])
    return strips.ravel()


@brief
def empty_packs(strips: int, rows: int) -> Floats:
    """Zeros for `rows` samples of each strip, eight strips side by side: (⌈S/8⌉, rows, 16)."""
    return np.zeros((-(-strips // WIDTH), rows, 2 * WIDTH), np.float32)


@brief
def pack(samples: Matrix[Samples], strip: int, row: int, packs: Cube[Floats]) -> None:
    """Write `samples`, one strip to a row, into `packs` from that `strip` and `row` on."""
    for s in range(len(samples)):
        source, target, lane = samples[s], packs[(strip + s) // WIDTH][row:], (strip + s) % WIDTH
        for n in range(source.size):
            target[n, np.uint64(lane)] = source[n].real
            target[n, np.uint64(lane + WIDTH)] = source[n].imag


@brief
def unpack(packs: Floats, strips: int) -> Samples:
    """The inverse of `pack`, for all rows."""
    samples = np.empty((strips, packs.shape[1]), np.complex64)
    for s in range(strips):
        source, target, lane = packs[s // WIDTH], samples[s], np.uint64(s % WIDTH)
        for n in range(target.size):
            target[n] = complex(source[n, lane], source[n, lane + np.uint64(WIDTH)])
    return samples
