"""`Joint` for an array."""

from __future__ import annotations

import numpy as np

from ...._types import Samples
from ...channel.antennas import LinearArray
from ...channel.path_channel import PathChannel
from ...channel.state import ChannelState
from ...frame.belief import Belief
from ...frame.waveform import Waveform
from .._order import LEAST_GAIN, ROUNDING, Rule
from ..fit import Fit
from ..interface import ChannelEstimator, Search
from ..problem import Problem
from .fitter import Fitter


class Joint(ChannelEstimator):
    """Moves all angles, delays and Dopplers together. Samples have shape (M·N,)."""

    def __init__(self, waveform: Waveform, search: Search, array: LinearArray) -> None:
        self._waveform, self._fitter = waveform, Fitter(array, waveform, search.window)
        threshold = self._fitter.beams.threshold(search.window.threshold(search.false_alarm))
        limits = search.max_paths, search.oversampling, waveform.sps
        self._rule = Rule(threshold, ROUNDING, LEAST_GAIN, *limits, -1.0)

    def estimate(
        self, received: Samples, sent: Belief, previous: ChannelState | None = None
    ) -> ChannelState:
        rule = self._rule if previous is None else self._rule._replace(noise_var=previous.noise_var)
        problem, found = self._fitter.shared.physical_paths(*self._start(received, sent), rule)
        noise_var = found.noise_var if previous is None else previous.noise_var
        return self._state(problem, found, noise_var, noise_var)

    def _start(self, received: Samples, sent: Belief) -> tuple[Problem, Fit]:
        """The problem, and its fit with no paths."""
        fitter, waveform = self._fitter, self._waveform
        problem = fitter.problem(waveform.spectrum(sent.mean)[None], received, np.zeros(1))
        return problem, fitter.evaluate(problem, fitter.arrivals(PathChannel.empty(waveform)))

    def _state(
        self, problem: Problem, found: Fit, noise_var: float, misfit: float, cell: float = 0.0
    ) -> ChannelState:
        """With deviations for a `misfit` on each sample, and a lattice of this `cell`."""
        fitter, channel = self._fitter, self._fitter.channel(found)
        bounds = fitter.deviations(problem, found, misfit)
        deviations = [np.hypot(each, cell / 12**0.5) for each in bounds]
        if fitter.beams.calibrated:
            deviations[2] = fitter.beams.angle_std_deg(fitter.arrivals(channel).beam, deviations[2])
        band = problem.band.bins / self._waveform.size
        return ChannelState(channel, noise_var, 1.0, 0.0, band, (*deviations,))
