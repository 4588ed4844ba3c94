"""Delays and shifts N samples that repeat, as one path does. Delays are in those samples.

A `spectrum` is their DFT over N, so that the unnormalized inverse gives them back.
A `fold` is what a pulse leaves of a path at one sample a symbol: the weight of each bin's own
frequency, and that of its alias. Without a pulse it has no bins.
"""

from __future__ import annotations

from ..._kernels.jit import leaf
from ..._kernels.simd import lane, load16, store
from ..._kernels.vectors import cis, rotate
from ..._types import Samples


@leaf
def delay_spectrum(spectrum: Samples, delay: float, gain: complex, out: Samples) -> None:
    """Writes out = gain·spectrum·exp(−j2π·f·delay), with f centred on zero."""
    positive = (out.size + 1) // 2
    step = cis(-delay / out.size)
    rotate(spectrum[:positive], gain, step, out[:positive])
    lowest = gain * cis(delay * (out.size - positive) / out.size)
    rotate(spectrum[positive:], lowest, step, out[positive:])


@leaf
def delay_pulse(
    spectrum: Samples, fold: Samples, delay: float, gain: complex, out: Samples
) -> None:
    """Delays a spectrum through a `fold`. An alias lies one cycle a sample across the band."""
    delay_spectrum(spectrum, delay, gain, out)
    if fold.size:
        positive, turn = (out.size + 1) // 2, cis(delay)
        _weigh(fold[0][:positive], fold[1][:positive], turn, out[:positive])
        _weigh(fold[0][positive:], fold[1][positive:], turn.conjugate(), out[positive:])


@leaf
def _weigh(own: Samples, alias: Samples, turn: complex, out: Samples) -> None:
    whole = out.size & ~15
    for k in range(0, whole, 16):
        store(out, k, load16(out, k) * (load16(own, k) + load16(alias, k) * lane(turn)))
    for k in range(whole, out.size):
        out[k] *= own[k] + alias[k] * turn


@leaf
def shift_doppler(samples: Samples, doppler: float, gain: complex, out: Samples) -> None:
    """Writes out = gain·samples·exp(j2π·doppler·n/N)."""
    rotate(samples, gain, cis(doppler / out.size), out)
