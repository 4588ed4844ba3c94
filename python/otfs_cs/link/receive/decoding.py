"""Decodes bursts on several threads, and hands them over in order."""

from __future__ import annotations

import collections
import concurrent.futures
import dataclasses
import functools
import os
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.vectors import scale
from ..._types import Indices, Samples
from ...dsp.conditioning.cleaner import Cleaner
from ...dsp.receiver.turbo import HEEDED, HURRIED
from .burst import Burst
from .interface import Excerpt, Reception

# When live, in seconds from a burst's last sample, if another is waiting behind it.
HURRY = 0.01  # It gets no more effort than a clean one needs.
GIVE_UP = 0.25  # It gets none.
_BACKLOG = 4  # Bursts a thread that may wait, unless live.
_LIVE_BACKLOG = 4096  # Far more than come in GIVE_UP, so only a stalled thread lets so many wait.
# Seconds of work on a part. Below this, passing the GIL to and fro costs more than a thread saves.
WORTH_A_THREAD = 7e-4


class _Done(NamedTuple):
    """A `Future` that needed no thread, at a tenth of the cost."""

    burst: Burst | None

    def done(self) -> bool:
        return True

    def result(self) -> Burst | None:
        return self.burst


Part = Future[Burst | None] | _Done


@dataclasses.dataclass
class Policy:
    """How much a receiver's bursts may cost.

    Attributes:
        live: Whether the clock may cut a burst short.
        patient: Whether a burst may have more effort than a clean one needs.
        extra_passes: About how often bursts have asked for more, as a sign of progress.
    """

    live: bool
    patient: bool
    extra_passes: int = 0


def cleaned(
    cleaner: Cleaner, raw: list[Samples], dc: list[complex]
) -> tuple[Samples, tuple[complex, ...]]:
    """Each antenna's row less its `dc` and its interference, and the DC that each lost besides."""
    rows, lost, _, _ = zip(*map(cleaner.clean, raw, dc), strict=True)
    return rows[0][None] if len(rows) == 1 else np.array(rows), lost


def _kept(row: Samples) -> Samples:
    """A copy. NumPy's own would give the GIL away."""
    scale(row, 1 + 0j, out := np.empty_like(row))
    return out


class Job:
    """One burst on its way through the threads, a part of its samples at a time. It is a `Hurry`.

    Attributes:
        reception: The burst.
        fed: The first sample after the latest part.
        part: The work on that part.
        followed: Whether another burst is waiting behind it.
    """

    def __init__(self, reception: Reception, cleaner: Cleaner, policy: Policy) -> None:
        self.reception, self._cleaner, self._policy = reception, cleaner, policy
        self.fed, self.followed, self._shed, self._since = reception.start, False, False, 0.0
        self.part: Part | None = None
        self.flags: Indices = np.array([not policy.patient, 0], np.int64)

    def __call__(self) -> bool:
        self._policy.extra_passes += 1
        self.watch()
        self.flags[HEEDED] = self.flags[HURRIED]
        return bool(self.flags[HEEDED])

    def shed(self) -> None:
        """Spend no more on it."""
        self._shed = self.flags[HURRIED] = True

    def watch(self) -> None:
        """Hurry it if it is late. A kernel has no clock, so another thread must do this."""
        if self._late(HURRY):
            self.flags[HURRIED] = True

    def work(self, rows: list[Samples], start: int, last: bool, since: float) -> Burst | None:
        """Take samples from number `start` on, complete at the time `since`. Returns the burst if
        they are the `last`."""
        reception, self._since = self.reception, since
        self._shed |= self._late(GIVE_UP)
        self.flags[HURRIED] = self._late(HURRY) or not self._policy.patient
        if not self._shed and not reception.complete:
            reception.prepare()
        if not self._shed and not reception.complete:
            raw = [row[reception.start - start :] for row in rows]
            reception.step(
                Excerpt(cleaned(self._cleaner, raw, reception.dc)[0], reception.start), self
            )
        if not last:
            return None
        is_late = self._late(HURRY)
        burst = reception.finish(is_late)
        is_shed = self._shed or (is_late and self.flags[HEEDED])
        return dataclasses.replace(burst, failure="shed") if is_shed and burst.failure else burst

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "part": self.part and _Done(self.part.result())}

    def _late(self, seconds: float) -> bool:
        return self._policy.live and self.followed and time.monotonic() > self._since + seconds


