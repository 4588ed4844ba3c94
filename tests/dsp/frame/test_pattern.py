"""Pilot patterns: where the pilots lie, and data in and out."""

import pickle

import numpy as np
import oracle
import pytest
import strips
from gnuradio.otfs_cs import Grid, PilotPattern, dsp
from gnuradio.otfs_cs.dsp.frame.embedded import StripFrame
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

GRID = Grid(16, 12)
USUAL = [PilotPattern.impulse(GRID), PilotPattern.rows(GRID, 5), PilotPattern.superimposed(GRID)]


def test_an_impulse_has_the_guard_of_its_paper():
    pattern = PilotPattern.impulse(GRID, max_delay=2, max_doppler=1, energy=100)
    mask, values = np.zeros((2, 16, 12))
    mask[7 - 2 : 7 + 3, 5 - 2 : 5 + 3], values[7, 5] = 1, 10
    assert pattern == PilotPattern(GRID, mask.T.ravel(), values.T.ravel(), 1, 2, 1)
    assert PilotPattern.impulse(GRID, 2).data_size == (16 - 5) * 12


def test_known_rows_are_the_link_s_first_block():
    grid = Grid(32, 4)
    data, frame = oracle.noise(np.random.default_rng(0), 80).astype("F"), StripFrame.of(grid, 12)
    sent = dsp.idzt(PilotPattern.rows(grid, 12).place(data), grid)
    assert_allclose(sent, strips.samples_of(frame, data, 0), atol=1e-5)


@pytest.mark.parametrize("pattern", USUAL)
def test_the_usual_patterns_keep_unit_power_and_are_values(pattern):
    bits = np.random.default_rng(0).integers(0, 2, 200 * pattern.data_size)
    cells = pattern.place(dsp.Constellation().modulate(bits))
    assert np.mean(abs(cells) ** 2) == pytest.approx(1, abs=0.02)
    assert [pickle.loads(pickle.dumps(pattern)) == it for it in USUAL].count(True) == 1


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.booleans(), min_size=5, max_size=5), st.floats(0.1, 4), st.integers(0, 3))
def test_data_goes_in_and_out_in_stream_order(mask, power, count):
    mask, values = np.array([*mask, False]), np.arange(1, 7) * 1j
    pattern = PilotPattern(Grid(3, 2), mask, values, power)
    data = np.arange(2 * count * pattern.data_size).reshape(2, count * pattern.data_size)
    cells = pattern.place(data)
    assert cells.shape == (2, 6 * count) and cells.dtype == np.complex64
    rows = cells.reshape(-1, 6)
    assert (rows.imag == values.imag).all() and not rows.real[:, mask].any()
    assert_allclose(rows.real[:, ~mask].ravel(), data.ravel() * power**0.5, rtol=1e-6)
    assert_allclose(pattern.take(cells), data, rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PilotPattern(GRID, [True], np.ones(192)), "mask must"),
        (lambda: PilotPattern(GRID, np.arange(192), np.ones(192)), "mask must"),
        (lambda: PilotPattern(GRID, np.zeros(192), np.zeros(192)), "all zeros"),
        (lambda: PilotPattern(GRID, np.zeros(192), np.ones(192), 0), "data_power"),
        (lambda: PilotPattern.impulse(GRID, 8), "max_delay must .* 0 to 7"),
        (lambda: PilotPattern.impulse(GRID, 2, 7), "max_doppler must .* 0 to 6"),
        (lambda: PilotPattern.impulse(GRID, energy=0), "energy"),
        (lambda: PilotPattern.impulse((16, 12)), "grid"),
        (lambda: PilotPattern.rows(GRID, 16), "no cell for data"),
        (lambda: PilotPattern.rows(GRID, 4, 4), "max_delay must .* 0 to 3"),
        (lambda: PilotPattern.superimposed(GRID, 1), "share"),
        (lambda: USUAL[0].place(np.ones(192)), "whole blocks of 108"),
        (lambda: dsp.Estimator(Grid(12, 16), USUAL[0]), "make it from the same grid"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("grid", "max_delay", "rows"),
    [(Grid(64, 16, 4), 4, 13), (Grid(32, 16, 6), 6, 15), (Grid(), 3, 7)],
)
def test_default_zeros_leave_room_for_tails_within_half_the_block(grid, max_delay, rows):
    pattern = PilotPattern.impulse(grid)
    assert (pattern.max_delay, pattern.mask.sum()) == (max_delay, rows * grid.doppler_bins)
