"""Cuts a burst's blocks out of the stream, at baseband."""

from __future__ import annotations

import numpy as np

from ...._types import Samples
from ....dsp.channel.path_channel import PathChannel
from ....dsp.frame.schedule import Schedule
from ....dsp.synchronization.matched_filter import cut_blocks
from ....dsp.synchronization.sample_buffer import SampleBuffer
from .synchronizer import Sync


class Cutter:
    """Starts at the pilot that `sync` has found in the `buffer`.

    Attributes:
        buffer: The samples.
        dc: What to take off them.
        frequency: What to move to zero, in cycles a sample.
        start: The current block's first sample after its prefix.
        slip: By how many samples the next one is to be cut later than is due.
    """

    def __init__(self, schedule: Schedule, buffer: SampleBuffer, sync: Sync) -> None:
        self._schedule, self._origin, self.buffer = schedule, sync.start, buffer
        self.frequency, self.dc = sync.frequency, 0j
        self.rewind()

    @property
    def needed(self) -> int:
        """The number of the first sample that the next block does not use."""
        return self.start + self._schedule.block + self.slip + self._schedule.body

    def rewind(self) -> None:
        """Go back to the pilot."""
        self.start, self.slip = self._origin, 0

    def current(self) -> Samples:
        """The current block, shape (N,)."""
        return self._cut(self.start, 1)[0]

    def ahead(self, count: int) -> Samples:
        """The next blocks, shape (count, N), with no slip."""
        return self._cut(self.start + self._schedule.block, count)

    def skip(self, count: int) -> None:
        """Move on by so many of the blocks `ahead`."""
        self.start += count * self._schedule.block

    def advance(self) -> tuple[Samples, int]:
        """Move to the next block. Returns it, and its slip."""
        slip, self.slip = self.slip, 0
        self.start += self._schedule.block + slip
        return self.current(), slip

    def recentre(self, channel: PathChannel) -> None:
        """Cut the next block so that the paths sit mid-prefix, wherever the clock takes them."""
        earliest, latest, _ = channel.extent()
        if earliest <= latest:
            self.slip = round((earliest + latest - self._schedule.prefix) / 2)

    def _cut(self, start: int, count: int) -> Samples:
        period, size = self._schedule.block, self._schedule.body
        samples = self.buffer.view(start, (count - 1) * period + size)
        blocks = np.empty((count, size), np.complex64)
        cut_blocks(samples, self.dc, self.frequency, start - self._origin, period, blocks)
        return blocks