class Decoders:
    """So many `threads`. Unless `live`, the caller works in place of one, and on light bursts."""

    def __init__(self, threads: int, live: bool, patient: bool) -> None:
        self._threads, self.live, self.policy = threads, live, Policy(live, patient)
        self._pool: ThreadPoolExecutor | None = None
        self._queue: collections.deque[Job] = collections.deque()
        self._cost = 2 * WORTH_A_THREAD  # Of a part, lately.

    def __len__(self) -> int:
        """The bursts that have ended and have not been collected."""
        return len(self._queue)

    def submit(self, job: Job, rows: list[Samples], start: int, last: bool) -> None:
        """Work on the next part of a burst, after its previous one. The `rows` are only lent."""
        for earlier in self._queue:
            earlier.followed = True
        job.fed = start + rows[0].size
        if self.live or (self._threads > 1 and self._cost >= WORTH_A_THREAD):
            part = list(map(_kept, rows)), start, last, time.monotonic()
            job.part = self._start(functools.partial(self._work, job, job.part, part))
        else:
            job.part = _Done(self._work(job, job.part, (rows, start, last, 0.0)))
        if last:
            self._queue.append(job)

    def catch_up(self, job: Job) -> None:
        """Have the `job`'s latest part done, or when live, give the burst up if it is not."""
        if job.part is not None:
            if self.live and not job.part.done():
                job.shed()
            else:
                job.part.result()

    def collect(self, wait: float | None = 0.0) -> list[Burst]:
        """The finished bursts, in order. Wait so many seconds for the first, or None for all."""
        bursts = []
        for job in self._queue if self.live else ():
            job.watch()
        while self._queue:
            part = self._queue[0].part
            assert part is not None
            crowded = len(self._queue) > (_LIVE_BACKLOG if self.live else _BACKLOG * self._threads)
            if isinstance(part, Future) and not (wait is None or crowded or part.done()):
                if not wait or not concurrent.futures.wait([part], wait).done:
                    break
                wait = 0.0
            self._queue.popleft()
            burst = part.result()
            assert burst is not None
            bursts.append(burst)
        return bursts

    def close(self) -> None:
        """Drop what is not collected, and end the threads. They start again when needed."""
        for job in self._queue:
            job.shed()
        self._queue.clear()
        self._cost = 2 * WORTH_A_THREAD
        self.rest()

    def rest(self) -> None:
        """Let the threads finish their work, and end them."""
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown()

    def _work(self, job: Job, before: Part | None, part: tuple[Any, ...]) -> Burst | None:
        if before is not None:
            before.result()
        if self.live or self._threads == 1:
            return job.work(*part)
        begun = time.thread_time()
        burst = job.work(*part)
        self._cost += (time.thread_time() - begun - self._cost) / 8
        return burst

    def _start(self, work: Callable[[], Burst | None]) -> Part:
        if (pool := self._pool) is None:
            pool = self._pool = ThreadPoolExecutor(self._threads, "otfs_cs")
            _THREADED[id(self)] = self
        try:
            return pool.submit(work)
        except RuntimeError as refusal:
            # Pools take no work once the main thread has ended, though a flowgraph may run on.
            if "shutdown" not in str(refusal):
                raise
        return _Done(work())


def _rest_all() -> None:
    """A child gets no threads, and would wait for ever on work that was left with them."""
    for reference in _THREADED.valuerefs():  # A copy, since other threads may add to them.
        if (decoders := reference()) is not None:
            decoders.rest()


_THREADED: weakref.WeakValueDictionary[int, Decoders] = weakref.WeakValueDictionary()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_rest_all)
