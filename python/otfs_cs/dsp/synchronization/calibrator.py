"""Measures a `Calibration` over a cable.

At one sample a symbol, the band's edges and their aliases are one number. A path at another delay
mixes them in another way, so each pilot is read twice a symbol, where they are apart.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._types import Complexes
from ..estimation.estimator import Estimator
from ..frame.grid import Grid
from ..frame.pulse import Pulse
from ..frame.zak import dzt, idzt
from .block_synchronizer import BlockSynchronizer, SyncedBlock
from .calibration import TAPS_A_SYMBOL, Calibration, tap_responses
from .matched_filter import Tuning

MIN_PILOTS = 8
MIN_SYMBOLS, MIN_PREFIX = 128, 16  # For the taps below, and for the filter within the prefix.
_TAPS = 65  # ±16 symbols: an echo of −12 dB, 4 symbols late, is undone to −60 dB.
_MAX_MISFIT_DB = -25.0  # Noise alone leaves this much of 8 pilots at 16 dB, or 64 at 7 dB.
_RIDGE = 1e-7  # Of the signal's energy. Outside the band it keeps the correction at 1.


class Calibrator(BlockSynchronizer):
    """Synchronizes to the pilots and averages their spectra, each aligned with the others.

    Attributes:
        pilots: How many are in the average.
    """

    def __init__(
        self,
        grid: Grid,
        pilot: ArrayLike,
        pilot_period: int = 8,
        sps: int = 2,
        rolloff: float = 0.35,
    ) -> None:
        super().__init__(grid, pilot, pilot_period, sps, rolloff)
        if grid.size < MIN_SYMBOLS or grid.cp_len < MIN_PREFIX:
            raise ValueError(
                f"grid must have at least {MIN_SYMBOLS} symbols and a cp_len of {MIN_PREFIX} to "
                f"measure a filter, not {grid.size} and {grid.cp_len}; the result holds for any"
            )
        # The best single path is the same for every pilot, however many the filter looks like.
        self._aligner = Estimator(
            grid, pilot, "ompbr", noise_var=0, oversampling=2, refinements=12, max_paths=1
        )
        pulse = Pulse(TAPS_A_SYMBOL, rolloff).response(grid.size) ** 2
        self._ideal = np.tile(np.fft.fft(idzt(pilot, grid)), TAPS_A_SYMBOL) * pulse
        self._cycles = np.fft.fftfreq(self._ideal.size, 1 / TAPS_A_SYMBOL).astype(np.float64)
        self.forget()

    def forget(self) -> None:
        """Start a new average."""
        self.pilots = 0
        self._sum: Complexes = np.zeros(self._ideal.size, complex)
        self._weight = 0.0

    def result(self) -> Calibration:
        """Returns the correction that best turns the average into the pulse's own spectrum."""
        if self.pilots < MIN_PILOTS:
            raise ValueError(
                f"a calibration needs {MIN_PILOTS} pilots, but {self.pilots} were found; give it "
                "more samples, and the transmitter's grid, pilot, pilot_period and sps"
            )
        heard, ideal = self._sum / self._weight, self._ideal
        columns = tap_responses(self._cycles, _TAPS) * heard[:, None]
        energy = np.vdot(ideal, ideal).real
        normal = columns.conj().T @ columns + _RIDGE * energy * np.eye(_TAPS)
        taps = np.linalg.solve(normal, columns.conj().T @ (ideal - heard))
        taps[_TAPS // 2] += 1
        misfit_db = 10 * math.log10(np.sum(np.abs(columns @ taps - ideal) ** 2) / energy)
        if not misfit_db <= _MAX_MISFIT_DB:
            raise ValueError(
                f"the best correction leaves an error of {misfit_db:.0f} dB, over the limit of "
                f"{_MAX_MISFIT_DB:.0f}; use a cable, raise the level short of clipping, or widen "
                "the radio's filters"
            )
        return Calibration(taps.round(7), self.pulse.rolloff, self.grid.samp_rate)

    def _block(self, tuning: Tuning, dc: Sequence[complex]) -> SyncedBlock:
        block = super()._block(tuning, dc)
        if block.is_pilot:
            cells = dzt(block.samples[self.grid.cp_len :], self.grid)
            if paths := self._aligner.estimate(cells, self.pulse).paths:
                body = tuning.after(self.grid.cp_len)._replace(dc=dc[0])
                self._add(body, paths.delay[0], paths.doppler[0])
        return block

    def _add(self, body: Tuning, delay: float, doppler: float) -> None:
        body = self._reader.moved(body, 0, doppler)
        dense = body._replace(step=body.step / TAPS_A_SYMBOL)
        spectrum = np.fft.fft(self._filter.read(self._buffers[0], dense, self._ideal.size))
        spectrum = spectrum * np.exp(2j * np.pi * delay * self._cycles)
        gain = np.vdot(self._ideal, spectrum) / np.vdot(self._ideal, self._ideal)
        self._sum += gain.conjugate() * spectrum
        self._weight += abs(gain) ** 2
        self.pilots += 1


def calibrate(
    samples: ArrayLike,
    grid: Grid,
    pilot: ArrayLike,
    pilot_period: int = 8,
    sps: int = 2,
    rolloff: float = 0.35,
) -> Calibration:
    """Returns the radio's `Calibration`, from the `samples` that it has received over a cable.

    The other arguments are those of `BlockSynchronizer`. Every pilot counts, and it takes eight.
    Raises ValueError if they are too few or too noisy, or if no filter can flatten them.
    """
    calibrator = Calibrator(grid, pilot, pilot_period, sps, rolloff)
    calibrator.process(samples)
    return calibrator.result()
