"""An OFDM frame that carries an OTFS frame's data in its air time and with its energy."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .... import dsp
from ...._types import Complexes, Reals
from .wiener import Wiener
from .window import Window, phase_ramps

MAX_SIDE = 8192  # subcarriers, and symbols in a frame
_MAX_PILOTS_A_SIDE = 2048


class Budget(NamedTuple):
    """What OTFS has: a frame's size, limits in samples and in cycles a sample, and mean power.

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


class Layout:
    """Cells [symbol, subcarrier], lowest frequency first: data, a lattice of pilots, a few empty.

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
        self, budget: Budget, subcarriers: int, window: Window | None = None, aspect: float = 1.0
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
        delay = window.spread() if window else budget.max_delay / subcarriers
        self.wiener = Wiener(self.shape, rows, columns, doppler, delay, budget.gaussian)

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


def leakage(max_doppler: float, subcarriers: int, window: Window | None = None) -> float:
    """Interference between cells as a share of the power, for paths from all around."""
    cycles = max_doppler * np.cos(np.pi * (np.arange(64) + 0.5) / 64)
    kept = float(np.mean(retained(cycles, subcarriers) ** 2))
    return max(1 - kept * (1 - window.leakage if window else 1), 0.0)


def retained(cycles: Reals, subcarriers: int) -> Reals:
    """The amplitude that a shift of so many `cycles` a sample leaves on its own subcarrier."""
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
