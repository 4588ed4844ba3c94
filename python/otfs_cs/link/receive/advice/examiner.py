"""From the samples around one lost burst to the likely cause."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ...._kernels.signatures import load
from ...._types import Samples
from ....dsp.coding.registry import CODES
from ....dsp.conditioning.cleaner import Cleaner
from ....dsp.frame.constellation import MODULATIONS
from ....dsp.frame.pulse import Pulse
from ....dsp.synchronization.sample_buffer import SampleBuffer
from ..burst import Burst
from . import probe, signs
from .status import CROWDED, FOREIGN, Status, Words

_RATE_ERROR = 0.003  # Less cannot be told from one preamble.
_CARRIER_RANGE = 0.085  # Of the symbol rate.
_HEADER_SNR_DB = 8.0  # No header fails for noise above this.
_CLIPPED, _SATURATED = 0.01, 0.1  # Shares on the rails: of a lost burst, and of anything.
_IMPULSES = 0.003  # The share of a burst's samples that the cleaner may blank.
_LUMP_DB = 12.0  # Two equal paths make up to 10.
_BRIEF_LUMP_DB = 18.0  # In a single spectrum, chance adds to that.
_CHIRP_SNR_DB = 2.0  # Below this, a preamble's chirps are too noisy to judge by.
_PROBE_ERROR_DB = 2.0  # Of the SNR that the probe reads from a preamble.
# The SNR that a payload needs over Shannon's limit, by its code, and more for multipath.
_GAPS_DB, _LDPC_GAP_DB, _MULTIPATH_DB = {"none": 11, "conv": 7}, 5, 3

# Lengths in symbols.
_LONGEST = 1 << 15  # Of a burst, so much is looked at,
_SHORTEST = 512  # and less is not judged for interference.
_SILENCE = 64  # Every burst ends in so much.
_PAST_PREAMBLE = 448  # In either format.
_SPECTRUM = 2048  # What the band's shape is measured on.
_AROUND_RISE = 128  # What `signs` needs on either side of one.


class Examiner:
    """Looks into a stream's recent past.

    Args:
        words: The receiver's settings.
        stream: Its samples at the link's rate and centre.
        source: Those that the radio gave, which may be the same.
        ratio: Samples of the `stream` for each of the `source`.
        head: The samples from a burst's start by which its header has been tried.
    """

    def __init__(
        self, words: Words, stream: SampleBuffer, source: SampleBuffer, ratio: Fraction, head: int
    ) -> None:
        self.words, self._stream, self._source, self._ratio = words, stream, source, ratio
        self._link, self._head = words.link, head
        self._cleaner = Cleaner(Pulse(words.link.sps, words.link.rolloff))
        self.reach = probe.reach(words.link.sps)

    @staticmethod
    def load_kernels() -> None:
        load(probe.__name__, signs.__name__)

    def rises(self, start: int, end: int) -> list[int]:
        """Where bursts may begin between these samples."""
        margin = _AROUND_RISE * self._link.sps
        samples = _read(self._stream, start - margin, end + margin)
        places = (start - margin + it for it in signs.rises(samples, self._link.sps))
        return [place for place in places if start <= place < end]

    def at_preamble(self, start: int, pilot_found: bool) -> Status | None:
        """Why no header was read near `start`, or None if there is no burst to speak of."""
        found = self._measure(start, False) or self._measure(start, True)
        if found is None:
            if not pilot_found:
                return None
            return self._damage(start, self._head, None) or self.words.weak(None)
        if mismatch := self._mismatch(found):
            return mismatch
        if found.start + self._head + _SILENCE * self._link.sps > self._stream.end:
            return None  # The stream ended first.
        found = self._measure(start, True) or found
        if damage := self._damage(found.start, self._head, found):
            return damage
        if found.snr_db < _HEADER_SNR_DB:
            return self.words.weak(found.snr_db)
        return CROWDED if self._spiked(found.start) else self.words.other_frame(False)

    def at_burst(self, burst: Burst) -> Status:
        """Why a payload was lost."""
        found = self._measure(burst.start_sample, True)
        if found and self._off_rate(found):
            return self.words.rate(found.sps)
        if damage := self._damage(burst.start_sample, burst.sample_count, found):
            return damage
        end, sps = burst.start_sample + burst.sample_count, self._link.sps
        silence = _read(self._stream, end - _SILENCE * sps, end)
        if self._spiked(burst.start_sample) or (
            end <= self._stream.end and signs.lump_db(silence, sps) > _BRIEF_LUMP_DB
        ):
            return CROWDED
        # The burst's own figure counts a frame that does not fit as noise.
        snr_db = max(burst.snr_db, found.snr_db - _PROBE_ERROR_DB) if found else burst.snr_db
        weak = snr_db < _ample_snr_db(burst)
        return self.words.weak(snr_db) if weak else self.words.other_frame(True)

    def foreign_at(self, rise: int) -> bool:
        """Whether what begins at a `rise` fills the band."""
        margin = _AROUND_RISE * self._link.sps
        samples = _read(self._stream, rise - margin, rise + margin)
        return rise > margin and signs.rises_in_band(samples, margin, self._link.sps)

    def in_general(self, end: int) -> Status | None:
        """What could hide bursts altogether, in the samples before `end`."""
        start = end - _SPECTRUM * self._link.sps
        if start < 0:
            return None
        if (share := self._clipped(start, end)) > _SATURATED:
            return self.words.clipping(share)
        lump = signs.lump_db(_read(self._stream, start, end), self._link.sps, 0.125)
        return FOREIGN if lump > _LUMP_DB else None

    def _measure(self, start: int, cleaned: bool) -> probe.Preamble | None:
        """The cleaner takes out tones, but also a signal that lies off centre."""
        first = start - self.reach
        samples = _read(self._stream, first, start + self.reach)
        samples = self._cleaner.clean(samples).samples if cleaned else samples
        found = probe.measure(samples, self._link.sps)
        return found and found._replace(start=first + found.start)

    def _mismatch(self, found: probe.Preamble) -> Status | None:
        link, words = self._link, self.words
        if self._off_rate(found):
            return words.rate(found.sps)
        if found.snr_db < _CHIRP_SNR_DB:
            return None
        if found.swapped:
            return words.swapped()
        if abs(found.carrier) * link.sps > _CARRIER_RANGE:
            return words.carrier(found.carrier)
        return None if found.embedded == (link.pilots == "embedded") else words.other_format()

    def _off_rate(self, found: probe.Preamble) -> bool:
        scatter = 0.01 * 10 ** (-found.snr_db / 20)
        return bool(abs(found.sps / self._link.sps - 1) > max(_RATE_ERROR, scatter))

    def _spiked(self, start: int) -> bool:
        sps = self._link.sps
        first = start + _PAST_PREAMBLE * sps  # That has lines of its own.
        return signs.has_spike(_read(self._stream, first, first + _SPECTRUM * sps), sps)

    def _damage(self, start: int, count: int, found: probe.Preamble | None) -> Status | None:
        """Clipping or interference, in `count` samples of a burst."""
        sps = self._link.sps
        end = min(start + min(count, _LONGEST * sps), self._stream.end)
        if (share := self._clipped(start, end)) > _CLIPPED:
            return self.words.clipping(share)
        if end - start < _SHORTEST * sps:
            return None
        samples = _read(self._stream, start, end)
        cleaned = self._cleaner.clean(samples)
        # The burst's own silent end may be followed by another's start.
        skipped = _SILENCE * sps
        rises = signs.rises(cleaned.samples[skipped : -2 * skipped], sps)
        crowded = (
            (found and found.coloured)
            or cleaned.impulses > _IMPULSES * samples.size
            or any(not self._measure(start + skipped + it, False) for it in rises)
            or signs.lump_db(samples, sps) > _LUMP_DB
        )
        return CROWDED if crowded else None

    def _clipped(self, start: int, end: int) -> float:
        first = int(start / self._ratio)
        count = min(int((end - start) / self._ratio), 1 << 16)
        return signs.clipped_share(_read(self._source, first, first + count))


def _read(buffer: SampleBuffer, start: int, end: int) -> Samples:
    """With zeros for what is gone or still to come."""
    try:
        return buffer.view(start, max(end - start, 0))
    except IndexError:
        samples, first, last = np.zeros(end - start, np.complex64), max(start, 0), buffer.end
    try:
        held = buffer.view(first, max(min(end, last) - first, 0))
    except IndexError:
        return samples
    samples[first - start :][: held.size] = held
    return samples


def _ample_snr_db(burst: Burst) -> float:
    """The SNR above which noise does not explain a lost payload."""
    bits = MODULATIONS[burst.modulation] * CODES[burst.code].rate
    return 10 * math.log10(2**bits - 1) + _GAPS_DB.get(burst.code, _LDPC_GAP_DB) + _MULTIPATH_DB
