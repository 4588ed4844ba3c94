"""Turns paths into targets, in metres and metres a second."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._types import Reals
from ..channel.paths import Paths
from ..channel.rays import SPEED_OF_LIGHT
from ..estimation.estimate import Estimate
from ..frame.grid import Grid
from ..synchronization.block_synchronizer import SyncedBlock


@dataclass(frozen=True, eq=False)
class Targets:
    """Lists each point of an estimate as a target, in its order, with standard deviations.

    Attributes:
        range_m, range_std_m: The distance.
        speed_mps, speed_std_mps: The rate at which that shrinks.
        path: Its index among the estimate's paths.

    >>> from gnuradio.otfs_cs import dsp
    >>> estimate = dsp.Estimate(dsp.Paths(delay=[2], doppler=[0], gain=[1]), noise_var=0)
    >>> dsp.Radar(24e9).targets(estimate, dsp.Grid(samp_rate=1e6)).range_m.round(1).tolist()
    [299.8]
    """

    range_m: Reals
    speed_mps: Reals
    range_std_m: Reals
    speed_std_mps: Reals
    path: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))


@dataclass(frozen=True)
class Radar:
    """Turns delays into ranges, and Dopplers into speeds.

    Args:
        carrier_hz: The carrier frequency.
        two_way: Whether the signal goes there and back, which halves range and speed.
        leakage: Whether the strongest path is the transmitter's own leakage, or a direct path.
            Ranges and speeds then count from it, so a radio's latency and offset drop out.

    >>> from gnuradio.otfs_cs import dsp
    >>> grid = dsp.Grid(64, 64, samp_rate=30.72e6)
    >>> [round(unit, 2) for unit in dsp.Radar(24e9).bin_size(grid)]
    [4.88, 46.84]
    """

    carrier_hz: float
    two_way: bool = True
    leakage: bool = False

    def __post_init__(self) -> None:
        self.__dict__.update(carrier_hz=_checks.positive("carrier_hz", self.carrier_hz))
        for name in ("two_way", "leakage"):
            if (value := getattr(self, name)) not in (True, False):
                raise ValueError(f"{name} must be True or False, not {value!r}")

    def __str__(self) -> str:
        """Short enough for a block's face in GRC."""
        return f"{self.carrier_hz / 1e9:.4g} GHz, {'two' if self.two_way else 'one'}-way"

    def bin_size(self, grid: Grid) -> tuple[float, float]:
        """Returns the metres in one sample of delay, and the m/s in one bin of Doppler."""
        _checks.instance("grid", grid, Grid)
        if grid.samp_rate is None:
            raise ValueError("grid needs a samp_rate, the symbol rate, to give ranges and speeds")
        speed = SPEED_OF_LIGHT / (2 if self.two_way else 1)
        return speed / grid.samp_rate, speed * grid.samp_rate / (grid.size * self.carrier_hz)

    def targets(self, estimate: Estimate, grid: Grid, synced: SyncedBlock | None = None) -> Targets:
        """Returns the points as targets. Give the block, if it came from a synchronizer."""
        _checks.instance("estimate", estimate, Estimate)
        (metres, speed), offsets = self.bin_size(grid), (0.0, 0.0)
        if synced is not None:
            _checks.instance("synced", synced, SyncedBlock)
            offsets = synced.delay_offset, synced.carrier_offset * grid.size
        paths, stds = _from_zero(self, estimate.paths, *offsets), deviations_of(estimate, np.nan)
        if self.leakage and paths:
            zero = np.abs(paths.gain).argmax()
            stds = np.hypot(stds, stds[:, [zero]])
            stds[:, zero] = 0
        kept = np.flatnonzero(estimate.kind == "point")
        ranges, speeds = paths.delay[kept] * metres, paths.doppler[kept] * speed
        return Targets(ranges, speeds, stds[0, kept] * metres, stds[1, kept] * speed, kept)


def echoes(
    radar: Radar, paths: Paths, delay: float = 0.0, doppler: float = 0.0
) -> tuple[Paths, NDArray[np.intp]]:
    """Returns all `paths` but the leakage, counted from zero range and speed, and which those are.

    `delay` and `doppler` are what a synchronizer has taken out.
    """
    paths, kept = _from_zero(radar, paths, delay, doppler), np.arange(len(paths))
    if radar.leakage and paths:
        kept = np.delete(kept, np.abs(paths.gain).argmax())
    return Paths(paths.delay[kept], paths.doppler[kept], paths.gain[kept]), kept


def _from_zero(radar: Radar, paths: Paths, delay: float, doppler: float) -> Paths:
    if radar.leakage and paths:
        zero = np.abs(paths.gain).argmax()
        delay, doppler = -paths.delay[zero], -paths.doppler[zero]
    return Paths(paths.delay + delay, paths.doppler + doppler, paths.gain)


def deviations_of(estimate: Estimate, unknown: float) -> Reals:
    """Returns the standard deviations at [delay or Doppler, path], or `unknown` for none."""
    if len(estimate.delay_std) != len(estimate.paths):
        return np.full((2, len(estimate.paths)), unknown)
    stds = np.array([estimate.delay_std, estimate.doppler_std])
    return np.where(np.isfinite(stds), stds, unknown)
