"""Puts data symbols among the pilots of a `PilotPattern`, and takes them out again."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from ..dsp.frame.pattern import PilotPattern
from .blockwise import Blockwise


class pilot_embedder(Blockwise):
    """Turns each `pattern.data_size` data symbols into a block of L cells with its pilots.

    A tag on a block's first symbol comes out on its first cell. Other tags stay on their symbols.
    """

    def __init__(self, pattern: PilotPattern) -> None:
        _checks.instance("pattern", pattern, PilotPattern)
        super().__init__("pilot_embedder", pattern.data_size, len(pattern))
        self._pattern, self._cells = pattern, np.flatnonzero(~pattern.mask).tolist()

    def _transform(self, items: NDArray[Any], out: NDArray[Any]) -> None:
        out[:] = self._pattern.place(items)

    def _place(self, index: int) -> int:
        return self._cells[index] if index else 0


class data_extractor(Blockwise):
    """Undoes `pilot_embedder`, for whole blocks that an equalizer of your own has made.

    `dd_equalizer` needs none. A tag on a pilot comes out on the block's next data symbol, or last.
    """

    def __init__(self, pattern: PilotPattern) -> None:
        _checks.instance("pattern", pattern, PilotPattern)
        super().__init__("data_extractor", len(pattern), pattern.data_size)
        self._pattern, self._places = pattern, data_places(pattern)

    def _transform(self, items: NDArray[Any], out: NDArray[Any]) -> None:
        out[:] = self._pattern.take(items)

    def _place(self, index: int) -> int:
        return self._places[index]


def data_places(pattern: PilotPattern) -> list[int]:
    """Returns, for each cell, the data symbol that a tag on it goes to."""
    before: NDArray[np.intp] = np.cumsum(~pattern.mask) - ~pattern.mask
    return list(np.minimum(before, pattern.data_size - 1).tolist())
