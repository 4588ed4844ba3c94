"""A crowded band and a cheap radio, for the link's tests and benchmarks. No code of the package.

Each impairment takes a stream of bursts at 2 MS/s and an RMS of 0.2. Levels are against that.
"""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.signal

RATE, RMS = 2e6, 0.2


def noise(rng, count, level_db):
    return rng.standard_normal(2 * count).view(complex) * RMS * 10 ** (level_db / 20) / 2**0.5


def tone(rng, count, hertz, level_db):
    turns = hertz / RATE * np.arange(count) + rng.random()
    return RMS * 10 ** (level_db / 20) * np.exp(2j * np.pi * turns)


def band(rng, count, low, high, level_db):
    size = scipy.fft.next_fast_len(count)
    hertz = scipy.fft.fftfreq(size, 1 / RATE)
    samples = scipy.fft.ifft(noise(rng, size, 0) * ((hertz >= low) & (hertz <= high)))[:count]
    return samples * (RMS * 10 ** (level_db / 20) / samples.std())


def _tones(*lines):
    return lambda x, rng: x + sum(tone(rng, x.size, *line) for line in lines)


def _band(*shape):
    return lambda x, rng: x + band(rng, x.size, *shape)


def busy_neighbour(x, rng):
    """On for 1 to 5 ms at a time, with edges that take 50 µs."""
    on = np.cumsum(np.bincount(np.cumsum(rng.integers(2000, 10_000, x.size // 2000 + 1)))) % 2
    envelope = scipy.signal.oaconvolve(on[: x.size], np.hanning(101) / 50, "same")
    return x + envelope * band(rng, x.size, 820e3, 1e6, 15)


def impulses(x, rng):
    return x + (rng.random(x.size) < 1e-3) * RMS * 10**1.5 * np.exp(2j * np.pi * rng.random(x.size))


def phase_noise(x, rng):
    return x * np.exp(1j * np.cumsum(rng.normal(0, (2 * np.pi * 100 / RATE) ** 0.5, x.size)))


def gain_steps(x, rng):
    """6 dB up or down, every 5 ms or so."""
    steps = np.cumsum(np.bincount(np.cumsum(rng.integers(8000, 12_000, x.size // 8000 + 1))))
    return x * 2.0 ** (steps[: x.size] % 2)


def narrow_filter(x, rng):
    return scipy.signal.sosfilt(scipy.signal.butter(8, 600e3, fs=RATE, output="sos"), x)


def dc_blocker(x, rng):
    """GNU Radio's `dc_blocker_cc(32, True)`: four moving averages, taken from a delayed copy."""
    taps = -np.convolve(*[np.convolve(np.ones(32), np.ones(32))] * 2) / 32**4
    taps[62] += 1
    return scipy.signal.oaconvolve(x, taps, "same")


def at_radio(x, rate, offset_hz=0, swap_iq=False):
    """As a radio gives it that samples at `rate`, and is tuned `offset_hz` below the signal."""
    x = scipy.signal.resample_poly(x, *Fraction(int(rate), int(RATE)).as_integer_ratio())
    x = x * np.exp(2j * np.pi * offset_hz / rate * np.arange(x.size))
    return (x.imag + 1j * x.real if swap_iq else x).astype(np.complex64)


class Impairment(NamedTuple):
    apply: Any
    formats: tuple = (1, 2)
    after_noise: bool = False


IMPAIRMENTS = {
    "none": Impairment(lambda x, rng: x),
    "a tone at 820 kHz, +30 dB": Impairment(_tones((820e3, 30))),
    "a tone at -950 kHz, 0 dB": Impairment(_tones((-950e3, 0))),
    "a neighbour from 820 kHz, +15 dB": Impairment(_band(820e3, 1e6, 15)),
    "the same, on and off": Impairment(busy_neighbour),
    "a tone in the band, -10 dB": Impairment(_tones((-125e3, -10))),
    "a tone in the band, +10 dB": Impairment(_tones((217e3, 10))),
    "two tones in the band, +10 dB": Impairment(_tones((62.5e3, 10), (-333e3, 10))),
    "DC at 0 dB that turns at 50 Hz": Impairment(_tones((50, 0))),
    "impulses of +30 dB on 0.1%": Impairment(impulses),
    "25 kHz in the band, 0 dB": Impairment(_band(200e3, 225e3, 0), (2,)),
    "phase noise of 100 Hz": Impairment(phase_noise, (2,)),
    "gain steps of 6 dB": Impairment(gain_steps, (2,), True),
    "a filter at 600 kHz": Impairment(narrow_filter, (2,), True),
    "the DC blocker": Impairment(dc_blocker, (2,), True),
}


def stream(builder, count, rng, impairment=IMPAIRMENTS["none"], snr_db=20, rival_db=None):
    """The payloads and samples of 500-byte packets, with gaps, a carrier offset and noise.

    With `rival_db`, another burst of the same link begins on top of each payload.
    """
    payloads, parts = [rng.bytes(500) for _ in range(count)], []
    for payload in payloads:
        burst = builder.build(payload)
        gap = int(rng.integers(2000))
        if rival_db is not None:
            rival = 10 ** (rival_db / 20) * builder.build(rng.bytes(500))
            late = int(rng.uniform(0.3, 0.7) * burst.size)
            burst = np.pad(burst, (0, late)) + np.pad(rival, (late, 0)) * 1j ** rng.uniform(0, 4)
        parts.append(np.pad(burst, (gap, 0)))
    samples = np.concatenate([*parts, np.zeros(100)])
    samples = samples * tone(rng, samples.size, rng.uniform(-20e3, 20e3), 0) / RMS
    hiss = noise(rng, samples.size, 3.01 - snr_db)
    if impairment.after_noise:
        return payloads, impairment.apply(samples + hiss, rng).astype(np.complex64)
    return payloads, (impairment.apply(samples, rng) + hiss).astype(np.complex64)


def _keyed(rng, count, length):
    """Random bits of `length` samples, in messages with silence between them."""
    bits = rng.integers(2, size=count // length + 1)
    if rng.random() < 0.5:  # Manchester coding, which repeats far more.
        bits = np.column_stack([bits, 1 - bits]).ravel()[: bits.size]
    message = int(rng.integers(40, 200))
    on = np.arange(bits.size) % message < 0.7 * message
    return (np.repeat(it, length)[:count] for it in (bits, on))


def on_off_keying(rng, count):
    bits, on = _keyed(rng, count, int(2 ** rng.uniform(3, 9)))
    return bits * on


def fsk(rng, count):
    length = int(2 ** rng.uniform(2, 9))
    bits, on = _keyed(rng, count, length)
    return on * np.exp(
        2j * np.pi * np.cumsum(bits - 0.5) * rng.choice([0.5 / length, 1 / 64, 0.05])
    )


def pulses(rng, count):
    """Replies of 112 bits by pulse position, each at its own level and frequency."""
    samples, width = np.zeros(count, complex), int(rng.integers(1, 4))
    for start in rng.integers(count - 800, size=count // 600):
        bits = rng.integers(2, size=112)
        reply = np.repeat(np.column_stack([bits, 1 - bits]).ravel(), width)
        turns = rng.normal(0, 0.03) * np.arange(reply.size) + rng.random()
        samples[start : start + reply.size] += rng.random() * reply * np.exp(2j * np.pi * turns)
    return samples


def ofdm(rng, count):
    """Packets that open with a short training symbol ten times over, and a long one twice."""
    size, parts = int(rng.choice([64, 128, 256])), []
    used = abs(np.fft.fftfreq(size)) < rng.uniform(0.2, 0.42)

    def symbols(number):
        return np.fft.ifft(used * 1j ** rng.integers(4, size=(number, size)), norm="ortho")

    short, long = symbols(2)
    short = short.reshape(4, -1).sum(axis=0) / 2
    while sum(map(len, parts)) < count:
        data = symbols(int(rng.integers(2, 40)))
        parts += [np.tile(short, 10), long[size // 2 :], long, long]
        parts += [np.hstack([data[:, -size // 4 :], data]).ravel(), np.zeros(rng.integers(3000))]
    return np.concatenate(parts)[:count]


STRANGERS = {kind.__name__: kind for kind in (on_off_keying, fsk, pulses, ofdm)}


def stranger(kind, seed, count=300_000):
    """Someone else's signal alone: off centre, through a filter, over noise and in eight bits."""
    rng = np.random.default_rng(seed)
    samples = STRANGERS[kind](rng, count) * np.exp(
        2j * np.pi * rng.normal(0, 0.05) * np.arange(count)
    )
    samples = 0.4 * scipy.signal.lfilter([0.2, 0.7, 0.1], 1, samples)
    samples += noise(rng, count, rng.uniform(-30, -5))
    return (np.round(samples.view(float) * 128) / 128).view(complex).astype(np.complex64)
