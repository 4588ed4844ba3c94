"""Tells the time of each recent sample, from a stream's `rx_time` and `rx_rate` tags."""

from __future__ import annotations

import bisect
from collections.abc import Callable
from typing import NamedTuple

import pmt

from .. import _checks
from .base import Tag
from .pdus import RX_RATE, RX_TIME, Time, read_time
from .tags import read_number

_RATES = 1e-3, 1e12  # Samples a second. A tag outside these is taken for a mistake.


class Clock(NamedTuple):
    """Says that, from sample `start` on, sample `anchor` came at `time` and the rest at `rate`."""

    start: int = 0
    anchor: int = 0
    time: Time | None = None
    rate: float | None = None

    def time_at(self, sample: float) -> Time | None:
        """Returns when `sample` came, if that can be told."""
        if self.time is None or self.rate is None:
            return self.time if sample == self.anchor else None
        return self.time.plus((sample - self.anchor) / self.rate)

    def rx_time_at(self, sample: float) -> Time | None:
        """Does the same, but gives None before zero, which a tag's unsigned seconds cannot hold."""
        time = self.time_at(sample)
        return None if time is None or time.seconds < 0 else time


class Timeline:
    """Keeps the clocks of a stream in order, since a burst ends after later tags have gone by.

    Attributes:
        known_rate: The sample rate that the user gave, which goes before any tag's.
    """

    def __init__(self, known_rate: float | None = None) -> None:
        self._clocks = [Clock(rate=known_rate)]
        self.known_rate = known_rate

    def follow(self, tag: Tag, warn: Callable[[str], None]) -> bool:
        """Take a `tag` whose position is its sample's number. False if it is not about time."""
        sample, is_rate = tag.position, pmt.eq(tag.key, RX_RATE)
        if not is_rate and not pmt.eq(tag.key, RX_TIME):
            return False
        try:
            if not is_rate:
                self.set_time(sample, read_time(tag.value, "rx_time"))
            elif self.known_rate is None:
                rate = read_number({"rx_rate": tag.value}, "rx_rate")
                self.set_rate(sample, _checks.real("rx_rate", rate, *_RATES))
        except ValueError as fault:
            # The tag marks a change, so what came before it would now give wrong times.
            self.set_time(sample, None)
            if is_rate:
                self.set_rate(sample, None)
            warn(f"ignored a tag: {fault}")
        return True

    def set_time(self, sample: int, time: Time | None) -> None:
        """Notes that `sample` came at `time`. None means that earlier times no longer hold."""
        self._clocks.append(Clock(sample, sample, time, self._clocks[-1].rate))

    def set_rate(self, sample: int, rate: float | None) -> None:
        """Notes that samples come at `rate` from `sample` on."""
        clock = self._clocks[-1]
        if rate == clock.rate:
            return
        if clock.rate is not None:  # The samples so far took their time at the old rate.
            clock = clock._replace(anchor=sample, time=clock.time_at(sample))
        self._clocks.append(clock._replace(start=sample, rate=rate))

    def at(self, sample: float) -> Clock:
        """Returns the clock that holds at `sample`."""
        return self._clocks[self._index(sample)]

    def forget_before(self, sample: int) -> None:
        """Drop what only earlier samples need."""
        del self._clocks[: self._index(sample)]

    def _index(self, sample: float) -> int:
        # A burst that opens the stream may be placed a sample or two before it.
        after = bisect.bisect(self._clocks, max(sample, 0), key=lambda clock: clock.start)
        return max(after - 1, 0)
