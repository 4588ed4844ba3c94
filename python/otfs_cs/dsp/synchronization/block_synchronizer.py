"""Cuts a radio's continuous stream into whole OTFS blocks, by the pilots in it."""

from __future__ import annotations

import collections
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._exclusive import exclusive
from ..._types import Samples
from ..channel.antennas import LinearArray, antenna_count
from ..frame.grid import Grid, require_one_prefix
from ..frame.pattern import PilotPattern
from ..frame.pilots import checked_pilot
from ..frame.pulse import HALF_SPAN, Pulse
from ..frame.schedule import Schedule
from ..frame.zak import idzt
from ._pilot_reader import PilotReader, ReceivedPilot
from .calibration import Calibration, correction_for
from .matched_filter import MatchedFilter, Tuning, tone
from .pilot_search import MIN_SYMBOLS, PilotSearch
from .sample_buffer import SampleBuffer
from .sample_clock import MAX_OFFSET, SampleClock, movement

MAX_PERIOD = 1 << 16
_CHUNK = 1 << 15
_MAX_CANDIDATES = 16
_MAX_KEPT = 1 << 22  # Samples. A frame longer than this is not kept until its lock.
_CLOCK_ROUNDS = 2  # A wrong rate smears the paths in a block, so the rough one is measured again.


@dataclass(frozen=True)
class SyncedBlock:
    """Holds one block at one sample a symbol, and the offsets that were taken out of it.

    Attributes:
        samples: Its `block_len` samples, prefix first, at the level that went into the shaper.
            With an array, a row of them for each antenna.
        is_pilot: Whether it is a pilot block.
        start_sample: The input sample, not only a whole one, at which its first was read.
        delay_offset: Symbols to add to a path's delay, for the time that it takes from the
            shaper's output to this input. It counts both streams from their first samples, and is
            known only up to whole pilot periods.
        carrier_offset: Cycles a symbol. Times L, they are the bins to add to a path's Doppler.
        clock_offset_ppm: By how much the input has more than `sps` samples a symbol.

    >>> SyncedBlock(np.zeros(272, np.complex64), True, 1000.5, 492.25, 0.01, 20.0).is_pilot
    True
    """

    samples: Samples = field(repr=False, compare=False)
    is_pilot: bool
    start_sample: float
    delay_offset: float
    carrier_offset: float
    clock_offset_ppm: float


class _Candidate(NamedTuple):
    """Where a pilot should be."""

    tuning: Tuning
    dc: Sequence[complex]  # Of each antenna.
    earlier: ReceivedPilot | None = None  # The one a period before.
    suffices: bool = False  # To lock by itself, if the clock is known.


