"""The kernels behind `PathTracker`."""

from __future__ import annotations

import math

import numpy as np

from ..._kernels.boxes import boxed
from ..._kernels.jit import ZERO, brief, kernel, leaf
from ..._kernels.vectors import add_scaled, empty_rows, energy, scale
from ..._types import Cells, Complexes, Cube, Matrix, Plain, Reals, Samples
from ..channel.atoms import delay_spectrum
from ..channel.path_channel import Moving
from ..frame.spectra import Tables, sent_spectra
from ._order import Rule, grow, prune
from .fit import cancel, correlate, evaluate, refine, solve_gains
from .interface import Window
from .model import block_model
from .problem import Geometry, atoms_at, problem_of
from .selection import Selection

History = tuple[Cube[Samples], Matrix[Samples], Reals]  # Spectra sent, samples received, and times.


@kernel
def refit(
    frame: Plain[tuple[Tables, float, Selection, Window, Matrix[Reals]]],
    history: History,
    first: int,
    end: int,
    rules: Plain[Rule],
    paths: Moving,
    ridges: Reals,
    search: bool,
    residual: Matrix[Samples],
) -> tuple[Reals, Complexes, float, float, float]:
    """Refine `paths` over blocks `first` to `end`; with `search`, also add and drop some.

    Given `ridges`, one for each path, only the gains change, freely at each antenna. Writes the
    last block's `residual` (M, N). Returns the places, the gains and the drift, the residual's
    energy, and that of the change in its model.
    """
    (tables, reach, selection, window, limits), (places, gains, drift) = frame, paths
    (spectra, received, times), (antennas, size) = history, residual.shape
    samples = empty_rows(antennas, (end - first) * size)
    for m in range(antennas):
        for b in range(end - first):
            scale(received[first + b, m * size :], 1 + 0j, samples[m, b * size : (b + 1) * size])
    sent = spectra[first:end].reshape(-1, spectra.shape[2])
    model = boxed(block_model(tables, sent, times[first:end], reach))
    problem = problem_of(model, Selection(*selection), samples, Window(*window), limits)
    rule, at, change = Rule(*rules), Geometry(places, drift), np.empty_like(residual)
    if len(ridges):
        atoms = atoms_at(problem, at)[1]
        overlaps = np.zeros((len(ridges), len(ridges)), np.complex128)
        _last_residual(samples, atoms, gains, change)
        gains = np.empty_like(gains)
        for i in range(len(ridges)):
            overlaps[i, i] = ridges[i]
        correlate(atoms, samples, overlaps, gains)
        solve_gains(overlaps, 0.0, gains, overlaps, gains)
    else:
        fit = evaluate(problem, at)
        _last_residual(samples, fit.atoms, gains, change)
        fit = refine(problem, fit, rule.least_gain, math.inf, ZERO)
        if search:
            fit = prune(problem, grow(problem, fit, rule, rule.max_paths), rule)
        at, gains, atoms = fit.geometry, fit.gains, fit.atoms
    _last_residual(samples, atoms, gains, residual)
    add_scaled(residual.reshape(-1), -1 + 0j, change.reshape(-1))
    return at.places, gains, at.drift, energy(residual.reshape(-1)), energy(change.reshape(-1))


@brief
def record(
    tables: Tables,
    sent: Cells,
    var: float,
    samples: Samples,
    noise_var: float,
    history: History,
    row: int,
) -> float:
    """Enter a block, scaled so that least squares gives it the weight that this returns."""
    spectra, received, _ = history
    weight = noise_var / (noise_var + var * energy(samples) / samples.size) if var else 1.0
    root = complex(math.sqrt(weight))
    scale(sent_spectra(tables, sent).reshape(-1), root, spectra[row].reshape(-1))
    scale(samples, root, received[row])
    return weight


@leaf
def advance(history: History, first: int, end: int, elapsed: float, slip: int) -> int:
    """Move time 0 on by `elapsed`, of which `slip` samples are a shift of the delays' origin.

    Keeps blocks `first` to `end`, as far as that leaves room for one more. Returns how many.
    """
    spectra, received, times = history
    first = max(first, end + 1 - len(times))
    blocks = end - first
    for row in range(blocks):
        times[row] = times[first + row] - elapsed
        scale(received[first + row], 1 + 0j, received[row])
        for piece in range(spectra.shape[1]):
            if slip:
                delay_spectrum(
                    spectra[first + row, piece], float(slip), 1 + 0j, spectra[row, piece]
                )
            else:
                scale(spectra[first + row, piece], 1 + 0j, spectra[row, piece])
    times[blocks] = 0
    return blocks


@leaf
def _last_residual(samples: Samples, atoms: Samples, gains: Complexes, out: Samples) -> None:
    for m in range(len(out)):
        scale(samples[m, -out.shape[1] :], 1 + 0j, out[m])
    cancel(atoms, gains, out)
