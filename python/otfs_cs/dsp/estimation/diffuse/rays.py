"""Fits a few rays that stand for a field, and scores paths against the field."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.linalg import combine
from ...._kernels.vectors import dot, energy
from ...._types import Reals, Samples
from ...channel.path_channel import DELAY, DOPPLER
from .._order import Rule
from ..interface import Window
from ..model import middle_time, response_model
from ..points import fit_paths
from ..sounding import FitResult, Sounding, limits_around, whole_selection
from .edges import MIDDLE, mid_band
from .field import Field

_SPARE = 5  # Times and frequencies beyond one for each cell of the lattice.
_FEWEST = 128  # Numbers. With few more than the rays have, the fit's ridge would rule.
_LEAST_GAINS = 0.1, 0.003  # Of a step of refinement, as a share of the residual, and `finely`.
_ALL = whole_selection(1)
ROUGHLY, FINELY = 6.0, 0.3  # The least gain of a step that refines rays, in noise variances.
# The price, in noise variances, of blaming the band's edges on a low-pass filter, and on anything.
# Where the edges are true, paths from mid-band gain up to 7 and 30 by that.
_FILTER, _ANYTHING = 8.0, 50.0


def _extent(field: Field) -> tuple[Reals, Reals]:
    """The middle and the width of what was measured: in frequency, and in time.

    Those are of a flat band, and of an unbroken stretch, with the same first two moments.
    """
    model = field.sounding.model
    atom, *slopes = field.sounding.derivatives(*field.centre)
    middles = np.array([dot(atom, it).imag for it in slopes]) / (2 * math.pi * field.energy)
    squares = np.array([energy(it) for it in slopes]) / (4 * math.pi**2 * field.energy)
    nominal = 1 / np.array([model.delay_cell, model.doppler_cell])
    widths = np.maximum(np.sqrt(12 * np.maximum(squares - middles**2, 0)), nominal / 4)
    return middles * [-1, 1] + [0, middle_time(model)], widths


def fit_rays(
    field: Field, rule: Rule, most: int, band: float = 1.0, finely: bool = False
) -> FitResult:
    """Fits at `most` so many rays to the field's response, or fewer if they reach its noise.

    They are fitted to that share of the `band`. Refining them `finely` takes twice as long, and
    less often leaves a cluster stuck.
    """
    (middles, widths), sounding = _extent(field), field.sounding
    widths[DELAY] *= band
    box = np.array([it[[0, -1]] for it in field.lattice]) * widths[:, None]
    sizes = [math.ceil(high - low) + _SPARE if low < high else 1 for low, high in box]
    if sizes[DELAY] > 1:  # In whole vectors, which cost no more.
        sizes[DELAY] = -(-max(sizes[DELAY], _FEWEST // sizes[DOPPLER]) // 16) * 16
    frequencies, times = ((np.arange(size) + 0.5) / size - 0.5 for size in sizes)
    by_delay, by_doppler = (
        np.exp(sign * np.outer(middle + width * points, places)).astype(np.complex64)
        for sign, middle, width, points, places in zip(
            (-2j * np.pi, 2j * np.pi),
            middles,
            widths,
            (frequencies, times),
            field.lattice,
            strict=True,
        )
    )
    rows = [combine(by_doppler, combine(by_delay, it).T.copy()) for it in field.gains]
    response = np.reshape(rows, (len(rows), -1))

    inside = np.reshape(sounding.window, (2, 2)) * widths[:, None]
    window = Window(*box.clip(inside[:, :1], inside[:, 1:]).ravel().tolist())
    limits = limits_around(Window(*box.ravel()), (0.5 * (sizes[0] > 1), 0.5 * (sizes[1] > 1)), 0.0)
    model = response_model(frequencies, times, sounding.model.reach)
    rule = rule._replace(
        least_gain=_LEAST_GAINS[finely] * response.size,
        max_paths=most,
        steps=1,
        noise_var=field.noise_var * response.shape[1] / (field.energy * band),
        measures=False,
        deposit=1.0,
    )
    units = np.append(widths, 1)[:, None]
    found = fit_paths(Sounding(model, _ALL, window, limits), response, rule)
    places = found.places / units
    turns = middles[DELAY] * places[DELAY] - middles[DOPPLER] * places[DOPPLER]
    return found._replace(
        places=places,
        gains=found.gains * np.exp(2j * np.pi * turns),
        drift=field.centre.drift,
        band=band,
        deviations=found.deviations / units,
    )


class RayFit(NamedTuple):
    """Holds `paths` that may replace a field, and their `advantage` in noise variances."""

    advantage: float
    paths: FitResult


def candidate(field: Field, paths: FitResult) -> RayFit:
    """Scores by Mallows's Cp: the residual, and twice the noise of each degree of freedom."""
    antennas, count = paths.gains.shape
    sounding, left, target = field.sounding, field.residual, field.whole
    freedom = count * (2.5 if sounding.model.reach else antennas + 1)

    def advantage(left: Samples, misfit: float, share: float = 1.0) -> float:
        saved = (energy(left.reshape(-1)) - misfit) / field.noise_var
        return saved + 2 * (share * antennas * field.freedom - freedom)

    if paths.band == 1:
        return RayFit(advantage(left, energy(sounding.residual(target, paths).reshape(-1))), paths)
    if not paths.lowpassed:  # The filter is beyond doubt.
        return RayFit(math.inf, paths)
    middle = mid_band(field)
    misfit = energy(middle.residual(middle.observe(target), paths).reshape(-1))
    alone = advantage(middle.observe(left), misfit, MIDDLE) - _ANYTHING
    return RayFit(max(advantage(left, paths.lowpassed) - _FILTER, alone), paths)


def refined_candidate(field: Field, samples: Samples, rule: Rule, rays: FitResult) -> RayFit:
    """Fits `rays` to the samples themselves: roughly, and finely if they stand a chance."""
    is_whole = rays.band == 1
    sounding = field.sounding._replace(narrows=not is_whole)
    rule = rule._replace(max_paths=min(len(rays.kinds) + is_whole, rule.max_paths))
    for least_gain in (ROUGHLY if is_whole else math.inf, FINELY):
        rays = fit_paths(sounding, samples, rule._replace(least_gain=least_gain), rays)
        if (result := candidate(field, rays)).advantage < -ROUGHLY:
            break
    return result
