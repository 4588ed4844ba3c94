"""Where OFDM's receiver cuts a symbol out of a pulse-shaped stream, and what that costs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._types import Complexes, Reals
from ....dsp.frame.pulse import raised_cosine
from ..echoes import PULSE, Echoes


class Window(NamedTuple):
    """The prefix covers the lags from `first_lag` to `first_lag` + `cp_len`.

    The pulse's tails reach past any prefix. `leakage` is the share of the power that they and any
    uncovered echoes move to other cells.
    """

    echoes: Echoes
    subcarriers: int
    cp_len: int
    first_lag: int
    leakage: float

    @classmethod
    def best(cls, echoes: Echoes, subcarriers: int, cp_len: int) -> Window:
        """The one with the least leakage."""
        lags = echoes.lags
        lost = (1 - _inside(lags - lags[:, None], subcarriers, cp_len) ** 2) @ echoes.lag_powers()
        # Rounding must not settle a tie, or two machines could disagree.
        best = int(np.argmin(lost.round(9)))
        return cls(echoes, subcarriers, cp_len, int(lags[best]), float(lost[best]))

    def responses(self, delays: Reals) -> Complexes:
        """What a still path of unit gain leaves on each subcarrier: [delay, subcarrier]."""
        lags, count = self.echoes.lags, self.subcarriers
        taps = raised_cosine(lags - delays[:, None], PULSE.rolloff)
        taps *= _inside(lags - self.first_lag, count, self.cp_len)
        return taps @ phase_ramps(lags - self.first_lag, count)

    def spread(self) -> Complexes:
        """The profile's `responses`, each at its tap's strength, for a mean power of 1."""
        echoes = self.echoes
        responses = np.sqrt(echoes.powers)[:, None] * self.responses(np.array(echoes.delays))
        return np.asarray(responses * np.sqrt(self.subcarriers) / np.linalg.norm(responses))


def phase_ramps(delays: Reals | NDArray[np.intp], subcarriers: int) -> Complexes:
    """What a cyclic delay does to each subcarrier, lowest frequency first: [delay, subcarrier]."""
    frequencies = (np.arange(subcarriers) - subcarriers // 2) / subcarriers
    return np.exp(-2j * np.pi * np.outer(delays, frequencies))


def _inside(lags: NDArray[np.intp], subcarriers: int, cp_len: int) -> Reals:
    """The share of the window that holds its own symbol, at `lags` after the first covered one."""
    outside = np.maximum(np.maximum(-lags, lags - cp_len), 0)
    return np.maximum(1 - outside / subcarriers, 0.0)
