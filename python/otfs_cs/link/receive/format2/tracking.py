"""Tracks a burst's timing, carrier and levels by its taps, and keeps those for the path fit."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import brief, inlined, kernel, leaf
from ...._kernels.packs import WIDTH, get, powers, spread, summed, times_conj
from ...._kernels.vectors import cis
from ...._types import Matrix, Packs, Reals, Samples
from ....dsp.channel.taps import KNOTS, PIECES
from ....dsp.estimation.taps.smoother import TapState
from ....dsp.receiver.train import LEAST_NOISE, SILENT, Combined, Train, combined
from .state import ROWS, BurstState

_STRONG = 0.03  # Taps within 15 dB of the strongest say where the channel begins and ends.


@kernel
def track(
    state: BurstState,
    train: Train,
    channels: list[TapState],
    first: int,
    is_sounded: bool,
    sps: int,
) -> None:
    """Take in a `train` from strip `first` on, and centre the next reading on its taps.

    Paths and noise come from those that were sounded with known data. Others hold wrong decisions,
    and the aliases of a channel seen once a strip. The first segment's train has the header in it.
    """
    burst, (heard, noise), frame = state.burst[0], (state.powers[0], state.powers[1]), train.frame
    burst.heard = train.strips + (burst.heard if first else 0)
    burst.sounded += train.strips * is_sounded
    best, least = 0, 1.0
    for m, channel in enumerate(channels):
        level = train.levels[m]
        share = min(channel.noise_var, 1.0) if level > SILENT else 1.0
        heard[m] = train.strips * level**2 + (heard[m] if first else 0.0)
        noise[m] += train.strips * level**2 * share * is_sounded
        best, least = (m, share) if share < least else (best, least)
    extent = tap_spread(combined(channels, LEAST_NOISE, 0.0))
    if first == 0 and (is_sounded or not len(state.taps)):
        burst.base_start, burst.base_frequency = burst.start, burst.frequency
        burst.arrival, burst.turns = extent.arrival, extent.turns
        burst.best, burst.level = best, train.levels[best]
        burst.low, burst.high = frame.pilot_rows, 0
    if is_sounded and len(state.taps):
        _add_rows(state, train, channels[burst.best], first, sps)
    shift = (extent.earliest + extent.latest - frame.pilot_rows) // 2
    burst.start += shift * sps
    burst.earliest, burst.latest = extent.earliest - shift, extent.latest - shift
    # The opening told the frequency near the strongest path. These taps hold all, unaliased.
    burst.frequency += extent.turns / (frame.length * sps)


@brief
def signal_shares(state: BurstState) -> Reals:
    """The share of each antenna's power that is signal, as far as the burst has been read."""
    burst, shares = state.burst[0], np.empty(len(state.dc))
    for m in range(shares.size):
        noise = state.powers[1, m] / burst.sounded
        shares[m] = max(1 - noise * burst.heard / state.powers[0, m], 1e-3)
    return shares


@inlined
def _add_rows(state: BurstState, train: Train, channel: TapState, first: int, sps: int) -> None:
    burst, (knots, lag), length = state.burst[0], channel.taps, train.frame.length
    burst.rows = min(ROWS * (first + train.strips), len(state.taps))
    burst.low, burst.high = min(burst.low, lag), max(burst.high, lag + knots.shape[2])
    offset, level = burst.frequency - burst.base_frequency, train.levels[burst.best] / burst.level
    gain, turns = level * cis(offset * burst.start), offset * sps * length / ROWS
    _copy_rows(knots, gain, turns, lag, state.taps[ROWS * first : burst.rows])
    for row in range(ROWS * first, burst.rows):
        state.rows[0, row] = channel.error * level**2
        state.rows[1, row] = (burst.start - burst.base_start) / sps - first * length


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


class TapSpread(NamedTuple):
    """Where the taps of some strips lie in delay and Doppler. The strips are in packs of eight.

    Attributes:
        earliest: The first strong lag, over the last pack or two of strips,
        latest: and the last.
        arrival: The lag of the earliest strong path, over the first pack, to a fraction.
        turns: The mean frequency, weighted by power, in turns a strip.
    """

    earliest: int
    latest: int
    arrival: float
    turns: float


@brief
def tap_spread(channel: Combined) -> TapSpread:
    """Measures it over all antennas."""
    (antennas, packs, _, count, _), knots, first = channel.knots.shape, channel.knots, channel.first
    sizes, ending, onward = np.zeros(count + 2), np.zeros(count), spread(0j)
    for p in range(antennas * packs):
        for t in range(count):
            total, at = spread(0.0), p * KNOTS * count + t
            for knot in range(at, at + KNOTS * count, count):
                total = total + powers(get(knots, knot))
                if knot > at:
                    onward = onward + times_conj(get(knots, knot), get(knots, knot - count))
            sizes[t + 1] += summed(total) * (p % packs == 0)
            ending[t] += summed(total) * (p % packs >= packs - 2)
    largest = strongest = 0.0
    for t in range(count):
        sizes[t + 1] = math.sqrt(sizes[t + 1])
        largest, strongest = max(largest, sizes[t + 1]), max(strongest, ending[t])
    earliest, latest, peak = count, 0, count
    for t in range(count - 1, -1, -1):
        if ending[t] >= _STRONG * strongest:
            earliest, latest = t, max(latest, t)
        if sizes[t + 1] >= max(math.sqrt(_STRONG) * largest, sizes[t + 2]):
            peak = t + 1
    # A path between two taps shares its amplitude among them, nearly in proportion.
    lean, turn = sizes[peak + 1] - sizes[peak - 1], summed(onward)
    arrival = first + peak - 1 + lean / (sizes[peak] + abs(lean) + 1e-30)
    turns = math.atan2(turn.imag, turn.real) * PIECES / (2 * math.pi)
    return TapSpread(first + earliest, first + latest, arrival, turns)
