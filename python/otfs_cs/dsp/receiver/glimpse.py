"""A cheap look at part of a long block, which tells if a search of all of it is worth its time."""

from __future__ import annotations

import numpy as np

from ..._kernels.fft import fft_tables, prepare
from ..._kernels.jit import kernel
from ..._kernels.vectors import energy
from ..._types import Samples
from ..estimation.ambiguity import ambiguity, cover, peak_between
from ..estimation.interface import Window
from ..frame.waveform import Waveform

_SYMBOLS = 4096  # They show any path above a two-hundredth of the noise.
_PREFIXES = 2  # At least, so that the latest path has half of its energy in them.
_LONG = 2  # A block is worth a glimpse if it is so many times as long.
_FALSE_ALARM = 0.01


class Glimpse:
    """Looks for paths in the `window`, in the first samples of the `waveform`'s blocks."""

    def __init__(self, waveform: Waveform, window: Window) -> None:
        least = max(_SYMBOLS * waveform.sps, int(_PREFIXES * window.max_delay))
        self._size, self._sps = 1 << (least - 1).bit_length(), waveform.sps
        share = self._size / waveform.size
        self._window = Window(*window[:2], share * window.min_doppler, share * window.max_doppler)
        self._tables = fft_tables(self._size) if _LONG * share <= 1 else None

    @property
    def saves(self) -> bool:
        """Whether the blocks are long enough to ask `sees`."""
        return self._tables is not None

    def sees(self, spectrum: Samples, residual: Samples) -> bool:
        """Whether a block's `residual` (N,) holds an echo of the `spectrum` (N,) that was sent."""
        assert self._tables is not None
        sent = np.fft.ifft(spectrum, norm="forward")[: self._size]
        part = np.fft.fft(sent, norm="forward").astype(np.complex64)
        best = _strongest(self._tables, part, residual[: self._size], *self._window, self._sps)
        return best > self._window.threshold(_FALSE_ALARM)


@kernel
def _strongest(
    tables: Samples,
    spectrum: Samples,
    residual: Samples,
    min_delay: float,
    max_delay: float,
    min_doppler: float,
    max_doppler: float,
    sps: int,
) -> float:
    """The energy that one path explains, in the residual's variances."""
    delays, dopplers = cover(min_delay, max_delay, 1.0), cover(min_doppler, max_doppler, 1.0)
    best = peak_between(ambiguity(prepare(tables), spectrum, residual, delays, dopplers), sps)[2]
    return best / (energy(spectrum) * energy(residual) + 1e-30)
