"""Find a transmitter's underflows by the clock, since gr-soapy hears of none from most drivers."""

from __future__ import annotations

import math

_SLOWEST_CLOCK = 1 - 200e-6  # A radio's, beside the computer's.


class UnderflowMeter:
    """Measures how long a radio went without samples.

    The air time that a driver has accepted leads the clock by what its queue holds. Whenever the
    queue is full, that lead is back at the same peak. An underflow lowers the peak for good, by
    its own length. So the peaks of two stretches differ by the time that was lost, provided that
    the later stretch is longer than the queue.
    """

    def __init__(self, samp_rate: float) -> None:
        self._rate = samp_rate * _SLOWEST_CLOCK
        self._earlier = self._peak = -math.inf

    def note(self, accepted: int, seconds: float) -> None:
        """Record that the driver had accepted so many samples by that time."""
        self._peak = max(self._peak, accepted / self._rate - seconds)

    def end_stretch(self) -> float:
        """Return the seconds lost between the peak of the stretch before and that of this one."""
        lost = max(self._earlier - self._peak, 0.0)
        self._earlier, self._peak = self._peak, -math.inf
        return lost

    def end_short_stretch(self) -> None:
        """Join a stretch that is too short to judge to the one before."""
        self._earlier, self._peak = max(self._earlier, self._peak), -math.inf
