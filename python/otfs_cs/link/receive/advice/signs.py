"""Measures what samples show without a preamble: rises, silence, echoes, spectrum, clipping."""

from __future__ import annotations

import functools
import math

import numpy as np

from ...._kernels.jit import kernel
from ...._kernels.simd import load16, partwise, total
from ...._kernels.vectors import power
from ...._types import Complexes, Reals, Samples
from ...format.preamble import PERIOD

_BEFORE, _AFTER = 4, 6  # Periods on either side of a rise.
_LEAST_RAIL = 0.05  # Less may be a converter's last bit.
_CELLS = 64  # To the symbol rate.
_QUIET = 48  # Symbols of a silence that are measured.
_QUIET_BIAS = 1.4  # The least of many such measurements lies so far under their mean.
_STEP_BLOCK, _STEP_BLOCKS = 24, 4  # Symbols, and so many blocks on either side of a step.
_STEP = 4  # The least ratio of their powers. Fast fading reached 3 in one burst of 70.
_ECHO_ROW = 512  # Symbols over which an echo's phase is taken as fixed.
_ECHO = 0.03  # The squared correlation of an echo at −14 dB.
_blackman = functools.cache(np.blackman)


def rises(samples: Samples, sps: int) -> list[int]:
    """Where the power steps up and stays, the steepest first. Nothing is found near the ends."""
    scores = _steps(samples, PERIOD * sps)
    found: list[int] = []
    while len(found) < 4 and scores.size and scores[top := int(scores.argmax())] > 1:
        found.append(top * PERIOD * sps)
        scores[max(top - 2 * _AFTER, 0) : top + 2 * _AFTER] = 0
    return found


def rises_in_band(samples: Samples, place: int, sps: int) -> bool:
    """Whether most of the band is far louder after a rise at `place` than before it."""
    size = _CELLS * sps
    before = _spectrum(samples[place - size : place], sps)
    after = _spectrum(samples[place + PERIOD * sps :][:size], sps)
    return bool(np.median(after) > 10 * np.median(before))


