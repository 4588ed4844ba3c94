"""Fading, clutter and stray paths for tests and benchmarks, which share no code with the package.

For the link, each tap of a 3GPP profile is 24 rays from random directions, with exact delays. For
the estimator, a channel is (delays, Dopplers, gains) in samples and bins, on the periodic model.
"""

import numpy as np
import oracle
import scipy.fft

SYMBOL_RATE, CARRIER, RAYS = 1.92e6, 4e9, 24

# Delays in nanoseconds and powers in decibels: TS 36.104, annex B, and TR 38.901, section 7.7.2.
# fmt: off
PROFILES = {
    "EVA": (
        [0, 30, 150, 310, 370, 710, 1090, 1730, 2510],
        [0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9],
    ),
    "ETU": ([0, 50, 120, 200, 230, 500, 1600, 2300, 5000], [-1, -1, -1, 0, 0, 0, -3, -5, -7]),
    "TDL-A": (
        300 * np.array([
            0, 0.3819, 0.4025, 0.5868, 0.461, 0.5375, 0.6708, 0.575, 0.7618, 1.5375, 1.8978,
            2.2242, 2.1718, 2.4942, 2.5119, 3.0582, 4.081, 4.4579, 4.5695, 4.7966,
            5.0066, 5.3043, 9.6586,
        ]),
        [
            -13.4, 0, -2.2, -4, -6, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7, -12.4, -15.2,
            -10.8, -11.3, -12.7, -16.2, -18.3, -18.9, -16.6, -19.9, -29.7,
        ],
    ),
    "TDL-C": (
        300 * np.array([
            0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.656, 0.6584, 0.7935, 0.8213,
            0.9336, 1.2285, 1.3083, 2.1704, 2.7105, 4.2589, 4.6003, 5.4902, 5.6077, 6.3065,
            6.6374, 7.0427, 8.6523,
        ]),
        [
            -4.4, -1.2, -3.5, -5.2, -2.5, 0, -2.2, -3.9, -7.4, -7.1, -10.7, -11.1, -5.1, -6.8,
            -8.7, -13.2, -13.9, -13.9, -15.8, -17.1, -16, -15.7, -21.6, -22.8,
        ],
    ),
}
# fmt: on


def doppler_hz(speed_kmh):
    return speed_kmh / 3.6 / 299792458 * CARRIER


def faded(samples, profile, speed_kmh, rng, sps=2, scaled=True):
    """`samples` through a fresh draw of the channel, with the energy that they came with.

    Unless they are `scaled`, that holds only for the mean over draws.
    """
    delays, powers = PROFILES[profile]
    size, rate, hop = scipy.fft.next_fast_len(len(samples) + 64 * sps), sps * SYMBOL_RATE, 8 * sps
    spectrum, frequencies = scipy.fft.fft(samples, size), scipy.fft.fftfreq(size, 1 / rate)
    out, hops = np.zeros(len(samples), complex), -(-len(samples) // hop) + 1
    share = np.arange(hop) / hop
    for delay, power in zip(delays, powers, strict=True):
        turns = doppler_hz(speed_kmh) * np.cos(2 * np.pi * rng.random(RAYS)) * hop / rate
        # A ray's phase is that of a coarse instant times that of a fine one, which saves time.
        coarse = np.exp(2j * np.pi * (np.outer(np.arange(0, hops, 32), turns) + rng.random(RAYS)))
        tap = (coarse @ np.exp(2j * np.pi * np.outer(turns, np.arange(32)))).ravel()[:hops]
        tap = (tap[:-1, None] + np.diff(tap)[:, None] * share).ravel()[: len(out)]
        late = scipy.fft.ifft(spectrum * np.exp(-2e-9j * np.pi * frequencies * delay))
        out += 10 ** (power / 20) * tap * late[: len(out)]
    if not scaled:
        return out / np.sqrt(RAYS * np.sum(10 ** (np.array(powers) / 10)))
    return out * np.linalg.norm(samples) / np.linalg.norm(out)


def on_air(burst, profile, speed_kmh, snr_db, rng, sps=2):
    """A burst of RMS 0.2 as it arrives: faded, late, up to 3% of the symbol rate off, in noise."""
    return at_antennas(burst, profile, speed_kmh, [snr_db], rng, sps)[0]


def at_antennas(burst, profile, speed_kmh, snrs_db, rng, sps=2, scaled=True):
    """`on_air` at each. They fade independently, and have one clock."""
    samples = [faded(burst, profile, speed_kmh, rng, sps, scaled) for _ in snrs_db]
    samples = np.pad(samples, ((0, 0), (int(rng.integers(200, 1000)), 200)))
    size = scipy.fft.next_fast_len(samples.shape[1])
    late = np.exp(-2j * np.pi * scipy.fft.fftfreq(size) * rng.random())
    samples = scipy.fft.ifft(scipy.fft.fft(samples, size) * late)
    samples *= np.exp(2j * np.pi * rng.uniform(-0.03, 0.03) / sps * np.arange(size))
    noise = rng.standard_normal((len(samples), 2 * size)).view(complex) * 0.2 * (sps / 2) ** 0.5
    return (samples + noise * 10 ** (-np.array(snrs_db)[:, None] / 20)).astype(np.complex64)


def losses(ends, profile, speed_kmh, snr_db, seeds, length=1000, scaled=True):
    """How many packets are lost between a builder and a receiver. Each has a channel of its own."""
    (builder, receiver), lost = ends, 0
    for seed in seeds:
        rng, builder.sequence = np.random.default_rng(seed), seed
        payload = rng.bytes(length)
        burst, snrs_db = builder.build(payload), [snr_db] * receiver.antennas
        samples = at_antennas(burst, profile, speed_kmh, snrs_db, rng, scaled=scaled).squeeze()
        lost += [it.payload for it in receiver.push(samples) + receiver.finish()] != [payload]
    return lost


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
