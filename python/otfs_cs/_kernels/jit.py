"""The one way that kernels are compiled, and the key that says when they must be again."""

from __future__ import annotations

import functools
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

from .cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# All of fast-math but its promise that there is no NaN or infinity: radios do send those.
FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}

# A literal argument would compile a copy of the kernel that gets it.
ZERO, ONE = cast(int, np.int64(0)), cast(int, np.int64(1))
FALSE, TRUE = cast(bool, np.False_), cast(bool, np.True_)

# Parsing whole modules would slow every start. A match in a docstring only adds a dependency.
_COMMENT_OR_LINE_JOIN = re.compile(r"#.*|\\\n")
_IMPORT = re.compile(r"from +(\.+)([\w.]*) +import\b *(\([^)]*|[^\n;]*)")
_NAME = re.compile(r"(\w+|\*)(?:\s+as\s+(\w+))?")


def kernel(function: Function) -> Function:
    """Compile `function` on first use, release the GIL in it, and cache it on disk."""
    return _compile(function, nogil=True)


def brief(function: Function) -> Function:
    """A `kernel` that keeps the GIL, since it ends sooner than another thread could wake."""
    return _compile(function, nogil=False)


def inlined(function: Function) -> Function:
    """A `kernel` that becomes part of its callers, for one with few of them.

    Numba optimizes all that a kernel calls once more for each level above it, so this shortens the
    first start by seconds.
    """
    return _compile(function, nogil=True, inline="always")


def leaf(function: Function) -> Function:
    """A `kernel` that neither makes nor returns arrays, and so can skip reference counting.

    Counting is atomic, and takes a third of the time of a short FFT. Leaves call only leaves.
    Like a `brief` kernel, it keeps the GIL.
    """
    return _compile(function, _nrt=False, nogil=False)


def plain(function: Function) -> Function:
    """A function that stays Python, but that kernels may call too."""
    return cast(Function, numba.extending.register_jitable(function))


def require_jit() -> None:
    """Refuse to run kernels as plain Python, in which their vector instructions do not exist."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError("these kernels only run compiled; unset NUMBA_DISABLE_JIT")


def _compile(function: Function, **options: bool | str) -> Function:
    if numba.config.DISABLE_JIT:
        # Fail at the call, so that whatever needs no kernel still works.
        return cast(Function, lambda *_, **__: require_jit())
    compiler = numba.njit(no_cfunc_wrapper=True, fastmath=FAST_MATH, error_model="numpy", **options)
    dispatcher = compiler(function)
    source = Path(function.__code__.co_filename)
    if source.is_file():
        # Now, not at the first call, by when the files may no longer be what was imported.
        key = _key(source, source.stat().st_mtime_ns)
        dispatcher._cache = KernelCache(function, f"{key} {options}", options == {"nogil": True})
    return cast(Function, dispatcher)


class _Import(NamedTuple):
    """`from module import name as alias`, with `module` as a path without a suffix."""

    module: Path
    name: str
    alias: str


@functools.cache
def _key(source: Path, _modified: int) -> str:
    """A hash of a module and of all that it reaches by relative imports.

    Numba compiles called kernels and global constants into the caller, wherever they come from.
    `_modified` gives a module that is edited and reloaded a new key.
    """
    files, seen, pending = {source}, set(), list(_imports(source))
    while pending:
        if (wanted := pending.pop()) not in seen:
            seen.add(wanted)
            for file, further in _providers(wanted.module, wanted.name):
                files.add(file)
                pending += further
    texts = sorted((os.path.relpath(file, source.parent), _text(file)) for file in files)
    digest = hashlib.sha256(source.read_bytes())
    for name, text in texts:
        digest.update(f"\0{name}\0{text}".encode())
    return digest.hexdigest()


@functools.cache
def _providers(module: Path, name: str) -> list[tuple[Path, list[_Import]]]:
    """The files that `from module import name` draws on, each with the imports to follow in it."""
    init = _init(module)
    if not init.is_file():  # A plain module, or else a folder that is a namespace package.
        return _whole(module) or _whole(module / name)
    found = _whole(module / name)
    exports = [each for each in _imports(init) if each.alias == name]
    defines = rf"^\s*((def|class) +{re.escape(name)}\b|{re.escape(name)} *[:=])"
    if not (found or exports) or re.search(defines, _text(init), re.MULTILINE):
        return found + _whole(module)
    # Only the name asked for, or an edit to any module of a package would recompile all its users.
    return [*found, (init, exports)] if exports else found


def _whole(module: Path) -> list[tuple[Path, list[_Import]]]:
    """A module's or package's own file, if there is one, with all its imports."""
    files = (_init(module), module.with_suffix(".py"))
    return [(file, _imports(file)) for file in files if file.is_file()][:1]


def _init(package: Path) -> Path:
    return package / "__init__.py"


@functools.cache
def _imports(file: Path) -> list[_Import]:
    code = _COMMENT_OR_LINE_JOIN.sub(" ", _text(file))
    return [
        _Import(file.parents[len(dots) - 1].joinpath(*module.split(".")), name, alias or name)
        for dots, module, names in _IMPORT.findall(code)
        for name, alias in _NAME.findall(names)
    ]


@functools.cache
def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8")
