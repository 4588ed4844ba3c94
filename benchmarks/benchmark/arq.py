"""The two-way link: its goodput beside the best fixed mode's, steps of the SNR, and a ping."""

from __future__ import annotations

import collections
import functools
import itertools
import statistics
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
import scattering
from gnuradio import otfs_cs
from gnuradio.otfs_cs.dsp.coding.registry import CODES
from gnuradio.otfs_cs.dsp.frame.constellation import MODULATIONS
from gnuradio.otfs_cs.lab import plots, workers
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link
from gnuradio.otfs_cs.link.adaptation import THRESHOLDS_DB, Mode
from gnuradio.otfs_cs.link.arq import Frame
from gnuradio.otfs_cs.testing import post, running
from link.stations import Stations, air_time, two_way
from packets import make_pdu

from .timing import Table

LINK = Link(samp_rate=2 * scattering.SYMBOL_RATE)
SNRS_DB, STEPS_DB = range(5, 26), ((5, 20), (20, 5), (10, 25), (25, 10))
PACKETS, DELAY_S = 400, 0.005  # The delay, each way, stands for buffers and decoding.
SHARE, SETTLING, PINGS, PING_MS = 0.85, 30, 200, 30
_MODES = [Mode(*it) for it in itertools.product(MODULATIONS, CODES)]
_SCOUTS = 15  # A mode that loses so many first packets is not the best.


def measure() -> list[Table]:
    ping = _ping()
    goodputs = workers.parallel_map(_goodput, SNRS_DB, "goodput")
    steps = workers.parallel_map(_step, STEPS_DB, "steps")
    _draw(goodputs, [step.pop("trace") for step in steps])
    return [goodputs, steps, workers.parallel_map(_threshold, list(THRESHOLDS_DB), "modes"), [ping]]


class _Air:
    """Each burst is built, goes through a new draw of EVA at 120 km/h, and is decoded."""

    def __init__(self, snr_db: float) -> None:
        self.snr_db, self._rng = snr_db, np.random.default_rng(0)
        self._builder, self._receiver = BurstBuilder(LINK), BurstReceiver(LINK, paths=False)

    def __call__(self, side: int, data: bytes, mode: Mode, end: float = 0) -> list[Any]:
        burst = self._builder.build(data, **mode._asdict())
        samples = scattering.on_air(burst, "EVA", 120, self.snr_db, self._rng)
        bursts = self._receiver.push(samples) + self._receiver.finish()
        return [(DELAY_S, 1 - side, it.snr_db) for it in bursts if it.payload == data]


@functools.cache
def _payloads() -> list[bytes]:
    """Of mixed lengths, since one length fills the strips of some modes better than others'."""
    rng = np.random.default_rng(1)
    return [rng.bytes(length) for length in rng.integers(500, 1501, PACKETS)]


def _mbit_s(payloads: list[bytes], seconds: float) -> float:
    return 8e-6 * sum(map(len, payloads)) / seconds


def _seconds(mode: Mode) -> float:
    return sum(air_time(LINK, mode, len(it)) for it in _payloads())


@functools.cache
def _fixed(snr_db: float, mode: Mode) -> float:
    """The goodput of the bare packets back to back, with no header, answer or wait."""
    air, arrived = _Air(snr_db), []
    for count, payload in enumerate(_payloads(), 1):
        arrived += [payload] * len(air(0, payload, mode))
        if count == _SCOUTS and not arrived:
            break
    return _mbit_s(arrived, _seconds(mode))


def _best(snr_db: float) -> tuple[float, Mode]:
    best = 0.0, _MODES[0]
    for mode in sorted(_MODES, key=_seconds):
        if _mbit_s(_payloads(), _seconds(mode)) > best[0]:
            best = max(best, (_fixed(snr_db, mode), mode))
    return best


def _data_modes(pair: Stations) -> list[Mode]:
    return [mode for _, data, mode in pair.aired[0] if Frame.unpack(data).payload]


def _goodput(snr_db: int) -> dict[str, Any]:
    pair = Stations(LINK, _Air(snr_db))
    pair.send(0, *_payloads())
    pair.run()
    assert pair.delivered[1] == _payloads()
    # From the first packet's burst to the last, so with all waits but that for the connection.
    bursts = [it for it in pair.aired[0] if Frame.unpack(it[1]).payload]
    (first_end, data, first_mode), (last_end, *_) = bursts[0], bursts[-1]
    ours = _mbit_s(_payloads(), last_end - first_end + air_time(LINK, first_mode, len(data)))
    best, mode = _best(snr_db)
    return {
        "SNR dB": snr_db,
        "Mbit/s": ours,
        "mostly": " ".join(collections.Counter(_data_modes(pair)).most_common(1)[0][0]),
        "best fixed": best,
        "which is": " ".join(mode),
        "share": ours / best,
        "target": SHARE,
        "met": ours >= SHARE * best,
    }


