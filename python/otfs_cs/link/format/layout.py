"""The parts of a burst in format 1, which transmitter and receiver share."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from ..._types import Samples
from ...dsp.frame.frames import PilotFrame
from ...dsp.frame.pilots import constant_modulus_pilot
from ...dsp.frame.pulse import HALF_SPAN, SPAN, Pulse
from ...dsp.frame.schedule import Schedule
from .building import write_shaped
from .codec import PacketCodec, payload_blocks
from .header import Header
from .preamble import preamble

if TYPE_CHECKING:
    from .settings import Link

PREAMBLE_SYMBOLS = 192
PREAMBLE = preamble(PREAMBLE_SYMBOLS)
PADDING_SYMBOLS = 64  # Of silence, to push the last block through filters along the way.
FIRST_PAYLOAD_BLOCK = 2  # After a pilot and the header.
_SILENCE = np.zeros(SPAN, np.complex64)


class Layout:
    """Preamble, pilot, header, then payload blocks with a pilot now and then, and padding."""

    version, padding = 1, PADDING_SYMBOLS

    def __init__(self, link: Link) -> None:
        assert link.pilot_period is not None
        self.link = link
        self.schedule = Schedule(link.grid, link.pilot_period, link.sps)
        self.pulse = Pulse(link.sps, link.rolloff)
        self._taps = self.pulse.taps * self.pulse.amplitude
        # From a burst's first sample to the peak of the first symbol of its first prefix.
        self.lead_samples = (HALF_SPAN + PREAMBLE_SYMBOLS) * link.sps

    @functools.cached_property
    def frame(self) -> PilotFrame:
        """Made on first use, like the `codec`, so that asking for a length compiles nothing."""
        return PilotFrame(self.schedule, constant_modulus_pilot(self.link.grid))

    @functools.cached_property
    def codec(self) -> PacketCodec:
        return PacketCodec(self.link.grid.size)

    def payload_blocks(self, header: Header) -> int:
        return payload_blocks(header, self.link.grid.size)

    def blocks(self, header: Header) -> int:
        """All of the burst's blocks."""
        return self.schedule.blocks_for(1 + self.payload_blocks(header))

    def sample_count(self, header: Header) -> int:
        """The burst's length, padding included."""
        tail = (HALF_SPAN + PADDING_SYMBOLS) * self.link.sps
        return self.lead_samples + self.blocks(header) * self.schedule.block + tail

    def write(self, header: Header, payload: bytes, out: Samples) -> None:
        """The burst's samples, and zeros after them."""
        parts = self.codec.header_symbols(header), self.codec.payload_symbols(header, payload)
        blocks = self.frame.modulate(self.frame.place(np.concatenate(parts))).ravel()
        symbols = np.concatenate([_SILENCE, PREAMBLE, blocks, _SILENCE])
        write_shaped(symbols, self._taps, self.link.sps, out)
