"""Lays out and writes a burst in format 1, whose pilots are whole blocks.

The first pilot gives the exact timing, and tells apart carriers 1/16 of the symbol rate apart,
which the preamble cannot. The header fills a block, so it is repeated five times and survives a
poor first estimate. Once read it is a second pilot, which pins the Dopplers down. The receiver
keeps the paths in the middle of the prefix, so the pulse's tails fit on both sides. It has no
matched filter, but fits the oversampled block with the pulse in its model. So the noise stays
white, and fractional timing is just part of each path's delay.
"""

from __future__ import annotations

import functools

import numpy as np

from ..._types import Bits, Reals, Samples
from ...dsp.coding.crc import CRC_BYTES, Seal, append_crc, check_crc
from ...dsp.coding.framing import decode_bits, encode_bits
from ...dsp.coding.registry import code_named
from ...dsp.frame.constellation import MODULATIONS, Constellation
from ...dsp.frame.mapping import bit_llrs, map_bits
from ...dsp.frame.pilots import constant_modulus_pilot
from ...dsp.frame.pulse import HALF_SPAN, SPAN, Pulse
from ...dsp.frame.schedule import PilotFrame, Schedule
from .building import write_shaped
from .header import FIELD_BYTES, HEADER_CODE, HEADER_MODULATION, FrameSettings, Header, writable
from .preamble import preamble

PREAMBLE_SYMBOLS = 192
PREAMBLE = preamble(PREAMBLE_SYMBOLS)
PADDING_SYMBOLS = 64  # Of silence, to push the last block through filters along the way.
FIRST_PAYLOAD_BLOCK = 2  # After a pilot and the header.
_SILENCE = np.zeros(SPAN, np.complex64)


class Layout:
    """Orders a burst: preamble, pilot, header, payload with a pilot now and then, and padding."""

    version, padding = 1, PADDING_SYMBOLS

    def __init__(self, link: FrameSettings) -> None:
        assert link.pilot_period is not None
        self.link = link
        self.schedule = Schedule(link.grid, link.pilot_period, link.sps)
        self.pulse = Pulse(link.sps, link.rolloff)
        self._taps = self.pulse.taps * self.pulse.amplitude
        # From a burst's first sample to the peak of the first symbol of its first prefix.
        self.lead_samples = (HALF_SPAN + PREAMBLE_SYMBOLS) * link.sps

    @functools.cached_property
    def frame(self) -> PilotFrame:
        """Made on first use, like the `codec`, so that asking for a length compiles nothing."""
        return PilotFrame(self.schedule, constant_modulus_pilot(self.link.grid))

    @functools.cached_property
    def codec(self) -> PacketCodec:
        return PacketCodec(self.link.grid.size)

    def payload_blocks(self, header: Header) -> int:
        return payload_blocks(header, self.link.grid.size)

    def blocks(self, header: Header) -> int:
        """Counts all of the burst's blocks."""
        return self.schedule.blocks_for(1 + self.payload_blocks(header))

    def sample_count(self, header: Header) -> int:
        """Returns the burst's length, padding included."""
        tail = (HALF_SPAN + PADDING_SYMBOLS) * self.link.sps
        return self.lead_samples + self.blocks(header) * self.schedule.block + tail

    def write(self, header: Header, payload: bytes, out: Samples) -> None:
        """Writes the burst's samples, and zeros after them."""
        parts = self.codec.header_symbols(header), self.codec.payload_symbols(header, payload)
        blocks = self.frame.modulate(self.frame.place(np.concatenate(parts))).ravel()
        symbols = np.concatenate([_SILENCE, PREAMBLE, blocks, _SILENCE])
        write_shaped(symbols, self._taps, self.link.sps, out)


def payload_blocks(header: Header, block_size: int) -> int:
    """Counts the blocks that carry the payload."""
    bits = code_named(header.code).coded_length(8 * (header.length + CRC_BYTES))
    return -(-bits // (MODULATIONS[header.modulation] * block_size))


class PacketCodec:
    """Turns headers and payloads into whole blocks of `block_size` symbols, and back.

    Attributes:
        constellations: Of each modulation, by name.
        header_constellation: The one that all headers use.
    """

    def __init__(self, block_size: int) -> None:
        self._block_size = block_size
        self.constellations = {name: Constellation(name) for name in MODULATIONS}
        self.header_constellation = self.constellations[HEADER_MODULATION]

    def header_symbols(self, header: Header) -> Samples:
        """Makes the header's block: shape (block_size,)."""
        return self._to_symbols(
            append_crc(header.fields, (0, 0)), HEADER_CODE, self.header_constellation, 1
        )

    def read_header(self, symbols: Samples, noise_var: float) -> Header | None:
        """Undoes `header_symbols`, or returns None if the header is damaged."""
        constellation, noise_vars = self.header_constellation, np.array([noise_var])
        fields = _to_bytes(symbols, noise_vars, HEADER_CODE, constellation, FIELD_BYTES, (0, 0))
        return None if fields is None else Header.of(fields)

    def payload_symbols(self, header: Header, payload: bytes) -> Samples:
        """Makes the payload's blocks, end to end: shape (blocks · block_size,)."""
        constellation = self.constellations[header.modulation]
        blocks = payload_blocks(header, self._block_size)
        bits = append_crc(writable(payload), (header.seed, 0))
        return self._to_symbols(bits, header.code, constellation, blocks)

    def read_payload(self, header: Header, symbols: Samples, noise_vars: Reals) -> bytes | None:
        """Undoes `payload_symbols`, given each block's noise, or returns None if it is damaged."""
        constellation, seal = self.constellations[header.modulation], (header.seed, 0)
        return _to_bytes(symbols, noise_vars, header.code, constellation, header.length, seal)

    def _to_symbols(
        self, bits: Bits, code: str, constellation: Constellation, blocks: int
    ) -> Samples:
        symbols = np.empty(blocks * self._block_size, np.complex64)
        width = constellation.bits_per_symbol
        bits = encode_bits(bits, code, symbols.size * width)
        map_bits(bits, constellation.points, width, symbols)
        return symbols


def _to_bytes(
    symbols: Samples,
    noise_vars: Reals,
    code: str,
    constellation: Constellation,
    count: int,
    seal: Seal,
) -> bytes | None:
    llrs = bit_llrs(symbols, constellation.points, constellation.bits_per_symbol, noise_vars, False)
    bits, data = decode_bits(llrs.ravel(), code, 8 * (count + CRC_BYTES)), np.empty(count, np.uint8)
    return data.tobytes() if check_crc(bits, seal, data) else None
