"""Finds the paths in a frequency response, such as Wi-Fi channel state."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .... import _checks
from ...._types import Complexes, Reals
from ...channel.antennas import reach
from ...channel.path_channel import DELAY, DOPPLER
from ..drift import MAX_DRIFT
from ..estimate import Estimate, no_paths
from ..interface import Range, Window, checked_range
from ..model import response_model
from ..selection import SAMPLES
from ..sounding import FitResult, Sounding, limits_around, margins, whole_selection
from .fitting import (
    MAX_NUMBERS,
    Options,
    by_antenna,
    checked_options,
    fit_by_method,
    fit_jointly,
    level_of,
    require_feasible,
    to_estimate,
)


class _Axis(NamedTuple):
    """The frequencies or the times of a response."""

    values: Reals
    extent: float  # Their span and one more gap. The fit's unit is 1 over that.
    gap: float  # Between neighbours: the least but for a quarter of them. 0 for a single value.

    @classmethod
    def of(cls, values: Reals) -> _Axis:
        gaps = np.diff(np.unique(values))
        if not gaps.size:
            return cls(values, 1.0, 0.0)
        gap = float(np.quantile(gaps, 0.25, method="lower"))
        return cls(values, float(gaps.sum()) + gap, gap)

    @property
    def is_near_zero(self) -> bool:
        """As an offset from a carrier is, or a time since the start, but no time stamp."""
        return bool(np.abs(self.values).min() <= self.extent * bool(self.gap))

    def window(self, name: str, given: Range) -> tuple[float, float]:
        """In the fit's unit: all that is unambiguous, unless a range is `given`."""
        half = 0.5 / self.gap if self.gap else 0.0
        low, high = (-half, half) if given is None else checked_range(name, given)
        return (low * self.extent, high * self.extent) if self.gap else (0.0, 0.0)


def paths_from_response(
    response: ArrayLike,
    frequencies_hz: ArrayLike,
    times_s: ArrayLike | None = None,
    delay_range_s: Range = None,
    doppler_range_hz: Range = None,
    **options: Any,
) -> Estimate:
    """Returns the paths behind a frequency response that was measured once, or many times.

        response[t, f] = Σ gain · exp(j2π·(doppler_hz·t − f·(delay_s + drift·t))) + noise

    Times that lie further from 0 than they span, as time stamps do, count from the first. If the
    frequencies do, as a carrier's, the Dopplers are those in the middle of the band. The estimate's
    samples are 1 over the bandwidth, and its bins 1 over the duration.

    Args:
        response: A row for each time, or one row alone. NaN is a value that is missing.
        frequencies_hz: Of the columns, at any spacing and in any order.
        times_s: Of the rows, likewise. One row needs none, and then shows no Doppler.
        delay_range_s: (low, high). None means all that is unambiguous: ±½ over the spacing.
        doppler_range_hz: The same.
        **options: `method`, `noise_var`, `oversampling`, `refinements`, `max_paths`, `false_alarm`
            and `array`, as for `Estimator`. With an array, `response` has a first axis for it.

    >>> frequencies = 312.5e3 * np.arange(-26, 27)
    >>> response = np.exp(-2j * np.pi * np.outer(frequencies, [-40e-9, 130e-9])) @ [1, 0.5j]
    >>> (paths_from_response(response, frequencies).delay_s * 1e9).round().tolist()
    [-40.0, 130.0]
    """
    chosen = checked_options(**options)
    values, frequencies, times = _checked(response, frequencies_hz, times_s, chosen)
    window = Window(
        *frequencies.window("delay_range_s", delay_range_s),
        *times.window("doppler_range_hz", doppler_range_hz),
    )
    _, count, row_size = values.shape
    require_feasible(window[1] - window[0], window[3] - window[2], count, row_size, chosen)
    units = {"sample_s": 1 / frequencies.extent, "bin_hz": 1 / times.extent}
    is_there = ~np.isnan(values).any(axis=0)
    if not (level := level_of(values[:, is_there])):
        return no_paths(chosen.array, **units)

    sounding = _sounding(frequencies, times, is_there, window, chosen)
    rows = np.where(is_there, values / level, 0).reshape(len(values), -1)
    samples = np.ascontiguousarray(rows, np.complex64)
    found = fit_by_method(sounding, samples, chosen, fit_jointly(sounding, samples, chosen), level)
    drift_ppm = 1e6 * found.drift / (frequencies.extent * times.extent)
    found = found.changed(lambda it: _from_the_origin(it, frequencies, times))
    return to_estimate(found, chosen, level, level, drift_ppm=drift_ppm, **units)


