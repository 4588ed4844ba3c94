"""Packets lost in a crowded band and through a cheap radio, and the speed there, on one core."""

from __future__ import annotations

import functools
from typing import Any
from unittest import mock

import impairments
import numpy as np
from gnuradio.otfs_cs import Grid
from gnuradio.otfs_cs.dsp.conditioning.cleaner import Cleaned, Cleaner
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link

from .timing import Table, cpu_seconds, in_turns, row

PACKETS, REAL_TIME, IDLE = 500, impairments.RATE / 1e6, 20.0
MARGINAL_DB = {1: 3.8, 2: 1.6}  # In plain noise, where one packet in twenty is lost.
LINKS = {1: Link(pilots="block"), 2: Link()}


def measure() -> list[Table]:
    table = []
    for name, impairment in impairments.IMPAIRMENTS.items():
        table += [_row(name, it, LINKS[it], impairment=impairment) for it in impairment.formats]
    for version, link in LINKS.items():
        table.append(_row("a burst 5 dB weaker on top", version, link, rival_db=-5))
    for version, link in LINKS.items():
        long = Link(grid=Grid(4096, 16, 32), pilots=link.pilots)
        table.append(_row("Grid(4096, 16, 32) at 6 dB", version, long, 100, snr_db=6))
    return [table, [_idle(it) for it in LINKS], [_price(it) for it in LINKS]]


def _row(
    name: str, version: int, link: Link, count: int = PACKETS, **options: Any
) -> dict[str, Any]:
    rng, receiver = np.random.default_rng(0), BurstReceiver(link)
    payloads, samples = impairments.stream(BurstBuilder(link), count, rng, **options)
    arrived: set[bytes | None] = set()
    time = cpu_seconds(lambda: arrived.update(it.payload for it in receiver.push(samples)))
    lost, rate = len(set(payloads) - arrived), samples.size / time / 1e6
    return {
        "impairment": name,
        "format": version,
        "lost": f"{lost} of {count}",
        "false alarms": receiver.counts["false_alarm"],
        "MS/s": rate,
        "met": lost <= count / 100 and rate >= REAL_TIME,
    }


def _idle(version: int) -> dict[str, Any]:
    rng, receiver = np.random.default_rng(0), BurstReceiver(LINKS[version])
    samples = impairments.busy_neighbour(impairments.noise(rng, 1 << 22, -17), rng).astype("F")
    (time,) = in_turns(functools.partial(cpu_seconds, lambda: receiver.push(samples)))
    rate, alarms = samples.size / time / 1e6, sum(receiver.counts.values()) / 5
    work = f"idle beside a busy neighbour, format {version}"
    per_second = alarms * impairments.RATE / samples.size
    return row(work, "MS/s", rate, IDLE, rate / IDLE, 1) | {"false alarms a second": per_second}


def _price(version: int) -> dict[str, Any]:
    """What the cleaner costs where there is nothing to clean."""

    def lost(snr_db: float) -> int:
        rng, link = np.random.default_rng(0), LINKS[version]
        payloads, samples = impairments.stream(BurstBuilder(link), 300, rng, snr_db=snr_db)
        bursts = BurstReceiver(link, paths=False).push(samples)
        return len(set(payloads) - {burst.payload for burst in bursts})

    snr_db = MARGINAL_DB[version]
    with mock.patch.object(Cleaner, "clean", lambda _, x, dc=0, *__: Cleaned(x - dc, 0j, 0, 0.0)):
        bare, weaker = lost(snr_db), lost(snr_db - 0.2)
    cleaned = lost(snr_db)
    return {
        "plain noise": f"format {version} at {snr_db} dB",
        "lost of 300": cleaned,
        "with no cleaner": bare,
        "and 0.2 dB less": weaker,
        "met": cleaned <= weaker,
    }
