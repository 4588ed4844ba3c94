"""OMPBR's steps on a `Sounding`. Atoms differ in energy there, so correlations are normalized."""

from __future__ import annotations

import functools
from types import SimpleNamespace

import numpy as np

from ...._kernels.interpreting import interpreted
from ...._types import Reals, Samples
from ...channel.state import ChannelState
from ...frame.belief import Belief
from .. import greedy
from .._order import ROUNDING
from ..fit import Fit
from ..problem import Geometry
from .fit import Problem, shared
from .joint import Joint


class Ompbr(Joint):
    """OMPBR. It asks `Joint` for the noise, unless it is told that and there is no data to leak."""

    def estimate(
        self, received: Samples, sent: Belief, previous: ChannelState | None = None
    ) -> ChannelState:
        problem, search = self.problem(received, sent), self._search
        if previous is None or problem.sounding.has_data:
            noise_var = self.fit(problem, previous)[1]
        else:
            noise_var = previous.noise_var
        size = problem.received.size
        # A path is two complex unknowns. More paths would fit these cells, and no others.
        most = max(min(search.max_paths, size // (2 if search.refinements else 1)), 1)
        enough = max(size * noise_var, ROUNDING * problem.received_energy)
        limits = greedy.Limits(search.oversampling, search.refinements, most, enough, greedy.FUTILE)
        # The paper has no ridge, but it has no data either for close paths to blow up.
        plain = problem._replace(sent_energy=greedy.NO_RIDGE * problem.sent_energy)
        fitted = problem if problem.sounding.has_data else plain
        empty = shared().evaluate(fitted, Geometry(np.empty(0), np.empty(0), 0.0))
        return self.state(problem, _shared().ompbr(fitted, empty, limits), noise_var)


@functools.cache
def _shared() -> SimpleNamespace:
    """OMPBR and its bisection, over the steps below."""
    steps = {"best_cell": _best_cell, "bisect": _refine, "extended": _extended}
    return SimpleNamespace(
        ompbr=interpreted([greedy.ompbr], [], **steps).ompbr,
        bisect=interpreted([greedy.bisect], [], best_corner=_best_corner).bisect,
    )


def _refine(problem: Problem, fit: Fit, place: Reals, half: Reals, times: int) -> None:
    sounding, start = problem.sounding, place.copy()
    _shared().bisect(problem, fit, place, half, times)
    if sounding.clear is not None:
        # Past the window most of an atom is out of sight, and in so few cells a corner between
        # two paths can lead the halving away from both.
        inside = np.clip(place, sounding.window[::2], sounding.window[1::2])
        both = np.stack([inside, start], axis=1)
        place[:] = both[:, np.argmax(sounding.explained(fit.residual, *both))]


def _best_cell(problem: Problem, fit: Fit, steps: int) -> tuple[Reals, Reals]:
    place, _ = problem.sounding.strongest(fit.residual, steps)
    return np.array(place), np.array([1, problem.sounding.step]) / (2 * steps)


def _best_corner(problem: Problem, fit: Fit, place: Reals, half: Reals, last: int) -> int:
    return int(np.argmax(problem.sounding.explained(fit.residual, *greedy.corners(place, half))))


def _extended(problem: Problem, fit: Fit, place: Reals) -> Fit:
    return shared().evaluate(problem, shared().with_path(fit.geometry, place))
