"""What a block must know of its stream buffers, and GNU Radio does not tell Python.

The scheduler ends a block as soon as it asks for items that will never come, which is too late to
write what it holds. And `unlock()` empties every buffer without a word. The C++ buffer knows its
size, how much has been written, and that its writer has ended, but no binding says so. We read
these fields from its memory, at the places where a trial flowgraph has shown them to be.
"""

from __future__ import annotations

import collections
import ctypes
import functools
import time
from typing import Any, NamedTuple

from gnuradio import gr

from ._lifetime import address_of

_MAX_FIELD = 512  # Bytes into an object. The search stops at the field, well before that.
_TRIAL_ITEMS = 100_003  # More than a buffer holds, so that no index into it has this value.
_PAGE = 4096
_SETTLE_S = 0.02  # For neighbours to finish the call that a stop has found them in.


class _Fields(NamedTuple):
    """Where a reader has its buffer, and where a buffer has its fields."""

    buffer: int
    done: int
    written: int
    size: int


@functools.cache
def fields() -> _Fields | None:
    """The places, or None if the trial does not find them. Not for the scheduler's threads."""
    from gnuradio import blocks

    top, head, sink = gr.top_block(), blocks.head(1, _TRIAL_ITEMS), blocks.null_sink(1)
    top.connect(blocks.null_source(1), head, sink)
    top.start()
    gr.top_block_wait_unlocked(top._impl)
    writer = head.detail()
    buffer, reader = address_of(writer.output(0)), address_of(sink.detail().input(0))
    if buffer is None or reader is None:
        return None

    def follows_done(address: int) -> bool:
        for done in (False, True):
            writer.set_done(done)
            if ctypes.c_uint8.from_address(address).value != done:
                return False
        return True

    def place_of(value: int, base: int, kind: Any = ctypes.c_uint64) -> int:
        words = range(0, _MAX_FIELD, 4)
        return next(at for at in words if kind.from_address(base + at).value == value)

    # The spare item is all that is in it now, and its size is whole pages.
    size = round(1 / (_fullness(writer) or 1) / _PAGE) * _PAGE
    try:
        return _Fields(
            place_of(buffer, reader),
            next(at for at in range(_MAX_FIELD) if follows_done(buffer + at)),
            place_of(_TRIAL_ITEMS, buffer),
            place_of(size or -1, buffer, ctypes.c_uint32),
        )
    except StopIteration:
        return None


def _fullness(detail: Any) -> float:
    """The share of a block's first output buffer that is in use, counting one spare item."""
    detail.start_perf_counters()
    detail.stop_perf_counters(0, 0)
    return detail.pc_output_buffers_full(0)


class InputBuffer:
    """The buffer on one of a block's inputs, from its `start()` to its `stop()`."""

    def __init__(self, gateway: Any, places: _Fields, port: int) -> None:
        # Addresses only: a reader that outlived its connection would stall the writer.
        reader = address_of(gateway.detail().input(port))
        assert reader is not None  # As in the trial.
        buffer = ctypes.c_size_t.from_address(reader + places.buffer).value
        self._done = ctypes.c_bool.from_address(buffer + places.done)
        self._written = ctypes.c_uint64.from_address(buffer + places.written)

    @property
    def has_ended(self) -> bool:
        """Whether the writer has ended."""
        return self._done.value

    @property
    def written(self) -> int:
        """How many items it has written in this run."""
        return self._written.value


class OutputPackets:
    """Tells how many of a block's packets a stop has left in its output buffer."""

    def __init__(self) -> None:
        self._ends: collections.deque[int] = collections.deque()
        self._places, self._size = fields(), 0  # Of the buffer.

    def start(self, gateway: Any) -> None:
        """Begin a run."""
        self._ends.clear()
        if self._places is not None and (buffer := address_of(gateway.detail().output(0))):
            self._size = ctypes.c_uint32.from_address(buffer + self._places.size).value

    def add(self, gateway: Any, position: int, length: int) -> None:
        """A packet begins at `position` in this call's output."""
        start = gateway.nitems_written(0) + position
        while self._ends and self._ends[0] < start - self._size:
            self._ends.popleft()
        self._ends.append(start + length)

    def unread(self, gateway: Any) -> tuple[int, int]:
        """From `stop()`: the items that wait to be read, and the packets not read to their end."""
        items, detail = 0, gateway.detail()
        if not detail.done():  # A block that has ended by itself is still being read.
            time.sleep(_SETTLE_S)
            items = max(round(_fullness(detail) * self._size) - 1, 0)
        read = gateway.nitems_written(0) - items
        return items, sum(end > read for end in self._ends)
