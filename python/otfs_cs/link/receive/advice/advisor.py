"""Decides when to look for a cause, and when to believe it."""

from __future__ import annotations

import collections

from ..burst import Burst
from ..interface import Miss
from .examiner import Examiner
from .status import CROWDED, FOREIGN, LOSSY, NEWER, NO_SIGNAL, OK, OVERLOAD, Status

_WINDOW = 1 << 14  # Symbols that are reviewed at a time.
_MEMORY = 1 << 21  # Symbols that a status lasts without news.
_TRIES = 8  # Looks that may find nothing before they are spaced out.
_REST, _LONG_REST = 16, 64  # Windows between looks that keep finding the same, and nothing.
_LEADS = 3  # Places in a window that are examined.
_SAME_BURST = 512  # Symbols within which two places count as one.
_HINTS = 4  # Without a preamble, so many looks must agree.
_PARTIAL = "weak", "interference", "clipping", "frame", "overload"  # These let some packets pass.


class Advisor:
    """Keeps one stream's status. While packets arrive at their usual pace, it looks at no sample.

    Two lost bursts in a row must agree on a cause, but one is enough at the end of a stream with no
    packet. A status falls back to `no_signal` after 2²¹ symbols, and four times the usual gap
    between packets, without news. With several threads, the moment of a change may vary.

    Attributes:
        status: The latest verdict.
        due: The sample by which to `review` again.
    """

    def __init__(self, examiner: Examiner, sps: int, head: int, status: Status) -> None:
        self.status, self._examiner = status, examiner
        self._window, self._memory, self._near = _WINDOW * sps, _MEMORY * sps, _SAME_BURST * sps
        self._lag = max(head, examiner.reach) + self._near
        self._reviewed, self.due = 0, self._window + self._lag
        self._delivered: int | None = None  # Where the latest good burst ended,
        self._pace = 0  # and about the longest wait for one.
        self._news = 0  # Where the status was last borne out.
        self._lost = 0  # Bursts since the link was last in order.
        self._run = 0  # Packets since the latest loss.
        self._hints = 0  # Looks that found something that would hide bursts.
        self._fruitless = 0  # Looks at a possible burst that found nothing.
        self._resting = self._general_due = 0  # The samples at which to look again.
        self._finding: Status | None = None  # The latest look's, which the next must bear out.
        self._latest: collections.deque[Burst] = collections.deque(maxlen=3)
        self._believed = False  # Whether two findings have agreed.

    def note(self, burst: Burst, loss_rate: float) -> None:
        """Take a burst whose header was read, and the loss rate with it."""
        end = burst.start_sample + burst.sample_count
        self._latest.append(burst)
        if burst.failure is None:
            if self._delivered is not None:
                self._pace = max(end - self._delivered, self._pace - self._pace // 64)
            self._delivered = self._news = end
            self._run = 1 if burst.missing else self._run + 1
            if loss_rate >= LOSSY and self._run * LOSSY < 1:  # The fault has not gone.
                self.status = self.status if self.status.cause in _PARTIAL else OK
                return
            self.status, self._finding = OK, None
            self._lost = self._hints = self._fruitless = self._resting = 0
            return
        self._lost += 1
        if (self._lost > 1 or self._delivered is None) and end >= self._resting:
            shed = burst.failure == "shed"
            self._weigh(OVERLOAD if shed else self._examiner.at_burst(*self._latest), end)

    def review(self, misses: list[Miss], heard: int, end: int | None = None) -> None:
        """Look at the next window, or at all up to the stream's `end`.

        It takes its `misses` out of the list. `heard` is the end of the latest burst with a header.
        """
        start, stop = self._reviewed, self._reviewed + self._window if end is None else end
        self._reviewed, self.due = stop, stop + self._window + self._lag
        mine = [miss for miss in misses if miss.start < stop]
        del misses[: len(mine)]
        if stop - max(self._news, heard) > max(self._memory, 4 * self._pace * (self.status == OK)):
            self.status, self._finding, self._news = NO_SIGNAL, None, stop
        patience = min(4 * self._pace, self._memory)
        if self._delivered is None or stop > self._delivered + patience:
            self._look(max(start, heard), stop, mine, end is not None)
        if end is not None and self._finding and self._delivered is None and not self._believed:
            self.status = self._finding  # No second burst will come to bear it out.

    def _look(self, start: int, stop: int, misses: list[Miss], last: bool) -> None:
        if start >= stop:
            return
        # A busy neighbour earns a rest, but it has no pilots.
        pilot = self._fruitless > _TRIES and any(miss.kind == "header" for miss in misses)
        foreign = self._follow(start, stop, misses) if last or pilot or stop >= self._resting else 0
        open_case = self._finding is None or (self._finding == CROWDED != self.status)
        if open_case and self.status != OK:
            self._heed(foreign, stop, last)

    def _follow(self, start: int, stop: int, misses: list[Miss]) -> int:
        """Examine where bursts may begin. Returns how many were of some other kind."""
        examiner, foreign = self._examiner, 0
        tried: list[int] = []
        # A pilot is the best sign of a burst, and a false alarm the worst.
        leads = [miss for miss in misses if miss.kind != "false_alarm"]
        leads += [Miss(place, "rise") for place in examiner.rises(start, stop)]
        leads += [miss for miss in misses if miss.kind == "false_alarm"]
        for place, kind in leads:
            if place < start or any(abs(place - other) < self._near for other in tried):
                continue
            tried.append(place)
            newer = kind == "unsupported"
            if finding := NEWER if newer else examiner.at_preamble(place, kind == "header"):
                self._weigh(finding, stop)
            else:
                self._fruitless += 1
                foreign += kind == "rise" and examiner.foreign_at(place)
            if self._resting > stop or len(tried) >= (1 if self._fruitless > _TRIES else _LEADS):
                break
        if tried and self._fruitless > _TRIES:
            self._resting = stop + min(4 * (self._fruitless - _TRIES), _LONG_REST) * self._window
        elif not tried:
            self._fruitless = max(self._fruitless - 1, 0)
        return foreign

    def _weigh(self, finding: Status, place: int) -> None:
        """Believe two bursts in a row that tell the same."""
        if self._finding is not None and self._finding.cause == finding.cause:
            if finding.cause == self.status.cause:
                self._resting = place + _REST * self._window
            self.status, self._believed = finding, True
        else:
            self._resting = 0
        self._finding, self._news, self._fruitless = finding, place, 0

    def _heed(self, foreign: int, place: int, last: bool) -> None:
        """With no burst of ours to go by, see whether something would hide them."""
        hint, steady = FOREIGN if foreign else None, False
        if hint is None:
            if place < self._general_due and not last:
                return
            hint, steady = self._examiner.in_general(place), True
        if hint is None:
            self._hints = max(self._hints - 1, 0)
        else:
            self._hints, self._news = min(self._hints + max(foreign, 1), _HINTS), place
            if self._hints == _HINTS or (last and steady and self._delivered is None):
                self.status = hint
        if steady and (hint is None or self._hints == _HINTS):
            self._general_due = place + _LONG_REST * self._window
