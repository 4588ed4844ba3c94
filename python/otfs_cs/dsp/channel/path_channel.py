"""Holds paths on a waveform: the channel that estimators find and detectors undo."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import ZERO, kernel, leaf
from ..._kernels.vectors import cis, power
from ..._types import Cells, Complexes, Indices, Matrix, Reals, Samples
from ..frame.waveform import Tables, Transforms, Waveform, converter_of, fill_bins, fill_symbols
from .antennas import LinearArray, angles_deg, beams_of, gains_at
from .operator import add_adjoint, add_forward, operator_of
from .paths import Paths, common_gain, unchecked_paths

STRONG = 0.01  # Paths within 20 dB of the strongest say where a channel begins and ends.
DELAY, DOPPLER, BEAM = 0, 1, 2  # The rows of `places`.

# A `PathChannel`'s places, gains and drift.
Moving = tuple[Matrix[Reals], Matrix[Complexes], float]


class PathChannel(NamedTuple):
    """Holds P paths to M antennas, as they are at the first sample of a block's body.

    Attributes:
        waveform: What the block is made of.
        places: Shape (3, P): delays in samples, Dopplers in bins, and the beams of `antennas.py`.
        gains: Shape (M, P).
        drift: The change of all delays in N samples, which a sample-clock offset causes.
        array: The calibrated array, if the gains follow from angles.
    """

    waveform: Waveform
    places: Reals
    gains: Complexes
    drift: float = 0.0
    array: LinearArray | None = None

    @classmethod
    def of(
        cls,
        waveform: Waveform,
        paths: Paths,
        limit: int | None = None,
        array: LinearArray | None = None,
    ) -> PathChannel:
        """Takes the `limit` strongest `paths`, with delays in symbols, as `array` sees them.

        Without a limit they come by delay, since an `Operator` joins neighbours of one delay.
        """
        kept = np.argsort(paths.delay) if limit is None else np.argsort(-abs(paths.gain))[:limit]
        gains = gains_at(array, paths).take(kept, axis=1)
        places = np.zeros((3, len(kept)))
        places[DELAY], places[DOPPLER] = paths.delay[kept] * waveform.sps, paths.doppler[kept]
        if array is not None:
            places[BEAM] = beams_of(gains)
        return cls(waveform, places, gains, 0.0, None if paths.angle_deg is None else array)

    @property
    def count(self) -> int:  # type: ignore[override]
        """P."""
        return self.places.shape[1]

    @property
    def level(self) -> float:
        """The root of the paths' total power at an antenna."""
        return math.sqrt(np.vdot(self.gains, self.gains).real / len(self.gains))

    def paths(self, factor: float = 1.0) -> Paths:
        """Returns the paths strongest first, with delays in symbols and gains times `factor`."""
        units = factor, 0, self.waveform.sps, 0.0
        return ranked(self.places, self.gains, self.places, self.array, units)[0]

    def forward(self, cells: Cells) -> Samples:
        """Returns H·cells, for one block or for rows of them."""
        return self._apply(cells, len(self.gains) * self.waveform.size, False)

    def adjoint(self, samples: Samples) -> Cells:
        """Returns Hᴴ·samples, for one block or for rows of them."""
        return self._apply(samples, self.waveform.grid.size, True)

    def later(self, elapsed: float, slip: int = 0) -> PathChannel:
        """Predicts the channel `elapsed` bodies later, for a block cut `slip` samples late."""
        places, gains = self.places.copy(), self.gains.copy()
        predict(places, gains, self.drift * elapsed - slip, elapsed)
        return PathChannel(self.waveform, places, gains, self.drift, self.array)

    def moved(self, factor: complex, bins: int = 0) -> PathChannel:
        """Returns the channel with all gains times `factor`, and all Dopplers `bins` higher."""
        places = self.places + np.array([[0], [bins], [0]]) if bins else self.places
        return PathChannel(self.waveform, places, self.gains * factor, self.drift, self.array)

    def extent(self) -> tuple[float, float, float]:
        """Returns the first and last strong path's delay in samples, and the mean Doppler."""
        return extent(self.places[DELAY], self.places[DOPPLER], self.gains[0])

    def likeness(self, other: PathChannel) -> complex:
        """Returns the correlation coefficient of two channels, within a quarter block of time 0."""
        mine, theirs, sps = self[1:3], other[1:3], self.waveform.sps
        energies = abs(_overlap(*mine, *mine, sps) * _overlap(*theirs, *theirs, sps))
        return _overlap(*mine, *theirs, sps) / (math.sqrt(energies) + 1e-30)

    def _apply(self, values: Samples, size: int, adjoint: bool) -> Samples:
        rows = np.array(values, np.complex64, order="C", ndmin=2)
        out = np.zeros((len(rows), size), np.complex64)
        _apply(self.waveform.tables, self.places, self.gains, adjoint, rows, out)
        return out.reshape(*np.shape(values)[:-1], size)


