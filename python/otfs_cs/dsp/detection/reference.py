"""Provides `dsp.detect` and `dsp.lmmse`, which detect one block through a given channel."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._kernels.vectors import wide_energy
from ..._types import Samples
from ..channel.antennas import LinearArray, checked_blocks, several
from ..channel.matrix import matrix_of
from ..channel.paths import Paths, meant
from ..frame.belief import Belief
from ..frame.constellation import Constellation
from ..frame.grid import Grid
from ..frame.pattern import PilotPattern, prior_of
from ..frame.pulse import Pulse
from ..frame.waveform import Waveform
from .interface import Detector, LinearModel
from .lmmse import Lmmse
from .methods import DETECTORS, LINEAR, make_detector

LEAST_NOISE = 1e-7  # As a share of the signal: all that single precision can solve for.
_MOST_NOISE = 1e30  # Single precision overflows soon after.
_MOST_TO_DECIDE = 1e12  # The same for the squared distances to a constellation's points.
PROBED = 1024  # Symbols on which a detector that takes its time measures its error.
_TOLERANCE = 1e-3  # Of expectation propagation's first solution, as a share of its error.


@dataclass(frozen=True, eq=False)
class Equalized:
    """Holds one data block after equalization.

    Attributes:
        symbols: L unbiased estimates: what was sent, plus noise.
        noise_var: The variance of that noise, interference included.
        paths: The paths used, with gains at this block's n = 0.
        locked: False if the paths are not to be trusted.

    >>> block = lmmse([2, 2j, -2, 2], Paths(0, 0, 2), Grid(2, 2), noise_var=0.04)
    >>> round(block.noise_var, 3), block.locked
    (0.01, True)
    """

    symbols: Samples
    noise_var: float
    paths: Paths
    locked: bool

    @classmethod
    def erased(cls, grid: Grid) -> Equalized:
        """A block about which nothing is known."""
        _checks.instance("grid", grid, Grid)
        return cls(np.zeros(grid.size, np.complex64), np.inf, Paths(), False)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Equalized):
            return NotImplemented
        mine, theirs = ((each.noise_var, each.paths, each.locked) for each in (self, other))
        return mine == theirs and np.array_equal(self.symbols, other.symbols)


def lmmse(
    received: ArrayLike, paths: Any, grid: Grid, noise_var: float, pulse: Pulse | None = None
) -> Equalized:
    """Estimate unit-power symbols from a block's delay-Doppler `received`, by unbiased LMMSE.

    It assumes no constellation. Given the true paths and noise, it is the ideal reference. The
    symbols' noise is measured on probes: to about 5% up to 10 dB, and up to 40% high at 25 dB.
    `paths` may also be an `Estimate` or a matrix, and come through a `pulse`, as for `detect`.
    """
    return _equalize(received, paths, grid, noise_var, pulse, None, None)


def detect(
    received: ArrayLike,
    paths: Any,
    grid: Grid,
    noise_var: float,
    modulation: Any = "qpsk",
    method: str = "lmmse",
    known: Any = None,
    pulse: Pulse | None = None,
    array: LinearArray | None = None,
) -> Equalized:
    """Find the symbols of one block, given its channel and noise, on a grid with any guard.

    The result has one `noise_var` for all symbols. Except for "lmmse", that is measured against the
    constellation, and so is too low where many decisions are wrong. All but "mrc" shrink a delay
    row or cell that hardly arrives. A block with NaN or infinity, or a channel of no power, gives
    `Equalized.erased`.

    Args:
        received: The block's L delay-Doppler cells.
        paths: `Paths`, an `Estimate`, or a matrix in any form of `channel_matrix`. "lmmse" and
            "ep" remove one bias for all cells, which does not suit very unequal columns.
        grid: The grid.
        noise_var: Of a received cell.
        modulation: Anything that `Constellation` takes.
        method: "lmmse", "ep" (expectation propagation), "mp" (message passing) or "mrc"
            (maximal-ratio combining with decision feedback).
        known: A `PilotPattern`, or the L cells as sent with NaN for each that carries data. All
            cells come out, the known ones as they are, and `noise_var` is that of the others.
        pulse: The pulse that `Paths` come through, and its matched filter. An estimate has one.
        array: Antennas for "lmmse" or "ep" to combine. `received` then has shape (M, L), and the
            paths need directions.

    >>> grid, paths = Grid(4, 2), Paths([0, 1], [0, 1], [0.8, 0.6j])
    >>> from gnuradio.otfs_cs.dsp import apply_paths
    >>> received = apply_paths([1, -1, -1, 0, 1, 1, -1, 0], paths, grid)
    >>> zero_row = [np.nan, np.nan, np.nan, 0] * 2
    >>> block = detect(received, paths, grid, 0.01, "bpsk", "mp", known=zero_row)
    >>> np.sign(block.symbols.real).tolist()
    [1.0, -1.0, -1.0, 0.0, 1.0, 1.0, -1.0, 0.0]
    """
    method, constellation = _checks.choice("method", method, DETECTORS), Constellation(modulation)
    _checks.instance("grid", grid, Grid)
    if several(array) is not None:
        _checks.choice("with an array, method", method, LINEAR)
    detector = (
        None if method == "lmmse" else make_detector(method, constellation, _TOLERANCE, PROBED)
    )
    return _equalize(received, paths, grid, noise_var, pulse, _prior(known, grid), detector, array)


def _prior(known: Any, grid: Grid) -> Belief | None:
    if known is None:
        return None
    if isinstance(known, PilotPattern):
        return prior_of(known, grid)
    cells = _checks.block("known", known, grid.size)
    data = np.isnan(cells)
    if not data.any() or np.isinf(cells).any():
        raise ValueError("known must hold NaN for each cell that carries data, and no infinity")
    return Belief(np.where(data, 0, cells).astype(np.complex64), data.astype(float))


def _equalize(
    received: ArrayLike,
    paths: Any,
    grid: Grid,
    noise_var: float,
    pulse: Pulse | None,
    prior: Belief | None,
    detector: Detector | None,
    array: LinearArray | None = None,
) -> Equalized:
    """Check, and bring to unit power, a block whose cells are a `prior`'s mean plus data.

    With no `detector` it is the LMMSE that assumes no constellation.
    """
    channel, pulse = meant(paths, pulse)
    matrix = matrix_of("paths", channel, grid, pulse, several(array))
    received = checked_blocks(received, array, grid.size)
    noise_var = _checks.real("noise_var", noise_var, 0)
    if matrix.level == 0 or not np.isfinite(wide_energy(received)):
        return Equalized.erased(grid)
    mean, var = prior or (np.zeros(grid.size, np.complex64), np.ones(grid.size))
    data, amplitude = np.greater(var, 0), math.sqrt(np.max(var))
    level, matrix = matrix.level * amplitude, matrix.scaled(1 / matrix.level)
    samples = Waveform.plain(grid).samples(received, 1 / level)
    if mean.any():
        samples -= matrix.forward(mean / np.float32(amplitude))
    noise_var = max(noise_var / level**2, LEAST_NOISE)
    if not noise_var + wide_energy(samples) / grid.size < (
        _MOST_TO_DECIDE if detector else _MOST_NOISE
    ):
        return Equalized.erased(grid)
    detector = detector or Lmmse(None, 1e-6, 4 * PROBED)
    symbols, noise_var = detector.measured(LinearModel(samples, matrix, noise_var, data))
    cells = mean.copy()
    cells[data] += symbols * np.float32(amplitude)
    used = paths if isinstance(paths, Paths) else getattr(paths, "paths", Paths())
    return Equalized(cells, float(noise_var) * amplitude**2, used, True)
