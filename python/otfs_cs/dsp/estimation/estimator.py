"""Paths from one received block that holds a pilot."""

from __future__ import annotations

import functools
import math
import warnings
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._kernels.fft import prepare
from ..._kernels.vectors import wide_energy
from ..._types import Cells, Floats, Reals
from ..channel.antennas import LinearArray, antenna_count, checked_blocks, several
from ..channel.array_channel import ArrayChannel
from ..channel.path_channel import PathChannel
from ..channel.paths import Paths
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.grid import Grid
from ..frame.pattern import PilotPattern, prior_of
from ..frame.pulse import Pulse
from ..frame.waveform import Waveform
from .antennas.needs import load_array_kernels, require_pilot_blocks
from .interface import ChannelEstimator, Range, Search, Window
from .masked.sounding import Sounding, window_for
from .methods import ESTIMATORS, FOR_ARRAYS, make_estimator
from .search import ambiguity, cover

MAX_PATHS = 1024
MAX_SEARCH_POINTS = 1 << 26
_NO_ANGLES: Reals = np.empty(0)


@dataclass(frozen=True)
class Estimate:
    """What one pilot block shows.

    Attributes:
        paths: Strongest first, with gains at that block's n = 0.
        noise_var: The complex noise variance of a sample, as given or as estimated.
        snr_db: Received signal energy per symbol over noise density; −inf without a path.
        delay_std: The standard deviation of each path's delay, in samples,
        doppler_std: and of its Doppler, in bins.
        band: The share of the band that was fitted: 1, unless the channel is not true at its edges.
        pulse: The pulse that the paths were fitted with, if any.
        angle_std_deg: The standard deviation of each path's angle, with a calibrated array.

    >>> len(Estimate.empty().paths)
    0
    """

    paths: Paths
    noise_var: float
    snr_db: float = math.nan
    delay_std: Reals = field(default_factory=lambda: np.empty(0), compare=False)
    doppler_std: Reals = field(default_factory=lambda: np.empty(0), compare=False)
    band: float = 1.0
    pulse: Pulse | None = None
    angle_std_deg: Reals = field(default_factory=lambda: _NO_ANGLES, compare=False)

    @classmethod
    def empty(cls, array: LinearArray | None = None) -> Estimate:
        """The estimate of a block that holds nothing usable."""
        paths, array = Paths(), several(array)
        if array is not None:
            no_gains = np.empty((array.antennas, 0))
            paths = Paths(angle_deg=()) if array.calibrated else Paths(antenna_gain=no_gains)
        return cls(paths, 0.0, -math.inf)


