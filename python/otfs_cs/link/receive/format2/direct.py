"""A short burst that came by one clear path, at a fraction of the smoother's cost."""

from __future__ import annotations

from collections.abc import Callable

from ...._kernels.vectors import add_scaled, energy
from ....dsp.receiver.one_tap import OneTap
from ....dsp.synchronization.matched_filter import Tuning
from ....dsp.synchronization.sample_buffer import SampleBuffer
from ...format.bits import Content, FrameDecoder
from ...format.header import HEADER_MODULATION, Header
from ...format.strip_layout import StripLayout, header_decoder, mapper_of, segment_decoder
from ..burst import Burst
from ..interface import DC_MATTERS
from ..report import NO_PATHS, Arrival, report
from .front_end import FrontEnd
from .reception import StripReception
from .stray_dc import without

_CLEAR = 0.02  # The most that one tap may leave unexplained, as a share of what it explains.


class DirectReception:
    """A `Reception` that tries one tap, and leaves to the `thorough` one whatever that cannot do.

    So it loses no burst that the other would deliver. `tuning` is on the path, at strip 0.
    """

    def __init__(
        self, layout: StripLayout, front: FrontEnd, tuning: Tuning, thorough: StripReception
    ) -> None:
        self._layout, self._front, self._tuning, self._thorough = layout, front, tuning, thorough
        self._burst: Burst | None = None
        self._handed_over, self.dc, self._stray = False, 0j, 0j

    @property
    def complete(self) -> bool:
        return self._thorough.complete if self._handed_over else self._burst is not None

    def read_header(self) -> bool:
        layout, front, decoder = self._layout, self._front, header_decoder()
        self._tuning = tuning = front.timed(self._tuning, layout.header_strips)
        found = self._read(front.buffer, 0, layout.header_strips)
        if abs(found.stray) ** 2 > DC_MATTERS * found.noise:
            at_run = tuning.after(-layout.frame.pilot_rows)
            self.dc = self._stray = without(found.stray, at_run, layout.pulse).dc
            found = self._read(front.buffer, 0, layout.header_strips)
        _decode(found, HEADER_MODULATION, decoder)
        if decoder.content is None or len(segments := layout.segments(decoder.content)) > 1:
            if self._hand_over():
                self.signal, self.noise = self._thorough.signal, self._thorough.noise
            return self._handed_over
        self._header: Header = decoder.content
        self._segment, power = segments[0], layout.pulse.amplitude**2
        self.signal, self.noise = found.signal * power, found.noise * power
        # The samples that the other would ask for, wherever it may centre its taps.
        half = layout.frame.pilot_rows // 2
        self.start, self.end = front.bounds(tuning.after(-half), self._segment.end, half + 1)
        self._at_header = found
        return True

    def prepare(self, raw: SampleBuffer) -> None:
        if self._handed_over:
            return
        header, segment, found = self._header, self._segment, self._at_header
        decoder = segment_decoder(header, segment)
        if raw.end >= self.end:
            found = self._read(raw, segment.first, segment.strips)
            _decode(found, header.modulation, decoder)
        if decoder.content is not None or not self._hand_over():
            self._burst = self._report(found, decoder.content)

    def step(self, buffer: SampleBuffer, hurried: Callable[[], bool]) -> None:
        self._thorough.step(buffer, hurried)
        self.start, self.end = self._thorough.start, self._thorough.end

    def finish(self, hurried: bool) -> Burst:
        if self._handed_over:
            return self._thorough.finish(hurried)
        return self._burst or self._report(self._at_header, None)

    def _read(self, buffer: SampleBuffer, first: int, strips: int) -> OneTap:
        frame, (start, step, frequency, _) = self._layout.frame, self._tuning
        start += (first * frame.length - frame.pilot_rows) * step
        tuning, count = Tuning(start, step, frequency, self.dc), strips * frame.length
        symbols = self._front.matched.read(buffer, tuning, frame.pilot_rows + count)
        return OneTap.of(frame, symbols, first, -frequency * step)

    def _hand_over(self) -> bool:
        """False if the other cannot read the header."""
        other = self._thorough
        if other.read_header():
            self.dc += other.dc - self._stray
            self._handed_over, self.start, self.end = True, other.start, other.end
        return self._handed_over

    def _report(self, found: OneTap, payload: bytes | None) -> Burst:
        layout, header, tuning, error = self._layout, self._header, self._tuning, 1.0
        if payload is not None:
            sent = layout.segment_cells(header, self._segment, payload)
            add_scaled(found.cells, -1 + 0j, sent)
            error = energy(sent) / sent.size
        arrival = Arrival(
            start_sample=round(tuning.after(-layout.lead_symbols).start),
            paths=NO_PATHS,
            carrier_offset=tuning.frequency * tuning.step + found.frequency,
            noise_var=found.noise * layout.pulse.amplitude**2,
            snr=found.signal / found.noise,
        )
        symbols = found.cells[:0] if found is self._at_header else found.cells
        return report(layout, header, arrival, payload, symbols, error, complete=True)


def _decode(found: OneTap, modulation: str, decoder: FrameDecoder[Content]) -> None:
    if found.noise < _CLEAR * found.signal:
        decoder.accepts(mapper_of(modulation).soft_bits(found.cells, found.noise_vars))
