"""Where the taps of some strips lie, in delay and in Doppler."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import brief
from ...._kernels.packs import get, powers, spread, summed, times_conj
from ....dsp.channel.taps import KNOTS, PIECES
from ....dsp.receiver.train import Combined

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


@brief
def outline_of(channel: Combined) -> Outline:
    """Over all antennas."""
    (antennas, packs, _, count, _), knots, first = channel.knots.shape, channel.knots, channel.first
    sizes, ending, onward = np.zeros(count + 2), np.zeros(count), spread(0j)
    for p in range(antennas * packs):
        for t in range(count):
            total, at = spread(0.0), p * KNOTS * count + t
            for knot in range(at, at + KNOTS * count, count):
                total = total + powers(get(knots, knot))
                if knot > at:
                    onward = onward + times_conj(get(knots, knot), get(knots, knot - count))
            sizes[t + 1] += summed(total) * (p % packs == 0)
            ending[t] += summed(total) * (p % packs >= packs - 2)
    largest = strongest = 0.0
    for t in range(count):
        sizes[t + 1] = math.sqrt(sizes[t + 1])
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
    return Outline(first + earliest, first + latest, arrival, turns)