def _checked(
    response: ArrayLike, frequencies_hz: ArrayLike, times_s: ArrayLike | None, options: Options
) -> tuple[Complexes, _Axis, _Axis]:
    """The values as [antenna, time, frequency] in the order of time, without empty lines."""
    values = by_antenna("response", response, options.array)
    frequencies = _checks.vector("frequencies_hz", frequencies_hz, np.float64)
    times = _checks.vector("times_s", 0 if times_s is None else times_s, np.float64)
    shape, wanted = values.shape[1:], (len(times), len(frequencies))
    if shape != wanted and (1, *shape) != wanted:
        remedy = "give a row for each time and a column for each frequency"
        if times_s is None and shape[1:] == wanted[1:]:
            remedy = "give times_s, or one row at a time if each has a timing of its own"
        elif shape[::-1] == wanted:
            remedy = "transpose it"
        raise ValueError(f"response has shape {shape}, where its axes make {wanted}; {remedy}")
    if np.isinf(values).any():
        raise ValueError("response holds infinity; mark what is missing with NaN")
    if values.size > MAX_NUMBERS:
        raise ValueError(f"response has over {MAX_NUMBERS} values; give a shorter stretch")
    values = values.reshape(len(values), *wanted)
    is_there = np.asarray(~np.isnan(values).any(axis=0))
    if np.count_nonzero(is_there) < 3:
        raise ValueError("response needs at least three values that are not NaN")
    rows, columns = np.flatnonzero(is_there.any(axis=1)), is_there.any(axis=0)
    rows = rows[np.argsort(times[rows], kind="stable")]
    return values[:, rows][:, :, columns], _Axis.of(frequencies[columns]), _Axis.of(times[rows])


def _sounding(
    frequencies: _Axis, times: _Axis, is_there: Any, window: Window, options: Options
) -> Sounding:
    """Frequencies count from their mean, and times from the first."""
    cycles = (frequencies.values - frequencies.values.mean()) / frequencies.extent
    instants = (times.values - times.values[0]) / times.extent
    model = response_model(cycles, instants, reach(options.search.array))
    selection = whole_selection(1)
    if not is_there.all():
        selection = selection._replace(domain=SAMPLES, places=np.flatnonzero(is_there))
    drift = 0.0
    if frequencies.gap and times.gap:
        # A faster slide from row to row would look like a slower one.
        drift = min(MAX_DRIFT, 0.25 / (frequencies.gap * times.gap))
        drift *= frequencies.extent * times.extent
    delay, doppler = margins(window, 1.0, 1.0)
    limits = limits_around(
        window, (delay * bool(frequencies.gap), doppler * bool(times.gap)), drift
    )
    return Sounding(model, selection, window, limits, confines=True)


def _from_the_origin(found: FitResult, frequencies: _Axis, times: _Axis) -> FitResult:
    """The same paths, with the model's time and frequency counted from where the user's are."""
    places, deviations = found.places.copy(), found.deviations.copy()
    middle, first = frequencies.values.mean() / frequencies.extent, 0.0
    drift_std = found.drift_std * bool(found.drift)
    if times.is_near_zero:
        first = times.values[0] / times.extent
    places[DELAY] -= found.drift * first
    gains = found.gains * np.exp(2j * np.pi * (middle * places[DELAY] - places[DOPPLER] * first))
    places[DOPPLER] += found.drift * middle * frequencies.is_near_zero
    deviations[DELAY] += drift_std * abs(first)
    deviations[DOPPLER] = np.hypot(
        deviations[DOPPLER], drift_std * middle * frequencies.is_near_zero
    )
    for axis, values in ((DELAY, frequencies), (DOPPLER, times)):
        deviations[axis] += 0 if values.gap else math.inf  # One value shows none.
    return found._replace(places=places, gains=gains, deviations=deviations)
