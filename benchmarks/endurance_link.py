"""The endurance run's flowgraphs."""

from __future__ import annotations

import collections
import dataclasses
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pmt
from endurance_air import Air, Crowd, Judge, Radio, Report, TellingChannel, payload
from gnuradio import gr, otfs_cs
from gnuradio.otfs_cs.blocks import pdus, tags
from impairments import IMPAIRMENTS
from numpy.typing import ArrayLike

SAMP_RATE = 2e6
SAMPLES_BETWEEN_CHANGES = 1_000_000
BACKLOG = 50  # Packets, enough to keep every buffer full.
MAX_DELAY_S = 10e-6
# At 24 dB, with so strong a first path and these schemes, a missing packet is never bad luck.
NOISE_VOLTAGE, GAINS = 0.017, np.array([0.85, 0.35, 0.2])
SCHEMES = [(name, code) for name in ("bpsk", "qpsk") for code in ("conv", "none")]
SCHEMES += [("16qam", "conv"), ("64qam", "conv")]
LDPC_SCHEMES = [
    (name, f"ldpc-{rate}")
    for name in ("bpsk", "qpsk", "16qam")
    for rate in ("1/2", "2/3", "3/4", "5/6")
]
LDPC_SCHEMES += [("64qam", "ldpc-1/2"), ("64qam", "ldpc-2/3")]

MAX_IMPAIRED_LOSS = 0.01  # With coded QPSK, beyond one burst.
RADIOS = None, (2.4e6, 200e3), (2.048e6, -20e3)  # Each one's rate and offset.


class Frame(NamedTuple):
    """A link, and the greatest Doppler of the paths that it is to carry packets through."""

    link: otfs_cs.Link
    max_doppler_hz: float


FRAMES = (
    Frame(otfs_cs.Link(samp_rate=SAMP_RATE), 1e3),
    Frame(otfs_cs.Link.for_channel(SAMP_RATE, MAX_DELAY_S, 3e3), 3e3),
    Frame(otfs_cs.Link(samp_rate=SAMP_RATE, pilots="block"), 5e3),
    Frame(otfs_cs.Link(grid=otfs_cs.Grid(16, 16, 32), samp_rate=SAMP_RATE, pilots="block"), 5e3),
)


