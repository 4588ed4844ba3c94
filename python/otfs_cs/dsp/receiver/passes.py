"""Detects a block, refits the paths to the decisions, and repeats that until they settle."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels.vectors import energy, rescale, scale
from ..._types import Samples
from ..channel.path_channel import PathChannel
from ..channel.state import ChannelState
from ..detection.decisions import MOST_UNSURE, extrinsic
from ..detection.interface import Detection, Detector
from ..detection.methods import LINEAR, make_detector
from ..estimation.tracker import PathTracker
from ..frame.belief import Belief
from ..frame.constellation import Constellation
from ..frame.waveform import Waveform
from . import tuning


class Levels:
    """Holds the current block near unit power, where single precision has room at any scale.

    Attributes:
        level: The caller's amplitude that counts as 1 here. All else is in units of it.
        samples: The current block's, shape (N,) for each antenna, end to end.
        power: Of those samples.
        noise_var: Of a sample.
        ample: The share of the signal below which errors in the paths do not matter.
    """

    def __init__(self, waveform: Waveform, least_noise: float, antennas: int = 1) -> None:
        self._sps, self._least_noise = waveform.sps, least_noise
        self.samples: Samples = np.zeros(antennas * waveform.size, np.complex64)
        self.level = self.power = self.noise_var = 1.0
        self.ample = 0.0

    @property
    def noiseless(self) -> bool:
        """Whether the noise is as low as we let it be."""
        return self.noise_var < 2 * self._least_noise

    @property
    def snr(self) -> float:
        """Es/N0 of the current block."""
        return self._sps * max(self.power / self.noise_var - 1, 0.0)

    def scaled(self, blocks: Samples) -> Samples:
        """A copy of `blocks` (B, N) at this level."""
        scaled = np.empty_like(blocks)
        rescale(blocks.ravel(), 1 / self.level, scaled.ravel())
        return scaled

    def load(self, samples: Samples) -> bool:
        """Take these for the current block's samples. False if they are of no use."""
        self.power = rescale(samples, 1 / self.level, self.samples)
        return tuning.USABLE_POWER[0] < self.power < tuning.USABLE_POWER[1]

    def floored(self, noise_var: float) -> float:
        """`noise_var`, or the least that we believe."""
        return max(noise_var, self._least_noise)

    def tolerated(self, noise_var: float) -> float:
        """What errors in the paths are measured against: the noise, or more if that is ample."""
        return max(noise_var, self.ample * self.power * self._sps)


class Abandoned(Exception):
    """A block needs more passes than a clean one, and the caller is in a hurry."""


class Pass(NamedTuple):
    """Holds one detection of the current block.

    Attributes:
        detection: What the detector said,
        state: and what it was told.
        noise_var: Of the symbols, as measured.
        plausible: They are as noisy as the noise alone should make them.
        certain: Few decisions are wrong.
    """

    detection: Detection
    state: ChannelState
    noise_var: float
    plausible: bool
    certain: bool

    @property
    def looks_right(self) -> bool:
        """Whether the symbols vouch for the paths."""
        return self.certain or self.plausible


class Settled(NamedTuple):
    """Holds the last pass over a block, the paths that it led to, and whether they fit."""

    last: Pass
    channel: PathChannel
    fits: bool


