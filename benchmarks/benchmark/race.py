"""The link with embedded pilots beside liquid-dsp, and beside itself on one core."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scattering
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs._cores import usable_cores
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link

from . import liquid
from .timing import Array, Table, cpu_seconds, in_turns, noise, row, seconds

PACKETS, PACKET_BYTES, SNR_DB = 500, 500, 25
ECHO, ECHO_SYMBOLS = 0.3, 3


def measure() -> list[Table]:
    rows = [*_beside_liquid(), *([_two_cores()] if usable_cores() > 1 else [])]
    return [rows] if rows else []


def _beside_liquid() -> Table:
    if (library := liquid.library()) is None:
        return []
    rng, link = np.random.default_rng(0), Link(code="none")
    payloads, builder = [rng.bytes(PACKET_BYTES) for _ in range(PACKETS)], BurstBuilder(link)
    frames = liquid.frames(library, payloads)
    bursts = np.concatenate([builder.build(it) for it in payloads])
    rows = []
    for name, echo, paths, target in (
        ("BurstReceiver, uncoded, paths off", 0.0, False, 1),
        ("the same with an echo", ECHO, False, 0),
        ("the same with no echo, and paths on", 0.0, True, 0),
    ):
        theirs, ours = _arrived(frames, 1, echo), _arrived(bursts, link.sps, echo)
        baseline, rate = in_turns(
            _rate(functools.partial(liquid.receive, library, theirs)),
            _rate(functools.partial(_delivered, BurstReceiver(link, paths=paths), ours)),
        )
        rows.append(row(name, "Mbit/s", rate, baseline, rate / baseline, target))
    return rows


def _delivered(receiver: BurstReceiver, samples: Array) -> int:
    return sum(it.payload is not None for it in receiver.push(samples))


def _arrived(samples: Array, sps: int, echo: float) -> Array:
    samples = samples + np.float32(echo) * np.roll(samples, ECHO_SYMBOLS * sps)
    return samples + noise(samples.size, float(np.var(samples)) * sps * 10 ** (-SNR_DB / 10))


def _rate(receive: Callable[[], int]) -> Callable[[], float]:
    def run() -> float:
        arrived: list[int] = []
        time = cpu_seconds(lambda: arrived.append(receive()))
        return 8e-6 * PACKET_BYTES * arrived[0] / time

    return run


def _two_cores(count: int = 100, repeats: int = 5) -> dict[str, Any]:
    rng, link = np.random.default_rng(0), Link()
    sent = map(BurstBuilder(link).build, (rng.bytes(1000) for _ in range(count)))
    samples = np.concatenate([scattering.on_air(it, "EVA", 500, 11, rng) for it in sent])
    items = samples.tolist()

    def rate(threads: int) -> float:
        top, receiver = gr.top_block(), otfs_cs.receiver(link, threads=threads)
        head = blocks.head(gr.sizeof_gr_complex, repeats * samples.size)
        top.connect(blocks.vector_source_c(items, True), head, receiver)
        time = seconds(top.run)
        if receiver.counts["delivered"] < repeats * count:
            raise RuntimeError(f"the receiver lost packets: {receiver.counts}")
        return repeats * samples.size / time / 1e6

    one, two = in_turns(lambda: rate(1), lambda: rate(2))
    return row("receiver, EVA at 500 km/h, two threads", "MS/s", two, one, two / one, 1.6)
