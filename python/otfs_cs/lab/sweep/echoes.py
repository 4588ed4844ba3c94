"""Delays as a receiver sees them through the link's pulse and matched filter, once a symbol."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import dsp
from ..._types import Reals
from ...dsp.frame.pulse import HALF_SPAN, Pulse, raised_cosine

PULSE = Pulse()


class Echoes(NamedTuple):
    """A profile's delays in symbols, with `timing` added, and their shares of the power.

    `timing`, from 0 to 1, is the sampling phase that gathers the most power on average.
    """

    delays: tuple[float, ...]
    powers: tuple[float, ...]
    timing: float

    @classmethod
    def of(cls, profile: dsp.Profile, symbol_rate: float) -> Echoes:
        delays = profile.delays * symbol_rate
        # The power in a path's samples is a constant plus a cosine of its delay.
        line = profile.powers @ np.exp(-2j * np.pi * delays)
        timing = round(float(np.angle(line)) / (2 * math.pi), 6) % 1
        return cls(tuple((delays + timing).tolist()), tuple(profile.powers.tolist()), timing)

    @property
    def lags(self) -> NDArray[np.intp]:
        """All that the pulse's tails reach."""
        return np.arange(-HALF_SPAN, math.ceil(max(self.delays)) + HALF_SPAN + 1)

    def lag_powers(self) -> Reals:
        """Each lag's share of the samples' mean power."""
        taps = raised_cosine(np.subtract.outer(self.lags, self.delays), PULSE.rolloff)
        powers = taps**2 @ self.powers
        return np.asarray(powers / powers.sum())
