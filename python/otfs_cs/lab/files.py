"""Writes results so that a failed run loses nothing, and text stays text.

An output is a hidden draft until it is complete. Drafts and temporary folders are removed on
Ctrl-C, SIGTERM and SIGHUP, and after `kill -9` by the next command that writes in their folder.
"""

from __future__ import annotations

import codecs
import contextlib
import csv
import errno
import itertools
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

from .._names import numbered
from . import streams

_FORMULA_STARTS = ("=", "+", "-", "@")
# In a temporary folder. The mark follows the lock, so a free lock beside it has lost its owner.
_LOCK, _MARK = ".lock", ".otfs-cs-temporary"


@contextlib.contextmanager
def open_output(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Yield a file to write bytes to, as `atomic_output` does. A stream gets them as they come."""
    path = Path(path)
    number = streams.descriptor(path)
    with contextlib.ExitStack() as stack:
        place = stack.enter_context(atomic_output(path)) if number is None else number
        with streams.naming(streams.label(path)), open(place, "wb", closefd=number is None) as file:
            yield file


@contextlib.contextmanager
def atomic_output(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty file to write, which takes the place of `path` only if the block succeeds.

    It has the same suffix. An unwritable `path` is refused on entry, before any work is done.
    """
    path = Path(path)
    if streams.descriptor(path) is not None:
        with open_output(path) as out, scratch_folder() as folder:
            (draft := folder / f"draft{path.suffix}").touch()
            yield draft
            with draft.open("rb") as written:
                shutil.copyfileobj(written, out)
        return
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "is a folder; name a file", str(path))
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "is write-protected; choose another name", str(path))
    if streams.is_stream(path):
        yield path  # a pipe or a device such as /dev/null must be written to, not replaced
        return
    target = Path(os.path.realpath(path))  # a link stays a link
    with contextlib.ExitStack() as stack:
        try:
            folder = stack.enter_context(_own_folder(target.parent, ".otfs-cs-"))
        except OSError as error:
            cause = f"cannot write in its folder ({error.strerror})"
            raise OSError(error.errno, cause, str(path)) from None
        draft = folder / f"draft{path.suffix}"
        try:
            draft.touch()
            yield draft
            with streams.naming(path), draft.open("ab") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        except OSError as error:
            if str(error.filename) == str(draft):
                error.filename = str(path)
            raise


@contextlib.contextmanager
def alone(lock: Path) -> Iterator[bool]:
    """Hold a lock, or raise TimeoutError. The system frees that of a program which is killed.

    Yields False where there are no locks, as on some clusters' file systems.
    """
    import filelock

    with contextlib.ExitStack() as held:
        try:
            held.enter_context(filelock.FileLock(lock, timeout=0))
        except TimeoutError:
            raise
        except (OSError, NotImplementedError):
            is_held = False
        else:
            is_held = True
        yield is_held


@contextlib.contextmanager
def _own_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """Yield a temporary folder, having removed those that killed runs left beside it."""
    with contextlib.suppress(OSError):
        for other in list(parent.glob(f"{prefix}*")):
            with contextlib.suppress(OSError):
                if (other / _MARK).exists():
                    with alone(other / _LOCK) as is_abandoned:
                        if is_abandoned:
                            shutil.rmtree(other)
    with (
        tempfile.TemporaryDirectory(prefix=prefix, dir=parent, ignore_cleanup_errors=True) as name,
        alone(Path(name, _LOCK)) as is_held,
    ):
        if is_held:
            Path(name, _MARK).touch()
        yield Path(name)


class _DryRun(Exception):
    """Leaves `atomic_output` without replacing anything."""


def check_writable(path: Path) -> None:
    """Raise what writing `path` would raise at its start."""
    with contextlib.suppress(_DryRun), atomic_output(path):
        raise _DryRun


