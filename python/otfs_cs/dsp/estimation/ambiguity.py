"""Computes the ambiguity function of a periodic signal on a lattice, by FFTs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.fft import FORWARD, INVERSE, Fft, transform
from ..._kernels.jit import kernel, leaf
from ..._kernels.vectors import empty_rows, multiply_conj, power
from ..._types import Reals, Samples
from ..channel.atoms import delay_spectrum, shift_doppler

PAIR = 0.6  # Scales the power of two summed neighbours to that of a path between them.
_NOTHING = np.complex64(0)


class Axis(NamedTuple):
    """Stands for the points (first + i) / steps, for i below `points`."""

    first: int
    points: int
    steps: float

    def all(self) -> Reals:
        """Returns those points, for Python. Kernels use `point`."""
        return (self.first + np.arange(self.points)) / self.steps


@leaf
def cover(low: float, high: float, steps: float) -> Axis:
    """Returns the fewest points, `steps` to a bin, whose cells cover [low, high]."""
    first = math.floor(low * steps + 0.5)
    return Axis(first, max(math.ceil(high * steps - 0.5) - first + 1, 1), float(steps))


@leaf
def point(axis: Axis, index: float) -> float:
    """Returns where `index` lies on `axis`."""
    return (axis.first + index) / axis.steps


@kernel
def ambiguity(
    fft: Fft, spectrum: Samples, residual: Samples, delays: Axis, dopplers: Axis
) -> Samples:
    """Returns dot(atom, residual) at [delay, doppler].

    A whole delay is a circular shift in time, and a whole Doppler one in frequency. One FFT for
    each shift gives the whole other axis, so we shift along the axis that has fewer points.
    """
    result = empty_rows(delays.points, dopplers.points)
    work = empty_rows(5, residual.size)
    fill_ambiguity(fft, spectrum, residual, delays, dopplers, work, result)
    return result


@leaf
def fill_ambiguity(
    fft: Fft,
    spectrum: Samples,
    residual: Samples,
    delays: Axis,
    dopplers: Axis,
    work: Samples,
    out: Samples,
) -> None:
    """Writes `ambiguity` to `out`, with `work` of shape (5, N)."""
    sent, heard, moved, product, line = work[0], work[1], work[2], work[3], work[4]
    fractions, doppler_fractions = _fractions(delays), _fractions(dopplers)
    by_doppler = dopplers.points * fractions <= delays.points * doppler_fractions
    for j in range(doppler_fractions):
        shift_doppler(residual, -point(dopplers, j), 1 + 0j, heard)
        if by_doppler:
            transform(fft, FORWARD, heard, moved)
        for i in range(fractions):
            delay_spectrum(spectrum, point(delays, i), 1 + 0j, sent)
            cells = out[i::fractions, j::doppler_fractions]
            if by_doppler:
                for shift in range(cells.shape[1]):
                    shifted_product(moved, shift, sent, 0, product)
                    transform(fft, INVERSE, product, line)
                    for k in range(cells.shape[0]):
                        cells[k, shift] = line[k if k < line.size else k % line.size]
            else:
                transform(fft, INVERSE, sent, moved)
                for shift in range(cells.shape[0]):
                    shifted_product(heard, 0, moved, -shift, product)
                    transform(fft, FORWARD, product, line)
                    for k in range(cells.shape[1]):
                        cells[shift, k] = line[k if k < line.size else k % line.size]


@leaf
def _fractions(axis: Axis) -> int:
    """How many of the first points give all the others by whole shifts."""
    return min(int(axis.steps), axis.points) if axis.steps % 1 == 0 else axis.points


@leaf
def shifted_product(left: Samples, ahead: int, right: Samples, behind: int, out: Samples) -> None:
    """Writes out[n] = left[n + ahead]·conj(right[n + behind]), circularly. One shift is 0."""
    if not (0 <= ahead < out.size and behind == 0):  # Division is slow, and seldom needed.
        ahead, behind = ahead % out.size, behind % out.size
    wrap = out.size - ahead - behind
    multiply_conj(left[ahead:], right[behind:], out[:wrap])
    multiply_conj(left[0 if ahead else wrap :], right[0 if behind else wrap :], out[wrap:])


@leaf
def vertex(before: float, top: float, after: float) -> float:
    """Returns where a parabola through three heights peaks, from the middle one, or else 0."""
    bend = 2 * top - before - after
    return (after - before) / (2 * bend) if bend > 0 else 0.0


@leaf
def peak_between(cells: Samples, sps: int) -> tuple[float, float, float]:
    """Returns the row, column and power of the peak, on the lattice or halfway between.

    Neighbours, added in phase, come within 0.9 dB of the matched filter at their midpoint, where
    each alone is 3.9 dB down. Along Doppler they have opposite signs, as time runs from 0 to N.
    """
    row, column, best = 0.0, 0.0, -1.0
    rows, columns = cells.shape
    for i in range(rows):
        for j in range(columns):
            here, right = cells[i, j], cells[i, j + 1] if j + 1 < columns else _NOTHING
            below = across = _NOTHING
            if sps == 1 and i + 1 < rows:  # Oversampled, the lattice is fine enough along delay.
                below = cells[i + 1, j]
                across = cells[i + 1, j + 1] if j + 1 < columns else _NOTHING
            pair, square = here - right, here - right + below - across
            if power(here) > best:
                row, column, best = i, j, power(here)
            if PAIR * power(pair) > best:
                row, column, best = i, j + 0.5, PAIR * power(pair)
            if PAIR * power(here + below) > best:
                row, column, best = i + 0.5, j, PAIR * power(here + below)
            if PAIR * PAIR * power(square) > best:
                row, column, best = i + 0.5, j + 0.5, PAIR * PAIR * power(square)
    return row, column, best
