"""Paths on a waveform: the channel that estimators find and detectors undo."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.fft import prepare
from ..._kernels.jit import leaf
from ..._kernels.vectors import cis, power
from ..._types import Cells, Complexes, Reals, Samples
from ..frame.spectra import to_symbols
from ..frame.waveform import Waveform
from .atoms import atom
from .operator import add_adjoint, centroid, operator_of
from .paths import Paths, unchecked_paths
from .pieces import PieceChannel

STRONG = 0.01  # Paths within 20 dB of the strongest say where a channel begins and ends.


class PathChannel(NamedTuple):
    """A `Channel` of P paths, as they are at the block's first sample after its prefix.

    `forward` and `adjoint` hold for every guard. The kernels of `operator.py` and `atoms.py` hold
    only if `waveform.periodic`.

    Attributes:
        waveform: What the block is made of.
        delay: Shape (P,), in samples.
        doppler: Shape (P,), in bins.
        gain: Shape (P,).
        drift: The change of all delays in N samples, which a sample-clock offset causes.
    """

    waveform: Waveform
    delay: Reals
    doppler: Reals
    gain: Complexes
    drift: float = 0.0

    @classmethod
    def of(cls, waveform: Waveform, paths: Paths, limit: int | None = None) -> PathChannel:
        """The `limit` strongest of `paths`, whose delays are in symbols."""
        kept = np.argsort(-np.abs(paths.gain))[:limit]
        return cls(
            waveform, paths.delay[kept] * waveform.sps, paths.doppler[kept], paths.gain[kept]
        )

    @classmethod
    def empty(cls, waveform: Waveform) -> PathChannel:
        """No paths."""
        return cls(waveform, np.empty(0), np.empty(0), np.empty(0, complex))

    def paths(self, factor: float = 1.0, lag: int = 0, centre: float = 0.0) -> Paths:
        """Strongest first: symbols after sample `lag`, bins above `centre`, gains × `factor`."""
        return self.ranked(self.delay, self.doppler, factor, lag, centre)[0]

    def ranked(
        self, first: Reals, second: Reals, factor: float, lag: int = 0, centre: float = 0.0
    ) -> tuple[Paths, Reals, Reals]:
        """`paths`, and two more lists of one value for each path, in the same order."""
        rows, gain = np.empty((4, len(self.gain))), np.empty_like(self.gain)
        units = lag, self.waveform.sps, centre, factor
        _rank(self.delay, self.doppler, first, second, self.gain, units, rows, gain)
        return unchecked_paths(rows[0], rows[1], gain), rows[2], rows[3]

    def in_pieces(self) -> PieceChannel:
        """The same channel with its tables made, for any guard but no pulse. It takes batches."""
        return PieceChannel(self.waveform.grid, self.delay, self.doppler, self.gain)

    def forward(self, cells: Cells) -> Samples:
        """H·cells."""
        if not self.waveform.periodic:
            return self.in_pieces().forward(cells)
        transforms, spectrum = self.waveform.transforms, self.waveform.spectrum(cells)
        fft, fold = prepare(transforms.sample_tables), transforms.folds[0]
        samples, spare, one_path = np.zeros((3, spectrum.size), np.complex64)
        for delay, doppler, gain in zip(self.delay, self.doppler, self.gain, strict=True):
            atom(fft, spectrum, fold, delay, doppler, gain, spare, one_path)
            samples += one_path
        return samples

    def adjoint(self, samples: Samples) -> Cells:
        """Hᴴ·samples."""
        if not self.waveform.periodic:
            return self.in_pieces().adjoint(samples)
        transforms, bins = self.waveform.transforms, np.zeros(self.waveform.grid.size, np.complex64)
        paths = self.delay, self.doppler, self.gain
        add_adjoint(*operator_of(transforms, *paths, samples, 1.0, bins.size), bins)
        return to_symbols(transforms, bins, 1.0)

    def later(self, elapsed: float, slip: int = 0) -> PathChannel:
        """As a block sees it that comes `elapsed` bodies later, and is cut `slip` samples late."""
        delay, gain = self.delay.copy(), self.gain.copy()
        predict(delay, self.doppler, gain, self.drift * elapsed - slip, elapsed)
        return PathChannel(self.waveform, delay, self.doppler, gain, self.drift)

    def moved(self, factor: complex, bins: int = 0) -> PathChannel:
        """With all gains times `factor`, and all Dopplers `bins` higher."""
        doppler, gain = self.doppler + bins if bins else self.doppler, self.gain * factor
        return PathChannel(self.waveform, self.delay, doppler, gain, self.drift)

    def extent(self) -> tuple[float, float, float]:
        """The first and last strong path's delay in samples, and the mean Doppler by power."""
        return extent(self.delay, self.doppler, self.gain)

    def likeness(self, other: PathChannel) -> complex:
        """The correlation coefficient of two channels, within a quarter block of time 0."""

        def overlap(left: PathChannel, right: PathChannel) -> complex:
            weights = np.sinc((left.delay[:, None] - right.delay) / self.waveform.sps)
            weights *= np.sinc((left.doppler[:, None] - right.doppler) / 2)
            return complex((left.gain.conj()[:, None] * weights * right.gain).sum())

        energies = abs(overlap(self, self) * overlap(other, other))
        return overlap(self, other) / (math.sqrt(energies) + 1e-30)


@leaf
def predict(delay: Reals, doppler: Reals, gain: Complexes, shift: float, elapsed: float) -> None:
    """`PathChannel.later` in place, with all delays growing by `shift`."""
    for i in range(len(gain)):
        delay[i] += shift
        gain[i] *= cis(doppler[i] * elapsed)


@leaf
def _rank(
    delay: Reals,
    doppler: Reals,
    first: Reals,
    second: Reals,
    gain: Complexes,
    units: tuple[int, int, float, float],
    rows: Reals,
    gains: Complexes,
) -> None:
    """With NumPy's sort and arithmetic, this would be a tenth of an estimate's time."""
    lag, sps, centre, factor = units
    for i in range(len(gain)):
        rank = 0
        for j in range(len(gain)):
            rank += (power(gain[j]), i) > (power(gain[i]), j)
        rows[0, rank], rows[1, rank] = (delay[i] - lag) / sps, doppler[i] - centre
        rows[2, rank], rows[3, rank], gains[rank] = first[i], second[i], gain[i] * factor


@leaf
def extent(delay: Reals, doppler: Reals, gain: Complexes) -> tuple[float, float, float]:
    """The delays of the earliest and the latest strong path, and the Dopplers' centroid."""
    strongest, earliest, latest = 0.0, math.inf, -math.inf
    for value in gain:
        strongest = max(strongest, power(value))
    for i in range(len(gain)):
        if power(gain[i]) >= STRONG * strongest:
            earliest, latest = min(earliest, delay[i]), max(latest, delay[i])
    return earliest, latest, centroid(doppler, gain)
