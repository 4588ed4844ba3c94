"""A Gaussian field over delay and Doppler, with a prior that it learns from one measurement.

This is the dense part of RIMAX (Richter, "Estimation of Radio Channel Parameters", 2005). The field
is a path at each point of a lattice, whose power is a delay profile times a Doppler spectrum.
"""

from __future__ import annotations

import functools

import numpy as np

from ...._kernels.jit import kernel
from ...._kernels.linalg import combine
from ...._kernels.vectors import empty_rows, energy, multiply, scale
from ...._types import Matrix, Reals, Samples
from ...channel.path_channel import DELAY, DOPPLER
from ..fit import ROUNDING
from ..model import shift_rows
from ..problem import Geometry, atoms_at
from ..selection import seen
from ..sounding import Found, Packed, Sounding, unpacked
from ._profile import coordinates, learn, mode_weights, profile_of
from ._wiener import cancel_modes, correlate_modes, solve

_STEPS = 10  # Of learning. Twice as many gain 0.1 dB.
_NEGLIGIBLE = 0.03  # A mode with fewer noise variances is left out of the fit,
_DORMANT = 3e-5  # and with fewer than this it is not even looked at.
_WHITENED = 1e-2  # The relative error of what `whitened` gives.
_FULLEST = 0.9  # The field may take at most this share of the numbers.


class Field:
    """Each antenna has a field of its own, and all have the same prior.

    Args:
        sounding: What was measured.
        target: What the field is to explain, through the selection: shape (M, n).
        lattice: The delays, and the Dopplers.
        powers: Of each of those, to start from.
        centre: Where the power lies, as one path. Its drift is that of the field.
        least_noise: The noise variance, as far as it is known.

    Attributes:
        whole: The `target` with any points that have been taken out of it.
        profiles: The prior's two axes.
        residual: What the latest `fit` has left of the `target`,
        noise_var: and the noise that this shows.
        freedom: How many numbers it has taken at each antenna.
        energy: Of a path of gain 1.
    """

    def __init__(
        self,
        sounding: Sounding,
        target: Samples,
        lattice: list[Reals],
        powers: list[Reals],
        centre: Geometry,
        least_noise: float,
    ) -> None:
        self.sounding, self.target, self.lattice, self.centre = sounding, target, lattice, centre
        self.whole = target
        job = sounding.packed(), sounding.silence(), lattice[DELAY], lattice[DOPPLER], *centre
        self._signals, (delays, dopplers), self.energy = _axes(*job)
        self.profiles = (
            profile_of(delays, powers[DELAY], self.energy),
            profile_of(dopplers, powers[DOPPLER], 1.0),
        )
        self._modes = np.zeros((len(target), len(dopplers), len(delays)), np.complex64)
        self._gains = self._modes.reshape(len(target), -1)
        total = energy(target.reshape(-1))
        self.residual, self.noise_var, self.freedom = target, total / target.size, 0.0
        self._least_noise = max(least_noise, ROUNDING * total)
        self._draw_modes()

    def learn(self, steps: int = _STEPS) -> None:
        """Adapt the prior to the latest `fit`, or at first to the matched filter. Then `fit`."""
        awake = (self._values > _DORMANT * self.noise_var).astype(float)
        self._gains += correlate_modes((*self._parts, awake), self.residual)
        learn(
            self.profiles[DELAY][:], self.profiles[DOPPLER][:], self._modes, self.noise_var, steps
        )
        self._draw_modes()

    def fit(self, noise_var: float = 0.0) -> None:
        """The Wiener estimate at this `noise_var`, or else at the one that has shown."""
        numbers, noise_var = (
            self.target.shape[1],
            max(noise_var or self.noise_var, self._least_noise),
        )
        while (shrink := self._values / (self._values + noise_var)).sum() > _FULLEST * numbers:
            noise_var *= 2
        is_kept = shrink > _NEGLIGIBLE
        self._variances, self.freedom = is_kept * self._values / noise_var, shrink[is_kept].sum()
        self._modes *= is_kept * shrink
        self.residual, parts = self.target.copy(), (*self._parts, self._variances)
        cancel_modes(parts, self._gains, self.residual)
        solve(parts, self._gains, self.residual, 1 / numbers)
        shown = energy(self.residual.reshape(-1)) / (len(self.target) * (numbers - self.freedom))
        self.noise_var = max(shown, self._least_noise)
        self.__dict__.pop("gains", None)

    def take_out(self, points: Found) -> None:
        """`fit` what these `points` leave of the `whole`."""
        self.target = self.sounding.residual(self.whole, points)
        self.fit()

    def whitened(self, rows: Samples) -> tuple[Samples, Samples]:
        """`rows` and the `target`, in coordinates in which the field and the noise are white.

        Those are what a fit leaves, and then its modes over their standard deviations.
        """
        gains, left = np.zeros((len(rows), self._variances.size), np.complex64), rows.copy()
        solve((*self._parts, self._variances), gains, left, _WHITENED)
        kept = np.flatnonzero(self._variances)
        scales = self._variances.take(kept).astype(np.float32) ** -0.5
        ours = np.hstack([self.residual, self._gains[:, kept] * scales])
        return np.hstack([left, gains[:, kept] * scales]), ours

    @functools.cached_property
    def gains(self) -> Samples:
        """Of the lattice's paths, at [antenna, delay, Doppler]."""
        by_delay, by_doppler = self._weights
        halves = (combine(modes, by_delay).T.copy() for modes in self._modes)
        return np.array([combine(half, by_doppler) for half in halves])

    @property
    def power(self) -> float:
        """Of the estimate, in the units of a gain's square."""
        return (energy((self.target - self.residual).reshape(-1)) + 1e-30) / (
            len(self.target) * self.energy
        )

    def _draw_modes(self) -> None:
        self._weights = [mode_weights(profile[:]) for profile in self.profiles]
        self._parts = self.sounding.selection[:], *map(combine, self._weights, self._signals)
        self._values = np.outer(self.profiles[DOPPLER].values, self.profiles[DELAY].values)


@kernel
def _axes(
    sounding: Packed,
    silence: Matrix[Samples],
    delays: Reals,
    dopplers: Reals,
    centre: Matrix[Reals],
    drift: float,
) -> tuple[tuple[Samples, Samples], tuple[Samples, Samples], float]:
    """The echo of each delay and the phasor of each Doppler; the `coordinates` of their atoms on a
    cross through the `centre`; and its atom's energy, which only the delays' coordinates carry."""
    problem, places = unpacked(sounding, silence), np.zeros((3, len(delays) + 1))
    for i in range(len(delays) + 1):
        places[DELAY, i] = delays[i] if i < len(delays) else centre[DELAY, 0]
        places[DOPPLER, i] = centre[DOPPLER, 0]
    echoes, atoms = atoms_at(problem, Geometry(places, drift))
    central, ones = energy(atoms[-1]) + 1e-30, np.ones(silence.size, np.complex64)
    phasors, moved = empty_rows(len(dopplers), ones.size), empty_rows(len(dopplers), ones.size)
    for j in range(len(dopplers)):
        shift_rows(problem.model, dopplers[j] - centre[DOPPLER, 0], ones, phasors[j])
        multiply(phasors[j], echoes[-1], moved[j])
        scale(moved[j], complex(central**-0.5), moved[j])
    by_doppler = coordinates(seen(problem.selector, moved))
    return (echoes[:-1], phasors), (coordinates(atoms[:-1]), by_doppler), central
