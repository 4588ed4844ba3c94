"""A block's channel H as an operator: from the L DFT bins of its symbols to its N samples.

In those bins a channel without Doppler is diagonal. H is applied by FFTs and never formed.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.fft import FORWARD, INVERSE, Fft, prepare, transform
from ..._kernels.jit import kernel, leaf
from ..._kernels.vectors import add_product, add_product_conj, add_scaled, cis, multiply_conj, power
from ..._types import Complexes, Floats, Reals, Samples
from ..frame.spectra import Transforms, spread
from .atoms import delay_pulse, shift_doppler


class Operator(NamedTuple):
    """H, as a frequency response and a phasor for each path."""

    fft: Fft
    responses: Samples  # Shape (P, N), gains included.
    phasors: Samples  # Shape (P, N). With M antennas (P, M·N), end to end as samples are.
    work: Samples  # Shape (2, N).
    diagonal: Floats  # Of HᴴH, shape (L,).
    strengths: Floats  # |H(t, f)|² at L points, which stand in for the eigenvalues of HᴴH (Szegő).


@kernel
def operator_of(
    transforms: Transforms,
    delay: Reals,
    doppler: Reals,
    gain: Complexes,
    received: Samples,
    trusted: float,
    bins: int,
) -> tuple[Operator, Samples]:
    """H for the first `trusted` share of the samples, and those samples as H should give them.

    A Doppler that all paths share is a unitary factor of H, and is taken out of both.
    """
    size = received.size
    responses = np.empty((len(gain), size), np.complex64)
    phasors = np.ones((len(gain), size), np.complex64)
    common, heard = centroid(doppler, gain), np.empty_like(received)
    shift_doppler(received, -common, 1 + 0j, heard)
    for i in range(len(gain)):
        delay_pulse(transforms.pulse, transforms.folds[0], delay[i], gain[i], responses[i])
        shift_doppler(phasors[i], doppler[i] - common, 1 + 0j, phasors[i])
        phasors[i][int(trusted * size) :] = 0
    fft, work = prepare(transforms.sample_tables), np.empty((2, size), np.complex64)
    diagonal, strengths = np.zeros(bins, np.float32), np.zeros(bins, np.float32)
    channel = Operator(fft, responses, phasors, work, diagonal, strengths)
    _fill_diagonal(channel, doppler, trusted)
    _fill_strengths(channel)
    return channel, heard


@leaf
def add_forward(channel: Operator, bins: Samples, out: Samples) -> None:
    """out += H·bins."""
    spectrum, samples = channel.work[0], channel.work[1]
    for i in range(len(channel.responses)):
        spread(bins, channel.responses[i], spectrum)
        transform(channel.fft, INVERSE, spectrum, samples)
        for start in range(0, out.size, samples.size):
            add_product(samples, channel.phasors[i][start:], out[start : start + samples.size])


@leaf
def add_adjoint(channel: Operator, samples: Samples, out: Samples) -> None:
    """out += Hᴴ·samples."""
    derotated, spectrum = channel.work[0], channel.work[1]
    for i in range(len(channel.responses)):
        multiply_conj(samples, channel.phasors[i], derotated)
        for start in range(derotated.size, samples.size, derotated.size):
            add_product_conj(samples[start:], channel.phasors[i][start:], derotated)
        transform(channel.fft, FORWARD, derotated, spectrum)
        for alias in range(0, spectrum.size, out.size):
            add_product_conj(spectrum[alias:], channel.responses[i][alias:], out)


@leaf
def centroid(doppler: Reals, gain: Complexes) -> float:
    """The mean Doppler, weighted by power."""
    moment, weight = 0.0, 1e-300
    for i in range(len(gain)):
        moment, weight = moment + doppler[i] * power(gain[i]), weight + power(gain[i])
    return moment / weight


@leaf
def _fill_diagonal(channel: Operator, doppler: Reals, trusted: float) -> None:
    """Each pair of paths adds the product of its responses, times the sum of its phasors'."""
    partners, summed, diagonal = channel.work[0], channel.work[1], channel.diagonal
    summed[:] = 0
    for i in range(len(doppler)):
        partners[:] = 0
        for j in range(i + 1):
            half_turns = (doppler[j] - doppler[i]) * trusted
            sinc = math.sin(math.pi * half_turns) / (math.pi * half_turns) if half_turns else 1.0
            overlap = cis(half_turns / 2) * sinc * trusted * summed.size
            add_scaled(channel.responses[j], overlap if i == j else 2 * overlap, partners)
        add_product_conj(partners, channel.responses[i], summed)
    for alias in range(0, summed.size, diagonal.size):
        folded = summed[alias:]
        for k in range(diagonal.size):
            diagonal[k] += abs(folded[k].real)


@leaf
def _fill_strengths(channel: Operator) -> None:
    """Every bin at an instant of its own. Golden-ratio steps spread those evenly."""
    responses, phasors, strengths = channel.responses, channel.phasors, channel.strengths
    gathered, summed = channel.work[0][: strengths.size], channel.work[1]
    size, step = np.uint64(summed.size), np.uint64(int(summed.size * 0.618034) | 1)
    summed[:] = 0
    for i in range(len(responses)):
        instant = np.uint64(0)
        for k in range(gathered.size):
            gathered[k] = phasors[i, instant]
            instant = instant + step - size if instant + step >= size else instant + step
        for alias in range(0, summed.size, gathered.size):
            add_product(gathered, responses[i][alias:], summed[alias : alias + gathered.size])
    for alias in range(0, summed.size, strengths.size):
        folded = summed[alias:]
        for k in range(strengths.size):
            strengths[k] += np.float32(summed.size) * power(folded[k])
