"""The stream channel's recent input."""

from __future__ import annotations

import numpy as np

from ..._types import Floats, Samples
from ._multipath_kernels import MAX_TILE, split

CHUNK = 16384  # Samples at a time, so that they stay in the cache.


class DelayLine:
    """A stream that begins at sample `start`, after silence.

    Attributes:
        signal: The latest samples as two rows, real and imaginary.
        origin: The number of the sample in its first column.
        end: That of the next sample to come.
    """

    def __init__(self, start: int) -> None:
        self.signal: Floats = np.zeros((2, 0), np.float32)
        self.origin = self.end = start
        self._history = 0

    def keep(self, history: int) -> None:
        """From now on, hold at least `history` samples before those of the latest `append`."""
        if history > self._history:
            # The kernel reads up to a tile past the input, for samples that it then discards.
            self._move_to(np.zeros((2, 2 * history + CHUNK + 2 * MAX_TILE), np.float32), history)

    def append(self, samples: Samples) -> None:
        """Up to `CHUNK` contiguous samples."""
        if self.end - self.origin + len(samples) > 2 * self._history + CHUNK:
            self._move_to(self.signal, self._history)
        samples, filled = samples.view(), self.end - self.origin
        samples.flags.writeable = False  # One compiled signature serves every input.
        split(samples, self.signal[0, filled:], self.signal[1, filled:])
        self.end += len(samples)

    def _move_to(self, signal: Floats, history: int) -> None:
        """Put what must be kept at the end of the first `history` columns of `signal`."""
        filled, kept = self.end - self.origin, self._history
        signal[:, history - kept : history] = self.signal[:, filled - kept : filled]
        self.signal, self.origin, self._history = signal, self.end - history, history
