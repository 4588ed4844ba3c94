"""Acquires the start of a burst in format 2, once a preamble has been detected."""

from __future__ import annotations

import numpy as np

from ...._kernels.boxes import plain_tuple
from ...._kernels.signatures import compile_declared
from ...._types import Samples
from ....dsp.estimation.taps.paths import Fitter
from ....dsp.synchronization.matched_filter import REACH, MatchedFilter, Tuning
from ....dsp.synchronization.sample_buffer import SampleBuffer
from ...format.strip_layout import PREAMBLE_SYMBOLS, StripLayout
from ..detector import PreambleSearch
from ..interface import Candidate, Excerpt, Reception
from .kernels import Tables
from .paths import fit_paths
from .reception import StripReception
from .synchronizer import MARGIN

THRESHOLD = 0.035  # About −6 dB Es/N0, so that a preamble may lie in a fade.


class StripAcquirer:
    """The `Acquirer` of format 2. It searches after the matched filter, at one sample a symbol."""

    def __init__(self, layout: StripLayout, paths: bool) -> None:
        self._layout, self._sps, frame = layout, layout.link.sps, layout.frame
        self._matched = MatchedFilter(layout.pulse)
        self._tables = plain_tuple(tables := Tables.of(layout, self._matched))
        self._search = PreambleSearch(PREAMBLE_SYMBOLS, 1, THRESHOLD)
        self._fitter = plain_tuple(Fitter.of(layout.pulse)) if paths else None
        self.head = (tables.synchronizer.size - MARGIN + REACH + 1) * self._sps
        self.lead = (MARGIN + REACH) * self._sps
        self.delay = (self._search.delay + REACH + 1) * self._sps
        longest = layout.most_strips * frame.length + 2 * (REACH + frame.pilot_rows)
        self.memory = (self._search.margin + longest) * self._sps

    def reset(self) -> None:
        self._search.reset()

    def load_kernels(self) -> None:
        """A clean burst reaches them all."""

    def search(self, buffers: list[SampleBuffer]) -> list[Candidate]:
        sps = self._sps

        def read(first: int, count: int) -> Samples:
            rows = [self._matched.read(it, Tuning(first * sps, sps), count) for it in buffers]
            return rows[0] if len(rows) == 1 else np.array(rows)

        found = self._search.search(buffers[0].end // sps - REACH, read)
        return [Candidate(start * sps, offset) for start, offset, _ in found]

    def acquire(self, head: Excerpt, preamble: Candidate) -> Reception | None:
        reception = StripReception(self._layout, self._tables, self._fitter, head, preamble)
        return reception if reception.is_there else None


def load_ahead() -> None:
    """The kernel that a new receiver comes to last, which shares nothing with the others."""
    compile_declared(fit_paths)
