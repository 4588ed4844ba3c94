"""Holds what the estimators give their users."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._types import Reals
from ..channel.antennas import LinearArray, angle_deviations_deg, several
from ..channel.path_channel import BEAM, DELAY, DOPPLER, ranked
from ..channel.paths import Paths, unchecked_paths
from ..channel.picture import power_map
from ..frame.pulse import Pulse
from .kinds import DIFFUSE, NAMES, POINT

_NONE: Reals = np.empty(0)
_PLACES = "delay", "doppler"
# Of a spectrum, in samples and bins: the margin, and the finest step if it has room for so many.
_MARGIN, _STEP, _MOST_STEPS = 2.0, 0.25, 1024


@dataclass(frozen=True)
class Estimate:
    """Holds the paths that one pilot block, signal or frequency response shows.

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
        kind: Of each path. A "point" is resolved, and its deviations hold. "diffuse" ones stand for
            scattering, or for rays too close to tell apart. "outside" is energy from more than
            half a cell beyond the window.
        diffuse_power: That of the diffuse part, in the units of a gain's square.
        lattice: Where the diffuse part was fitted as a field, its many paths. Otherwise None.
        array: The antennas that the `lattice` has gains for.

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
    kind: NDArray[np.str_] = field(default_factory=lambda: NAMES[:0], compare=False)
    diffuse_power: float = 0.0
    lattice: Paths | None = field(default=None, repr=False)
    array: LinearArray | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not len(self.kind):
            self.__dict__["kind"] = NAMES[:1].repeat(len(self.paths))

    @classmethod
    def empty(cls, array: LinearArray | None = None) -> Estimate:
        """Returns the estimate of a block that holds nothing usable."""
        paths, array = Paths(), several(array)
        if array is not None:
            no_gains = np.empty((array.antennas, 0))
            paths = Paths(angle_deg=()) if array.calibrated else Paths(antenna_gain=no_gains)
        return cls(paths, 0.0, -math.inf)

    @property
    def exact(self) -> Paths:
        """The whole fit: the `paths`, or the points among them and the `lattice`.

        `nmse`, `lmmse`, `detect` and `channel_matrix` use this when they are given the estimate.
        """
        if self.lattice is None:
            return self.paths
        paths, lattice, kept = self.paths, self.lattice, self.kind == NAMES[POINT]
        parts = (
            np.append(paths.delay[kept], lattice.delay),
            np.append(paths.doppler[kept], lattice.doppler),
        )
        if lattice.antenna_gain is None or self.array is None:
            return unchecked_paths(*parts, np.append(paths.gain[kept], lattice.gain))
        gains = np.hstack([self.array.gains(paths)[:, kept], lattice.antenna_gain])
        return unchecked_paths(*parts, gains[0], antenna_gain=gains)

    def spectrum(self) -> tuple[Reals, Reals, Reals]:
        """Returns the delays in samples, the Dopplers in bins, and the power at [delay, Doppler].

        The map covers the fit with a margin, and sums to the channel's power. A point shows as a
        spot, with none of the sidelobes that `Estimator.response` has.
        """
        paths, powers = self.exact, abs(self.exact.gain) ** 2
        is_diffuse = self.kind == NAMES[DIFFUSE]
        if self.lattice is not None:
            is_diffuse = np.arange(len(paths)) >= len(paths) - len(self.lattice)
        # Close paths add in amplitude, so their own powers only say where theirs lies.
        powers[is_diffuse] *= self.diffuse_power / (powers[is_diffuse].sum() or 1)
        (delays, delay_blur), (dopplers, doppler_blur) = (
            _axis(getattr(paths, it), getattr(self.lattice or Paths(), it)) for it in _PLACES
        )
        spots = power_map(paths, powers, delays, dopplers, (delay_blur, doppler_blur))
        return delays, dopplers, spots * (powers.sum() / (spots.sum() or 1))

    @property
    def diffuse_db(self) -> float:
        """The diffuse share of the power, or −inf if there is none."""
        if not self.diffuse_power:
            return -math.inf
        is_apart = (
            self.kind != NAMES[DIFFUSE] if self.lattice is None else self.kind == NAMES[POINT]
        )
        others = float(np.sum(abs(self.paths.gain[is_apart]) ** 2))
        return 10 * math.log10(self.diffuse_power / (self.diffuse_power + others))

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


def _axis(places: Reals, lattice: Reals) -> tuple[Reals, float]:
    """A spectrum's axis around the `places`, and a blur that hides the gaps of a `lattice`."""
    gaps = np.diff(np.unique(lattice))
    low, high = (places.min(), places.max()) if places.size else (0.0, 0.0)
    step = _STEP * math.ceil((high - low + 2 * _MARGIN) / (_STEP * _MOST_STEPS))
    steps = np.arange(math.floor((low - _MARGIN) / step), math.ceil((high + _MARGIN) / step) + 1)
    return steps * step, max(step, 0.7 * gaps.min() if gaps.size else 0.0)


def no_paths(array: LinearArray | None, **units: Any) -> Estimate:
    """Returns `Estimate.empty`, with the `units` that its paths would have had."""
    return replace(Estimate.empty(array), **units)


def estimate_of(
    fit: tuple[Any, ...],
    array: LinearArray | None,
    factor: float,
    noise: float,
    noise_var: float,
    **others: Any,
) -> Estimate:
    """Builds an `Estimate` from a `fit`'s places, gains and `ChannelState.details`.

    It saw unit power, of which `noise` was noise. The gains are multiplied by `factor`, and
    `noise_var` is the noise at the user's level.
    """
    places, gains, deviations, kinds, diffuse_power, lattice = fit
    deviations = places * math.nan if deviations is None else deviations
    found, rows, order = ranked(places, gains, deviations, array, (factor, 0, 1, 0.0))
    if array is not None and array.calibrated:
        others["angle_std_deg"] = angle_deviations_deg(array, rows[BEAM], rows[3 + BEAM])
    if kinds is not None:
        others["kind"] = NAMES.take(kinds.take(order))
    if lattice is not None:
        cells, weights = lattice[0], lattice[1] * factor
        each = {} if array is None else {"antenna_gain": weights}
        others["lattice"] = unchecked_paths(cells[DELAY], cells[DOPPLER], weights[0], **each)
        others["array"] = array
    snr = max(1 - noise, 0.0) / max(noise, 1e-15) if gains.size else 0.0
    snr_db = 10 * math.log10(snr) if snr else -math.inf
    others["diffuse_power"] = diffuse_power * factor * factor
    return Estimate(found, noise_var, snr_db, rows[3 + DELAY], rows[3 + DOPPLER], **others)
