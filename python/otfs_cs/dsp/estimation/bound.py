"""Computes the Cramér-Rao bound on paths that are estimated from one pilot block."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _checks
from ..._equality import equal_fields
from ..._types import Complexes, Reals
from ..channel.antennas import LinearArray, gains_at, several
from ..channel.entries import PathFactors
from ..channel.paths import Paths
from ..frame.grid import Grid, require_one_prefix
from ..frame.pattern import PilotPattern, prior_of
from ..frame.pulse import Pulse
from ..frame.waveform import Waveform
from .interface import window_for
from .leak import leak_of, whitened
from .selection import band_selection
from .sounding import block_sounding

_NEXT_TO_NONE = 1e-6  # Stands in for a noise of 0 in the weights. The bound is then 0 anyway.
_SINGULAR = 1e13  # Past this condition, the rounding of single-precision atoms decides the bound.


@dataclass(frozen=True, eq=False)
class Bound:
    """Holds the least errors of an unbiased estimator that knows how many paths there are.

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
    pulse: Pulse | None = None,
) -> Bound:
    """Returns the bound for `paths`, with their gains, delays and Dopplers all unknown.

    With an `array` their angles are unknown too, or if it is not calibrated, each antenna's gains.
    `band` is the share of the band that counts, and `pulse` the pulse, as in an `Estimate`.

    Of a pattern it counts the cells that "joint" fits, with the data that leaks into them as
    Gaussian noise. Data that lies on a superimposed pilot is not counted.
    """
    _checks.instance("paths", paths, Paths)
    sent, array = prior_of(pilot, grid), several(array)
    noise_var, band = _checks.real("noise_var", noise_var, 0), _checks.real("band", band, 0, 1)
    if not (len(paths) and paths.gain.all()):
        raise ValueError("paths must hold at least one path, and none with a gain of zero")
    waveform, count = Waveform.plain(grid, pulse), len(paths)
    places = np.array([paths.delay, paths.doppler, np.zeros(count)])
    sounding = block_sounding(waveform, window_for(pilot, grid, None, None), sent, None)
    selection = sounding.selection
    if band < 1:
        require_one_prefix(grid, "a band")
        if sounding.block:
            raise ValueError("a PilotPattern has a bound only for the whole band; give band=1")
        centre = np.average(places[1], weights=abs(paths.gain) ** 2)
        selection = band_selection(selection.tables, grid.size, 1, band, centre, False)
    elif leak := leak_of(sounding):
        gains = np.array(gains_at(array, paths))
        selection = whitened(leak.packed(), places, gains, noise_var or _NEXT_TO_NONE)
    of_samples = sounding._replace(selection=selection).derivatives(places).astype(complex)
    rows, at_antennas = _unknowns(paths, array)
    pairs, across = np.ix_(rows, rows), at_antennas.conj().T @ at_antennas
    information = 2 * ((of_samples.conj() @ of_samples.T)[pairs] * across).real
    units = np.sqrt(np.diag(information))
    if not units.all() or np.linalg.cond(information / np.outer(units, units)) > _SINGULAR:
        raise ValueError("this pilot cannot tell these paths apart; merge those that coincide")
    covariance = noise_var * np.linalg.inv(information)

    # Each derivative of H is a filter followed by a window, and a factor at each antenna.
    factors = PathFactors(grid, pulse)
    overlaps = factors.overlaps(*_derivatives(paths, factors))
    channel_energy = np.sum(overlaps[:count, :count] * across[:count, :count]).real
    error = np.sum(covariance * (overlaps[pairs] * across).real)
    delay_var, doppler_var, third = np.diag(covariance).reshape(-1, count)[:3]
    angle_var = third if array is not None and array.calibrated else None
    return Bound(float(error / channel_energy), delay_var, doppler_var, angle_var)


def _derivatives(paths: Paths, factors: PathFactors) -> tuple[Complexes, Complexes]:
    """Both factors of each path at unit gain, and of its derivatives by delay and by Doppler."""
    ramps, phasors = factors.responses(paths.delay), factors.phasors(paths.doppler)
    # As in the model, time counts from the middle. That changes only the gains' share.
    middle = factors.by_doppler.mean() + 1j * np.pi / factors.grid.size
    return (
        np.vstack([ramps, factors.responses(paths.delay, slope=True), ramps]),
        np.vstack([phasors, phasors, phasors * (factors.by_doppler - middle)]),
    )


def _unknowns(paths: Paths, array: LinearArray | None) -> tuple[NDArray[np.intp], Complexes]:
    """For each real unknown, its row of `_derivatives` and that row's factor at each antenna.

    They come P at a time: delays, Dopplers, any angles, and the gains' real and imaginary parts.
    """
    count = len(paths)
    gains = gains_at(array, paths)
    columns, free = [gains, gains], [np.outer(one, np.ones(count)) for one in np.eye(len(gains))]
    if array is not None and array.calibrated:
        if paths.angle_deg is None:
            raise ValueError("paths need angle_deg for a calibrated array; or set calibrated=False")
        turns = array.spacing * np.outer(range(len(gains)), np.cos(np.radians(paths.angle_deg)))
        columns, free = [*columns, 2j * np.pi * np.radians(turns) * gains], [gains / paths.gain]
    for each in free:
        columns += [each, 1j * each]
    kinds = np.array([1, 2] + [0] * (len(columns) - 2))
    return (kinds[:, None] * count + np.arange(count)).ravel(), np.hstack(columns)
