"""One random packet in the link's segments, and back to error counts. Both waveforms use it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from ..._types import Bits
from ...dsp.coding.plan import family_of
from ...dsp.receiver.scheme import cells_of
from ...dsp.receiver.simulated import Frame, decode_cells
from ...link.format.header import writable
from .embedded_scenario import EmbeddedScenario
from .packets import DataEstimate, Delivery


@contextlib.contextmanager
def frames_of(scenario: EmbeddedScenario, payload: Bits) -> Iterator[list[Frame]]:
    """One for each segment, with its part of the `payload`. Even a failure writes that."""
    header, packet = scenario.header, scenario.layout.planned(scenario.header)[0]
    with family_of(header.code) as family:
        yield [
            Frame(
                packet.schemes[end - begin - packet.shortest],
                family,
                (header.seed, begin),
                payload[begin:end],
            )
            for begin, end, _, _ in scenario.segments
        ]


class LinkPacket:
    """Sealed, coded, interleaved and mapped by the link's own transmitter."""

    def __init__(self, scenario: EmbeddedScenario, rng: np.random.Generator) -> None:
        self._scenario, self._payload = scenario, rng.bytes(scenario.packet_bytes)
        with frames_of(scenario, writable(self._payload)) as frames:
            cells = [cells_of(*frame) for frame in frames]
        self._ends = np.cumsum([len(each) for each in cells])[:-1]
        self.symbols = np.concatenate(cells)

    def errors(self, reception: DataEstimate) -> tuple[int, int]:
        """The wrong bits, and 1 if the packet is lost."""
        payload, accepted = reception.delivery or self._decode(reception)
        wrong = np.frombuffer(payload, np.uint8) ^ np.frombuffer(self._payload, np.uint8)
        return int(np.unpackbits(wrong).sum()), int(not accepted or wrong.any())

    def _decode(self, reception: DataEstimate) -> Delivery:
        symbols = np.split(reception.symbols, self._ends)
        noise_vars = np.split(reception.noise_vars, self._ends)
        payload = np.empty(len(self._payload), np.uint8)
        with frames_of(self._scenario, payload) as frames:
            accepted = list(map(decode_cells, frames, symbols, noise_vars))
        return Delivery(payload.tobytes(), all(accepted))
