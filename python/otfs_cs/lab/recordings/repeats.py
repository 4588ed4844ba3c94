"""Each repeat of a user's own waveform in a recording, and its paths."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from ..._types import Reals, Samples
from ...dsp.conditioning.resampler import MAX_DECIMATION, Resampler, rational
from ...dsp.conditioning.tuner import Tuner
from ...dsp.estimation.interface import Range
from ...dsp.estimation.measured.fitting import MAX_NUMBERS, checked_options
from ...dsp.estimation.measured.reference import Reference
from ...dsp.estimation.measured.signal import paths_within
from ...dsp.sensing.columns import earliest_strong
from .datatypes import RAW_NAMES
from .reader import Recording, warn_of_bad_samples
from .responses import read_arrays
from .sounding import Measurement, moment_of
from .sources import Source, blaming

_OVERLAP = 16  # Repeats may overlap, or lack their ends, by one such part of their length.
_FARTHEST = 1 << 20  # Samples between a repeat's strongest path and any other.
_MARGIN = 32  # Samples beyond the last echo, for a fractional delay's tails.


class _Repeat(NamedTuple):
    start: int  # Of its strongest path, in the recording.
    first: int  # Where its `samples` begin.
    samples: Samples


def read_reference(source: Source, flags: Mapping[str, Any], rate: float | None) -> Samples:
    """The waveform in any kind of recording or a .npy file, at the recording's `rate`.

    Of the `flags`, the format and the transmitter's rate count where it tells neither.
    """
    own_rate, suffix = flags.get("samp_rate"), source.path.suffix.lower()[1:]
    if suffix == "npy":
        if (samples := read_arrays(source.path).get("")) is None:
            raise ValueError("it is an archive of arrays; write the waveform with numpy.save")
    else:
        is_told = source.metadata is not None or suffix in RAW_NAMES
        file = Recording(source, {} if is_told else {"format": flags.get("format")})
        own_rate, samples = file.rate or own_rate, np.zeros(0, np.complex64)
        for chunk in file.chunks():
            samples = np.append(samples, chunk)
            if samples.size > MAX_NUMBERS // 2:
                raise ValueError(f"it has over {MAX_NUMBERS // 2} samples; give a shorter stretch")
    if not (rate and own_rate) or rate == own_rate:
        return samples
    if not 1 / MAX_DECIMATION <= rate / own_rate <= MAX_DECIMATION:
        raise ValueError(f"its rate of {own_rate:.10g} is too far from the recording's {rate:.10g}")
    resampler = Resampler(rational(rate / own_rate))
    return np.append(resampler.process(samples.astype(np.complex64)), resampler.flush())


def measure_repeats(
    recording: Recording, reference: Source, delay_range_s: Range, doppler_range_hz: Range
) -> Iterator[Measurement]:
    """One for each repeat of the `reference`. Delays are sought from its strongest path on."""
    rate, offset_hz = recording.rate or 1.0, recording.flags.get("offset_hz", 0.0)
    if not recording.rate and (delay_range_s or doppler_range_hz or offset_hz):
        raise ValueError("seconds and hertz need a sample rate; give --samp-rate")
    with blaming(reference.name):
        waveform = read_reference(reference, recording.flags, recording.rate)
        sent = Reference(waveform, rate, doppler_range_hz)
    low, high = (-sent.echoes, sent.echoes)
    if delay_range_s:
        low, high = round(min(rate * delay_range_s[0], 0)), round(max(rate * delay_range_s[1], 0))
        if max(-low, high) > _FARTHEST:
            raise ValueError(
                f"echoes are sought within {_FARTHEST} samples; narrow --delay-range-s"
            )
    tuner = Tuner(Fraction(1), offset_hz / rate, recording.flags.get("swap_iq", False))
    chunks, length, repeat = map(tuner.process, _finite(recording)), sent.samples.size, None
    for repeat in _repeats(chunks, sent, max(-low, high)):
        lag = repeat.start - repeat.first
        lags = lag + low - sent.cell, lag + high + sent.cell
        rows = repeat.samples[None].astype(complex)
        found = paths_within(rows, sent, rate, lags, checked_options(), lag)
        origin = earliest_strong(found.paths) if len(found.paths) else lag
        is_cut = max(-lag, lag + length - repeat.samples.size) > length // _OVERLAP
        capture = recording.capture_at(repeat.start + length // _OVERLAP)
        columns = moment_of(recording, capture, repeat.first + origin)
        columns["status"] = "truncated" if is_cut else "ok"
        yield Measurement(
            found, origin, repeat.samples.size, recording.rate, capture.carrier_hz, columns
        )
    if repeat is None:
        raise ValueError(
            f"{recording.source.name}: found no repeat of {reference.name} in {recording.length} "
            "samples; check both files' formats and rates, --offset-hz and --swap-iq, or widen "
            "--doppler-range-hz"
        )


def _finite(recording: Recording) -> Iterator[Samples]:
    bad = 0
    for chunk in recording.chunks_with_progress():
        is_finite = np.isfinite(chunk)
        bad += chunk.size - int(np.count_nonzero(is_finite))
        yield np.where(is_finite, chunk, np.complex64(0))
    warn_of_bad_samples(bad)


def _repeats(chunks: Iterable[Samples], sent: Reference, reach: int) -> Iterator[_Repeat]:
    """The best matches, with the samples that echoes within `reach` of them fill.

    A match counts if none nearby is better, and at least half of it was recorded.
    """
    length, margin = sent.samples.size, reach + _MARGIN
    apart = max(length - length // _OVERLAP, reach)
    origin = due = -(length // 2)  # The numbers of `held[0]`, and of the next start to judge.
    held: Samples = np.zeros(-origin, np.complex64)
    scores: Reals = np.zeros(0)
    end = 0
    for chunk in itertools.chain(chunks, [None]):
        end += 0 if chunk is None else chunk.size
        more = np.zeros(length + apart + margin, np.complex64) if chunk is None else chunk
        held = np.append(held, more)
        scores = np.append(scores, sent.matches(held[scores.size :]))
        ready = origin + min(scores.size - apart, held.size - length - margin)
        best = scipy.ndimage.maximum_filter1d(scores, 2 * apart + 1, mode="constant")
        for start in (origin + np.flatnonzero((scores == best) & (scores > 0))).tolist():
            if due <= start < min(ready, end - length // 2):
                first, last = max(start - margin, 0), min(start + length + margin, end)
                yield _Repeat(start, first, held[first - origin : last - origin])
                due = start + apart
        due = max(due, ready)
        spent = max(ready - apart - margin - origin, 0)
        held, scores, origin = held[spent:], scores[spent:], origin + spent
