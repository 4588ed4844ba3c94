"""Several users at once, beside their joint bound and beside one estimator for each."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import arrays
import numpy as np
import oracle
from gnuradio.otfs_cs import dsp
from threadpoolctl import threadpool_limits

from .timing import Table

GRID, WIDE, SCENES, DRAWS = dsp.Grid(16, 16), dsp.Grid(64, 16, 16), 20, 10
LEVELS = (0, -20), (0, -7, -13, -20), (0, -20, -40, -60)


def measure() -> list[Table]:
    cases = [(it, None) for it in LEVELS] + [(LEVELS[1], dsp.LinearArray(4))]
    with threadpool_limits(1):
        return [
            [row for levels, array in cases for row in _points(levels, array)],
            [_scattering(levels, snr_db) for levels in ((0, -20), (-20, 0)) for snr_db in (5, 30)],
        ]


def _db(values: Any, axis: Any = 0) -> Any:
    return 10 * np.log10(np.mean(values, axis))


def _timed(work: Callable[..., Any], *given: Any, **options: Any) -> tuple[Any, float]:
    start = time.thread_time()
    return work(*given, **options), 1e3 * (time.thread_time() - start)


def _points(levels: tuple[int, ...], array: dsp.LinearArray | None) -> Table:
    """The SNR is the weakest user's. One more user has a pilot, and is silent."""
    rng, table = np.random.default_rng(0), []
    pilots = [dsp.constant_modulus_pilot(GRID, seed) for seed in range(len(levels) + 1)]
    truths = [[arrays.user_channel(GRID, level, rng) for level in levels] for _ in range(SCENES)]
    scenes = [arrays.Scene(GRID, pilots[:-1], it, array) for it in truths]
    weakest = dsp.Estimator(GRID, pilots[-2], array=array)
    for snr_db in (0, 30):
        noise_var, alarms = 10 ** ((levels[-1] - snr_db) / 10), 0
        nmse, bounds, alone, scores, times = [], [], [], [], []
        for scene, channels in list(zip(scenes, truths, strict=True)) * DRAWS:
            block = scene.heard(noise_var, rng)
            found, took = _timed(dsp.estimate_users, block, pilots, GRID, array=array)
            pairs = list(zip(channels, found, strict=False))
            nmse.append([dsp.nmse(*it, GRID, array=array) for it in pairs])
            bounds.append(noise_var * np.array(scene.nmse))
            alone.append(dsp.nmse(channels[-1], weakest.estimate(block), GRID, array=array))
            scores += [np.divide(*arrays.nearest_errors(b, a, 3 if array else 2)) for a, b in pairs]
            alarms += len(found[-1].paths) > 0
            times.append(took)
        table.append(
            {
                "users, dB": " ".join(map(str, levels)),
                "antennas": array.antennas if array else 1,
                "SNR": snr_db,
                "worst over its bound, dB": float(_db(np.divide(nmse, bounds)).max()),
                "weakest's NMSE": float(_db(nmse)[-1]),
                "by Estimator": float(_db(alone)),
                "RMS error in deviations": float(np.sqrt(np.mean(np.square(scores)))),
                "silent with a path, %": 100 * alarms / len(times),
                "ms": float(np.median(times)),
            }
        )
    return table


def _scattering(levels: tuple[int, int], snr_db: int) -> dict[str, Any]:
    """A cloud and three paths, against an `Estimator` that hears each with the same noise alone."""
    rng, nmse, times = np.random.default_rng(0), [], []
    pilots = [dsp.constant_modulus_pilot(WIDE, seed) for seed in range(2)]
    for _ in range(2 * SCENES):
        channels = arrays.cloud(levels[0], rng), arrays.user_channel(WIDE, levels[1], rng)
        echoes = [oracle.through(WIDE, *it) for it in zip(channels, pilots, strict=True)]
        noise = oracle.noise(rng, WIDE.size, 10 ** ((min(levels) - snr_db) / 10))
        found, took = _timed(dsp.estimate_users, sum(echoes) + noise, pilots, WIDE)
        alone = [dsp.Estimator(WIDE, pilots[i]).estimate(echoes[i] + noise) for i in (0, 1)]
        nmse.append([[dsp.nmse(channels[i], it[i], WIDE) for i in (0, 1)] for it in (found, alone)])
        times.append(took)
    cloud, points = np.subtract(*_db(nmse)).tolist()
    return {
        "cloud and points, dB": " ".join(map(str, levels)),
        "SNR": snr_db,
        "cloud's loss, dB": cloud,
        "points' loss, dB": points,
        "ms": float(np.median(times)),
    }
