"""Takes bytes to a frame's bits and back: CRC, code, interleaver, repetition and scrambler.

Of n bits, the interleaver moves bit i to place i·stride mod n. See S. Crozier, J. Lodge, P. Guinand
and A. Hunt, "Performance of turbo-codes with relative prime and golden interleaving strategies",
International Mobile Satellite Conference, 1999.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple, TypeVar

import numpy as np

from ..._kernels.jit import kernel, leaf
from ..._types import Bits, Floats
from ..frame.pilots import pseudo_random_bits
from ._ldpc_decoder import Beliefs, fresh_beliefs, restart_if_sure
from .crc import Seal, append_crc, check_crc
from .plan import Plan, decode, encode, extrinsic_of, plan_of
from .registry import code_named

_SCRAMBLER_PERIOD = 1 << 16
_Values = TypeVar("_Values", Bits, Floats)


class Framing(NamedTuple):
    """Says how the bits of a `plan` fill the `capacity` of a frame."""

    plan: Plan
    capacity: int
    stride: int  # The interleaver's.
    inverse_stride: int
    scrambler: Bits


class Decoder(NamedTuple):
    """Holds one frame's decoding over the passes of an iterative receiver.

    Attributes:
        data: The bytes of the latest pass, without their CRC.
    """

    family: int
    framing: Framing
    seal: Seal
    data: Bits
    coded: Floats
    extrinsic: Floats
    beliefs: Beliefs


@functools.lru_cache(maxsize=256)
def framing_of(code: str, count: int, capacity: int) -> Framing:
    """Plans a frame of `count` bits, any CRC included."""
    plan = plan_of(code, count)
    if not 0 < plan.length <= capacity:
        raise ValueError(f"{count} bits make {plan.length} coded ones, but 1 to {capacity} fit")
    scrambler = _periods(1 << (capacity // _SCRAMBLER_PERIOD).bit_length())
    return Framing(plan, capacity, *strides(plan.length), scrambler)


def encode_bits(bits: Bits, code: str, capacity: int) -> Bits:
    """Code, interleave, repeat and scramble: shape (k,) to (capacity,)."""
    return _interleave_and_fill(
        framing_of(code, len(bits), capacity)[2:], code_named(code).encode(bits), capacity
    )


def decode_bits(llrs: Floats, code: str, count: int) -> Bits:
    """Undoes `encode_bits`, from LLRs that are positive for 1: (capacity,) to (count,)."""
    framing = framing_of(code, count, len(llrs))
    coded = np.empty(framing.plan.length, np.float32)
    _combine(framing[2:], llrs, coded)
    return code_named(code).decode(coded, count).bits


@kernel
def framed(family: int, framing: Framing, seal: Seal, data: Bits) -> Bits:
    """Appends a CRC to these bytes, and then does what `encode_bits` does."""
    coded = encode(family, framing.plan, append_crc(data, seal))
    return _interleave_and_fill(framing[2:], coded, framing.capacity)


@kernel
def decoder_of(family: int, framing: Framing, seal: Seal, data: Bits) -> Decoder:
    """Makes a decoder that writes its bytes to `data`."""
    plan = framing.plan
    coded, extrinsic = np.empty(plan.length, np.float32), np.empty(plan.length, np.float32)
    return Decoder(family, framing, seal, data, coded, extrinsic, fresh_beliefs(plan.layout, True))


@kernel
def accepts(decoder: Decoder, llrs: Floats) -> bool:
    """Decodes, and returns whether the frame's CRC holds."""
    family, framing, seal, data, coded, extrinsic, beliefs = decoder
    _combine(framing[2:], llrs, coded)
    restart_if_sure(beliefs)
    return check_crc(decode(family, framing.plan, coded, beliefs, extrinsic), seal, data)


@kernel
def priors_of(decoder: Decoder, llrs: Floats) -> Floats:
    """Returns each bit's extrinsic LLR, after `accepts` has failed on `llrs`."""
    family, framing, _, _, coded, extrinsic, _ = decoder
    posterior = extrinsic_of(family, framing.plan, coded, extrinsic)
    interleaved = np.empty_like(coded)
    for i in range(coded.size):
        coded[i] += posterior[i]
    permute(coded, framing.stride, interleaved)
    out = np.empty_like(llrs)
    _repeat_less_own(interleaved, framing.scrambler, llrs, out)
    return out


@functools.cache
def _periods(count: int) -> Bits:
    return np.tile(pseudo_random_bits("scrambler", _SCRAMBLER_PERIOD), count)


@kernel
def _interleave_and_fill(order: tuple[int, int, Bits], coded: Bits, capacity: int) -> Bits:
    stride, _, scrambler = order
    interleaved, out = np.empty_like(coded), np.empty(capacity, np.uint8)
    permute(coded, stride, interleaved)
    _repeat_and_scramble(interleaved, scrambler, out)
    return out


@kernel
def _combine(order: tuple[int, int, Bits], llrs: Floats, coded: Floats) -> None:
    (_, inverse_stride, scrambler), summed = order, np.zeros_like(coded)
    _descramble_and_add(llrs, scrambler, summed)
    permute(summed, inverse_stride, coded)


@leaf
def _repeat_and_scramble(coded: Bits, scrambler: Bits, out: Bits) -> None:
    for start in range(0, out.size, coded.size):
        flips, target = scrambler[start:], out[start:]
        for i in range(min(coded.size, target.size)):
            target[i] = coded[i] ^ flips[i]


@leaf
def _descramble_and_add(llrs: Floats, scrambler: Bits, summed: Floats) -> None:
    for start in range(0, llrs.size, summed.size):
        flips, source = scrambler[start:], llrs[start:]
        for i in range(min(summed.size, source.size)):
            summed[i] += -source[i] if flips[i] else source[i]


@leaf
def _repeat_less_own(posterior: Floats, scrambler: Bits, llrs: Floats, out: Floats) -> None:
    for start in range(0, out.size, posterior.size):
        flips, own, target = scrambler[start:], llrs[start:], out[start:]
        for i in range(min(posterior.size, target.size)):
            target[i] = (-posterior[i] if flips[i] else posterior[i]) - own[i]


def strides(length: int) -> tuple[int, int]:
    """Returns the stride by which `permute` interleaves so many items, and the one that undoes it.

    The latter is coprime to the length and near length/φ, which parts neighbours best.

    >>> interleaved = np.empty(8, np.uint8)
    >>> permute(np.arange(8, dtype=np.uint8), strides(8)[0], interleaved)
    >>> interleaved.tolist()
    [0, 5, 2, 7, 4, 1, 6, 3]
    """
    stride = length * 618034 // 1000000
    while math.gcd(stride, length) != 1:
        stride += 1
    return pow(stride, -1, length or 1), stride


@leaf
def permute(values: _Values, stride: int, out: _Values) -> None:
    """out[i] = values[i·stride mod n]. Four at a time, as each place takes three cycles to find."""
    size = max(out.size, 1)
    hop = 4 * stride % size
    a, b, c, d = 0, stride % size, 2 * stride % size, 3 * stride % size
    for i in range(0, out.size - 3, 4):
        for k, at in enumerate((a, b, c, d)):
            out[np.uint64(i + k)] = values[np.uint64(at)]  # Unsigned, so none can be negative.
        a, b = _wrapped(a + hop, size), _wrapped(b + hop, size)
        c, d = _wrapped(c + hop, size), _wrapped(d + hop, size)
    for i in range(out.size & ~3, out.size):
        out[i] = values[i * stride % size]


@leaf
def _wrapped(place: int, size: int) -> int:
    return place - size if place >= size else place
