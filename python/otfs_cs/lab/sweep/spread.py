"""Describes a channel's spread in Doppler and in delay, which receivers are tuned to."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._types import Reals
from ...dsp.frame.pulse import HALF_SPAN, Pulse, raised_cosine

PULSE = Pulse()
_GAUSSIAN_REACH = 2  # Spreads, or four standard deviations.


class Motion(NamedTuple):
    """Says how a channel moves over one frame, with frequencies in cycles a sample.

    All waveforms share the front end. It takes out the shift that all paths have in the middle
    of the frame, and leaves their spread, the change of that shift, and any scaling of time.

    Attributes:
        samples: In the frame.
        spread: The largest Doppler, or twice the standard deviation of a `gaussian` spectrum.
        common: The shift that is taken out.
        rate: Its change in a sample.
        carrier: Infinite unless time is scaled, by a path's whole Doppler over this.
    """

    samples: int
    spread: float
    gaussian: bool = False
    common: float = 0.0
    rate: float = 0.0
    carrier: float = math.inf

    @property
    def max_doppler(self) -> float:
        """Of what is left."""
        return self._reach + self._swing

    @property
    def like_jakes(self) -> float:
        """The largest Doppler of a Jakes spectrum that is as wide."""
        return self.spread / (math.sqrt(2) if self.gaussian else 1) + self._swing

    @property
    def lead(self) -> float:
        """The samples by which a path may come earlier at the frame's end than at its start."""
        return max(self._reach + self.common, 0) / self.carrier * self.samples

    @property
    def drift(self) -> float:
        """The samples by which scaling widens the range of delays."""
        return self.lead + max(self._reach - self.common, 0) / self.carrier * self.samples

    @property
    def _reach(self) -> float:
        return self.spread * (_GAUSSIAN_REACH if self.gaussian else 1)

    @property
    def _swing(self) -> float:
        return abs(self.rate) * self.samples / 2


class DelayProfile(NamedTuple):
    """Holds a channel's powers and its delays in symbols, with `timing` added.

    `timing`, from 0 to 1, is the sampling phase that gathers the most power on average.
    """

    delays: tuple[float, ...]
    powers: tuple[float, ...]
    timing: float

    @classmethod
    def of(cls, delays: Reals, powers: Reals) -> DelayProfile:
        # The power in a path's samples is a constant plus a cosine of its delay.
        line = powers @ np.exp(-2j * np.pi * delays)
        timing = round(float(np.angle(line)) / (2 * math.pi), 6) % 1
        return cls(tuple((delays + timing).tolist()), tuple(powers.tolist()), timing)

    @property
    def lags(self) -> NDArray[np.intp]:
        """All that the pulse's tails reach."""
        return np.arange(-HALF_SPAN, math.ceil(max(self.delays)) + HALF_SPAN + 1)

    def lag_powers(self) -> Reals:
        """Each lag's share of the samples' mean power."""
        taps = raised_cosine(np.subtract.outer(self.lags, self.delays), PULSE.rolloff)
        powers = taps**2 @ self.powers
        return np.asarray(powers / powers.sum())
