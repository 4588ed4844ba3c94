"""Whitens a block's known cells against the data that given paths leak into them.

A fractional path smears data everywhere, far above the noise at a high SNR. But that leak has only
a few degrees of freedom, so whitening it costs little.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.fft import FORWARD, INVERSE, prepare, transform
from ..._kernels.jit import TRUE, ZERO, inlined, kernel, leaf
from ..._kernels.linalg import add_products, cholesky, solve_lower
from ..._kernels.vectors import add_scaled, cis, empty_rows, multiply, multiply_conj, scale
from ..._types import Complexes, Indices, Matrix, Plain, Reals, Samples
from ..channel.atoms import delay_pulse
from ..channel.operator import add_adjoint, operator_of
from ..channel.path_channel import DELAY, DOPPLER
from ..frame.waveform import Transforms, converter_of, fill_symbols
from ..frame.zak import zak
from .interface import Window
from .selection import SAMPLES, Selection
from .sounding import Sounding, cell_selection, limits_around, margins, moved_cells

_REACH = 48  # Samples past a column from which data is counted. The rest leaks as the farthest do.
_OUTSIDE = 2  # Cells beyond the window in which a path should still be seen.
_LOUD = 10  # A pilot of so many times the data's power shows even among that.
_MOST_ENTRIES = 1 << 19  # Of the channel matrix's rows, for known cells that are not whole rows.


class DataLeak(NamedTuple):
    """Holds what the data's leak depends on, besides the paths."""

    transforms: Transforms
    known: Selection  # The cells without data, and those that an impulse may echo in.
    amplitudes: Samples  # Of the data in each cell.
    limits: Matrix[Reals]  # Of a `Problem` on the known cells.

    def packed(self) -> Plain[DataLeak]:
        """Returns the fields as plain tuples, for kernels."""
        return self.transforms[:], self.known[:], self.amplitudes, self.limits


def leak_of(sounding: Sounding) -> DataLeak | None:
    """Describes the leak, or returns None where it is not weighed.

    That is without data, if pilots lie under it, or if they are many and not in whole rows.
    """
    if sounding.block is None:
        return None
    waveform, sent = sounding.block
    var = np.broadcast_to(sent.var, sent.mean.shape)
    shape = waveform.grid.doppler_bins, -1
    reach = limits_around(sounding.window, (_OUTSIDE, _OUTSIDE * sounding.model.doppler_cell))[:2]
    is_clear, is_loud = (var == 0).reshape(shape), abs(sent.mean) ** 2 > _LOUD * var.max()
    echoes = moved_cells(is_loud.reshape(shape), waveform, Window(*reach.ravel().tolist()))
    are_rows = (is_clear == is_clear[0]).all()
    known = cell_selection(waveform, is_clear | (echoes.any(axis=0) if are_rows else echoes))
    is_small = known.domain == SAMPLES or known.places.size * var.size <= _MOST_ENTRIES
    if not is_small or sent.mean[var > 0].any():
        return None
    amplitudes = np.sqrt(var).astype(np.complex64)
    limits = _in_sight(sounding._replace(selection=known), reach)
    return DataLeak(waveform.transforms, known, amplitudes, limits)


def _in_sight(sounding: Sounding, reach: Reals) -> Reals:
    """Limits with wide `margins` on each side of the window where a path at that `reach` shows."""
    window, limits = sounding.window, sounding.limits
    wide = limits_around(window, margins(window, 1.0, sounding.model.doppler_cell))
    places = np.tile(np.append(limits[:2].mean(axis=1), 0)[:, None], 5)
    places[DELAY, :2], places[DOPPLER, 2:4] = reach
    energies = np.sum(abs(sounding.derivatives(places)[:5]) ** 2, axis=1)
    is_seen = np.append(energies[:4] > energies[4] / 5, [False, False]).reshape(3, 2)
    return np.where(is_seen & (limits[:, :1] < limits[:, 1:]), wide, limits)


@kernel
def whitened(
    leak: Plain[DataLeak], places: Matrix[Reals], gains: Matrix[Complexes], noise_var: float
) -> Selection:
    """Returns the selection in which the noise and these paths' `leak` are white, at `noise_var`.

    It serves all antennas. Their leaks add up in phase as a path does, so are summed.
    """
    transforms, amplitudes = Transforms(*leak[0]), leak[2]
    domain, tables, length, cells, _, transient, uneven = leak[1]
    if domain == SAMPLES:
        whitener = _whiten_columns(
            transforms, places, gains, cells[::length].copy(), amplitudes, noise_var
        )
    else:
        whitener = _whiten_cells(transforms, places, gains, cells, amplitudes, noise_var)
    return Selection(domain, tables, length, cells, whitener, transient, uneven)


