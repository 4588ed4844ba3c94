"""Computes the entries of a block's channel matrix H, in delay-Doppler or in time."""

from __future__ import annotations

import copy
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
from numpy.typing import NDArray

from ..._types import Cells, Complexes, Reals, Samples
from ..frame.grid import Grid, guards_on
from ..frame.pilots import pseudo_random_qpsk
from ..frame.pulse import Pulse
from ..frame.waveform import aliased_bins
from .path_channel import PathChannel
from .paths import as_table

MAX_DENSE = 4096  # Cells. Such a matrix takes 268 MB.
MAX_ENTRIES = MAX_DENSE**2
_MAX_COMPUTED = 8 * MAX_ENTRIES  # Entries that may be worked out, to find those above a floor.
_ROUNDING = 1e-7  # A whole delay's other taps are below this.

Sparse = Any  # A SciPy CSR array.
Entries = tuple[NDArray[Any], NDArray[Any], Complexes]  # Rows, columns and values; they broadcast.


class PathFactors:
    """Computes the two factors of a path's matrix in double precision, for any guard.

    A path filters each piece of the block by itself, circularly over the piece's `period`, and then
    turns each sample by its time on the wire. That is exact for delays up to the guard's length.
    Leading axes broadcast, and the last holds a block.

    Attributes:
        by_doppler: Shape (L,): a Doppler ν multiplies the body by exp(ν·by_doppler).
    """

    def __init__(self, grid: Grid, pulse: Pulse | None = None) -> None:
        self.grid, self.guards = grid, guards_on(grid)
        frequencies, self._weights = aliased_bins(pulse, self.guards.period)
        self._by_delay = -2j * np.pi * frequencies
        self.by_doppler = np.asarray(2j * np.pi / grid.size * self.guards.times(), complex)

    def responses(self, delay: Reals, slope: bool = False) -> Complexes:
        """Returns each `delay`'s frequency response, or its `slope`: shape (P, period)."""
        weights = self._weights * self._by_delay if slope else self._weights
        return np.sum(weights * np.exp(np.multiply.outer(delay, self._by_delay)), axis=1)

    def phasors(self, doppler: Reals) -> Complexes:
        """Returns each Doppler's phasor (P, L), as the cheap product of two short tables."""
        turns = self.by_doppler.reshape(self.grid.doppler_bins, self.grid.delay_bins)
        columns, rows = (np.exp(np.multiply.outer(doppler, it)) for it in (turns[:, 0], turns[0]))
        return (columns[:, :, None] * rows[:, None, :]).reshape(len(doppler), self.grid.size)

    def samples(self, cells: NDArray[Any]) -> Complexes:
        """Returns the inverse Zak transform."""
        return self._along_doppler(scipy.fft.ifft, cells)

    def cells(self, samples: NDArray[Any]) -> Complexes:
        """Returns the Zak transform."""
        return self._along_doppler(scipy.fft.fft, samples)

    def overlaps(self, responses: Complexes, windows: Complexes) -> Complexes:
        """Returns the inner products (K, K) of the matrices that filter and then window."""
        span, period = self.guards.span, self.guards.period
        if period == span:  # Every row of a filter then holds all its taps.
            filters: Complexes = responses.conj() @ responses.T / period
            return filters * (windows.conj() @ windows.T)
        # Row n holds the taps at lags n − span + 1 to n.
        taps = scipy.fft.ifft(responses).take(np.arange(-span, span), axis=1, mode="wrap")
        windows = windows.reshape(len(windows), self.guards.pieces, span)
        result = np.empty((len(taps), len(taps)), complex)
        for i in range(len(taps)):
            sums = np.cumsum(taps[i].conj() * taps, axis=1)
            weights = np.einsum("un,kun->kn", windows[i].conj(), windows)
            result[i] = np.sum((sums[:, span:] - sums[:, :span]) * weights, axis=1)
        return result

    def _along_doppler(self, transform: Any, values: NDArray[Any]) -> Complexes:
        shape = *values.shape[:-1], self.grid.doppler_bins, self.grid.delay_bins
        columns = np.asarray(values, complex).reshape(shape)
        return transform(columns, axis=-2, norm="ortho").reshape(values.shape)


