"""Searches coarsely for a path, by correlating the residual at each point of a lattice."""

from __future__ import annotations

import math

import numpy as np

from ..._kernels.fft import FORWARD, transform
from ..._kernels.jit import TRUE, ZERO, inlined, kernel, leaf
from ..._kernels.simd import lane, load4, partwise, store
from ..._kernels.vectors import add_scaled, cis, dot, empty_rows, energy, multiply, scale
from ..._types import Floats, Reals, Samples
from ..channel.atoms import delay_spectrum
from ..channel.path_channel import DELAY, DOPPLER
from .ambiguity import Axis, cover, fill_ambiguity, peak_between, point
from .interface import Window
from .model import AGE, ECHO, LANES, PILOT, SHIFT, SIGNAL, TAPS, TIME, Model, draw, pilot_count
from .problem import Geometry, Problem, atoms_at, steering, surroundings, with_pilot
from .selection import unselected

FAINT = 1e-6  # An atom with less than this share of the usual energy shows nothing.
_ROW_STEPS = 2.0  # Dopplers to a row's own bin, for a row among many. They lose at most 0.9 dB.
# Scales correlations outside the window. A path there still beats its sidelobes inside, while noise
# and the aliases of a path inside do not win.
_BEYOND = np.float32(0.5)
_BINS_A_ROW = 1.5  # Of the FFT along taps, at least.
_FRESH = 64  # A ramp is stepped from delay to delay, and drawn afresh before rounding adds up.


@kernel
def correlations(
    problem: Problem, residual: Samples, drift: float, delays: Axis, dopplers: Axis, exact: bool
) -> Samples:
    """Returns dot(atom, residual) at [antenna, delay, Doppler], from `row_correlations`."""
    maps, coarse = row_correlations(problem, residual, drift, delays, dopplers, exact)
    antennas, rows = maps.shape[:2]
    if rows == 1 and coarse.points == dopplers.points:
        return maps.reshape(antennas, delays.points, dopplers.points)
    out = np.empty((antennas, delays.points, dopplers.points), np.complex64)
    if problem.model.kind == TAPS:
        _transform_rows(problem, maps[0], dopplers, empty_rows(2, row_bins(rows)), out[0])
    else:
        work = empty_rows(2 + antennas * delays.points, rows)
        _add_rows(problem.model, maps, coarse, dopplers, work, out)
    return out


@inlined
def row_correlations(
    problem: Problem, residual: Samples, drift: float, delays: Axis, dopplers: Axis, exact: bool
) -> tuple[Samples, Axis]:
    """Correlates each row, at [antenna, row, delay, Doppler], with Dopplers in cycles a row.

    A row resolves Doppler far less finely than all of them together. So unless it must be `exact`,
    a few Dopplers serve for all. An instant has just one.
    """
    model, rows, coarse = problem.model, len(problem.model.clock), Axis(0, 1, 1.0)
    samples = unselected(problem.selector, residual, problem.doppler_slope.size)
    if model.kind == SIGNAL:
        coarse = Axis(dopplers.first, dopplers.points, dopplers.steps / model.sweep)
        if rows > 1 and not exact:
            coarse = cover(point(coarse, 0.0), point(coarse, coarse.points - 1.0), _ROW_STEPS)
    maps = np.empty((len(samples), rows, delays.points, coarse.points), np.complex64)
    if model.kind == SIGNAL:
        _correlate_signals(
            problem, samples, drift, delays, coarse, empty_rows(7, model.sent.shape[1]), maps
        )
    elif model.kind == TAPS:
        work = empty_rows(2, model.span + 2 * delays.points + 3 * LANES)
        _correlate_taps(model, samples[0], drift, delays, work, maps)
    else:
        _correlate_responses(problem, samples, drift, delays, empty_rows(2, samples.shape[1]), maps)
    return maps, coarse


@leaf
def _correlate_signals(
    problem: Problem,
    samples: Samples,
    drift: float,
    delays: Axis,
    dopplers: Axis,
    work: Samples,
    out: Samples,
) -> None:
    model = problem.model
    work[6, model.span :] = 0
    for r in range(len(model.clock)):
        sent = model.sent[r]
        if drift:
            delay_spectrum(sent, drift * model.clock[r, AGE], 1 + 0j, work[5])
            sent = work[5]
        for m in range(len(samples)):
            scale(samples[m, r * model.span :], 1 + 0j, work[6, : model.span])
            fill_ambiguity(problem.fft, sent, work[6], delays, dopplers, work, out[m, r])


