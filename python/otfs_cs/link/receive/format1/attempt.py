"""Makes one attempt at decoding a burst's payload, a block at a time."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...._types import Samples
from ....dsp.receiver.loop import Lock, Receiver
from ....dsp.receiver.passes import Abandoned
from ...format.header import Header
from ...format.layout import FIRST_PAYLOAD_BLOCK, Layout
from .cutter import Cutter

_RECENTRE_BLOCKS = 8  # So often, the cut follows the paths.


class Attempt:
    """Takes the blocks after the header from the `cutter`, and decodes them once it has all.

    Attributes:
        left: The blocks still to be taken, pilots included.
        abandoned: Whether it has ended early.
        payload: The bytes, if their CRC holds.
    """

    def __init__(self, layout: Layout, header: Header, cutter: Cutter) -> None:
        self._layout, self._header, self._cutter = layout, header, cutter
        rows = layout.payload_blocks(header)
        self._symbols = np.empty((rows, layout.link.grid.size), np.complex64)
        self._noise_vars, self._taken = np.empty(rows), 0
        self._lost: list[int] = []
        self._index, self.left = FIRST_PAYLOAD_BLOCK, layout.blocks(header) - FIRST_PAYLOAD_BLOCK
        self.abandoned = False
        self.payload: bytes | None = None

    @property
    def symbols(self) -> Samples:
        """Those so far, end to end."""
        return self._symbols[: self._taken].ravel()

    @property
    def error_var(self) -> float:
        """Of the `symbols`. No block counts for more than their power."""
        total = sum(min(value, 1.0) for value in self._noise_vars[: self._taken].tolist())
        return float(total / max(self._taken, 1))

    def follow(self, loop: Receiver, hurried: Callable[[], bool]) -> None:
        """Take the blocks that the cutter's buffer holds, with a `loop` at the one before."""
        loop.hurry_when(hurried)
        loop.expect(self._layout.codec.constellations[self._header.modulation], frugal=True)
        try:
            while self.left and self._cutter.needed <= self._cutter.buffer.end:
                self._take(loop)
        except Abandoned:
            self.abandoned = True
        loop.hurry_when(bool)  # The loop outlives the burst.
        if not self.left:
            noise_vars = self._noise_vars.copy()
            for block in self._lost:  # Its symbols may be clean and yet turned.
                noise_vars[block] = max(noise_vars[block], 1.0)
            self.payload = self._layout.codec.read_payload(self._header, self.symbols, noise_vars)

    def _take(self, loop: Receiver) -> None:
        """The next block, or several easy ones."""
        count, cutter = self._easy_blocks(loop), self._cutter
        run = loop.coast(cutter.ahead(count)) if count else []
        for found in run:
            self._keep(found.symbols, found.noise_var, loop.lock)
        cutter.skip(len(run))
        if not run:
            self._take_block(loop)
        count = len(run) or 1
        self._index, self.left = self._index + count, self.left - count
        if self._index % _RECENTRE_BLOCKS == 0:
            loop.catch_up()
            cutter.recentre(loop.channel)

    def _easy_blocks(self, loop: Receiver) -> int:
        """How many of the next blocks to try without a refit."""
        index, schedule, cutter = self._index, self._layout.schedule, self._cutter
        here = (cutter.buffer.end - cutter.needed) // schedule.block + 1
        most = min(here, self.left, _RECENTRE_BLOCKS - index % _RECENTRE_BLOCKS)
        most = 0 if cutter.slip else min(most, loop.idle)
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
        self._lost += [self._taken] if lock is Lock.LOST else []
        self._symbols[self._taken], self._noise_vars[self._taken] = symbols, noise_var
        self._taken += 1
