"""When to stop spending on a burst. Work is counted as `dsp/receiver/meter.py` does."""

from __future__ import annotations

import math
from collections.abc import Callable

from ....dsp.receiver import tuning
from ....dsp.receiver.lock import Lock
from ...format.header import Header
from ...format.layout import Layout

# Work on blocks that fail, in air times of the whole burst. At 10 and up, more of the hopeless
# bursts of 8000 bytes passed 20 in all.
_WASTE = 9.0
# So many more for each block by which the good ones outnumber the failed, since the code then makes
# up for those. Of 14 that decode in Jakes fading, 7 were lost without it, and 1 at half of it.
_CREDIT = 2.0
# One rescue can cost a shorter packet hundreds of air times and save it, so its burst counts as so
# many symbols. Half as many lost three more of some 220 fading recordings that can be decoded.
_LONG_PACKET, _LEAST_SYMBOLS = 8000, 160_000
# A burst is easy while it takes no more than so much a block, give or take the slack.
_EASY, _SLACK = 1.0, 8.0
# A failed burst that cost fewer air times was lost to noise, and a retry would end the same.
_WORTH_A_RETRY = 10.0


class Abandoned(Exception):
    """The burst gets no more work."""


class Budget:
    """Raises `Abandoned` for a burst that keeps failing, or that is hard when time is short.

    Blocks that come out well may cost what they like, as fast fading is decoded at up to 300 times
    its air time. An easy burst is never abandoned, so one that is only noisy keeps its symbols.
    If `patient`, blocks that fail may cost what they like too.

    Attributes:
        spent: All work so far.
        hurried: Is asked before the work of a burst that is not easy.
    """

    def __init__(self, layout: Layout, header: Header, patient: bool) -> None:
        grid, rows = layout.link.grid, layout.payload_blocks(header)
        least = _LEAST_SYMBOLS / grid.block_len * (header.length < _LONG_PACKET)
        self._blocks = layout.blocks(header)
        self._limit = math.inf if patient else _WASTE * max(self._blocks, least)
        constellation = layout.codec.constellations[header.modulation]
        self._certain = tuning.CERTAIN * constellation.min_distance**2
        # No code makes up for more blocks than the payload leaves to spare.
        self._spare = rows - 8 * header.length / (grid.size * constellation.bits_per_symbol)
        self._all_spare, self._coded = self._spare, header.code != "none"
        self.spent = self._wasted = self._at_stake = self._debt = 0.0
        self._lead = 0  # Of the blocks that came out well over those that failed.
        self.hurried: Callable[[], bool] = bool

    def spend(self, work: float) -> None:
        """Count `work` on the current block, which is waste until that has come out well."""
        self.spent += work
        self._at_stake += work
        self._debt += work
        # Among mostly failing blocks, one that looks right has often turned by a symmetry.
        waste = self.spent if self._lead < 0 else self._wasted + self._at_stake
        limit = self._limit + _CREDIT * self._blocks * max(self._lead, 0)
        if self._debt > _SLACK and (waste > limit or self._spare < 0 or self.hurried()):
            raise Abandoned

    def restart(self) -> bool:
        """Count all work so far as waste. Returns whether to make another attempt."""
        self._wasted, self._at_stake, self._lead, self._spare = self.spent, 0.0, 0, self._all_spare
        return _WORTH_A_RETRY * self._blocks < self.spent < self._limit and not self.hurried()

    def passed(self, blocks: int) -> None:
        """So many have been taken, pilots included."""
        self._debt = max(self._debt - _EASY * blocks, 0.0)

    def judge(self, noise_var: float, lock: Lock) -> None:
        """How the block came out that the latest work was for."""
        noisy = not noise_var < self._certain
        failed = noisy or lock is not Lock.HELD
        self._wasted += self._at_stake * failed
        self._lead += -1 if failed else 1
        self._spare -= lock is Lock.LOST if self._coded else noisy
        self._at_stake = 0.0
