"""Says which blocks of a stream are pilots and where they lie, and puts data between."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _checks
from ..._types import Cells, Samples
from .belief import Belief
from .grid import Grid, guards_on
from .pilots import checked_pilot
from .zak import modulate


class Schedule:
    """Lays blocks end to end from number 0, each with its guards. A pilot opens every period.

    Args:
        grid: The grid.
        pilot_period: Blocks from one pilot to the next. With 0 only the first is a pilot.
        sps: Samples per symbol.

    Attributes:
        prefix: The samples before a block's body,
        body: in the block without its guards,
        block: and with them,
        period: and from one pilot to the next.
        stride: From one block to the next, in bodies. A Doppler of one bin turns so many times.
    """

    def __init__(self, grid: Grid, pilot_period: int = 0, sps: int = 1) -> None:
        _checks.instance("grid", grid, Grid)
        self.grid, self._guards = grid, guards_on(grid)
        self.pilot_period = _checks.integer("pilot_period", pilot_period, 0, 2**62)
        self.prefix = sps * self._guards.lead
        self.body, self.block = sps * grid.size, sps * grid.block_len
        self.period, self.stride = self.pilot_period * self.block, self.block / self.body

    def is_pilot(self, block: int) -> bool:
        """Tells whether the block of that number is a pilot. It also takes an array."""
        return (block % self.pilot_period if self.pilot_period else block) == 0

    def pilots(self, first: int, count: int) -> NDArray[np.bool_]:
        """Returns which of `count` blocks from number `first` on are pilots."""
        return np.asarray(self.is_pilot(np.arange(first, first + count)))  # type: ignore[arg-type]

    def data_runs(self, first: int, count: int) -> list[tuple[int, int]]:
        """Returns the starts and ends of the data among those blocks, counted from `first`."""
        period = self.pilot_period or first + count + 1
        pilots = range(-(first % period), count, period)
        return [(max(pilot + 1, 0), min(pilot + period, count)) for pilot in pilots]

    def blocks_for(self, data_blocks: int, first: int = 0) -> int:
        """Returns how many blocks it takes, from number `first` on, to carry so many of data."""
        if not self.pilot_period:
            return data_blocks + (first == 0 < data_blocks)
        if self.pilot_period == 1:
            raise ValueError("pilot_period=1 leaves no room for data: use 0, or 2 and up")
        before = max(first % self.pilot_period - 1, 0)  # Data blocks since the latest pilot.
        pilots = -(-(before + data_blocks) // (self.pilot_period - 1)) - (not self.is_pilot(first))
        return data_blocks + max(pilots, 0)

    def body_start(self, block: int) -> int:
        """Returns the first sample after that block's prefix."""
        return block * self.block + self.prefix

    def sample_of(self, symbol: int) -> int:
        """Returns where in its block a tag on `symbol` goes. Symbol 0 stands for the whole."""
        return self._guards.sample_of(symbol) if symbol else 0

    def symbol_of(self, sample: int) -> int:
        """Returns the inverse of `sample_of`, with all of a guard going to the symbol beside it."""
        return self._guards.index_of(sample)


class PilotFrame:
    """Builds the paper's frame, in which whole pilot blocks lie among the data blocks."""

    def __init__(self, schedule: Schedule, pilot: ArrayLike) -> None:
        self.schedule, self._grid = schedule, schedule.grid
        self.pilot = Belief(checked_pilot(pilot, schedule.grid), 0.0)
        self._data = Belief(np.zeros_like(self.pilot.mean), 1.0)

    def place(self, data: Cells, first: int = 0) -> Cells:
        rows = data.reshape(-1, self._grid.size)
        count, taken = self.schedule.blocks_for(len(rows), first), 0
        cells = np.empty((count, self._grid.size), np.complex64)
        for start, end in self.schedule.data_runs(first, count) if count else ():
            cells[max(start - 1, 0)] = self.pilot.mean  # Data overwrites it if it is not due.
            cells[start:end], taken = rows[taken : taken + end - start], taken + end - start
        return cells

    def prior(self, block: int) -> Belief:
        return self.pilot if self.schedule.is_pilot(block) else self._data

    def modulate(self, cells: Cells) -> Samples:
        return modulate(cells, self._grid)
