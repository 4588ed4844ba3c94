"""The loops over complex64 vectors that all other kernels are made of."""

from __future__ import annotations

import math

import numpy as np

from .._types import Floats, Reals, Samples
from .jit import inlined, leaf
from .simd import conj, join, lane, load16, partwise, store, swap, total

_RUN = 1024  # Longer sums move to double precision.
_LARGEST = np.float32(1e15)  # Past this, a sample's square would not fit single precision.


@inlined
def empty_rows(count: int, size: int) -> Samples:
    """Rows that start on a cache line. Numba's own start on half of one, which halves their speed
    with the widest vectors."""
    room = np.empty(count * size + 8, np.complex64)
    first = -np.int64(room.ctypes.data) % 64 // 8
    return room[first : first + count * size].reshape(count, size)


@leaf
def cis(turns: float) -> complex:
    """exp(j2π·turns)."""
    return complex(math.cos(2 * math.pi * turns), math.sin(2 * math.pi * turns))


@leaf
def power(number: complex) -> float:
    """|number|²."""
    return number.real * number.real + number.imag * number.imag


@leaf
def dot(left: Samples, right: Samples) -> complex:
    """Σ conj(left)·right."""
    whole = left.size & ~15
    result = 0j
    for start in range(0, whole, _RUN):
        a, b = load16(left, start), load16(right, start)
        straight, crossed = partwise(a, b), partwise(a, swap(b))
        for i in range(start + 16, min(start + _RUN, whole), 16):
            a, b = load16(left, i), load16(right, i)
            straight, crossed = straight + partwise(a, b), crossed + partwise(a, swap(b))
        same, mixed = total(straight), total(crossed)
        result += complex(same.real + same.imag, mixed.real - mixed.imag)
    for i in range(whole, left.size):
        result += left[i].conjugate() * right[i]
    return result


@leaf
def two_dots(left: Samples, first: Samples, second: Samples) -> tuple[complex, complex]:
    """`dot` with two others, for which `left` is read once."""
    whole = left.size & ~15
    one, two = dot(left[whole:], first[whole:]), dot(left[whole:], second[whole:])
    for start in range(0, whole, _RUN):
        a, b, c = load16(left, start), load16(first, start), load16(second, start)
        p, q, r, s = partwise(a, b), partwise(swap(a), b), partwise(a, c), partwise(swap(a), c)
        for i in range(start + 16, min(start + _RUN, whole), 16):
            a, b, c = load16(left, i), load16(first, i), load16(second, i)
            p, q = p + partwise(a, b), q + partwise(swap(a), b)
            r, s = r + partwise(a, c), s + partwise(swap(a), c)
        same, mixed = total(p), total(q)
        one += complex(same.real + same.imag, mixed.imag - mixed.real)
        same, mixed = total(r), total(s)
        two += complex(same.real + same.imag, mixed.imag - mixed.real)
    return one, two


@leaf
def energy(values: Samples) -> float:
    """Σ |values|²."""
    return dot(values, values).real


@leaf
def wide_energy(values: Samples) -> float:
    """`energy` for values of unknown scale, whose squares may not fit single precision."""
    result = 0.0
    for value in values.view(np.float32):
        result += float(np.float64(value) * np.float64(value))
    return result


@leaf
def multiply(left: Samples, right: Samples, out: Samples) -> None:
    """out = left·right."""
    whole = out.size & ~15
    for i in range(0, whole, 16):
        store(out, i, load16(left, i) * load16(right, i))
    for i in range(whole, out.size):
        out[i] = left[i] * right[i]


@leaf
def multiply_conj(left: Samples, right: Samples, out: Samples) -> None:
    """out = left·conj(right)."""
    whole = out.size & ~15
    for i in range(0, whole, 16):
        store(out, i, load16(left, i) * conj(load16(right, i)))
    for i in range(whole, out.size):
        out[i] = left[i] * right[i].conjugate()


@leaf
def add_product(left: Samples, right: Samples, out: Samples) -> None:
    """out += left·right."""
    whole = out.size & ~15
    for i in range(0, whole, 16):
        store(out, i, load16(out, i) + load16(left, i) * load16(right, i))
    for i in range(whole, out.size):
        out[i] += left[i] * right[i]


@leaf
def add_product_conj(left: Samples, right: Samples, out: Samples) -> None:
    """out += left·conj(right)."""
    whole = out.size & ~15
    for i in range(0, whole, 16):
        store(out, i, load16(out, i) + load16(left, i) * conj(load16(right, i)))
    for i in range(whole, out.size):
        out[i] += left[i] * right[i].conjugate()


@leaf
def scale(values: Samples, factor: complex, out: Samples) -> None:
    """out = factor·values."""
    whole = out.size & ~15
    for i in range(0, whole, 16):
        store(out, i, load16(values, i) * lane(factor))
    for i in range(whole, out.size):
        out[i] = values[i] * factor


