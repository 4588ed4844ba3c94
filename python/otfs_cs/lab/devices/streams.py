"""Arrays of samples to a radio, and from one.

    with Transmitter(Settings("driver=hackrf", 915e6, 2e6, gain_db=20)) as radio:
        radio.write(burst)
        radio.drain()

    with Receiver(Settings("driver=rtlsdr", 915e6, 2e6)) as radio:
        for samples in radio:  # at radio.samp_rate, until the loop is left
            ...

Load kernels before either starts, since a radio does not wait.
"""

from __future__ import annotations

import collections
import contextlib
import queue
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from gnuradio import gr

from ..._types import Samples
from ...blocks.base import BUFFER_ITEMS, Block, Buffers
from .device import Device, Settings

# A HackRF sends only full buffers of 131072 samples. It queues 15, and drops them when it closes.
_DRIVER_QUEUE = 17 * 131072
_AHEAD = 1 << 20  # Samples that `write` may be ahead of the flowgraph.
_CHUNK, _CHUNKS = 1 << 15, 256  # What a receiver holds for a slow reader.
_POLL_S = 0.01
STALL_S = 10.0  # A radio that moves no sample for so long has gone.

_Self = TypeVar("_Self", bound="_Stream")


class _Feed(Block):
    """Gives the arrays that wait, and otherwise silence."""

    def __init__(self) -> None:
        super().__init__("otfs_cs_radio_feed", out_sig=[np.complex64])
        self.waiting: collections.deque[Samples] = collections.deque()
        self.taken = 0  # Samples of those arrays.
        self.end = 0  # Where in the stream the last of them lies.
        self._made = 0

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        out = outputs[0]
        if self.waiting:
            samples = self.waiting.popleft()
            count = min(samples.size, out.size)
            out[:count] = samples[:count]
            if count < samples.size:
                self.waiting.appendleft(samples[count:])
            self.end = self._made + count
            self.taken += count
        else:
            count = min(out.size, _CHUNK)
            out[:count] = 0
        self._made += count
        return 0, count


class _Tap(Block):
    """Queues its input. When the queue is full, it is the driver that overflows, and says so."""

    def __init__(self) -> None:
        super().__init__("otfs_cs_radio_tap", in_sig=[np.complex64], input_multiple=_CHUNK)
        self.chunks: queue.Queue[Samples] = queue.Queue(_CHUNKS)

    def _needed(self) -> int:
        return _CHUNK

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        used = 0
        with contextlib.suppress(queue.Full):
            while inputs[0].size - used >= _CHUNK:
                self.chunks.put(inputs[0][used : used + _CHUNK].copy(), timeout=_POLL_S)
                used += _CHUNK
        return (used,)


class _Stream:
    """A flowgraph of a radio and one block of ours, which runs within `with`."""

    def __init__(self, settings: Settings, ours: Block, sending: bool) -> None:
        self.device, self._ours = Device(settings, sending), ours
        self.samp_rate = self.device.samp_rate
        self._top = gr.top_block("otfs_cs_radio")
        self._top.connect(*((ours, self.device.block) if sending else (self.device.block, ours)))

    def __enter__(self: _Self) -> _Self:
        self._top.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._top.stop()
        self._top.wait()
        self._top.disconnect_all()

    def _check(self, since: float) -> None:
        """Raise unless it is worth waiting on for a radio that last moved samples at `since`."""
        if self._ours.error is not None:
            raise self._ours.error
        if time.monotonic() - since > STALL_S:
            raise OSError(
                f"{self.device.name} has moved no samples for {STALL_S:g} s; check its USB or "
                "network cable and its power"
            )


class Transmitter(_Stream):
    """Sends one unbroken stream, with silence wherever nothing was written.

    So no driver holds a burst back in a half-full buffer, and no length tag is needed, with which
    gr-soapy's sink can drop the first burst.
    """

    def __init__(self, settings: Settings) -> None:
        self._feed, self._written = _Feed(), 0
        super().__init__(settings, self._feed, sending=True)
        self._count, self._counted_at = -1, 0.0  # The sink's samples, and when that last changed.
        self.write(np.zeros(BUFFER_ITEMS, np.complex64))  # While the radio settles.

    def write(self, samples: Samples) -> None:
        """Queue whole bursts, since silence may come between two calls. Waits for room."""
        self._wait(lambda: self._written - self._feed.taken < _AHEAD)
        self._written += samples.size
        self._feed.waiting.append(np.array(samples, np.complex64))

    def is_drained(self) -> bool:
        """Whether all that was written has left the radio. Raises if the radio has gone."""
        accepted = self._accepted()
        return self._feed.taken == self._written and accepted >= self._feed.end + _DRIVER_QUEUE

    def drain(self) -> None:
        self._wait(self.is_drained)

    def _accepted(self) -> int:
        count = self.device.block.nitems_read(0)
        if count != self._count:
            self._count, self._counted_at = count, time.monotonic()
        self._check(self._counted_at)
        return count

    def _wait(self, ready: Callable[[], bool]) -> None:
        while not ready():
            self._accepted()
            time.sleep(_POLL_S)


class Receiver(_Stream):
    """An endless iterable of arrays, at a `samp_rate` that may be above the one asked for."""

    def __init__(self, settings: Settings) -> None:
        self._tap = _Tap()
        super().__init__(settings, self._tap, sending=False)

    @property
    def backlog(self) -> int:
        """How many samples may have been received, and not yet read."""
        return self._tap.chunks.qsize() * _CHUNK + 2 * BUFFER_ITEMS

    def __iter__(self) -> Iterator[Samples]:
        since = time.monotonic()
        while True:
            try:
                samples = self._tap.chunks.get(timeout=10 * _POLL_S)
            except queue.Empty:
                self._check(since)
            else:
                yield samples
                since = time.monotonic()
