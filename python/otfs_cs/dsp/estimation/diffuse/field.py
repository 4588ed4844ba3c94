"""Fits a Gaussian field over delay and Doppler, with a prior that it learns itself.

This is the dense part of RIMAX (Richter, "Estimation of Radio Channel Parameters", 2005). The field
is a path at each point of a lattice, whose power is a delay profile times a Doppler spectrum.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from ...._kernels.jit import FALSE, ONE, kernel
from ...._kernels.linalg import combine
from ...._kernels.vectors import empty_rows, energy, multiply, power, scale
from ...._types import Matrix, Reals, Samples
from ...channel.path_channel import DELAY, DOPPLER, centroid
from .._order import Rule
from ..ambiguity import cover, peak_between
from ..fit import ROUNDING
from ..model import shift_rows
from ..problem import Geometry, atoms_at, surroundings
from ..search import correlations
from ..selection import selected
from ..sounding import FitResult, Packed, Sounding, unpacked
from ._prior import coordinates, learn, mode_weights, prior_axis
from ._wiener import cancel_modes, correlate_modes, solve

_STEPS = 10  # Of learning. Twice as many gain 0.1 dB.
_NEGLIGIBLE = 0.03  # A mode with fewer noise variances is left out of the fit,
_DORMANT = 3e-5  # and with fewer than this it is not even looked at.
_WHITENED = 1e-2  # The relative error of what `whitened` gives.
_FULLEST = 0.9  # The field may take at most this share of the numbers.
_FIRST_STEPS = 4  # Of learning from the matched filter, which only shows the strongest part.
_BOLD = 0.005  # The first fit takes the noise for this share of what the points have left.
_PROGRESS = 0.5  # A fit is repeated while the noise falls to this share,
_MAX_FITS = 8  # and at most so often.
_WIDEST_GAP = 32  # Of delay, in cells, that the lattice spans.
_FINE_CELLS = 32  # An axis has four points to a cell up to so many cells, and else two.
# The ceiling on the work: an axis has at most so many cells, and so many cells times samples.
_MAX_CELLS, _MAX_NUMBERS = 160, 1 << 24

Marks = list[set[float]]  # The whole cells of delay, and of Doppler, in which a field shows.


class Field:
    """Fits a field to each antenna. All antennas share one prior.

    Args:
        sounding: What was measured.
        target: What the field is to explain, through the selection: shape (M, n).
        lattice: The delays, and the Dopplers.
        powers: Of each of those, to start from.
        centre: Where the power lies, as one path. Its drift is that of the field.
        least_noise: The noise variance, as far as it is known.

    Attributes:
        whole: The `target` with any points that have been taken out of it.
        profiles: The prior's two axes.
        residual: What the latest `fit` has left of the `target`,
        noise_var: and the noise that this shows.
        freedom: How many numbers it has taken at each antenna.
        energy: Of a path of gain 1.
    """

    def __init__(
        self,
        sounding: Sounding,
        target: Samples,
        lattice: list[Reals],
        powers: list[Reals],
        centre: Geometry,
        least_noise: float,
    ) -> None:
        self.sounding, self.target, self.lattice, self.centre = sounding, target, lattice, centre
        self.whole = target
        job = sounding.packed(), sounding.silence(), lattice[DELAY], lattice[DOPPLER], *centre
        self._signals, (delays, dopplers), self.energy = _axes(*job)
        self.prior = (
            prior_axis(delays, powers[DELAY], self.energy),
            prior_axis(dopplers, powers[DOPPLER], 1.0),
        )
        self._modes = np.zeros((len(target), len(dopplers), len(delays)), np.complex64)
        self._gains = self._modes.reshape(len(target), -1)
        total = energy(target.reshape(-1))
        self.residual, self.noise_var, self.freedom = target, total / target.size, 0.0
        self._least_noise = max(least_noise, ROUNDING * total)
        self._draw_modes()

    def learn(self, steps: int = _STEPS) -> None:
        """Adapt the prior to the latest `fit`, or at first to the matched filter. Then `fit`."""
        awake = (self._values > _DORMANT * self.noise_var).astype(float)
        self._gains += correlate_modes((*self._parts, awake), self.residual)
        learn(self.prior[DELAY][:], self.prior[DOPPLER][:], self._modes, self.noise_var, steps)
        self._draw_modes()

    def fit(self, noise_var: float = 0.0) -> None:
        """Computes the Wiener estimate at this `noise_var`, or else at the one that has shown."""
        numbers = self.target.shape[1]
        noise_var = max(noise_var or self.noise_var, self._least_noise)
        while (shrink := self._values / (self._values + noise_var)).sum() > _FULLEST * numbers:
            noise_var *= 2
        is_kept = shrink > _NEGLIGIBLE
        self._variances, self.freedom = is_kept * self._values / noise_var, shrink[is_kept].sum()
        self._modes *= is_kept * shrink
        self.residual, parts = self.target.copy(), (*self._parts, self._variances)
        cancel_modes(parts, self._gains, self.residual)
        solve(parts, self._gains, self.residual, 1 / numbers)
        shown = energy(self.residual.reshape(-1)) / (len(self.target) * (numbers - self.freedom))
        self.noise_var = max(shown, self._least_noise)
        self.__dict__.pop("gains", None)

    def take_out(self, points: FitResult) -> None:
        """Fits what these `points` leave of the `whole`."""
        self.target = self.sounding.residual(self.whole, points)
        self.fit()

    def whitened(self, rows: Samples) -> tuple[Samples, Samples]:
        """Returns `rows` and the `target` in coordinates that make the field and noise white.

        Those are what a fit leaves, and then its modes over their standard deviations.
        """
        gains, left = np.zeros((len(rows), self._variances.size), np.complex64), rows.copy()
        solve((*self._parts, self._variances), gains, left, _WHITENED)
        kept = np.flatnonzero(self._variances)
        scales = self._variances.take(kept).astype(np.float32) ** -0.5
        ours = np.hstack([self.residual, self._gains[:, kept] * scales])
        return np.hstack([left, gains[:, kept] * scales]), ours

    @functools.cached_property
    def gains(self) -> Samples:
        """Of the lattice's paths, at [antenna, delay, Doppler]."""
        by_delay, by_doppler = self._weights
        halves = (combine(modes, by_delay).T.copy() for modes in self._modes)
        return np.array([combine(half, by_doppler) for half in halves])

    @property
    def power(self) -> float:
        """Of the estimate, in the units of a gain's square."""
        return (energy((self.target - self.residual).reshape(-1)) + 1e-30) / (
            len(self.target) * self.energy
        )

    def _draw_modes(self) -> None:
        self._weights = [mode_weights(axis[:]) for axis in self.prior]
        self._parts = self.sounding.selection[:], *map(combine, self._weights, self._signals)
        self._values = np.outer(self.prior[DOPPLER].values, self.prior[DELAY].values)


