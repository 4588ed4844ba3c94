"""Reads a WAV file's header, through libsndfile, as SigMF metadata, and writes such headers.

The samples are then read as any other dataset's. So they can be annotated and piped, and none is
lost where a killed recorder left the header's length unset, or where that overflowed at 4 GB.
"""

from __future__ import annotations

import datetime
import io
import re
import struct
from typing import IO

from .datatypes import Datatype
from .metadata import Metadata

HEAD_BYTES = 1 << 20  # Of a pipe, the header must lie within these.
_MAGIC = re.compile(rb"(RIFF|RIFX|RF64|BW64).{4}WAVE|riff.{20}wave", re.DOTALL)
_KINDS = {"PCM_U8": "u8", "PCM_16": "i16", "PCM_24": "i24", "PCM_32": "i32"}
_KINDS |= {"FLOAT": "f32", "DOUBLE": "f64"}
# SpectraVue's chunk, which SDR#, HDSDR and SDRangel write too: the start and the stop as Windows'
# SYSTEMTIME, and the centre frequency. The layout is that of SDRangel's wavfilerecord.h.
_AUXI = struct.Struct("<8x2H2x5H16xI")
_HEADER = struct.Struct("<4sI8sI2H2I2H4sI")
_FORMAT_TAGS = {"<i2": 1, "<f4": 3}


def is_wav(head: bytes) -> bool:
    """Tell whether a file that begins so is one. RF64, BW64 and Wave64 are for over 4 GB."""
    return bool(_MAGIC.match(head))


def describe(stream: IO[bytes]) -> Metadata:
    """Describe a file, or a pipe's first bytes. One channel is sound, and a pair is I and Q."""
    import soundfile

    size = stream.seek(0, io.SEEK_END)
    try:
        with soundfile.SoundFile(_AsRF64(stream, size)) as file:
            kind, channels = _KINDS.get(file.subtype), file.channels
            start = stream.tell()  # An open file stands at its first sample.
    except soundfile.LibsndfileError as error:
        raise ValueError(f"its WAV header is damaged or cut short ({error.error_string})") from None
    if kind is None:
        raise ValueError(
            f"the WAV file's samples are {file.subtype}; "
            "save it as PCM of 8 to 32 bits, or as floats"
        )
    suffix = "" if kind == "u8" else "_be" if file.endian == "BIG" else "_le"
    letter, count = ("r", channels) if channels % 2 else ("c", channels // 2)
    fields: Metadata = {"core:datatype": f"{letter}{kind}{suffix}"}
    fields["core:sample_rate"] = float(file.samplerate)
    if count > 1:
        fields["core:num_channels"] = count
    end = start + file.frames * channels * int(kind[1:]) // 8
    if _is_chunk(stream, end, size, ">" if suffix == "_be" else "<"):
        fields["core:trailing_bytes"] = size - end
    stream.seek(0)
    header = stream.read(min(start, HEAD_BYTES))
    capture = {"core:sample_start": 0, "core:header_bytes": start, **_tuning(header)}
    return {"global": fields, "captures": [capture], "annotations": []}


def new_header(datatype: Datatype, rate: float, count: int) -> bytes:
    """Make the header for so many samples. It is whole from the start, so a pipe can take it."""
    tag, size = _FORMAT_TAGS.get(datatype.component), datatype.size
    if tag is None:
        raise ValueError("a WAV file holds 16-bit samples or floats; give --format cs16 or cf32")
    if rate % 1 or rate * size >= 1 << 32:
        raise ValueError(f"a WAV file cannot state a rate of {rate:.10g}; write a SigMF pair")
    if (rest := _HEADER.size - 8 + count * size) >= 1 << 32:
        raise ValueError(
            f"a WAV file holds 4.29 GB, and this one would take {rest / 1e9:.3g}; "
            "send the file in parts, or without --audio write a SigMF pair"
        )
    form = tag, size // datatype.width, int(rate), int(rate) * size, size, 8 * datatype.width
    return _HEADER.pack(b"RIFF", rest, b"WAVEfmt ", 16, *form, b"data", count * size)


class _AsRF64:
    """Shows BW64 to libsndfile, which up to 1.2.2 knows that layout only by its older name."""

    def __init__(self, stream: IO[bytes], size: int) -> None:
        self._stream, self._size, self.tell = stream, size, stream.tell
        stream.seek(0)

    def seek(self, offset: int, whence: int) -> int:
        place = offset + (0, self.tell(), self._size)[whence]
        return self._stream.seek(min(max(place, 0), self._size))  # A damaged length leads anywhere.

    def read(self, count: int) -> bytes:
        is_first, data = self.tell() == 0, self._stream.read(count)
        return re.sub(b"^BW64", b"RF64", data) if is_first else data


def _tuning(header: bytes) -> Metadata:
    """Read the frequency and date of an `auxi` chunk. SDR Console's holds XML, which is no date."""
    try:
        *date, millisecond, frequency = _AUXI.unpack_from(header, header.index(b"auxi"))
        moment = datetime.datetime(*date).replace(microsecond=1000 * millisecond)
    except (ValueError, struct.error):
        return {}
    tuned = {"core:frequency": float(frequency)} if frequency else {}
    return {**tuned, "core:datetime": moment.isoformat(timespec="milliseconds") + "Z"}


def _is_chunk(stream: IO[bytes], place: int, size: int, order: str) -> bool:
    """Tell whether a chunk follows. Only then does the data's length count: it may be wrong."""
    if place + 8 > size:
        return False
    stream.seek(place)
    name, length = struct.unpack(f"{order}4sI", stream.read(8))
    return bool(re.fullmatch(rb"[A-Za-z][\w ]{3}", name)) and place + 8 + length <= size
