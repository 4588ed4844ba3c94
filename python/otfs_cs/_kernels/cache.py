"""Compiled kernels on disk, in place of Numba's cache, which trusts its files and never shrinks.

Each compiled signature is one file, named by all that it depends on and put in place by a rename.
So any processes and versions can share the folder without locks, and any file may be deleted at
any time.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from .linking import Callee, callees_of, keep_apart, provide

MAX_IDLE_SECONDS = 30 * 24 * 3600
MAX_BYTES = 256 << 20  # Room for several whole versions, so that they do not evict each other.
REMEDY = "free some disk space, or set NUMBA_CACHE_DIR to a writable folder"

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_TRIAL_BYTES = 1 << 20  # About the largest kernel.
# A kernel, or a draft that a killed process left. Nothing else is ours.
_OURS = re.compile(r".+-[0-9a-f]{32}\.kernel(\.\w+\.draft)?")

_warned = False


class KernelCache(NullCache):
    """The compiled signatures of one function. `key` stands for its source and its options.

    One that is kept `apart` is not copied into its callers.
    """

    def __init__(self, function: Any, key: str, apart: bool = False) -> None:
        self._function, self._key = function, key
        self._apart = apart and function.__qualname__.isidentifier()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        path = self._path(sig, target_context.codegen())
        if path is None or (data := _read(path)) is None:
            return None
        saved_sig, callees, parts = pickle.loads(data)
        if saved_sig != sig:  # Two types can print alike.
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # `prune` goes by this, since many disks keep no access times.
        provide(callees)
        return self._linked(CompileResult._rebuild(target_context, *parts))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Addresses that hold in this process only.
            warnings.warn(
                f"kernel {self._function.__qualname__} cannot be cached, since it reads a pointer "
                "or a large array from a global; pass that as an argument",
                RuntimeWarning,
                stacklevel=1,
            )
        elif (path := self._path(sig, cres.codegen)) is None:
            _warn_once("no folder is writable")
        else:
            _prune_once(path.parent)
            try:
                _write(path, serialize.dumps((sig, callees_of(cres), cres._reduce())))
            except OSError as error:
                _warn_once(f"{path.parent}: {error.strerror}")
        self._linked(cres)

    def _linked(self, cres: Any) -> Any:
        if self._apart:
            function = self._function
            keep_apart(cres, Callee(function.__module__, function.__name__, cres.signature.args))
        return cres

    def _path(self, sig: Any, codegen: Any) -> Path | None:
        if (root := cache_root()) is None:
            return None
        function, config = self._function, numba.config
        identity = (
            (self._key, function.__module__, function.__qualname__, str(sig)),
            function.__code__.co_firstlineno,
            serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()]),
            (sys.implementation.cache_tag, np.__version__, numba.__version__),
            (codegen.magic_tuple(), config.OPT, config.BOUNDSCHECK),
        )
        name = re.sub(r"\W", "", function.__name__)
        return root / f"{name}-{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}.kernel"


@functools.cache
def cache_root() -> Path | None:
    """The first writable home for compiled kernels, or None. It is never the install folder."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [Path(base, "otfs_cs") for base in (numba.config.CACHE_DIR, home_cache) if base]
    for folder in folders:
        if _is_writable(folder):
            return folder
    if not hasattr(os, "getuid"):
        return None
    try:
        fallback = Path(tempfile.gettempdir(), f"otfs_cs-{os.getuid()}")
    except OSError:  # Every temporary folder is full or read-only.
        return None
    # A cache is code, so in a shared folder only one that we own will do.
    return fallback if _is_writable(fallback) and fallback.lstat().st_uid == os.getuid() else None


def trouble() -> tuple[str, str] | None:
    """What is wrong with the cache, and the remedy. None if all is well."""
    if (root := cache_root()) is None:
        return "no folder is writable, so every start compiles", REMEDY
    try:
        with tempfile.TemporaryFile(dir=root) as trial:
            trial.write(os.urandom(_TRIAL_BYTES))
    except OSError as error:
        return f"new kernels cannot be saved in {root}: {error.strerror}", REMEDY
    damaged = sum(_read(path) is None and path.exists() for path in root.glob("*.kernel"))
    if damaged:
        return f"damaged kernels in {root} will be compiled again: {damaged}", "delete that folder"
    return None


def prune(root: Path) -> None:
    """Delete what has long been idle, and then the least recently used until the rest fits."""
    entries = []
    with contextlib.suppress(OSError):
        for path in root.iterdir():
            if _OURS.fullmatch(path.name):
                with contextlib.suppress(OSError):  # Another process may be pruning too.
                    status = path.lstat()
                    entries.append((status.st_mtime, status.st_size, path))
    total = 0
    for last_use, size, path in sorted(entries, reverse=True):
        total += size
        if total > MAX_BYTES or time.time() - last_use > MAX_IDLE_SECONDS:
            with contextlib.suppress(OSError):
                path.unlink()


_prune_once = functools.cache(prune)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _checksum(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + data).digest()


def _read(path: Path) -> bytes | None:
    """What `_write` put there, or None. Damaged machine code would crash the process."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, data = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return data if checksum == _checksum(path, data) else None


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)  # The user may have deleted it.
    draft = path.with_name(f"{path.name}.{os.urandom(8).hex()}.draft")
    try:
        draft.write_bytes(_checksum(path, data) + data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _warn_once(cause: str) -> None:
    global _warned
    if not _warned:
        _warned = True
        text = f"kernels cannot be cached ({cause}), so the next start compiles again; {REMEDY}"
        warnings.warn(text, RuntimeWarning, stacklevel=1)