@kernel
def _axes(
    sounding: Packed,
    silence: Matrix[Samples],
    delays: Reals,
    dopplers: Reals,
    centre: Matrix[Reals],
    drift: float,
) -> tuple[tuple[Samples, Samples], tuple[Samples, Samples], float]:
    """The echo of each delay and the phasor of each Doppler; the `coordinates` of their atoms on a
    cross through the `centre`; and its atom's energy, which only the delays' coordinates carry."""
    problem, places = unpacked(sounding, silence), np.zeros((3, len(delays) + 1))
    for i in range(len(delays) + 1):
        places[DELAY, i] = delays[i] if i < len(delays) else centre[DELAY, 0]
        places[DOPPLER, i] = centre[DOPPLER, 0]
    echoes, atoms = atoms_at(problem, Geometry(places, drift))
    central, ones = energy(atoms[-1]) + 1e-30, np.ones(silence.size, np.complex64)
    phasors, moved = empty_rows(len(dopplers), ones.size), empty_rows(len(dopplers), ones.size)
    for j in range(len(dopplers)):
        shift_rows(problem.model, dopplers[j] - centre[DOPPLER, 0], ones, phasors[j])
        multiply(phasors[j], echoes[-1], moved[j])
        scale(moved[j], complex(central**-0.5), moved[j])
    by_doppler = coordinates(selected(problem.selector, moved))
    return (echoes[:-1], phasors), (coordinates(atoms[:-1]), by_doppler), central


def fit_field(
    sounding: Sounding,
    samples: Samples,
    rule: Rule,
    first: FitResult,
    points: FitResult | None = None,
) -> Field:
    """Returns the field that explains what any `points` leave of the `samples`.

    The `first` paths show where to begin.
    """
    places, whole = np.zeros((3, 1)), sounding.observe(samples)
    places[:2, 0] = [centroid(first.places[axis], first.gains) for axis in (DELAY, DOPPLER)]
    centre, left = Geometry(places, first.drift), sounding.residual(whole, first)
    target = whole if points is None else sounding.residual(whole, points)
    before = energy(left.reshape(-1)) / left.size
    marks = [set(row) for row in np.rint(first.places[:2] / sounding.cells).tolist()]
    _mark(marks, sounding, left, first.drift, rule.threshold * before)
    lattice = _lattice(marks, sounding, centre)
    powers: list[Reals] = [np.full(len(points), 1 / len(points)) for points in lattice]
    field, is_learned = Field(sounding, target, lattice, powers, centre, rule.noise_var), False
    field.learn(_FIRST_STEPS)
    field.fit(_BOLD * before)
    for _ in range(_MAX_FITS):
        noise_var = field.noise_var
        if _mark(marks, sounding, field.residual, first.drift, rule.threshold * noise_var):
            field, is_learned = _widened(field, _lattice(marks, sounding, centre), rule), False
        elif is_learned and noise_var > _PROGRESS * before:
            break
        else:
            field.learn()
            is_learned = True
        field.fit(before := noise_var)
    field.whole = whole
    return field


