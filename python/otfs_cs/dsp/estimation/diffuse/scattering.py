"""Fits points and a diffuse part together, where points alone may not do.

A field is fitted where the first paths lie. Up to 16 rays, and two more for each peak, are then
fitted to the field. If they explain it down to the noise, Mallows's Cp chooses between them and the
field. If they do not, the peaks that pass a constant-false-alarm test become points on top of it.
The rays that stand for a field leave 2% of the power or less, unless `max_paths` is too few.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...._kernels.signatures import load
from ...._kernels.vectors import energy
from ...._types import Complexes, Reals, Samples
from .._order import Rule
from ..interface import MAX_PATHS
from ..kinds import DIFFUSE, POINT
from ..points import fit_paths
from ..sounding import DOUBTFUL, FitResult, Sounding
from .edges import MIDDLE, edges_are_off, edges_may_be_off, mid_band
from .field import Field, fit_field
from .peaks import PowerMap, fit_on_field
from .rays import FINELY, ROUGHLY, RayFit, candidate, fit_rays, refined_candidate

_RAYS, _RAYS_A_PEAK = 16, 2  # So many are tried, and more for each peak.
_SPARE_RAYS = 2  # On mid-band, where a field ripples if the edges are steep.
_UNUSABLE, _FAINT = 0.02, 1e-3  # If they leave this share of the power, more go down to that.
_COLLAPSED = 1e-4  # Rays seldom leave so small a share of a continuum.
_FREEDOM_A_RAY = 5  # Of a field. Where it has less, finer rays would hardly improve on it.
_MOST_ON_TOP = 16  # Points. Each costs nine fits of the field.
_CLEAR = 2.0  # An advantage for each path. Separate ones have about 6, and clutter's peaks 0.
_DOMINANT = (
    0.8  # A path with this share of the power, such as a radar's leakage, is taken out first.
)
_OVERWHELMS = 0.98  # With this share, rays would split it to mend what the field has missed of it.


def with_scattering(
    sounding: Sounding, samples: Samples, rule: Rule, first: FitResult
) -> FitResult:
    """Fit a field where the `first` paths lie, and keep it unless paths alone are as good.

    Those may be the first ones, or rays from the field's whole band or from its middle.
    """
    rule = rule._replace(crowd=MAX_PATHS + 1, least_gain=FINELY)
    field = fit_field(sounding, samples, rule, first)
    powers, is_suspect, candidates = PowerMap(field, rule), edges_may_be_off(field), []
    if first.verdict == DOUBTFUL:
        candidates.append(candidate(field, first))
        if _is_final(field, candidates[0], is_suspect):
            return _classified(field, powers, candidates[0])
    peaks, dominant = powers.peaks(), _dominant_path(field, samples, rule, first)
    if _power(dominant.gains) > _OVERWHELMS * field.power:
        return _with_peaks(field, samples, rule, first, peaks, dominant)
    most = min(_RAYS + _RAYS_A_PEAK * peaks.shape[1], rule.max_paths)
    rays = fit_rays(field, rule, most)
    if (
        peaks.size and _unexplained_power(field, rays) < _COLLAPSED * field.power
    ):  # It may well be sparse.
        few = min(len(rays.kinds), int(field.freedom / _FREEDOM_A_RAY)) + 1
        finer = fit_rays(field, rule, few, finely=True)
        rays = finer if len(finer.kinds) < few else rays
    if is_enough := len(rays.kinds) < most:
        candidates.append(refined_candidate(field, samples, rule, rays))
    if is_suspect:
        middle = fit_rays(field, rule, min(len(rays.kinds) + _SPARE_RAYS, most), MIDDLE)
        if len(middle.kinds) < most:
            candidates.append(refined_candidate(field, samples, rule, middle))
    # Paths that lose may still show the points, if they explain the whole band.
    candidates = [it for it in candidates if it.advantage > 0 or (is_enough and it.paths.band == 1)]
    if candidates:
        return _classified(field, powers, max(candidates, key=lambda it: it.advantage))
    if peaks.size or len(dominant.kinds):
        return _with_peaks(field, samples, rule, first, peaks, dominant)
    return _joined(field, dominant, _enough_rays(field, rule, rays, 0.0))


def _is_final(field: Field, first: RayFit, is_suspect: bool) -> bool:
    """Whether no rays would do better: the `first` paths are on the right band, and not stuck."""
    if first.paths.band < 1:
        # Through a pulse the ends of the band always meet, so they tell nothing.
        return first.advantage > 0 and (is_suspect or field.sounding.model.folds.size > 0)
    return first.advantage > (0 if is_suspect else -2 * len(field.whole) * field.freedom)


def _with_peaks(
    field: Field, samples: Samples, rule: Rule, first: FitResult, peaks: Reals, points: FitResult
) -> FitResult:
    """Where rays fall short of the field they cannot show its points, but its `peaks` do.

    The `points` are the leader, if there is one.
    """
    whole = sounding = field.sounding
    if len(points.kinds):
        if edges_are_off(field, whole.residual(field.whole, points)):
            sounding = mid_band(field)
            points = fit_paths(sounding, samples, rule._replace(max_paths=1), points)
        field = fit_field(sounding, samples, rule, first, points)
        peaks = PowerMap(field, rule).peaks()
        peaks = peaks[:, np.hypot(*(peaks - points.places)[:2] / whole.cells) > 1]
    places = np.hstack([points.places, peaks])[:, : min(_MOST_ON_TOP, rule.max_paths - 1)].copy()
    gains = np.pad(points.gains, ((0, 0), (0, peaks.shape[1])))
    proposed = FitResult(places, gains[:, : places.shape[1]].copy(), first.drift)
    points = fit_on_field(field, proposed, rule) if places.size else points.some(points.kinds < 0)
    if sounding is not whole:
        field = fit_field(whole, samples, rule, first, points)
    rule = rule._replace(max_paths=rule.max_paths - len(points.kinds))
    rays = fit_rays(field, rule, min(_RAYS, rule.max_paths))
    return _joined(field, points, _enough_rays(field, rule, rays, _power(points.gains)))


def _enough_rays(field: Field, rule: Rule, rays: FitResult, apart: float) -> FitResult:
    """`rays`, or more if those leave much of a channel whose points have the power `apart`."""
    if (
        _unexplained_power(field, rays) < _UNUSABLE * (field.power + apart)
        or len(rays.kinds) >= rule.max_paths
    ):
        return rays
    return fit_rays(field, rule._replace(floor=_FAINT * (1 + apart / field.power)), rule.max_paths)


def _unexplained_power(field: Field, rays: FitResult) -> float:
    """The power of the `field` that `rays` do not explain."""
    left = field.sounding.residual(field.target - field.residual, rays)
    return energy(left.reshape(-1)) / (field.energy * len(left))


def _dominant_path(field: Field, samples: Samples, rule: Rule, first: FitResult) -> FitResult:
    """The `first` path that was found, if it is a point with most of the power. Or else none."""
    start = first.some(np.arange(len(first.kinds)) == 0)._replace(band=1.0)
    # With a crowd of none, the one path is judged as a part of the channel.
    alone = rule._replace(max_paths=1, crowd=0, least_gain=ROUGHLY)
    path = fit_paths(field.sounding._replace(narrows=False), samples, alone, start)
    return path.some((path.kinds == POINT) & (_power(path.gains) > _DOMINANT * field.power))


def _power(gains: Complexes) -> float:
    """Of all paths together, at an antenna."""
    return float(np.sum(abs(gains) ** 2)) / len(gains)


def _classified(field: Field, powers: PowerMap, best: RayFit) -> FitResult:
    """Paths that explain the samples as the `field` does. It has a say in which are points."""
    advantage, paths = best
    were_points = paths.kinds == POINT
    if advantage > _CLEAR * len(were_points):
        return paths
    stands_out = powers.stands_out(paths.places, alone=advantage <= 0)
    if advantage <= 0:
        return _beside(field, paths, stands_out)
    is_demoted = were_points & ~stands_out
    more = _power(paths.gains[:, is_demoted])
    kinds = np.where(is_demoted, DIFFUSE, paths.kinds)
    return paths._replace(kinds=kinds, diffuse_power=paths.diffuse_power + more)


def _beside(field: Field, paths: FitResult, stands_out: NDArray[np.bool_]) -> FitResult:
    """The `field`, and those points among the `paths` that stand out. The rest are its rays."""
    is_point = (paths.kinds == POINT) & stands_out
    points = paths.some(is_point)
    if is_point.any():
        field.take_out(points)
    return _joined(field, points, paths.some(~is_point))


def _joined(field: Field, points: FitResult, rays: FitResult) -> FitResult:
    """`points`, the `field` that is left without them, and `rays` that stand for it."""
    delays, dopplers = field.lattice
    cells = np.zeros((3, len(delays), len(dopplers)))
    cells[0], cells[1] = delays[:, None], dopplers
    places, gains = cells.reshape(3, -1), field.gains.reshape(len(field.whole), -1)
    return FitResult(
        np.hstack([points.places, rays.places]),
        np.hstack([points.gains, rays.gains]),
        rays.drift,
        np.hstack([points.deviations, rays.deviations]),
        rays.drift_std,
        field.noise_var,
        rays.band,
        np.append(points.kinds, np.maximum(rays.kinds, DIFFUSE)),
        field.power,
        lattice=FitResult(places, gains.astype(complex), field.centre.drift, np.zeros_like(places)),
        freedom=field.freedom,
    )


def load_kernels() -> None:
    """Loads this folder's kernels, so that none of them compiles in a flowgraph."""
    load(__package__, Sounding.__module__)
