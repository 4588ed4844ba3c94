"""Reads the headers of GNU Radio's File Meta Sink as SigMF metadata.

They are serialized PMTs. `pmt` would allocate whatever length a damaged one claims, so the few
fields that we need are found by their keys.
"""

from __future__ import annotations

import collections
import datetime
import itertools
import math
import struct
import warnings
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from .metadata import Metadata

DETACHED = ".hdr"
RECORDER = "GNU Radio File Meta Sink"
HEAD_BYTES = 160  # A little more than a header without its extra dictionary.
_KINDS = {0: "i8", 1: "i16_le", 2: "i32_le", 3: "i32_le", 5: "f32_le", 6: "f64_le"}  # gr_file_types
_MAX_HEADER = 1 << 24
# What precedes a serialized value of each type, and its layout.
_TRUE, _INT32, _DOUBLE, _UINT64 = (b"\x00", ""), (b"\x03", ">i"), (b"\x04", ">d"), (b"\x0b", ">Q")
_TIME = b"\x0c\x00\x00\x00\x02\x0b", ">Qxd"
_DATES = range(10**9, 10**10)  # In seconds. A radio's clock that was never set starts at 0.


class _Segment(NamedTuple):
    header_bytes: int
    data_bytes: int
    datatype: str
    rate: float
    whole_seconds: int
    fraction: float
    frequency: float | None

    @property
    def samples(self) -> int:
        """As I and Q."""
        return self.data_bytes * 4 // int(self.datatype[2:].removesuffix("_le"))

    def seconds_after(self, other: _Segment) -> float:
        return self.whole_seconds - other.whole_seconds + (self.fraction - other.fraction)


def is_header(head: bytes) -> bool:
    """Tell whether these bytes begin a header: a serialized dictionary with its keys."""
    return head[1:4] == b"\x07\x02\x00" and b"\x04strt" in head and b"\x07rx_rate" in head


def describe(stream: IO[bytes], size: int, inline: bool) -> Metadata:
    """Make a capture for each header in the `size` bytes of `stream`. The last runs to the end."""
    segments = list(_segments(stream, size, inline))
    first = segments[0]
    if any(it.rate != first.rate for it in segments):
        warnings.warn(
            f"the sample rate changes within the recording; taking the first, {first.rate:.10g}",
            stacklevel=2,
        )
    captures, start, index, rate = [], 0, 0, _counted_rate(segments) or first.rate
    for before, segment in itertools.pairwise([first, *segments]):
        step = round(segment.seconds_after(before) * rate)
        # The sink keeps the old time at a tag, and counts on from that. Only a jump is the radio's.
        if step not in (0, before.samples):
            index = max(index, round(segment.seconds_after(first) * rate))
        capture: Metadata = {"core:sample_start": start, "core:global_index": index}
        if inline:
            capture["core:header_bytes"] = segment.header_bytes
        if segment.frequency is not None:
            capture["core:frequency"] = segment.frequency
        if first.whole_seconds in _DATES and rate and index / rate < _DATES.stop:
            moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(
                seconds=first.whole_seconds,
                microseconds=1e6 * (first.fraction + index / rate),
            )
            capture["core:datetime"] = moment.isoformat(timespec="microseconds") + "Z"
        captures.append(capture)
        start, index = start + segment.samples, index + segment.samples
    fields = {"core:datatype": first.datatype, "core:sample_rate": rate or None}
    return {"global": fields | {"core:recorder": RECORDER}, "captures": captures, "annotations": []}


def _counted_rate(segments: list[_Segment]) -> float | None:
    """Find the rate at which the sink counted time, if its segments show one besides the header's.

    The sink applies its relative rate to the time after each full segment, but to `rx_rate` only
    when a tag brings that. A radio's time tags must not pass for this count.
    """
    first, full = segments[0], max(it.samples for it in segments)
    pairs = itertools.pairwise(segments)
    steps = [after.seconds_after(it) for it, after in pairs if it.samples == full]
    rates = [float(f"{full / step:.11g}") for step in steps if step > 0]
    if not rates or any(math.isclose(it, first.rate, rel_tol=1e-6) for it in rates):
        return None
    rate, count = collections.Counter(rates).most_common(1)[0]
    has_no_clock = first.whole_seconds == first.fraction == 0
    # UHD, which tags the frequency, tags the rate too. Its timed captures may be evenly spaced.
    is_regular = count > 1 and segments[-1].samples < full and first.frequency is None
    return rate if has_no_clock or is_regular else None


def _segments(stream: IO[bytes], size: int, inline: bool) -> Iterator[_Segment]:
    place = 0
    while place < size:
        stream.seek(place)
        head = stream.read(HEAD_BYTES)
        try:
            segment = _parse(stream, head)
        except (ValueError, KeyError, struct.error):
            raise ValueError(
                f"the File Meta Sink's header at byte {place} is damaged, or of an unknown type"
            ) from None
        yield segment
        place += segment.header_bytes + inline * segment.data_bytes
        stream.seek(min(place, size))
        if size - place < HEAD_BYTES and not is_header(stream.read(HEAD_BYTES)):
            return
        # A sink that is killed leaves its last header without a length.
        if inline and not segment.data_bytes and not is_header(stream.read(HEAD_BYTES)):
            return


def _parse(stream: IO[bytes], head: bytes) -> _Segment:
    (length,), (count,) = _field(head, "strt", _UINT64), _field(head, "bytes", _UINT64)
    (rate,), (seconds, fraction) = _field(head, "rx_rate", _DOUBLE), _field(head, "rx_time", _TIME)
    if not (0 < length <= _MAX_HEADER and 0 <= rate < 1e15 and abs(fraction) < 1e9):
        raise ValueError
    whole = (head + stream.read(max(length - len(head), 0)))[:length]
    datatype = "c" if _key("cplx", _TRUE) in whole else "r"
    datatype += _KINDS[_field(whole, "type", _INT32)[0]]
    tuned = _key("rx_freq", _DOUBLE) in whole
    frequency = _field(whole, "rx_freq", _DOUBLE)[0] if tuned else None
    return _Segment(length, count, datatype, rate, seconds, fraction, frequency)


def _key(name: str, kind: tuple[bytes, str]) -> bytes:
    return struct.pack(">BH", 2, len(name)) + name.encode() + kind[0]


def _field(header: bytes, name: str, kind: tuple[bytes, str]) -> tuple[Any, ...]:
    key = _key(name, kind)
    return struct.unpack_from(kind[1], header, header.index(key) + len(key))
