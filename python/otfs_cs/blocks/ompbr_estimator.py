"""The block that estimates the paths from each pilot block."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike, NDArray

from ..dsp import _checks
from ..dsp.estimator import Estimate, Estimator
from ..dsp.grid import Grid
from .base import Tag
from .blockwise import Blockwise
from .pilot_inserter import pilot_schedule
from .tags import PATHS_TAG, optional_key, paths_to_pmt


class ompbr_estimator(Blockwise):
    """Passes delay-Doppler symbols through, and estimates the paths from each pilot block.

    The estimate goes on the pilot's first symbol as tag `otfs_paths`, and out of port `paths`.
    `paths_from_pmt` reads it.

    Args:
        grid: the block's shape.
        pilot: the `grid.size` symbols that were sent.
        pilot_period: blocks from one pilot to the next. 1 makes every block a pilot, and 0 only
            the first.
        start_tag: the name of a tag whose block is a pilot, from which the period counts anew.
        **options: `method`, `noise_var`, `oversampling`, `refinements`, `max_paths`,
            `delay_range`, `doppler_range` and `false_alarm`, as for `dsp.Estimator`.
    """

    def __init__(
        self,
        grid: Grid,
        pilot: ArrayLike,
        pilot_period: int = 8,
        *,
        start_tag: str = "",
        **options: Any,
    ) -> None:
        self._period = _checks.integer("pilot_period", pilot_period, 0, 2**62)
        self._start_key = optional_key("start_tag", start_tag)
        self._estimator = Estimator(grid, pilot, **options)
        super().__init__("ompbr_estimator", grid.size, grid.size)
        self._grid = grid
        self._number = 0
        self._offer("paths")

    def _reset(self) -> None:
        self._number = 0

    def _transform(self, items: NDArray[Any], out: NDArray[Any]) -> None:
        out[:] = items
        blocks = items.reshape(-1, self._in_len)
        for index in np.flatnonzero(self._find_pilots(len(blocks))):
            found = self._estimate(blocks[index])
            report = paths_to_pmt(
                found.paths, self._grid, noise_var=found.noise_var, snr_db=found.snr_db
            )
            self._write_tag(Tag(index * self._in_len, PATHS_TAG, report))
            self._publish("paths", report)

    def _find_pilots(self, count: int) -> NDArray[np.bool_]:
        """Which of the next `count` blocks are pilots."""
        is_pilot = pilot_schedule(self._number, count, self._period)
        self._number += count
        if self._start_key is not None:
            for tag in self._read_tags(count * self._in_len):
                if pmt.eq(tag.key, self._start_key):
                    first = tag.position // self._in_len
                    self._number = count - first
                    is_pilot[first:] = pilot_schedule(0, self._number, self._period)
        return is_pilot

    def _estimate(self, received: NDArray[Any]) -> Estimate:
        # Checked here too, since Python would show the estimator's own warning only once.
        if not np.isfinite(received).all():
            self._warn("a pilot block holds NaN or infinity, so its estimate is empty")
            return Estimate.empty()
        return self._estimator.estimate(received)
