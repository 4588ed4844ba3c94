"""The iterative receiver for embedded pilots: estimate, equalize, decode, and again."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..._kernels.jit import ZERO, brief, kernel
from ..._kernels.packs import WIDTH, get, put, spread
from ..._kernels.vectors import add_scaled, scale, wide_energy
from ..._types import Cells, Cube, Floats, Matrix, Packs, Samples
from ..channel.taps import Taps
from ..detection.banded import lmmse_error, lmmse_step
from ..detection.decisions import extrinsic
from ..detection.demapper import NO_PRIORS, PlaneMapper
from ..estimation.taps.smoother import Sent, TapState, smooth
from ..frame.embedded import StripFrame, empty_packs, pack, run_of, unpack

MAX_PASSES = 8
LEAST_NOISE = 3e-5  # Of the signal. The taps' straight lines and the cut pulse err by as much.
_ENOUGH = 1 / 400  # Noise of this share of the points' squared distance flips no bit.
_ERROR_WEIGHT = 1.2  # The smoother's posterior variance leaves out the cells that it dropped.
_MOST_OWN = 0.85  # The largest share of a posterior that is taken for the equalizer's own doing.
_LEAST_VAR = 1e-4  # Of a prior. The decoder's certainty may be false.
_STALLED = 0.95  # Give up when two passes leave more than this share of the symbols' variance.


class SoftDecoder(Protocol):
    """Decodes one frame, perhaps several times."""

    def accepts(self, llrs: Floats) -> bool:
        """Decode. True if the frame's CRC holds."""

    def extrinsic(self) -> Floats:
        """After a failure: each bit's LLR, given all the others but not itself."""


class Train(NamedTuple):
    """S strips as they arrived.

    Attributes:
        samples: Shape (S, D), at one a symbol. The channel must lie within lags 0 to R.
        first: The first strip's number.
        lead: The data of the strips before the frame to decode, if they are known: (S₀, M).
    """

    samples: Samples
    first: int
    lead: Samples


class LastPass(NamedTuple):
    """What the last pass made of a train.

    Attributes:
        accepted: Whether the decoder's CRC held.
        passes: How many it took.
        cells: The equalized symbols.
        noise_vars: Their error variance, for each strip.
        state: The channel, for samples that were divided by `level`.
        level: The samples' RMS.
    """

    accepted: bool
    passes: int
    cells: Cells
    noise_vars: Floats
    state: TapState
    level: float


class TurboReceiver:
    """Decodes a frame that fills a train of strips, in at most eight passes.

    Each pass smooths the taps from all that is known, equalizes by LMMSE, and decodes. Both then
    get the symbols' extrinsic means, since posterior ones would only confirm their own errors. That
    is expectation propagation: Şahin, Cipriano, Poulliat and Boucheret, "A framework for iterative
    frequency domain EP-based receiver design" (2018). It keeps no state, so threads may share it.
    """

    def __init__(self, frame: StripFrame) -> None:
        self.frame = frame

    def receive(
        self,
        train: Train,
        mapper: PlaneMapper,
        decoder: SoftDecoder,
        passes: int = MAX_PASSES,
        floor: float = LEAST_NOISE,
        ideal: tuple[Taps, float] | None = None,
        hurried: Callable[[], bool] = bool,
    ) -> LastPass:
        """Run passes until the `decoder` accepts one, they stop helping, or we are `hurried`.

        The first pass does not follow the noise below `floor`, as a share of the samples' power.
        `ideal` is for a reference in simulations: the true taps and noise, in place of estimates.
        """
        frame, strips, lead = self.frame, len(train.samples), len(train.lead)
        received, known, level = _load(train.samples, frame.table, train.first)
        sent = Sent(known, np.ones(len(known) * WIDTH, np.float32), strips, True)
        prior_var, priors, history = sent.var, NO_PRIORS, [math.inf, math.inf]
        mean = np.zeros((strips - lead, frame.data_rows), np.complex64)
        floor, state = max(_ENOUGH * mapper.min_distance**2, floor), None
        ours, bins = slice(lead, strips), frame.grid.doppler_bins

        for done in range(1, passes + 1):
            if ideal is None:
                state = smooth(received, sent, floor, state)
            else:
                taps = Taps(ideal[0].knots / np.float32(level), ideal[0].first)
                state, floor = TapState(taps, ideal[1] / level**2, 0.0, mean, known), LEAST_NOISE
            noise_var = max(state.noise_var, floor) + _ERROR_WEIGHT * state.error
            step, noise_vars = _equalize(
                *state.taps, received, known, noise_var, prior_var, mean, lead, bins
            )
            cells = frame.gather(step)
            accepted = decoder.accepts(mapper.soft_bits(cells, noise_vars, priors))
            if accepted or done == passes or hurried():
                break

            priors = decoder.extrinsic()
            means, variances = mapper.posterior(cells, noise_vars, priors)
            history.append(float(variances.mean()))
            if not history[-1] < _STALLED * history[-3]:
                break
            posterior = frame.spread(means)
            _propagate(posterior, variances, step, noise_vars, bins, mean, prior_var[ours])
            pack(train.lead, 0, frame.pilot_rows, known)
            pack(mean, lead, frame.pilot_rows, known)
            # The smoother takes all strips to be about as sure, so the lead claims no more.
            prior_var[:lead] = prior_var[lead]
            sent, floor = sent._replace(blind=False), LEAST_NOISE
        assert state is not None
        return LastPass(accepted, done, cells, noise_vars, state, level)

    def sound(self, train: Train, data: Samples, outcome: LastPass) -> TapState:
        """The channel once the frame's `data` is known too, for the same `level`."""
        received, known, _ = _load(train.samples, self.frame.table, train.first)
        pack(train.lead, 0, self.frame.pilot_rows, known)
        pack(data, len(train.lead), self.frame.pilot_rows, known)
        sent = Sent(known, np.zeros(len(known) * WIDTH, np.float32), len(train.samples), False)
        return smooth(received, sent, LEAST_NOISE, outcome.state)

    def sharpen(self, train: Train, mapper: PlaneMapper, cells: Cells, state: TapState) -> Cells:
        """The `cells` anew through a sounded `state`, if a first pass stops short of its noise."""
        if state.noise_var > _ENOUGH * mapper.min_distance**2:
            return cells
        frame, lead = self.frame, len(train.lead)
        received, known, _ = _load(train.samples, frame.table, train.first)
        mean = np.zeros((len(train.samples) - lead, frame.data_rows), np.complex64)
        var, bins = np.ones(len(known) * WIDTH, np.float32), frame.grid.doppler_bins
        noise_var = max(state.noise_var, LEAST_NOISE)
        step, _ = _equalize(*state.taps, received, known, noise_var, var, mean, lead, bins)
        return frame.gather(step)


