"""Writes each channel's outcome to disk as soon as it is known, so that a sweep can resume."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from .. import files
from ..streams import naming
from .scenario import Outcome, Point, Scenario

FORMAT_VERSION = 4  # Of journals and tables. Before it, an outcome ended with its NMSEs.
_POINT_KEYS = ("curve", "speed_kmh", "snr_db")  # As a line stores a `Point`.
Outcomes = dict[Point, dict[int, Outcome]]  # By the channel's number, so that none counts twice.


def read_journal(path: Path, file: IO[bytes]) -> tuple[dict[str, Any] | None, Outcomes, int]:
    """Return the settings and outcomes in any release's journal, and the bytes that they take."""
    settings, whole = None, 0
    outcomes: Outcomes = defaultdict(dict)
    for number, line in enumerate(file, 1):
        if not line.endswith(b"\n"):
            break  # Cut short by a crash or a full disk. That job runs again.
        try:
            entry = json.loads(line)
            if number == 1:
                settings = {**entry}
            else:
                known = outcomes[Point(*(entry[name] for name in _POINT_KEYS))]
                for channel, bits, packets, *errors in entry["outcomes"]:
                    ratios = (None if error is None else float(error) for error in errors)
                    known[int(channel)] = Outcome(int(bits), int(packets), *ratios)
        except (ValueError, TypeError, KeyError):
            remedy = "that line to keep the rest" if number > 1 else "the file"
            raise ValueError(f"{path}, line {number}: damaged; delete {remedy}") from None
        whole += len(line)
    return settings, outcomes, whole


class Journal:
    """Appends to a journal, which is JSON lines: the settings, and then each finished job."""

    def __init__(self, path: Path, file: IO[bytes], settings: Mapping[str, Any]) -> None:
        self.path, self._file = path, file
        file.seek(0)
        found, self.outcomes, whole = read_journal(path, file)
        if found not in (None, settings):
            raise ValueError(f"{path}, line 1: damaged; delete the file")
        file.truncate(whole)
        if not whole:
            self._write(settings)

    def add(self, point: Point, outcomes: Mapping[int, Outcome]) -> None:
        rows = [[number, *outcome] for number, outcome in outcomes.items()]
        self._write(dict(zip(_POINT_KEYS, point, strict=True), outcomes=rows))
        self.outcomes[point].update(outcomes)

    def _write(self, entry: Mapping[str, Any]) -> None:
        with naming(self.path):
            self._file.write(json.dumps(entry, separators=(",", ":")).encode() + b"\n")
            self._file.flush()


@contextlib.contextmanager
def open_journal(folder: Path, scenario: Scenario) -> Iterator[Journal]:
    """Open the journal of `scenario`, which is named after its settings and this release."""
    settings = scenario.settings() | {"format_version": FORMAT_VERSION}
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
    path = folder / f"journal-{digest[:12]}.jsonl"
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(files.alone(path.with_name(f".{path.stem}.lock")))
        except TimeoutError:
            raise OSError(
                f"another sweep is writing {path}; wait for it, or use another folder"
            ) from None
        file = path.open("a+b")
        try:
            yield Journal(path, file, settings)
        finally:
            with naming(path):  # Closing tries a failed write again.
                file.close()
