"""Equalize, decide, refit the paths to the decisions, and again until they settle."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._arrays import Samples, wide_energy
from ._detect import detect
from ._fit import Window
from .constellation import Constellation
from .lmmse import LEAST_NOISE, Equalized
from .paths import Paths
from .tracker import PathTracker
from .waveform import Waveform

_MAX_PASSES = 20
_HOPELESS = 0.9  # Symbols this noisy, on a channel that promised better, lead decisions astray.

# Each try to regain lock: the cloud's width in bins, and how much of the block to trust at first.
_RESCUES = ((0.3, 0.5), (0.5, 0.4), (0.2, 0.6), (0.35, 0.3), (0.7, 0.5), (0.3, 0.4))


@dataclass(frozen=True)
class Effort:
    """What a receiver spends on each block.

    Attributes:
        max_paths: The most paths to follow.
        memory: The blocks that they are fitted to.
        floor: Paths below this share of the signal are left out.
        least_noise: The noise is taken to be at least this share of the signal.
        tolerance: Of the conjugate gradients.
        settled: A refit that moves the model by less than this share of the noise ends the loop.
        rescues: Tries to regain lock.
    """

    max_paths: int = 24
    memory: int = 3
    floor: float = 1e-8
    least_noise: float = LEAST_NOISE
    tolerance: float = 3e-4
    settled: float = 0.03
    rescues: int = len(_RESCUES)


class _Pass(NamedTuple):
    """One equalization, judged."""

    block: Equalized
    expected: Samples  # Spectrum of the soft decisions.
    weight: float  # Of those as a pilot.
    predicted: float  # The symbols' noise variance, were the paths right.
    certain: bool  # Few decisions are wrong.


class DecisionLoop:
    """The equalizer and tracker, on blocks of samples without their prefix."""

    def __init__(self, waveform: Waveform, window: Window, effort: Effort) -> None:
        self._waveform, self._effort = waveform, effort
        self.tracker = PathTracker(waveform, window, effort.max_paths, effort.memory, effort.floor)
        self._bins = np.zeros(waveform.grid.size, np.complex64)
        silence = np.zeros(waveform.size, np.complex64)
        self.adopt(Paths(0, 0, 1), 1.0)  # A dry run loads the kernels before a flowgraph starts.
        self.pilot(waveform.transforms.pulse, silence + 1)
        self.data(silence + 1, Constellation())
        self.adopt(Paths(), 0.0)

    @property
    def noise_var(self) -> float:
        """Of a sample, at the caller's scale."""
        return self._noise_var * self._level**2

    def paths(self) -> Paths:
        """The current block's, at the caller's scale."""
        return self.tracker.paths(self._level)

    def adopt(self, paths: Paths, noise_var: float, level: float | None = None) -> None:
        """Start afresh from the current block's `paths`."""
        # Working near unit power leaves single precision room, whatever the caller's scale.
        self._level = level or float(np.linalg.norm(paths.gain)) or 1.0
        self.tracker.restart(paths, 1 / self._level)
        self._noise_var = max(noise_var / self._level**2, self._effort.least_noise)
        self.locked = bool(self.tracker.gain.any())

    def pilot(
        self, spectrum: Samples, samples: Samples, fresh: Paths | None = None, slip: int = 0
    ) -> bool:
        """Take the next block, whose `spectrum` is known. False if it shows no path.

        Paths that still fit it are kept, as they have seen more. Otherwise we start again, from
        the block's `fresh` estimate if there is one.
        """
        tracker = self.tracker
        tracker.advance(slip)
        level = math.sqrt(wide_energy(samples) / samples.size)
        if not 0 < level < math.inf:
            return False
        if self.locked and 0.01 < level / self._level < 100:
            tracker.observe(spectrum, self._unit(samples))
            self.locked = tracker.refit(search=False)[0] < 1.3 * self._noise_var
        else:
            self.locked = False
        if not self.locked:
            self.adopt(fresh or Paths(), 0.0, level)
        return self.confirm(spectrum, samples)

    def confirm(self, spectrum: Samples, samples: Samples) -> bool:
        """Refit, now that the current block's `spectrum` is known. False if no path is left."""
        self.tracker.observe(spectrum, self._unit(samples))
        self._noise_var = max(self.tracker.refit(search=True)[0], self._effort.least_noise)
        self.locked = len(self.tracker.gain) > 0
        return self.locked

    def residual(self) -> Samples:
        """What the paths left unexplained of the latest known block."""
        return self.tracker.residual * np.float32(self._level)

    def coast(self, samples: Samples, constellation: Constellation, slip: int = 0) -> Equalized:
        """Equalize the next block with the paths as predicted, and learn nothing from it."""
        if not self._begin(samples, slip):
            return Equalized.erased(self._waveform.grid)
        self._bins[:] = 0
        result = self._pass(constellation, self._noise_var)
        return _with_lock(result.block, result.certain or _as_promised(result))

    def data(self, samples: Samples, constellation: Constellation, slip: int = 0) -> Equalized:
        """Equalize the next block, and follow the paths through it."""
        if not self._begin(samples, slip):
            return Equalized.erased(self._waveform.grid)
        tracker = self.tracker
        prediction = tracker.position, tracker.gain
        first, fits = self._settle(constellation)
        if fits:
            return first.block if self.locked else _with_lock(first.block, False)
        if self.locked and self._effort.rescues:
            rng = np.random.default_rng(0)
            for width, trusted in _RESCUES[: self._effort.rescues if tracker.remembers else 0]:
                tracker.place(*prediction)
                tracker.blur(width, self._noise_var, rng)
                result = self._creep(constellation, trusted)
                tracker.place(*prediction)
                if result.block.noise_var < _HOPELESS / 2:
                    tracker.refit(search=True)
                    result, fits = self._settle(constellation)
                    if fits:
                        return result.block
            tracker.place(*prediction)
            tracker.forget()  # Perhaps the past misleads, as when a strong path has just vanished.
            result, fits = self._settle(constellation, patient=True)
            if fits:
                return result.block
        tracker.place(*prediction)
        tracker.unobserve()
        self.locked = False
        return _with_lock(first.block, False)

    def _begin(self, samples: Samples, slip: int) -> bool:
        """Move to the next block. False if it cannot be equalized."""
        self.tracker.advance(slip)
        self._power = wide_energy(samples) / (samples.size * self._level**2)
        if not (len(self.tracker.gain) and 1e-12 < self._power < 1e12):
            return False
        self._samples = self._unit(samples)
        return True

    def _unit(self, samples: Samples) -> Samples:
        return samples * np.float32(1 / self._level)

    def _pass(self, constellation: Constellation, noise_var: float, trusted: float = 1.0) -> _Pass:
        tracker = self.tracker
        symbols, expected, measured, predicted, doubt = detect(
            *self._waveform.transforms,
            tracker.position,
            tracker.gain,
            self._samples,
            noise_var,
            trusted,
            self._effort.tolerance,
            constellation.points,
            self._bins,
        )
        weight = self._noise_var / (self._noise_var + doubt * self._power)
        certain = measured < 0.1 * constellation.min_distance**2
        block = Equalized(symbols, measured, self.paths(), True)
        return _Pass(block, expected, weight, predicted, certain)

    def _settle(self, constellation: Constellation, patient: bool = False) -> tuple[_Pass, bool]:
        """Alternate passes and refits. Returns the last pass, and whether its paths fit."""
        tracker, noise_var, settled = self.tracker, self._noise_var, self._effort.settled
        self._bins[:] = 0
        assumed, previous = noise_var, math.inf
        for count in range(_MAX_PASSES):
            result = self._pass(constellation, assumed)
            measured = result.block.noise_var
            if count == 0 and not patient and measured > max(_HOPELESS, 2 * result.predicted):
                return result, False
            tracker.observe(result.expected, self._samples, result.weight)
            left, moved = tracker.refit(search=False)
            # Searching is dear, so it waits for a sign that the list of paths is wrong.
            if count % 3 == 0 and (
                left * result.weight > 1.15 * noise_var or moved > 0.2 * noise_var
            ):
                left, moved_more = tracker.refit(search=True)
                moved += moved_more
            if result.certain and left * result.weight > 1.5 * noise_var and tracker.remembers:
                tracker.forget()  # The channel has changed, or the noise has.
                tracker.observe(result.expected, self._samples, result.weight)
                left, moved_more = tracker.refit(search=True)
                moved += moved_more
            promised = assumed < 1.5 * noise_var and _as_promised(result)
            fits = result.certain or promised or left < 1.5 * noise_var
            if result.certain and result.weight > 0.8:
                noise_var = max(noise_var + 0.5 * (left - noise_var), self._effort.least_noise)
            if moved < settled * noise_var * (1 if result.certain or promised else 0.1):
                break
            if not fits and count > 2 and measured > (0.995 if patient else 0.97) * previous:
                break
            assumed, previous = max(noise_var, 0.7 * left), measured
        if fits:
            self._noise_var = noise_var
        return result, fits

    def _creep(self, constellation: Constellation, trusted: float) -> _Pass:
        """Work forward from the start of the block, where a prediction is still good.

        Every symbol spreads over the whole block, so its first part gives rough decisions on all,
        and those show the channel in the rest.
        """
        assumed, previous = max(self._noise_var, 0.05 * self._power), math.inf
        for _ in range(_MAX_PASSES):
            self._bins[:] = 0
            result = self._pass(constellation, assumed, min(trusted, 1.0))
            self.tracker.observe(result.expected, self._samples, result.weight)
            left = self.tracker.refit(search=False)[0]
            if trusted >= 1:
                if result.certain or result.block.noise_var > 0.98 * previous:
                    break
                assumed, previous = max(self._noise_var, 0.7 * left), result.block.noise_var
            trusted += 0.125
        return result


def _as_promised(result: _Pass) -> bool:
    return result.block.noise_var < 1.4 * result.predicted


def _with_lock(block: Equalized, locked: bool) -> Equalized:
    return Equalized(block.symbols, block.noise_var, block.paths, locked)
