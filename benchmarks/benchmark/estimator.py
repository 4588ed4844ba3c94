"""The estimators beside plain NumPy, on the paper's channel at 20 dB."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio.otfs_cs import dsp
from threadpoolctl import threadpool_limits

from .timing import Array, Table, in_turns, noise, row, seconds

GRID, NOISE_VAR, CHANNELS = dsp.Grid(), 0.01, 100


class NumpyOmpbr:
    """The baseline: vectorized OMPBR with FFT atoms and `lstsq`, its pilot prepared once."""

    def __init__(self, pilot: Array) -> None:
        self.spectrum = np.fft.fft(dsp.idzt(pilot, GRID))
        self.by_delay = -2j * np.pi * np.fft.fftfreq(GRID.size, 1.0)
        self.by_doppler = 2j * np.pi * np.arange(GRID.size) / GRID.size
        self.delays, self.dopplers = np.arange(17.0), np.arange(-8.0, 9)
        self.coarse = self.delayed(self.delays).conj(), self.phasors(self.dopplers).conj().T

    def delayed(self, delays: Any) -> Array:
        return np.fft.ifft(self.spectrum * np.exp(np.outer(delays, self.by_delay)))

    def phasors(self, dopplers: Any) -> Array:
        return np.exp(np.outer(dopplers, self.by_doppler))

    def estimate(self, received: Array) -> dsp.Estimate:
        residual = samples = dsp.idzt(received, GRID).astype(complex)
        atoms: list[Array] = []
        delays, dopplers, gains = [], [], np.empty(0, complex)
        while np.vdot(residual, residual).real > GRID.size * NOISE_VAR and len(atoms) < 64:
            d, v = divmod(int(np.abs((self.coarse[0] * residual) @ self.coarse[1]).argmax()), 17)
            delay, doppler, sides = self.delays[d], self.dopplers[v], np.array([-0.5, 0.5])
            for _ in range(10):
                rows = self.delayed(delay + sides).conj() * residual
                d, v = divmod(
                    int(np.abs(rows @ self.phasors(doppler + sides).conj().T).argmax()), 2
                )
                sides = sides / 2
                delay, doppler = delay + sides[d], doppler + sides[v]
            delays.append(delay)
            dopplers.append(doppler)
            atoms.append((self.delayed(delay) * self.phasors(doppler))[0])
            basis = np.transpose(atoms)
            gains = np.linalg.lstsq(basis, samples, rcond=None)[0]
            residual = samples - basis @ gains
        return dsp.Estimate(dsp.Paths(delays, dopplers, gains), NOISE_VAR)


def measure() -> list[Table]:
    pilots = [dsp.gaussian_pilot(GRID, seed) for seed in range(CHANNELS)]
    pilot = pilots[0]
    blocks = [
        dsp.apply_paths(pilot, dsp.Paths.random(GRID, 3, seed), GRID)
        + noise(GRID.size, NOISE_VAR, seed)
        for seed in range(CHANNELS)
    ]
    baseline = NumpyOmpbr(pilot)
    ours = {
        "ompbr": dsp.Estimator(GRID, pilot, "ompbr", NOISE_VAR),
        "ompbr, noise unknown": dsp.Estimator(GRID, pilot, "ompbr"),
        "joint": dsp.Estimator(GRID, pilot),
    }
    theirs, mine = (e.estimate(blocks[0]).paths for e in (baseline, ours["ompbr"]))
    if dsp.nmse(theirs, mine, GRID) > 1e-4:
        raise RuntimeError("the baseline and ompbr find different paths, so do different work")

    def each(work: Callable[[Any], object], items: list[Array]) -> Callable[[], float]:
        return lambda: seconds(lambda: list(map(work, items))) / len(items) * 1e6

    with threadpool_limits(1):
        prepare, plain, *times = in_turns(
            each(lambda new: dsp.Estimator(GRID, new), pilots),
            *(each(estimator.estimate, blocks) for estimator in (baseline, *ours.values())),
            rounds=9,
        )
    table = [
        row(f"estimate: {name}", "µs", time, plain, plain / time, 30)
        for name, time in zip(ours, times, strict=True)
    ]
    return [
        [*table, row("prepare a new pilot", "µs", prepare, times[-1], times[-1] / prepare, 0.1)]
    ]
