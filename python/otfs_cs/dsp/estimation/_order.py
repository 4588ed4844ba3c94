"""Decides how many paths there are, by adding and dropping them against the noise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import ZERO, inlined, kernel, leaf, plain
from ..._kernels.linalg import inverse_diagonal
from ..._types import Reals
from ..channel.path_channel import DELAY, DOPPLER, strength
from .fit import Fit, evaluate, refine
from .interface import MAX_PATHS
from .kinds import are_still, crowded
from .problem import DRIFT, Geometry, Problem, clipped, freedom
from .search import strongest_of_all

LEAST_GAIN = 0.05  # For an estimator's `Rule`. The error at the bound is 2 noise variances a path.
# As shares of what a path must be worth:
_PROMISING = 0.3  # A path on the coarse lattice that explains less will not get there by refining.
_DISPENSABLE = 0.8  # Short of 1, so that `grow` does not put back what `prune` has dropped.
_WEAK = 4.0
_SPLIT = 0.05  # A path whose loss costs only this share of its energy may be half of another.
_COLLAPSE = 0.6  # The last few paths of a sparse channel each leave less of the cost.
_FAR_OVER, _SLIVER = 20.0, 0.06  # In thresholds, and as a share of the cost.
_AT_REST = 10.0  # Scales the least gain for many paths on one Doppler, whose last steps creep.
_LOOK_AHEAD = 4  # Paths that may be taken on credit.
_REJECTED = 2.326  # Normal deviations: noise makes true limits look false once in 100 times.


class Rule(NamedTuple):
    """Says when a path is worth keeping."""

    threshold: float  # The energy that it must explain, in noise variances.
    floor: float  # The least energy that counts, as a share of all that was received.
    least_gain: float  # Of a step of refinement, in noise variances.
    max_paths: int
    steps: int = 1  # Search points to a symbol and to a Doppler cell, at least.
    sps: int = 1
    crowd: int = MAX_PATHS + 1  # With so many paths in crowds, it `gives_up`.
    noise_var: float = 0.0  # As far as it is known.
    measures: bool = True  # Whether the residual may show more noise than that.
    # Among n numbers, each of P equal paths explains only n/P times the rest, so none may pay its
    # price until most are in. Paths that pay this share of it are tried, until they pay together.
    deposit: float = 1.0


@plain
def with_noise(rule: Rule, noise_var: float, measures: bool, deposit: float) -> Rule:
    """Replaces these fields of a `rule`, since kernels lack `_replace`."""
    searches = rule.max_paths, rule.steps, rule.sps, rule.crowd
    return Rule(
        rule.threshold, rule.floor, rule.least_gain, *searches, noise_var, measures, deposit
    )


@leaf
def noise_of(fit: Fit, rule: Rule) -> float:
    """Returns the noise variance, as told or as measured."""
    return max(fit.noise_var, rule.noise_var) if rule.measures else rule.noise_var


@leaf
def worth(problem: Problem, cost: float, count: int, rule: Rule) -> float:
    """Returns the fall in the `cost` of so many paths that one more must bring."""
    fall, left = rule.threshold * rule.noise_var, freedom(problem, count + 1)
    if rule.measures:  # An F-test, which keeps its false-alarm rate on tiny grids too.
        fall = max(fall, cost * (1 - math.exp(-rule.threshold / left) if left > 0 else 1.0))
    return max(fall, rule.floor * problem.received_energy)


@leaf
def gives_up(problem: Problem, fit: Fit, trial: Fit, rule: Rule) -> bool:
    """Tells whether the `trial`'s new path makes a crowd, and leaves as much as scattering would.

    On one Doppler even scattering takes few paths, but they are slow to settle. On a large grid it
    takes hundreds, which crowd late, but each is far over the noise and takes only a sliver.
    """
    model, places = problem.model, trial.geometry.places
    count, gain, crowd = len(trial.atoms), fit.cost - trial.cost, crowded(model, places)
    if count == len(fit.atoms) or not crowd:
        return False
    if (
        count >= rule.crowd
        and _FAR_OVER * rule.threshold * fit.noise_var < gain < _SLIVER * fit.cost
    ):
        return True
    return crowd >= rule.crowd and (trial.cost > _COLLAPSE * fit.cost or are_still(model, places))


@inlined
def grow(problem: Problem, fit: Fit, rule: Rule, most: int) -> Fit:
    """Add the path that best matches the residual and refine all, until one is not worth it."""
    trial, goal = fit, fit.cost
    while len(trial.atoms) < min(most, len(fit.atoms) + _LOOK_AHEAD):
        count = len(trial.atoms)
        price = worth(problem, goal, count, rule)
        trial, goal = one_more(problem, trial, rule, rule.deposit * price), goal - price
        if len(trial.atoms) == count or goal <= 0:
            break
        if trial.cost < goal:
            if gives_up(problem, fit, trial, rule):
                return trial
            fit, goal = trial, trial.cost
    return fit


@kernel
def one_more(problem: Problem, fit: Fit, rule: Rule, price: float) -> Fit:
    """Adds one path, as `grow` does. Returns `fit` if none lowers its cost by that `price`.

    At a price of 0, any path will do.
    """
    count, goal = len(fit.atoms), fit.cost - price
    if count >= rule.max_paths or goal <= 0 or (count and freedom(problem, count + 1) <= 0):
        return fit
    place, explained = strongest_of_all(
        problem, fit.residual, fit.geometry.drift, rule.steps, rule.sps
    )
    if explained < _PROMISING * price:
        return fit
    trial = evaluate(problem, _with_path(fit.geometry, place))
    if not (trial.cost < goal and gives_up(problem, fit, trial, rule)):
        is_slow = count + 1 >= rule.crowd and are_still(problem.model, trial.geometry.places)
        trial = refine(problem, trial, rule.least_gain * (_AT_REST if is_slow else 1), goal, ZERO)
    return trial if trial.cost < goal or not price else fit


@kernel
def prune(problem: Problem, fit: Fit, rule: Rule) -> Fit:
    """Drop paths that have faded, or whose work the others can take over by moving."""
    while len(fit.atoms) > 1:
        weakest, loss = _most_dispensable(fit)
        loss /= len(fit.gains) if problem.model.reach else 1
        allowed = worth(problem, fit.cost, len(fit.atoms), rule)
        alone = strength(fit.gains, weakest) * problem.sent_energy
        if loss > _WEAK * allowed and loss > _SPLIT * alone:
            break
        trial = evaluate(problem, _without_path(fit.geometry, weakest))
        trial = refine(problem, trial, rule.least_gain, fit.cost + allowed, ZERO)
        if not trial.cost < fit.cost + _DISPENSABLE * allowed:
            break
        fit = trial
    return fit


@kernel
def constrain(problem: Problem, fit: Fit, rule: Rule, whole_delays: bool) -> Fit:
    """Refits with no drift, within the window and perhaps on whole delays, if noise allows.

    Each is kept unless a likelihood-ratio test rejects it. A few rows of pilots tell neighbouring
    delays apart badly, so free delays cost much there. It narrows the `problem`'s limits.
    """
    limits, window, count = problem.limits, problem.window, len(fit.atoms)
    for stage in range(2 + whole_delays):
        kept, places = limits.copy(), fit.geometry.places.copy()
        if stage == 0:
            limits[DRIFT] = 0
        else:
            limits[DELAY, 0], limits[DELAY, 1], limits[DOPPLER, 0], limits[DOPPLER, 1] = window
        inside = Geometry(places, clipped(fit.geometry.drift, limits[DRIFT]))
        moves = int(inside.drift != fit.geometry.drift)
        for axis in (DELAY, DOPPLER):
            for i in range(count):
                place = clipped(places[axis, i], limits[axis])
                place = float(round(place)) if stage == 2 and axis == DELAY else place
                moves, places[axis, i] = moves + (place != places[axis, i]), place
        if moves:
            # Wilson and Hilferty's quantile of χ², halved.
            spread = 2 / (9 * moves)
            chance = moves / 2 * (1 - spread + _REJECTED * spread**0.5) ** 3
            goal, fixed = fit.cost + chance * noise_of(fit, rule), count if stage == 2 else 0
            rival = refine(problem, evaluate(problem, inside), rule.least_gain, goal, fixed)
            if rival.cost < goal:
                fit = rival
            else:
                for axis in range(3):
                    limits[axis, 0], limits[axis, 1] = kept[axis, 0], kept[axis, 1]
    return fit


@inlined
def _most_dispensable(fit: Fit) -> tuple[int, float]:
    """The path whose loss would cost least if only the others' gains changed, and that cost."""
    weakest, least = 0, math.inf
    for i in range(len(fit.atoms)):
        loss = strength(fit.gains, i) / inverse_diagonal(fit.factor, i)
        if loss < least:
            weakest, least = i, loss
    return weakest, least


@inlined
def _with_path(at: Geometry, place: Reals) -> Geometry:
    places = np.empty((len(at.places), at.places.shape[1] + 1))
    for axis in range(len(places)):
        for i in range(at.places.shape[1]):
            places[axis, i] = at.places[axis, i]
        places[axis, -1] = place[axis]
    return Geometry(places, at.drift)


@inlined
def _without_path(at: Geometry, index: int) -> Geometry:
    places = np.empty((len(at.places), at.places.shape[1] - 1))
    for axis in range(len(places)):
        for i in range(places.shape[1]):
            places[axis, i] = at.places[axis, i + (i >= index)]
    return Geometry(places, at.drift)
