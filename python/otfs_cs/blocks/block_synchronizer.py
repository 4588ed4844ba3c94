"""Finds the OTFS blocks in a radio's continuous stream."""

from __future__ import annotations

import collections
import os
from collections.abc import Callable

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ..dsp.channel.antennas import LinearArray, antenna_count, several
from ..dsp.frame.grid import Grid
from ..dsp.frame.schedule import Schedule
from ..dsp.synchronization.block_synchronizer import BlockSynchronizer, SyncedBlock
from ..dsp.synchronization.calibration import Calibration
from ._timeline import Timeline
from .base import Block, Buffers, Tag
from .blockwise import MAX_HELD_TAGS
from .pdus import RX_RATE, RX_TIME
from .tags import OFFSET_KEYS, START_TAG, SYNC_TAG, dictionary

# A search is worth a warning once it has taken so many pilot periods, and so many samples.
_SEARCH_PERIODS, _SEARCH_SAMPLES = 8, 1 << 20
# Time tags are kept for a period and so many blocks and samples, since a lock comes late.
_LAG_BLOCKS, _LAG_SAMPLES = 8, 1 << 16


class block_synchronizer(Block):
    """Finds the pilot in what `pulse_shaper` sent, and puts out whole blocks for the demodulator.

    It filters, removes DC and the carrier offset, and follows the sample clock. Each pilot block
    starts with the tag `otfs_start`, and with `otfs_sync`, which tells the later blocks the pulse
    and the offsets removed. Nothing comes out without a lock, and then the frame
    that led to it does.

    Args:
        grid: the block's shape. Its `samp_rate`, if any, is the symbol rate.
        pilot: the `grid.size` symbols that were sent.
        pilot_period: blocks from one pilot to the next. 1 makes every block a pilot.
        sps: samples per symbol, 2 to 16.
        rolloff: the shaper's excess bandwidth, 0.2 to 0.5.
        calibration: the file that `calibrator` wrote, or a `dsp.Calibration`, to take the radio's
            own filters out. All antennas get the same one.
        array: gives an input and an output for each antenna, with one timing and one carrier. The
            lock holds while any of them hears the pilots. Each input's tags go to its own output.
    """

    def __init__(
        self,
        grid: Grid,
        pilot: ArrayLike,
        pilot_period: int = 8,
        sps: int = 2,
        rolloff: float = 0.35,
        calibration: Calibration | str | os.PathLike[str] | None = None,
        array: LinearArray | None = None,
    ) -> None:
        self._synchronizer = BlockSynchronizer(
            grid, pilot, pilot_period, sps, rolloff, calibration, several(array)
        )
        self._ports = antenna_count(array)
        self._grid, self._pulse = grid, self._synchronizer.pulse
        schedule = Schedule(grid, pilot_period, self._pulse.sps)
        self._long_search = max(_SEARCH_PERIODS * schedule.period, _SEARCH_SAMPLES)
        self._max_lag = schedule.period + _LAG_BLOCKS * schedule.block + _LAG_SAMPLES
        signature = [np.complex64] * self._ports
        super().__init__("block_synchronizer", signature, signature)
        self.set_output_multiple(grid.block_len)
        self._reset()

    @property
    def locked(self) -> bool:
        """Tells whether blocks are coming out."""
        return self._synchronizer.locked

    @property
    def counts(self) -> dict[str, int]:
        """Counts `locks`, `losses`, pilots seen `alone`, `bad_samples`, and blocks `skipped`."""
        return dict(self._synchronizer.counts)

    def get_counts(self) -> dict[str, int]:
        """Returns `counts`, for GRC's Function Probe, which can only call a method."""
        return self.counts

    def _reset(self) -> None:
        self._synchronizer.reset()
        self._ready: collections.deque[SyncedBlock] = collections.deque()
        rate = None if self._grid.samp_rate is None else self._grid.samp_rate * self._pulse.sps
        # For each port. The tags are placed by their input sample.
        self._tags = [collections.deque[Tag]() for _ in range(self._ports)]
        self._timelines = [Timeline(rate) for _ in range(self._ports)]
        self._consumed = self._searched = 0
        self._lock_changes = 0

    def _needed(self) -> int:
        return 0 if self._ready else 1

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        consumed = 0 if self._ready else len(inputs[0])
        if consumed:
            self._take(inputs)
        return consumed, *self._write_blocks(outputs)

    def _flush(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        self._collect(self._synchronizer.finish)
        return 0, *self._write_blocks(outputs)

    def _write_blocks(self, outputs: Buffers) -> list[int]:
        length = self._grid.block_len
        count = min(len(self._ready), min(map(len, outputs)) // length)
        for first in range(0, count * length, length):
            block = self._ready.popleft()
            for port, row in enumerate(block.samples.reshape(-1, length)):
                outputs[port][first : first + length] = row
                self._tag(block, first, port)
        if not self._ready:
            for tags, timeline in zip(self._tags, self._timelines, strict=True):
                while len(tags) > MAX_HELD_TAGS and not self.locked:
                    tags.popleft()
                timeline.forget_before(self._consumed - self._max_lag)
        return [count * length] * self._ports

    def _take(self, inputs: Buffers) -> None:
        count = len(inputs[0])
        for port, timeline in enumerate(self._timelines):
            for tag in self._read_tags(count, port=port):
                tag = tag._replace(position=self._consumed + tag.position)
                if not timeline.follow(tag, self._warn):
                    self._tags[port].append(tag)
        self._collect(lambda: self._synchronizer.process(inputs if self._ports > 1 else inputs[0]))
        self._consumed += count
        self._log_long_search(count)

    def _collect(self, step: Callable[[], list[SyncedBlock]]) -> None:
        """Keep the blocks of a `step` of the synchronizer, and log what its counts say of it."""
        before = self.counts
        self._ready += step()
        news = {key: count - before[key] for key, count in self.counts.items()}
        self._log_lock_changes(news["locks"] + news["losses"])
        if news["skipped"]:
            self._warn(
                f"skipped the {news['skipped']} blocks before the lock, too many to keep; "
                "shorten pilot_period if they matter"
            )

    def _log_lock_changes(self, count: int) -> None:
        for _ in range(count):  # Locks and losses take turns, and the first lock is no news.
            if self._lock_changes % 2:
                self._warn("lost lock: a pilot was not where it was due, as after dropped samples")
            elif self._lock_changes:
                self._warn("locked again")
            self._lock_changes += 1

    def _log_long_search(self, samples: int) -> None:
        before, self._searched = self._searched, 0 if self.locked else self._searched + samples
        if before <= self._long_search < self._searched:
            counts = self.counts
            # Even with the right period, the start and each loss can leave a few pilots alone.
            self._warn(
                "no lock: pilots arrive, but not a period apart; check pilot_period and cp_len"
                if counts["alone"] > 2 * (counts["losses"] + 1)
                else "no lock: found no pilot; if a signal arrives, check that the transmitter has "
                "the same grid, pilot, sps and sample rate, and a carrier within 8% of the "
                "symbol rate"
            )

    def _tag(self, block: SyncedBlock, first: int, port: int) -> None:
        """Write the tags of a `block` that starts at item `first` of this call."""
        step, tags = self._pulse.sps * (1 + block.clock_offset_ppm / 1e6), self._tags[port]
        while tags:
            index = round((tags[0].position - block.start_sample) / step)
            if index >= self._grid.block_len:
                break
            self._write_tag(tags.popleft()._replace(position=first + max(index, 0)), port)
        if not block.is_pilot:
            return
        offsets = {key: float(getattr(block, key)) for key in OFFSET_KEYS}
        self._write_tag(Tag(first, START_TAG, pmt.PMT_T), port)
        self._write_tag(Tag(first, SYNC_TAG, dictionary(**vars(self._pulse), **offsets)), port)
        clock = self._timelines[port].at(block.start_sample)
        if clock.rate is not None:
            rate = pmt.from_double(clock.rate / self._pulse.sps)
            self._write_tag(Tag(first, RX_RATE, rate), port)
        if (time := clock.rx_time_at(block.start_sample)) is not None:
            self._write_tag(Tag(first, RX_TIME, time.to_pmt()), port)