class BlockSynchronizer:
    """Finds the pilot in a stream that `PulseShaper` made, and cuts the stream into blocks.

    Two pilots a period apart give a lock and the clock's rate, and the blocks from the first on
    come out. Each later pilot's paths steer the clock, the carrier and the DC, so a pilot that is
    not there ends the lock. The result does not depend on how the stream is cut.

    The search correlates up to 512 symbols of the pilot, at any level. The paths within 20 dB of
    the strongest are put around the middle of the prefix, and moved back by whole symbols if they
    drift far. Leave the pulse 4 symbols of prefix on each side of them. Their mean Doppler is
    removed again whenever it has moved by a sixteenth of `doppler_bins`, and at least a quarter of
    a bin. The carrier has phase zero at input sample 0.

    After a loss one clear pilot locks again, and if that does not hold it takes two. The carrier
    may be off by ±8% of the symbol rate. The clock may be off by ±300 ppm, and by less than half a
    block in a `pilot_period`, which may be up to 65536.

    Args:
        grid: The grid. A block needs at least 32 symbols that are not repeated in its prefix.
        pilot: The L delay-Doppler symbols of a pilot block.
        pilot_period: Blocks from one pilot to the next. 1 makes every block a pilot.
        sps: Samples per symbol, 2 to 16.
        rolloff: The shaper's excess bandwidth, 0.2 to 0.5.
        calibration: A `Calibration`, or its file, to take the radio's own filters out. All
            antennas get the same one, so it leaves their angles as they are.
        array: Samples then have shape (M, n), and blocks (M, `block_len`). All antennas get one
            timing and one carrier, and each its own DC. The lock holds while any hears the pilots.

    Attributes:
        pulse: What `Estimator.estimate` must be told.
        counts: Of `locks`, of their `losses`, of pilots seen `alone`, with none a period later, and
            of `bad_samples`: NaN or infinite ones, which were taken as zero. Also blocks `skipped`
            before a lock, since their frame had over 2²² samples.

    >>> from gnuradio.otfs_cs import dsp
    >>> grid = dsp.Grid(16, 16)
    >>> pilot = dsp.constant_modulus_pilot(grid)
    >>> sent = dsp.PulseShaper().process(dsp.modulate(np.tile(pilot, 8), grid))
    >>> heard = sent * np.exp(2j * np.pi * 0.01 * np.arange(sent.size))
    >>> blocks = dsp.BlockSynchronizer(grid, pilot, pilot_period=1).process(heard)
    >>> len(blocks), round(blocks[0].carrier_offset, 4)
    (7, 0.02)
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
        pilot = _checked_pilot(pilot, grid)
        self._array, self._antennas = array, antenna_count(array)
        self.grid, self.pulse = grid, Pulse(sps, rolloff)
        if pilot_period == 0:
            raise ValueError("pilot_period must be 1 or more: a lone pilot cannot follow a clock")
        self._schedule = Schedule(
            grid, _checks.integer("pilot_period", pilot_period, 1, MAX_PERIOD)
        )
        self._period = self._schedule.period  # In symbols.
        self._block_span = grid.block_len * (1 + 2 * MAX_OFFSET)  # Symbols, by any clock.
        self._keeps_frame = self._period * self.pulse.sps <= _MAX_KEPT
        correction = correction_for(calibration, grid, self.pulse) if calibration else None
        self._filter, self._search = MatchedFilter(self.pulse, correction), PilotSearch(grid, pilot)
        self._reader = PilotReader(
            self._schedule, pilot, self.pulse, self._filter, self._search.resolution
        )
        # Symbols around a pilot that finding and reading it may need.
        self._margin = self._search.size + 4 * grid.block_len + 4 * self._filter.reach
        self.counts = dict.fromkeys(("locks", "losses", "alone", "bad_samples", "skipped"), 0)
        self.reset()
        # A dry run loads the kernels before a flowgraph starts.
        sps = self.pulse.sps
        self._process_silence(self._search.size + self._filter.reach)
        silence = Tuning(-2.0 * grid.block_len * sps, float(sps))
        self._reader.read(self._buffers, silence, [0j] * self._antennas)
        self.reset()

    @property
    def locked(self) -> bool:
        """Whether blocks are coming out."""
        return self._lock is not None

    @exclusive
    def reset(self) -> None:
        """Start a new stream, at sample 0. The counts go on."""
        history = self._margin + (math.ceil(self._period * 1.01) if self._keeps_frame else 0)
        self._buffers = [
            SampleBuffer(history * self.pulse.sps, _CHUNK) for _ in range(self._antennas)
        ]
        self._stream_end = math.inf  # Known only in `finish`.
        self._alone_before = self.counts["alone"]
        self._window = Tuning(0.0, float(self.pulse.sps))
        self._candidates: collections.deque[_Candidate] = collections.deque(maxlen=_MAX_CANDIDATES)
        self._clock: SampleClock | None = None
        self._lock: ReceivedPilot | None = None  # The latest one.
        self._not_before = -math.inf  # So that no pilot gives a lock twice.
        self._index = 0  # Of the next block, counted from it.

    @exclusive
    def process(self, samples: ArrayLike) -> list[SyncedBlock]:
        """Take the stream's next samples. Returns the blocks that they complete."""
        rows = _checked_rows(samples, self._array)
        blocks: list[SyncedBlock] = []
        for start in range(0, len(rows[0]), _CHUNK):
            for buffer, row in zip(self._buffers, rows, strict=True):
                self.counts["bad_samples"] += buffer.append(row[start : start + _CHUNK])
            while self._follow(self._lock, blocks) if self._lock else self._seek():
                pass
        return blocks

    @exclusive
    def finish(self) -> list[SyncedBlock]:
        """End the stream, and `reset`. Returns its last whole blocks.

        A stream too short for two pilots locks on one clear pilot, and its clock is taken as right.
        """
        self._stream_end = self._buffers[0].end
        blocks = self._process_silence(self._margin)
        waiting = [it.earlier for it in self._candidates if it.earlier and it.suffices]
        # A pilot that stayed alone shows that the period is wrong, or the pilots unreliable.
        is_trusted = self._keeps_frame and self.counts["alone"] == self._alone_before
        if self._lock is None and waiting and is_trusted:
            self._begin_lock(waiting[0], 0)
            while self._follow(waiting[0], blocks):
                pass
        self.reset()
        return blocks

    def _process_silence(self, symbols: int) -> list[SyncedBlock]:
        rows = np.zeros((self._antennas, symbols * self.pulse.sps), np.complex64)
        return self.process(rows[0] if self._array is None else rows)

    # Without a lock.

    def _seek(self) -> bool:
        """Do the next job in the stream's order. False if its samples have not come."""
        searched = sum(self._filter.span(self._window, self._search.size))
        within = (it for it in self._candidates if self._is_in_stream(it.tuning))
        candidate = min(within, key=lambda it: it.tuning.start, default=None)
        if candidate is not None and self._end(candidate.tuning) <= searched:
            may_move = candidate.earlier is None and not (candidate.suffices and self._clock)
            latest = candidate.tuning.after(self._reader.reach * may_move)
            if self._end(latest) > self._buffers[0].end:
                return False
            self._candidates.remove(candidate)
            self._try(candidate)
        elif searched > self._buffers[0].end:
            return False
        else:
            self._scan()
        return True

    def _scan(self) -> None:
        window, size, sps = self._window, self._search.size, self.pulse.sps
        dc = [tone(it.view(math.floor(window.start), size * sps), 0.0) for it in self._buffers]
        self._window = window.after(self._search.hop)
        if seen := self._search.find(self._filter.read_each(self._buffers, window, dc, size)):
            step = window.step if self._clock is None else self._clock.step
            start = window.after(seen.start - self.grid.cp_len / 2).start
            tuning = Tuning(start, step, seen.frequency / sps)
            self._candidates.append(_Candidate(tuning, dc, None, seen.certain))

    def _try(self, candidate: _Candidate) -> None:
        pilot = self._reader.read(self._buffers, candidate.tuning, candidate.dc)
        if not pilot.is_there:
            self.counts["alone"] += candidate.earlier is not None
        elif candidate.earlier is not None:
            self._compare(candidate.earlier, pilot)
        elif candidate.suffices and self._clock is not None:
            self._acquire(pilot, self._clock)
        elif (pilot := self._reader.centred(pilot)).is_there:
            span = self._filter.span(pilot.tuning, self._block_span)
            kept = pilot._replace(buffers=[it.excerpt(*span) for it in self._buffers])
            due = pilot.tuning.after(self._period)
            self._candidates.append(_Candidate(due, pilot.dc, kept, candidate.suffices))

    def _compare(self, first: ReceivedPilot, second: ReceivedPilot) -> None:
        """Lock, if two pilots lie a period apart by a clock that a radio might have."""
        for _ in range(_CLOCK_ROUNDS):
            apart = second.tuning.start - first.tuning.start
            apart += movement(*first.paired_with(second)) * first.tuning.step
            step = apart / self._period
            if abs(step / self.pulse.sps - 1) > 2 * MAX_OFFSET:
                self.counts["alone"] += 1
                return
            first, second = (
                self._reader.read(it.buffers, it.tuning._replace(step=step), it.dc)
                for it in (first, second)
            )
            if not (first.is_there and second.is_there):
                return
        self._clock = SampleClock(step, self._period)
        self._acquire(second, self._clock, first)

    def _acquire(
        self, pilot: ReceivedPilot, clock: SampleClock, earlier: ReceivedPilot | None = None
    ) -> None:
        """Lock on `pilot`. The frame that an `earlier` one opens comes out first."""
        pilot = self._reader.centred(pilot)
        if pilot.is_there and pilot.tuning.start > self._not_before:
            clock.restart()
            is_new = earlier is not None and earlier.tuning.start > self._not_before
            before = self._schedule.pilot_period * is_new
            self.counts["skipped"] += 0 if self._keeps_frame else before
            self._begin_lock(pilot, -before if self._keeps_frame else 0)

    def _begin_lock(self, pilot: ReceivedPilot, index: int) -> None:
        self._candidates.clear()
        self._lock, self._index = pilot, index
        self.counts["locks"] += 1

    # With one.

    def _follow(self, lock: ReceivedPilot, blocks: list[SyncedBlock]) -> bool:
        """Add the next block, or steer by the next pilot. False if its samples have not come."""
        tuning = lock.tuning.after(self._index * self.grid.block_len)
        if self._end(tuning) > self._buffers[0].end or not self._is_in_stream(tuning):
            return False
        if self._index < self._schedule.pilot_period:
            blocks.append(self._block(tuning, lock.dc))
            self._index += 1
        elif self._clock is not None:
            self._steer(tuning, lock, self._clock)
        return True

    def _steer(self, due: Tuning, earlier: ReceivedPilot, clock: SampleClock) -> None:
        pilot = self._reader.read(self._buffers, due, earlier.dc)
        step = clock.follow(*earlier.paired_with(pilot)) if pilot.is_there else None
        if step is None:
            self._lose(pilot.tuning._replace(step=clock.step), pilot.dc, jumped=pilot.is_there)
            self._clock = clock if clock.is_confirmed else None  # It may be another transmitter's.
        else:
            pilot = pilot._replace(tuning=pilot.tuning._replace(step=step))
            self._lock, self._index = self._reader.kept_centred(pilot), 0

    def _lose(self, due: Tuning, dc: Sequence[complex], jumped: bool) -> None:
        """Search again from just before the pilot that was `due`, but after the last good one."""
        self.counts["losses"] += 1
        back = min(self._schedule.block, self._period - self._schedule.block)
        self._lock, self._window = None, Tuning(due.after(-back).start, self._window.step)
        self._not_before = due.after(self._schedule.block / 2 - self._period).start
        # The pilot may only have jumped a little, or faded for once.
        again = due if jumped else due.after(self._period)
        self._candidates.append(_Candidate(again, dc, None, True))

    def _block(self, tuning: Tuning, dc: Sequence[complex]) -> SyncedBlock:
        sps, length = self.pulse.sps, self.grid.block_len
        sent = HALF_SPAN + self._index * length  # The shaper's peak, in symbols of its period.
        early = self._schedule.prefix + HALF_SPAN  # A block is read before its paths arrive.
        offset = (tuning.start / sps - sent + early) % self._period - early
        rows = self._filter.read_each(self._buffers, tuning, dc, length)
        return SyncedBlock(
            rows[0] if self._array is None else np.array(rows),
            self._schedule.is_pilot(self._index),
            tuning.start,
            offset,
            tuning.frequency * sps,
            (tuning.step / sps - 1) * 1e6,
        )

    def _is_in_stream(self, tuning: Tuning) -> bool:
        """False if the stream ends before the block at `tuning` does."""
        return tuning.after(self.grid.block_len - 1).start < self._stream_end

    def _end(self, tuning: Tuning) -> int:
        """The sample after the last that the block at `tuning` needs."""
        return sum(self._filter.span(tuning, self._block_span))


