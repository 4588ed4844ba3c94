"""From a channel's spreads to a frame with embedded pilots that can follow it."""

from __future__ import annotations

import math

from ...dsp.frame.embedded import MAX_ROWS
from ...dsp.frame.grid import Grid

# Turns a strip between the channel's lowest and highest frequency. The runs sample it once a strip,
# so any paths within half a turn can be told apart. A packet of a few long strips needs a margin.
_SHORT_STRIP, _SHORT_SPREAD, _LONG_SPREAD = 128, 0.5, 0.4
_PULSE_ROWS = 8  # For the pulse's tails, on both sides.
_FEWEST_ROWS, _USUAL_ROWS = 16, 32
_LONGEST_STRIP = 512  # Unless the pilots need more. Longer ones lengthen short packets.
_BLOCK_SYMBOLS = 1024


def frame_for(delay: float, doppler: float, samp_rate: float) -> tuple[Grid, int]:
    """The grid and pilot rows for delays up to `delay` symbols and ±`doppler` cycles a symbol.

    `samp_rate` serves only to name another in a refusal.
    """
    # The receiver first centres on the strongest path, which may be the earliest or the latest.
    rows = max(4 * math.ceil(min(2 * delay + _PULSE_ROWS, 1e9) / 4), _FEWEST_ROWS)
    if rows > MAX_ROWS:
        raise ValueError(
            f"no frame can serve: max_delay_s is {delay:.4g} symbols, and the most is "
            f"{(MAX_ROWS - _PULSE_ROWS) // 2}; {_remedy(delay, doppler, samp_rate)}"
        )
    turn = 1 / max(2 * doppler, 1e-9)
    most = max(_LONG_SPREAD * turn, min(_SHORT_SPREAD * turn, _SHORT_STRIP))
    bins = int(min(most, max(_LONGEST_STRIP, 8 * rows))) // 8 * 8
    if bins < 2 * rows:
        raise ValueError(
            f"no frame can serve: max_doppler_hz needs pilots every {int(most)} symbols, and "
            f"max_delay_s needs {rows} of them each time, which is over half of the air; "
            + _remedy(delay, doppler, samp_rate)
        )
    blocks = 2 ** max(round(math.log2(_BLOCK_SYMBOLS / bins)), 1)
    return Grid(bins, blocks, 0), max(rows, min(_USUAL_ROWS, bins // 32 * 4))


def limits_of(grid: Grid, rows: int) -> tuple[int, float]:
    """The delay and the Doppler that a frame is sure to follow, in the terms of `frame_for`."""
    spread = _SHORT_SPREAD if grid.delay_bins <= _SHORT_STRIP else _LONG_SPREAD
    return (rows - _PULSE_ROWS) // 2, spread / (2 * grid.delay_bins)


def _remedy(delay: float, doppler: float, samp_rate: float) -> str:
    """Names the nearest rate that has a frame. Each count of rows serves a range of rates."""
    factors = []
    for rows in range(_FEWEST_ROWS, MAX_ROWS + 1, 4):
        low = 4 * rows * doppler / (_SHORT_SPREAD if 2 * rows <= _SHORT_STRIP else _LONG_SPREAD)
        high = (rows - _PULSE_ROWS) / (2 * delay) if delay else math.inf
        low, high = 1.001 * low, 0.999 * high  # Room to round the rate.
        if low < high:
            factors.append(min(max(low, 1), high))
    if not factors:
        return "no sample rate helps, since the channel changes within a few of its own echoes"
    factor = min(factors, key=lambda it: abs(math.log(it)))
    return f"{'raise' if factor > 1 else 'lower'} samp_rate to {factor * samp_rate:.4g}"
