"""Payloads to bursts."""

from __future__ import annotations

import numpy as np

from .. import _checks
from .._exclusive import exclusive
from .._types import Samples
from .format.header import MAX_PAYLOAD, SEQUENCE_PERIOD, Header
from .format.settings import Link, layout_of

MAX_PAD_MULTIPLE = 1 << 24


class BurstBuilder:
    """Makes a link's bursts, and numbers them.

    Args:
        link: The link.
        pad_multiple: Zeros fill each burst up to a multiple of this many samples.

    Attributes:
        sequence: The next burst's sequence number.

    >>> builder = BurstBuilder(Link())
    >>> len(builder.build(b"hello")), builder.sequence
    (3616, 1)
    """

    def __init__(self, link: Link, pad_multiple: int = 1) -> None:
        self._layout = layout_of(link)
        self.link = link
        self._pad_multiple = _checks.integer("pad_multiple", pad_multiple, 1, MAX_PAD_MULTIPLE)
        self.sequence = 0
        self.build(b"\0")  # Loads the kernels now, not in a running flowgraph.
        self.sequence = 0

    @exclusive
    def build(self, payload: bytes) -> Samples:
        """The burst for 1 to 65535 bytes. Its RMS is 0.2, and no sample passes 0.95."""
        if not isinstance(payload, (bytes, bytearray)):
            raise ValueError(f"payload must be bytes, not {type(payload).__name__}")
        if not 1 <= len(payload) <= MAX_PAYLOAD:
            raise ValueError(
                f"payload must have 1 to {MAX_PAYLOAD} bytes, not {len(payload)}; "
                "send longer data in several packets"
            )
        link, layout = self.link, self._layout
        sequence = self.sequence % SEQUENCE_PERIOD
        header = Header(len(payload), link.modulation, link.code, sequence, layout.version)
        self.sequence = (sequence + 1) % SEQUENCE_PERIOD

        length = layout.sample_count(header)
        burst = np.empty(length + -length % self._pad_multiple, np.complex64)
        layout.write(header, bytes(payload), burst)
        return burst
