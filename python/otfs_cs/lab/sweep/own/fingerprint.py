"""Hashes a function and all that it reaches, so that a sweep notices an edit."""

from __future__ import annotations

import copyreg
import dis
import functools
import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

_OURS = __name__.partition(".lab.")[0]
_OUR_STAMP = "0.1.0"  # In every release, so that a function keeps its fingerprint in tables.
_ATOMS = (type(None), bool, int, float, complex, str, bytes, type(...), type(NotImplemented))
_CODE_FIELDS = (
    *("co_code", "co_consts", "co_names", "co_varnames", "co_freevars", "co_exceptiontable"),
    *("co_argcount", "co_posonlyargcount", "co_kwonlyargcount", "co_flags"),
)
# What Python notes in a class for itself.
_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}


class Fingerprint:
    """Follows code, defaults, closures, globals, classes and the user's modules, by their values.

    An installed library counts by its version and its file's date. Comments, line numbers and
    a notebook's cell numbers do not count. What cannot be pickled raises. A function that changes
    its own globals looks edited the next time.

    Attributes:
        digest: In hexadecimal.
        modules: Those of the user that it went through.
    """

    def __init__(self, value: Any) -> None:
        self.modules: set[types.ModuleType] = set()
        self._seen: dict[int, tuple[Any, bytes]] = {}  # Holding a value keeps its id its own.
        self.digest = self._of(value).hex()[:12]

    def _of(self, value: Any) -> bytes:
        if type(value) in _ATOMS:
            raw = value if isinstance(value, bytes) else ascii(value).encode()
            return hashlib.sha256(type(value).__name__.encode() + raw).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"cycle %d" % len(self._seen)
            parts = [type(value).__name__, *self._parts(value)]
            self._seen[id(value)] = value, hashlib.sha256(b"".join(map(self._of, parts))).digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (tuple, list):
            return list(value)
        if type(value) in (dict, types.MappingProxyType):
            return list(value.items())
        if type(value) in (set, frozenset):
            return sorted(self._of(item) for item in sorted(value, key=repr))
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, value.tobytes()]
        if isinstance(value, types.CodeType):
            return [getattr(value, field, None) for field in _CODE_FIELDS]
        if isinstance(value, types.ModuleType):
            if not self._follows(value.__name__):
                return _stamp(value.__name__)
            return sorted(item for item in vars(value).items() if not item[0].startswith("__"))
        if isinstance(value, type):
            if not self._follows(value.__module__):
                return [value.__qualname__, *_stamp(value.__module__)]
            members = (item for item in vars(value).items() if item[0] not in _BOOKKEEPING)
            return [value.__qualname__, value.__bases__, *sorted(members)]
        if isinstance(value, types.FunctionType):
            return self._function(value)
        return self._instance(value)

    def _function(self, function: types.FunctionType) -> list[Any]:
        scope, home = function.__globals__, function.__globals__.get("__name__")
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        if not self._follows(home):
            # A library's decorator or factory may hold something of the user's.
            held = self._follows(function.__module__) or "<locals>" in function.__qualname__
            return [function.__qualname__, *_stamp(str(home)), closure if held else None]
        steps = list(_instructions(function.__code__))
        names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        used = {name: scope[name] for name in sorted(names) if name in scope}
        defaults = function.__defaults__, function.__kwdefaults__
        return [function.__code__, defaults, closure, vars(function), used, *_imports(steps, scope)]

    def _instance(self, value: Any) -> list[Any]:
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if not self._follows(type(value).__module__) and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]  # As by a cache or by Numba, whose own state is no matter.
        reducer: Any = copyreg.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return [recipe, *_stamp(getattr(value, "__module__", None) or "builtins")]
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]

    def _follows(self, name: str | None) -> bool:
        if is_installed(name):
            return False
        if name in sys.modules:
            self.modules.add(sys.modules[name])
        return True


def is_installed(name: str | None) -> bool:
    """Whether the module of that name is Python's, a library's or ours, and not the user's."""
    if name is None or name == "__main__" or name not in sys.modules:
        return False
    if f"{name}.".startswith(f"{_OURS}.") or name == _OURS.partition(".")[0]:
        return True
    found = vars(sys.modules[name])
    file = found.get("__file__") or next(iter(found.get("__path__", ())), None)
    if file is None:
        package = name.rpartition(".")[0]
        return name in sys.stdlib_module_names or is_installed(package)
    return not _library_folders().isdisjoint(Path(file).parents)


@functools.cache
def _library_folders() -> frozenset[Path]:
    standard = (sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
    return frozenset(map(Path, [*standard, *site.getsitepackages(), site.getusersitepackages()]))


def _stamp(name: str) -> list[Any]:
    """What changes when a library is installed anew."""
    if f"{name}.".startswith(f"{_OURS}."):
        return [name, _OUR_STAMP]
    file = getattr(sys.modules.get(name), "__file__", None)
    version = getattr(sys.modules.get(name.partition(".")[0]), "__version__", None)
    return [name, str(version), file and os.path.exists(file) and os.path.getmtime(file)]


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _imports(steps: list[dis.Instruction], scope: dict[str, Any]) -> Iterator[Any]:
    """The modules that a function imports as it runs. Workers read those from their files."""
    for at, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, members = steps[at - 2].argval, steps[at - 1].argval
            try:
                name = importlib.util.resolve_name(
                    "." * level + step.argval, scope.get("__package__")
                )
                __import__(name, fromlist=members or ())
            except ImportError:
                continue  # The function's to handle, or to report.
            module = sys.modules[name]
            yield module
            if not is_installed(name) and (file := getattr(module, "__file__", None)):
                yield Path(file).read_bytes()