def _checked_rows(samples: ArrayLike, array: LinearArray | None) -> list[Samples]:
    given = _checks.numbers_in("samples", samples)
    if array is None or (array.antennas, given.ndim) == (1, 1):
        return [_checks.stream("samples", given)]
    if given.ndim != 2 or len(given) != array.antennas:
        raise ValueError(
            f"samples must have shape ({array.antennas}, n), a row for each of the array's "
            f"antennas, but have shape {given.shape}"
        )
    return [_checks.stream("samples", row) for row in given]


def _checked_pilot(pilot: ArrayLike, grid: Grid) -> Samples:
    if isinstance(pilot, PilotPattern):
        raise ValueError("a block synchronizer needs whole pilot blocks, not a PilotPattern")
    symbols = checked_pilot(pilot, grid)
    require_one_prefix(grid, "a block synchronizer")
    if grid.size - grid.cp_len < MIN_SYMBOLS:
        raise ValueError(
            f"grid must have at least {MIN_SYMBOLS} symbols more than its cp_len, or noise could "
            f"pass for its pilot; it has {grid.size} and {grid.cp_len}"
        )
    if not idzt(symbols, grid)[: grid.size - grid.cp_len].any():
        raise ValueError("pilot is silent outside its prefix; use constant_modulus_pilot(grid)")
    return symbols
