"""Defines what every code offers, and checks its arguments."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._types import Bits, Floats


class Decoded(NamedTuple):
    """Holds what a decoder made of n coded bits that carry k.

    Attributes:
        bits: Shape (k,).
        extrinsic: Shape (n,), or None unless asked for. The LLR of each coded bit, given all the
            others but not itself.
        checks_hold: False if the decoder knows that it failed. One that always ends on a
            codeword always says True, and only a CRC can tell more.
        warm_start: The decoder's own notes, for a later call that gets this as `previous`.
    """

    bits: Bits
    extrinsic: Floats | None
    checks_hold: bool
    warm_start: Any = None


class Code(Protocol):
    """Codes a frame of any k bits as n. It keeps no state, so threads may share it.

    Bits are uint8, one an item. LLRs are float32, ln P(1)/P(0).
    """

    def coded_length(self, count: int) -> int:
        """Returns n, for k = `count`."""

    def encode(self, bits: Bits) -> Bits:
        """Encodes shape (k,) to (n,)."""

    def decode(
        self, llrs: Floats, count: int, extrinsic: bool = False, previous: Decoded | None = None
    ) -> Decoded:
        """Finds the `count` bits behind `llrs`, of shape (n,).

        `previous` is what the last call with `extrinsic` made of the same frame. An iterative
        decoder goes on from there and may overwrite its `warm_start`. Others ignore it, and a
        code that is never given one need not have the argument.
        """


def checked_bits(bits: Bits) -> Bits:
    """Returns `bits` as kernels want them."""
    if np.ndim(bits) != 1:
        raise ValueError(f"bits must be a flat array, not of shape {np.shape(bits)}")
    array = np.ascontiguousarray(bits, np.uint8)
    return array if array.flags.writeable else array.copy()


def checked_llrs(llrs: Floats, code: Code, count: int) -> Floats:
    """Returns `llrs` as kernels want them, if `code` makes that many of `count` bits."""
    if count < 0:
        raise ValueError(f"count must be at least 0, not {count}")
    array, length = np.ascontiguousarray(llrs, np.float32), code.coded_length(count)
    if array.shape != (length,):
        raise ValueError(f"llrs must have shape ({length},) for {count} bits, not {array.shape}")
    return array if array.flags.writeable else array.copy()
