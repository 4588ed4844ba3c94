"""Large kernels are called where they lie, and not copied into each caller.

Numba links all that a kernel calls into it, and optimizes that again at every level above. For a
deep tree of kernels that is most of the compile time, and of the cache.
"""

from __future__ import annotations

import importlib
from typing import Any, NamedTuple

import llvmlite.binding as llvm


class Callee(NamedTuple):
    """One signature of a module's kernel."""

    module: str
    name: str
    signature: Any


_CALLEES: dict[str, Callee] = {}  # By symbol.


def keep_apart(compiled: Any, callee: Callee) -> None:
    """Have later callers of a `compiled` kernel refer to its symbol."""
    _CALLEES[compiled.fndesc.mangled_name] = callee
    compiled.library._shared_module = llvm.parse_assembly("")


def callees_of(compiled: Any) -> dict[str, Callee]:
    """The kernels that one which was just `compiled` refers to, by symbol."""
    wanted = (it.name for it in compiled.library._final_module.functions if it.is_declaration)
    return {symbol: _CALLEES[symbol] for symbol in wanted if symbol in _CALLEES}


def provide(callees: dict[str, Callee]) -> None:
    """Load those that a cached kernel refers to. Another process may have named them otherwise."""
    for symbol, callee in callees.items():
        if symbol not in _CALLEES:
            kernel = getattr(importlib.import_module(callee.module), callee.name)
            kernel.compile(callee.signature)
            compiled = kernel.overloads[tuple(callee.signature)]
            address = compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name)
            llvm.add_symbol(symbol, address)
            _CALLEES[symbol] = callee
