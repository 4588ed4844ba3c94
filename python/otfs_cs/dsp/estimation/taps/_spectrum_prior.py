"""The Wiener filter's prior, learned from the burst itself: where in delay and Doppler is power?

Sparse and diffuse channels come out of the same two steps. Each cell's raw estimate is averaged
with its neighbours in Doppler, over a narrow and a wide box, and keeps what stands out from the
noise. Then the cells that are left may share in the spectrum of those that stood out, as the tails
of a pulse do. Powers are in units of a raw estimate's noise, and evidence is a log-likelihood.
"""

from __future__ import annotations

import math

import numpy as np

from ...._kernels.jit import kernel, leaf
from ...._kernels.vectors import power
from ...._types import Floats, Samples

# Noise alone passes each bar 3 to 7 times in 1000.
_NARROW, _NARROW_BAR = 1, 3.3
_WIDE, _WIDE_BAR = 5, 1.9
_CLIP = 6.0  # Or a strong line would lend power to the empty cells in its wide box.
# The evidence that keeps a tap. One kept in vain widens the equalizer, so that takes more.
_BY_ITSELF, _BESIDE, _AMONG = 14.0, 3.0, 0.5
# In a short window noise has few cells to stand out in, and a true tap gathers little evidence.
_AT_LEAST, _PER_CELL = 5.0, 0.5
_TAIL = 2  # Lags on each side that may share in the spectrum.
_SHARES = 0.5, 1.5, 4.5, 13.5  # To try for the strongest of the cells that share.


@kernel
def learn(weights: Samples, gradient: Samples, precision: Floats, prior: Floats) -> tuple[int, int]:
    """Write each cell's `prior` variance, and shrink its raw estimate into `weights`.

    All have shape (lags, K) but `precision`, that of a raw estimate at each lag. Returns the first
    lag that has power and the one after the last, or else the middle lag and its successor.
    """
    padded = np.zeros((4, weights.shape[1] + 2 * _WIDE), np.float32)
    return _learn(weights, gradient, precision, prior, np.empty_like(prior), padded)


@leaf
def _learn(
    weights: Samples,
    gradient: Samples,
    precision: Floats,
    prior: Floats,
    strengths: Floats,
    padded: Floats,
) -> tuple[int, int]:
    (lags, count), spectrum = weights.shape, padded[3]
    low, high, by_itself = lags, 0, min(_AT_LEAST + _PER_CELL * count, _BY_ITSELF)
    for lag in range(lags):
        most = np.float32(0)  # No prior can give more evidence, which rules out most lags at once.
        for k in range(count):
            weights[lag, k] += gradient[lag, k] * (np.float32(1) / precision[lag])
            strengths[lag, k] = power(weights[lag, k]) * precision[lag]
            excess = max(strengths[lag, k] - np.float32(1), np.float32(0))
            most += excess * (excess / (excess + np.float32(2)))
        kept = most > by_itself and _stand_out(strengths[lag], padded, prior[lag]) > by_itself
        low, high = (min(low, lag), lag + 1) if kept else (low, high)
        for k in range(count):
            prior[lag, k] = prior[lag, k] if kept else 0
            spectrum[k] += prior[lag, k]
    first, end = (low, high) if high else (lags // 2, lags // 2 + 1)
    for lag in range(max(low - _TAIL, 0), min(high + _TAIL, lags)):
        bar = _AMONG if low <= lag < high else _BESIDE
        if _share(strengths[lag], spectrum, bar, prior[lag]):
            first, end = min(first, lag), max(end, lag + 1)
    for lag in range(lags):
        for k in range(count):
            weights[lag, k] *= prior[lag, k] / (np.float32(1) + prior[lag, k])
            prior[lag, k] /= precision[lag]
    return first, end


@leaf
def _stand_out(strength: Floats, padded: Floats, out: Floats) -> float:
    """The signal's part of each `strength`. Returns the evidence of that against none."""
    plain, clipped, inside = padded[0], padded[1], padded[2]
    for k in range(strength.size):
        plain[k + _WIDE], inside[k + _WIDE] = strength[k], 1
        clipped[k + _WIDE] = min(strength[k], np.float32(_CLIP))
    for k in range(strength.size):
        narrow = _box(plain, k, _NARROW) / _box(inside, k, _NARROW)
        wide = _box(clipped, k, _WIDE) / _box(inside, k, _WIDE)
        narrow = narrow if narrow > np.float32(_NARROW_BAR) else np.float32(1)
        wide = wide if wide > np.float32(_WIDE_BAR) else np.float32(1)
        out[k] = max(narrow, wide) - np.float32(1)
    evidence = 0.0
    for k in range(strength.size):
        if out[k]:
            evidence += _evidence(strength[k], out[k])
    return evidence


@leaf
def _share(strength: Floats, spectrum: Floats, bar: float, signal: Floats) -> bool:
    """Give the cells without `signal` the likeliest share of `spectrum`, if it passes the `bar`."""
    peak, likeliest = np.float32(0), 0.0
    for k in range(strength.size):
        peak = peak if signal[k] else max(peak, spectrum[k])
    for share in _SHARES:
        evidence = 0.0
        for k in range(strength.size):
            if spectrum[k] and not signal[k]:
                evidence += _evidence(strength[k], np.float32(share) * spectrum[k] / peak)
        if evidence > bar:
            bar, likeliest = evidence, share / float(peak)
        elif likeliest or evidence <= 0:  # It has one maximum.
            break
    for k in range(strength.size):
        signal[k] = signal[k] or likeliest * spectrum[k]
    return likeliest > 0


@leaf
def _evidence(strength: np.float32, signal: np.float32) -> float:
    level = np.float32(1) + signal
    return float(strength * signal / level - math.log(level))


@leaf
def _box(padded: Floats, middle: int, reach: int) -> np.float32:
    total = np.float32(0)
    for k in range(_WIDE - reach, _WIDE + reach + 1):
        total += padded[np.uint64(middle + k)]
    return total
