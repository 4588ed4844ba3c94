"""Searches coarsely for the drift, by which two clocks slide all delays over time."""

from __future__ import annotations

import math

import numpy as np

from ..._kernels.jit import FALSE, ONE, TRUE, kernel, leaf
from ..._kernels.vectors import power
from ..._types import Floats, Reals, Samples
from .ambiguity import cover
from .model import AGE
from .problem import DRIFT, Problem
from .search import row_correlations, strongest

MAX_DRIFT = 2.5e-4  # Two clocks that are 100 ppm off, and a margin.
_STEPS = 2  # Of the lattice, to a sample.
_REACH = 16.0  # Cells by which a stage of the search lets the delays slide,
_DOUBT = 2.0  # and by which it may err.
_FEWEST_ROWS = 4


@kernel
def likeliest_drift(problem: Problem, rivals: int) -> float:
    """Returns the drift that lines the rows' power-delay profiles up best.

    Power needs no model of the paths, so this holds on diffuse channels too. A wide range is
    searched on the rows nearest to age 0 first, and then ever more finely on more of them. Noise
    may decide all that, so the result must give a stronger path than so many `rivals`: no drift,
    and then whole cells to each side.
    """
    ages, window, cell = problem.model.clock[:, AGE], problem.window, problem.model.delay_cell
    oldest, drift, doubt, used = max(ages[-1], -ages[0]), 0.0, problem.limits[DRIFT, 1], 0.0
    dopplers = cover(window.min_doppler, window.max_doppler, 1.0)
    while doubt * oldest > cell / 4 and used < oldest:
        used = max(_REACH * cell / doubt, 2 * used, ages[min(_FEWEST_ROWS, len(ages)) - 1])
        used = min(used, oldest)
        most = math.ceil(doubt * used * _STEPS)
        low, high = window.min_delay - most / _STEPS, window.max_delay + most / _STEPS
        delays = cover(low, high, float(_STEPS))
        maps = row_correlations(problem, problem.received, drift, delays, dopplers, FALSE)[0]
        profiles = np.zeros((maps.shape[1] + 1, delays.points), np.float32)
        drift += _sharpest(maps, ages, used, most, profiles) / (_STEPS * used)
        doubt = _DOUBT * cell / used
    drift = min(max(drift, problem.limits[DRIFT, 0]), problem.limits[DRIFT, 1])
    best = -1.0
    for k in range(rivals):
        rival = (k + 1) // 2 * (cell if k % 2 else -cell) / (ages[-1] - ages[0] + 1e-30)
        if rival != drift and abs(rival) <= problem.limits[DRIFT, 1]:
            if best < 0:
                best = strongest(problem, problem.received, drift, ONE, ONE, TRUE)[1]
            explained = strongest(problem, problem.received, rival, ONE, ONE, TRUE)[1]
            drift, best = (rival, explained) if explained >= best else (drift, best)
    return drift


@leaf
def _sharpest(maps: Samples, ages: Reals, used: float, most: int, profiles: Floats) -> float:
    """By how many points, within ±`most`, the profiles slide until the age that is `used`."""
    antennas, rows, points, dopplers = maps.shape
    for m in range(antennas):
        for r in range(rows):
            for d in range(points):
                for v in range(dopplers):
                    profiles[r, d] += power(maps[m, r, d, v])
    summed, best, highest = profiles[rows, : points - 2 * most], 0.0, -1.0
    for k in range(4 * most + 1):
        slide, summed[:] = (k + 1) // 2 * (0.5 if k % 2 else -0.5), 0  # So that ties go to 0.
        for r in range(rows):
            if abs(ages[r]) <= used:
                profile = profiles[r, most + round(slide * ages[r] / used) :]
                for d in range(summed.size):
                    summed[d] += profile[d]
        height = 0.0
        for value in summed:
            height += float(value) ** 2
        if height > highest:
            best, highest = slide, height
    return best
