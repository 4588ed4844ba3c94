"""Maps bits to square Gray constellations, and symbols back to soft bits given a decoder's.

Their two axes are independent, so all works on real values: each symbol's real part and then its
imaginary one, or the real part alone for BPSK. Bits lie in planes: the high bit of every value,
then the next. So every loop runs along a plane, and vectorizes.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import brief, inlined, kernel, leaf
from ..._types import Bits, Cells, Floats, Matrix
from ..frame.constellation import Constellation
from .decisions import decay

_RUN = 512  # Values at a time, to stay in the cache.
_FAR = np.float32(-1e30)


class Mapper(NamedTuple):
    """Maps bits in planes to the points of a `Constellation`, and back.

    LLRs are ln P(1)/P(0). Where noise is given, it is one variance for each equal group of cells.
    """

    levels: Floats  # Of one axis.
    axes: int
    planes: int
    min_distance: float


@functools.cache
def mapper_of(modulation: str) -> Mapper:
    """Make the `Mapper` of a square constellation.

    >>> cells = modulate(mapper_of("16qam"), np.array([1, 0, 0, 1], np.uint8))
    >>> (cells * 10**0.5).round()
    array([3.-1.j], dtype=complex64)
    """
    constellation = Constellation(modulation)
    axes = min(constellation.bits_per_symbol, 2)
    planes = constellation.bits_per_symbol // axes
    levels = constellation.points[: 1 << planes].real.copy()
    return Mapper(levels, axes, planes, float(constellation.min_distance))


@kernel
def modulate(mapper: Mapper, bits: Bits) -> Cells:
    """Map each `axes`·`planes` bits to one cell."""
    return _cells(mapper, _levels_of(bits.reshape(mapper.planes, -1), mapper.levels))


@kernel
def soft_bits(mapper: Mapper, cells: Cells, noise_vars: Floats, priors: Floats) -> Floats:
    """Return each bit's max-log LLR, given any `priors` of the others."""
    values, planes = _in_planes(mapper, cells, noise_vars, priors)
    return _soft_bits(values, noise_vars, mapper.levels, planes).ravel()


@kernel
def posterior(
    mapper: Mapper, cells: Cells, noise_vars: Floats, priors: Floats
) -> tuple[Cells, Floats]:
    """Return each cell's mean, and each group's mean variance."""
    values, planes = _in_planes(mapper, cells, noise_vars, priors)
    means, spreads = _posterior(values, noise_vars, mapper.levels, planes)
    for group in range(spreads.size):
        spreads[group] *= mapper.axes
    return _cells(mapper, means.ravel()), spreads


@brief
def _in_planes(
    mapper: Mapper, cells: Cells, noise_vars: Floats, priors: Floats
) -> tuple[Floats, Floats]:
    """The values by group, and the priors by plane."""
    values = cells.view(np.float32)
    if mapper.axes == 1:
        values = np.empty(cells.size, np.float32)
        for n in range(cells.size):
            values[n] = cells[n].real
    planes = priors.reshape(mapper.planes, priors.size // mapper.planes)
    return values.reshape(len(noise_vars), -1), planes


@brief
def _cells(mapper: Mapper, values: Floats) -> Cells:
    if mapper.axes == 2:
        return values.view(np.complex64)
    cells = np.empty(values.size, np.complex64)
    for n in range(cells.size):
        cells[n] = values[n]
    return cells


@inlined
def _levels_of(planes: Matrix[Bits], levels: Floats) -> Floats:
    values = np.empty(planes.shape[1], np.float32)
    if len(planes) == 1:
        low, rise = levels[0], levels[1] - levels[0]
        for n in range(values.size):
            values[n] = low + rise * np.float32(planes[0, n])
        return values
    for n in range(values.size):
        label = 0
        for plane in range(len(planes)):
            label += label + planes[plane, n]
        values[n] = levels[np.uint64(label)]
    return values


@inlined
def _soft_bits(
    values: Matrix[Floats], noise_vars: Floats, levels: Floats, priors: Matrix[Floats]
) -> Floats:
    planes, size = len(priors), values.shape[1]
    llrs = np.empty((planes, values.size), np.float32)
    metrics, best = np.empty((len(levels), _RUN), np.float32), np.empty((2, _RUN), np.float32)
    for group in range(len(values)):
        for start in range(0, size, _RUN):
            run, at = values[group][start : start + _RUN], group * size + start
            if planes == 1:
                factor, out = 4 * levels[1] / noise_vars[group], llrs[0][at:]
                for n in range(run.size):
                    out[n] = run[n] * np.float32(factor)
                continue
            _metrics(run, noise_vars[group], levels, priors, at, metrics)
            for plane in range(planes):
                _fill(best[0], _FAR)
                _fill(best[1], _FAR)
                for label in range(len(levels)):
                    _keep_larger(metrics[label], best[label >> planes - 1 - plane & 1][: run.size])
                out, own = llrs[plane][at:], priors[plane][at:]
                for n in range(run.size):
                    out[n] = best[1, n] - best[0, n]
                for n in range(min(run.size, own.size)):
                    out[n] -= own[n]
    return llrs


@inlined
def _posterior(
    values: Matrix[Floats], noise_vars: Floats, levels: Floats, priors: Matrix[Floats]
) -> tuple[Floats, Floats]:
    size = values.shape[1]
    means, spreads = np.empty_like(values), np.zeros(len(values), np.float32)
    metrics, sums = np.empty((len(levels), _RUN), np.float32), np.empty((4, _RUN), np.float32)
    best, total, first, second = sums[0], sums[1], sums[2], sums[3]
    for group in range(len(values)):
        for start in range(0, size, _RUN):
            run, out = values[group][start : start + _RUN], means[group][start:]
            _metrics(run, noise_vars[group], levels, priors, group * size + start, metrics)
            _fill(sums.ravel(), np.float32(0))
            _fill(best, _FAR)
            for label in range(len(levels)):
                _keep_larger(metrics[label], best[: run.size])
            for label in range(len(levels)):
                metric, level = metrics[label], levels[label]
                for n in range(run.size):
                    odds = decay(best[n] - metric[n])
                    total[n] += odds
                    first[n] += odds * level
                    second[n] += odds * level * level
            spread = np.float32(0)
            for n in range(run.size):
                out[n] = first[n] / total[n]
                spread += second[n] / total[n] - out[n] * out[n]
            spreads[group] += max(float(spread), 0.0) / size
    return means, spreads


@leaf
def _metrics(
    run: Floats, noise_var: np.float32, levels: Floats, priors: Floats, at: int, out: Floats
) -> None:
    """The log-probability of each level, up to a constant."""
    precision, planes = np.float32(1) / noise_var, len(priors)
    for label in range(len(levels)):
        metric, level = out[label], levels[label]
        for n in range(run.size):
            metric[n] = (run[n] - level) * (level - run[n]) * precision
        for plane in range(planes):
            if label >> planes - 1 - plane & 1:
                prior = priors[plane][at:]
                for n in range(min(run.size, prior.size)):
                    metric[n] += prior[n]


@leaf
def _fill(values: Floats, value: np.float32) -> None:
    for n in range(values.size):
        values[n] = value


@leaf
def _keep_larger(values: Floats, best: Floats) -> None:
    for n in range(best.size):
        best[n] = values[n] if values[n] > best[n] else best[n]
