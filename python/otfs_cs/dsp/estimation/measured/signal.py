"""Paths from the echoes of any known waveform."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .... import _checks
from ...._kernels.fft import fft_tables
from ...._types import Complexes, Samples
from ...channel.beams import reach
from ...channel.path_channel import DELAY, DOPPLER
from ..drift import MAX_DRIFT
from ..estimate import Estimate, no_paths
from ..interface import Range, Window, checked_range
from ..model import AGE, NO_FOLDS, NO_FREQUENCIES, SIGNAL, TIME, Model, slid
from ..sounding import Found, Sounding, limits_around, margins, whole_selection
from .fitting import (
    MAX_NUMBERS,
    Options,
    by_antenna,
    checked_options,
    finished,
    fit_as_asked,
    fit_jointly,
    level_of,
    require_feasible,
    scout_drift,
)
from .reference import FEWEST_SAMPLES, Reference, checked_signal

_LATE = 1024  # How far echoes are sought by default, where the signal goes on after the reference.
_TAILS = 16  # Samples to each side that a fractional delay reads, if the band has an empty edge.
_ROW_SIZES, _ROWS = (64, 2048), 8  # So many rows show the drift, if their size lies between these.
_MOST_SLIDE, _TERMS = 1.5, 8  # Samples of drift within a row, and the terms that follow so many.
_FULL_BAND = 1.3  # A signal that resolves a shorter delay fills the band to its edges.
_FEW_MORE = 1.1  # A share of samples that is not worth a second fit.


def paths_from_signal(
    received: ArrayLike,
    reference: ArrayLike,
    samp_rate: float,
    delay_range_s: Range = None,
    doppler_range_hz: Range = None,
    **options: Any,
) -> Estimate:
    """The paths by which any known waveform has arrived. With t = 0 at the first sample of each,

        received(t) = Σ gain · exp(j2π·doppler_hz·t) · reference(t − delay_s − drift·t) + noise.

    The reference may be a burst amid silence, or a cut from a signal that goes on. In a cut, the
    samples whose past is unknown are left out. The estimate's bins are 1 over the time received.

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
    """`paths_from_signal` for checked arguments, and a range of `lags` in samples.

    It fits the samples that hold only known echoes. If a burst would reach many more, it fits
    those too, and takes the reference for a burst unless that leaves more noise.
    """
    length, size = sent.samples.size, rows.shape[1]
    units = {"sample_s": 1 / rate, "bin_hz": rate / size}
    burst, cut = _Stretch.of(lags, length, size, True), _Stretch.of(lags, length, size, False)
    if burst.size < FEWEST_SAMPLES:
        raise ValueError(
            f"delay_range_s puts the reference outside the {size} samples received; give delays "
            f"from {-length / rate:.6g} to {size / rate:.6g}"
        )
    if not (level := level_of(rows[:, burst.first : burst.end])):
        return no_paths(options.array, **units)
    fits = []
    if burst.size > _FEW_MORE * cut.size:
        fits.append(_Fit.of(rows, level, sent, burst, options))
        if cut.size < min(length, size) / 2 and fits[0].found.gains.size:  # Too wide for a cut.
            middle = fits[0].strongest if strongest is None else strongest
            near = max(middle - sent.echoes, lags[0]), min(middle + sent.echoes, lags[1])
            cut = _Stretch.of((min(near), max(near)), length, size, False)
    if cut.size >= FEWEST_SAMPLES:
        fits.append(_Fit.of(rows, level, sent, cut, options))
    noise = fits[-1].found.noise_var * (1 + 2 / math.sqrt(fits[-1].stretch.size))
    stretch, sounding, samples, found = next(it for it in fits if not it.found.noise_var > noise)
    found = fit_as_asked(sounding, samples, options, found, level)
    drift_ppm = 1e6 * found.drift / samples.shape[1]
    found = found.changed(lambda it: _from_the_origin(it, stretch, samples.shape[1], size))
    return finished(found, options, level, level / sent.level, drift_ppm=drift_ppm, **units)


