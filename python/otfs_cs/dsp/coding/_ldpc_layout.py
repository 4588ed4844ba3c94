"""How a frame is split over LDPC codewords, shortened and punctured.

This is an on-air format, which docs/codes.md specifies. It never changes.
"""

from __future__ import annotations

import functools
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._types import Matrix
from ._ldpc_prototypes import COLUMNS, PROTOTYPES

Indices = NDArray[np.int64]
Places = NDArray[np.uint16]

_SHORTEST = 648


class Layout(NamedTuple):
    """A frame's codewords. Where bits do not divide evenly, the first codewords get one more.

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
    """The number of codewords, their whole length, and all the parity bits that they send."""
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
def layout(rate: str, count: int) -> Layout:
    """The layout of `count` bits."""
    codewords, length, parity = split(rate, count)
    rows, blocks = _blocks(rate, length)
    z, height = length // COLUMNS, len(rows) - 1
    kept = np.zeros((2, height * z), np.uint16)
    for more in (0, 1):
        sent = min(parity // max(codewords, 1) + more, height * z)
        kept[more, :sent] = length - height * z + _unpunctured(height, z, height * z - sent)
    return Layout(codewords, z, parity, rows, blocks, kept)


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
