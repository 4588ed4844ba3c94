"""OMPBR's steps for an array: the paper's square becomes a cube."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._kernels.interpreting import interpreted
from ...._kernels.linalg import products
from ...._types import Reals, Samples
from ...channel.antennas import LinearArray
from ...channel.state import ChannelState
from ...frame.belief import Belief
from ...frame.waveform import Waveform
from .. import greedy
from .._order import ROUNDING
from .._pursuit import Partial
from ..fit import Fit
from ..interface import Search
from ..problem import Problem
from .fitter import Arrivals
from .joint import Joint


class Ompbr(Joint):
    """Adds a path at a time, until only noise is left. Not told the noise, it asks `Joint`."""

    def __init__(self, waveform: Waveform, search: Search, array: LinearArray) -> None:
        super().__init__(waveform, search, array)
        self._search, self._array = search, array
        self._ompbr = interpreted(
            [greedy.ompbr],
            [Partial],
            best_cell=self._best_cell,
            best_corner=self._best_corner,
            extended=self._extended,
        ).ompbr

    def __reduce__(self) -> tuple[Any, ...]:
        return Ompbr, (self._waveform, self._search, self._array)

    def estimate(
        self, received: Samples, sent: Belief, previous: ChannelState | None = None
    ) -> ChannelState:
        noise_var = (previous or super().estimate(received, sent)).noise_var
        search, (problem, empty) = self._search, self._start(received, sent)
        enough = received.size * max(noise_var, ROUNDING)
        steps, refinements = search.oversampling, search.refinements
        limits = greedy.Limits(steps, refinements, search.max_paths, enough, greedy.FUTILE)
        found = self._ompbr(problem, empty, limits)
        cell = 1 / (steps * 2**refinements)
        return self._state(problem, found, noise_var, max(found.noise_var, noise_var), cell)

    def _best_cell(self, problem: Problem, fit: Fit, steps: int) -> tuple[Reals, Reals]:
        return np.array(self._fitter.strongest(problem, fit, steps)[0]), np.full(3, 0.5 / steps)

    def _best_corner(self, problem: Problem, fit: Fit, place: Reals, half: Reals, last: int) -> int:
        beams, (delay, doppler) = self._fitter.beams, greedy.corners(place[:2], half[:2])
        echoes = self._fitter.echoes(problem, Arrivals(delay, doppler, 0.0))
        matches = products(echoes, fit.residual.reshape(beams.antennas, -1))
        if not beams.calibrated:
            return int(np.argmax(np.linalg.norm(matches, axis=1)))
        steering = beams.steering(greedy.corners(place[2:], half[2:])[0])
        return int(np.argmax(np.abs(matches @ steering.conj()).T))

    def _extended(self, problem: Problem, fit: Fit, place: Reals) -> Fit:
        fitter = self._fitter
        place[2:] = fitter.beams.visible(place[2:])
        plain = problem._replace(sent_energy=greedy.NO_RIDGE * problem.sent_energy)
        return fitter.evaluate(plain, fitter.with_path(fit.geometry, place))
