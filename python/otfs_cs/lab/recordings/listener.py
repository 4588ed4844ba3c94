"""Finds the bursts in a recording, and places them on the recording's own samples and clock."""

from __future__ import annotations

import bisect
import contextlib
import dataclasses
import functools
import math
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ..._cores import usable_cores
from ..._types import Samples
from ...dsp.conditioning.resampler import Resampler, checked_ratio
from ...dsp.sensing.columns import rounded
from ...link import Burst, BurstReceiver, Link
from ...link.format.settings import longest_burst
from ...link.receive.advice.status import NO_SIGNAL, OK, OTHER_FORMAT
from ...link.receive.burst_receiver import MAX_THREADS, extra_passes
from ..workers import progress
from .datatypes import Datatype
from .metadata import Capture
from .reader import Recording, warn_of_bad_samples

_SWAPPED = "swapped_iq"
_LEAD_SYMBOLS = 32  # Well inside the preamble.
_PROGRESS_SECONDS = 0.2
_FASTEST_SOUND = 192e3
_FORMATS = "cs8", "cu8", "cs16", "cf32"
_OPENING_BYTES = 1 << 22  # Of a recording that fails, so many are tried in the other formats.
_REWORDED = {
    "turn swap_iq on": "give swap_iq",
    "turn swap_iq off": "drop swap_iq",
    "input_rate": "recording_rate",
    "Link.for_channel": "max_delay_s and max_doppler_hz, as Link.for_channel does",
}
_SETTINGS = re.compile(
    r"\b(\w+_(rate|hz|iq|rows|len|period|s)|sps|rolloff|(?<=same )grid|pilots(?= to))\b"
)


@dataclasses.dataclass(frozen=True)
class PlacedBurst:
    """Holds a burst, from sample `start` to `stop` of the dataset, both with their fractions."""

    burst: Burst
    link: Link
    start: float
    stop: float
    capture: Capture

    @property
    def status(self) -> str:
        """One of "ok", "crc" and "truncated"."""
        return self.burst.failure or "ok"