class BlockMatrix(ABC):
    """Applies one block's channel H, from its cells to its samples, and lists its entries.

    A `floor` is the magnitude that an entry must pass.

    Attributes:
        pieces: The transforms of its grid.
        level: About the root of a column's mean energy.
    """

    pieces: PathFactors
    level: float

    @abstractmethod
    def forward(self, cells: Cells) -> Samples:
        """Returns H·cells, the samples of the block's body."""

    @abstractmethod
    def adjoint(self, samples: Samples) -> Cells:
        """Returns Hᴴ·samples."""

    @abstractmethod
    def scaled(self, factor: float) -> BlockMatrix:
        """Returns `factor` times H."""

    @abstractmethod
    def dense(self) -> Complexes:
        """Returns H from cells to cells, as an array."""

    @abstractmethod
    def sparse(self, floor: float) -> Sparse:
        """Returns H from cells to cells, as a sparse array."""

    @abstractmethod
    def in_time(self, floor: float) -> Sparse:
        """Returns H from the body's samples to the body's samples."""

    def operator(self) -> Any:
        """Returns H from cells to cells, as a SciPy `LinearOperator`."""
        from scipy.sparse.linalg import LinearOperator  # Slow to import, and seldom needed.

        def forward(cells: Any) -> Any:
            return self.pieces.cells(self.forward(np.asarray(cells).T)).T

        def adjoint(cells: Any) -> Any:
            return self.adjoint(self.pieces.samples(np.asarray(cells).T).astype(np.complex64)).T

        shape = (self.pieces.grid.size,) * 2
        return LinearOperator(shape, forward, adjoint, forward, complex, adjoint)

    def _require_dense(self) -> int:
        size = self.pieces.grid.size
        if size > MAX_DENSE:
            raise ValueError(
                f"a dense matrix is for up to {MAX_DENSE} cells, and the grid has {size}; "
                'use form="sparse" for whole delays, or form="operator"'
            )
        return size

    def _require_few(self, count: int, limit: int) -> None:
        if count > limit:
            raise ValueError(
                f"this channel has too many entries to list on a grid of {self.pieces.grid.size} "
                f"cells (over {MAX_ENTRIES}), as a sparse matrix, mp and mrc need; use whole "
                f'delays, up to {MAX_DENSE} cells, form="operator", or the detectors lmmse and ep'
            )

    def _gathered(self, parts: Iterable[Entries], floor: float) -> Sparse:
        found: list[Entries] = [(np.zeros(0, np.int32),) * 2 + (np.zeros(0, complex),)]
        count = 0
        for *indices, values in parts:
            kept = abs(values) > floor
            count += int(np.count_nonzero(kept))
            self._require_few(count, MAX_ENTRIES)
            rows, columns = (np.broadcast_to(it, kept.shape)[kept] for it in indices)
            found.append((rows.astype(np.int32), columns.astype(np.int32), values[kept]))
        rows, columns, values = map(np.concatenate, zip(*found, strict=True))
        return scipy.sparse.csr_array((values, (rows, columns)), (self.pieces.grid.size,) * 2)


