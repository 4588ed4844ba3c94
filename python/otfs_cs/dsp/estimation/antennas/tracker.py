"""`PathTracker` for an array."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...._types import Complexes, Reals, Samples
from ...channel.antennas import LinearArray
from ...channel.array_channel import ArrayChannel, steering_of
from ...channel.path_channel import PathChannel
from ...channel.paths import common_gain
from ...frame.belief import Belief
from ...frame.waveform import Waveform
from ..interface import Window
from ..tracker import PathTracker
from .fitter import Fitter


class ArrayTracker(PathTracker):
    """Follows each path's angle too, or its gain at each antenna. Samples have shape (M·N,)."""

    def __init__(
        self, waveform: Waveform, window: Window, *limits: Any, array: LinearArray
    ) -> None:
        super().__init__(waveform, window, *limits)
        self._fitter, count = Fitter(array, waveform, window), array.antennas
        threshold = self._fitter.beams.threshold(self._rule.threshold)
        self._rule = self._rule._replace(threshold=threshold)
        self._history = np.zeros((1 + count, *self._history.shape[1:]), np.complex64)
        self.residual = np.zeros(count * waveform.size, np.complex64)

    def observe(self, received: Samples, sent: Belief, noise_var: float) -> None:
        super().observe(received, sent, noise_var)  # It enters the first antenna.
        others = received.reshape(-1, self._waveform.size)[1:]
        self._history[2:, self._row] = others * math.sqrt(self.weight)

    def _refitted(
        self, channel: PathChannel, search: bool, ridges: Reals
    ) -> tuple[PathChannel, float, float]:
        fitter, (spectra, _, times) = self._fitter, self._arrays()
        received = self._history[1:, self._first : self._first + len(times)]
        problem, at = fitter.problem(spectra, received, times), fitter.arrivals(channel)
        if not (0 < problem.sent_energy < math.inf and 0 < problem.received_energy < math.inf):
            return channel, math.inf, math.inf
        if len(ridges):  # A cloud stands for paths from anywhere.
            gains = fitter.free_gains(problem, at, ridges)[0]
            new = ArrayChannel.steered(
                channel._replace(gain=common_gain(gains)), steering_of(gains)
            )
        else:
            found = fitter.shared.follow(problem, fitter.evaluate(problem, at), self._rule, search)
            new = fitter.channel(found)

        def latest(paths: PathChannel) -> Complexes:
            """What `paths` make of the last block, shape (M, N)."""
            echoes = fitter.echoes(problem, fitter.arrivals(paths))[:, -self._waveform.size :]
            gains = paths.gain * ArrayChannel.widened(paths, len(received)).steering
            return np.einsum("mp,pn->mn", gains.astype(np.complex64), echoes)

        model = latest(new)
        self.residual[:] = (received[:, -1] - model).ravel()
        return new, _energy(self.residual), _energy(model - latest(channel))


def _energy(values: Any) -> float:
    return float(np.sum(np.abs(values) ** 2))
