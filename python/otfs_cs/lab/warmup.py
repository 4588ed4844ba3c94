"""All kernels, in parts that compile side by side, and which of those the cache has."""

from __future__ import annotations

import pkgutil

from .. import _kernels, dsp, link
from .._kernels.compiling import before_compiling
from .._kernels.signatures import called_from, load, modules_in
from .workers import parallel_map


class _Missing(Exception):
    """A kernel is not in the cache."""


def parts() -> list[str]:
    """The packages with kernels. The largest is first, so that no core is left alone with it."""
    names = [it.__name__ for it in (_kernels, dsp, link)]
    for layer in (dsp, link):
        found = pkgutil.walk_packages(layer.__path__, f"{layer.__name__}.")
        names += [it.name for it in found if it.ispkg]
    sizes = {name: sum(len(called_from(it)) for it in modules_in(name)) for name in names}
    return sorted(filter(sizes.get, names), key=lambda it: -sizes[it])


def cold_parts() -> list[str]:
    """Those that would have to compile. Compiles nothing."""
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
