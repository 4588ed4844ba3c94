"""Delay-Doppler pictures of a channel, for people to look at."""

from __future__ import annotations

import numpy as np

from ..._types import Reals
from .paths import Paths


def path_response(paths: Paths, delays: Reals, dopplers: Reals) -> Reals:
    """What `Estimator.response` would show of `paths` with no noise and an ideal, long pilot.

    It is a power at [delay, Doppler], for `delays` in samples and `dopplers` in bins.
    """
    along_delay = np.sinc(delays[:, None] - paths.delay) * paths.gain
    # A block's time runs from 0, not from its middle, and so turns the Doppler kernel.
    detuning = paths.doppler[:, None] - dopplers
    along_doppler = np.sinc(detuning) * np.exp(1j * np.pi * detuning)
    return np.abs(np.einsum("dp,pv->dv", along_delay, along_doppler)) ** 2


def aligned(paths: Paths, reference: Paths) -> Paths:
    """`paths`, moved together so that their centre of power is that of `reference`."""
    weights, reference_weights = np.abs(paths.gain) ** 2, np.abs(reference.gain) ** 2
    if not (weights.any() and reference_weights.any()):
        return paths

    def moved(values: Reals, targets: Reals) -> Reals:
        centre = np.average(values, weights=weights)
        return values - centre + np.average(targets, weights=reference_weights)

    delay, doppler = moved(paths.delay, reference.delay), moved(paths.doppler, reference.doppler)
    return Paths(delay, doppler, paths.gain)
