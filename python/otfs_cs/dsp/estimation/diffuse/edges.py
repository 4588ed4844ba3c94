"""Tests whether a diffuse channel is off at the band's edges, as physical delays are.

A field takes that error in, which is right for the channel, but would pull its points aside. So the
field stays on the whole band, and points then come from the middle.
"""

from __future__ import annotations

import math

import scipy.fft

from ...._kernels.jit import leaf
from ...._kernels.vectors import cis, power
from ...._types import Cube, Matrix, Reals, Samples
from ...channel.path_channel import DOPPLER
from .._band import SHARES
from ..model import sample_period
from ..selection import band_selection
from ..sounding import Sounding
from .field import Field

MIDDLE = SHARES[1]
_EVIDENCE = 20.0  # A log-likelihood ratio. Noise gave 12 once in 750 blocks.
_UNMISTAKABLE = 10.0  # Scattering alone does not put so many times its power at the edges.
# Exact fractional delays jump at the band's end by about the channel's power, and physical ones not
# at all. But a field does not follow their roll-off unless it has so many noise variances.
_SEAMLESS, _HIDDEN = 0.02, 2e4


def mid_band(field: Field) -> Sounding:
    """Returns the `field`'s sounding on the `MIDDLE` of its band."""
    sounding, model = field.sounding, field.sounding.model
    rows = sounding.selection.tables, model.span, len(model.clock)
    selection = band_selection(*rows, MIDDLE, _centre(field), True)
    return sounding._replace(selection=selection, narrows=False)


def edges_may_be_off(field: Field) -> bool:
    """Tells whether the residual lies at the edges, or the ends meet as an interpolator's do."""
    if not field.sounding.narrows:
        return False
    delays, dopplers = field.lattice
    jump = _jump(field.gains, delays, dopplers, field.sounding.model.doppler_cell) / field.power
    hidden = _HIDDEN * field.noise_var / (field.power * field.energy)
    return jump < _SEAMLESS + hidden or _is_at_edges(field, field.residual, 1.0)


def edges_are_off(field: Field, left: Samples) -> bool:
    """Tells whether what a strong path has `left` lies at the edges, beyond any doubt."""
    return field.sounding.narrows and _is_at_edges(field, left, _UNMISTAKABLE)


def _centre(field: Field) -> float:
    model = field.sounding.model
    return float(field.centre.places[DOPPLER, 0]) * sample_period(model) * model.span


def _is_at_edges(field: Field, residual: Samples, excess: float) -> bool:
    spectra = scipy.fft.fft(residual.reshape(-1, field.sounding.model.span))
    return _evidence(spectra, round(_centre(field)) + spectra.shape[1] // 2, excess) > _EVIDENCE


@leaf
def _jump(gains: Cube[Samples], delays: Reals, dopplers: Reals, cell: float) -> float:
    """The power by which the response differs between the band's ends, at three times."""
    result = 0.0
    for m in range(len(gains)):
        early, middle, late = 0j, 0j, 0j
        for j in range(len(dopplers)):
            step, turn = 0j, cis(dopplers[j] / (6 * cell))
            for i in range(len(delays)):
                step += gains[m, i, j] * (2 * math.sin(math.pi * delays[i]))
            early += step * turn
            middle += step * turn**3
            late += step * turn**5
        result += (power(early) + power(middle) + power(late)) / (3 * len(gains))
    return result


@leaf
def _evidence(spectra: Matrix[Samples], first: int, excess: float) -> float:
    """The log-likelihood ratio of more in the outer bins than `excess` times the inner half.

    The band begins at bin `first`, and its edges may have any width.
    """
    (rows, size), inner, outer, best = spectra.shape, 0.0, 0.0, 0.0
    for row in spectra:
        for k in range(size // 4, size - size // 4):
            inner += power(row[(first + k) % size]) / (rows * (size - size // 4 * 2))
    for k in range(size // 4):
        for row in spectra:
            outer += power(row[(first + k) % size]) + power(row[(first - 1 - k) % size])
        bins = 2 * rows * (k + 1)
        ratio = outer / (bins * inner * excess + 1e-300)
        best = max(best, bins * (ratio - 1 - math.log(ratio))) if ratio > 1 else best
    return best
