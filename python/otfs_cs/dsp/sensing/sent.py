"""Pairs each received block with the one that was sent, after a radio of any latency."""

from __future__ import annotations

import collections
import math

import numpy as np

from ..._kernels.vectors import wide_energy
from ..._types import Cells
from ..channel.path_channel import PathChannel
from ..channel.paths import Paths
from ..estimation.estimate import Estimate
from ..frame.grid import Grid
from ..frame.waveform import Waveform

MAX_SYMBOLS, _MIN_BLOCKS = 1 << 22, 16  # Kept, which limits the latency.
# Another block's squared correlation coefficient is about 1/L, and e^−16 of them reach 16/L.
_MATCH = 16.0
_SAME = 0.99  # The pilot may have been scaled or rounded on its way here.


class SentBlocks:
    """Keeps the latest blocks that were sent, pilots included, until their echoes arrive.

    After each pilot, the next block is recognized by its content, and the rest follow in order.
    """

    def __init__(self, grid: Grid, pilot: Cells) -> None:
        self._grid, self._pilot = grid, pilot
        capacity = max(MAX_SYMBOLS // grid.size, _MIN_BLOCKS)
        # Each block, and whether it came after a pilot.
        self._blocks: collections.deque[tuple[Cells, bool]] = collections.deque(maxlen=capacity)
        self._undone(pilot, Estimate(Paths(0, 0, 1), 0.0))  # Loads the kernels.
        self.reset()

    def reset(self) -> None:
        """Start a new stream."""
        self._blocks.clear()
        self._sent_pilot = self._in_step = False
        self._estimate: Estimate | None = None

    def add(self, blocks: Cells) -> None:
        """Take the next sent `blocks`, of shape (count, L)."""
        for block in blocks:
            if not (is_pilot := _likeness(block, self._pilot) > _SAME):
                self._blocks.append((block.copy(), self._sent_pilot))
            self._sent_pilot = is_pilot

    def heard_pilot(self, estimate: Estimate) -> None:
        """Notes that a pilot has arrived, and shown this `estimate`."""
        self._estimate, self._in_step = estimate, False

    def match(self, received: Cells) -> Cells | None:
        """Returns what was sent in the data block that has arrived next, or None if unknown."""
        if self._estimate is not None:
            self._in_step, self._estimate = self._seek(received, self._estimate), None
        return self._blocks.popleft()[0] if self._in_step and self._blocks else None

    def _seek(self, received: Cells, estimate: Estimate) -> bool:
        if not estimate.paths or not np.isfinite(received).all():
            return False
        heard = self._undone(received, estimate)
        best, place = _MATCH / max(heard.size, 4 * _MATCH), None
        for index, (block, after_pilot) in enumerate(self._blocks):
            if after_pilot and (likeness := _likeness(block, heard)) > best:
                best, place = likeness, index
        for _ in range(place or 0):
            self._blocks.popleft()
        return place is not None

    def _undone(self, received: Cells, estimate: Estimate) -> Cells:
        """`received`, moved back by the strongest path."""
        waveform = Waveform.plain(self._grid, estimate.pulse)
        path = Paths(estimate.paths.delay[0], estimate.paths.doppler[0], 1)
        return PathChannel.of(waveform, path).adjoint(waveform.samples(received))


def _likeness(one: Cells, other: Cells) -> float:
    """The squared correlation coefficient, or 0 for silence or NaN."""
    energies = wide_energy(one) * wide_energy(other)
    return float(abs(np.vdot(one, other))) ** 2 / energies if 0 < energies < math.inf else 0.0