class Listener:
    """Runs a receiver for each of a recording's links over it. They find `paths` if asked to.

    Embedded pilots combine all the channels that are read. Pilot blocks take the first.
    Bursts are decoded on all cores, which does not change the results.

    Attributes:
        samples_per_symbol: In the recording.
        symbol_rate: By the recording's clock, if its rate is known.
        offset_hz: Where the signal's centre lies in the recording, after any swap.
        swap_iq: Whether I and Q are exchanged. Both change if the spectrum proves mirrored.
        start_error: The most symbols by which rounding moves a burst's start.
        on_burst: Called with each burst when it is found, which may be long before its turn.
    """

    def __init__(self, recording: Recording, paths: bool = True) -> None:
        self.recording, self._paths, self._ordered = recording, paths, True
        self.on_burst: Callable[[PlacedBurst], None] = lambda burst: None
        self._opening: list[Samples] = []
        offset_hz = recording.flags.get("offset_hz", 0.0)
        ratio, link = _link_ratio(recording), recording.links[0]
        spare = _spare_hz(recording)
        _check_offset(offset_hz, spare)
        # A receiver refuses a rate that cuts off the signal's edges, so that is resampled here.
        self._ratio = ratio if spare is not None and spare < 0 else Fraction(1)
        self._input_rate = recording.rate if ratio != self._ratio else None
        self.samples_per_symbol = float(link.sps / ratio)
        # Half a sample of the link's, and half of the recording's if the receiver resamples.
        self.start_error = 0.501 / link.sps + 0.5 * bool(self._input_rate) / self.samples_per_symbol
        self.symbol_rate = recording.rate and recording.rate / self.samples_per_symbol
        self._tune(offset_hz, recording.flags.get("swap_iq", False))

    def _tune(self, offset_hz: float, swap_iq: bool) -> None:
        self.offset_hz, self.swap_iq = offset_hz, swap_iq
        self._origin = self.recording.forgotten
        self._causes: set[str] = set()
        self._snr_sums, self._snr_counts = np.zeros((2, self.recording.antennas))
        options: dict[str, Any] = {"offset_hz": offset_hz, "swap_iq": swap_iq, "paths": self._paths}
        threads = min(usable_cores(), MAX_THREADS)
        self._receivers = [
            BurstReceiver(
                link,
                self._input_rate,
                threads=threads,
                patient=self._patient(link),
                antennas=self.recording.antennas if link.pilots == "embedded" else 1,
                **options,
            )
            for link in self.recording.links
        ]

    def _patient(self, link: Link) -> bool:
        """Follow the flag. Without one, a radio cannot wait for format 1's retries."""
        flags = self.recording.flags
        usual = link.pilots == "embedded" or flags.get("device") is None
        return usual if flags.get("patient") is None else bool(flags["patient"])

    @property
    def advice(self) -> str | None:
        """Why packets did not arrive, if a receiver can tell, in the terms of the flags."""
        # One that has read headers knows best.
        ranked = sorted(self._receivers, key=lambda receiver: -_found(receiver.counts))
        statuses = [receiver.status for receiver in ranked]
        if any(status.cause == OK.cause for status in statuses):
            return None
        if better := self._better_format:
            described = self.recording.source.metadata
            remedy = "correct its metadata" if described else f"give --format {better}"
            return (
                f"The sample format is suspect: more is decoded as {better} than as "
                f"{self.recording.datatype.name}; {remedy}."
            )
        if self.recording.datatype.is_real:  # Sound always holds a mirror image.
            statuses = [it for it in statuses if it.cause != _SWAPPED]
        useless = [NO_SIGNAL, *(OTHER_FORMAT.values() if len(statuses) > 1 else ())]
        texts = tuple(status.text for status in useless)
        text = next((it.text for it in statuses if not it.text.startswith(texts)), None)
        return text and _in_flags(text)

    @functools.cached_property
    def _better_format(self) -> str | None:
        """The raw format in which the recording's opening gives most, if that is not its own."""
        own = self.recording.datatype
        if not self._opening or not own.in_sigmf or own.is_real:
            return None
        data = b"".join(map(own.encode, self._opening))
        options: dict[str, Any] = {"offset_hz": self.offset_hz, "swap_iq": self.swap_iq}

        def success(name: str) -> tuple[int, int]:
            datatype, bursts = Datatype.named(name), list[Burst]()
            samples = datatype.decode(data[: len(data) // datatype.size * datatype.size])
            for link in self.recording.links:
                receiver = BurstReceiver(
                    link, self._input_rate, paths=False, patient=False, **options
                )
                bursts += receiver.push(Resampler(self._ratio).process(samples))
            return sum(burst.payload is not None for burst in bursts), len(bursts)

        best = max((own.name, *(it for it in _FORMATS if Datatype.named(it) != own)), key=success)
        return None if best == own.name else best

    @property
    def counts(self) -> dict[str, int]:
        """The receivers' counts, without what each made of the other's bursts.

        Where the formats are mixed, `header`, `false_alarm` and `missing` are approximate.
        """
        every = [receiver.counts for receiver in self._receivers]
        counts = {cause: sum(each[cause] for each in every) for cause in every[0]}
        # The preambles are alike, so a burst of the other format ends in these counts.
        heard = [each for each in every if _found(each)] or every[:1]
        for cause in ("header", "false_alarm", "missing"):
            counts[cause] = sum(max(it[cause] - _found(counts) + _found(it), 0) for it in heard)
        return counts | {"bad_samples": max(each["bad_samples"] for each in every)}

    @property
    def antenna_snr_db(self) -> list[float | None]:
        """The mean over the bursts, for each channel that is read. None if it served for none."""
        pairs = zip(self._snr_sums, self._snr_counts, strict=True)
        return [rounded(10 * math.log10(total / n), 1) if n else None for total, n in pairs]

    def arrivals(self, ordered: bool = True) -> Iterator[PlacedBurst]:
        """Yield each burst whose header can be read. A recording with none is an error.

        Where two formats are sought, bursts come sooner if they need not be `ordered`.
        """
        self._ordered = ordered
        yield from self._in_order(stop_at_swap=self.recording.source.size is None)
        if not _found(self.counts):
            yield from (
                self._other_sideband() if self.recording.datatype.is_real else self._mirrored()
            )
        counts = self.counts
        warn_of_bad_samples(counts["bad_samples"])
        if not _found(counts):
            raise ValueError(f"{self.recording.source.name}: {self._why_nothing()}")
        if counts["unsupported"]:
            warnings.warn(self._newer_bursts(), stacklevel=2)
        if any(
            it.antennas < self.recording.antennas for it in self._receivers if _found(it.counts)
        ):
            warnings.warn(
                "pilot blocks cannot be combined, and were read from channel 0 of "
                f"{self.recording.channels}; --channel chooses another",
                stacklevel=2,
            )

    def _mirrored(self) -> Iterator[PlacedBurst]:
        """Try again with I and Q exchanged, if a receiver has seen signs of that."""
        offset_hz, swap_iq, receivers = self.offset_hz, self.swap_iq, self._receivers
        # The swap moves the signal to the other side, so an offset may be meant either way.
        offsets = [-offset_hz or 0.0] if _SWAPPED in self._causes else []
        if offset_hz and self._causes - {NO_SIGNAL.cause}:
            offsets.append(offset_hz)
        for offset in offsets:
            self._tune(offset, not swap_iq)
            arrivals = self._in_order()
            if first := next(arrivals, None):
                remedy = "dropping --swap-iq" if swap_iq else "--swap-iq"
                remedy += f" with --offset-hz={offset:.10g}" if offset != offset_hz else ""
                warnings.warn(
                    f"I and Q are swapped, and were exchanged again; {remedy} saves the search",
                    stacklevel=2,
                )
                yield first
                yield from arrivals
                return
        self.offset_hz, self.swap_iq, self._receivers = offset_hz, swap_iq, receivers

    def _other_sideband(self) -> Iterator[PlacedBurst]:
        """Try sound's mirror image. That costs so little that it takes no signs."""
        offset_hz, receivers = self.offset_hz, self._receivers
        self._tune(-offset_hz, False)
        yield from self._in_order()
        if not (_found(self.counts) or self.advice):
            self.offset_hz, self._receivers = offset_hz, receivers

    def _in_order(self, stop_at_swap: bool = False) -> Iterator[PlacedBurst]:
        """Yield bursts by their starts. A receiver tells of one at its end, so some must wait.

        `stop_at_swap` gives up at the first sign of one, while a pipe's start is still at hand.
        """
        links, position = self.recording.links, 0
        several, scale = len(links) > 1, max(self.samples_per_symbol / links[0].sps, 1)
        lag = 2 * scale * max(map(longest_burst, links)) if several and self._ordered else 0
        waiting: list[PlacedBurst] = []
        with self._progress(lambda: float(position / self._ratio)):
            for rows in self._rows():
                position += rows.shape[1]
                for receiver in self._receivers:
                    chunk = rows if receiver.antennas > 1 else rows[0]
                    self._add(waiting, receiver.push(chunk, wait=several), receiver)
                if stop_at_swap and _SWAPPED in self._causes and not _found(self.counts):
                    break
                while waiting and waiting[0].burst.start_sample < position - lag:
                    yield waiting.pop(0)
            for receiver in self._receivers:
                self._add(waiting, receiver.finish(), receiver)
        yield from waiting

    @contextlib.contextmanager
    def _progress(self, samples_read: Callable[[], float]) -> Iterator[None]:
        """Show a bar from a thread of its own, since one hard burst can hold ours for a minute."""
        options = {"unit_scale": True, "leave": False, "miniters": 0}
        ended = threading.Event()

        def show(bar: Any) -> None:
            while not ended.wait(_PROGRESS_SECONDS):
                passes = sum(map(extra_passes, self._receivers))
                hard = f", {passes} passes on hard ones" if passes else ""
                bar.set_postfix_str(f"{_found(self.counts)} bursts{hard}", refresh=False)
                bar.update(round(samples_read()) - bar.n)

        with progress(self.recording.length, "decoding", "S", **options) as bar:
            thread = threading.Thread(target=show, args=[bar], daemon=True)
            thread.start()
            try:
                yield
            finally:
                ended.set()
                thread.join()

    def _add(self, waiting: list[PlacedBurst], bursts: list[Burst], by: BurstReceiver) -> None:
        self._causes.add(by.status.cause)
        for burst in bursts:
            self.on_burst(placed := self._place(burst, by.link))
            bisect.insort(waiting, placed, key=lambda arrival: arrival.start)
            self._snr_sums[: by.antennas] += 10 ** (np.array(burst.antenna_snr_db) / 10)
            self._snr_counts[: by.antennas] += 1

    def _rows(self) -> Iterator[Samples]:
        """Yield the recording's chunks as the receivers need them, with a row for each antenna."""
        recording, self._opening = self.recording, []
        resamplers = [Resampler(self._ratio) for _ in range(recording.antennas)]
        is_raw = recording.flags.get("device") is None and recording.channels == 1
        room = is_raw * _OPENING_BYTES // recording.datatype.size
        for chunk in recording.chunks():
            if room > 0:
                self._opening.append(chunk[:room])
                room -= chunk.size
            rows = np.atleast_2d(chunk)
            if self._ratio != 1:
                rows = np.array([it.process(row) for it, row in zip(resamplers, rows, strict=True)])
            yield rows
        yield np.array([it.flush() for it in resamplers])

    def _place(self, burst: Burst, link: Link) -> PlacedBurst:
        start = self._origin + float(burst.start_sample / self._ratio)
        stop = start + float(burst.sample_count / self._ratio)
        # A burst may open a capture, and be timed a sample early.
        inside = start + _LEAD_SYMBOLS * self.samples_per_symbol
        return PlacedBurst(burst, link, start, stop, self.recording.capture_at(inside))

    def _newer_bursts(self) -> str:
        count = self.counts["unsupported"]
        return f"{count} bursts are in a newer format than this release reads; upgrade gr-otfs_cs"

    def _why_nothing(self) -> str:
        recording, link = self.recording, self.recording.links[0]
        if not recording.length:
            return "it holds no samples"
        if self.counts["unsupported"]:
            return self._newer_bursts()
        rate = "" if link.samp_rate is None else f" at {link.samp_rate:.10g} samples a second"
        remedy = (
            f". {self.advice}"
            if self.advice
            else "; check the sample format, and give the transmitter's --samp-rate, --pilots and "
            "other link flags"
        )
        if hint := self._other_reading():
            remedy = f"{remedy.rstrip('.')}. {hint}"
        return (
            f"found no burst in {recording.length} {recording.datatype.name} samples, for a link "
            f"with {link.sps} samples a symbol{rate}, and "
            f"{' or '.join(map(_frame, recording.links))}{remedy}"
        )

    def _other_reading(self) -> str | None:
        """Suggest how else a recording in which nothing was found could be read."""
        recording = self.recording
        if recording.datatype.is_real:
            return (
                f"The samples are real-valued ({recording.datatype.name}), so they were taken as "
                f"the sound of tx --audio, centred on {abs(self.offset_hz):g} Hz; --offset-hz "
                "gives another centre"
            )
        if recording.antennas > 1:
            return (
                "Only channel 0 was searched for pilot blocks and for a cause; "
                "--channel chooses another"
            )
        if recording.source.metadata and (recording.rate or math.inf) <= _FASTEST_SOUND:
            return "If it is sound in stereo, and not I and Q, give --audio"
        return None


def _in_flags(text: str) -> str:
    """Reword a receiver's advice, with flags in place of its arguments."""
    for theirs, ours in _REWORDED.items():
        text = text.replace(theirs, ours)
    return _SETTINGS.sub(lambda name: "--" + name[0].replace("_", "-"), text)


def _spare_hz(recording: Recording) -> float | None:
    """Return how far off centre the signal can lie, if the rate is known."""
    link = recording.links[0]
    if link.samp_rate is None:
        return None
    return ((recording.rate or link.samp_rate) - (1 + link.rolloff) * link.samp_rate / link.sps) / 2


def _check_offset(offset_hz: float, spare: float | None) -> None:
    if offset_hz and spare is None:
        raise ValueError("--offset-hz needs a sample rate; give --samp-rate or --recording-rate")
    if spare is not None and abs(offset_hz) > max(spare, 0):
        raise ValueError(
            f"the recording holds the signal only up to {max(spare, 0):.10g} Hz off centre, not "
            f"{offset_hz:.10g}; check --offset-hz, --samp-rate and --recording-rate"
        )


def _found(counts: dict[str, int]) -> int:
    return counts["delivered"] + counts["crc"] + counts["truncated"]


def _frame(link: Link) -> str:
    grid = f"a {link.grid.delay_bins}×{link.grid.doppler_bins} grid"
    if link.pilots == "embedded":
        return f"{link.pilot_rows} rows of embedded pilots in {grid}"
    return f"pilot blocks on {grid} with a prefix of {link.grid.cp_len}"


def _link_ratio(recording: Recording) -> Fraction:
    """Return the link's samples for each of the recording's.

    A recording's rate may run from the symbol rate to 1024 times the link's rate. One that is
    slower than the link lacks some of the noise, so its SNR reads high, with more false paths.
    """
    rate, link = recording.rate, recording.links[0]
    if rate is None or link.samp_rate is None:
        return Fraction(1)
    symbol_rate = link.samp_rate / link.sps
    ratio = checked_ratio(link.samp_rate, link.sps, rate, "a recording")
    if rate < (1 + link.rolloff) * symbol_rate:
        warnings.warn(
            f"the signal is {(1 + link.rolloff) * symbol_rate:.10g} Hz wide, more than the "
            f"recording's {rate:.10g} samples a second hold; expect false paths and lost packets",
            stacklevel=2,
        )
    return ratio
