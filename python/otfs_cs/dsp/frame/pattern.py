"""Places pilots among the data of each block."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _checks
from ..._equality import equal_fields
from ..._types import Cells
from .belief import Belief
from .grid import Grid
from .pilots import checked_pilot, constant_modulus_pilot, pseudo_random_qpsk, uncompiled_dzt

_TAIL_ROWS = 2


@dataclass(frozen=True, init=False, eq=False)
class PilotPattern:
    """Places the same pilots in every block. It goes wherever a receiver takes a `pilot`.

    `impulse`, `rows` and `superimposed` make the usual ones.

    A zero-padded frame whose zeros are rows of the grid itself is a pattern with those rows in its
    mask, on a grid with `cp_len=0`. That is exact for whole delays only.

    Args:
        grid: The grid.
        mask: L truth values in stream order: the cells that carry no data.
        values: L pilot symbols. Where `mask` is false they are added to the data.
        data_power: Symbols of unit power are sent at this power.
        max_delay: The longest delay that the pattern is made for, in samples. Receivers search up
            to it unless told otherwise. None leaves that to the grid.
        max_doppler: The same for Doppler, either way, in the grid's bins.

    >>> pattern = PilotPattern.impulse(Grid(16, 16), max_delay=3, max_doppler=2)
    >>> print(pattern)
    193 of 256 for data
    >>> data = np.arange(pattern.data_size)
    >>> bool((pattern.take(pattern.place(data)) == data).all())
    True
    """

    grid: Grid
    mask: NDArray[np.bool_]
    values: Cells
    data_power: float
    max_delay: int | None
    max_doppler: int | None

    def __init__(
        self,
        grid: Grid,
        mask: ArrayLike,
        values: ArrayLike,
        data_power: float = 1.0,
        max_delay: int | None = None,
        max_doppler: int | None = None,
    ) -> None:
        values, mask = checked_pilot(values, grid), np.array(mask)
        if mask.shape != (grid.size,) or not np.isin(mask, (0, 1)).all():
            raise ValueError(f"mask must be a flat list of the grid's {grid.size} truth values")
        if mask.all():
            raise ValueError("the pilots leave no cell for data; use fewer, or a larger grid")
        self.__dict__.update(
            grid=grid,
            mask=mask.astype(bool),
            values=values,
            data_power=_checks.positive("data_power", data_power),
            max_delay=_optional("max_delay", max_delay, grid.size - 1),
            max_doppler=_optional("max_doppler", max_doppler, grid.doppler_bins // 2),
        )
        for array in (self.mask, self.values):
            array.setflags(write=False)

    @classmethod
    def impulse(
        cls,
        grid: Grid,
        max_delay: int | None = None,
        max_doppler: int | None = None,
        energy: float | None = None,
    ) -> PilotPattern:
        """Makes one strong cell amid zeros, in the middle of the grid.

        It is the pilot of Raviteja, Phan and Hong, "Embedded Pilot-Aided Channel Estimation for
        OTFS in Delay-Doppler Channels" (2019).

        A `max_delay` that is given leaves no room for tails, so add two to the longest delay.
        Without that room, about one draw in 500 has a false pair of paths at the window's edge.

        Args:
            grid: The grid.
            max_delay: The zeros reach so many rows either way. None means delays up to `cp_len`,
                and two more rows of zeros for the tails of fractional ones. Neither then goes past
                a quarter of the rows, which is also the default without a guard.
            max_doppler: They reach twice so many bins either way. None takes whole rows, as
                fractional Doppler needs.
            energy: Of the impulse, over a data symbol's. None gives it that of all the cells that
                it displaces, so that the block keeps unit power.
        """
        _checks.instance("grid", grid, Grid)
        row, column = (grid.delay_bins - 1) // 2, (grid.doppler_bins - 1) // 2
        if max_delay is None:
            max_delay = _within_guard(grid, row // 2)
            zeros = min(max_delay + _TAIL_ROWS, row // 2)
        else:
            max_delay = zeros = _checks.integer("max_delay", max_delay, 0, row)
        max_doppler = _optional("max_doppler", max_doppler, grid.doppler_bins // 2)
        reach = grid.doppler_bins if max_doppler is None else 2 * max_doppler
        columns, rows = np.divmod(np.arange(grid.size), grid.delay_bins)
        mask = (abs(rows - row) <= zeros) & (abs(columns - column) <= reach)
        values = np.zeros(grid.size)
        energy = int(mask.sum()) if energy is None else _checks.positive("energy", energy)
        values[row + grid.delay_bins * column] = math.sqrt(energy)
        return cls(grid, mask, values, 1.0, max_delay, max_doppler)

    @classmethod
    def rows(cls, grid: Grid, count: int, max_delay: int | None = None) -> PilotPattern:
        """Makes the last delay rows known. In time they are QPSK at each column's end.

        Args:
            grid: The grid.
            count: How many rows.
            max_delay: Data spills into so many of them, and the rest show the channel. None means
                `cp_len`, or half the rows if that is less or there is no guard.
        """
        _checks.instance("grid", grid, Grid)
        count = _checks.integer("count", count, 1, grid.delay_bins)
        if max_delay is None:
            max_delay = _within_guard(grid, count // 2)
        max_delay = _checks.integer("max_delay", max_delay, 0, count - 1)
        runs = pseudo_random_qpsk("runs", (grid.doppler_bins + 1) * count).reshape(-1, count)
        values = np.zeros((grid.doppler_bins, grid.delay_bins), complex)
        values[:, -count:] = uncompiled_dzt(runs[1:])  # Run 0 comes before the link's first block.
        mask = np.arange(grid.size) % grid.delay_bins >= grid.delay_bins - count
        return cls(grid, mask, values.ravel(), 1.0, max_delay)

    @classmethod
    def superimposed(cls, grid: Grid, share: float = 0.2, seed: int = 0) -> PilotPattern:
        """Adds `constant_modulus_pilot(grid, seed)` to all data, at that `share` of power."""
        if not 0 < _checks.real("share", share) < 1:
            raise ValueError(f"share must lie between 0 and 1, not {share!r}")
        values = math.sqrt(share) * constant_modulus_pilot(grid, seed)
        return cls(grid, np.zeros(grid.size, bool), values, 1 - share)

    @property
    def data_size(self) -> int:
        """The data symbols in a block."""
        return int(np.count_nonzero(~self.mask))

    def place(self, data: ArrayLike) -> Cells:
        """Turns blocks of `data_size` symbols, along the last axis, into blocks of L cells."""
        data = _checks.blocks("data", data, self.data_size)
        cells = np.tile(self.values, (data.size // self.data_size, 1))
        with np.errstate(invalid="ignore", over="ignore"):  # NaN in, NaN out
            cells[:, ~self.mask] += data.reshape(-1, self.data_size) * math.sqrt(self.data_power)
        return cells.reshape(*data.shape[:-1], data.shape[-1] // self.data_size * len(self))

    def take(self, cells: ArrayLike) -> Cells:
        """Returns the inverse of `place`, for cells that were sent or have been equalized."""
        cells = _checks.blocks("cells", cells, len(self))
        with np.errstate(invalid="ignore", over="ignore"):
            data = (cells.reshape(-1, len(self)) - self.values)[:, ~self.mask]
            data *= 1 / math.sqrt(self.data_power)
        return data.reshape(*cells.shape[:-1], cells.shape[-1] // len(self) * self.data_size)

    def __len__(self) -> int:
        return self.grid.size

    __eq__ = equal_fields

    def __str__(self) -> str:
        """Short enough for a block's face in GRC."""
        return f"{self.data_size} of {len(self)} for data"


def prior_of(pilot: ArrayLike | PilotPattern, grid: Grid) -> Belief:
    """Returns what a receiver knows beforehand of a block with `pilot`, if that suits `grid`."""
    if not isinstance(pilot, PilotPattern):
        return Belief(checked_pilot(pilot, grid))
    _checks.instance("grid", grid, Grid)
    if (pilot.grid.delay_bins, pilot.grid.doppler_bins) != (grid.delay_bins, grid.doppler_bins):
        raise ValueError(f"pilot was made for {pilot.grid}, not {grid}; make it from the same grid")
    return Belief(pilot.values.copy(), np.where(pilot.mask, 0.0, pilot.data_power))


def _within_guard(grid: Grid, delay: int) -> int:
    return min(grid.cp_len or delay, delay)


def _optional(name: str, value: Any, high: int) -> int | None:
    return None if value is None else _checks.integer(name, value, 0, high)
