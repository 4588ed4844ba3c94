"""Turns the packet link's bursts back into a stream of bytes."""

from __future__ import annotations

import collections
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ...link import Link
from .. import tags
from .._buffers import OutputPackets
from ..base import Buffers, Tag
from ..receiver import receiver

_PACKET_TAG, _GAP_TAG = pmt.intern("otfs_packet"), pmt.intern("otfs_gap")


class stream_receiver(receiver):
    """Works as `receiver` does, and also puts the payloads out as a stream of bytes.

    Each packet's first byte has the length tag, and the tag `otfs_packet` with its metadata. Lost
    packets are logged, and the byte after them has their number in the tag `otfs_gap`. The block
    takes samples only as fast as its bytes are taken. It has the message ports of `receiver`.

    A sink that stalls holds the source back even with `live`, and a radio then overflows.
    `unlock()` and a restart can cost 130 kB at each end. `dropped` cannot count what lay between
    two blocks that are not ours, or behind this one once it had ended.

    Args:
        link: The link.
        input_rate, offset_hz, swap_iq, paths, threads, live, patient, antennas: As for `receiver`.
        length_tag: The name of the length tag. Empty for none.
    """

    _NAME = "stream_receiver"
    _OUTPUTS = (np.uint8,)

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
        length_tag: str = "packet_len",
        patient: bool | None = None,
        antennas: int = 1,
    ) -> None:
        self._length_key = tags.optional_key("length_tag", length_tag)
        super().__init__(
            link,
            input_rate=input_rate,
            offset_hz=offset_hz,
            swap_iq=swap_iq,
            paths=paths,
            threads=threads,
            live=live,
            patient=patient,
            antennas=antennas,
        )
        self._backlog: collections.deque[tuple[bytes, int, Any]] = collections.deque()
        self._written = 0  # Of the backlog's first packet.
        self._gap = 0  # Packets that a restart has dropped since the last one written.
        self._in_gaps = 0  # The part of the count `missing` that came before a delivered packet,
        self._logged = 0  # and the count when it was last logged.
        self._send_pdus = False
        self._outgoing, self._left = OutputPackets(), (0, 0)  # Bytes and packets, at a stop.
        self._dropped = 0

    @property
    def counts(self) -> dict[str, int]:
        """Counts as `receiver` does, and delivered packets that a restart has `dropped`."""
        return {**super().counts, "dropped": self._dropped}

    def stop(self) -> bool:
        self._left = self._outgoing.unread(self.gateway)
        return super().stop()

    def _reset(self) -> None:
        super()._reset()
        self._send_pdus = self._has_subscriber("pdus")
        self._outgoing.start(self.gateway)
        unread, packets = self._left
        if not self._was_interrupted:  # Its reader had ended, and wanted no more.
            self._backlog.clear()
            self._written = 0
        elif unread:
            if self._written:
                unread += len(self._backlog.popleft()[0]) - self._written
            self._written = 0
            self._dropped += packets
            self._gap += packets
            self._warn(f"unlock() or a restart dropped {unread} bytes, from {packets} packets")

    def _finish(self) -> None:
        super()._finish()
        if (missing := self.counts["missing"]) > max(self._in_gaps, self._logged):
            self._logged = missing
            self._warn(f"the stream's end is lost: {missing - self._in_gaps} or more packets")

    def _needed(self) -> int:
        return 0 if self._backlog else super()._needed()

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        # New samples wait for the backlog, or memory would fill behind a slow sink.
        (consumed,) = (0,) if self._backlog else super()._process(inputs, outputs)
        return consumed, self._write_packets(outputs[0])

    def _flush(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        return *super()._flush(inputs, outputs), self._write_packets(outputs[0])

    def _hand_over(self, payload: bytes, missing: int, metadata: Any) -> None:
        if self._send_pdus:
            super()._hand_over(payload, missing, metadata)
        if missing:
            self._in_gaps += missing
            sequence = tags.entries(metadata)["sequence"]
            self._warn(f"the stream has a gap: {missing} lost before packet {sequence}")
        self._backlog.append((payload, missing, metadata))

    def _write_packets(self, out: NDArray[Any]) -> int:
        made = 0
        while self._backlog and made < len(out):
            payload, missing, metadata = self._backlog[0]
            if not self._written:
                self._outgoing.add(self.gateway, made, len(payload))
                if self._length_key is not None:
                    self._write_tag(Tag(made, self._length_key, pmt.from_long(len(payload))))
                self._write_tag(Tag(made, _PACKET_TAG, metadata))
                if gap := missing + self._gap:
                    self._write_tag(Tag(made, _GAP_TAG, pmt.from_long(gap)))
                    self._gap = 0
            count = min(len(payload) - self._written, len(out) - made)
            out[made : made + count] = np.frombuffer(payload, np.uint8, count, self._written)
            made += count
            self._written = (self._written + count) % len(payload)
            if not self._written:
                self._backlog.popleft()
        return made
