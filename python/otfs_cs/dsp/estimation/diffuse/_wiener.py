"""Computes the Wiener estimate of a field's modes, by conjugate gradients.

A mode is a delayed signal times a window over time. For a good pilot the modes are close to
orthonormal, so their own variances precondition the system, and a few steps are enough.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._kernels.boxes import boxed
from ...._kernels.conjugate_gradients import conjugate_gradients
from ...._kernels.jit import inlined, kernel, leaf
from ...._kernels.vectors import (
    add_combination,
    add_product,
    add_scaled,
    dot,
    empty_rows,
    energy,
    multiply_conj,
    power,
)
from ...._types import Matrix, Plain, Reals, Samples
from ..selection import ALL, Selection, Selector, select, selector_of, unselect

_TILE = 1024  # Samples at a time, so that all modes stay in the cache.
_MAX_STEPS = 40

# The selection, and the next three fields of `_Modes`.
Parts = Plain[tuple[Selection, Matrix[Samples], Matrix[Samples], Matrix[Reals]]]


class _Modes(NamedTuple):
    """With one thread's scratch space."""

    selector: Selector
    delayed: Samples  # Shape (K, all samples),
    windows: Samples  # and (J, all samples).
    variances: Reals  # Shape (J, K), in noise variances. Each row may end in zeros.
    whole: Samples  # A row of all samples,
    echo: Samples  # and the same through the selection.
    tile: Samples


@inlined
def _modes_of(parts: Parts) -> _Modes:
    selection, delayed, windows, variances = parts
    size, chosen = delayed.shape[1], Selection(*selection)
    whole = echo = empty_rows(1, size)
    if chosen.domain != ALL:
        echo = empty_rows(1, chosen.places.size)
    scratch = whole, echo, empty_rows(1, _TILE)[0]
    return boxed(_Modes(selector_of(chosen, size), delayed, windows, variances, *scratch))


@leaf
def _forward(modes: _Modes, gains: Samples) -> None:
    """Draw the modes with these `gains` (J·K,), as `whole` and as `echo`."""
    modes.whole[:], (rows, columns) = 0, modes.variances.shape
    for start in range(0, modes.whole.size, _TILE):
        out = modes.whole[0, start : start + _TILE]
        tile = modes.tile[: out.size]
        for j in range(rows):
            kept, tile[:] = _kept(modes.variances[j]), 0
            if kept:
                add_combination(modes.delayed, gains[j * columns : j * columns + kept], start, tile)
                add_product(tile, modes.windows[j, start:], out)
    select(modes.selector, modes.whole, modes.echo)


@leaf
def _adjoint(modes: _Modes, observed: Samples, out: Samples) -> None:
    """out = each mode's correlation with one row that was `observed`."""
    out[:], (rows, columns) = 0, modes.variances.shape
    unselect(modes.selector, observed, modes.whole)
    samples = observed[0] if modes.selector.selection.domain == ALL else modes.whole[0]
    for start in range(0, samples.size, _TILE):
        tile = modes.tile[: min(_TILE, samples.size - start)]
        for j in range(rows):
            kept = _kept(modes.variances[j])
            if kept:
                multiply_conj(samples[start:], modes.windows[j, start:], tile)
            for k in range(kept):
                out[j * columns + k] += dot(tile, modes.delayed[k, start:]).conjugate()


@leaf
def _kept(variances: Reals) -> int:
    count = len(variances)
    while count and not variances[count - 1]:
        count -= 1
    return count


class _System(NamedTuple):
    modes: _Modes
    gains: Samples
    residual: Samples  # One row.
    tolerance: float


@leaf
def _precondition(system: _System, _: int, out: Samples) -> float:
    _adjoint(system.modes, system.residual, out)
    alignment, cost = 0.0, energy(system.residual[0])
    for i, variance in enumerate(system.modes.variances.reshape(-1)):
        if variance:
            gradient, shrink = out[i] - system.gains[i] / variance, variance / (1 + variance)
            out[i], alignment = gradient * shrink, alignment + power(gradient) * shrink
            cost += power(system.gains[i]) / variance
        else:
            out[i] = 0
    return alignment if alignment > system.tolerance * cost else 0.0


@leaf
def _curvature(system: _System, direction: Samples) -> float:
    _forward(system.modes, direction)
    result = energy(system.modes.echo[0])
    for i, variance in enumerate(system.modes.variances.reshape(-1)):
        result += power(direction[i]) / variance if variance else 0.0
    return result


@leaf
def _advance(system: _System, _: Samples, step: float) -> bool:
    add_scaled(system.modes.echo[0], complex(-step), system.residual[0])
    return True


@kernel
def solve(
    parts: Parts, gains: Matrix[Samples], residual: Matrix[Samples], tolerance: float
) -> None:
    """Improve each row of `gains` (J·K each), and update the `residual` that it leaves.

    It ends when a step would gain less than the `tolerance`, as a share of the cost.
    """
    modes, work = _modes_of(parts), np.zeros((2, gains.shape[1]), np.complex64)
    for m in range(len(gains)):
        system = _System(modes, gains[m], residual[m : m + 1], tolerance)
        conjugate_gradients(_precondition, _curvature, _advance, system, _MAX_STEPS, work, gains[m])


@kernel
def cancel_modes(parts: Parts, gains: Matrix[Samples], residual: Matrix[Samples]) -> None:
    """Take the modes with each row of `gains` out of that row of the `residual`."""
    modes = _modes_of(parts)
    for m in range(len(gains)):
        _forward(modes, gains[m])
        add_scaled(modes.echo[0], -1 + 0j, residual[m])


@kernel
def correlate_modes(parts: Parts, residual: Matrix[Samples]) -> Samples:
    """Returns each mode's correlation with each row of the `residual`."""
    modes = _modes_of(parts)
    out = np.empty((len(residual), modes.variances.size), np.complex64)
    for m in range(len(residual)):
        _adjoint(modes, residual[m : m + 1], out[m])
    return out
