"""Provides `dsp.Equalizer`, which turns data blocks into symbols and tracks the paths."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._exclusive import exclusive
from ..._types import Samples
from ..channel.antennas import LinearArray, checked_blocks, several
from ..channel.path_channel import PathChannel
from ..channel.paths import Paths
from ..channel.state import ChannelState
from ..detection.methods import DETECTORS, LINEAR
from ..detection.reference import PROBED, Equalized
from ..estimation.estimate import Estimate
from ..estimation.interface import MAX_PATHS, Range, window_for
from ..frame.belief import Belief
from ..frame.constellation import Constellation, ready_constellation
from ..frame.grid import Grid
from ..frame.pattern import PilotPattern, prior_of
from ..frame.pulse import Pulse
from ..frame.waveform import Waveform
from .loop import Lock, Receiver
from .tuning import RADIO_NOISE, Effort


class Equalizer:
    """Equalizes data blocks, and follows the paths between pilots from its own decisions.

    Give it every block in order: pilots to `start`, data to `equalize`. Threads take turns.
    With a `PilotPattern` each block goes to both, and only its data symbols come out.

    Args:
        grid: The grid.
        pilot: The L delay-Doppler symbols of a pilot block, or a `PilotPattern`.
        modulation: Anything that `Constellation` takes.
        tracking: False keeps each pilot's estimate until the next pilot, as the paper does.
        max_paths: The most paths to track. Without tracking, all of an estimate's are used.
        delay_range: (low, high) in samples, where paths may lie. None is as for `Estimator`.
        doppler_range: (low, high) in bins. None means ±V/2.
        method: The detector: "lmmse", "ep", "mp" or "mrc". See `dsp.detect`. With pilot blocks
            under one prefix, "ep" is a faster form that stops when progress is slow. "mp" and "mrc"
            are far from real time, and take up to 4096 cells.
        array: Antennas to combine. Blocks then have shape (M, L), and estimates need directions.

    >>> from gnuradio.otfs_cs import dsp
    >>> grid, paths = dsp.Grid(16, 16), dsp.Paths([2.3, 7.8], [-1.4, 3.2], [0.8, 0.6j])
    >>> pilot, data = dsp.gaussian_pilot(grid), dsp.Constellation().modulate([0, 1, 1, 1] * 128)
    >>> first = dsp.apply_paths(pilot, paths, grid)
    >>> equalizer = dsp.Equalizer(grid, pilot)
    >>> equalizer.start(first, dsp.Estimator(grid, pilot).estimate(first))
    >>> block = equalizer.equalize(dsp.apply_paths(data, paths.advanced(grid), grid))
    >>> block.locked, bool(abs(block.symbols - data).max() < 0.01)
    (True, True)
    """

    def __init__(
        self,
        grid: Grid,
        pilot: ArrayLike | PilotPattern,
        modulation: Any = "qpsk",
        tracking: bool = True,
        max_paths: int = 24,
        delay_range: Range = None,
        doppler_range: Range = None,
        method: str = "lmmse",
        array: LinearArray | None = None,
    ) -> None:
        self._pilot = prior_of(pilot, grid)
        self._pattern: Belief | None = None
        self._data: Any = slice(None)
        self._amplitude = 1.0  # The loop's data has unit power, so its gains include this.
        if isinstance(pilot, PilotPattern):
            self._data, self._amplitude = np.flatnonzero(~pilot.mask), math.sqrt(pilot.data_power)
            is_data = np.asarray(~pilot.mask, np.float64)
            self._pattern = Belief(self._pilot.mean / np.float32(self._amplitude), is_data)
        max_paths = _checks.integer("max_paths", max_paths, 1, MAX_PATHS)
        self.grid, self._constellation = grid, ready_constellation(modulation)
        detector = _checks.choice("method", method, DETECTORS)
        self._given, self._array = array, several(array)
        if self._array is not None:
            _checks.choice("with an array, method", method, LINEAR)
        # Only the paper's frame comes from a radio, where expectation propagation must hurry.
        hurries = self._pattern is None and grid.guard == Grid.guard
        self._effort = Effort(
            detector,
            bool(tracking),
            max_paths if tracking else MAX_PATHS,
            probed=PROBED if detector == "ep" and not hurries else 0,
        )
        self._window = window_for(pilot, grid, delay_range, doppler_range)
        self._use(None)
        self._waveform.samples(self._pilot.mean)  # Loads the last kernel before a flowgraph runs.

    @property
    def constellation(self) -> Constellation:
        """Of the data. Set it to expect another from the next block on, with the same paths."""
        return self._constellation

    @constellation.setter
    @exclusive
    def constellation(self, constellation: Constellation) -> None:
        _checks.instance("constellation", constellation, Constellation)
        self._constellation = constellation
        self._receiver.expect(constellation)

    @exclusive
    def reset(self) -> None:
        """Forget the channel."""
        self._receiver.reset()

    @exclusive
    def start(self, received: ArrayLike, estimate: Estimate) -> None:
        """Take a pilot block's L delay-Doppler symbols, and its `estimate`."""
        _checks.instance("estimate", estimate, Estimate)
        noise_var = _checks.real("the estimate's noise_var", estimate.noise_var, 0)
        if estimate.paths and estimate.pulse != self._pulse:
            self._use(estimate.pulse)
        channel = PathChannel.of(
            self._waveform, estimate.paths, self._effort.max_paths, self._array
        )
        samples = self._samples(received)
        if self._pattern is None:
            fresh = ChannelState(channel, noise_var, band=estimate.band)
            self._receiver.pilot(samples, self._pilot, fresh)
        else:
            self._receiver.start_from(ChannelState(channel.moved(self._amplitude), noise_var))

    @exclusive
    def equalize(self, received: ArrayLike) -> Equalized:
        """Equalize the next data block.

        Without paths, or for a block of silence, NaN, infinity or a level past 1e18, the symbols
        are zeros, their noise variance is infinite and `locked` is False.
        """
        block = self._receiver.data(self._samples(received))
        if block is None:
            return Equalized(np.zeros_like(self._pilot.mean)[self._data], np.inf, Paths(), False)
        paths = block.channel.paths(self._receiver.levels.level / self._amplitude)
        return Equalized(block.symbols[self._data], block.noise_var, paths, block.lock is Lock.HELD)

    def _use(self, pulse: Pulse | None) -> None:
        self._pulse, self._waveform = pulse, Waveform.plain(self.grid, pulse)
        effort = self._effort if pulse is None else replace(self._effort, least_noise=RADIO_NOISE)
        parts = self._waveform, self._window, effort, self.constellation
        self._receiver = Receiver(*parts, pattern=self._pattern, array=self._array)

    def _samples(self, received: ArrayLike) -> Samples:
        return self._waveform.samples(checked_blocks(received, self._given, self.grid.size))
