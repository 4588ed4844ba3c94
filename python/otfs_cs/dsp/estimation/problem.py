"""Known blocks and what arrived, and what given paths would have made of them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.fft import FORWARD, INVERSE, Fft, prepare, transform
from ..._kernels.jit import inlined, kernel, leaf
from ..._kernels.vectors import add_scaled, cis, energy, multiply, power, scale
from ..._types import Complexes, Reals, Samples
from ..channel.atoms import atom
from ..frame.spectra import Transforms
from .interface import Window


class Geometry(NamedTuple):
    """Where P paths are. A fit's unknowns come in this order: P delays, P Dopplers, the drift."""

    delay: Reals
    doppler: Reals
    drift: float  # The change of all delays in N samples, which a sample-clock offset causes.


class Band(NamedTuple):
    """The DFT bins that a fit looks at."""

    lowest: int  # Negative below zero frequency.
    bins: int


class Problem(NamedTuple):
    """Blocks that were sent, and what arrived."""

    fft: Fft
    slope_factors: Samples
    folds: Samples  # For a path, and for its slope by delay.
    spectra: Samples  # [block, bin]
    received: Samples  # All blocks, end to end, with nothing outside the band.
    times: Reals  # When each block starts, in units of N samples. Gains hold at time 0.
    window: Window
    band: Band
    sent_energy: float
    received_energy: float


@kernel
def problem_of(
    transforms: Transforms, spectra: Samples, received: Samples, times: Reals, window: Window
) -> Problem:
    """The problem over the whole band."""
    fft, size = prepare(transforms.sample_tables), spectra.shape[1]
    tables = fft, transforms.slope_factors, transforms.folds
    energies = energy(spectra.ravel()) * size, energy(received)
    return Problem(*tables, spectra, received, times, window, Band(0, size), *energies)


@kernel
def narrowed(whole: Problem, band: Band) -> Problem:
    """The problem over `band`. A brick wall leaves the noise white, so all statistics hold."""
    received, spare = whole.received.copy(), np.empty_like(whole.spectra[0])
    sent_energy = 0.0
    for b, spectrum in enumerate(whole.spectra):
        _limit(whole.fft, band, spare, received[b * spare.size : (b + 1) * spare.size])
        for k in range(band.lowest, band.lowest + band.bins):
            sent_energy += power(spectrum[k % spare.size]) * spare.size
    tables = whole.fft, whole.slope_factors, whole.folds
    energies = sent_energy, energy(received)
    return Problem(*tables, whole.spectra, received, whole.times, whole.window, band, *energies)


@leaf
def _limit(fft: Fft, band: Band, spare: Samples, samples: Samples) -> None:
    """Remove from a block of `samples` all that lies outside `band`."""
    size = samples.size
    if band.bins < size:
        transform(fft, FORWARD, samples, spare)
        start = (band.lowest + band.bins) % size
        end = start + size - band.bins
        spare[start:end] = 0
        spare[: max(end - size, 0)] = 0
        transform(fft, INVERSE, spare, samples)
        scale(samples, complex(1 / size), samples)


@leaf
def observations(problem: Problem) -> int:
    """How many independent complex numbers were received."""
    return len(problem.times) * problem.band.bins


@inlined
def atoms_of(problem: Problem, at: Geometry) -> Samples:
    """All blocks after each path, at unit gain: shape (P, B·N)."""
    atoms = np.empty((len(at.delay), problem.received.size), np.complex64)
    draw_atoms(problem, problem.folds[0], at, np.empty_like(problem.spectra[0]), atoms)
    return atoms


@leaf
def draw_atoms(problem: Problem, fold: Samples, at: Geometry, spare: Samples, out: Samples) -> None:
    """out = `atoms_of`, with each frequency and its alias weighted by `fold`."""
    count, size = len(out), spare.size
    for b, time in enumerate(problem.times):
        for i in range(count):
            delay, doppler = at.delay[i] + at.drift * time, at.doppler[i]
            piece = out[i][b * size : (b + 1) * size]
            sent = problem.spectra[b]
            atom(problem.fft, sent, fold, delay, doppler, cis(doppler * time), spare, piece)
            _limit(problem.fft, problem.band, spare, piece)


@inlined
def slopes_of(problem: Problem, at: Geometry, gain: Complexes, atoms: Samples) -> Samples:
    """The model's derivative by each unknown: shape (2·P + 1, B·N)."""
    out = np.zeros((2 * len(gain) + 1, problem.received.size), np.complex64)
    work = np.empty((2, problem.spectra.shape[1]), np.complex64)
    draw_slopes(problem, at, gain, atoms, work, out)
    return out


@leaf
def draw_slopes(
    problem: Problem, at: Geometry, gains: Complexes, atoms: Samples, work: Samples, out: Samples
) -> None:
    """Write the derivative by each unknown, give or take a multiple of one of the `atoms`.

    `out` starts as zeros, and `work` has shape (2, N).
    """
    count, size = len(gains), work.shape[1]
    spectrum, spare, fft = work[0], work[1], problem.fft
    middle = (problem.times[0] + problem.times[-1]) / 2
    for b, time in enumerate(problem.times):
        start, end, sent = b * size, (b + 1) * size, problem.spectra[b]
        if problem.folds.size:
            scale(sent, 1 + 0j, spectrum)
        else:
            multiply(sent, problem.slope_factors[0], spectrum)
        for i in range(count):
            delay, doppler = at.delay[i] + at.drift * time, at.doppler[i]
            by_delay, by_doppler = out[i][start:end], out[count + i][start:end]
            gain, piece, turn = gains[i], atoms[i][start:end], cis(doppler * time)
            atom(fft, spectrum, problem.folds[1], delay, doppler, gain * turn, spare, by_delay)
            _limit(fft, problem.band, spare, by_delay)
            if problem.band.bins < size:  # The ramp in time does not commute with the band.
                atom(fft, sent, problem.folds[0], delay, doppler, gain * turn, spare, by_doppler)
                multiply(by_doppler, problem.slope_factors[1], by_doppler)
                _limit(fft, problem.band, spare, by_doppler)
            else:
                multiply(piece, problem.slope_factors[1], spare)
                add_scaled(spare, gain, by_doppler)
            if time != middle:
                add_scaled(piece, gain * 2j * math.pi * (time - middle), by_doppler)
            if time != 0:
                add_scaled(by_delay, complex(time), out[-1][start:end])


@inlined
def moved(problem: Problem, at: Geometry, step: Reals) -> Geometry:
    """After a `step` in each unknown, and at most half a bin outside the window."""
    count, window = len(at.delay), problem.window
    delay, doppler = np.empty(count), np.empty(count)
    for i in range(count):
        delay[i] = min(max(at.delay[i] + step[i], window.min_delay - 0.5), window.max_delay + 0.5)
        free = at.doppler[i] + step[count + i]
        doppler[i] = min(max(free, window.min_doppler - 0.5), window.max_doppler + 0.5)
    return Geometry(delay, doppler, at.drift + step[-1])
