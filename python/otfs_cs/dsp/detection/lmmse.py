"""Implements the detectors "lmmse" and "ep", for any frame and array."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._kernels.boxes import boxed
from ..._kernels.callback import Callback
from ..._kernels.fft import FORWARD
from ..._kernels.jit import kernel
from ..._kernels.vectors import empty_rows, scale
from ..._types import Cells, Cube, Indices, Matrix, Reals, Samples
from ..channel.entries import BlockMatrix, PathMatrix
from ..channel.operator import add_forward, fill_diagonal, fill_strengths, operator_of
from ..channel.path_channel import Moving, PathChannel, predict
from ..channel.paths import Paths
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.constellation import Constellation
from ..frame.pilots import pseudo_random_qpsk
from ..frame.waveform import (
    Tables,
    Transforms,
    Waveform,
    converter_of,
    fill_bins,
    to_bins,
    to_symbols,
)
from ..frame.zak import dzt
from ._ep import ERROR_FREE, detect_block
from ._linear import BlockModel, with_common_noise
from ._solver import Equations
from .decisions import Decisions
from .interface import Detection, Detector, LinearModel

_NO_CELLS: Cells = np.empty(0, np.complex64)
_MOST_PROBES = 16
_PRECURSORS = 2  # Rows before a guard's length from the end, whose fractional echoes reach it too.

_Layout = tuple[Cells, Indices, Indices, Matrix[Cells]]


class Lmmse(Detector):
    """Detects by unbiased LMMSE, which it solves by conjugate gradients.

    Args:
        constellation: Against which the symbols' noise is measured. None leaves that to probes.
        tolerance: Of the conjugate gradients, as a share of the LMMSE's own error.
        probed: On how many symbols the error is measured. With 0 it is guessed, if it can be.
    """

    def __init__(
        self, constellation: Constellation | None, tolerance: float, probed: int = 0
    ) -> None:
        points = _NO_CELLS if constellation is None else constellation.points
        self._settings = points, tolerance, 0.0
        self._probed = probed
        self._latest: tuple[Any, Any, Any] = None, None, None

    def detect(
        self,
        received: Samples,
        state: ChannelState,
        prior: Belief | None = None,
        previous: Detection | None = None,
    ) -> Detection:
        start = _NO_CELLS if previous is None else previous.warm_start
        return self._detect(received[None], state, prior, start, (0.0, 0.0, 0))[0]

    def detect_run(
        self, blocks: Samples, state: ChannelState, stride: float, limit: float
    ) -> list[Detection]:
        return self._detect(blocks, state, None, _NO_CELLS, (stride, limit, 0))

    def measured(self, model: LinearModel) -> tuple[Cells, float]:
        matrix, prior = model.matrix, Belief(_NO_CELLS, model.data.astype(float))
        job = model.samples[None], prior, _NO_CELLS
        if isinstance(matrix, PathMatrix):
            state = ChannelState(matrix.channel, model.noise_var)
            (found,) = self._detect(job[0], state, *job[1:], (0.0, 0.0, 0))
        else:
            waveform = Waveform.plain(matrix.pieces.grid)
            state = ChannelState(PathChannel.of(waveform, Paths()), model.noise_var)
            with Callback(functools.partial(_apply_given, waveform, matrix)) as address:
                (found,) = self._detect(job[0], state, *job[1:], (0.0, 0.0, address))
        return found.decisions.symbols[model.data], found.decisions.noise_var

    def _detect(
        self, blocks: Samples, state: ChannelState, prior: Belief | None, start: Samples, run: Any
    ) -> list[Detection]:
        channel, waveform = state.channel, state.channel.waveform
        latest, latest_prior, layout = self._latest
        if waveform is not latest or prior is not latest_prior:
            layout = _layout(waveform, prior, self._probed)
            self._latest = waveform, prior, layout
        cells = np.zeros((len(blocks), 3, waveform.grid.size), np.complex64)
        variances = np.empty((len(blocks), 4))
        known = state.trusted, state.noise_var, start
        job = waveform.tables, channel[1:4], layout, known, self._settings, blocks, run
        count, detections = _detect(*job, cells, variances), []
        for b, row in enumerate(variances.tolist()[:count]):
            noise_var, posterior_var, predicted, bound = row
            found = Decisions(cells[b, 0], noise_var, cells[b, 1], posterior_var)
            detections.append(Detection(found, predicted, bound, cells[b, 2]))
        return detections


class ExpectationPropagation(Lmmse):
    """Repeats LMMSE with soft decisions as its prior, to restore what the channel nearly nulls.

    It follows Céspedes, Olmos, Sánchez-Fernández and Pérez-Cruz, "Expectation Propagation
    Detection for High-Order High-Dimensional MIMO Systems" (2014). Unlike them it keeps one
    variance for all cells, and under a guard of zeros one more for each of the last delay rows.
    Its steps are those of Tüchler, Singer and Koetter, "Minimum Mean Squared Error Equalization
    Using A Priori Information" (2002).
    """

    def __init__(self, constellation: Constellation, tolerance: float, probed: int = 0) -> None:
        super().__init__(constellation, tolerance, probed)
        self._settings = constellation.points, tolerance, ERROR_FREE * constellation.min_distance**2


def _layout(waveform: Waveform, prior: Belief | None, probed: int) -> _Layout:
    """The pilots, and of the data cells their places, the starts of their groups, and probes."""
    grid, guards = waveform.grid, waveform.guards
    is_data: NDArray[np.bool_] = np.ones(grid.size, bool)
    if prior is not None:
        is_data &= np.greater(prior.var, 0)
    places, weak = np.flatnonzero(is_data), 0
    if not guards.cyclic:
        weak, probed = min(guards.pad + _PRECURSORS, grid.delay_bins), max(probed, 1)
    past = np.maximum(places % grid.delay_bins + 1 + weak - grid.delay_bins, 0)
    groups = np.ceil(past * min(_MOST_PROBES / max(weak, 1), 1))
    order, sizes = np.argsort(groups, kind="stable"), np.unique(groups, return_counts=True)[1]
    starts, count = np.cumsum([0, *sizes]), min(-(-probed // places.size), _MOST_PROBES, grid.size)
    # A channel mixes neighbouring samples most, so those go to different probes. A group of one
    # row needs only one.
    samples = pseudo_random_qpsk("probes", grid.size)
    runs = np.tile(np.arange(count), (-(-grid.size // max(count, 1)), 1))
    owners = _checks.generator(0, "probes").permuted(runs, axis=1).ravel()[: grid.size]
    combs = [samples * (owners == k) for k in range(count)]
    probes = np.zeros((count + len(sizes) - 1, places.size), np.complex64)
    for row, probe in enumerate([*combs, *[samples] * (len(sizes) - 1)]):
        group = slice(*starts[max(row + 1 - count, 0) :][:2])
        probes[row, group] = dzt(probe, grid)[places[order[group]]]
    places = places[:0] if guards.cyclic and is_data.all() else places[order]
    return prior.mean if prior and prior.mean.any() else _NO_CELLS, places, starts, probes


def _apply_given(
    waveform: Waveform, matrix: BlockMatrix, direction: int, values: Samples, out: Samples
) -> None:
    if direction == FORWARD:
        out += matrix.forward(to_symbols(waveform.transforms, values))
    else:
        out += to_bins(waveform.transforms, np.ascontiguousarray(matrix.adjoint(values)))


@kernel
def _detect(
    tables: Tables,
    paths: Moving,
    layout: _Layout,
    known: tuple[float, float, Samples],
    settings: tuple[Samples, float, float],
    blocks: Matrix[Samples],
    run: tuple[float, float, int],
    cells: Cube[Cells],
    variances: Matrix[Reals],
) -> int:
    """Returns how many blocks it did.

    Each gets its symbols, their posterior means and the LMMSE's unknowns in `cells` (B, 3, L), and
    the four numbers of a `Detection` in `variances` (B, 4): arrays from Python cross over faster.
    """
    (places, gains, drift), (trusted, noise_var, start) = paths, known
    (pilots, data, starts, probes), (stride, limit, given) = layout, run
    (points, tolerance, error_free), size = settings, cells.shape[2]
    transforms, places, gains = Transforms(*tables), places.copy(), gains.copy()
    converter = converter_of(transforms, size)
    bins = converter.pieces * converter.period
    room = empty_rows(2, bins)
    for b in range(len(blocks)):
        channel, received = operator_of(transforms, places, gains, trusted, given), blocks[b].copy()
        diagonal, strengths = np.empty(bins, np.float32), np.empty(bins, np.float32)
        diagonal[:] = strengths[:] = given != 0  # A user's matrix comes at unit level.
        fill_diagonal(channel, diagonal)
        fill_strengths(channel, strengths)
        if pilots.size:
            fill_bins(converter, pilots, room[1])
            scale(room[1], -1 + 0j, room[1])
            add_forward(channel, room[1], received)
        equations = boxed(Equations(converter, channel, diagonal, data, room[0, :size], room[1]))
        bound = noise_var / max(diagonal.sum() / bins, 1e-12)
        rest = starts, probes, received, points, noise_var, bound
        block = boxed(BlockModel(equations, strengths, *rest))
        unknowns = cells[b, 2, : starts[-1]]
        scale(start, 1 + 0j, unknowns[: start.size])
        step = detect_block(block, tolerance, error_free, trusted == 1, unknowns)
        found = with_common_noise(block, step)
        for k in range(data.size):
            cells[b, 0, data[k]], cells[b, 1, data[k]] = found.symbols[k], found.posterior_mean[k]
        if not data.size:
            scale(found.symbols, 1 + 0j, cells[b, 0])
            scale(found.posterior_mean, 1 + 0j, cells[b, 1])
        variances[b, 0], variances[b, 1] = found.noise_var, found.posterior_var
        variances[b, 2], variances[b, 3] = step.predicted_var, bound
        if not found.noise_var < limit * bound:
            return b + 1
        predict(places, gains, drift * stride, stride)
    return len(blocks)
