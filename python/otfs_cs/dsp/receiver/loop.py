"""Detects each block's symbols and tracks the paths, for `Equalizer` and for burst format 1."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels.vectors import wide_energy
from ..._types import Cells, Samples
from ..channel.antennas import LinearArray, antenna_count
from ..channel.path_channel import PathChannel
from ..channel.state import ChannelState
from ..detection.decisions import Decisions
from ..detection.interface import Detection
from ..estimation.interface import Window
from ..estimation.tracker import PathTracker
from ..frame.belief import Belief
from ..frame.constellation import Constellation
from ..frame.waveform import Waveform
from . import tuning
from .passes import Levels, Pass, Passes
from .recovery import Recovery


class Lock(enum.Enum):
    """Says whether the paths can be trusted. Only a pilot brings a better state back."""

    LOST = enum.auto()  # A block came that no paths would fit.
    DOUBTFUL = enum.auto()  # One came so noisy that the phase may have slipped to another symbol.
    HELD = enum.auto()

    @classmethod
    def after_pilot(cls, found_paths: bool) -> Lock:
        """Give the state after a known block."""
        return cls.HELD if found_paths else cls.LOST

    def after_tracking(self, fits: bool, symbol_noise: float) -> Lock:
        """Give the state after a data block that has moved the paths."""
        if self is Lock.LOST or not fits:
            return Lock.LOST
        return Lock.DOUBTFUL if symbol_noise > tuning.BLIND else self

    def without_tracking(self, looks_right: bool) -> Lock:
        """Give the state for one block only, since paths that nothing moves cannot go astray."""
        return self if looks_right else Lock.LOST


class Received(NamedTuple):
    """Holds a data block's unbiased symbols (L,), their noise, the paths used, and the lock."""

    symbols: Cells
    noise_var: float
    channel: PathChannel
    lock: Lock


