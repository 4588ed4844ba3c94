"""Where a field lies: its lattice grows until no path is left in its residual."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ...._kernels.jit import FALSE, ONE, kernel
from ...._kernels.vectors import energy, power
from ...._types import Matrix, Reals, Samples
from ...channel.path_channel import DELAY, DOPPLER, centroid
from .._order import Rule
from ..ambiguity import cover, peak_between
from ..problem import Geometry, surroundings
from ..search import correlations
from ..sounding import Found, Packed, Sounding, unpacked
from .field import Field

_FIRST_STEPS = 4  # Of learning from the matched filter, which only shows the strongest part.
_BOLD = 0.005  # The first fit takes the noise for this share of what the points have left.
_PROGRESS = 0.5  # A fit is repeated while the noise falls to this share,
_MAX_FITS = 8  # and at most so often.
_WIDEST_GAP = 32  # Of delay, in cells, that the lattice spans.
_FINE_CELLS = 32  # An axis has four points to a cell up to so many cells, and else two.
# The ceiling on the work: an axis has at most so many cells, and so many cells times samples.
_MAX_CELLS, _MAX_NUMBERS = 160, 1 << 24

Marks = list[set[float]]  # The whole cells of delay, and of Doppler, in which a field shows.


def fit_field(
    sounding: Sounding, samples: Samples, rule: Rule, first: Found, points: Found | None = None
) -> Field:
    """The field that explains what any `points` leave of the `samples`.

    The `first` paths show where to begin.
    """
    places, whole = np.zeros((3, 1)), sounding.seen(samples)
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
        own, other = field.profiles[axis], field.profiles[1 - axis]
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
            by_doppler[0, v], by_doppler[1, v] = (
                dopplers.first + v,
                max(by_doppler[1, v], explained),
            )
    return by_delay, by_doppler
