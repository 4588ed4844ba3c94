"""The receiver for any guard and for pilot patterns. It refits to one block at a time."""

from __future__ import annotations

import math

import numpy as np

from ..._kernels.vectors import energy
from ..._types import Samples
from ..channel.path_channel import PathChannel
from ..channel.paths import Paths
from ..channel.state import ChannelState
from ..detection.interface import Detector
from ..detection.methods import make_general_detector
from ..estimation.interface import Search, Window
from ..estimation.masked.joint import Joint
from ..frame.belief import Belief
from ..frame.constellation import Constellation
from ..frame.schedule import Schedule
from ..frame.waveform import Waveform
from . import tuning
from .levels import Levels
from .lock import Lock
from .loop import Received
from .passes import Pass, judge

_FALSE_ALARM = 1e-3  # Of each refit's search.
_MAX_PASSES = 8
_LEAST_SHARE = 0.3  # Of a refit's misfit is noise, however unsure the decisions say they are.
_SETTLED = 0.1  # A refit that moves the paths by less than this share of the noise is the last.


class GeneralReceiver:
    """`Receiver`'s `pilot` and `data`, without its memory of earlier blocks and its rescues.

    Args:
        waveform, window, effort, constellation: As for `Receiver`.
        prior: Of a data block. If it holds pilots, `pilot` does not use a block up: the same one
            goes to `data` next.
    """

    def __init__(
        self,
        waveform: Waveform,
        window: Window,
        effort: tuning.Effort,
        constellation: Constellation,
        prior: Belief,
    ) -> None:
        self._waveform, self._effort = waveform, effort
        self._stride = Schedule(waveform.grid).stride
        self.levels = Levels(waveform, effort.least_noise)
        self._joint = Joint(waveform, Search(window, _FALSE_ALARM, effort.max_paths))
        # Here data has unit power, so the gains include its amplitude.
        self._is_data = np.broadcast_to(np.greater(prior.var, 0), waveform.size)
        self._amplitude = math.sqrt(np.max(prior.var))
        self._pilots, self._embedded = prior.mean / np.float32(self._amplitude), prior.mean.any()
        self.expect(constellation)
        # A dry run, so that nothing compiles in a running flowgraph.
        ones = np.ones(waveform.size, np.complex64)
        self.pilot(ones, prior, ChannelState(PathChannel.of(waveform, Paths(0, 0, 1)), 1.0))
        self.levels.load(ones)
        for detector, plausible in ((self._linear, True), (self._detector, False)):
            self._decided(self._detect(detector, self._channel, 1.0)._replace(plausible=plausible))
        self._channel.later(0.0).paths()
        self.reset()

    def reset(self) -> None:
        """Forget the channel."""
        self._channel, self._elapsed, self._lock = PathChannel.empty(self._waveform), 0.0, Lock.LOST

    def expect(self, constellation: Constellation) -> None:
        """Detect this `constellation` from now on."""
        name, tolerance = self._effort.detector, self._effort.tolerance
        self._detector = self._linear = make_general_detector("lmmse", constellation, tolerance)
        if name != "lmmse":
            self._detector = make_general_detector(name, constellation, tolerance)
        self._certain = tuning.CERTAIN * constellation.min_distance**2

    def pilot(self, samples: Samples, sent: Belief, fresh: ChannelState) -> None:
        """Start from a block's `fresh` estimate. If that is empty, tracked paths go on."""
        level = float(np.linalg.norm(fresh.channel.gain)) * self._amplitude
        if 0 < level < tuning.MAX_LEVEL:
            self.levels.level = level
            self.levels.noise_var = self.levels.floored(fresh.noise_var / level**2)
            self._channel = fresh.channel.moved(self._amplitude / level)
            self._elapsed, self._lock = 0.0, Lock.HELD
        elif not self._effort.tracking:
            self.reset()
        if not self._embedded:
            self._elapsed += self._stride

    def data(self, samples: Samples) -> Received | None:
        """The data cells of the next block. None without paths, or for silence, NaN or infinity."""
        self._channel, self._elapsed = self._channel.later(self._elapsed), self._stride
        if not (self.levels.load(samples) and len(self._channel.gain)):
            return None
        if self._effort.tracking:
            result = self._track()
            lock = self._lock
        else:
            result = self._detect(self._detector, self._channel, self.levels.noise_var)
            lock = self._lock.without_tracking(result.looks_right)
        symbols = result.detection.decisions.symbols[self._is_data]
        return Received(
            symbols, result.noise_var, result.state.channel.moved(1 / self._amplitude), lock
        )

    def _track(self) -> Pass:
        """Refit the paths to the decisions and detect again, until they stop moving.

        These passes are linear: on poor paths, message passing is sure of its wrong decisions.
        """
        samples, levels = self.levels.samples, self.levels
        result = self._detect(self._linear, self._channel, levels.noise_var)
        for _ in range(_MAX_PASSES):
            sent, before = self._decided(result), result.state.channel
            channel, misfit = self._joint.refit(samples, Belief(sent.mean), before)
            if not len(channel.gain):
                break
            wrong = sent.mean_var * float(np.linalg.norm(channel.gain)) ** 2
            noise_var = levels.floored(max(misfit - wrong, _LEAST_SHARE * misfit))
            change = energy(channel.forward(sent.mean) - before.forward(sent.mean)) / samples.size
            result = self._detect(self._linear, channel, noise_var)
            if change < _SETTLED * noise_var:
                break
        fits = result.looks_right
        if self._detector is not self._linear:
            result = self._detect(self._detector, *result.state[:2])
        if fits := fits or result.certain:
            self._channel = result.state.channel
        if result.certain:
            levels.noise_var = result.state.noise_var
        self._lock = self._lock.after_tracking(fits, result.noise_var)
        return result

    def _detect(self, detector: Detector, channel: PathChannel, noise_var: float) -> Pass:
        samples, state = self.levels.samples, ChannelState(channel, noise_var)
        if self._embedded:
            samples = samples - channel.forward(self._pilots)
        prior = Belief(np.zeros_like(self._pilots), self._is_data.astype(float))
        found = detector.detect(samples, state, prior)
        return judge(found, state, self.levels.noise_var, self._certain)

    def _decided(self, result: Pass) -> Belief:
        """All cells: the pilots, and the soft decisions."""
        mean, var = result.as_pilot()
        return Belief(mean + self._pilots, self._is_data * var)
