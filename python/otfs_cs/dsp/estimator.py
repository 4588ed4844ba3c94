"""Paths from one received pilot block."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._arrays import Floats, Reals, Samples, wide_energy
from ._estimate import JOINT_ONLY, estimate_paths, pack_settings
from ._fft import prepare
from ._search import ambiguity, cover
from .grid import Grid
from .paths import Paths, unchecked_paths
from .pilots import checked_pilot
from .waveform import Range, Waveform, threshold
from .zak import idzt

METHODS = ("joint", "ompbr", "omp")
MAX_PATHS = 1024
MAX_SEARCH_POINTS = 1 << 26


@dataclass(frozen=True)
class Estimate:
    """What one pilot block shows.

    Attributes:
        paths: Strongest first, with gains at that block's n = 0.
        noise_var: The complex noise variance of a sample, as given or as estimated.
        snr_db: Received signal energy per symbol over noise density; −inf without a path.
    """

    paths: Paths
    noise_var: float
    snr_db: float = math.nan

    @classmethod
    def empty(cls) -> Estimate:
        """The estimate of a block that holds nothing usable."""
        return cls(Paths(), 0.0, -math.inf)


class Estimator:
    """Finds paths between grid points, given the pilot that was sent. Threads may share one.

    Args:
        grid: The grid.
        pilot: The L delay-Doppler symbols of a pilot block.
        method: "omp" and "ompbr" are the paper's. "joint" also refines all paths together, and
            stops when noise could explain the next one.
        noise_var: The complex noise variance. None estimates it from each block, by "joint".
        oversampling: κ, the coarse search's points to a bin.
        refinements: N_ref, the halvings of "ompbr".
        max_paths: The most paths to report.
        delay_range: (low, high) in samples. None means 0 to `cp_len`.
        doppler_range: (low, high) in bins. None means ±V/2.
        false_alarm: The chance that "joint" takes noise for one more path.
    """

    def __init__(
        self,
        grid: Grid,
        pilot: ArrayLike,
        method: str = "joint",
        noise_var: float | None = None,
        oversampling: int = 1,
        refinements: int = 10,
        max_paths: int = 64,
        delay_range: Range = None,
        doppler_range: Range = None,
        false_alarm: float = 0.01,
    ) -> None:
        self.grid = grid
        pilot = checked_pilot(pilot, grid)
        method = _checks.choice("method", method, METHODS)
        refinements = _checks.integer("refinements", refinements, 0, 30)
        waveform = Waveform.plain(grid)
        self._transforms = waveform.transforms
        self._window = waveform.window(delay_range, doppler_range)
        pilot_rms = math.sqrt(wide_energy(pilot) / grid.size)
        self._pilot_rms = pilot_rms
        self._spectrum = waveform.spectrum((pilot / np.complex128(pilot_rms)).astype(np.complex64))
        self._settings = pack_settings(
            self._window,
            threshold(self._window, _checks.real("false_alarm", false_alarm, 1e-15, 0.5)),
            -1.0 if noise_var is None else _checks.real("noise_var", noise_var, 0),
            pilot_rms,
            _checks.integer("max_paths", max_paths, 1, MAX_PATHS),
            self._checked_steps(oversampling),
            {"joint": JOINT_ONLY, "ompbr": refinements, "omp": 0}[method],
        )
        self.estimate(np.zeros_like(pilot))  # Loads the kernels now, not in a running flowgraph.

    def estimate(self, received: ArrayLike) -> Estimate:
        """The paths in `received`, a pilot block's L delay-Doppler symbols.

        Silence gives an empty estimate. So do NaN and infinity, with a RuntimeWarning.
        """
        symbols = _checks.block("received", received, self.grid.size)
        sample_tables, _, zak_tables, doppler_bins, _, factors = self._transforms
        delay, doppler, gain, noise_var, snr_db = estimate_paths(
            sample_tables,
            zak_tables,
            doppler_bins,
            factors,
            self._spectrum,
            self._settings,
            symbols,
        )
        if math.isnan(noise_var):
            message = "the pilot block holds NaN or infinity, so its estimate is empty"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            return Estimate.empty()
        return Estimate(unchecked_paths(delay, doppler, gain), noise_var, snr_db)

    def response(self, received: ArrayLike, oversampling: int = 4) -> tuple[Reals, Reals, Floats]:
        """The matched filter over the search window: delays, Dopplers and |gain|² at each pair."""
        steps = self._checked_steps(oversampling)
        samples: Samples = idzt(_checks.block("received", received, self.grid.size), self.grid)
        axes = cover(*self._window[:2], steps), cover(*self._window[2:], steps)
        cells = ambiguity(prepare(self._transforms.sample_tables), self._spectrum, samples, *axes)
        delays, dopplers = ((axis.first + np.arange(axis.points)) / steps for axis in axes)
        return delays, dopplers, np.abs(cells / (self.grid.size * self._pilot_rms)) ** 2

    def _checked_steps(self, oversampling: int) -> int:
        steps = _checks.integer("oversampling", oversampling, 1, 64)
        points = cover(*self._window[:2], steps).points * cover(*self._window[2:], steps).points
        if points > MAX_SEARCH_POINTS:
            raise ValueError(
                f"oversampling={steps} makes a search of {points} points, past the limit of "
                f"{MAX_SEARCH_POINTS}; lower it, or narrow delay_range and doppler_range"
            )
        return steps
