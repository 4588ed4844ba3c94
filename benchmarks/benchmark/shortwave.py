"""A short-wave path between two transceivers. It shares no code with the package.

The channel is ITU-R F.1487's: two paths of equal mean power, each of which fades by itself with a
Gaussian spectrum. Signals are complex envelopes at 8000 samples a second, centred on 0 Hz. An SNR
is the envelope's peak power over the noise in 3 kHz, since the peak is what an amplifier limits.
"""

from __future__ import annotations

import numpy as np
import scipy.fft
import scipy.signal

from .timing import Array

Channel = tuple[float, float]

RATE, NOISE_BAND, OFF_TUNE = 8000, 3000, 50
# A seed gives bursts of any length the same fading, which repeats after half a minute.
_FADING_RATE, _FADING_SAMPLES = 1000, 1 << 15

# The delay between the paths in seconds, and their frequency spread (two deviations) in hertz.
CHANNELS: dict[str, Channel] = {
    "2 ms, 1 Hz": (2e-3, 1),
    "4 ms, 2 Hz": (4e-3, 2),
    "0.5 ms, 10 Hz": (0.5e-3, 10),
    "7 ms, 1 Hz": (7e-3, 1),
    "6 ms, 10 Hz": (6e-3, 10),
    "7 ms, 30 Hz": (7e-3, 30),
}


def peak_power(samples: Array, finer: int = 4) -> float:
    """Of the envelope, between the samples too."""
    size = scipy.fft.next_fast_len(len(samples) + 64)
    padded = np.pad(samples, (0, size - len(samples)))
    return float(abs(scipy.signal.resample(padded, finer * size)).max() ** 2)


def fading(count: int, spread_hz: float, rng: np.random.Generator) -> Array:
    """One path's gain, of mean power 1. It is white noise through a Gaussian filter."""
    size = _FADING_SAMPLES
    spectrum = np.exp(-((scipy.fft.fftfreq(size, 1 / _FADING_RATE) / spread_hz) ** 2))
    white = rng.standard_normal(2 * size).view(complex) / 2**0.5
    gain = scipy.fft.ifft(white * spectrum, norm="forward") / np.linalg.norm(spectrum)
    places = np.arange(count) * _FADING_RATE / RATE % size
    return np.asarray(np.interp(places, np.arange(size), gain))


def on_air(burst: Array, channel: Channel, snr_db: float, rng: np.random.Generator) -> Array:
    """A `burst` of peak 1 as it arrives: late, faded, 50 Hz off tune either way, and in noise.

    The fading is not scaled to each burst, so some bursts are weak throughout.
    """
    (delay, spread_hz), lead = channel, int(rng.integers(RATE // 4, RATE // 2))
    size = scipy.fft.next_fast_len(lead + len(burst) + RATE // 2)
    spectrum = scipy.fft.fft(np.pad(burst, (lead, 0)), size)
    hertz, start = scipy.fft.fftfreq(size, 1 / RATE), rng.random() / RATE
    heard = np.zeros(size, complex)
    for late in (start, start + delay):
        path = scipy.fft.ifft(spectrum * np.exp(-2j * np.pi * hertz * late))
        heard += path * fading(size, spread_hz, rng) / 2**0.5
    heard *= np.exp(2j * np.pi * rng.choice([-OFF_TUNE, OFF_TUNE]) / RATE * np.arange(size))
    noise = rng.standard_normal(2 * size).view(complex) * (RATE / NOISE_BAND / 2) ** 0.5
    return np.asarray(heard + noise * 10 ** (-snr_db / 20), np.complex64)
