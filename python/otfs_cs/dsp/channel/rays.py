"""Describes paths in seconds and hertz, and checks their limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._types import Complexes, Reals
from ..frame.grid import Grid, guards_on
from .paths import Paths

SPEED_OF_LIGHT = 299_792_458.0
MAX_PATHS = 16384
MAX_DELAY_SAMPLES = 2**20
MAX_LEVEL = 1e15  # of a gain or the noise, whose square must fit single precision
MAX_TIME_SCALE = 0.01  # 15 m/s under water


class Rays(NamedTuple):
    """Lists paths in seconds and hertz, as the first arguments of `MultipathChannel`."""

    delays: Reals
    dopplers: Reals
    gains: Complexes

    def to_paths(self, grid: Grid) -> Paths:
        """Converts to samples and bins, as the first block of a stream on `grid` sees them.

        Rays have their gains at the stream's first sample, and paths a prefix later.

        >>> rays = Rays(np.array([2e-6]), np.array([7812.5]), np.array([1 + 0j]))
        >>> rays.to_paths(Grid(16, 16, cp_len=0, samp_rate=1e6))
        Paths(delay=[2.0], doppler=[2.0], gain=[(1+0j)])
        """
        _checks.instance("grid", grid, Grid)
        if grid.samp_rate is None:
            raise ValueError("grid needs a samp_rate to turn seconds and hertz into paths")
        cycles = self.dopplers / grid.samp_rate
        gains = self.gains * np.exp(2j * np.pi * cycles * guards_on(grid).lead)
        return Paths(self.delays * grid.samp_rate, cycles * grid.size, gains)

    # A tuple's own comparisons fail on arrays.
    def __eq__(self, other: object) -> bool:
        if not isinstance(other, tuple):
            return NotImplemented
        return len(self) == len(other) and all(map(np.array_equal, self, other))

    def __ne__(self, other: object) -> bool:
        return not self == other


def doppler_shift(speed_kmh: float, carrier_hz: float) -> float:
    """Returns the Doppler in hertz of a radio path that shortens at that speed."""
    return speed_kmh / 3.6 / SPEED_OF_LIGHT * carrier_hz


def checked_rays(
    delays: ArrayLike, dopplers: ArrayLike, gains: ArrayLike, samp_rate: float
) -> Rays:
    """Returns the rays, if a channel at `samp_rate` can apply them."""
    seconds = _checks.vector("delays", delays, np.float64)
    hertz = _checks.vector("dopplers", dopplers, np.float64)
    factors = _checks.vector("gains", gains, np.complex128)
    if not len(seconds) == len(hertz) == len(factors):
        raise ValueError(
            "delays, dopplers and gains must be equally long,"
            f" not {len(seconds)}, {len(hertz)} and {len(factors)}"
        )
    if len(seconds) > MAX_PATHS:
        raise ValueError(f"delays must list at most {MAX_PATHS} paths, not {len(seconds)}")
    longest = MAX_DELAY_SAMPLES / samp_rate
    if ((seconds < 0) | (seconds > longest)).any():
        raise ValueError(
            f"delays are in seconds and must be from 0 to {longest:g} ({MAX_DELAY_SAMPLES}"
            f" samples), not {seconds.min():g} to {seconds.max():g}"
        )
    if (abs(hertz) > samp_rate / 2).any():
        raise ValueError(
            f"dopplers are in hertz and must be within half of samp_rate ({samp_rate / 2:g}),"
            f" but reach {abs(hertz).max():g}"
        )
    if (abs(factors) > MAX_LEVEL).any():
        raise ValueError(f"gains must be at most {MAX_LEVEL:g} in magnitude")
    return Rays(seconds, hertz, factors)


def checked_time_scales(time_scales: ArrayLike) -> Reals:
    """Returns the time scales, if there are any and each is within the limit."""
    scales = _checks.vector("time_scales", time_scales, np.float64)
    if not len(scales) or abs(scales).max() > MAX_TIME_SCALE:
        raise ValueError(
            f"time_scales must be one or more numbers within ±{MAX_TIME_SCALE}: a path's speed of"
            " approach over that of the wave, so 0 for none"
        )
    return scales
