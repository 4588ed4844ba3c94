"""Warns of echoes that lie beyond a frame's reach, and so are in no burst's paths.

A burst that was decoded is known in full. It is built again, its paths are taken out of what was
recorded, and the rest is correlated with it at delays that the receiver never tries.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.signal

from ..._types import Complexes, Samples
from ...link import BurstBuilder, Link
from .listener import Listener, PlacedBurst

_SYMBOLS = 4096  # Of a burst's start. Delays are tried up to half of them.
_STEADY = 256  # Symbols over which a path's gain counts as fixed, and a Doppler turns by half.
_EVERY = 16  # The first so many bursts are searched, and then one in so many.
_LEAST_SHARE = 10**-2.5  # Of the burst's power. Under it lie the sidelobes of paths in reach.
_FALSE_ALARM = 1e-7  # In a burst, from noise.


class Echo(NamedTuple):
    """Holds an echo's `delay` in symbols after the burst's start, and its `share` of the power."""

    delay: float
    share: float


def with_echo_warning(listener: Listener) -> Iterator[PlacedBurst]:
    """Yield the listener's arrivals, and warn if their paths are not the whole channel."""
    numbers, echo, echoing = itertools.count(), None, None

    # A burst is searched as soon as it is found. By its turn, its samples may be long gone.
    def search(arrival: PlacedBurst) -> None:
        nonlocal echo, echoing
        number = next(numbers)
        if echo is None and arrival.burst.payload and (number < _EVERY or number % _EVERY == 0):
            heard = _baseband(listener, arrival)
            if heard is not None and (echo := echo_beyond_reach(arrival, heard)):
                echoing = arrival

    listener.recording.keeps_recent, listener.on_burst = True, search
    for index, arrival in enumerate(listener.arrivals()):
        if echo and arrival is echoing:
            warnings.warn(_words(echo, index, arrival.link, listener.symbol_rate), stacklevel=2)
        yield arrival
    if echo is None and listener.counts["crc"] and listener.advice:  # Those cannot be built again.
        warnings.warn(f"bursts that failed may lack paths. {listener.advice}", stacklevel=2)


def echo_beyond_reach(arrival: PlacedBurst, heard: Complexes) -> Echo | None:
    """Find the strongest echo that stands out in `heard`, a burst's start at the link's rate."""
    burst, link = arrival.burst, arrival.link
    if not burst.payload or not burst.paths:
        return None
    builder = BurstBuilder(dataclasses.replace(link, modulation=burst.modulation, code=burst.code))
    builder.sequence = burst.sequence
    sent, sps = builder.build(burst.payload)[: heard.size], link.sps
    heard = heard * np.exp(-2j * np.pi * burst.carrier_offset / sps * np.arange(heard.size))
    size = scipy.fft.next_fast_len(2 * heard.size)
    spectrum = scipy.fft.fft(sent, size)
    delays, dopplers = burst.paths.delay * sps, burst.paths.doppler / (link.grid.size * sps)
    rest = _without_paths(heard, spectrum, delays.tolist(), dopplers.tolist(), _STEADY * sps)

    lags, reach = np.arange(-(heard.size // 2), heard.size // 2), _reach(link) * sps
    lags = lags[(lags > delays.min() + reach) | (lags < delays.max() - reach)]
    lags = lags[np.abs(lags[:, None] - delays).min(axis=1) > 2 * sps]
    if not lags.size:
        return None
    most, left = math.ceil(size / (2 * _STEADY * sps)), scipy.fft.fft(rest, size)
    shifted = np.array([np.roll(left, shift) for shift in range(-most, most + 1)], np.complex64)
    powers = np.abs(scipy.fft.ifft(shifted * spectrum.conj())[:, lags]).max(axis=0) ** 2
    # The energy that an echo at each lag would explain, against what noise would seem to.
    overlap = 1 - np.abs(lags) / heard.size
    energies = powers / (overlap * np.vdot(sent, sent).real)
    by_noise = np.mean(np.abs(rest) ** 2) * sps * math.log(len(shifted) * lags.size / _FALSE_ALARM)
    best = int(np.argmax(energies))
    share = float(energies[best] / (overlap[best] * np.vdot(heard, heard).real))
    is_echo = energies[best] > by_noise and share > _LEAST_SHARE
    return Echo(lags[best] / sps, share) if is_echo else None


def _without_paths(
    heard: Complexes, spectrum: Samples, delays: list[float], dopplers: list[float], steady: int
) -> Complexes:
    """Subtract the paths. Each part has its own gains, with a slope in delay for clock drift."""
    ramp = -2j * np.pi * scipy.fft.fftfreq(spectrum.size)
    delayed = spectrum * np.exp(np.outer(delays, ramp))
    turning = np.exp(2j * np.pi * np.outer(dopplers, np.arange(heard.size)))
    copies = scipy.fft.ifft([delayed, delayed * ramp])[..., : heard.size] * turning
    columns, count = copies.reshape(-1, heard.size).T, max(heard.size // steady, 1)
    parts = zip(np.array_split(columns, count), np.array_split(heard, count), strict=True)
    return np.concatenate([y - a @ np.linalg.lstsq(a, y, 1e-3)[0] for a, y in parts])


def _reach(link: Link) -> int:
    """Return the reach in symbols either way: the strongest path is put in the middle."""
    span = link.pilot_rows if link.pilots == "embedded" else link.grid.cp_len
    return (span or 0) // 2


def _words(echo: Echo, index: int, link: Link, symbol_rate: float | None) -> str:
    delay = f"{echo.delay:.0f} symbols"
    if symbol_rate:
        delay += f" ({echo.delay / symbol_rate:.3g} s)"
    return (
        f"energy lies beyond the frame's reach of about {_reach(link)} symbols either way, and is "
        f"not in the table: burst {index} has an echo at {delay}, with "
        f"{10 * math.log10(echo.share):.0f} dB of its power; "
        "send with --max-delay-s and --max-doppler-hz that cover it"
    )


def _baseband(listener: Listener, arrival: PlacedBurst) -> Complexes | None:
    """Return a burst's first samples, tuned and at the link's rate."""
    start, step = round(arrival.start), listener.samples_per_symbol / arrival.link.sps
    count = min(_SYMBOLS * arrival.link.sps, int((arrival.stop - arrival.start) / step))
    if (samples := listener.recording.recent(start, start + round(count * step))) is None:
        return None
    heard = (samples.conj() if listener.swap_iq else samples).astype(np.complex128)
    if listener.offset_hz and (rate := listener.recording.rate):
        heard *= np.exp(-2j * np.pi * listener.offset_hz / rate * np.arange(heard.size))
    return scipy.signal.resample(heard - heard.mean(), count)
