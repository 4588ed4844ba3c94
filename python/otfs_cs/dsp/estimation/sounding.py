"""Describes all that a fit is told besides the samples, and what it gives back."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels.boxes import boxed
from ..._kernels.fft import fft_tables
from ..._kernels.jit import TRUE, inlined, kernel, plain
from ..._types import Complexes, Floats, Indices, Matrix, Plain, Reals, Samples
from ..channel.antennas import LinearArray, reach
from ..channel.path_channel import PathChannel
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.waveform import Waveform
from .ambiguity import Axis, cover
from .fit import cancel
from .interface import Window
from .kinds import POINT
from .model import Model, block_model
from .problem import Geometry, Problem, atoms_at, problem_of, slopes_of
from .search import FAINT, correlations, energies_at
from .selection import ALL, CELLS, NO_PLACES, NO_TRANSIENT, NO_WHITENER, SAMPLES, Selection

# Of a fit of points: they are the channel; they may be scattering; or they do not explain it.
SPARSE, DOUBTFUL, UNFINISHED = 0, 1, 2

_AT_TIME_ZERO = np.zeros(1)
_MARGIN, _MARGIN_SHARE = 2.4, 1 / 32  # In cells, and more as a share of the window.


Packed = Plain[tuple[Model, Selection, Window, Matrix[Reals]]]  # A `Sounding`, for kernels.


class Sounding(NamedTuple):
    """Describes a known signal, what is looked at of its echoes, and where their paths may lie.

    Attributes:
        model: What a path makes of the signal,
        selection: and what a fit sees of that.
        window: Where paths are sought,
        limits: and how far they may move, as in a `Problem`.
        narrows: Whether a fit may leave the band's edges out.
        confines: Whether it prefers no drift, and paths within the window.
        block: The waveform and the cells, if those hold data too.
    """

    model: Model
    selection: Selection
    window: Window
    limits: Reals
    narrows: bool = False
    confines: bool = False
    block: tuple[Waveform, Belief] | None = None

    @property
    def size(self) -> int:
        """The numbers that a fit sees at each antenna."""
        whole = len(self.model.clock) * self.model.span
        return whole if self.selection.domain == ALL else self.selection.places.size

    @property
    def cells(self) -> Reals:
        """Of delay and of Doppler, as a column."""
        return np.array([[self.model.delay_cell], [self.model.doppler_cell]])

    def packed(self) -> Packed:
        """Returns the fields as plain tuples, for kernels, which call `unpacked`."""
        return self.model[:], self.selection[:], self.window[:], self.limits

    def derivatives(self, places: Reals, drift: float = 0.0) -> Samples:
        """Returns the atoms at `places`, and their slopes by delay and Doppler: (3·P, n)."""
        return np.vstack(_derivatives(self.packed(), self.silence(), places, drift))

    def residual(self, target: Samples, found: FitResult) -> Samples:
        """Returns what the paths that were `found` leave of a `target` that `observe` gave."""
        return _residual(self.packed(), self.silence(), target, *found[:3])

    def observe(self, samples: Samples) -> Samples:
        """Returns each antenna's `samples` through the selection."""
        return samples if self.selection.domain == ALL else _selected(self.packed(), samples)

    def matched(self, samples: Samples, delays: Axis, dopplers: Axis) -> Floats:
        """Returns the |gain|² of a lone path at [delay, Doppler], as a mean over the antennas."""
        maps, energies = _matched(self.packed(), samples, delays[:], dopplers[:])
        return np.mean(np.abs(maps / energies.astype(np.float32)[:, None]) ** 2, axis=0)

    def silence(self) -> Samples:
        return np.zeros((1, len(self.model.clock) * self.model.span), np.complex64)


