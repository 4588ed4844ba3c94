"""One block through given paths."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._arrays import Samples
from ._atoms import atom
from ._fft import prepare
from .grid import Grid
from .paths import Paths
from .waveform import Waveform
from .zak import dzt


def apply_paths(symbols: ArrayLike, paths: Paths, grid: Grid) -> Samples:
    """H·symbols for one block, delay-Doppler in and out, with a long enough prefix and no noise."""
    _checks.instance("paths", paths, Paths)
    waveform = Waveform.plain(grid)
    spectrum = waveform.spectrum(_checks.block("symbols", symbols, grid.size))
    fft = prepare(waveform.transforms.sample_tables)
    samples, spare, one_path = np.zeros((3, grid.size), np.complex64)
    for delay, doppler, gain in zip(paths.delay, paths.doppler, paths.gain, strict=True):
        atom(fft, spectrum, delay, doppler, gain, spare, one_path)
        samples += one_path
    return dzt(samples, grid)