@brief
def _load(
    samples: Matrix[Samples], runs: Matrix[Samples], first: int
) -> tuple[Floats, Floats, float]:
    """In packs, the `samples` at unit power, and their runs. Also the samples' RMS."""
    (strips, length), rows = samples.shape, runs.shape[1]
    received, known = empty_packs(strips, length), empty_packs(strips, rows + length)
    level = max(math.sqrt(wide_energy(samples.ravel()) / samples.size), 1e-30)
    pack(samples, ZERO, ZERO, received)
    for n in range(received.size // (2 * WIDTH)):
        put(received, n, get(received, n) * spread(1 / level))
    for s in range(strips):
        for side in range(2):
            pack(run_of(runs, first + s + side)[np.newaxis], s, side * length, known)
    return received, known, level


@brief
def _block_means(values: Floats, bins: int) -> None:
    """The Zak transform mixes the strips of a block, so all its cells share their mean."""
    for start in range(0, values.size, bins):
        block, total = values[start : start + bins], np.float32(0)
        for value in block:
            total += value
        for s in range(block.size):
            block[s] = total / block.size


@kernel
def _equalize(
    knots: Packs,
    first: int,
    received: Cube[Floats],
    known: Cube[Floats],
    noise_var: float,
    prior_var: Floats,
    mean: Matrix[Samples],
    lead: int,
    bins: int,
) -> tuple[Samples, Floats]:
    """The data after the `lead`, by LMMSE but owing nothing to its prior, and its variance."""
    loading, strips = np.empty_like(prior_var), lead + len(mean)
    for s in range(loading.size):
        loading[s] = noise_var / prior_var[s]
    step = unpack(lmmse_step(knots, first, received, known, loading), strips)[lead:]
    error = lmmse_error(knots, loading)[lead:strips]
    _block_means(error, bins)
    noise_vars = np.empty_like(error)
    for s in range(len(step)):
        bias = max(1 - error[s], 1e-4)
        scale(step[s], complex(1 / bias), step[s])
        add_scaled(mean[s], 1 + 0j, step[s])
        noise_vars[s] = prior_var[lead + s] * max(error[s], 1e-6) / bias
    return step, noise_vars


@brief
def _propagate(
    posterior: Matrix[Samples],
    variances: Floats,
    equalized: Matrix[Samples],
    noise_vars: Floats,
    bins: int,
    mean: Matrix[Samples],
    prior_var: Floats,
) -> None:
    """The next prior: the posterior, less what the equalizer itself put into that."""
    _block_means(variances, bins)
    for s in range(len(mean)):
        noise_var, var = float(np.float64(noise_vars[s])), float(np.float64(variances[s]))
        var = extrinsic(equalized[s], noise_var, posterior[s], var, _MOST_OWN, mean[s])
        prior_var[s] = max(var, _LEAST_VAR)
