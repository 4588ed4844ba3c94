"""What a file with no SigMF metadata says of itself, whatever its name."""

from __future__ import annotations

import io
from pathlib import Path
from typing import IO, Any

from . import file_meta, wav
from .metadata import Metadata


def read_header(
    path: Path, stream: IO[bytes], size: int | None
) -> tuple[Metadata | None, IO[bytes]]:
    """The metadata in a WAV file or a File Meta Sink's, and a stream from the first byte again."""
    if size is None:
        return _from_a_pipe(stream)
    head, metadata = stream.read(file_meta.HEAD_BYTES), None
    stream.seek(0)
    if wav.is_wav(head):
        metadata = wav.describe(stream)
    elif file_meta.is_header(head):
        metadata = file_meta.describe(stream, size, inline=True)
    elif detached := detached_header(path):
        with detached.open("rb") as headers:
            metadata = file_meta.describe(headers, detached.stat().st_size, inline=False)
    stream.seek(0)
    return metadata, stream


def detached_header(path: Path) -> Path | None:
    """The file of headers that a File Meta Sink wrote beside `path`, if there is one."""
    detached = Path(f"{path}{file_meta.DETACHED}")
    if not detached.is_file():
        return None
    with detached.open("rb") as file:
        return detached if file_meta.is_header(file.read(file_meta.HEAD_BYTES)) else None


def _from_a_pipe(stream: IO[bytes]) -> tuple[Metadata | None, IO[bytes]]:
    head = stream.read(file_meta.HEAD_BYTES)
    if file_meta.is_header(head):
        raise ValueError("a File Meta Sink's headers cannot be read from a pipe; name its file")
    metadata = None
    if wav.is_wav(head):
        head += stream.read(wav.HEAD_BYTES)
        metadata = wav.describe(io.BytesIO(head))
        head = head[metadata["captures"][0].pop("core:header_bytes") :]
    return metadata, io.BufferedReader(_Joined(head, stream))


class _Joined(io.RawIOBase):
    """What was read from a pipe, and then the rest."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or self._rest.readinto1(buffer)
