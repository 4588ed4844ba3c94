"""Finds a pilot block's paths in a radio's samples, and centres them in the prefix."""

from __future__ import annotations

import cmath
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels.vectors import cis
from ..._types import Cells, Complexes, Reals, Samples
from ..channel.path_channel import PathChannel, extent
from ..channel.paths import Paths
from ..channel.picture import apportioned
from ..estimation.estimate import Estimate
from ..estimation.estimator import Estimator
from ..frame.pulse import RMS, Pulse
from ..frame.schedule import Schedule
from ..frame.waveform import Waveform
from ..frame.zak import dzt
from .matched_filter import MatchedFilter, Tuning, tone
from .sample_buffer import SampleBuffer
from .sample_clock import MAX_OFFSET

_MAX_PATHS, _FALSE_ALARM = 12, 1e-6  # Of the estimate at each pilot.
# A slip or a new carrier makes the equalizer start afresh, so each waits until it matters: for
_SLIP_SHARE, _LEAST_SLIP = 1 / 4, 1.5  # this share of the spare prefix, and so many symbols,
_RETUNE_SHARE, _LEAST_RETUNE = 1 / 16, 0.25  # or this share of the Doppler bins, and so many.
_LEAST_DELAY = 0.5  # Symbols: the first path's place, if the prefix is too short for all.


class ReceivedPilot(NamedTuple):
    """Holds a pilot block as read from `buffers`. All but the `tuning` are for each antenna.

    The estimate of an antenna that did not hear it has no paths.
    """

    tuning: Tuning
    dc: Sequence[complex]
    estimates: Sequence[Estimate]
    buffers: Sequence[SampleBuffer]

    @property
    def is_there(self) -> bool:
        """Whether any antenna heard it."""
        return any(it.paths for it in self.estimates)

    def paired_with(self, later: ReceivedPilot) -> tuple[Estimate, Estimate]:
        """Returns both pilots at the antenna that heard both best, or each at its own best.

        Cables and filters delay the antennas a little differently, which a clock must not follow.
        """
        pairs = zip(self.estimates, later.estimates, strict=True)
        before, now = max(pairs, key=lambda pair: min(map(_quality, pair)))
        if before.paths and now.paths:
            return before, now
        return max(self.estimates, key=_quality), max(later.estimates, key=_quality)


class _AllPaths(NamedTuple):
    """The paths of all antennas."""

    delay: Reals
    doppler: Reals
    gain: Complexes


class _Offsets(NamedTuple):
    """Of the strong paths."""

    late: float  # Symbols past the middle of the prefix.
    spare: float  # Symbols of the prefix that they leave.
    bins: float  # Their mean Doppler.


