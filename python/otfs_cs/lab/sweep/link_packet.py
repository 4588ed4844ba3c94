"""One random packet in the link's segments, and back to error counts. Both waveforms use it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._types import Bits, Floats, Samples
from ...dsp.detection.demapper import NO_PRIORS
from ...dsp.receiver.turbo import MAX_PASSES
from ...link.format.bits import FrameDecoder
from ...link.format.header import CRC_BYTES, Header
from ...link.format.strip_layout import Segment, mapper_of
from .embedded_scenario import EmbeddedScenario
from .packets import DataEstimate, Delivery


class SegmentDecoder(FrameDecoder[bytes]):
    """The link's decoder, which stops on the CRC. It also keeps what failed, for the BER."""

    def __init__(self, header: Header, segment: Segment) -> None:
        def unseal(bits: Bits) -> bytes | None:
            sealed = np.packbits(bits).tobytes()
            guess[:] = sealed[:-CRC_BYTES]
            return header.unseal(sealed, segment.place)

        self.guess = guess = bytearray()
        super().__init__(header.code, segment.bits, unseal)


def delivery_of(decoders: Sequence[SegmentDecoder]) -> Delivery:
    """The packet, once each segment's decoder has had its last pass."""
    payload = b"".join(decoder.guess for decoder in decoders)
    return Delivery(payload, all(decoder.content is not None for decoder in decoders))


class LinkPacket:
    """Sealed, coded, interleaved and mapped by the link's own transmitter."""

    def __init__(self, scenario: EmbeddedScenario, rng: np.random.Generator) -> None:
        self._header, self._segments = scenario.header, scenario.segments
        self._payload = rng.bytes(scenario.packet_bytes)
        cells = [
            scenario.layout.segment_cells(self._header, segment, self._payload[segment.part])
            for segment in self._segments
        ]
        self._ends = np.cumsum([len(each) for each in cells])[:-1]
        self.symbols = np.concatenate(cells)

    def errors(self, reception: DataEstimate) -> tuple[int, int]:
        """The wrong bits, and 1 if the packet is lost."""
        payload, accepted = reception.delivery or self._decode(reception)
        wrong = np.frombuffer(payload, np.uint8) ^ np.frombuffer(self._payload, np.uint8)
        return int(np.unpackbits(wrong).sum()), int(not accepted or wrong.any())

    def _decode(self, reception: DataEstimate) -> Delivery:
        symbols = np.split(reception.symbols, self._ends)
        noise_vars = np.split(np.maximum(reception.noise_vars, 1e-12).astype("f"), self._ends)
        parts = zip(self._segments, symbols, noise_vars, strict=True)
        return delivery_of([self._iterate(*part) for part in parts])

    def _iterate(self, segment: Segment, symbols: Samples, noise_vars: Floats) -> SegmentDecoder:
        """As many passes between demapper and decoder as the iterative receiver may take."""
        decoder, priors = SegmentDecoder(self._header, segment), NO_PRIORS
        mapper = mapper_of(self._header.modulation)
        for _ in range(MAX_PASSES):
            if decoder.accepts(mapper.soft_bits(symbols, noise_vars, priors)):
                break
            priors = decoder.extrinsic()
        return decoder
