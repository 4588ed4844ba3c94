"""The coarse search over delay, Doppler and angle together."""

from __future__ import annotations

import numpy as np

from ...._types import Complexes, Samples
from ..problem import Problem
from ..search import ambiguities, cover, peak_over_blocks, point
from .beams import Beams


def strongest(
    beams: Beams, problem: Problem, residual: Samples, drift: float, steps: int
) -> tuple[tuple[float, float, float], float]:
    """The delay, Doppler and beam that explain most of a `residual` (M·B·N,), and how much.

    The `problem` is one antenna's. Each antenna is searched once, and beams are sums of their maps.
    """
    delays, dopplers = cover(*problem.window[:2], steps), cover(*problem.window[2:], steps)
    sent, rows = (problem.fft, problem.spectra, problem.times), residual.reshape(beams.antennas, -1)
    maps = np.array([ambiguities(*sent, drift, row, delays, dopplers) for row in rows])
    if beams.calibrated:
        lattice = beams.lattice(steps)
        steering = beams.steering(lattice)
    else:
        lattice, steering = np.zeros(1), _matched(maps)
    weights = steering.T.conj().astype(np.complex64)
    peaks = [
        peak_over_blocks(np.einsum("m,mbij->bij", each, maps), problem.times, dopplers)
        for each in weights
    ]
    index = max(range(len(peaks)), key=lambda index: peaks[index][2])
    row, column, best = peaks[index]
    place = point(delays, float(row)), point(dopplers, column), float(lattice[index])
    return place, best / problem.sent_energy


def _matched(maps: Samples) -> Complexes:
    """The steering (M, 1) of the cell that is strongest over all antennas and blocks."""
    cells = maps.reshape(*maps.shape[:2], -1)
    powers = np.sum(np.abs(cells) ** 2, axis=0)
    cell = np.argmax(powers.sum(axis=0))
    block = np.argmax(powers[:, cell])
    factor = np.sqrt(len(maps) / (powers[block, cell] + 1e-30))
    return cells[:, block, cell, None].astype(complex) * factor
