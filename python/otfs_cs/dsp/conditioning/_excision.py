"""Removes tones and narrow bands from a span of samples, where they stand out of its spectrum.

A tone is fitted and subtracted, which costs the signal one symbol's worth of the span. A band is
turned down as a Wiener filter would. The spectrum is judged in cells of 1/64 of the symbol rate
or less, against two levels: the signal's, in its band, and the noise floor outside.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.fft import FORWARD, INVERSE, Fft, transform
from ..._kernels.jit import leaf
from ..._kernels.packs import WIDTH, get_real, summed
from ..._kernels.vectors import add_scaled, cis, dot, energy, fill_wave, scale
from ..._types import Floats, Samples

CELLS = 64  # To the symbol rate, at least.
MAX_TONES = 6
# Over the signal's level. Multipath lifts a part of the band by up to some 10 dB, and the preamble
# has lines of 11 dB, one in every sixteenth of the band.
_TONE_THRESHOLD, _BAND_THRESHOLD = 40.0, 11.0
_RANK = 0.7  # The level is that of this quantile of the band. A median may lie in a channel's null.
_OVER_MEDIAN = 6.0  # At most, or a loud band that is wide would set the level itself.
_TONE_ALONE = 25.0  # Over the bins around it, or it is just the peak of a band.
# For the mean of five bins: anywhere, and beside a cell that stands out.
_SKIRT_THRESHOLD, _EDGE_THRESHOLD = 12.0, 2.0
_LEAST_FLOOR = 1e-3  # Of the signal's level, so that its own sidelobes never stand out.
_NEIGHBOUR = 0.2  # Of the energy in the band. A burst that is cut off leaks less out of it.
PARTS = 16  # Of the span, whose sums pin a tone's frequency down.
_NEWTON_STEPS, _MAX_STEP = 4, 0.3  # A step is in turns over the span.


class Work(NamedTuple):
    """Room to work in. The first four are as long as the FFT."""

    padded: Samples  # The span, and zeros after it.
    spectrum: Samples
    wave: Samples  # A tone that is being fitted.
    powers: Floats  # Of the spectrum's bins.
    cells: Floats  # Their means over each cell.
    groups: Floats  # Of as many cells as make a sixteenth of the symbol rate.
    sums: Samples  # One for each of `PARTS`.


@leaf
def stands_out(fft: Fft, work: Work, sps: int, edge: float, steady: bool) -> bool:
    """Whether anything does in `work.padded`. The signal lies within ±`edge` cycles a sample.

    Samples that are not `steady` have a spectrum of mere chance. Then only a neighbour counts.
    """
    (level, floor), cells = _survey(fft, work, sps), work.cells
    if steady:
        return _tone_bin(work, level) >= 0 or _any_band(cells, level, floor, edge)
    balance = 0.0
    for c in range(cells.size):
        balance += cells[c] * _usual(c, cells.size, -_NEIGHBOUR, 1.0, edge)
    return balance > 0


@leaf
def excise(fft: Fft, work: Work, count: int, sps: int, edge: float, steady: bool) -> None:
    """Clean the first `count` samples of `work.padded`, after which it is zero."""
    level, floor = _survey(fft, work, sps)
    level = level if steady else 1e30
    for _ in range(MAX_TONES):
        peak = _tone_bin(work, level)
        if peak < 0:
            break
        _subtract_tone(work.padded[:count], peak / work.padded.size, work.wave[:count], work.sums)
        level, floor = _survey(fft, work, sps)
    if _turn_down(work, level, floor, edge):
        transform(fft, INVERSE, work.spectrum, work.padded)
        scale(work.padded, complex(1 / work.padded.size), work.padded)


@leaf
def _survey(fft: Fft, work: Work, sps: int) -> tuple[float, float]:
    """Fill the spectrum, its powers and the cells. Returns the signal's level and the floor."""
    transform(fft, FORWARD, work.padded, work.spectrum)
    parts, powers, cells = work.spectrum.view(np.float32), work.powers, work.cells
    for k in range(np.uint64(powers.size)):
        powers[k] = parts[2 * k] * parts[2 * k] + parts[2 * k + 1] * parts[2 * k + 1]
    bins = powers.size // cells.size
    for c in range(cells.size):
        total = get_real(powers, c * bins // WIDTH)
        for k in range(1, bins // WIDTH):
            total = total + get_real(powers, c * bins // WIDTH + k)
        cells[c] = summed(total) * np.float32(1 / bins)
    width = -(-cells.size // (16 * sps))
    groups, floor, inside = work.groups, np.float32(math.inf), 0
    for first in range(-(cells.size // 2), cells.size // 2 - width + 1, width):
        mean = np.float32(0)
        for c in range(first, first + width):
            mean += cells[np.uint64(c & cells.size - 1)] * np.float32(1 / width)
        floor, groups[inside] = min(floor, mean), mean
        inside += abs(2 * first + width) * sps < cells.size
    band = groups[:inside]
    level = min(_ranked(band, int(inside * _RANK)), _OVER_MEDIAN * _ranked(band, inside // 2))
    return level, max(float(floor), _LEAST_FLOOR * level)


@leaf
def _ranked(values: Floats, rank: int) -> float:
    """`sorted(values)[rank]`, without the branches that a sort would mispredict."""
    found = np.float32(0)
    for value in values:
        below = np.int32(0)
        for k in range(np.uint64(values.size)):
            below = np.int32(below + (values[k] < value))
        found = max(found, value * np.float32(below <= rank))
    return float(np.float64(found))


@leaf
def _tone_bin(work: Work, level: float) -> int:
    """The strongest bin if it is a tone, or else −1."""
    powers, ordered, top = work.powers, work.powers.view(np.int32), np.int32(0)
    for k in range(np.uint64(powers.size)):
        top = max(top, ordered[k])
    work.groups.view(np.int32)[0] = top
    if not work.groups[0] > _TONE_THRESHOLD * level:
        return -1
    peak, reach, around = 0, 2 * powers.size // work.cells.size, 0.0
    while ordered[peak] != top:
        peak += 1
    near = max(reach // 4, 4)
    for k in range(near, reach + near):
        around += powers[peak - k] + powers[peak + k - powers.size * (peak + k >= powers.size)]
    return peak if powers[peak] * 2 * reach > _TONE_ALONE * around else -1


@leaf
def _subtract_tone(samples: Samples, frequency: float, wave: Samples, sums: Samples) -> None:
    """The least-squares tone within a bin of `frequency`, by Newton's method on partial sums."""
    fill_wave(frequency, wave)
    size = samples.size
    for i in range(PARTS):
        part = slice(i * size // PARTS, (i + 1) * size // PARTS)
        sums[i] = dot(wave[part], samples[part])
    turns = 0.0
    for _ in range(_NEWTON_STEPS):
        total = slope = bend = 0j
        for i in range(PARTS):
            time = (i + 0.5) / PARTS - 0.5
            term = sums[i] * cis(-turns * time)
            total, slope, bend = total + term, slope + term * time, bend + term * time * time
        step = (slope * total.conjugate()).imag / (abs(bend * total) + 1e-30) / (2 * math.pi)
        turns += min(max(step, -_MAX_STEP), _MAX_STEP)
    fill_wave(frequency + turns / size, wave)
    add_scaled(wave, -dot(wave, samples) / energy(wave), samples)


@leaf
def _usual(cell: int, count: int, level: float, floor: float, edge: float) -> float:
    """The power that a cell should have."""
    return level if min(cell, count - 1 - cell) < edge * count else floor


@leaf
def _is_band(cells: Floats, cell: int, usual: float) -> bool:
    return bool(cells[cell] + cells[cell - 1] > 2 * _BAND_THRESHOLD * usual)


@leaf
def _any_band(cells: Floats, level: float, floor: float, edge: float) -> bool:
    found = False
    for c in range(cells.size):
        found |= _is_band(cells, c, _usual(c, cells.size, level, floor, edge))
    return found


@leaf
def _turn_down(work: Work, level: float, floor: float, edge: float) -> bool:
    """Weigh the spectrum. Outside the band that leaves the floor, so the noise stays white."""
    cells, powers, spectrum, changed = work.cells, work.powers, work.spectrum, False
    bins, last = powers.size // cells.size, powers.size - 1
    for c in range(cells.size):
        usual, beside = _usual(c, cells.size, level, floor, edge), False
        for other in range(c - 1, c + 3):
            beside |= _is_band(cells, other & cells.size - 1, usual)
        threshold = np.float32(5 * usual * (_EDGE_THRESHOLD if beside else _SKIRT_THRESHOLD))
        nearby = cells[c] * bins + cells[c - 1] * bins + cells[c + 1 & cells.size - 1] * bins
        if nearby <= threshold:
            continue
        for k in range(c * bins, c * bins + bins):
            five = powers[k - 2 & last] + powers[k - 1 & last] + powers[k]
            five += powers[k + 1 & last] + powers[k + 2 & last]
            if five > threshold:
                gain = np.float32(5 * usual) / five
                spectrum[k] *= gain if usual == level else np.float32(math.sqrt(gain))
                changed = True
    return changed
