"""Chooses a frame with embedded pilots that can follow a channel's delay and Doppler spreads.

The receiver tunes to the paths' mean frequency, and loses a path over half a turn a strip from it.
A plan keeps even a weak path within that, so a frame chosen by hand may cost less air time.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...dsp.frame.embedded import MAX_ROWS, MIN_DATA_ROWS
from ...dsp.frame.grid import Grid
from .strip_layout import symbols_on_one_tuning

# Turns a strip between the channel's lowest and highest frequency. The runs sample it once a strip,
# so any paths within half a turn can be told apart. A packet of a few long strips needs a margin.
_SHORT_STRIP, _SHORT_SPREAD, _LONG_SPREAD = 128, 0.5, 0.4
_PULSE_ROWS = 8  # For the pulse's tails, on both sides.
_FEWEST_ROWS, _USUAL_ROWS = 16, 32
_LONGEST_STRIP = 512  # Unless the pilots need more. Longer ones lengthen short packets.
_BLOCK_SYMBOLS = 1024
# Where no frame has those margins, one that is mostly pilots does with less. Its long runs sample
# the channel all along the strip. From 0.9 turns on, two equal paths lose every packet.
_TIGHT_SPREAD, _TIGHT_PULSE_ROWS = 0.86, 2


class Spreads(NamedTuple):
    """Paths lie up to `delay` symbols apart, and within ±`doppler` cycles a symbol of a frequency
    that changes by `drift` cycles a symbol each symbol."""

    delay: float
    doppler: float
    drift: float

    def width(self, bins: int, rows: int) -> float:
        """Returns the range of frequencies that the receiver meets before it tunes again."""
        return 2 * self.doppler + self.drift * symbols_on_one_tuning(bins, rows)


def frame_for(spreads: Spreads, samp_rate: float) -> tuple[Grid, int]:
    """Returns the grid and the pilot rows. `samp_rate` is only for the remedy in a refusal."""
    bins, rows = _frame_with_margins(spreads) or _tight_frame(spreads, samp_rate)
    return Grid(bins, 2 ** max(round(math.log2(_BLOCK_SYMBOLS / bins)), 1), 0), rows


def limits_of(grid: Grid, rows: int) -> tuple[int, float]:
    """Returns the delay and the Doppler that a frame is sure to follow, as in `Spreads`."""
    spread = _SHORT_SPREAD if grid.delay_bins <= _SHORT_STRIP else _LONG_SPREAD
    return (rows - _PULSE_ROWS) // 2, spread / (2 * grid.delay_bins)


def _frame_with_margins(spreads: Spreads) -> tuple[int, int] | None:
    """The longest strip that keeps both margins, if at most half of it is pilots."""
    # The receiver first centres on the strongest path, which may be the earliest or the latest.
    rows = max(4 * math.ceil(min(2 * spreads.delay + _PULSE_ROWS, 1e9) / 4), _FEWEST_ROWS)
    if rows > MAX_ROWS:
        return None
    for bins in range(max(_LONGEST_STRIP, 8 * rows), 2 * rows - 1, -8):
        if bins <= _longest_strip(spreads.width(bins, rows)):
            return bins, max(rows, min(_USUAL_ROWS, bins // 32 * 4))
    return None


def _tight_frame(spreads: Spreads, samp_rate: float) -> tuple[int, int]:
    """The fewest rows, in the longest strip that keeps its margin, or else in the shortest."""
    rows = max(math.ceil(min(2 * spreads.delay, 1e9)) + _TIGHT_PULSE_ROWS, _FEWEST_ROWS)
    shortest = rows + MIN_DATA_ROWS
    if rows > MAX_ROWS:
        most = (MAX_ROWS - _TIGHT_PULSE_ROWS) // 2
        cause = f"max_delay_s is {spreads.delay:.4g} symbols, and the most is {most}"
    elif (width := spreads.width(shortest, rows)) * shortest > _TIGHT_SPREAD:
        names = "max_doppler_hz with doppler_rate_hz_s" if spreads.drift else "max_doppler_hz"
        cause = (
            f"{names} needs pilots every {int(_TIGHT_SPREAD / width)} symbols, and the shortest "
            f"strip that holds max_delay_s has {shortest}"
        )
    else:
        longer = range(8 * rows, shortest, -1)
        fitting = (it for it in longer if it <= _longest_strip(spreads.width(it, rows)))
        return next(fitting, shortest), rows
    raise ValueError(f"no frame can serve: {cause}; {_remedy(spreads, samp_rate)}")


def _longest_strip(width: float) -> float:
    turn = 1 / max(width, 1e-9)
    return max(_LONG_SPREAD * turn, min(_SHORT_SPREAD * turn, _SHORT_STRIP))


def _remedy(spreads: Spreads, samp_rate: float) -> str:
    """Names the nearest rate that has a frame. Each count of rows serves a range of rates."""
    factors, (delay, doppler, _) = [], spreads
    for rows in range(_FEWEST_ROWS, MAX_ROWS + 1):
        # So many times the rate divides the Doppler by that, and the drift by its square.
        bins = rows + MIN_DATA_ROWS
        allowed, drifted = _TIGHT_SPREAD / bins, spreads.width(bins, rows) - 2 * doppler
        low = (doppler + math.sqrt(doppler * doppler + allowed * drifted)) / allowed
        high = (rows - _TIGHT_PULSE_ROWS) / (2 * delay) if delay else math.inf
        low, high = 1.001 * low, 0.999 * high  # Room to round the rate.
        if low < high:
            factors.append(min(max(low, 1), high))
    if not factors:
        return "no sample rate helps, since the channel changes within a few of its own echoes"
    factor = min(factors, key=lambda it: abs(math.log(it)))
    return f"{'raise' if factor > 1 else 'lower'} samp_rate to {factor * samp_rate:.4g}"
