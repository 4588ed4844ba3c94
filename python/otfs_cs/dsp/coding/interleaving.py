"""The golden-ratio interleaver: of n items, item i moves to place i·stride mod n.

S. Crozier, J. Lodge, P. Guinand and A. Hunt, "Performance of turbo-codes with relative prime and
golden interleaving strategies", International Mobile Satellite Conference, 1999.
"""

from __future__ import annotations

import math
from typing import TypeVar

import numpy as np

from ..._kernels.jit import leaf
from ..._types import Bits, Floats

_Values = TypeVar("_Values", Bits, Floats)


def strides(length: int) -> tuple[int, int]:
    """For `every`: the one that interleaves so many items, and the one that undoes that.

    The latter is coprime to the length and near length/φ, which parts neighbours best.

    >>> mixed = np.empty(8, np.uint8)
    >>> every(np.arange(8, dtype=np.uint8), strides(8)[0], mixed)
    >>> mixed.tolist()
    [0, 5, 2, 7, 4, 1, 6, 3]
    """
    stride = length * 618034 // 1000000
    while math.gcd(stride, length) != 1:
        stride += 1
    return pow(stride, -1, length or 1), stride


@leaf
def every(values: _Values, stride: int, out: _Values) -> None:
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
