"""The LMMSE detector, and expectation propagation on top of it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._kernels.jit import kernel
from ..._kernels.vectors import scale
from ..._types import Cells, Reals, Samples
from ..channel.operator import operator_of
from ..channel.path_channel import predict
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.constellation import Constellation
from ..frame.spectra import Tables, Transforms
from ._ep import CLEAR, detect_block
from ._linear import block_of
from .decisions import Decisions
from .interface import Detection, Detector

NO_PRIOR = Belief(np.empty(0, np.complex64), 1.0)


class Lmmse(Detector):
    """Unbiased LMMSE by conjugate gradients. A prior's variance is taken as the same in all cells.

    The form with a prior is that of Tüchler, Singer and Koetter, "Minimum Mean Squared Error
    Equalization Using A Priori Information" (2002).

    Args:
        constellation: Against which the symbols' noise is measured.
        tolerance: Of the conjugate gradients, as a share of the LMMSE's own error.
    """

    def __init__(self, constellation: Constellation, tolerance: float) -> None:
        self._settings = constellation.points, tolerance, 0.0

    def detect(
        self,
        received: Samples,
        state: ChannelState,
        prior: Belief | None = None,
        previous: Detection | None = None,
    ) -> Detection:
        return self._detect(received[None], state, prior or NO_PRIOR, previous, 0.0, 0.0)[0]

    def detect_run(
        self, blocks: Samples, state: ChannelState, stride: float, limit: float
    ) -> list[Detection]:
        return self._detect(blocks, state, NO_PRIOR, None, stride, limit)

    def _detect(
        self,
        blocks: Samples,
        state: ChannelState,
        prior: Belief,
        previous: Detection | None,
        stride: float,
        limit: float,
    ) -> list[Detection]:
        channel, start = state.channel, NO_PRIOR.mean if previous is None else previous.warm_start
        cells = np.empty((len(blocks), 3, channel.waveform.grid.size), np.complex64)
        variances = np.empty((len(blocks), 4))
        known = state.trusted, state.noise_var, prior.mean, prior.mean_var, start
        job = channel.waveform.tables, channel[1:], known, self._settings, blocks, stride, limit
        count, run = _detect(*job, cells, variances), []
        for b, row in enumerate(variances.tolist()[:count]):
            noise_var, posterior_var, predicted, bound = row
            found = Decisions(cells[b, 0], noise_var, cells[b, 1], posterior_var)
            run.append(Detection(found, predicted, bound, cells[b, 2]))
        return run


class ExpectationPropagation(Lmmse):
    """Paths of different Doppler leave H nearly null directions, which only decisions can restore.

    It follows Céspedes, Olmos, Sánchez-Fernández and Pérez-Cruz, "Expectation Propagation
    Detection for High-Order High-Dimensional MIMO Systems" (2014), with one variance for all cells.
    A caller's prior serves the first round only.
    """

    def __init__(self, constellation: Constellation, tolerance: float) -> None:
        self._settings = constellation.points, tolerance, CLEAR * constellation.min_distance**2


@kernel
def _detect(
    tables: Tables,
    paths: Any,
    known: Any,
    settings: Any,
    blocks: Samples,
    stride: float,
    limit: float,
    cells: Cells,
    variances: Reals,
) -> int:
    """Returns how many blocks it did.

    Each gets its symbols, their posterior means and the LMMSE's bins in `cells` (B, 3, L), and the
    four numbers of a `Detection` in `variances` (B, 4): arrays made in Python cross over faster.
    """
    (delay, doppler, gain, drift), (trusted, noise_var, mean, var, start) = paths, known
    (points, tolerance, clear), size = settings, cells.shape[2]
    transforms, delay, gain = Transforms(*tables), delay.copy(), gain.copy()
    for b in range(len(blocks)):
        channel, heard = operator_of(transforms, delay, doppler, gain, blocks[b], trusted, size)
        block = block_of(transforms, channel, heard, points, noise_var)
        bins = cells[b, 2]
        bins[:] = 0
        scale(start, 1 + 0j, bins[: start.size])
        bound = block.matched_filter_bound
        found, predicted = detect_block(block, mean, var, tolerance, clear, trusted == 1, bins)
        scale(found.symbols, 1 + 0j, cells[b, 0])
        scale(found.posterior_mean, 1 + 0j, cells[b, 1])
        variances[b, 0], variances[b, 1] = found.noise_var, found.posterior_var
        variances[b, 2], variances[b, 3] = predicted, bound
        if not found.noise_var < limit * bound:
            return b + 1
        predict(delay, doppler, gain, drift * stride, stride)
    return len(blocks)
