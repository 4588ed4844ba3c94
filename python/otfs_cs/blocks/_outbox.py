"""The ceiling on the messages that wait for a slow reader.

Message ports have no back pressure, and GNU Radio prunes no queue whose block has a handler.
"""

from __future__ import annotations

import collections
from typing import Any

import pmt

from ._lifetime import find_blocks

MAX_WAITING_BYTES = 1 << 27  # From one port, for each reader.
_MESSAGE_BYTES = 4096  # Allowed for a message's dictionary.


class Outbox:
    """Watches the queues of the blocks that read one output port, for one run of the flowgraph."""

    def __init__(self, subscribers: Any) -> None:
        pairs = (pmt.nth(k, subscribers) for k in range(pmt.length(subscribers)))
        self._ports = [(pmt.symbol_to_string(pmt.car(it)), pmt.cdr(it)) for it in pairs]
        self._readers: list[tuple[Any, Any]] | None = None
        # The sizes of as many of the latest messages as fit under the ceiling.
        self._sizes: collections.deque[int] = collections.deque()
        self._bytes = 0

    def make_room(self, message: Any) -> int:
        """Drop the oldest waiting messages, so that `message` fits. Returns how many."""
        if not self._ports:
            return 0
        self._sizes.append(size := _size_of(message))
        self._bytes += size
        while self._bytes > MAX_WAITING_BYTES and len(self._sizes) > 1:
            self._bytes -= self._sizes.popleft()
        # The search takes some 20 ms, so it waits until a queue could be half full.
        if self._readers is None and 2 * self._bytes > MAX_WAITING_BYTES:
            found = find_blocks({alias for alias, _ in self._ports})
            self._readers = [(found[alias], port) for alias, port in self._ports if alias in found]
        if self._bytes + size <= MAX_WAITING_BYTES:
            return 0
        dropped = 0
        for reader, port in self._readers or ():
            for _ in range(reader.nmsgs(port) + 1 - len(self._sizes)):
                dropped += reader.delete_head_nowait(port) is not None
        return dropped

    def is_half_full(self) -> bool:
        """Whether a reader that is still running has so much waiting."""
        half = len(self._sizes) * MAX_WAITING_BYTES / (2 * self._bytes or 1)
        return any(
            reader.nmsgs(port) > half and not reader.detail().done()
            for reader, port in self._readers or ()
        )


def _size_of(message: Any) -> int:
    if pmt.is_pair(message) and pmt.is_uniform_vector(data := pmt.cdr(message)):
        return _MESSAGE_BYTES + pmt.length(data) * pmt.uniform_vector_itemsize(data)
    return _MESSAGE_BYTES
