"""Finds the paths in the echoes of any known waveform."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .... import _checks
from ...._kernels.fft import fft_tables, prepare
from ...._types import Complexes, Floats, Samples
from ...channel.antennas import reach
from ...channel.path_channel import DELAY, DOPPLER
from ..ambiguity import ambiguity, cover
from ..drift import MAX_DRIFT
from ..estimate import Estimate, no_paths
from ..interface import Range, Window, checked_range
from ..model import AGE, NO_FOLDS, NO_FREQUENCIES, SIGNAL, TIME, Model, apply_drift
from ..sounding import FitResult, Sounding, limits_around, margins, whole_selection
from .fitting import (
    MAX_NUMBERS,
    Options,
    by_antenna,
    checked_options,
    coarse_drift,
    fit_by_method,
    fit_jointly,
    level_of,
    require_feasible,
    to_estimate,
)

FEWEST_SAMPLES = 8
_PART = 4096  # The most samples that are sought in a longer signal. They show at −20 dB.
_STRONG = 0.7  # They have at least this share of the energy that the strongest such part has.
_ECHOES = 256  # The most samples that echoes are sought to each side of the strongest, unless told.
_DOPPLER, _BINS = 0.01, (8, 1024)  # The default: cycles a sample, but within so many bins.
_LOOKALIKE = 0.5  # Of the peak's power: an echo that matches so well elsewhere is ambiguous.
_CHANCE = 30.0  # Noise matches as well as a repeat once in e to this many trials.
_LATE = 1024  # How far echoes are sought by default, where the signal goes on after the reference.
_TAILS = 16  # Samples to each side that a fractional delay reads, if the band has an empty edge.
_ROW_SIZES, _ROWS = (64, 2048), 8  # So many rows show the drift, if their size lies between these.
_MOST_SLIDE, _TERMS = 1.5, 8  # Samples of drift within a row, and the terms that follow so many.
_FULL_BAND = 1.3  # A signal that resolves a shorter delay fills the band to its edges.
_FEW_MORE = 1.1  # A share of samples that is not worth a second fit.


class Reference:
    """Holds the `waveform` that was sent at unit power, and finds it in a longer signal.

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
        """Returns the energy that the waveform explains at each start in what was `heard`.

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
    """Returns each antenna's samples, if they can be fitted."""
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


def paths_from_signal(
    received: ArrayLike,
    reference: ArrayLike,
    samp_rate: float,
    delay_range_s: Range = None,
    doppler_range_hz: Range = None,
    **options: Any,
) -> Estimate:
    """Finds the paths by which a known waveform has arrived. With t = 0 at each first sample,

        received(t) = Σ gain · exp(j2π·doppler_hz·t) · reference(t − delay_s − drift·t) + noise.

    The reference may be a burst amid silence, or a cut from a signal that goes on. In a cut, the
    samples whose past is unknown are left out. The estimate's bins are 1 over the time received.

    With a periodic reference, the default delays keep within half a period of the strongest.

    Args:
        received: The samples that arrived.
        reference: Those that were sent, or a passive radar's direct signal, of any length.
        samp_rate: Of both.
        delay_range_s: (low, high). None means an eighth of the reference, and 256 samples at most,
            to each side of the strongest path, wherever that is. Where `received` is the longer, it
            reaches as far as that allows, up to 1024 samples.
        doppler_range_hz: (low, high). None means ±1% of the rate, but 8 to 1024 cycles over the
            reference. For a chirp, which cannot tell a Doppler from a delay, it means none.
        **options: `method`, `noise_var`, `oversampling`, `refinements`, `max_paths`, `false_alarm`
            and `array`, as for `Estimator`. With an array, `received` has a row for each antenna.

    >>> sent = np.random.default_rng(0).standard_normal(2000).view(complex)
    >>> heard = 0.5 * np.roll(sent, 7) * np.exp(2j * np.pi * 800 * np.arange(1000) / 1e6)
    >>> found = paths_from_signal(heard, sent, 1e6)
    >>> (found.delay_s * 1e6).round(3).tolist(), found.doppler_hz.round().tolist()
    ([7.0], [800.0])
    """
    chosen, rate = checked_options(**options), _checks.positive("samp_rate", samp_rate)
    rows = checked_signal("received", by_antenna("received", received, chosen.array))
    sent = Reference(reference, rate, doppler_range_hz)
    if delay_range_s is not None:
        low, high = (rate * it for it in checked_range("delay_range_s", delay_range_s))
        return paths_within(rows, sent, rate, (low, high), chosen)
    length, size = sent.samples.size, rows.shape[1]
    earliest, latest = _overlapping(size, length)
    loudest = rows[np.argmax([level_of(row) for row in rows])]
    if length > size and loudest.any():  # The shorter one is sought in the longer.
        low, high = (-rate * it for it in reversed(sent.dopplers))
        strongest = -_best_start(sent.samples, Reference(loudest, rate, (low, high)))
    else:
        strongest = _best_start(loudest, sent)
    far = max(sent.echoes, min(size - length, _LATE))
    lags = max(strongest - far, earliest), min(strongest + far, latest)
    return paths_within(rows, sent, rate, lags, chosen, strongest)


