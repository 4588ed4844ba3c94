"""Runs the experiment of Gómez-Cuba's paper, with the joint estimator and the bound added."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .. import __version__, dsp
from .._types import Samples
from .files import write_csv
from .sweep.intervals import margin
from .workers import parallel_map

FORMAT_VERSION = 1
GRID = dsp.Grid(16, 16)
PATH_COUNT = 3
BOUND = "bound"
_FIELDS = ("nmse", "paths", "estimate_s", "prepare_s")
_TRIAL = np.dtype([(name, float) for name in _FIELDS])


@dataclass(frozen=True)
class Curve:
    """Describes one estimator of the comparison."""

    label: str
    method: str
    oversampling: int = 1
    refinements: int = 10

    def estimator(self, pilot: Samples, noise_var: float) -> dsp.Estimator:
        """Make it. The paper's methods are told the noise level, as there. `joint` is not."""
        return dsp.Estimator(
            GRID,
            pilot,
            method=self.method,
            noise_var=None if self.method == "joint" else noise_var,
            oversampling=self.oversampling,
            refinements=self.refinements,
        )


CURVES = {
    "omp_k1": Curve("OMP, κ = 1", "omp"),
    "omp_k4": Curve("OMP, κ = 4", "omp", oversampling=4),
    "ompbr_n2": Curve("OMPBR, 2 refinements", "ompbr", refinements=2),
    "ompbr_n10": Curve("OMPBR, 10 refinements", "ompbr"),
    "joint": Curve("joint", "joint"),
}
LABELS = {name: curve.label for name, curve in CURVES.items()} | {BOUND: "Cramér-Rao bound"}


@dataclass(frozen=True)
class Point:
    """Holds the means over all channels, for one estimator at one SNR. The bound has no times."""

    estimator: str
    snr_db: float
    nmse_db: float
    nmse_margin_db: float  # how far the 95% confidence interval reaches above nmse_db
    paths: float
    estimate_us: float | None
    prepare_us: float | None


def run(snrs_db: Sequence[float], channels: int, seed: int, workers: int | None) -> list[Point]:
    """Try every estimator at every SNR on the same `channels` random channels."""
    # Compile here, once, rather than in every worker.
    measure_channel(snrs_db[:1], seed, 0)
    job = partial(measure_channel, tuple(snrs_db), seed)
    trials = np.array(parallel_map(job, range(channels), "channels", workers, unit="channel"))
    return [
        _summarize(name, snr_db, trials[:, row, column])
        for row, name in enumerate(LABELS)
        for column, snr_db in enumerate(snrs_db)
    ]


def measure_channel(snrs_db: Sequence[float], seed: int, channel: int) -> NDArray[np.void]:
    """Return each estimator's `_TRIAL` on one channel, and last the bound's: [curve, SNR].

    Its random numbers come from `seed` and `channel` alone, whichever worker runs it.
    """
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(channel,)))
    paths = dsp.Paths.random(GRID, PATH_COUNT, rng)
    pilot = dsp.gaussian_pilot(GRID, rng)
    unit_noise = dsp.gaussian_pilot(GRID, rng)
    clean = dsp.apply_paths(pilot, paths, GRID)

    results = np.zeros((len(LABELS), len(snrs_db)), _TRIAL)
    for column, snr_db in enumerate(snrs_db):
        noise_var = 10 ** (-snr_db / 10)
        received = (clean + noise_var**0.5 * unit_noise).astype(np.complex64)
        for row, curve in enumerate(CURVES.values()):
            # CPU time, so that a busy machine disturbs the comparison less.
            start = time.thread_time()
            estimator = curve.estimator(pilot, noise_var)
            prepared = time.thread_time()
            found = estimator.estimate(received).paths
            seconds = (time.thread_time() - prepared, prepared - start)
            results[row, column] = (dsp.nmse(paths, found, GRID), len(found), *seconds)
        bound = dsp.cramer_rao_bound(paths, pilot, GRID, noise_var)
        results[-1, column] = (bound.nmse, len(paths), 0, 0)
    return results


def _summarize(name: str, snr_db: float, trials: NDArray[np.void]) -> Point:
    nmse, paths, estimate_s, prepare_s = (float(trials[key].mean()) for key in _FIELDS)
    return Point(
        name,
        float(snr_db),
        round(10 * math.log10(nmse), 3),
        round(10 * math.log10(1 + margin(trials["nmse"].tolist()) / nmse), 3),
        round(paths, 3),
        None if name == BOUND else round(1e6 * estimate_s, 1),
        None if name == BOUND else round(1e6 * prepare_s, 1),
    )


def write_table(path: Path, points: Sequence[Point], channels: int, seed: int) -> None:
    """Write the CSV, in which every row also says how it was made."""
    settings = {
        "channels": channels,
        "seed": seed,
        "version": __version__,
        "format_version": FORMAT_VERSION,
    }
    header = [*(field.name for field in fields(Point)), *settings]
    write_csv(path, header, ([*astuple(point), *settings.values()] for point in points))
