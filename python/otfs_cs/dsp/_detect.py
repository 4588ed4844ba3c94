"""One block's samples in, its symbols and soft decisions out, in a single call."""

from __future__ import annotations

from ._arrays import Complexes, Reals, Samples, energy, scale
from ._decisions import calibrate
from ._jit import kernel
from ._lmmse import solve
from ._spectra import Transforms, sent_spectrum, to_symbols


@kernel
def detect(
    sample_tables: Samples,
    symbol_tables: Samples,
    zak_tables: Samples,
    doppler_bins: int,
    pulse: Samples,
    slope_factors: Samples,
    position: Reals,
    gain: Complexes,
    received: Samples,
    noise_var: float,
    trusted: float,
    tolerance: float,
    points: Samples,
    bins: Samples,
) -> tuple[Samples, Samples, float, float, float]:
    """Equalize, starting from `bins`, and decide.

    Returns the unbiased symbols; the spectrum of the soft decisions; the symbols' noise variance,
    as measured and as the paths predict; and the mean variance of the decisions.
    """
    transforms = Transforms(
        sample_tables, symbol_tables, zak_tables, doppler_bins, pulse, slope_factors
    )
    delay, doppler = position[: len(gain)], position[len(gain) : -1]
    error = solve(transforms, delay, doppler, gain, received, noise_var, trusted, tolerance, bins)
    error = min(error, 0.999)
    symbols, predicted = to_symbols(transforms, bins, 1 / (1 - error)), error / (1 - error)
    expected, doubt, measured = calibrate(symbols, points, predicted)
    if trusted == 1:
        # Soft decisions lean towards the noise. At this scale, least squares gives EM's gains.
        scale(expected, complex(1 + doubt * bins.size / (energy(expected) + 1e-6)), expected)
    return symbols, sent_spectrum(transforms, expected), measured, predicted, doubt
