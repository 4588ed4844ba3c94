"""Reads each OTFS block's time, pulse and offsets from the stream's tags, for its path tag."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import pmt

from .. import _checks
from ..dsp.frame.grid import Grid
from ..dsp.frame.pulse import Pulse
from ..dsp.frame.schedule import Schedule
from ._timeline import Timeline
from .base import Tag
from .pdus import RX_TIME
from .tags import OFFSET_KEYS, SYNC_TAG, TIME_TAG, entries, read_number


class StreamContext:
    """Follows the blocks' time, and the pulse and offsets that a synchronizer has announced.

    Attributes:
        grid: The grid, with the stream's rate if it has none of its own.
        pulse: The pulse that the blocks came through, if any.
    """

    def __init__(self, grid: Grid) -> None:
        self._schedule, self._timeline = Schedule(grid), Timeline(grid.samp_rate)
        self.grid = grid
        self.pulse: Pulse | None = None
        self._offsets: dict[str, float] = {}
        self._synced_block = 0

    def follow(self, block: int, tags: Iterable[Tag], warn: Callable[[str], None]) -> None:
        """Take the `tags` of block number `block`, whose positions count from its first symbol."""
        start = block * self._schedule.block
        self._timeline.forget_before(start)
        # The demodulator's correction goes after the tags that it corrects.
        for tag in sorted(tags, key=lambda tag: (tag.position, pmt.eq(tag.key, TIME_TAG))):
            sample = start + self._schedule.sample_of(tag.position)
            if pmt.eq(tag.key, SYNC_TAG):
                self._read_sync(block, tag.value, warn)
            elif not pmt.eq(tag.key, TIME_TAG):
                self._timeline.follow(tag._replace(position=sample), warn)
            elif pmt.is_null(tag.value):
                self._timeline.set_time(sample, None)
            else:
                self._timeline.follow(Tag(sample, RX_TIME, tag.value), warn)
        if (rate := self._timeline.at(start).rate) != self.grid.samp_rate:
            self.grid = dataclasses.replace(self.grid, samp_rate=rate)

    def fields(self, block: int) -> dict[str, Any]:
        """Returns the entries that a path tag of the latest `block` has besides its paths."""
        fields: dict[str, Any] = {"block": block, **self._offsets}
        length = self._schedule.block
        clock = self._timeline.at(block * length)
        if (time := clock.rx_time_at(block * length)) is not None:
            fields["rx_time"] = time
        if self.pulse is not None:
            symbols = (block - self._synced_block) * length
            drift = symbols * fields["clock_offset_ppm"] / 1e6
            fields["start_sample"] += (symbols + drift) * self.pulse.sps
            fields["delay_offset"] += drift
            if clock.rate is not None:
                fields["delay_offset_s"] = fields["delay_offset"] / clock.rate
                fields["carrier_offset_hz"] = fields["carrier_offset"] * clock.rate
        if clock.rate is not None:
            # A synchronizer's input goes on while it has no lock.
            elapsed = fields["start_sample"] / self.pulse.sps if self.pulse else block * length
            fields.update(time_s=elapsed / clock.rate, symbol_rate=clock.rate)
        return fields

    def _read_sync(self, block: int, value: Any, warn: Callable[[str], None]) -> None:
        try:
            fields = entries(value)
            pulse = Pulse(round(read_number(fields, "sps")), read_number(fields, "rolloff"))
            self._offsets = {
                key: _checks.real(key, read_number(fields, key)) for key in OFFSET_KEYS
            }
            self.pulse, self._synced_block = pulse, block
        except (ValueError, OverflowError) as fault:
            warn(f"ignored an otfs_sync tag: {fault}")
