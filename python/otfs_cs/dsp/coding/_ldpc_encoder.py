"""Encodes LDPC in linear time, by the double diagonal in the parity part of each prototype."""

from __future__ import annotations

import numpy as np

from ..._kernels.jit import kernel, leaf
from ..._kernels.shorts import WIDTH, Shorts, load, splat, store, xor
from ..._types import Bits, Indices
from ._ldpc_layout import RING, WORD, LdpcLayout, fill_rings, share
from ._ldpc_prototypes import COLUMNS


@kernel
def encode(bits: Bits, layout: LdpcLayout) -> Bits:
    """Encodes a frame: shape (k,) to (n,)."""
    codewords, z, parity, rows, blocks, kept = layout
    word, rings = np.empty(WORD, np.int16), np.empty(COLUMNS * RING, np.int16)
    out: Bits = np.empty(bits.size + parity, np.uint8)
    coded = out
    first = COLUMNS + 1 - rows.size  # The first column of parity.
    for index in range(codewords):
        size, _ = share(bits.size, codewords, index)
        sent, more = share(parity, codewords, index)
        message = bits[index * (bits.size // codewords) + min(index, bits.size % codewords) :]
        for i in range(0, WORD, WIDTH):
            store(word, i, splat(0))
        for i in range(size):
            word[i] = coded[i] = message[i] & 1
        # In the sum of all block rows, the parity blocks cancel but for the first, unshifted.
        fill_rings(word, first, z, rings)
        for i in range(0, z, WIDTH):
            store(word, first * z + i, _sum(rings, blocks, 0, len(blocks), first, i))
        # Then each block row gives the next block.
        fill_rings(word, first + 1, z, rings)
        for row in range(rows.size - 2):
            at = (first + row + 1) * z
            for i in range(0, z, WIDTH):
                total = _sum(rings, blocks, rows[row], rows[row + 1], first + 1, i)
                store(word, at + i, xor(total, load(word, at - z + i)) if row else total)
        coded = coded[size:]
        for i in range(sent):
            coded[i] = word[kept[more, i]]
        coded = coded[sent:]
    return out


@leaf
def _sum(rings: Shorts, blocks: Indices, start: int, stop: int, columns: int, i: int) -> Shorts:
    """A vector from lane `i` on: the sum of those blocks that lie in the first `columns`."""
    total = splat(0)
    for block in range(start, stop):
        if blocks[block, 0] < columns:
            total = xor(total, load(rings, blocks[block, 0] * RING + blocks[block, 1] + i))
    return total
