"""Payloads to bursts."""

from __future__ import annotations

import math

import numpy as np

from ..dsp import _checks
from ..dsp._arrays import Samples
from ..dsp.zak import modulate
from .header import MAX_PAYLOAD, SEQUENCE_PERIOD, Header
from .layout import Layout
from .preamble import PREAMBLE, PREAMBLE_SYMBOLS
from .pulse import shape
from .settings import Link

PEAK = 0.95  # Radios wrap around at 1.
MAX_PAD_MULTIPLE = 1 << 24


class BurstBuilder:
    """Makes a link's bursts, and numbers them.

    Args:
        link: The link.
        pad_multiple: Zeros fill each burst up to a multiple of this many samples.

    Attributes:
        sequence: The next burst's sequence number.
    """

    def __init__(self, link: Link, pad_multiple: int = 1) -> None:
        self._layout = Layout(link)
        self.link = link
        self._pad_multiple = _checks.integer("pad_multiple", pad_multiple, 1, MAX_PAD_MULTIPLE)
        self._taps = self._layout.taps * self._layout.amplitude
        self.sequence = 0
        self.build(b"\0")  # Loads the kernels now, not in a running flowgraph.
        self.sequence = 0

    def build(self, payload: bytes) -> Samples:
        """The burst for 1 to 65535 bytes. Its RMS is 0.2, and no sample passes 0.95."""
        if not isinstance(payload, (bytes, bytearray)):
            raise ValueError(f"payload must be bytes, not {type(payload).__name__}")
        if not 1 <= len(payload) <= MAX_PAYLOAD:
            raise ValueError(
                f"payload must have 1 to {MAX_PAYLOAD} bytes, not {len(payload)}; "
                "send longer data in several packets"
            )
        link, layout, grid = self.link, self._layout, self.link.grid
        header = Header(len(payload), link.modulation, link.code, self.sequence % SEQUENCE_PERIOD)
        self.sequence = (self.sequence + 1) % SEQUENCE_PERIOD

        others = [layout.header_symbols(header), *layout.payload_symbols(header, bytes(payload))]
        rest = iter(others)
        count = layout.blocks(header)
        blocks = [layout.pilot if layout.is_pilot(index) else next(rest) for index in range(count)]
        symbols = np.empty(PREAMBLE_SYMBOLS + count * grid.block_len, np.complex64)
        symbols[:PREAMBLE_SYMBOLS] = PREAMBLE
        modulate(np.concatenate(blocks), grid, out=symbols[PREAMBLE_SYMBOLS:])

        length = layout.samples(header)
        burst = np.zeros(length + -length % self._pad_multiple, np.complex64)
        peak = math.sqrt(shape(symbols, self._taps, link.sps, burst))
        if peak > PEAK:  # Rare, and turning the whole burst down does less harm than clipping.
            burst *= np.float32(PEAK / peak)
        return burst
