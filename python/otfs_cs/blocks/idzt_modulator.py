"""Modulates OTFS: turns a stream of delay-Doppler symbols into samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..dsp.frame.grid import Grid
from ..dsp.frame.schedule import Schedule
from ..dsp.frame.zak import modulate
from .blockwise import Blockwise


class idzt_modulator(Blockwise):
    """Turns each `grid.size` delay-Doppler symbols into as many samples, and the grid's guards.

    A tag on a block's first symbol comes out on the block's first sample. A tag on any other
    symbol k comes out on sample k, not counting guards.
    """

    def __init__(self, grid: Grid) -> None:
        self._schedule = Schedule(grid)
        super().__init__("idzt_modulator", grid.size, grid.block_len)
        self._grid = grid
        modulate(np.zeros(grid.size, np.complex64), grid)  # loads the kernels

    def _transform(self, items: NDArray[Any], out: NDArray[Any]) -> None:
        modulate(items, self._grid, out=out)

    def _place(self, index: int) -> int:
        return self._schedule.sample_of(index)
