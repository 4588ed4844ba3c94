"""Every channel's outcome, on disk as soon as it is known, so that a sweep can resume."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import filelock

from ..streams import naming
from .scenario import Point, Scenario
from .trial import Outcome

_POINT_KEYS = ("curve", "speed_kmh", "snr_db")  # As a line stores a `Point`.
_EARLIER_RELEASES = ("0.1.0",)  # Whose journals are continued, newest first.


class Journal:
    """JSON lines: the settings, and then a line for each finished job.

    `outcomes[point][channel]` is keyed by the channel's number, so none can count twice.
    `version` is that of the release that began it.
    """

    def __init__(self, path: Path, file: BinaryIO, settings: Mapping[str, Any]) -> None:
        self.path, self.version, self._file = path, settings["version"], file
        self.outcomes: dict[Point, dict[int, Outcome]] = defaultdict(dict)
        file.seek(0)
        whole = 0
        for number, line in enumerate(file, 1):
            if not line.endswith(b"\n"):
                break  # Cut short by a crash or a full disk. That job runs again.
            try:
                if number > 1:
                    self._read(json.loads(line))
                elif json.loads(line) != settings:
                    raise ValueError
            except (ValueError, TypeError, KeyError):
                remedy = "that line to keep the rest" if number > 1 else "the file"
                raise ValueError(f"{path}, line {number}: damaged; delete {remedy}") from None
            whole += len(line)
        file.truncate(whole)
        if not whole:
            self._write(settings)

    def add(self, point: Point, outcomes: Mapping[int, Outcome]) -> None:
        rows = [[number, *outcome] for number, outcome in outcomes.items()]
        self._write(dict(zip(_POINT_KEYS, point, strict=True), outcomes=rows))
        self.outcomes[point].update(outcomes)

    def _read(self, entry: dict[str, Any]) -> None:
        known = self.outcomes[Point(*(entry[name] for name in _POINT_KEYS))]
        for number, bits, packets, *errors in entry["outcomes"]:
            ratios = (None if error is None else float(error) for error in errors)
            known[int(number)] = Outcome(int(bits), int(packets), *ratios)

    def _write(self, entry: Mapping[str, Any]) -> None:
        with naming(self.path):
            self._file.write(json.dumps(entry, separators=(",", ":")).encode() + b"\n")
            self._file.flush()


@contextlib.contextmanager
def open_journal(folder: Path, scenario: Scenario) -> Iterator[Journal]:
    """The journal of `scenario`. Its name comes from the settings, so others' are left alone."""
    ours = scenario.settings() | {"format_version": scenario.journal_version}
    each = [ours, *(ours | {"version": version} for version in _EARLIER_RELEASES)]
    settings = next((it for it in each if (folder / _name(it)).exists()), ours)
    path = folder / _name(settings)
    with _alone(path):
        file = path.open("a+b")
        try:
            yield Journal(path, file, settings)
        finally:
            with naming(path):  # Closing tries a failed write again.
                file.close()


def _name(settings: Mapping[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
    return f"journal-{digest[:12]}.jsonl"


@contextlib.contextmanager
def _alone(path: Path) -> Iterator[None]:
    """Keep other sweeps out of a journal. The system frees the lock of one that is killed."""
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(filelock.FileLock(path.with_name(f".{path.stem}.lock"), timeout=0))
        except filelock.Timeout:
            raise OSError(
                f"another sweep is writing {path}; wait for it, or use another folder"
            ) from None
        except (OSError, NotImplementedError):
            pass  # Some clusters' file systems have no locks.
        yield