def free_names(
    *wanted: Path,
    sidecar: str = "",
    replaceable: Callable[[list[Path]], bool] = lambda names: False,
    quiet: bool = False,
) -> list[Path]:
    """Name files that the user did not: as `wanted`, or if one is taken, all with one number.

    Args:
        sidecar: The first name must also be free with this appended.
        replaceable: Whether names that exist will do.
        quiet: Do not tell of a change on standard error.
    """

    def taken(names: Sequence[Path]) -> list[Path]:
        return [it for it in (*names, Path(f"{names[0]}{sidecar}")) if os.path.lexists(it)]

    groups = map(list, zip(*map(numbered, wanted), strict=True))
    names = next(it for it in groups if not taken(it) or replaceable(it))
    if names != list(wanted) and not quiet:
        text = f"{taken(wanted)[0]} exists and is kept; writing {names[0]}"
        print(text, file=sys.stderr, flush=True)
    return names


def check_folder(path: Path, setting: str) -> None:
    """Refuse a file where that `setting` names a folder to write in."""
    if path.exists() and not path.is_dir():
        raise ValueError(f"{path} is a file, but {setting} needs a folder")


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a temporary folder. A failed write in it tells how to choose another."""
    with _own_folder(Path(tempfile.gettempdir()), "otfs-cs-") as folder:
        try:
            yield folder
        except OSError as error:
            if str(error.filename).startswith(str(folder)):
                error.strerror = f"{error.strerror}; TMPDIR chooses another temporary folder"
            raise


@contextlib.contextmanager
def saved_input(path: Path) -> Iterator[Path]:
    """Yield `path`, or a temporary copy if it is a pipe or standard input, to read it twice."""
    if path != streams.STANDARD and path.is_file():
        yield path
        return
    with streams.open_input(path) as stream, scratch_folder() as folder:
        copy = folder / "stdin"
        with streams.naming(copy), copy.open("wb") as file:
            shutil.copyfileobj(stream, file)
        yield copy


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write a table atomically, as `write_rows` does."""
    with open_output(path) as file:
        write_rows(file, header, rows)


def write_rows(file: IO[bytes], header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a UTF-8 table, a row at a time. None is an empty cell.

    Pass numbers as numbers: text that a spreadsheet would run gets a leading apostrophe.
    """
    writer = csv.writer(codecs.getwriter("utf-8")(file, "backslashreplace"), lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    file.flush()


def legible(text: str) -> str:
    """Return `text`, with ? for each byte of a file's name that is in another encoding."""
    return text.encode(errors="replace").decode()


def _cell(value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, str | os.PathLike):
        return str(value)
    # The csv module would leave a lone carriage return unquoted, and so start a new row.
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def cell_text(cell: str) -> str:
    """Return the text that `write_rows` wrote as `cell`."""
    return cell[1:] if cell == _cell(cell[1:]) else cell


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    """Refuse an output that cannot be written, or that is an input or another output."""
    for index, output in enumerate(outputs):
        others = [(it, False) for it in inputs if it] + [(it, True) for it in outputs[:index]]
        for other, written in others:
            if _same_file(output, other, written):
                raise ValueError(
                    f"{streams.label(output)} would overwrite {streams.label(other, written)}, "
                    "which this run needs; choose another name"
                )
        check_writable(output)


def place_for_partial(output: Path) -> Path:
    """Return `output` if to write it loses nothing, or else a free name beside it."""
    if streams.is_stream(output) or not output.is_file() or not output.stat().st_size:
        return output
    numbers = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    names = (Path(f"{output}.partial{number}") for number in numbers)
    return next(name for name in names if not os.path.lexists(name))


def _same_file(output: Path, other: Path, written: bool) -> bool:
    numbers = streams.descriptor(output), streams.descriptor(other, written)
    if written and numbers[0] is not None and numbers[0] == numbers[1]:
        return True
    try:
        one, two = (
            os.stat(path if number is None else number)
            for path, number in zip((output, other), numbers, strict=True)
        )
    except OSError:
        return numbers == (None, None) and os.path.realpath(output) == os.path.realpath(other)
    return stat.S_ISREG(one.st_mode) and os.path.samestat(one, two)
