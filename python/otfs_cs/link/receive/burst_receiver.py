"""Receives bursts from a stream of samples: the link's public receiver."""

from __future__ import annotations

import dataclasses
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._cores import usable_cores
from ..._exclusive import exclusive
from ..._kernels.compiling import helped_by
from ..._types import Samples
from ...dsp.channel.paths import unchecked_paths
from ...dsp.conditioning.resampler import checked_ratio
from ...dsp.conditioning.tuner import Tuner
from ...dsp.synchronization.sample_buffer import SampleBuffer
from ..format.header import Header
from ..format.settings import Link, layout_of
from ..transmit import BurstBuilder
from .advice.advisor import Advisor
from .advice.examiner import Examiner
from .advice.status import NO_SIGNAL, Status, Words
from .burst import Burst
from .decoding import Decoders
from .finder import CHUNK, BurstFinder
from .format1 import acquisition as format1
from .format2 import acquisition as format2
from .losses import Losses

_BURST_COUNTS = "delivered", "crc", "truncated", "header", "unsupported"
COUNTS = (*_BURST_COUNTS, "false_alarm", "bad_samples", "missing")
MAX_THREADS, MAX_ANTENNAS = 64, 4
_USUAL_THREADS = 4  # More would mostly wait for Python.
_SOURCE_MEMORY = 1 << 19  # Samples as they came, since tuning hides that they were clipped.


