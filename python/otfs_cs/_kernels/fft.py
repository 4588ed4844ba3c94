"""An FFT that kernels can call: Stockham's radix 4 for powers of two, Bluestein's for the rest.

Numba has none, and a call back into SciPy would cost many times a 256-point transform and take
the GIL. Neither direction is normalized.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .._types import Cube, Matrix, Samples
from .jit import kernel, leaf
from .simd import conj, lane, load4, store, swap, transpose
from .vectors import multiply

FORWARD, INVERSE = np.int64(0), np.int64(1)  # Plain literals would compile a kernel for each.
_TWIDDLES, _CHIRP, _FILTER = 0, 1, 2
_SMALLEST = 16


class Fft(NamedTuple):
    """Tables for one length, which threads may share, and scratch space, which they may not."""

    tables: Cube[Samples]
    scratch: Matrix[Samples]


@functools.lru_cache(maxsize=16)
def fft_tables(size: int) -> Samples:
    """The tables for transforms of length `size`, indexed [direction, table, position]."""
    direct = size >= _SMALLEST and size & (size - 1) == 0
    padded = size if direct else max(_SMALLEST, 1 << (2 * size - 2).bit_length())
    tables = np.zeros((2, 1 if direct else 3, padded), np.complex64)
    turns = np.outer([1, 2, 3, 0], np.arange(padded // 4)).ravel() / padded
    tables[FORWARD, _TWIDDLES] = np.exp(-2j * np.pi * turns)
    if not direct:
        n = np.arange(size)
        chirp = np.exp(-1j * np.pi * (n * n % (2 * size)) / size)
        response = np.zeros(padded, complex)
        response[n] = response[-n] = chirp.conj()
        tables[FORWARD, _CHIRP, :size] = chirp
        tables[FORWARD, _FILTER] = np.fft.fft(response) / padded
    tables[INVERSE] = tables[FORWARD].conj()
    return tables


@kernel
def prepare(tables: Cube[Samples]) -> Fft:
    """An `Fft` for the calling thread."""
    return Fft(tables, np.empty((tables.shape[1], tables.shape[2]), np.complex64))


@leaf
def transform(fft: Fft, direction: np.int64, values: Samples, out: Samples) -> None:
    """out = DFT(values). The two must be different arrays."""
    tables, scratch = fft
    if tables.shape[1] == 1:
        _power_of_two(tables[direction, _TWIDDLES], direction, values, out, scratch[0])
        return
    chirp, padded, spectrum = tables[direction, _CHIRP], scratch[1], scratch[2]
    multiply(values, chirp, padded[: out.size])
    padded[out.size :] = 0
    _power_of_two(tables[FORWARD, _TWIDDLES], FORWARD, padded, spectrum, scratch[0])
    multiply(spectrum, tables[direction, _FILTER], spectrum)
    _power_of_two(tables[INVERSE, _TWIDDLES], INVERSE, spectrum, padded, scratch[0])
    multiply(padded, chirp, out)


@leaf
def _power_of_two(
    twiddles: Samples, direction: np.int64, values: Samples, out: Samples, scratch: Samples
) -> None:
    # Passes alternate between two buffers; start so that the last one lands in `out`.
    first, second = (out, scratch) if _passes(out.size) % 2 else (scratch, out)
    _first_pass(twiddles, direction, values, first)
    _later_passes(twiddles, direction, out.size // 4, first, second, first)


@leaf
def transform_columns(
    twiddles: Samples, direction: np.int64, rows: int, values: Samples, out: Samples, spare: Samples
) -> None:
    """The DFT down each column of a flat matrix: 2^k rows, k > 0, of a multiple of four columns."""
    first, second = (out, spare) if _passes(rows) % 2 else (spare, out)
    _later_passes(twiddles, direction, rows, values, first, second)


@leaf
def _passes(length: int) -> int:
    count = 0
    while length > 1:
        length, count = length >> 2, count + 1
    return count


@leaf
def _first_pass(twiddles: Samples, direction: np.int64, source: Samples, target: Samples) -> None:
    """The pass of stride 1, whose lanes hold four different butterflies."""
    quarter = target.size // 4
    b_at = quarter * (1 + 2 * direction)  # Exchanging b and d turns -j into +j.
    for p in range(0, quarter, 4):
        a, c = load4(source, p), load4(source, p + 2 * quarter)
        b, d = load4(source, p + b_at), load4(source, p + 4 * quarter - b_at)
        turned = conj(swap(b - d))
        one = (a - c + turned) * load4(twiddles, p)
        two = (a + c - (b + d)) * load4(twiddles, p + quarter)
        three = (a - c - turned) * load4(twiddles, p + 2 * quarter)
        store(target, 4 * p, transpose(a + c + (b + d), one, two, three))


@leaf
def _later_passes(
    twiddles: Samples,
    direction: np.int64,
    length: int,
    source: Samples,
    target: Samples,
    spare: Samples,
) -> None:
    """Finish interleaved transforms of `length`, writing to `target`, `spare`, `target`, ..."""
    while length > 1:
        if length > 4:
            _radix_4(twiddles, direction, length, source, target)
        elif length == 4:
            _last_radix_4(direction, source, target)
        else:
            _last_radix_2(source, target)
        length >>= 2
        source, target, spare = target, spare, target


@leaf
def _radix_4(
    twiddles: Samples, direction: np.int64, length: int, source: Samples, target: Samples
) -> None:
    quarter, stride = target.size // 4, target.size // length
    table, skip = np.uint64(twiddles.size // 4), twiddles.size // length
    b_at = quarter * (1 + 2 * direction)
    for p in range(length // 4):
        at = np.uint64(p * skip)  # Unsigned indices skip the test for negative ones.
        w1, w2 = lane(twiddles[at]), lane(twiddles[at + table])
        w3 = lane(twiddles[at + table + table])
        i, j, end = p * stride, 4 * p * stride, (p + 1) * stride
        while i < end:
            a, c = load4(source, i), load4(source, i + 2 * quarter)
            b, d = load4(source, i + b_at), load4(source, i + 4 * quarter - b_at)
            turned = conj(swap(b - d))
            store(target, j, a + c + (b + d))
            store(target, j + stride, (a - c + turned) * w1)
            store(target, j + 2 * stride, (a + c - (b + d)) * w2)
            store(target, j + 3 * stride, (a - c - turned) * w3)
            i, j = i + 4, j + 4


@leaf
def _last_radix_4(direction: np.int64, source: Samples, target: Samples) -> None:
    quarter = target.size // 4
    b_at = quarter * (1 + 2 * direction)
    for i in range(0, quarter, 4):
        a, c = load4(source, i), load4(source, i + 2 * quarter)
        b, d = load4(source, i + b_at), load4(source, i + 4 * quarter - b_at)
        turned = conj(swap(b - d))
        store(target, i, a + c + (b + d))
        store(target, i + quarter, a - c + turned)
        store(target, i + 2 * quarter, a + c - (b + d))
        store(target, i + 3 * quarter, a - c - turned)


@leaf
def _last_radix_2(source: Samples, target: Samples) -> None:
    half = target.size // 2
    for i in range(0, half, 4):
        a, b = load4(source, i), load4(source, i + half)
        store(target, i, a + b)
        store(target, i + half, a - b)
