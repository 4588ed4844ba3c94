"""Runs the paper's chain as a GNU Radio flowgraph, and draws what it finds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .. import dsp
from .._types import Samples
from ..blocks import tags
from ..blocks.dd_channel import dd_channel
from ..blocks.dzt_demodulator import dzt_demodulator
from ..blocks.idzt_modulator import idzt_modulator
from ..blocks.ompbr_estimator import ompbr_estimator
from ..blocks.pilot_inserter import pilot_inserter
from ..dsp.frame.pilots import pseudo_random_qpsk
from . import plots, radio

GRID = dsp.Grid(16, 16)
PATHS = dsp.Paths(delay=[2.3, 7.8, 12.5], doppler=[-1.4, 3.2, -5.6], gain=[0.8, 0.48j, -0.36j])
PILOT_PERIOD = 8
_FLOOR_DB = -20


@dataclass(frozen=True)
class DemoResult:
    """Holds what the flowgraph made of its pilot block."""

    grid: dsp.Grid
    true_paths: dsp.Paths
    estimated_paths: dsp.Paths
    estimated_snr_db: float
    nmse_db: float
    bound_db: float
    pilot: Samples
    received: Samples
    removed: dict[str, tuple[float, float]]  # A radio's offsets: true, and as estimated.


def run(paths: dsp.Paths, snr_db: float, method: str, seed: int, by_radio: bool) -> DemoResult:
    """Send pilots and data through `paths`, and if asked a simulated radio and the synchronizer."""
    grid, removed = radio.GRID if by_radio else GRID, {}
    pilot = dsp.constant_modulus_pilot(grid, seed)
    if by_radio:
        cheap, data_blocks = radio.Radio(paths, snr_db, seed), 3 * (radio.PILOT_PERIOD - 1)
        chain = [*cheap.air(pilot), *radio.receiver(pilot, method)]
    else:
        data_blocks = PILOT_PERIOD - 1
        chain = [
            pilot_inserter(grid, pilot, PILOT_PERIOD),
            idzt_modulator(grid),
            dd_channel(grid, paths, noise_voltage=10 ** (-snr_db / 20), seed=seed),
            dzt_demodulator(grid),
            ompbr_estimator(grid, pilot, PILOT_PERIOD, method=method),
        ]
    data = pseudo_random_qpsk(f"demo {seed}", data_blocks * grid.size)
    report, received = _first_pilot(grid, data, chain)
    number, found = partial(tags.read_number, tags.entries(report)), tags.paths_from_pmt(report)
    if by_radio:
        # What the paths share, as the mean over them by power, is all that a receiver can tell.
        shared = float(np.average(paths.doppler, weights=np.abs(paths.gain) ** 2))
        carrier, estimate = cheap.carrier_offset + shared / grid.size, number("carrier_offset")
        removed = {
            "carrier offset (% of the symbol rate)": (100 * carrier, 100 * estimate),
            "clock offset (ppm)": (cheap.clock_offset_ppm, number("clock_offset_ppm")),
        }
        paths = cheap.truth(number("start_sample"), estimate)
    bound = dsp.cramer_rao_bound(paths, pilot, grid, 10 ** (-snr_db / 10))
    nmse_db, bound_db = (10 * np.log10([dsp.nmse(paths, found, grid), bound.nmse])).tolist()
    return DemoResult(
        grid, paths, found, number("snr_db"), nmse_db, bound_db, pilot, received, removed
    )


def _first_pilot(grid: dsp.Grid, data: Samples, chain: list[Any]) -> tuple[Any, Samples]:
    """Return the first path tag that `chain` makes of `data`, and its block."""
    flowgraph, sink = gr.top_block("otfs_cs demo"), blocks.vector_sink_c()
    flowgraph.connect(blocks.vector_source_c(data.tolist()), *chain, sink)
    flowgraph.run()
    if any(getattr(block, "error", None) for block in chain):
        raise RuntimeError("the flowgraph ended without an estimate; its log above says why")
    report = next((tag.value for tag in sink.tags() if tag.key == tags.PATHS_TAG), None)
    if report is None:
        raise ValueError("the synchronizer found no pilot in so much noise; raise --snr")
    return report, np.array(sink.data()[: grid.size], np.complex64)


def pair_up(true: dsp.Paths, estimated: dsp.Paths) -> list[tuple[int | None, int | None]]:
    """Pair the index of each true path, strongest first, with an estimate within a bin of it.

    None stands for a missing partner. Estimates that match nothing come last.
    """
    pairs: list[tuple[int | None, int | None]] = []
    unused = list(range(len(estimated)))  # strongest first, so a weak patch never wins
    for index in np.argsort(-np.abs(true.gain), kind="stable").tolist():
        distance = np.hypot(
            estimated.delay - true.delay[index], estimated.doppler - true.doppler[index]
        )
        match = next((other for other in unused if distance[other] < 1), None)
        if match is not None:
            unused.remove(match)
        pairs.append((index, match))
    return pairs + [(None, other) for other in unused]


def draw(figure: Any, outcome: DemoResult) -> None:
    """Draw the pilot's delay-Doppler response, with the true and the estimated paths."""
    estimator = dsp.Estimator(outcome.grid, outcome.pilot)
    delays, dopplers, power = estimator.response(outcome.received, 8)
    level = 10 * np.log10(np.maximum(power / power.max(), 1e-12))
    axes = figure.subplots()
    mesh = axes.pcolormesh(delays, dopplers, level.T, vmin=_FLOOR_DB, vmax=0, cmap="Blues")
    figure.colorbar(mesh, label="matched filter's power (dB, relative to its peak)")

    lattice = np.meshgrid(np.unique(np.round(delays)), np.unique(np.round(dopplers)))
    axes.scatter(*lattice, s=2, color="0.35", label="grid points")
    true, found = outcome.true_paths, outcome.estimated_paths
    ring = {"facecolor": "none", "edgecolor": "#D55E00", "linewidth": 2}
    axes.scatter(true.delay, true.doppler, s=260, label="true paths", **ring)
    cross = {"marker": "P", "facecolor": "white", "edgecolor": "black", "linewidth": 0.7}
    axes.scatter(found.delay, found.doppler, s=60, label="estimated paths", **cross)
    axes.grid(False)
    axes.set(xlabel="delay (samples)", ylabel="Doppler (bins)")
    axes.set_title(f"One pilot block: NMSE {outcome.nmse_db:.1f} dB".replace("-", "−"))
    plots.legend_below(figure)
