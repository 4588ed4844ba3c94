"""Format 1's headers and payloads to symbols and back."""

from __future__ import annotations

import numpy as np

from ..._types import Bits, Reals, Samples
from ...dsp.coding.crc import CRC_BYTES, Seal, opened, sealed
from ...dsp.coding.framing import decode_bits, encode_bits
from ...dsp.coding.registry import code_named
from ...dsp.frame.constellation import MODULATIONS, Constellation
from ...dsp.frame.mapping import bit_llrs, map_bits
from .header import FIELD_BYTES, HEADER_CODE, HEADER_MODULATION, Header, writable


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
        return self._to_symbols(
            sealed(header.fields, (0, 0)), HEADER_CODE, self.header_constellation, 1
        )

    def read_header(self, symbols: Samples, noise_var: float) -> Header | None:
        """The inverse of `header_symbols`. None if the header is damaged."""
        constellation, noise_vars = self.header_constellation, np.array([noise_var])
        fields = _opened(symbols, noise_vars, HEADER_CODE, constellation, FIELD_BYTES, (0, 0))
        return None if fields is None else Header.of(fields)

    def payload_symbols(self, header: Header, payload: bytes) -> Samples:
        """The payload's blocks, end to end: shape (blocks · block_size,)."""
        constellation = self.constellations[header.modulation]
        blocks = payload_blocks(header, self._block_size)
        bits = sealed(writable(payload), (header.seed, 0))
        return self._to_symbols(bits, header.code, constellation, blocks)

    def read_payload(self, header: Header, symbols: Samples, noise_vars: Reals) -> bytes | None:
        """The inverse of `payload_symbols`, given each block's noise. None if it is damaged."""
        constellation, seal = self.constellations[header.modulation], (header.seed, 0)
        return _opened(symbols, noise_vars, header.code, constellation, header.length, seal)

    def _to_symbols(
        self, bits: Bits, code: str, constellation: Constellation, blocks: int
    ) -> Samples:
        symbols = np.empty(blocks * self._block_size, np.complex64)
        width = constellation.bits_per_symbol
        bits = encode_bits(bits, code, symbols.size * width)
        map_bits(bits, constellation.points, width, symbols)
        return symbols


def _opened(
    symbols: Samples,
    noise_vars: Reals,
    code: str,
    constellation: Constellation,
    count: int,
    seal: Seal,
) -> bytes | None:
    llrs = bit_llrs(symbols, constellation.points, constellation.bits_per_symbol, noise_vars, False)
    bits, data = decode_bits(llrs.ravel(), code, 8 * (count + CRC_BYTES)), np.empty(count, np.uint8)
    return data.tobytes() if opened(bits, seal, data) else None