class Loop(gr.top_block):
    """transmitter → channel → crowd → air → radio, if any → receiver → judge"""

    def __init__(
        self, rng: np.random.Generator, report: Report, frame: int = 0, radio: int = 0
    ) -> None:
        super().__init__()
        self.rng, self.posted, self.frame = rng, 0, frame
        self.settings = report.settings
        link = self.settings["link"] = FRAMES[frame].link
        self.tx, self.crowd = (
            otfs_cs.transmitter(link),
            Crowd(np.random.default_rng(rng.integers(1 << 62))),
        )
        threads, tuning = int(rng.integers(2, 5)), RADIOS[radio]
        if tuning is None:
            self.radios, self.rx = [], otfs_cs.receiver(link, paths=False, threads=threads - 1)
        else:
            rate, offset = tuning
            self.radios = [Radio(rate, offset)]
            self.rx = otfs_cs.receiver(link, rate, offset_hz=offset, swap_iq=True, threads=threads)
        self.settings.update(radio=tuning, impairment="none")
        self.channel = TellingChannel(
            *self.draw_paths(), SAMP_RATE, NOISE_VOLTAGE, clock_offset_ppm=rng.uniform(-40, 40)
        )
        self.judge = Judge(report)
        self.air = Air(self.judge, np.random.default_rng(rng.integers(1 << 62)))
        self.connect(self.tx, self.channel, self.crowd, self.air, *self.radios, self.rx)
        self.msg_connect(self.rx, "pdus", self.judge, "pdus")

    def draw_paths(self) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
        delays = self.rng.uniform(0, MAX_DELAY_S, 3)
        dopplers = self.rng.uniform(-1, 1, 3) * FRAMES[self.frame].max_doppler_hz
        gains = GAINS * np.exp(2j * np.pi * self.rng.random(3))
        self.settings["paths"] = delays.tolist(), dopplers.tolist(), gains.tolist()
        return delays, dopplers, gains

    def send(self) -> None:
        metadata = tags.dictionary(tx_time=pdus.Time(self.posted, 0.0).to_pmt())
        self.tx._post(pmt.intern("pdus"), pdus.bytes_pdu(metadata, payload(self.posted)))
        self.posted += 1

    def busy(self, condition: Callable[[], bool]) -> bool:
        """Pause, and say whether `condition` still holds. Raises the error of any block."""
        time.sleep(0.002)
        for block in self.tx, self.channel, self.crowd, self.air, *self.radios, self.rx, self.judge:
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
        link = FRAMES[self.frame].link
        schemes = SCHEMES + LDPC_SCHEMES if link.pilots == "embedded" else SCHEMES
        modulation, code = schemes[self.rng.integers(len(schemes))]
        link = self.settings["link"] = dataclasses.replace(link, modulation=modulation, code=code)
        self.tx.set_link(link)
        self.rx.set_link(link)

    def carry_impaired(self, samples: int, tally: collections.Counter[str]) -> None:
        """Through the least tried of the impairments that this format is to survive."""
        link, before = FRAMES[self.frame].link, self.settings["link"]
        names = [
            name
            for name, it in IMPAIRMENTS.items()
            if name != "none" and (2 if link.pilots == "embedded" else 1) in it.formats
        ]
        name = min(names, key=lambda it: tally[f"{it}: whole bursts"])
        self.tx.set_link(link)
        self.drain()
        self.settings.update(link=link, impairment=name)
        self.crowd.wanted = name
        self.carry(samples)
        self.crowd.wanted = "none"
        self.drain()
        self.settings.update(link=before, impairment="none")
        self.tx.set_link(before)

    def change_frame(self) -> None:
        """Take the next. That leads within each format, and from each to the other."""
        self.drain()  # Or the bursts under way would be of a link that nobody listens for.
        self.frame = (self.frame + 1) % len(FRAMES)
        self.change_channel()
        self.change_modulation()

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
    Loop.change_frame,
    Loop.stop_and_start,
)


def soak(total: int, rng: np.random.Generator, report: Report) -> Iterator[int]:
    """A flowgraph for each radio, with faults in its samples and changes from outside."""
    for frame in FRAMES:  # A format's kernels take memory when they load, which is no leak.
        otfs_cs.receiver(frame.link)
    for radio in range(len(RADIOS)):
        share = total // len(RADIOS)
        loop = Loop(rng, report, radio, radio)
        yield from (radio * share + done for done in _soak(loop, share, report))
    for name in IMPAIRMENTS:
        lost, whole = (report.tally[f"{name}: {what}"] for what in ("lost", "whole bursts"))
        if lost > 1 + MAX_IMPAIRED_LOSS * whole:
            report.fail(f"{lost} of {whole} bursts were lost under {name}")


def _soak(loop: Loop, total: int, report: Report) -> Iterator[int]:
    turn = 0
    loop.start()
    try:
        while loop.air.samples < total:
            change = CHANGES[turn % len(CHANGES)]
            turn += 1
            loop.carry(SAMPLES_BETWEEN_CHANGES // 2)
            change(loop)
            report.tally[f"times: {change.__name__.replace('_', ' ')}"] += 1
            loop.carry(SAMPLES_BETWEEN_CHANGES // 2)
            loop.carry_impaired(SAMPLES_BETWEEN_CHANGES // 2, report.tally)
            report.tally[f"rounds with {FRAMES[loop.frame].link.pilots} pilots"] += 1
            yield loop.air.samples
        loop.drain()
    finally:
        loop.stop()
        loop.wait()
    report.tally["packets sent"] += loop.posted
    report.tally.update({f"receiver: {cause}": n for cause, n in loop.rx.counts.items()})


def rebuild(total: int, rng: np.random.Generator, report: Report) -> Iterator[int]:
    """Many flowgraphs, each of which carries two packets and is dropped."""
    for done in range(1, total + 1):
        loop = Loop(rng, report, done % len(FRAMES), done % len(RADIOS))
        loop.start()
        try:
            loop.drain()
        finally:
            loop.stop()
            loop.wait()
        report.tally["packets delivered"] += loop.rx.counts["delivered"]
        yield done
