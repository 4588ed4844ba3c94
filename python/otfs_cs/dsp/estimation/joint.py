"""The default estimator: all paths refined together, on the band that the channel is true on."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._kernels.jit import TRUE, kernel
from ..._kernels.vectors import energy
from ..._types import Complexes, Reals, Samples
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.waveform import Waveform
from ._band import bins_kept, physical_paths
from ._order import LEAST_GAIN, ROUNDING, Rule, grow, noise_of, prune, simplest
from .fit import deviations, evaluate, fit_near
from .interface import ChannelEstimator, Search
from .leak import Leak, leak_of, whitened
from .problem import Geometry, problem_of
from .selection import ALL
from .sounding import NO_PATHS, Found, Sounding, block_sounding, unpacked

_FEW_NUMBERS, _DEPOSIT = 16, 0.6  # With under so many thresholds' worth, paths pay this deposit.
# The leak is weighed again by the new paths, so many times at most, while the noise falls so fast.
_WEIGHINGS, _PROGRESS = 6, 0.5
_BOLDEST = 0.25  # The noise is at least this share of what the whitened cells show.


class Joint(ChannelEstimator):
    """Adds the path that best matches the residual and refines all, until noise explains the rest.

    This is the cyclic refinement of Mamandipoor, Ramasamy and Madhow, "Newtonized Orthogonal
    Matching Pursuit" (2016), with all paths moved at once. Beside data it fits the cells that are
    left clear, and then all known cells, weighed against the data that leaks into them.
    """

    def __init__(self, waveform: Waveform, search: Search) -> None:
        self._waveform, self._search, self._rule = waveform, search, rule_for(search)
        self._latest: tuple[Belief | None, Any, Leak | None] = None, None, None

    def estimate(
        self, received: Samples, sent: Belief, previous: ChannelState | None = None
    ) -> ChannelState:
        waveform, search = self._waveform, self._search
        latest, sounding, leak = self._latest
        if sent is not latest:
            sounding = block_sounding(waveform, search.window, sent, search.array)
            leak = leak_of(waveform, sent) if sounding.block else None
            self._latest = sent, sounding, leak
        told = None if previous is None else previous.noise_var
        found = self._fit(sounding, leak, received.reshape(-1, waveform.size), told)
        state = found.state(waveform, search.array)
        if sounding.block and sounding.selection.domain == ALL:
            return state._replace(noise_var=_without_data(state, sent))
        return state

    def _fit(
        self, sounding: Sounding, leak: Leak | None, samples: Samples, told: float | None
    ) -> Found:
        rule = adapted(self._rule, sounding, samples, told)
        if leak is None:
            return fit_paths(sounding, samples, rule)
        return Found(*_fit_beside_data(sounding.packed(), samples, rule[:], leak.packed()))


def rule_for(search: Search) -> Rule:
    """That of `joint`."""
    threshold = search.window.threshold(search.false_alarm, search.array)
    return Rule(threshold, ROUNDING, LEAST_GAIN, search.max_paths, search.oversampling)


def adapted(rule: Rule, sounding: Sounding, samples: Samples, noise_var: float | None) -> Rule:
    """`rule` for a noise that may be known. Data may add to that, so it is then measured too."""
    measures = noise_var is None or (sounding.block is not None and sounding.size > 2)
    few = not sounding.narrows and len(samples) * sounding.size < _FEW_NUMBERS * rule.threshold
    return Rule(*rule[:6], noise_var or 0.0, measures, _DEPOSIT if few else 1.0)


def fit_paths(sounding: Sounding, samples: Samples, rule: Rule, start: Found = NO_PATHS) -> Found:
    """The paths in each antenna's `samples`, found from those at the `start`."""
    steps = sounding.narrows, sounding.confines, sounding.block is not None
    return Found(*_fit_paths(sounding.packed(), samples, rule[:], steps, start.places, start.drift))


def _without_data(found: ChannelState, sent: Belief) -> float:
    """The noise, where data on the pilots is most of what a fit leaves.

    The data's power is known only so well, and hides any less noise than that.
    """
    level = found.channel.level
    scatter = sent.mean_var * level * math.sqrt(2 * found.noise_var / sent.mean.size)
    return max(found.noise_var - sent.mean_var * level**2, min(scatter, found.noise_var))


@kernel
def _fit_paths(
    sounding: Any, samples: Samples, rules: Any, steps: Any, places: Reals, drift: float
) -> tuple[Reals, Complexes, float, Reals, float, float, float]:
    problem, rule, band = unpacked(sounding, samples), Rule(*rules), 1.0
    narrows, confines, whole_delays = steps
    fit = fit_near(problem, Geometry(places, drift), rule.least_gain)
    if narrows:
        problem, fit = physical_paths(problem, fit, rule)
        band = bins_kept(problem) / problem.model.span
    else:
        fit = prune(problem, grow(problem, fit, rule, rule.max_paths), rule)
    noise_var = noise_of(fit, rule)
    if confines:
        fit = simplest(problem, fit, rule, whole_delays)
    spreads, drift_std = deviations(problem, fit, noise_var)
    return fit.geometry.places, fit.gains, fit.geometry.drift, spreads, drift_std, noise_var, band


@kernel
def _fit_beside_data(
    sounding: Any, samples: Samples, rules: Any, leak: Any
) -> tuple[Reals, Complexes, float, Reals, float, float]:
    """Fits the clear cells, and then all known ones for as long as that lowers the noise."""
    problem, rule = unpacked(sounding, samples), Rule(*rules)
    fit = evaluate(problem, Geometry(np.empty((3, 0)), 0.0))
    fit = prune(problem, grow(problem, fit, rule, rule.max_paths), rule)
    told, noise_var = rule.noise_var, noise_of(fit, rule)
    for _ in range(_WEIGHINGS if len(fit.atoms) else 0):
        assumed = max(noise_var, ROUNDING * samples.size)
        selection = whitened(leak, fit.geometry.places, fit.gains, assumed)
        problem = problem_of(problem.model, selection, samples, problem.window, problem.limits)
        fit, size = fit_near(problem, fit.geometry, rule.least_gain), selection.places.size
        # Where the leak rules, the whitened cells only give back the noise that was assumed. An
        # array sees all of that from the paths' directions, but a mean over its antennas does not.
        passed = max(energy(selection.whitener.reshape(-1)) / size, 1e-3)
        unseen = assumed * (1 - passed) * (1 - 1 / len(samples))
        least = max(told, min(fit.noise_var + unseen, assumed) * (unseen > 0))
        weighed = rules[:6] + (least, size > 2, 1.0)  # noqa: RUF005
        rule = Rule(*weighed)
        fit = prune(problem, grow(problem, fit, rule, rule.max_paths), rule)
        shown = fit.noise_var + unseen if size > 2 else told
        noise_var = max(assumed + (shown - assumed) / passed, _BOLDEST * shown, told)
        if noise_var > _PROGRESS * assumed:
            break
    shown, fit = noise_of(fit, rule), simplest(problem, fit, rule, TRUE)
    spreads = deviations(problem, fit, shown)[0]
    return fit.geometry.places, fit.gains, 0.0, spreads, 0.0, noise_var
