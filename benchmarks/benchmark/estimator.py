"""The estimators beside plain NumPy, on three paths at 20 dB."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio.otfs_cs import dsp
from threadpoolctl import threadpool_limits

from .timing import Array, Table, in_turns, noise, row, seconds

GRID, NOISE_VAR, CHANNELS = dsp.Grid(), 0.01, 100
WINDOW: dict[str, Any] = {"delay_range": (0, 4), "doppler_range": (-2, 2)}
TARGETS = {  # Over plain NumPy, for `joint` and `ompbr`.
    "the paper's frame": (80, 65),
    "MultipathChannel": (18,),
    "cp": (43, 8),
    "an impulse": (12, 9),
    "known rows": (11, 8),
    "four antennas": (22, 5.5),
}


class NumpyOmpbr:
    """The baseline: vectorized OMPBR with FFT atoms and `lstsq`, its pilot prepared once."""

    def __init__(self, grid: dsp.Grid, pilot: Array, reach: int) -> None:
        self.grid = grid
        self.spectrum = np.fft.fft(dsp.idzt(pilot, self.grid))
        self.by_delay = -2j * np.pi * np.fft.fftfreq(self.grid.size, 1.0)
        self.by_doppler = 2j * np.pi * np.arange(self.grid.size) / self.grid.size
        self.delays, self.dopplers = np.arange(grid.cp_len + 1.0), np.arange(-reach, reach + 1.0)
        self.coarse = self.delayed(self.delays).conj(), self.phasors(self.dopplers).conj().T

    def delayed(self, delays: Any) -> Array:
        return np.fft.ifft(self.spectrum * np.exp(np.outer(delays, self.by_delay)))

    def phasors(self, dopplers: Any) -> Array:
        return np.exp(np.outer(dopplers, self.by_doppler))

    def estimate(self, received: Array) -> dsp.Estimate:
        residual = samples = dsp.idzt(received, self.grid).astype(complex)
        atoms: list[Array] = []
        delays, dopplers, gains = [], [], np.empty(0, complex)
        while np.vdot(residual, residual).real > self.grid.size * NOISE_VAR and len(atoms) < 64:
            cells = np.abs((self.coarse[0] * residual) @ self.coarse[1])
            d, v = divmod(int(cells.argmax()), len(self.dopplers))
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
    with threadpool_limits(1):
        return [_papers(), _frames()]


def _each(work: Callable[[Any], object], items: list[Array]) -> Callable[[], float]:
    return lambda: seconds(lambda: list(map(work, items))) / len(items) * 1e6


def _papers() -> Table:
    pilots = [dsp.gaussian_pilot(GRID, seed) for seed in range(CHANNELS)]
    pilot = pilots[0]
    blocks = [
        dsp.apply_paths(pilot, dsp.Paths.random(GRID, 3, seed), GRID)
        + noise(GRID.size, NOISE_VAR, seed)
        for seed in range(CHANNELS)
    ]
    baseline = NumpyOmpbr(GRID, pilot, 8)
    ours = {
        "ompbr": dsp.Estimator(GRID, pilot, "ompbr", NOISE_VAR),
        "ompbr, noise unknown": dsp.Estimator(GRID, pilot, "ompbr"),
        "joint": dsp.Estimator(GRID, pilot),
    }
    theirs, mine = (e.estimate(blocks[0]).paths for e in (baseline, ours["ompbr"]))
    if dsp.nmse(theirs, mine, GRID) > 1e-4:
        raise RuntimeError("the baseline and ompbr find different paths, so do different work")

    prepare, plain, *times = in_turns(
        _each(lambda new: dsp.Estimator(GRID, new), pilots),
        *(_each(estimator.estimate, blocks) for estimator in (baseline, *ours.values())),
        rounds=9,
    )
    table = [
        row(f"estimate: {name}", "µs", time, plain, plain / time, 30)
        for name, time in zip(ours, times, strict=True)
    ]
    return [*table, row("prepare a new pilot", "µs", prepare, times[-1], times[-1] / prepare, 0.1)]


def _frames() -> Table:
    """Every row's baseline is the same: NumPy's OMPBR on the paper's frame and one antenna."""
    grid, pilot, _, blocks = _case("the paper's frame")
    timers, names = [_each(NumpyOmpbr(grid, pilot, 2).estimate, blocks)], []
    for name, targets in TARGETS.items():
        grid, pilot, array, blocks = _case(name)
        for method, target in zip(("joint", "ompbr"), targets, strict=False):
            estimator = dsp.Estimator(grid, pilot, method, array=array, **WINDOW)
            timers.append(_each(estimator.estimate, blocks))
            names.append((f"{name}: {method}", target))
    plain, *times = in_turns(*timers)
    return [
        row(name, "µs", time, plain, plain / time, target)
        for (name, target), time in zip(names, times, strict=True)
    ]


def _case(name: str) -> tuple[dsp.Grid, Any, dsp.LinearArray | None, list[Array]]:
    grid, rng = dsp.Grid(32, 16, 4, guard="cp" if name == "cp" else "rcp"), np.random.default_rng(0)
    pilot, array, blocks = pilot_for(name, grid), array_for(name), []
    for seed in range(CHANNELS):
        angles = None if array is None else rng.uniform(-60, 60, 3)
        gains = dsp.Paths.random(grid, 3, rng).gain
        paths = dsp.Paths(rng.uniform(0, 4, 3), rng.uniform(-2, 2, 3), gains, angles)
        cells = rng.choice(dsp.Constellation().points, (3, grid.size))
        is_pattern = isinstance(pilot, dsp.PilotPattern)
        cells[1] = pilot.place(cells[1, : pilot.data_size]) if is_pattern else pilot
        sent = dsp.modulate(cells.ravel(), grid)
        if name == "MultipathChannel":
            air = dsp.MultipathChannel(paths.delay, paths.doppler / grid.size, gains, 1, 0.1, seed)
            heard = air.process(np.pad(sent, (0, air.latency)))[air.latency :]
        else:
            heard = dsp.BlockChannel(grid, paths, 0.1, seed, array).process(sent)
        blocks.append(dsp.demodulate(heard, grid)[..., grid.size : 2 * grid.size].copy())
    return grid, pilot, array, blocks


def pilot_for(name: str, grid: dsp.Grid) -> Any:
    patterns = {
        "an impulse": dsp.PilotPattern.impulse(grid, 4),
        "known rows": dsp.PilotPattern.rows(grid, 9),
        "superimposed": dsp.PilotPattern.superimposed(grid),
    }
    return patterns.get(name, dsp.constant_modulus_pilot(grid))


def array_for(name: str) -> dsp.LinearArray | None:
    return dsp.LinearArray(4) if name == "four antennas" else None
