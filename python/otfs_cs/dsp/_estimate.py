"""One pilot block in, paths out, in a single call: an estimate is too short for Python's share."""

from __future__ import annotations

import math

import numpy as np

from ._arrays import Complexes, Reals, Samples, power, wide_energy
from ._fft import INVERSE, prepare
from ._fit import Window, evaluate, noise_at_optimum, problem_of
from ._greedy import ompbr
from ._jit import kernel
from ._joint import Rule, grow, prune
from ._search import cover
from ._zak import zak

JOINT_ONLY = -1
_FINE = 6  # Refinements.
_LEAST_GAIN = 0.05  # The error at the bound is two noise variances a path.
_FLOOR = 1e-10  # Weaker than this share of the signal, we would be fitting rounding errors.


def pack_settings(
    window: Window,
    threshold: float,
    noise_var: float,
    pilot_rms: float,
    max_paths: int,
    steps: int,
    refinements: int,
) -> Reals:
    """One array for `estimate_paths`, since Numba is slow to unpack a tuple on every call."""
    return np.array([*window, threshold, noise_var, pilot_rms, max_paths, steps, refinements])


@kernel
def estimate_paths(
    sample_tables: Samples,
    zak_tables: Samples,
    doppler_bins: int,
    slope_factors: Samples,
    spectrum: Samples,
    settings: Reals,
    symbols: Samples,
) -> tuple[Reals, Reals, Complexes, float, float]:
    """Delays, Dopplers and gains, strongest first; the noise variance; and the SNR in dB."""
    window = Window(settings[0], settings[1], settings[2], settings[3])
    threshold, given_noise, pilot_rms = settings[4], settings[5], settings[6]
    max_paths, steps, refinements = int(settings[7]), int(settings[8]), int(settings[9])
    size = symbols.size
    delay: Reals = np.empty(0)
    doppler: Reals = np.empty(0)
    gain: Complexes = np.empty(0, np.complex128)
    level = wide_energy(symbols) / size
    if not 0 < level < math.inf:
        return delay, doppler, gain, 0.0 if level == 0 else math.nan, -math.inf

    # At unit power single precision has room, and nothing can depend on the signal's scale.
    rms, unit, received = math.sqrt(level), np.empty_like(symbols), np.empty_like(symbols)
    for n in range(size):
        unit[n] = symbols[n] * (1 / rms)
    zak(zak_tables, INVERSE, doppler_bins, unit, received)
    fft, noise_var = prepare(sample_tables), given_noise / level if given_noise >= 0 else -1.0

    problem = problem_of(
        fft, slope_factors, spectrum.reshape(1, size), received, np.zeros(1), window
    )
    limit = min(max_paths, size)
    # Finely refined paths leave only noise and a linear error, so they can measure the noise.
    by_itself = noise_var < 0 and refinements >= _FINE

    if refinements == JOINT_ONLY or (noise_var < 0 and not by_itself):
        rule = Rule(threshold, noise_var, _FLOOR, _LEAST_GAIN, limit, steps, 1)
        fit = prune(problem, grow(problem, evaluate(problem, np.zeros(1)), rule), rule)
        count = len(fit.gain)
        delay, doppler, gain = fit.position[:count], fit.position[count:-1], fit.gain
        noise_var = fit.noise_var if noise_var < 0 else noise_var
    if refinements != JOINT_ONLY:
        delays = cover(window.min_delay, window.max_delay, steps)
        dopplers = cover(window.min_doppler, window.max_doppler, steps)
        enough, least = max(noise_var, _FLOOR), 0.8 * threshold if by_itself else 0.0
        delay, doppler, gain = ompbr(
            fft, spectrum, received, delays, dopplers, refinements, limit, enough, least
        )
    if by_itself:
        position = np.zeros(2 * len(gain) + 1)
        for i in range(len(gain)):
            position[i], position[len(gain) + i] = delay[i], doppler[i]
        noise_var = noise_at_optimum(problem, evaluate(problem, position))

    snr = max(1 - noise_var, 0.0) / max(noise_var, 1e-15) if len(gain) else 0.0
    delay, doppler, gain = strongest_first(delay, doppler, gain, rms / pilot_rms)
    noise_var = given_noise if given_noise >= 0 else noise_var * level
    return delay, doppler, gain, noise_var, 10 * math.log10(snr)


@kernel
def strongest_first(
    delay: Reals, doppler: Reals, gain: Complexes, factor: float
) -> tuple[Reals, Reals, Complexes]:
    """Sorted copies, with the gains times `factor`."""
    delays, dopplers, gains = np.empty_like(delay), np.empty_like(doppler), np.empty_like(gain)
    for i in range(len(gain)):
        rank = 0
        for j in range(len(gain)):
            rank += (power(gain[j]), i) > (power(gain[i]), j)
        delays[rank], dopplers[rank], gains[rank] = delay[i], doppler[i], gain[i] * factor
    return delays, dopplers, gains