def _overlapping(size: int, length: int) -> tuple[int, int]:
    """The first and last lag of `length` samples in `size` that overlap half of the shorter."""
    half = (min(length, size) + 1) // 2
    return half - length, size - half


def _best_start(signal: Complexes, sought: Reference) -> int:
    """Where it matches best in the `signal`, or 0 if it shows nowhere."""
    earliest, latest = _overlapping(signal.size, sought.samples.size)
    padded = np.pad(signal, (-earliest, sought.samples.size))
    matches = sought.matches(padded[: latest + 1 - earliest + sought.lead])
    return earliest + int(np.argmax(matches)) if matches.any() else 0


def paths_within(
    rows: Complexes,
    sent: Reference,
    rate: float,
    lags: tuple[float, float],
    options: Options,
    strongest: int | None = None,
) -> Estimate:
    """Does `paths_from_signal` for checked arguments, and a range of `lags` in samples.

    It fits the samples that hold only known echoes. If a burst would reach many more, it fits
    those too, and takes the reference for a burst unless that leaves more noise.
    """
    length, size = sent.samples.size, rows.shape[1]
    units = {"sample_s": 1 / rate, "bin_hz": rate / size}
    burst, cut = _Segment.of(lags, length, size, True), _Segment.of(lags, length, size, False)
    if burst.size < FEWEST_SAMPLES:
        raise ValueError(
            f"delay_range_s puts the reference outside the {size} samples received; give delays "
            f"from {-length / rate:.6g} to {size / rate:.6g}"
        )
    if not (level := level_of(rows[:, burst.first : burst.end])):
        return no_paths(options.array, **units)
    fits = []
    if burst.size > _FEW_MORE * cut.size:
        fits.append(_SegmentFit.of(rows, level, sent, burst, options))
        if cut.size < min(length, size) / 2 and fits[0].found.gains.size:  # Too wide for a cut.
            middle = fits[0].strongest if strongest is None else strongest
            near = max(middle - sent.echoes, lags[0]), min(middle + sent.echoes, lags[1])
            cut = _Segment.of((min(near), max(near)), length, size, False)
    if cut.size >= FEWEST_SAMPLES:
        fits.append(_SegmentFit.of(rows, level, sent, cut, options))
    noise = fits[-1].found.noise_var * (1 + 2 / math.sqrt(fits[-1].segment.size))
    segment, sounding, samples, found = next(it for it in fits if not it.found.noise_var > noise)
    found = fit_by_method(sounding, samples, options, found, level)
    drift_ppm = 1e6 * found.drift / samples.shape[1]
    found = found.changed(lambda it: _from_the_origin(it, segment, samples.shape[1], size))
    return to_estimate(found, options, level, level / sent.level, drift_ppm=drift_ppm, **units)


def _from_the_origin(found: FitResult, segment: _Segment, used: int, size: int) -> FitResult:
    """From the units and origins of a `segment`, of which so much was `used`, to the user's."""
    places, deviations, drift = found.places.copy(), found.deviations.copy(), found.drift / used
    places[DELAY] = places[DELAY] * (1 - drift) + segment.centre
    places[DELAY] -= drift * (segment.first - max(segment.lags[0], 0))
    gains = found.gains * np.exp(-2j * np.pi * places[DOPPLER] * segment.first / used)
    places[DOPPLER] *= size / used
    deviations[DOPPLER] *= size / used
    return found._replace(places=places, gains=gains, deviations=deviations)


