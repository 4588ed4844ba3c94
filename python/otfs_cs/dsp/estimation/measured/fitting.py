"""Checks the options of a measured signal's fit, finds its drift, and runs it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .... import _checks
from ...._kernels.jit import ONE, kernel
from ...._types import Complexes, Matrix, Samples
from ...channel.antennas import LinearArray, antenna_count
from .._order import Rule
from ..drift import likeliest_drift
from ..estimate import Estimate, estimate_of
from ..interface import MAX_SEARCH_POINTS, Search
from ..joint import fit_channel
from ..ompbr import pursue
from ..points import fit_paths, rule_for, rule_with_noise
from ..sounding import NO_PATHS, FitResult, Packed, Sounding, unpacked

METHODS = "joint", "ompbr", "omp"
MAX_NUMBERS = 1 << 24  # In one path's echo. A fit holds three such for each path.
_DRIFT_PATHS = 2  # Paths that measure the drift.
_MAX_PRODUCTS = 1 << 33  # Of one search, which then takes a second or two.


class Options(NamedTuple):
    """Holds those options of `Estimator` that apply here, checked."""

    method: str
    noise_var: float | None
    search: Search
    array: LinearArray | None  # As given, for the shape of the input.


def checked_options(
    method: str = "joint",
    noise_var: float | None = None,
    oversampling: int = 1,
    refinements: int = 10,
    max_paths: int = 64,
    false_alarm: float = 0.01,
    threshold: float = 3.0,
    array: LinearArray | None = None,
) -> Options:
    """Checks a user's keywords."""
    method = _checks.choice("method", method, METHODS)
    search = Search(false_alarm, max_paths, oversampling, refinements, threshold, array)
    noise_var = None if noise_var is None else _checks.real("noise_var", noise_var, 0)
    return Options(method, noise_var, search.checked(method), array)


def by_antenna(name: str, values: ArrayLike, array: LinearArray | None) -> Complexes:
    """Returns a user's `values` with a first axis for the antennas. An `array`'s have one."""
    numbers = _checks.numbers_in(name, values).astype(complex)
    numbers[np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else False] = math.nan
    if array is None:
        return numbers[None]
    if numbers.shape[:1] != (antenna_count(array),):
        raise ValueError(
            f"{name} needs a first axis for the array's {array.antennas} antennas, but has shape "
            f"{numbers.shape}"
        )
    return numbers


def level_of(values: Complexes) -> float:
    """Returns the RMS of the `values`, at any scale."""
    largest = float(np.abs(values).max(initial=0))
    return largest and largest * math.sqrt(np.mean(np.abs(values / largest) ** 2))


def require_feasible(
    delays: float, dopplers: float, rows: int, row_size: int, options: Options
) -> None:
    """Refuse a window of so many cells in delay and Doppler, over rows of `row_size` numbers.

    For a signal's rows, whose FFT correlates all delays at once, that size counts as 0.
    """
    steps, antennas = max(options.search.oversampling, 2), antenna_count(options.array)
    lines, columns = antennas * (steps * delays + 1), steps * dopplers + 1
    products = lines * rows * (2 * row_size + columns)
    if lines * max(columns, rows) > MAX_SEARCH_POINTS / 2 or products > _MAX_PRODUCTS:
        raise ValueError(
            f"a search of {delays + 1:.3g} delays by {dopplers + 1:.3g} Dopplers on this much data "
            "is too large to finish; narrow delay_range_s or doppler_range_hz, or give a shorter "
            "stretch"
        )


def coarse_drift(sounding: Sounding, samples: Samples, options: Options) -> float:
    """Returns the drift, as the strongest paths show it."""
    start = NO_PATHS._replace(drift=_likeliest_drift(sounding.packed(), samples))
    rule = _rule(sounding, samples, options, None)
    return fit_paths(
        sounding, samples, rule._replace(max_paths=min(_DRIFT_PATHS, rule.max_paths)), start
    ).drift


def fit_jointly(
    sounding: Sounding, samples: Samples, options: Options, drift: float | None = None
) -> FitResult:
    """Fits by `joint`, and measures the noise. With no `drift` to start from, it seeks one."""
    drift = _likeliest_drift(sounding.packed(), samples) if drift is None else drift
    return fit_channel(sounding, samples, _rule(sounding, samples, options, None), drift)


def _rule(sounding: Sounding, samples: Samples, options: Options, told: float | None) -> Rule:
    return rule_with_noise(
        rule_for(options.search._replace(window=sounding.window)), sounding, samples, told
    )


def fit_by_method(
    sounding: Sounding, samples: Samples, options: Options, joint: FitResult, level: float
) -> FitResult:
    """Fits by the `options`' method and noise, after `fit_jointly`, for samples at that `level`."""
    search = options.search._replace(window=sounding.window)
    told = None if options.noise_var is None else options.noise_var / level / level
    if options.method != "joint":
        return pursue(
            sounding, samples, search, joint.noise_var if told is None else told, joint.drift
        )
    if told is None:
        return joint
    return fit_channel(sounding, samples, _rule(sounding, samples, options, told), joint.drift)


def to_estimate(
    found: FitResult, options: Options, level: float, factor: float, **units: Any
) -> Estimate:
    """Returns the user's estimate, with the gains times `factor`."""
    noise_var = found.noise_var * level * level if options.noise_var is None else options.noise_var
    paths, array = (found.places, found.gains, *found.details), options.search.array
    return estimate_of(paths, array, factor, found.noise_var, noise_var, band=found.band, **units)


@kernel
def _likeliest_drift(sounding: Packed, samples: Matrix[Samples]) -> float:
    return likeliest_drift(unpacked(sounding, samples), ONE)
