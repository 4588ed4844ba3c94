"""Finds the likely cause of one lost burst, in the samples around it."""

from __future__ import annotations

import itertools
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
from ...format.settings import Link
from .. import signature
from ..burst import Burst
from . import probe, signs
from .status import CROWDED, FOREIGN, Status, Words

_RATE_ERROR = 0.003  # Less cannot be told from one preamble.
_RATE_SCATTER = 0.03  # At 0 dB, by the SNR that the probe reads. Fast fading makes up to 0.027.
_CARRIER_RANGE = 0.085  # Of the symbol rate.
_STEADY_DRIFT = 0.2  # By so much of itself, a drift may change from burst to burst.
_AS_GOOD = 0.6  # With this share of the best likeness, the settings as they are explain a preamble.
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
_LATEST_ECHO = 500
_AROUND_RISE = 128  # What `signs` needs on either side of one.


class Examiner:
    """Examines a stream's recent samples for the reason that a burst was lost.

    It names one fault at a time: the rate first, then the swap, the carrier and the format. Those
    four need an Es/N0 of about 8 dB, and a transmitter with 1.3 to 9 samples a symbol as received,
    or up to four times `sps` and 20 at most. A rate must be off by 0.3% at 20 dB, or 1.2% at 8 dB.
    Under a much stronger tone or beside a busy neighbour they may come late or never. Pulses under
    5 dB above the signal, a clock that is slightly off, and saturation anywhere but in the last
    converter leave no sign, and read as `frame`. Below about −4 dB, or −1 dB with pilot blocks, no
    burst may be seen at all.

    Args:
        words: The receiver's settings.
        stream: Its samples at the link's rate and centre.
        ratio: Samples of the `stream` for each of the `source`.
        head: The samples from a burst's start by which its header has been tried.

    Attributes:
        source: The samples that the radio gave. They are the `stream`, unless that is tuned.
    """

    def __init__(self, words: Words, stream: SampleBuffer, ratio: Fraction, head: int) -> None:
        self.words, self._stream, self.source, self._ratio = words, stream, stream, ratio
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
        """Why no header was read near `start`, or None if no burst of ours is there."""
        found = self._measure(start, False) or self._measure(start, True)
        in_tune = self._likeness(start)
        if found is None and not pilot_found and in_tune < signature.ALONE:
            return None
        if found and (mismatch := self._mismatch(found, in_tune)):
            return mismatch
        found = found and (self._measure(start, True) or found)
        start = found.start if found else start
        if start + self._head + _SILENCE * self._link.sps > self._stream.end:
            return None  # The stream ended first.
        snr_db = found.snr_db if found else -math.inf
        return self._why(start, self._head, snr_db, _HEADER_SNR_DB, False)

    def at_burst(self, *bursts: Burst) -> Status:
        """Why the payload of the last of these `bursts` was lost."""
        burst = bursts[-1]
        if drift := _fatal_drift(bursts, self._link):
            return self.words.drift(drift)
        found = self._measure(burst.start_sample, True)
        if found and self._off_rate(found):
            return self.words.rate(found.sps)
        snr_db = max(burst.snr_db, found.snr_db - _PROBE_ERROR_DB) if found else burst.snr_db
        start, count = burst.start_sample, burst.sample_count
        return self._why(start, count, snr_db, _ample_snr_db(burst), True)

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

    def _likeness(self, start: int) -> float:
        """Of a preamble at the link's own rate and carrier."""
        samples = self._cleaner.clean(_read(self._stream, start, start + self._head)).samples
        opening = samples[: signature.preamble_samples(self._link)]
        return signature.preamble_likeness(opening, self._link.sps)

    def _mismatch(self, found: probe.Preamble, in_tune: float) -> Status | None:
        link, words = self._link, self.words
        if self._off_rate(found):
            return words.rate(found.sps)
        if found.snr_db < _CHIRP_SNR_DB:
            return None
        if found.swapped or abs(found.carrier) * link.sps > _CARRIER_RANGE:
            if in_tune > _AS_GOOD * found.likeness:  # One path's chirp may match another's.
                return None
            return words.swapped() if found.swapped else words.carrier(found.carrier)
        return None if found.embedded == (link.pilots == "embedded") else words.other_format()

    def _off_rate(self, found: probe.Preamble) -> bool:
        scatter = _RATE_SCATTER * 10 ** (-found.snr_db / 20)
        return bool(abs(found.sps / self._link.sps - 1) > max(_RATE_ERROR, scatter))

    def _why(
        self, start: int, count: int, snr_db: float, ample_db: float, header_read: bool
    ) -> Status:
        """Why `count` samples of a burst of ours were not read, which `ample_db` would explain.

        Its own `snr_db` counts all that the frame cannot follow as noise. So noise and steady
        interference are blamed only if they are also heard while the transmitter is silent.
        """
        sps, words = self._link.sps, self.words
        end = min(start + min(count, _LONGEST * sps), self._stream.end)
        if (share := self._clipped(start, end)) > _CLIPPED:
            return words.clipping(share)
        if end - start < _SHORTEST * sps:
            return words.other_frame(header_read)
        first = max(start - 2 * _SILENCE * sps, 0)
        samples = _read(self._stream, first, end)
        cleaned = self._cleaner.clean(samples)
        data = start + _PAST_PREAMBLE * sps - first  # The preamble has lines and echoes of its own.
        steps = (start + it for it in signs.steps(cleaned.samples[max(start - first, 0) :], sps))
        if cleaned.impulses > _IMPULSES * samples.size or any(map(self._is_foreign, steps)):
            return CROWDED
        # An echo that outlasts the silence is heard in it too.
        if echo := signs.echo(cleaned.samples[data:], sps, _beyond_reach(self._link)):
            return words.echo(echo)
        quiet, raw_db = signs.quietest(samples, sps)
        silence = _read(self._stream, *(first + quiet + it * _SILENCE * sps // 2 for it in (-1, 1)))
        spectrum = _read(self._stream, first + data, first + data + _SPECTRUM * sps)
        if raw_db < ample_db and (
            signs.lump_db(silence, sps) > _BRIEF_LUMP_DB or signs.has_spike(spectrum, sps)
        ):
            return CROWDED
        snr_db = max(snr_db, signs.quietest(cleaned.samples, sps)[1])
        return words.weak(snr_db) if snr_db < ample_db else words.other_frame(header_read)

    def _is_foreign(self, step: int) -> bool:
        return self._measure(step, False) is None

    def _clipped(self, start: int, end: int) -> float:
        first = int(start / self._ratio)
        count = min(int((end - start) / self._ratio), 1 << 16)
        return signs.clipped_share(_read(self.source, first, first + count))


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


def _fatal_drift(bursts: tuple[Burst, ...], link: Link) -> float:
    """In cycles a symbol each symbol, if it is steady and takes a burst out of reach."""
    slopes = [
        (b.carrier_offset - a.carrier_offset) * link.sps / max(b.start_sample - a.start_sample, 1)
        for a, b in itertools.pairwise(bursts)
    ]
    if len(slopes) < 2 or abs(slopes[0] - slopes[1]) > _STEADY_DRIFT * abs(slopes[1]):
        return 0.0
    turns = abs(slopes[1]) * bursts[-1].sample_count / link.sps * link.grid.delay_bins
    return slopes[1] if turns > 0.5 else 0.0  # The runs follow half a turn a strip.


def _beyond_reach(link: Link) -> range:
    """Delays that no centring brings into the frame. A block's own prefix is no echo."""
    if link.pilots == "embedded":
        return range(link.pilot_rows or 0, _LATEST_ECHO)
    return range(link.grid.cp_len or 0, min(link.grid.size - 4, _LATEST_ECHO))


def _ample_snr_db(burst: Burst) -> float:
    """The SNR above which noise does not explain a lost payload."""
    bits = MODULATIONS[burst.modulation] * CODES[burst.code].rate
    return 10 * math.log10(2**bits - 1) + _GAPS_DB.get(burst.code, _LDPC_GAP_DB) + _MULTIPATH_DB
