"""Gives paths ids that they keep from one estimate to the next.

Each id has a Kalman filter of constant velocity in delay and in Doppler, and the paths are dealt to
them by global nearest neighbour. Distances are in samples and bins, and time is in steps from one
estimate to the next.
"""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._exclusive import exclusive
from ..._types import Reals
from ..estimation.estimate import Estimate
from ..frame.grid import Grid
from ..synchronization.block_synchronizer import SyncedBlock
from .radar import deviations_of

_FIRST_SPEED = 0.15  # Standard deviations: of a new path's movement in a step,
_ACCELERATION = 0.003  # of the change in that,
_JITTER = 0.03  # of a position, beyond the estimator's own figure,
_BLEND = 1.0  # and of one that may stand for two paths.
_RESOLUTION = 1.0  # Paths that are closer than this may be reported as one,
_CONFUSION = 0.4  # and closer than this, as two that trade places.
_REACH = 2.0  # No path takes an id from farther off than this,
_GATE = 5.0  # nor from more standard deviations,
_JUMP = 0.5  # unless it is this near.
_FADING_DB = 4.0  # The scale of a change in level. Its tails are heavy, as fades are deep.
_LEVEL_SMOOTHING = 0.3  # The weight of the latest level in a track's mean.
_ESTABLISHED = 3  # Estimates that a track must be in, before it counts as another's neighbour.
_NEVER = 1e9  # The cost of a pair that cannot be.

_TRACK = np.dtype(
    [
        ("id", np.int64),
        ("position", float, 2),
        ("velocity", float, 2),
        ("position_var", float, 2),
        ("covariance", float, 2),
        ("velocity_var", float, 2),
        ("level_db", float),
        ("seen", float),  # In how many estimates.
        ("missed", float),  # Steps since the last of them.
    ]
)


