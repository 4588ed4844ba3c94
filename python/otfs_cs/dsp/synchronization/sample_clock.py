"""Follows a transmitter's sample clock, from how far the paths move between pilots."""

from __future__ import annotations

import math

import numpy as np

from ..._types import Complexes, Reals
from ..channel.paths import Paths
from ..estimation.estimate import Estimate

MAX_OFFSET = 300e-6  # Of the clock that the first lock allows for.
_MEMORY = 32  # Pilots that the rate is fitted to.
_SAME_DELAY, _SAME_DOPPLER = 0.3, 0.5  # Paths this close, in symbols and bins, may be one.
_LEAST_JUMP = 0.2  # Symbols, beyond the usual jitter. One dropped sample at sps = 2 makes 0.5.
_JUMP_DEVIATIONS = 4  # How many of its standard deviations count as usual.
_JITTER_MEMORY = 16  # Pilots that it is averaged over.
_SAME_PATTERN = 0.05  # Symbols. Under Jakes fading, wrong matches left 0.09 to 0.2.
_SAME_RESPONSE = 1e-3  # The share of its energy that a channel which stands still may change.
_CYCLES = np.linspace(-0.35, 0.35, 29)  # Frequencies at which two responses are compared.


class SampleClock:
    """Tracks the rate by an alpha-beta filter, whose gains fit a line to the pilots so far.

    Args:
        step: Samples a symbol, as two pilots gave it.
        period: Symbols from one pilot to the next.

    Attributes:
        step: Samples a symbol, as all pilots so far give it.
    """

    def __init__(self, step: float, period: int) -> None:
        self.step, self._period = step, period
        self._jitter = 0.0  # The mean square of a movement.
        self.restart()

    @property
    def is_confirmed(self) -> bool:
        """Whether a pilot has come on time since the last `restart`."""
        return self._pilots > 2

    def restart(self) -> None:
        """Take the paths to be where they belong, and be ready to learn another rate."""
        self._error, self._pilots = 0.0, 2

    def follow(self, before: Estimate, now: Estimate) -> float | None:
        """Returns the step that brings the paths back by the next pilot.

        None if no clock could have moved them so far, so that samples must have been dropped.
        """
        moved = movement(before, now)
        scatter = _scatter(before, now, moved)
        limit = _LEAST_JUMP + _JUMP_DEVIATIONS * math.sqrt(self._jitter + scatter)
        if abs(moved) > limit and scatter > _SAME_PATTERN**2:
            return self.step  # Fading has matched the wrong paths. A drop would keep their pattern.
        self._jitter += (min(abs(moved), limit) ** 2 - self._jitter) / _JITTER_MEMORY
        if abs(moved) > limit:
            return None
        self._error += moved
        self._pilots = count = min(self._pilots + 1, _MEMORY)
        alpha, beta = (4 * count - 2) / (count * (count + 1)), 6 / (count * (count + 1))
        self.step *= 1 + beta * self._error / self._period
        return self.step * (1 + alpha * self._error / self._period)


def movement(before: Estimate, now: Estimate) -> float:
    """Returns how many symbols later the paths come `now`. Those in only one estimate do not count.

    Each pair of an old and a new path proposes a move. The one that the strongest pairs agree with
    wins, and those are averaged by their precision.
    """
    moves = (now.paths.delay[:, None] - before.paths.delay).ravel()
    detuning = (now.paths.doppler[:, None] - before.paths.doppler).ravel() / _SAME_DOPPLER
    alike = np.exp(-(detuning**2)) + 0.01  # The carrier may have moved them all.
    agree = np.exp(-(((moves[:, None] - moves) / _SAME_DELAY) ** 2)) * alike
    strength = np.abs(now.paths.gain[:, None] * before.paths.gain).ravel()
    variance = (now.delay_std[:, None] ** 2 + before.delay_std**2).ravel() + 1e-12
    weights = agree[np.argmax((agree * strength).sum(axis=1))] / variance
    moved = float((weights * moves).sum() / weights.sum())
    if _has_cluster(before) or _has_cluster(now):
        return _refined(before, now, moved)
    return moved


def _has_cluster(estimate: Estimate) -> bool:
    paths = estimate.paths
    gaps = np.hypot(paths.delay[:, None] - paths.delay, paths.doppler[:, None] - paths.doppler)
    return estimate.lattice is not None or bool(np.count_nonzero(gaps < 1) > len(paths))


def _refined(before: Estimate, now: Estimate, moved: float) -> float:
    """`moved`, put right by the channel's frequency response, if that has only been delayed.

    A filter, or the slide that a wrong clock causes within a block, is fitted as a cluster whose
    members land anywhere. Steering by them would make the next slide, and the clock would swing.
    """
    cycles = _CYCLES * min(before.band, now.band)
    old, new = _response(before.exact, moved, cycles), _response(now.exact, 0.0, cycles)
    product = new * old.conj()
    slope = np.angle(np.vdot(product[:-1], product[1:])) / (cycles[1] - cycles[0])
    shared = abs(np.sum(product * np.exp(-1j * slope * cycles))) ** 2
    is_same = shared > (1 - _SAME_RESPONSE) * np.vdot(old, old).real * np.vdot(new, new).real
    return moved - float(slope) / (2 * math.pi) if is_same else moved


def _response(paths: Paths, later: float, cycles: Reals) -> Complexes:
    """At so many `cycles` a symbol, in the middle of the block."""
    turns = paths.doppler / 2 - np.outer(cycles, paths.delay + later)
    return (paths.gain * np.exp(2j * np.pi * turns)).sum(axis=1)


def _scatter(before: Estimate, now: Estimate, moved: float) -> float:
    """The mean square, by power, of how far each path lies from where an earlier one has moved."""
    misses = np.abs(now.paths.delay[:, None] - moved - before.paths.delay).min(axis=1)
    powers = np.abs(now.paths.gain) ** 2
    return float((np.minimum(misses, _SAME_DELAY) ** 2 * powers).sum() / powers.sum())
