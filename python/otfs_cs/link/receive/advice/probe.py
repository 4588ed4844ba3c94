"""Measures a preamble at any rate and carrier, in either format, with I and Q either way round.

Each half of a preamble repeats, so its spectrum is a comb, and the second's teeth lie between the
first's. Their spacing is the rate. Their phases are chirps, which tell the carrier and the swap.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._kernels.jit import kernel
from ...._kernels.vectors import dot, power
from ...._types import Complexes, Reals, Samples
from ....dsp.estimation.ambiguity import vertex
from ...format.preamble import PERIOD, preamble
from ..signature import WITH_PILOT, likeness

_SHORTEST, _LONGEST = 18, 20 * PERIOD  # Periods that are tried, in samples.
_REPEATS = 0.25  # The correlation that earns a closer look.
_COMB = 6.0  # Most teeth must stand so far above the gaps, as they do from about 0 dB.
_OURS = 2.2  # The likeness of the teeth. Those of other signals reached 1.6.
_TEETH = np.arange(-9, 10)  # Those that the pulse leaves.
_LAGS = 8192


class Preamble(NamedTuple):
    """What a preamble says of its burst."""

    start: int  # Its first sample, to within a period or so.
    sps: float
    carrier: float  # In cycles a sample.
    swapped: bool
    embedded: bool  # Whether it is as long as in format 2.
    snr_db: float  # Good to a decibel or two, and levels off above 20.
    likeness: float


def reach(sps: int) -> int:
    """The samples that `measure` needs on either side of where a preamble may start."""
    return 32 * _longest(sps)


def measure(samples: Samples, sps: int) -> Preamble | None:
    """The preamble that starts near the middle of these, if any. `sps` is what a link expects."""
    centred = samples - samples.mean(dtype=complex).astype(np.complex64)
    peak = float(abs(centred.view(np.float32)).max())
    if not 1e-30 < peak < math.inf:
        return None
    centred *= np.float32(1 / peak)
    strength, lag, flip = _find_flip(centred, samples.size // 2, 4 * PERIOD * sps, _longest(sps))
    if strength < _REPEATS:
        return None
    period, tooth = _comb(centred, flip, lag)
    if not abs(period - lag) < 0.1 * lag:
        return None
    half = math.ceil(period / 2) + _TEETH[-1]
    places = tooth + np.arange(-half, half + 1) / period
    teeth, gaps = _teeth(centred, flip, period, places, 3)
    profiles = _profiles(teeth)
    # The middle tooth and the swap are those by which both halves show the same paths.
    scores = (profiles[0] * profiles[1]).sum(axis=-1)
    swapped, first = map(int, np.unravel_index(scores.argmax(), scores.shape))
    if (alike := float(likeness(profiles[:, swapped, first]))) < _OURS:
        return None
    centre = first + _TEETH[-1]
    band = slice(centre - 7, centre + 8)
    signal, noise = abs(teeth[:, band]) ** 2, abs(gaps[:, band]) ** 2 + 1e-12
    contrast = signal / noise
    if np.median(contrast) < _COMB or np.median(contrast, axis=1).min() < _COMB / 2:
        return None
    excess = max(signal.mean() - noise.mean(), 1e-12)
    outer = _profiles(_teeth(centred, flip, period, places, 9)[0])
    embedded = bool(likeness(outer[:, swapped, first]) > WITH_PILOT)
    return Preamble(
        start=round(flip - (12 if embedded else 6) * period),
        sps=period / PERIOD,
        carrier=float((places[centre] + 0.5) % 1 - 0.5),
        swapped=bool(swapped),
        embedded=embedded,
        snr_db=10 * math.log10(excess / (4 * noise.mean())),
        likeness=alike,
    )


def _longest(sps: int) -> int:
    return min(max(9, 4 * sps + 1) * PERIOD, _LONGEST)


@kernel
def _find_flip(samples: Samples, start: int, slack: int, longest: int) -> tuple[float, int, int]:
    """The correlation, the lag and the sample at which a repetition best flips its sign."""
    energies = np.zeros(samples.size + 1)
    for n in range(samples.size):
        energies[n + 1] = energies[n] + power(samples[n])
    sums, best, lag = np.zeros(samples.size // 4, np.complex128), (0.0, 0, 0), _SHORTEST
    while lag <= longest:
        hop = lag // 2
        first = start - slack - 2 * lag
        hops = (2 * slack + 22 * lag) // hop
        for h in range(hops):
            here = first + h * hop
            sums[h + 1] = sums[h] + dot(samples[here : here + hop], samples[here + lag :])
        for h in range(12, hops - 9):
            flip = first + h * hop
            early, late = sums[h - 2] - sums[h - 12], sums[h + 10] - sums[h]
            energy = (energies[flip + 12 * hop] - energies[flip - 12 * hop]) * 20 / 24
            strength = (abs(early - late) - 0.5 * abs(early + late)) / (energy + 1e-9)
            if strength > best[0]:
                best = (strength, lag, flip)
        lag += 1 + lag // 48
    return best


def _comb(samples: Samples, flip: int, lag: int) -> tuple[float, float]:
    """The period in samples, and the frequency of one of the first half's teeth."""
    size, near, far = 32 << lag.bit_length(), lag // 2, 11 * lag // 2
    halves = [samples[flip - far : flip - near], samples[flip + near : flip + far]]
    first, second = abs(np.fft.fft(halves, size)) ** 2
    comb = first - second
    turn = abs(comb) @ np.exp(2j * np.pi / size * np.arange(size))
    middle, width = round(np.angle(turn) / (2 * np.pi) * size), min(14 * size // lag, size // 2)
    bins, padded = np.arange(-width, width), np.zeros(_LAGS)
    padded[bins] = comb[(middle + bins) % size]
    correlation: Reals = np.abs(np.fft.rfft(padded))
    place = lag * _LAGS / size
    place = _peak(correlation, place, 0.04 * place)
    period = _peak(correlation, 3 * place, 0.03 * place) / 3 * size / _LAGS
    phase = np.angle(padded[bins] @ np.exp(2j * np.pi * period / size * bins))
    tooth = middle / size + phase / (2 * np.pi * period)
    return period, float(tooth)


def _peak(values: Reals, guess: float, spread: float) -> float:
    low = math.floor(guess - spread)
    top = low + int(values[low : math.ceil(guess + spread) + 1].argmax())
    return top + min(max(vertex(*values[top - 1 : top + 2].tolist()), -1), 1)


def _teeth(
    samples: Samples, flip: int, period: float, places: Reals, distance: int
) -> tuple[Complexes, Complexes]:
    """Each half's teeth and gaps, from four periods that lie `distance` periods from the flip."""
    count, size = round(4 * period), 128 << int(period).bit_length()
    shifts = np.array([-distance - 2, distance - 2]) * period
    shifts = shifts.round().astype(int)[:, None]
    spectra = np.fft.fft(samples[flip + shifts + np.arange(count)], size)
    found = []
    for offsets in ([[0.0], [0.5]], [[0.5], [0.0]]):
        frequencies = places + np.array(offsets) / period
        values = np.take_along_axis(spectra, (frequencies * size).round().astype(int) % size, 1)
        found.append(values * np.exp(-2j * np.pi * frequencies * shifts))
    return found[0], found[1]


def _profiles(teeth: Complexes) -> Reals:
    """The power at each delay, by half, swap and first tooth."""
    windows = np.lib.stride_tricks.sliding_window_view(teeth, _TEETH.size, axis=1)
    return np.square(abs(np.fft.ifft(windows * _chirps()[:, :, None], 64)).swapaxes(0, 1))


@functools.cache
def _chirps() -> NDArray[np.complex128]:
    """The conjugates of the teeth as sent, by swap and half."""
    halves = preamble(4 * PERIOD).reshape(2, -1)
    bins = 2 * _TEETH + np.arange(2)[:, None]
    taper = np.clip((10.5 - abs(bins) / 2) / 5, 0, 1)
    spectra = np.fft.fft([halves, halves.conj()])
    return (np.take_along_axis(spectra, bins[None] % (2 * PERIOD), 2) * taper).conj()
