"""Paths that follow a channel, by refitting them to the last few blocks."""

from __future__ import annotations

import math

import numpy as np

from ._arrays import Complexes, Reals, Samples, energy, scale
from ._atoms import delay_spectrum
from ._estimate import strongest_first
from ._fit import Window
from ._joint import Rule
from ._tracking import refit
from .paths import Paths, unchecked_paths
from .waveform import Waveform, threshold

_NO_RIDGES = np.empty(0)
_CLOUD = np.linspace(-1, 1, 5)


class PathTracker:
    """The joint estimator, over a sliding window of blocks whose symbols are known or decided.

    Time 0 is the current block's n = 0. Inside, delays are in samples; outside, in symbols.

    Args:
        waveform: What the blocks are made of.
        window: Where paths may lie.
        max_paths: The most paths to follow.
        memory: Blocks in the window.
        floor: Paths below this share of the received energy are left out.
    """

    def __init__(
        self, waveform: Waveform, window: Window, max_paths: int, memory: int, floor: float
    ) -> None:
        self._waveform, self._window = waveform, window
        delay_steps = 2 if waveform.sps == 1 else 1
        self._rule = Rule(threshold(window, 1e-3), -1.0, floor, max_paths, delay_steps, 2)
        self._spectra = np.zeros((memory, waveform.size), np.complex64)
        self._received = np.zeros_like(self._spectra)
        self._times = np.zeros(memory)
        self._period = waveform.grid.block_len / waveform.grid.size
        self._weight = 1.0
        self.restart(Paths())

    def restart(self, paths: Paths, factor: float = 1.0) -> None:
        """Forget all blocks, and take the strongest of `paths`, their gains times `factor`."""
        kept = np.argsort(-np.abs(paths.gain))[: self._rule.max_paths]
        delay = paths.delay[kept] * self._waveform.sps
        self.position: Reals = np.concatenate([delay, paths.doppler[kept], [0.0]])
        self.gain: Complexes = paths.gain[kept] * factor
        self._ridges = _NO_RIDGES
        self.forget()

    def forget(self) -> None:
        """Keep the paths, but let no earlier block bear on them."""
        self._earlier, self._observed = 0, False

    @property
    def delay(self) -> Reals:
        """In samples."""
        return self.position[: len(self.gain)]

    @property
    def doppler(self) -> Reals:
        """In bins."""
        return self.position[len(self.gain) : -1]

    def paths(self, factor: float = 1.0) -> Paths:
        """The current block's paths, strongest first, with their gains times `factor`."""
        delay = self.delay / self._waveform.sps
        return unchecked_paths(*strongest_first(delay, self.doppler, self.gain, factor))

    def advance(self, slip: int = 0) -> None:
        """Move on to the next block, which is taken `slip` samples later than it is due."""
        if self._observed:
            self._earlier += 1
        if self._earlier == len(self._times):
            self._earlier -= 1
            for history in (self._spectra, self._received, self._times):
                history[:-1] = history[1:]
        self._observed = False
        elapsed = self._period + slip / self._waveform.size
        self._times -= elapsed
        self.gain = self.gain * np.exp((2j * math.pi * elapsed) * self.doppler)
        self.position = self.position.copy()
        self.position[: len(self.gain)] += self.position[-1] * elapsed - slip
        if slip:
            for spectrum in self._spectra[: self._earlier]:
                delay_spectrum(spectrum, float(slip), 1 + 0j, spectrum)

    def observe(self, spectrum: Samples, samples: Samples, weight: float = 1.0) -> None:
        """Say what the current block carried and what arrived. A later call replaces this one."""
        row = self._earlier
        self._weight = weight
        scale(spectrum, complex(math.sqrt(weight)), self._spectra[row])
        scale(samples, complex(math.sqrt(weight)), self._received[row])
        self._times[row], self._observed = 0.0, True

    def unobserve(self) -> None:
        """Withdraw the current block."""
        self._observed = False

    def place(self, position: Reals, gain: Complexes) -> None:
        """Go back to an earlier `position` and `gain` of the current block."""
        self.position, self.gain, self._ridges = position, gain, _NO_RIDGES

    def blur(self, width: float, noise_var: float, rng: np.random.Generator) -> None:
        """Turn each path into a cloud of fixed ones, ±`width` bins wide, fitted to earlier blocks.

        Paths closer than a bin can be fitted in many ways that agree on the past and not on the
        future. The cloud's Wiener fit averages those, and so fades out where it cannot know.
        Until the next `place`, refits change only its gains.
        """
        jitter = rng.standard_normal((2, len(self.gain), _CLOUD.size)) * 0.1
        delay = self.delay[:, None] + jitter[0] * self._waveform.sps
        doppler = self.doppler[:, None] + width * (_CLOUD + jitter[1])
        prior = np.repeat(np.abs(self.gain) ** 2 / _CLOUD.size, _CLOUD.size)
        self.position = np.concatenate([delay.ravel(), doppler.ravel(), self.position[-1:]])
        self.gain, self._ridges = np.zeros(prior.size, complex), noise_var / (prior + 1e-12)
        self.unobserve()
        self.refit(search=False)

    @property
    def remembers(self) -> bool:
        """Whether earlier blocks bear on the paths."""
        return self._earlier > 0

    def refit(self, search: bool) -> tuple[float, float]:
        """Fit the paths to the window. With `search`, paths may also appear and vanish.

        Returns, per sample of the current block, the power left unexplained and the power by which
        the model has moved.
        """
        rows, transforms = self._earlier + self._observed, self._waveform.transforms
        self.position, self.gain, self.residual, moved = refit(
            transforms.sample_tables,
            transforms.slope_factors,
            self._spectra[:rows],
            self._received[:rows],
            self._times[:rows],
            self._window,
            self._rule,
            self.position,
            self.gain,
            self._ridges,
            search,
        )
        size = self._waveform.size
        freedom = max(size - 2 * len(self.gain) / rows, 1)
        return energy(self.residual) / (freedom * self._weight), moved / (size * self._weight)
