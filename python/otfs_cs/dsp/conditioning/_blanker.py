"""Blanks impulses in a span of samples."""

from __future__ import annotations

import numpy as np

from ..._kernels.jit import leaf
from ..._kernels.packs import WIDTH, get_real, larger, largest, summed
from ..._types import Floats, Samples

BLOCK_SYMBOLS = WIDTH
_THRESHOLD = np.float32(25)  # OTFS peaks 12 dB above its mean, and this is 14.


@leaf
def blank(samples: Samples, block: int, powers: Floats, levels: Floats) -> tuple[int, float]:
    """Zero the samples that stand out. Returns how many, and the mean power of the rest.

    A sample is judged by the louder of the two blocks before its own and the two after, so a
    burst's edges are safe. Each block's peak is left out, or one impulse would hide the next.
    The samples are B whole blocks. `powers` has room for as many, and `levels` for 2·B + 4.
    """
    parts, packs, blocks = samples.view(np.float32), block // WIDTH, samples.size // block
    for n in range(np.uint64(samples.size)):
        powers[n] = parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1]
    peaks, left, count = levels[blocks + 4 :], 0.0, 0
    levels[0] = levels[1] = levels[blocks + 2] = levels[blocks + 3] = 0
    for b in range(blocks):
        peak = total = get_real(powers, b * packs)
        for k in range(b * packs + 1, b * packs + packs):
            peak, total = larger(peak, get_real(powers, k)), total + get_real(powers, k)
        peaks[b], energy = largest(peak), summed(total)
        levels[b + 2] = (energy - peaks[b]) * np.float32(0.5 / (block - 1))
        left += float(energy)
    for b in range(blocks):
        threshold = _THRESHOLD * max(levels[b] + levels[b + 1], levels[b + 3] + levels[b + 4])
        is_high = peaks[b] > threshold and 2 <= b < blocks - 2
        if is_high and _is_brief(powers[b * block :][:block], threshold):
            for n in range(b * block, b * block + block):
                if powers[n] > threshold:
                    samples[n], count, left = 0, count + 1, left - powers[n]
    return count, max(left, 0.0) / samples.size


@leaf
def _is_brief(powers: Floats, threshold: float) -> bool:
    """Under three symbols. A payload can be made to peak for longer."""
    count = 0
    for value in powers:
        count += value > threshold
    return count * BLOCK_SYMBOLS < 3 * powers.size


@leaf
def filled_symbols(levels: Floats, blocks: int) -> float:
    """After `blank`: how many symbols the energy would fill, if it were even."""
    total = squares = 1e-150
    for level in levels[2 : blocks + 2]:
        total, squares = total + float(level), squares + float(np.float64(level) ** 2)
    return BLOCK_SYMBOLS * total * total / squares
