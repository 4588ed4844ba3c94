"""The Cramér-Rao bound on paths estimated from one pilot block."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _checks
from ..._equality import equal_fields
from ..._types import Complexes, Reals
from ..channel.antennas import LinearArray, several
from ..channel.paths import Paths
from ..channel.pieces import Pieces
from ..frame.grid import Grid, require_one_prefix
from ..frame.pattern import PilotPattern, prior_of
from .masked.leak import whitened
from .masked.sounding import Sounding, window_for

_NEXT_TO_NONE = 1e-6  # Stands in for a noise of 0 in the weights. The bound is then 0 anyway.


@dataclass(frozen=True, eq=False)
class Bound:
    """The least errors of an unbiased estimator that knows how many paths there are.

    Attributes:
        nmse: Of the channel matrix, as a plain ratio. It is close to 2Pσ²/L.
        delay_var: Of each path, in samples².
        doppler_var: Of each path, in bins².
        angle_var: Of each path, in degrees², for a calibrated array.

    >>> from gnuradio.otfs_cs.dsp import constant_modulus_pilot
    >>> grid, paths = Grid(16, 16), Paths(delay=[2.3], doppler=[-1.4], gain=[1])
    >>> bound = cramer_rao_bound(paths, constant_modulus_pilot(grid), grid, noise_var=0.01)
    >>> print(f"{10 * np.log10(bound.nmse):.0f} dB, ±{bound.delay_var[0] ** 0.5:.3f} samples")
    -41 dB, ±0.002 samples
    """

    nmse: float
    delay_var: Reals
    doppler_var: Reals
    angle_var: Reals | None = None

    __eq__ = equal_fields


def cramer_rao_bound(
    paths: Paths,
    pilot: ArrayLike | PilotPattern,
    grid: Grid,
    noise_var: float,
    array: LinearArray | None = None,
    band: float = 1.0,
) -> Bound:
    """The bound for `paths`, with their gains, delays and Dopplers all unknown.

    With an `array` their angles are unknown too, or if it is not calibrated, each antenna's gains.
    `band` is the share of the band that counts, as in an `Estimate`.

    It is computed in double precision, apart from the estimator's kernels, so that it can judge
    them. Of a pattern it counts the cells that "joint" fits, with the data that leaks into them
    as Gaussian noise. Data that lies on a superimposed pilot is not counted.
    """
    _checks.instance("paths", paths, Paths)
    sent, array = prior_of(pilot, grid), several(array)
    noise_var, band = _checks.real("noise_var", noise_var, 0), _checks.real("band", band, 0, 1)
    if not (len(paths) and paths.gain.all()):
        raise ValueError("paths must hold at least one path, and none with a gain of zero")
    if isinstance(pilot, PilotPattern) and (array is not None or band < 1):
        raise ValueError("a PilotPattern has a bound only for one antenna and the whole band")
    sounding = Sounding(grid, window_for(pilot, grid, None, None), sent)
    arrays = paths.delay, paths.doppler, paths.gain
    sounding = whitened(grid, sounding.window, sent, arrays, noise_var or _NEXT_TO_NONE) or sounding
    pieces, count = sounding.pieces, len(paths)
    in_frequency, in_time = _derivatives(paths, pieces)
    of_samples = sounding.seen(sounding.filtered(in_frequency) * in_time)
    if band < 1:
        require_one_prefix(grid, "a band")
        of_samples = _within(band, paths, of_samples)
    rows, at_antennas = _unknowns(paths, array)
    pairs, across = np.ix_(rows, rows), at_antennas.conj().T @ at_antennas
    information = 2 * ((of_samples.conj() @ of_samples.T)[pairs] * across).real
    units = np.sqrt(np.diag(information))
    if not units.all() or np.linalg.cond(information / np.outer(units, units)) > 1e14:
        raise ValueError("this pilot cannot tell these paths apart; merge those that coincide")
    covariance = noise_var * np.linalg.inv(information)

    # Each derivative of H is a filter followed by a window, and a factor at each antenna.
    overlaps = pieces.overlaps(in_frequency, in_time)
    channel_energy = np.sum(overlaps[:count, :count] * across[:count, :count]).real
    error = np.sum(covariance * (overlaps[pairs] * across).real)
    delay_var, doppler_var, third = np.diag(covariance).reshape(-1, count)[:3]
    angle_var = third if array is not None and array.calibrated else None
    return Bound(float(error / channel_energy), delay_var, doppler_var, angle_var)


def _derivatives(paths: Paths, pieces: Pieces) -> tuple[Complexes, Complexes]:
    """Both factors of each path at unit gain, and of its derivatives by delay and by Doppler."""
    ramps, phasors = pieces.responses(paths.delay), pieces.phasors(paths.doppler)
    return (
        np.vstack([ramps, ramps * pieces.by_delay, ramps]),
        np.vstack([phasors, phasors, phasors * pieces.by_doppler]),
    )


def _unknowns(paths: Paths, array: LinearArray | None) -> tuple[NDArray[np.intp], Complexes]:
    """For each real unknown, its row of `_derivatives` and that row's factor at each antenna.

    They come P at a time: delays, Dopplers, any angles, and the gains' real and imaginary parts.
    """
    count = len(paths)
    gains = paths.gain[None] if array is None else array.gains(paths)
    factors, free = [gains, gains], [np.outer(one, np.ones(count)) for one in np.eye(len(gains))]
    if array is not None and array.calibrated:
        if paths.angle_deg is None:
            raise ValueError("paths need angle_deg for a calibrated array; or set calibrated=False")
        turns = array.spacing * np.outer(range(len(gains)), np.cos(np.radians(paths.angle_deg)))
        factors, free = [*factors, 2j * np.pi * np.radians(turns) * gains], [gains / paths.gain]
    for each in free:
        factors += [each, 1j * each]
    kinds = np.array([1, 2] + [0] * (len(factors) - 2))
    return (kinds[:, None] * count + np.arange(count)).ravel(), np.hstack(factors)


def _within(band: float, paths: Paths, samples: Complexes) -> Complexes:
    """The DFT bins of `samples` in a share of the band, which lies about the mean Doppler."""
    size = samples.shape[-1]
    bins, centre = round(band * size), np.average(paths.doppler, weights=abs(paths.gain) ** 2)
    kept = round(centre - (bins - 1) / 2) + np.arange(bins)
    return np.fft.fft(samples, norm="ortho")[:, kept % size]
