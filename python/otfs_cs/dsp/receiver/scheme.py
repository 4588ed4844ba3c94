"""Describes how coded bytes fill the strips of a frame, for transmitter and receiver alike."""

from __future__ import annotations

from typing import NamedTuple

from ..._kernels.jit import kernel
from ..._types import Bits, Cells
from ..coding.crc import CRC_BYTES, Seal
from ..coding.framing import Framing, framed, framing_of
from ..detection.demapper import Mapper, mapper_of, modulate
from ..frame.embedded import StripFrame, ZakTables


class Scheme(NamedTuple):
    """Holds the tables that code and map some bytes and their CRC into so many `strips`."""

    strips: int
    mapper: Mapper
    framing: Framing
    zak: ZakTables

    @classmethod
    def of(cls, frame: StripFrame, modulation: str, code: str, length: int, strips: int) -> Scheme:
        """Plan it for `length` bytes."""
        mapper = mapper_of(modulation)
        capacity = strips * frame.data_rows * mapper.axes * mapper.planes
        framing = framing_of(code, 8 * (length + CRC_BYTES), capacity)
        return cls(strips, mapper, framing, frame.zak_for(strips))


@kernel
def cells_of(scheme: Scheme, family: int, seal: Seal, data: Bits) -> Cells:
    """Return the data cells that carry these bytes, in a code of that `family`."""
    return modulate(scheme.mapper, framed(family, scheme.framing, seal, data))
