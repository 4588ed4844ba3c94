"""Measures how far an estimated channel is from the true one, as the NMSE."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._types import Complexes, Reals
from ..frame.grid import Grid
from ..frame.pulse import Pulse
from ..frame.waveform import Waveform
from .antennas import LinearArray, gains_at, several
from .entries import MAX_DENSE, BlockMatrix, PathFactors
from .matrix import matrix_of
from .paths import Paths, as_table, meant


def nmse(
    true_paths: Any,
    estimated_paths: Any,
    grid: Grid,
    pulse: Pulse | None = None,
    array: LinearArray | None = None,
) -> float:
    """Returns ‖H − Ĥ‖² / ‖H‖² over one block, as a ratio. Average it before taking decibels.

    Each channel is `Paths`, an `Estimate`, or a matrix in any form of `channel_matrix`. Without a
    matrix there is no limit on the grid. Give the `pulse` that paths come through, unless an
    `Estimate` has it. With an `array`, H is that of all its antennas, so the paths' angles count.
    """
    true_paths, pulse = meant(true_paths, pulse)
    estimated_paths, pulse = meant(estimated_paths, pulse)
    waveform, channels = Waveform.plain(grid, pulse), (true_paths, estimated_paths)
    if all(isinstance(each, Paths) for each in channels):
        error, reference = _path_energies(true_paths, estimated_paths, waveform, several(array))
    elif several(array) is not None:
        raise ValueError("a matrix is one antenna's channel; give two Paths, or no array")
    else:
        true = matrix_of("true_paths", true_paths, grid, pulse)
        estimated = matrix_of("estimated_paths", estimated_paths, grid, pulse)
        error, reference = _matrix_energies(true, estimated, grid)
    if reference <= 0:
        raise ValueError("true_paths carry no power, so the NMSE is undefined")
    return max(error / reference, 0.0)


def _matrix_energies(true: BlockMatrix, estimated: BlockMatrix, grid: Grid) -> tuple[float, float]:
    """‖H − Ĥ‖² and ‖H‖²."""
    if grid.size <= MAX_DENSE:
        first, second = true.dense(), estimated.dense()
    else:
        first, second = (it.sparse(1e-9 * it.level) for it in (true, estimated))
    return float((abs(first - second) ** 2).sum()), float((abs(first) ** 2).sum())


def _path_energies(
    true: Paths, estimated: Paths, waveform: Waveform, array: LinearArray | None
) -> tuple[float, float]:
    """‖H − Ĥ‖² and ‖H‖², over L."""
    delay = np.concatenate([true.delay, estimated.delay])
    doppler = np.concatenate([true.doppler, estimated.doppler])
    gains, count = np.hstack([gains_at(array, true), -gains_at(array, estimated)]), len(true)
    reference = _energy(true.delay, true.doppler, gains[:, :count], waveform)
    return _energy(delay, doppler, gains, waveform), reference


def _energy(delay: Reals, doppler: Reals, gains: Complexes, waveform: Waveform) -> float:
    """‖H‖² of these paths over L, summed over the antennas."""
    (delays, dopplers, tables), grid = as_table(delay, doppler, gains), waveform.grid
    if waveform.pulse is not None or not waveform.guards.periodic:
        factors = PathFactors(grid, waveform.pulse)
        responses, phasors = factors.responses(delays), factors.phasors(dopplers)
        return (
            sum(factors.overlaps(responses, it @ phasors).sum().real for it in tables) / grid.size
        )
    by_delay = _mean_phasor(delays[:, None] - delays, -(grid.size // 2), grid.size)
    by_doppler = _mean_phasor(dopplers[:, None] - dopplers, 0, grid.size)
    return float(np.vdot(tables, by_delay @ tables @ by_doppler).real)


def _mean_phasor(cycles: Reals, first: int, size: int) -> Complexes:
    """The mean of exp(j2π·cycles·k/size) over `size` whole numbers k from `first` on."""
    cycles = cycles - size * np.round(cycles / size)
    middle = first + (size - 1) / 2
    mean: Complexes = np.exp(2j * np.pi * cycles * middle / size)
    return mean * (np.sinc(cycles) / np.sinc(cycles / size))