class PathLabeler:
    """Gives each point of each estimate an id, which it keeps through crossings and short fades.

    Ids count from 0, and none is used again. A path that is no point gets −1.

    A path should move by less than half a bin between estimates. While two are too close to tell
    apart, both keep their ids for as long as a diffuse path lies there.

    Args:
        grid: The grid.
        max_fade: For how many estimates a path may be missing, and come back with its id. One
            that was seen fewer times than that is kept for only as many.

    >>> from gnuradio.otfs_cs import dsp
    >>> labeler = dsp.PathLabeler(dsp.Grid())
    >>> for delays in [2.0, 7.0], [7.1, 2.1], [7.2, 12.0]:
    ...     print(labeler.label(dsp.Estimate(dsp.Paths(delays, [0, 0], [1, 1]), 0.01)))
    [0 1]
    [1 0]
    [1 2]
    """

    def __init__(self, grid: Grid, max_fade: int = 20) -> None:
        from scipy.optimize import linear_sum_assignment  # Slow to import.

        _checks.instance("grid", grid, Grid)
        self._grid, self._assign = grid, linear_sum_assignment
        self._max_fade = _checks.integer("max_fade", max_fade, 0, 10**6)
        self._next_id = 0
        self.reset()

    @exclusive
    def reset(self) -> None:
        """Forget the paths, for a new stream. The ids count on."""
        self._tracks: Any = np.zeros(0, _TRACK)
        self._block: float | None = None
        self._step = math.inf  # The fewest blocks that have been seen between two estimates.
        self._synced: SyncedBlock | None = None
        self._slip = 0.0

    @exclusive
    def label(self, estimate: Estimate, at: SyncedBlock | float | None = None) -> NDArray[np.int64]:
        """Returns the ids of the paths in the next `estimate`. Give it the empty ones too.

        Args:
            estimate: What `Estimator.estimate` returned.
            at: The block that it was made from, if that came from a synchronizer, whose offsets
                may jump. Or else the block's number. None means evenly spaced estimates.
        """
        _checks.instance("estimate", estimate, Estimate)
        paths, steps = estimate.paths, self._advance(estimate, at)
        bins = at.carrier_offset * self._grid.size if isinstance(at, SyncedBlock) else 0.0
        is_point = estimate.kind == "point"
        places = np.column_stack([paths.delay + self._slip, paths.doppler + bins])
        positions = places[is_point]
        variances = deviations_of(estimate, 0.0).T[is_point] ** 2 + _JITTER**2
        levels = 20 * np.log10(np.abs(paths.gain[is_point]) + 1e-300)

        self._predict(steps)
        # Paths that are too close to tell apart are hidden, but not missing.
        gaps = np.linalg.norm(self._tracks["position"][:, None] - places[~is_point], axis=2)
        is_hidden = (gaps < _RESOLUTION).any(axis=1) & (self._tracks["seen"] >= _ESTABLISHED)
        self._tracks["missed"][is_hidden] = 0
        tracks, found = self._pairs(positions, variances, levels)
        self._update(tracks, positions[found], variances[found], levels[found])
        ids, every = np.full(len(levels), -1, np.int64), np.full(len(paths), -1, np.int64)
        ids[found] = self._tracks["id"][tracks]
        if (new := ids < 0).any():
            ids[new] = self._begin(positions[new], variances[new], levels[new])
        every[is_point] = ids
        return every

    def _advance(self, estimate: Estimate, at: SyncedBlock | float | None) -> float:
        """The steps since the last estimate."""
        if isinstance(at, SyncedBlock):
            if estimate.pulse is None and estimate.paths:
                raise ValueError("estimate must be made with the synchronizer's pulse")
            block = self._follow(at, estimate)
        elif at is None:
            block = 0.0 if self._block is None else self._block + 1
        elif isinstance(at, numbers.Real):
            block = _checks.real("at", at)
        else:
            raise ValueError(f"at must be a SyncedBlock, a number or None, not {type(at).__name__}")
        if self._block is not None and block < self._block:
            raise ValueError("at must not go back in time; call reset() for a new stream")
        elapsed, self._block = 0.0 if self._block is None else block - self._block, block
        self._step = min(self._step, elapsed or math.inf)
        return elapsed / self._step

    def _follow(self, synced: SyncedBlock, estimate: Estimate) -> float:
        """The block's number. Notes the symbols by which the synchronizer has moved its cut."""
        before, length = self._synced, self._grid.block_len
        if estimate.pulse is None:  # Silence or NaN, which tells nothing of the paths.
            return self._block or 0.0
        self._synced = synced
        if before is None or self._block is None:
            return self._block or 0.0
        step = estimate.pulse.sps * (1 + before.clock_offset_ppm / 1e6)
        symbols = (synced.start_sample - before.start_sample) / step
        blocks = round(symbols / length)
        # After dropped samples it has put the paths where they were, and the cut says nothing.
        if abs(slip := symbols - blocks * length) <= self._grid.cp_len / 2:
            self._slip += slip
        return self._block + blocks

    def _predict(self, steps: float) -> None:
        it = self._tracks
        it["missed"] += steps
        self._tracks = it = it[it["missed"] - 1 <= np.minimum(it["seen"], self._max_fade)]
        noise = _ACCELERATION**2 * steps
        it["position"] += steps * it["velocity"]
        it["position_var"] += steps * (
            2 * it["covariance"] + steps * (it["velocity_var"] + noise / 3)
        )
        it["covariance"] += steps * (it["velocity_var"] + noise / 2)
        it["velocity_var"] += noise

    def _pairs(
        self, positions: Reals, variances: Reals, levels: Reals
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Tracks, and the paths that most likely belong to them.

        A pair costs −2·ln of its likelihood in position and level, less a bonus for age.
        """
        it = self._tracks[:, None]
        squares, spread = (positions - it["position"]) ** 2, it["position_var"] + variances
        distance, scaled = squares.sum(axis=2), (squares / spread).sum(axis=2)
        possible = (distance < _JUMP**2) | ((distance < _REACH**2) & (scaled < _GATE**2))
        # Student's t: one bad position must not count for more than all that is known of a path.
        cost = 6 * np.log1p(scaled / 4) + np.log(spread).sum(axis=2) - 4 * np.log(it["seen"])
        cost += 4 * np.log1p(((levels - it["level_db"]) / _FADING_DB) ** 2)
        tracks, found = self._assign(np.where(possible, cost, _NEVER))
        kept = possible[tracks, found]
        return tracks[kept], found[kept]

    def _update(
        self, tracks: NDArray[np.intp], positions: Reals, variances: Reals, levels: Reals
    ) -> None:
        it, reach = self._tracks[tracks], np.full(len(self._tracks), _RESOLUTION)
        reach[tracks] = _CONFUSION
        # A path that has swallowed another lies between the two, and would turn its track aside.
        gaps = np.linalg.norm(it["position"][:, None] - self._tracks["position"], axis=2)
        gaps[np.arange(len(tracks)), tracks] = math.inf
        blend = ((gaps < reach) & (self._tracks["seen"] >= _ESTABLISHED)).any(axis=1)
        spread = it["position_var"] + variances + _BLEND**2 * blend[:, None]
        position_gain, velocity_gain = it["position_var"] / spread, it["covariance"] / spread
        error = positions - it["position"]
        it["position"] += position_gain * error
        it["velocity"] += velocity_gain * error
        it["velocity_var"] -= velocity_gain * it["covariance"]
        it["covariance"] *= 1 - position_gain
        it["position_var"] *= 1 - position_gain
        it["level_db"] += _LEVEL_SMOOTHING * ~blend * (levels - it["level_db"])
        it["seen"] = np.minimum(it["seen"] + 1, max(self._max_fade, _ESTABLISHED))
        it["missed"] = 0
        self._tracks[tracks] = it

    def _begin(self, positions: Reals, variances: Reals, levels: Reals) -> NDArray[np.int64]:
        new: Any = np.zeros(len(levels), _TRACK)
        new["id"] = self._next_id + np.arange(len(new))
        new["position"], new["position_var"], new["level_db"] = positions, variances, levels
        new["velocity_var"], new["seen"] = _FIRST_SPEED**2, 1
        self._tracks, self._next_id = np.concatenate([self._tracks, new]), self._next_id + len(new)
        return new["id"]
