"""The estimator's second input: what was sent."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._types import Cells
from ...dsp.estimation.estimate import Estimate
from ...dsp.frame.grid import Grid
from ...dsp.frame.pilots import checked_pilot
from ...dsp.sensing.sent import MAX_SYMBOLS, SentBlocks

_MISSES_TO_WARN = 3  # Pilots in a row with no match after them, before a warning.


class SentInStep:
    """Block n of one input goes with block n of the other."""

    def __init__(self, grid: Grid) -> None:
        self._size = grid.size
        self.reset()

    def reset(self) -> None:
        """Start a new stream."""
        self._blocks: NDArray[Any] = np.zeros((0, self._size), np.complex64)

    def forecast(self, room: int) -> list[int]:
        """What both inputs must hold, if there is `room` for so many items of output."""
        return [self._size, self._size]

    def take(self, items: NDArray[Any], count: int) -> tuple[int, int]:
        """How many of `count` received blocks can go now, and how many sent `items` are used."""
        count = min(count, len(items) // self._size)
        self._blocks = items[: count * self._size].reshape(count, self._size).copy()
        return count, self._blocks.size

    def block(self, index: int, received: Cells, warn: Callable[[str], None]) -> Cells | None:
        """What was sent in this call's block `index`, if that is known."""
        return self._blocks[index]


class SentEarlier:
    """The same after a synchronizer, which drops blocks, and a radio, which delays them."""

    def __init__(self, grid: Grid, pilot: ArrayLike) -> None:
        self._size, self._kept = grid.size, SentBlocks(grid, checked_pilot(pilot, grid))
        self.reset()

    def reset(self) -> None:
        self._kept.reset()
        self._has_waited = self._after_pilot = False
        self._misses = 0

    def forecast(self, room: int) -> list[int]:
        # With no lock nothing is received, and the sent blocks must be taken all the same, or the
        # transmitter would stall. The scheduler cannot wait for either input. But it asks again
        # with less room each time, and only the last answer can end the block or make it wait.
        is_last, has_waited = room <= self._size, self._has_waited
        self._has_waited = is_last
        return [0, self._size] if has_waited and not is_last else [self._size, 0]

    def take(self, items: NDArray[Any], count: int) -> tuple[int, int]:
        used = len(items) // self._size * self._size
        self._kept.add(items[:used].reshape(-1, self._size))
        return count, used

    def heard_pilot(self, estimate: Estimate) -> None:
        """A block that is known to be a pilot has shown this."""
        self._kept.heard_pilot(estimate)
        self._after_pilot = bool(estimate.paths)

    def block(self, index: int, received: Cells, warn: Callable[[str], None]) -> Cells | None:
        sent = self._kept.match(received)
        if self._after_pilot:
            self._misses, self._after_pilot = self._misses + 1 if sent is None else 0, False
            if self._misses == _MISSES_TO_WARN:
                warn(
                    "no sent block matches the data that arrives, so only pilots give paths; "
                    "connect the second input to the output of pilot_inserter, which may be up "
                    f"to {MAX_SYMBOLS} symbols ahead"
                )
        return sent
