"""The link's receiver beside liquid-dsp, beside the last release, and beside itself."""

from __future__ import annotations

import functools
import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scattering
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs._cores import usable_cores
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link

from . import liquid
from .timing import Array, Table, cpu_seconds, in_turns, noise, row, seconds

PACKETS, SNR_DB, ECHO, ECHO_SYMBOLS = 300, 30, 10 ** (-10 / 20), 3
RELEASE = "8889b34"
# Times the package in a folder, once for each line that it reads.
_TIMER = """
import sys, time, gnuradio, numpy
gnuradio.__path__.insert(0, sys.argv[1])
from gnuradio.otfs_cs import link
assert link.__file__.startswith(sys.argv[1])
receiver, samples = link.BurstReceiver(link.Link(pilots="embedded")), numpy.load(sys.argv[2])
for _ in sys.stdin:
    start = time.thread_time()
    receiver.push(samples)
    print(samples.size / (time.thread_time() - start) / 1e6, flush=True)
"""


def measure() -> list[Table]:
    rng, builder = np.random.default_rng(0), BurstBuilder(Link())
    sent = (builder.build(rng.bytes(1000)) for _ in range(100))
    pair = np.hstack([scattering.at_antennas(it, "EVA", 500, [11, 11], rng) for it in sent])
    cores = [_two_cores(pair[0])] if usable_cores() > 1 else []
    return [[*_beside_liquid(), *_beside_release(pair[0]), *cores, _two_antennas(pair)]]


def _beside_liquid() -> Table:
    if (library := liquid.library()) is None:
        return []
    rng, rows = np.random.default_rng(0), []
    for name, size, is_coded, paths, target in (
        ("uncoded, 500 bytes", 500, False, False, 0.6),
        ("the same with paths", 500, False, True, 0.45),
        ("coded, 100 bytes", 100, True, False, 0.5),
        ("coded, 1500 bytes", 1500, True, False, 1.5),
    ):
        link = Link(code="ldpc-1/2" if is_coded else "none")
        payloads, builder = [rng.bytes(size) for _ in range(PACKETS)], BurstBuilder(link)
        theirs = _arrived(liquid.frames(library, payloads, b"g2412" if is_coded else b"none"), 1)
        ours = _arrived(np.concatenate([builder.build(it) for it in payloads]), link.sps)
        baseline, rate = in_turns(
            _rate(functools.partial(liquid.receive, library, theirs), size),
            _rate(functools.partial(_delivered, BurstReceiver(link, paths=paths), ours), size),
        )
        rows.append(row(name, "Mbit/s", rate, baseline, rate / baseline, target))
    return rows


def _delivered(receiver: BurstReceiver, samples: Array) -> int:
    return sum(it.payload is not None for it in receiver.push(samples))


def _arrived(samples: Array, sps: int) -> Array:
    samples = samples + np.float32(ECHO) * np.roll(samples, ECHO_SYMBOLS * sps)
    return samples + noise(samples.size, float(np.var(samples)) * sps * 10 ** (-SNR_DB / 10))


def _rate(receive: Callable[[], int], size: int) -> Callable[[], float]:
    def run() -> float:
        arrived: list[int] = []
        time = cpu_seconds(lambda: arrived.append(receive()))
        return 8e-6 * size * arrived[0] / time

    return run


def _speed(receiver: BurstReceiver, samples: Array) -> Callable[[], float]:
    return lambda: samples.shape[-1] / cpu_seconds(lambda: receiver.push(samples)) / 1e6


def _beside_release(samples: Array) -> Table:
    """It needs the checkout's history."""
    command = ["git", "-C", str(Path(__file__).parents[2]), "archive", f"{RELEASE}:python"]
    if (archive := subprocess.run(command, capture_output=True, check=False)).returncode:
        return []
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder)
        np.save(stored := Path(folder, "samples.npy"), samples)
        command, pipe = [sys.executable, "-c", _TIMER, folder, str(stored)], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as timer:

            def released() -> float:
                assert timer.stdout is not None
                print(file=timer.stdin, flush=True)
                return float(timer.stdout.readline())

            old, new = in_turns(released, _speed(BurstReceiver(Link()), samples))
    return [row("EVA at 500 km/h and 11 dB, with paths", "MS/s", new, old, new / old, 1.7)]


def _two_cores(samples: Array, repeats: int = 5) -> dict[str, Any]:
    items = samples.tolist()

    def rate(threads: int) -> float:
        top, receiver = gr.top_block(), otfs_cs.receiver(Link(), threads=threads)
        head = blocks.head(gr.sizeof_gr_complex, repeats * samples.size)
        top.connect(blocks.vector_source_c(items, True), head, receiver)
        time = seconds(top.run)
        if receiver.counts["delivered"] < repeats * 100:
            raise RuntimeError(f"the receiver lost packets: {receiver.counts}")
        return repeats * samples.size / time / 1e6

    one, two = in_turns(lambda: rate(1), lambda: rate(2))
    return row("the same in the block, on two threads", "MS/s", two, one, two / one, 1.7)


def _two_antennas(pair: Array) -> dict[str, Any]:
    timers = _speed(BurstReceiver(Link()), pair[0]), _speed(BurstReceiver(Link(), antennas=2), pair)
    one, two = in_turns(*timers)
    return row("the same at two antennas", "MS/s", two, one, two / one, 0.5)
