"""Tells our preamble from other signals that repeat, as keyed carriers and pulse trains do.

The preamble's halves are opposite chirps. Undoing each gives the channel's delay profile, so the
two profiles are peaked and alike, whatever the echoes and the Doppler. Any other signal is smeared
over all delays. Nothing is counted or advised on as ours without this evidence.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from ..._types import Complexes, Reals, Samples
from ..format import layout, strip_layout
from ..format.header import FrameSettings
from ..format.preamble import PERIOD, preamble

_ROW = 2 * PERIOD  # Symbols over which the channel is taken as fixed.
_STEPS = 4  # Carriers that are tried from one tooth of the spectrum to the next,
_CARRIERS = np.arange(-6, 7)  # up to 9% of the symbol rate.
# The likeness that is ours. Keying, FSK, pulses and OFDM reached 1.41 where the detector and the
# pilot's search had taken them for a burst, and 3.0 anywhere. One path at −4 dB gives about 3.
WITH_PILOT, ALONE = 1.5, 3.5


def likeness(profiles: Reals) -> Reals:
    """How well two halves' `profiles`, shape (2, ..., delays), agree. By chance it is about 1."""
    first, second = profiles / (profiles.mean(axis=-1, keepdims=True) + 1e-300)
    return np.asarray((first * second).mean(axis=-1))


def preamble_samples(link: FrameSettings) -> int:
    """The length of the `link`'s preamble."""
    embedded = link.pilots == "embedded"
    return (strip_layout.PREAMBLE_SYMBOLS if embedded else layout.PREAMBLE_SYMBOLS) * link.sps


def preamble_likeness(samples: Samples, sps: int) -> float:
    """The `likeness` of these `preamble_samples`, at the right rate and about the right carrier."""
    bins, chirps = _teeth()
    spectra = np.fft.fft(samples.reshape(2, -1, _ROW * sps), _STEPS * PERIOD * sps)
    teeth = np.array([half[:, places] for half, places in zip(spectra, bins, strict=True)])
    # Phases alone, so that neither a loud moment nor a loud frequency outweighs the others.
    phases = np.exp(1j * np.angle(teeth)) * chirps[:, None, None]
    profiles = (abs(np.fft.ifft(phases)) ** 2).mean(axis=1)
    return float(likeness(profiles).max())


@functools.cache
def _teeth() -> tuple[NDArray[np.intp], Complexes]:
    """Each half's bins by carrier, and the conjugates of what was sent in them."""
    bins = _STEPS * np.arange(-PERIOD // 2, PERIOD // 2) + np.array([[0], [_STEPS // 2]])
    sent = np.fft.fft(preamble(2 * _ROW).reshape(2, -1), _STEPS * PERIOD)
    return bins[:, None] + _CARRIERS[:, None], np.take_along_axis(sent, bins, 1).conj()
