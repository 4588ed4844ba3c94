"""Points on top of a field, to which the field is noise with a known covariance."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ...._kernels.linalg import add_products
from ...channel.beams import beams_of
from ...channel.path_channel import BEAM, DOPPLER
from .._order import Rule
from ..kinds import POINT, SHARP, is_outside
from ..model import middle_time
from ..sounding import Found
from .field import Field

_ROUNDS = 2
# A point is spread if the imaginary parts of its steps give a χ² over this, which a true one does
# once in 1000 times. Steps of so many cells count as noise, and only add to its deviations.
_SPLIT, _SLIGHT = 14.0, 0.02


def fit_points(field: Field, points: Found, rule: Rule) -> Found:
    """Those of these candidates that prove to be points. The `field` is left with all the rest.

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


def _step(field: Field, points: Found, rule: Rule) -> tuple[Found, NDArray[np.bool_]]:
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
    return Found(places, gains, points.drift, deviations, kinds=np.full(count, POINT)), is_point
