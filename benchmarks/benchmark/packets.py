"""The link's packet error rate against SNR, through the stream channel."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio.otfs_cs import Link, dsp
from gnuradio.otfs_cs.dsp.frame.pulse import RMS
from gnuradio.otfs_cs.lab import plots, workers
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver

from .timing import Array, Table

SYMBOL_RATE, PACKETS, BATCH = 1.92e6, 1000, 100


class Case(NamedTuple):
    channel: str
    length: int
    snrs_db: tuple[int, ...]


CASES = {
    "one path, 500 B": Case("one", 500, (2, 3, 4, 5, 6)),
    "cheap radio, 500 B": Case("cheap", 500, (3, 4, 5, 6, 8, 10, 12, 15)),
    "cheap radio, 4096 B": Case("cheap", 4096, (4, 5, 6, 8, 10, 12, 15, 18)),
    "EVA 500 km/h, 500 B": Case("eva", 500, (4, 6, 8, 10, 12, 15, 18, 25)),
}


def measure() -> list[Table]:
    points = [(name, snr_db) for name, case in CASES.items() for snr_db in case.snrs_db]
    jobs = [(*point, first) for point in points for first in range(0, PACKETS, BATCH)]
    lost = np.reshape(workers.parallel_map(_lost, jobs, "packets"), (len(points), -1)).sum(axis=1)
    table = [
        {"case": name, "SNR dB": snr_db, "sent": PACKETS, "lost": int(count)}
        for (name, snr_db), count in zip(points, lost, strict=True)
    ]
    _draw(table)
    return [table]


@functools.cache
def _ends() -> tuple[BurstBuilder, BurstReceiver]:
    return BurstBuilder(Link(pilots="block")), BurstReceiver(Link(pilots="block"))


def _lost(job: tuple[str, int, int]) -> int:
    """Each packet has a channel of its own."""
    name, snr_db, first = job
    (builder, receiver), case, lost = _ends(), CASES[name], 0
    for seed in range(first, first + BATCH):
        rng, builder.sequence = np.random.default_rng(seed), seed
        payload = rng.bytes(case.length)
        sent = np.pad(builder.build(payload), (int(rng.integers(1000)), 0))
        bursts = receiver.push(_through(case.channel, sent, snr_db, seed, rng)) + receiver.finish()
        lost += [burst.payload for burst in bursts] != [payload]
    return lost


def _through(kind: str, sent: Array, snr_db: float, seed: int, rng: np.random.Generator) -> Array:
    sps = Link(pilots="block").sps
    channel = functools.partial(
        dsp.MultipathChannel,
        samp_rate=sps * SYMBOL_RATE,
        noise_voltage=RMS * np.sqrt(sps) * 10 ** (-snr_db / 20),
        seed=seed,
    )
    if kind == "one":
        return channel([rng.uniform() / SYMBOL_RATE], [0], [1]).process(sent)
    if kind == "eva":
        return channel(*dsp.Profile.named("EVA").draw(500, 4e9, seed=seed)).process(sent)
    gains = rng.standard_normal(6).view(complex)
    samples = channel(
        rng.uniform(0, 10, 3) / SYMBOL_RATE,
        rng.uniform(-0.005, 0.005, 3) * SYMBOL_RATE,
        gains / np.linalg.norm(gains),
        carrier_offset_hz=rng.uniform(-0.05, 0.05) * SYMBOL_RATE,
        clock_offset_ppm=rng.choice([-40.0, 40.0]),
    ).process(sent)
    samples += np.complex64(RMS * 10**-0.5 * np.exp(2j * np.pi * rng.uniform()))
    return (np.round(samples.view(np.float32) * 127).clip(-128, 127) / 127).view(np.complex64)


def _draw(table: Table) -> None:
    with plots.figure(Path("packet-errors.png")) as figure:
        axes = figure.subplots()
        for index, name in enumerate(CASES):
            snrs, lost = np.transpose(
                [(r["SNR dB"], r["lost"]) for r in table if r["case"] == name]
            )
            style = plots.curve_style(index)
            axes.plot(snrs[lost > 0], lost[lost > 0] / PACKETS, label=name, **style)
        axes.set(xlabel="Es/N0 (dB)", ylabel="packet error rate")
        plots.log_scale(axes)
        axes.set_title(
            f"The default link, {PACKETS} packets a point (points with no loss left out)"
        )
        plots.legend_below(figure, 2)
