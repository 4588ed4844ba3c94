"""Shapes the modulator's output into samples for a radio."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from ..dsp.frame.grid import Grid
from ..dsp.frame.pulse import SPAN, PulseShaper
from .base import Buffers
from .blockwise import Blockwise


class pulse_shaper(Blockwise):
    """Follows `idzt_modulator`: `sps` samples a symbol, on the packet link's pulse.

    Unit power comes out at an RMS of 0.2, and no sample passes 0.95. A symbol's pulse begins at
    its place in the output, where its tags go, and peaks 8 symbols later. When the input ends,
    the last pulses come out whole, which takes 16 symbols more.

    Args:
        grid: the block's shape.
        sps: samples per symbol, 2 to 16.
        rolloff: the root raised cosine's excess bandwidth, 0.2 to 0.5.
    """

    def __init__(self, grid: Grid, sps: int = 2, rolloff: float = 0.35) -> None:
        _checks.instance("grid", grid, Grid)
        self._shaper = PulseShaper(sps, rolloff)
        super().__init__("pulse_shaper", 1, self._shaper.pulse.sps)
        self._tail = 0  # Symbols of silence that would bring out the last pulses.

    def _reset(self) -> None:
        super()._reset()
        self._shaper.reset()
        self._tail = 0

    def _flush(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        count = min(self._tail, len(outputs[0]) // self._out_len)
        self._tail -= count
        outputs[0][: count * self._out_len] = self._shaper.process(np.zeros(count, np.complex64))
        return 0, count * self._out_len

    def _transform(self, items: NDArray[Any], out: NDArray[Any]) -> None:
        before, self._tail = self._shaper.clipped, SPAN
        out[:] = self._shaper.process(items)
        if self._shaper.clipped > before:
            self._warn(
                "cut peaks down to 0.95, or took NaN as zero; "
                "send symbols of unit mean power, and scramble data that repeats"
            )
