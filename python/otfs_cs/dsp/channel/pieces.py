"""The two factors of a path's matrix on any guard, in double precision, for entries and scores.

A path filters each piece of the block by itself, circularly over the piece's `period`, and then
turns each sample by its time on the wire. That is exact for delays up to the guard's length.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ..._types import Complexes, Reals
from ..frame.grid import Grid, guards_on
from ..frame.pulse import Pulse
from ..frame.waveform import aliased_bins


class Pieces:
    """The steps of a path on one grid. Leading axes broadcast, and the last holds a block.

    Attributes:
        by_doppler: Shape (L,): a Doppler ν multiplies the body by exp(ν·by_doppler).
    """

    def __init__(self, grid: Grid, pulse: Pulse | None = None) -> None:
        self.grid, self.guards = grid, guards_on(grid)
        frequencies, self._weights = aliased_bins(pulse, self.guards.period)
        self._by_delay = -2j * np.pi * frequencies
        self.by_doppler = np.asarray(2j * np.pi / grid.size * self.guards.times(), complex)

    def responses(self, delay: Reals, slope: bool = False) -> Complexes:
        """What each `delay` multiplies a piece's spectrum by, or its `slope`: shape (P, period)."""
        weights = self._weights * self._by_delay if slope else self._weights
        return np.sum(weights * np.exp(np.multiply.outer(delay, self._by_delay)), axis=1)

    def phasors(self, doppler: Reals) -> Complexes:
        """Shape (P, L). Two short tables multiplied cost far less than L exponentials."""
        turns = self.by_doppler.reshape(self.grid.doppler_bins, self.grid.delay_bins)
        columns, rows = (np.exp(np.multiply.outer(doppler, it)) for it in (turns[:, 0], turns[0]))
        return (columns[:, :, None] * rows[:, None, :]).reshape(len(doppler), self.grid.size)

    def samples(self, cells: NDArray[Any]) -> Complexes:
        """The inverse Zak transform."""
        return self._along_doppler(scipy.fft.ifft, cells)

    def cells(self, samples: NDArray[Any]) -> Complexes:
        """The Zak transform."""
        return self._along_doppler(scipy.fft.fft, samples)

    def overlaps(self, responses: Complexes, windows: Complexes) -> Complexes:
        """The inner products (K, K) of the matrices that filter by a response and then window."""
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
