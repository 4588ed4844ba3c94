"""What paths make of a block's known part, in the cells that its data leaves clear."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ...._types import Complexes, Reals
from ...channel.pieces import Pieces
from ...frame.belief import Belief
from ...frame.grid import Grid, guards_on
from ...frame.pattern import PilotPattern
from ...frame.waveform import Waveform
from ..interface import Range, Window
from ..search import cover

_CHUNK = 1 << 19  # Samples that a search holds at a time.
_FAINT = 1e-6  # An atom with less than this share of the pilot's energy shows nothing.


def window_for(pilot: Any, grid: Grid, delay_range: Range, doppler_range: Range) -> Window:
    """`Window.of`, with the limits of a `pilot` that is a pattern in place of None."""
    if isinstance(pilot, PilotPattern):
        if delay_range is None and pilot.max_delay is not None:
            delay_range = 0, pilot.max_delay
        if doppler_range is None:
            bins = grid.doppler_bins / 2 if pilot.max_doppler is None else pilot.max_doppler
            reach = bins * guards_on(grid).doppler_step
            doppler_range = -reach, reach
    return Window.of(Waveform.plain(grid), delay_range, doppler_range)


class Sounding:
    """The atoms of one block, as the N numbers that a fit looks at.

    Those are the cells that no whole path in the `window` can fill with data. If pilots lie under
    the data, or nothing is data, they are all the block's samples.

    Attributes:
        clear: Those cells' indices, or None for all samples.
        size: N.
        has_data: Whether data may add to the noise, by lying on the pilots or leaking in.
        covered: The mean power of the data that lies on the pilots.
        energy: Of the known part.
        step: The Doppler that moves symbols by one bin.
    """

    def __init__(self, grid: Grid, window: Window, sent: Belief) -> None:
        self.pieces, self.window = Pieces(grid), window
        self.step = self.pieces.guards.doppler_step
        self._spectra = self.pieces.spectra(self.pieces.samples(sent.mean))
        self.energy = float(np.vdot(self._spectra, self._spectra).real)
        is_data = np.broadcast_to(np.asarray(sent.var) > 0, grid.size)
        self.has_data = bool(is_data.any())
        self.clear: NDArray[np.intp] | None = None
        if self.has_data and not sent.mean[is_data].any():
            self.clear = np.flatnonzero(~self._reached(is_data.reshape(grid.doppler_bins, -1)))
        self.covered = sent.mean_var if self.clear is None else 0.0
        self.size = grid.size if self.clear is None else len(self.clear)

    @property
    def shows_noise(self) -> bool:
        """Whether any number is left to measure the noise by, once a path has taken two."""
        return self.size > 2

    def check(self, knows_noise: bool) -> None:
        """Refuse too few clear cells, or a window with whole paths that none of them would show."""
        rows, columns = (it[[0, -1]] for it in self.lattice(1))
        atoms = self.atoms(np.repeat(rows, 2).astype(float), np.tile(columns * self.step, 2))
        if self.clear is not None and _energies(atoms).min() < _FAINT * self.energy:
            raise ValueError(
                f"data hides the pilots from some paths with delays {self.window[0]:g} to "
                f"{self.window[1]:g} and Dopplers {self.window[2]:g} to {self.window[3]:g}; narrow "
                "delay_range or doppler_range, or make the pattern for a larger max_delay or "
                "max_doppler"
            )
        if not (knows_noise or self.shows_noise):
            raise ValueError(
                "the pattern leaves under three cells clear of data, too few to tell a path from "
                "noise; give noise_var, or make it for a larger max_delay or max_doppler"
            )

    def lattice(self, steps: int, step: float = 0) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The window's delays and Dopplers, counted in `steps` to a row and to a `step`."""
        (low, high, left, right), step = self.window, step or self.step
        axes = cover(low, high, steps), cover(left / step, right / step, steps)
        rows, columns = (axis.first + np.arange(axis.points) for axis in axes)
        return rows, columns

    def seen(self, samples: NDArray[Any]) -> Complexes:
        """Samples (..., L) as the fit sees them, (..., N)."""
        if self.clear is None:
            return np.asarray(samples, complex)
        return self.pieces.cells(samples)[..., self.clear]

    def spread(self, numbers: Complexes) -> Complexes:
        """The adjoint of `seen`, for one block."""
        if self.clear is None:
            return numbers
        cells = np.zeros(self.pieces.grid.size, complex)
        cells[self.clear] = numbers
        return self.pieces.samples(cells)

    def atoms(self, delay: Reals, doppler: Reals) -> Complexes:
        """Each path at unit gain, shape (P, N)."""
        return self.seen(self.filtered(self.pieces.responses(delay)) * self.pieces.phasors(doppler))

    def slopes(self, delay: Reals, doppler: Reals) -> Complexes:
        """The atoms' derivatives by delay and then by Doppler, shape (2P, N)."""
        pieces = self.pieces
        responses, phasors = pieces.responses(delay), pieces.phasors(doppler)
        by_delay = self.filtered(responses * pieces.by_delay) * phasors
        by_doppler = self.filtered(responses) * phasors * pieces.by_doppler
        return self.seen(np.concatenate([by_delay, by_doppler]))

    def matches(
        self, residual: NDArray[Any], steps: int, plain: bool = False
    ) -> tuple[Reals, Reals, Complexes, Reals]:
        """The lattice's delays and Dopplers, dot(atom, residual) at each pair, and atoms' energies.

        The energies are those without Doppler, shape (delays, 1). One FFT gives a delay's Dopplers.
        If `plain`, those are 1/`steps` apart under every guard.
        """
        guards, step, size = self.pieces.guards, 1.0 if plain else self.step, self.pieces.grid.size
        rows, columns = self.lattice(steps, step)
        stride = 2 if plain else 1  # Guards at most double a block, which must fit into the FFT.
        length = steps * (2 * size if plain else guards.duration)
        residual, found, energies = self.spread(residual), [], []
        for delayed in self._in_chunks(rows / steps, length):
            on_the_wire = np.zeros((len(delayed), length), complex)
            on_the_wire[:, guards.times()] = delayed.conj() * residual
            found.append(scipy.fft.fft(on_the_wire).take(stride * columns, axis=1, mode="wrap"))
            energies.append(_energies(self.seen(delayed)) + _FAINT * self.energy)
        dopplers = np.asarray(columns * (step / steps), float)
        return rows / steps, dopplers, np.concatenate(found), np.concatenate(energies)[:, None]

    def strongest(self, residual: NDArray[Any], steps: int) -> tuple[tuple[float, float], float]:
        """The delay and Doppler on the lattice that explain most of `residual`, and how much."""
        delays, dopplers, found, energies = self.matches(residual, steps)
        explained = np.abs(found) ** 2 / energies
        row, column = np.unravel_index(np.argmax(explained), explained.shape)
        return (delays[row], dopplers[column]), explained[row, column]

    def explained(self, residual: NDArray[Any], delay: Reals, doppler: Reals) -> Reals:
        """How much of `residual` each of these paths would explain alone."""
        atoms = self.atoms(delay, doppler)
        return np.abs(atoms.conj() @ residual) ** 2 / (_energies(atoms) + _FAINT * self.energy)

    def filtered(self, responses: Complexes) -> Complexes:
        """The known part's samples (P, L) after each of `responses`."""
        return self.pieces.bodies(responses[:, None] * self._spectra)

    def _in_chunks(self, delays: Reals, width: int) -> Iterator[Complexes]:
        count = max(_CHUNK // width, 1)
        for start in range(0, len(delays), count):
            yield self.filtered(self.pieces.responses(delays[start : start + count]))

    def _reached(self, is_data: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Where whole paths can take the data, as [Doppler, delay]."""
        for axis, shifts in zip((1, 0), self.lattice(1), strict=True):
            moved = [np.roll(is_data, shift, axis) for shift in shifts[: is_data.shape[axis]]]
            is_data = np.any(moved, axis=0)
        return is_data


def _energies(atoms: Complexes) -> Reals:
    return np.sum(np.abs(atoms) ** 2, axis=-1)
