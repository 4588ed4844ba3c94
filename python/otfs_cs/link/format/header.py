"""Defines what a receiver must know of a burst: the frame that was agreed, and the header."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._types import Bits
from ...dsp.coding.crc import crc32
from ...dsp.coding.registry import CODES
from ...dsp.frame.grid import Grid

FORMAT_1_CODES = ("none", "conv")  # Released receivers know no others.
HEADER_CODE, HEADER_MODULATION = "conv", "qpsk"
MAX_PAYLOAD = 0xFFFF
SEQUENCE_PERIOD = 1 << 32

_FIELDS = struct.Struct(">BBHI")
FIELD_BYTES = _FIELDS.size

# A name's position is its number on the air, so this only ever grows at the end.
_MODULATIONS = ("bpsk", "qpsk", "16qam", "64qam")
_CODE_NAMES = {entry.number: name for name, entry in CODES.items()}


@dataclass(frozen=True, match_args=False)  # Frozen, so that its members are read-only.
class FrameSettings(Protocol):
    """Names the settings of a `Link` that both ends share, and that a burst's layout depends on."""

    pilots: str
    grid: Grid
    pilot_rows: int | None
    pilot_period: int | None
    sps: int
    rolloff: float


class UnsupportedHeader(ValueError):
    """A header arrived intact, but this release cannot follow it."""


@dataclass(frozen=True)
class Header:
    """Says how to read the payload that follows."""

    length: int
    modulation: str
    code: str
    sequence: int
    version: int = 1

    @property
    def kind(self) -> tuple[int, str, str]:
        """All that a payload's layout depends on."""
        return self.length, self.modulation, self.code

    @property
    def fields(self) -> Bits:
        """The bytes on the air, which a CRC follows."""
        scheme = 16 * _MODULATIONS.index(self.modulation) + CODES[self.code].number
        return writable(_FIELDS.pack(self.version, scheme, self.length, self.sequence))

    @property
    def seed(self) -> int:
        """The start of the payload's CRCs, which ties them to this header."""
        return crc32(self.fields, 0)

    @classmethod
    def of(cls, fields: bytes, expected: int = 1) -> Header:
        """Reads intact `fields`, of a burst of the `expected` version."""
        version, scheme, length, sequence = _FIELDS.unpack(fields)
        modulation, code = divmod(scheme, 16)
        name = _CODE_NAMES.get(code, "")
        known = name in (FORMAT_1_CODES if version == 1 else CODES)
        if version != expected or not known or modulation >= len(_MODULATIONS) or length == 0:
            raise UnsupportedHeader(
                f"a burst has format version {version}, modulation {modulation}, code {code} and "
                f"length {length}, which this release cannot read; upgrade the receiver"
            )
        return cls(length, _MODULATIONS[modulation], name, sequence, version)


def writable(data: bytes) -> Bits:
    """Copies `data` into an array that kernels take."""
    return np.frombuffer(bytearray(data), np.uint8)
