"""The figures of a test. Its fields are those of `selftest --json`, in docs/selftest.md."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import median

from ...dsp.frame.constellation import MODULATIONS
from ...link import Burst
from .loop import Loop
from .rounds import PACKET_BYTES, Round, Tester
from .verdict import Verdict, judge

VERSION = 1


@dataclass(frozen=True)
class Report:
    """What needs a packet is None if none arrived."""

    verdict: Verdict
    samp_rate: float
    input_rate: float
    tx_gain_db: float
    rx_gain_db: float
    level_dbfs: float
    noise_dbfs: float
    peak: float
    clipped: float
    slips: int
    snr_db: float | None
    carrier_offset_hz: float | None
    clock_offset_ppm: float | None
    paths: list[dict[str, float]]
    code: str
    packet_bytes: int
    modulations: dict[str, dict[str, int]]
    search: list[dict[str, float]]


def report(
    tester: Tester, loop: Loop, packets: int, search: list[Round], rounds: list[Round]
) -> Report:
    """Sum up the `rounds`, which had so many `packets` of each modulation."""
    link, gains = tester.link, rounds[0].gains
    assert link.samp_rate is not None
    symbol_rate = link.samp_rate / link.sps
    arrived = [burst for each in rounds for burst in each.arrived]
    steps = [step for each in rounds for step in each.steps]
    lost = {it: packets - sum(b.modulation == it for b in arrived) for it in MODULATIONS}
    snr_db = carrier_hz = clock_ppm = None
    if arrived:
        snr_db = median(burst.snr_db for burst in arrived)
        carrier_hz = tester.offset_hz + symbol_rate * median(b.carrier_offset for b in arrived)
    if arrived and steps:
        clock_ppm = 1e6 * (sum(it.taken for it in steps) / sum(it.due for it in steps) - 1)
    return Report(
        judge(rounds, lost, snr_db, loop),
        link.samp_rate,
        loop.input_rate,
        gains.tx,
        gains.rx,
        median(each.levels.level_dbfs for each in rounds),
        median(each.levels.noise_dbfs for each in rounds),
        max(each.levels.peak for each in rounds),
        max(each.levels.clipped for each in rounds),
        sum(each.slips for each in rounds),
        snr_db,
        carrier_hz,
        clock_ppm,
        _paths(arrived, symbol_rate, link.grid.size),
        link.code,
        PACKET_BYTES,
        {modulation: {"sent": packets, "lost": lost[modulation]} for modulation in lost},
        [
            {"tx_gain_db": it.gains.tx, "rx_gain_db": it.gains.rx, **it.levels._asdict()}
            for it in search
        ],
    )


def _paths(bursts: list[Burst], symbol_rate: float, block: int) -> list[dict[str, float]]:
    """Those of a burst with the usual number of them, each beside the strongest."""
    found = sorted((burst.paths for burst in bursts if len(burst.paths)), key=len)
    if not found:
        return []
    paths = found[len(found) // 2]
    sizes = abs(paths.gain)
    top = sizes.argmax()
    return [
        {
            "delay_s": float(paths.delay[i] - paths.delay[top]) / symbol_rate,
            "doppler_hz": float(paths.doppler[i] - paths.doppler[top]) * symbol_rate / block,
            "power_db": 20 * math.log10(max(sizes[i] / sizes[top], 1e-9)),
        }
        for i in paths.delay.argsort()
    ]
