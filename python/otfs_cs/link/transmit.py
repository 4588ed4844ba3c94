"""Payloads to bursts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _checks
from .._exclusive import exclusive
from .._types import Samples
from .format.header import FORMAT_1_CODES, MAX_PAYLOAD, SEQUENCE_PERIOD, Header
from .format.settings import Link, layout_of

MAX_PAD_MULTIPLE = 1 << 24
_LDPC = "ldpc-1/2"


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
        # This loads the kernels of each kind of code now, not in a running flowgraph.
        for code in {link.code, *FORMAT_1_CODES, *([_LDPC] if link.pilots == "embedded" else [])}:
            self.build(b"\0", code=code)
        self.sequence = 0

    @exclusive
    def build(
        self, payload: bytes, *, modulation: str | None = None, code: str | None = None
    ) -> Samples:
        """The burst for 1 to 65535 bytes. Its RMS is 0.2, and no sample passes 0.95.

        A `modulation` or `code` takes the place of the link's, for this burst alone.
        """
        if not isinstance(payload, (bytes, bytearray)):
            raise ValueError(f"payload must be bytes, not {type(payload).__name__}")
        if not 1 <= len(payload) <= MAX_PAYLOAD:
            raise ValueError(
                f"payload must have 1 to {MAX_PAYLOAD} bytes, not {len(payload)}; "
                "send longer data in several packets"
            )
        header = self._header(len(payload), modulation, code)
        self.sequence = (header.sequence + 1) % SEQUENCE_PERIOD

        burst = np.empty(self._padded_length(header), np.complex64)
        self._layout.write(header, bytes(payload), burst)
        return burst

    def burst_samples(
        self, length: int, *, modulation: str | None = None, code: str | None = None
    ) -> int:
        """The samples that `build` would make of `length` bytes, or its ValueError."""
        length = _checks.integer("length", length, 1, MAX_PAYLOAD)
        return self._padded_length(self._header(length, modulation, code))

    def _header(self, length: int, modulation: str | None, code: str | None) -> Header:
        link = self.link
        if modulation is not None or code is not None:  # The link knows what its format carries.
            link = replace(
                link,
                modulation=link.modulation if modulation is None else modulation,
                code=link.code if code is None else code,
            )
        sequence = self.sequence % SEQUENCE_PERIOD
        return Header(length, link.modulation, link.code, sequence, self._layout.version)

    def _padded_length(self, header: Header) -> int:
        length = self._layout.sample_count(header)
        return length + -length % self._pad_multiple
