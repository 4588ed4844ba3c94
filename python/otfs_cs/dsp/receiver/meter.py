"""A count of the loop's work, by which a caller can end it the same way on every machine."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any

from ..._types import Reals
from ..channel.path_channel import PathChannel
from ..channel.state import ChannelState
from ..estimation.interface import Window
from ..estimation.tracker import NO_RIDGES, PathTracker
from ..frame.waveform import Waveform
from .glimpse import Glimpse

# Work is in air times of a block at 2 MS/s. These are least-squares fits to 24000 timed calls in
# Jakes fading. Nine calls in ten took from a quarter to three times as long; sums come much closer.
_PASS, _PASS_BY_SNR, _PASS_BY_BIT = 0.023, 0.0036, 0.086  # A path.
_GAINS = 0.0035, 0.0003  # A block, times the paths and their square,
_REFIT = 0.028, 0.01  # as are these.
_SEARCH, _NEW_PATH = 0.14, 0.12  # A block and path. Each path that comes or goes moves all.
_TIMED_LINES = 17  # FFTs in the coarse search of the grid that was timed,
_LINE = 0.005  # and what each further one costs.
_MAX_SNR = 1e4  # The solver's steps are limited.

Spend = Callable[[float], None]


def unmetered(work: float) -> None:
    """Lets any `work` pass."""


def pass_work(state: ChannelState, bits_per_symbol: int) -> float:
    """Of detecting one block. The solver's steps grow with the root of the SNR."""
    paths, snr = state.channel.count, min(1 / state.noise_var, _MAX_SNR)
    rounds = _PASS_BY_BIT * bits_per_symbol * (state.trusted == 1)
    return paths * _PASS + (paths - 1) * (_PASS_BY_SNR * math.sqrt(snr) + rounds)


class MeteredTracker(PathTracker):
    """Tells `spend` of each refit's work before it is done. That may raise, and so prevent it.

    Attributes:
        spend: Is told of the work.
        max_paths: The most paths that a search may reach,
        at_once: and that it may add before `spend` is told again.
        glimpse: If there is one, a search is made only when that sees a path.
    """

    def __init__(self, waveform: Waveform, window: Window, max_paths: int, *others: Any) -> None:
        super().__init__(waveform, window, max_paths, *others)
        self.spend: Spend = unmetered
        self.max_paths = self.at_once = max_paths
        self.glimpse: Glimpse | None = None
        lines = min(window.max_delay - window.min_delay, window.max_doppler - window.min_doppler)
        self._wide = _LINE * max(lines + 1 - _TIMED_LINES, 0)

    def refit(
        self, channel: PathChannel, search: bool = False, ridges: Reals = NO_RIDGES
    ) -> ChannelState:
        if search and self.glimpse is not None and channel.count and self._observed:
            first = self.refit(channel)
            if not self.glimpse.sees(self._history[0][self._row, 0], self.residual[0]):
                return first
            found = self._search(first.channel)
            return found._replace(change=first.change + found.change)
        if search:
            return self._search(channel)
        paths, (each, pair) = channel.count, _GAINS if len(ridges) else _REFIT
        self.spend(self.blocks * paths * (each + pair * paths))
        return super().refit(channel, False, ridges)

    def snapshot(self) -> MeteredTracker:
        """A tracker that keeps these blocks, whatever this one goes on to."""
        other = copy.copy(self)
        other._history = copy.deepcopy(self._history)
        other.spend = unmetered
        return other

    def _search(self, channel: PathChannel) -> ChannelState:
        change, rule = 0.0, self._rule
        while True:
            paths = channel.count
            most = min(paths + self.at_once, self.max_paths)
            self.spend(self.blocks * (paths * (_SEARCH + _REFIT[1] * paths) + self._wide))
            self._rule = rule._replace(max_paths=most)
            found = super().refit(channel, True)
            self._rule, channel, change = rule, found.channel, change + found.change
            reached = channel.count
            if reached != paths:
                each = _NEW_PATH * max(paths, reached) + self._wide
                self.spend(self.blocks * abs(reached - paths) * each)
            if reached < most or most == self.max_paths:
                return found._replace(change=change)
