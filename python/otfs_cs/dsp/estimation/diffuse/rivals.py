"""Paths that would explain a measurement without its field, and by how much they do better."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...._kernels.vectors import energy
from ...._types import Samples
from .._order import Rule
from ..points import fit_paths
from ..sounding import Found
from .edges import MIDDLE, middle_of
from .field import Field

ROUGHLY, FINELY = 6.0, 0.3  # The least gain of a step that refines rays, in noise variances.
# The price, in noise variances, of blaming the band's edges on a low-pass filter, and on anything.
# Where the edges are true, paths from mid-band gain up to 7 and 30 by that.
_FILTER, _ANYTHING = 8.0, 50.0


class Rival(NamedTuple):
    """`paths`, and their `advantage` over a field in noise variances."""

    advantage: float
    paths: Found


def rival(field: Field, paths: Found) -> Rival:
    """By Mallows's Cp: the residual, and twice the noise that each degree of freedom takes in."""
    antennas, count = paths.gains.shape
    sounding, left, target = field.sounding, field.residual, field.whole
    freedom = count * (2.5 if sounding.model.reach else antennas + 1)

    def advantage(left: Samples, misfit: float, share: float = 1.0) -> float:
        saved = (energy(left.reshape(-1)) - misfit) / field.noise_var
        return saved + 2 * (share * antennas * field.freedom - freedom)

    if paths.band == 1:
        return Rival(advantage(left, energy(sounding.residual(target, paths).reshape(-1))), paths)
    if not paths.lowpassed:  # The filter is beyond doubt.
        return Rival(math.inf, paths)
    middle = middle_of(field)
    misfit = energy(middle.residual(middle.seen(target), paths).reshape(-1))
    alone = advantage(middle.seen(left), misfit, MIDDLE) - _ANYTHING
    return Rival(max(advantage(left, paths.lowpassed) - _FILTER, alone), paths)


def polished(field: Field, samples: Samples, rule: Rule, rays: Found) -> Rival:
    """`rays`, fitted to the samples themselves: roughly, and finely if they then stand a chance."""
    is_whole = rays.band == 1
    sounding = field.sounding._replace(narrows=not is_whole)
    rule = rule._replace(max_paths=min(len(rays.kinds) + is_whole, rule.max_paths))
    for least_gain in (ROUGHLY if is_whole else math.inf, FINELY):
        rays = fit_paths(sounding, samples, rule._replace(least_gain=least_gain), rays)
        if (result := rival(field, rays)).advantage < -ROUGHLY:
            break
    return result
