"""How cost grows with the grid, in FFTs of the same length, with a fixed search window."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy.fft
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs._kernels.fft import FORWARD, transform
from gnuradio.otfs_cs._types import Samples
from gnuradio.otfs_cs.dsp.channel import atoms, operator
from gnuradio.otfs_cs.dsp.estimation import search
from gnuradio.otfs_cs.dsp.estimation.fit import Fit, evaluate, normal_equations
from gnuradio.otfs_cs.dsp.estimation.interface import Window
from gnuradio.otfs_cs.dsp.estimation.problem import Geometry, Problem, problem_of
from gnuradio.otfs_cs.dsp.frame.waveform import Waveform
from gnuradio.otfs_cs.lab.workers import pool

from .timing import Table, in_turns, noise, seconds

SHAPES = ((16, 16), (64, 16), (128, 32), (256, 64), (1024, 64))
WINDOW: dict[str, Any] = {"delay_range": (0, 16), "doppler_range": (-8, 8)}
PATHS = dsp.Paths([2.3, 7.8, 11.1], [-1.4, 3.2, 6.5], [0.8, 0.5j, -0.33])
KERNELS = ("FFT", "atom", "search", "gains", "Gauss-Newton", "H and adjoint")


def measure() -> list[Table]:
    grids = [dsp.Grid(*shape, cp_len=16) for shape in SHAPES]
    with pool(1) as fresh:
        peak = fresh.submit(_peak_megabytes, grids[-1]).result()
    memory = {"process": "1024×64, estimating and equalizing", "peak MB": peak, "met": peak < 500}
    whole, parts = zip(*map(_costs, grids), strict=True)
    return [list(whole), list(parts), [memory]]


def _workloads(grid: dsp.Grid) -> dict[str, Callable[[], float]]:
    """Timers of one block each, at 20 dB."""
    pilot, rng = dsp.constant_modulus_pilot(grid), np.random.default_rng(0)
    joint = dsp.Estimator(grid, pilot, **WINDOW)
    # Its stop rule takes more paths as L grows, which is not the growth that we are after.
    ompbr = dsp.Estimator(grid, pilot, "ompbr", 0.01, max_paths=3, **WINDOW)
    equalizer = dsp.Equalizer(grid, pilot, **WINDOW)
    data = equalizer.constellation.modulate(rng.integers(0, 2, 8 * grid.size)).reshape(4, -1)
    first, *others = (
        dsp.apply_paths(sent, PATHS.advanced(grid, b), grid) + noise(grid.size, 0.01, b)
        for b, sent in enumerate([pilot, *data])
    )

    def frame() -> float:
        equalizer.reset()
        equalizer.start(first, joint.estimate(first))
        return seconds(lambda: list(map(equalizer.equalize, others))) / len(others)

    return {
        "joint": lambda: seconds(lambda: joint.estimate(first)),
        "ompbr": lambda: seconds(lambda: ompbr.estimate(first)),
        "equalize and track": frame,
    }


def _costs(grid: dsp.Grid) -> tuple[dict[str, Any], dict[str, Any]]:
    waveform, repeats = Waveform.plain(grid), max((1 << 17) // grid.size, 4)
    samples, transforms = noise(grid.size), waveform.transforms
    window = Window.of(waveform, **WINDOW)
    spectra = waveform.spectrum(samples)[None]
    problem = problem_of(transforms, spectra, samples, np.zeros(1), window)
    fit = evaluate(problem, Geometry(PATHS.delay.copy(), PATHS.doppler.copy(), 0.0))
    arrays = PATHS.delay.copy(), PATHS.doppler.copy(), PATHS.gain.copy()
    channel, _ = operator.operator_of(transforms, *arrays, samples, 1.0, grid.size)

    def timer(which: int) -> Callable[[], float]:
        _repeat(which, 1, problem, fit, channel)
        return lambda: seconds(lambda: _repeat(which, repeats, problem, fit, channel)) / repeats

    batch = np.tile(samples, (repeats, 1))
    timers = {
        **{name: timer(which) for which, name in enumerate(KERNELS)},
        "Zak": lambda: seconds(lambda: dsp.idzt(batch, grid)) / repeats,
        "SciPy's FFT": lambda: seconds(lambda: scipy.fft.fft(batch)) / repeats,
    }
    workloads = _workloads(grid)
    names = [*timers, *workloads]
    times = dict(
        zip(names, in_turns(*timers.values(), *workloads.values(), rounds=11), strict=True)
    )
    label, one_fft = f"{grid.delay_bins}×{grid.doppler_bins}", times["FFT"]
    whole: dict[str, Any] = {"grid": label}
    for name in workloads:
        whole[f"{name}: ms"] = times[name] * 1e3
        whole[f"{name[:8]}: ns/(L log L)"] = times[name] * 1e9 / (grid.size * math.log2(grid.size))
        whole[f"{name[:8]}: FFTs"] = times[name] / one_fft
    parts = {name: times[name] / one_fft for name in timers if name != "FFT"}
    return whole, {"in FFTs": label, "one FFT: µs": one_fft * 1e6, **parts}


@numba.njit  # Not cached, as nothing would notice when the kernels that it calls change.
def _repeat(
    which: int, repeats: int, problem: Problem, fit: Fit, channel: operator.Operator
) -> None:
    """Run one of `KERNELS` from compiled code, as the package does."""
    fft, spectrum = problem.fft, problem.spectra[0]
    out: Samples = np.zeros_like(spectrum)
    spare: Samples = np.zeros_like(spectrum)
    delays, dopplers = search.cover(0.0, 16.0, 1), search.cover(-8.0, 8.0, 1)
    for _ in range(repeats):
        if which == 0:
            transform(fft, FORWARD, spectrum, out)
        elif which == 1:
            atoms.atom(fft, spectrum, problem.folds[0], 2.3, 1.4, 1 + 0j, spare, out)
        elif which == 2:
            search.ambiguity(fft, spectrum, problem.received, delays, dopplers)
        elif which == 3:
            evaluate(problem, fit.geometry)
        elif which == 4:
            normal_equations(problem, fit)
        else:
            operator.add_forward(channel, spectrum, out)
            operator.add_adjoint(channel, problem.received, spare)


def _peak_megabytes(grid: dsp.Grid) -> float:
    for workload in _workloads(grid).values():
        workload()
    # getrusage would report the parent's peak, which a spawned process inherits.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(peak[1]) / 1024 if peak else math.nan
