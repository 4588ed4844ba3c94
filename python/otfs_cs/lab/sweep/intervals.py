"""Computes 95% confidence intervals, with the channel as the independent sample."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.special

_TAIL = 0.025
Interval = tuple[float, float, float]  # A value, and its lower and upper limits.


def error_rate(errors: Sequence[int], trials: int) -> Interval:
    """Return the rate and its limits, from the `errors` in each channel's `trials`.

    Korn and Graubard's interval for clustered samples: Clopper and Pearson's, for as many
    independent trials as would scatter as the channels do. Where nothing scatters, as with no
    error at all, a channel counts as one trial.
    """
    channels = len(errors)
    rate = sum(errors) / (channels * trials)
    effective = float(channels)
    if min(errors) < max(errors):
        normal = float(scipy.special.ndtri(1 - _TAIL))
        effective = rate * (1 - rate) * (normal * trials / margin(errors)) ** 2
        effective = min(max(effective, channels), channels * trials)
    wrong, right = effective * rate, effective * (1 - rate)
    low = scipy.special.betaincinv(wrong, right + 1, _TAIL) if wrong else 0
    high = scipy.special.betaincinv(wrong + 1, right, 1 - _TAIL) if right else 1
    return rate, float(low), float(high)


def mean_db(ratios: Sequence[float]) -> Interval:
    """Return the mean in decibels. Student's interval is carried over, as the mean is skewed."""
    mean = max(math.fsum(ratios) / len(ratios), 1e-30)
    value, reach = 10 * math.log10(mean), 10 / math.log(10) * margin(ratios) / mean
    return value, value - reach, value + reach


def margin(values: Sequence[float]) -> float:
    """Return half the width of Student's interval for the mean."""
    quantile = scipy.special.stdtrit(len(values) - 1, 1 - _TAIL)
    return float(quantile * np.std(values, ddof=1) / math.sqrt(len(values)))
