"""The parts of a burst in format 2, which transmitter and receiver share."""

from __future__ import annotations

import functools
import itertools
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._types import Cells, Samples
from ...dsp.coding.registry import CODES, code_named
from ...dsp.detection.demapper import PlaneMapper
from ...dsp.frame.constellation import MODULATIONS
from ...dsp.frame.embedded import StripFrame
from ...dsp.frame.pilots import pseudo_random_qpsk
from ...dsp.frame.pulse import HALF_SPAN, SPAN, Pulse
from .bits import FrameDecoder, bits_of, bytes_of, encode_bits
from .header import CRC_BYTES, HEADER_BYTES, HEADER_CODE, HEADER_MODULATION, Header
from .preamble import preamble

if TYPE_CHECKING:
    from .settings import Link

PREAMBLE_SYMBOLS = 384
PADDING_SYMBOLS = 96  # Of silence, to push the last strip through filters along the way.
HEADER_SYMBOLS = 640  # At least. So long a header outlasts a fade that the payload survives.
_HEADER_STRIPS = 2  # At least. The runs at a train's ends are seen only in part.
SEGMENT_SYMBOLS = 384  # At least, by repetition, or a brief fade could take a short packet.
# A segment's strips, before the rounding. Longer ones would gain little, and a clock would slip.
_SPAN_SYMBOLS, _FEWEST_STRIPS, _MOST_STRIPS = 1 << 14, 16, 64


class Segment(NamedTuple):
    """A part of the payload with a CRC of its own, which is coded and decoded by itself."""

    part: slice  # Of the payload's bytes.
    first: int  # Its first strip's number. The header's is 0.
    strips: int

    @property
    def end(self) -> int:
        """The number of the strip after its last."""
        return self.first + self.strips

    @property
    def bits(self) -> int:
        """Before coding, with the CRC."""
        return 8 * int(self.part.stop - self.part.start + CRC_BYTES)

    @property
    def place(self) -> int:
        """For its CRC. The runs repeat, so they cannot tell it from every other segment."""
        return int(self.part.start)


@functools.cache
def mapper_of(modulation: str) -> PlaneMapper:
    return PlaneMapper(modulation)


def header_decoder() -> FrameDecoder[Header]:
    """Its `accepts` may raise `UnsupportedHeader`."""
    return FrameDecoder(
        HEADER_CODE,
        8 * HEADER_BYTES,
        lambda it: Header.unpack(bytes_of(it), StripLayout.version),
    )


def segment_decoder(header: Header, segment: Segment) -> FrameDecoder[bytes]:
    return FrameDecoder(
        header.code, segment.bits, lambda bits: header.unseal(bytes_of(bits), segment.place)
    )


class StripLayout:
    """Preamble, filler and a run, which together are the `opening`; then strips, and padding."""

    version = 2

    def __init__(self, link: Link) -> None:
        assert link.pilot_rows is not None
        self.link, self.pulse = link, Pulse(link.sps, link.rolloff)
        self.frame = frame = StripFrame(link.grid, link.pilot_rows)
        # With the filler, the opening tells the carrier finely enough for strips of any length.
        filler = pseudo_random_qpsk("filler", max(frame.length - PREAMBLE_SYMBOLS, 0))
        self.opening = np.concatenate([preamble(PREAMBLE_SYMBOLS), filler, frame.table[0]])
        self.lead_symbols = HALF_SPAN + self.opening.size  # From the first sample to strip 0.
        self.header_strips = max(-(-HEADER_SYMBOLS // frame.data_rows), _HEADER_STRIPS)
        self._span = min(max(_SPAN_SYMBOLS // frame.length, _FEWEST_STRIPS), _MOST_STRIPS)

    @property
    def most_strips(self) -> int:
        """More than the header and any one segment have."""
        return self.header_strips + 2 * self._span

    def segments(self, header: Header) -> tuple[Segment, ...]:
        """The payload in as few parts as will fit, of equal lengths but for a byte."""
        shape = self.frame.data_rows, self._span, self.header_strips
        return _segments(header.length, header.modulation, header.code, *shape)

    def sample_count(self, header: Header) -> int:
        """The burst's length, padding included."""
        strips = self.segments(header)[-1].end * self.frame.length
        return (self.opening.size + strips + SPAN + PADDING_SYMBOLS) * self.link.sps

    def header_cells(self, header: Header) -> Cells:
        """What the header's strips carry."""
        return self._cells(header.pack(), HEADER_MODULATION, HEADER_CODE, self.header_strips)

    def segment_cells(self, header: Header, segment: Segment, part: bytes) -> Cells:
        """What the strips of a `segment` carry, given its `part` of the payload."""
        sealed = header.seal(part, segment.place)
        return self._cells(sealed, header.modulation, header.code, segment.strips)

    def symbols(self, header: Header, payload: bytes) -> list[Samples]:
        """The burst before pulse shaping, in pieces."""
        frame = self.frame
        pieces = [self.opening, frame.samples(frame.spread(self.header_cells(header)), 0)]
        for segment in self.segments(header):
            cells = self.segment_cells(header, segment, payload[segment.part])
            pieces.append(frame.samples(frame.spread(cells), segment.first))
        return pieces

    def _cells(self, data: bytes, modulation: str, code: str, strips: int) -> Cells:
        capacity = strips * self.frame.data_rows * MODULATIONS[modulation]
        bits = encode_bits(bits_of(data), code, capacity)
        return mapper_of(modulation).modulate(bits)


@functools.lru_cache(maxsize=256)
def _segments(
    length: int, modulation: str, code: str, data_rows: int, span: int, first: int
) -> tuple[Segment, ...]:
    per_strip, fewest = data_rows * MODULATIONS[modulation], -(-SEGMENT_SYMBOLS // data_rows)
    most_bytes = int(span * per_strip * Fraction(CODES[code].rate).limit_denominator(100) / 8)
    count = -(-length // most_bytes)
    segments = []
    for start, end in itertools.pairwise(length * i // count for i in range(count + 1)):
        coded = code_named(code).coded_length(8 * (end - start + CRC_BYTES))
        segments.append(Segment(slice(start, end), first, max(-(-coded // per_strip), fewest)))
        first = segments[-1].end
    return tuple(segments)
