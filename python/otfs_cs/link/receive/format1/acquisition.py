"""Acquires the start of a burst in format 1, once a preamble has been detected."""

from __future__ import annotations

import itertools

import numpy as np

from ...._types import Samples
from ....dsp.frame.constellation import MODULATIONS
from ....dsp.frame.waveform import Waveform
from ....dsp.synchronization.sample_buffer import SampleBuffer
from ...format.header import FORMAT_1_CODES, Header
from ...format.layout import FIRST_PAYLOAD_BLOCK, PREAMBLE_SYMBOLS, Layout
from ...format.settings import Link
from ..detector import PreambleSearch
from ..interface import Candidate, Excerpt
from .cutter import Cutter
from .loops import Loops, load_without_refit
from .reception import BlockReception
from .synchronizer import SLACK_SYMBOLS, Synchronizer

THRESHOLD = 0.05  # About −2 dB Es/N0 in white noise.
_IN_BAND = 0.15  # What that Es/N0 scores if all the noise lies in the signal's band.
_BY_CHANCE = 0.085  # Out of reach for samples that stay alike for one symbol.
_LAGS = 3  # Symbols over which they are compared.


class BlockAcquirer:
    """The `Acquirer` of format 1."""

    def __init__(self, layout: Layout, paths: bool) -> None:
        self._layout, self._paths, sps = layout, paths, layout.link.sps
        waveform = Waveform(layout.link.grid, layout.pulse)
        self._synchronizer = Synchronizer(waveform, layout.frame.pilot.mean)
        self._loops = Loops(waveform, layout.codec.header_constellation)
        self._search = PreambleSearch(PREAMBLE_SYMBOLS, sps, THRESHOLD)
        self._to_pilot = PREAMBLE_SYMBOLS * sps + layout.schedule.body_start(0)
        self.head = (
            self._to_pilot + FIRST_PAYLOAD_BLOCK * layout.schedule.block + SLACK_SYMBOLS * sps
        )
        self.lead, self.delay = 0, self._search.delay
        self.memory = self._search.margin + 2 * layout.schedule.block

    def reset(self) -> None:
        self._search.reset()

    def load_kernels(self) -> None:
        if self._paths:
            self._loops.load_kernels()
        _load_codes(self._layout)

    def search(self, buffers: list[SampleBuffer]) -> list[Candidate]:
        sps, (buffer,) = self._layout.link.sps, buffers
        return [
            Candidate(start, offset, faint=not stands_out(buffer, start, score, sps))
            for start, offset, score in self._search.search(buffer.end, buffer.view)
        ]

    def acquire(self, head: Excerpt, preamble: Candidate) -> BlockReception | None:
        buffer = SampleBuffer.of(head.samples[0].copy(), head.start)  # It outlives this call.
        sync = self._synchronizer.find(buffer, preamble.start + self._to_pilot, preamble.offset)
        if sync is None:
            return None
        cutter = Cutter(self._layout.schedule, buffer, sync)
        return BlockReception(self._layout, self._loops, cutter, self._paths)


def load_ahead() -> None:
    """About half of the kernels: those that a new receiver comes to after the tracker's."""
    layout = Layout(Link(pilots="block"))
    load_without_refit(Waveform(layout.link.grid, layout.pulse), layout.codec.header_constellation)


def _load_codes(layout: Layout) -> None:
    """Those of whatever a header may name."""
    symbols = np.zeros(layout.link.grid.size, np.complex64)
    for code, modulation in itertools.product(FORMAT_1_CODES, MODULATIONS):
        layout.codec.read_payload(Header(1, modulation, code, 0), symbols, np.ones(1))


def stands_out(buffer: SampleBuffer, start: int, score: float, sps: int) -> bool:
    """Whether the `score` at sample `start` is too high for the samples' colour to explain.

    Oversampled data has fewer independent samples than white noise, so it scores higher, and passes
    `THRESHOLD` once in some 300,000 symbols.
    """
    if score > _IN_BAND:
        return True
    alike = _correlation_length(buffer.view(start, PREAMBLE_SYMBOLS * sps), _LAGS * sps)
    return score > _BY_CHANCE * alike / sps


def _correlation_length(samples: Samples, lags: int) -> float:
    """How many `samples` count as one independent one: Σ|ρ|², less what chance adds to that."""
    wide = samples.astype(complex) - samples.mean(dtype=complex)
    sums = np.abs([np.vdot(wide[: wide.size - lag], wide[lag:]) for lag in range(lags + 1)])
    return float(1 + 2 * np.sum((sums[1:] / sums[0]) ** 2 - 1 / wide.size))
