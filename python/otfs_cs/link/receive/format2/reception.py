"""One burst, from its header to its payload, a segment at a time as the samples come."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...._kernels.vectors import energy
from ...._types import Cells
from ....dsp.estimation.taps.paths import TapPathFitter
from ....dsp.receiver.turbo import LastPass, Train, TurboReceiver
from ....dsp.synchronization.matched_filter import Tuning
from ....dsp.synchronization.sample_buffer import SampleBuffer
from ...format.header import HEADER_MODULATION
from ...format.strip_layout import Segment, StripLayout, header_decoder, mapper_of, segment_decoder
from ..burst import Burst
from ..interface import DC_MATTERS
from ..report import report
from .front_end import FrontEnd
from .stray_dc import stray_tone, without
from .survey import PATH_STRIPS, Stretch, survey

_HEADER_PASSES = 3
_HEADER_NOISE = 0.1  # A header is read well below 0 dB, so its taps need be no finer.


class StripReception:
    """The `Reception` of format 2. `tuning` has the strongest path at the middle lag of strip 0."""

    def __init__(
        self, layout: StripLayout, front: FrontEnd, tuning: Tuning, fitter: TapPathFitter | None
    ) -> None:
        self._layout, self._front, self._tuning, self._fitter = layout, front, tuning, fitter
        self._turbo, self._frame = TurboReceiver(layout.frame), layout.frame
        self._no_lead = np.empty((0, layout.frame.data_rows), np.complex64)
        self._parts: list[bytes] = []
        self._cells: list[Cells] = []
        self._error, self._failed = 0.0, False

    @property
    def complete(self) -> bool:
        return self._failed or len(self._parts) == len(self._segments)

    def read_header(self) -> bool:
        layout = self._layout
        tuning = self._front.timed(self._tuning, layout.header_strips)
        samples = self._front.read(tuning, layout.header_strips)
        decoder = header_decoder()
        train, mapper = Train(samples, 0, self._no_lead), mapper_of(HEADER_MODULATION)
        outcome = self._turbo.receive(train, mapper, decoder, _HEADER_PASSES, _HEADER_NOISE)
        if decoder.content is None:
            return False
        self._header = header = decoder.content
        self._segments = layout.segments(header)
        # Now known, the header is pilots for the first segment, which is read together with it.
        self._lead = self._frame.spread(layout.header_cells(header))
        self._stretches = [self._sound_header(train, outcome, tuning)]
        self._sounded = self._stretches.copy()
        self._recentre(0)
        self.dc, self._tuning = self._tuning.dc, self._tuning._replace(dc=0j)
        state, power = self._stretches[0].state, (outcome.level * layout.pulse.amplitude) ** 2
        self.noise = power * min(state.noise_var, 1.0)
        self.signal = power - self.noise
        return True

    def prepare(self, raw: SampleBuffer) -> None:
        """`read_header` has done all."""

    def step(self, buffer: SampleBuffer, hurried: Callable[[], bool]) -> None:
        self._front.buffer = buffer
        while not self.complete:
            segment = self._segments[len(self._parts)]
            first, count = self._front.span(self._tuning, segment.strips + len(self._lead))
            missing = -((buffer.end - first - count) // self._layout.link.sps)
            if missing > (segment is self._segments[-1]) * self._frame.pilot_rows // 2:
                return
            if missing > 0:  # Centring on a new echo has moved the end past what was kept for it.
                self._tuning = self._tuning.after(-missing)
            self._take(segment, hurried)

    def _take(self, segment: Segment, hurried: Callable[[], bool]) -> None:
        header, lead = self._header, self._lead
        first, strips = segment.first - len(lead), segment.strips + len(lead)
        tuning = self._front.timed(self._tuning, strips)
        samples = self._front.read(tuning, strips)
        train, decoder = Train(samples, first, lead), segment_decoder(header, segment)
        mapper = mapper_of(header.modulation)
        outcome = self._turbo.receive(train, mapper, decoder, hurried=hurried)
        stretch = Stretch.of(outcome.state, outcome.level, tuning, first, strips)
        self._cells.append(outcome.cells)
        if decoder.content is None:  # The packet is lost, so its other segments are left alone.
            self._failed = True
            self._error += float(np.minimum(outcome.noise_vars, 1).mean()) * outcome.cells.size
        else:
            self._parts.append(decoder.content)
            cells = self._layout.segment_cells(header, segment, decoder.content)
            if self._fitter is not None and first < PATH_STRIPS:
                state = self._turbo.sound(train, self._frame.spread(cells), outcome)
                stretch = Stretch.of(state, outcome.level, tuning, first, strips)
                self._sounded.append(stretch)
                self._cells[-1] = self._turbo.sharpen(train, mapper, outcome.cells, state)
            self._error += energy(self._cells[-1] - cells)
        self._stretches[len(self._cells) - 1 :] = [stretch]  # The first replaces the header's.
        self._lead = self._no_lead
        self._recentre(strips)

    def finish(self, hurried: bool) -> Burst:
        layout, whole = self._layout, len(self._parts) == len(self._segments)
        cells = self._cells or [self._no_lead.ravel()]
        symbols = cells[0] if len(cells) == 1 else np.concatenate(cells)
        arrival = survey(layout, self._stretches, self._sounded, None if hurried else self._fitter)
        payload = b"".join(self._parts) if whole else None
        error_var = self._error / (symbols.size or 1)
        return report(layout, self._header, arrival, payload, symbols, error_var, self.complete)

    def _sound_header(self, train: Train, outcome: LastPass, tuning: Tuning) -> Stretch:
        """The channel and the DC, as the known header tells them."""
        data, level = self._lead, outcome.level
        state = self._turbo.sound(train, data, outcome)
        stray = level * stray_tone(state.residual, len(data), tuning.frequency * tuning.step)
        if abs(stray / level) ** 2 > DC_MATTERS * state.noise_var:
            tuning = without(stray, tuning, self._layout.pulse)
            train = train._replace(samples=self._front.read(tuning, len(data)))
            state = self._turbo.sound(train, data, outcome)
        return Stretch.of(state, level, tuning, 0, len(data))

    def _recentre(self, strips: int) -> None:
        """Go on so many `strips` later, with the taps centred in delay and in Doppler."""
        stretch = self._stretches[-1]
        shift = (stretch.outline.earliest + stretch.outline.latest - self._frame.pilot_rows) // 2
        tuning = stretch.tuning.after(strips * self._frame.length + shift)
        # The opening told the frequency near the strongest path. These taps hold all, unaliased.
        offset = stretch.outline.turns / (self._frame.length * tuning.step)
        self._tuning = tuning._replace(frequency=tuning.frequency + offset)
        left = self._segments[-1].end - stretch.first - strips
        self.start, self.end = self._front.bounds(tuning, left)
