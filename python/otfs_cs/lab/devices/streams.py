"""Sends arrays of samples to a radio, and receives them from one.

    with Transmitter(RadioSettings("driver=hackrf", 915e6, 2e6, gain_db=20)) as radio:
        radio.write(burst)
        radio.drain()

    with Receiver(RadioSettings("driver=rtlsdr", 915e6, 2e6)) as radio:
        for samples in radio:  # at radio.samp_rate, until the loop is left
            ...

Load kernels before either starts, since a radio does not wait.
"""

from __future__ import annotations

import collections
import contextlib
import math
import queue
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from gnuradio import gr

from ..._types import Samples
from ...blocks.base import BUFFER_ITEMS, Block, Buffers
from .device import Device, RadioSettings

# The most samples that a known driver holds, and drops when it closes: a LimeSDR's FIFO of
# 4,194,304, and its USB transfers. A HackRF has about 21 buffers of 131072.
DRIVER_QUEUE = 5 << 20
# Samples between our source and the radio's sink. Ours is Python, so it can be late, and a Pluto
# may hold no more than 8 ms at 2 MS/s. This is half a second.
_LEAD = 1 << 20
_AHEAD = 1 << 20  # Samples that `write` may be ahead of the flowgraph.
_CHUNK, _CHUNKS = 1 << 15, 256  # What a receiver holds for a slow reader.
_POLL_S = 0.01
STALL_S = 10.0  # A radio that moves no sample for so long has gone.

_Self = TypeVar("_Self", bound="_Stream")
_SLOWEST_CLOCK = 1 - 200e-6  # A radio's, beside the computer's.


class _QueueSource(Block):
    """Gives the arrays that wait, and otherwise silence."""

    def __init__(self) -> None:
        super().__init__("otfs_cs_radio_source", out_sig=[np.complex64])
        self.gateway.set_min_output_buffer(0, _LEAD)
        self.waiting: collections.deque[Samples] = collections.deque()
        self.written = self.taken = 0  # Samples of those arrays.
        self.end = 0  # Where in the stream the last of them lies.
        self._made = 0

    def add(self, samples: Samples) -> None:
        self.written += samples.size
        self.waiting.append(np.array(samples, np.complex64))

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


