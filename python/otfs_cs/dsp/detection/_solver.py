"""LMMSE by conjugate gradients on HᴴH + σ²I, with its diagonal as the preconditioner."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.conjugate_gradients import conjugate_gradients
from ..._kernels.jit import inlined, leaf
from ..._kernels.vectors import add_product, add_scaled, dot, energy, multiply, scale
from ..._types import Floats, Samples
from ..channel.operator import Operator, add_adjoint, add_forward

_MAX_STEPS = 400


@leaf
def bias_and_error(strengths: Floats, noise_var: float) -> tuple[float, float]:
    """The LMMSE's gain on unit-power symbols, and its mean squared error. They add up to 1."""
    noise, bias, error = np.float32(noise_var), np.float32(0), np.float32(0)
    for k in range(strengths.size):
        inverse = np.float32(1) / (strengths[k] + noise)
        bias, error = bias + strengths[k] * inverse, error + noise * inverse
    return max(float(bias) / strengths.size, 1e-6), max(float(error) / strengths.size, 1e-12)


class _System(NamedTuple):
    channel: Operator
    noise_var: float
    enough: float  # The energy of a step that is the last.
    samples: Samples  # H times the latest direction.
    preconditioner: Samples
    residual: Samples
    spare: Samples


@inlined
def solve(
    channel: Operator, heard: Samples, noise_var: float, enough: float, bins: Samples
) -> None:
    """Improve `bins` until a step's mean power is below `enough`. It uses `heard` up."""
    work = np.empty((5, bins.size), np.complex64)
    for k in range(bins.size):
        work[2, k] = np.float32(1) / (channel.diagonal[k] + np.float32(noise_var))
    _solve(channel, heard, noise_var, enough * bins.size, work, bins)


@leaf
def _solve(
    channel: Operator, heard: Samples, noise_var: float, enough: float, work: Samples, bins: Samples
) -> None:
    system, negative = (
        _System(channel, noise_var, enough, heard, work[2], work[3], work[4]),
        work[1],
    )
    scale(bins, -1 + 0j, negative)
    if energy(bins) > 0:
        add_forward(channel, negative, heard)
    scale(negative, complex(noise_var), system.residual)
    add_adjoint(channel, heard, system.residual)
    # The diagonal is all there is to one whole path, and to any channel that the noise swamps.
    lone = len(channel.phasors) == 1 and channel.phasors[0, -1] != 0
    if lone or noise_var > 20 * channel.strengths.sum() / bins.size:
        add_product(system.residual, system.preconditioner, bins)
    else:
        conjugate_gradients(_precondition, _curvature, _advance, system, _MAX_STEPS, work, bins)


@inlined
def _precondition(system: _System, steps: int, out: Samples) -> float:
    multiply(system.residual, system.preconditioner, out)
    return 0.0 if steps and 100 * energy(out) < system.enough else dot(system.residual, out).real


@inlined
def _curvature(system: _System, direction: Samples) -> float:
    system.samples[:] = 0
    add_forward(system.channel, direction, system.samples)
    return energy(system.samples) + system.noise_var * energy(direction)


@inlined
def _advance(system: _System, direction: Samples, step: float) -> bool:
    goes_on = step * step * energy(direction) > system.enough
    if goes_on:
        scale(direction, complex(system.noise_var), system.spare)
        add_adjoint(system.channel, system.samples, system.spare)
        add_scaled(system.spare, complex(-step), system.residual)
    return goes_on
