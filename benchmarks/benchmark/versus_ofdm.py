"""The SNR at which each waveform and receiver loses one packet in ten, with embedded pilots."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import math
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from gnuradio import otfs_cs
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs._cores import usable_cores
from gnuradio.otfs_cs.dsp.receiver.turbo import MAX_PASSES
from gnuradio.otfs_cs.lab.sweep import runner
from gnuradio.otfs_cs.lab.sweep.choices import CURVES, RECEIVERS
from gnuradio.otfs_cs.lab.sweep.journal import open_journal
from gnuradio.otfs_cs.lab.sweep.link_frame import transform_for
from gnuradio.otfs_cs.lab.sweep.one_tap import layout_for
from gnuradio.otfs_cs.lab.sweep.scenario import EMBEDDED_LINK, Point, Scenario
from gnuradio.otfs_cs.link import Link

from .timing import Table

RIVALS = ("ofdm-iterative", "afdm", "single-carrier")
LOST = 0.1
STEP_DB = 0.5
SCOUTS, CHANNELS = 40, 400  # A point, while looking for the crossing and then to measure it.
JOURNALS = Path("sweep", "versus_ofdm")
MOST_BEHIND_IDEAL_DB = 1.0
_SNRS_DB = (-5, 45)  # A curve that does not cross between these has no threshold.
_NORMAL = statistics.NormalDist()
# The folders that a curve does not run. OFDM takes only the number of passes from them.
_UNUSED = {
    "otfs-ideal": ("estimation",),
    "ofdm": ("estimation", "receiver"),
    "ofdm-ideal": ("estimation", "receiver"),
}


class Case(NamedTuple):
    profile: dsp.Profile
    speed_kmh: float
    modulation: str
    code: str
    start_db: float  # Only where the search begins.
    lead_db: float = -math.inf  # The least lead of otfs over ofdm-ideal.
    link: Link = EMBEDDED_LINK


EVA = dsp.Profile.named("EVA")
FAST_LINK = Link.for_channel(3.84e6, 5e-6, 3700)
CASES = (
    Case(EVA, 3, "qpsk", "ldpc-1/2", 3),
    Case(EVA, 120, "qpsk", "ldpc-1/2", 3),
    Case(EVA, 500, "qpsk", "ldpc-1/2", 3),
    Case(EVA, 500, "qpsk", "ldpc-5/6", 9, 1),
    Case(dsp.Profile.named("TDL-C", 300e-9), 500, "16qam", "ldpc-3/4", 14.5, 1),
    Case(EVA, 500, "64qam", "ldpc-3/4", 20.5),
    Case(dsp.Profile.named("ETU"), 1000, "qpsk", "ldpc-3/4", 7.5, link=FAST_LINK),
)


def measure() -> list[Table]:
    with runner.local_workers(usable_cores()) as workers:
        return [[_row(case, workers) for case in CASES]]


def crossing(rate: Callable[[float, int], float], start_db: float) -> tuple[float, float]:
    """Where `rate`(SNR, channels) falls through LOST, or NaN; and half its 95% interval."""
    low = start_db
    for channels in (SCOUTS, CHANNELS):
        while low >= _SNRS_DB[0] and rate(low, channels) <= LOST:
            low -= STEP_DB
        while low <= _SNRS_DB[1] and rate(low + STEP_DB, channels) > LOST:
            low += STEP_DB
        if not _SNRS_DB[0] <= low <= _SNRS_DB[1]:
            return math.nan, math.nan
    # The channels' own thresholds are about normal, so a curve is straight in its quantiles.
    above, wanted, below = (
        _NORMAL.inv_cdf(min(max(share, 0.5 / CHANNELS), 1 - 0.5 / CHANNELS))
        for share in (rate(low, CHANNELS), LOST, rate(low + STEP_DB, CHANNELS))
    )
    margin = _NORMAL.inv_cdf(0.975) * math.sqrt(LOST * (1 - LOST) / CHANNELS) / _NORMAL.pdf(wanted)
    slope = (above - below) / STEP_DB
    return low + (above - wanted) / slope, margin / slope


def _row(case: Case, workers: runner.Workers) -> dict[str, Any]:
    scenario = Scenario(
        case.link.grid,
        case.profile,
        pilots="embedded",
        unit_power=True,
        modulation=case.modulation,
        code=case.code,
        pilot_rows=case.link.pilot_rows,
    )
    found = {curve: _threshold(scenario, case, curve, workers) for curve in (*RECEIVERS, *RIVALS)}
    needs = {curve: snr_db for curve, (snr_db, _) in found.items()}
    iterative: Any = transform_for(dataclasses.replace(scenario, waveform="ofdm"), case.speed_kmh)
    ours, grid = needs["otfs"], None
    if not math.isnan(needs["ofdm"]):
        grid = layout_for(scenario, Point("ofdm", case.speed_kmh, needs["ofdm"])).grid
    return {
        "channel": case.profile.name,
        "km/h": case.speed_kmh,
        "mode": f"{case.modulation} {case.code}",
        **needs,
        "widest ±": max(margin for _, margin in found.values()),
        "iterative symbol": iterative.subcarriers,
        "ofdm symbol": grid and f"{grid.size}+{grid.cp_len}",
        "goodput": (1 - LOST) * scenario.peak_goodput,
        "met": ours <= needs["otfs-ideal"] + MOST_BEHIND_IDEAL_DB
        and not ours > needs["ofdm"]
        and not ours > needs["ofdm-ideal"] - case.lead_db,
    }


def _threshold(
    scenario: Scenario, case: Case, curve: str, workers: runner.Workers
) -> tuple[float, float]:
    receiver, waveform = CURVES[curve]["receiver"], CURVES[curve].get("waveform", "otfs")
    scenario = dataclasses.replace(scenario, waveform=waveform)
    folder = JOURNALS / _source_digest(curve)
    folder.mkdir(parents=True, exist_ok=True)
    with open_journal(folder, scenario) as journal:

        def rate(snr_db: float, channels: int) -> float:
            point, rule = Point(receiver, case.speed_kmh, snr_db), runner.StopRule(0, 2, channels)
            task = runner.Task(scenario, point, journal)
            (found,) = runner.run([task], rule, contextlib.nullcontext(workers))
            return sum(outcome.packet_errors for outcome in found) / channels

        return crossing(rate, case.start_db)


def _source_digest(curve: str) -> str:
    """Of the code that `curve` can depend on, so that a rerun repeats only what an edit touched."""
    package, digest = Path(otfs_cs.__file__).parent, hashlib.sha256(bytes([MAX_PASSES]))
    for folder in ("_kernels", "dsp", "link/format", "lab/sweep"):
        for file in sorted((package / folder).rglob("*.py")):
            if file.parent.name not in _UNUSED.get(curve, ()):
                digest.update(file.read_bytes())
    return digest.hexdigest()[:12]
