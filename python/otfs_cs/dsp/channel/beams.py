"""A path's direction as fits hold it.

A `beam` is M·spacing·sin θ, the turns of phase across an array of M antennas. It is to them what a
Doppler bin is to a block's samples, so the same steps and priors suit it.
"""

from __future__ import annotations

import numpy as np

from ..._kernels.jit import leaf
from ..._types import Complexes, Reals
from .antennas import LinearArray


def reach(array: LinearArray | None) -> float:
    """The largest beam that `array` tells from all others, or 0 if it tells no angles."""
    if array is None or not array.calibrated:
        return 0.0
    return array.antennas * min(array.spacing, 0.5)


@leaf
def visible(beam: float, antennas: int, most: float) -> float:
    """The nearest beam that an angle can give, up to the `reach`. Beams repeat after M."""
    return min(max(beam - antennas * round(beam / antennas), -most), most)


def beams_of(gains: Complexes) -> Reals:
    """The beams (P,) behind the antennas' `gains` (M, P), from the turn between neighbours."""
    turn = np.angle(np.sum(gains[1:] * gains[:-1].conj(), axis=0))
    return turn * (len(gains) / (2 * np.pi))


def angles_deg(array: LinearArray, beam: Reals) -> Reals:
    """Of the angles that give each `beam`, the one nearest broadside."""
    return np.degrees(np.arcsin((beam / (array.antennas * array.spacing)).clip(-1, 1)))


def angle_deviations_deg(array: LinearArray, beam: Reals, deviation: Reals) -> Reals:
    """A beam's `deviation` in degrees: half the span of the angles within it.

    The derivative gives the same, except near ±90°, where it is infinite.
    """
    return (angles_deg(array, beam + deviation) - angles_deg(array, beam - deviation)) / 2
