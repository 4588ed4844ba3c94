"""Selects and weighs the received numbers that a fit looks at: W of the model."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.boxes import boxed
from ..._kernels.fft import FORWARD, INVERSE, Fft, prepare, transform
from ..._kernels.jit import inlined, kernel, leaf
from ..._kernels.vectors import add_product_conj, add_scaled, dot, empty_rows, energy, scale
from ..._types import Cube, Indices, Samples
from ..frame.zak import zak_with

# What is kept: all samples, or some samples, delay-Doppler cells, or bins of each row's DFT.
ALL, SAMPLES, CELLS, BINS = 0, 1, 2, 3
_FEWEST_BINS = 32  # With fewer, the transient would cost too large a share of them.

NO_PLACES: Indices = np.empty(0, np.int64)
NO_WHITENER: Samples = np.empty((0, 0, 0), np.complex64)
NO_TRANSIENT: Samples = np.empty(0, np.complex64)


class Selection(NamedTuple):
    """Describes a unitary transform, a choice among its results, and weights that whiten noise."""

    domain: int
    tables: Cube[Samples]  # For the Zak transform to CELLS, or else for the DFT of a row.
    length: int  # Of that transform.
    places: Indices  # Those kept, as [member, group].
    # The conjugate of a lower triangular matrix for each group, on its last axis.
    whitener: Cube[Samples]
    transient: Samples  # What is projected out of each row's BINS, with unit energy.
    uneven: bool  # Whether echoes of different delays show different energies.


@kernel
def band_selection(
    tables: Cube[Samples], size: int, rows: int, share: float, centre: float, drop_transient: bool
) -> Selection:
    """Selects a `share` of the DFT of each row of that `size`, around the bin at the `centre`.

    Between samples a real channel reads a little of what came before and after a row, where the
    model reads the row itself. That error alternates in sign, so it lies at the band's edges. But
    it stops short at the row's ends, and that puts a transient into the band that is kept. Left in,
    it costs four antennas nearly 3 dB in Doppler, on a 16×16 grid at 30 dB.
    """
    bins = max(round(share * size), 1)
    lowest = round(centre - (bins - 1) / 2)
    places, whitener = np.empty(rows * bins, np.int64), np.empty((0, 0, 0), np.complex64)
    transient = np.empty(
        bins if drop_transient and _FEWEST_BINS <= bins < size else 0, np.complex64
    )
    for k in range(bins):
        place = (lowest + k) % size
        for r in range(rows):
            places[r * bins + k] = r * size + place
    for k in range(transient.size):
        transient[k] = complex(1, math.tan(math.pi * (k - (bins - 1) / 2) / size))
    scale(transient, complex((energy(transient) + 1e-30) ** -0.5), transient)
    return Selection(BINS, tables, size, places, whitener, transient, False)


class Selector(NamedTuple):
    """Holds a `Selection`, with one thread's scratch space."""

    selection: Selection
    fft: Fft
    work: Samples


@inlined
def selector_of(selection: Selection, size: int) -> Selector:
    """Builds the selector for a measurement of so many samples."""
    room = 0 if selection.domain == ALL else size + selection.length
    return boxed(Selector(boxed(selection), prepare(selection.tables), empty_rows(2, room)))


@inlined
def selected(selector: Selector, rows: Samples) -> Samples:
    """Returns W times each of `rows`, which hold all the samples of a measurement."""
    out = rows
    if selector.selection.domain != ALL:
        out = empty_rows(len(rows), selector.selection.places.size)
        select(selector, rows, out)
    return out


@leaf
def select(selector: Selector, rows: Samples, out: Samples) -> None:
    """Writes `selected` to `out`. If that is all samples, `out` must be `rows` themselves."""
    if selector.selection.domain == ALL:
        return
    selection, (moved, picked) = selector.selection, (selector.work[0], selector.work[1])
    transient, factor = (
        selection.transient,
        selection.length**-0.5 if selection.domain == BINS else 1.0,
    )
    for i in range(len(out)):
        if selection.domain != SAMPLES:
            _transform(selector, FORWARD, rows[i], moved[: rows.shape[1]])
        _pick(rows[i] if selection.domain == SAMPLES else moved, selection.places, picked)
        if selection.whitener.size:
            _whiten(selection.whitener, picked, out[i])
        else:
            scale(picked, complex(factor), out[i])
        for start in range(0, out.shape[1] if transient.size else 0, max(transient.size, 1)):
            row = out[i, start : start + transient.size]
            add_scaled(transient, -dot(transient, row), row)


@inlined
def unselected(selector: Selector, rows: Samples, size: int) -> Samples:
    """Returns the adjoint of `selected`, in so many samples, for `rows` that it could give."""
    out = rows
    if selector.selection.domain != ALL:
        out = empty_rows(len(rows), size)
        unselect(selector, rows, out)
    return out


@leaf
def unselect(selector: Selector, rows: Samples, out: Samples) -> None:
    """Writes `unselected` to `out`, under the same condition as `select`."""
    for i in range(0 if selector.selection.domain == ALL else len(rows)):
        out[i] = 0
        _unselect_row(selector, rows[i], out[i])


@leaf
def _unselect_row(selector: Selector, values: Samples, out: Samples) -> None:
    selection, moved = selector.selection, selector.work[0, : out.size]
    (members, _, groups), places = selection.whitener.shape, selection.places
    for j in range(members):
        for k in range(j + 1):
            for g in range(groups):
                out[places[k * groups + g]] += selection.whitener[j, k, g] * values[j * groups + g]
    for k in range(0 if members else places.size):
        out[places[k]] = values[k]
    if selection.domain != SAMPLES:
        _transform(selector, INVERSE, out, moved)
        scale(moved, complex(selection.length**-0.5 if selection.domain == BINS else 1.0), out)


@leaf
def _transform(selector: Selector, direction: np.int64, values: Samples, out: Samples) -> None:
    length = selector.selection.length
    if selector.selection.domain == CELLS:
        zak_with(selector.fft, direction, length, values, out, selector.work[1])
    else:
        for start in range(0, out.size, length):
            transform(selector.fft, direction, values[start:], out[start : start + length])


@leaf
def _pick(values: Samples, places: Indices, out: Samples) -> None:
    source, target = values.view(np.int64), out.view(np.int64)
    for k in range(places.size):
        target[k] = source[np.uint64(places[k])]


@leaf
def _whiten(whitener: Samples, values: Samples, out: Samples) -> None:
    members, _, groups = whitener.shape
    if groups == 1:
        flat = whitener.reshape(members, members)
        for j in range(members):
            out[j] = dot(flat[j], values)
        return
    out[:] = 0
    for j in range(members):
        for k in range(j + 1):
            add_product_conj(
                values[k * groups :], whitener[j, k], out[j * groups : (j + 1) * groups]
            )
