"""The fit and the order rule of the paper's frame, over the atoms of a `Sounding`."""

from __future__ import annotations

import functools
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import scipy.special

from ...._kernels.interpreting import interpreted
from ...._kernels.vectors import energy
from ...._types import Complexes, Reals, Samples
from .. import _order, fit, varpro
from .._order import LEAST_GAIN, Rule
from ..fit import Fit
from ..problem import Geometry
from .sounding import Sounding

_REJECTED = 0.01  # The chance that noise makes true bounds on the paths look false.


class Problem(NamedTuple):
    """A sounding and the N numbers that it gave, in place of a `problem.Problem`."""

    sounding: Sounding
    received: Samples
    sent_energy: float
    received_energy: float
    low: Reals  # The least delay and Doppler that paths may move to: (2, 1), or (2, P).
    high: Reals

    @classmethod
    def of(cls, sounding: Sounding, samples: Samples) -> Problem:
        """For a block's `samples`. Paths may lie half a bin outside the window."""
        received = _single(sounding.seen(samples))
        return cls(
            sounding, received, sounding.energy, energy(received) + 1e-30, *_bounds(sounding, 0.5)
        )


@functools.cache
def shared() -> SimpleNamespace:
    """The algorithms of `..fit` and `.._order` by their names, for our kind of `Problem`."""
    return interpreted(
        [_order.follow, fit.fit_near, fit.deviations, varpro.descend, varpro.correlate],
        [Fit, Geometry],
        observations=lambda problem: problem.received.size,
        atoms_of=lambda problem, at: _single(problem.sounding.atoms(at.delay, at.doppler)),
        normal_equations=_normal_equations,
        moved=_moved,
        strongest=_strongest,
    )


def simplest(problem: Problem, found: Fit, noise_var: float) -> Fit:
    """`found` within the window, and on whole delays, as far as noise can explain the difference.

    A few rows of pilots tell neighbouring delays apart badly, so free delays cost much there.
    """
    low, high = (np.tile(it, len(found.gain)) for it in _bounds(problem.sounding, 0))
    found = _confined(problem._replace(low=low, high=high), found, noise_var)
    if problem.sounding.has_data:
        low[0] = high[0] = np.round(found.geometry.delay)
        found = _confined(problem._replace(low=low, high=high), found, noise_var)
    return found


def _confined(narrower: Problem, found: Fit, noise_var: float) -> Fit:
    """The best fit within `narrower` bounds, unless a likelihood-ratio test rejects it."""
    inside = _moved(narrower, found.geometry, np.zeros(2 * len(found.gain) + 1))
    if not (count := np.count_nonzero(np.not_equal(inside[:2], found.geometry[:2]))):
        return found
    rival = shared().fit_near(narrower, inside, LEAST_GAIN)
    chance = scipy.special.gammainccinv(count / 2, _REJECTED) * noise_var
    return rival if rival.cost < found.cost + chance else found


def _normal_equations(problem: Problem, found: Fit) -> tuple[Complexes, Complexes]:
    """What presses against a bound stays there, and the others move without it. Nothing drifts."""
    places = np.array(found.geometry[:2])
    slopes = np.zeros((places.size + 1, problem.received.size), np.complex64)
    slopes[:-1] = problem.sounding.slopes(*places) * np.tile(found.gain, 2)[:, None]
    curvature, gradient = varpro.gauss_newton(found.atoms, found.factor, slopes, found.residual)
    rising = gradient[:-1].real.reshape(places.shape) > 0
    free = np.append(np.where(rising, places < problem.high, places > problem.low), False)
    return curvature * np.outer(free, free), gradient * free


def _moved(problem: Problem, at: Geometry, step: Reals) -> Geometry:
    delay, doppler = np.clip(step[:-1].reshape(2, -1) + at[:2], problem.low, problem.high)
    return Geometry(delay, doppler, 0.0)


def _strongest(problem: Problem, found: Fit, rule: Rule) -> tuple[tuple[float, float], float]:
    return problem.sounding.strongest(found.residual, max(rule.steps, 2))


def _bounds(sounding: Sounding, margin: float) -> tuple[Reals, Reals]:
    window = np.array(sounding.window).reshape(2, 2)
    margins = margin * np.array([[1], [sounding.step]])
    if sounding.has_data:  # One clear row or column cannot tell a path's place from its gain.
        margins *= np.diff(window) > 0
    return window[:, :1] - margins, window[:, 1:] + margins


def _single(values: Complexes) -> Samples:
    return np.ascontiguousarray(values, np.complex64)
