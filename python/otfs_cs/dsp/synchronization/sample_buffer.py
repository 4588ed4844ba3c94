"""Keeps the recent past of a stream, addressed by sample number."""

from __future__ import annotations

import numpy as np

from ..._kernels.vectors import copy_finite
from ..._types import Samples


class SampleBuffer:
    """Holds at least the `history` samples before the latest `append`, of up to `chunk` samples.

    The stream is taken to start after `history` zeros, at sample `start`.

    Attributes:
        end: The number of the next sample to come.
    """

    def __init__(self, history: int, chunk: int, start: int = 0) -> None:
        self._history = history
        self._samples: Samples = np.zeros(3 * history + chunk, np.complex64)
        self._first, self.end = start - history, start

    def append(self, samples: Samples) -> int:
        """Add `samples`, with zeros in place of NaN and infinity. Returns how many those were."""
        used = self.end - self._first
        if used + samples.size > self._samples.size:
            self._samples[: self._history] = self._samples[used - self._history : used]
            self._first, used = self.end - self._history, self._history
        self.end += samples.size
        return copy_finite(samples, self._samples[used:])

    @classmethod
    def of(cls, samples: Samples, start: int) -> SampleBuffer:
        """Returns a buffer that is just these `samples`, from number `start` on."""
        buffer = cls.__new__(cls)
        buffer._history, buffer._samples = 0, samples
        buffer._first, buffer.end = start, start + samples.size
        return buffer

    def excerpt(self, start: int, count: int) -> SampleBuffer:
        """Returns a buffer with its own copy of `count` samples from number `start` on."""
        return self.of(self.view(start, count).copy(), start)

    def view(self, start: int, count: int) -> Samples:
        """Returns `count` samples from number `start` on, valid until the next `append`."""
        if start < self._first or start + count > self.end:
            raise IndexError(f"samples {start} to {start + count} are not in the buffer")
        return self._samples[start - self._first : start - self._first + count]
