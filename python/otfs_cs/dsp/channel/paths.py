"""Describes a channel as a list of paths, in samples and Doppler bins."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._equality import equal_fields
from ..._types import Complexes, Reals
from ..frame.grid import Grid
from ..frame.pulse import Pulse


@dataclass(frozen=True, init=False, eq=False)
class Paths:
    """Lists a channel's paths, each with a delay, a Doppler and a gain.

        y[n] = Σ gain · exp(j2π·doppler·n/L) · x(n − delay), with n = 0 just after a prefix.

    n counts samples on the wire, so the same paths are the same channel under every guard.

    For seconds and hertz, as `Profile.draw` gives them, use `profile.draw(...).to_paths(grid)`.

    Args:
        delay: In samples, not only whole ones.
        doppler: In bins, which are cycles per L samples. Positive raises the frequency.
        gain: Complex amplitudes at n = 0.
        angle_deg: Where they come from, for a `LinearArray`: −90 to 90, and 0 is broadside.
        antenna_gain: In place of `gain` and angles, a row of gains for each antenna. `gain` then
            has their RMS magnitude, and antenna 0's phase.

    >>> paths = Paths(delay=[0, 2.5], doppler=[0, 0.25], gain=[1, 0.5])
    >>> len(paths)
    2
    >>> np.angle(paths.advanced(Grid(cp_len=0)).gain, deg=True).round().tolist()
    [0.0, 90.0]
    """

    delay: Reals
    doppler: Reals
    gain: Complexes
    angle_deg: Reals | None = None
    antenna_gain: Complexes | None = None

    def __init__(
        self,
        delay: ArrayLike = (),
        doppler: ArrayLike = (),
        gain: ArrayLike = (),
        angle_deg: ArrayLike | None = None,
        antenna_gain: ArrayLike | None = None,
    ) -> None:
        delay = _checks.vector("delay", delay, np.float64)
        doppler = _checks.vector("doppler", doppler, np.float64)
        gain = _checks.vector("gain", gain, np.complex128)
        if antenna_gain is not None:
            if len(gain) or angle_deg is not None:
                raise ValueError("antenna_gain takes the place of gain and angle_deg; omit those")
            rows = self.__dict__["antenna_gain"] = _checked_antenna_gain(antenna_gain, len(delay))
            gain = common_gain(rows)
        elif angle_deg is not None:
            self.__dict__["angle_deg"] = checked_angles("angle_deg", angle_deg, len(delay))
        if not len(delay) == len(doppler) == len(gain):
            raise ValueError(
                "delay, doppler and gain need one entry for each path, but have "
                f"{len(delay)}, {len(doppler)} and {len(gain)}"
            )
        self._hold(delay=delay, doppler=doppler, gain=gain)

    def _hold(self, **fields: Reals | Complexes) -> None:
        for values in fields.values():
            values.setflags(write=False)
        self.__dict__.update(fields)

    @classmethod
    def random(cls, grid: Grid, count: int = 3, seed: int | np.random.Generator = 0) -> Paths:
        """Draws the paper's channel: uniform over the grid, with Gaussian gains of power 1."""
        _checks.instance("grid", grid, Grid)
        count = _checks.integer("count", count, 1)
        rng = _checks.generator(seed, "paths")
        delay = rng.uniform(0, grid.delay_bins, count)
        doppler = rng.uniform(-grid.doppler_bins / 2, grid.doppler_bins / 2, count)
        gain = rng.standard_normal(2 * count).view(np.complex128)
        return cls(delay, doppler, gain / np.linalg.norm(gain))

    def advanced(self, grid: Grid, blocks: float = 1) -> Paths:
        """Returns the channel as seen `blocks` later. Doppler phases run on through guards."""
        _checks.instance("grid", grid, Grid)
        turns = self.doppler * (_checks.real("blocks", blocks) * grid.block_len / grid.size)
        turned = np.exp(2j * np.pi * turns)
        if self.antenna_gain is not None:
            return Paths(self.delay, self.doppler, antenna_gain=self.antenna_gain * turned)
        return Paths(self.delay, self.doppler, self.gain * turned, self.angle_deg)

    def __len__(self) -> int:
        return len(self.delay)

    __eq__ = equal_fields

    def __repr__(self) -> str:
        names = ["delay", "doppler", "gain" if self.antenna_gain is None else "antenna_gain"]
        names += [] if self.angle_deg is None else ["angle_deg"]
        lists = (f"{name}={getattr(self, name).tolist()}" for name in names)
        return f"Paths({', '.join(lists)})"


def checked_angles(name: str, degrees: ArrayLike, count: int) -> Reals:
    """Checks that each of `count` paths has an angle, and returns them read-only."""
    angles = _checks.vector(name, degrees, np.float64)
    if len(angles) != count:
        raise ValueError(f"{name} needs one entry for each of {count} paths, not {len(angles)}")
    if (abs(angles) > 90).any():
        raise ValueError(f"{name} must be from -90 to 90 degrees, with 0 at broadside")
    angles.setflags(write=False)
    return angles


def common_gain(antenna_gain: Complexes) -> Complexes:
    """Returns one gain (P,) that stands for those of all antennas (M, P)."""
    size = np.hypot.reduce(abs(antenna_gain)) / len(antenna_gain) ** 0.5
    return size * np.exp(1j * np.angle(antenna_gain[0]))


def _checked_antenna_gain(antenna_gain: Any, count: int) -> Complexes:
    given = antenna_gain if np.iterable(antenna_gain) else ()
    rows = [_checks.vector("each row of antenna_gain", row, np.complex128) for row in given]
    if {len(row) for row in rows} != {count}:
        raise ValueError(f"antenna_gain needs a row of {count} gains for each antenna")
    gains = np.array(rows)
    gains.setflags(write=False)
    return gains


def unchecked_paths(
    delay: Reals, doppler: Reals, gain: Complexes, **directions: Reals | Complexes
) -> Paths:
    """Wraps a kernel's arrays as `Paths`. Checking them would cost a third of an estimate."""
    paths = Paths.__new__(Paths)
    paths._hold(delay=delay, doppler=doppler, gain=gain, **directions)
    return paths


def as_table(delay: Reals, doppler: Reals, gains: Complexes) -> tuple[Reals, Reals, Complexes]:
    """Returns the distinct delays and Dopplers, and the `gains` at [antenna, delay, Doppler]."""
    (delays, rows), (dopplers, columns) = (np.unique(it, False, True) for it in (delay, doppler))
    table = np.zeros((len(gains), len(delays), len(dopplers)), complex)
    for own, row in zip(table, gains, strict=True):
        np.add.at(own, (rows, columns), row)
    return delays, dopplers, table


def meant(channel: Any, pulse: Pulse | None) -> tuple[Any, Pulse | None]:
    """Returns a user's `channel` and `pulse`, or an `Estimate`'s exact fit and its own pulse."""
    if hasattr(channel, "exact"):
        return channel.exact, channel.pulse if pulse is None else pulse
    return channel, pulse
