"""Finds the paths in one received block that holds a pilot."""

from __future__ import annotations

import functools
import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._kernels.compiling import helped_by
from ..._kernels.vectors import wide_energy
from ..._types import Floats, Reals
from ..channel.antennas import LinearArray, antenna_count, checked_blocks
from ..channel.path_channel import PathChannel
from ..channel.paths import Paths
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.grid import Grid
from ..frame.pattern import PilotPattern, prior_of
from ..frame.pulse import Pulse
from ..frame.waveform import Waveform
from .ambiguity import Axis, cover
from .diffuse.scattering import load_kernels
from .estimate import Estimate, estimate_of, no_paths
from .interface import MAX_SEARCH_POINTS, ChannelEstimator, Range, Search, window_for
from .leak import leak_of, whitened
from .methods import ESTIMATORS, make_estimator
from .sounding import block_sounding, check_pattern
from .threshold import impulse_in


class Estimator:
    """Finds paths between grid points, given the pilot that was sent. Threads may share one.

    "joint" keeps a path that explains more than σ²·(ln(cells/`false_alarm`) + 2.5), where cells is
    the window's area in bins. It follows paths to about two cells beyond the window. "omp" and
    "ompbr" stop once the residual's energy is down to Lσ². With six or more `refinements`, "ompbr"
    can measure σ² without "joint".

    With a pattern, "joint" keeps to the window and to whole delays unless the block rejects that at
    the 1% level, so it can beat `cramer_rao_bound` on whole paths. It then uses the whole band. It
    weighs the data's leak into whole rows of pilots, or into up to 2¹⁹/L other known cells. A range
    that lets data hide the pilot is refused, and so is a pattern with under three clear cells
    unless `noise_var` is given. A superimposed pilot's estimated noise is never less than the error
    in the data's power: about 0.15 on the default grid.

    Args:
        grid: The grid.
        pilot: The L delay-Doppler symbols of a pilot block, or a `PilotPattern`, whose data
            cells are left out of the fit.
        method: "omp" and "ompbr" are the paper's. "joint" also refines all paths together, stops
            when noise could explain the next one, and leaves out the band's edges if they are off.
            "threshold" reads paths on the grid off the echoes of an impulse.
        noise_var: The complex noise variance. None estimates it from each block, by "joint".
        oversampling: κ, the coarse search's points to a bin.
        refinements: N_ref, the halvings of "ompbr".
        max_paths: The most paths to report.
        delay_range: (low, high) in samples. None means 0 to `cp_len`, or to D with no prefix.
        doppler_range: (low, high) in bins. None means ±V/2. A pattern brings its own ranges.
        false_alarm: The chance that "joint" takes noise for one more path.
        threshold: "threshold" takes a cell for a path above so many noise standard deviations.
        array: Blocks then have shape (M, L), and paths get `angle_deg` or `antenna_gain`.

    >>> from gnuradio.otfs_cs import dsp
    >>> grid = dsp.Grid(16, 16)
    >>> pilot = dsp.constant_modulus_pilot(grid)
    >>> received = dsp.apply_paths(pilot, dsp.Paths([2.3, 7.8], [-1.4, 3.2], [0.8, 0.6j]), grid)
    >>> dsp.Estimator(grid, pilot).estimate(received).paths.delay.round(3).tolist()
    [2.3, 7.8]
    """

    def __init__(
        self,
        grid: Grid,
        pilot: ArrayLike | PilotPattern,
        method: str = "joint",
        noise_var: float | None = None,
        oversampling: int = 1,
        refinements: int = 10,
        max_paths: int = 64,
        delay_range: Range = None,
        doppler_range: Range = None,
        false_alarm: float = 0.01,
        threshold: float = 3.0,
        array: LinearArray | None = None,
    ) -> None:
        self.grid, self._given, sent = grid, array, prior_of(pilot, grid)
        self._name = _checks.choice("method", method, ESTIMATORS)
        window = window_for(pilot, grid, delay_range, doppler_range)
        self._waveform = Waveform.plain(grid)
        search = Search(false_alarm, max_paths, oversampling, refinements, threshold, array, window)
        search = search.checked(self._name)
        self._search = search._replace(max_paths=min(search.max_paths, grid.size))
        checked_lattice(search, oversampling)
        self._noise_var = None if noise_var is None else _checks.real("noise_var", noise_var, 0)
        self._pilot_rms = math.sqrt(wide_energy(sent.mean) / grid.size)
        mean = (sent.mean / np.complex128(self._pilot_rms)).astype(np.complex64)
        self._pilot = Belief(mean, sent.var / self._pilot_rms**2)
        if self._name == "threshold":
            impulse_in(mean)
            if search.array is not None:
                raise ValueError("with an array, method must be one of joint, ompbr, omp")
        has_data = isinstance(pilot, PilotPattern)
        if has_data:
            sounding = block_sounding(self._waveform, window, self._pilot, None)
            check_pattern(sounding, noise_var is not None)
        self._units = units_of(grid)
        self._no_paths = PathChannel.of(self._waveform, Paths())
        self._methods: dict[Pulse | None, ChannelEstimator] = {}
        _load_kernels(self._name, has_data)

    def estimate(
        self, received: ArrayLike, pulse: Pulse | None = None, *, sent: ArrayLike | None = None
    ) -> Estimate:
        """Finds the paths in `received`, the L symbols of a block that holds the pilot.

        Give the `pulse` if the block has come through it and its matched filter.
        Give `sent`, all L symbols of some other block, to use those in place of the pilot.
        Silence gives an empty estimate. So do NaN and infinity, with a RuntimeWarning.
        """
        cells, method = checked_blocks(received, self._given, self.grid.size), self._method(pulse)
        power, pilot, rms = wide_energy(cells) / cells.size, self._pilot, self._pilot_rms
        if sent is not None:
            symbols = _checks.block("sent", sent, self.grid.size)
            rms = math.sqrt(wide_energy(symbols) / symbols.size)
            if 0 < rms < math.inf:
                pilot = Belief((symbols / np.complex128(rms)).astype(np.complex64))
        if not (0 < power < math.inf and 0 < rms < math.inf):
            warn_unless_finite(power + rms)
            return no_paths(self._given, **self._units)
        # At unit power single precision has room, and nothing can depend on the signal's scale.
        level, told = math.sqrt(power), self._noise_var
        known = None if told is None else ChannelState(self._no_paths, told / power)
        state = method.estimate(self._waveform.samples(cells, 1 / level), pilot, known)
        return estimate_of(
            (state.channel.places, state.channel.gains, *state.details),
            self._search.array,
            level / rms,
            state.noise_var,
            state.noise_var * power if told is None else told,
            band=state.band,
            pulse=pulse,
            **self._units,
        )

    def response(self, received: ArrayLike, oversampling: int = 4) -> tuple[Reals, Reals, Floats]:
        """Returns the matched filter over the window: delays, Dopplers, and |gain|² at each.

        With an array, that is the mean over its antennas.
        """
        cells, waveform = checked_blocks(received, self._given, self.grid.size), self._waveform
        delays, dopplers = checked_lattice(self._search, oversampling)
        samples = waveform.samples(cells, 1 / self._pilot_rms).reshape(-1, waveform.size)
        sounding = block_sounding(waveform, self._search.window, self._pilot, None)
        return delays.all(), dopplers.all(), sounding.matched(samples, delays, dopplers)

    def _method(self, pulse: Pulse | None) -> ChannelEstimator:
        if pulse is not None:
            _checks.instance("pulse", pulse, Pulse)
        if pulse not in self._methods:
            waveform = Waveform.plain(self.grid, pulse)
            self._methods[pulse] = make_estimator(self._name, waveform, self._search)
        return self._methods[pulse]


