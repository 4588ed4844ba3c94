"""Decodes a frame's LDPC codewords by layered belief propagation, a block row's z checks at once.

It works on 16-bit levels. A level is an LLR in eighths, with the sign turned so that its top bit is
the bit decided.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import brief, kernel, leaf
from ..._kernels.shorts import (
    WIDTH,
    Shorts,
    add,
    count_negative,
    excess,
    load,
    magnitude,
    maximum,
    minimum,
    shift_right,
    splat,
    store,
    subtract,
    where_equal,
    xor,
)
from ..._types import Bits, Floats, Indices
from ._ldpc_layout import RING, WORD, LdpcLayout, Places, aligned, fill_rings, share
from ._ldpc_prototypes import COLUMNS

_LEVELS_PER_NAT = 8
_CONFIDENT = 30 * _LEVELS_PER_NAT  # The extrinsic level in a codeword whose checks hold.
_MAX_STALLED = 12  # Iterations without a new low in failing checks, before giving up.
_FRESH = -1  # In `failing`, for a codeword with no messages yet.
_MAX_BLOCKS = 88  # In a prototype.
_MAX_VECTORS = 3  # In a block.
# LLRs above the knee are compressed rather than clipped, so overconfident ones keep their order.
_KNEE, _SLOPE = 24, 1 / 8
# A check can overrule any received bit. No bit is in more than 12 checks, and 12 messages and a
# known bit stay below 2^15, so no sum overflows and each message can be taken out again exactly.
_MAX_RECEIVED, _MAX_MESSAGE, _KNOWN = 1500, 2200, 6000
_REACH = 22  # ln(1 + e^−x) is taken as (_REACH − x)/4 in levels, and as 0 beyond.


class Beliefs(NamedTuple):
    """Holds the decoder's state, from which a later pass goes on.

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
def fresh_beliefs(layout: LdpcLayout, lasting: bool) -> Beliefs:
    """Makes a new state. Unless `lasting`, all codewords use the same memory in turn."""
    slots = layout.codewords if lasting else 1
    messages = aligned(slots * len(layout.blocks) * -(-layout.z // WIDTH) * WIDTH)
    failing = np.full(layout.codewords, _FRESH, np.int64)
    return Beliefs(failing, messages, np.empty(slots * WORD, np.int16))


@leaf
def restart_if_sure(beliefs: Beliefs) -> None:
    """Forgets the state if all checks held, since a caller that is back found the bits wrong."""
    for fails in beliefs.failing:
        if fails:
            return
    beliefs.failing[:] = _FRESH


@kernel
def decode(
    llrs: Floats, layout: LdpcLayout, beliefs: Beliefs, iterations: int, extrinsic: Floats
) -> tuple[Bits, int]:
    """Returns the bits, and the number of checks that fail.

    `extrinsic` is empty, or else is filled and `beliefs` must be lasting.
    """
    (codewords, z, parity, rows, blocks, kept), (failing, all_messages, all_sums) = layout, beliefs
    bits = np.empty(llrs.size - parity, np.uint8)
    indices = np.empty(COLUMNS + _MAX_BLOCKS, np.int64)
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
            _quantize(llrs[coded : coded + size + sent], levels)
            _depuncture(levels, size, places[:sent], length - places.size, length, received)
            if not fresh:
                for i in range(0, length, WIDTH):
                    store(word, i, add(load(received, i), load(sums, i)))
            fill_rings(received if fresh else word, COLUMNS, z, rings)
            for column in range(COLUMNS):
                turns[column] = 0
            fewest, stalled = length, 0
            for iteration in range(iterations + 1):
                _locate(blocks, 0, len(blocks), z, turns, starts)
                fails = _count_failing(rings, z, rows, starts)
                stalled = 0 if fails < fewest else stalled + 1
                fewest = min(fewest, fails)
                if fails == 0 or iteration == iterations or stalled == _MAX_STALLED:
                    break
                if fresh and iteration == 0:
                    for i in range(0, span, WIDTH):
                        store(messages, i, splat(0))
                _update_checks(rings, z, rows, blocks, turns, starts, messages, checks)
            for column in range(COLUMNS):
                start = column * RING + (z - turns[column] if turns[column] else 0)
                for i in range(0, z, WIDTH):
                    store(word, column * z + i, load(rings, start + i))
            if not fails:  # Huge LLRs can turn a shortened bit to 1, and that is no codeword.
                fails = _any_one(word, size, length - places.size)
            for i in range(0, length, WIDTH):
                level = load(word, i)
                sure = _signed(splat(_CONFIDENT), level)
                store(sums, i, subtract(level, load(received, i)) if fails else sure)
            failing[index] = fails
        _hard_bits(word if fails else sums, bits[bit : bit + size])
        if extrinsic.size:
            _sent_llrs(sums, size, places[:sent], extrinsic[coded:])
        bit, coded, total = bit + size, coded + size + sent, total + fails
    return bits, total


@leaf
def _any_one(word: Shorts, start: int, stop: int) -> int:
    """1 if any of those bits is decided as 1, else 0."""
    ones = 0
    for i in range(start, stop, WIDTH):
        ones += count_negative(load(word, i), stop - i)
    return min(ones, 1)


@leaf
def _quantize(llrs: Floats, levels: Shorts) -> None:
    """Turns LLRs into levels. Only 0 and NaN lose their sign."""
    zero, top = np.float32(0), np.float32(_MAX_RECEIVED)
    for i in range(llrs.size):
        size = abs(llrs[i]) * np.float32(_LEVELS_PER_NAT)
        bent = size * np.float32(_SLOPE) + np.float32(_KNEE * _LEVELS_PER_NAT * (1 - _SLOPE))
        size = size if size < bent else bent
        size = size if size < top else top
        size = size + np.float32(0.5) if size > np.float32(1) else np.float32(1)
        level = -size if llrs[i] > zero else size if llrs[i] < zero else zero  # NaN is neither.
        levels[i] = np.int32(level)


@leaf
def _depuncture(
    levels: Shorts, size: int, places: Places, k: int, length: int, word: Shorts
) -> None:
    """Undo shortening from `k` bits to `size`, and puncturing. Each loop mends an overhang."""
    for i in range(0, size, WIDTH):
        store(word, i, load(levels, i))
    for i in range(size, k, WIDTH):
        store(word, i, splat(_KNOWN))
    for i in range(k, length, WIDTH):
        store(word, i, splat(0))
    parity = levels[size:]
    if places.size == length - k:
        for i in range(0, places.size, WIDTH):
            store(word, k + i, load(parity, i))
    else:
        for i in range(places.size):
            word[places[i]] = parity[i]


@leaf
def _hard_bits(levels: Shorts, bits: Bits) -> None:
    """The first bits of a codeword."""
    for i in range(bits.size):
        bits[i] = levels[i] < 0


@leaf
def _sent_llrs(sums: Shorts, size: int, places: Places, llrs: Floats) -> None:
    """The LLRs of the bits that were sent, from a whole codeword's levels."""
    step, parity = np.float32(-1 / _LEVELS_PER_NAT), llrs[size:]
    for i in range(size):
        llrs[i] = np.float32(sums[i]) * step
    for i in range(places.size):
        parity[i] = np.float32(sums[places[i]]) * step


@leaf
def _locate(blocks: Indices, start: int, stop: int, z: int, turns: Indices, out: Indices) -> None:
    """Where in the rings each of those blocks finds the bit of its first check."""
    for block in range(np.uint64(start), np.uint64(stop)):
        column = blocks[block, 0]
        offset = blocks[block, 1] - turns[np.uint64(column)]
        out[block] = column * RING + (offset + z if offset < 0 else offset)


@leaf
def _count_failing(rings: Shorts, z: int, rows: Indices, starts: Indices) -> int:
    """A check with an undecided bit fails too, or silence would pass for the codeword of zeros."""
    count, zeros = 0, splat(0)
    for row in range(rows.size - 1):
        for i in range(0, z, WIDTH):
            signs, least = zeros, splat(1)
            for block in range(np.uint64(rows[row]), np.uint64(rows[row + 1])):
                level = load(rings, starts[block] + i)
                signs, least = xor(signs, level), minimum(least, magnitude(level))
            count += count_negative(where_equal(least, zeros, splat(-1), signs), z - i)
    return count


@leaf
def _update_checks(
    rings: Shorts,
    z: int,
    rows: Indices,
    blocks: Indices,
    turns: Indices,
    starts: Indices,
    messages: Shorts,
    checks: Shorts,
) -> None:
    """Update every check once.

    A check sends two sizes. Its weakest bit gets the box-plus of all the others. The others get
    that of all bits, their own included, which changes little since they are not the weakest.
    """
    for row in range(rows.size - 1):
        start, stop = np.uint64(rows[row]), np.uint64(rows[row + 1])
        _locate(blocks, rows[row], rows[row + 1], z, turns, starts)
        # The whole block row is read before any of it is written, since the rings turn.
        for i in range(0, z, WIDTH):
            signs, least, rest = splat(0), splat(_MAX_MESSAGE), splat(2 * _MAX_MESSAGE)
            at = i * len(blocks) + rows[row] * WIDTH
            for block in range(start, stop):
                level = subtract(load(rings, starts[block] + i), load(messages, at))
                store(messages, at, level)
                size = magnitude(level)
                rest = _box_plus(rest, maximum(least, size))
                signs, least, at = xor(signs, level), minimum(least, size), at + WIDTH
            store(checks, 3 * i, signs)
            store(checks, 3 * i + WIDTH, least)
            store(checks, 3 * i + 2 * WIDTH, rest)
        for i in range(0, z, WIDTH):
            signs, least = load(checks, 3 * i), load(checks, 3 * i + WIDTH)
            rest = load(checks, 3 * i + 2 * WIDTH)
            whole, at = _box_plus(rest, least), i * len(blocks) + rows[row] * WIDTH
            for block in range(start, stop):
                level, ring = load(messages, at), blocks[block, 0] * RING + i
                size = where_equal(magnitude(level), least, rest, whole)
                message = _signed(size, xor(signs, level))
                store(messages, at, message)
                level, at = add(level, message), at + WIDTH
                store(rings, ring, level)
                store(rings, ring + z, level)
        for block in range(start, stop):
            turns[np.uint64(blocks[block, 0])] = blocks[block, 1]


@leaf
def _box_plus(a: Shorts, b: Shorts) -> Shorts:
    """Of vectors of sizes: min(a, b) − f(|a − b|) + f(a + b), where f(x) is ln(1 + e^−x)."""
    low = minimum(a, b)
    near = excess(splat(_REACH), subtract(maximum(a, b), low))
    return subtract(low, shift_right(minimum(near, add(low, low)), splat(2)))


@leaf
def _signed(size: Shorts, signs: Shorts) -> Shorts:
    """The vector `size`, negated where `signs` is negative."""
    mask = shift_right(signs, splat(15))
    return subtract(xor(size, mask), mask)
