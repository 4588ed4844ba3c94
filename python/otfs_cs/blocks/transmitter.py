"""Sends PDUs as the packet link's bursts."""

from __future__ import annotations

import collections
import math
import mmap
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pmt
from numpy.typing import DTypeLike, NDArray

from .. import _checks
from .._types import Samples
from ..link import BurstBuilder, Link
from ..link.format.header import MAX_PAYLOAD, SEQUENCE_PERIOD
from . import pdus
from ._buffers import OutputPackets
from ._dictionary import dictionary
from .base import Block, Buffers, Tag
from .pdus import Packet

_ENTRY_BYTES = 128  # What Python spends on a queued packet besides its payload.
_IDLE_DELAY_S = 0.004  # With `idle`, the output buffer holds so much,
_IDLE_RATE = 2e6  # at this rate if the link has none.


class BurstWriter(Block):
    """Writes the bursts of a subclass's packets, with the tags that a radio needs."""

    def __init__(
        self, name: str, in_sig: Sequence[DTypeLike], link: Link, pad_multiple: int
    ) -> None:
        self._pad_multiple = pad_multiple
        self.set_link(link)
        super().__init__(name, in_sig, [np.complex64])
        self._sequence = self._sent = self._dropped = 0
        self._outgoing, self._cut = OutputPackets(), 0  # Bursts that the latest stop cut off.
        self._burst: Samples = np.empty(0, np.complex64)
        self._written = 0
        self._time: pdus.Time | None = None
        self._idle = False  # Whether silence joins the bursts into one stream.

    @property
    def counts(self) -> dict[str, int]:
        """Counts packets `sent`, and those that `unlock()` or a restart has `dropped` here."""
        return {"sent": self._sent, "dropped": self._dropped}

    def get_counts(self) -> dict[str, int]:
        """Returns `counts`, for GRC's Function Probe, which can only call a method."""
        return self.counts

    def set_link(self, link: Link) -> None:
        """Use `link` from the next burst on. Safe while the flowgraph runs."""
        self._builder = BurstBuilder(link, self._pad_multiple)

    def stop(self) -> bool:
        _, self._cut = self._outgoing.unread(self.gateway)
        return super().stop()

    def _next_packet(self) -> Packet | None:
        """The next to send, if one is ready."""
        raise NotImplementedError

    def _reset(self) -> None:
        # A burst is never sent again: its head may have been enough to decode it.
        if self._cut:
            self._warn(f"unlock() or a restart cut off {self._cut} bursts on their way out")
        self._dropped += self._cut
        self._sent += self._written < self._burst.size  # Programs pace themselves by this count.
        self._written = self._burst.size
        self._outgoing.start(self.gateway)

    def _write_bursts(self, out: NDArray[Any]) -> int:
        """Fill `out` as far as there are packets, and say how far that is."""
        made = 0
        while made < len(out) and (self._written < self._burst.size or self._next_burst()):
            if self._written == 0:
                self._tag_start(made)
            part = self._burst[self._written : self._written + len(out) - made]
            out[made:].data.cast("B")[: part.nbytes] = part.data.cast("B")  # Keeps the GIL.
            made += part.size
            self._written += part.size
            if self._written == self._burst.size:
                self._end_burst(made - 1)
        return made

    def _end_burst(self, position: int) -> None:
        if not self._idle:
            self._write_tag(Tag(position, pdus.TX_EOB, pmt.PMT_T))
        self._sent += 1

    def _next_burst(self) -> bool:
        if (packet := self._next_packet()) is None:
            return False
        builder, self._time = self._builder, packet.time
        builder.sequence = self._sequence
        self._burst = builder.build(packet.payload, modulation=packet.modulation, code=packet.code)
        self._sequence, self._written = self._sequence + 1, 0
        return True

    def _tag_start(self, position: int) -> None:
        self._outgoing.add(self.gateway, position, self._burst.size)
        self._write_tag(Tag(position, pdus.PACKET_LEN, pmt.from_long(self._burst.size)))
        if not self._idle:  # A radio would break its stream at each `tx_eob`.
            self._write_tag(Tag(position, pdus.TX_SOB, pmt.PMT_T))
        if self._time is not None:
            self._write_tag(Tag(position, pdus.TX_TIME, self._time.to_pmt()))


