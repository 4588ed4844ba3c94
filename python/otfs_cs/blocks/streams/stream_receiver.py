"""Bursts to a stream of bytes."""

from __future__ import annotations

import collections
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ...link import Link
from ...link.format.header import SEQUENCE_PERIOD
from ...link.receive.advice.status import Status
from .. import tags
from ..base import Buffers, Tag
from ..receiver import PORTS, receiver
from ._ending import Lookout, Watched

_PACKET_TAG = pmt.intern("otfs_packet")


class stream_receiver(Watched):
    """A `receiver` whose payloads also come out as a stream of bytes.

    Each packet's first byte has the length tag, and the tag `otfs_packet` with its metadata. A lost
    packet is logged, and leaves nothing in the stream. The block takes samples only as fast as its
    bytes are taken. It has the message ports of `receiver`.

    Args:
        link: The link.
        input_rate, offset_hz, swap_iq, paths, threads, live, patient: As for `receiver`.
        length_tag: The name of the length tag. Empty for none.
    """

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
    ) -> None:
        worker = _Joiner(
            link,
            length_tag,
            input_rate=input_rate,
            offset_hz=offset_hz,
            swap_iq=swap_iq,
            paths=paths,
            threads=threads,
            live=live,
            patient=patient,
        )
        super().__init__(worker, PORTS)

    @property
    def status(self) -> Status:
        """Whether packets arrive, and if not, the likely `cause` and a `text` with the remedy."""
        return self._worker.status

    def get_status(self) -> Status:
        """`status`, for GRC's Function Probe. As a string, it is its text."""
        return self.status


class _Joiner(receiver):
    """The block inside `stream_receiver`."""

    _NAME = "stream_receiver"
    _OUTPUTS = (np.uint8,)

    def __init__(self, link: Link, length_tag: str, **options: Any) -> None:
        self._length_key = tags.optional_key("length_tag", length_tag)
        super().__init__(link, **options)
        self.lookout = Lookout(np.complex64)
        self._backlog: collections.deque[tuple[bytes, Any]] = collections.deque()
        self._written = 0  # Of the backlog's first packet.
        self._expected: int | None = None
        self._finished = self._send_pdus = False

    def _reset(self) -> None:
        super()._reset()
        self._backlog.clear()
        self._written, self._finished = 0, False
        self._send_pdus = self._has_subscriber("pdus")

    def _needed(self) -> int:
        return int(self._finished and not self._backlog)

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        last_call, consumed = self.lookout.is_last_call(), 0
        if self._backlog:
            pass  # New samples must wait, or memory would fill behind a slow sink.
        elif len(inputs[0]):
            (consumed,) = super()._process(inputs, outputs)
        elif last_call:
            with self._lock:
                self._finish()
                self._announce_status()
                self._report(inputs[0])
            self._finished = True
        else:
            self.lookout.wait()
        return consumed, self._write_packets(outputs[0])

    def _hand_over(self, payload: bytes, sequence: int, metadata: Any) -> None:
        if self._send_pdus:
            super()._hand_over(payload, sequence, metadata)
        expected, self._expected = self._expected, (sequence + 1) % SEQUENCE_PERIOD
        if expected is not None and sequence != expected:
            self._warn(f"the stream has a gap: packet {sequence} came where {expected} was due")
        self._backlog.append((payload, metadata))

    def _write_packets(self, out: NDArray[Any]) -> int:
        made = 0
        while self._backlog and made < len(out):
            payload, metadata = self._backlog[0]
            if not self._written:
                if self._length_key is not None:
                    self._write_tag(Tag(made, self._length_key, pmt.from_long(len(payload))))
                self._write_tag(Tag(made, _PACKET_TAG, metadata))
            count = min(len(payload) - self._written, len(out) - made)
            out[made : made + count] = np.frombuffer(payload, np.uint8, count, self._written)
            made += count
            self._written = (self._written + count) % len(payload)
            if not self._written:
                self._backlog.popleft()
        return made
