"""The SNR that the link with embedded pilots needs in Jakes fading, synchronization included."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
import scattering
from gnuradio.otfs_cs.lab import workers
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link

from .timing import Table

STEPS, SETTLING, STEP_DB = 600, 100, 0.2


class Case(NamedTuple):
    link: Link
    profile: str
    speed_kmh: int
    target_db: float
    length: int = 1000
    packets: int = 1000  # To send at 6 dB over the target.
    antennas: int = 1
    scaled: bool = True  # Whether each burst arrives with unit power, or only their mean.


CASES = [
    Case(Link(), "EVA", 3, 5),
    Case(Link(), "EVA", 120, 5),
    Case(Link(), "EVA", 500, 5),
    Case(Link("qpsk", "ldpc-5/6"), "EVA", 500, 10),
    Case(Link("16qam", "ldpc-3/4"), "TDL-C", 500, 16),
    Case(Link("64qam", "ldpc-3/4"), "EVA", 500, 23),
    Case(Link.for_channel(3.84e6, 5e-6, 3700, "qpsk", "ldpc-3/4"), "ETU", 1000, 8.5),
    Case(Link(), "EVA", 500, 7, length=20),
    Case(Link(), "EVA", 500, 7, length=20_000, packets=200),
    Case(Link(), "EVA", 500, 1, antennas=2),
    Case(Link(), "EVA", 500, 7, scaled=False),
]


def measure() -> list[Table]:
    return [workers.parallel_map(_row, CASES[::-1], "thresholds")[::-1]]


def _row(case: Case) -> dict[str, Any]:
    ends = BurstBuilder(case.link), BurstReceiver(case.link, paths=False, antennas=case.antennas)
    losses = functools.partial(
        scattering.losses,
        ends,
        case.profile,
        case.speed_kmh,
        length=case.length,
        scaled=case.scaled,
    )
    # A staircase that goes up nine times as far as down settles where one packet in ten is lost.
    snrs = [case.target_db - 2.0]
    for seed in range(STEPS * case.packets // 1000 + SETTLING):
        snrs.append(snrs[-1] + (STEP_DB if losses(snrs[-1], [seed]) else -STEP_DB / 9))
    needed = float(np.mean(snrs[SETTLING:]))
    lost = losses(case.target_db + 6, range(10_000, 10_000 + case.packets))
    return {
        "channel": f"{case.profile} at {case.speed_kmh} km/h",
        "mode": f"{case.link.modulation} {case.link.code}",
        "bytes": case.length,
        "antennas": case.antennas,
        "unit power": "each burst" if case.scaled else "on average",
        "90% at dB": needed,
        "target": case.target_db,
        "lost at target + 6 dB": f"{lost} of {case.packets}",
        "met": needed <= case.target_db and lost <= 0.005 * case.packets,
    }
