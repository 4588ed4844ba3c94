"""A Jakes channel for the link's tests and benchmarks, which shares no code with the package.

Each tap of a 3GPP profile is 24 rays from random directions. Delays are exact, by the FFT.
"""

import numpy as np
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


def faded(samples, profile, speed_kmh, rng, sps=2):
    """`samples` through a fresh draw of the channel, with the energy that they came with."""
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
    return out * np.linalg.norm(samples) / np.linalg.norm(out)


def on_air(burst, profile, speed_kmh, snr_db, rng, sps=2):
    """A burst of RMS 0.2 as it arrives: faded, late, up to 3% of the symbol rate off, in noise."""
    samples = faded(burst, profile, speed_kmh, rng, sps)
    samples = np.pad(samples, (int(rng.integers(200, 1000)), 200))
    size = scipy.fft.next_fast_len(len(samples))
    late = np.exp(-2j * np.pi * scipy.fft.fftfreq(size) * rng.random())
    samples = scipy.fft.ifft(scipy.fft.fft(samples, size) * late)
    samples *= np.exp(2j * np.pi * rng.uniform(-0.03, 0.03) / sps * np.arange(size))
    noise = rng.standard_normal(2 * size).view(complex) * 0.2 * (sps / 2) ** 0.5
    return (samples + noise * 10 ** (-snr_db / 20)).astype(np.complex64)


def losses(ends, profile, speed_kmh, snr_db, seeds, length=1000):
    """How many packets are lost between a builder and a receiver. Each has a channel of its own."""
    (builder, receiver), lost = ends, 0
    for seed in seeds:
        rng, builder.sequence = np.random.default_rng(seed), seed
        payload = rng.bytes(length)
        samples = on_air(builder.build(payload), profile, speed_kmh, snr_db, rng)
        lost += [it.payload for it in receiver.push(samples) + receiver.finish()] != [payload]
    return lost
