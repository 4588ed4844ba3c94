"""Turns a stream of bytes into the packet link's bursts."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ... import _checks
from ...link import Link
from ...link.format.header import MAX_PAYLOAD
from .. import pdus, tags
from ..base import Buffers
from ..pdus import Packet
from ..transmitter import BurstWriter


class stream_transmitter(BurstWriter):
    """Cuts a stream of bytes into packets, and sends each as `transmitter` does.

    It takes bytes only as fast as its samples are taken, and sends the last short packet when its
    input ends.

    A stream may be tagged, plain, or both by turns. A tagged packet waits for all its bytes, unless
    the input ends or the next length tag comes first. A `tx_time` tag also opens a packet, and
    other tags are dropped. A length outside 1 to 65535 is logged, and its bytes go out as plain
    ones.

    Args:
        link: The link.
        packet_bytes: The size of a packet that has no length tag, 1 to 65535.
        length_tag: A tag of this name opens a packet of the length that it gives. Empty for none.
        max_wait: Seconds after which a packet with no length tag goes out short, if the source is
            too slow to fill it. None waits for the input's end.
        pad_multiple: Zeros fill each burst up to a multiple of this many samples.
    """

    def __init__(
        self,
        link: Link,
        packet_bytes: int = 1024,
        *,
        length_tag: str = "packet_len",
        max_wait: float | None = 0.1,
        pad_multiple: int = 1,
    ) -> None:
        self._packet_bytes = _checks.integer("packet_bytes", packet_bytes, 1, MAX_PAYLOAD)
        self._max_wait = math.inf if max_wait is None else _checks.real("max_wait", max_wait, 0)
        key = tags.optional_key("length_tag", length_tag)
        self._keys = (pdus.TX_TIME,) if key is None else (pdus.TX_TIME, key)
        super().__init__("stream_transmitter", [np.uint8], link, pad_multiple)
        self._packet = bytearray()
        self._length, self._deadline = 0, math.inf  # At either, `_packet` goes out.
        self._packet_time: pdus.Time | None = None
        self._items: NDArray[Any] = np.empty(0, np.uint8)
        self._taken = 0  # Of `_items`, this call's input.

    def _reset(self) -> None:
        super()._reset()
        if self._unread or not self._was_interrupted:
            # The numbers that those bytes would have had stay unused, so the receiver sees a gap.
            lost = math.ceil((len(self._packet) + self._unread) / self._packet_bytes)
            if lost:
                self._warn(
                    f"the stream has a gap of {len(self._packet) + self._unread} bytes that were "
                    f"not sent, which counts as {lost} packets"
                )
            self._packet.clear()
            self._sequence += lost
            self._dropped += lost

    def _needed(self) -> int:
        is_late = self._is_due(self._deadline if self._packet else math.inf)
        return 0 if is_late or self._written < self._burst.size else 1

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        self._items, self._taken = inputs[0], 0
        try:
            made = self._write_bursts(outputs[0])
        finally:
            self._items = np.empty(0, np.uint8)
        return self._taken, made

    def _flush(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        self._deadline = -math.inf
        return self._process(inputs, outputs)

    def _next_packet(self) -> Packet | None:
        start, cut = self._taken, False
        if start < len(self._items):
            opens = not self._packet
            if opens:
                self._open(start)
            end = min(start + self._length - len(self._packet), len(self._items))
            if later := self._read_tags(end, *self._keys, start=start + opens):
                end, cut = later[0].position, True
            self._packet += self._items[start:end].tobytes()
            self._taken = end
        # The clock counts only once the input is dry: a full output may have held us up.
        late = not len(self._items) and time.monotonic() >= self._deadline
        if self._packet and (cut or late or len(self._packet) == self._length):
            payload, self._packet = bytes(self._packet), bytearray()
            return Packet(payload, self._packet_time)
        return None

    def _open(self, position: int) -> None:
        """Begin a packet, by the tags on its first byte."""
        self._length, self._packet_time = self._packet_bytes, None
        self._deadline = time.monotonic() + self._max_wait
        for tag in self._read_tags(position + 1, *self._keys, start=position):
            try:
                if pmt.eq(tag.key, pdus.TX_TIME):
                    self._packet_time = pdus.read_time(tag.value, "tx_time")
                else:
                    self._length, self._deadline = _read_length(tag.value), math.inf
            except ValueError as fault:
                self._warn(f"ignored a tag: {fault}")


def _read_length(value: Any) -> int:
    if (pmt.is_integer(value) or pmt.is_uint64(value)) and 1 <= pmt.to_python(value) <= MAX_PAYLOAD:
        return pmt.to_python(value)
    raise ValueError(
        f"a packet's length must be a whole number from 1 to {MAX_PAYLOAD}, not "
        f"{pdus.describe(value)}; its bytes go out as if they had no tag"
    )
