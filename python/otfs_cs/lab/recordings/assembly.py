"""Putting files together from pieces that come in any order, twice, or not at all."""

from __future__ import annotations

import bisect
import warnings
from pathlib import Path

from .. import streams
from ..files import open_output
from .framing import NewerFraming, Piece, identify

_BLOCK = 1 << 20
_MAX_ZEROS = 64 << 20  # Besides one for each byte that arrived. One packet can declare a terabyte.


class Assembly:
    """One file. What has arrived waits in the file `spool`, not in memory."""

    def __init__(self, file_id: str, size: int, spool: Path) -> None:
        self.file_id, self.size, self._spool = file_id, size, spool
        self._edges: list[int] = []  # start, stop, start, stop, ... of the runs that have arrived
        spool.touch()

    def add(self, piece: Piece) -> None:
        """Put a piece in its place."""
        if not piece.data:
            return
        start, stop = piece.offset, piece.offset + len(piece.data)
        with streams.naming(self._spool), self._spool.open("r+b") as spool:
            spool.seek(start)
            spool.write(piece.data)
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
        """Whether every byte has arrived, and the whole matches its id."""
        if self._edges != ([0, self.size] if self.size else []):
            return False
        with self._spool.open("rb") as spool:
            return identify(spool) == self.file_id

    def answers_to(self, file_id: str | None) -> bool:
        """Whether its id starts so."""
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
        """Up to the gap that would bring too many zeros."""
        allowed = _MAX_ZEROS + self.received
        for gap in self.missing:
            if (allowed := allowed - len(gap)) < 0:
                return gap.start
        return self.size


class Inbox:
    """Sorts payloads into files, which it spools in `folder`.

    Attributes:
        foreign: How many payloads were no piece of a file that this release can read.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[tuple[str, int], Assembly] = {}
        self._newer: NewerFraming | None = None
        self.foreign = 0

    @property
    def files(self) -> list[Assembly]:
        """In the order that they were first heard."""
        return list(self._files.values())

    def add(self, payload: bytes) -> Assembly | None:
        """Take a packet's payload. Returns the file that it belongs to."""
        try:
            piece = Piece.unpack(payload)
        except NewerFraming as error:
            piece, self._newer = None, error
        if piece is None:
            self.foreign += 1
            return None
        key = piece.file_id, piece.size
        if key not in self._files:
            self._files[key] = Assembly(*key, self._folder / str(len(self._files)))
        self._files[key].add(piece)
        return self._files[key]

    def choose(self, file_id: str | None) -> Assembly | None:
        """The file whose id starts so; else the first whole one; else the most of one."""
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
