"""Holds what is known of a burst so far. Its arrays are made once, and kernels write into them."""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._types import Complexes, Matrix, Reals, Samples
from ....dsp.estimation.taps.paths import MAX_ROWS
from ...format.strip_layout import StripLayout

ROWS = 2  # To a strip, for the path fit: taps have up to a turn a strip.

_BURST = np.dtype(
    [
        # Where the next train lies, with its taps centred: in samples, in cycles a sample, and the
        # lags of its strong taps.
        ("start", float),
        ("frequency", float),
        ("earliest", np.int64),
        ("latest", np.int64),
        # The same for the train that the burst's timing, carrier and paths refer to; its level at
        # the best antenna; and its `TapSpread`.
        ("base_start", float),
        ("base_frequency", float),
        ("level", float),
        ("best", np.int64),
        ("arrival", float),
        ("turns", float),
        # So many strips have been heard, and so many sounded with known data.
        ("heard", np.int64),
        ("sounded", np.int64),
        # So many rows of taps have been written, at these lags.
        ("rows", np.int64),
        ("low", np.int64),
        ("high", np.int64),
        # So many segments have been decoded, and so many symbols equalized, with this error energy.
        ("segments", np.int64),
        ("symbols", np.int64),
        ("error", float),
        ("has_failed", np.int64),
    ]
)


class BurstState(NamedTuple):
    """The state of one burst at M antennas.

    Attributes:
        burst: One record.
        dc: What is left in each antenna's samples.
        powers: Each one's, summed over the strips heard; and its noise, over those sounded: (2, M).
        lead: The header's data, which is pilots for the first segment.
        taps: At the best antenna, in the base's level, timing and frequency: (rows, R + 1).
        rows: The error variance of each of those, and its timing in symbols: (2, rows).
    """

    burst: Annotated[NDArray[Any], _BURST]
    dc: Complexes
    powers: Matrix[Reals]
    lead: Matrix[Samples]
    taps: Matrix[Samples]
    rows: Matrix[Reals]

    @classmethod
    def blank(cls, layout: StripLayout, antennas: int, paths: bool) -> BurstState:
        frame, rows = layout.frame, MAX_ROWS * paths
        return cls(
            np.zeros(1, _BURST),
            np.zeros(antennas, complex),
            np.zeros((2, antennas)),
            np.empty((layout.header_strips, frame.data_rows), np.complex64),
            np.empty((rows, frame.pilot_rows + 1), np.complex64),
            np.empty((2, rows)),
        )
