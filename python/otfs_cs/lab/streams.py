"""Handles the names that mean an open stream: `-`, /dev/stdout and their like.

Opening /dev/stdout again would empty a file that the shell had opened for appending.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO

STANDARD = Path("-")
_STDIN, _STDOUT = 0, 1
_MAX_LINKS = 40


def descriptor(path: Path, writing: bool = True) -> int | None:
    """Return the number of the open stream that `path` names, or None for a file of its own."""
    if path == STANDARD:
        return _STDOUT if writing else _STDIN
    folder = os.path.realpath("/dev/fd")
    for _ in range(_MAX_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == folder:
            return int(path.name)
        if not os.path.islink(path):
            break
        path = path.parent / os.readlink(path)
    return None


def is_stream(path: Path) -> bool:
    """Tell whether an output is written as it comes, and not replaced, as a pipe or device is."""
    return descriptor(path) is not None or (path.exists() and not (path.is_file() or path.is_dir()))


def is_stdout(path: Path) -> bool:
    """Tell whether what is printed would land in the output `path`."""
    number = descriptor(path)
    with contextlib.suppress(OSError):
        return number is not None and os.path.sameopenfile(number, _STDOUT)
    return False


def label(path: Path, writing: bool = True) -> str:
    """Return a file's name for a message."""
    return f"standard {'output' if writing else 'input'}" if path == STANDARD else str(path)


@contextlib.contextmanager
def naming(name: object) -> Iterator[None]:
    """Put `name` on the errors of reads and writes, which the system leaves without one."""
    try:
        yield
    except OSError as error:
        if error.strerror and not isinstance(error.filename, str | bytes | os.PathLike):
            error.filename = str(name)
        raise


def open_input(path: Path) -> IO[bytes]:
    """Open a file, or standard input, to read bytes."""
    if path != STANDARD:
        return path.open("rb")
    with naming(label(path, writing=False)):
        return open(_STDIN, "rb", closefd=False)