class Estimator:
    """Finds paths between grid points, given the pilot that was sent. Threads may share one.

    Args:
        grid: The grid.
        pilot: The L delay-Doppler symbols of a pilot block, or a `PilotPattern`, whose data
            cells are left out of the fit.
        method: "omp" and "ompbr" are the paper's. "joint" also refines all paths together, stops
            when noise could explain the next one, and leaves out the band's edges if they are off.
            "threshold" reads paths on the grid off the echoes of an impulse.
        noise_var: The complex noise variance. None estimates it from each block, by "joint".
        oversampling: κ, the coarse search's points to a bin.
        refinements: N_ref, the halvings of "ompbr".
        max_paths: The most paths to report.
        delay_range: (low, high) in samples. None means 0 to `cp_len`, or to D with no prefix.
        doppler_range: (low, high) in bins. None means ±V/2. A pattern brings its own ranges.
        false_alarm: The chance that "joint" takes noise for one more path.
        threshold: "threshold" takes a cell for a path above so many noise standard deviations.
        array: Blocks then have shape (M, L), and paths get `angle_deg` or `antenna_gain`.

    >>> from gnuradio.otfs_cs import dsp
    >>> grid = dsp.Grid(16, 16)
    >>> pilot = dsp.constant_modulus_pilot(grid)
    >>> received = dsp.apply_paths(pilot, dsp.Paths([2.3, 7.8], [-1.4, 3.2], [0.8, 0.6j]), grid)
    >>> dsp.Estimator(grid, pilot).estimate(received).paths.delay.round(3).tolist()
    [2.3, 7.8]
    """

    def __init__(
        self,
        grid: Grid,
        pilot: ArrayLike | PilotPattern,
        method: str = "joint",
        noise_var: float | None = None,
        oversampling: int = 1,
        refinements: int = 10,
        max_paths: int = 64,
        delay_range: Range = None,
        doppler_range: Range = None,
        false_alarm: float = 0.01,
        threshold: float = 3.0,
        array: LinearArray | None = None,
    ) -> None:
        self.grid = grid
        sent, self._has_data = prior_of(pilot, grid), isinstance(pilot, PilotPattern)
        method = _checks.choice("method", method, ESTIMATORS)
        self._given, self._array = array, several(array)
        self._make = functools.partial(
            make_estimator, method, has_data=self._has_data, array=self._array
        )
        if self._array is not None:
            require_pilot_blocks(grid, pilot)
            _checks.choice("with an array, method", method, FOR_ARRAYS)
            load_array_kernels()
        self._waveform = Waveform.plain(grid)
        self._window = window_for(pilot, grid, delay_range, doppler_range)
        self._pilot_rms = math.sqrt(wide_energy(sent.mean) / grid.size)
        mean = (sent.mean / np.complex128(self._pilot_rms)).astype(np.complex64)
        self._pilot = Belief(mean, sent.var / self._pilot_rms**2)
        if self._has_data:
            Sounding(grid, self._window, self._pilot).check(noise_var is not None)
        self._noise_var = None if noise_var is None else _checks.real("noise_var", noise_var, 0)
        self._no_paths = PathChannel.empty(self._waveform)
        self._search = Search(
            self._window,
            _checks.real("false_alarm", false_alarm, 1e-15, 0.5),
            min(_checks.integer("max_paths", max_paths, 1, MAX_PATHS), grid.size),
            self._checked_steps(oversampling),
            _checks.integer("refinements", refinements, 0, 30),
            _checks.positive("threshold", threshold),
        )
        self._methods: dict[Pulse | None, ChannelEstimator] = {}
        # A trial of the same method, on next to nothing, loads its kernels before a flowgraph runs.
        trial = self._search._replace(window=Window(0.0, 0.0, 0.0, 0.0), max_paths=1)
        tried = self._make(self._waveform, trial)
        self._estimate(tried, np.tile(mean, antenna_count(array)), self._pilot, 1.0).channel.paths()

    def estimate(
        self, received: ArrayLike, pulse: Pulse | None = None, *, sent: ArrayLike | None = None
    ) -> Estimate:
        """The paths in `received`, the L delay-Doppler symbols of a block that holds the pilot.

        Give the `pulse` if the block has come through it and a `BlockSynchronizer`.
        Give `sent`, all L symbols of some other block, to use those in place of the pilot.
        Silence gives an empty estimate. So do NaN and infinity, with a RuntimeWarning.
        """
        if self._given is None:
            cells = _checks.block("received", received, self.grid.size)
        else:
            cells = checked_blocks(received, self._given, self.grid.size).ravel()
        method = self._method(pulse)
        power, pilot, rms = wide_energy(cells) / cells.size, self._pilot, self._pilot_rms
        if sent is not None:
            symbols = _checks.block("sent", sent, self.grid.size)
            rms = math.sqrt(wide_energy(symbols) / symbols.size)
            if 0 < rms < math.inf:
                pilot = Belief((symbols / np.complex128(rms)).astype(np.complex64))
        if not (0 < power < math.inf and 0 < rms < math.inf):
            if not math.isfinite(power + rms):
                message = "the pilot block holds NaN or infinity, so its estimate is empty"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
            return Estimate.empty(self._array)
        state = self._estimate(method, cells, pilot, power)
        found, noise_var, deviations = state.channel, state.noise_var, state.deviations
        if deviations is None:
            deviations = found.delay * math.nan, found.delay * math.nan
        factor = math.sqrt(power) / rms
        paths, delay_std, doppler_std = found.ranked(deviations[0], deviations[1], factor)
        angle_std = _NO_ANGLES
        if len(deviations) > 2 and isinstance(found, ArrayChannel):
            angle_std = deviations[2][found.order()]
        snr = max(1 - noise_var, 0.0) / max(noise_var, 1e-15) if len(found.gain) else 0.0
        noise_var = noise_var * power if self._noise_var is None else self._noise_var
        snr_db = 10 * math.log10(snr) if snr else -math.inf
        return Estimate(
            paths, noise_var, snr_db, delay_std, doppler_std, state.band, pulse, angle_std
        )

    def response(self, received: ArrayLike, oversampling: int = 4) -> tuple[Reals, Reals, Floats]:
        """The matched filter over the search window: delays, Dopplers and |gain|² at each pair.

        With an array, that is the mean over its antennas.
        """
        if self._given is None:
            return self._response(received, oversampling)
        rows = checked_blocks(received, self._given, self.grid.size)
        each = [self._response(row, oversampling) for row in rows]
        return *each[0][:2], np.mean([power for _, _, power in each], axis=0)

    def _response(self, received: ArrayLike, oversampling: int) -> tuple[Reals, Reals, Floats]:
        steps, waveform = self._checked_steps(oversampling), self._waveform
        samples = waveform.samples(_checks.block("received", received, self.grid.size))
        if self._has_data or not waveform.periodic:
            sounding = Sounding(self.grid, self._window, self._pilot)
            delays, dopplers, found, energies = sounding.matches(
                sounding.seen(samples), steps, True
            )
            power = np.abs(found / (energies * self._pilot_rms)) ** 2
            return delays, dopplers, power.astype(np.float32)
        axes = cover(*self._window[:2], steps), cover(*self._window[2:], steps)
        fft = prepare(waveform.transforms.sample_tables)
        cells = ambiguity(fft, waveform.spectrum(self._pilot.mean), samples, *axes)
        return axes[0].all(), axes[1].all(), np.abs(cells / (self.grid.size * self._pilot_rms)) ** 2

    def _method(self, pulse: Pulse | None) -> ChannelEstimator:
        if pulse is not None:
            _checks.instance("pulse", pulse, Pulse)
            if self._has_data:
                raise ValueError("a PilotPattern is fitted with no pulse; give pulse=None")
        if pulse not in self._methods:
            self._methods[pulse] = self._make(Waveform.plain(self.grid, pulse), self._search)
        return self._methods[pulse]

    def _estimate(
        self, method: ChannelEstimator, cells: Cells, sent: Belief, power: float
    ) -> ChannelState:
        # At unit power single precision has room, and nothing can depend on the signal's scale.
        factor, known = 1 / math.sqrt(power), None
        if self._array is None:
            samples = self._waveform.samples(cells, factor)
        else:
            rows = cells.reshape(-1, self.grid.size)
            samples = np.concatenate([self._waveform.samples(row, factor) for row in rows])
        if self._noise_var is not None:
            known = ChannelState(self._no_paths, self._noise_var / power)
        return method.estimate(samples, sent, known)

    def _checked_steps(self, oversampling: int) -> int:
        steps = _checks.integer("oversampling", oversampling, 1, 64)
        points = cover(*self._window[:2], steps).points * cover(*self._window[2:], steps).points
        points *= antenna_count(self._array)
        if points > MAX_SEARCH_POINTS:
            raise ValueError(
                f"oversampling={steps} makes a search of {points} points, past the limit of "
                f"{MAX_SEARCH_POINTS}; lower it, or narrow delay_range and doppler_range"
            )
        return steps
