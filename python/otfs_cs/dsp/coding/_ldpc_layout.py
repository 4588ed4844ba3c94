"""Lays a frame out over LDPC codewords, and a codeword out in memory.

The splitting, shortening and puncturing are an on-air format, which docs/codes.md specifies.

In memory each of a codeword's 24 blocks is a ring: it is stored over and over, so that a cyclic
shift is only an offset. Vectors overhang a block's z items. The lanes beyond hold true copies of
the first ones, so they may be worked on and stored like the others.
"""

from __future__ import annotations

import functools
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels.jit import inlined, leaf
from ..._kernels.shorts import WIDTH, Shorts, load, store
from ..._types import Indices, Matrix
from ._ldpc_prototypes import COLUMNS, PROTOTYPES

Places = NDArray[np.uint16]

_SHORTEST = 648
MAX_Z = 81
RING = 9 * WIDTH  # Items from one block's ring to the next: room for 3 · MAX_Z and the overhang.
WORD = COLUMNS * MAX_Z + 40  # Room for any codeword in its own order, and the overhang.
_CACHE_LINE = 32  # Items.


class LdpcLayout(NamedTuple):
    """Describes a frame's codewords. Where bits do not divide evenly, the first get one more.

    Attributes:
        codewords: How many.
        z: The side of a block, a 24th of a whole codeword.
        parity: The parity bits sent, of all codewords together.
        rows: Shape (block rows + 1,). Where each block row starts in `blocks`.
        blocks: Shape (blocks, 2). The column and the shift of each block that is not zero.
        kept: Shape (2, parity bits of a whole codeword). Each row starts with the places in the
            codeword of the parity bits sent. Row 1 is for the codewords that send one more.
    """

    codewords: int
    z: int
    parity: int
    rows: Indices
    blocks: Matrix[Indices]
    kept: Matrix[Places]


@functools.lru_cache(maxsize=256)
def split(rate: str, count: int) -> tuple[int, int, int]:
    """Returns the number of codewords, their whole length, and the parity bits that all send."""
    top, bottom = Fraction(rate).as_integer_ratio()
    units = -(-count * bottom // (_SHORTEST * top))
    if units == 4:
        codewords, length = 2, 2 * _SHORTEST
    else:
        codewords, length = -(-units // 3), min(max(units, 1), 3) * _SHORTEST
    whole = length * (bottom - top) // bottom
    nominal = -(-count * (bottom - top) // top)
    return codewords, length, max(nominal, codewords * (whole - whole // 4))


@functools.lru_cache(maxsize=64)
def layout(rate: str, count: int) -> LdpcLayout:
    """Lays out a frame of `count` bits."""
    codewords, length, parity = split(rate, count)
    rows, blocks = _blocks(rate, length)
    z, height = length // COLUMNS, len(rows) - 1
    kept = np.zeros((2, height * z), np.uint16)
    for more in (0, 1):
        sent = min(parity // max(codewords, 1) + more, height * z)
        kept[more, :sent] = length - height * z + _unpunctured(height, z, height * z - sent)
    return LdpcLayout(codewords, z, parity, rows, blocks, kept)


def _unpunctured(height: int, z: int, punctured: int) -> Indices:
    """Which parity bits are sent.

    Checks chain bit i of each block to bit i of the next. Gaps spread evenly along those chains
    never meet in one check, as gaps spread evenly in the codeword's own order can.
    """
    block, i = np.divmod(np.arange(height * z), z)
    return np.flatnonzero((i * height + block + 1) * punctured % (height * z) >= punctured)


@functools.cache
def _blocks(rate: str, length: int) -> tuple[Indices, Indices]:
    entries = np.array(PROTOTYPES[rate, length].replace("-", "-1").split(), np.int64)
    shifts = entries.reshape(-1, COLUMNS)
    row, column = np.nonzero(shifts >= 0)
    rows = np.searchsorted(row, np.arange(len(shifts) + 1)).astype(np.int64)
    return rows, np.column_stack([column, shifts[row, column]])


@inlined
def aligned(size: int) -> Shorts:
    """Allocates items that start on a cache line, so that few vectors straddle two."""
    spare = np.empty(size + _CACHE_LINE, np.int16)
    start = -(np.int64(spare.ctypes.data) // 2) % _CACHE_LINE
    return spare[start : start + size]


@leaf
def fill_rings(word: Shorts, columns: int, z: int, rings: Shorts) -> None:
    """Fill the first `columns` rings from a codeword."""
    for column in range(columns):
        for copy in range(3):  # In this order, since each mends the overhang of the one before.
            for i in range(0, z, WIDTH):
                store(rings, column * RING + copy * z + i, load(word, column * z + i))


@leaf
def share(total: int, codewords: int, index: int) -> tuple[int, int]:
    """Returns a codeword's share of `total` bits, and 1 if that is more than the last's, else 0."""
    more = 1 if index < total % codewords else 0
    return total // codewords + more, more
