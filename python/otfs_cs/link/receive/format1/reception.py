"""Receives one burst in format 1, from its pilot to its payload."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ....dsp.channel.path_channel import ranked
from ....dsp.channel.state import ChannelState
from ....dsp.estimation.kinds import NAMES
from ....dsp.estimation.tracker import PathTracker, rough_kinds
from ....dsp.receiver.loop import Receiver
from ....dsp.synchronization.sample_buffer import SampleBuffer
from ...format.header import Header
from ...format.layout import Layout
from ..burst import NO_PATHS, Arrival, Burst, report
from ..interface import ALLOWANCE, Excerpt, Hurry
from .attempt import Attempt
from .cutter import Cutter
from .head import Head
from .loops import RETRIES, Loops


class _AtHeader(NamedTuple):
    """The channel at the stream's level, the first sample of the header's block, and Es/N0."""

    state: ChannelState
    start: int
    snr: float


class BlockReception:
    """The `Reception` of format 1. It has one of the `loops` from `prepare` to `finish`."""

    def __init__(self, layout: Layout, loops: Loops, cutter: Cutter, paths: bool) -> None:
        self._layout, self._loops, self._cutter, self._paths = layout, loops, cutter, paths
        self._head, self.start = Head(layout, cutter), cutter.start
        self._loop: Receiver | None = None
        self._snapshot: PathTracker | None = None  # At the header, for the physical paths.

    @property
    def complete(self) -> bool:
        """Whether every block has been taken, or no more will be."""
        return not self._attempt.left or self._attempt.abandoned

    def read_header(self) -> bool:
        """False if it is damaged."""
        layout, head, cutter = self._layout, self._head, self._cutter
        if (header := head.read(self._loops.scout)) is None:
            return False
        self._header: Header = header
        self._attempt = Attempt(layout, header, cutter)
        self.noise, self.signal = [head.noise], [head.signal]
        self.dc = [0j]
        self._at_header = _AtHeader(head.rough(), cutter.start, head.signal / head.noise)
        self._plan()
        return True

    def prepare(self) -> None:
        if self._loop is None:
            self._loop = self._loops.take()
            if self._head.enter(self._loop, self._header):
                self._measure(self._loop)
            else:
                self._attempt.abandoned = True
        self._plan()

    def step(self, excerpt: Excerpt, hurry: Hurry) -> None:
        buffer = excerpt.alone()
        assert self._loop is not None
        spare = ALLOWANCE * self._layout.link.sps
        whole = not self._attempt.symbols.size and buffer.end >= self.end - spare
        self._cutter.buffer = buffer
        self._attempt.follow(self._loop, hurry)
        self._plan()
        if whole and self.complete and self._attempt.payload is None:
            self._retry(buffer, hurry)

    def finish(self, hurried: bool) -> Burst:
        if self._loop is not None:
            self._loops.put(self._loop)
        attempt, arrival = self._attempt, self._arrival(hurried)
        found = attempt.payload, attempt.symbols, attempt.error_var
        return report(self._layout, self._header, arrival, *found, self.complete)

    def _arrival(self, hurried: bool) -> Arrival:
        layout, link, (state, start, snr) = self._layout, self._layout.link, self._at_header
        channel, level, kinds = state.channel, 1.0, None
        if self._snapshot is not None and not (hurried or self._attempt.abandoned):
            level = self._level
            channel, kinds = self._snapshot.physical(channel.moved(1 / level))
        earliest, _, centroid = channel.extent()
        lag, gain = round(earliest), level / layout.pulse.amplitude
        paths, kind = NO_PATHS, ()
        if self._paths:
            units = gain, lag, link.sps, centroid
            paths, _, order = ranked(channel.places, channel.gains, channel.places, None, units)
            kind = tuple(NAMES[(rough_kinds(channel) if kinds is None else kinds)[order]].tolist())
        return Arrival(
            start_sample=start + lag - layout.lead_samples - layout.schedule.body_start(1),
            paths=paths,
            carrier_offset=self._cutter.frequency * link.sps + centroid / link.grid.size,
            noise_var=state.noise_var,
            snrs=[snr],
            kind=kind,
        )

    def _retry(self, buffer: SampleBuffer, hurried: Callable[[], bool]) -> None:
        """Start again from the pilot, with other efforts, until the CRC holds.

        In fast fading the loop's fits are local searches, and which blocks they lose turns on
        details far below the noise. So another way through the same samples is a new chance.
        """
        cutter = self._cutter
        for effort in RETRIES:
            if hurried():
                return
            loop, attempt = self._loops.make(effort), Attempt(self._layout, self._header, cutter)
            if self._head.enter(loop, self._header):
                cutter.buffer, cutter.dc = buffer, 0j
                attempt.follow(loop, hurried)
            if attempt.payload is not None:
                self._attempt = attempt
                return

    def _measure(self, loop: Receiver) -> None:
        """Keep what the `loop` knows at the header, and hand the DC over to the cleaner."""
        self._level = level = loop.levels.level
        state = ChannelState(loop.channel.moved(level), loop.levels.noise_var * level**2)
        self._at_header = _AtHeader(state, self._cutter.start, loop.levels.snr)
        if self._paths and loop.channel.count > 1:  # One path cannot be mending another.
            self._snapshot = loop.tracker.snapshot()
        self.dc, self._cutter.dc = [self.dc[0] + self._cutter.dc], 0j

    def _plan(self) -> None:
        needed, schedule = self._cutter.needed, self._layout.schedule
        spare = ALLOWANCE * self._layout.link.sps
        self.start = max(needed - schedule.body - spare, self.start)
        self.end = needed + (self._attempt.left - 1) * schedule.block + spare
