"""Fits points alone: the paths of a sparse channel, or the first of any other."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._kernels.jit import FALSE, ONE, TRUE, ZERO, kernel
from ..._kernels.vectors import energy
from ..._types import Matrix, Plain, Reals, Samples
from ._band import bins_kept, fit_band
from ._order import LEAST_GAIN, Rule, constrain, grow, noise_of, prune, with_noise, worth
from .fit import ROUNDING, Fit, evaluate, fit_near, refine
from .interface import MAX_PATHS, Search
from .kinds import CROWD, are_still, crowded, hides_scattering, judged
from .leak import DataLeak, whitened
from .model import pilot_count
from .problem import Geometry, Problem, problem_of
from .search import strongest_of_all
from .sounding import (
    DOUBTFUL,
    NO_PATHS,
    SPARSE,
    UNFINISHED,
    FitResult,
    Packed,
    Sounding,
    unpacked,
)

FEW_NUMBERS, DEPOSIT = 16, 0.6  # With under so many thresholds' worth, paths pay this deposit.
# The leak is weighed again, so many times at most, while the noise falls to the first share, or
# the paths change so much that the cost falls to the second.
_WEIGHINGS, _PROGRESS, _SETTLED = 8, 0.5, 0.85
_UNEXPLAINED = 1.5  # A filter that leaves so many times the noise is not what the edges show.
_BOLDEST = 0.25  # The noise is at least this share of what the whitened cells show.


def rule_for(search: Search) -> Rule:
    """Returns the rule of `joint`."""
    threshold = search.window.threshold(search.false_alarm, search.array)
    return Rule(threshold, ROUNDING, LEAST_GAIN, search.max_paths, search.oversampling)


def rule_with_noise(
    rule: Rule, sounding: Sounding, samples: Samples, noise_var: float | None
) -> Rule:
    """Adapts `rule` to a noise that may be known. Data may add to that, so it is measured too."""
    measures = noise_var is None or (sounding.block is not None and sounding.size > 2)
    few = not sounding.narrows and len(samples) * sounding.size < FEW_NUMBERS * rule.threshold
    return with_noise(rule, noise_var or 0.0, measures, DEPOSIT if few else 1.0)


def fit_paths(
    sounding: Sounding, samples: Samples, rule: Rule, start: FitResult = NO_PATHS
) -> FitResult:
    """Finds the paths in each antenna's `samples`, from those at the `start` and on its band."""
    steps = sounding.narrows, start.band < 1, sounding.confines, sounding.block is not None
    return FitResult(
        *_fit_paths(sounding.packed(), samples, rule[:], steps, start.places, start.drift)
    )


def fit_beside_data(sounding: Sounding, samples: Samples, rule: Rule, leak: DataLeak) -> FitResult:
    """Finds the paths in the clear cells, and then in all known ones, against the `leak`."""
    return FitResult(*_fit_beside_data(sounding.packed(), samples, rule[:], leak.packed()))


@kernel
def _fit_paths(
    sounding: Packed,
    samples: Matrix[Samples],
    rules: Plain[Rule],
    steps: tuple[bool, bool, bool, bool],
    places: Matrix[Reals],
    drift: float,
) -> Any:
    problem, rule, band = unpacked(sounding, samples), Rule(*rules), 1.0
    narrows, is_narrow, confines, whole_delays = steps
    fit = fit_near(problem, Geometry(places, drift), math.inf if is_narrow else rule.least_gain)
    doubt = 0.0
    if narrows:
        problem, fit, doubt = fit_band(problem, fit, rule, is_narrow)
        band = bins_kept(problem) / problem.model.span
    else:
        fit = prune(problem, grow(problem, fit, rule, rule.max_paths), rule)
    noise_var = noise_of(fit, rule)
    if confines:
        fit = constrain(problem, fit, rule, whole_delays)
    return _result_fields(problem, fit, rule, noise_var, noise_var, band, doubt, narrows)


