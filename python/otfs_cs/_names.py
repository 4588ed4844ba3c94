"""Checks the name of a file that is to be written, and numbers it where it is taken."""

from __future__ import annotations

import errno
import itertools
import os
from collections.abc import Iterator
from pathlib import Path


def numbered(path: Path) -> Iterator[Path]:
    """Yields `path`, and then NAME-2.SUFFIX, NAME-3.SUFFIX and so on."""
    yield path
    yield from (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))


def checked_output(path: str | os.PathLike[str]) -> Path:
    """Returns `path` in full, if a file of that name could be made."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise ValueError(f"path must be the name of a file, not {path!r}")
    file = Path(path).absolute()
    if file.exists() and not file.is_file():
        raise ValueError(f"path must be the name of a file, but {path} is a folder or a device")
    if not (file.parent.is_dir() and os.access(file.parent, os.W_OK | os.X_OK)):
        cause = errno.EACCES if file.parent.is_dir() else errno.ENOENT
        raise OSError(cause, f"cannot write in its folder ({os.strerror(cause)})", str(path))
    return file
