"""Kernels that move a burst's samples to zero frequency, and measure a tone in them."""

from __future__ import annotations

import numpy as np

from ..._kernels.jit import brief, leaf
from ..._kernels.vectors import add_constant, cis, dot, fill_wave, rotate
from ..._types import Matrix, Samples


@leaf
def baseband(samples: Samples, dc: complex, frequency: float, elapsed: int, out: Samples) -> None:
    """`samples` less `dc`, moved down by `frequency`, with phase zero `elapsed` samples ago."""
    add_constant(samples, -dc, out)
    rotate(out, cis(-frequency * elapsed), cis(-frequency), out)


@brief
def tone(samples: Samples, frequency: float) -> complex:
    """The amplitude of `frequency` in `samples`, at the first of them."""
    wave = np.empty(samples.size, np.complex64)
    fill_wave(frequency, wave)
    return dot(wave, samples) / samples.size


@leaf
def cut_blocks(
    samples: Samples, dc: complex, frequency: float, elapsed: int, period: int, out: Matrix[Samples]
) -> None:
    """`baseband` for each row of `out`, `period` samples apart."""
    for row in range(len(out)):
        baseband(samples[row * period :], dc, frequency, elapsed + row * period, out[row])
