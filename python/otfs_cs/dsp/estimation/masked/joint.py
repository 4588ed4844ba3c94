"""`Joint` on a `Sounding`. It takes the channel to be true over the whole band."""

from __future__ import annotations

import functools
import math

import numpy as np

from ...._types import Samples
from ...channel.path_channel import PathChannel
from ...channel.state import ChannelState
from ...frame.belief import Belief
from ...frame.grid import Grid
from ...frame.pilots import constant_modulus_pilot
from ...frame.waveform import Waveform
from .._order import LEAST_GAIN, ROUNDING, Rule
from ..fit import Fit
from ..interface import ChannelEstimator, Search, Window
from ..problem import Geometry
from .fit import Problem, shared, simplest
from .leak import whitened
from .sounding import Sounding

# Among N numbers, each of P equal paths explains only N/P times the rest, so none may pay its
# price until most are in. With fewer than so many prices' worth of numbers, so many are tried.
_FEW_NUMBERS, _LOOK_AHEAD = 16, 4
# The leak is weighed again by the new paths, so many times at most, while the noise falls so fast.
_WEIGHINGS, _PROGRESS = 6, 0.7


class Joint(ChannelEstimator):
    """Fits the cells that data leaves clear, and then all known cells, weighed against its leak.

    It goes on from the `previous` paths, if there are any.
    """

    def __init__(self, waveform: Waveform, search: Search) -> None:
        self._waveform, self._search = waveform, search
        threshold, steps = search.window.threshold(search.false_alarm), search.oversampling
        self._rule = Rule(threshold, ROUNDING, LEAST_GAIN, search.max_paths, steps, 1, -1.0)
        _load_kernels()

    def estimate(
        self, received: Samples, sent: Belief, previous: ChannelState | None = None
    ) -> ChannelState:
        grid, window = self._waveform.grid, self._search.window
        problem = self.problem(received, sent)
        fit, noise_var = self.fit(problem, previous)
        for _ in range(_WEIGHINGS if len(fit.gain) else 0):
            before = max(noise_var, ROUNDING * problem.received_energy)
            sounding = whitened(grid, window, sent, (*fit.geometry[:2], fit.gain), before)
            if sounding is None:
                break
            problem = Problem.of(sounding, received)
            fit, noise_var = self._settled(problem, fit.geometry, previous)
            if noise_var > _PROGRESS * before:
                break
        return self.state(problem, simplest(problem, fit, noise_var), noise_var)

    def refit(
        self, received: Samples, sent: Belief, start: PathChannel
    ) -> tuple[PathChannel, float]:
        """The paths from a `start` near them, and the noise that they leave."""
        at = Geometry(start.delay, start.doppler, 0.0)
        fit, noise_var = self._settled(self.problem(received, sent), at, None)
        return PathChannel(self._waveform, *fit.geometry[:2], fit.gain), noise_var

    def problem(self, received: Samples, sent: Belief) -> Problem:
        """What an estimator is asked."""
        return Problem.of(Sounding(self._waveform.grid, self._search.window, sent), received)

    def fit(self, problem: Problem, previous: ChannelState | None) -> tuple[Fit, float]:
        """The paths, and the noise with whatever data adds to it."""
        start = PathChannel.empty(self._waveform) if previous is None else previous.channel
        is_small = problem.received.size < _FEW_NUMBERS * self._rule.threshold
        return self._settled(problem, Geometry(start.delay, start.doppler, 0.0), previous, is_small)

    def state(self, problem: Problem, fit: Fit, noise_var: float) -> ChannelState:
        """What an estimator answers."""
        channel = PathChannel(self._waveform, *fit.geometry[:2], fit.gain)
        deviations, sounding = shared().deviations(problem, fit, noise_var), problem.sounding
        if sounding.covered:
            # The data is most of it. Its power is known only so well, and hides any less noise.
            level = float(np.linalg.norm(fit.gain))
            scatter = sounding.covered * level * math.sqrt(2 * noise_var / sounding.energy)
            noise_var = max(noise_var - sounding.covered * level**2, min(scatter, noise_var))
        return ChannelState(channel, noise_var, deviations=deviations)

    def _settled(
        self, problem: Problem, at: Geometry, told: ChannelState | None, look_ahead: bool = False
    ) -> tuple[Fit, float]:
        known, sounding = 0.0 if told is None else float(told.noise_var), problem.sounding
        # Data may add to the noise that we are told, so that is measured if it can be.
        is_all = told is not None and not (sounding.has_data and sounding.shows_noise)
        rule = self._rule._replace(
            floor=max(ROUNDING, self._rule.threshold * known / problem.received_energy),
            max_paths=min(self._rule.max_paths, max((problem.received.size - 1) // 2, 1)),
            noise_var=known if is_all else -1.0,
        )
        fit = shared().follow(problem, shared().evaluate(problem, at), rule, not look_ahead)
        if look_ahead:
            fit = shared().prune(problem, _grown_in_leaps(problem, fit, rule), rule)
        return fit, known if is_all else max(fit.noise_var, known)


def _grown_in_leaps(problem: Problem, fit: Fit, rule: Rule) -> Fit:
    """`grow`, which also takes a few paths that pay their prices only together."""
    trial, goal, free = fit, fit.cost, rule._replace(threshold=0.0, floor=ROUNDING)
    while len(trial.gain) < len(fit.gain) + _LOOK_AHEAD:
        goal -= shared().worth(problem, trial._replace(cost=goal), rule)
        if goal <= 0 or (longer := shared().one_more(problem, trial, free)) is trial:
            break
        trial = longer
        if trial.cost < goal:
            fit, goal = trial, trial.cost
    return fit


@functools.cache
def _load_kernels() -> None:
    """Python loads each only as it gets there. A search for two paths reaches them all."""
    grid = Grid(4, 4, 2, guard="cp")
    sounding = Sounding(grid, Window(0.0, 2.0, 0.0, 0.0), Belief(constant_modulus_pilot(grid)))
    problem = Problem.of(sounding, sounding.atoms(np.array([0.2, 1.7]), np.zeros(2)).sum(axis=0))
    empty = shared().evaluate(problem, Geometry(np.empty(0), np.empty(0), 0.0))
    rule = Rule(1.0, ROUNDING, LEAST_GAIN, 2, 1, 1, -1.0)
    shared().deviations(problem, shared().follow(problem, empty, rule, True), 1.0)
