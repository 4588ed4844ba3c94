"""Two-dimensional Wiener interpolation of a channel between pilots on a lattice."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special
from numpy.typing import NDArray

from ...._types import Complexes, Reals


class Wiener:
    """The LMMSE estimate of H[symbol, subcarrier] from noisy values at `rows` × `columns`.

    Dopplers come from all around (Jakes), up to `doppler` cycles a symbol, or have a `gaussian`
    spectrum of the same RMS width. Delays lie evenly from 0 to `delay` cycles a subcarrier, or
    `delay` is the responses [tap, subcarrier] of taps that fade independently. The covariance is
    then a Kronecker product, which one eigendecomposition for each axis inverts exactly.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        rows: NDArray[np.intp],
        columns: NDArray[np.intp],
        doppler: float,
        delay: float | Complexes,
        gaussian: bool = False,
    ) -> None:
        def correlation(lag: Reals) -> Reals:
            angle = 2 * np.pi * doppler * lag
            return np.exp(-(angle**2) / 4) if gaussian else scipy.special.j0(angle)

        in_time, self._time_modes, self._time_shapes = _modes(shape[0], rows, correlation)
        if isinstance(delay, np.ndarray):
            across, self._powers = _tap_modes(delay, columns), np.sum(np.abs(delay) ** 2, axis=0)
        else:
            across, self._powers = _even_modes(shape[1], columns, delay), np.ones(shape[1])
        in_frequency, self._frequency_modes, self._frequency_shapes = across
        self._strengths = np.outer(in_time, in_frequency)

    def estimate(self, observed: Complexes, noise_ratio: float) -> Complexes:
        """H everywhere. `noise_ratio` is the noise in `observed` over the channel's power."""
        modes = self._time_modes.T @ observed @ self._frequency_modes.conj()
        weighted = modes / (self._strengths + noise_ratio)
        return self._time_shapes @ weighted @ self._frequency_shapes.T

    def error(self, noise_ratio: float) -> Reals:
        """The variance of the estimate's error everywhere, over the channel's power."""
        weights = 1 / (self._strengths + noise_ratio)
        known = self._time_shapes**2 @ weights @ (np.abs(self._frequency_shapes) ** 2).T
        return np.maximum(self._powers - known, 0)


def _even_modes(
    size: int, pilots: NDArray[np.intp], delay: float
) -> tuple[Reals, Complexes, Complexes]:
    # With the middle delay taken out, the correlation across frequency is real.
    strengths, modes, shapes = _modes(size, pilots, lambda lag: np.sinc(delay * lag))
    ramp = np.exp(-1j * np.pi * delay * np.arange(size))[:, None]
    return strengths, ramp[pilots] * modes, ramp * shapes


def _tap_modes(
    responses: Complexes, pilots: NDArray[np.intp]
) -> tuple[Reals, Complexes, Complexes]:
    modes, sizes, mixes = np.linalg.svd(responses.T[pilots], full_matrices=False)
    return sizes**2, modes, responses.T @ mixes.conj().T * sizes


def _modes(
    size: int, pilots: NDArray[np.intp], correlation: Callable[[Any], Any]
) -> tuple[Reals, Reals, Reals]:
    """Along one axis: the pilots' eigenvalues and eigenvectors, and those carried to all cells."""
    cross = correlation(np.arange(float(size)))[np.abs(np.arange(size)[:, None] - pilots)]
    strengths, modes = np.linalg.eigh(cross[pilots])
    kept = strengths > 1e-12 * strengths[-1]
    return strengths[kept], modes[:, kept], cross @ modes[:, kept]
