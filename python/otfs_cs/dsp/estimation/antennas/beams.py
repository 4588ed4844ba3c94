"""What an array can tell of a path's direction: an angle, or only a gain for each antenna.

A `beam` is M·spacing·sin θ, the turns of phase across the array. It is to the antennas what a
Doppler bin is to a block's samples, so the same steps and priors suit it.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.special

from ...._types import Complexes, Reals
from ...channel.antennas import LinearArray
from ..search import cover

_BETWEEN_BEAMS = 1.2  # Adds to the threshold for the space between them, as in `Window.threshold`.


class Beams:
    """The directions that one array has.

    Attributes:
        antennas: M.
        calibrated: Whether a path has a beam at all.
        slope: Shape (M,): differentiates a steering by its beam, about the array's middle.
    """

    def __init__(self, array: LinearArray) -> None:
        self.antennas, self.calibrated = array.antennas, array.calibrated
        self._endfire = array.antennas * array.spacing
        self._reach = min(self._endfire, array.antennas / 2)  # Beams repeat after M.
        self._phase = 2j * np.pi * np.arange(array.antennas) / array.antennas
        self.slope = self._phase - self._phase.mean()

    def steering(self, beam: Reals) -> Complexes:
        """Shape (M, P)."""
        return np.exp(self._phase[:, None] * beam)

    def lattice(self, steps: int) -> Reals:
        """Beams that cover all angles, `steps` to each whole one."""
        return cover(-self._reach, self._reach, steps).all()[: self.antennas * steps]

    def of(self, steering: Complexes) -> Reals:
        """The beams (P,) of a `steering`, from the turn between neighbours."""
        turn = np.angle(np.sum(steering[1:] * steering[:-1].conj(), axis=0))
        return turn * (self.antennas / (2 * np.pi))

    def angle_deg(self, beam: Reals) -> Reals:
        """Of the angles that give each `beam`, the one nearest broadside."""
        return np.degrees(np.arcsin(self.visible(beam) / self._endfire))

    def visible(self, beam: Reals) -> Reals:
        """The nearest beams that an angle can give."""
        wrapped = beam - self.antennas * np.round(beam / self.antennas)
        return np.clip(wrapped, -self._reach, self._reach)

    def angle_std_deg(self, beam: Reals, deviation: Reals) -> Reals:
        """A beam's `deviation` in degrees: half the span of the angles within it.

        The derivative gives the same, except near ±90°, where it is infinite.
        """
        ends = self.visible(beam) + np.outer([-1, 1], deviation)
        low, high = np.degrees(np.arcsin(np.clip(ends / self._endfire, -1, 1)))
        return (high - low) / 2

    def threshold(self, one_antenna: float) -> float:
        """What noise's best path passes as seldom as it passes `one_antenna`'s threshold there."""
        if self.calibrated:
            return one_antenna + math.log(max(2 * self._reach, 1)) + _BETWEEN_BEAMS
        # With M free gains, the energy that a path takes from noise is a gamma variable.
        return float(scipy.special.gammainccinv(self.antennas, math.exp(-one_antenna)))
