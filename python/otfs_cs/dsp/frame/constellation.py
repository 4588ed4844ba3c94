"""Maps bits to symbols, and symbols to soft bits."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._types import Bits, Complexes, Floats, Samples
from .mapping import bit_llrs, map_bits

MODULATIONS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}


class Constellation:
    """Holds points of unit mean power. A point's index is its bits, high bit first.

    Args:
        modulation: "bpsk", "qpsk", "16qam" or "64qam", which are Gray-coded with the low bits on
            the real axis, as GNU Radio's BPSK and QPSK are. Or a GNU Radio constellation object,
            with its symbol map, or a list of 2, 4, 8, … 1024 points.

    Attributes:
        points: The table for a mapper.
        bits_per_symbol: Bits that choose a point.
        min_distance: Between two points.
        symmetries: The rotations, as unit phasors, that map the points onto themselves.

    >>> qpsk = Constellation("qpsk")
    >>> symbols = qpsk.modulate([0, 1, 1, 1])
    >>> qpsk.demodulate(symbols + 0.3j).tolist()
    [0, 1, 1, 1]
    >>> qpsk.soft_bits(symbols, noise_var=0.5).round().tolist()
    [-4.0, 4.0, 4.0, 4.0]
    """

    def __init__(self, modulation: Any = "qpsk") -> None:
        if isinstance(modulation, str):
            points = _gray_square(
                MODULATIONS[_checks.choice("modulation", modulation, MODULATIONS)]
            )
        else:
            points = _checks.vector("modulation", _points_of(modulation), np.complex128)
        rms = np.sqrt(np.mean(np.abs(points) ** 2)) if points.any() else 1
        self.points: Samples = (points / rms).astype(np.complex64)
        if not 2 <= len(points) <= 1024 or len(np.unique(self.points)) < len(points):
            raise ValueError(
                "modulation must have 2 to 1024 distinct points, or be one of "
                + ", ".join(MODULATIONS)
            )
        self.bits_per_symbol = len(points).bit_length() - 1
        if len(points) != 1 << self.bits_per_symbol:
            raise ValueError(
                f"modulation has {len(points)} points, of which bits could choose only "
                f"{1 << self.bits_per_symbol}; give a number of points that is a power of two"
            )
        gaps = np.abs(self.points[:, None] - self.points)
        self.min_distance = float(gaps[gaps > 0].min())
        self.symmetries = _symmetries(self.points, self.min_distance)

    def __repr__(self) -> str:
        return f"<Constellation of {len(self.points)} points>"

    def modulate(self, bits: ArrayLike) -> Samples:
        """Returns the symbols for `bits`, given one bit an item."""
        bits = np.asarray(bits)
        if bits.size % self.bits_per_symbol or not ((bits == 0) | (bits == 1)).all():
            raise ValueError(
                f"bits must be zeros and ones, in whole groups of {self.bits_per_symbol}"
            )
        symbols = np.empty(bits.size // self.bits_per_symbol, np.complex64)
        map_bits(bits.astype(np.uint8).ravel(), self.points, self.bits_per_symbol, symbols)
        return symbols

    def demodulate(self, symbols: ArrayLike) -> Bits:
        """Returns the bits of the nearest points."""
        return (self.soft_bits(symbols, 1.0, exact=False) > 0).view(np.uint8)

    def soft_bits(self, symbols: ArrayLike, noise_var: float, exact: bool = True) -> Floats:
        """Returns ln P(1)/P(0) for each bit of unbiased `symbols`. Infinite noise gives 0.

        Without `exact` this is the faster max-log form, which is the same for BPSK and QPSK.
        """
        flat = _checks.blocks("symbols", symbols, 1).ravel()
        if not np.ndim(noise_var) and noise_var == math.inf:  # Even of symbols that are NaN.
            return np.zeros(flat.size * self.bits_per_symbol, np.float32)
        noise_vars = np.array([max(_checks.real("noise_var", noise_var, 0), 1e-12)])
        return bit_llrs(flat, self.points, self.bits_per_symbol, noise_vars, bool(exact)).ravel()


def ready_constellation(modulation: Any) -> Constellation:
    """Returns a `Constellation` whose kernels are loaded now, not in a running flowgraph.

    The constructor loads none, since GRC calls it for `points` whenever it opens a flowgraph.
    """
    constellation = Constellation(modulation)
    constellation.modulate(constellation.demodulate(constellation.points))
    return constellation


def _points_of(modulation: Any) -> Any:
    if isinstance(modulation, Constellation):
        return modulation.points
    if not callable(getattr(modulation, "points", None)):
        return modulation
    if hasattr(modulation, "dimensionality") and modulation.dimensionality() != 1:
        raise ValueError("modulation must be a constellation of one complex dimension")
    points = np.asarray(modulation.points())
    if hasattr(modulation, "apply_pre_diff_code") and modulation.apply_pre_diff_code():
        return points[list(modulation.pre_diff_code())]  # As GNU Radio's modulators map bits.
    return points


def _symmetries(points: Samples, min_distance: float) -> tuple[complex, ...]:
    for order in (16, 8, 4, 2):
        turned = points * np.exp(2j * np.pi / order)
        if np.abs(turned[:, None] - points).min(axis=1).max() < 0.1 * min_distance:
            return tuple(np.exp(2j * np.pi * np.arange(order) / order).tolist())
    return (1 + 0j,)


def _gray_square(bits: int) -> Complexes:
    side = 1 << (bits + 1) // 2
    rank = np.arange(side)
    levels = np.empty(side)
    levels[rank ^ rank >> 1] = 2 * rank - (side - 1)
    return np.asarray(levels if bits == 1 else levels + 1j * levels[:, None], complex).ravel()
