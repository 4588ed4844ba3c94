"""LMMSE by conjugate gradients on (HᴴH + σ²I), with H applied by FFTs.

The unknowns are the L DFT bins of a block, where a channel without Doppler is diagonal.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ._arrays import (
    Complexes,
    Floats,
    Reals,
    Samples,
    add_scaled,
    cis,
    dot,
    energy,
    multiply,
    multiply_conj,
    power,
    scale,
)
from ._atoms import delay_spectrum, shift_doppler
from ._fft import FORWARD, INVERSE, Fft, prepare, transform
from ._jit import kernel, leaf
from ._spectra import Transforms, spread

_MAX_ITERATIONS = 400
_MAX_INSTANTS = 24


class Channel(NamedTuple):
    """H, as a frequency response and a phasor for each path."""

    fft: Fft
    responses: Samples
    phasors: Samples
    work: Samples


@kernel
def solve(
    transforms: Transforms,
    delay: Reals,
    doppler: Reals,
    gain: Complexes,
    received: Samples,
    noise_var: float,
    trusted: float,
    tolerance: float,
    bins: Samples,
) -> float:
    """Improve `bins` until the steps are below `tolerance` times the LMMSE's own error.

    Only the first `trusted` share of the samples is used. Returns that mean squared error, which is also 1 minus the estimate's bias.
    """
    size = received.size
    responses = np.empty((len(gain), size), np.complex64)
    phasors = np.ones((len(gain), size), np.complex64)
    # A Doppler that all paths share is a unitary factor of H, and can go with the signal.
    common, heard = _centroid(doppler, gain), np.empty_like(received)
    shift_doppler(received, -common, 1 + 0j, heard)
    for i in range(len(gain)):
        delay_spectrum(transforms.pulse, delay[i], gain[i], responses[i])
        shift_doppler(phasors[i], doppler[i] - common, 1 + 0j, phasors[i])
        phasors[i][int(trusted * size) :] = 0
    work = np.empty((3, size), np.complex64)
    channel = Channel(prepare(transforms.sample_tables), responses, phasors, work)
    vectors = np.empty((5, bins.size), np.complex64)
    error = 1 - trusted * (1 - _survey(channel, doppler, noise_var, trusted, vectors[0]))
    _conjugate_gradients(channel, heard, noise_var, tolerance * error * bins.size, vectors, bins)
    return error


@leaf
def _centroid(doppler: Reals, gain: Complexes) -> float:
    moment, weight = 0.0, 1e-300
    for i in range(len(gain)):
        moment, weight = moment + doppler[i] * power(gain[i]), weight + power(gain[i])
    return moment / weight


@kernel
def _survey(
    channel: Channel, doppler: Reals, noise_var: float, trusted: float, preconditioner: Samples
) -> float:
    """Take |H(t, f)|² for the eigenvalues of HᴴH, as Szegő's theorem allows.

    Their mean over time gives the `preconditioner`, and the mean of σ²/(|H|² + σ²) is returned.
    """
    span = 0.0
    for first in doppler:
        for second in doppler:
            span = max(span, first - second)
    instants = min(int(1.9 + 2 * span), _MAX_INSTANTS)
    response, count = channel.work[0], preconditioner.size
    strength, mean = np.empty(count, np.float32), np.zeros(count, np.float32)
    error = 0.0
    for instant in range(instants):
        # Golden-ratio steps do not alias with any Doppler, if there are too few to resolve them.
        time = instant * 0.618034 % 1 if instants == _MAX_INSTANTS else (instant + 0.5) / instants
        response[:] = 0
        for i in range(len(doppler)):
            add_scaled(channel.responses[i], cis(doppler[i] * time * trusted), response)
        error += _add_instant(response.view(np.float32), noise_var, strength, mean)
    for k in range(count):
        preconditioner[k] = np.float32(instants) / mean[k]
    return noise_var * error / (instants * count)


@leaf
def _add_instant(parts: Floats, noise_var: float, strength: Floats, total: Floats) -> float:
    """Add |H|² + σ² of each bin, aliases included, to `total`. Returns the sum of the inverses."""
    size, inverses = np.float32(parts.size // 2), np.float32(0)
    strength[:] = noise_var
    for start in range(0, parts.size, 2 * strength.size):
        alias = parts[start:]
        for k in range(strength.size):
            strength[k] += size * (
                alias[2 * k] * alias[2 * k] + alias[2 * k + 1] * alias[2 * k + 1]
            )
    for k in range(strength.size):
        total[k] += strength[k]
        inverses += np.float32(1) / strength[k]
    return float(inverses)


@leaf
def _conjugate_gradients(
    channel: Channel, heard: Samples, noise_var: float, enough: float, work: Samples, bins: Samples
) -> None:
    preconditioner, residual, scaled, direction, image = work[0], work[1], work[2], work[3], work[4]
    if energy(bins) > 0:
        _add_forward(channel, bins, -1 + 0j, heard)
    scale(bins, complex(-noise_var), residual)
    _add_adjoint(channel, heard, residual)
    direction[:] = 0
    previous, step_energy = math.inf, math.inf
    for _ in range(_MAX_ITERATIONS):
        multiply(residual, preconditioner, scaled)
        if not min(step_energy, 100 * energy(scaled)) > enough:
            return
        alignment = dot(residual, scaled).real
        scale(direction, complex(alignment / previous), direction)
        add_scaled(scaled, 1 + 0j, direction)
        heard[:] = 0
        _add_forward(channel, direction, 1 + 0j, heard)
        scale(direction, complex(noise_var), image)
        _add_adjoint(channel, heard, image)
        step = alignment / dot(direction, image).real
        add_scaled(direction, complex(step), bins)
        add_scaled(image, complex(-step), residual)
        previous, step_energy = alignment, step * step * energy(direction)


@leaf
def _add_forward(channel: Channel, bins: Samples, factor: complex, out: Samples) -> None:
    """out += factor·H·bins."""
    spectrum, samples = channel.work[0], channel.work[1]
    for i in range(len(channel.responses)):
        spread(bins, channel.responses[i], spectrum)
        transform(channel.fft, INVERSE, spectrum, samples)
        multiply(samples, channel.phasors[i], samples)
        add_scaled(samples, factor, out)


@leaf
def _add_adjoint(channel: Channel, samples: Samples, out: Samples) -> None:
    """out += Hᴴ·samples."""
    derotated, spectrum = channel.work[0], channel.work[1]
    for i in range(len(channel.responses)):
        multiply_conj(samples, channel.phasors[i], derotated)
        transform(channel.fft, FORWARD, derotated, spectrum)
        multiply_conj(spectrum, channel.responses[i], spectrum)
        for start in range(0, spectrum.size, out.size):
            add_scaled(spectrum[start:], 1 + 0j, out)
