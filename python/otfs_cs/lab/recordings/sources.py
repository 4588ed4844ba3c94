"""Opens whatever a user calls a recording, as its metadata and a stream of its bytes."""

from __future__ import annotations

import contextlib
import io
import lzma
import os
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO, Any

from .. import streams
from . import file_meta, wav
from .file_meta import DETACHED
from .metadata import Metadata, parse

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)


@dataclass(frozen=True)
class Source:
    """Holds an open recording.

    Attributes:
        metadata: From a meta file, else from the file's own header. None for raw samples.
        stream: The dataset, at its first byte.
        size: Its bytes, or None for a pipe.
        path: The file that `stream` reads: the dataset or the archive.
        meta_path: Where the metadata is, or would go. None in an archive or a stream.
    """

    metadata: Metadata | None
    stream: IO[bytes]
    size: int | None
    path: Path
    meta_path: Path | None

    @property
    def name(self) -> str:
        """For messages."""
        return streams.label(self.path, writing=False)

    @property
    def files(self) -> list[Path | None]:
        """All that it consists of."""
        return [self.path, self.meta_path, _detached_header(self.path)]


@contextlib.contextmanager
def open_source(name: Path, member: str | None = None) -> Iterator[Source]:
    """Open a meta file, data file, base name, archive, other file or `-`. Nothing is extracted."""
    path = name if name == streams.STANDARD else _existing(name)
    if path.name.lower().endswith(ARCHIVES):
        try:
            with contextlib.ExitStack() as stack:
                yield _open_archive(stack, path, member)
        except _DAMAGE as error:  # Also while the caller reads.
            cause = str(error).partition("\n")[0].rstrip(":")
            raise ValueError(f"{path}: the archive is damaged or cut short ({cause})") from None
        return
    if member is not None:
        raise ValueError(f"{path} is no archive, so leave --member out")
    if path.suffix == ".sigmf-collection":
        raise ValueError(f"{path} is a collection; name one of its recordings")

    own_file = streams.descriptor(path, writing=False) is None
    meta_path, metadata = _metadata_for(path) if own_file else (None, None)
    if path == meta_path and metadata is not None:
        path = path.with_name(_dataset_name(path.name, metadata))
        if not path.exists():
            raise ValueError(_missing_data(meta_path, path, metadata))
    with streams.open_input(path) as stream:
        status, label = os.fstat(stream.fileno()), streams.label(path, writing=False)
        size = status.st_size if stat.S_ISREG(status.st_mode) and not stream.tell() else None
        if stream.isatty():
            raise ValueError(f"{label} is a terminal; pipe the samples in, or name a file")
        if metadata is None:
            with errors_about(label), streams.naming(label):
                metadata, stream = _read_header(path, stream, size)
        yield Source(metadata, stream, size, path, meta_path)


@contextlib.contextmanager
def errors_about(name: object) -> Iterator[None]:
    """Put a file's name before the complaints about it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def base_name(path: Path) -> str:
    """Return a recording's name without its folder and its SigMF suffix."""
    if path == streams.STANDARD:
        return "stdin"
    for suffix in (META, DATA, *ARCHIVES):
        if path.name.lower().endswith(suffix):
            return path.name[: -len(suffix)]
    return path.name


def _existing(name: Path) -> Path:
    """Return `name`, or the recording whose base name it is."""
    if name.suffix == DETACHED and _detached_header(name.with_suffix("")):
        name = name.with_suffix("")
    base = base_name(name)
    pair = name.suffix in (META, DATA)
    others = [Path(f"{name}{suffix}") for suffix in (META, *ARCHIVES, DATA)]
    if pair:  # Whichever half is there can say that the other is missing.
        others = [name.with_name(base + META), name.with_name(base + DATA)]
    # `tx notes.txt` writes notes.txt.sigmf-meta, so a base name may be some other file's too.
    elif name.is_file() and Path(f"{name}{DATA}").exists() and others[0].exists():
        return others[0]
    for path in (name, *others):
        if path.exists() and not path.is_dir():
            return path
    if name.is_dir():
        raise ValueError(f"{name} is a folder; name a recording in it")
    raise ValueError(f"{name}: no such recording" + ("" if pair else f", and no {base}{META}"))


