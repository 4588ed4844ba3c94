"""Turns bytes into bits with a CRC-32 after them, and back. The CRC is that of zlib."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..._kernels.jit import ZERO, brief, leaf
from ..._types import Bits

CRC_BYTES = 4
_POLYNOMIAL, _ONES = 0xEDB88320, 0xFFFFFFFF
# Times eight bytes of 0 or 1, this gathers them in the top byte. Times a byte, it spreads that out.
_GATHER, _LOW_BITS = np.uint64(0x8040201008040201), np.uint64(0x0101010101010101)

# What a CRC is tied to: the CRC of what is taken to come before the bytes, and bits to flip in it.
Seal = tuple[int, int]
UNTIED = ZERO, ZERO


def _tables() -> NDArray[np.uint32]:
    """Row k is the remainder of a byte that k more follow."""
    rows = [np.arange(256, dtype=np.uint32)]
    for _ in range(4):
        row = rows[-1]
        for _ in range(8):
            row = row >> 1 ^ (row & 1) * np.uint32(_POLYNOMIAL)
        rows.append(row)
    return np.array(rows[1:])


_TABLES = _tables()


@leaf
def crc32(data: Bits, seed: int) -> int:
    """Computes the CRC, four bytes at a time."""
    crc, whole = seed ^ _ONES, data.size & ~3
    for i in range(0, whole, 4):
        before, crc = crc, 0
        for k in range(4):
            crc ^= _TABLES[3 - k, np.uint8(before >> 8 * k ^ data[np.uint64(i + k)])]
    for i in range(whole, data.size):
        crc = crc >> 8 ^ _TABLES[0, np.uint8(crc ^ data[i])]
    return crc ^ _ONES


@brief
def append_crc(data: Bits, seal: Seal) -> Bits:
    """Returns the bits of these bytes and of their CRC, the highest first."""
    crc, words = crc32(data, seal[0]) ^ seal[1], np.empty(data.size + CRC_BYTES, np.uint64)
    for i in range(data.size):
        words[i] = _spread(data[i])
    for k in range(CRC_BYTES):
        words[-1 - k] = _spread(np.uint8(crc >> 8 * k))
    return words.view(np.uint8)


@leaf
def check_crc(bits: Bits, seal: Seal, data: Bits) -> bool:
    """Undoes `append_crc`, into `data`, and returns whether the CRC holds."""
    words, crc = bits.view(np.uint64), 0
    for i in range(data.size):
        data[i] = _gathered(words[i])
    for k in range(CRC_BYTES):
        crc = crc << 8 | int(_gathered(words[data.size + k]))
    return crc == crc32(data, seal[0]) ^ seal[1]


@leaf
def _spread(byte: np.uint8) -> np.uint64:
    return np.uint64(byte) * _GATHER >> np.uint64(7) & _LOW_BITS


@leaf
def _gathered(word: np.uint64) -> np.uint8:
    return np.uint8(word * _GATHER >> np.uint64(56))
