"""What the peak limit gains, and the link for audio beside codec2. SNRs count from the peak."""

from __future__ import annotations

import dataclasses
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scattering
from gnuradio.otfs_cs.lab import workers
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link

from . import codec2, shortwave
from .timing import Array, Table

STEPS, MAIN_STEPS, SETTLING, STEP_DB, HOPELESS_DB = 300, 1000, 100, 0.25, 25
STRONG_DB, STRONG_PACKETS, MOST_LOST = 15, 3000, 0.003
# The decibels that the limit should gain on EVA, and where the search for the SNR begins.
GAINS = {
    ("qpsk", "ldpc-1/2"): (3.5, 9),
    ("qpsk", "ldpc-5/6"): (3.0, 14),
    ("16qam", "ldpc-3/4"): (2.7, 21),
    ("64qam", "ldpc-3/4"): (1.7, 28),
}
MAIN_CHANNEL, LEAD_DB = "2 ms, 1 Hz", 5.0

Air = Callable[[Array, float, np.random.Generator], Array]


class Ours:
    """A link, with the methods of a `codec2.Modem`."""

    def __init__(self, link: Link, length: int) -> None:
        self._builder, self._receiver = BurstBuilder(link), BurstReceiver(link, paths=False)
        self.length = length

    def build(self, payload: bytes) -> Array:
        burst = self._builder.build(payload)
        return np.asarray(burst / shortwave.peak_power(burst) ** 0.5)

    def receive(self, samples: Array) -> list[bytes | None]:
        return [it.payload for it in self._receiver.push(samples) + self._receiver.finish()]


class Case(NamedTuple):
    """A modulation of the link for audio, or a mode of codec2's."""

    modem: str
    channel: str
    length: int = 510


MAIN_CASES = Case("qpsk", MAIN_CHANNEL), Case("datac1", MAIN_CHANNEL)


def measure() -> list[Table]:
    cases = [Case(modem, it) for it in shortwave.CHANNELS for modem in ("qpsk", "datac1")]
    cases += [
        Case("16qam", MAIN_CHANNEL),
        *(Case(it, MAIN_CHANNEL, 14) for it in ("qpsk", "datac0")),
    ]
    if codec2.library() is None:
        print("codec2 is not installed, so its rows are left out", file=sys.stderr)
        cases = [it for it in cases if it.modem not in codec2.MODES]
    gains = workers.parallel_map(_gain, list(GAINS), "peak limit")
    rows = workers.parallel_map(_on_short_wave, cases, "short wave")
    return [gains, rows, _targets(dict(zip(cases, rows, strict=True)))]


def _gain(mode: tuple[str, str]) -> dict[str, Any]:
    def on_eva(burst: Array, snr_db: float, rng: np.random.Generator) -> Array:
        return np.asarray(scattering.on_air(0.2 * burst, "EVA", 500, snr_db, rng))

    (target, start_db), link = GAINS[mode], Link(*mode)
    ends = [Ours(dataclasses.replace(link, peak_db=it), 1000) for it in (None, "best")]
    plain, best = (_threshold(it, on_eva, start_db) for it in ends)
    lost = sum(_is_lost(ends[1], lambda x, *_: x, 0, seed) for seed in range(200))
    return {
        "on EVA at 500 km/h": " ".join(mode),
        "90% at dB": plain,
        "with the best limit": best,
        "gain": plain - best,
        "target": target,
        "lost of 200 on a cable": lost,
        "met": plain - best >= target and not lost,
    }


def _on_short_wave(case: Case) -> dict[str, Any]:
    modem = _modem(case)
    seconds = len(modem.build(bytes(case.length))) / shortwave.RATE
    steps = MAIN_STEPS if case in MAIN_CASES else STEPS
    snr_db, rate = _threshold(modem, _air(case), 7, steps), 8 * case.length / seconds
    return {
        **case._asdict(),
        "seconds": seconds,
        "bit/s": rate,
        "90% at dB": snr_db,
        "Eb/N0": snr_db + 10 * math.log10(shortwave.NOISE_BAND / rate),
    }


def _targets(rows: dict[Case, dict[str, Any]]) -> Table:
    case, rival = MAIN_CASES
    modem, air, ours = _modem(case), _air(case), rows[case]
    lost = np.mean([_is_lost(modem, air, STRONG_DB, seed) for seed in range(STRONG_PACKETS)])
    checks = [
        ("bit/s", ours["bit/s"], 900, ours["bit/s"] >= 900),
        (f"% lost at {STRONG_DB} dB", 100 * lost, 100 * MOST_LOST, lost <= MOST_LOST),
    ]
    if theirs := rows.get(rival):
        lead = theirs["Eb/N0"] - ours["Eb/N0"]
        checks.append(("dB less a bit than datac1", lead, LEAD_DB, lead >= LEAD_DB))
    return [
        {f"at {MAIN_CHANNEL}": name, "ours": float(value), "target": target, "met": bool(met)}
        for name, value, target, met in checks
    ]


def _modem(case: Case) -> Ours | codec2.Modem:
    if case.modem in codec2.MODES:
        return codec2.Modem(case.modem)
    return Ours(Link.for_audio(case.modem), case.length)


def _air(case: Case) -> Air:
    channel = shortwave.CHANNELS[case.channel]
    return lambda burst, snr_db, rng: shortwave.on_air(burst, channel, snr_db, rng)


def _is_lost(modem: Ours | codec2.Modem, air: Air, snr_db: float, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    payload = rng.bytes(modem.length)
    return payload not in modem.receive(air(modem.build(payload), snr_db, rng))


def _threshold(modem: Ours | codec2.Modem, air: Air, start_db: float, steps: int = STEPS) -> float:
    """A staircase that goes up nine times as far as down settles where one in ten is lost."""
    snrs = [start_db]
    for seed in range(SETTLING + steps):
        step = STEP_DB * (4 if seed < SETTLING else 1)
        snrs.append(snrs[-1] + (step if _is_lost(modem, air, snrs[-1], seed) else -step / 9))
        if snrs[-1] > start_db + HOPELESS_DB:
            return math.inf
    return float(np.mean(snrs[SETTLING:]))
