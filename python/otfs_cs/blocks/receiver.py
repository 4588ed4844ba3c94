"""Receives the packet link's bursts, and sends their payloads on as PDUs."""

from __future__ import annotations

import functools
import math
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import DTypeLike

from .. import _checks
from .._types import Samples
from ..link import Burst, BurstReceiver, Link
from ..link.format.settings import longest_burst
from ..link.receive.advice.status import NO_SIGNAL, OK, Status
from ..link.receive.burst_receiver import reword
from . import pdus, tags
from ._dictionary import dictionary
from ._timeline import Timeline
from .base import Block, Buffers

_POLL_S = 0.001  # Seconds to wait for the decoders before looking for new samples again.
_PAUSE_S = 0.01  # The same for a reader of PDUs that is far behind.
PORTS = "pdus", "symbols", "status", "report"
_LEVEL_PERIOD_S = 0.2  # Seconds over which the level is measured.
_BURST_KEYS = "snr_db", "antenna_snr_db", "carrier_offset", "carrier_offset_hz"


class receiver(Block):
    """Finds a link's bursts, and sends each payload whose CRC holds on port `pdus`.

    The metadata has the paths, SNR, carrier offset, sequence number, start sample and time; see
    docs/link.md. Port `symbols` has the equalized symbols of every burst, delivered or not. Port
    `status` has a dictionary of the `status` with its loss rate, at first and whenever its cause
    changes. Port `report` has that all along, with counts, level, SNR and offset, for
    `link_status`. Input port `offset_hz` takes a number for `set_offset_hz`, alone or after a key.

    A report has the status's `cause`, `text` and `loss_rate`, and every count. `level_db` is the
    inputs' mean power over the last 0.2 s, silence included, in dB from 1.0, and `peak_db` is the
    greatest I or Q in that time. `snr_db`, `antenna_snr_db`, `carrier_offset` and
    `carrier_offset_hz` are those of the latest burst whose header was read, if there was one.

    The sample rate is `input_rate`, or else the link's, or else that of the latest `rx_rate` tag,
    which never turns resampling on. `rx_time` is a tuple of uint64 seconds and a double fraction.
    It counts samples at that rate from the latest `rx_time` tag, never from the computer's clock,
    and is absent after a malformed tag. With a tag but no rate, the metadata has `rx_time_tag`, the
    tag's value, and `rx_time_offset`, the samples from there to `start_sample`.

    Unless `live`, a slow reader of `pdus` holds the source back. Several inputs advance in step,
    and end with the shortest. After a restart the counts and the status go on, but `start_sample`
    counts from 0 and a new `rx_time` tag is needed.

    Args:
        link: The link.
        input_rate: The radio's samples a second, if that is not the link's `samp_rate`.
        offset_hz: Where the signal's centre lies in the input, if the radio is tuned beside it.
        swap_iq: Exchanges I and Q.
        paths: False saves the time that finding them takes, and leaves their vectors empty.
        threads: How many decode bursts. None is one a core, up to four.
        live: For a radio. Never hold the source back, but give up hard bursts when behind.
        patient: False gives each burst only the effort of a clean one. See `link.BurstReceiver`.
        antennas: So many inputs, up to four, from receivers on one clock. They are combined, and
            time tags are read from the first.
    """

    _NAME = "receiver"
    _OUTPUTS: tuple[DTypeLike, ...] = ()

    def __init__(
        self,
        link: Link,
        input_rate: float | None = None,
        *,
        offset_hz: float = 0.0,
        swap_iq: bool = False,
        paths: bool = True,
        threads: int | None = None,
        live: bool = False,
        patient: bool | None = None,
        antennas: int = 1,
    ) -> None:
        self._new_receiver = functools.partial(
            BurstReceiver,
            input_rate=input_rate,
            swap_iq=swap_iq,
            paths=paths,
            threads=threads,
            live=live,
            patient=patient,
            antennas=antennas,
        )
        self._receiver = self._new_receiver(link, offset_hz=offset_hz)
        self._input_rate, self._offset_hz = input_rate, offset_hz
        self._adopt(link)
        super().__init__(self._NAME, [np.complex64] * self._receiver.antennas, self._OUTPUTS)
        self._live = bool(live)
        self._lock = threading.Lock()
        self._timeline = Timeline()
        self._consumed = self._origin = 0  # The stream's sample `_origin` is the receiver's 0.
        self._held = 0  # Samples that the receiver has taken, and the scheduler not been told of.
        self._latest = 0  # Where the latest burst began.
        self._announced: Status | None = None
        self._show_symbols = self._warned_of_rate = False
        self._reporter: _Reporter | None = None
        for port in PORTS:
            self._offer(port)
        self._listen("offset_hz", self._on_offset)

    @property
    def counts(self) -> dict[str, int]:
        """Counts the bursts `delivered`, and the others by cause. See `link.BurstReceiver`."""
        return dict(self._receiver.counts)

    def get_counts(self) -> dict[str, int]:
        """Returns `counts`, for GRC's Function Probe, which can only call a method."""
        return self.counts

    @property
    def status(self) -> Status:
        """Tells whether packets arrive, and if not, the likely `cause` and a remedy in `text`."""
        return self._receiver.status

    def get_status(self) -> Status:
        """Returns `status`, for GRC's Function Probe. As a string, it is its text."""
        return self.status

    def set_link(self, link: Link) -> None:
        """Listen for `link`. Safe while the flowgraph runs.

        A burst in hand is lost, unless only the modulation, code or sample rate has changed, or a
        setting that the burst format does not use.
        """
        _checks.instance("link", link, Link)
        same = _on_air(link) == _on_air(self._link)
        retunes = self._input_rate is not None or self._offset_hz
        same &= link.samp_rate == self._link.samp_rate or not retunes
        fresh = None if same else self._new_receiver(link, offset_hz=self._offset_hz)
        with self._lock:
            if fresh is not None:
                fresh.set_offset_hz(self._offset_hz)  # It may have moved meanwhile.
                self._finish()
                fresh.counts, fresh._losses = self._receiver.counts, self._receiver._losses
                self._receiver, self._origin = fresh, self._consumed
            self._adopt(link)

    def set_offset_hz(self, offset_hz: float) -> None:
        """Seek the signal there from now on. It is safe while running, and harms no burst in hand.

        See `link.BurstReceiver.set_offset_hz`.
        """
        with self._lock:
            self._receiver.set_offset_hz(offset_hz)
            self._offset_hz = offset_hz

    def _on_offset(self, message: Any) -> None:
        value = pmt.cdr(message) if pmt.is_pair(message) else message
        if not pmt.is_number(value):
            raise ValueError(
                f"an offset must be a number of hertz, or a pair of a key and that, not "
                f"{pdus.describe(message)}"
            )
        self.set_offset_hz(tags.read_number({"offset_hz": value}, "offset_hz"))

    def stop(self) -> bool:
        try:
            with self._lock:
                if self.error is None:
                    self._finish()  # What it sends may be too late to be heard.
                    self._announce_status()
        except Exception as error:
            self._fail(error)
        with self._lock:
            self._receiver.reset()  # Ends the threads, also after an error.
        super().stop()
        self._unread = max(self._unread - self._held, 0)
        return True

    def _finish(self) -> None:
        """Deliver all that is whole, and count a burst that the stream's end cut short."""
        ended = self._receiver.collect(None)
        for burst in ended + [it for it in self._receiver.finish() if it.payload is not None]:
            self._deliver(burst)

    def _reset(self) -> None:
        with self._lock:
            self._receiver.reset()
            self._timeline = Timeline()
            self._consumed = self._origin = self._held = self._latest = 0
        self._show_symbols = self._has_subscriber("symbols")
        self._reporter = _Reporter() if self._has_subscriber("report") else None

    def _has_subscriber(self, port: str) -> bool:
        return not pmt.is_null(self.gateway.message_subscribers(pmt.intern(port)))

    def _adopt(self, link: Link) -> None:
        reword(self._receiver, link)
        self._link, self._rate = link, self._input_rate or link.samp_rate
        self._scale = (self._rate or 1) / (link.samp_rate or 1)  # Input samples to a link's.
        # Time tags are kept for the longest burst, with room for other codes and for delay.
        self._tag_history = round(2 * self._scale * longest_burst(link))

    def _needed(self) -> int:
        return self._held + (not self._receiver.pending)

    def _flush(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        with self._lock:
            self._finish()
            self._announce_status()
            self._report([])
        held, self._held = self._held, 0
        return (held,)

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        if not self._live and self._outbox("pdus").is_half_full():
            time.sleep(_PAUSE_S)
            return (0,)
        count, held = len(inputs[0]), self._held
        with self._lock:
            receiver, unsupported = self._receiver, self._receiver.counts["unsupported"]
            if self._announced is None:
                self._announce_status()
            self._follow_time(held, count)
            rows = [samples[held:] for samples in inputs]
            bursts = receiver.push(rows if len(rows) > 1 else rows[0], wait=False)
            for burst in bursts + receiver.collect(0.0 if count > held else _POLL_S):
                self._deliver(burst)
            self._consumed += count - held
            oldest = self._consumed - self._tag_history
            # Any length of stream may pass while the decoders work.
            self._timeline.forget_before(min(oldest, self._latest) if receiver.pending else oldest)
            if receiver.status != self._announced:
                self._announce_status()
            self._report(rows)
            if receiver.counts["unsupported"] > unsupported:
                self._warn("a burst is in a format that this release cannot read; upgrade it")
            # The scheduler ends a sink unasked once its input is empty, so leave one sample there.
            self._held = min(count, 1)
        return (count - self._held,)

    def _follow_time(self, first: int, end: int) -> None:
        """Take the time tags of this call's new samples, which lie from `first` to `end`."""
        self._timeline.known_rate = self._rate
        if self._rate is not None:
            self._timeline.set_rate(self._consumed, self._rate)
        if first < end:
            for tag in self._read_tags(end, pdus.RX_RATE, pdus.RX_TIME, start=first):
                placed = tag._replace(position=self._consumed - first + tag.position)
                self._timeline.follow(placed, self._warn)

    def _report(self, rows: Buffers) -> None:
        if self._reporter is not None:
            report = self._reporter.take(rows, self._receiver.counts, self._receiver.status)
            if report is not None:
                self._publish("report", report)

    def _announce_status(self) -> None:
        before, status = self._announced, self._receiver.status
        self._announced, quiet = status, (OK.cause, NO_SIGNAL.cause)
        if before is not None and before.cause == status.cause:
            return
        self._publish("status", dictionary(**status._asdict()))
        if status.cause not in quiet:
            self._warn(status.text)
        elif status.cause == OK.cause and before is not None and before.cause not in quiet:
            self._log_info(status.text)

    def _deliver(self, burst: Burst) -> None:
        start = self._latest = self._origin + burst.start_sample
        clock = self._timeline.at(start)
        symbol_rate = clock.rate and clock.rate / self._scale / self._link.sps
        fields = pdus.burst_fields(burst, self._link.grid, symbol_rate)
        if (time := clock.rx_time_at(start)) is not None:
            fields["rx_time"] = time
        elif clock.time is not None and clock.rate is None:
            fields.update(rx_time_tag=clock.time, rx_time_offset=start - clock.anchor)
            if not self._warned_of_rate:
                self._warned_of_rate = True
                self._warn("PDUs have no rx_time without a sample rate; give the Link a samp_rate")
        metadata = dictionary(**fields, start_sample=start)
        if self._reporter is not None:
            self._reporter.note(fields)
        if burst.payload is not None:
            self._hand_over(burst.payload, burst.missing, metadata)
        if self._show_symbols and burst.symbols.size:
            self._publish("symbols", pdus.symbols_pdu(metadata, burst.symbols))

    def _hand_over(self, payload: bytes, missing: int, metadata: Any) -> None:
        self._publish("pdus", pdus.bytes_pdu(metadata, payload))


def _on_air(link: Link) -> tuple[object, ...]:
    """The settings that make a difference to finding and decoding bursts."""
    grid = link.grid
    own = link.pilot_rows if link.pilots == "embedded" else (grid.cp_len, link.pilot_period)
    return link.pilots, own, grid.delay_bins, grid.doppler_bins, link.sps, link.rolloff


class _Reporter:
    """Makes reports: at once when a count or the status changes, and otherwise once a period."""

    def __init__(self) -> None:
        self._burst: dict[str, Any] = {}
        self._level: dict[str, float] = {}
        self._energy, self._peak, self._count = 0.0, 0.0, 0
        self._due = 0.0
        self._reported: tuple[dict[str, int], Status] | None = None

    def note(self, metadata: dict[str, Any]) -> None:
        """Take the metadata of a burst whose header was read."""
        self._burst = {key: metadata[key] for key in _BURST_KEYS if key in metadata}

    def take(self, rows: Sequence[Samples], counts: dict[str, int], status: Status) -> Any:
        """Take each input's next samples. Returns a dictionary, or None if there is no news."""
        if not self._measure(rows) and self._reported == (counts, status):
            return None
        self._reported = dict(counts), status
        return dictionary(**status._asdict(), **counts, **self._burst, **self._level)

    def _measure(self, rows: Sequence[Samples]) -> bool:
        """Adds the samples to the level, and says whether a new level is ready."""
        for samples in filter(len, rows):
            parts = samples.view(np.float32)
            energy = float(np.einsum("i,i", parts, parts))
            if not math.isfinite(energy):  # The receiver takes bad samples as zeros too.
                parts = np.nan_to_num(parts, posinf=0, neginf=0)
                energy = float(np.square(parts, dtype=np.float64).sum())
            self._energy += energy
            self._peak = max(self._peak, float(parts.max()), -float(parts.min()))
            self._count += samples.size
        if not self._count or (now := time.monotonic()) < self._due:
            return False
        self._level = {
            "level_db": _decibels(self._energy / self._count),
            "peak_db": _decibels(self._peak**2),
        }
        self._energy, self._peak, self._count, self._due = 0.0, 0.0, 0, now + _LEVEL_PERIOD_S
        return True


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power else -math.inf
