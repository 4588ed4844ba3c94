"""The golden-ratio interleaver: of n items, item i moves to place i·stride mod n.

S. Crozier, J. Lodge, P. Guinand and A. Hunt, "Performance of turbo-codes with relative prime and
golden interleaving strategies", International Mobile Satellite Conference, 1999.
"""

from __future__ import annotations

import functools
import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._kernels.jit import leaf
from ..._types import Bits, Floats

Item = TypeVar("Item", bound=np.generic)
_Values = TypeVar("_Values", Bits, Floats)


def interleave(values: NDArray[Item]) -> NDArray[Item]:
    """Bits or LLRs, shape (n,) to (n,).

    >>> interleave(np.arange(8, dtype=np.uint8)).tolist()
    [0, 5, 2, 7, 4, 1, 6, 3]
    """
    return _every(_strides(len(values))[1], values)


def deinterleave(values: NDArray[Item]) -> NDArray[Item]:
    """The inverse of `interleave`."""
    return _every(_strides(len(values))[0], values)


@functools.lru_cache(maxsize=64)
def _strides(length: int) -> tuple[int, int]:
    """One coprime to the length and near length/φ, which parts neighbours best; and its inverse."""
    stride = length * 618034 // 1000000
    while math.gcd(stride, length) != 1:
        stride += 1
    return stride, pow(stride, -1, length or 1)


def _every(stride: int, values: NDArray[Any]) -> NDArray[Any]:
    if values.ndim != 1:
        raise ValueError(f"values must be a flat array, not of shape {values.shape}")
    out = np.empty(values.size, values.dtype)
    _gather(values, stride, out)
    return out


@leaf
def _gather(values: _Values, stride: int, out: _Values) -> None:
    """Four places at a time, as each takes three cycles to follow from the one before."""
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
