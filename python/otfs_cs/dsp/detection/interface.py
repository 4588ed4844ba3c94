"""Defines what a detector is given, and what it returns."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..._types import Cells, Samples
from ..channel.entries import BlockMatrix, PathMatrix
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.constellation import Constellation
from .decisions import Decisions, calibrate


class Detection(NamedTuple):
    """Holds what a detector made of one block.

    Attributes:
        decisions: The unbiased symbols, their noise as measured, and the points behind them.
        predicted_var: The most noise that the symbols should have if the channel is right.
        matched_filter_bound: The least that they could have, with no interference.
        warm_start: Whatever would help this detector to do the same block again.
    """

    decisions: Decisions
    predicted_var: float
    matched_filter_bound: float
    warm_start: Any = None

    @classmethod
    def of(cls, symbols: Cells, predicted_var: float, constellation: Constellation) -> Detection:
        """Make one from about unbiased `symbols` (L,), and the noise that they should have."""
        variance = float(predicted_var)
        decisions = calibrate(np.array(symbols, np.complex64), constellation.points, variance)
        return cls(decisions, variance, variance)


class LinearModel(NamedTuple):
    """Models `samples` as `matrix`·cells + noise, near unit power. Cells not in `data` are 0."""

    samples: Samples
    matrix: BlockMatrix
    noise_var: float
    data: NDArray[np.bool_]


class Detector(Protocol):
    """Finds the cells that a block carried.

    It is made from a constellation and a tolerance. That says how closely an iterative detector
    should converge, as a share of its own error.
    """

    def detect(
        self,
        received: Samples,
        state: ChannelState,
        prior: Belief | None = None,
        previous: Detection | None = None,
    ) -> Detection:
        """Find the data behind a block's samples, which are finite and near unit power.

        Args:
            received: The N samples without the guards, of each antenna in turn.
            state: The channel and the noise.
            prior: A pattern: its pilots, and a variance of 1 where data is added to them. Only the
                data comes out, with zeros in the other cells.
            previous: What this detector made of the same block, through an earlier `state`.
        """

    def detect_run(
        self, blocks: Samples, state: ChannelState, stride: float, limit: float
    ) -> list[Detection]:
        """Detect any number of the first `blocks` (B, N), if it has a way faster than `detect`.

        The `state` is the first block's, and the others follow `stride` bodies apart. Nothing is
        wanted after a block whose noise is `limit` times its matched filter bound.
        """
        return []

    def measured(self, model: LinearModel) -> tuple[Cells, float]:
        """Return the unbiased symbols of the data cells alone and their noise, for `dsp.detect`."""
        if not (isinstance(model.matrix, PathMatrix) and model.data.all()):
            raise ValueError(
                f"{type(self).__name__} takes no known cells and no matrix; derive it from Baseline"
            )
        state = ChannelState(model.matrix.channel, model.noise_var)
        found = self.detect(model.samples, state).decisions
        return found.symbols, found.noise_var