class FitResult(NamedTuple):
    """Holds what a fit gives, in the units of its model."""

    places: Reals  # As in a `Geometry`.
    gains: Complexes  # Shape (M, P).
    drift: float = 0.0
    deviations: Any = None  # Of the places,
    drift_std: float = 0.0  # and of the drift.
    noise_var: float = 0.0
    band: float = 1.0
    kinds: Any = None  # Shape (P,), as in `kinds.py`.
    diffuse_power: float = 0.0  # In the units of a gain's square.
    verdict: int = SPARSE
    lowpassed: float = 0.0  # If the `band` is in doubt, as `fit_band` has it.
    lattice: FitResult | None = None  # The diffuse part's exact fit. Only points then add to it.
    freedom: float = 0.0  # How many numbers that fit has taken at each antenna.

    @property
    def exact(self) -> tuple[Reals, Complexes]:
        """The places and gains of the whole fit, as in an `Estimate`."""
        if self.lattice is None:
            return self.places, self.gains
        points, lattice = self.some(self.kinds == POINT), self.lattice
        return np.hstack([points.places, lattice.places]), np.hstack([points.gains, lattice.gains])

    def some(self, kept: NDArray[np.bool_]) -> FitResult:
        """Returns those of the paths that are `kept`."""
        places, gains, stds = (it.compress(kept, 1) for it in (*self[:2], self.deviations))
        return self._replace(places=places, gains=gains, deviations=stds, kinds=self.kinds[kept])

    def changed(self, change: Callable[[FitResult], FitResult]) -> FitResult:
        """Returns the paths after a `change` of units, and any `lattice` too."""
        return change(self)._replace(lattice=self.lattice and change(self.lattice))

    @property
    def details(self) -> tuple[Any, ...]:
        """As a `ChannelState` has them."""
        return self.deviations, self.kinds, self.diffuse_power, self.lattice and self.lattice[:2]

    def state(self, waveform: Waveform, array: LinearArray | None) -> ChannelState:
        """Returns the result as an estimator of blocks answers."""
        channel = PathChannel(waveform, self.places, self.gains, self.drift, array)
        return ChannelState(channel, self.noise_var, 1.0, 0.0, self.band, self.details)


NO_PATHS = FitResult(np.empty((3, 0)), np.empty((1, 0), np.complex128))


@inlined
def unpacked(sounding: Packed, samples: Samples) -> Problem:
    """Returns the problem of a `Sounding.packed`, and of each antenna's `samples`."""
    model, selection, window, limits = sounding
    return problem_of(
        boxed(Model(*model)), Selection(*selection), samples, Window(*window), limits.copy()
    )


@plain
def limits_around(window: Window, margins: tuple[float, float], drift: float = np.inf) -> Reals:
    """Returns a `Problem`'s limits: so far outside the `window` on each axis, and ±`drift`."""
    (low, high, left, right), (delay, doppler) = window, margins
    return np.array(
        ((low - delay, high + delay), (left - doppler, right + doppler), (-drift, drift))
    )


def margins(window: Window, delay_cell: float, doppler_cell: float) -> tuple[float, float]:
    """Returns how far outside a user's `window` a fit follows a path, in delay and in Doppler."""
    low, high, left, right = window
    return (
        _MARGIN * delay_cell + _MARGIN_SHARE * (high - low),
        _MARGIN * doppler_cell + _MARGIN_SHARE * (right - left),
    )


def whole_selection(span: int, uneven: bool = False) -> Selection:
    """Selects all samples, of rows that hold so many."""
    return Selection(ALL, fft_tables(span), span, NO_PLACES, NO_WHITENER, NO_TRANSIENT, uneven)


def cell_selection(waveform: Waveform, kept: NDArray[np.bool_]) -> Selection:
    """Selects the cells that are `kept`, as [Doppler, delay].

    Whole rows need no transform: each column of their samples is a group.
    """
    places: Indices = np.flatnonzero(kept)
    domain, tables = CELLS, waveform.transforms.zak_tables
    if (kept == kept[0]).all():
        domain, places = SAMPLES, places.reshape(len(kept), -1).T.flatten()
    return Selection(domain, tables, len(kept), places, NO_WHITENER, NO_TRANSIENT, True)


def block_sounding(
    waveform: Waveform, window: Window, sent: Belief, array: LinearArray | None
) -> Sounding:
    """Describes one block, of which a fit sees all samples unless it holds data.

    With data beside its pilots, it sees the cells that no whole path in the `window` fills with
    that.
    """
    model = block_model(waveform.tables, waveform.spectra(sent.mean), _AT_TIME_ZERO, reach(array))
    sounding = Sounding(model, *_frame_parts(waveform, window), waveform.guards.periodic)
    if not sent.mean_var:
        return sounding
    selection = sounding.selection
    is_data = np.broadcast_to(np.greater(sent.var, 0), sent.mean.shape)
    if not sent.mean[is_data].any():
        is_data = is_data.reshape(waveform.grid.doppler_bins, -1)
        selection = cell_selection(waveform, ~moved_cells(is_data, waveform, window))
    # One clear row or column cannot tell a path's place from its gain.
    wide = window.min_delay < window.max_delay, window.min_doppler < window.max_doppler
    limits = limits_around(window, (wide[0] / 2, wide[1] * model.doppler_cell / 2))
    return Sounding(model, selection, window, limits, False, True, (waveform, sent))


