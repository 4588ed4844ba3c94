"""What a receiver sends on its port `report`. docs/link.md lists the keys."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Samples
from ..link.receive.advice.status import Status
from ._dictionary import dictionary

_PERIOD = 0.2  # Seconds over which the level is measured.
_BURST_KEYS = "snr_db", "antenna_snr_db", "carrier_offset", "carrier_offset_hz"


class Reporter:
    """Reports at once when a count or the status changes, and otherwise once a period."""

    def __init__(self) -> None:
        self._burst: dict[str, Any] = {}
        self._level: dict[str, float] = {}
        self._energy, self._peak, self._count = 0.0, 0.0, 0
        self._due = 0.0
        self._reported: tuple[dict[str, int], Status] | None = None

    def note(self, metadata: dict[str, Any]) -> None:
        """Take the metadata of a burst whose header was read."""
        self._burst = {key: metadata[key] for key in _BURST_KEYS if key in metadata}

    def take(self, rows: Sequence[Samples], counts: dict[str, int], status: Status) -> Any:
        """Take each input's next samples. Returns a dictionary, or None if there is no news."""
        if not self._measure(rows) and self._reported == (counts, status):
            return None
        self._reported = dict(counts), status
        return dictionary(**status._asdict(), **counts, **self._burst, **self._level)

    def _measure(self, rows: Sequence[Samples]) -> bool:
        """True if that has given a new level."""
        for samples in filter(len, rows):
            parts = samples.view(np.float32)
            energy = float(np.einsum("i,i", parts, parts))
            if not math.isfinite(energy):  # The receiver takes bad samples as zeros too.
                parts = np.nan_to_num(parts, posinf=0, neginf=0)
                energy = float(np.square(parts, dtype=np.float64).sum())
            self._energy += energy
            self._peak = max(self._peak, float(parts.max()), -float(parts.min()))
            self._count += samples.size
        if not self._count or (now := time.monotonic()) < self._due:
            return False
        self._level = {
            "level_db": _decibels(self._energy / self._count),
            "peak_db": _decibels(self._peak**2),
        }
        self._energy, self._peak, self._count, self._due = 0.0, 0.0, 0, now + _PERIOD
        return True


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power else -math.inf
