"""Counts the packets that were sent and not delivered, by the gaps in their sequence numbers."""

from __future__ import annotations

import collections
import dataclasses

from ..format.header import SEQUENCE_PERIOD
from .burst import Burst

RECENT = 100  # The packets over which the loss rate is taken.
_LONGEST_GAP = 1 << 24  # Hours of the shortest bursts. A longer jump is another count altogether.


class Losses:
    """Follows one transmitter, whose bursts are at least `shortest` samples long.

    A burst with a damaged header has no number. It counts only where no gap can tell of it: before
    the first number, and after the last.

    Attributes:
        rate: The share of the RECENT packets that were lost, since the first number of a count.
    """

    def __init__(self, shortest: int) -> None:
        self._shortest = shortest
        self._latest: int | None = None  # The latest sequence number that was read,
        self._end = 0  # where its burst ended,
        self._cut_short = False  # and whether that was too soon.
        self._unnumbered = 0  # Losses since then that have been counted already.
        self._undelivered = 0  # Losses since the latest delivery.
        self._recent: collections.deque[bool] = collections.deque(maxlen=RECENT)
        self.rate = 0.0

    def note(self, burst: Burst, unread: int, ended: bool) -> tuple[Burst, int]:
        """The `burst` with its `missing`, and what it adds to the count.

        `unread` headers came before it. If the stream has `ended`, that is what cut it short.
        """
        before, failed = self._skipped(burst, unread), burst.failure is not None
        self._latest, self._end = burst.sequence, burst.start_sample + burst.sample_count
        self._cut_short, self._unnumbered = burst.failure == "truncated", 0
        self._remember([] if ended and self._cut_short else [failed])  # The end is no fault.
        self._undelivered += before + failed
        if not failed and self._undelivered:
            burst, self._undelivered = dataclasses.replace(burst, missing=self._undelivered), 0
        return burst, before + failed

    def end(self, unread: int) -> int:
        """End the stream, after so many `unread` headers. Returns what that adds to the count."""
        self._remember([True] * min(unread, RECENT))
        self._unnumbered += unread
        self._undelivered += unread
        self._end = 0
        return unread

    def _remember(self, lost: list[bool]) -> None:
        self._recent += lost
        self.rate = sum(self._recent) / (len(self._recent) or 1)

    def _skipped(self, burst: Burst, unread: int) -> int:
        """The packets just before `burst` that are still to be counted."""
        sequence, latest = burst.sequence, self._latest
        if sequence == latest and self._cut_short:
            return -1  # A transmitter that was stopped sends that burst again.
        if latest is not None and (gap := (sequence - latest - 1) % SEQUENCE_PERIOD) < _LONGEST_GAP:
            lost = max(gap - self._unnumbered, 0)
            self._remember([True] * min(lost, RECENT))
            return lost
        self._recent.clear()
        # A transmitter has restarted from 0, if there was time for all that came before this one.
        if latest is not None and sequence * self._shortest <= burst.start_sample - self._end:
            return max(sequence - self._unnumbered, 0)
        return min(sequence, unread)  # Any others were sent before we listened.
