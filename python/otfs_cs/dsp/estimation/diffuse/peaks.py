"""Finds the points that stand out of a field, such as movers beside clutter.

They are then fitted on top of the field, which is noise with a known covariance to them.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ...._kernels.jit import leaf
from ...._kernels.linalg import add_products
from ...._types import Floats, Matrix, Reals
from ...channel.antennas import beams_of
from ...channel.path_channel import BEAM, DOPPLER
from .._order import Rule
from ..kinds import POINT, SHARP, is_outside
from ..model import middle_time
from ..sounding import FitResult
from .field import Field

_CORE, _RING = 0.55, (0.8, 1.2)  # In cells: where a point's power lies, and where it has none.
# Of those two: to confirm a path, and to propose one. Movers have 40 to 1e5.
_CONTRAST, _PEAK_CONTRAST = 7.0, 15.0
# So many other cells in a row or column may be loud: those of one path, and of a ridge and two.
_PAIR, _LOUD = 2, 7
_SPREAD = 12  # A point's gain is shared by the paths of its core, whose powers sum to so much less.
_FAR = 2.5  # In cells. The humps of a fading tap lie nearer to each other.
_MOST = 64
_ROUNDS = 2
# A point is spread if the imaginary parts of its steps give a χ² over this, which a true one does
# once in 1000 times. Steps of so many cells count as noise, and only add to its deviations.
_SPLIT, _SLIGHT = 14.0, 0.02


class PowerMap:
    """Tests the powers of a `field`'s paths by a `rule`."""

    def __init__(self, field: Field, rule: Rule) -> None:
        gains, self._cells = field.gains, field.sounding.cells
        delays, dopplers = (it / cell for it, cell in zip(field.lattice, self._cells, strict=True))
        self._map = (gains.real**2 + gains.imag**2).sum(axis=0), delays, dopplers
        self._threshold = rule.threshold
        self._least = rule.threshold * field.noise_var / (field.energy * _SPREAD)

    def stands_out(self, places: Reals, alone: bool) -> NDArray[np.bool_]:
        """Tells whether each path's power passes the level beside it, and is perhaps `alone`.

        A path whose Doppler no more than one other has is no part of a field, and so passes. One
        that lies far from all others is alone anyway.
        """
        cells = places[:2] / self._cells
        gaps = abs(cells[:, :, None] - cells[:, None])
        contrasts = _CONTRAST * alone * (np.sum(np.hypot(*gaps) < _FAR, axis=1) > 1)
        passes = [
            _stands_out(*self._map, delay, doppler, contrast, self._least, self._threshold)
            for delay, doppler, contrast in zip(*cells.tolist(), contrasts.tolist(), strict=True)
        ]
        return np.array(passes, np.bool_) | (np.sum(gaps[1] < 1, axis=1) <= 2)

    def peaks(self) -> Reals:
        """Returns the places (3, P) that stand out by far, strongest first."""
        found = np.zeros((3, _MOST))
        count = _find_peaks(*self._map, self._least, self._threshold, found)
        places = found.take(np.argsort(-found[2, :count]), axis=1)
        places[:2], places[2] = places[:2] * self._cells, 0
        return places


@leaf
def _core(
    powers: Floats, delays: Reals, dopplers: Reals, delay: float, doppler: float
) -> tuple[float, float, float, float]:
    """The power in the core and in the ring around a place, and the core's centre."""
    core, ring, late, fast = 1e-300, 0.0, 0.0, 0.0
    for i in range(len(delays)):
        for j in range(len(dopplers) if abs(delays[i] - delay) < _RING[1] else 0):
            distance = math.sqrt((delays[i] - delay) ** 2 + (dopplers[j] - doppler) ** 2)
            if distance < _CORE:
                core += powers[i, j]
                late, fast = late + powers[i, j] * delays[i], fast + powers[i, j] * dopplers[j]
            elif _RING[0] <= distance < _RING[1]:
                ring += powers[i, j]
    return core, ring, late / core, fast / core


@leaf
def _stands_out(
    powers: Matrix[Floats],
    delays: Reals,
    dopplers: Reals,
    delay: float,
    doppler: float,
    contrast: float,
    least: float,
    threshold: float,
) -> bool:
    """Whether a core has that `contrast`, and is `threshold` times all but a few in its row
    and its column.

    The latter is a radar's ordered-statistic CFAR test (Rohling, 1983).
    """
    core, ring, _, _ = _core(powers, delays, dopplers, delay, doppler)
    # The prior hardly sharpens a faint one.
    if core <= min(contrast, 1 + 0.7 * core / least) * ring:
        return False
    level, at_doppler, at_delay = max(core / threshold, least / 2), 0, 0
    for cells in range(math.ceil(delays[0] - delay), math.ceil(delays[-1] - delay)):
        other = _core(powers, delays, dopplers, delay + cells, doppler)[0]
        at_doppler += abs(cells) > 1 and other > level
    for cells in range(math.ceil(dopplers[0] - doppler), math.ceil(dopplers[-1] - doppler)):
        other = _core(powers, delays, dopplers, delay, doppler + cells)[0]
        at_delay += abs(cells) > 1 and other > level
    # With company on both axes it is an ordinary cell of the field, such as a hump of Jakes fading.
    is_ordinary = contrast > 0 and at_delay > 0 and at_doppler > _PAIR
    return max(at_delay, at_doppler) <= _LOUD and not is_ordinary


