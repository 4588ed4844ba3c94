"""Lets a block see the end of its input, which GNU Radio hides from Python.

The scheduler ends a block as soon as it asks for items that will never come, too late to write what
it holds. But it does call `stop()`. So a second block reads the same input, and tells the first.
"""

from __future__ import annotations

import threading
from typing import Any

from gnuradio import gr
from numpy.typing import DTypeLike

from ...link import Link
from .. import _lifetime
from ..base import Block, Buffers

MAX_SLEEP_S = 0.1  # In one call of a block. `stop()` takes that much longer.


class Lookout(Block):
    """Reads a worker's input. The worker asks for no items until it has dealt with their end."""

    def __init__(self, dtype: DTypeLike) -> None:
        super().__init__("lookout", [dtype])
        self._news = threading.Event()
        self._ended: bool = False
        self._seen: bool = False

    def is_last_call(self) -> bool:
        """Whether the worker's buffer holds all that is left. It must ask once in each call."""
        # The buffer was measured before this call, so only an end seen in an earlier one counts.
        last, self._seen = self._seen, self._ended
        return last

    def wait(self, seconds: float = MAX_SLEEP_S) -> None:
        """Sleep until there may be more input, or its end."""
        if not self._ended:
            self._news.wait(seconds)
            self._news.clear()

    def stop(self) -> bool:
        self._ended = True
        self._news.set()
        return super().stop()

    def _reset(self) -> None:
        self._ended = self._seen = False

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        self._news.set()
        return (len(inputs[0]),)


class Watched(gr.hier_block2):
    """A worker with one stream in and one out, and the lookout that it has as `lookout`."""

    def __init__(self, worker: Any, ports: tuple[str, ...] = ()) -> None:
        sizes = (
            it.sizeof_stream_item(0) for it in (worker.input_signature(), worker.output_signature())
        )
        super().__init__(worker.name(), *(gr.io_signature(1, 1, size) for size in sizes))
        self._worker = worker
        self.connect(self, worker, self)
        self.connect(self, worker.lookout)
        for port in ports:
            self.message_port_register_hier_out(port)
            self.msg_connect(worker, port, self, port)
        if ports:
            _lifetime.free_when_unused(self, worker, ports)

    @property
    def error(self) -> Exception | None:
        """The exception that ended the flowgraph's latest run, or None."""
        return self._worker.error

    @property
    def counts(self) -> dict[str, int]:
        """Packets, by what became of them. docs/streams.md lists the keys."""
        return self._worker.counts

    def get_counts(self) -> dict[str, int]:
        """`counts`, for GRC's Function Probe, which can only call a method."""
        return self.counts

    def set_link(self, link: Link) -> None:
        """Change the link, as on `transmitter` and `receiver`. Safe while the flowgraph runs."""
        self._worker.set_link(link)

    def set_max_noutput_items(self, count: int) -> None:
        self._worker.set_max_noutput_items(count)

    def output_multiple(self) -> int:
        return self._worker.output_multiple()
