"""Shifts and resamples a radio's stream to the signal's own centre and rate."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ..._types import Samples
from .resampler import Resampler

_RUN = 4096  # The phase is worked out anew for every so many samples, however the stream is cut.


class Tuner:
    """Swaps I and Q if asked, moves `offset` cycles a sample to zero, and resamples by `ratio`.

    >>> tuner = Tuner(Fraction(1, 2), 0.25, swap_iq=True)
    >>> tuner.process(np.complex64(1j * (-1j) ** np.arange(100)))[20:23].round(3).real.tolist()
    [1.0, 1.0, 1.0]
    """

    def __init__(self, ratio: Fraction, offset: float, swap_iq: bool) -> None:
        self._resampler, self._swap = Resampler(ratio), swap_iq
        self._offset, self._position, self._phase = 0.0, 0, 0.0
        self.retune(offset)

    def retune(self, offset: float) -> None:
        """Move this `offset` to zero from the next sample on, with no jump in phase."""
        self._phase = self._phase_at(self._position)
        self._offset, self._position = float(offset), 0
        self._wave = np.exp(-2j * np.pi * offset * np.arange(_RUN)).astype(np.complex64)

    def process(self, samples: Samples) -> Samples:
        """The output that these samples complete. They must be finite."""
        turns = self._offset or self._phase
        moved = samples.copy() if self._swap or turns else samples
        if self._swap:
            moved.real, moved.imag = samples.imag, samples.real
        first, self._position = self._position, self._position + samples.size
        for run in range(first - first % _RUN, self._position, _RUN) if turns else ():
            part = moved[max(run - first, 0) : run + _RUN - first]
            turn = np.complex64(np.exp(-2j * np.pi * self._phase_at(run)))
            part *= (turn * self._wave)[max(first - run, 0) :][: part.size]
        return self._resampler.process(moved)

    def _phase_at(self, position: int) -> float:
        above, below = self._offset.as_integer_ratio()  # Exact, however long the stream.
        return (self._phase + position * above % below / below) % 1

    def flush(self) -> Samples:
        """The rest of the output, at the stream's end."""
        return self._resampler.flush()
