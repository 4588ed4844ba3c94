"""Layered belief propagation over a frame's codewords. docs/codes.md has the measurements."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import brief, kernel, leaf
from ..._kernels.shorts import WIDTH, Shorts, add, count_negative, load, splat, store, subtract
from ..._types import Bits, Floats
from ._ldpc_checks import count_failing, locate, signed, sweep
from ._ldpc_layout import Indices, Layout
from ._ldpc_levels import LEVELS_PER_NAT, decide, place, quantize, report
from ._ldpc_prototypes import COLUMNS
from ._ldpc_rings import RING, WORD, aligned, share, wind

_CONFIDENT = 30 * LEVELS_PER_NAT  # The extrinsic level in a codeword whose checks hold.
_PATIENCE = 12  # Iterations without a new low in failing checks, before giving up.
_FRESH = -1  # In `failing`, for a codeword with no messages yet.
_MAX_BLOCKS = 88  # In a prototype.
_MAX_VECTORS = 3  # In a block.


class Beliefs(NamedTuple):
    """What decoding leaves behind, and goes on from.

    Attributes:
        failing: Shape (codewords,). How many checks fail in each.
        messages: From checks to bits, by codeword, block and check.
        sums: Of the messages to each bit, by codeword and bit. Where no check fails, the
            codeword itself at a confident level.
    """

    failing: Indices
    messages: Shorts
    sums: Shorts


@brief
def fresh_beliefs(layout: Layout, lasting: bool) -> Beliefs:
    """Unless `lasting`, all codewords use the same memory in turn."""
    slots = layout.codewords if lasting else 1
    messages = aligned(slots * len(layout.blocks) * -(-layout.z // WIDTH) * WIDTH)
    failing = np.full(layout.codewords, _FRESH, np.int64)
    return Beliefs(failing, messages, np.empty(slots * WORD, np.int16))


@leaf
def restart_if_sure(beliefs: Beliefs) -> None:
    """If all checks held and the caller comes again, it has found the bits wrong."""
    for fails in beliefs.failing:
        if fails:
            return
    beliefs.failing[:] = _FRESH


@kernel
def decode(
    llrs: Floats, layout: Layout, beliefs: Beliefs, iterations: int, extrinsic: Floats
) -> tuple[Bits, int]:
    """The bits, and the number of checks that fail.

    `extrinsic` is empty, or else is filled and `beliefs` must be lasting.
    """
    (codewords, z, parity, rows, blocks, kept), (failing, all_messages, all_sums) = layout, beliefs
    bits, indices = (
        np.empty(llrs.size - parity, np.uint8),
        np.empty(COLUMNS + _MAX_BLOCKS, np.int64),
    )
    scratch = aligned(COLUMNS * RING + 3 * WORD + 3 * _MAX_VECTORS * WIDTH)
    rings, scratch = scratch[: COLUMNS * RING], scratch[COLUMNS * RING :]
    received, word, levels = scratch[:WORD], scratch[WORD : 2 * WORD], scratch[2 * WORD : 3 * WORD]
    checks = scratch[3 * WORD :]
    # A ring stays turned as the last block row left it, which saves turning it back each time.
    turns, starts = indices[:COLUMNS], indices[COLUMNS:]
    length, span = COLUMNS * z, len(blocks) * ((z + WIDTH - 1) // WIDTH * WIDTH)
    bit = coded = total = 0
    for index in range(codewords):
        size, _ = share(bits.size, codewords, index)
        sent, more = share(parity, codewords, index)
        slot = index if extrinsic.size else 0
        messages, sums, places = all_messages[slot * span :], all_sums[slot * WORD :], kept[more]
        fails, fresh = failing[index], failing[index] == _FRESH
        if fails:
            quantize(llrs[coded : coded + size + sent], levels)
            place(levels, size, places[:sent], length - places.size, length, received)
            if not fresh:
                for i in range(0, length, WIDTH):
                    store(word, i, add(load(received, i), load(sums, i)))
            wind(received if fresh else word, COLUMNS, z, rings)
            for column in range(COLUMNS):
                turns[column] = 0
            fewest, stalled = length, 0
            for iteration in range(iterations + 1):
                locate(blocks, 0, len(blocks), z, turns, starts)
                fails = count_failing(rings, z, rows, starts)
                stalled = 0 if fails < fewest else stalled + 1
                fewest = min(fewest, fails)
                if fails == 0 or iteration == iterations or stalled == _PATIENCE:
                    break
                if fresh and iteration == 0:
                    for i in range(0, span, WIDTH):
                        store(messages, i, splat(0))
                sweep(rings, z, rows, blocks, turns, starts, messages, checks)
            for column in range(COLUMNS):
                start = column * RING + (z - turns[column] if turns[column] else 0)
                for i in range(0, z, WIDTH):
                    store(word, column * z + i, load(rings, start + i))
            if not fails:  # Huge LLRs can turn a shortened bit to 1, and that is no codeword.
                fails = _any_one(word, size, length - places.size)
            for i in range(0, length, WIDTH):
                level = load(word, i)
                sure = signed(splat(_CONFIDENT), level)
                store(sums, i, subtract(level, load(received, i)) if fails else sure)
            failing[index] = fails
        decide(word if fails else sums, bits[bit : bit + size])
        if extrinsic.size:
            report(sums, size, places[:sent], extrinsic[coded:])
        bit, coded, total = bit + size, coded + size + sent, total + fails
    return bits, total


@leaf
def _any_one(word: Shorts, start: int, stop: int) -> int:
    """1 if any of those bits is decided as 1, else 0."""
    ones = 0
    for i in range(start, stop, WIDTH):
        ones += count_negative(load(word, i), stop - i)
    return min(ones, 1)
