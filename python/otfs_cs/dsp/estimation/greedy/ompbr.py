"""The paper's algorithms: OMP, and OMP with binary-division refinement.

F. Gómez-Cuba, "Compressed Sensing Channel Estimation for OTFS Modulation in Non-Integer
Delay-Doppler Domain". With a calibrated array, its square of delay and Doppler becomes a cube.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import FALSE, ONE, ZERO, inlined, kernel, leaf
from ...._types import Complexes, Matrix, Reals, Samples
from ...channel.path_channel import DELAY, DOPPLER, strength
from ..fit import ROUNDING, evaluate, noise_at_optimum
from ..interface import Search
from ..joint import Joint
from ..leak import Leak
from ..points import adapted, fit_paths
from ..problem import Geometry, Problem
from ..search import strongest
from ..sounding import Found, Packed, Sounding, unpacked
from ._pursuit import Pursuit, accept, begin, best_corner, propose, solved

_FINE = 6  # So many refinements leave only noise and a linear error, which can measure the noise.
_UNREFINED = 0.8  # Scales the threshold, as earlier paths are not refined again.


class Limits(NamedTuple):
    """How finely OMPBR looks, and when it stops."""

    steps: int  # The paper's κ: points of the coarse lattice to a sample and to a bin.
    refinements: int
    max_paths: int
    enough: float  # The residual's energy that noise explains.
    least_share: float  # Of the residual: a path that explains no more is not taken.


@inlined
def ompbr(pursuit: Pursuit, limits: Limits) -> int:
    """Algorithm 2 of the paper, or with no refinements algorithm 1. Returns the paths' count."""
    problem, count, cost = pursuit.problem, ZERO, pursuit.problem.received_energy
    half, place, lattice = np.empty(3), np.empty(3), (limits.steps, ONE, FALSE)
    while count < limits.max_paths and cost > limits.enough:
        start = strongest(problem, pursuit.residual, pursuit.drift, *lattice)[0]
        left = _add_path(pursuit, limits, count, cost, start, place, half)
        if not left < cost:
            break
        count, cost = count + 1, left
    return count


@leaf
def _add_path(
    pursuit: Pursuit,
    limits: Limits,
    count: int,
    cost: float,
    start: Reals,
    place: Reals,
    half: Reals,
) -> float:
    """Refine the lattice's best point, and take that path if it helps. Returns the new cost."""
    model, selection = pursuit.problem.model, pursuit.problem.selector.selection
    for axis in range(3):
        place[axis], half[axis] = start[axis], 0.5 / limits.steps
    half[DOPPLER] *= model.doppler_cell
    bisect(pursuit, place, half, limits.refinements)
    if selection.places.size and selection.uneven:
        _keep_in_sight(pursuit, start, place, half)
    if propose(pursuit, count, place) > limits.least_share * cost:
        return accept(pursuit, count)
    return cost


@leaf
def bisect(pursuit: Pursuit, place: Reals, half: Reals, refinements: int) -> None:
    """Algorithm 3: keep the part of a cell that touches its best corner, again and again.

    The cell reaches `half` to each side of `place`. Both are updated. Bit i of a corner's number
    says that it lies on the upper side of axis i.
    """
    corner = ZERO - 1
    for _ in range(refinements):
        corner = best_corner(pursuit, place, half, corner)[0]
        for axis in range(3):
            half[axis] /= 2
            place[axis] += half[axis] if corner >> axis & 1 else -half[axis]


@leaf
def _keep_in_sight(pursuit: Pursuit, start: Reals, place: Reals, half: Reals) -> None:
    """Past the window most of an atom misses a pattern's clear cells. And in so few cells, a corner
    between two paths can lead the halving away from both."""
    (low, high, left, right), half[:], lead = pursuit.problem.window, 0, 0.0
    place[DELAY] = min(max(place[DELAY], low), high)
    place[DOPPLER] = min(max(place[DOPPLER], left), right)
    for each in (place, start):
        lead = best_corner(pursuit, each, half, ZERO - 1)[1] - lead
    for axis in range(3 if lead > 0 else 0):
        place[axis] = start[axis]


class Ompbr(Joint):
    """OMPBR. It asks `Joint` for a noise that it is not told, or that data may add to.

    On the paper's frame, and with enough refinements, it can measure that itself.
    """

    def _fit(
        self, sounding: Sounding, leak: Leak | None, samples: Samples, told: float | None
    ) -> Found:
        is_papers = sounding.narrows and len(samples) == 1
        if sounding.block or (
            told is None and not (is_papers and self._search.refinements >= _FINE)
        ):
            rule = adapted(self._rule, sounding, samples, told)
            told = fit_paths(sounding._replace(confines=False), samples, rule).noise_var
        return pursue(sounding, samples, self._search, told, 0.0, self._rule.threshold)


def pursue(
    sounding: Sounding,
    samples: Samples,
    search: Search,
    noise_var: float | None,
    drift: float,
    threshold: float = 0.0,
) -> Found:
    """OMPBR at a given `drift`. With no `noise_var`, it stops at a path below the `threshold`."""
    most, has_data = search.max_paths, sounding.block is not None
    if has_data:  # A path is two complex unknowns. More would fit these cells, and no others.
        most = max(min(most, sounding.size // (2 if search.refinements else 1)), 1)
    limits = search.oversampling, search.refinements, most, _UNREFINED * threshold, has_data
    told = -1.0 if noise_var is None else noise_var
    places, gains, spreads, noise_var = _pursue(sounding.packed(), samples, limits, told, drift)
    return Found(places, gains, drift, spreads, 0.0, noise_var)


@kernel
def _pursue(
    sounding: Packed,
    samples: Matrix[Samples],
    limits: tuple[int, int, int, float, bool],
    noise_var: float,
    drift: float,
) -> tuple[Reals, Complexes, Reals, float]:
    """Places, gains and deviations; and the noise, measured if given as negative."""
    problem, (steps, refinements, most, threshold, has_data) = unpacked(sounding, samples), limits
    size, pursuit = problem.received.size, begin(problem, drift, most)
    enough = max(size * noise_var, ROUNDING * problem.received_energy)
    least_share = threshold / size if noise_var < 0 else 0.0
    count = ompbr(pursuit, Limits(steps, refinements, most, enough, least_share))
    places, gains = solved(pursuit, count)
    if noise_var < 0 or has_data:
        ridged = evaluate(problem, Geometry(places, drift))
        # The paper has no ridge, but it has no data either for close paths to blow up.
        gains = ridged.gains if has_data else gains
        noise_var = noise_at_optimum(problem, ridged) if noise_var < 0 else noise_var
    cell = 1 / (steps * 2**refinements)
    return places, gains, _deviations(problem, gains, noise_var, cell), noise_var


@inlined
def _deviations(problem: Problem, gains: Complexes, noise_var: float, cell: float) -> Reals:
    """Of each path's place, on a lattice of that `cell`.

    Each path has the bound of a lone one, to which the paths found after it were noise.
    """
    model, result, unexplained = problem.model, np.empty((3, gains.shape[1])), noise_var
    for i in range(gains.shape[1] - 1, -1, -1):
        energy = problem.sent_energy * strength(gains, i)
        bound = 6 * unexplained / ((2 * math.pi) ** 2 * energy + 1e-300)
        result[:, i] = math.sqrt(bound + cell * cell / 12)
        result[DELAY, i] *= model.delay_cell
        result[DOPPLER, i] *= model.doppler_cell
        unexplained += energy / problem.received.size
    return result
