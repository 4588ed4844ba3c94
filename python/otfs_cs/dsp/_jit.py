"""The one way that kernels are compiled and cached."""

from __future__ import annotations

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# All of fast-math but its promise that there is no NaN or infinity: radios do send those.
FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}

_IMPORT = re.compile(rb"^from (\.+)([\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, release the GIL in it, and cache it on disk."""
    return _compile(function, nogil=True)


def leaf(function: Function) -> Function:
    """A `kernel` that neither makes nor returns arrays, and so can skip reference counting.

    Counting is atomic, and takes a third of the time of a short FFT. Leaves call only leaves.
    Called from Python, a leaf keeps the GIL: it ends sooner than another thread could wake.
    """
    return _compile(function, _nrt=False, nogil=False)


def _compile(function: Function, **options: bool) -> Function:
    root = cache_root()
    users_folder = numba.config.CACHE_DIR
    if root is not None:
        numba.config.CACHE_DIR = str(root / _digest(Path(function.__code__.co_filename)))
    try:
        compiler = numba.njit(
            no_cfunc_wrapper=True,
            fastmath=FAST_MATH,
            error_model="numpy",
            cache=root is not None,
            **options,
        )
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = users_folder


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
    # A cache is code, so in a shared folder only one that we own will do.
    fallback = Path(tempfile.gettempdir(), f"otfs_cs-{os.getuid()}")
    return fallback if _is_writable(fallback) and fallback.lstat().st_uid == os.getuid() else None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _digest(source: Path) -> str:
    """Hash a module and the modules that it imports kernels from.

    Numba watches a kernel's own file only, and would keep stale copies of the kernels it calls.
    """
    text = source.read_bytes()
    digest = hashlib.sha256(text)
    for dots, name in _IMPORT.findall(text):
        module = source.parents[len(dots) - 1].joinpath(*name.decode().split("."))
        if (imported := module.with_suffix(".py")).is_file():
            digest.update(_digest(imported).encode())
    return digest.hexdigest()[:16]
