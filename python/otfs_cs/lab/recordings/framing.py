"""How a file is cut into payloads. Each says all that is needed to put it back in its place."""

from __future__ import annotations

import hashlib
import struct
from typing import IO, NamedTuple

FRAMING_VERSION = 1
_MAGIC = b"OTF"
_ID_BYTES = 8
_FIELDS = struct.Struct(f">3sB{_ID_BYTES}sQQ")
FRAME_BYTES = _FIELDS.size
MAX_FILE_BYTES = 1 << 40


class NewerFraming(ValueError):
    """A piece of a file, in a layout that this release does not know."""


class Piece(NamedTuple):
    """`data` belongs at `offset` in a file of `size` bytes."""

    file_id: str
    size: int
    offset: int
    data: bytes

    def pack(self) -> bytes:
        """The payload that carries this piece."""
        file_id = bytes.fromhex(self.file_id)
        return _FIELDS.pack(_MAGIC, FRAMING_VERSION, file_id, self.size, self.offset) + self.data

    @classmethod
    def unpack(cls, payload: bytes) -> Piece | None:
        """The piece in `payload`, or None if that is some other traffic."""
        if len(payload) < FRAME_BYTES or not payload.startswith(_MAGIC):
            return None
        _, version, file_id, size, offset = _FIELDS.unpack_from(payload)
        if version > FRAMING_VERSION:
            raise NewerFraming(
                f"packets use file framing version {version}, and this release reads version "
                f"{FRAMING_VERSION}; upgrade gr-otfs_cs"
            )
        data = payload[FRAME_BYTES:]
        if version == 0 or not offset + len(data) <= size <= MAX_FILE_BYTES:
            return None
        return cls(file_id.hex(), size, offset, data)


def identify(file: IO[bytes]) -> str:
    """A file's id: the first digits of its SHA-256. It tells files apart, and checks the whole."""
    file.seek(0)
    digest = hashlib.sha256()
    while block := file.read(1 << 20):
        digest.update(block)
    return digest.digest()[:_ID_BYTES].hex()
