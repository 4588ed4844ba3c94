"""Keeps the steps of a receiver's offset out of the bursts that they fall into."""

from __future__ import annotations

import bisect
import itertools

import numpy as np

from ..._types import Samples

_RECENT = 1 << 16  # Symbols over which settings show a trend: 7 s at 9600 a second.


class Retuning:
    """The offsets that a stream has been tuned by, in cycles a sample.

    The stream takes each at once. A burst gets the offset that its preamble had, and from there a
    straight line at the settings' trend. So a satellite's Doppler is followed even between
    settings, and a single jump does no harm.

    Args:
        offset: The first.
        sps: Samples a symbol.
        memory: How many of the latest samples may be asked for.
    """

    def __init__(self, offset: float, sps: int, memory: int) -> None:
        self._recent, self._memory = _RECENT * sps, memory + _RECENT * sps
        # From each of these samples on: the offset, and the phase in turns that it starts with.
        self._starts, self._offsets, self._phases = [-self._memory], [offset], [0.0]

    def note(self, sample: int, offset: float) -> None:
        """The stream has this `offset` from that `sample` on."""
        if sample == self._starts[-1]:
            self._offsets[-1] = offset
            return
        self._phases.append(self._phases[-1] + self._offsets[-1] * (sample - self._starts[-1]))
        self._starts.append(sample)
        self._offsets.append(offset)
        old = max(bisect.bisect(self._starts, sample - self._memory) - 1, 0)
        del self._starts[:old], self._offsets[:old], self._phases[:old]

    def line(self, anchor: int, end: int) -> tuple[int, float, float]:
        """For a burst that has come up to `end`: the `anchor`, the offset there, and its slope.

        That is the settings' median slope, which no single jump can move.
        """
        starts = self._starts
        if len(starts) == 1:
            return anchor, self._offsets[0], 0.0
        recent = slice(
            max(bisect.bisect(starts, end - self._recent), 1), bisect.bisect(starts, end)
        )
        pairs = itertools.pairwise(zip(starts[recent], self._offsets[recent], strict=True))
        slopes = sorted([0.0, *((b - a) / (j - i) for (i, a), (j, b) in pairs)], key=abs)
        offset = self._offsets[max(bisect.bisect(starts, anchor) - 1, 0)]
        return anchor, offset, slopes[(len(slopes) - 1) // 2]

    def along(
        self, line: tuple[int, float, float], rows: list[Samples], start: int
    ) -> list[Samples]:
        """Each antenna's samples from number `start` on, as if tuned along that `line`."""
        anchor, offset, slope = line
        if not slope and self._starts[-1] <= min(start, anchor):
            return rows
        samples = np.r_[anchor, start : start + rows[0].size]
        step = np.maximum(np.searchsorted(self._starts, samples, "right") - 1, 0)
        elapsed, time = samples - np.take(self._starts, step), samples - anchor
        turns = np.take(self._phases, step) + np.take(self._offsets, step) * elapsed
        turns -= turns[0] + time * (offset + slope / 2 * time)
        wave = np.exp(2j * np.pi * (turns[1:] % 1).astype(np.float32))
        return [row * wave for row in rows]
