"""Compile all kernels now, on all cores, so that no flowgraph has to wait for them.

They go to the kernel cache. Run it after an install or an upgrade, as the user who will run the
flowgraphs. Without it, each flowgraph compiles what it uses at its first start.
"""

from __future__ import annotations

import argparse

from . import _common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _common.add_workers(parser)


def run(args: argparse.Namespace) -> int:
    from .._kernels import cache
    from ..lab.warmup import cold_parts, warm_up

    if cold := cold_parts():
        if cache.cache_root() is None:
            raise ValueError(f"no folder is writable for the kernels; {cache.REMEDY}")
        _common.note("Compiling kernels, which takes a minute or two.")
        warm_up(cold, args.workers)
        if cold_parts():
            raise ValueError(f"kernels could not be saved in {cache.cache_root()}; {cache.REMEDY}")
    print(f"All kernels are compiled, in {cache.cache_root()}.")
    return 0
