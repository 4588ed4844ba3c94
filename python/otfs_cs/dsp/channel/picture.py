"""Makes delay-Doppler pictures of a channel, for people to look at."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._types import Reals
from .paths import Paths, as_table


def path_response(paths: Paths, delays: Reals, dopplers: Reals) -> Reals:
    """Returns what `Estimator.response` would show with no noise and an ideal, long pilot.

    It is a power at [delay, Doppler], for `delays` in samples and `dopplers` in bins.
    """
    along_delay = np.sinc(delays[:, None] - paths.delay) * paths.gain
    # A block's time runs from 0, not from its middle, and so turns the Doppler kernel.
    detuning = paths.doppler[:, None] - dopplers
    along_doppler = np.sinc(detuning) * np.exp(1j * np.pi * detuning)
    return np.abs(np.einsum("dp,pv->dv", along_delay, along_doppler)) ** 2


def power_map(
    paths: Paths, powers: NDArray[Any], delays: Reals, dopplers: Reals, blur: Any
) -> Reals:
    """Returns the paths' `powers` at [delay, Doppler], each as a Gaussian with a peak of its power.

    The two deviations of that are the `blur`, in samples and bins.
    """
    rows, columns, (table,) = as_table(paths.delay, paths.doppler, powers[None].astype(complex))
    along_delay = np.exp(-0.5 * ((delays[:, None] - rows) / blur[0]) ** 2)
    along_doppler = np.exp(-0.5 * ((columns[:, None] - dopplers) / blur[1]) ** 2)
    return np.einsum("dv,vw->dw", np.einsum("dp,pv->dv", along_delay, table.real), along_doppler)


def apportioned(paths: Paths, is_diffuse: NDArray[np.bool_], diffuse_db: float) -> Paths:
    """Scales the diffuse `paths` down to that share of the power, if they have more.

    Close rays may have large gains that cancel, and those are not where the power lies.
    """
    powers, share = abs(paths.gain) ** 2, 10 ** (diffuse_db / 10)
    due, claimed = share * powers[~is_diffuse].sum(), (1 - share) * powers[is_diffuse].sum()
    if not claimed > due > 0:
        return paths
    factors = np.where(is_diffuse, np.sqrt(due / claimed), 1)
    return Paths(paths.delay, paths.doppler, paths.gain * factors)


def aligned(paths: Paths, reference: Paths) -> Paths:
    """Moves the `paths` together, so that their centre of power is that of `reference`."""
    weights, reference_weights = np.abs(paths.gain) ** 2, np.abs(reference.gain) ** 2
    if not (weights.any() and reference_weights.any()):
        return paths

    def moved(values: Reals, targets: Reals) -> Reals:
        centre = np.average(values, weights=weights)
        return values - centre + np.average(targets, weights=reference_weights)

    delay, doppler = moved(paths.delay, reference.delay), moved(paths.doppler, reference.doppler)
    return Paths(delay, doppler, paths.gain)