class PilotReader:
    """Reads pilot blocks through a `matched` filter. It remembers nothing of the stream.

    A tuning starts at a block's prefix, and is right to within `resolution` cycles a symbol.
    Each antenna is fitted by itself. A joint fit takes their noise to be equal, so that one dead or
    jammed input would spoil it.

    Attributes:
        reach: The most symbols by which `centred` moves a pilot.
    """

    def __init__(
        self,
        schedule: Schedule,
        pilot: Cells,
        pulse: Pulse,
        matched: MatchedFilter,
        resolution: float,
    ) -> None:
        self._grid = grid = schedule.grid
        self._pilot, self._pulse, self._filter = pilot, pulse, matched
        self._waveform = Waveform.plain(grid, pulse)
        # Wider than the prefix, to see paths that have left it.
        middle, limit = grid.cp_len / 2, (grid.size - 1) / 2
        delays = min((grid.cp_len or grid.delay_bins) + 1 + MAX_OFFSET * schedule.period, limit)
        dopplers = min(grid.doppler_bins / 2 + resolution * grid.size, limit)
        self.reach = delays + 1
        self._delays = middle - delays, middle + delays
        self._estimator = Estimator(
            grid,
            pilot,
            max_paths=_MAX_PATHS,
            delay_range=self._delays,
            doppler_range=(-dopplers, dopplers),
            false_alarm=_FALSE_ALARM,
        )
        # These load the kernels that only a pilot with paths reaches.
        self._dc_left(Tuning(0.0, 1.0), np.zeros_like(pilot), Estimate(Paths(0, 0, 1), 0.0))
        extent(np.zeros(1), np.zeros(1), np.ones(1, complex))

    def read(
        self, buffers: Sequence[SampleBuffer], tuning: Tuning, dc: Sequence[complex]
    ) -> ReceivedPilot:
        """Returns the pilot at `tuning`. Its own `dc` also has what its paths leave of that."""
        body = tuning.after(self._grid.cp_len)
        rows = self._filter.read_each(buffers, body, dc, self._grid.size)
        estimates = [self._estimator.estimate(dzt(row, self._grid), self._pulse) for row in rows]
        pilot = ReceivedPilot(tuning, dc, estimates, buffers)
        if not pilot.is_there:
            return pilot
        left = (self._dc_left(body, *heard) for heard in zip(rows, estimates, strict=True))
        return pilot._replace(dc=[old + more for old, more in zip(dc, left, strict=True)])

    def centred(self, pilot: ReceivedPilot) -> ReceivedPilot:
        """Reads `pilot` again, with its paths around mid-prefix and zero Doppler.

        A path between two samples loses the band's edge, so the strong ones are put on samples.
        """
        paths = _pooled(pilot.estimates)
        phase = cmath.phase(np.sum(np.abs(paths.gain) ** 2 * np.exp(2j * np.pi * paths.delay)))
        fraction, offsets = phase / (2 * math.pi), self._offsets(paths)
        symbols = fraction + round(offsets.late - fraction)
        return self.read(pilot.buffers, self.moved(pilot.tuning, symbols, offsets.bins), pilot.dc)

    def kept_centred(self, pilot: ReceivedPilot) -> ReceivedPilot:
        """Returns `pilot`, with its paths moved back if they have drifted far."""
        late, spare, bins = self._offsets(_pooled(pilot.estimates))
        slip = round(late) if abs(late) > max(spare * _SLIP_SHARE, _LEAST_SLIP) else 0
        if abs(bins) <= max(self._grid.doppler_bins * _RETUNE_SHARE, _LEAST_RETUNE):
            bins = 0.0
        if not (slip or bins):
            return pilot
        estimates = [_shifted(it, slip, bins) for it in pilot.estimates]
        return pilot._replace(tuning=self.moved(pilot.tuning, slip, bins), estimates=estimates)

    def moved(self, tuning: Tuning, symbols: float, bins: float) -> Tuning:
        """Returns the tuning so many `symbols` later, and Doppler `bins` higher."""
        frequency = tuning.frequency + bins / (self._grid.size * tuning.step)
        return tuning.after(symbols)._replace(frequency=frequency)

    def _dc_left(self, body: Tuning, samples: Samples, estimate: Estimate) -> complex:
        # The mean of the samples holds some signal too. The mean of the residual does not.
        residual = samples - PathChannel.of(self._waveform, estimate.exact).forward(self._pilot)
        left = tone(residual, -body.frequency * body.step)
        return left * (RMS * cis(body.frequency * body.start))

    def _offsets(self, paths: _AllPaths) -> _Offsets:
        earliest, latest, doppler = extent(*paths)
        # A fit may follow a path out of the window, to samples that the buffer no longer holds.
        earliest, latest = (
            min(max(it, self._delays[0]), self._delays[1]) for it in (earliest, latest)
        )
        spare = self._grid.cp_len - (latest - earliest)
        return _Offsets(earliest - max(spare / 2, _LEAST_DELAY), spare, doppler)


def _quality(estimate: Estimate) -> tuple[bool, float]:
    return bool(estimate.paths), estimate.snr_db


def _pooled(estimates: Sequence[Estimate]) -> _AllPaths:
    """Scales each antenna's paths as if it had the least noise of them all."""
    heard = [it for it in estimates if it.paths]
    least = min(it.noise_var for it in heard)
    parts = []
    for it in heard:
        paths = it.paths
        if it.diffuse_power:
            paths = apportioned(paths, it.kind == "diffuse", it.diffuse_db)
        weight = math.sqrt(least / it.noise_var) if it.noise_var > least else 1.0
        parts.append((paths.delay, paths.doppler, paths.gain * weight))
    return _AllPaths(*map(np.concatenate, zip(*parts, strict=True)))


def _shifted(estimate: Estimate, symbols: float, bins: float) -> Estimate:
    paths = estimate.paths
    moved = Paths(paths.delay - symbols, paths.doppler - bins, paths.gain)
    return dataclasses.replace(estimate, paths=moved, lattice=None)
