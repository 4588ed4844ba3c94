"""What the two baselines share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._types import Cells, Reals, Samples
from ...channel.entries import MAX_DENSE, PathMatrix, Sparse
from ...channel.state import ChannelState
from ...frame.belief import Belief
from ...frame.constellation import Constellation
from .._linear import FAINT
from ..decisions import calibrate
from ..interface import Detection, Detector, Problem

_LEFT_OUT = 0.01  # Of the noise: the energy of the entries dropped. 0.05 cost mrc 16% more errors.
_FEW = 16  # Entries a column. So sparse a matrix is left whole.


def pruned(problem: Problem, entries: Callable[[float], Sparse]) -> tuple[Sparse, float]:
    """The matrix's `entries` without the weakest, and the noise with their energy added."""
    size = problem.data.size
    allowed = _LEFT_OUT * min(problem.noise_var, problem.matrix.level**2) * size
    matrix = entries(np.sqrt(0.1 * allowed) / size)  # Those add up to a tenth of it at most.
    if matrix.nnz <= _FEW * size:
        return matrix, problem.noise_var
    powers = abs(matrix.data) ** 2
    ranked = np.sort(powers)
    count = np.searchsorted(np.cumsum(ranked[:-1]), allowed)
    weak = powers < ranked[count]
    matrix.data[weak] = 0
    matrix.eliminate_zeros()
    return matrix, problem.noise_var + float(powers[weak].sum()) / size


def evened(symbols: NDArray[Any], noise_vars: Reals) -> tuple[Cells, float]:
    """Unbiased `symbols` with a noise each, as symbols with one noise for all.

    A cell that hardly arrives has a wild estimate, which would swamp that. It is shrunk.
    """
    capped = np.minimum(noise_vars, 1 / (FAINT * np.mean(1 / noise_vars)))
    return (symbols * (capped / noise_vars)).astype(np.complex64), float(np.mean(capped))


class Baseline(Detector):
    """A `Detector` for one antenna at one sample a symbol, whose `equalize` takes any matrix."""

    def __init__(self, constellation: Constellation, tolerance: float) -> None:
        self._points = constellation.points

    @abstractmethod
    def equalize(self, problem: Problem) -> tuple[Cells, float]:
        """Unbiased symbols for the data cells alone, and the noise that they should have."""

    def measured(self, problem: Problem) -> tuple[Cells, float]:
        symbols, predicted = self.equalize(problem)
        return symbols, calibrate(symbols.copy(), self._points, predicted).noise_var

    def detect(
        self,
        received: Samples,
        state: ChannelState,
        prior: Belief | None = None,
        previous: Detection | None = None,
    ) -> Detection:
        matrix, size = PathMatrix(state.channel, state.trusted), received.size
        if size > MAX_DENSE:
            raise ValueError(
                f"an equalizer's method can be mp or mrc on up to {MAX_DENSE} cells, and the grid "
                f"has {size}; use lmmse or ep, or a smaller grid"
            )
        data = np.broadcast_to(np.greater(1.0 if prior is None else prior.var, 0), size).copy()
        samples = received.copy() if prior is None else received - matrix.forward(prior.mean)
        samples[int(state.trusted * size) :] = 0
        noise_var = max(state.noise_var, 1e-12)
        symbols, predicted = self.equalize(Problem(samples, matrix, noise_var, data))
        found = calibrate(symbols, self._points, predicted)
        cells, means = np.zeros((2, size), np.complex64)
        cells[data], means[data] = found.symbols, found.posterior_mean
        bound = noise_var / max(matrix.level**2 * state.trusted, 1e-12)
        return Detection(found._replace(symbols=cells, posterior_mean=means), predicted, bound)
