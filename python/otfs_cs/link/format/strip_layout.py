"""Lays out and writes a burst in format 2, a train of strips that each end in a run of pilots.

The receiver interpolates the channel between the runs and predicts nothing, so Dopplers alias
beyond half a cycle a strip. A run is also the guard between strips, so there is no prefix. The runs
differ, since one repeated run would put lines in the spectrum and always have the same sidelobes.

The payload goes in segments, which bound the receiver's memory and let it follow the sample clock.
Equal lengths leave no short, weak last one. Each has a CRC that tells the iterative receiver when
to stop, and that holds in no other burst or place. A segment's last block may be short, so that
short packets stay short. Its bits lie in planes, along which the demapper's loops vectorize.
"""

from __future__ import annotations

import functools
import itertools
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.boxes import plain_tuple
from ..._types import Samples
from ...dsp.coding.crc import CRC_BYTES
from ...dsp.coding.plan import family_of
from ...dsp.coding.registry import CODES, code_named
from ...dsp.frame.constellation import MODULATIONS
from ...dsp.frame.embedded import StripFrame
from ...dsp.frame.pilots import pseudo_random_qpsk
from ...dsp.frame.pulse import HALF_SPAN, SPAN, Pulse
from ...dsp.receiver.scheme import Scheme
from .building import FixedParts, PayloadPlan, write_strips
from .header import FIELD_BYTES, HEADER_CODE, HEADER_MODULATION, FrameSettings, Header, writable
from .preamble import preamble

PREAMBLE_SYMBOLS = 384  # Twice format 1's, to be found in a fade that the payload survives.
PADDING_SYMBOLS = 96  # Of silence, to push the last strip through filters along the way.
HEADER_SYMBOLS = 640  # At least. So long a header outlasts a fade that the payload survives.
_HEADER_STRIPS = 2  # At least. The runs at a train's ends are seen only in part.
SEGMENT_SYMBOLS = 384  # At least, by repetition, or a brief fade could take a short packet.
# A segment's strips, before the rounding. Longer ones would gain little, and a clock would slip.
_SPAN_SYMBOLS, _FEWEST_STRIPS, _MOST_STRIPS = 1 << 14, 16, 64
_KEPT_PLANS = 2048


class Segment(NamedTuple):
    """Places the payload's bytes from `begin` to `end` in `strips` strips, from `first` on."""

    begin: int
    end: int
    first: int
    strips: int


class StripLayout:
    """Orders a burst: the `opening` of preamble, filler and a run, then strips, and padding."""

    version, padding = 2, PADDING_SYMBOLS

    def __init__(self, link: FrameSettings) -> None:
        assert link.pilot_rows is not None
        self.link, self.pulse = link, Pulse(link.sps, link.rolloff)
        self.frame = frame = StripFrame.of(link.grid, link.pilot_rows)
        # With the filler, the opening tells the carrier finely enough for strips of any length.
        filler = pseudo_random_qpsk("filler", max(frame.length - PREAMBLE_SYMBOLS, 0))
        self.opening = np.concatenate([preamble(PREAMBLE_SYMBOLS), filler, frame.table[0]])
        self.lead_symbols = HALF_SPAN + self.opening.size  # From the first sample to strip 0.
        self.header_strips, self._span = _strips(frame.length, frame.pilot_rows)
        self._plans: dict[tuple[int, str, str], tuple[PayloadPlan, Any]] = {}

    @property
    def most_strips(self) -> int:
        """More than the header and any one segment have."""
        return self.header_strips + 2 * self._span

    @functools.cached_property
    def header_scheme(self) -> Scheme:
        """Made on first use, like a plan, so that asking for a length compiles nothing."""
        return Scheme.of(
            self.frame, HEADER_MODULATION, HEADER_CODE, FIELD_BYTES, self.header_strips
        )

    def planned(self, header: Header) -> tuple[PayloadPlan, Any]:
        """Returns the `segments` with their schemes, and the same as kernels take it."""
        if (plan := self._plans.get(header.kind)) is None:
            if len(self._plans) >= _KEPT_PLANS:
                self._plans.clear()
            packet = self._packet(header)
            plan = self._plans[header.kind] = packet, plain_tuple(packet)
        return plan

    def write(self, header: Header, payload: bytes, out: Samples) -> None:
        """Writes the burst's samples, and zeros after them."""
        with family_of(header.code) as family:
            job = family, header.fields, writable(payload), out
            write_strips(self._fixed_parts, self.planned(header)[1], *job)

    @functools.cached_property
    def _fixed_parts(self) -> Any:
        pulse = self.pulse.taps * self.pulse.amplitude, self.link.sps
        return plain_tuple(FixedParts(self.frame, self.opening, self.header_scheme, *pulse))

    def segments(self, header: Header) -> tuple[Segment, ...]:
        """Cuts the payload into as few parts as will fit, of equal lengths but for a byte."""
        return _segments(*header.kind, self.frame.data_rows, self._span, self.header_strips)

    def sample_count(self, header: Header) -> int:
        """Returns the burst's length, padding included."""
        strips = sum(self.segments(header)[-1][2:]) * self.frame.length
        return (self.opening.size + strips + SPAN + PADDING_SYMBOLS) * self.link.sps

    def _packet(self, header: Header) -> PayloadPlan:
        segments = self.segments(header)
        sizes = sorted((it.end - it.begin, it.strips) for it in segments)
        shorter, longer = (Scheme.of(self.frame, *header.kind[1:], *sizes[it]) for it in (0, -1))
        table = np.array([it[:3] for it in segments])
        return PayloadPlan(table, (shorter, longer), sizes[0][0], sum(segments[-1][2:]))


def symbols_on_one_tuning(bins: int, rows: int) -> int:
    """Returns the most that follow a preamble, or a segment's middle, until a receiver retunes."""
    header, span = _strips(bins, rows)
    return max(max(PREAMBLE_SYMBOLS, bins) + header * bins, span * bins // 2) + span * bins


def _strips(bins: int, rows: int) -> tuple[int, int]:
    """Those of the header, and those of a full segment before the rounding."""
    header = max(-(-HEADER_SYMBOLS // (bins - rows)), _HEADER_STRIPS)
    return header, min(max(_SPAN_SYMBOLS // bins, _FEWEST_STRIPS), _MOST_STRIPS)


@functools.lru_cache(maxsize=_KEPT_PLANS)
def _segments(
    length: int, modulation: str, code: str, data_rows: int, span: int, first: int
) -> tuple[Segment, ...]:
    per_strip, fewest = data_rows * MODULATIONS[modulation], -(-SEGMENT_SYMBOLS // data_rows)
    most_bytes = int(span * per_strip * Fraction(CODES[code].rate).limit_denominator(100) / 8)
    count = -(-length // most_bytes)
    segments = []
    for begin, end in itertools.pairwise(length * i // count for i in range(count + 1)):
        coded = code_named(code).coded_length(8 * (end - begin + CRC_BYTES))
        segments.append(Segment(begin, end, first, max(-(-coded // per_strip), fewest)))
        first += segments[-1].strips
    return tuple(segments)
