"""Bursts in format 1 whose payload cannot be decoded."""

import impairments
import numpy as np
import scattering
from gnuradio.otfs_cs.link import BurstBuilder, Link

HEAD = 2700  # Samples up to the payload, on the default grid.


def _sent(rng, length, *settings):
    return BurstBuilder(Link(*settings, pilots="block")).build(rng.bytes(length))


def _in_noise(rng, samples, snr_db):
    return (samples + impairments.noise(rng, samples.size, 3.01 - snr_db)).astype(np.complex64)


def _fading(profile, speed_kmh, snr_db, *settings):
    return lambda rng, length: scattering.on_air(
        _sent(rng, length, *settings), profile, speed_kmh, snr_db, rng
    )


def _spoiled(spoil, *settings):
    def make(rng, length):
        samples = _sent(rng, length, *settings).astype(complex)
        samples[HEAD:] = spoil(rng, samples[HEAD:])
        return _in_noise(rng, samples, 30)

    return make


def _far_echo(rng, x):
    """Twice as far off as the grid's last Doppler bin."""
    return x + 1.2 * np.roll(x, 6) * np.exp(2j * np.pi * 16.3 / 1024 * np.arange(x.size))


def _wandering(rng, x):
    return x * np.exp(1j * np.cumsum(rng.normal(0, 0.08, x.size)))


KINDS = {
    "EVA at 500 km/h and 9 dB": _fading("EVA", 500, 9),
    "16-QAM, ETU at 500 km/h and 18 dB": _fading("ETU", 500, 18, "16qam"),
    "64-QAM, EVA at 500 km/h and 30 dB": _fading("EVA", 500, 30, "64qam"),
    "uncoded, EVA at 500 km/h and 12 dB": _fading("EVA", 500, 12, "qpsk", "none"),
    "64-QAM in noise at 8 dB": lambda rng, length: _in_noise(rng, _sent(rng, length, "64qam"), 8),
    "a Doppler outside the grid": _spoiled(_far_echo),
    "noise for a payload": _spoiled(lambda rng, x: impairments.noise(rng, x.size, 0)),
    "another signal for a payload": _spoiled(lambda rng, x: x[::-1].conj()),
    "phase noise of 2 kHz": _spoiled(_wandering),
}
