"""A train of strips out of the stream, read at the instants that suit it best."""

from __future__ import annotations

from ...._types import Samples
from ....dsp.frame.embedded import StripFrame
from ....dsp.synchronization.matched_filter import MatchedFilter, Tuning
from ....dsp.synchronization.sample_buffer import SampleBuffer
from ..interface import ALLOWANCE

_PHASE_SYMBOLS = 768  # The most that the sampling phase is measured on.


class FrontEnd:
    """Reads strips from a `buffer`."""

    def __init__(self, frame: StripFrame, matched: MatchedFilter, buffer: SampleBuffer) -> None:
        self._frame, self.matched, self.buffer = frame, matched, buffer

    def span(self, tuning: Tuning, strips: int) -> tuple[int, int]:
        """The first sample that `timed` and `read` need, and how many."""
        return self.matched.span(tuning.after(-1), strips * self._frame.length + 2)

    def bounds(self, tuning: Tuning, strips: int, leeway: int = 0) -> tuple[int, int]:
        """A `Reception`'s `start` and `end`, if it may yet move `tuning` by `leeway` symbols."""
        (first, count), sps = self.span(tuning, strips), round(tuning.step)
        return first - (ALLOWANCE + leeway) * sps, first + count + max(ALLOWANCE, leeway) * sps

    def timed(self, tuning: Tuning, strips: int) -> Tuning:
        """`tuning`, moved by up to half a symbol to where the strips' samples lose least."""
        count = strips * self._frame.length
        used = min(count - 1, _PHASE_SYMBOLS)
        middle = tuning.after((count - used) // 2)
        return tuning.after(self.matched.best_phase(self.buffer, middle, used))

    def read(self, tuning: Tuning, strips: int) -> Samples:
        """Shape (S, D)."""
        count = strips * self._frame.length
        return self.matched.read(self.buffer, tuning, count).reshape(strips, -1)
