"""What a stream's `rx_time` and `rx_rate` tags say about each of its recent samples."""

from __future__ import annotations

import bisect
from typing import NamedTuple

from .pdus import Time


class Clock(NamedTuple):
    """From sample `start` on: sample `anchor` came at `time`, and the rest at `rate`."""

    start: int = 0
    anchor: int = 0
    time: Time | None = None
    rate: float | None = None

    def time_at(self, sample: int) -> Time | None:
        """When `sample` came, if that can be told."""
        if self.time is None or self.rate is None:
            return None
        return self.time.plus((sample - self.anchor) / self.rate)


class Timeline:
    """The clocks of a stream, in order. A burst ends after later tags have gone by."""

    def __init__(self) -> None:
        self._clocks = [Clock()]

    def set_time(self, sample: int, time: Time | None) -> None:
        """`sample` came at `time`. None means that the earlier times no longer hold."""
        self._clocks.append(Clock(sample, sample, time, self._clocks[-1].rate))

    def set_rate(self, sample: int, rate: float | None) -> None:
        """Samples come at `rate` from `sample` on."""
        clock = self._clocks[-1]
        if rate == clock.rate:
            return
        if clock.rate is not None:  # The samples so far took their time at the old rate.
            clock = clock._replace(anchor=sample, time=clock.time_at(sample))
        self._clocks.append(clock._replace(start=sample, rate=rate))

    def at(self, sample: int) -> Clock:
        """The clock that holds at `sample`."""
        return self._clocks[self._index(sample)]

    def forget_before(self, sample: int) -> None:
        """Drop what only earlier samples need."""
        del self._clocks[: self._index(sample)]

    def _index(self, sample: int) -> int:
        # A burst that opens the stream may be placed a sample or two before it.
        after = bisect.bisect(self._clocks, max(sample, 0), key=lambda clock: clock.start)
        return max(after - 1, 0)
