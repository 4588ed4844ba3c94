"""Lays out an OFDM frame that carries an OTFS frame's data in its air time and energy."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.typing import NDArray

from ... import dsp
from ..._types import Complexes, Reals
from ...dsp.frame.pulse import raised_cosine
from .spread import PULSE, DelayProfile

MAX_SIDE = 8192  # subcarriers, and symbols in a frame
_MAX_PILOTS_A_SIDE = 2048


class Budget(NamedTuple):
    """Holds what OTFS has: a frame's size, limits in samples and cycles a sample, and power.

    A `gaussian` Doppler spectrum has the RMS width of a Jakes one up to `max_doppler`.
    """

    samples: int
    data_symbols: int
    max_delay: float
    max_doppler: float
    gaussian: bool = False
    power: float = 1.0

    @property
    def full_prefix(self) -> int:
        """The one that covers every delay."""
        return math.ceil(self.max_delay)

    def spare_energy(self, subcarriers: int, cp_len: int) -> float:
        """What the prefixes and the data leave for pilots."""
        return self.power * self.samples * subcarriers / (subcarriers + cp_len) - self.data_symbols

    def shape(self, subcarriers: int, cp_len: int) -> tuple[int, int]:
        """The whole symbols that fit, and their subcarriers."""
        return self.samples // (subcarriers + cp_len), subcarriers

    def allows(self, subcarriers: int, cp_len: int) -> bool:
        """Whether there is room for the data and for a pilot."""
        shape = self.shape(subcarriers, cp_len)
        fits = math.prod(shape) > self.data_symbols and subcarriers >= self.max_delay
        return fits and max(shape) <= MAX_SIDE and self.spare_energy(subcarriers, cp_len) > 0


class FftWindow(NamedTuple):
    """Places the FFT window in a pulse-shaped stream. The prefix covers lags from `first_lag`.

    The pulse's tails reach past any prefix. `leakage` is the share of the power that they and any
    uncovered echoes move to other cells.
    """

    echoes: DelayProfile
    subcarriers: int
    cp_len: int
    first_lag: int
    leakage: float

    @classmethod
    def best(cls, echoes: DelayProfile, subcarriers: int, cp_len: int) -> FftWindow:
        """The one with the least leakage."""
        lags = echoes.lags
        lost = (1 - _inside(lags - lags[:, None], subcarriers, cp_len) ** 2) @ echoes.lag_powers()
        # Rounding must not settle a tie, or two machines could disagree.
        best = int(np.argmin(lost.round(9)))
        return cls(echoes, subcarriers, cp_len, int(lags[best]), float(lost[best]))

    def responses(self, delays: Reals) -> Complexes:
        """What a still path of unit gain leaves on each subcarrier: [delay, subcarrier]."""
        lags, count = self.echoes.lags, self.subcarriers
        taps = raised_cosine(lags - delays[:, None], PULSE.rolloff)
        taps *= _inside(lags - self.first_lag, count, self.cp_len)
        return taps @ phase_ramps(lags - self.first_lag, count)

    def spread(self) -> Complexes:
        """The profile's `responses`, each at its tap's strength, for a mean power of 1."""
        echoes = self.echoes
        responses = np.sqrt(echoes.powers)[:, None] * self.responses(np.array(echoes.delays))
        return np.asarray(responses * np.sqrt(self.subcarriers) / np.linalg.norm(responses))


class Wiener:
    """Estimates H[symbol, subcarrier] by LMMSE, from noisy values at `rows` × `columns`.

    Dopplers come from all around (Jakes), up to `doppler` cycles a symbol, or have a `gaussian`
    spectrum of the same RMS width. Taps fade independently, and have these `responses` at
    [tap, subcarrier]. The covariance is then a Kronecker product, which one decomposition for each
    axis inverts exactly.
    """

    def __init__(
        self,
        symbols: int,
        rows: NDArray[np.intp],
        columns: NDArray[np.intp],
        doppler: float,
        responses: Complexes,
        gaussian: bool = False,
    ) -> None:
        angles = 2 * np.pi * doppler * np.arange(symbols)
        correlation = np.exp(-(angles**2) / 4) if gaussian else scipy.special.j0(angles)
        cross = correlation[np.abs(np.arange(symbols)[:, None] - rows)]
        in_time, modes = np.linalg.eigh(cross[rows])
        kept = in_time > 1e-12 * in_time[-1]
        self._time_modes, self._time_shapes = modes[:, kept], cross @ modes[:, kept]
        self._frequency_modes, sizes, mixes = np.linalg.svd(responses.T[columns], False)
        self._frequency_shapes = responses.T @ mixes.conj().T * sizes
        self._powers = np.sum(np.abs(responses) ** 2, axis=0)
        self._strengths = np.outer(in_time[kept], sizes**2)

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


class OfdmLayout:
    """Places data and a lattice of pilots at [symbol, subcarrier], lowest frequency first.

    Data cells have unit energy, as OTFS's do. The pilots share what the prefixes leave of the rest.
    A channel with a pulse needs a `window`. `aspect` trades pilots in time for ones in frequency.

    Attributes:
        grid: One symbol, as a block.
        data: The data cells, as flat indices.
        pilots: The pilot cells, as an index into the frame.
        leakage: The share of the received power that Doppler and the window move to other cells.
        first_lag: The earliest lag that the prefix covers.
    """

    def __init__(
        self, budget: Budget, subcarriers: int, window: FftWindow | None = None, aspect: float = 1.0
    ) -> None:
        self.window, self.first_lag = window, window.first_lag if window else 0
        cp_len = window.cp_len if window else budget.full_prefix
        self.grid = dsp.Grid(subcarriers, 1, cp_len)
        self.shape = budget.shape(subcarriers, cp_len)
        rows, columns = _lattice(budget, self.shape, aspect)
        self.pilots = np.ix_(rows, columns)
        self.pilot_count = len(rows) * len(columns)
        free = np.ones(self.shape, bool)
        free[self.pilots] = False
        self.data = np.flatnonzero(free)[: budget.data_symbols]
        self.pilot_energy = budget.spare_energy(subcarriers, cp_len) / self.pilot_count
        self.leakage = leakage(budget.max_doppler, subcarriers, window)
        doppler = budget.max_doppler * self.grid.block_len
        taps = window.spread() if window else _evenly_spread(budget.max_delay, subcarriers)
        self.wiener = Wiener(self.shape[0], rows, columns, doppler, taps, budget.gaussian)

    def responses(self, delays: Reals) -> Complexes:
        """What a still path of unit gain leaves on each subcarrier: [delay, subcarrier]."""
        if self.window:
            return self.window.responses(delays)
        return phase_ramps(delays, self.grid.size)

    def noise_ratio(self, noise_var: float, power: float) -> float:
        """Noise and interference on a pilot, over the pilot as a channel of `power` delivers it."""
        return (noise_var / power + self.leakage) / (self.pilot_energy * (1 - self.leakage))

    def disturbance(self, noise_var: float, power: float = 1.0) -> Reals:
        """Noise, interference and estimation error, as expected on each data cell."""
        error = self.wiener.error(self.noise_ratio(noise_var, power)).ravel()[self.data]
        return noise_var + power * (self.leakage + (1 - self.leakage) * error)


def leakage(max_doppler: float, subcarriers: int, window: FftWindow | None = None) -> float:
    """Return the interference between cells as a share of the power, for Jakes fading."""
    cycles = max_doppler * np.cos(np.pi * (np.arange(64) + 0.5) / 64)
    kept = float(np.mean(retained(cycles, subcarriers) ** 2))
    return max(1 - kept * (1 - window.leakage if window else 1), 0.0)


def retained(cycles: Reals, subcarriers: int) -> Reals:
    """Return the amplitude that a shift of so many `cycles` a sample leaves on its subcarrier."""
    return np.sinc(cycles * subcarriers) / np.sinc(cycles)


def _lattice(budget: Budget, shape: tuple[int, int], aspect: float) -> list[NDArray[np.intp]]:
    """Pilot rows and columns that oversample the channel alike in time and in frequency."""
    spare = math.prod(shape) - budget.data_symbols
    most_rows, most_columns = (min(side, _MAX_PILOTS_A_SIDE, spare) for side in shape)
    ratio = aspect * (budget.max_delay + 1) / (2 * budget.max_doppler * budget.samples + 1)
    columns = min(max(round(math.sqrt(spare * ratio)), 1), most_columns)
    rows = min(spare // columns, most_rows)
    columns = min(spare // rows, most_columns)
    return [
        np.linspace(0, side - 1, count).round().astype(np.intp)
        for side, count in zip(shape, (rows, columns), strict=True)
    ]


def phase_ramps(delays: Reals | NDArray[np.intp], subcarriers: int) -> Complexes:
    """Return what a cyclic delay does to each subcarrier, lowest first: [delay, subcarrier]."""
    frequencies = (np.arange(subcarriers) - subcarriers // 2) / subcarriers
    return np.exp(-2j * np.pi * np.outer(delays, frequencies))


def _evenly_spread(max_delay: float, subcarriers: int) -> Complexes:
    """The responses of taps that stand for all delays up to that, by Gaussian quadrature."""
    nodes, weights = scipy.special.roots_legendre(2 * math.ceil(max_delay) + 12)
    return np.sqrt(weights / 2)[:, None] * phase_ramps((nodes + 1) / 2 * max_delay, subcarriers)


def _inside(lags: NDArray[np.intp], subcarriers: int, cp_len: int) -> Reals:
    """The share of the window that holds its own symbol, at `lags` after the first covered one."""
    outside = np.maximum(np.maximum(-lags, lags - cp_len), 0)
    return np.maximum(1 - outside / subcarriers, 0.0)