@functools.lru_cache(maxsize=16)
def _frame_parts(waveform: Waveform, window: Window) -> tuple[Selection, Window, Reals]:
    selection = whole_selection(waveform.transforms.span, not waveform.guards.cyclic)
    return (
        selection,
        window,
        limits_around(window, margins(window, 1.0, waveform.guards.doppler_step)),
    )


def whole_paths(waveform: Waveform, window: Window) -> tuple[Indices, Indices]:
    """Returns by how many rows, and how many columns, paths in the `window` can move a cell."""
    axes = cover(*window[:2], 1.0), cover(*window[2:], 1 / waveform.guards.doppler_step)
    rows, columns = (axis.first + np.arange(axis.points) for axis in axes)
    return rows, columns


def moved_cells(cells: NDArray[np.bool_], waveform: Waveform, window: Window) -> NDArray[np.bool_]:
    """Marks, at [Doppler, delay], all that whole paths in the `window` move these `cells` to."""
    for axis, shifts in zip((1, 0), whole_paths(waveform, window), strict=True):
        cells = np.any([np.roll(cells, it, axis) for it in shifts[: cells.shape[axis]]], axis=0)
    return cells


def check_pattern(sounding: Sounding, knows_noise: bool) -> None:
    """Refuse too few clear cells, or a window with whole paths that none of them would show."""
    if sounding.block is None or sounding.selection.domain == ALL:
        return
    (waveform, sent), window = sounding.block, sounding.window
    rows, columns = (it[[0, -1]] for it in whole_paths(waveform, window))
    corners = [np.repeat(rows, 2), np.tile(columns * waveform.guards.doppler_step, 2), np.zeros(4)]
    atoms = sounding.derivatives(np.array(corners))[:4]
    if np.sum(abs(atoms) ** 2, axis=1).min() < FAINT * np.sum(abs(sent.mean) ** 2):
        raise ValueError(
            f"data hides the pilots from some paths with delays {window[0]:g} to {window[1]:g} "
            f"and Dopplers {window[2]:g} to {window[3]:g}; narrow delay_range or doppler_range, "
            "or make the pattern for a larger max_delay or max_doppler"
        )
    if not (knows_noise or sounding.size > 2):
        raise ValueError(
            "the pattern leaves under three cells clear of data, too few to tell a path from "
            "noise; give noise_var, or make it for a larger max_delay or max_doppler"
        )


@kernel
def _derivatives(
    sounding: Packed, silence: Matrix[Samples], places: Matrix[Reals], drift: float
) -> tuple[Samples, Samples]:
    problem, at = unpacked(sounding, silence), Geometry(places, drift)
    echoes, atoms = atoms_at(problem, at)
    return atoms, slopes_of(problem, at, np.zeros((0, len(echoes)), np.complex128), echoes)


@kernel
def _residual(
    sounding: Packed,
    silence: Matrix[Samples],
    target: Matrix[Samples],
    places: Matrix[Reals],
    gains: Matrix[Complexes],
    drift: float,
) -> Samples:
    out = target.copy()
    cancel(atoms_at(unpacked(sounding, silence), Geometry(places, drift))[1], gains, out)
    return out


@kernel
def _selected(sounding: Packed, samples: Matrix[Samples]) -> Samples:
    return unpacked(sounding, samples).received


@kernel
def _matched(
    sounding: Packed, samples: Matrix[Samples], delays: Plain[Axis], dopplers: Plain[Axis]
) -> tuple[Samples, Reals]:
    problem, axes = unpacked(sounding, samples), (Axis(*delays), Axis(*dopplers))
    maps = correlations(problem, problem.received, 0.0, axes[0], axes[1], TRUE)
    return maps, energies_at(problem, axes[0])
