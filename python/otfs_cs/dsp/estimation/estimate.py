"""What the estimators give their users."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._types import Complexes, Reals
from ..channel.antennas import LinearArray, several
from ..channel.beams import angle_deviations_deg
from ..channel.path_channel import BEAM, DELAY, DOPPLER, ranked
from ..channel.paths import Paths
from ..frame.pulse import Pulse

_NONE: Reals = np.empty(0)


@dataclass(frozen=True)
class Estimate:
    """The paths that one pilot block, signal or frequency response shows.

    Where the rate is known, `delay_s`, `doppler_hz`, `delay_std_s` and `doppler_std_hz` give them
    in seconds and hertz. Otherwise those are None.

    Attributes:
        paths: Strongest first, with gains at time 0: in a block, its n = 0.
        noise_var: The complex noise variance of a sample, as given or as estimated.
        snr_db: Received signal energy per symbol over noise density; −inf without a path.
        delay_std: The standard deviation of each path's delay, in samples,
        doppler_std: and of its Doppler, in bins.
        band: The share of the band that was fitted: 1, unless the channel is not true at its edges.
        pulse: The pulse that the paths were fitted with, if any.
        angle_std_deg: The standard deviation of each path's angle, with a calibrated array.
        sample_s: The seconds in one of the `paths`' samples,
        bin_hz: and the hertz in one of their bins.
        drift_ppm: How fast all delays grow, as when two clocks differ. One block shows none.

    >>> len(Estimate.empty().paths)
    0
    """

    paths: Paths
    noise_var: float
    snr_db: float = math.nan
    delay_std: Reals = field(default_factory=lambda: _NONE, compare=False)
    doppler_std: Reals = field(default_factory=lambda: _NONE, compare=False)
    band: float = 1.0
    pulse: Pulse | None = None
    angle_std_deg: Reals = field(default_factory=lambda: _NONE, compare=False)
    sample_s: float | None = field(default=None, compare=False)
    bin_hz: float | None = field(default=None, compare=False)
    drift_ppm: float = 0.0

    @classmethod
    def empty(cls, array: LinearArray | None = None) -> Estimate:
        """The estimate of a block that holds nothing usable."""
        paths, array = Paths(), several(array)
        if array is not None:
            no_gains = np.empty((array.antennas, 0))
            paths = Paths(angle_deg=()) if array.calibrated else Paths(antenna_gain=no_gains)
        return cls(paths, 0.0, -math.inf)

    @property
    def delay_s(self) -> Reals | None:
        """Each path's delay in seconds."""
        return None if self.sample_s is None else self.paths.delay * self.sample_s

    @property
    def doppler_hz(self) -> Reals | None:
        """Each path's Doppler in hertz."""
        return None if self.bin_hz is None else self.paths.doppler * self.bin_hz

    @property
    def delay_std_s(self) -> Reals | None:
        """The standard deviation of each `delay_s`."""
        return None if self.sample_s is None else self.delay_std * self.sample_s

    @property
    def doppler_std_hz(self) -> Reals | None:
        """The standard deviation of each `doppler_hz`."""
        return None if self.bin_hz is None else self.doppler_std * self.bin_hz


def no_paths(array: LinearArray | None, **units: Any) -> Estimate:
    """`Estimate.empty`, with the `units` that its paths would have had."""
    return replace(Estimate.empty(array), **units)


def estimate_of(
    paths: tuple[Reals, Complexes, Reals | None],
    array: LinearArray | None,
    factor: float,
    noise: float,
    noise_var: float,
    **others: Any,
) -> Estimate:
    """From a fit's places, gains and deviations. It saw unit power, of which `noise` was noise.

    The gains are multiplied by `factor`, and `noise_var` is the noise at the user's level.
    """
    places, gains, deviations = paths
    deviations = places * math.nan if deviations is None else deviations
    found, rows = ranked(places, gains, deviations, array, (factor, 0, 1, 0.0))
    if array is not None and array.calibrated:
        others["angle_std_deg"] = angle_deviations_deg(array, rows[BEAM], rows[3 + BEAM])
    snr = max(1 - noise, 0.0) / max(noise, 1e-15) if gains.size else 0.0
    snr_db = 10 * math.log10(snr) if snr else -math.inf
    return Estimate(found, noise_var, snr_db, rows[3 + DELAY], rows[3 + DOPPLER], **others)
