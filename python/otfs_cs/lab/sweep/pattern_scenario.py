"""What a sweep with a pilot pattern in each block simulates."""

from __future__ import annotations

import bisect
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import dsp
from ...dsp.frame.grid import guards_on
from .choices import MAX_PACKET_BYTES, PATTERNS
from .scenario import Scenario

# The fields that only some patterns have.
PATTERN_FIELDS = {
    "blocks": PATTERNS,
    "pilot_rows": ("embedded", "rows"),
    "pilot_delay": ("impulse", "rows"),
    "pilot_doppler": ("impulse",),
    "pilot_db": ("impulse",),
    "pilot_share": ("superimposed",),
}
_LEAST_ROWS = 2  # Of known rows, that no data spills into.


@dataclass(frozen=True)
class PatternScenario(Scenario):
    """A frame of `blocks` blocks on a `dsp.PilotPattern`. `packet_bytes` 0 fills it with one."""

    packet_bytes: int = 0
    tracking: bool = False
    pilots: str = "impulse"
    blocks: int = 1
    pilot_rows: int | None = None
    pilot_delay: int | None = None
    pilot_doppler: int | None = None
    pilot_db: float | None = None
    pilot_share: float | None = None

    def __post_init__(self) -> None:
        fields = vars(self)  # Frozen, so defaults are filled in here.
        if self.pilots == "superimposed":
            fields["pilot_share"] = self.pilot_share or 0.2
        elif self.pilot_delay is None:
            fields["pilot_delay"] = math.ceil(self.max_delay) + self.time_scaling
        if self.pilots == "rows" and self.pilot_rows is None:
            fields["pilot_rows"] = self.delay_room + max(self.delay_room + 1, _LEAST_ROWS)
        if self.pilots == "impulse" and self.pilot_db is None:
            # That of the cells which it displaces. The table should say how much that is.
            fields["pilot_db"] = round(10 * math.log10(np.count_nonzero(self.pattern.mask)), 3)
        fields["packet_bytes"] = self.packet_bytes or self._longest_packet()
        super().__post_init__()
        if self.max_delay > self.delay_room:
            raise ValueError(
                f"the channel's delays reach {self.max_delay:.4g} samples, past the pilot's"
                f" {self.pilot_delay}; make it for longer delays, or use a lower sample rate"
            )

    @property
    def pattern(self) -> dsp.PilotPattern:
        sizes = self.pilot_rows, self.pilot_delay, self.pilot_doppler
        try:
            return _pattern(self.pilots, self.grid, *sizes, self.pilot_db, self.pilot_share)
        except ValueError as error:
            raise ValueError(
                f"the pilot does not fit the grid ({error}); use more bins, or a smaller pilot"
            ) from None

    @property
    def delay_room(self) -> int:
        return self.grid.cp_len if self.pilot_delay is None else self.pilot_delay

    @property
    def frame_samples(self) -> int:
        return self.blocks * self.grid.block_len

    @property
    def data_symbols(self) -> int:
        return self.blocks * self.pattern.data_size

    @property
    def frame_energy(self) -> float:
        """A prefix is taken to have the mean power of the rest."""
        pattern, grid = self.pattern, self.grid
        body = float(np.sum(np.abs(pattern.values) ** 2)) + pattern.data_size * pattern.data_power
        return self.blocks * body * (grid.block_len / grid.size if guards_on(grid).cyclic else 1)

    @property
    def energy_per_bit(self) -> float:
        return super().energy_per_bit * self.pattern.data_power

    def _longest_packet(self) -> int:
        lengths = range(1, min(self.frame_bits // 8, MAX_PACKET_BYTES) + 1)
        return max(bisect.bisect(lengths, self.frame_bits, key=self._coded_length), 1)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"pilot_period": None, "tracking": self.tracking or None}


@functools.lru_cache(maxsize=32)
def _pattern(
    kind: str,
    grid: dsp.Grid,
    rows: int,
    max_delay: int,
    max_doppler: int | None,
    energy_db: float | None,
    share: float,
) -> dsp.PilotPattern:
    if kind == "impulse":
        energy = None if energy_db is None else 10 ** (energy_db / 10)
        return dsp.PilotPattern.impulse(grid, max_delay, max_doppler, energy)
    if kind == "rows":
        return dsp.PilotPattern.rows(grid, rows, max_delay)
    return dsp.PilotPattern.superimposed(grid, share)
