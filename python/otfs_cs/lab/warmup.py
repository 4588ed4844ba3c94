"""All kernels, in parts that compile side by side, and which of those the cache has."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import dsp
from .._kernels.compiling import before_compiling
from ..dsp.detection.methods import DETECTORS
from ..dsp.estimation.methods import ESTIMATORS
from ..link import BurstReceiver, Link
from .workers import parallel_map

_GRID = dsp.Grid(16, 16, 8)


class _Missing(Exception):
    """A kernel is not in the cache."""


def _embedded_link() -> None:
    for paths in (True, False):
        BurstReceiver(Link(pilots="embedded", samp_rate=2e6), 2.4e6, offset_hz=1e5, paths=paths)


def _block_link() -> None:
    BurstReceiver(Link(pilots="block"))


def _estimators() -> None:
    pattern = dsp.PilotPattern.impulse(_GRID)  # The one kind that every method takes.
    for method in ESTIMATORS:
        dsp.Estimator(_GRID, pattern, method=method).response(pattern.values)
    dsp.cramer_rao_bound(dsp.Paths(0, 0, 1), pattern.values, _GRID, 1.0, band=0.5)
    dsp.paths_from_signal(pattern.values, dsp.gaussian_pilot(_GRID), 1.0)


def _equalizers() -> None:
    for method in DETECTORS:
        dsp.Equalizer(_GRID, dsp.gaussian_pilot(_GRID), method=method)


def _radio_chain() -> None:
    dsp.PulseShaper()
    dsp.BlockSynchronizer(_GRID, dsp.constant_modulus_pilot(_GRID))


def _channels() -> None:
    paths, cells = dsp.Paths(0.5, 0.5, 1), np.ones(_GRID.size, np.complex64)
    dsp.BlockChannel(_GRID, paths)
    dsp.MultipathChannel([0], [0], [1], 1e6).process(cells)
    received = dsp.demodulate(dsp.modulate(cells, _GRID), _GRID)
    dsp.lmmse(received, dsp.channel_matrix(paths, _GRID, "operator"), _GRID, 0.1)


# The longest first, so that no core is left alone with one at the end.
PARTS: dict[str, Callable[[], None]] = {
    "the link with embedded pilots": _embedded_link,
    "the link with pilot blocks": _block_link,
    "estimators": _estimators,
    "equalizers": _equalizers,
    "the synchronizer": _radio_chain,
    "channels": _channels,
}


def cold_parts() -> list[str]:
    """The names of those that would have to compile. Compiles nothing."""
    return [name for name, load in PARTS.items() if not _is_cached(load)]


def warm_up(names: list[str], workers: int | None) -> None:
    """Compile these parts into the cache, with a progress bar."""
    parallel_map(_load, names, "compiling", workers, "part")


def _load(name: str) -> None:
    PARTS[name]()


def _is_cached(load: Callable[[], None]) -> bool:
    def refuse() -> None:
        raise _Missing

    try:
        with before_compiling(refuse):
            load()
    except _Missing:
        return False
    return True
