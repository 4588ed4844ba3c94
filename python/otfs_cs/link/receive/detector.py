"""Watches every sample, cheaply, for the preamble's two periodic halves."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._kernels.jit import kernel, leaf
from ..._types import Floats, Matrix, Reals, Samples
from ..format.preamble import PERIOD

# The detector moves in hops of half a period.
HOP_SYMBOLS = PERIOD // 2
_LAG = 2


class PreambleSearch:
    """Watches a stream for preambles of so many `symbols`, at `rate` samples a symbol.

    A preamble scores (S/(S + N))² per sample, and must pass the `threshold`.

    Attributes:
        margin: The samples before the stream's end that `search` may still read.
        delay: The samples after a preamble's start that it takes to judge it.
    """

    def __init__(self, symbols: int, rate: int, threshold: float) -> None:
        self._reach, self._hop = symbols // HOP_SYMBOLS, HOP_SYMBOLS * rate
        self._threshold, self.margin = threshold, 3 * self._reach * self._hop
        self.delay = (2 * self._reach + 1) * self._hop
        self.reset()

    def reset(self) -> None:
        """Start at sample 0."""
        self._first = -2 * self._reach * self._hop

    def search(
        self, end: int, read: Callable[[int, int], Samples]
    ) -> list[tuple[int, float, float]]:
        """The first sample, offset and score of each preamble that has become ready to judge.

        `read(first, count)` gives samples of the stream, which so far runs up to `end`. They may
        have a row for each antenna.
        """
        hop, first = self._hop, self._first
        count = (end - first) // hop * hop
        if count <= self.margin:
            return []
        found = find(read(first, count).reshape(-1, count), hop, self._reach, self._threshold)
        self._first += count - self.margin
        return [(first + hop * int(at), offset, score) for at, offset, score in found.tolist()]


@kernel
def find(samples: Matrix[Samples], hop: int, reach: int, threshold: float) -> Reals:
    """A row for each preamble of `reach` hops: its first, its cycles a period, and its score.

    It judges the hops from `reach` to the last but 2·`reach`. The answer for a hop depends only on
    the samples around it, so not on how the stream was cut. The antennas' scores add up.
    """
    hops, half = samples.shape[1] // hop, reach // 2
    coherences, metric = np.empty((len(samples), 2, hops - half + 1)), np.zeros(hops - 2 * half + 1)
    for m in range(len(samples)):
        sums, windows = np.empty((5, hops)), np.zeros((5, hops - half + 1 + _LAG))
        _sum_hops(samples[m].view(np.float32), hop, sums)
        for row in range(5):
            total = windows[row]
            for k in range(0, half - _LAG, 2):  # A preamble is a multiple of four periods long.
                source, beside = sums[row][k:], sums[row][k + 1 :]
                for h in range(total.size):
                    total[h] += source[h] + beside[h]
        _cohere(windows, (half - _LAG) * hop, coherences[m])
        real, imag = coherences[m, 0], coherences[m, 1]
        for h in range(np.uint64(metric.size)):
            later = h + np.uint64(half)
            metric[h] += _score(real[h], imag[h], real[later], imag[later])

    found, count = np.empty((hops, 3)), 0
    for h in range(reach, hops - 2 * reach):
        if metric[h] > threshold and _is_peak(metric, h, reach):
            turn = 0j
            for m in range(len(samples)):
                real, imag = coherences[m, 0], coherences[m, 1]
                score = _score(real[h], imag[h], real[h + half], imag[h + half])
                turn += score * complex(real[h] - real[h + half], imag[h] - imag[h + half])
            angle = math.atan2(turn.imag, turn.real)
            found[count, 0], found[count, 1], found[count, 2] = h, angle / (2 * math.pi), metric[h]
            count += 1
    return found[:count]


@leaf
def _score(real: float, imag: float, later_real: float, later_imag: float) -> float:
    """Of the two halves' coherences. A tone's is 0, so it takes nothing from another antenna's."""
    first, second = real**2 + imag**2, later_real**2 + later_imag**2
    opposed = -(real * later_real + imag * later_imag)
    weaker, stronger = (first, second) if first < second else (second, first)
    return opposed * math.sqrt(weaker / (stronger + 1e-30)) if opposed > 0 else 0.0


@leaf
def _sum_hops(parts: Floats, hop: int, sums: Reals) -> None:
    """For each hop Σ y[n + period]·conj(y[n]), Σ y and Σ |y|². Doubles, since DC may dwarf y."""
    for h in range(sums.shape[1]):
        here = parts[2 * hop * h :]
        later = here[2 * hop * _LAG :] if h < sums.shape[1] - _LAG else here
        real = imag = energy = straight = crossed = 0.0
        for first in range(np.uint64(0), np.uint64(2 * hop), np.uint64(2 * HOP_SYMBOLS)):
            for n in range(0, 2 * HOP_SYMBOLS, 2):  # A fixed count unrolls into vectors.
                at, one = first + np.uint64(n), np.uint64(1)
                x, y = float(np.float64(here[at])), float(np.float64(here[at + one]))
                u, v = float(np.float64(later[at])), float(np.float64(later[at + one]))
                real, imag, energy = real + x, imag + y, energy + x * x + y * y
                straight, crossed = straight + u * x + v * y, crossed + v * x - u * y
        sums[0, h], sums[1, h], sums[2, h] = straight, crossed, real
        sums[3, h], sums[4, h] = imag, energy


@leaf
def _cohere(windows: Reals, count: int, out: Reals) -> None:
    """The correlation coefficient of half a preamble with itself a period later, DC removed."""
    straight, crossed, real, imag, energy = (
        windows[0],
        windows[1],
        windows[2],
        windows[3],
        windows[4],
    )
    share = 1 / count
    for h in range(np.uint64(out.shape[1])):
        late = h + np.uint64(_LAG)
        spread = energy[h] - (real[h] ** 2 + imag[h] ** 2) * share
        spread *= energy[late] - (real[late] ** 2 + imag[late] ** 2) * share
        # Silence and pure DC have none.
        norm = 1 / math.sqrt(spread) if spread > 1e-22 * energy[h] * energy[late] else 0.0
        out[0, h] = (straight[h] - (real[late] * real[h] + imag[late] * imag[h]) * share) * norm
        out[1, h] = (crossed[h] - (imag[late] * real[h] - real[late] * imag[h]) * share) * norm


@leaf
def _is_peak(metric: Reals, h: int, reach: int) -> bool:
    """Farther off, only a much higher peak counts: a preamble may follow one that was cut off."""
    for distance in range(1, reach + 1):
        bar = metric[h] if 3 * distance <= reach else 2 * metric[h]
        if metric[h - distance] >= bar or metric[h + distance] > bar:
            return False
    return True
