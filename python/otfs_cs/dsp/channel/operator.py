"""Applies a block's channel H, from the DFT bins of its symbols to its samples.

In those bins a channel without Doppler is diagonal. H is applied by FFTs and never formed. It is
the same for any guard, pulse and array: the samples of M antennas lie end to end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.callback import call_back
from ..._kernels.fft import FORWARD, INVERSE, Fft, prepare, transform
from ..._kernels.jit import kernel, leaf
from ..._kernels.vectors import (
    add_product,
    add_product_conj,
    add_scaled,
    cis,
    dot,
    empty_rows,
    power,
    rotate,
)
from ..._types import Complexes, Floats, Indices, Reals, Samples
from ..frame.waveform import Transforms, upsample
from .atoms import delay_pulse


class Operator(NamedTuple):
    """Holds H as a frequency response and a phasor for each delay, which its paths share."""

    fft: Fft
    responses: Samples  # Shape (P, K).
    phasors: Samples  # [delay, antenna, piece, sample], gains included.
    work: Samples  # Shape (2, K).
    given: int  # If not 0, the address of a `Callback` that applies a user's matrix instead.


@kernel
def operator_of(
    transforms: Transforms, places: Reals, gains: Complexes, trusted: float, given: int
) -> Operator:
    """Builds H from a `PathChannel`'s paths, for the first `trusted` share of the samples."""
    (antennas, count), pieces, span = gains.shape, transforms.pieces, transforms.span
    groups = np.empty(count, np.int64)
    delays, own = _group(places[0], groups), empty_rows(pieces, span)
    responses = empty_rows(delays, transforms.pulse.size)
    phasors = empty_rows(delays * antennas * pieces, span).reshape(delays, antennas, pieces, span)
    phasors[:], drawn = 0, 0
    for i in range(count):
        if groups[i] == drawn:
            delay_pulse(
                transforms.pulse, transforms.folds[0], places[0, i], 1 + 0j, responses[drawn]
            )
            drawn += 1
        cycles, own[:] = places[1, i] / (pieces * span), 1
        for q in range(pieces):
            rotate(own[q], cis(cycles * q * transforms.pitch), cis(cycles), own[q])
            own[q, max(int(trusted * pieces * span) - q * span, 0) :] = 0
        for m in range(antennas):
            add_scaled(own.reshape(-1), gains[m, i], phasors[groups[i], m].reshape(-1))
    work = empty_rows(2, transforms.pulse.size)
    return Operator(prepare(transforms.sample_tables), responses, phasors, work, given)


@leaf
def _group(delays: Reals, groups: Indices) -> int:
    """Number each run of equal `delays`. Returns how many there are."""
    count = 0
    for i in range(len(delays)):
        count += i == 0 or delays[i] != delays[i - 1]
        groups[i] = count - 1
    return count


@leaf
def add_forward(channel: Operator, bins: Samples, out: Samples) -> None:
    """Adds H·bins to `out`."""
    if channel.given:
        call_back(channel.given, FORWARD, bins, out)
    count, antennas, pieces, span = channel.phasors.shape
    spectrum, samples, width = channel.work[0], channel.work[1], bins.size // pieces
    for i in range(count):
        for q in range(pieces):
            upsample(bins[q * width : (q + 1) * width], channel.responses[i], spectrum)
            transform(channel.fft, INVERSE, spectrum, samples)
            for m in range(antennas):
                start = (m * pieces + q) * span
                add_product(samples, channel.phasors[i, m, q], out[start : start + span])


@leaf
def add_adjoint(channel: Operator, samples: Samples, out: Samples) -> None:
    """Adds Hᴴ·samples to `out`."""
    if channel.given:
        call_back(channel.given, INVERSE, samples, out)
    count, antennas, pieces, span = channel.phasors.shape
    derotated, spectrum, width = channel.work[0], channel.work[1], out.size // pieces
    for i in range(count):
        for q in range(pieces):
            derotated[:] = 0
            for m in range(antennas):
                heard = samples[(m * pieces + q) * span :]
                add_product_conj(heard, channel.phasors[i, m, q], derotated[:span])
            transform(channel.fft, FORWARD, derotated, spectrum)
            bins = out[q * width : (q + 1) * width]
            for alias in range(0, spectrum.size, width):
                add_product_conj(spectrum[alias:], channel.responses[i, alias:], bins)


@leaf
def fill_diagonal(channel: Operator, out: Floats) -> None:
    """Add the diagonal of HᴴH. Each pair of paths gives its responses' product, times a number."""
    count, antennas, pieces, _ = channel.phasors.shape
    partners, summed, width = channel.work[0], channel.work[1], out.size // pieces
    for q in range(pieces):
        summed[:] = 0
        for i in range(count):
            partners[:] = 0
            for j in range(i + 1):
                overlap = 0j
                for m in range(antennas):
                    overlap += dot(channel.phasors[i, m, q], channel.phasors[j, m, q])
                add_scaled(channel.responses[j], overlap if i == j else 2 * overlap, partners)
            add_product_conj(partners, channel.responses[i], summed)
        diagonal = out[q * width :]
        for alias in range(0, summed.size, width):
            folded = summed[alias:]
            for k in range(width):
                diagonal[k] += abs(folded[k].real)


@leaf
def fill_strengths(channel: Operator, out: Floats) -> None:
    """Add |H(t, f)|², whose values stand in for the eigenvalues of HᴴH (Szegő).

    Every bin is taken at an instant of its own. Golden-ratio steps spread those evenly.
    """
    count, antennas, pieces, span = channel.phasors.shape
    width, summed = out.size // pieces, channel.work[1]
    gathered = channel.work[0, :width]
    size, step = np.uint64(span), np.uint64((int(span * 0.618034) | 1) % span)
    for row in range(antennas * pieces):
        summed[:] = 0
        for i in range(count):
            phasor, instant = channel.phasors[i, row // pieces, row % pieces], np.uint64(0)
            for k in range(width):
                gathered[k] = phasor[instant]
                instant = instant + step - size if instant + step >= size else instant + step
            for alias in range(0, summed.size, width):
                add_product(gathered, channel.responses[i, alias:], summed[alias : alias + width])
        strengths = out[row % pieces * width :]
        for alias in range(0, summed.size, width):
            folded = summed[alias:]
            for k in range(width):
                strengths[k] += np.float32(summed.size) * power(folded[k])