class _Segment(NamedTuple):
    """The received samples that a fit looks at, and the lags that it searches."""

    first: int
    end: int
    lags: tuple[float, float]

    @classmethod
    def of(cls, lags: tuple[float, float], length: int, size: int, is_burst: bool) -> _Segment:
        """Those that any echo of so long a reference reaches, or else those that all of them do."""
        tails, slide = min(_TAILS, length // 16), MAX_DRIFT * min(length, size)
        first, end = lags[1] + tails, length + lags[0] - tails - slide
        if is_burst:
            first, end = lags[0] - tails, length + lags[1] + tails + slide
        return cls(max(math.ceil(first), 0), min(math.floor(end), size), lags)

    @property
    def size(self) -> int:
        return self.end - self.first

    @property
    def centre(self) -> int:
        """The lag that the model's delays count from."""
        return round(sum(self.lags) / 2)


class _SegmentFit(NamedTuple):
    segment: _Segment
    sounding: Sounding
    samples: Samples
    found: FitResult

    @classmethod
    def of(
        cls, rows: Complexes, level: float, sent: Reference, segment: _Segment, options: Options
    ) -> _SegmentFit:
        """By `joint`. A drift also slides delays within a row, so a few paths measure it first."""
        sounding = _sounding(sent, segment, 0.0, options)
        used = rows[:, segment.first : segment.first + sounding.size]
        samples = np.ascontiguousarray(used / level, np.complex64)
        drift = coarse_drift(sounding, samples, options)
        if drift:
            sounding = _sounding(sent, segment, drift / sounding.size, options)
        return cls(segment, sounding, samples, fit_jointly(sounding, samples, options, drift))

    @property
    def strongest(self) -> int:
        """The strongest path's lag."""
        powers = np.sum(np.abs(self.found.gains) ** 2, axis=0)
        return self.segment.centre + round(self.found.places[DELAY, np.argmax(powers)])


def _sounding(sent: Reference, segment: _Segment, drift: float, options: Options) -> Sounding:
    """A linear convolution as rows of periodic ones, by overlap-save. The stretch lasts 1."""
    (low, high), cell = (lag - segment.centre for lag in segment.lags), sent.cell
    beyond = margins(Window(low, high, 0, 0), cell, 1.0)[0]
    room = 2 * math.ceil(max(-low, high) + beyond + MAX_DRIFT * segment.size + 3 * _TAILS)
    wanted = min(max(segment.size // _ROWS, _ROW_SIZES[0]), _ROW_SIZES[1])
    period = 1 << (room + max(wanted, room // 8) - 1).bit_length()
    rows = max(-(-segment.size // (period - room)), min(segment.size // wanted, _ROWS), 1)
    span, size = segment.size // rows, segment.size // rows * rows
    window = Window(float(low), float(high), sent.dopplers[0] * size, sent.dopplers[1] * size)
    require_feasible(high - low, (window[3] - window[2]) * period / span, rows, 0, options)
    if rows * period > MAX_NUMBERS:
        raise ValueError("the signals are too long for one fit; give a shorter stretch of them")

    before, starts = (period - span) // 2, span * np.arange(rows)
    places = (segment.first - segment.centre - before + starts)[:, None] + np.arange(period)
    pieces = sent.samples.take(places, mode="clip") * ((places >= 0) & (places < sent.samples.size))
    # Faded in and out, a piece of a band-limited signal stays so when it repeats.
    fade = np.sin(np.linspace(0, np.pi / 2, 2 * _TAILS)) ** 2
    pieces *= np.concatenate([fade, np.ones(period - 2 * fade.size), fade[::-1]])
    pieces = apply_drift(pieces, drift, before + (span - 1) / 2, _TERMS if drift else 0)
    spectra = scipy.fft.fft(np.roll(pieces, -before, axis=1), norm="forward")
    clock = np.zeros((rows, 3))
    clock[:, TIME], clock[:, AGE] = starts / size, (starts + (span - 1) / 2) / size
    filters = np.array([np.ones(period), -2j * np.pi * np.fft.fftfreq(period, 1.0)], np.complex64)
    tables = fft_tables(period), filters, NO_FOLDS, NO_FREQUENCIES
    model = Model(
        SIGNAL, spectra, clock, span, period / size, *tables, cell, 1.0, reach(options.search.array)
    )
    most = min(MAX_DRIFT, _MOST_SLIDE / period) * size * (rows > 1)
    # A chirp cannot tell a Doppler from a delay, so none is sought beside none.
    limits = limits_around(
        window, (beyond, margins(window, cell, 1.0)[1] if any(sent.dopplers) else 0.5), most
    )
    return Sounding(model, whole_selection(span), window, limits, cell < _FULL_BAND, confines=True)
