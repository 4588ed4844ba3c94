"""Preconditioned conjugate gradients (Hestenes and Stiefel, 1952), for A·x = b in any form."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from .._types import Samples
from .jit import inlined
from .vectors import add_scaled, scale


@inlined
def conjugate_gradients(
    precondition: Callable[[Any, int, Samples], float],
    curvature: Callable[[Any, Samples], float],
    advance: Callable[[Any, Samples, float], bool],
    system: Any,
    max_steps: int,
    work: Samples,
    x: Samples,
) -> None:
    """Improve `x` (K,). The `system` holds A and the residual r = b − A·x, for these three kernels.

    Args:
        precondition: Given the steps so far, writes z = M⁻¹·r and returns rᴴz, or 0 to end.
        curvature: Returns dᴴAd for a direction d.
        advance: Updates r, after x has moved by a multiple of that d. Returns False to end.
        system: The first argument of each.
        max_steps: The most steps to take.
        work: Finite numbers, shape (2, K).
        x: The first guess, and the result.
    """
    preconditioned, direction, previous = work[0], work[1], math.inf
    for count in range(max_steps):
        alignment = precondition(system, count, preconditioned)
        if not alignment > 0:
            break
        scale(direction, complex(alignment / previous), direction)
        add_scaled(preconditioned, 1 + 0j, direction)
        step, previous = alignment / curvature(system, direction), alignment
        add_scaled(direction, complex(step), x)
        if not advance(system, direction, step):
            break
