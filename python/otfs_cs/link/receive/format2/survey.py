"""What a train's taps say of the burst: its timing, carrier, levels, and the rows for its paths."""

from __future__ import annotations

import numpy as np

from ...._kernels.jit import brief, inlined, kernel, leaf
from ...._kernels.packs import WIDTH
from ...._kernels.vectors import cis
from ...._types import Matrix, Packs, Reals, Samples
from ....dsp.channel.taps import PIECES
from ....dsp.estimation.taps.smoother import TapState
from ....dsp.receiver.train import LEAST_NOISE, SILENT, Train, combined
from .notes import ROWS, Notes
from .outline import outline_of


@kernel
def survey(
    notes: Notes, train: Train, states: list[TapState], first: int, is_sounded: bool, sps: int
) -> None:
    """Take in a `train` from strip `first` on, and centre the next reading on its taps.

    Paths and noise come from those that were sounded with known data. Others hold wrong decisions,
    and the aliases of a channel seen once a strip. The first segment's train has the header in it.
    """
    burst, (heard, noise), frame = notes.burst[0], (notes.powers[0], notes.powers[1]), train.frame
    burst.heard = train.strips + (burst.heard if first else 0)
    burst.sounded += train.strips * is_sounded
    best, least = 0, 1.0
    for m, state in enumerate(states):
        level = train.levels[m]
        share = min(state.noise_var, 1.0) if level > SILENT else 1.0
        heard[m] = train.strips * level**2 + (heard[m] if first else 0.0)
        noise[m] += train.strips * level**2 * share * is_sounded
        best, least = (m, share) if share < least else (best, least)
    outline = outline_of(combined(states, LEAST_NOISE, 0.0))
    if first == 0 and (is_sounded or not len(notes.taps)):
        burst.base_start, burst.base_frequency = burst.start, burst.frequency
        burst.arrival, burst.turns = outline.arrival, outline.turns
        burst.best, burst.level = best, train.levels[best]
        burst.low, burst.high = frame.pilot_rows, 0
    if is_sounded and len(notes.taps):
        _add_rows(notes, train, states[burst.best], first, sps)
    shift = (outline.earliest + outline.latest - frame.pilot_rows) // 2
    burst.start += shift * sps
    burst.earliest, burst.latest = outline.earliest - shift, outline.latest - shift
    # The opening told the frequency near the strongest path. These taps hold all, unaliased.
    burst.frequency += outline.turns / (frame.length * sps)


@brief
def signal_shares(notes: Notes) -> Reals:
    """Of each antenna's power, as far as the burst has been read."""
    burst, shares = notes.burst[0], np.empty(len(notes.dc))
    for m in range(shares.size):
        noise = notes.powers[1, m] / burst.sounded
        shares[m] = max(1 - noise * burst.heard / notes.powers[0, m], 1e-3)
    return shares


@inlined
def _add_rows(notes: Notes, train: Train, state: TapState, first: int, sps: int) -> None:
    burst, (knots, lag), length = notes.burst[0], state.taps, train.frame.length
    burst.rows = min(ROWS * (first + train.strips), len(notes.taps))
    burst.low, burst.high = min(burst.low, lag), max(burst.high, lag + knots.shape[2])
    offset, level = burst.frequency - burst.base_frequency, train.levels[burst.best] / burst.level
    gain, turns = level * cis(offset * burst.start), offset * sps * length / ROWS
    _copy_rows(knots, gain, turns, lag, notes.taps[ROWS * first : burst.rows])
    for row in range(ROWS * first, burst.rows):
        notes.rows[0, row] = state.error * level**2
        notes.rows[1, row] = (burst.start - burst.base_start) / sps - first * length


@leaf
def _copy_rows(knots: Packs, gain: complex, turns: float, lag: int, out: Matrix[Samples]) -> None:
    """Write the taps from that `lag` on, times a `gain` that `turns` so far from row to row."""
    step, out[:] = cis(turns), 0
    for row in range(len(out)):
        strip, knot = row // ROWS, row % ROWS * (PIECES // ROWS)
        taps, lane = knots[strip // WIDTH, knot], strip % WIDTH
        for t in range(len(taps)):
            out[row, lag + t] = gain * complex(taps[t, lane], taps[t, WIDTH + lane])
        gain *= step