def _step(snrs_db: tuple[int, int]) -> dict[str, Any]:
    """Counts to the last poor mode in any ten packets whose modes are poor on average."""
    pair = Stations(LINK, air := _Air(snrs_db[0]))
    pair.send(0, *_payloads())
    pair.run(until=lambda: len(pair.aired[0]) >= 100)
    before, air.snr_db = len(_data_modes(pair)), snrs_db[1]
    pair.run(until=lambda: len(pair.aired[0]) >= 250)
    modes = _data_modes(pair)[before - 20 : before + 100]
    shares = np.array([_fixed(air.snr_db, it) for it in modes[20:]]) / _best(air.snr_db)[0]
    poor = np.flatnonzero(np.convolve(shares, np.ones(10) / 10, "valid") < SHARE)
    packets = int(np.flatnonzero(shares[: poor[-1] + 10] < SHARE)[-1]) + 1 if poor.size else 0
    return {
        "step": "from {} to {} dB".format(*snrs_db),
        "packets to settle": packets,
        "target": SETTLING,
        "met": packets <= SETTLING,
        "trace": [_mbit_s(_payloads(), _seconds(it)) for it in modes],
    }


def _threshold(mode: Mode) -> dict[str, Any]:
    """A staircase with equal steps up and down settles where half the packets arrive."""
    air, snrs_db = _Air(THRESHOLDS_DB[mode]), []
    for payload in _payloads()[:200]:
        air.snr_db += -0.3 if air(0, payload, mode) else 0.3
        snrs_db.append(air.snr_db)
    found = statistics.fmean(snrs_db[20:])
    return {
        "mode": " ".join(mode),
        "half arrive at dB": found,
        "assumed": THRESHOLDS_DB[mode],
        "met": abs(found - THRESHOLDS_DB[mode]) < 1,
    }


class _Pinger(otfs_cs.Block):
    def __init__(self) -> None:
        super().__init__("pinger")
        self.is_back = threading.Event()
        self._listen("in", self._hear)

    def _hear(self, message: Any) -> None:
        self.is_back.set()


def _ping() -> dict[str, Any]:
    """From `send` to `delivered`, where the far station sends back what it gets."""
    link, pinger, times = Link(samp_rate=2e6), _Pinger(), []
    channels = [[otfs_cs.multipath_channel([0], [0], [1], 2e6, 0.003, seed)] for seed in (0, 1)]
    top, (near, far) = two_way(link, channels)
    top.msg_connect(far, "delivered", far, "send")
    top.msg_connect(near, "delivered", pinger, "in")
    with running(top):
        for pause in np.random.default_rng(0).uniform(0.02, 0.04, PINGS):
            time.sleep(pause)
            pinger.is_back.clear()
            start = time.perf_counter()
            post(near, "send", make_pdu(bytes(64)))
            assert pinger.is_back.wait(60)
            times.append(1e3 * (time.perf_counter() - start))
    median, slow = map(float, np.percentile(times, [50, 90]))
    return {
        "work": "64 bytes there and back, 2 MS/s",
        "median ms": median,
        "90% within": slow,
        "target": PING_MS,
        "met": median < PING_MS,
    }


def _draw(goodputs: Table, traces: list[list[float]]) -> None:
    with plots.figure(Path("arq.png"), (9, 4)) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        for key, label, style in (
            ("best fixed", "the best fixed mode", "--"),
            ("Mbit/s", "arq", "o-"),
        ):
            color = "black" if key == "Mbit/s" else "gray"
            left.plot(SNRS_DB, [row[key] for row in goodputs], style, color=color, label=label)
        left.set(xlabel="Es/N0 (dB)", ylabel="Mbit/s", title="Goodput on EVA at 120 km/h")
        for color, step, trace in zip(plots.COLORS, STEPS_DB, traces, strict=False):
            label = "from {} to {} dB".format(*step)
            right.step(range(-20, 50), trace[:70], where="mid", color=color, label=label)
        right.set(xlabel="packets after the step", title="The chosen mode's rate", ylim=(0, None))
        plots.legend_below(figure, 3)
