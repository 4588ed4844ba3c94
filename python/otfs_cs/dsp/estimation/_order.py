"""How many paths there are: add one while noise cannot explain it, and drop those that it can."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel, leaf
from ..._kernels.linalg import inverse_diagonal
from ..._kernels.vectors import power
from .fit import Fit, evaluate, refine
from .problem import Geometry, Problem, observations
from .search import ambiguities, ambiguity, cover, peak_between, peak_over_blocks, point

LEAST_GAIN = 0.05  # For an estimator's `Rule`. The error at the bound is 2 noise variances a path.
ROUNDING = 1e-10  # Weaker than this share of the signal, we would be fitting rounding errors.
# As shares of what a path must be worth:
_PROMISING = 0.3  # A path on the coarse lattice that explains less will not get there by refining.
_DISPENSABLE = 0.8  # Short of 1, so that `grow` does not put back what `prune` has dropped.
_WEAK = 4.0
_SPLIT = 0.05  # A path whose loss costs only this share of its energy may be half of another.


class Rule(NamedTuple):
    """When a path is worth keeping."""

    threshold: float  # The energy that it must explain, in noise variances.
    floor: float  # The least energy that counts, as a share of all that was received.
    least_gain: float  # Of a step of refinement, in noise variances.
    max_paths: int
    steps: int  # Search points to a sample and to a bin, at least.
    sps: int
    noise_var: float  # Negative: take it from the residual.


@inlined
def follow(problem: Problem, fit: Fit, rule: Rule, search: bool) -> Fit:
    """Refine the paths of `fit`. With `search`, some may then appear and vanish."""
    fit = refine(problem, fit, rule.least_gain, math.inf)
    return prune(problem, grow(problem, fit, rule, rule.max_paths), rule) if search else fit


@inlined
def grow(problem: Problem, fit: Fit, rule: Rule, most: int) -> Fit:
    """Add the path that best matches the residual and refine all, until one is not worth it."""
    while len(fit.gain) < most:
        trial = one_more(problem, fit, rule)
        if len(trial.gain) == len(fit.gain):
            break
        fit = trial
    return fit


@kernel
def one_more(problem: Problem, fit: Fit, rule: Rule) -> Fit:
    """One step of `grow`. Returns `fit` itself if no path is worth adding."""
    goal = fit.cost - worth(problem, fit, rule)
    if len(fit.gain) >= rule.max_paths or goal <= 0:
        return fit
    place, explained = strongest(problem, fit, rule)
    if explained < _PROMISING * (fit.cost - goal):
        return fit
    trial = evaluate(problem, with_path(fit.geometry, place))
    trial = refine(problem, trial, rule.least_gain, goal)
    return trial if trial.cost < goal else fit


@kernel
def prune(problem: Problem, fit: Fit, rule: Rule) -> Fit:
    """Drop paths that have faded, or whose work the others can take over by moving."""
    while len(fit.gain) > 1:
        weakest, loss = _most_dispensable(fit)
        allowed = worth(problem, fit, rule)
        alone = power(fit.gain[weakest]) * problem.sent_energy
        if loss > _WEAK * allowed and loss > _SPLIT * alone:
            break
        trial = evaluate(problem, without_path(fit.geometry, weakest))
        trial = refine(problem, trial, rule.least_gain, fit.cost + allowed)
        if not trial.cost < fit.cost + _DISPENSABLE * allowed:
            break
        fit = trial
    return fit


@leaf
def worth(problem: Problem, fit: Fit, rule: Rule) -> float:
    """The fall in cost that one more path must bring."""
    fall = rule.threshold * rule.noise_var
    if rule.noise_var < 0:  # An F-test, which keeps its false-alarm rate on tiny grids too.
        freedom = observations(problem) - 2 * (len(fit.gain) + 1)
        fall = fit.cost * (1 - math.exp(-rule.threshold / freedom) if freedom > 0 else 1.0)
    return max(fall, rule.floor * problem.received_energy)


@inlined
def strongest(problem: Problem, fit: Fit, rule: Rule) -> tuple[tuple[float, float], float]:
    """The delay and Doppler of the one path that explains most of the residual, and its energy."""
    window, steps = problem.window, rule.steps if len(problem.times) == 1 else max(rule.steps, 2)
    delays = cover(window.min_delay, window.max_delay, max(steps // rule.sps, 1))
    dopplers = cover(window.min_doppler, window.max_doppler, steps)
    if steps == 1:
        cells = ambiguity(problem.fft, problem.spectra[0], fit.residual, delays, dopplers)
        row, column, best = peak_between(cells, rule.sps)
    else:
        blocks = problem.spectra, problem.times, fit.geometry.drift, fit.residual
        maps = ambiguities(problem.fft, *blocks, delays, dopplers)
        row, column, best = peak_over_blocks(maps, problem.times, dopplers)
    return (point(delays, float(row)), point(dopplers, column)), best / problem.sent_energy


@inlined
def _most_dispensable(fit: Fit) -> tuple[int, float]:
    """The path whose loss would cost least if only the others' gains changed, and that cost."""
    weakest, least = 0, math.inf
    for i in range(len(fit.gain)):
        loss = power(fit.gain[i]) / inverse_diagonal(fit.factor, i)
        if loss < least:
            weakest, least = i, loss
    return weakest, least


@inlined
def with_path(at: Geometry, place: tuple[float, float]) -> Geometry:
    delays, dopplers = np.empty(len(at.delay) + 1), np.empty(len(at.delay) + 1)
    for i in range(len(at.delay)):
        delays[i], dopplers[i] = at.delay[i], at.doppler[i]
    delays[-1], dopplers[-1] = place
    return Geometry(delays, dopplers, at.drift)


@inlined
def without_path(at: Geometry, index: int) -> Geometry:
    delays, dopplers = np.empty(len(at.delay) - 1), np.empty(len(at.delay) - 1)
    for i in range(len(delays)):
        delays[i], dopplers[i] = at.delay[i + (i >= index)], at.doppler[i + (i >= index)]
    return Geometry(delays, dopplers, at.drift)
