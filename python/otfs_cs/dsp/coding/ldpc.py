"""Encodes and decodes the codes "ldpc-1/2", "ldpc-2/3", "ldpc-3/4" and "ldpc-5/6"."""

from __future__ import annotations

import functools
import operator
from typing import NamedTuple

import numpy as np

from ..._types import Bits, Floats
from ._ldpc_decoder import Beliefs, decode, fresh_beliefs, restart_if_sure
from ._ldpc_encoder import encode
from ._ldpc_layout import layout, split
from .code import Decoded, checked_bits, checked_llrs

RATES = ("1/2", "2/3", "3/4", "5/6")
MAX_ITERATIONS = 40
TURBO_ITERATIONS = 12  # In each call that asks for extrinsic LLRs.


class _WarmStart(NamedTuple):
    frame: tuple[str, int]  # Its rate, and its number of bits.
    beliefs: Beliefs


class Ldpc:
    """Codes with IEEE 802.11n's LDPC codes of one rate, as docs/codes.md specifies.

    With `extrinsic`, decoding is one pass of an iterative receiver: it runs fewer iterations and
    goes on from `previous`. Codewords whose checks held there are kept as they were, unless all
    did, in which case the caller must have found them wrong and decoding starts afresh. Without
    `extrinsic`, `previous` is ignored. An LLR may be infinite, and NaN counts as 0.

    `checks_hold` is no CRC, as the decoder can end on another codeword. Where a codeword's checks
    hold, its extrinsic LLRs are ±30. Elsewhere those from 0.5 to 4 are within 25% of the observed
    log odds below the waterfall, and larger ones overstate them within it.

    The LLRs' scale matters. At rate ½, halving them costs up to 1 dB. Doubling them costs up to
    0.3 dB, as does stopping after one call with `extrinsic` (`scripts/benchmark codes`). It comes
    within 0.05 dB of 50 rounds of sum-product in float64 (`test_ldpc_decoder.py -s`).

    >>> code = Ldpc("1/2")
    >>> code.coded_length(192), code.coded_length(8032)
    (435, 16064)
    >>> bits = np.arange(192) % 3 == 0
    >>> llrs = 4.0 * code.encode(bits) - 2
    >>> llrs[::20] *= -1
    >>> decoded = code.decode(llrs, 192)
    >>> decoded.checks_hold, np.array_equal(decoded.bits, bits)
    (True, True)
    """

    def __init__(self, rate: str) -> None:
        if rate not in RATES:
            raise ValueError(f"rate must be one of {', '.join(RATES)}, not {rate!r}")
        self.rate = rate

    def coded_length(self, count: int) -> int:
        count = operator.index(count)
        if count < 0:
            raise ValueError(f"count must be at least 0, not {count}")
        return count + split(self.rate, count)[2]

    def encode(self, bits: Bits) -> Bits:
        bits = checked_bits(bits)
        return encode(bits, layout(self.rate, bits.size))

    def decode(
        self, llrs: Floats, count: int, extrinsic: bool = False, previous: Decoded | None = None
    ) -> Decoded:
        count = operator.index(count)
        llrs, frame = checked_llrs(llrs, self, count), layout(self.rate, count)
        beliefs = self._warm(previous, count) if extrinsic else None
        beliefs = beliefs or fresh_beliefs(frame, bool(extrinsic))
        soft = np.empty(llrs.size if extrinsic else 0, np.float32)
        iterations = TURBO_ITERATIONS if extrinsic else MAX_ITERATIONS
        bits, failing = decode(llrs, frame, beliefs, iterations, soft)
        if not extrinsic:
            return Decoded(bits, None, not failing)
        return Decoded(bits, soft, not failing, _WarmStart((self.rate, count), beliefs))

    def _warm(self, previous: Decoded | None, count: int) -> Beliefs | None:
        if previous is None or (start := previous.warm_start) is None:
            return None
        if not isinstance(start, _WarmStart) or start.frame != (self.rate, count):
            raise ValueError(f"previous must come from decoding {count} bits with this code")
        restart_if_sure(start.beliefs)
        return start.beliefs


one_half = functools.partial(Ldpc, "1/2")
two_thirds = functools.partial(Ldpc, "2/3")
three_quarters = functools.partial(Ldpc, "3/4")
five_sixths = functools.partial(Ldpc, "5/6")
