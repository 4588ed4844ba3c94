"""Demodulates OTFS: turns a stream of samples into delay-Doppler symbols."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ..dsp.frame.grid import Grid
from ..dsp.frame.schedule import Schedule
from ..dsp.frame.zak import demodulate
from ._timeline import Timeline
from .base import Buffers, Tag
from .blockwise import Blockwise
from .pdus import RX_TIME
from .tags import TIME_TAG, optional_key


class dzt_demodulator(Blockwise):
    """Drops each block's guards and turns the rest into delay-Doppler symbols.

    A tag on sample k, not counting guards, comes out on symbol k, and one in a guard goes with the
    nearest sample that it guards. The last 1024 tags of dropped samples go on the next block's
    first symbol, except for their start tag. Where an `rx_time` tag moves, or samples are dropped,
    the next block gets the tag `otfs_time` with its true time, or PMT_NIL if no rate is known.

    Args:
        grid: the block's shape.
        start_tag: the name of a tag that marks the first sample of a block. Samples before the
            first such tag are dropped, as is a block that a later one cuts short. If empty,
            blocks follow each other from the first sample.
    """

    def __init__(self, grid: Grid, start_tag: str = "") -> None:
        self._schedule = Schedule(grid)
        self._start_key = optional_key("start_tag", start_tag)
        super().__init__("dzt_demodulator", grid.block_len, grid.size)
        self._grid = grid
        self._reset()
        demodulate(np.zeros(grid.block_len, np.complex64), grid)  # loads the kernels

    def _reset(self) -> None:
        super()._reset()
        self._aligned = False
        self._timeline, self._consumed = Timeline(self._grid.samp_rate), 0
        self._time_moved = False  # Samples with a known time were dropped since the last block.

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        if self._start_key is None:
            return super()._process(inputs, outputs)
        count = self._fitting(inputs[0], outputs[0])
        span = count * self._in_len
        tags = self._read_tags(span)
        starts = [tag.position for tag in tags if pmt.eq(tag.key, self._start_key)]

        if not self._aligned:
            self._aligned = bool(starts)
            dropped = starts[0] if starts else span
            if dropped:
                self._drop(dropped)
                return dropped, 0

        cut = next((start for start in starts if start % self._in_len), span)
        if count and cut < self._in_len:
            self._drop(cut)
            return cut, 0
        count = cut // self._in_len
        tags = [tag for tag in tags if tag.position < count * self._in_len]
        return self._convert(inputs[0], outputs[0], count, tags)

    def _drop(self, count: int) -> None:
        tags = self._read_tags(count)
        for tag in tags:
            self._follow(tag)
        self._consumed += count
        self._timeline.forget_before(self._consumed)
        self._time_moved |= self._timeline.at(self._consumed).time is not None
        # The start tag of a block that was cut short marks nothing any more.
        self._hold_tags([tag for tag in tags if not pmt.eq(tag.key, self._start_key)])

    def _convert(
        self, items: NDArray[Any], out: NDArray[Any], count: int, tags: list[Tag]
    ) -> tuple[int, int]:
        # The blocks whose `rx_time` will not lie on its own sample, and so need `otfs_time`.
        moved = {0} if self._time_moved and count else set()
        for tag in tags:
            block, index = divmod(tag.position, self._in_len)
            if self._follow(tag) and self._schedule.sample_of(self._place(index)) != index:
                moved.add(block)
        for block in moved:
            start = self._consumed + block * self._in_len
            time = self._timeline.at(start + self._schedule.prefix).rx_time_at(start)
            value = pmt.PMT_NIL if time is None else time.to_pmt()
            self._write_tag(Tag(block * self._out_len, TIME_TAG, value))
        self._time_moved &= not count
        self._consumed += count * self._in_len
        self._timeline.forget_before(self._consumed)
        return super()._convert(items, out, count, tags)

    def _follow(self, tag: Tag) -> bool:
        """Whether `tag` gave a time. A malformed one is for the block that uses it to report."""
        sample = self._consumed + tag.position
        self._timeline.follow(tag._replace(position=sample), lambda _: None)
        return pmt.eq(tag.key, RX_TIME) and self._timeline.at(sample).time is not None

    def _transform(self, items: NDArray[Any], out: NDArray[Any]) -> None:
        demodulate(items, self._grid, out=out)

    def _place(self, index: int) -> int:
        return self._schedule.symbol_of(index)
