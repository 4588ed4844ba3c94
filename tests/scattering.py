"""Scattering, clutter and stray paths, in plain NumPy that shares no code with the package.

A channel is (delays, Dopplers, gains) in samples and bins, on the paper's periodic model.
"""

import numpy as np
import oracle
from jakes import PROFILES, SYMBOL_RATE, doppler_hz


def rays(profile, speed_kmh, count, rng, size=1024, rate=SYMBOL_RATE):
    """So many from random directions for each tap of a `profile`, with unit power in all."""
    delays, powers = (np.repeat(it, count) for it in PROFILES[profile])
    dopplers = doppler_hz(speed_kmh) / rate * size * np.cos(2 * np.pi * rng.random(delays.size))
    gains = 10 ** (powers / 20) * oracle.noise(rng, delays.size)
    return delays * 1e-9 * rate, dopplers, gains / np.linalg.norm(gains)


def apart(count, rng, delays, dopplers, gap=1.0):
    """Paths within these ranges, at least a `gap` from each other."""
    places = np.empty((0, 2))
    while len(places) < count:
        place = rng.uniform(*delays), rng.uniform(*dopplers)
        if (np.hypot(*(places - place).T) > gap).all():
            places = np.vstack([places, place])
    gains = rng.uniform(0.3, 1, count) * np.exp(2j * np.pi * rng.random(count))
    return *places.T, gains / np.linalg.norm(gains)


def radar(rng, wind=0.0, clutter_db=-20):
    """Leakage, three movers 40 dB under it, and 300 scatterers whose Dopplers scatter by `wind`."""
    speeds = rng.choice([-1, 1], 3) * (2 + 2 * wind + rng.uniform(0, [0.1, 4, 25]))
    clutter = oracle.noise(rng, 300, 10 ** (clutter_db / 10) / 300)
    return (
        np.concatenate([[0.3], rng.uniform(3, 60, 3), rng.uniform(1, 60, 300)]),
        np.concatenate([[0.0], speeds, wind * rng.standard_normal(300)]),
        np.concatenate([[1.0], 0.01 * np.exp(2j * np.pi * rng.random(3)), clutter]),
    )


def heard(cells, channel, grid, snr_db, rng, wander=0.0):
    """One block. An oscillator's phase may `wander` by so many radians in it."""
    (delays, dopplers, gains), size, shape = channel, grid.size, (grid.doppler_bins, -1)
    spectrum = np.fft.fft(np.fft.ifft(np.reshape(cells, shape), axis=0, norm="ortho").ravel())
    samples = np.zeros(size, complex)
    for delay in np.unique(delays):
        late = np.fft.ifft(spectrum * np.exp(-2j * np.pi * np.fft.fftfreq(size) * delay))
        for doppler, gain in zip(dopplers[delays == delay], gains[delays == delay], strict=True):
            samples += gain * np.exp(2j * np.pi * doppler / size * np.arange(size)) * late
    samples *= np.exp(1j * wander * np.cumsum(rng.standard_normal(size)) / size**0.5)
    samples += oracle.noise(rng, size, 10 ** (-snr_db / 10))
    return np.fft.fft(samples.reshape(shape), axis=0, norm="ortho").ravel()


def wiener_nmse(profile, speed_kmh, snr_db, size=1024):
    """Of a filter that is told the taps' delays and powers and the speed, for an ideal pilot."""
    delays, powers = (np.array(it, float) for it in PROFILES[profile])
    delays, powers = delays * 1e-9 * SYMBOL_RATE, 10 ** (powers / 10)
    bins = doppler_hz(speed_kmh) / SYMBOL_RATE * size * np.cos(np.pi * (np.arange(24) + 0.5) / 24)
    roots = np.sqrt(powers / powers.sum())
    by_delay = np.linalg.eigvalsh(np.sinc(delays - delays[:, None]) * np.outer(roots, roots))
    values = np.outer(by_delay, np.linalg.eigvalsh(np.sinc(bins - bins[:, None]) / 24)).clip(0)
    return np.sum(values / (1 + values * size * 10 ** (snr_db / 10)))


def misses(found, channel):
    """How many deviations each point of an estimate lies from a true path, by its worse axis."""
    is_point, paths = found.kind == "point", found.paths
    by_delay = abs(paths.delay[:, None] - channel[0]) / found.delay_std[:, None]
    by_doppler = abs(paths.doppler[:, None] - channel[1]) / found.doppler_std[:, None]
    return np.maximum(by_delay, by_doppler).min(axis=1)[is_point]


def radar_score(found, channel):
    """How many of a `radar`'s three movers are points, the false movers, and the other points."""
    delays, dopplers = (
        it[found.kind == "point"] for it in (found.paths.delay, found.paths.doppler)
    )
    is_near = np.hypot(delays[:, None] - channel[0][:4], dopplers[:, None] - channel[1][:4]) < 0.5
    is_false, moves = ~is_near.any(axis=1), abs(dopplers) > 1
    return is_near[:, 1:].any(axis=0).sum(), np.sum(is_false & moves), np.sum(is_false & ~moves)
