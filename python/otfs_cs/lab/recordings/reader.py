"""Reads a recording as a stream of complex samples, whatever its format."""

from __future__ import annotations

import bisect
import collections
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ... import _checks
from ..._types import Samples
from ...link.receive.burst_receiver import MAX_ANTENNAS
from .. import streams
from . import metadata as sigmf_json
from .datatypes import RAW_NAMES, Datatype
from .file_meta import RECORDER
from .links import AUDIO_CENTRE_HZ, links_to_seek, with_kept_flags
from .metadata import Capture, Metadata, read_captures, recorded_else_flag, whole_field
from .sources import DATA, Source

MAX_CHANNELS = 4096
_CHUNK_BYTES = 1 << 21
_RECENT_SAMPLES = 1 << 22  # Besides the latest chunk.
_WAV_CONVERTER = "Official SigMF WAV converter"


class Recording:
    """Reads an open source. The command's `flags` count only where its metadata is silent.

    It reads one channel. Told to `combine`, it reads as many as a receiver can, unless a flag
    chooses one. A chunk then has a row for each. Real samples are sound, which holds the signal
    around 1500 Hz, and its mirror image around −1500 Hz.

    Attributes:
        channel: The first that is read, of so many `channels`.
        antennas: How many are read.
        flags: Those that are set, with any that `rx --annotate` has kept in the metadata.
        links: Those that the bursts may have been sent with. All have the same rates and pulse.
        rate: The recording's samples a second, if known. The link's may differ.
        offset: The number that the metadata gives the dataset's first sample.
        length: The samples in a channel, or None for a pipe until it has been read.
        keeps_recent: Whether the last 4 million samples are kept, as a pipe's always are.
    """

    def __init__(self, source: Source, flags: Mapping[str, Any], combine: bool = False) -> None:
        self.source = source
        metadata = source.metadata or {"global": {}, "captures": []}
        fields = metadata["global"]
        sigmf_json.warn_of_required_extensions(metadata)
        self.datatype, self.channels = self._layout(fields, flags)
        self.offset = whole_field(fields, "core:offset")
        self.channel = _checks.integer("--channel", flags.get("channel") or 0, 0, self.channels - 1)
        self._stride = self.datatype.size * self.channels

        recorded_rate = fields.get("core:sample_rate") or None  # Some write 0 for "unknown".
        if fields.get("core:recorder") == RECORDER:  # Its header may omit the relative rate.
            recorded_rate = flags.get("recording_rate") or recorded_rate
        if recorded_rate is not None:
            recorded_rate = _checks.positive("core:sample_rate", recorded_rate)
        rate = recorded_else_flag("sample rate", recorded_rate, flags.get("recording_rate"))
        self.flags = with_kept_flags(metadata, self.channel, flags)
        if self.datatype.is_real:
            self.flags |= self._as_sound(rate)
        self.links = links_to_seek(sigmf_json.recorded_link(metadata), self.flags, rate)
        self.antennas = self._antennas(combine) if flags.get("channel") is None else 1
        self.rate = rate or self.links[0].samp_rate
        self.captures = read_captures(metadata, flags.get("carrier_hz"), self.rate)
        self._starts = [capture.start for capture in self.captures]

        trailing = whole_field(fields, "core:trailing_bytes")
        self._end = math.inf if source.size is None else source.size - trailing
        self.length: int | None = None
        if source.size is not None:
            headers = sum(capture.header_bytes for capture in self.captures)
            self.length = max(source.size - trailing - headers, 0) // self._stride
        self.keeps_recent = source.size is None
        self._unread = self._read()
        self._recent: collections.deque[tuple[int, Samples]] = collections.deque()  # By start.

    def capture_at(self, sample: float) -> Capture:
        """Return the segment that holds a sample of the dataset."""
        return self.captures[max(bisect.bisect_right(self._starts, sample) - 1, 0)]

    def chunks(self) -> Iterator[Samples]:
        """Yield all samples but the `forgotten`, a bounded number at a time, across captures."""
        with streams.naming(self.source.name):
            if self.source.size is not None:
                self.source.stream.seek(0)
                self._recent.clear()
                self._unread = self._read()
            yield from (chunk for _, chunk in self._recent)
            # Not `yield from`, which would close the reader of a pipe that is to be read again.
            for chunk in self._unread:  # noqa: UP028
                yield chunk

    @property
    def forgotten(self) -> int:
        """How many of a pipe's first samples cannot be read again."""
        return self._recent[0][0] if self._recent and self.source.size is None else 0

    def recent(self, start: int, stop: int) -> Samples | None:
        """Return samples that were read, with zeros outside the recording, if they are kept."""
        if self._recent[0][0] > max(start, 0):
            return None
        samples = np.zeros(stop - start, np.complex64)
        for first, chunk in self._recent:
            part = chunk[max(start - first, 0) : max(stop - first, 0)]
            samples[max(first - start, 0) :][: part.size] = part
        return np.nan_to_num(samples, posinf=0, neginf=0)

    def _read(self) -> Iterator[Samples]:
        stream, stride = self.source.stream, self._stride
        chosen = self.channel if self.antennas == 1 else slice(self.antennas)
        position = count = 0
        most = _CHUNK_BYTES // stride * stride
        for capture, stop in zip(self.captures, [*self._starts[1:], math.inf], strict=True):
            if capture.header_bytes:
                position += capture.header_bytes
                stream.seek(int(max(min(position, self._end), 0)))
            while count < stop:
                wanted = int(max(min(most, (stop - count) * stride, self._end - position), 0))
                data = stream.read(wanted)
                position += len(data)
                whole, rest = divmod(len(data), stride)
                count, data = count + whole, data[: whole * stride]
                if whole:
                    chunk = self.datatype.decode(data, self.channels, chosen)
                    if self.keeps_recent:
                        self._keep(count - whole, chunk)
                    yield chunk
                if rest or not whole:
                    self._ended(count, rest, stop)
                    return

    def _keep(self, start: int, chunk: Samples) -> None:
        self._recent.append((start, chunk))
        while start - self._recent[0][0] > _RECENT_SAMPLES:
            self._recent.popleft()

    def _ended(self, count: int, rest: int, stop: float) -> None:
        self.length, path = count, self.source.name
        if rest:
            warnings.warn(
                f"{path}: ignoring a truncated last sample ({rest} of {self._stride} bytes)",
                stacklevel=2,
            )
        if stop < math.inf:
            warnings.warn(
                f"{path} ends after {count} samples, but has a capture that starts at {stop}",
                stacklevel=2,
            )

    def _as_sound(self, rate: float | None) -> dict[str, Any]:
        """Return the flags that real samples imply. A swap of I and Q tunes to the mirror image."""
        if rate is None:
            raise ValueError(
                f"the samples are real-valued ({self.datatype.name}), and sound needs its rate; "
                "give --recording-rate, or a complex --format if I and Q alternate in them"
            )
        centre = self.flags.get("offset_hz") or AUDIO_CENTRE_HZ
        offset_hz = -centre if self.flags.get("swap_iq") else centre
        return {"audio": True, "offset_hz": offset_hz, "swap_iq": False}

    def _layout(self, fields: Metadata, flags: Mapping[str, Any]) -> tuple[Datatype, int]:
        """Return the samples' format, and their channels."""
        channels, recorded = _channels(fields), fields.get("core:datatype")
        given = None if flags.get("format") is None else Datatype.named(flags["format"]).name
        if recorded and Datatype.named(recorded).is_real:
            is_paired = channels % 2 == 0 and not flags.get("audio")
            datatype = Datatype.named(given or (_as_pairs(fields) if is_paired else recorded))
            return datatype, channels // 2 if is_paired and not datatype.is_real else channels
        datatype = self._datatype(recorded, given)
        if flags.get("audio") and not datatype.is_real:  # Left and right are two microphones.
            return datatype.as_real(), 2 * channels
        return datatype, channels

    def _datatype(self, recorded: Any, given: str | None) -> Datatype:
        name = recorded_else_flag("datatype", recorded and Datatype.named(recorded).name, given)
        suffix = self.source.path.suffix.lower()
        name = name or RAW_NAMES.get(suffix[1:])
        if name is not None:
            return Datatype.named(name)
        if self.source.metadata is not None:
            cause = "the metadata has no core:datatype"
        elif self.source.meta_path is None:
            cause = "its samples have no header that gives their format"
        elif suffix == DATA:
            cause = f"its metadata file {self.source.meta_path} is missing"
        else:
            cause = "it has no SigMF metadata, and its suffix names no sample format"
        raise ValueError(f"{cause}; give --format cf32, cs16, cs8 or cu8")

    def _antennas(self, combine: bool) -> int:
        combine = combine and any(link.pilots == "embedded" for link in self.links)
        count = min(self.channels, MAX_ANTENNAS if combine else 1)
        if count < self.channels:
            read = f"combining channels 0 to {count - 1}" if combine else "reading channel 0"
            warnings.warn(f"{read} of {self.channels}; --channel chooses another", stacklevel=2)
        return count


def warn_of_bad_samples(count: int) -> None:
    """Warn of NaN and infinite samples, if there were any."""
    if count:
        warnings.warn(f"{count} samples were NaN or infinite, and were taken as zero", stacklevel=2)


def _channels(fields: Metadata) -> int:
    channels = fields.get("core:num_channels") or 1
    return _checks.integer("core:num_channels", channels, 1, MAX_CHANNELS)


def _as_pairs(fields: Metadata) -> str:
    """Return the complex datatype that reads two real channels as I and Q."""
    real = str(fields["core:datatype"]).strip().lower()
    name = "c" + real[1:]
    if real.startswith("ri8") and fields.get("core:recorder") == _WAV_CONVERTER:
        name = "cu8"  # It copies a WAV file's unsigned bytes, and calls them signed.
    name = Datatype.named(name).name
    warnings.warn(
        f"reading pairs of real channels ({real}) as I and Q; --format {name} confirms that",
        stacklevel=2,
    )
    return name
