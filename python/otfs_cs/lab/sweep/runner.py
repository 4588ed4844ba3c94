"""Sends a frame through each channel until every point has enough, on any number of workers."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ... import __version__
from ..workers import pool, progress
from . import blocks, link_frame, one_tap
from .channel import Channel, PulsedChannel
from .choices import BOUND
from .journal import Journal
from .scenario import Outcome, Point, Scenario

# The most in one job, which is what an interruption loses of each worker.
_JOB_SAMPLES, _JOB_CHANNELS = 1 << 16, 16


@dataclass(frozen=True)
class StopRule:
    """Ends a point at `max_channels`, or once it has `min_channels` and `errors` with an error.

    `errors` 0 never ends it early. Channels are counted, as one bad one can spoil many packets.
    """

    errors: int = 50
    min_channels: int = 100
    max_channels: int = 1000

    def reached(self, channels: int, failed: int) -> bool:
        enough = 0 < self.errors <= failed and channels >= self.min_channels
        return enough or channels >= self.max_channels


class Workers(NamedTuple):
    """Says where jobs run, and how many can run there at the moment."""

    executor: Executor
    capacity: Callable[[], int]


class Task(NamedTuple):
    """Holds a point to measure, and its journal. Errors bear its `name`, if it has one."""

    scenario: Scenario
    point: Point
    journal: Journal
    name: str | None = None


def run_trial(scenario: Scenario, point: Point, number: int) -> Outcome:
    """Send one frame. The seed and `number` alone give its paths, noise and bits."""
    channel_rng, packet_rng = (
        np.random.default_rng(np.random.SeedSequence(scenario.seed, spawn_key=(number, use)))
        for use in range(2)
    )
    channel = (PulsedChannel if scenario.is_link else Channel)(
        scenario, point.speed_kmh, channel_rng
    )
    if point.receiver == BOUND:
        return blocks.bound(scenario, point, channel)
    packets = (link_frame.LinkPacket if scenario.is_link else blocks.Packets)(scenario, packet_rng)
    frame: Any = one_tap if point.is_ofdm else link_frame if scenario.is_link else blocks
    return frame.receive(scenario, point, channel, packets)


def run_trials(
    version: str, scenario: Scenario, point: Point, numbers: Sequence[int]
) -> dict[int, Outcome]:
    """Do a worker's job. `version` is that of the program that asks."""
    if version != __version__:
        raise ValueError(f"a worker has gr-otfs_cs {__version__}; install {version} on all of them")
    return {number: run_trial(scenario, point, number) for number in numbers}


@contextlib.contextmanager
def local_workers(processes: int) -> Iterator[Workers]:
    """Start processes on this machine. A single one is this process itself."""
    if processes == 1:
        with threadpool_limits(1):  # As in a worker, since more threads may round differently.
            yield Workers(_InProcess(), lambda: 1)
        return
    with pool(processes) as executor:
        yield Workers(executor, lambda: processes)


@contextlib.contextmanager
def naming_curve(name: str | None) -> Iterator[None]:
    """Say which curve a refusal is about."""
    try:
        yield
    except ValueError as error:
        if name is None:
            raise
        raise ValueError(f"curve {name!r}: {error}") from error.__cause__ or error


class _InProcess(Executor):
    """Runs a job as it is given. It gets a thread, since Numba garbles a Ctrl-C in a kernel."""

    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()

        def work() -> None:
            try:
                future.set_result(function(*arguments, **keywords))
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        wait([future])
        return future


class _Tally:
    """A point's channels 0, 1, 2, … up to the first gap or to the stop. Later ones do not count."""

    def __init__(self, task: Task, rule: StopRule) -> None:
        self.task, self._known, self._rule = task, task.journal.outcomes[task.point], rule
        self.counted: list[Outcome] = []
        self.running = self._failed = self._unasked = 0
        self.catch_up()

    @property
    def done(self) -> bool:
        return self._rule.reached(len(self.counted), self._failed)

    @property
    def wants_more(self) -> bool:
        return not self.done and self._unasked < self._rule.max_channels

    @property
    def share(self) -> float:
        """Of the point's work that is done."""
        rule, channels = self._rule, len(self.counted)
        early = min(self._failed / rule.errors, channels / rule.min_channels) if rule.errors else 0
        return min(max(early, channels / rule.max_channels), 1)

    def catch_up(self) -> None:
        while not self.done and (outcome := self._known.get(len(self.counted))):
            self.counted.append(outcome)
            self._failed += outcome.packet_errors > 0

    def next_channels(self) -> list[int]:
        most = min(max(_JOB_SAMPLES // self.task.scenario.frame_samples, 1), _JOB_CHANNELS)
        numbers: list[int] = []
        while len(numbers) < most and self.wants_more:
            if self._unasked not in self._known:
                numbers.append(self._unasked)
            self._unasked += 1
        return numbers


def run(
    tasks: Sequence[Task], rule: StopRule, workers: AbstractContextManager[Workers]
) -> list[list[Outcome]]:
    """Return each task's outcomes in channel order. `workers` start only if some are missing."""
    tallies = [_Tally(task, rule) for task in tasks]
    if not all(tally.done for tally in tallies):
        with workers as started:
            _complete(tallies, started)
    return [tally.counted for tally in tallies]


def _complete(tallies: Sequence[_Tally], workers: Workers) -> None:
    def percent() -> int:
        return int(100 * sum(tally.share for tally in tallies) / len(tallies))

    jobs: dict[Future[dict[int, Outcome]], _Tally] = {}
    shape = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"
    with progress(100, "sweep", initial=percent(), bar_format=shape, miniters=0) as bar:
        while not all(tally.done for tally in tallies):
            count = workers.capacity()
            while len(jobs) < 2 * max(count, 1) and (ready := [t for t in tallies if t.wants_more]):
                # Running one point far ahead would waste what lies past its stop.
                tally = min(ready, key=lambda tally: tally.running)
                if numbers := tally.next_channels():
                    job = (run_trials, __version__, tally.task.scenario, tally.task.point, numbers)
                    jobs[workers.executor.submit(*job)] = tally
                    tally.running += 1
            for future in wait(jobs, timeout=1, return_when=FIRST_COMPLETED).done:
                tally = jobs.pop(future)
                with naming_curve(tally.task.name):
                    tally.task.journal.add(tally.task.point, future.result())
                tally.running -= 1
                tally.catch_up()
            finished = f"{sum(tally.done for tally in tallies)} of {len(tallies)} points"
            bar.set_postfix_str(finished if count else "waiting for a worker", refresh=False)
            bar.update(percent() - bar.n)