class PathMatrix(BlockMatrix):
    """Gives H for paths at one sample a symbol, up to a `trusted` share of the samples.

    In time it has a diagonal for each lag: one for a whole delay, and all for a fractional one.
    """

    def __init__(self, channel: PathChannel, trusted: float = 1.0) -> None:
        self.channel, self.trusted = channel, trusted
        self.pieces = PathFactors(channel.waveform.grid, channel.waveform.pulse)
        self.level = channel.level

    @functools.cached_property
    def _echoes(self) -> tuple[Complexes, Complexes]:
        """The paths of each delay as one: its taps (period,), and its gain at each sample."""
        (delay, doppler, _), pieces = self.channel.places, self.pieces
        delays, dopplers, (table,) = as_table(delay, doppler, self.channel.gains)
        gains = table @ pieces.phasors(dopplers)
        gains[:, int(self.trusted * pieces.grid.size) :] = 0
        return scipy.fft.ifft(pieces.responses(delays)), gains

    def forward(self, cells: Cells) -> Samples:
        return self.channel.forward(cells)

    def adjoint(self, samples: Samples) -> Cells:
        return self.channel.adjoint(samples)

    def scaled(self, factor: float) -> PathMatrix:
        return PathMatrix(self.channel.moved(factor), self.trusted)

    def dense(self) -> Complexes:
        matrix = np.zeros((self._require_dense(),) * 2, complex)
        for rows, columns, values in self._between_rows():
            matrix[rows, columns] = values
        return matrix

    def sparse(self, floor: float) -> Sparse:
        return self._gathered(self._between_rows(), floor)

    def in_time(self, floor: float) -> Sparse:
        size = self.pieces.grid.size
        self._require_few(len(self._lags) * size, _MAX_COMPUTED)
        groups = np.array_split(self._lags, len(self._lags) * size // 2**18 + 1)
        return self._gathered(map(self._diagonals, groups), floor)

    @functools.cached_property
    def _lags(self) -> NDArray[np.intp]:
        """Those that have a tap. What wraps round a piece has a negative lag."""
        guards = self.pieces.guards
        lags = np.arange(1 - guards.span, guards.span)
        strongest = abs(self._echoes[0]).max(axis=0, initial=0)
        return lags[strongest[lags % guards.period] > _ROUNDING]

    def _diagonals(self, lags: NDArray[np.intp]) -> Entries:
        """In time, as [lag, row]. An entry that would leave its piece is zero."""
        guards, rows = self.pieces.guards, np.arange(self.pieces.grid.size)
        values = self._echoes[0][:, lags % guards.period].T @ self._echoes[1]
        source = np.arange(guards.span) - lags[:, None]
        values *= np.tile((source >= 0) & (source < guards.span), guards.pieces)
        return rows, rows - lags[:, None], values

    def _between_rows(self) -> Iterator[Entries]:
        """For each distance between delay rows, the V×V blocks that join them: [v, v′, row]."""
        grid = self.pieces.grid
        depth, width = grid.delay_bins, grid.doppler_bins
        distances = np.unique(self._lags % depth)
        self._require_few(len(distances) * grid.size * width, _MAX_COMPUTED)
        self._require_few(grid.size * width, MAX_ENTRIES)
        row, starts = np.arange(depth), depth * np.arange(width)[:, None, None]
        for distance in distances:
            rows, columns, values = self._diagonals(self._lags[self._lags % depth == distance])
            sources = np.where(values != 0, columns // depth, width)  # A spare takes the zeros.
            blocks = np.zeros((width, width + 1, depth), complex)
            blocks[rows // depth, sources, rows % depth] = values
            blocks = scipy.fft.ifft(scipy.fft.fft(blocks[:, :width], axis=0), axis=1)
            yield starts + row, starts[:, 0] + (row - distance) % depth, blocks


class GivenMatrix(BlockMatrix):
    """Wraps a user's H from cells to cells: an array, a CSR array or a `LinearOperator`."""

    def __init__(self, matrix: Any, grid: Grid) -> None:
        self.pieces, self._factor = PathFactors(grid), 1.0
        self._is_operator = hasattr(matrix, "rmatvec")
        self._matrix = matrix if self._is_operator else matrix.astype(complex, copy=False)
        if self._is_operator:
            values = matrix @ pseudo_random_qpsk("probes", grid.size)
        else:
            values = self._matrix.data if scipy.sparse.issparse(matrix) else self._matrix
        self.level = float(np.linalg.norm(values)) / math.sqrt(grid.size)

    def forward(self, cells: Cells) -> Samples:
        return self.pieces.samples((self._matrix @ cells.T).T * self._factor).astype(np.complex64)

    def adjoint(self, samples: Samples) -> Cells:
        cells = self.pieces.cells(samples).T * self._factor
        if self._is_operator:
            return (self._matrix.H @ cells).T.astype(np.complex64)
        return (self._matrix.T @ cells.conj()).conj().T.astype(np.complex64)

    def scaled(self, factor: float) -> GivenMatrix:
        other = copy.copy(self)
        other._factor, other.level = self._factor * factor, self.level * factor
        return other

    def dense(self) -> Complexes:
        if isinstance(self._matrix, np.ndarray):
            return np.asarray(self._matrix * self._factor, complex)
        size = self._require_dense()
        whole = self._matrix @ np.eye(size) if self._is_operator else self._matrix.toarray()
        return np.asarray(whole, complex) * self._factor

    def sparse(self, floor: float) -> Sparse:
        if self._is_operator:
            self._require_few(self.pieces.grid.size**2, MAX_ENTRIES)
        is_sparse = scipy.sparse.issparse(self._matrix)
        return self._above(self._matrix * self._factor if is_sparse else self.dense(), floor)

    def in_time(self, floor: float) -> Sparse:
        grid, samples = self.pieces.grid, self.pieces.samples
        if grid.size <= MAX_DENSE:
            return self._above(samples(samples(self.dense().conj()).conj().T).T, floor)
        matrix, width = self.sparse(0), grid.doppler_bins
        self._require_few(matrix.nnz * width, _MAX_COMPUTED)
        inverse_dft = scipy.fft.ifft(np.eye(width), norm="ortho")
        zak = scipy.sparse.kron(inverse_dft, scipy.sparse.eye(grid.delay_bins), "csr")
        return self._above(zak @ matrix @ zak.conj().T, floor)

    def _above(self, matrix: Any, floor: float) -> Sparse:
        if scipy.sparse.issparse(matrix):
            matrix = matrix.tocoo()
            return self._gathered([(matrix.row, matrix.col, matrix.data)], floor)
        indices = np.arange(len(matrix))
        return self._gathered([(indices[:, None], indices, matrix)], floor)
