"""Strips through a single path, as on a cable, where a gain is all there is to estimate."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import brief
from ..._kernels.vectors import (
    add_scaled,
    cis,
    dot,
    energy,
    fill_wave,
    power,
    rotate,
    scale,
    wide_energy,
)
from ..._types import Cells, Floats, Matrix, Samples
from ..frame.embedded import StripFrame, run_of


class OneTap(NamedTuple):
    """S strips, each divided by the gain of the runs around it.

    Attributes:
        cells: The equalized symbols.
        noise_vars: Their error variance, for each strip.
        signal: The power that the gain explains of the runs,
        noise: and the rest, echoes included.
        frequency: How fast the gain turns, in cycles a symbol.
        stray: The amplitude of a tone in that rest, at the first symbol.
    """

    cells: Cells
    noise_vars: Floats
    signal: float
    noise: float
    frequency: float
    stray: complex

    @classmethod
    def of(cls, frame: StripFrame, symbols: Samples, first: int, tone: float = 0.0) -> OneTap:
        """From the R + S·D `symbols` that start with the run before strip `first`.

        The `tone` to measure is in cycles a symbol.
        """
        strips = symbols.size // frame.length
        data = np.empty((strips, frame.data_rows), np.complex64)
        noise_vars = np.empty(strips, np.float32)
        levels = _equalize(symbols, frame.table, first, tone, data, noise_vars)
        return cls(frame.gather(data), noise_vars, *levels)


@brief
def _equalize(
    symbols: Samples,
    runs: Matrix[Samples],
    first: int,
    tone: float,
    data: Matrix[Samples],
    noise_vars: Floats,
) -> tuple[float, float, float, complex]:
    strips, rows = len(data), runs.shape[1]
    length, left = rows + data.shape[1], np.empty(rows, np.complex64)
    level = math.sqrt(wide_energy(symbols) / symbols.size) + 1e-30
    signal, noise, onward, before, stray = 0.0, 1e-20, 0j, 0j, 0j
    wave = np.empty(rows, np.complex64)
    fill_wave(tone, wave)
    for s in range(strips + 1):
        run = run_of(runs, first + s)
        scale(symbols[s * length :], complex(1 / level), left)
        gain = dot(run, left) / rows + 1e-9
        add_scaled(run, -gain, left)
        signal, noise = signal + power(gain), noise + energy(left)
        stray += dot(wave, left) * cis(-tone * s * length)
        if s:  # From one run's middle to the next, the logarithm of the gain is a straight line.
            turn, onward = before / gain, onward + gain * before.conjugate()
            size, angle = math.log(power(turn)) / 2, math.atan2(turn.imag, turn.real)
            start = _exp(size, angle, (rows + 1) / (2 * length)) / (before * level)
            source = symbols[s * length - data.shape[1] :]
            rotate(source, start, _exp(size, angle, 1 / length), data[s - 1])
            noise_vars[s - 1] = 2 / (power(gain) + power(before))
        before = gain
    freedom = (strips + 1) * (rows - 1)
    signal, noise = signal / (strips + 1), noise / freedom
    for s in range(strips):
        noise_vars[s] *= noise + 1e-6
    frequency = math.atan2(onward.imag, onward.real) / (2 * math.pi * length)
    return signal * level**2, noise * level**2, frequency, stray * level / freedom


@brief
def _exp(real: float, imag: float, times: float) -> complex:
    size = math.exp(real * times)
    return complex(size * math.cos(imag * times), size * math.sin(imag * times))
