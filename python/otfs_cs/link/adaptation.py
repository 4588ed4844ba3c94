"""Chooses each burst's modulation and code, from the SNR that the peer reports and the losses."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .format.header import FORMAT_1_CODES, Header
from .format.settings import Link, layout_of, lead_in_symbols

ASSUMED_RATE = 2e6  # Samples a second, of a link that names none.


class Mode(NamedTuple):
    """Names a burst's modulation and code."""

    modulation: str
    code: str


# The SNR at which half the packets arrive, on EVA at 120 km/h: `scripts/benchmark arq`. Modes that
# are never the best are left out. Only pilot blocks use `conv`.
THRESHOLDS_DB = {
    Mode("bpsk", "ldpc-1/2"): -0.3,
    Mode("qpsk", "ldpc-1/2"): 2.3,
    Mode("qpsk", "ldpc-2/3"): 4.5,
    Mode("qpsk", "ldpc-3/4"): 6.0,
    Mode("16qam", "ldpc-1/2"): 7.8,
    Mode("16qam", "ldpc-2/3"): 10.5,
    Mode("16qam", "ldpc-3/4"): 12.1,
    Mode("16qam", "ldpc-5/6"): 13.9,
    Mode("64qam", "ldpc-2/3"): 15.7,
    Mode("64qam", "ldpc-3/4"): 17.0,
    Mode("64qam", "ldpc-5/6"): 19.4,
    Mode("bpsk", "conv"): 1.2,
    Mode("qpsk", "conv"): 4.0,
    Mode("16qam", "conv"): 8.9,
    Mode("64qam", "conv"): 13.2,
}
_WIDTH_DB = 0.7  # The odds of arriving grow by a factor of e in so much.

# Another channel, or a poor radio, moves all thresholds by an offset. And some packets are lost in
# any mode, as to interference. The losses tell both, and these are the values that they may have.
_OFFSETS_DB = np.arange(-6, 30, 0.5)
_SURVIVALS = np.array([[0.995], [0.9], [0.7]])
_PRIOR = (np.exp(-0.5 * (_OFFSETS_DB / 1.5) ** 2) + 0.005) * np.array([[0.8], [0.15], [0.05]])
_PRIOR /= _PRIOR.sum()
_CHANGE = 0.003  # The chance that they change between two packets.

_SMOOTHING = 0.2  # The weight of a new report of the SNR,
_STEP_DB = 6.0  # unless it differs by more than fading explains.


class RateControl:
    """Keeps a Bayesian belief of how each mode would fare, and picks the one of most goodput.

    Attributes:
        safest: The mode for frames without data.
    """

    def __init__(self, link: Link, adapt: bool) -> None:
        layout, rate = layout_of(link), link.samp_rate or ASSUMED_RATE
        lead_in = lead_in_symbols(link) * link.sps
        self._own = Mode(link.modulation, link.code)
        is_format_1 = link.pilots == "block"
        modes = [it for it in THRESHOLDS_DB if (it.code in FORMAT_1_CODES) == is_format_1]
        self._modes, self.safest = (modes, modes[0]) if adapt else ([], self._own)
        self._thresholds = np.array([THRESHOLDS_DB[it] for it in self._modes])
        self._snr_db, self._belief = math.nan, _PRIOR

        @functools.lru_cache(maxsize=1 << 14)
        def air_time(length: int, mode: Mode) -> float:
            """The seconds of a burst of so many bytes."""
            return (lead_in + layout.sample_count(Header(length, *mode, 0))) / rate

        self.air_time = air_time

    def report(self, snr_db: float) -> None:
        """Take the SNR at which the peer has heard a frame, or NaN."""
        if abs(snr_db - self._snr_db) < _STEP_DB:
            self._snr_db += _SMOOTHING * (snr_db - self._snr_db)
        elif not math.isnan(snr_db):
            self._snr_db = snr_db

    def learn(self, outcomes: Sequence[tuple[Mode, bool]]) -> None:
        """Take the modes of the packets that one answer covers, and whether each has arrived."""
        had_arrived = True
        for mode, has_arrived in outcomes if not math.isnan(self._snr_db) else ():
            # A run of losses may be one outage, so it counts once.
            if mode in self._modes and (has_arrived or had_arrived):
                chance = _SURVIVALS * self._decodes(THRESHOLDS_DB[mode])
                belief = self._belief * (chance if has_arrived else 1 - chance)
                self._belief = (1 - _CHANGE) / belief.sum() * belief + _CHANGE * _PRIOR
            had_arrived = has_arrived

    def choose(self, length: int) -> Mode:
        """Picks the mode for a frame of so many bytes."""
        if not self._modes or math.isnan(self._snr_db):
            return self._own
        chances = self._decodes(self._thresholds[:, None]) @ (_SURVIVALS * self._belief).sum(0)
        times = [self.air_time(length, mode) for mode in self._modes]
        return self._modes[np.argmax(chances / times)]

    def _decodes(self, threshold_db: float | NDArray[np.float64]) -> NDArray[np.float64]:
        """The chance that a mode of this threshold decodes, for each offset."""
        return 1 / (1 + np.exp((threshold_db + _OFFSETS_DB - self._snr_db) / _WIDTH_DB))