def _metadata_for(path: Path) -> tuple[Path, Metadata | None]:
    """Return the meta file of `path`, and what it holds if it is there."""
    paired = path.suffix in (META, DATA)
    own = path.with_suffix(META) if paired else Path(f"{path}{META}")
    if own.exists():
        with errors_about(own):
            return own, parse(own.read_bytes())
    # The meta file of a non-conforming dataset usually shares its stem. So may an unrelated one.
    sibling = path.with_suffix(META)
    with contextlib.suppress(OSError, ValueError):
        metadata = parse(sibling.read_bytes())
        if _dataset_name(sibling.name, metadata) == path.name:
            return sibling, metadata
    return own, None


def _dataset_name(meta_name: str, metadata: Metadata) -> str:
    # SigMF keeps a dataset beside its metadata, so any folder in the name is dropped.
    named = PureWindowsPath(str(metadata["global"].get("core:dataset") or "")).name
    return named or meta_name.removesuffix(META) + DATA


def _missing_data(meta: object, data: object, metadata: Metadata) -> str:
    if metadata["global"].get("core:metadata_only"):
        return f"{meta} is metadata only (core:metadata_only), and has no data file"
    other = ", or correct core:dataset" if metadata["global"].get("core:dataset") else ""
    return f"{meta}: its data file {data} is missing; keep the two together{other}"


def _open_archive(stack: contextlib.ExitStack, path: Path, member: str | None) -> Source:
    if path.suffix.lower() == ".zip":
        zipped = stack.enter_context(zipfile.ZipFile(path))
        sizes = {item.filename: item.file_size for item in zipped.infolist()}

        def read(name: str) -> IO[bytes]:
            return stack.enter_context(zipped.open(name))

    else:
        tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
        sizes = {item.name: item.size for item in tar if item.isfile()}

        def read(name: str) -> IO[bytes]:
            stream = tar.extractfile(name)
            assert stream is not None  # It is a regular file.
            return stack.enter_context(stream)

    meta = _chosen_member(path, [name for name in sizes if name.endswith(META)], member)
    with errors_about(path):
        metadata = parse(read(meta).read())
    folder, slash, meta_name = meta.rpartition("/")
    data = folder + slash + _dataset_name(meta_name, metadata)
    # `sigmf` 1.6 to 1.13 rename a dataset as they pack it, and leave core:dataset as it was.
    if data not in sizes and (renamed := meta.removesuffix(META) + DATA) in sizes:
        data = renamed
    if data not in sizes:
        raise ValueError(_missing_data(path, data, metadata))
    return Source(metadata, read(data), sizes[data], path, None)


def _chosen_member(path: Path, metas: list[str], member: str | None) -> str:
    # macOS's tar gives each file a twin of attributes.
    metas = [name for name in metas if not PurePosixPath(name).name.startswith("._")]
    if not metas:
        raise ValueError(f"{path}: the archive holds no {META} file")
    wanted = f"/{(member or '').removesuffix(META)}{META}"
    matches = [name for name in metas if member is None or f"/{name}".endswith(wanted)]
    if len(matches) != 1:
        names = ", ".join(name.removesuffix(META) for name in metas)
        raise ValueError(f"{path} holds the recordings {names}; choose one with --member")
    return matches[0]


def _read_header(
    path: Path, stream: IO[bytes], size: int | None
) -> tuple[Metadata | None, IO[bytes]]:
    """Return a WAV or File Meta Sink file's metadata, and a stream from the first byte again."""
    if size is None:
        return _from_a_pipe(stream)
    head, metadata = stream.read(file_meta.HEAD_BYTES), None
    stream.seek(0)
    if wav.is_wav(head):
        metadata = wav.describe(stream)
    elif file_meta.is_header(head):
        metadata = file_meta.describe(stream, size, inline=True)
    elif detached := _detached_header(path):
        with detached.open("rb") as headers:
            metadata = file_meta.describe(headers, detached.stat().st_size, inline=False)
    stream.seek(0)
    return metadata, stream


def _detached_header(path: Path) -> Path | None:
    """Find the file of headers that a File Meta Sink wrote beside `path`, if there is one."""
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
    """Gives what was read from a pipe, and then the rest."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or self._rest.readinto1(buffer)
