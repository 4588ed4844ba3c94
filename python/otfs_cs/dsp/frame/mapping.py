"""Maps bits to points, and symbols in Gaussian noise to soft bits, for any constellation.

Loops run over points outside and over symbols inside, on split parts, so that they vectorize.
"""

from __future__ import annotations

import math

import numpy as np

from ..._kernels.jit import kernel, leaf
from ..._types import Bits, Floats, Matrix, Reals, Samples

FAR = np.float32(1e30)  # A squared distance that any point beats.
_NEGLIGIBLE = np.float32(17)  # Nepers under the likeliest point, past single precision.


def bit_llrs(
    symbols: Samples, points: Samples, bits: int, noise_vars: Reals, exact: bool
) -> Floats:
    """Returns ln P(1)/P(0) at [symbol, bit], high bit first. It is max-log unless `exact`.

    The symbols come in equal blocks, one for each of the `noise_vars`.
    """
    llrs = np.empty((symbols.size, bits), np.float32)
    if not _linear_llrs(symbols, points, noise_vars, llrs):
        _any_llrs(symbols, points, noise_vars, exact, llrs)
    return llrs


@leaf
def _linear_llrs(
    symbols: Samples, points: Samples, noise_vars: Reals, llrs: Matrix[Floats]
) -> bool:
    """If each bit has an axis of its own, as in BPSK and QPSK, its LLR is a projection on that."""
    bits, size = llrs.shape[1], symbols.size // len(noise_vars)
    if bits == 2:
        low, high = points[1] - points[0], points[2] - points[0]
        if low.imag or high.real or points[3] != -points[0] or points[2] != -points[1]:
            return False
    elif bits != 1 or points[1] != -points[0]:
        return False
    for bit in range(bits):
        axis = points[1 << bits - 1 - bit] - points[0]
        for block in range(len(noise_vars)):
            x = np.float32(2 * axis.real / noise_vars[block])
            y = np.float32(2 * axis.imag / noise_vars[block])
            for k in range(np.uint64(block * size), np.uint64(block * size + size)):
                llrs[k, bit] = symbols[k].real * x + symbols[k].imag * y
    return True


@kernel
def _any_llrs(
    symbols: Samples, points: Samples, noise_vars: Reals, exact: bool, llrs: Matrix[Floats]
) -> None:
    (real, imag), bits = split(symbols), llrs.shape[1]
    nearest = np.empty((2, symbols.size), np.float32)
    sums = np.empty((2, symbols.size), np.float32)
    precision = np.empty(symbols.size, np.float32)
    for block, row in enumerate(
        precision.reshape(len(noise_vars), symbols.size // len(noise_vars))
    ):
        row[:] = 1 / noise_vars[block]
    for bit in range(bits):
        shift = bits - 1 - bit
        nearest[:] = FAR
        for label in range(len(points)):
            keep_nearer(real, imag, points[label], nearest[label >> shift & 1])
        for k in range(symbols.size):
            llrs[k, bit] = (nearest[0, k] - nearest[1, k]) * precision[k]
        if exact:
            sums[:] = 0
            for label in range(len(points)):
                value = label >> shift & 1
                for k in range(symbols.size):
                    excess = squared_distance(real[k], imag[k], points[label]) - nearest[value, k]
                    excess *= precision[k]
                    if not excess > _NEGLIGIBLE:  # Most are, and `exp` takes nearly all the time.
                        sums[value, k] += math.exp(-max(excess, np.float32(0)))
            for k in range(symbols.size):
                llrs[k, bit] += math.log(max(sums[1, k], 1) / max(sums[0, k], 1))


@leaf
def map_bits(bits: Bits, points: Samples, width: int, out: Samples) -> None:
    """Writes the point for each `width` bits, high bit first."""
    for k in range(out.size):
        label = 0
        for bit in bits[k * width : (k + 1) * width]:
            label += label + bit
        out[k] = points[label]


@kernel
def split(symbols: Samples) -> tuple[Floats, Floats]:
    """Returns the real parts, and the imaginary ones."""
    real, imag = np.empty(symbols.size, np.float32), np.empty(symbols.size, np.float32)
    for k in range(symbols.size):
        real[k], imag[k] = symbols[k].real, symbols[k].imag
    return real, imag


@leaf
def squared_distance(real: float, imag: float, point: complex) -> float:
    return (real - point.real) * (real - point.real) + (imag - point.imag) * (imag - point.imag)


@leaf
def keep_nearer(real: Floats, imag: Floats, point: complex, nearest: Floats) -> None:
    """Lower each symbol's `nearest` to its squared distance from `point`, where that is less."""
    for k in range(nearest.size):
        distance = squared_distance(real[k], imag[k], point)
        nearest[k] = distance if distance < nearest[k] else nearest[k]
