"""Two stations, on a simulated clock or in a flowgraph, for tests and the benchmark."""

import functools
import heapq
import itertools
import math
from dataclasses import replace

from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs.link import Arq


@functools.cache
def air_time(link, mode, length):
    return replace(link, modulation=mode[0], code=mode[1]).air_time(length)


class Stations:
    """Sides 0 and 1, each with a transmitter that sends its bursts in turn.

    `channel(side, data, mode, end)` gives a (delay, side, SNR) for each time that a burst is heard.
    """

    def __init__(self, link, channel, seed=0, **options):
        self.link, self.channel, self.now = link, channel, 0.0
        self._new = lambda: Arq(link, seed=next(self._order) + (seed << 32), **options)
        self._order, self._events, self._free_at = itertools.count(), [], [0.0, 0.0]
        self.ends = [self._new(), self._new()]
        self.delivered, self.failed, self.aired = [[], []], [[], []], [[], []]

    def send(self, side, *payloads):
        for payload in payloads:
            self.ends[side].send(payload, self.now)
        self._step(side)

    def restart(self, side):
        self.ends[side] = self._new()

    def hear(self, side, data, snr_db=math.nan, delay=0.0):
        heapq.heappush(self._events, (self.now + delay, next(self._order), side, data, snr_db))

    def status(self, side):
        return self.ends[side].status(self.now)

    def run(self, seconds=math.inf, until=lambda: False):
        """For so long, or until the condition holds, or until nothing is left to happen."""
        end = self.now + seconds
        while not until():
            times = [it.due for it in self.ends] + [
                self._events[0][0] if self._events else math.inf
            ]
            if (time := min(times)) >= end:
                self.now = end if end < math.inf else self.now
                return
            self.now, side = max(self.now, time), times.index(time)
            if side == 2:
                _, _, side, data, snr_db = heapq.heappop(self._events)
                self.ends[side].hear(data, self.now, snr_db)
            self._step(side)

    def _step(self, side):
        step = self.ends[side].step(self.now)
        self.delivered[side] += step.delivered
        self.failed[side] += step.failed
        for data, mode in step.air:
            end = max(self._free_at[side], self.now) + air_time(self.link, mode, len(data))
            self._free_at[side] = end
            self.aired[side].append((end, data, mode))
            for delay, listener, snr_db in self.channel(side, data, mode, end):
                self.hear(listener, data, snr_db, end + delay - self.now)


def two_way(link, channels, throttled=True, **options):
    """A flowgraph and its two stations. `channels` has a list of blocks for each direction."""
    top, ends = gr.top_block(), [otfs_cs.arq(link, **options) for _ in channels]
    for near, far, channel in zip(ends, ends[::-1], channels, strict=True):
        transmitter, receiver = otfs_cs.transmitter(link, idle=True), otfs_cs.receiver(link)
        clock = [blocks.throttle(gr.sizeof_gr_complex, link.samp_rate)] if throttled else []
        top.connect(transmitter, *clock, *channel, receiver)
        top.msg_connect(near, "air", transmitter, "pdus")
        top.msg_connect(transmitter, "sent", near, "sent")
        top.msg_connect(receiver, "pdus", far, "heard")
    return top, ends
