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
from gnuradio.otfs_cs._kernels.jit import ONE, TRUE, ZERO
from gnuradio.otfs_cs._types import Complexes, Reals, Samples
from gnuradio.otfs_cs.dsp.channel import operator
from gnuradio.otfs_cs.dsp.channel.path_channel import PathChannel
from gnuradio.otfs_cs.dsp.estimation.fit import evaluate, normal_equations
from gnuradio.otfs_cs.dsp.estimation.interface import Window
from gnuradio.otfs_cs.dsp.estimation.model import ECHO, draw
from gnuradio.otfs_cs.dsp.estimation.problem import Geometry
from gnuradio.otfs_cs.dsp.estimation.search import strongest
from gnuradio.otfs_cs.dsp.estimation.sounding import block_sounding, unpacked
from gnuradio.otfs_cs.dsp.frame.belief import Belief
from gnuradio.otfs_cs.dsp.frame.waveform import Transforms, Waveform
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
    samples = noise(grid.size)
    sounding = block_sounding(waveform, Window.of(waveform, **WINDOW), Belief(samples), None)
    job = (
        sounding.packed(),
        samples[None],
        waveform.transforms,
        *PathChannel.of(waveform, PATHS)[1:3],
    )

    def timer(which: int) -> Callable[[], float]:
        def run(count: int) -> float:
            return seconds(lambda: _repeat(which, count, *job))

        run(1)
        return lambda: (run(repeats) - run(0)) / repeats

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
    which: int,
    repeats: int,
    sounding: Any,
    samples: Samples,
    transforms: Transforms,
    places: Reals,
    gains: Complexes,
) -> None:
    """Run one of `KERNELS` from compiled code, as the package does."""
    problem = unpacked(sounding, samples)
    fit = evaluate(problem, Geometry(places, 0.0))
    channel = operator.operator_of(transforms, places, gains, 1.0, ZERO)
    out: Samples = np.zeros_like(samples[0])
    for _ in range(repeats):
        if which == 0:
            transform(problem.fft, FORWARD, samples[0], out)
        elif which == 1:
            draw(problem.model, problem.fft, problem.work, ECHO, 2.3, 1.4, 0.0, out)
        elif which == 2:
            strongest(problem, samples, 0.0, ONE, ONE, TRUE)
        elif which == 3:
            evaluate(problem, fit.geometry)
        elif which == 4:
            normal_equations(problem, fit)
        else:
            operator.add_forward(channel, samples[0], out)
            operator.add_adjoint(channel, samples[0], out)


def _peak_megabytes(grid: dsp.Grid) -> float:
    for workload in _workloads(grid).values():
        workload()
    # getrusage would report the parent's peak, which a spawned process inherits.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(peak[1]) / 1024 if peak else math.nan
