"""Where the taps of some strips lie, in delay and in Doppler."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import brief
from ...._kernels.packs import get, powers, spread, summed, times_conj
from ...._types import Packs
from ....dsp.channel.taps import KNOTS, PIECES, Taps

_STRONG = 0.03  # Taps within 15 dB of the strongest say where the channel begins and ends.


class Outline(NamedTuple):
    """Of the taps of some strips, which lie in packs of eight.

    Attributes:
        earliest: The first strong lag, over the last pack or two of strips,
        latest: and the last.
        arrival: The lag of the earliest strong path, over the first pack, to a fraction.
        turns: The mean frequency, weighted by power, in turns a strip.
    """

    earliest: int
    latest: int
    arrival: float
    turns: float

    @classmethod
    def of(cls, taps: Taps) -> Outline:
        return cls(*_outline(*taps))


@brief
def _outline(knots: Packs, first: int) -> tuple[int, int, float, float]:
    count, onward = knots.shape[2], spread(0j)
    sizes, ending = np.zeros(count + 2), np.zeros(count)
    for p in range(len(knots)):
        for t in range(count):
            total, at = spread(0.0), p * KNOTS * count + t
            for knot in range(at, at + KNOTS * count, count):
                total = total + powers(get(knots, knot))
                if knot > at:
                    onward = onward + times_conj(get(knots, knot), get(knots, knot - count))
            sizes[t + 1] += math.sqrt(summed(total)) * (p == 0)
            ending[t] += summed(total) * (p >= len(knots) - 2)
    largest = strongest = 0.0
    for t in range(count):
        largest, strongest = max(largest, sizes[t + 1]), max(strongest, ending[t])
    earliest, latest, peak = count, 0, count
    for t in range(count - 1, -1, -1):
        if ending[t] >= _STRONG * strongest:
            earliest, latest = t, max(latest, t)
        if sizes[t + 1] >= max(math.sqrt(_STRONG) * largest, sizes[t + 2]):
            peak = t + 1
    # A path between two taps shares its amplitude among them, nearly in proportion.
    lean, turn = sizes[peak + 1] - sizes[peak - 1], summed(onward)
    arrival = first + peak - 1 + lean / (sizes[peak] + abs(lean) + 1e-30)
    turns = math.atan2(turn.imag, turn.real) * PIECES / (2 * math.pi)
    return first + earliest, first + latest, arrival, turns