class BurstReceiver:
    """Finds and decodes a link's bursts, beside whatever else an antenna picks up.

    Unless `live`, the result depends neither on how the stream is cut nor on the `threads`.

    Args:
        link: The link.
        input_rate: The samples a second that come in, if that is not the link's `samp_rate`, up to
            1024 times that. Sample numbers and counts are always the input's, but `noise_var` is
            that of a sample at the link's rate.
        offset_hz: Where the signal's centre lies in the input, if the radio is tuned beside it.
            `carrier_offset` counts from there. A radio's DC spike leaves the band only if this
            passes half the signal's width; within the band it is removed as a tone.
        swap_iq: Exchanges I and Q, before all else.
        paths: False leaves each burst's `paths` empty, which saves time.
        threads: How many decode bursts. None is one a core, up to four.
        live: Never wait for the decoders. A burst that has another behind it gets only the effort
            of a clean one from 10 ms after its last sample, perhaps without paths, and none from
            250 ms. The search itself must still keep up.
        patient: True gives a burst all its passes and retries, and False the effort that a clean
            one needs. None is True unless `live`. Then embedded pilots, whose passes are few, still
            get them while no burst waits.
        antennas: So many receivers on one clock, up to four, are combined, each by its own SNR.
            `push` then takes a row for each. The status examines only the first.

    Attributes:
        counts: How many bursts were `delivered`; failed their `crc`; were `truncated`; had a pilot
            but a damaged `header`; or had an `unsupported` one. Also preambles that were a
            `false_alarm`, and `bad_samples`: NaN or infinite ones, which were taken as zero. If
            `live`, also bursts that were `shed` for lack of time. `missing` has every packet that
            was sent and not delivered, found or not, by the gaps in `sequence`.

    >>> import numpy as np
    >>> link = Link()
    >>> samples = np.tile(BurstBuilder(link).build(b"hello"), 2)
    >>> receiver = BurstReceiver(link)
    >>> [burst.payload for burst in receiver.push(samples)], receiver.counts["delivered"]
    ([b'hello', b'hello'], 2)
    """

    def __init__(
        self,
        link: Link,
        input_rate: float | None = None,
        *,
        offset_hz: float = 0.0,
        swap_iq: bool = False,
        paths: bool = True,
        threads: int | None = 1,
        live: bool = False,
        patient: bool | None = None,
        antennas: int = 1,
    ) -> None:
        layout, self.link = layout_of(link), link
        self.antennas = _checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        if self.antennas > 1 and link.pilots != "embedded":
            raise ValueError('several antennas need pilots="embedded"; pilot blocks take one')
        self._ratio, self._centre = _tuning(link, input_rate, offset_hz)
        if threads is None:
            threads = min(usable_cores(), _USUAL_THREADS)
        threads = _checks.integer("threads", threads, 1, MAX_THREADS)
        with helped_by((format1 if layout.version == 1 else format2).load_ahead):
            self._finder = BurstFinder(layout, bool(paths), self.antennas)
            self._load_kernels()
        if patient is None:
            patient = not live or link.pilots == "embedded"
        self._swap_iq, self._decoders = bool(swap_iq), Decoders(threads, bool(live), bool(patient))
        self.counts = dict.fromkeys((*COUNTS, "shed") if live else COUNTS, 0)
        self._words = Words(link, input_rate and float(input_rate), float(offset_hz), self._swap_iq)
        self._losses = Losses(layout.sample_count(Header(1, "64qam", "none", 0)))
        self._begin(NO_SIGNAL)

    @property
    def status(self) -> Status:
        """Whether packets arrive: a `cause`, a `text` with any remedy, and the `loss_rate`."""
        return self._advisor.status.at(self._losses.rate)

    @property
    def pending(self) -> int:
        """How many bursts have ended, and are still to be returned."""
        return len(self._decoders)

    @exclusive
    def reset(self) -> None:
        """Start a new stream, at sample 0. The counts and the status go on."""
        self._decoders.close()
        self._begin(self._advisor.status)

    @exclusive
    def set_offset_hz(self, offset_hz: float) -> None:
        """Seek the signal there from the next sample on, as when following a satellite.

        A burst in hand keeps the offset that it began with, and its `carrier_offset` counts from
        there. If the settings of the last 65,536 symbols show a steady drift, it follows that too.
        """
        _, centre = _tuning(self._words.link, self._words.input_rate, offset_hz)
        if centre == self._centre:
            return
        self._centre, finder = centre, self._finder
        self._words = self._examiner.words = self._words._replace(offset_hz=float(offset_hz))
        if not self._tuners:
            self._add_tuners(finder.end)
        for tuner in self._tuners:
            tuner.retune(centre)
        finder.retuning.note(round(self._sources[0].end * self._ratio), centre / self._ratio)

    @exclusive
    def push(self, samples: ArrayLike, *, wait: bool | None = None) -> list[Burst]:
        """Take the stream's next samples. Returns the bursts that end in them, good or not.

        Without `wait`, which is the default if `live`, it returns those that are ready. The others
        come from a later call, or from `collect`. Even a live receiver waits once 4096 bursts are
        `pending`. A fork waits for the bursts in hand, so that parent and child can go on.
        """
        rows, bursts = self._rows(samples), []
        for start in range(0, rows[0].size, CHUNK):
            part = [row[start : start + CHUNK] for row in rows]
            for m, (tuner, source) in enumerate(zip(self._tuners, self._sources, strict=False)):
                self.counts["bad_samples"] += source.append(part[m])
                part[m] = tuner.process(source.view(source.end - part[m].size, part[m].size))
            bursts += self._take(part)
        waits = not self._decoders.live if wait is None else wait
        return bursts + self.collect(None) if waits else bursts

    @exclusive
    def collect(self, timeout: float | None = 0.0) -> list[Burst]:
        """The `pending` bursts that are ready, within `timeout` seconds. None waits for all."""
        return self._account(self._decoders.collect(timeout))

    @exclusive
    def finish(self) -> list[Burst]:
        """End the stream, and `reset`. Returns the `pending` bursts, and any that it cuts short."""
        bursts = self._take([it.flush() for it in self._tuners]) if self._tuners else []
        bursts += self.collect(None)
        finder = self._finder
        finder.close(self._decoders)
        bursts += self._account(self._decoders.collect(None), ended=True)
        self.counts["missing"] += self._losses.end(finder.unread.pop())
        self._advisor.review(finder.misses, finder.heard, finder.end)
        self.reset()
        return bursts

    @exclusive
    def __getstate__(self) -> dict[str, Any]:
        self._decoders.rest()
        return self.__dict__

    def _begin(self, status: Status) -> None:
        finder, ratio = self._finder, self._ratio
        finder.reset(self._centre / ratio)
        self._tuners: list[Tuner] = []
        self._sources = finder.raw
        # Advice is from one antenna.
        self._examiner = Examiner(self._words, finder.raw[0], ratio, finder.head)
        self._advisor = Advisor(self._examiner, self.link.sps, finder.head, status)
        if ratio != 1 or self._centre or self._swap_iq:
            self._add_tuners(0)

    def _add_tuners(self, start: int) -> None:
        each = range(self.antennas)
        self._tuners = [Tuner(self._ratio, self._centre, self._swap_iq) for _ in each]
        self._sources = [SampleBuffer(_SOURCE_MEMORY, CHUNK, start) for _ in each]
        self._examiner.source = self._sources[0]

    def _account(self, bursts: list[Burst], ended: bool = False) -> list[Burst]:
        for index, burst in enumerate(bursts):
            bursts[index], lost = self._losses.note(burst, self._finder.unread.popleft(), ended)
            self.counts[burst.failure or "delivered"] += 1
            self.counts["missing"] += lost
            if not ended or burst.failure != "truncated":  # The stream's end is no fault.
                self._advisor.note(bursts[index], self._losses.rate)
        return bursts if self._ratio == 1 else [self._on_input(burst) for burst in bursts]

    def _rows(self, samples: ArrayLike) -> list[Samples]:
        if self.antennas == 1:
            return [_checks.stream("samples", samples)]
        rows = [_checks.stream("each row of samples", it) for it in np.atleast_2d(samples)]
        if len(rows) != self.antennas:
            raise ValueError(
                f"samples must have a row for each of {self.antennas} antennas, not shape "
                f"{np.shape(samples)}"
            )
        return rows

    def _take(self, rows: list[Samples]) -> list[Burst]:
        bursts: list[Burst] = []
        for start in range(0, rows[0].size, CHUNK):
            self._finder.take(
                [it[start : start + CHUNK] for it in rows], self._decoders, self.counts
            )
            bursts += self.collect() if self.pending else ()
            while self._finder.end >= self._advisor.due:
                self._advisor.review(self._finder.misses, self._finder.heard)
        return bursts

    def _on_input(self, burst: Burst) -> Burst:
        ratio, paths = self._ratio, burst.paths
        start = round(burst.start_sample / ratio)
        early = float(burst.start_sample - start * ratio) / self.link.sps
        return dataclasses.replace(
            burst,
            start_sample=start,
            sample_count=round(burst.sample_count / ratio),
            paths=unchecked_paths(paths.delay + early, paths.doppler, paths.gain),
        )

    def _load_kernels(self) -> None:
        """Now, and not in a running flowgraph. A burst with an echo takes other kernels."""
        Examiner.load_kernels()
        decoders, burst = Decoders(1, False, True), BurstBuilder(self.link).build(b"\0")
        burst = np.concatenate([burst, burst + np.roll(burst, 3 * self.link.sps) / np.float32(2)])
        for part in np.array_split(burst, burst.size // CHUNK + 1):
            self._finder.take([part] * self.antennas, decoders, dict.fromkeys(COUNTS, 0))
        self._finder.load_kernels()


def extra_passes(receiver: BurstReceiver) -> int:
    """A count that grows while the `receiver` works on a hard burst. Any thread may ask."""
    return receiver._decoders.policy.extra_passes


def reword(receiver: BurstReceiver, link: Link) -> None:
    """Have the `receiver` give its status in the hertz of a `link` that is the same on the air."""
    receiver._words = receiver._examiner.words = receiver._words._replace(link=link)


def _tuning(link: Link, input_rate: float | None, offset_hz: float) -> tuple[Fraction, float]:
    """The link's samples for each of the input's, and the signal's centre in cycles a sample."""
    offset_hz = _checks.real("offset_hz", offset_hz)
    if input_rate is None and not offset_hz:
        return Fraction(1), 0.0
    if link.samp_rate is None:
        raise ValueError(
            "input_rate and offset_hz need the transmitter's rate; give the Link a samp_rate"
        )
    rate = link.samp_rate if input_rate is None else _checks.positive("input_rate", input_rate)
    ratio = checked_ratio(link.samp_rate, link.sps, rate, "an input")
    width = (1 + link.rolloff) * link.samp_rate / link.sps
    if width + 2 * abs(offset_hz) > rate:
        raise ValueError(
            f"the signal is {width:.10g} Hz wide, so {offset_hz:.10g} Hz off centre it does not "
            f"fit {rate:.10g} samples a second; raise input_rate, or lower offset_hz"
        )
    return ratio, offset_hz / rate
