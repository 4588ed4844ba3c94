"""The link with embedded pilots beside a radio's clock, through Jakes fading, on one core."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scattering
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link

from .timing import Array, Table, cpu_seconds, in_turns, noise, row

LINK, PACKETS, REAL_TIME = Link(), 100, 4.0


def measure() -> list[Table]:
    clean, hiss = _bursts(LINK, 11), noise(1 << 22)
    # Just under its threshold a burst takes the most passes, and with conv the slowest ones.
    conv = Link(code="conv")
    hard = [_bursts(LINK, 1.5), _bursts(LINK, 2), _bursts(conv, 2)]
    full, bare, idle, *failing = in_turns(
        _timer(clean, True, PACKETS),
        _timer(clean, False, PACKETS),
        _timer(hiss, True, 0),
        *(_timer(it, True, None) for it in hard),
    )
    rates = {
        "EVA at 500 km/h and 11 dB": (clean.size / full / 1e6, REAL_TIME),
        "the same, paths off": (clean.size / bare / 1e6, REAL_TIME),
        "noise alone": (hiss.size / idle / 1e6, 20.0),
    }
    table = [
        row(name, "MS/s", ours, radio, ours / radio, 1) for name, (ours, radio) in rates.items()
    ]
    for name, time in (("ldpc-1/2", max(failing[:2])), ("conv", failing[2])):
        each = 1e3 * time / PACKETS, 1e3 * full / PACKETS
        table.append(row(f"a burst that fails, {name}", "ms", *each, full / time, 0.1))
    return [table]


def _bursts(link: Link, snr_db: float) -> Array:
    builder, rng = BurstBuilder(link), np.random.default_rng(0)
    sent = (builder.build(rng.bytes(1000)) for _ in range(PACKETS))
    return np.concatenate([scattering.on_air(it, "EVA", 500, snr_db, rng) for it in sent])


def _timer(samples: Array, paths: bool, due: int | None) -> Callable[[], float]:
    """So many packets are `due`. None means that most must fail."""

    def run() -> float:
        receiver = BurstReceiver(LINK, paths=paths)
        time = cpu_seconds(lambda: receiver.push(samples))
        if (
            receiver.counts["crc"] < 0.7 * PACKETS
            if due is None
            else receiver.counts["delivered"] < due
        ):
            raise RuntimeError(f"the receiver did not do what is being timed: {receiver.counts}")
        return time

    return run
