"""Defines the interface of a channel estimator, and the options of its search."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.special

from ... import _checks
from ..._types import Samples
from ..channel.antennas import LinearArray, reach, several
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.grid import Grid, guards_on
from ..frame.pattern import PilotPattern
from ..frame.waveform import Waveform

Range = Sequence[float] | None
MAX_PATHS = 1024
MAX_SEARCH_POINTS = 1 << 26


class ChannelEstimator(Protocol):
    """Finds a block's channel from what arrived and what is believed to have been sent."""

    def estimate(
        self, received: Samples, sent: Belief, previous: ChannelState | None = None
    ) -> ChannelState:
        """Returns the channel and the noise.

        Args:
            received: Each antenna's N samples without the guards, finite and near unit power.
            sent: The block's cells, near unit power.
            previous: What is known already. Its noise is to be believed, even with no paths.
        """


class Window(NamedTuple):
    """Says where paths may lie, in samples and bins."""

    min_delay: float
    max_delay: float
    min_doppler: float
    max_doppler: float

    @classmethod
    def of(cls, waveform: Waveform, delay_range: Range, doppler_range: Range) -> Window:
        """Checks a user's ranges. None means all Dopplers, and delays up to the guard's or D."""
        grid, span = waveform.grid, guards_on(waveform.grid).span
        delays = (0.0, float(min(grid.cp_len or grid.delay_bins, span - 1)))
        dopplers = (-grid.doppler_bins / 2, grid.doppler_bins / 2)
        low, high = _within_period("delay_range", delay_range, delays, span)
        dopplers = _within_period("doppler_range", doppler_range, dopplers, grid.size)
        return cls(low * waveform.sps, high * waveform.sps, *dopplers)

    def threshold(self, false_alarm: float, array: LinearArray | None = None) -> float:
        """Returns the energy, in noise variances, that noise passes with chance `false_alarm`.

        ln(cells / chance) would do for independent cells. 2.5 more covers the space between them,
        and 1.2 that between an array's beams.
        """
        cells = (self.max_delay - self.min_delay + 1) * (self.max_doppler - self.min_doppler + 1)
        alone = math.log(cells / false_alarm) + 2.5
        if array is None:
            return alone
        if array.calibrated:
            return alone + math.log(max(2 * reach(array), 1)) + 1.2
        # With M free gains, the energy that a path takes from noise is a gamma variable.
        return float(scipy.special.gammainccinv(array.antennas, math.exp(-alone)))


def window_for(pilot: Any, grid: Grid, delay_range: Range, doppler_range: Range) -> Window:
    """Returns `Window.of`, with the limits of a `pilot` that is a pattern in place of None."""
    if isinstance(pilot, PilotPattern):
        if delay_range is None and pilot.max_delay is not None:
            delay_range = 0, pilot.max_delay
        if doppler_range is None:
            bins = grid.doppler_bins / 2 if pilot.max_doppler is None else pilot.max_doppler
            most = bins * guards_on(grid).doppler_step
            doppler_range = -most, most
    return Window.of(Waveform.plain(grid), delay_range, doppler_range)


class Search(NamedTuple):
    """Holds the options of `Estimator`, for whichever method it uses."""

    false_alarm: float = 0.01
    max_paths: int = 64
    oversampling: int = 1
    refinements: int = 10
    threshold: float = 3.0
    array: LinearArray | None = None
    window: Window = Window(0.0, 0.0, 0.0, 0.0)

    def checked(self, method: str) -> Search:
        """Returns the same, if a user may ask for it. An array of one antenna becomes None."""
        refinements = _checks.integer("refinements", self.refinements, 0, 30)
        return Search(
            _checks.real("false_alarm", self.false_alarm, 1e-15, 0.5),
            _checks.integer("max_paths", self.max_paths, 1, MAX_PATHS),
            _checks.integer("oversampling", self.oversampling, 1, 64),
            0 if method == "omp" else refinements,
            _checks.positive("threshold", self.threshold),
            several(self.array),
            self.window,
        )


def checked_range(name: str, given: Range) -> tuple[float, float]:
    """Checks a user's range, and returns it as (low, high)."""
    ends = _checks.vector(name, () if given is None else given, np.float64)
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(f"{name} must be (low, high) with low ≤ high, or None, not {given!r}")
    return float(ends[0]), float(ends[1])


def _within_period(
    name: str, given: Range, default: tuple[float, float], period: int
) -> tuple[float, float]:
    low, high = default if given is None else checked_range(name, given)
    if max(high - low, -low, high) > period:
        raise ValueError(
            f"{name} must span at most, and lie within ±, the {period} symbols after "
            f"which it repeats; got {given!r}"
        )
    return low, high