def _from_the_origin(found: Found, stretch: _Stretch, used: int, size: int) -> Found:
    """From the units and origins of a `stretch`, of which so much was `used`, to the user's."""
    places, deviations, drift = found.places.copy(), found.deviations.copy(), found.drift / used
    places[DELAY] = places[DELAY] * (1 - drift) + stretch.centre
    places[DELAY] -= drift * (stretch.first - max(stretch.lags[0], 0))
    gains = found.gains * np.exp(-2j * np.pi * places[DOPPLER] * stretch.first / used)
    places[DOPPLER] *= size / used
    deviations[DOPPLER] *= size / used
    return found._replace(places=places, gains=gains, deviations=deviations)


class _Stretch(NamedTuple):
    """The received samples that a fit looks at, and the lags that it searches."""

    first: int
    end: int
    lags: tuple[float, float]

    @classmethod
    def of(cls, lags: tuple[float, float], length: int, size: int, is_burst: bool) -> _Stretch:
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


class _Fit(NamedTuple):
    stretch: _Stretch
    sounding: Sounding
    samples: Samples
    found: Found

    @classmethod
    def of(
        cls, rows: Complexes, level: float, sent: Reference, stretch: _Stretch, options: Options
    ) -> _Fit:
        """By `joint`. A drift also slides delays within a row, so a few paths measure it first."""
        sounding = _sounding(sent, stretch, 0.0, options)
        used = rows[:, stretch.first : stretch.first + sounding.size]
        samples = np.ascontiguousarray(used / level, np.complex64)
        drift = scout_drift(sounding, samples, options)
        if drift:
            sounding = _sounding(sent, stretch, drift / sounding.size, options)
        return cls(stretch, sounding, samples, fit_jointly(sounding, samples, options, drift))

    @property
    def strongest(self) -> int:
        """The strongest path's lag."""
        powers = np.sum(np.abs(self.found.gains) ** 2, axis=0)
        return self.stretch.centre + round(self.found.places[DELAY, np.argmax(powers)])


def _sounding(sent: Reference, stretch: _Stretch, drift: float, options: Options) -> Sounding:
    """A linear convolution as rows of periodic ones, by overlap-save. The stretch lasts 1."""
    (low, high), cell = (lag - stretch.centre for lag in stretch.lags), sent.cell
    beyond = margins(Window(low, high, 0, 0), cell, 1.0)[0]
    room = 2 * math.ceil(max(-low, high) + beyond + MAX_DRIFT * stretch.size + 3 * _TAILS)
    wanted = min(max(stretch.size // _ROWS, _ROW_SIZES[0]), _ROW_SIZES[1])
    period = 1 << (room + max(wanted, room // 8) - 1).bit_length()
    rows = max(-(-stretch.size // (period - room)), min(stretch.size // wanted, _ROWS), 1)
    span, size = stretch.size // rows, stretch.size // rows * rows
    window = Window(float(low), float(high), sent.dopplers[0] * size, sent.dopplers[1] * size)
    require_feasible(high - low, (window[3] - window[2]) * period / span, rows, 0, options)
    if rows * period > MAX_NUMBERS:
        raise ValueError("the signals are too long for one fit; give a shorter stretch of them")

    before, starts = (period - span) // 2, span * np.arange(rows)
    places = (stretch.first - stretch.centre - before + starts)[:, None] + np.arange(period)
    pieces = sent.samples.take(places, mode="clip") * ((places >= 0) & (places < sent.samples.size))
    # Faded in and out, a piece of a band-limited signal stays so when it repeats.
    fade = np.sin(np.linspace(0, np.pi / 2, 2 * _TAILS)) ** 2
    pieces *= np.concatenate([fade, np.ones(period - 2 * fade.size), fade[::-1]])
    pieces = slid(pieces, drift, before + (span - 1) / 2, _TERMS if drift else 0)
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