def quietest(samples: Samples, sps: int) -> tuple[int, float]:
    """The middle of their quietest stretch, and the SNR in dB if all that is heard there is noise.

    No echo, Doppler or wrong setting adds to that, since those fall silent with the transmitter.
    """
    symbols, window = _symbols(samples, sps), np.full(_QUIET, 1 / _QUIET)
    powers = np.convolve(abs(symbols) ** 2, window, "valid")
    noise = _QUIET_BIAS * powers.min() + 1e-6 * powers.mean() + 1e-300
    snr_db = 10 * math.log10(max(powers.mean() / noise - 1, 0.1))
    return (int(powers.argmin()) + _QUIET // 2) * sps, snr_db


def steps(samples: Samples, sps: int) -> list[int]:
    """Where a steady power steps up to one that is far above the usual. Fading makes no steps."""
    powers = abs(_symbols(samples, sps)) ** 2
    blocks = powers[: powers.size // _STEP_BLOCK * _STEP_BLOCK].reshape(-1, _STEP_BLOCK).mean(1)
    around = np.lib.stride_tricks.sliding_window_view(blocks, 2 * _STEP_BLOCKS + 1)
    before, after = around[:, :_STEP_BLOCKS], around[:, -_STEP_BLOCKS:]
    steady = (before.max(1) < 2 * before.min(1)) & (after.max(1) < 2 * after.min(1))
    stepped = steady & (after.min(1) > _STEP * np.maximum(before.max(1), np.median(blocks)))
    return [int(it + _STEP_BLOCKS) * _STEP_BLOCK * sps for it in np.flatnonzero(stepped)]


def echo(samples: Samples, sps: int, delays: range) -> int | None:
    """The one of these `delays`, in symbols, after which white data comes again."""
    symbols = _symbols(samples, sps)
    rows = symbols[: symbols.size // _ECHO_ROW * _ECHO_ROW].reshape(-1, _ECHO_ROW)
    if not len(rows) or len(delays) < PERIOD:
        return None
    later = np.pad(symbols, (0, _ECHO_ROW))
    later = np.lib.stride_tricks.sliding_window_view(later, 2 * _ECHO_ROW)[::_ECHO_ROW]
    spectra = np.fft.fft(rows, 2 * _ECHO_ROW).conj() * np.fft.fft(later[: len(rows)])
    powers = (abs(np.fft.ifft(spectra)) ** 2).sum(axis=0)
    shares = (powers[1:] + powers[:-1])[delays]  # Two lags, since an echo may fall between.
    stands_out = shares.max() > max(_ECHO * powers[0], 8 * np.median(shares))
    return delays[int(shares.argmax())] if stands_out else None


def lump_db(samples: Samples, sps: int, quiet: float = 0.25) -> float:
    """How far the band's loudest quarter stands above its `quiet` share. Tones do not count."""
    cells = np.sort(_spectrum(samples, sps))
    # The window's skirts lie some 60 dB under a tone.
    floor = max(cells[int(quiet * cells.size)], 1e-6 * cells[-1], 1e-300)
    return 10 * math.log10(max(cells[-1 - cells.size // 4] / floor, 1.0))


def has_spike(samples: Samples, sps: int) -> bool:
    """Whether the band holds more than two moderate tones, which the cleaner would take out."""
    cells = _spectrum(samples, sps, 8 * _CELLS)
    cells /= max(float(np.median(cells)), 1e-300)
    return bool(np.count_nonzero(cells > 8) > 11 or cells.max() > 1e4)


def clipped_share(samples: Samples) -> float:
    """The share of I and Q values that lie on the rails, if those are fuller than what is near."""
    if not samples.size or abs(samples.view(np.float32)).max() <= _LEAST_RAIL:
        return 0.0
    railed = near = 0
    for part in (samples.real, -samples.real, samples.imag, -samples.imag):
        top = part.max()
        if top > _LEAST_RAIL:
            on = np.count_nonzero(part == top)
            railed, near = railed + on, near + np.count_nonzero(part > 0.9 * top) - on
    return railed / (2 * samples.size) if 2 * railed > near and railed > 16 else 0.0


def _symbols(samples: Samples, sps: int) -> Complexes:
    """What lies in the band, without DC, at one sample a symbol."""
    taps = np.sinc(np.arange(-4 * sps, 4 * sps + 1) / sps) * _blackman(8 * sps + 1)
    return np.convolve(samples - samples.mean(dtype=complex), taps, "same")[::sps]


def _spectrum(samples: Samples, sps: int, cells: int = _CELLS) -> Reals:
    """The mean power of the cells in the flat part of the band."""
    size, edge = cells * sps, cells * 7 // 16
    rows = samples[: samples.size // size * size].reshape(-1, size)
    powers = (abs(np.fft.fft(rows * _blackman(size))) ** 2).mean(axis=0)
    return powers[np.arange(-edge, edge + 1)]


@kernel
def _steps(samples: Samples, block: int) -> Reals:
    """For each block, the least power after it over the power before it, as a share of the bar."""
    count = samples.size // block
    powers, scores = np.empty(count), np.zeros(count)
    for b in range(count):
        sums = load16(samples, b * block)
        squares = partwise(sums, sums)
        for n in range(b * block + 16, b * block + block, 16):
            more = load16(samples, n)
            sums, squares = sums + more, squares + partwise(more, more)
        both = total(squares)
        energy = both.real + both.imag
        powers[b] = max(energy - power(total(sums)) / block, 1e-5 * energy) + 1e-36
    for b in range(_BEFORE, count - _AFTER):
        after, before = powers[b + 1], 0.0
        for i in range(2, _AFTER + 1):
            after = min(after, powers[b + i])
        for i in range(1, _BEFORE + 1):
            before += powers[b - i] / _BEFORE
        # Between bursts that follow each other at once, only one block may be quiet.
        scores[b] = after / min(1.6 * before, 4 * powers[b - 1])
    return scores
