"""A waveform that was sent: what it can resolve, and where it shows in a longer signal."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ...._kernels.fft import fft_tables, prepare
from ...._types import Complexes, Floats, Samples
from ..ambiguity import ambiguity, cover
from ..interface import Range, checked_range
from .fitting import by_antenna, level_of

FEWEST_SAMPLES = 8
_PART = 4096  # The most samples that are sought in a longer signal. They show at −20 dB.
_STRONG = 0.7  # They have at least this share of the energy that the strongest such part has.
_ECHOES = 256  # The most samples that echoes are sought to each side of the strongest, unless told.
_DOPPLER, _BINS = 0.01, (8, 1024)  # The default: cycles a sample, but within so many bins.
_LOOKALIKE = 0.5  # Of the peak's power: an echo that matches so well elsewhere is ambiguous.
_CHANCE = 30.0  # Noise matches as well as a repeat once in e to this many trials.


class Reference:
    """The `waveform` at unit power, and the Dopplers to search, which are given in hertz.

    Attributes:
        samples: The waveform,
        level: and the RMS that it had.
        cell: The delay that it resolves: 1 sample, or more if it is oversampled.
        echoes: How many samples to each side of a path its others are sought, unless told.
        dopplers: (low, high) in cycles a sample.
    """

    def __init__(self, waveform: ArrayLike, samp_rate: float, doppler_range_hz: Range) -> None:
        (samples,) = checked_signal("reference", by_antenna("reference", waveform, None))
        self.level, size = level_of(samples), samples.size
        if not self.level:
            raise ValueError("reference is all zeros; give the waveform that was sent")
        self.samples: Complexes = samples / self.level
        self.cell = _resolution(self.samples)
        energies = np.cumsum(np.abs(np.append(0, self.samples)) ** 2)
        length = min(size, _PART)
        parts = energies[length:] - energies[:-length]
        strong = np.flatnonzero(parts > _STRONG * parts.max())
        self._first = int(strong[len(strong) // 2])  # A recording may lack either end.
        self._part = self.samples[self._first : self._first + length]
        most = min(max(_DOPPLER, _BINS[0] / size), _BINS[1] / size, 0.5)
        self.dopplers, self.echoes = (-most, most), max(min(size // 8, _ECHOES), 1)
        self._keep_unambiguous()
        if doppler_range_hz is not None:
            low, high = checked_range("doppler_range_hz", doppler_range_hz)
            if max(-low, high) > samp_rate / 2:
                raise ValueError(
                    f"doppler_range_hz must lie within ±{samp_rate / 2:g}, half the rate"
                )
            self.dopplers = low / samp_rate, high / samp_rate

    @property
    def lead(self) -> int:
        """How many samples more than it has lags, `matches` needs."""
        return self._first + self._part.size - 1

    def matches(self, heard: ArrayLike) -> Floats:
        """For each start in what was `heard`, the energy that the waveform explains there.

        It is 0 where noise could do as well.
        """
        length, signal = self._part.size, np.asarray(heard, complex)[self._first :]
        if signal.size < length or not (level := level_of(signal)):
            return np.zeros(max(signal.size + 1 - length, 0), np.float32)
        samples = (signal / level).astype(np.complex64)
        best = np.concatenate([it.max(axis=1) for it in self._surfaces(samples)])
        energies = np.cumsum(np.abs(np.append(0, signal / level)) ** 2)
        totals = energies[length:] - energies[:-length] + 1e-9 * length
        share = 1 - math.exp(-_CHANCE * min(self.cell / length, 1 / 16))
        return np.where(best > share * totals, best.astype(float) * level * level, 0.0)

    def _surfaces(self, samples: Samples) -> Iterator[Floats]:
        """The energy explained at [start, Doppler], for one stretch of starts after another."""
        length = self._part.size
        size = 1 << (min(max(4 * length, 4096), samples.size + 16) - 1).bit_length()
        dopplers = cover(self.dopplers[0] * size, self.dopplers[1] * size, 2 * length / size)
        spectrum = scipy.fft.fft(self._part / np.linalg.norm(self._part), size, norm="forward")
        job = prepare(fft_tables(size)), spectrum.astype(np.complex64)
        for first in range(0, samples.size + 1 - length, size + 1 - length):
            block = samples[first : first + size]
            starts = cover(0.0, float(block.size - length), 1.0)
            cells = ambiguity(*job, np.pad(block, (0, size - block.size)), starts, dopplers)
            yield np.abs(cells) ** 2

    def _keep_unambiguous(self) -> None:
        """A chirp cannot tell a Doppler from a delay, nor a periodic signal its periods apart."""
        length = self._part.size
        (surface,) = self._surfaces(np.pad(self._part, length // 2).astype(np.complex64))
        starts, columns = np.nonzero(surface > _LOOKALIKE * surface.max())
        lags, bins = abs(starts - length // 2), abs(columns - surface.shape[1] // 2) / 2
        if (bins > 1).any():
            self.dopplers = 0.0, 0.0
        periods = lags[(bins == 0) & (lags > 2 * self.cell)]
        self.echoes = min(self.echoes, int(periods.min(initial=4 * _ECHOES)) // 2)


def checked_signal(name: str, rows: Complexes) -> Complexes:
    """Each antenna's samples, if they can be fitted."""
    if rows.ndim != 2 or rows.shape[1] < FEWEST_SAMPLES:
        raise ValueError(
            f"{name} must be a flat array of at least {FEWEST_SAMPLES} samples, but has shape "
            f"{rows.shape[1:]}"
        )
    if not np.isfinite(rows).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity; cut those out")
    return rows


def _resolution(samples: Complexes) -> float:
    """1 over the width of a flat band that spreads as far about its centre as the signal does."""
    powers = np.abs(scipy.fft.fft(samples, scipy.fft.next_fast_len(samples.size))) ** 2
    frequencies = np.arange(powers.size) / powers.size
    centre = np.angle(powers @ np.exp(2j * np.pi * frequencies)) / (2 * np.pi)
    spread = np.average(((frequencies - centre + 0.5) % 1 - 0.5) ** 2, weights=powers)
    return min(max(1 / math.sqrt(12 * spread + 1e-30), 1.0), samples.size / 4)
