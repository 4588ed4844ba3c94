"""The endurance run's flowgraphs."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Iterator

import numpy as np
import pmt
from endurance_air import Air, Judge, Report, TellingChannel, payload
from gnuradio import gr, otfs_cs
from gnuradio.otfs_cs.blocks import pdus, tags
from numpy.typing import ArrayLike

SAMP_RATE = 2e6
SAMPLES_BETWEEN_CHANGES = 1_000_000
BACKLOG = 50  # Packets, enough to keep every buffer full.
GRIDS = (otfs_cs.Link().grid, otfs_cs.Grid(16, 16, 32))
# At 24 dB, with so strong a first path and these schemes, a missing packet is never bad luck.
NOISE_VOLTAGE, GAINS = 0.017, np.array([0.85, 0.35, 0.2])
SCHEMES = [(name, code) for name in ("bpsk", "qpsk") for code in ("conv", "none")]
SCHEMES += [("16qam", "conv"), ("64qam", "conv")]


class Loop(gr.top_block):
    """transmitter → channel → air → receiver → judge"""

    def __init__(self, rng: np.random.Generator, report: Report) -> None:
        super().__init__()
        self.rng, self.posted = rng, 0
        self.link = otfs_cs.Link(samp_rate=SAMP_RATE)
        self.tx, self.rx = otfs_cs.transmitter(self.link), otfs_cs.receiver(self.link)
        self.channel = TellingChannel(
            *self.draw_paths(), SAMP_RATE, NOISE_VOLTAGE, clock_offset_ppm=rng.uniform(-40, 40)
        )
        self.judge = Judge(report)
        self.air = Air(self.judge, np.random.default_rng(rng.integers(1 << 62)))
        self.connect(self.tx, self.channel, self.air, self.rx)
        self.msg_connect(self.rx, "pdus", self.judge, "pdus")

    def draw_paths(self) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
        delays, dopplers = self.rng.uniform(0, 10e-6, 3), self.rng.uniform(-5e3, 5e3, 3)
        return delays, dopplers, GAINS * np.exp(2j * np.pi * self.rng.random(3))

    def send(self) -> None:
        metadata = tags.dictionary(tx_time=pdus.Time(self.posted, 0.0).to_pmt())
        self.tx._post(pmt.intern("pdus"), pdus.bytes_pdu(metadata, payload(self.posted)))
        self.posted += 1

    def busy(self, condition: Callable[[], bool]) -> bool:
        """Pause, and say whether `condition` still holds. Raises the error of any block."""
        time.sleep(0.002)
        for block in self.tx, self.channel, self.air, self.rx, self.judge:
            if block.error is not None:
                raise block.error
        return condition()

    def carry(self, samples: int) -> None:
        goal = self.air.samples + samples
        while self.busy(lambda: self.air.samples < goal):
            while self.posted - self.tx.counts["sent"] < BACKLOG:
                self.send()

    def drain(self) -> None:
        """Wait for two last packets. The first takes any change that is still to come."""
        self.air.calm = True
        self.send()
        self.send()
        while self.busy(lambda: self.judge.latest < self.posted - 1):
            pass
        self.air.calm = False

    def change_channel(self) -> None:
        self.channel.set_paths(*self.draw_paths())
        self.channel.set_carrier_offset_hz(self.rng.uniform(-45e3, 45e3))
        self.channel.set_noise_voltage(NOISE_VOLTAGE * self.rng.uniform(0.8, 1.2))

    def change_modulation(self) -> None:
        modulation, code = SCHEMES[self.rng.integers(len(SCHEMES))]
        self.set_link(dataclasses.replace(self.link, modulation=modulation, code=code))

    def change_grid(self) -> None:
        self.drain()  # Or the bursts under way would be of a link that nobody listens for.
        self.set_link(dataclasses.replace(self.link, grid=GRIDS[self.link.grid == GRIDS[0]]))

    def set_link(self, link: otfs_cs.Link) -> None:
        self.link = link
        self.tx.set_link(link)
        self.rx.set_link(link)

    def lock_and_unlock(self) -> None:
        self.air.restart = "lock and unlock"
        self.lock()
        self.unlock()

    def stop_and_start(self) -> None:
        self.air.restart = "stop and start"
        self.stop()
        self.wait()
        self.start()


CHANGES = (
    Loop.change_channel,
    Loop.change_modulation,
    Loop.lock_and_unlock,
    Loop.change_grid,
    Loop.stop_and_start,
)


def soak(total: int, rng: np.random.Generator, report: Report) -> Iterator[int]:
    """One flowgraph, with faults in its samples and a change from outside now and then."""
    loop, turn = Loop(rng, report), 0
    loop.start()
    try:
        while loop.air.samples < total:
            change = CHANGES[turn % len(CHANGES)]
            turn += 1
            loop.carry(SAMPLES_BETWEEN_CHANGES // 2)
            change(loop)
            report.tally[f"times: {change.__name__.replace('_', ' ')}"] += 1
            loop.carry(SAMPLES_BETWEEN_CHANGES // 2)
            yield loop.air.samples
        loop.drain()
    finally:
        loop.stop()
        loop.wait()
    report.tally["packets sent"] = loop.posted
    report.tally.update({f"receiver: {cause}": n for cause, n in loop.rx.counts.items()})


def rebuild(total: int, rng: np.random.Generator, report: Report) -> Iterator[int]:
    """Many flowgraphs, each of which carries two packets and is dropped."""
    for done in range(1, total + 1):
        loop = Loop(rng, report)
        loop.start()
        try:
            loop.drain()
        finally:
            loop.stop()
            loop.wait()
        report.tally["packets delivered"] += loop.rx.counts["delivered"]
        yield done