class _QueueSink(Block):
    """Queues its input. When the queue is full, it is the driver that overflows, and says so."""

    def __init__(self) -> None:
        super().__init__("otfs_cs_radio_sink", in_sig=[np.complex64], input_multiple=_CHUNK)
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
    """Runs a flowgraph of a radio and one block of ours within `with`, as often as wanted."""

    def __init__(self, settings: RadioSettings, sending: bool) -> None:
        self.device = Device(settings, sending)
        self.samp_rate = self.device.samp_rate
        self._top = gr.top_block("otfs_cs_radio")

    def gain_range(self) -> tuple[float, float]:
        return self.device.gain_range

    def set_gain(self, gain_db: float) -> None:
        self.device.set_gain(gain_db)

    def start(self) -> None:
        raise NotImplementedError

    def stop(self) -> None:
        self._top.stop()
        self._top.wait()
        self._top.disconnect_all()

    def __enter__(self: _Self) -> _Self:
        self.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self.stop()

    def _run(self, ours: Block, *chain: Any) -> None:
        """Start `chain`. `ours` must be new, since a block that runs again gets a small buffer."""
        self._ours = ours
        self._top.connect(*chain)
        self._top.start()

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
    gr-soapy's sink can drop the first burst. If the radio runs out of samples all the same,
    `write` or `drain` warns. They cannot see a gap of under 10 ms.
    """

    def __init__(self, settings: RadioSettings) -> None:
        super().__init__(settings, sending=True)

    def start(self) -> None:
        self._source = _QueueSource()
        self._source.add(np.zeros(_LEAD, np.complex64))  # While the radio settles.
        self._run(self._source, self._source, self.device.block)
        self._started_at = self._counted_at = time.monotonic()
        self._count = 0  # Of the samples that the driver had accepted at `_counted_at`.
        self._underflows, self._next_check = UnderflowMeter(self.samp_rate), DRIVER_QUEUE

    def write(self, samples: Samples) -> None:
        """Queue whole bursts, since silence may come between two calls. Waits for room."""
        self._wait(lambda: self._source.written - self._source.taken < _AHEAD)
        if self._count >= self._next_check:
            self._check_for_underflows()
        self._source.add(samples)

    def is_drained(self) -> bool:
        """Tell whether all that was written has left the radio. Raise if the radio has gone."""
        self._poll()
        # The clock covers a driver with a longer queue than we know of.
        played = (time.monotonic() - self._started_at) * self.samp_rate
        return self._has_accepted(DRIVER_QUEUE) and played >= self._source.end + _LEAD

    def drain(self) -> None:
        """Wait until all that was written has left the radio, by following it with silence."""
        self._wait(lambda: self._has_accepted(0))
        self._underflows.end_short_interval()
        self._wait(self.is_drained)
        self._check_for_underflows()

    def _has_accepted(self, silence: int) -> bool:
        """Tell whether the driver has taken all that was written, and so much silence after it."""
        return (
            self._source.taken == self._source.written and self._count >= self._source.end + silence
        )

    def _check_for_underflows(self) -> None:
        self._next_check = self._count + DRIVER_QUEUE
        if (lost := self._underflows.end_interval()) > _POLL_S:  # Less may be the polling's error.
            warnings.warn(
                f"{self.device.name} ran out of samples for about {1e3 * lost:.0f} ms, which "
                "breaks any burst that was on the air; close other programs or lower --samp-rate, "
                "and send again",
                stacklevel=3,
            )

    def _poll(self) -> None:
        count, now = self.device.block.nitems_read(0), time.monotonic()
        self._underflows.note(count, now)
        if count != self._count:
            self._count, self._counted_at = count, now
        self._check(self._counted_at)

    def _wait(self, ready: Callable[[], bool]) -> None:
        self._poll()
        while not ready():
            time.sleep(_POLL_S)
            self._poll()


class Receiver(_Stream):
    """Yields arrays without end, at a `samp_rate` that may be above the one asked for."""

    def __init__(self, settings: RadioSettings) -> None:
        super().__init__(settings, sending=False)

    def start(self) -> None:
        self._sink = _QueueSink()
        self._run(self._sink, self.device.block, self._sink)

    @property
    def backlog(self) -> int:
        """How many samples may have been received, and not yet read."""
        return self._sink.chunks.qsize() * _CHUNK + 2 * BUFFER_ITEMS

    def __iter__(self) -> Iterator[Samples]:
        since = time.monotonic()
        while True:
            try:
                samples = self._sink.chunks.get(timeout=10 * _POLL_S)
            except queue.Empty:
                self._check(since)
            else:
                yield samples
                since = time.monotonic()


class UnderflowMeter:
    """Measures a radio's underflows by the clock, since most drivers tell gr-soapy of none.

    The air time that a driver has accepted leads the clock by what its queue holds. Whenever the
    queue is full, that lead is back at the same peak. An underflow lowers the peak for good, by
    its own length. So the peaks of two intervals differ by the time that was lost, provided that
    the later interval is longer than the queue.
    """

    def __init__(self, samp_rate: float) -> None:
        self._rate = samp_rate * _SLOWEST_CLOCK
        self._earlier = self._peak = -math.inf

    def note(self, accepted: int, seconds: float) -> None:
        """Record that the driver had accepted so many samples by that time."""
        self._peak = max(self._peak, accepted / self._rate - seconds)

    def end_interval(self) -> float:
        """Return the seconds lost between the peak of the interval before and that of this one."""
        lost = max(self._earlier - self._peak, 0.0)
        self._earlier, self._peak = self._peak, -math.inf
        return lost

    def end_short_interval(self) -> None:
        """Join an interval that is too short to judge to the one before."""
        self._earlier, self._peak = max(self._earlier, self._peak), -math.inf