@inlined
def _whiten_cells(
    transforms: Transforms,
    places: Reals,
    gains: Complexes,
    cells: Indices,
    amplitudes: Samples,
    noise_var: float,
) -> Samples:
    """Any `cells`, all together, from their rows of the channel matrix."""
    size, count = amplitudes.size, len(cells)
    converter, leaks = converter_of(transforms, size), empty_rows(count, len(gains) * size)
    work = empty_rows(3, converter.pieces * converter.period)
    unit, samples, bins = work[0, :size], work[1, :size], work[2]
    for m in range(len(gains)):
        channel = operator_of(transforms, places, gains[m : m + 1], 1.0, ZERO)
        for j in range(count):
            unit[:], unit[cells[j]], bins[:], leak = 0, 1, 0, leaks[j, m * size : (m + 1) * size]
            zak(transforms.zak_tables, INVERSE, transforms.doppler_bins, unit, samples)
            add_adjoint(channel, samples, bins)
            fill_symbols(converter, bins, unit)
            multiply_conj(amplitudes, unit, leak)
    whitener = np.zeros((count, count, 1), np.complex64)
    _fill_whitener(leaks, noise_var, ZERO, np.empty((count + 1, count), np.complex128), whitener)
    return whitener


@inlined
def _whiten_columns(
    transforms: Transforms,
    places: Reals,
    gains: Complexes,
    rows: Indices,
    amplitudes: Samples,
    noise_var: float,
) -> Samples:
    """Whole `rows` are known in time too, and there each column is whitened by itself."""
    antennas, count = gains.shape
    span, period, columns = transforms.span, transforms.pulse.size, transforms.doppler_bins
    depth = amplitudes.size // columns
    start = span // depth // 2 * depth  # The middle column's taps serve all.
    first, end = max(start - _REACH, 0), min(start + depth + _REACH, span)
    fft, response = prepare(transforms.sample_tables), np.empty(period, np.complex64)
    taps = empty_rows(count, 2 * period)  # Backwards, and twice over.
    for i in range(count):
        delay, fold = places[DELAY, i], transforms.folds[0]
        delay_pulse(transforms.filters[0], fold, delay, complex(1 / period), response)
        transform(fft, FORWARD, response, taps[i, :period])
        scale(taps[i], 1 + 0j, taps[i, period:])
    leaks = empty_rows(len(rows), antennas * (end - first))
    whitener = np.zeros((len(rows), len(rows), columns), np.complex64)
    lags, work = np.empty(len(rows), np.int64), np.empty((len(rows) + 1, len(rows)), np.complex128)
    turns = np.empty((len(rows) + 1, count), np.complex128)  # Of each row, and of the column.
    for j in range(len(rows)):
        lags[j] = (first - start - rows[j]) % period
        for i in range(count):
            turns[j, i] = cis(places[DOPPLER, i] * rows[j] / amplitudes.size)
    for column in range(columns):
        sample = column * depth
        time = (sample // span * transforms.pitch + sample % span) / amplitudes.size
        for i in range(count):
            turns[-1, i] = cis(places[DOPPLER, i] * time)
        _fill_leaks(taps, gains, turns, lags, amplitudes[first:], leaks)
        _fill_whitener(leaks, noise_var, column, work, whitener)
    return whitener


@leaf
def _fill_leaks(
    taps: Samples,
    gains: Complexes,
    turns: Complexes,
    lags: Indices,
    amplitudes: Samples,
    out: Samples,
) -> None:
    """What each row of a column takes of the data around it, at one antenna after another."""
    out[:], width = 0, out.shape[1] // len(gains)
    for j in range(len(lags)):
        for m in range(len(gains)):
            leak = out[j, m * width : (m + 1) * width]
            for i in range(len(taps)):
                add_scaled(taps[i, lags[j] :], gains[m, i] * turns[j, i] * turns[-1, i], leak)
            multiply(leak, amplitudes, leak)


@leaf
def _fill_whitener(
    leaks: Samples, noise_var: float, group: int, work: Complexes, out: Samples
) -> None:
    """From what each member of a `group` takes of each source of unit power."""
    factor, unit = work[:-1], work[-1]
    factor[:] = 0
    add_products(leaks, leaks, TRUE, factor)
    cholesky(factor, noise_var, factor)
    for k in range(len(leaks)):
        unit[:], unit[k] = 0, math.sqrt(noise_var)
        solve_lower(factor[k:, k:], unit[k:])
        for j in range(k, len(leaks)):
            out[j, k, group] = unit[j]
