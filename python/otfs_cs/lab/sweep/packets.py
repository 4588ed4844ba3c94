"""Random packets to a frame's data symbols, and back to error counts. Both waveforms use it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import dsp
from ..._types import Bits, Complexes, Floats, Reals, Samples
from ...dsp.coding.framing import decode_bits, encode_bits
from .own import calls
from .own.part import Own
from .scenario import Scenario


class Delivery(NamedTuple):
    """A decoder's last guess at a packet, and whether its CRCs held."""

    payload: bytes
    accepted: bool


@dataclass(frozen=True)
class DataEstimate:
    """What a receiver made of a frame's data symbols.

    Attributes:
        symbols: Unbiased estimates.
        noise_vars: The variance that the receiver expects of each.
        nmse: Of the channel that it used for them.
        pilot_nmse: Of the estimate from the pilot block alone.
        delivery: From a receiver that has the decoder in its loop.
    """

    symbols: Samples
    noise_vars: Reals
    nmse: float | None = None
    pilot_nmse: float | None = None
    delivery: Delivery | None = None


def mismatch(clean: Samples | Complexes, modelled: Samples | Complexes) -> float:
    """The NMSE of a channel estimate, from what it predicts of the noiseless received symbols."""
    return float(np.sum(np.abs(clean - modelled) ** 2) / np.sum(np.abs(clean) ** 2))


class Packets:
    """As many packets as a frame holds, each spread over all of it. Random bits fill the rest."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._code, length = scenario.code, scenario.coded_bits
        self._constellation = dsp.Constellation(scenario.modulation)
        self._bits = rng.integers(0, 2, (scenario.packets, 8 * scenario.packet_bytes), np.uint8)
        places = rng.permutation(scenario.frame_bits)
        self._places = places[: scenario.packets * length].reshape(-1, length)
        frame = rng.integers(0, 2, scenario.frame_bits, np.uint8)
        frame[self._places] = [self._encode(bits, length) for bits in self._bits]
        self.symbols = self._constellation.modulate(frame)

    def errors(self, reception: DataEstimate) -> tuple[int, int]:
        """The wrong bits and the wrong packets, after decoding."""
        # Max-log LLRs scale with the noise, so that each symbol can have its own.
        unit = self._constellation.soft_bits(reception.symbols, 1.0, exact=False)
        llrs = unit.reshape(len(self.symbols), -1) / reception.noise_vars[:, None]
        decoded = [self._decode(soft) for soft in llrs.astype(np.float32).ravel()[self._places]]
        wrong = np.array(decoded) != self._bits
        return int(wrong.sum()), int(wrong.any(axis=1).sum())

    def _encode(self, bits: Bits, length: int) -> Bits:
        if isinstance(self._code, Own):
            return calls.encode(self._code, bits, length)
        return encode_bits(bits, self._code, length)

    def _decode(self, llrs: Floats) -> Bits:
        if isinstance(self._code, Own):
            return calls.decode(self._code, llrs, self._bits.shape[1])
        return decode_bits(llrs, self._code, self._bits.shape[1])
