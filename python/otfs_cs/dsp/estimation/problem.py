"""Holds the sent and the received samples that a fit explains, and computes each path's atom.

An atom is the echo that a path of unit gain would give. A path's place is its delay, Doppler and
angle.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.boxes import boxed
from ..._kernels.fft import Fft, prepare
from ..._kernels.jit import inlined, kernel, leaf
from ..._kernels.vectors import add_scaled, cis, empty_rows, energy, multiply, scale
from ..._types import Complexes, Reals, Samples
from ..channel.antennas import visible
from ..channel.path_channel import BEAM, DELAY, DOPPLER
from .ambiguity import cover
from .interface import Window
from .model import (
    AGE,
    ECHO,
    PILOT,
    SLOPE,
    Model,
    draw,
    fill_doppler_slope,
    pilot_count,
    pilot_of,
    with_signal,
)
from .selection import ALL, Selection, Selector, select, selected, selector_of

DRIFT = 2  # The last row of `limits`.


class Geometry(NamedTuple):
    """Says where P paths are. The unknowns are their delays, Dopplers, any beams, and the drift."""

    places: Reals  # Shape (3, P), as in a `PathChannel`. With several pilots, a row names them.
    drift: float  # The change of all delays in a unit of the model's age.


class Problem(NamedTuple):
    """Holds what was sent and what arrived, with one thread's scratch space."""

    model: Model
    selector: Selector
    fft: Fft
    work: Samples
    doppler_slope: Samples
    received: Samples  # Through the selection, shape (M, n).
    window: Window  # Where paths are sought.
    limits: Reals  # Shape (3, 2): how low and high delays, Dopplers and the drift may move.
    sent_energy: float  # Of an echo at one antenna.
    received_energy: float
    energies: Reals  # Of each pilot's atoms at each half delay, once a search has needed them.


@kernel
def problem_of(
    model: Model, selection: Selection, samples: Samples, window: Window, limits: Reals
) -> Problem:
    """Builds the boxed problem for each antenna's `samples` (M, R·span) and a boxed `model`."""
    fft, work = prepare(model.fft_tables), empty_rows(3, model.filters.shape[1])
    echo = empty_rows(1, samples.shape[1])
    delay = float(round((window.min_delay + window.max_delay) / 2))
    doppler, pilots = (window.min_doppler + window.max_doppler) / 2, pilot_count(model)
    selector, sent_energy = selector_of(selection, echo.size), 1e-30
    for pilot in range(pilots):
        draw(model, fft, work, ECHO, delay, doppler, 0.0, echo[0], pilot)
        sent_energy += energy(selected(selector, echo)[0]) / pilots
    received = selected(selector, samples)
    fill_doppler_slope(model, echo[0])
    wide = surroundings(model, window, limits)
    halves = np.zeros(pilots * cover(wide.min_delay, wide.max_delay, 2.0).points)
    parts = model, selector, fft, work, echo[0], received, window, limits
    return boxed(Problem(*parts, sent_energy, energy(received.reshape(-1)) + 1e-30, halves))


@inlined
def with_received(problem: Problem, received: Samples, limits: Reals) -> Problem:
    """Returns the problem for something else that was `received`, within other `limits`."""
    parts = problem.model, problem.selector, problem.fft, problem.work, problem.doppler_slope
    sizes = problem.sent_energy, energy(received.reshape(-1)) + 1e-30, problem.energies
    rest = received, problem.window, limits
    return boxed(Problem(*(parts + rest + sizes)))


@kernel
def with_pilot(problem: Problem, pilot: int) -> Problem:
    """Returns the problem as if only that `pilot` had been sent."""
    model, pilots = problem.model, pilot_count(problem.model)
    if pilots == 1:
        return problem
    rows, delays = len(model.clock), len(problem.energies) // pilots
    own = with_signal(model, model.sent[pilot * rows : (pilot + 1) * rows], model.folds)
    parts = own, problem.selector, problem.fft, problem.work, problem.doppler_slope
    rest = problem.received, problem.window, problem.limits, problem.sent_energy
    energies = problem.energies[pilot * delays : (pilot + 1) * delays]
    return boxed(Problem(*parts, *rest, problem.received_energy, energies))


@leaf
def surroundings(model: Model, window: Window, limits: Reals) -> Window:
    """Widens the `window` as far as a search looks, which is to half a cell from the `limits`."""
    delay, doppler = model.delay_cell / 2, model.doppler_cell / 2
    return Window(
        min(window.min_delay, limits[DELAY, 0] + delay),
        max(window.max_delay, limits[DELAY, 1] - delay),
        min(window.min_doppler, limits[DOPPLER, 0] + doppler),
        max(window.max_doppler, limits[DOPPLER, 1] - doppler),
    )


