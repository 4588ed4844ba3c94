"""What a burst's taps say of its channel: paths, timing, carrier and noise."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import leaf
from ...._kernels.packs import WIDTH
from ...._kernels.vectors import cis
from ...._types import Complexes, Matrix, Packs, Reals, Samples
from ....dsp.channel.path_channel import extent
from ....dsp.channel.paths import unchecked_paths
from ....dsp.channel.taps import PIECES
from ....dsp.estimation.taps.paths import MAX_ROWS, TapPathFitter
from ....dsp.estimation.taps.smoother import TapState
from ....dsp.synchronization.matched_filter import Tuning
from ...format.strip_layout import StripLayout
from ..report import NO_PATHS, Arrival
from .outline import Outline
from .wander import steady

_ROWS = 2  # To a strip, for the path fit: taps have up to a turn a strip.
# The smoother keeps no lag that is empty, but the fit must see that they are: three taps alone
# could be many sets of three paths.
_EMPTY_LAGS = 3
PATH_STRIPS = MAX_ROWS // _ROWS  # Paths come from so many at the start of a burst.


class Stretch(NamedTuple):
    """The channel over some strips, from number `first` on, as `tuning` and `level` saw it."""

    state: TapState
    level: float
    tuning: Tuning
    first: int
    strips: int
    outline: Outline

    @classmethod
    def of(cls, state: TapState, level: float, tuning: Tuning, first: int, strips: int) -> Stretch:
        return cls(state, level, tuning, first, strips, Outline.of(state.taps))


def survey(
    layout: StripLayout,
    stretches: list[Stretch],
    sounded: list[Stretch],
    fitter: TapPathFitter | None,
) -> Arrival:
    """Of `stretches` that follow each other from strip 0 on. Paths need a `fitter`.

    Paths and noise come from those that were `sounded` with known data, of which the first is the
    header alone. Others hold wrong decisions, and the aliases of a channel seen once a strip.
    """
    known = sounded[1:] or sounded  # The first segment's stretch has the header in it.
    base, sps = (stretches if fitter is None else known)[0], layout.link.sps
    tuning = base.tuning
    origin = tuning.after(-layout.lead_symbols).start  # The first sample, at lag 0.
    if fitter is not None and len((found := fitter.fit_unchecked(*_rows(layout, known))).gain):
        delay, frequency, gain, _, kind = found
        earliest, centroid = _refer(delay, frequency, gain, base.level, layout.frame.length)
        delay -= (round(origin + earliest * sps) - origin) / sps
        paths = unchecked_paths(delay, (frequency - centroid) * layout.link.grid.size, gain)
    else:
        paths, kind, earliest = NO_PATHS, (), base.outline.arrival
        centroid = base.outline.turns / layout.frame.length
    heard = sum(it.strips * it.level**2 for it in stretches) / sum(it.strips for it in stretches)
    noise = sum(it.strips * it.level**2 * min(it.state.noise_var, 1.0) for it in sounded)
    noise /= sum(it.strips for it in sounded)
    return Arrival(
        start_sample=round(origin + earliest * sps),
        paths=paths,
        carrier_offset=tuning.frequency * sps + centroid,
        noise_var=noise * layout.pulse.amplitude**2,
        snr=heard / noise - 1,
        kind=kind,
    )


def _rows(layout: StripLayout, stretches: list[Stretch]) -> tuple[Samples, float, Reals, Reals]:
    """The fitter's arguments: all taps at the first stretch's level, timing and frequency."""
    base, length = stretches[0], layout.frame.length
    low = min(it.state.taps.first for it in stretches)
    high = max(it.state.taps.first + it.state.taps.knots.shape[2] for it in stretches)
    low, high = max(low - _EMPTY_LAGS, 0), min(high + _EMPTY_LAGS, layout.frame.pilot_rows + 1)
    count = _ROWS * (stretches[-1].first + stretches[-1].strips)
    taps, (noise_vars, shifts) = np.zeros((count, high - low), np.complex64), np.empty((2, count))
    for state, level, tuning, first, strips, _ in stretches:
        rows = slice(_ROWS * first, _ROWS * (first + strips))
        offset = tuning.frequency - base.tuning.frequency
        gain = cmath.rect(level / base.level, 2 * math.pi * offset * tuning.start)
        turns = offset * tuning.step * length / _ROWS
        _copy_rows(state.taps.knots, gain, turns, state.taps.first - low, taps[rows])
        noise_vars[rows] = state.error * (level / base.level) ** 2
        shifts[rows] = (tuning.start - base.tuning.start) / tuning.step - first * length + low
    steady(taps)
    return taps, length / _ROWS, noise_vars, shifts


@leaf
def _copy_rows(knots: Packs, gain: complex, turns: float, lag: int, out: Matrix[Samples]) -> None:
    """Write the taps from that `lag` on, times a `gain` that `turns` so far from row to row."""
    step = cis(turns)
    for row in range(len(out)):
        strip, knot = row // _ROWS, row % _ROWS * (PIECES // _ROWS)
        taps, lane = knots[strip // WIDTH, knot], strip % WIDTH
        for t in range(len(taps)):
            out[row, lag + t] = gain * complex(taps[t, lane], taps[t, WIDTH + lane])
        gain *= step


@leaf
def _refer(
    delay: Reals, frequency: Reals, gain: Complexes, level: float, length: int
) -> tuple[float, float]:
    """Make each `gain` the true one where the header arrives. Returns when, and the centroid."""
    for i in range(len(gain)):
        gain[i] *= level / _overshoot(frequency[i] * length / PIECES)
    earliest, _, centroid = extent(delay, frequency, gain)
    for i in range(len(gain)):
        gain[i] *= cis(frequency[i] * earliest)
    return earliest, centroid


@leaf
def _overshoot(turns: float) -> float:
    """The knots of straight lines fitted to a unit tone, which makes so many `turns` on each."""
    angle = math.pi * turns
    sinc = math.sin(angle) / angle if angle else 1.0
    return sinc * sinc * 3 / (2 + math.cos(2 * angle))
