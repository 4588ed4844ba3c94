"""Measures paths from the repeats of a user's own waveform, or from a frequency response."""

from __future__ import annotations

import itertools
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from ... import _checks, dsp
from ..._types import Reals, Samples
from ...dsp.conditioning.resampler import MAX_DECIMATION, Resampler, rational
from ...dsp.conditioning.tuner import Tuner
from ...dsp.estimation.interface import Range
from ...dsp.estimation.measured.fitting import MAX_NUMBERS, checked_options
from ...dsp.estimation.measured.signal import Reference, paths_within
from ...dsp.sensing.columns import earliest_strong
from ..workers import progress
from .datatypes import RAW_NAMES
from .reader import Recording, warn_of_bad_samples
from .sounding import Measurement, time_columns
from .sources import Source, errors_about

_OVERLAP = 16  # Repeats may overlap, or lack their ends, by one such part of their length.
_FARTHEST = 1 << 20  # Samples between a repeat's strongest path and any other.
_MARGIN = 32  # Samples beyond the last echo, for a fractional delay's tails.
_NEEDED = "response", "frequencies_hz"


class _Repeat(NamedTuple):
    start: int  # Of its strongest path, in the recording.
    first: int  # Where its `samples` begin.
    samples: Samples


def _read_reference(source: Source, flags: Mapping[str, Any], rate: float | None) -> Samples:
    """Read the waveform from any kind of recording or a .npy file, at the recording's `rate`.

    Of the `flags`, the format and the transmitter's rate count where it tells neither.
    """
    own_rate, suffix = flags.get("samp_rate"), source.path.suffix.lower()[1:]
    if suffix == "npy":
        if (samples := _read_arrays(source.path).get("")) is None:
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
    """Measure each repeat of the `reference`. Delays are sought from its strongest path on."""
    rate, offset_hz = recording.rate or 1.0, recording.flags.get("offset_hz", 0.0)
    if not recording.rate and (delay_range_s or doppler_range_hz or offset_hz):
        raise ValueError("seconds and hertz need a sample rate; give --samp-rate")
    with errors_about(reference.name):
        waveform = _read_reference(reference, recording.flags, recording.rate)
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
        columns = time_columns(recording, capture, repeat.first + origin)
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
    with progress(recording.length, "reading", "S", unit_scale=True, leave=False) as bar:
        for chunk in recording.chunks():
            is_finite = np.isfinite(chunk)
            bad += chunk.size - int(np.count_nonzero(is_finite))
            yield np.where(is_finite, chunk, np.complex64(0))
            bar.update(chunk.size)
    warn_of_bad_samples(bad)


def _repeats(chunks: Iterable[Samples], sent: Reference, reach: int) -> Iterator[_Repeat]:
    """Yield the best matches, with the samples that echoes within `reach` of them fill.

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


def _read_arrays(path: Path) -> dict[str, Any]:
    """Read the arrays of a .npz file by name, or the one in a .npy file."""
    try:
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        raise ValueError(
            "it is damaged, or is not a NumPy file of numbers; write it with numpy.savez, or a "
            "waveform with numpy.save"
        ) from None


def measure_response(
    path: Path, carrier_hz: float | None, delay_range_s: Range, doppler_range_hz: Range
) -> Iterator[Measurement]:
    """Measure the whole file, or without times each row, which then has a timing of its own."""
    with errors_about(path):
        arrays = _read_arrays(path)
        if not arrays.keys() >= set(_NEEDED):
            raise ValueError(
                f"it holds {', '.join(filter(None, arrays)) or 'no named array'}; write it as "
                "numpy.savez(file, response=..., frequencies_hz=...), and perhaps times_s=..."
            )
        response, frequencies = arrays["response"], np.squeeze(arrays["frequencies_hz"])
        times = _checks.vector("times_s", np.squeeze(arrays.get("times_s", 0.0)), np.float64)
        first = float(times.min(initial=np.inf)) if "times_s" in arrays else None
        is_table = first is None and response.size and response.shape[1:] == frequencies.shape
        for index, values in enumerate(response if is_table else [response]):
            if is_table and values.dtype.kind in "fc" and np.isnan(values).all():
                values = np.zeros_like(values)  # A report that was lost has no paths.
            ranges, since = (delay_range_s, doppler_range_hz), times - (first or 0.0)
            found = dsp.paths_from_response(values, frequencies, since, *ranges)
            assert found.sample_s and found.bin_hz  # A response has units.
            period = 1 / (found.sample_s * found.bin_hz) if since.any() else None
            columns = {"time_s": first, "sample": index, "status": "ok", "utc": None}
            yield Measurement(found, 0.0, period, 1 / found.sample_s, carrier_hz, columns)
