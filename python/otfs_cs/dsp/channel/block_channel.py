"""Applies the paper's channel to a stream of OTFS blocks with their guards."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from ... import _checks
from ..._types import Complexes, Samples
from ..frame.grid import Grid, guards_on
from .antennas import LinearArray, antenna_count, gains_at
from .paths import Paths

MAX_DELAY = 65536  # samples, or one block where that is longer


def checked_paths(paths: Paths, grid: Grid, array: LinearArray | None = None) -> Paths:
    """Returns the `paths`, if a causal channel on `grid` can apply them to that `array`."""
    _checks.instance("paths", paths, Paths)
    if array is not None:
        array.gains(paths)
    for delay in paths.delay.tolist():
        _checks.real("each delay in paths", delay, 0, _longest_delay(grid))
    return paths


class BlockChannel:
    """Adds delays, Doppler shifts and white noise to blocks of `grid.block_len` samples.

        y[n] = sum_i gain[i] exp(j 2 pi doppler[i] n / L) x(n - delay[i]) + noise

    n = 0 is the first sample after the first prefix, and runs on through all later blocks.
    Between samples, x is the periodic interpolation of whichever block covers that instant, so a
    delay longer than the prefix brings in the block before. With a guard for each column, read
    column for block. Zeros count as the prefix of what follows them, and as part of its period.
    The noise has variance `noise_voltage` squared. The output does not depend on how many blocks a
    call is given. With an `array` it has a row for each antenna, each with noise of its own.

    >>> channel = BlockChannel(Grid(2, 2, cp_len=1), Paths([1], [0], [0.5]))
    >>> channel.process([8, 2, 4, 6, 8]).real.tolist()
    [0.0, 4.0, 1.0, 2.0, 3.0]
    """

    def __init__(
        self,
        grid: Grid,
        paths: Paths,
        noise_voltage: float = 0.0,
        seed: int = 0,
        array: LinearArray | None = None,
    ) -> None:
        _checks.instance("grid", grid, Grid)
        self._grid, self._array, seed = grid, array, _checks.integer("seed", seed)
        others = (_checks.generator(seed, f"antenna {m}") for m in range(1, antenna_count(array)))
        self._rngs = [np.random.default_rng(seed), *others]
        self.set_paths(paths)
        self.set_noise_voltage(noise_voltage)
        self.reset()

    @property
    def blocks(self) -> int:
        """How many blocks have passed. The next one sees `paths.advanced(grid, blocks)`."""
        return self._blocks

    def set_paths(self, paths: Paths) -> None:
        """Go on as if the channel had always had these paths: their gains hold at n = 0."""
        self._paths = checked_paths(paths, self._grid, self._array)

    def set_noise_voltage(self, noise_voltage: float) -> None:
        """Set the standard deviation of the complex noise."""
        self._noise_voltage = _checks.real("noise_voltage", noise_voltage, 0)

    def reset(self) -> None:
        """Go back to block 0, with silence before it. The noise does not repeat."""
        length = self._grid.block_len
        self._blocks = 0
        # Enough for any delay, so that paths can change without a gap.
        kept = -(-_longest_delay(self._grid) // length)
        self._past: Samples = np.zeros((kept, length), np.complex64)

    def process(self, samples: ArrayLike) -> Samples:
        """Returns the channel's output for the next whole blocks of `samples`."""
        length, paths = self._grid.block_len, self._paths
        samples = _checks.blocks("samples", samples, 1)
        if samples.size % length:
            raise ValueError(f"samples must be whole blocks of {length}, not {samples.size} items")
        count = samples.size // length
        known = np.concatenate([self._past, samples.reshape(count, length)])
        reach = math.ceil(paths.delay.max(initial=0) / length)

        received = [self._noise(rng, samples.size).reshape(count, length) for rng in self._rngs]
        with np.errstate(invalid="ignore", over="ignore"):  # NaN in, NaN out
            self._add_paths(received, known[len(self._past) - reach :], paths)
            output = np.array(received, np.complex64).reshape(len(received), samples.size)
        self._past = known[count:].copy()
        self._blocks += count
        return output[0] if self._array is None else output

    def _add_paths(
        self, antennas: Sequence[NDArray[Any]], sent: NDArray[Any], paths: Paths
    ) -> None:
        """Add each path's echo of `sent`, whose last rows are the blocks of each of `antennas`."""
        gains = gains_at(self._array, paths)
        size, length = self._grid.size, self._grid.block_len
        guards = guards_on(self._grid)
        time = np.arange(length) - guards.lead
        numbers = self._blocks + np.arange(len(antennas[0]))[:, None]
        pieces = guards.drop(sent).reshape(-1, guards.span).astype(np.complex128)
        spectra = scipy.fft.fft(pieces, guards.period)
        frequency = scipy.fft.fftfreq(guards.period)
        for delay, doppler, gain in zip(paths.delay, paths.doppler, gains.T, strict=True):
            # Reading a fraction of a sample ahead stays inside each block's own interval.
            # What remains is a whole delay of the stream.
            whole, ahead = math.ceil(delay), sent
            if whole != delay:
                # A piece's own zeros stand in for those before it, which came with the last one.
                whole -= min(whole, guards.pad - guards.lead)
                ramp = np.exp(2j * np.pi * frequency * (whole - delay))
                ahead = scipy.fft.ifft(spectra * ramp)
                ahead = ahead.take(time[: guards.pitch] % guards.period, axis=1)
            end = sent.size - whole
            delayed = ahead.ravel()[end - antennas[0].size : end].reshape(antennas[0].shape)
            within = np.exp(2j * np.pi * doppler * time / size)
            between = np.exp(2j * np.pi * (doppler * length / size % 1 * numbers % 1))
            for received, own in zip(antennas, gain, strict=True):
                echo = delayed * (own * within)
                echo *= between
                received += echo

    def _noise(self, rng: np.random.Generator, count: int) -> Complexes:
        scale = self._noise_voltage / math.sqrt(2)
        if not scale:
            return np.zeros(count, np.complex128)
        return rng.normal(0, scale, 2 * count).view(np.complex128)


def _longest_delay(grid: Grid) -> int:
    return max(MAX_DELAY, grid.block_len)
