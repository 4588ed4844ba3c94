"""The paper's algorithms: OMP, and OMP with binary-division refinement.

F. Gómez-Cuba, "Compressed Sensing Channel Estimation for OTFS Modulation in Non-Integer
Delay-Doppler Domain".
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel, leaf
from ..._kernels.linalg import solve_upper
from ..._kernels.vectors import power
from ..._types import Complexes, Reals, Samples
from ..channel.path_channel import PathChannel
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.spectra import Tables, Transforms
from ..frame.waveform import Waveform
from ._order import ROUNDING
from ._pursuit import Partial, Pursuit, begin, best_cell, best_corner, extended
from .fit import evaluate, noise_at_optimum
from .interface import ChannelEstimator, Search, Window
from .joint import Joint
from .problem import Geometry, problem_of

_FINE = 6  # So many refinements leave only noise and a linear error, which can measure the noise.
_UNREFINED = 0.8  # Scales the threshold, as earlier paths are not refined again.
# For steps that solve the gains by `fit.evaluate`, in place of `_pursuit`'s:
NO_RIDGE = 1e-4  # Scales the energy sent, and so the ridge, which the paper does not have.
FUTILE = 1e-6  # An atom that explains only this share of the residual adds nothing to the others.


class Limits(NamedTuple):
    """How finely OMPBR looks, and when it stops."""

    steps: int  # The paper's κ: points of the coarse lattice to a sample and to a bin.
    refinements: int
    max_paths: int
    enough: float  # The residual's energy that noise explains.
    least_share: float  # Of the residual: a path that explains no more is not taken.


@inlined
def ompbr(pursuit: Pursuit, fit: Partial, limits: Limits) -> Partial:
    """Algorithm 2 of the paper, from a `fit` of no paths. With no refinements it is algorithm 1."""
    while len(fit.gain) < limits.max_paths and fit.cost > limits.enough:
        place, half = best_cell(pursuit, fit, limits.steps)
        bisect(pursuit, fit, place, half, limits.refinements)
        trial = extended(pursuit, fit, place)
        if not fit.cost - trial.cost > limits.least_share * fit.cost:
            break
        fit = trial
    return fit


@leaf
def bisect(pursuit: Pursuit, fit: Partial, place: Reals, half: Reals, refinements: int) -> None:
    """Algorithm 3: keep the part of a cell that touches its best corner, again and again.

    The cell reaches `half` to each side of `place`, in delay, Doppler and any further axis. Both
    are updated. Bit i of a corner's number says that it lies on the upper side of axis i.
    """
    corner = -1
    for _ in range(refinements):
        corner = best_corner(pursuit, fit, place, half, corner)
        for axis in range(len(place)):
            half[axis] /= 2
            place[axis] += half[axis] if corner >> axis & 1 else -half[axis]


def corners(place: Reals, half: Reals) -> Reals:
    """Those of `bisect`'s cell, as [axis, corner]."""
    is_upper = np.arange(2 ** len(place)) >> np.arange(len(place))[:, None] & 1
    return place[:, None] + half[:, None] * (2 * is_upper - 1)


class Ompbr(ChannelEstimator):
    """OMPBR. Not told the noise, it measures that itself if it can, and otherwise asks `Joint`."""

    def __init__(self, waveform: Waveform, search: Search) -> None:
        self._waveform, self._joint = waveform, Joint(waveform, search)
        threshold = _UNREFINED * search.window.threshold(search.false_alarm)
        self._window, self._is_fine = (*search.window,), search.refinements >= _FINE
        self._limits = search.oversampling, search.refinements, search.max_paths, threshold

    def estimate(
        self, received: Samples, sent: Belief, previous: ChannelState | None = None
    ) -> ChannelState:
        if previous is None and not self._is_fine:
            previous = self._joint.estimate(received, sent)
        waveform, noise_var = self._waveform, -1.0 if previous is None else previous.noise_var
        delay, doppler, gain, deviation, noise_var = _estimate(
            waveform.tables,
            waveform.spectrum(sent.mean)[None],
            received,
            self._window,
            self._limits,
            noise_var,
        )
        channel = PathChannel(waveform, delay, doppler, gain)
        return ChannelState(channel, noise_var, 1.0, 0.0, 1.0, (deviation, deviation))


@kernel
def _estimate(
    tables: Tables, spectra: Samples, received: Samples, ranges: Any, limits: Any, noise_var: float
) -> tuple[Reals, Reals, Complexes, Reals, float]:
    """Delays, Dopplers, gains and deviations; and the noise, measured if given as negative."""
    window, (steps, refinements, max_paths, threshold) = Window(*ranges), limits
    problem = problem_of(Transforms(*tables), spectra, received, np.zeros(1), window)
    pursuit, fit = begin(problem, max_paths)
    enough = received.size * max(noise_var, ROUNDING)
    least_share = threshold / received.size if noise_var < 0 else 0.0
    gain = ompbr(pursuit, fit, Limits(steps, refinements, max_paths, enough, least_share)).gain
    solve_upper(pursuit.factor, gain)
    delay, doppler = pursuit.delay[: len(gain)], pursuit.doppler[: len(gain)]
    if noise_var < 0:
        noise_var = noise_at_optimum(problem, evaluate(problem, Geometry(delay, doppler, 0.0)))
    deviation = _deviations(gain, noise_var, received.size, 1 / (steps * 2**refinements))
    return delay, doppler, gain, deviation, noise_var


@inlined
def _deviations(gain: Complexes, noise_var: float, size: int, cell: float) -> Reals:
    """Of each path's delay, and as well of its Doppler, on a lattice of `cell` samples and bins.

    Each path has the bound of a lone one, to which the paths found after it were noise.
    """
    result, unexplained = np.empty(len(gain)), noise_var
    for i in range(len(gain) - 1, -1, -1):
        bound = 6 * unexplained / ((2 * math.pi) ** 2 * size * power(gain[i]) + 1e-300)
        result[i] = math.sqrt(bound + cell * cell / 12)
        unexplained += power(gain[i])
    return result
