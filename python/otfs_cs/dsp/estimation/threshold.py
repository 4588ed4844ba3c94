"""Implements the field's usual baseline, for a pilot that is one impulse."""

from __future__ import annotations

import numpy as np

from ..._types import Cells, Samples
from ..channel.path_channel import PathChannel
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.waveform import Waveform
from ..frame.zak import dzt
from .fit import ROUNDING
from .interface import ChannelEstimator, Search
from .joint import Joint
from .sounding import whole_paths


class Threshold(ChannelEstimator):
    """Takes every cell of the window that stands out from the noise as a path on the grid.

    Raviteja, Phan and Hong, "Embedded Pilot-Aided Channel Estimation for OTFS in Delay-Doppler
    Channels" (2019). They take the noise as known. Not told it, this asks `Joint`.
    """

    def __init__(self, waveform: Waveform, search: Search) -> None:
        self._waveform, self._search, self._joint = waveform, search, Joint(waveform, search)

    def estimate(
        self, received: Samples, sent: Belief, previous: ChannelState | None = None
    ) -> ChannelState:
        waveform, search, impulse = self._waveform, self._search, impulse_in(sent.mean)
        noise_var = (previous or self._joint.estimate(received, sent)).noise_var
        grid = waveform.grid
        rows, columns = whole_paths(waveform, search.window)
        # A window of ±V/2 has one column at both of its ends.
        lattice = np.meshgrid(rows[: grid.delay_bins], columns[-grid.doppler_bins :])
        lag, shift = (it.ravel() for it in lattice)
        column, row = divmod(impulse, grid.delay_bins)
        cell = (row + lag) % grid.delay_bins + (
            column + shift
        ) % grid.doppler_bins * grid.delay_bins
        heard = dzt(received, grid)[cell]
        power = np.abs(heard) ** 2
        least = max(search.threshold**2 * noise_var, ROUNDING * power.sum())
        kept = np.argsort(-power)[: min(np.count_nonzero(power > least), search.max_paths)]

        places = np.array([lag[kept], shift[kept] * waveform.guards.doppler_step, 0 * kept], float)
        # Each of these paths moves the impulse to a cell of its own.
        units = PathChannel(waveform, places, np.ones((1, len(kept)), complex)).forward(sent.mean)
        unit = dzt(units, grid)[cell[kept]].astype(complex)
        arrives = np.abs(unit) > 0.5 * abs(sent.mean[impulse])  # Zeros may have swallowed it.
        gains = heard[kept][arrives] / unit[arrives]
        return ChannelState(
            PathChannel(waveform, places.compress(arrives, 1), gains[None]), noise_var
        )


def impulse_in(pilot: Cells) -> int:
    """Returns the one cell of `pilot` that is not zero."""
    cells = np.flatnonzero(pilot)
    if len(cells) != 1:
        raise ValueError(
            f'method "threshold" needs a pilot of one impulse, but this has {len(cells)} '
            "symbols; use PilotPattern.impulse(grid), or another method"
        )
    return int(cells[0])
