"""From a stream to the start of a burst in format 2."""

from __future__ import annotations

import numpy as np

from ...._kernels.signatures import load
from ....dsp.coding.registry import CODES, code_named
from ....dsp.estimation.taps.paths import TapPathFitter
from ....dsp.frame.constellation import MODULATIONS
from ....dsp.frame.embedded import StripFrame
from ....dsp.receiver.turbo import Train, TurboReceiver
from ....dsp.synchronization.matched_filter import REACH, MatchedFilter, Tuning
from ....dsp.synchronization.sample_buffer import SampleBuffer
from ...format.bits import FrameDecoder
from ...format.preamble import PERIOD
from ...format.settings import Link
from ...format.strip_layout import PREAMBLE_SYMBOLS, StripLayout, mapper_of
from ..detector import PreambleSearch
from ..interface import Candidate, Reception
from . import survey
from .direct import DirectReception
from .front_end import FrontEnd
from .reception import StripReception
from .synchronizer import MARGIN, Synchronizer

THRESHOLD = 0.035  # About −6 dB Es/N0, so that a preamble may lie in a fade.


class StripAcquirer:
    """The `Acquirer` of format 2. It searches after the matched filter, at one sample a symbol."""

    def __init__(self, layout: StripLayout, paths: bool) -> None:
        self._layout, self._sps, frame = layout, layout.link.sps, layout.frame
        self._matched, self._synchronizer = MatchedFilter(layout.pulse), Synchronizer(layout)
        self._search = PreambleSearch(PREAMBLE_SYMBOLS, 1, THRESHOLD)
        self._fitter = TapPathFitter(layout.pulse) if paths else None
        self.head = (self._synchronizer.count - MARGIN + REACH + 1) * self._sps
        self.lead = (MARGIN + REACH) * self._sps
        self.delay = (self._search.delay + REACH + 1) * self._sps
        longest = layout.most_strips * frame.length + 2 * (REACH + frame.pilot_rows)
        self.memory = (self._search.margin + longest) * self._sps

    def reset(self) -> None:
        self._search.reset()

    def load_kernels(self) -> None:
        if self._fitter is not None:
            load(survey.__name__)
        _load_turbo(self._layout.frame)

    def search(self, buffer: SampleBuffer) -> list[Candidate]:
        sps, matched = self._sps, self._matched
        found = self._search.search(
            buffer.end // sps - REACH,
            lambda first, count: matched.read(buffer, Tuning(first * sps, sps), count),
        )
        return [Candidate(start * sps, offset) for start, offset, _ in found]

    def acquire(self, buffer: SampleBuffer, start: int, offset: float) -> Reception | None:
        layout, sps, count = self._layout, self._sps, self._synchronizer.count
        tuning = Tuning(start, sps, offset / (PERIOD * sps))
        found = self._synchronizer.find(self._matched.read(buffer, tuning.after(-MARGIN), count))
        if found is None:
            return None
        middle = layout.frame.pilot_rows // 2
        start += (found.delay + layout.opening.size - middle) * sps
        tuning = Tuning(start, sps, tuning.frequency + found.frequency / sps)
        front = FrontEnd(layout.frame, self._matched, buffer)
        thorough = StripReception(layout, front, tuning, self._fitter)
        if self._fitter is None and found.obvious:  # Paths would need the smoother anyway.
            return DirectReception(layout, front, tuning.after(middle + found.lean), thorough)
        return thorough


def load_ahead() -> None:
    """About half of the kernels: those that a new receiver comes to last."""
    _load_turbo(StripLayout(Link()).frame)


def _load_turbo(frame: StripFrame) -> None:
    """Fail to decode noise in every code, which takes each through a second pass."""
    rng = np.random.default_rng(0)
    for modulation in MODULATIONS:
        mapper_of(modulation)
    for code in CODES:
        strips = code_named(code).coded_length(8) // frame.data_rows + 1
        noise = rng.standard_normal((strips, 2 * frame.length), np.float32).view(np.complex64)
        train = Train(noise, 0, np.empty((0, frame.data_rows), np.complex64))
        decoder: FrameDecoder[None] = FrameDecoder(code, 8, lambda _: None)
        code_named(code).encode(np.zeros(8, np.uint8))
        TurboReceiver(frame).receive(train, mapper_of("qpsk"), decoder, 2)
