"""Implements the code "none"."""

from __future__ import annotations

import numpy as np

from ..._kernels.jit import leaf
from ..._types import Bits, Floats
from .code import Decoded, checked_bits, checked_llrs


class Uncoded:
    """Sends the bits as they are, so that none says anything of another."""

    def coded_length(self, count: int) -> int:
        return count

    def encode(self, bits: Bits) -> Bits:
        return checked_bits(bits).copy()

    def decode(
        self, llrs: Floats, count: int, extrinsic: bool = False, previous: Decoded | None = None
    ) -> Decoded:
        llrs = checked_llrs(llrs, self, count)
        bits = np.empty(count, np.uint8)
        decide(llrs, bits)
        return Decoded(bits, np.zeros(count, np.float32) if extrinsic else None, True)


@leaf
def decide(llrs: Floats, bits: Bits) -> None:
    for i in range(bits.size):
        bits[i] = llrs[i] > 0
