"""Adds path ids and radar targets to a path message, and reads such a message back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pmt
from numpy.typing import NDArray

from ... import _checks
from ...dsp.channel.paths import Paths
from ...dsp.estimation.estimate import Estimate
from ...dsp.frame.grid import Grid
from ...dsp.sensing.labeler import PathLabeler
from ...dsp.sensing.radar import Radar
from ...dsp.synchronization.block_synchronizer import SyncedBlock
from .. import tags

TARGET_KEYS = "range_m", "range_std_m", "speed_mps", "speed_std_mps"
_ID_LIMIT = 1 << 31  # `pmt.to_python` reads no wider vector of integers.
_NO_SAMPLES = np.zeros(0, np.complex64)  # Ids and ranges need only a block's offsets.


class SensingFields:
    """Makes the entries that an estimator adds on request: path ids, ranges and speeds."""

    def __init__(self, grid: Grid, radar: Radar | None, path_ids: bool, max_fade: int) -> None:
        if radar is not None:
            _checks.instance("radar", radar, Radar)
            radar.bin_size(grid)
        self._grid, self._radar = grid, radar
        self._labeler = PathLabeler(grid, max_fade) if path_ids else None

    def reset(self) -> None:
        """Start a new stream."""
        if self._labeler is not None:
            self._labeler.reset()

    def fields(self, found: Estimate, context: dict[str, Any]) -> dict[str, Any]:
        """Returns the next estimate's entries, given those that say where its block lay."""
        fields: dict[str, Any] = {}
        synced = None
        if "start_sample" in context and (self._labeler or self._radar):
            synced = SyncedBlock(
                _NO_SAMPLES, True, **{key: context[key] for key in tags.OFFSET_KEYS}
            )
        if self._labeler is not None:
            ids = np.fmod(self._labeler.label(found, synced or context["block"]), _ID_LIMIT)
            fields["path_id"] = pmt.init_s32vector(len(ids), ids.tolist())
        if self._radar is not None:
            targets = self._radar.targets(found, self._grid, synced)
            for key in TARGET_KEYS:
                fields[key] = np.full(len(found.paths), np.nan)
                fields[key][targets.path] = getattr(targets, key)
        return fields


class PathMessage(NamedTuple):
    """Holds a message's paths, and reads its other entries on demand. One that it lacks is None."""

    paths: Paths
    fields: tags.Fields

    @classmethod
    def of(cls, message: Any, grid: Grid) -> PathMessage:
        """Raises ValueError if `message` holds no valid paths."""
        return cls(tags.paths_from_pmt(message, grid), tags.entries(message))

    def number(self, key: str) -> float | None:
        """Reads a finite number."""
        if key not in self.fields:
            return None
        return _checks.real(key, tags.read_number(self.fields, key))

    def decibels(self, key: str) -> float:
        """Reads a level, which is NaN if unknown, and −inf for nothing."""
        return tags.read_number(self.fields, key) if key in self.fields else np.nan

    def each(self, key: str) -> NDArray[Any] | None:
        """Reads a real number for each path."""
        return tags.read_per_path(self.fields, key, len(self.paths)) if key in self.fields else None

    def kinds(self) -> NDArray[np.str_]:
        """Reads each path's `kind`. A message without them holds points."""
        return tags.read_kinds(self.fields, len(self.paths))

    def ids(self) -> list[int] | None:
        """Reads each path's `path_id`."""
        ids = self.each("path_id")
        return None if ids is None else [_checks.integer("path_id", it, -1) for it in ids.tolist()]
