"""`joint` on fading channels and in clutter: its error, its time, and whether its points hold."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scattering
from gnuradio.otfs_cs import dsp

from .timing import Table, seconds

GRID = dsp.Grid(64, 16, 16)
PILOT = dsp.constant_modulus_pilot(GRID)
DRAWS, SNRS = 40, (0, 10, 30, 50)


def measure() -> list[Table]:
    estimator = dsp.Estimator(GRID, PILOT)
    cases = [(name, speed) for name in ("EVA", "ETU", "TDL-A") for speed in (3, 120, 500)]
    return [
        [_errors(estimator, *case, rays) for case in cases for rays in (1, 24)],
        [_points(estimator, speed) for speed in (3, 30, 120, 500)],
        [_radar(*case) for case in ((0, -20, 0), (0.2, -10, 0), (0, -36, 0), (0.2, -20, 0.1))],
        [
            _growth(*case)
            for case in (((64, 16), 1), ((128, 32), 1), ((256, 64), 2), ((512, 128), 4))
        ],
    ]


def _errors(estimator: dsp.Estimator, profile: str, speed: int, rays: int) -> dict[str, Any]:
    """The NMSE, and how far it lies over that of a Wiener filter that is told the statistics."""
    rng, row = np.random.default_rng(1), dict[str, Any](profile=profile, km_h=speed, rays=rays)
    channels = [scattering.rays(profile, speed, rays, rng) for _ in range(DRAWS)]
    powers = [np.mean(abs(scattering.heard(PILOT, it, GRID, 300, rng)) ** 2) for it in channels]
    for snr_db in SNRS:
        found = [
            estimator.estimate(scattering.heard(PILOT, it, GRID, snr_db, rng)) for it in channels
        ]
        errors = [dsp.nmse(dsp.Paths(*a), b, GRID) for a, b in zip(channels, found, strict=True)]
        error = np.mean(np.multiply(errors, powers))
        row[f"nmse_{snr_db}"] = 10 * np.log10(error)
        row[f"over_{snr_db}"] = 10 * np.log10(
            error / scattering.wiener_nmse(profile, speed, snr_db)
        )
    return row


def _points(estimator: dsp.Estimator, speed: int) -> dict[str, Any]:
    rng, misses, draws = np.random.default_rng(1), [], 10 * DRAWS
    for _ in range(draws):
        channel = scattering.rays("EVA", speed, 1, rng)
        found = estimator.estimate(scattering.heard(PILOT, channel, GRID, 30, rng))
        misses.extend(scattering.misses(found, channel))
    return {
        "eva_km_h": speed,
        "points_a_draw": len(misses) / draws,
        "within_2_deviations": np.mean(np.less(misses, 2)),
        "beyond_6": np.mean(np.greater(misses, 6)),
    }


def _radar(wind: float, clutter_db: float, wander: float) -> dict[str, Any]:
    grid, rng, scores = dsp.Grid(64, 64, 64), np.random.default_rng(1), []
    estimator = dsp.Estimator(grid, dsp.constant_modulus_pilot(grid))
    for _ in range(DRAWS):
        channel = scattering.radar(rng, wind, clutter_db)
        data = rng.choice(dsp.Constellation().points, grid.size)
        received = scattering.heard(data, channel, grid, 30, rng, wander)
        work = functools.partial(estimator.estimate, received, sent=data)
        scores.append((*scattering.radar_score(work(), channel), seconds(work)))
    movers, false_movers, others, time = np.mean(scores, axis=0)
    row = {"wind_bins": wind, "clutter_db": clutter_db, "wander_rad": wander, "found": movers / 3}
    return row | {"false_movers": false_movers, "other_points": others, "ms": 1e3 * time}


def _growth(shape: tuple[int, int], faster: int) -> dict[str, Any]:
    """EVA with Jakes fading at 500 km/h and 30 dB, at so many times 1.92 MS/s, beside one FFT."""
    grid, rng, times = dsp.Grid(*shape, 16 * faster), np.random.default_rng(1), []
    pilot = dsp.constant_modulus_pilot(grid)
    estimator = dsp.Estimator(grid, pilot)
    for _ in range(max(DRAWS * GRID.size // grid.size, 2)):
        channel = scattering.rays("EVA", 500, 24, rng, grid.size, 1.92e6 * faster)
        received = scattering.heard(pilot, channel, grid, 30, rng)
        works = (functools.partial(it, received) for it in (estimator.estimate, np.fft.fft))
        times.append([*map(seconds, works)])
    ours, fft = np.mean(times, axis=0)
    return {"grid": "×".join(map(str, shape)), "ms": 1e3 * ours, "in_numpy_ffts": ours / fft}
