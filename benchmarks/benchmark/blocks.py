"""The speed of format 1 on long blocks, in noise and beside other signals, on one core."""

from __future__ import annotations

import time

import impairments
import numpy as np
from gnuradio.otfs_cs.dsp import Grid
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link

from .timing import Array, Table, row

REAL_TIME, IDLE = impairments.RATE / 1e6, 20.0


def measure() -> list[Table]:
    return [_rates()]


def _run(receiver: BurstReceiver, samples: Array) -> tuple[float, int]:
    """The time that the `samples` take over their air time, and the packets in them."""
    start = time.thread_time()
    bursts = receiver.push(samples) + receiver.finish()
    spent = time.thread_time() - start
    return spent * impairments.RATE / samples.size, sum(bool(it.payload) for it in bursts)


def _rates() -> Table:
    rng, plain, table = np.random.default_rng(0), Link(pilots="block"), []
    for name, link, count, options in (
        ("4096×16 at 6 dB", Link(grid=Grid(4096, 16, 32), pilots="block"), 5, {"snr_db": 6}),
        ("1000×60 at 6 dB", Link(grid=Grid(1000, 60, 32), pilots="block"), 5, {"snr_db": 6}),
        ("under a burst 5 dB weaker", plain, 150, {"rival_db": -5}),
        ("in noise at 3 dB", plain, 150, {"snr_db": 3}),
        ("BPSK in noise at 0 dB", Link("bpsk", pilots="block"), 75, {"snr_db": 0}),
    ):
        samples = impairments.stream(BurstBuilder(link), count, rng, **options)[1]
        rate = REAL_TIME / _run(BurstReceiver(link), samples)[0]
        table.append(row(name, "MS/s", rate, REAL_TIME, rate / REAL_TIME, 1))
    other = impairments.stream(BurstBuilder(Link(sps=16, pilots="block")), 20, rng, snr_db=60)[1]
    hiss = impairments.noise(rng, other.size, -17)
    shift = impairments.tone(rng, other.size, 910e3, 15) / impairments.RMS
    for name, samples in (
        ("idle beside a busy neighbour", impairments.busy_neighbour(hiss, rng)),
        ("idle beside another link", hiss + other * shift),
    ):
        rate = REAL_TIME / _run(BurstReceiver(plain), samples.astype(np.complex64))[0]
        table.append(row(name, "MS/s", rate, IDLE, rate / IDLE, 1))
    return table
