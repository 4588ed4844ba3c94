"""One burst, from its pilot to its payload, a block at a time as the samples come."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._types import Samples
from ....dsp.channel.state import ChannelState
from ....dsp.receiver.lock import Lock
from ....dsp.receiver.loop import Receiver
from ....dsp.receiver.meter import MeteredTracker
from ....dsp.synchronization.sample_buffer import SampleBuffer
from ...format.header import Header
from ...format.layout import FIRST_PAYLOAD_BLOCK, Layout
from ..burst import Burst
from ..interface import ALLOWANCE
from ..report import NO_PATHS, Arrival, report
from .budget import Abandoned, Budget
from .cutter import Cutter
from .head import Head
from .loops import Loops

_RECENTRE_BLOCKS = 8  # So often, the cut follows the paths.


class _AtHeader(NamedTuple):
    """The channel at the stream's level, the first sample of the header's block, and Es/N0."""

    state: ChannelState
    start: int
    snr: float


class BlockReception:
    """The `Reception` of format 1. It has one of the `loops` from `prepare` to `finish`."""

    def __init__(self, layout: Layout, loops: Loops, cutter: Cutter, paths: bool) -> None:
        self._layout, self._loops, self._cutter, self._wants_paths = layout, loops, cutter, paths
        self._head, self._index = Head(layout, cutter), FIRST_PAYLOAD_BLOCK
        self._loop: Receiver | None = None
        self._snapshot: MeteredTracker | None = None  # At the header, for the physical paths.
        self._taken, self._given_up, self.start = 0, False, cutter.start
        self._lost: list[int] = []

    @property
    def complete(self) -> bool:
        """Whether every block has been taken, or no more will be."""
        return self._index == self._block_count or self._given_up

    def read_header(self) -> bool:
        """False if it is damaged."""
        layout, head, cutter = self._layout, self._head, self._cutter
        if (header := head.read(self._loops.scout)) is None:
            return False
        self._header: Header = header
        rows, self._block_count = layout.payload_blocks(header), layout.blocks(header)
        self._symbols = np.empty((rows, layout.link.grid.size), np.complex64)
        self._noise_vars, self._budget = np.empty(rows), Budget(layout, header)
        self.noise, self.signal = head.noise, head.signal
        self.dc = 0j
        self._at_header = _AtHeader(head.rough(), cutter.start, head.signal / head.noise)
        self._plan()
        return True

    def prepare(self, raw: SampleBuffer, hurried: Callable[[], bool]) -> None:
        self._budget.hurried = hurried
        try:
            if self._loop is None:
                self._enter()
        except Abandoned:
            self._given_up = True
        self._plan()

    def step(self, buffer: SampleBuffer, hurried: Callable[[], bool]) -> None:
        assert self._loop is not None
        self._cutter.buffer = buffer
        try:
            while not self.complete and self._cutter.needed <= buffer.end:
                self._take(self._loop, buffer.end)
        except Abandoned:
            self._given_up = True
        self._plan()

    def finish(self, hurried: bool) -> Burst:
        if self._loop is not None:
            self._loops.put(self._loop)
        layout, header, payload, blocks = self._layout, self._header, None, self._taken
        symbols, noise_vars = self._symbols[:blocks].ravel(), self._noise_vars[:blocks]
        error_var = sum(min(value, 1.0) for value in noise_vars.tolist()) / max(blocks, 1)
        if self._index == self._block_count:
            for block in self._lost:  # Its symbols may be clean and yet turned.
                noise_vars[block] = max(noise_vars[block], 1.0)
            payload = layout.codec.read_payload(header, symbols, noise_vars)
        arrival = self._arrival(hurried)
        return report(layout, header, arrival, payload, symbols, error_var, self.complete)

    def _arrival(self, hurried: bool) -> Arrival:
        layout, link, (state, start, snr) = self._layout, self._layout.link, self._at_header
        channel, level = state.channel, 1.0
        if self._snapshot is not None and not (hurried or self._given_up):
            channel, level = self._snapshot.physical(channel.moved(1 / self._level)), self._level
        earliest, _, centroid = channel.extent()
        lag, gain = round(earliest), level / layout.pulse.amplitude
        return Arrival(
            start_sample=start + lag - layout.lead_samples - layout.schedule.body_start(1),
            paths=channel.paths(gain, lag, centroid) if self._wants_paths else NO_PATHS,
            carrier_offset=self._cutter.frequency * link.sps + centroid / link.grid.size,
            noise_var=state.noise_var,
            snr=snr,
        )

    def _enter(self) -> None:
        """Take a loop, and bring it to the header."""
        self._loop = loop = self._loops.take(self._budget.spend)
        if not self._head.enter(loop, self._header):
            raise Abandoned
        self._budget.passed(FIRST_PAYLOAD_BLOCK)
        self._budget.judge(0.0, loop.lock)
        self._level = level = loop.levels.level
        state = ChannelState(loop.channel.moved(level), loop.levels.noise_var * level**2)
        self._at_header = _AtHeader(state, self._cutter.start, loop.levels.snr)
        if self._wants_paths and len(loop.channel.gain) > 1:  # One path cannot be mending another.
            self._snapshot = loop.tracker.snapshot()
        self.dc, self._cutter.dc = self.dc + self._cutter.dc, 0j
        loop.expect(self._layout.codec.constellations[self._header.modulation], frugal=True)

    def _plan(self) -> None:
        needed, schedule = self._cutter.needed, self._layout.schedule
        spare = ALLOWANCE * self._layout.link.sps
        self.start = max(needed - schedule.body - spare, self.start)
        self.end = needed + (self._block_count - self._index - 1) * schedule.block + spare

    def _take(self, loop: Receiver, end: int) -> None:
        """The next block, or several easy ones, of those that lie before sample `end`."""
        count, cutter = self._easy_blocks(loop, end), self._cutter
        run = loop.coast(cutter.ahead(count)) if count else []
        for found in run:
            self._keep(found.symbols, found.noise_var, loop.lock)
        cutter.skip(len(run))
        if not run:
            self._take_block(loop)
        self._index += len(run) or 1
        self._budget.passed(len(run) or 1)
        if self._index % _RECENTRE_BLOCKS == 0:
            loop.catch_up()
            cutter.recentre(loop.channel)

    def _easy_blocks(self, loop: Receiver, end: int) -> int:
        """How many of the next blocks to try without a refit."""
        index, schedule = self._index, self._layout.schedule
        here = (end - self._cutter.needed) // schedule.block + 1
        most = min(here, self._block_count - index, _RECENTRE_BLOCKS - index % _RECENTRE_BLOCKS)
        most = 0 if self._cutter.slip else min(most, loop.idle)
        return next((count for count in range(most) if schedule.is_pilot(index + count)), most)

    def _take_block(self, loop: Receiver) -> None:
        (samples, slip), frame = self._cutter.advance(), self._layout.frame
        if frame.prior(self._index) is frame.pilot:
            loop.pilot(samples, frame.pilot, slip=slip)
        elif (block := loop.data(samples, slip)) is None:
            self._keep(0, math.inf, Lock.LOST)
        else:
            self._keep(block.symbols, block.noise_var, block.lock)

    def _keep(self, symbols: Samples | int, noise_var: float, lock: Lock) -> None:
        self._budget.judge(noise_var, lock)
        self._lost += [self._taken] if lock is Lock.LOST else []
        self._symbols[self._taken], self._noise_vars[self._taken] = symbols, noise_var
        self._taken += 1