class Passes:
    """Runs a detector and a tracker against each other on the current block.

    Args:
        levels, tracker, effort: The loop's.
        pattern: The pilots in every block, and a variance of 1 where it has data.

    Attributes:
        constellation: Of the current block.
        count: Passes so far. The caller may reset it.
        hurried: Is asked before each pass that a clean block does without. True raises `Abandoned`.
    """

    def __init__(
        self, levels: Levels, tracker: PathTracker, effort: tuning.Effort, pattern: Belief | None
    ) -> None:
        self._levels, self._tracker, self._effort, self._pattern = levels, tracker, effort, pattern
        self._data_share = 1.0 if pattern is None else pattern.mean_var
        self._detectors: dict[Constellation, tuple[Detector, Detector]] = {}
        self.count = 0
        self.hurried: Callable[[], bool] = bool

    def expect(self, constellation: Constellation) -> None:
        """Detect this `constellation` from now on."""
        if constellation not in self._detectors:
            effort = self._effort
            chosen = make_detector(effort.detector, constellation, effort.tolerance, effort.probed)
            # A pattern's first paths may be poor, and message passing is then sure of wrong
            # decisions. Such passes, and costly ones, are left to the LMMSE.
            costly = effort.probed or (self._pattern is not None and effort.detector not in LINEAR)
            quick = make_detector("lmmse", constellation, effort.tolerance) if costly else chosen
            self._detectors[constellation] = quick if effort.tracking else chosen, chosen
        self._detector, self._chosen = self._detectors[constellation]
        self.constellation = constellation
        self._certain = tuning.CERTAIN * constellation.min_distance**2

    def detect(self, state: ChannelState, previous: Pass | None = None) -> Pass:
        """Run one pass. The `state`'s noise may be above the true one, to allow for wrong paths."""
        self.count += 1
        if self.count > tuning.EASY_PASSES and self.hurried():
            raise Abandoned
        samples, earlier = self._levels.samples, previous and previous[0]
        return self.rated(self._detector.detect(samples, state, self._pattern, earlier), state)

    def final_pass(self, result: Pass) -> Pass:
        """Run the chosen detector, if the passes had a cheaper one."""
        if self._chosen is self._detector:
            return result
        found = self._chosen.detect(self._levels.samples, result.state, self._pattern)
        return self.rated(found, result.state)

    def rated(self, found: Detection, state: ChannelState) -> Pass:
        """Judge the paths in `state` by what a detector `found` through them."""
        measured = found.decisions.noise_var
        as_is = state.trusted == 1 and state.noise_var < tuning.FITS * self._levels.noise_var
        plausible = as_is and measured < tuning.PLAUSIBLE * found.predicted_var
        return Pass(found, state, measured, plausible, measured < self._certain)

    def as_pilot(self, result: Pass) -> Belief:
        """Return the block's cells, with soft decisions in the form that suits a refit."""
        found = result.detection.decisions
        mean, var = np.empty_like(found.symbols), found.posterior_var * self._data_share
        if result.plausible:
            var = extrinsic(*found, MOST_UNSURE, mean) * self._data_share
        else:  # Far from the truth EM's timid steps are the safer ones. This scale gives its gains.
            boost = var * mean.size / (energy(found.posterior_mean) + 1e-6)
            scale(found.posterior_mean, complex(1 + boost * (result.state.trusted == 1)), mean)
        if self._pattern is not None:
            mean += self._pattern.mean
        return Belief(mean, var)

    def run_at_bound(self, blocks: Samples, channel: PathChannel, stride: float) -> list[Detection]:
        """Detect the first of `blocks` by the predicted paths, until one misses the bound."""
        state = ChannelState(channel, self._levels.noise_var)
        run = self._detector.detect_run(blocks, state, stride, tuning.AT_BOUND[1])
        return list(itertools.takewhile(self.meets_bound, run))

    def first(self, channel: PathChannel, trusted: float = 1.0) -> Pass:
        """Run a pass by paths as they are, from a `trusted` share of the samples.

        Every symbol spreads over the whole block, so its first part, where a prediction is still
        good, gives rough decisions on all.
        """
        return self.detect(ChannelState(channel, self._levels.noise_var, trusted))

    def meets_bound(self, found: Detection) -> bool:
        """Whether it meets the matched filter bound, so that better paths would not help."""
        excess = found.decisions.noise_var / found.matched_filter_bound
        low, high = tuning.AT_BOUND
        return excess < high and (low <= excess or self._levels.noiseless)

    def observe(self, result: Pass) -> None:
        """Let the tracker take the decisions for a pilot."""
        self._tracker.observe(self._levels.samples, self.as_pilot(result), self._levels.noise_var)

    def search_if_due(self, state: ChannelState) -> ChannelState:
        """A search is costly, so it waits for a refit to hint that the list of paths is wrong."""
        moved = state.change > tuning.SEARCH_CHANGE * self._levels.tolerated(self._levels.noise_var)
        if moved or self._tracker.weight < tuning.SEARCH_WEIGHT:
            return self._search(state)
        return state

    def settle(self, result: Pass, in_rescue: bool = False) -> Settled:
        """Alternate refits and passes, from a first `result`. If they fit, the noise is updated."""
        levels, tracker = self._levels, self._tracker
        state, before = ChannelState(result.state.channel, levels.noise_var), math.inf
        hopeless = max(tuning.HOPELESS, 2 * result.detection.predicted_var)
        if result.noise_var > hopeless and not in_rescue:
            return Settled(result, state.channel, False)
        noise_var = levels.noise_var
        for count in range(tuning.MAX_PASSES):
            known, sent = ChannelState(state.channel, levels.noise_var), self.as_pilot(result)
            state = tracker.estimate(levels.samples, sent, known)
            if count % tuning.SEARCH_EVERY == 0:
                state = self.search_if_due(state)
            misfit = state.noise_var * tracker.weight > tuning.FITS * levels.tolerated(noise_var)
            if result.certain and misfit and tracker.remembers:
                tracker.forget()  # The channel has changed, or the noise has.
                state = self._search(state)
            if result.certain and tracker.weight > tuning.SURE_WEIGHT:
                noise_var = levels.floored((noise_var + state.noise_var * tracker.weight) / 2)
            if self._pattern is not None:  # Its estimate may have taken data for noise.
                wrong = sent.mean_var * state.channel.level**2
                left = max(state.noise_var - wrong, tuning.LEAST_SHARE * state.noise_var)
                noise_var = levels.floored(min(left, levels.noise_var))

            fits = result.looks_right or state.noise_var < tuning.FITS * noise_var
            fits &= state.channel.count > 0
            settled = self._effort.settled * levels.tolerated(noise_var)
            slowest = tuning.STALLED_IN_RESCUE if in_rescue else tuning.STALLED
            stalled = count >= tuning.SEARCH_EVERY and result.noise_var > slowest * before
            if state.change < settled * (1 if result.looks_right else tuning.UNSETTLED):
                break
            if stalled and not fits:
                break
            allowance = 0 if result.plausible else tuning.MISFIT_AS_NOISE * state.noise_var
            told = ChannelState(state.channel, max(noise_var, allowance))
            before, result = result.noise_var, self.detect(told, result)
        if fits:
            levels.noise_var = noise_var
        return Settled(result, state.channel, fits)

    def _search(self, state: ChannelState) -> ChannelState:
        found = self._tracker.refit(state.channel, search=True)
        return ChannelState(found.channel, found.noise_var, 1.0, state.change + found.change)