@leaf
def observations(problem: Problem) -> int:
    """Returns how many independent complex numbers were received."""
    transients = len(problem.model.clock) if problem.selector.selection.transient.size else 0
    return problem.received.size - len(problem.received) * transients


@leaf
def freedom(problem: Problem, count: int) -> int:
    """Returns how many of the `observations` are left, once so many paths have taken theirs."""
    gains = 1 if problem.model.reach else len(problem.received)
    return observations(problem) - count * (1 + gains)


@kernel
def atoms_at(problem: Problem, at: Geometry) -> tuple[Samples, Samples]:
    """Returns each path's echo at unit gain (P, R·span), and its atom: the echo as selected."""
    echoes = atoms = empty_rows(at.places.shape[1], problem.doppler_slope.size)
    if problem.selector.selection.domain != ALL:
        atoms = empty_rows(len(echoes), problem.received.shape[1])
    draw_atoms(problem, at, echoes, atoms)
    return echoes, atoms


@leaf
def draw_atoms(problem: Problem, at: Geometry, echoes: Samples, atoms: Samples) -> None:
    """Write `atoms_at`. If all samples are selected, the two must be one array."""
    _draw_all(problem, at, ECHO, echoes)
    select(problem.selector, echoes, atoms)


@leaf
def _draw_all(problem: Problem, at: Geometry, order: np.int64, out: Samples) -> None:
    for i in range(len(out)):
        place = at.places[DELAY, i], at.places[DOPPLER, i], at.drift
        draw(
            problem.model, problem.fft, problem.work, order, *place, out[i], pilot_of(at.places, i)
        )


@kernel
def slopes_of(problem: Problem, at: Geometry, gains: Complexes, echoes: Samples) -> Samples:
    """Returns the derivatives as selected, give or take a multiple of one of the `echoes`.

    There are P rows by delay and P by Doppler, at unit gain. If the drift may move, a row for each
    antenna follows, with its `gains`.
    """
    rows = 2 * len(echoes) + len(gains) * _drifts(problem)
    whole = out = empty_rows(rows, echoes.shape[1])
    if problem.selector.selection.domain != ALL:
        out = empty_rows(rows, problem.received.shape[1])
    _draw_slopes(problem, at, gains, echoes, whole, out)
    return out


@leaf
def _drifts(problem: Problem) -> bool:
    ages = problem.model.clock[:, AGE]
    return problem.limits[DRIFT, 1] > problem.limits[DRIFT, 0] and ages[0] != ages[-1]


@leaf
def _draw_slopes(
    problem: Problem, at: Geometry, gains: Complexes, echoes: Samples, whole: Samples, out: Samples
) -> None:
    count = len(echoes)
    _draw_all(problem, at, SLOPE, whole[:count])
    for i in range(count):
        multiply(echoes[i], problem.doppler_slope, whole[count + i])
    for m in range(len(whole) - 2 * count):
        _draw_drift(problem.model, whole[:count], gains[m], whole[2 * count + m])
    select(problem.selector, whole, out)


@leaf
def _draw_drift(model: Model, by_delay: Samples, gain: Complexes, out: Samples) -> None:
    out[:] = 0
    for i in range(len(gain)):
        add_scaled(by_delay[i], gain[i], out)
    for r in range(len(model.clock)):
        row = out[r * model.span : (r + 1) * model.span]
        scale(row, complex(model.clock[r, AGE]), row)


@leaf
def steering(antenna: int, antennas: int, beam: float) -> complex:
    """Returns what that antenna sees of a path of gain 1."""
    return cis(antenna * beam / antennas) if antenna else 1 + 0j


@leaf
def move(problem: Problem, at: Geometry, step: Reals, places: Reals) -> float:
    """Write the `places` after a `step` in each unknown, within the limits. Returns the drift.

    Delays and the drift step in cells.
    """
    model, limits = problem.model, problem.limits
    count = places.shape[1]
    for i in range(count):
        places[DELAY, i] = _stepped(at.places[DELAY, i], step[i] * model.delay_cell, limits[DELAY])
        places[DOPPLER, i] = _stepped(at.places[DOPPLER, i], step[count + i], limits[DOPPLER])
        beam = at.places[BEAM, i] + step[2 * count + i] if model.reach else 0.0
        places[BEAM, i] = visible(beam, len(problem.received), model.reach)
        if len(places) > PILOT:
            places[PILOT, i] = at.places[PILOT, i]
    return clipped(at.drift + step[-1] * model.delay_cell, limits[DRIFT])


@leaf
def _stepped(value: float, step: float, limits: Reals) -> float:
    """A `value` that another fit has left beyond the `limits` may stay there."""
    return min(max(value + step, min(limits[0], value)), max(limits[1], value))


@leaf
def clipped(value: float, limits: Reals) -> float:
    return min(max(value, limits[0]), limits[1])
