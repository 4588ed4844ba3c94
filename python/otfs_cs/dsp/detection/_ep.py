"""Detects by expectation propagation, which repeats LMMSE with the soft decisions as its prior.

With probes, it is damped and runs until it settles. Without them it stops as soon as progress is
slow, as a live link must.
"""

from __future__ import annotations

import numpy as np

from ..._kernels.jit import inlined, leaf
from ..._kernels.vectors import add_scaled, energy
from ..._types import Cells, Reals, Samples
from ._linear import BlockModel, Step, linear_step, overall
from .decisions import MOST_UNSURE, extrinsic

# Symbol noise as a share of the points' squared distance. Under it next to no decision is wrong,
# so the first LMMSE need get no further, which spares it most of its steps at high SNR.
ERROR_FREE = 0.015
_HARMLESS, _CARE = 0.05, 0.1  # Of that, and of the tolerance.
_LEAST_PRIOR_VAR = 0.01  # In matched filter bounds. Surer decisions gain nothing.
# Without probes, and with them. Whole steps made twice the errors on four paths at 20 dB.
_ROUNDS, _STEPS, _TOLERANCES = (8, 9), (1.0, 0.7), (0.1, 1e-3)
# Without probes, rounds end near the bound, once decisions are sure, or when progress is slow.
_NEAR_BOUND, _SURE, _PROGRESS, _SETBACK = 1.25, 0.2, 0.7, 1.3
_BLURRED = 0.4  # Posterior over noise variance, at which the measured noise hides progress.
_FAR = 4.0  # Times the bound.
_SETTLED = 1e-3  # Otherwise they end when the prior's mean changes by this share of the noise.


@inlined
def detect_block(
    block: BlockModel, tolerance: float, error_free: float, rounds: bool, start: Samples
) -> Step:
    """Run LMMSE, and with `rounds` go on iterating. For plain LMMSE, `error_free` is zero."""
    bound = block.matched_filter_bound
    none, ones = block.received[:0], np.ones(len(block.starts) - 1)
    relaxed = block.noise_var * (1.0 if len(block.probes) else max(error_free / bound, 1.0))
    found = linear_step(block, none, ones, relaxed, tolerance, start)
    linear, predicted = found, found.predicted_var
    for careful in range(2 if rounds and error_free > 0 else 0):
        if careful:
            # Some decisions may be wrong for want of the care that the noise level allows.
            # Without this, uncoded 64-QAM on three paths at 42 dB lost 10 packets in 400, not 4.
            noise = found.noise_vars[0]
            if (
                len(block.probes)
                or not _HARMLESS * error_free < noise
                or _FAR * bound >= min(error_free, noise)
            ):
                break
            linear = linear_step(block, none, ones, block.noise_var, _CARE * tolerance, start)
        better = _iterate(block, linear)
        found = better if not careful or better.noise_vars[0] < found.noise_vars[0] else found
    return Step(*found[:4], predicted)


@inlined
def _iterate(block: BlockModel, found: Step) -> Step:
    probed, bound = int(len(block.probes) > 0), block.matched_filter_bound
    mean, var = np.zeros_like(found.symbols), np.ones(len(block.starts) - 1)
    spare = np.empty_like(mean)
    for _ in range(_ROUNDS[probed]):
        noise, doubt = found.noise_vars[0], found.posterior_vars[0]
        if not probed and (doubt > MOST_UNSURE * noise or noise < _NEAR_BOUND * bound):
            break
        before = overall(block.starts, var)
        change = _feed_back(block, found, _STEPS[probed], spare, mean, var)
        if probed and (change < _SETTLED or (doubt < 1e-4 * noise and before < block.noise_var)):
            break
        spare[:] = 0
        better = linear_step(block, mean, var, block.noise_var, _TOLERANCES[probed], spare)
        if not (probed or better.noise_vars[0] < _SETBACK * noise):
            break
        found, now = better, better.noise_vars[0]
        blurred = found.posterior_vars[0] > _BLURRED * now and now > _FAR * bound
        if not probed and (doubt < _SURE * bound or (now > _PROGRESS * noise and not blurred)):
            break
    return found


@leaf
def _feed_back(
    block: BlockModel, found: Step, step: float, spare: Cells, mean: Cells, var: Reals
) -> float:
    """Move the prior a `step` towards the decisions. Returns its mean's change over the noise."""
    change, least = 0.0, _LEAST_PRIOR_VAR * block.matched_filter_bound
    for g in range(len(var)):
        first, end = block.starts[g], block.starts[g + 1]
        symbols, means, new = found.symbols[first:], found.posterior_mean[first:], spare[first:end]
        noise, doubt = found.noise_vars[g], found.posterior_vars[g]
        var[g] += step * (
            max(extrinsic(symbols, noise, means, doubt, MOST_UNSURE, new), least) - var[g]
        )
        add_scaled(mean[first:], -1 + 0j, new)
        add_scaled(new, complex(step), mean[first:end])
        change += step * step * energy(new) / (noise * mean.size)
    return change
