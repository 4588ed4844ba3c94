"""The fit, the order rule and the choice of band, with an antenna axis.

To those algorithms M antennas are M times as many blocks, and an atom is a path's steering times
its echo at one antenna. So their own source runs here, as Python, over the few steps that differ.
Samples still go through one antenna's compiled kernels, and arrays have none of their own.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...._kernels.interpreting import interpreted
from ...._kernels.linalg import cholesky, gram, products
from ...._kernels.vectors import energy
from ...._types import Complexes, Reals, Samples
from ...channel.antennas import LinearArray
from ...channel.array_channel import ArrayChannel, steering_of
from ...channel.path_channel import PathChannel
from ...frame.waveform import Waveform
from .. import _band, _order, fit, varpro
from ..fit import Fit
from ..interface import Window
from ..problem import (
    Band,
    Geometry,
    Problem,
    draw_atoms,
    draw_slopes,
    moved,
    narrowed,
    observations,
    problem_of,
)
from .beams import Beams
from .seam import remove_click
from .search import strongest

_RECORDS = Fit, Geometry
_LEAST_RIDGE = 1e-6  # Of the energy sent. It only keeps paths that coincide solvable.
# Angles tell a cluster from the band's edges, so the edges need less of a handicap. At one
# antenna's price, delays at 5 dB are 0.25 dB further from the bound. At this one, none of 200
# clusters lost its edges.
_FILTER_PRICE = 0.5
_NONE = np.empty(0)


class Arrivals(NamedTuple):
    """A `Geometry` with directions. The unknowns are P delays, Dopplers and beams, and the drift.

    An array that is not calibrated has no beams among them, and solves for the steering instead.
    """

    delay: Reals
    doppler: Reals
    drift: float
    beam: Reals = _NONE
    steering: Any = None  # Shape (M, P), once evaluated.


class Fitter:
    """Fits paths to what an array received. Threads may share one.

    Attributes:
        beams: The array's.
        shared: The algorithms of one antenna, by their names. They take `Arrivals` for a geometry.
    """

    def __init__(self, array: LinearArray, waveform: Waveform, window: Window) -> None:
        self._array, self._waveform, self._window = array, waveform, window
        self.beams = Beams(array)
        helpers = observations, varpro.correlate
        self._solve = interpreted(
            [fit.evaluate, *helpers], _RECORDS, draw_atoms=self._draw_atoms
        ).evaluate
        self._moved_alone = interpreted([moved], [], Geometry=Arrivals).moved
        self.shared = interpreted(
            [_band.physical_paths, _order.follow, fit.deviations, varpro.descend, *helpers],
            _RECORDS,
            FILTER_PRICE=_FILTER_PRICE,
            Geometry=Arrivals,
            narrowed=_narrowed,
            evaluate=self.evaluate,
            draw_atoms=self._draw_atoms,
            slopes_of=self._slopes_of,
            normal_equations=self._normal_equations,
            moved=self._moved,
            strongest=self._strongest,
            with_path=self.with_path,
            without_path=self._without_path,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Fitter, (self._array, self._waveform, self._window)

    def problem(self, spectra: Samples, received: Samples, times: Reals) -> Problem:
        """For B blocks' `spectra` (B, N) and `times` (B,), and the samples (M, B, N) of each."""
        count, transforms = self.beams.antennas, self._waveform.transforms
        blocks = np.tile(spectra, (count, 1)), received.ravel(), np.tile(times, count)
        return problem_of(transforms, *blocks, self._window)

    def arrivals(self, channel: PathChannel) -> Arrivals:
        """Where the paths of `channel` are."""
        steering = ArrayChannel.widened(channel, self.beams.antennas).steering
        return Arrivals(channel.delay, channel.doppler, channel.drift, self.beams.of(steering))

    def channel(self, found: Any) -> ArrayChannel:
        """The channel that a `Fit` stands for."""
        at = found.geometry
        common = PathChannel(self._waveform, at.delay, at.doppler, found.gain, at.drift)
        angle_deg = self.beams.angle_deg(at.beam) if self.beams.calibrated else None
        return ArrayChannel.steered(common, at.steering, angle_deg)

    def deviations(self, problem: Problem, found: Any, noise_var: float) -> list[Reals]:
        """Of the delays, the Dopplers and, if there are any, the beams."""
        delay, others = self.shared.deviations(problem, found, noise_var)
        return [delay, *np.split(others, 1 + self.beams.calibrated)]

    def evaluate(self, problem: Problem, at: Arrivals) -> Fit:
        """`fit.evaluate`, after finding the steering."""
        if self.beams.calibrated:
            return self._solve(problem, at._replace(steering=self.beams.steering(at.beam)))
        gains, factor = self.free_gains(problem, at, np.zeros(len(at.delay)))
        found = self._solve(problem, at._replace(steering=steering_of(gains)))
        # A path's neighbours can stand in for it at each antenna apart, and this factor says so.
        factor *= self.beams.antennas**0.5
        counted = max(len(problem.times) * problem.band.bins - 2 * len(at.delay), 1)
        freedom = max(counted - (self.beams.antennas - 1) * len(at.delay), 1)
        return found._replace(factor=factor, noise_var=found.noise_var * counted / freedom)

    def free_gains(
        self, problem: Problem, at: Arrivals, ridges: Reals
    ) -> tuple[Complexes, Complexes]:
        """Each antenna's own best gains (M, P), and the Cholesky factor that they share."""
        echoes, count = self.echoes(problem, at), self.beams.antennas
        factor = gram(echoes) + np.diag(ridges)
        cholesky(factor, _LEAST_RIDGE * problem.sent_energy / count, factor)
        correlations = products(echoes, problem.received.reshape(count, -1))
        gains: Any = np.linalg.solve(factor.conj().T, np.linalg.solve(factor, correlations))
        return gains.T, factor

    def echoes(self, problem: Problem, at: Arrivals, fold: Samples | None = None) -> Samples:
        """The paths' atoms at one antenna, shape (P, B·N)."""
        one = self._one_antenna(problem)
        out = np.empty((len(at.delay), one.spectra.size), np.complex64)
        fold, spare = one.folds[0] if fold is None else fold, np.empty_like(one.spectra[0])
        draw_atoms(one, fold, Geometry(*at[:3]), spare, out)
        remove_click(out, one.band, spare.size)
        return out

    def strongest(self, problem: Problem, found: Fit, steps: int) -> tuple[Any, float]:
        """The place on a lattice that explains most of a fit's residual, and how much."""
        one = self._one_antenna(problem)
        return strongest(self.beams, one, found.residual, found.geometry.drift, steps)

    @staticmethod
    def with_path(at: Any, place: Any) -> Arrivals:
        """One more, at this delay, Doppler and beam."""
        delay, doppler, beam = map(np.append, (at.delay, at.doppler, at.beam), place)
        return Arrivals(delay, doppler, at.drift, beam)

    @staticmethod
    def _without_path(at: Arrivals, index: int) -> Arrivals:
        delay, doppler, beam = (np.delete(it, index) for it in (at.delay, at.doppler, at.beam))
        return Arrivals(delay, doppler, at.drift, beam)

    def _one_antenna(self, problem: Problem) -> Problem:
        blocks = len(problem.times) // self.beams.antennas
        return problem._replace(spectra=problem.spectra[:blocks], times=problem.times[:blocks])

    def _strongest(self, problem: Problem, found: Fit, rule: _order.Rule) -> tuple[Any, float]:
        return self.strongest(problem, found, max(rule.steps, 2))

    def _draw_atoms(
        self, problem: Problem, fold: Samples, at: Arrivals, spare: Samples, out: Samples
    ) -> None:
        _spread(at.steering, self.echoes(problem, at, fold), out)

    def _slopes_of(
        self, problem: Problem, at: Arrivals, gain: Complexes, atoms: Samples
    ) -> Samples:
        count, one, echoes = len(gain), self._one_antenna(problem), _gathered(at.steering, atoms)
        size, alone = (
            one.spectra.shape[1],
            np.zeros((2 * count + 1, one.spectra.size), np.complex64),
        )
        draw_slopes(one, Geometry(*at[:3]), gain, echoes, np.empty((2, size), np.complex64), alone)
        remove_click(alone, one.band, size)
        unknowns = (2 + self.beams.calibrated) * count + 1
        rows = np.empty((unknowns, problem.received.size), np.complex64)
        _spread(np.tile(at.steering, 2), alone[:-1], rows[: 2 * count])
        if self.beams.calibrated:
            _spread(self.beams.slope[:, None] * at.steering * gain, echoes, rows[2 * count : -1])
        rows[-1] = rows[:count].sum(axis=0) * np.repeat(problem.times, size)
        return rows

    def _normal_equations(self, problem: Problem, found: Any) -> tuple[Complexes, Complexes]:
        slopes = self._slopes_of(problem, found.geometry, found.gain, found.atoms)
        if self.beams.calibrated:
            return varpro.gauss_newton(found.atoms, found.factor, slopes, found.residual)
        # With gains of its own, each antenna adds its own equations.
        count, echoes = self.beams.antennas, _gathered(found.geometry.steering, found.atoms)
        parts = zip(np.hsplit(slopes, count), np.split(found.residual, count), strict=True)
        factor = found.factor / count**0.5
        each = [varpro.gauss_newton(echoes, factor, rows.copy(), left) for rows, left in parts]
        curvature, gradient = (np.sum(terms, axis=0) for terms in zip(*each, strict=True))
        return curvature, gradient

    def _moved(self, problem: Problem, at: Arrivals, step: Reals) -> Arrivals:
        beam = at.beam + (step[2 * len(at.delay) : -1] if self.beams.calibrated else 0)
        return self._moved_alone(problem, at, step)._replace(beam=self.beams.visible(beam))


def _narrowed(whole: Problem, band: Band) -> Problem:
    problem = narrowed(whole, band)
    remove_click(problem.received, band, whole.spectra.shape[1])
    return problem._replace(received_energy=energy(problem.received))


def _spread(steering: Complexes, echoes: Samples, out: Samples) -> None:
    """out[i] = steering[m, i]·echoes[i], for each antenna m in turn."""
    weights = steering.T.astype(np.complex64)[:, :, None]
    np.multiply(weights, echoes[:, None], out=out.reshape(*weights.shape[:2], echoes.shape[1]))


def _gathered(steering: Complexes, atoms: Samples) -> Samples:
    """The echoes that `_spread` made these `atoms` of."""
    weights = (steering.T.conj() / len(steering)).astype(np.complex64)
    rows = atoms.reshape(*weights.shape, atoms.shape[1] // len(steering))
    return np.einsum("pm,pmn->pn", weights, rows, order="C")