def checked_lattice(search: Search, oversampling: int) -> tuple[Axis, Axis]:
    """Returns the delays and the Dopplers of a `search`, unless they are too many."""
    steps, window = _checks.integer("oversampling", oversampling, 1, 64), search.window
    delays, dopplers = cover(*window[:2], float(steps)), cover(*window[2:], float(steps))
    points = delays.points * dopplers.points * antenna_count(search.array)
    if points > MAX_SEARCH_POINTS:
        raise ValueError(
            f"oversampling={steps} makes a search of {points} points, past the limit of "
            f"{MAX_SEARCH_POINTS}; lower it, or narrow delay_range and doppler_range"
        )
    return delays, dopplers


def units_of(grid: Grid) -> dict[str, float]:
    """Returns an `Estimate`'s `sample_s` and `bin_hz`, if the grid has a rate."""
    rate = grid.samp_rate
    return {"sample_s": 1 / rate, "bin_hz": rate / grid.size} if rate else {}


def warn_unless_finite(level: float) -> None:
    """Tell the user of an estimator why a block of that `level` has no paths."""
    if not math.isfinite(level):
        message = "the pilot block holds NaN or infinity, so its estimate is empty"
        warnings.warn(message, RuntimeWarning, stacklevel=3)


@functools.cache
@helped_by(load_kernels)
def _load_kernels(method: str, has_data: bool) -> None:
    """Run a method on next to nothing, so that none of its kernels compiles in a flowgraph."""
    grid = Grid(4, 8, 1)
    waveform = Waveform.plain(grid)
    patterns = PilotPattern.impulse(grid, 1), PilotPattern.superimposed(grid)
    for pattern in patterns[: 1 + (has_data and method != "threshold")]:
        sent = prior_of(pattern if has_data else pattern.values, grid)
        search = Search(refinements=1, window=window_for(pattern, grid, None, None))
        estimator = make_estimator(method, waveform, search)
        channel = estimator.estimate(waveform.samples(sent.mean), sent).channel
        channel.paths()
        if leak := leak_of(block_sounding(waveform, search.window, sent, None)):
            whitened(leak.packed(), channel.places, channel.gains, 1.0)
    if method in ("joint", "threshold"):
        load_kernels()
