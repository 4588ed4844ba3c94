"""The kernels behind `PathTracker`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._kernels.fft import FORWARD, INVERSE, prepare, transform
from ..._kernels.jit import brief, kernel, leaf
from ..._kernels.vectors import add_scaled, energy, multiply, scale
from ..._types import Cells, Complexes, Reals, Samples
from ..channel.atoms import delay_spectrum
from ..frame.spectra import Tables, Transforms, sent_spectrum
from ._order import Rule, follow
from .fit import evaluate
from .interface import Window
from .problem import Geometry, atoms_of, problem_of
from .varpro import cancel, correlate, solve_gains

_NEAR_SYMBOLS, _NEAR_BINS = 2.5, 1.5


@kernel
def refit(
    tables: Tables,
    spectra: Samples,
    received: Samples,
    times: Reals,
    window: Any,
    rules: Any,
    start: Any,
    gain: Complexes,
    ridges: Reals,
    search: bool,
    residual: Samples,
) -> tuple[tuple[Reals, Reals, float], Complexes, float, float]:
    """Refine the paths at `start` over the blocks; with `search`, also add and drop some.

    Given `ridges`, one for each path, only the gains change. Writes the last block's `residual`.
    Returns the geometry, the gains, the residual's energy, and that of the change in its model.
    """
    problem = problem_of(Transforms(*tables), spectra, received.ravel(), times, Window(*window))
    rule, at, change = Rule(*rules), Geometry(*start), np.empty_like(residual)
    if len(ridges):
        atoms = atoms_of(problem, at)
        overlaps, new_gain = correlate(atoms, problem.received)
        solve_gains(overlaps, ridges, overlaps, new_gain)
        _last_residual(received, atoms, gain, change)
        gain = new_gain
    else:
        fit = evaluate(problem, at)
        _last_residual(received, fit.atoms, gain, change)
        fit = follow(problem, fit, rule, search)
        at, gain, atoms = fit.geometry, fit.gain, fit.atoms
    _last_residual(received, atoms, gain, residual)
    add_scaled(residual, -1 + 0j, change)
    return (at.delay, at.doppler, at.drift), gain, energy(residual), energy(change)


@brief
def record(
    tables: Tables,
    sent: Cells,
    var: float,
    received: Samples,
    noise_var: float,
    history: Samples,
    row: int,
) -> float:
    """Enter a block, scaled so that least squares gives it the weight that this returns."""
    weight = noise_var / (noise_var + var * energy(received) / received.size) if var else 1.0
    scale(sent_spectrum(tables, sent), complex(math.sqrt(weight)), history[0, row])
    scale(received, complex(math.sqrt(weight)), history[1, row])
    return weight


@leaf
def advance(history: Samples, times: Reals, first: int, end: int, elapsed: float, slip: int) -> int:
    """Move time 0 on by `elapsed`, of which `slip` samples are a shift of the delays' origin.

    Keeps blocks `first` to `end`, as far as that leaves room for one more. Returns how many.
    """
    first = max(first, end + 1 - len(times))
    blocks = end - first
    for row in range(blocks):
        times[row] = times[first + row] - elapsed
        for side in range(len(history) if first else 0):
            scale(history[side, first + row], 1 + 0j, history[side, row])
        if slip:
            delay_spectrum(history[0, row], float(slip), 1 + 0j, history[0, row])
    times[blocks] = 0
    return blocks


@kernel
def without_slide(tables: Tables, drift: float, blocks: Samples) -> Samples:
    """The `blocks` (B, N), each resampled to first order so that its delays stand still."""
    transforms, blocks = Transforms(*tables), blocks.copy()
    fft, factors = prepare(transforms.sample_tables), transforms.slope_factors
    spectrum, slope = np.empty_like(blocks[0]), np.empty_like(blocks[0])
    for b in range(len(blocks)):
        transform(fft, FORWARD, blocks[b], spectrum)
        multiply(spectrum, factors[0], spectrum)
        transform(fft, INVERSE, spectrum, slope)
        multiply(slope, factors[1], slope)
        add_scaled(slope, 1j * drift / (2 * math.pi * slope.size), blocks[b])
    return blocks


@leaf
def is_crowded(delay: Reals, doppler: Reals, sps: int) -> bool:
    """Whether two paths lie so close that one may only be there to mend the other."""
    for i in range(len(delay)):
        for j in range(i):
            near = abs(delay[i] - delay[j]) < _NEAR_SYMBOLS * sps
            if near and abs(doppler[i] - doppler[j]) < _NEAR_BINS:
                return True
    return False


@leaf
def _last_residual(received: Samples, atoms: Samples, gain: Complexes, out: Samples) -> None:
    scale(received[-1], 1 + 0j, out)
    cancel(atoms, gain, out)
