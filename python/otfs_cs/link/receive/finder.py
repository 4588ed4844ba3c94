"""Finds each burst in a stream, reads its header, and hands its samples to the decoders."""

from __future__ import annotations

import collections
import math
import operator

import numpy as np

from ..._types import Samples
from ...dsp.conditioning.cleaner import Cleaner
from ...dsp.synchronization.sample_buffer import SampleBuffer
from ..format.header import UnsupportedHeader
from ..format.layout import Layout
from ..format.strip_layout import StripLayout
from . import signature
from .decoding import Decoders, Job, cleaned
from .format1.acquisition import BlockAcquirer
from .format2.acquisition import StripAcquirer
from .interface import ALLOWANCE, Acquirer, Candidate, Excerpt, Miss, Reception
from .retuning import Retuning

CHUNK = 1 << 15  # The most samples to take at once.
_PIECE = 448  # Symbols that are cleaned at a time for the search. No burst ends before it has them.
_PART = 1 << 17  # Symbols of a long burst that are decoded at a time.


class BurstFinder:
    """Finds bursts strictly in the samples' order, so it does not matter how the stream is cut.

    Attributes:
        raw: The stream's recent samples, at each antenna.
        retuning: The offsets that they were tuned by.
        head: The samples from a preamble's start by which its header has been tried.
        heard: Where the latest burst with a header ends.
        misses: The preambles that led to none, for the caller to take.
        unread: The damaged headers before each burst, for the caller to take, and then those since.
    """

    def __init__(self, layout: Layout | StripLayout, paths: bool, antennas: int = 1) -> None:
        self._antennas = antennas
        self._acquirer: Acquirer = (
            BlockAcquirer(layout, paths)
            if isinstance(layout, Layout)
            else StripAcquirer(layout, paths)
        )
        self._cleaner, sps = Cleaner(layout.pulse), layout.link.sps
        self._piece, self._part = _PIECE * sps, _PART * sps
        self._sps, self._preamble = sps, signature.preamble_samples(layout.link)
        self._spare = 2 * ALLOWANCE * sps
        delay = self._acquirer.delay + self._piece + self._cleaner.margin
        self.head = max(self._acquirer.head, delay)
        self.reset()

    def reset(self, offset: float = 0.0) -> None:
        """Start a new stream, at sample 0, which is tuned by that `offset`."""
        acquirer = self._acquirer
        history, each = 2 * self._part + acquirer.memory + self.head, range(self._antennas)
        self.raw = [SampleBuffer(history, CHUNK) for _ in each]
        self.retuning = Retuning(offset, self._sps, history)
        self._cleaned = [SampleBuffer(2 * acquirer.delay, CHUNK + self._piece) for _ in each]
        self._candidates: collections.deque[Candidate] = collections.deque()
        self._job: Job | None = None
        self.heard = 0
        self.misses: list[Miss] = []
        self.unread = collections.deque([0])
        acquirer.reset()

    @property
    def end(self) -> int:
        """The number of the next sample to come."""
        return self.raw[0].end

    def load_kernels(self) -> None:
        self._acquirer.load_kernels()

    def take(self, samples: list[Samples], decoders: Decoders, counts: dict[str, int]) -> None:
        """Each antenna's next samples, up to CHUNK. What is no burst goes into the `counts`."""
        counts["bad_samples"] += sum(map(SampleBuffer.append, self.raw, samples))
        self._search()
        while True:
            next_head = self._candidates[0].start + self.head if self._candidates else math.inf
            if self._job is not None and self._due <= min(next_head, self.end):
                self._serve(self._job, decoders)
            elif next_head > self.end:
                return
            elif (new := self._candidates.popleft()).faint and new.start < self.heard - self._spare:
                continue  # It is the payload of the latest burst.
            elif isinstance(found := self._acquire(new), str):
                counts[found] += 1
                self.unread[-1] += found == "header"
                self.misses.append(Miss(new.start, found))
            else:
                self.close(decoders, int(next_head))
                self.unread.append(0)
                self._job = Job(found, self._cleaner, decoders.policy)
                self._anchor = new.start + self._preamble // 2
                self._plan(self._job)

    def close(self, decoders: Decoders, end: int | None = None) -> None:
        """Cut the burst in hand short, at sample `end` or else at the latest."""
        if self._job is not None:
            self._hand_over(self._job, decoders, self.end if end is None else end, True)

    def _search(self) -> None:
        margin, first = self._cleaner.margin, self._cleaned[0].end
        count = (self.end - margin - first) // self._piece * self._piece
        if count > 0:
            for raw, clean in zip(self.raw, self._cleaned, strict=True):
                span = raw.view(first - margin, count + 2 * margin)
                clean.append(self._cleaner.clean(span, 0j, self._piece).samples[margin:-margin])
            self._candidates += self._acquirer.search(self._cleaned)

    def _acquire(self, preamble: Candidate) -> Reception | str:
        """The burst behind a preamble, or the count for why there is none."""
        start = preamble.start - self._acquirer.lead
        first = max(start, 0)  # The zeros before the stream hold no DC, and must not lose any.
        end = preamble.start + self.head
        heard = self._rows(
            first, end, self.retuning.line(preamble.start + self._preamble // 2, end)
        )
        samples, dc = cleaned(self._cleaner, heard, [0j] * len(heard))
        head = Excerpt(np.pad(samples, ((0, 0), (-start, 0))) if start < 0 else samples, start)
        reception = self._acquirer.acquire(head, preamble)
        rival = self._job and self._job.reception
        try:
            if reception is None or not reception.read_header():
                if reception is None or rival:  # Within a burst, that may be one of its pilots.
                    return "false_alarm"
                openings = head.samples[:, self._acquirer.lead :][:, : self._preamble]
                likeness = max(signature.preamble_likeness(it, self._sps) for it in openings)
                return "header" if likeness > signature.WITH_PILOT else "false_alarm"
        except UnsupportedHeader:
            return "unsupported"
        if rival and _lies_under(reception, rival):
            return "header"  # The burst in hand may yet be decoded.
        reception.dc = list(map(operator.add, reception.dc, dc))
        return reception

    def _plan(self, job: Job) -> None:
        """A long burst goes in parts, since only those before can tell where a clock takes it."""
        end = self.heard = job.reception.end
        self._last = end - job.fed <= self._part + self._part // 2
        self._due = end if self._last else job.fed + self._part
        self._planned = True

    def _serve(self, job: Job, decoders: Decoders) -> None:
        """In turn hand a part over, and, once that has had time to be decoded, plan the next."""
        if self._planned:
            self._hand_over(job, decoders, self._due, self._last)
            self._due, self._planned = self._due + self._part // 4, False
        else:
            decoders.catch_up(job)
            self._plan(job)

    def _hand_over(self, job: Job, decoders: Decoders, end: int, last: bool) -> None:
        first = job.fed - self._acquirer.memory if job.part else job.fed
        if job.part is None:
            self._line = self.retuning.line(self._anchor, end)
        decoders.submit(job, self._rows(first, max(end, first), self._line), first, last)
        self._job = None if last else job

    def _rows(self, start: int, end: int, line: tuple[int, float, float]) -> list[Samples]:
        """Of a burst, valid until more samples come."""
        return self.retuning.along(line, [it.view(start, end - start) for it in self.raw], start)


def _lies_under(new: Reception, old: Reception) -> bool:
    """Whether the `old` burst drowns it at its best antenna, and no other hears it better.

    Otherwise a burst that begins during another takes its place. A drowned one counts as `header`.
    """
    snrs = list(map(operator.truediv, old.signal, old.noise))
    best = snrs.index(max(snrs))
    return new.signal[best] < min(new.noise[best], old.signal[best]) and all(
        m == best or new.signal[m] < snrs[best] * new.noise[m] for m in range(len(snrs))
    )