def ranked(
    places: Reals,
    gains: Complexes,
    deviations: Reals,
    array: LinearArray | None,
    units: tuple[float, int, int, float],
) -> tuple[Paths, Reals, Indices]:
    """Sorts paths strongest first. Returns `Paths`, places and deviations (6, P), and the order.

    The `units` are a factor on the gains, the sample that delays count from, the samples in a
    symbol, and the bin that Dopplers count from.
    """
    rows, ordered = np.empty((6, places.shape[1])), np.empty_like(gains)
    order = np.empty(places.shape[1], np.int64)
    _rank(places, deviations, gains, units, rows, ordered, order)
    delay, doppler = rows[DELAY], rows[DOPPLER]
    if len(gains) == 1:
        return unchecked_paths(delay, doppler, ordered[0]), rows, order
    if array is None or not array.calibrated:
        return (
            unchecked_paths(delay, doppler, common_gain(ordered), antenna_gain=ordered),
            rows,
            order,
        )
    angles = angles_deg(array, rows[BEAM])
    return unchecked_paths(delay, doppler, ordered[0], angle_deg=angles), rows, order


@kernel
def _apply(
    tables: Tables,
    places: Matrix[Reals],
    gains: Matrix[Complexes],
    adjoint: bool,
    rows: Matrix[Samples],
    out: Matrix[Samples],
) -> None:
    transforms = Transforms(*tables)
    channel = operator_of(transforms, places, gains, 1.0, ZERO)
    converter = converter_of(transforms, out.shape[1] if adjoint else rows.shape[1])
    bins = np.empty(converter.pieces * converter.period, np.complex64)
    for r in range(len(rows)):
        if adjoint:
            bins[:] = 0
            add_adjoint(channel, rows[r], bins)
            fill_symbols(converter, bins, out[r])
        else:
            fill_bins(converter, rows[r], bins)
            add_forward(channel, bins, out[r])


@leaf
def predict(places: Matrix[Reals], gains: Matrix[Complexes], shift: float, elapsed: float) -> None:
    """Does `PathChannel.later` in place, with all delays growing by `shift`."""
    for i in range(places.shape[1]):
        places[DELAY, i] += shift
        for m in range(len(gains)):
            gains[m, i] *= cis(places[DOPPLER, i] * elapsed)


@leaf
def strength(gains: Complexes, path: int) -> float:
    """Returns that path's power, summed over the antennas."""
    result = 0.0
    for m in range(len(gains)):
        result += power(gains[m, path])
    return result


@leaf
def _rank(
    places: Matrix[Reals],
    deviations: Matrix[Reals],
    gains: Matrix[Complexes],
    units: tuple[float, int, int, float],
    rows: Matrix[Reals],
    ordered: Matrix[Complexes],
    order: Indices,
) -> None:
    """With NumPy's sort and arithmetic, this would be a tenth of an estimate's time."""
    factor, lag, sps, centre = units
    for i in range(places.shape[1]):
        rank, own = 0, strength(gains, i)
        for j in range(places.shape[1]):
            rank += j != i and (strength(gains, j), i) > (own, j)
        for axis in range(3):
            rows[axis, rank], rows[3 + axis, rank] = places[axis, i], deviations[axis, i]
        rows[DELAY, rank] = (places[DELAY, i] - lag) / sps
        rows[DOPPLER, rank] -= centre
        order[rank] = i
        for m in range(len(gains)):
            ordered[m, rank] = gains[m, i] * factor


@leaf
def _overlap(
    places: Matrix[Reals],
    gains: Matrix[Complexes],
    other_places: Matrix[Reals],
    other_gains: Matrix[Complexes],
    sps: int,
) -> complex:
    result = 0j
    for i in range(places.shape[1]):
        for j in range(other_places.shape[1]):
            weight = _sinc((places[DELAY, i] - other_places[DELAY, j]) / sps)
            weight *= _sinc((places[DOPPLER, i] - other_places[DOPPLER, j]) / 2)
            for m in range(len(gains)):
                result += gains[m, i].conjugate() * weight * other_gains[m, j]
    return result


@leaf
def _sinc(x: float) -> float:
    return math.sin(math.pi * x) / (math.pi * x) if x else 1.0


@leaf
def centroid(doppler: Reals, gains: Matrix[Complexes]) -> float:
    """Returns the mean Doppler, weighted by the power of the `gains` (M, P)."""
    moment, weight = 0.0, 1e-300
    for i in range(len(doppler)):
        moment, weight = moment + doppler[i] * strength(gains, i), weight + strength(gains, i)
    return moment / weight


@leaf
def extent(delay: Reals, doppler: Reals, gain: Complexes) -> tuple[float, float, float]:
    """Returns the delays of the earliest and the latest strong path, and the Dopplers' centroid."""
    strongest, earliest, latest = 0.0, math.inf, -math.inf
    for value in gain:
        strongest = max(strongest, power(value))
    for i in range(len(gain)):
        if power(gain[i]) >= STRONG * strongest:
            earliest, latest = min(earliest, delay[i]), max(latest, delay[i])
    return earliest, latest, centroid(doppler, gain.reshape(1, -1))
