"""Gives users one block's channel: as a matrix, or applied to their symbols."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ... import _checks
from ..._types import Samples
from ..frame.grid import Grid
from ..frame.pulse import Pulse
from ..frame.waveform import Waveform
from ..frame.zak import dzt
from .antennas import LinearArray
from .entries import BlockMatrix, GivenMatrix, PathMatrix
from .path_channel import PathChannel
from .paths import Paths, meant

FORMS = ("dense", "sparse", "operator")


def channel_matrix(
    paths: Any, grid: Grid, form: str = "dense", floor: float = 1e-9, pulse: Pulse | None = None
) -> Any:
    """Returns H (L, L) in stream order, so that `H @ symbols` is `apply_paths(symbols, …)`.

    Args:
        paths: `Paths` or an `Estimate`. The guard is taken to be long enough.
        grid: The grid, with any guard.
        form: "dense" is a NumPy array, for up to 4096 cells. "sparse" is a SciPy CSR array of up
            to 2^24 entries. "operator" is a SciPy `LinearOperator` that works by FFTs, in single
            precision, at any size.
        floor: A sparse matrix leaves out entries below this share of the gains' norm.
        pulse: The pulse that the paths come through, and its matched filter. An estimate has one.

    >>> abs(channel_matrix(Paths(1, 0, 0.5), Grid(3, 1))).round(9).tolist()
    [[0.0, 0.0, 0.5], [0.5, 0.0, 0.0], [0.0, 0.5, 0.0]]
    """
    paths, pulse = meant(paths, pulse)
    _checks.instance("paths", paths, Paths)
    form, floor = _checks.choice("form", form, FORMS), _checks.real("floor", floor, 0, 1)
    matrix = matrix_of("paths", paths, grid, pulse)
    if form == "sparse":
        return matrix.sparse(floor * float(np.linalg.norm(paths.gain)))
    return matrix.dense() if form == "dense" else matrix.operator()


def matrix_of(
    name: str,
    channel: Any,
    grid: Grid,
    pulse: Pulse | None = None,
    array: LinearArray | None = None,
) -> BlockMatrix:
    """Returns the matrix that a user means: `Paths` through a `pulse`, or any form of matrix."""
    waveform = Waveform.plain(grid, pulse)
    if isinstance(channel, Paths):
        return PathMatrix(PathChannel.of(waveform, channel, array=array))
    if array is not None:
        raise ValueError(f"a matrix is one antenna's channel; with an array, {name} must be Paths")
    wanted = f"{name} must be an otfs_cs.Paths, or a {grid.size}×{grid.size} matrix of numbers"
    kind = type(channel).__name__
    if scipy.sparse.issparse(channel):
        channel = scipy.sparse.csr_array(channel)
    elif not hasattr(channel, "rmatvec"):
        try:
            channel = np.asarray(channel)
        except (TypeError, ValueError):
            raise ValueError(f"{wanted}, not {kind}") from None
    if np.dtype(channel.dtype).kind not in "iufc":
        raise ValueError(f"{wanted}, not {kind}")
    if channel.shape != (grid.size, grid.size):
        raise ValueError(f"{wanted}, not {kind} of shape {channel.shape}")
    matrix = GivenMatrix(channel, grid)
    if not np.isfinite(matrix.level):
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return matrix


def apply_paths(symbols: ArrayLike, paths: Paths, grid: Grid) -> Samples:
    """Sends one block of symbols through `paths`, with a long enough guard and no noise."""
    _checks.instance("paths", paths, Paths)
    _checks.instance("grid", grid, Grid)
    channel = PathChannel.of(Waveform.plain(grid), paths)
    return dzt(channel.forward(_checks.block("symbols", symbols, grid.size)), grid)
