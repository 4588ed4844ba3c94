"""Compiles all kernels, in parts that run side by side, and tells which the cache lacks."""

from __future__ import annotations

import pkgutil

from .. import _kernels, dsp, link
from .._kernels.compiling import before_compiling
from .._kernels.signatures import called_from, load, modules_in
from .workers import parallel_map


class _Missing(Exception):
    """Reports that a kernel is not in the cache."""


def parts() -> list[str]:
    """List the packages with kernels, the largest first, so that no core ends alone on it."""
    names = [it.__name__ for it in (_kernels, dsp, link)]
    for layer in (dsp, link):
        found = pkgutil.walk_packages(layer.__path__, f"{layer.__name__}.")
        names += [it.name for it in found if it.ispkg]
    sizes = {name: sum(len(called_from(it)) for it in modules_in(name)) for name in names}
    return sorted(filter(sizes.get, names), key=lambda it: -sizes[it])


def cold_parts() -> list[str]:
    """List the parts that would have to compile, without compiling."""
    return [name for name in parts() if not _is_cached(name)]


def warm_up(names: list[str], workers: int | None) -> None:
    """Compile these parts into the cache, with a progress bar."""
    parallel_map(load, names, "compiling", workers, "part")


def _is_cached(name: str) -> bool:
    def refuse() -> None:
        raise _Missing

    try:
        with before_compiling(refuse):
            load(name)
    except _Missing:
        return False
    return True
