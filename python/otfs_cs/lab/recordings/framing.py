"""Cuts a file into payloads, and reassembles it from those that come, in any order or twice.

This is file framing version 1. Each payload has these 28 bytes, and then a fragment of the file.
Numbers are unsigned and big-endian. An empty file is one payload with no fragment. A later version
is refused, with advice to upgrade.

    bytes 0-2    "OTF" in ASCII
    byte  3      the version, 1
    bytes 4-11   the file's id: the first 8 bytes of its SHA-256, as `sha256sum` prints them
    bytes 12-19  the file's size, up to 2^40
    bytes 20-27  the fragment's offset in the file
"""

from __future__ import annotations

import bisect
import hashlib
import struct
import warnings
from pathlib import Path
from typing import IO, NamedTuple

from .. import streams
from ..files import open_output

FRAMING_VERSION = 1
_MAGIC = b"OTF"
_ID_BYTES = 8
_FIELDS = struct.Struct(f">3sB{_ID_BYTES}sQQ")
FRAME_BYTES = _FIELDS.size
MAX_FILE_BYTES = 1 << 40
_BLOCK = 1 << 20
_MAX_ZEROS = 64 << 20  # Besides one for each byte that arrived. One packet can declare a terabyte.


class NewerFraming(ValueError):
    """Reports a payload in a framing that this release does not know."""


class Fragment(NamedTuple):
    """Holds `data` that belongs at `offset` in a file of `size` bytes."""

    file_id: str
    size: int
    offset: int
    data: bytes

    def pack(self) -> bytes:
        """Return the payload that carries this fragment."""
        file_id = bytes.fromhex(self.file_id)
        return _FIELDS.pack(_MAGIC, FRAMING_VERSION, file_id, self.size, self.offset) + self.data

    @classmethod
    def unpack(cls, payload: bytes) -> Fragment | None:
        """Return the fragment in `payload`, or None if that is some other traffic."""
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
    """Return a file's id, which tells files apart and checks the whole."""
    file.seek(0)
    digest = hashlib.sha256()
    while block := file.read(1 << 20):
        digest.update(block)
    return digest.digest()[:_ID_BYTES].hex()


class Reassembly:
    """Puts one file together. What has arrived waits in the file `spool`, not in memory."""

    def __init__(self, file_id: str, size: int, spool: Path) -> None:
        self.file_id, self.size, self._spool = file_id, size, spool
        self._edges: list[int] = []  # start, stop, start, stop, ... of the runs that have arrived
        spool.touch()

    def add(self, fragment: Fragment) -> None:
        """Put a fragment in its place."""
        if not fragment.data:
            return
        start, stop = fragment.offset, fragment.offset + len(fragment.data)
        with streams.naming(self._spool), self._spool.open("r+b") as spool:
            spool.seek(start)
            spool.write(fragment.data)
        low, high = bisect.bisect_left(self._edges, start), bisect.bisect_right(self._edges, stop)
        # An odd position lies in or against a run, whose own edge then stands.
        self._edges[low:high] = [start] * (low % 2 == 0) + [stop] * (high % 2 == 0)

    @property
    def missing(self) -> list[range]:
        """The bytes that have not arrived."""
        return _runs([0, *self._edges, self.size])

    @property
    def received(self) -> int:
        """How many bytes have arrived."""
        return sum(map(len, _runs(self._edges)))

    def is_intact(self) -> bool:
        """Tell whether every byte has arrived, and the whole matches its id."""
        if self._edges != ([0, self.size] if self.size else []):
            return False
        with self._spool.open("rb") as spool:
            return identify(spool) == self.file_id

    def answers_to(self, file_id: str | None) -> bool:
        """Tell whether its id starts so."""
        return self.file_id.startswith((file_id or "").lower())

    def save(self, path: Path) -> None:
        """Write the file at its full length, with zeros for what is missing.

        A stream ends early, with a ValueError, rather than take more zeros than `_MAX_ZEROS`.
        """
        # A few packets of a huge file should not fill the disk. A pipe has no holes, though.
        sparse = not streams.is_stream(path)
        length = self.size if sparse else self._streamed_length()
        with open_output(path) as out, self._spool.open("rb") as spool:
            for run in _runs(self._edges) if sparse else [range(length)]:
                if sparse:
                    out.seek(spool.seek(run.start))
                for start in run[::_BLOCK]:
                    count = min(_BLOCK, run.stop - start)
                    out.write(spool.read(count).ljust(count, b"\0"))
            if sparse:
                out.truncate(self.size)
        if length < self.size:
            raise ValueError(
                f"only {self.received} of {self.size} bytes arrived, which leaves too many zeros "
                f"for a stream, so {streams.label(path)} ends after {length}; "
                "give --output FILE to keep all that arrived"
            )

    def _streamed_length(self) -> int:
        """Return the length up to the gap that would bring too many zeros."""
        allowed = _MAX_ZEROS + self.received
        for gap in self.missing:
            if (allowed := allowed - len(gap)) < 0:
                return gap.start
        return self.size


class Reassembler:
    """Sorts payloads into files, which it spools in `folder`.

    Attributes:
        foreign: How many payloads were no fragment of a file that this release can read.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[tuple[str, int], Reassembly] = {}
        self._newer: NewerFraming | None = None
        self.foreign = 0

    @property
    def files(self) -> list[Reassembly]:
        """In the order that they were first heard."""
        return list(self._files.values())

    def add(self, payload: bytes) -> Reassembly | None:
        """Take a packet's payload. Returns the file that it belongs to."""
        try:
            fragment = Fragment.unpack(payload)
        except NewerFraming as error:
            fragment, self._newer = None, error
        if fragment is None:
            self.foreign += 1
            return None
        key = fragment.file_id, fragment.size
        if key not in self._files:
            self._files[key] = Reassembly(*key, self._folder / str(len(self._files)))
        self._files[key].add(fragment)
        return self._files[key]

    def choose(self, file_id: str | None) -> Reassembly | None:
        """Return the file whose id starts so; else the first whole one; else the most of one."""
        if self._newer is not None:
            if not self._files:
                raise self._newer
            warnings.warn(f"some {self._newer}", stacklevel=2)
        if not self._files:
            return None
        listing = ", ".join(f"{f.file_id} ({f.received} of {f.size} bytes)" for f in self.files)
        files = [file for file in self.files if file.answers_to(file_id)]
        if not files:
            raise ValueError(f"no file has the id {file_id}; the recording holds {listing}")
        whole = next((file for file in files if file.is_intact()), None)
        chosen = whole or max(files, key=lambda file: file.received)
        if len(files) > 1:
            warnings.warn(
                f"the recording holds {len(self._files)} files: {listing}. "
                f"Taking {chosen.file_id}; --file-id chooses another",
                stacklevel=2,
            )
        return chosen


def _runs(edges: list[int]) -> list[range]:
    return [run for run in map(range, edges[::2], edges[1::2]) if run]
