"""LMMSE and expectation propagation over all antennas at once."""

from __future__ import annotations

import functools
from types import SimpleNamespace

import numpy as np

from ..._kernels.interpreting import interpreted
from ..._types import Samples
from ..channel.array_channel import ArrayChannel
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.constellation import Constellation
from ._ep import CLEAR, detect_block
from ._linear import block_of
from .decisions import Decisions
from .interface import Detection, Detector
from .lmmse import NO_PRIOR

COMBINERS = "lmmse", "ep"


class Combiner(Detector):
    """The detector of that `name`, on the antennas' channels stacked. Samples have shape (M·N,)."""

    def __init__(self, name: str, constellation: Constellation, tolerance: float) -> None:
        self._points, self._tolerance = constellation.points, tolerance
        self._clear = CLEAR * constellation.min_distance**2 if name == "ep" else 0.0

    def detect(
        self,
        received: Samples,
        state: ChannelState,
        prior: Belief | None = None,
        previous: Detection | None = None,
    ) -> Detection:
        waveform, prior, shared = state.channel.waveform, prior or NO_PRIOR, _shared()
        channel = ArrayChannel.widened(state.channel, received.size // waveform.size)
        stacked = channel.operator(received, state.trusted)
        block = shared.block_of(waveform.transforms, *stacked, self._points, state.noise_var)
        bins = np.zeros(waveform.grid.size, np.complex64)
        if previous is not None:
            bins[:] = previous.warm_start
        settings = self._tolerance, self._clear, state.trusted == 1
        found, predicted = shared.detect_block(block, prior.mean, prior.mean_var, *settings, bins)
        return Detection(found, predicted, block.matched_filter_bound, bins)


@functools.cache
def _shared() -> SimpleNamespace:
    """One antenna's detector, as Python."""
    return interpreted([block_of, detect_block], [Decisions])
