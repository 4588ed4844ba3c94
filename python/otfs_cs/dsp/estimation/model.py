"""Defines the one measurement model: what a path of gain 1 makes of what was sent.

    y = W · Σ gain · steering(θ) ⊗ phasor(ν) · delayed(x, τ + drift·age) + noise

What was received lies in rows, each with a time of its own. Here are the phasor and the three ways
to delay a row. `selection.py` has W, and `fit.py` the gains and the steering. Where several users
send at once, each path also names the pilot that is its x.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._kernels.boxes import boxed
from ..._kernels.fft import INVERSE, Fft, fft_tables, transform
from ..._kernels.jit import ZERO, inlined, kernel, leaf
from ..._kernels.simd import lane, load4, store
from ..._kernels.vectors import cis, fill_ramp, multiply, rotate, scale
from ..._types import Cube, Matrix, Reals, Samples
from ..channel.atoms import delay_pulse
from ..frame.waveform import Tables, Transforms

# A row is the samples of a signal, such as a block or a guarded piece of one; or a frequency
# response at one instant; or the taps at one instant.
SIGNAL, RESPONSE, TAPS = 0, 1, 2
# The columns of `clock`: the time by which a Doppler turns a row, the age by which the drift
# delays it, and by how much its own delays count from a later origin.
TIME, AGE, SHIFT = 0, 1, 2
ECHO, SLOPE = np.int64(0), np.int64(1)  # What `draw` draws: an echo, or its derivative by delay.
PILOT = 3  # A further row of a fit's places, if there are several pilots: which one a path carries.
LANES = 4  # Rows of taps are padded to a multiple of this.

NO_FOLDS: Samples = np.zeros((2, 2, 0), np.complex64)
NO_FREQUENCIES: Reals = np.empty(0)


class Model(NamedTuple):
    """Describes a measurement as R rows of `span` numbers. Threads may share one."""

    kind: int
    # (R, K). Of a signal, the spectrum of K samples that repeat, whose first `span` are received.
    # Any further pilots follow, with R rows each. Of taps, their weights. A response has none.
    sent: Matrix[Samples]
    clock: Matrix[Reals]  # (R, 3).
    span: int
    sweep: float  # The time that those K samples take, or 0 for an instant.
    fft_tables: Cube[Samples]  # For K samples.
    filters: Matrix[Samples]  # As in `Transforms`.
    # The same. For taps, the pulse and its slope: [2, fraction of a delay, lag].
    folds: Cube[Samples]
    frequencies: Reals  # Of a response, in cycles for each unit of delay.
    delay_cell: float  # About the least delay that is resolved,
    doppler_cell: float  # and the least Doppler.
    reach: float  # Of an array's beams. With 0, each antenna has gains of its own.


@kernel
def block_model(tables: Tables, spectra: Matrix[Samples], times: Reals, reach: float) -> Model:
    """Models blocks that start at these `times`, in bodies, from their pieces' `spectra`."""
    transforms = Transforms(*tables)
    pieces, size = transforms.pieces, transforms.pieces * transforms.span
    clock = np.zeros((len(spectra), 3))
    for r in range(len(clock)):
        clock[r, AGE] = times[r // pieces]
        clock[r, TIME] = clock[r, AGE] + r % pieces * transforms.pitch / size
    duration = times[-1] - times[0] + (pieces * transforms.pitch / size if pieces > 1 else 1.0)
    return Model(
        SIGNAL,
        spectra,
        clock,
        transforms.span,
        spectra.shape[1] / size,
        transforms.sample_tables,
        transforms.filters,
        transforms.folds,
        np.empty(0),
        1.0,
        1 / duration,
        reach,
    )


def response_model(frequencies: Reals, times: Reals, reach: float) -> Model:
    """Models a response at `frequencies` and `times` that each span about 1."""
    clock = np.zeros((len(times), 3))
    clock[:, TIME] = clock[:, AGE] = times
    filters = np.array([np.ones(len(frequencies)), -2j * np.pi * frequencies], np.complex64)
    tables = fft_tables(1), filters, NO_FOLDS, frequencies
    return Model(RESPONSE, filters[:0], clock, len(frequencies), 0.0, *tables, 1.0, 1.0, reach)


def apply_drift(rows: Samples, slope: float, middle: float, terms: int) -> Samples:
    """Delays sample n of periodic `rows` by slope·(n − middle), to so many `terms` of a series.

    The model holds a delay still within a row. This is what a drift does there besides.
    """
    size, spectra = rows.shape[1], scipy.fft.fft(rows)
    by_delay = -2j * np.pi * np.fft.fftfreq(size, 1.0)
    delays = np.arange(size) - middle
    result = rows
    for term in range(1, terms + 1):
        spectra *= by_delay * (slope / term)
        result = result + scipy.fft.ifft(spectra) * delays**term
    return result.astype(np.complex64)


@leaf
def pilot_count(model: Model) -> int:
    """Returns how many users send at once."""
    return len(model.sent) // len(model.clock) if len(model.sent) > len(model.clock) else 1


@leaf
def pilot_of(places: Reals, path: int) -> int:
    """Returns which pilot that path carries."""
    return int(places[PILOT, path]) if len(places) > PILOT else 0


@inlined
def with_signal(model: Model, sent: Samples, folds: Samples) -> Model:
    """Returns the boxed model for something else that was `sent`, or through other `folds`."""
    rows = model.kind, sent, model.clock, model.span, model.sweep
    tables = model.fft_tables, model.filters, folds, model.frequencies
    return boxed(Model(*rows, *tables, model.delay_cell, model.doppler_cell, model.reach))


@leaf
def sample_period(model: Model) -> float:
    """Returns the time from one number of a row to the next."""
    return model.sweep / model.filters.shape[1]


@leaf
def middle_time(model: Model) -> float:
    """Returns the time halfway from the first number received to the last."""
    return (model.clock[0, TIME] + model.clock[-1, TIME] + sample_period(model) * model.span) / 2


@leaf
def draw(
    model: Model,
    fft: Fft,
    work: Samples,
    order: np.int64,
    delay: float,
    doppler: float,
    drift: float,
    out: Samples,
    pilot: int = ZERO,
) -> None:
    """Writes a path's ECHO in all rows, end to end, or its SLOPE. `work` has shape (3, K)."""
    clock, span, step = model.clock, model.span, cis(doppler * sample_period(model))
    turn, leap, gap, drawn = cis(doppler * clock[0, TIME]), 1 + 0j, 0.0, math.inf
    first = pilot * len(clock)
    for r in range(len(clock)):
        if r:  # Evenly spaced rows share one sine and cosine.
            if abs(clock[r, TIME] - clock[r - 1, TIME] - gap) > 1e-14:
                gap = clock[r, TIME] - clock[r - 1, TIME]
                leap = cis(doppler * gap)
            turn *= leap
        lag, row = delay + drift * clock[r, AGE] - clock[r, SHIFT], out[r * span : (r + 1) * span]
        if model.kind == TAPS:
            _read_pulse(model.folds[order], lag, turn, model.sent[r], row)
        elif model.kind == RESPONSE:
            if lag != drawn:
                fill_ramp(model.frequencies, -lag, work[0])
                multiply(work[0], model.filters[order], work[0])
            scale(work[0], turn, row)
        else:
            if len(clock) == 1 and order == ECHO:
                delay_pulse(model.sent[first + r], model.folds[order], lag, 1 + 0j, work[1])
            else:
                if lag != drawn:
                    delay_pulse(model.filters[order], model.folds[order], lag, 1 + 0j, work[0])
                multiply(model.sent[first + r], work[0], work[1])
            if span == work.shape[1] and doppler == 0:
                transform(fft, INVERSE, work[1], row)
            else:
                transform(fft, INVERSE, work[1], work[2])
                rotate(work[2], turn, step, row)
        drawn = lag


@leaf
def shift_rows(model: Model, doppler: float, rows: Samples, out: Samples) -> None:
    """Writes all `rows`, end to end, times the phasor of a Doppler."""
    step, span = cis(doppler * sample_period(model)), model.span
    for r in range(len(model.clock)):
        turn = cis(doppler * model.clock[r, TIME])
        rotate(rows[r * span :], turn, step, out[r * span : (r + 1) * span])


@leaf
def fill_doppler_slope(model: Model, out: Samples) -> None:
    """Writes j2π·t, which differentiates an echo by its Doppler. t counts from the middle."""
    step, parts = 2 * math.pi * sample_period(model), out.view(np.float32)
    middle = 2 * math.pi * middle_time(model)
    for r in range(len(model.clock)):
        first, row = 2 * math.pi * model.clock[r, TIME] - middle, parts[2 * r * model.span :]
        for n in range(model.span):
            row[2 * n], row[2 * n + 1] = 0, first + step * n


@leaf
def _read_pulse(
    table: Samples, delay: float, gain: complex, weights: Samples, out: Samples
) -> None:
    """out = the weighted taps of a pulse, between two of its `table`'s fractions of a delay."""
    phases, length = table.shape[0] - 1, table.shape[1]
    whole = math.floor(delay)
    place = (delay - whole) * phases
    phase = min(int(place), phases - 1)
    early, late = lane(gain * (phase + 1 - place)), lane(gain * (place - phase))
    for lag in range(0, out.size, LANES):
        i = phase * length + min(max(length // 2 - whole + lag, 0), length - LANES)
        taps = load4(table, i) * early + load4(table, i + length) * late
        store(out, lag, taps * load4(weights, lag))
