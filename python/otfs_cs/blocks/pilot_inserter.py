"""Puts pilot blocks between a stream's data blocks."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..dsp.frame.grid import Grid
from ..dsp.frame.pattern import PilotPattern
from ..dsp.frame.schedule import PilotFrame, Schedule
from .base import Buffers
from .blockwise import Blockwise


class pilot_inserter(Blockwise):
    """Opens every `pilot_period` blocks of output with a pilot block.

    A pilot goes out only when a data block is there to follow it. Tags stay on their symbols.

    Args:
        grid: the block's shape.
        pilot: `grid.size` delay-Doppler symbols.
        pilot_period: blocks from one pilot to the next, the pilot included. 0 sends one pilot,
            before the first block. 1 is refused, as no data would ever pass.
    """

    def __init__(self, grid: Grid, pilot: ArrayLike, pilot_period: int = 8) -> None:
        if isinstance(pilot, PilotPattern):
            raise ValueError(
                "pilot is a PilotPattern, which has no pilot blocks: use pilot_embedder"
            )
        self._frame = PilotFrame(Schedule(grid, pilot_period), pilot)
        if self._frame.schedule.pilot_period == 1:
            raise ValueError(
                "pilot_period=1 leaves no room for data: use 0, or 2 and up. "
                "To send nothing but pilots, repeat the pilot with a vector source"
            )
        super().__init__("pilot_inserter", grid.size, grid.size)
        self._sent = 0

    def _reset(self) -> None:
        self._sent = 0

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        size = self._in_len
        waiting, room = len(inputs[0]) // size, len(outputs[0]) // size
        slots = np.flatnonzero(~self._frame.schedule.pilots(self._sent, room))[:waiting]
        # With room for one block only, a pilot goes ahead of the data block that is waiting.
        taken = max(len(slots), min(room, waiting, 1))
        cells = self._frame.place(inputs[0][: taken * size], self._sent)[:room]
        count = len(cells)
        outputs[0][: cells.size] = cells.ravel()
        for tag in self._read_tags(len(slots) * size):
            block, index = divmod(tag.position, size)
            self._write_tag(tag._replace(position=slots[block] * size + index))
        self._sent += count
        return len(slots) * size, count * size
