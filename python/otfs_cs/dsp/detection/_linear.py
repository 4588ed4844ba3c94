"""Takes one LMMSE step on a block's data cells, with or without a prior on them.

Its error is either guessed from the channel and then measured against the constellation, which is
quick, or measured on probes (Hutchinson, 1989), which takes a solution for each.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel, leaf
from ..._kernels.vectors import add_scaled, dot, energy, power, scale
from ..._types import Cells, Floats, Indices, Reals, Samples
from ._solver import Equations, add_echo, bias_and_error, solve
from .decisions import Decisions, calibrate, posterior

_PROBE_TOLERANCE = 3e-4
FAINT = 0.1  # Of the cells' mean precision. A weaker cell's wild estimate is shrunk.


class BlockModel(NamedTuple):
    """Holds one block's samples, channel and noise for the kernels.

    Its K data cells lie in G groups, each with one variance. There are several only under a guard
    of zeros, into which the last delay rows lose part of their echoes.
    """

    equations: Equations
    strengths: Floats
    starts: Indices  # Of the groups, and the last one's end.
    probes: Cells  # Rows of K symbols, each within one group. With one group there may be none.
    received: Samples
    points: Samples  # Or none, to decide nothing.
    noise_var: float
    matched_filter_bound: float


class Step(NamedTuple):
    """Holds `Decisions` with two variances for each group, and the predicted mean noise."""

    symbols: Cells
    noise_vars: Reals
    posterior_mean: Cells
    posterior_vars: Reals
    predicted_var: float


@kernel
def linear_step(
    block: BlockModel,
    mean: Cells,
    var: Reals,
    noise_var: float,
    tolerance: float,
    unknowns: Samples,
) -> Step:
    """Estimate what a prior of that `mean`, and that `var` in each group, leaves unexplained.

    `mean` may be empty, for zero. The search starts from the `unknowns`, and improves them.
    """
    equations, starts, innovation = block.equations, block.starts, block.received.copy()
    if mean.size:
        scale(innovation, -1 + 0j, innovation)
        add_echo(equations, mean, innovation)
        scale(innovation, -1 + 0j, innovation)
    level, amplitudes = max(overall(starts, var), 1e-12), np.empty(starts[-1], np.complex64)
    for g in range(len(var)):
        amplitudes[starts[g] : starts[g + 1]] = (max(var[g], 1e-12) / level) ** 0.5
    ridge = noise_var / level
    bias, error = bias_and_error(block.strengths, ridge)
    errors = np.full(len(var), error)
    if len(block.probes):
        _measure_errors(block, amplitudes, ridge, _PROBE_TOLERANCE * error, errors)
        error = overall(starts, errors)
        bias = 1 - error
    # The first group is the best held, and each fainter one slows the last steps.
    enough = tolerance * level * errors[0] * bias / len(var)
    symbols = solve(equations, amplitudes, innovation, ridge, enough, unknowns)

    noise_vars = np.empty(len(var))
    for g in range(len(var)):
        group, gain = symbols[starts[g] : starts[g + 1]], 1 - errors[g] if len(var) > 1 else bias
        scale(group, complex(1 / gain), group)
        noise_vars[g] = max(var[g], 1e-12) * errors[g] / gain
    if mean.size:
        add_scaled(mean, 1 + 0j, symbols)
    return _decided(block, symbols, noise_vars)


@leaf
def overall(starts: Indices, values: Reals) -> float:
    """Average one value for each group over all cells."""
    total = 0.0
    for g in range(len(values)):
        total += values[g] * ((starts[g + 1] - starts[g]) / starts[-1])
    return total


@inlined
def _measure_errors(
    block: BlockModel, amplitudes: Samples, ridge: float, enough: float, errors: Reals
) -> None:
    """Write each group's error over its variance, which is 1 less its gain."""
    equations, starts, sent = block.equations, block.starts, np.zeros(len(errors))
    errors[:] = 0
    for row in range(len(block.probes)):
        probe = block.probes[row]
        received, unknowns = np.zeros_like(block.received), np.zeros(probe.size, np.complex64)
        add_echo(equations, probe, received)
        missed = solve(
            equations, amplitudes, received, ridge, enough * energy(probe) / probe.size, unknowns
        )
        add_scaled(probe, -1 + 0j, missed)
        for g in range(len(errors)):
            part = probe[starts[g] : starts[g + 1]]
            errors[g] -= dot(part, missed[starts[g] :]).real
            sent[g] += energy(part)
    for g in range(len(errors)):
        strength = power(amplitudes[starts[g]]) * block.noise_var / block.matched_filter_bound
        errors[g] = min(max(errors[g] / sent[g], 0.1 * ridge / (strength + ridge)), 1 - 1e-6)


@inlined
def _decided(block: BlockModel, symbols: Cells, noise_vars: Reals) -> Step:
    """Make soft decisions, and measure the noise on the symbols if it was only guessed.

    A noise from probes is raised only if the symbols show more, as when the channel is an estimate.
    """
    starts, variances, predicted = block.starts, np.zeros(len(noise_vars)), noise_vars[0]
    if not len(block.probes):
        _, noise_vars[0], expected, variances[0] = calibrate(symbols, block.points, predicted)
        return Step(symbols, noise_vars, expected, variances, predicted)
    expected, shown = np.zeros_like(symbols), np.empty(len(noise_vars))
    predicted = overall(starts, _capped(starts, noise_vars))
    for _ in range(2 if block.points.size else 0):
        for g in range(len(noise_vars)):
            group = symbols[starts[g] : starts[g + 1]]
            means, variances[g], distance = posterior(group, block.points, noise_vars[g])
            scale(means, 1 + 0j, expected[starts[g] : starts[g + 1]])
            shown[g] = distance / noise_vars[g]
        excess = overall(starts, shown)
        if excess <= 1 or _:
            break
        for g in range(len(noise_vars)):
            noise_vars[g] *= excess
    return Step(symbols, noise_vars, expected, variances, predicted)


@inlined
def _capped(starts: Indices, noise_vars: Reals) -> Reals:
    capped = np.empty(len(noise_vars))
    for g in range(len(capped)):
        capped[g] = 1 / noise_vars[g]
    most = 1 / (FAINT * overall(starts, capped))
    for g in range(len(capped)):
        capped[g] = min(noise_vars[g], most)
    return capped


@inlined
def with_common_noise(block: BlockModel, step: Step) -> Decisions:
    """Give all groups one noise variance. If probes predicted it, measure it on the symbols."""
    if not len(block.probes):
        return Decisions(
            step.symbols, step.noise_vars[0], step.posterior_mean, step.posterior_vars[0]
        )
    starts, capped = block.starts, _capped(block.starts, step.noise_vars)
    for g in range(len(capped)):
        group = step.symbols[starts[g] : starts[g + 1]]
        scale(group, complex(capped[g] / step.noise_vars[g]), group)
    if not block.points.size:
        return Decisions(step.symbols, step.predicted_var, step.posterior_mean, 0.0)
    if len(capped) == 1:
        return calibrate(step.symbols, block.points, capped[0])
    # Shrunk cells look like a gain that is too low, which must not be made up for in the others.
    measured = calibrate(step.symbols.copy(), block.points, overall(starts, capped))
    doubts = np.empty(len(capped))  # As they affect a refit, which a faint cell hardly reaches.
    for g in range(len(capped)):
        doubts[g] = step.posterior_vars[g] * capped[g] / step.noise_vars[g]
    return Decisions(step.symbols, measured.noise_var, step.posterior_mean, overall(starts, doubts))
