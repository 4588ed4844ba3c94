"""Wraps a user's function or object, so that it can be compared, sent to a worker and blamed."""

from __future__ import annotations

import contextlib
import functools
import importlib
import inspect
import io
import os
import pickle
import pkgutil
import secrets
import sys
import traceback
import types
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import cloudpickle

from .fingerprint import Fingerprint, is_installed

EXPECTED = {
    "estimator": "estimator(received, pilot, grid) returns Paths, an Estimate or an L×L matrix",
    "detector": "detector(received, paths, grid, noise_var) returns L symbols, alone, with their"
    " noise variance, or as an Equalized",
    "code": "code.encode(bits) returns a fixed number of bits, and code.decode(llrs) the first"
    " ones again",
    "channel": "channel(rng, grid) returns Paths, or (seconds, hertz, gains)",
    "waveform": "a pair (modulate, demodulate) of unitary functions, from a block's cells to as"
    " many samples and back",
    "pilots": "a PilotPattern",
    "modulation": "a Constellation",
}
_METHODS = {"code": ("encode", "decode"), "waveform": ("modulate", "demodulate")}
_METHODS |= {"pilots": ("place", "take"), "modulation": ("modulate", "soft_bits")}
_CACHED = type(functools.cache(len))


class OwnPart:
    """Holds a user's `target` in a `role` of `EXPECTED`. It may be named as "module:name".

    Its text is its name and fingerprint. Workers get it by value, as it was when this was made,
    so they need none of the user's files and cannot run an older or newer copy.
    """

    def __init__(self, role: str, target: Any, name: str | None = None) -> None:
        self.role, self.name = role, target if isinstance(target, str) else name or _name_of(target)
        self._target = _imported(role, target) if isinstance(target, str) else target
        self._pickled: bytes | None = None
        if role == "code" and isinstance(self._target, type):
            with self.blamed():
                self._target = self._target()
        methods = _METHODS.get(role, ("__call__",))
        if role == "waveform" and isinstance(self._target, tuple | list) and len(self._target) == 2:
            self._target = types.SimpleNamespace(**dict(zip(methods, self._target, strict=True)))
        if not all(callable(getattr(self._target, method, None)) for method in methods):
            raise self.error("cannot be used")
        try:
            found = Fingerprint(self._target)
            self._digest, modules = found.digest, found.modules
        except Exception as error:
            self._digest, modules = secrets.token_hex(6), set()
            warnings.warn(
                f"the {role} {self.name} uses something that cannot be compared with an earlier"
                f" run's ({error}), so its curve will not resume",
                stacklevel=2,
            )
        try:
            self._pickled = _by_value(self._target, modules)
        except Exception as error:
            self._obstacle = str(error)

    def __str__(self) -> str:
        return f"{self.name}@{self._digest}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OwnPart) and (self.role, str(self)) == (other.role, str(other))

    def __hash__(self) -> int:
        return hash(self._digest)

    def __getstate__(self) -> dict[str, Any]:
        if self._pickled is None:
            raise ValueError(
                f"the {self.role} {self.name} cannot be sent to workers ({self._obstacle});"
                " make that inside the function, or use one worker"
            )
        return vars(self) | {"_target": None}

    @property
    def target(self) -> Any:
        if self._target is None:
            self._target = _loaded(self._pickled)
        return self._target

    def takes(self, keyword: str) -> bool:
        """Whether it has a parameter of that name, which its user has not bound."""
        with self.blamed():
            return keyword in _parameters(self.target)

    def call(self, *arguments: Any, method: str | None = None, **offers: Any) -> Any:
        """Call it, or its `method`, with `arguments` and those `offers` that it has names for."""
        with self.blamed():
            function = getattr(self.target, method) if method else self.target
            wanted = _parameters(function)[len(arguments) :]
            return function(*arguments, **{key: offers[key] for key in wanted if key in offers})

    def error(self, fault: str) -> ValueError:
        return ValueError(f"the {self.role} {self.name} {fault}. Expected: {EXPECTED[self.role]}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """An exception in the block is its fault."""
        try:
            yield
        except (Exception, SystemExit) as error:
            raise self.error(f"raised {_described(error)}") from error


def _described(error: BaseException) -> str:
    """With the last line of the user's that it passed."""
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if not is_installed(frame.f_globals.get("__name__")):
            place = f" at {os.path.basename(frame.f_code.co_filename)}, line {line}"
    return f"{type(error).__name__}{place}: {str(error).rstrip('.')}"


def _name_of(target: Any) -> str:
    target = target[0] if isinstance(target, tuple | list) and target else target
    inner = target.func if isinstance(target, functools.partial) else target
    return str(getattr(inner, "__name__", type(inner).__name__))


def _parameters(function: Any) -> list[str]:
    try:
        names = inspect.signature(function).parameters
    except ValueError:  # Compiled functions may have no signature.
        return []
    bound = function.keywords if isinstance(function, functools.partial) else ()
    return [name for name in names if name not in bound]


def _imported(role: str, text: str) -> Any:
    module, _, name = text.rpartition(":")
    folder = os.getcwd()
    if module.endswith(".py"):
        folder, module = os.path.split(os.path.abspath(module.removesuffix(".py")))
    if folder not in sys.path:
        sys.path.append(folder)  # It stays, for what the module imports later.
    importlib.invalidate_caches()
    try:
        found = pkgutil.resolve_name(f"{module}:{name}")
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"cannot load the {role} {text} ({_described(error)}); give module:name, for a module"
            " in this folder or on Python's path, or file.py:name"
        ) from error
    file = getattr(sys.modules[module], "__file__", None) or ""
    if ".py:" in text and os.path.dirname(os.path.abspath(file)) != folder:
        raise ValueError(
            f"cannot load the {role} {text}, as another module has its name; rename it"
        )
    return found


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # A cached function would go by its name, which a worker does not know.
        if isinstance(value, _CACHED) and not is_installed(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, functools.cached_property):  # It holds a lock.
            return type(value), (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _by_value(target: Any, modules: Iterable[types.ModuleType]) -> bytes:
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as restore, io.BytesIO() as file:
        for module in modules:
            # Compiled code cannot go by value.
            compiled = str(getattr(module, "__file__", "")).endswith((".so", ".pyd"))
            if module.__name__ not in {*registered, "__main__"} and not compiled:
                cloudpickle.register_pickle_by_value(module)
                restore.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(file).dump(target)
        return file.getvalue()


_loaded = functools.lru_cache(maxsize=64)(pickle.loads)