class Receiver:
    """Takes a stream's blocks in order, as each antenna's N samples without guards, at any level.

    Known blocks go to `pilot`, and the others to `data` or `coast`. One that becomes known once it
    is decoded, such as a header, goes to `begin`, `equalize` and `confirm`. With a `pattern`, as
    `Passes` takes it, each block's estimate goes to `start_from` before the block goes to `data`.

    Attributes:
        channel: The paths at the current block, in units of `levels.level`.
        levels: The level, the noise and the current block.
        tracker: The last few blocks.
        lock: Whether the paths can be trusted.
        idle: How many blocks `coast` may take before a refit is due.
    """

    channel: PathChannel
    lock: Lock
    idle: int
    _coasted: list[tuple[Samples, Detection]]

    def __init__(
        self,
        waveform: Waveform,
        window: Window,
        effort: tuning.Effort,
        constellation: Constellation,
        load: bool = True,
        pattern: Belief | None = None,
        array: LinearArray | None = None,
    ) -> None:
        self._waveform, self._effort, self._has_pilots = waveform, effort, pattern is not None
        self.levels = Levels(waveform, effort.least_noise, antenna_count(array))
        limits = effort.max_paths, effort.floor, effort.least_gain
        self.tracker = PathTracker(waveform, window, *limits, array)
        self._passes = Passes(self.levels, self.tracker, effort, pattern)
        self._recovery = Recovery(self.levels, self.tracker, self._passes, effort.rescues)
        self.expect(constellation)
        if load:  # Or the caller loads just the kernels that it wants.
            self._load_kernels()
        self.reset()

    def reset(self) -> None:
        """Forget the channel."""
        self._adopt(ChannelState(self.tracker.no_paths(), 0.0))

    def expect(self, constellation: Constellation, frugal: bool = False) -> None:
        """Detect `constellation`. If `frugal`, follow the paths only as closely as it needs.

        A radio's phase noise and distortion would otherwise draw ever more paths and passes.
        """
        self._passes.expect(constellation)
        self.levels.ample = tuning.AMPLE * constellation.min_distance**2 * frugal
        self.tracker.ignore_below(tuning.NEGLIGIBLE_PATH * self.levels.ample)

    def hurry_when(self, hurried: Callable[[], bool]) -> None:
        """Ask `hurried` before any pass that a clean block does without.

        If it says yes, `data` raises `Abandoned`, and the loop must start afresh.
        """
        self._passes.hurried = hurried

    def pilot(
        self, samples: Samples, sent: Belief, fresh: ChannelState | None = None, slip: int = 0
    ) -> None:
        """Take the next block, which is known, and was cut `slip` samples later than was due.

        Paths that still fit it are kept, as they have seen more. Otherwise we start again, from
        the block's `fresh` estimate if there is one. That is at the caller's level.
        """
        tracking, usable = self._effort.tracking, self.begin(samples, slip)
        if fresh is not None and not fresh.channel.count and tracking:
            return  # A ruined pilot is no reason to drop the paths that we follow.
        if tracking and usable and self._keep(sent):
            return
        # Paths from part of the band say nothing of its edges, and data fills those too.
        refit = fresh is None or tracking or fresh.band < 1
        if not (refit and self.acquire(samples, sent, fresh and fresh.channel)) and fresh:
            self._adopt(fresh)

    def start_from(self, fresh: ChannelState) -> None:
        """Start from the next block's own estimate. If that is empty, tracked paths go on."""
        if fresh.channel.count or not self._effort.tracking:
            self._adopt(fresh._replace(channel=fresh.channel.later(-self.tracker.stride)))

    def data(self, samples: Samples, slip: int = 0) -> Received | None:
        """Take the next block. None without paths, or for silence, NaN or infinity."""
        if not self.begin(samples, slip):
            return None
        passes, prediction = self._passes, self.channel
        result = passes.first(prediction)
        if not self._effort.tracking:
            lock = self.lock.without_tracking(result.looks_right)
        else:
            result = passes.final_pass(self._track(result, prediction))
            lock = self.lock
        symbols = result.detection.decisions.symbols
        return Received(symbols, result.noise_var, result.state.channel, lock)

    def coast(self, blocks: Samples) -> list[Decisions]:
        """Take the first of the next data `blocks` (B, N) with no refit, while they need none.

        Give it at most `idle` of them. The first that it leaves must go to `data`.
        """
        self.catch_up()
        stride, scaled = self.tracker.stride, self.levels.scaled(blocks)
        run = self._passes.run_at_bound(scaled, self.channel.later(stride), stride)
        self._coasted = list(zip(blocks, run, strict=False))
        self.idle = self.idle - len(run) if len(run) == len(blocks) else 0
        return [found.decisions for found in run]

    def catch_up(self) -> None:
        """Move `channel` and the tracker past the blocks coasted. A short burst never needs to."""
        coasted, self._coasted = self._coasted, []
        for samples, found in coasted:
            self.begin(samples)
            state = ChannelState(self.channel, self.levels.noise_var)
            self._passes.observe(self._passes.rated(found, state))

    def acquire(self, samples: Samples, sent: Belief, guess: PathChannel | None = None) -> bool:
        """Start afresh from a known block, and a `guess` of where paths lie. False if none do."""
        level = math.sqrt(wide_energy(samples) / samples.size)
        if not 0 < level < tuning.MAX_LEVEL:
            return False
        self._restart(samples, sent, level)
        # The guess's gains count for nothing, and at a wrong level their squares could overflow.
        start = self.tracker.no_paths() if guess is None else guess.moved(0)
        return self._accept(self.tracker.refit(start, search=True))

    def resume(self, samples: Samples, sent: Belief, state: ChannelState, level: float) -> None:
        """Start afresh from a known block, and the `state` that a loop at `level` found in it."""
        self._restart(samples, sent, level)
        self._accept(state)

    def begin(self, samples: Samples, slip: int = 0) -> bool:
        """Move to the next block. False if it cannot be equalized."""
        self.catch_up()
        self.channel, self._passes.count = self.tracker.advance(self.channel, slip), 0
        return self.levels.load(samples) and self.channel.count > 0

    def equalize(self, trusted: float = 1.0) -> Pass:
        """Detect the current block by the paths as they are, from a `trusted` share of it."""
        return self._passes.first(self.channel, trusted)

    def confirm(self, sent: Belief, result: Pass | None = None) -> bool:
        """Refit, now that the current block is known. False if no path is left."""
        if (
            result is not None
            and self.levels.noiseless
            and self._passes.meets_bound(result.detection)
        ):
            self.tracker.observe(self.levels.samples, sent, 0.0)
            return True  # There is nothing to learn.
        return self._accept(self._passes.search_if_due(self._refit(sent)))

    def load_detector(self) -> None:
        """Load the detector's kernels by a dry run. It leaves one path, and a block observed."""
        self._accept(ChannelState(self._one_path(), 1.0))
        self.begin(np.ones_like(self.levels.samples), 1)
        for plausible in (True, False):
            self._passes.observe(
                self._passes.final_pass(self.equalize())._replace(plausible=plausible)
            )

    def _restart(self, samples: Samples, sent: Belief, level: float) -> None:
        self.levels.level = level
        self.levels.load(samples)
        self.tracker.restart()
        self.tracker.observe(self.levels.samples, sent, 0.0)

    def _track(self, result: Pass, prediction: PathChannel) -> Pass:
        passes, tracker = self._passes, self.tracker
        outcome = passes.settle(result)
        if not outcome.fits and self.lock is not Lock.LOST:
            noisy = self._recovery.retry_as_noise(result) if self._effort.shared_band else None
            outcome = noisy or self._recovery.rescue(prediction) or outcome
        may_turn = passes.count > tuning.EASY_PASSES or not tracker.remembers
        if outcome.fits and may_turn and not self._has_pilots:
            outcome = self._recovery.disambiguate(prediction, outcome)
        if outcome.fits:
            self.channel = outcome.channel
        else:
            tracker.recall()
            tracker.unobserve()
        self.lock = self.lock.after_tracking(outcome.fits, outcome.last.noise_var)
        easy = self.lock is not Lock.LOST and passes.meets_bound(outcome.last.detection)
        self.idle = self._effort.idle * easy
        return outcome.last

    def _keep(self, sent: Belief) -> bool:
        """Refit the paths to a pilot, if they predicted it and still explain it."""
        if self.lock is Lock.LOST:
            return False
        levels, state = self.levels, self._refit(sent)
        # The blocks before can bend the Dopplers until they fit another channel's pilot too.
        predicted = state.change < tuning.STILL_PREDICTS * levels.power
        # Our noise level may be stale, and a high one would excuse any paths.
        expected = levels.floored(min(levels.noise_var, levels.power / 2))
        fits = state.noise_var < tuning.STILL_FITS * levels.tolerated(expected)
        return predicted and fits and self._accept(self._passes.search_if_due(state))

    def _refit(self, sent: Belief) -> ChannelState:
        known = ChannelState(self.channel, self.levels.noise_var)
        return self.tracker.estimate(self.levels.samples, sent, known)

    def _adopt(self, state: ChannelState) -> None:
        """Start afresh from a `state` at the caller's level, and trust it."""
        level, channel = state.channel.level, state.channel
        if not 0 < level < tuning.MAX_LEVEL:
            level, channel = 1.0, self.tracker.no_paths()
        self.levels.level = level
        self.tracker.restart()
        self._accept(ChannelState(channel.moved(1 / level), state.noise_var / level**2))

    def _accept(self, state: ChannelState) -> bool:
        self.channel, self.levels.noise_var = state.channel, self.levels.floored(state.noise_var)
        self.lock, self._coasted = Lock.after_pilot(state.channel.count > 0), []
        self.idle = self._effort.idle * (self.lock is Lock.HELD)
        return self.lock is Lock.HELD

    def _one_path(self) -> PathChannel:
        gains = np.ones((len(self.tracker.residual), 1), np.complex128)
        return PathChannel(self._waveform, np.zeros((3, 1)), gains)

    def _load_kernels(self) -> None:
        """A dry run, so that nothing compiles in a running flowgraph."""
        one_path = self._one_path()
        sent = Belief(np.ones(self._waveform.grid.size, np.complex64))
        self.acquire(np.ones_like(self.levels.samples), sent, one_path)
        self.load_detector()
        self.tracker.refit(one_path).channel.extent()
        one_path.paths()
        one_path.likeness(one_path)
