"""Random packets to a frame's data symbols, and back to error counts. All waveforms use it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._types import Complexes, Reals, Samples
from .own import calls
from .scenario import Scenario


class Outcome(NamedTuple):
    """The NMSEs are plain ratios, and the rest mean squares. None is what a curve does not have."""

    bit_errors: int
    packet_errors: int
    nmse: float | None = None
    pilot_nmse: float | None = None
    delay_mse: float | None = None
    doppler_mse: float | None = None
    angle_mse: float | None = None


def mismatch(clean: Samples | Complexes, modelled: Samples | Complexes) -> float:
    """The NMSE of a channel estimate, from what it predicts of the noiseless received symbols."""
    return float(np.sum(np.abs(clean - modelled) ** 2) / np.sum(np.abs(clean) ** 2))


class Packets:
    """As many packets as a frame holds, each spread over all of it. Random bits fill the rest."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._code, length = scenario.code, scenario.coded_bits
        self._constellation = scenario.constellation
        self._bits = rng.integers(0, 2, (scenario.packets, 8 * scenario.packet_bytes), np.uint8)
        places = rng.permutation(scenario.frame_bits)
        self._places = places[: scenario.packets * length].reshape(-1, length)
        frame = rng.integers(0, 2, scenario.frame_bits, np.uint8)
        frame[self._places] = [calls.encode(self._code, bits, length) for bits in self._bits]
        self.symbols = self._constellation.modulate(frame)

    def errors(self, symbols: Samples, noise_vars: Reals) -> tuple[int, int]:
        """The wrong bits and the wrong packets, from unbiased `symbols` and their variances."""
        # Max-log LLRs scale with the noise, so that each symbol can have its own.
        unit = self._constellation.soft_bits(symbols, 1.0, exact=False)
        llrs = unit.reshape(len(self.symbols), -1) / noise_vars[:, None]
        packets, count = llrs.astype(np.float32).ravel()[self._places], self._bits.shape[1]
        wrong = np.array([calls.decode(self._code, it, count) for it in packets]) != self._bits
        return int(wrong.sum()), int(wrong.any(axis=1).sum())
