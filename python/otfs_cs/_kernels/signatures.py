"""The kernels that Python calls, and the types that their annotations declare."""

from __future__ import annotations

import functools
import importlib
import inspect
import itertools
import pkgutil
from collections.abc import Iterator
from types import CodeType
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba.core import types
from numba.core.dispatcher import Dispatcher


@functools.cache
def load(*names: str) -> None:
    """Load, or else compile, each kernel that Python calls in these modules or packages."""
    for module in itertools.chain(*map(modules_in, names)):
        for kernel in called_from(module):
            compile_declared(kernel)


def compile_declared(kernel: Any) -> None:
    """Or load it from the cache."""
    for signature in declared(kernel):
        kernel.compile(signature)


def modules_in(name: str) -> list[str]:
    """That module, and if it is a package, the plain modules in its own folder."""
    folders = getattr(importlib.import_module(name), "__path__", [])
    return [name, *(it.name for it in pkgutil.iter_modules(folders, f"{name}.") if not it.ispkg)]


@functools.cache
def called_from(name: str) -> list[Any]:
    """The kernels that a module's functions name, unless those are kernels too."""
    module: Any = importlib.import_module(name)
    kernels = {key: it for key, it in vars(module).items() if isinstance(it, Dispatcher)}
    functions = [
        it for it in _within(module.__loader__.get_code(name)) if it.co_name not in kernels
    ]
    named = {key for function in functions for key in _names(function)}
    return [kernel for key, kernel in kernels.items() if key in named]


@functools.cache
def declared(kernel: Any) -> list[tuple[Any, ...]]:
    """One signature, or one for each constraint of a type variable."""
    hints = get_type_hints(kernel.py_func, include_extras=True)
    parameters = [hints[name] for name in inspect.signature(kernel.py_func).parameters]
    choices = next((it.__constraints__ for it in parameters if isinstance(it, TypeVar)), [None])
    return [
        tuple(numba_type(choice if isinstance(it, TypeVar) else it) for it in parameters)
        for choice in choices
    ]


def _within(code: CodeType) -> Iterator[CodeType]:
    return (it for it in code.co_consts if isinstance(it, CodeType))


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*map(_names, _within(code)))


def numba_type(hint: Any, is_plain: bool = False) -> Any:
    """Of an annotation. If it `is_plain`, its records have no names."""
    hint, *notes = get_args(hint) if get_origin(hint) is Annotated else (hint,)
    if "plain" in notes:
        return numba_type(get_args(hint)[0], True)
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([numba_type(it, is_plain) for it in get_args(hint)])
    if hasattr(hint, "_fields"):
        fields = [
            numba_type(it, is_plain) for it in get_type_hints(hint, include_extras=True).values()
        ]
        return types.BaseTuple.from_types(fields, None if is_plain else hint)
    if arguments := get_args(
        hint
    ):  # An array. Only some versions of NumPy wrap its element's type.
        fields = [it for it in notes if isinstance(it, np.dtype)]
        element = numba.from_dtype(np.dtype((fields or get_args(arguments[-1]) or arguments)[0]))
        axes = next((it for it in notes if isinstance(it, int)), 1)
        return types.Array(element, axes, "C", readonly="read-only" in notes)
    return numba.typeof(hint())
