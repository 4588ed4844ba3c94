"""A codeword's 24 blocks, each stored over and over, so that a cyclic shift is only an offset.

Vectors overhang a block's z items. The lanes beyond hold true copies of the first ones, so they may
be worked on and stored like the others.
"""

from __future__ import annotations

import numpy as np

from ..._kernels.jit import inlined, leaf
from ..._kernels.shorts import WIDTH, Shorts, load, store
from ._ldpc_prototypes import COLUMNS

MAX_Z = 81
RING = 9 * WIDTH  # Items from one block's ring to the next: room for 3 · MAX_Z and the overhang.
WORD = COLUMNS * MAX_Z + 40  # Room for any codeword in its own order, and the overhang.
_CACHE_LINE = 32  # Items.


@inlined
def aligned(size: int) -> Shorts:
    """Uninitialized items that start on a cache line, so that few vectors straddle two."""
    spare = np.empty(size + _CACHE_LINE, np.int16)
    start = -(np.int64(spare.ctypes.data) // 2) % _CACHE_LINE
    return spare[start : start + size]


@leaf
def wind(word: Shorts, columns: int, z: int, rings: Shorts) -> None:
    """Fill the first `columns` rings from a codeword."""
    for column in range(columns):
        for copy in range(3):  # In this order, since each mends the overhang of the one before.
            for i in range(0, z, WIDTH):
                store(rings, column * RING + copy * z + i, load(word, column * z + i))


@leaf
def share(total: int, codewords: int, index: int) -> tuple[int, int]:
    """A codeword's share of `total` bits, and 1 if that is one more than the last's, else 0."""
    more = 1 if index < total % codewords else 0
    return total // codewords + more, more
