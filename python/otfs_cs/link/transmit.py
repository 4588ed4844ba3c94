"""Turns payloads into bursts, with any lead-in and peak limit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _checks
from .._exclusive import exclusive
from .._types import Samples
from ..dsp.frame.pilots import pseudo_random_qpsk
from ..dsp.frame.pulse import SPAN, Pulse
from .format.building import write_shaped
from .format.header import FORMAT_1_CODES, MAX_PAYLOAD, SEQUENCE_PERIOD, Header
from .format.peaks import MIN_SPS, PeakLimiter, best_peak_db
from .format.settings import Link, layout_of, lead_in_symbols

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
        _checks.instance("link", link, Link)
        self.link = link
        # A burst that is to be limited is first made at so many times the link's rate.
        self._oversampling = 1 if link.peak_db is None else -(-MIN_SPS // link.sps)
        self._layout = layout_of(replace(link, sps=self._oversampling * link.sps, lead_in_s=0))
        self._limiter = None if link.peak_db is None else PeakLimiter(self._layout.pulse)
        self._lead_in = _lead_in(lead_in_symbols(link), self._layout.pulse)
        self._lead_samples = lead_in_symbols(link) * self._layout.pulse.sps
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
        """Makes the burst for 1 to 65535 bytes, after the link's lead-in.

        No sample passes 0.95. The RMS is 0.2, or with a `peak_db` as high as that allows.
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

        if self._limiter is None:
            return self._shaped(header, payload, self._padded_length(header))
        oversampled = self._shaped(header, payload, self._oversampled_length(header))
        peak_db = self.link.peak_db
        if not isinstance(peak_db, float):
            peak_db = best_peak_db(header.modulation, header.code, self.link.grid.doppler_bins)
        unpadded = oversampled[: -self._layout.padding * self._layout.pulse.sps]
        limited = self._limiter.limit(unpadded, peak_db)[:: self._oversampling]
        return np.pad(limited, (0, self._padded_length(header) - limited.size))

    def burst_samples(
        self, length: int, *, modulation: str | None = None, code: str | None = None
    ) -> int:
        """Counts the samples that `build` would make of `length` bytes, or raises as it would."""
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

    def _shaped(self, header: Header, payload: bytes, length: int) -> Samples:
        burst = np.empty(length, np.complex64)
        self._layout.write(header, bytes(payload), burst[self._lead_samples :])
        if self._lead_samples:
            burst[: self._lead_samples] = 0
            burst[: self._lead_in.size] += self._lead_in
        return burst

    def _oversampled_length(self, header: Header) -> int:
        return self._lead_samples + self._layout.sample_count(header)

    def _padded_length(self, header: Header) -> int:
        length = self._oversampled_length(header) // self._oversampling
        return length + -length % self._pad_multiple


def _lead_in(count: int, pulse: Pulse) -> Samples:
    """So many random symbols. Unlike a tone, they show an AGC the burst's level in any channel."""
    samples = np.empty((count + SPAN) * pulse.sps, np.complex64)
    symbols = np.pad(pseudo_random_qpsk("lead-in", count), SPAN)
    write_shaped(symbols, pulse.taps * pulse.amplitude, pulse.sps, samples)
    return samples