class transmitter(BurstWriter):
    """Sends each PDU or string of 1 to 65535 bytes from port `pdus` as one burst.

    A burst has `packet_len`, `tx_sob` and its PDU's `tx_time`, if any, on its first sample, and
    `tx_eob` on its last. A PDU's `modulation` and `code` take the place of the link's.

    Port `sent` reports each burst as it leaves, with its `sequence` and `sample_count`, and the
    `queued_samples` behind it. If the link has a `samp_rate`, the last two also come in seconds, as
    `air_time_s` and `queued_s`.

    PDUs may be posted before the start. When its message source ends, the block sends what it holds
    and ends. With several sources, GNU Radio ends it with the first. A burst that a restart cuts
    off counts as both `sent` and `dropped`.

    Args:
        link: The link.
        pad_multiple: Zeros fill each burst up to a multiple of this many samples.
        max_queue_bytes: PDUs are refused while so much waits, at 128 bytes each plus the payload.
        max_queue_s: They are also refused while so many seconds of air time are waiting, if the
            link has a `samp_rate`, unless they were posted before the start. None is no limit.
        idle: Sends silence between bursts, where there are otherwise no samples. The stream is then
            unbroken, and has no `tx_sob` or `tx_eob`. A new burst waits behind the silence in the
            buffers. This block's buffer holds about 4 ms, unless another of our blocks reads it, so
            put a throttle straight behind it.
    """

    def __init__(
        self,
        link: Link,
        pad_multiple: int = 1,
        max_queue_bytes: int = 1 << 28,
        *,
        max_queue_s: float | None = 10.0,
        idle: bool = False,
    ) -> None:
        self._max_queue_bytes = _checks.integer("max_queue_bytes", max_queue_bytes, 1)
        self._max_queue_s = (
            math.inf if max_queue_s is None else _checks.positive("max_queue_s", max_queue_s)
        )
        super().__init__("transmitter", [], link, pad_multiple)
        self._queue: collections.deque[tuple[Packet, int]] = collections.deque()  # And samples.
        self._queue_bytes = self._queue_samples = 0
        self._early = 0  # PDUs from before the start, that the scheduler has yet to hand over.
        self._counts = {"refused": 0, "overflow": 0}
        self._listen("pdus", self._enqueue)
        self._offer("sent")
        self._idle, self._reports = bool(idle), False
        if idle:
            # Silence fills the buffer, and a new burst must wait behind all of it.
            items = math.ceil(_IDLE_DELAY_S * (link.samp_rate or _IDLE_RATE))
            items += -items % (mmap.ALLOCATIONGRANULARITY // 8)  # Or GNU Radio warns as it rounds.
            self.gateway.set_min_output_buffer(0, items)
            self.gateway.set_max_output_buffer(0, items)

    @property
    def counts(self) -> dict[str, int]:
        """Counts PDUs `sent`, `queued`, `refused`, lost to `overflow`, and `dropped`."""
        queued = len(self._queue) + (self._written < self._burst.size)
        return {**super().counts, **self._counts, "queued": queued}

    def _reset(self) -> None:
        super()._reset()
        self._early = self.gateway.nmsgs(pmt.intern("pdus"))
        self._reports = not pmt.is_null(self.gateway.message_subscribers(pmt.intern("sent")))

    def _enqueue(self, message: Any) -> None:
        is_early, self._early = self._early > 0, self._early - 1
        try:
            packet = pdus.read_packet(message)
            if not 1 <= len(packet.payload) <= MAX_PAYLOAD:
                raise ValueError(
                    f"a packet must have 1 to {MAX_PAYLOAD} bytes, not {len(packet.payload)}; "
                    f"the message is {pdus.describe(message)}"
                )
            samples = self._samples_of(packet)
        except ValueError:
            self._counts["refused"] += 1
            raise
        seconds = self._queue_samples / (self._builder.link.samp_rate or math.inf)
        if self._queue_bytes >= self._max_queue_bytes:
            self._overflow("max_queue_bytes")
        if seconds >= self._max_queue_s and not is_early:
            self._overflow("max_queue_s")
        self._queue.append((packet, samples))
        self._queue_bytes += len(packet.payload) + _ENTRY_BYTES
        self._queue_samples += samples

    def _samples_of(self, packet: Packet) -> int:
        payload, _, modulation, code = packet
        return self._builder.burst_samples(len(payload), modulation=modulation, code=code)

    def _overflow(self, limit: str) -> NoReturn:
        self._counts["overflow"] += 1
        raise ValueError(
            f"{len(self._queue)} PDUs are waiting already; send them no faster than the link "
            f"carries them, raise {limit}, or use stream_transmitter"
        )

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        out = outputs[0]
        made = self._write_bursts(out)
        if self._idle and not made and not self.gateway.finished():
            out.data.cast("B")[:] = bytes(out.nbytes)  # Keeps the GIL.
            made = len(out)
        # On making nothing, a source sleeps until a message comes, or ends if its senders have.
        return 0, made

    def _end_burst(self, position: int) -> None:
        super()._end_burst(position)
        if self._reports:
            size, queued = self._burst.size, self._queue_samples
            fields: dict[str, float] = {"sample_count": size, "queued_samples": queued}
            if rate := self._builder.link.samp_rate:
                fields.update(air_time_s=size / rate, queued_s=queued / rate)
            sequence = (self._sequence - 1) % SEQUENCE_PERIOD
            self._publish("sent", dictionary(sequence=sequence, **fields))

    def _next_packet(self) -> Packet | None:
        # The scheduler may hear of a sender's end before it has handed over its last PDUs.
        while not self._queue:
            if not self._handle_next("pdus"):
                return None
        packet, samples = self._queue.popleft()
        self._queue_bytes -= len(packet.payload) + _ENTRY_BYTES
        self._queue_samples -= samples
        return packet

    def _next_burst(self) -> bool:
        while True:
            try:
                return super()._next_burst()
            except ValueError as refusal:  # `set_link` has come between, with another format.
                self._counts["refused"] += 1
                self._warn(f"dropped a PDU that was waiting: {refusal}")
