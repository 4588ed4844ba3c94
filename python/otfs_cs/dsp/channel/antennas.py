"""Describes a row of receiving antennas, and converts between angles and beams.

Fits hold a path's direction as a `beam`: M·spacing·sin θ, the turns of phase across M antennas. It
is to them what a Doppler bin is to a block's samples, so the same steps and priors suit it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._kernels.jit import leaf
from ..._types import Cells, Complexes, Reals
from .paths import Paths

MAX_ANTENNAS = 64


@dataclass(frozen=True)
class LinearArray:
    """Describes receiving antennas in a row.

    Antenna m sees a path's gain times exp(j2π·m·spacing·sin θ), where θ = 0 is broadside. All see
    the same delay, so the array must be far shorter than the distance that the wave goes in a
    sample. Front and back look alike. The estimator and the equalizer take the antennas' noise to
    be independent and equally strong, and a calibrated array to have no dead input. The method
    "threshold" and the detectors "mp" and "mrc" refuse more than one antenna.

    Args:
        antennas: How many there are.
        spacing: In wavelengths. Past 0.5 several angles look alike, and an estimator gives the
            one nearest broadside.
        calibrated: False if the antennas' phases, gains or places are unknown. An estimator then
            gives each path a gain for each antenna, and no angle.

    >>> np.angle(LinearArray(3).steering(30), deg=True).round().ravel().tolist()
    [0.0, 90.0, 180.0]
    """

    antennas: int
    spacing: float = 0.5
    calibrated: bool = True

    def __post_init__(self) -> None:
        self.__dict__.update(
            antennas=_checks.integer("antennas", self.antennas, 1, MAX_ANTENNAS),
            spacing=_checks.real("spacing", self.spacing, 0.01, 100),
            calibrated=_checks.boolean("calibrated", self.calibrated),
        )

    @staticmethod
    def random_angles(count: int, seed: int | np.random.Generator = 0) -> Reals:
        """Draws angles in degrees, for `count` paths that come from all around."""
        return _checks.generator(seed, "angles").uniform(-90, 90, _checks.integer("count", count))

    def steering(self, angle_deg: ArrayLike) -> Complexes:
        """Returns what each antenna sees of a path of gain 1 from each angle, shape (M, P)."""
        sines = np.sin(np.radians(_checks.vector("angle_deg", angle_deg, np.float64)))
        return np.exp(2j * np.pi * self.spacing * np.outer(np.arange(self.antennas), sines))

    def gains(self, paths: Paths) -> Complexes:
        """Returns each path's gain at each antenna (M, P), by its angle or `antenna_gain`."""
        _checks.instance("paths", paths, Paths)
        if paths.antenna_gain is not None:
            if len(paths.antenna_gain) != self.antennas:
                raise ValueError(
                    f"paths have gains for {len(paths.antenna_gain)} antennas, but the array has "
                    f"{self.antennas}; use the same array throughout"
                )
            return paths.antenna_gain
        if paths.angle_deg is not None:
            return paths.gain * self.steering(paths.angle_deg)
        if len(paths) and self.antennas > 1:
            raise ValueError(
                f"paths need angle_deg or antenna_gain for an array of {self.antennas} antennas; "
                "if they are an estimate, give the estimator the same array"
            )
        return np.tile(paths.gain, (self.antennas, 1))

    def __str__(self) -> str:
        """Short enough for a block's face in GRC."""
        return (
            f"{self.antennas} at {self.spacing:g} λ"
            if self.calibrated
            else f"{self.antennas} uncalibrated"
        )


def antenna_count(array: LinearArray | None) -> int:
    """Returns how many antennas an argument `array` stands for."""
    if array is None:
        return 1
    _checks.instance("array", array, LinearArray)
    return array.antennas


def several(array: LinearArray | None) -> LinearArray | None:
    """Returns the `array`, or None for a lone antenna, which needs none of an array's code."""
    return array if antenna_count(array) > 1 else None


def gains_at(array: LinearArray | None, paths: Paths) -> Complexes:
    """Returns the paths' gains at each antenna, shape (M, P). No `array` is one antenna."""
    return paths.gain[None] if array is None else array.gains(paths)


def checked_blocks(received: ArrayLike, array: LinearArray | None, length: int) -> Cells:
    """Checks that each antenna has one block of `length`, and returns them end to end."""
    if array is None:
        return _checks.block("received", received, length)
    rows, count = _checks.blocks("received", received, 1), array.antennas
    if rows.shape != (count, length) and (count, rows.shape) != (1, (length,)):
        raise ValueError(
            f"received must have shape {(count, length)}, a block for each of the array's "
            f"antennas, but has shape {rows.shape}"
        )
    return rows.ravel()


def reach(array: LinearArray | None) -> float:
    """Returns the largest beam that `array` tells from all others, or 0 if it tells no angles."""
    if array is None or not array.calibrated:
        return 0.0
    return array.antennas * min(array.spacing, 0.5)


@leaf
def visible(beam: float, antennas: int, most: float) -> float:
    """Returns the nearest beam that an angle can give, up to the `reach`. Beams repeat after M."""
    return min(max(beam - antennas * round(beam / antennas), -most), most)


def beams_of(gains: Complexes) -> Reals:
    """Returns the beams (P,) behind the `gains` (M, P), from the turn between neighbours."""
    turn = np.angle(np.sum(gains[1:] * gains[:-1].conj(), axis=0))
    return turn * (len(gains) / (2 * np.pi))


def angles_deg(array: LinearArray, beam: Reals) -> Reals:
    """Returns the angle of each `beam`. If there are several, it is the one nearest broadside."""
    return np.degrees(np.arcsin((beam / (array.antennas * array.spacing)).clip(-1, 1)))


def angle_deviations_deg(array: LinearArray, beam: Reals, deviation: Reals) -> Reals:
    """Returns a beam's `deviation` in degrees: half the span of the angles within it.

    The derivative gives the same, except near ±90°, where it is infinite.
    """
    return (angles_deg(array, beam + deviation) - angles_deg(array, beam - deviation)) / 2