@leaf
def _correlate_responses(
    problem: Problem, samples: Samples, drift: float, delays: Axis, work: Samples, out: Samples
) -> None:
    model, echo, step = problem.model, work[0], work[1]
    draw(model, problem.fft, problem.work, ECHO, 1 / delays.steps, 0.0, 0.0, step, ZERO)
    for d in range(delays.points):
        if d % _FRESH:
            multiply(echo, step, echo)
        else:
            place = point(delays, float(d)), 0.0, drift
            draw(model, problem.fft, problem.work, ECHO, *place, echo, ZERO)
        for m in range(len(samples)):
            for r in range(len(model.clock)):
                start = r * model.span
                out[m, r, d, 0] = dot(echo[start : start + model.span], samples[m, start:])


@leaf
def _correlate_taps(
    model: Model, taps: Samples, drift: float, delays: Axis, work: Samples, out: Samples
) -> None:
    """Correlates by a pulse's two strongest taps, as if they lay on a straight line."""
    steps, span, padded, line = int(delays.steps), model.span, work[0], work[1]
    count, padded[:] = -(-delays.points // steps), 0
    zeros, source, target = count + LANES, line.view(np.int64), out.reshape(-1).view(np.int64)
    for r in range(len(model.clock)):
        for k in range(0, span, LANES):  # Amid zeros, so that no read needs a test of its bounds.
            store(padded, zeros + k, load4(taps, r * span + k))
        for first in range(steps):
            lag = point(delays, float(first)) + drift * model.clock[r, AGE] - model.clock[r, SHIFT]
            start, late = min(max(zeros + math.floor(lag), 0), zeros + span), lag - math.floor(lag)
            both = (1 + 1j) * (model.sent[r, 0].real / math.sqrt(late * late + (1 - late) ** 2))
            before, after = lane(both * (1 - late)), lane(both * late)
            for k in range(0, count, LANES):
                here, following = load4(padded, start + k), load4(padded, start + k + 1)
                store(line, k, partwise(here, before) + partwise(following, after))
            j, end = np.uint64(0), np.uint64((r + 1) * delays.points)
            for d in range(np.uint64(r * delays.points + first), end, np.uint64(steps)):
                target[d], j = source[j], j + np.uint64(1)


@leaf
def _transform_rows(
    problem: Problem, maps: Samples, dopplers: Axis, work: Samples, out: Samples
) -> None:
    """`_add_rows` for taps on the `lattice_of` them, but for a phase."""
    line, bins, work[0] = work[0], work[1], 0
    start = dopplers.first % bins.size
    wrap = min(bins.size - start, dopplers.points)
    source, target = maps.reshape(-1).view(np.int64), line.view(np.int64)
    for d in range(len(out)):
        for r in range(np.uint64(len(maps))):
            target[r] = source[r * np.uint64(len(out)) + np.uint64(d)]
        transform(problem.fft, FORWARD, line, bins)
        scale(bins[start:], 1 + 0j, out[d, :wrap])
        scale(bins, 1 + 0j, out[d, wrap:])


@leaf
def _add_rows(
    model: Model, maps: Samples, coarse: Axis, dopplers: Axis, work: Samples, out: Samples
) -> None:
    (antennas, rows, delays, _), clock, sweep = maps.shape, model.clock, model.sweep
    turns, steps, lines, gathered = work[0], work[1], work[2:], -1
    for r in range(rows):
        turns[r] = cis(point(dopplers, 0.0) * clock[r, TIME])
        steps[r] = cis(clock[r, TIME] / dopplers.steps)
    for v in range(dopplers.points):
        nearest = round(point(dopplers, float(v)) * sweep * coarse.steps) - coarse.first
        nearest = min(max(nearest, 0), coarse.points - 1)
        for m in range(antennas):
            for d in range(delays):
                for r in range(rows if nearest != gathered else 0):
                    lines[m * delays + d, r] = maps[m, r, d, nearest]
                out[m, d, v] = dot(turns, lines[m * delays + d])
        multiply(turns, steps, turns)
        gathered = nearest


@inlined
def energies_at(problem: Problem, delays: Axis) -> Reals:
    """Returns the energy of an atom at each delay, at one antenna."""
    energies, window = problem.energies, problem.window
    if delays.points != len(energies):
        energies = np.zeros(delays.points)
    if energies[0]:
        return energies
    energies[:] = problem.sent_energy
    at = Geometry(np.zeros((3, 1)), 0.0)
    at.places[DOPPLER, 0] = (window.min_doppler + window.max_doppler) / 2
    for d in range(delays.points if problem.selector.selection.uneven else 0):
        at.places[DELAY, 0] = point(delays, float(d))
        atom = atoms_at(problem, at)[1][0]
        energies[d] = energy(atom) + FAINT * problem.sent_energy
    return energies


@leaf
def lattice_of(problem: Problem, window: Window, steps: int, sps: int) -> tuple[Axis, Axis]:
    """Returns axes of so many `steps` to a symbol and a Doppler cell. Taps have an FFT's."""
    model = problem.model
    delays = cover(window.min_delay, window.max_delay, float(max(steps // sps, 1)))
    density = row_bins(len(model.clock)) / len(model.clock) if model.kind == TAPS else steps
    return delays, cover(window.min_doppler, window.max_doppler, density / model.doppler_cell)


@leaf
def row_bins(rows: int) -> int:
    """Returns the length of the FFT along so many rows of taps."""
    bins = 2
    while bins < _BINS_A_ROW * rows:
        bins *= 2
    return bins


@kernel
def strongest(
    problem: Problem, residual: Samples, drift: float, steps: int, sps: int, between: bool
) -> tuple[Reals, float]:
    """Returns the place (4,) of the one path that explains most of the `residual`, and that energy.

    The lattice has so many `steps` to a symbol of `sps` samples, to a Doppler cell and to a beam.
    With `between` it has at least two, or looks between its points; and it covers the window's
    `surroundings` too, where a path must be stronger to count.
    """
    model, window, antennas = problem.model, problem.window, len(residual)
    plain = (
        model.sweep == 1
        and len(model.clock) == antennas == 1
        and not problem.selector.selection.uneven
    )
    steps = max(steps, 2) if between and not plain else steps
    window = surroundings(model, window, problem.limits) if between else window
    delays, dopplers = lattice_of(problem, window, steps, sps)
    maps, place = correlations(problem, residual, drift, delays, dopplers, False), np.zeros(4)
    _discount(maps, problem.window, delays, dopplers)
    if between and steps == 1:
        row, column, best = peak_between(maps[0], sps)
        place[0], place[1] = point(delays, row), point(dopplers, column)
        return place, best / problem.sent_energy

    energies, work = energies_at(problem, delays), empty_rows(2, maps[0].size)
    beams = cover(-model.reach, model.reach, float(steps))
    beams = Axis(
        beams.first, min(beams.points, antennas * steps) if model.reach else 0, beams.steps
    )
    best = _peak(maps, energies, delays, dopplers, beams, work, place)
    return place, best


@kernel
def strongest_of_all(
    problem: Problem, residual: Samples, drift: float, steps: int, sps: int
) -> tuple[Reals, float]:
    """Returns the `strongest` path of any pilot, in and around the window."""
    best, most = strongest(with_pilot(problem, ZERO), residual, drift, steps, sps, TRUE)
    for pilot in range(1, pilot_count(problem.model)):
        place, explained = strongest(with_pilot(problem, pilot), residual, drift, steps, sps, TRUE)
        if explained > most:
            best, most, place[PILOT] = place, explained, pilot
    return best, most


@leaf
def _discount(maps: Samples, window: Window, delays: Axis, dopplers: Axis) -> None:
    """Weaken the `maps` outside the `window`."""
    rows = cover(window.min_delay, window.max_delay, delays.steps)
    columns = cover(window.min_doppler, window.max_doppler, dopplers.steps)
    for m in range(len(maps)):
        for d in range(delays.points):
            first, row = columns.first - dopplers.first, maps[m, d].view(np.float32)
            end = first + columns.points * (0 <= delays.first + d - rows.first < rows.points)
            for k in range(row.size):
                row[k] *= np.float32(1) if 2 * first <= k < 2 * end else _BEYOND


@leaf
def _peak(
    maps: Samples,
    energies: Reals,
    delays: Axis,
    dopplers: Axis,
    beams: Axis,
    work: Samples,
    place: Reals,
) -> float:
    """Write the best `place`, and return its energy. With no `beams`, the antennas' powers add."""
    antennas = len(maps)
    summed = work[0]
    powers = work[1].view(np.float32)[: work.shape[1]]
    best = -1.0
    for b in range(max(beams.points, 1)):
        beam, powers[:], summed[:] = point(beams, float(b)), 0, 0
        for m in range(antennas):
            if beams.points:
                weight = steering(m, antennas, beam).conjugate() / antennas**0.5
                add_scaled(maps[m].reshape(-1), weight, summed)
            else:
                _add_powers(maps[m].reshape(-1), powers)
        _add_powers(summed, powers)
        for d in range(delays.points):
            row = powers[d * dopplers.points : (d + 1) * dopplers.points]
            v = _highest(row, best * energies[d])
            if v >= 0:
                best, place[2] = row[v] / energies[d], beam
                place[0], place[1] = point(delays, float(d)), point(dopplers, float(v))
    return best


@leaf
def _add_powers(values: Samples, out: Floats) -> None:
    parts = values.view(np.float32)
    for k in range(np.uint64(out.size)):
        out[k] += parts[2 * k] * parts[2 * k] + parts[2 * k + 1] * parts[2 * k + 1]


@leaf
def _highest(powers: Floats, least: float) -> int:
    """Its index, or −1 unless it passes the `least`."""
    ordered, top, index = powers.view(np.int32), np.int32(0), 0
    for k in range(np.uint64(powers.size)):
        top = max(top, ordered[k])  # As integers, max vectorizes.
    if not np.int32(top).view(np.float32) > least:
        return -1
    while ordered[index] != top:
        index += 1
    return index
