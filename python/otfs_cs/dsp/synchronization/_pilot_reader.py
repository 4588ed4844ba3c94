"""The paths of a pilot block in a radio's samples, and where they say that it should be read."""

from __future__ import annotations

import cmath
import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._kernels.vectors import cis
from ..._types import Cells
from ..channel.path_channel import PathChannel
from ..channel.paths import Paths
from ..channel.picture import apportioned
from ..estimation.estimate import Estimate
from ..estimation.estimator import Estimator
from ..frame.pulse import RMS, Pulse
from ..frame.schedule import Schedule
from ..frame.waveform import Waveform
from ..frame.zak import dzt
from .baseband import tone
from .matched_filter import MatchedFilter, Tuning
from .sample_buffer import SampleBuffer
from .sample_clock import MAX_OFFSET

_MAX_PATHS, _FALSE_ALARM = 12, 1e-6  # Of the estimate at each pilot.
# A slip or a new carrier makes the equalizer start afresh, so each waits until it matters: for
_SLIP_SHARE, _LEAST_SLIP = 1 / 4, 1.5  # this share of the spare prefix, and so many symbols,
_RETUNE_SHARE, _LEAST_RETUNE = 1 / 16, 0.25  # or this share of the Doppler bins, and so many.
_LEAST_DELAY = 0.5  # Symbols: the first path's place, if the prefix is too short for all.


class Pilot(NamedTuple):
    """A pilot block as it was read from `buffer`. If it was not there, it has no paths."""

    tuning: Tuning
    estimate: Estimate
    buffer: SampleBuffer


class _Offsets(NamedTuple):
    """Of the strong paths."""

    late: float  # Symbols past the middle of the prefix.
    spare: float  # Symbols of the prefix that they leave.
    bins: float  # Their mean Doppler.


class PilotReader:
    """Reads pilot blocks through a `matched` filter. It remembers nothing of the stream.

    A tuning starts at a block's prefix, and is right to within `resolution` cycles a symbol.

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
        PathChannel.of(self._waveform, Paths(0, 0, 1)).forward(pilot)
        PathChannel.of(self._waveform, Paths()).extent()

    def read(self, buffer: SampleBuffer, tuning: Tuning) -> Pilot:
        """The pilot at `tuning`. Its own tuning also takes out the DC that its paths leave."""
        body = tuning.after(self._grid.cp_len)
        samples = self._filter.read(buffer, body, self._grid.size)
        estimate = self._estimator.estimate(dzt(samples, self._grid), self._pulse)
        # The mean of the samples holds some signal too. The mean of the residual does not.
        residual = samples - PathChannel.of(self._waveform, estimate.exact).forward(self._pilot)
        left = tone(residual, -tuning.frequency * tuning.step)
        left *= RMS * cis(tuning.frequency * body.start) * bool(estimate.paths)
        return Pilot(tuning._replace(dc=tuning.dc + left), estimate, buffer)

    def centred(self, pilot: Pilot) -> Pilot:
        """`pilot` read again, with its paths around the middle of the prefix and zero Doppler.

        A path between two samples loses the band's edge, so the strong ones are put on samples.
        """
        paths = _weighed(pilot.estimate)
        phase = cmath.phase(np.sum(np.abs(paths.gain) ** 2 * np.exp(2j * np.pi * paths.delay)))
        fraction, offsets = phase / (2 * math.pi), self._offsets(paths)
        symbols = fraction + round(offsets.late - fraction)
        return self.read(pilot.buffer, self.moved(pilot.tuning, symbols, offsets.bins))

    def kept_centred(self, pilot: Pilot) -> Pilot:
        """`pilot` as it is, or with its paths moved back if they have drifted far."""
        paths, estimate = pilot.estimate.paths, pilot.estimate
        late, spare, bins = self._offsets(_weighed(estimate))
        slip = round(late) if abs(late) > max(spare * _SLIP_SHARE, _LEAST_SLIP) else 0
        if abs(bins) <= max(self._grid.doppler_bins * _RETUNE_SHARE, _LEAST_RETUNE):
            bins = 0.0
        if slip or bins:
            moved = Paths(paths.delay - slip, paths.doppler - bins, paths.gain)
            estimate = dataclasses.replace(estimate, paths=moved, lattice=None)
        return Pilot(self.moved(pilot.tuning, slip, bins), estimate, pilot.buffer)

    def moved(self, tuning: Tuning, symbols: float, bins: float) -> Tuning:
        """So many `symbols` later, and Doppler `bins` higher."""
        frequency = tuning.frequency + bins / (self._grid.size * tuning.step)
        return tuning.after(symbols)._replace(frequency=frequency)

    def _offsets(self, paths: Paths) -> _Offsets:
        earliest, latest, doppler = PathChannel.of(self._waveform, paths).extent()
        # A fit may follow a path out of the window, to samples that the buffer no longer holds.
        earliest, latest = (
            min(max(it, self._delays[0]), self._delays[1]) for it in (earliest, latest)
        )
        spare = self._grid.cp_len - (latest - earliest)
        return _Offsets(earliest - max(spare / 2, _LEAST_DELAY), spare, doppler)


def _weighed(estimate: Estimate) -> Paths:
    return apportioned(estimate.paths, estimate.kind == "diffuse", estimate.diffuse_db)