@kernel
def _fit_beside_data(
    sounding: Packed, samples: Matrix[Samples], rules: Plain[Rule], leak: Plain[DataLeak]
) -> Any:
    problem, rule = unpacked(sounding, samples), Rule(*rules)
    fit = evaluate(problem, Geometry(np.empty((3, 0)), 0.0))
    fit = prune(problem, grow(problem, fit, rule, rule.max_paths), rule)
    told, noise_var = rule.noise_var, noise_of(fit, rule)
    for _ in range(_WEIGHINGS if len(fit.atoms) else 0):
        assumed = max(noise_var, ROUNDING * samples.size)
        selection = whitened(leak, fit.geometry.places, fit.gains, assumed)
        problem = problem_of(problem.model, selection, samples, problem.window, leak[-1].copy())
        stale, size = evaluate(problem, fit.geometry), selection.places.size
        fit = refine(problem, stale, rule.least_gain, math.inf, ZERO)
        # Where the leak rules, the whitened cells only give back the noise that was assumed. An
        # array sees all of that from the paths' directions, but a mean over its antennas does not.
        passed = max(energy(selection.whitener.reshape(-1)) / size, 1e-3)
        unseen = assumed * (1 - passed) * (1 - 1 / len(samples))
        least = max(told, min(fit.noise_var + unseen, assumed) * (unseen > 0))
        rule = with_noise(rule, least, size > 2, 1.0)
        fit = prune(problem, grow(problem, fit, rule, rule.max_paths), rule)
        shown = fit.noise_var + unseen if size > 2 else told
        noise_var = max(assumed + (shown - assumed) / passed, _BOLDEST * shown, told)
        if noise_var > _PROGRESS * assumed and fit.cost > _SETTLED * stale.cost:
            break
    shown, fit = noise_of(fit, rule), constrain(problem, fit, rule, TRUE)
    return _result_fields(problem, fit, rule, shown, noise_var, 1.0, 0.0, FALSE)


@kernel
def _result_fields(
    problem: Problem,
    fit: Fit,
    rule: Rule,
    shown: float,
    noise_var: float,
    band: float,
    doubt: float,
    narrows: bool,
) -> Any:
    """The fields of a `FitResult`, with deviations at the noise that the fit has `shown`."""
    (places, drift), model, verdict = fit.geometry, problem.model, SPARSE
    crowd = crowded(model, places)
    if not narrows and crowd and len(fit.atoms) >= rule.crowd:  # `grow` may have given up.
        missed = strongest_of_all(problem, fit.residual, drift, ONE, rule.sps)[1]
        doubt = math.inf if missed > 2 * worth(problem, fit.cost, len(fit.atoms), rule) else doubt
    if doubt == math.inf or (crowd >= rule.crowd and not narrows):
        verdict = UNFINISHED
    elif rule.crowd <= MAX_PATHS and band < 1:
        # On one Doppler, a filter can mimic any path that is too weak or too close to be found.
        # The less of the band is left, the less it takes.
        most = CROWD if band > 2 / 3 else 1 if band > 1 / 2 else 0
        is_mimicked = crowd >= most or are_still(model, places)
        is_unexplained = doubt > _UNEXPLAINED * shown * len(fit.gains) * problem.doppler_slope.size
        verdict = DOUBTFUL if is_unexplained or (doubt and is_mimicked) else SPARSE
    # Among several users, the filter that one of them proves says nothing of another's paths.
    is_open = (
        verdict == SPARSE and rule.crowd <= MAX_PATHS and (band == 1 or pilot_count(model) > 1)
    )
    if is_open and (crowd >= CROWD or hides_scattering(problem, fit, shown)):
        verdict = DOUBTFUL
    stds, drift_std, kinds, diffuse = judged(problem, fit, shown, verdict == UNFINISHED)
    paths = places, fit.gains, drift, stds, drift_std
    return (*paths, noise_var, band, kinds, diffuse, verdict, doubt)