@leaf
def rescale(values: Samples, factor: float, out: Samples) -> float:
    """`scale` for values of unknown size. Returns the mean power that `out` should have."""
    scale(values, complex(factor), out)
    return wide_energy(values) * factor * factor / values.size


@leaf
def add_scaled(values: Samples, factor: complex, out: Samples) -> None:
    """out += factor·values."""
    whole = out.size & ~15
    for i in range(0, whole, 16):
        store(out, i, load16(out, i) + load16(values, i) * lane(factor))
    for i in range(whole, out.size):
        out[i] += values[i] * factor


@leaf
def add_combination(rows: Samples, weights: Samples, start: int, out: Samples) -> None:
    """out += Σ weights[i]·rows[i, start:], which `add_scaled` would load and store for each row."""
    flat, width, whole = rows.reshape(-1), rows.shape[1], out.size & ~63
    for n in range(0, whole, 64):
        a, b = load16(out, n), load16(out, n + 16)
        c, d = load16(out, n + 32), load16(out, n + 48)
        for i in range(len(weights)):
            weight, at = lane(weights[i]), i * width + start + n
            a, b = a + load16(flat, at) * weight, b + load16(flat, at + 16) * weight
            c, d = c + load16(flat, at + 32) * weight, d + load16(flat, at + 48) * weight
        store(out, n, a)
        store(out, n + 16, b)
        store(out, n + 32, c)
        store(out, n + 48, d)
    for i in range(len(weights) if whole < out.size else 0):
        add_scaled(rows[i, start + whole :], complex(weights[i]), out[whole:])


@leaf
def add_constant(values: Samples, offset: complex, out: Samples) -> None:
    """out = values + offset."""
    whole = out.size & ~15
    for i in range(0, whole, 16):
        store(out, i, load16(values, i) + lane(offset))
    for i in range(whole, out.size):
        out[i] = values[i] + np.complex64(offset)


@leaf
def rotate(values: Samples, first: complex, step: complex, out: Samples) -> None:
    """out[n] = values[n]·first·step^n. The recurrence runs in double precision."""
    step2 = step * step
    step4 = step2 * step2
    step8 = step4 * step4
    four = join(join(lane(1 + 0j), lane(step)), join(lane(step2), lane(step2 * step)))
    eight = join(four, four * lane(step4))
    sixteen = join(eight, eight * lane(step8))
    step16 = step8 * step8
    next_sixteen, step32, pairs = sixteen * lane(step16), step16 * step16, out.size & ~31
    for i in range(0, pairs, 32):
        store(out, i, load16(values, i) * sixteen * lane(first))
        store(out, i + 16, load16(values, i + 16) * next_sixteen * lane(first))
        first *= step32
    if out.size & 16:
        store(out, pairs, load16(values, pairs) * sixteen * lane(first))
        first *= step16
    for i in range(out.size & ~15, out.size):
        out[i] = values[i] * first
        first *= step


@leaf
def fill_wave(frequency: float, out: Samples) -> None:
    """out[n] = exp(j2π·frequency·n)."""
    for i in range(out.size):
        out[i] = 1
    rotate(out, 1 + 0j, cis(frequency), out)


@leaf
def fill_ramp(slopes: Reals, factor: float, out: Samples) -> None:
    """out[n] = exp(j2π·factor·slopes[n]), by a series that vectorizes where `cis` does not."""
    parts = out.view(np.float32)
    for n in range(slopes.size):
        turns = factor * slopes[n]
        x = (turns - np.floor(turns + 0.5)) * (math.pi / 8)
        square = x * x
        real = 1 - square * (1 / 2 - square * (1 / 24 - square / 720))
        imag = x * (1 - square * (1 / 6 - square * (1 / 120 - square / 5040)))
        for _ in range(4):
            real, imag = real * real - imag * imag, 2 * real * imag
        parts[2 * n], parts[2 * n + 1] = real, imag


def copy_finite(samples: Samples, out: Samples) -> int:
    """Copy to the front of `out`, with zeros for NaN and infinity. Returns how many those were.

    A sample too large to square counts as infinite.
    """
    return _copy_finite(samples.view(np.float32), out.view(np.float32))


@leaf
def _copy_finite(parts: Floats, out: Floats) -> int:
    sizes, top, bad = parts.view(np.int32), np.int32(0), 0
    for n in range(np.uint64(parts.size)):
        out[n] = parts[n]
        top = max(top, np.int32(sizes[n] & 0x7FFFFFFF))  # As integers, NaN is the largest.
    for n in range(0, 0 if np.int32(top).view(np.float32) < _LARGEST else parts.size, 2):
        if not (abs(parts[n]) < _LARGEST and abs(parts[n + 1]) < _LARGEST):
            out[n], out[n + 1], bad = 0, 0, bad + 1
    return bad
