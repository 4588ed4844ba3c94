"""The packet link's transmitter."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import DTypeLike, NDArray

from .. import _checks
from .._types import Samples
from ..link import BurstBuilder, Link
from ..link.format.header import MAX_PAYLOAD
from . import pdus
from .base import Block, Buffers, Tag

_ENTRY_BYTES = 128  # What Python spends on a queued packet besides its payload.

Packet = tuple[bytes, pdus.Time | None]


class BurstWriter(Block):
    """Writes the bursts of a subclass's packets, with the tags that a radio needs."""

    def __init__(
        self, name: str, in_sig: Sequence[DTypeLike], link: Link, pad_multiple: int
    ) -> None:
        self._pad_multiple = pad_multiple
        self.set_link(link)
        super().__init__(name, in_sig, [np.complex64])
        self._sequence = self._sent = 0
        self._burst: Samples = np.empty(0, np.complex64)
        self._written = 0
        self._time: pdus.Time | None = None

    def set_link(self, link: Link) -> None:
        """Use `link` from the next burst on. Safe while the flowgraph runs."""
        self._builder = BurstBuilder(link, self._pad_multiple)

    def _next_packet(self) -> Packet | None:
        """A payload and its time, if one is ready."""
        raise NotImplementedError

    def _reset(self) -> None:
        # The head of a burst in hand went with the buffers, and a radio needs its tags.
        if self._written < self._burst.size:
            self._written = 0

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
                self._write_tag(Tag(made - 1, pdus.TX_EOB, pmt.PMT_T))
                self._sent += 1
        return made

    def _next_burst(self) -> bool:
        if (packet := self._next_packet()) is None:
            return False
        payload, self._time = packet
        builder = self._builder
        builder.sequence = self._sequence
        self._sequence += 1
        self._burst, self._written = builder.build(payload), 0
        return True

    def _tag_start(self, position: int) -> None:
        self._write_tag(Tag(position, pdus.PACKET_LEN, pmt.from_long(self._burst.size)))
        self._write_tag(Tag(position, pdus.TX_SOB, pmt.PMT_T))
        if self._time is not None:
            self._write_tag(Tag(position, pdus.TX_TIME, self._time.to_pmt()))


class transmitter(BurstWriter):
    """Sends each PDU or string of 1 to 65535 bytes from port `pdus` as one burst.

    A burst has `packet_len`, `tx_sob` and its PDU's `tx_time`, if any, on its first sample, and
    `tx_eob` on its last. There are no samples between bursts. When its message source ends, the
    block sends what it holds and ends.

    Args:
        link: The link.
        pad_multiple: Zeros fill each burst up to a multiple of this many samples.
        max_queue_bytes: PDUs wait as bytes, and are refused while this many are waiting.
    """

    def __init__(self, link: Link, pad_multiple: int = 1, max_queue_bytes: int = 1 << 28) -> None:
        self._max_queue_bytes = _checks.integer("max_queue_bytes", max_queue_bytes, 1)
        super().__init__("transmitter", [], link, pad_multiple)
        self._queue: collections.deque[Packet] = collections.deque()
        self._queue_bytes = 0
        self._counts = {"refused": 0, "overflow": 0}
        self._listen("pdus", self._enqueue)

    @property
    def counts(self) -> dict[str, int]:
        """PDUs `sent`, `queued`, `refused` as malformed, and lost to the queue's `overflow`."""
        sent = self._sent
        return {"sent": sent, **self._counts, "queued": self._sequence - sent + len(self._queue)}

    def get_counts(self) -> dict[str, int]:
        """`counts`, for GRC's Function Probe, which can only call a method."""
        return self.counts

    def _enqueue(self, message: Any) -> None:
        try:
            payload, time = pdus.read_packet(message)
            if not 1 <= len(payload) <= MAX_PAYLOAD:
                raise ValueError(
                    f"a packet must have 1 to {MAX_PAYLOAD} bytes, not {len(payload)}; "
                    f"the message is {pdus.describe(message)}"
                )
        except ValueError:
            self._counts["refused"] += 1
            raise
        if self._queue_bytes >= self._max_queue_bytes:
            self._counts["overflow"] += 1
            raise ValueError(
                f"{len(self._queue)} PDUs are waiting already; send them no faster than the link "
                "carries them, raise max_queue_bytes, or use stream_transmitter"
            )
        self._queue.append((payload, time))
        self._queue_bytes += len(payload) + _ENTRY_BYTES

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        # On making nothing, a source sleeps until a message comes, or ends if its senders have.
        return 0, self._write_bursts(outputs[0])

    def _next_packet(self) -> Packet | None:
        # The scheduler may hear of a sender's end before it has handed over its last PDUs.
        while not self._queue:
            if not self._handle_next("pdus"):
                return None
        packet = self._queue.popleft()
        self._queue_bytes -= len(packet[0]) + _ENTRY_BYTES
        return packet