@leaf
def _find_peaks(
    powers: Matrix[Floats],
    delays: Reals,
    dopplers: Reals,
    least: float,
    threshold: float,
    out: Matrix[Reals],
) -> int:
    """Write each one's delay, Doppler and power. Returns their count."""
    count = 0
    for i in range(len(delays)):
        for j in range(len(dopplers)):
            if count < out.shape[1] and _is_top(powers, delays, dopplers, i, j, least / _SPREAD):
                core, _, delay, doppler = _core(powers, delays, dopplers, delays[i], dopplers[j])
                tests = _PEAK_CONTRAST, least, threshold
                if core > least and _stands_out(powers, delays, dopplers, delay, doppler, *tests):
                    out[0, count], out[1, count], out[2, count] = delay, doppler, core
                    count += 1
    return count


@leaf
def _is_top(powers: Floats, delays: Reals, dopplers: Reals, i: int, j: int, least: float) -> bool:
    """Whether a point passes the `least` power, and all others within a cell."""
    if not powers[i, j] > least:
        return False
    for a in range(max(i - 4, 0), min(i + 5, len(delays))):
        for b in range(max(j - 4, 0), min(j + 5, len(dopplers))):
            is_near = abs(delays[a] - delays[i]) < 1.01 and abs(dopplers[b] - dopplers[j]) < 1.01
            if is_near and powers[a, b] >= powers[i, j] and (a != i or b != j):
                return False
    return True


def fit_on_field(field: Field, points: FitResult, rule: Rule) -> FitResult:
    """Returns those of the `points` that prove to be such. The `field` keeps all the rest.

    At first it must lack the candidates' gains.
    """
    for _ in range(_ROUNDS):
        points = _step(field, points, rule)[0]
        field.take_out(points)
        field.learn()
        field.fit()
    points, is_point = _step(field, points, rule)
    field.take_out(points := points.some(is_point))
    if not is_point.all():
        field.learn()
        field.fit()
    return points


def _step(field: Field, points: FitResult, rule: Rule) -> tuple[FitResult, NDArray[np.bool_]]:
    """Solve for complex steps, as `deviations` does for clouds, and take their real parts.

    Also tells which of the paths are points: significant, sharp, unsplit and in the window.
    """
    sounding, count, cells = field.sounding, points.places.shape[1], field.sounding.cells
    rows, target = field.whitened(sounding.derivatives(points.places, points.drift))
    products = np.zeros((3 * count, 3 * count + len(target)), complex)
    add_products(rows, np.vstack([rows, target]), False, products)
    gram, matches = products[:, : 3 * count], products[:, 3 * count :]
    inverse = np.linalg.inv(gram + np.diag(1e-5 * gram.diagonal() + 1e-12 * field.energy))
    change, *slopes = np.einsum("ij,jm->mi", inverse, matches).reshape(-1, 3, count).swapaxes(0, 1)
    gains = points.gains + change
    strength = np.sum(abs(gains) ** 2, axis=0) + 1e-300
    steps = np.sum(gains.conj() * slopes, axis=1) / strength
    variances = field.noise_var * abs(inverse.diagonal()).reshape(3, count) / strength

    places, deviations = points.places.copy(), np.zeros((3, count))
    is_free = sounding.limits[:2, :1] < sounding.limits[:2, 1:]
    moves = is_free * steps.real.clip(-SHARP * cells, SHARP * cells)
    places[:2] += moves
    # The slopes count time from its middle, and gains from its start.
    gains *= np.exp(-2j * np.pi * moves[DOPPLER] * middle_time(sounding.model))
    deviations[:2] = np.minimum(np.sqrt((variances[1:] + abs(steps) ** 2) / 2), cells)
    if sounding.model.reach:
        places[BEAM], deviations[BEAM] = beams_of(gains), np.sqrt(6 * variances[0]) / (2 * math.pi)
        turns = np.exp(2j * np.pi * np.outer(range(len(gains)), places[BEAM]) / len(gains))
        gains = turns * np.mean(turns.conj() * gains, axis=0)
    window = np.reshape(sounding.window, (2, 2, 1))
    is_point = (
        (variances[0] * rule.threshold < 1)
        & (is_free * deviations[:2] < SHARP * cells).all(axis=0)
        & (np.sum(steps.imag**2 / (variances[1:] / 2 + (_SLIGHT * cells) ** 2), axis=0) < _SPLIT)
        & ~is_outside(places[:2], window[:, 0], window[:, 1], cells).any(axis=0)
    )
    return FitResult(places, gains, points.drift, deviations, kinds=np.full(count, POINT)), is_point
