"""Expectation propagation: LMMSE again and again, with the soft decisions as its prior."""

from __future__ import annotations

import numpy as np

from ..._kernels.jit import inlined
from ..._types import Cells, Samples
from ._linear import Block, linear_step
from .decisions import MOST_UNSURE, Decisions, extrinsic

_ROUNDS = 8
_FEEDBACK_TOLERANCE = 0.1  # Of the later rounds' conjugate gradients.
_LEAST_PRIOR_VAR = 0.01  # In matched filter bounds. Surer decisions gain nothing.
# Symbol noise as a share of the points' squared distance. Under it next to no decision is wrong,
# so the first LMMSE need get no further, which spares it most of its steps at high SNR.
CLEAR = 0.015
_HARMLESS, _CARE = 0.05, 0.1  # Of that, and of the tolerance.
# The rounds end once the noise is near the bound, the decisions are sure, or progress is slow.
_NEAR_BOUND, _SURE, _PROGRESS, _SETBACK = 1.25, 0.2, 0.7, 1.3
_BLURRED = 0.4  # Posterior over noise variance, at which the measured noise hides progress.
_FAR = 4.0  # Times the bound.


@inlined
def detect_block(
    block: Block,
    mean: Cells,
    var: float,
    tolerance: float,
    clear: float,
    rounds: bool,
    bins: Samples,
) -> tuple[Decisions, float]:
    """A `linear_step`, and with `rounds` the rest. For plain LMMSE, `clear` is zero."""
    relaxed = block.noise_var * max(clear / block.matched_filter_bound, 1)
    found, predicted = linear_step(block, mean, var, relaxed, tolerance, bins)
    if rounds and clear > 0:
        found = _propagate(block, found, mean, var, tolerance, clear, bins)
    return found, predicted


@inlined
def _propagate(
    block: Block,
    linear: Decisions,
    mean: Cells,
    var: float,
    tolerance: float,
    clear: float,
    bins: Samples,
) -> Decisions:
    """Go on from a first `linear` step, which took the noise on the symbols to be `clear`."""
    found = linear
    for careful in (False, True):
        if careful:
            # Some decisions may be wrong for want of the care that the noise level allows.
            # Without this, uncoded 64-QAM on three paths at 42 dB lost 10 packets in 400, not 4.
            far = _FAR * block.matched_filter_bound < min(clear, found.noise_var)
            if not (far and found.noise_var > _HARMLESS * clear):
                break
            linear = linear_step(block, mean, var, block.noise_var, _CARE * tolerance, bins)[0]
        better = _iterate(block, linear)
        found = better if not careful or better.noise_var < found.noise_var else found
    return found


@inlined
def _iterate(block: Block, found: Decisions) -> Decisions:
    bound = block.matched_filter_bound
    for _ in range(_ROUNDS):
        useless = found.posterior_var > MOST_UNSURE * found.noise_var
        if useless or found.noise_var < _NEAR_BOUND * bound:
            break
        before, mean = found, np.empty_like(found.symbols)
        symbols, noise_var, posterior_mean, posterior_var = found
        var = extrinsic(symbols, noise_var, posterior_mean, posterior_var, MOST_UNSURE, mean)
        var, bins = max(var, _LEAST_PRIOR_VAR * bound), np.zeros_like(mean)
        better = linear_step(block, mean, var, block.noise_var, _FEEDBACK_TOLERANCE, bins)[0]
        if not better.noise_var < _SETBACK * before.noise_var:
            break
        found = better
        if before.posterior_var < _SURE * bound:
            break
        blurred = (
            found.posterior_var > _BLURRED * found.noise_var and found.noise_var > _FAR * bound
        )
        if found.noise_var > _PROGRESS * before.noise_var and not blurred:
            break
    return found