def _mark(marks: Marks, sounding: Sounding, residual: Samples, drift: float, least: float) -> bool:
    """Add the cells in which a path would explain the `least` energy. Tells whether any are new."""
    silence, count = sounding.silence(), sum(map(len, marks))
    most = _most_cells(sounding)
    peaks = _peaks(sounding.packed(), silence, residual, drift)
    for known, (cells, energies) in zip(marks, peaks, strict=True):
        for level, cell in sorted(zip(energies.tolist(), cells.tolist(), strict=True))[::-1]:
            if level < least or len(known) >= most:
                break
            known.add(cell)
    return sum(map(len, marks)) > count


def _most_cells(sounding: Sounding) -> int:
    return max(min(_MAX_CELLS, _MAX_NUMBERS // sounding.silence().size), 4)


def _lattice(marks: Marks, sounding: Sounding, centre: Geometry) -> list[Reals]:
    """Points up to a cell from each mark. One of them lies at the `centre`'s Doppler."""
    lattice, known = [], sorted(marks[DELAY])
    # Between the echoes that stand out of weak clutter, there are more.
    gaps = [range(int(a), int(b)) for a, b in itertools.pairwise(known) if b - a < _WIDEST_GAP]
    if len(known) + sum(map(len, gaps)) <= _most_cells(sounding) + len(gaps):
        marks[DELAY].update(*gaps)
    for axis, (cell,) in enumerate(sounding.cells.tolist()):
        steps, (low, high) = 4 if len(marks[axis]) <= _FINE_CELLS else 2, sounding.limits[axis]
        points = sorted(
            {steps * mark + k for mark in marks[axis] for k in range(-steps, steps + 1)}
        )
        shift = math.remainder(centre.places[DOPPLER, 0] / cell * steps, 1) if axis else 0.0
        lattice.append(
            (np.array(points) + shift) * (cell / steps) if low < high else np.array([low])
        )
    return lattice


def _widened(field: Field, lattice: list[Reals], rule: Rule) -> Field:
    """On a new `lattice`, with what the `field` has learned, and room for what it has missed."""
    powers = []
    for axis, (old, new) in enumerate(zip(field.lattice, lattice, strict=True)):
        own, other = field.prior[axis], field.prior[1 - axis]
        missed = rule.threshold * field.noise_var / (own.energy * other.values[0])
        powers.append(np.maximum(np.interp(new, old, own.powers), missed))
    return Field(field.sounding, field.target, lattice, powers, field.centre, rule.noise_var)


@kernel
def _peaks(
    sounding: Packed, silence: Matrix[Samples], residual: Matrix[Samples], drift: float
) -> tuple[Reals, Reals]:
    """For delay and for Doppler: the cells in and around the window, and the most that a path in
    each would explain of the `residual`."""
    problem = unpacked(sounding, silence)
    model, energy = problem.model, problem.sent_energy
    low, high, left, right = surroundings(model, problem.window, problem.limits)
    delays, dopplers = cover(low, high, 1.0), cover(left, right, 1 / model.doppler_cell)
    maps = correlations(problem, residual, drift, delays, dopplers, FALSE)
    by_delay, by_doppler = np.zeros((2, delays.points)), np.zeros((2, dopplers.points))
    row, column, between = peak_between(maps[0], ONE)  # Such a path is 8 dB weaker in each cell.
    by_delay[1, int(row)] = by_doppler[1, int(column)] = between / energy
    for d in range(delays.points):
        by_delay[0, d] = round((delays.first + d) / model.delay_cell)
        for v in range(dopplers.points):
            explained = 0.0
            for m in range(len(maps)):
                explained += power(maps[m, d, v]) / energy
            by_delay[1, d] = max(by_delay[1, d], explained)
            by_doppler[0, v] = dopplers.first + v
            by_doppler[1, v] = max(by_doppler[1, v], explained)
    return by_delay, by_doppler
