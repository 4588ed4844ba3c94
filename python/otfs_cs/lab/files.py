"""Writing results so that a failed run loses nothing and text stays text."""

from __future__ import annotations

import contextlib
import csv
import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

_FORMULA_STARTS = ("=", "+", "-", "@")


@contextlib.contextmanager
def atomic_output(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty file to write, which takes the place of `path` only if the block succeeds.

    It has the same suffix. An unwritable `path` is refused on entry, before any work is done.
    """
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "is a folder; name a file", str(path))
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "is write-protected; choose another name", str(path))
    if path.exists() and not path.is_file():
        yield path  # a pipe or a device such as /dev/null must be written to, not replaced
        return
    target = Path(os.path.realpath(path))  # a link stays a link
    draft = target.with_name(f".otfs-cs-{secrets.token_hex(6)}{path.suffix}")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise OSError(
            error.errno, f"cannot write in its folder ({error.strerror})", str(path)
        ) from None
    try:
        yield draft
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write a UTF-8 table atomically, a row at a time. None is an empty cell.

    Pass numbers as numbers: text that a spreadsheet would run gets a leading apostrophe.
    """
    with (
        atomic_output(path) as draft,
        draft.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, str | os.PathLike):
        return str(value)
    # The csv module would leave a lone carriage return unquoted, and so start a new row.
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
