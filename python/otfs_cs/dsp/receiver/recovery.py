"""Regains a block whose paths were mispredicted, or whose decisions settled on a rotated copy."""

from __future__ import annotations

import math

import numpy as np

from ..._types import Reals
from ..channel.path_channel import PathChannel
from ..channel.state import ChannelState
from ..estimation.tracker import PathTracker
from . import tuning
from .passes import Levels, Pass, Passes, Settled


class Recovery:
    """Applies the rules that only a hard block meets. It has no state of its own."""

    def __init__(self, levels: Levels, tracker: PathTracker, passes: Passes, tries: int) -> None:
        self._levels, self._tracker, self._passes = levels, tracker, passes
        self._rescues = tuning.RESCUES[:tries]

    def retry_as_noise(self, first: Pass) -> Settled | None:
        """Take a misfit for noise, such as another sender's, if it has no pull on the paths.

        Even poor decisions lean towards the true channel, so wrong paths would move.
        """
        levels, tracker, passes = self._levels, self._tracker, self._passes
        prediction, before = first.state.channel, levels.noise_var
        if not first.noise_var < tuning.HOPELESS / 2:
            return None
        tracker.forget()
        passes.observe(first)
        own = tracker.refit(prediction)
        tracker.recall()
        if not own.change < tuning.UNMOVED * own.noise_var:
            return None
        levels.noise_var = levels.floored(own.noise_var)
        outcome = passes.settle(passes.first(prediction))
        if outcome.fits:
            return outcome
        levels.noise_var = before
        return None

    def rescue(self, prediction: PathChannel) -> Settled | None:
        """Try other ways into a block whose `prediction` was too poor to start from."""
        tracker, passes, rng = self._tracker, self._passes, np.random.default_rng(0)
        for width, trusted in self._rescues:
            tracker.recall()
            if not tracker.remembers:  # A cloud needs earlier blocks to be fitted to.
                break
            cloud, ridges = tracker.cloud(prediction, width, self._levels.noise_var, rng)
            if self._widen_trust(cloud, ridges, trusted).noise_var < tuning.HOPELESS / 2:
                outcome = passes.settle(
                    passes.first(tracker.refit(prediction, search=True).channel)
                )
                if outcome.fits:
                    return outcome
        tracker.forget()  # Perhaps the past misleads, as when a strong path has just vanished.
        outcome = passes.settle(passes.first(prediction), in_rescue=True)
        return outcome if outcome.fits else None

    def disambiguate(self, prediction: PathChannel, outcome: Settled) -> Settled:
        """Undo a turn by a symmetry or a shift by a Doppler bin, which decisions cannot see.

        After a long way, or without the past, they may have settled there. So we take whichever
        version of this block's own paths joins up with the `prediction`.
        """
        tracker, passes, own = self._tracker, self._passes, outcome.channel
        if had_past := tracker.remembers:
            tracker.forget()
            own = tracker.refit(own, search=True).channel
        likeness, bins = max(
            ((prediction.likeness(own.moved(1, bins)), bins) for bins in (0, -1, 1)),
            key=lambda pair: abs(pair[0]) * (0.9 if pair[1] else 1),  # A near tie stays put.
        )
        turn = max(passes.constellation.symmetries, key=lambda turn: (likeness * turn).real)
        if had_past or (turn, bins) != (1, 0):
            tracker.recall()
        if (turn, bins) != (1, 0):
            outcome = passes.settle(passes.first(own.moved(turn, bins)))
        return outcome._replace(fits=outcome.fits and abs(likeness) > tuning.UNRELATED)

    def _widen_trust(self, cloud: PathChannel, ridges: Reals, trusted: float) -> Pass:
        """Trust a growing share of the block: decisions from it show the channel in the rest."""
        levels, before = self._levels, math.inf
        assumed = levels.noise_var
        for _ in range(tuning.MAX_PASSES):
            result = self._passes.detect(ChannelState(cloud, assumed, min(trusted, 1.0)))
            self._passes.observe(result)
            cloud, left = self._tracker.refit(cloud, ridges=ridges)[:2]
            if trusted >= 1:
                if result.certain or result.noise_var > tuning.STALLED * before:
                    break
                assumed = max(levels.noise_var, tuning.MISFIT_AS_NOISE * left)
                before = result.noise_var
            trusted += tuning.TRUST_STEP
        return result
