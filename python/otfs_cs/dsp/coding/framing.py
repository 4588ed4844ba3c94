"""Bytes onto the air and back, in every format: CRC, code, interleaver, repetition, scrambler."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel, leaf
from ..._types import Bits, Floats
from ..frame.pilots import pseudo_random_bits
from ._ldpc_decoder import Beliefs, fresh_beliefs, restart_if_sure
from .crc import Seal, opened, sealed
from .interleaving import every, strides
from .plan import Plan, decode, encode, extrinsic_of, plan_of
from .registry import code_named

_SCRAMBLER_PERIOD = 1 << 16


class Framing(NamedTuple):
    """How the bits of a `plan` fill the `capacity` of a frame."""

    plan: Plan
    capacity: int
    mixing: int  # The interleaver's stride,
    unmixing: int  # and its inverse.
    scrambler: Bits


class Decoder(NamedTuple):
    """Of one frame, over the passes of an iterative receiver.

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
    """For `count` bits, with any CRC."""
    plan = plan_of(code, count)
    if not 0 < plan.length <= capacity:
        raise ValueError(f"{count} bits make {plan.length} coded ones, but 1 to {capacity} fit")
    scrambler = _periods(1 << (capacity // _SCRAMBLER_PERIOD).bit_length())
    return Framing(plan, capacity, *strides(plan.length), scrambler)


def encode_bits(bits: Bits, code: str, capacity: int) -> Bits:
    """Code, interleave, repeat and scramble: shape (k,) to (capacity,)."""
    return _on_air(
        framing_of(code, len(bits), capacity)[2:], code_named(code).encode(bits), capacity
    )


def decode_bits(llrs: Floats, code: str, count: int) -> Bits:
    """The inverse of `encode_bits`, from LLRs that are positive for 1: (capacity,) to (count,)."""
    framing = framing_of(code, count, len(llrs))
    coded = np.empty(framing.plan.length, np.float32)
    _combine(framing[2:], llrs, coded)
    return code_named(code).decode(coded, count).bits


@kernel
def framed(family: int, framing: Framing, seal: Seal, data: Bits) -> Bits:
    """`encode_bits` of these bytes and their CRC."""
    coded = encode(family, framing.plan, sealed(data, seal))
    return _on_air(framing[2:], coded, framing.capacity)


@kernel
def decoder_of(family: int, framing: Framing, seal: Seal, data: Bits) -> Decoder:
    """It writes the bytes to `data`."""
    plan = framing.plan
    coded, extrinsic = np.empty(plan.length, np.float32), np.empty(plan.length, np.float32)
    return Decoder(family, framing, seal, data, coded, extrinsic, fresh_beliefs(plan.layout, True))


@kernel
def accepts(decoder: Decoder, llrs: Floats) -> bool:
    """Decode. True if the frame's CRC holds."""
    family, framing, seal, data, coded, extrinsic, beliefs = decoder
    _combine(framing[2:], llrs, coded)
    restart_if_sure(beliefs)
    return opened(decode(family, framing.plan, coded, beliefs, extrinsic), seal, data)


@kernel
def priors_of(decoder: Decoder, llrs: Floats) -> Floats:
    """After `accepts` has failed on `llrs`: each bit's LLR, given all the others but not itself."""
    family, framing, _, _, coded, extrinsic, _ = decoder
    posterior, mixed = extrinsic_of(family, framing.plan, coded, extrinsic), np.empty_like(coded)
    for i in range(coded.size):
        coded[i] += posterior[i]
    every(coded, framing.mixing, mixed)
    out = np.empty_like(llrs)
    _repeat_less_own(mixed, framing.scrambler, llrs, out)
    return out


@functools.cache
def _periods(count: int) -> Bits:
    return np.tile(pseudo_random_bits("scrambler", _SCRAMBLER_PERIOD), count)


@kernel
def _on_air(order: tuple[int, int, Bits], coded: Bits, capacity: int) -> Bits:
    (mixing, _, scrambler), mixed, out = order, np.empty_like(coded), np.empty(capacity, np.uint8)
    every(coded, mixing, mixed)
    _repeat_and_scramble(mixed, scrambler, out)
    return out


@kernel
def _combine(order: tuple[int, int, Bits], llrs: Floats, coded: Floats) -> None:
    (_, unmixing, scrambler), summed = order, np.zeros_like(coded)
    _descramble_and_add(llrs, scrambler, summed)
    every(summed, unmixing, coded)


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
