"""Format 1's headers and payloads to symbols and back."""

from __future__ import annotations

import numpy as np

from ..._types import Reals, Samples
from ...dsp.coding.registry import code_named
from ...dsp.frame.constellation import MODULATIONS, Constellation
from ...dsp.frame.mapping import bit_llrs, map_bits
from .bits import bits_of, bytes_of, decode_bits, encode_bits
from .header import CRC_BYTES, HEADER_BYTES, HEADER_CODE, HEADER_MODULATION, Header


def payload_blocks(header: Header, block_size: int) -> int:
    """The blocks that carry the payload."""
    bits = code_named(header.code).coded_length(8 * (header.length + CRC_BYTES))
    return -(-bits // (MODULATIONS[header.modulation] * block_size))


class PacketCodec:
    """Fills whole blocks of `block_size` symbols, wherever the frame then puts them.

    Attributes:
        constellations: Of each modulation, by name.
        header_constellation: The one that all headers use.
    """

    def __init__(self, block_size: int) -> None:
        self._block_size = block_size
        self.constellations = {name: Constellation(name) for name in MODULATIONS}
        self.header_constellation = self.constellations[HEADER_MODULATION]

    def header_symbols(self, header: Header) -> Samples:
        """The header's block: shape (block_size,)."""
        return self._to_symbols(header.pack(), HEADER_CODE, self.header_constellation, 1)

    def read_header(self, symbols: Samples, noise_var: float) -> Header | None:
        """The inverse of `header_symbols`. None if the header is damaged."""
        constellation, noise_vars = self.header_constellation, np.array([noise_var])
        return Header.unpack(
            _to_bytes(symbols, noise_vars, HEADER_CODE, constellation, HEADER_BYTES)
        )

    def payload_symbols(self, header: Header, payload: bytes) -> Samples:
        """The payload's blocks, end to end: shape (blocks · block_size,)."""
        constellation = self.constellations[header.modulation]
        blocks = payload_blocks(header, self._block_size)
        return self._to_symbols(header.seal(payload), header.code, constellation, blocks)

    def read_payload(self, header: Header, symbols: Samples, noise_vars: Reals) -> bytes | None:
        """The inverse of `payload_symbols`, given each block's noise. None if it is damaged."""
        constellation, count = self.constellations[header.modulation], header.length + CRC_BYTES
        return header.unseal(_to_bytes(symbols, noise_vars, header.code, constellation, count))

    def _to_symbols(
        self, data: bytes, code: str, constellation: Constellation, blocks: int
    ) -> Samples:
        symbols = np.empty(blocks * self._block_size, np.complex64)
        width = constellation.bits_per_symbol
        bits = encode_bits(bits_of(data), code, symbols.size * width)
        map_bits(bits, constellation.points, width, symbols)
        return symbols


def _to_bytes(
    symbols: Samples, noise_vars: Reals, code: str, constellation: Constellation, count: int
) -> bytes:
    llrs = bit_llrs(symbols, constellation.points, constellation.bits_per_symbol, noise_vars, False)
    return bytes_of(decode_bits(llrs.ravel(), code, 8 * count))
