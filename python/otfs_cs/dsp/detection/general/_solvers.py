"""Ways to solve (HᴴH + ridge·I)x = Hᴴy for the data cells. `solver_for` picks one."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ...._types import Cells, Complexes, Reals, Samples
from ...channel.entries import PathMatrix
from ...channel.operator import operator_of
from ...frame.pilots import pseudo_random_qpsk
from ...frame.spectra import to_symbols
from .._solver import bias_and_error, solve
from .base import Problem

_MOST_INVERTED = 256  # Cells. Up to here an inverse costs less than LSQR's steps in Python.
_MOST_IN_COLUMNS = 2**21  # Entries of all the columns' matrices.
_MAX_ITERATIONS = 1000


class Solver(ABC):
    """The biased LMMSE estimate of the K data cells, which share their variance in G groups.

    Attributes:
        size: K.
        group: Each cell's, shape (K,).
    """

    def __init__(self, problem: Problem) -> None:
        self._matrix, self._data = problem.matrix, problem.data
        self.size = int(np.count_nonzero(problem.data))
        self.group: NDArray[np.intp] = np.zeros(self.size, np.intp)

    @property
    def groups(self) -> int:
        """G."""
        return int(self.group.max()) + 1

    def forward(self, symbols: NDArray[Any]) -> Samples:
        """H·symbols, for the data cells alone."""
        cells = np.zeros(self._data.size, np.complex64)
        cells[self._data] = symbols
        return self._matrix.forward(cells)

    @abstractmethod
    def step(self, samples: Samples, ridges: Reals, tolerance: float) -> tuple[Any, Reals]:
        """The estimate (K,), and each group's error over its variance, which is 1 less its gain.

        `ridges` (G,) are the noise over each group's variance.
        """


class _Probed(Solver):
    """A solver that stops within `tolerance` of its error, and measures that on known symbols."""

    def __init__(self, problem: Problem, probed: int) -> None:
        super().__init__(problem)
        count = min(max(probed // self.size, 1), 16)
        probes = pseudo_random_qpsk("probes", count * self.size).reshape(count, -1)
        self._probes = [(probe, self.forward(probe)) for probe in probes]

    @abstractmethod
    def _solve(self, samples: Samples, ridge: float, tolerance: float) -> Cells: ...

    def step(self, samples: Samples, ridges: Reals, tolerance: float) -> tuple[Cells, Reals]:
        ridge = float(ridges[0])
        # `bias_and_error` can be far off for paths far apart. The trace is Hutchinson's estimate.
        lost: Any = sum(
            np.vdot(probe, probe - self._solve(image, ridge, 1e-3)).real
            for probe, image in self._probes
        )
        paths = len(self._matrix.channel.gain) if isinstance(self._matrix, PathMatrix) else 1
        error = max(lost / (len(self._probes) * self.size), 0.1 * ridge / (paths + ridge))
        return self._solve(samples, ridge, tolerance), np.array([min(error, 1 - 1e-6)])


class _Compiled(_Probed):
    """The kernels' conjugate gradients, for paths under one prefix and a block full of data."""

    _matrix: PathMatrix

    def forward(self, symbols: NDArray[Any]) -> Samples:
        return self._matrix.channel.forward(symbols.astype(np.complex64))

    def _solve(self, samples: Samples, ridge: float, tolerance: float) -> Cells:
        paths, bins = self._matrix.channel, np.zeros(self.size, np.complex64)
        transforms, arrays = paths.waveform.transforms, (paths.delay, paths.doppler, paths.gain)
        channel, heard = operator_of(transforms, *arrays, samples, 1.0, self.size)
        solve(channel, heard, ridge, tolerance * bias_and_error(channel.strengths, ridge)[1], bins)
        return to_symbols(transforms, bins, 1.0)


class _Iterative(_Probed):
    """SciPy's LSQR (Paige and Saunders, 1982), which needs only products with H."""

    def _solve(self, samples: Samples, ridge: float, tolerance: float) -> Cells:
        from scipy.sparse.linalg import LinearOperator, lsqr  # Slow to import.

        def adjoint(residual: Any) -> Cells:
            return self._matrix.adjoint(residual)[self._data]

        operator = LinearOperator((samples.size, self.size), self.forward, adjoint, dtype=complex)
        # It stops at a gradient of atol·‖H‖·‖residual‖, and reckons that ‖H‖ at 4 or more.
        damping = math.sqrt(ridge)
        atol = math.sqrt(tolerance) * min(damping, 1) / 4
        found = lsqr(operator, samples.astype(complex), damping, atol, 0, 0, _MAX_ITERATIONS)
        return found[0].astype(np.complex64)


class _Inverted(Solver):
    """Exact. A guard of zeros weakens the last delay rows, so then each row has a variance."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._pieces = problem.matrix.pieces
        rows = np.flatnonzero(problem.data) % self._pieces.grid.delay_bins
        self._rows, row_of = np.unique(rows, return_inverse=True)
        if not self._pieces.guards.cyclic:
            self.group = row_of
        self._matched = self._blocks().conj().swapaxes(1, 2)
        self._gram = self._matched @ self._matched.conj().swapaxes(1, 2)

    def step(self, samples: Samples, ridges: Reals, tolerance: float) -> tuple[Any, Reals]:
        count, size = self._gram.shape[:2]
        ridges = ridges[self.group].reshape(count, size)
        inverse = np.linalg.inv(self._gram + ridges[:, None] * np.eye(size))
        solution = (inverse @ (self._matched @ samples.reshape(count, -1, 1)))[:, :, 0]
        errors = (ridges * np.einsum("bii->bi", inverse).real).ravel()
        error = np.bincount(self.group, errors) / np.bincount(self.group)
        # The blocks are the columns in time, or else there is one, which this leaves alone.
        return scipy.fft.fft(solution, axis=0, norm="ortho").ravel(), np.minimum(error, 1 - 1e-6)

    def _blocks(self) -> Complexes:
        """H's independent parts, as [part, sample, unknown]."""
        return self._pieces.samples(self._matrix.dense().T[self._data]).T[None]


class _ByColumns(_Inverted):
    """With a guard for each column, and data in whole rows, no column depends on another."""

    def _blocks(self) -> Complexes:
        entries, depth = self._matrix.in_time(0).tocoo(), self._pieces.grid.delay_bins
        blocks = np.zeros((self._data.size, depth), complex)
        blocks[entries.row, entries.col % depth] = entries.data
        return blocks.reshape(-1, depth, depth)[:, :, self._rows]


def solver_for(problem: Problem, probed: int) -> Solver:
    """The fastest that can. One that cannot work its error out measures `probed` symbols."""
    matrix, grid = problem.matrix, problem.matrix.pieces.grid
    if isinstance(matrix, PathMatrix):
        data = problem.data.reshape(grid.doppler_bins, grid.delay_bins)
        if matrix.pieces.guards.periodic and data.all() and matrix.trusted == 1:
            return _Compiled(problem, probed)
        by_rows = matrix.pieces.guards.pieces > 1 and (data == data[0]).all()
        if by_rows and grid.size * grid.delay_bins <= _MOST_IN_COLUMNS:
            return _ByColumns(problem)
    return _Inverted(problem) if grid.size <= _MOST_INVERTED else _Iterative(problem, probed)
