"""Solves for the LMMSE estimate by conjugate gradients, preconditioned in frequency.

The unknowns are the block's DFT bins. Where some cells are known, or zeros guard the block, they
are the data cells instead, and each step transforms them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.boxes import boxed
from ..._kernels.conjugate_gradients import conjugate_gradients
from ..._kernels.jit import kernel, leaf
from ..._kernels.vectors import add_product, add_scaled, dot, empty_rows, energy, multiply, scale
from ..._types import Cells, Floats, Indices, Samples
from ..channel.operator import Operator, add_adjoint, add_forward
from ..frame.waveform import Converter, fill_bins, fill_symbols

_MAX_STEPS = 400


class Equations(NamedTuple):
    """Describes the channel H from the K data cells of a block to its samples."""

    converter: Converter
    channel: Operator
    diagonal: Floats  # Of HᴴH, for all bins.
    places: Indices  # Of the data cells, or empty if the unknowns are the bins.
    block: Cells  # Room for all L cells,
    bins: Samples  # and for their bins.


class _System(NamedTuple):
    equations: Equations
    amplitudes: Samples
    ridge: float
    enough: float  # The energy of a step that is the last.
    samples: Samples  # H times the latest direction.
    preconditioner: Samples
    residual: Samples
    spare: Samples
    cells: Cells


@leaf
def add_echo(equations: Equations, cells: Cells, out: Samples) -> None:
    """out += H·cells, for the data `cells`."""
    _to_bins(equations, cells)
    add_forward(equations.channel, equations.bins, out)


@leaf
def _to_bins(equations: Equations, cells: Cells) -> None:
    """Write the `bins` of a block that holds only these data `cells`."""
    block, places = equations.block, equations.places
    block[:] = 0
    for k in range(places.size):
        block[np.uint64(places[k])] = cells[k]
    fill_bins(equations.converter, block if places.size else cells, equations.bins)


@leaf
def _to_cells(equations: Equations, bins: Samples, out: Cells) -> None:
    """The adjoint of `_to_bins`."""
    block, places = equations.block, equations.places
    fill_symbols(equations.converter, bins, block if places.size else out)
    for k in range(places.size):
        out[k] = block[np.uint64(places[k])]


@kernel
def solve(
    equations: Equations,
    amplitudes: Samples,
    received: Samples,
    ridge: float,
    enough: float,
    unknowns: Samples,
) -> Cells:
    """Return the biased estimate of the data cells, whose prior has these `amplitudes` about 1.

    It improves the `unknowns` until a step's mean power is below `enough`, and uses `received` up.
    """
    channel, size, mean = equations.channel, unknowns.size, 0.0
    work = empty_rows(5, size)
    inverse = np.empty(equations.diagonal.size, np.complex64)
    for k in range(inverse.size):
        inverse[k] = np.float32(1) / (equations.diagonal[k] + np.float32(ridge))
        mean += equations.diagonal[k] / inverse.size
    rest = received, inverse, work[2], work[3], work[4]
    system = boxed(_System(equations, amplitudes, ridge, enough * size, *rest))
    scale(unknowns, -1 + 0j, work[1])
    if energy(unknowns) > 0:
        _add_forward(system, work[1], received)
    scale(work[1], complex(ridge), system.residual)
    _add_adjoint(system, received, system.residual)
    # The diagonal is all there is to one whole path, and to any channel that the noise swamps.
    lone = len(channel.phasors) == 1 and channel.phasors[0, 0, -1, -1] != 0
    if not equations.places.size and (lone or ridge > 20 * mean):
        add_product(system.residual, inverse, unknowns)
    else:
        conjugate_gradients(_precondition, _curvature, _advance, system, _MAX_STEPS, work, unknowns)
    cells = np.empty(size, np.complex64)
    if equations.places.size:
        multiply(unknowns, amplitudes, cells)
    else:
        _to_cells(equations, unknowns, cells)
    return cells


@leaf
def _add_forward(system: _System, unknowns: Samples, out: Samples) -> None:
    if system.equations.places.size:
        multiply(unknowns, system.amplitudes, system.cells)
        add_echo(system.equations, system.cells, out)
    else:
        add_forward(system.equations.channel, unknowns, out)


@leaf
def _add_adjoint(system: _System, samples: Samples, out: Samples) -> None:
    equations = system.equations
    if equations.places.size:
        equations.bins[:] = 0
        add_adjoint(equations.channel, samples, equations.bins)
        _to_cells(equations, equations.bins, system.cells)
        add_product(system.cells, system.amplitudes, out)
    else:
        add_adjoint(equations.channel, samples, out)


@leaf
def _precondition(system: _System, steps: int, out: Samples) -> float:
    equations = system.equations
    if equations.places.size:
        _to_bins(equations, system.residual)
        multiply(equations.bins, system.preconditioner, equations.bins)
        _to_cells(equations, equations.bins, out)
    else:
        multiply(system.residual, system.preconditioner, out)
    return 0.0 if steps and 100 * energy(out) < system.enough else dot(system.residual, out).real


@leaf
def _curvature(system: _System, direction: Samples) -> float:
    system.samples[:] = 0
    _add_forward(system, direction, system.samples)
    return energy(system.samples) + system.ridge * energy(direction)


@leaf
def _advance(system: _System, direction: Samples, step: float) -> bool:
    goes_on = step * step * energy(direction) > system.enough
    if goes_on:
        scale(direction, complex(system.ridge), system.spare)
        _add_adjoint(system, system.samples, system.spare)
        add_scaled(system.spare, complex(-step), system.residual)
    return goes_on


@leaf
def bias_and_error(strengths: Floats, noise_var: float) -> tuple[float, float]:
    """Return the LMMSE's gain on unit-power symbols and its mean squared error. They sum to 1."""
    noise, bias, error = np.float32(noise_var), np.float32(0), np.float32(0)
    for k in range(strengths.size):
        inverse = np.float32(1) / (strengths[k] + noise)
        bias, error = bias + strengths[k] * inverse, error + noise * inverse
    return max(float(bias) / strengths.size, 1e-6), max(float(error) / strengths.size, 1e-12)
