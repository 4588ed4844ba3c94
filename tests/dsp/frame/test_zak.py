"""The grid, the Zak transform and pilots."""

import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import dsp
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal


@given(st.integers(1, 20), st.integers(1, 20), st.floats(0, 1))
@example(1, 64, 0.1)
@example(64, 1, 1.0)
@example(12, 7, 0.0)
@example(8, 32, 0.5)
@example(4, 2, 0.5)
def test_transforms_match_the_dense_matrix(delay_bins, doppler_bins, prefix):
    grid = dsp.Grid(delay_bins, doppler_bins, int(prefix * delay_bins * doppler_bins))
    symbols = oracle.noise(np.random.default_rng(0), 3 * grid.size).reshape(3, -1)
    samples = symbols @ oracle.idzt_matrix(grid).T
    on_wire = np.hstack([samples[:, grid.size - grid.cp_len :], samples]).ravel()
    assert_allclose(dsp.idzt(symbols, grid), samples, atol=1e-5)
    assert_allclose(dsp.dzt(samples, grid), symbols, atol=1e-5)
    assert_allclose(dsp.modulate(symbols.ravel(), grid), on_wire, atol=1e-5)
    assert_allclose(dsp.demodulate(on_wire, grid), symbols.ravel(), atol=1e-5)


def test_the_output_may_overlap_the_input():
    grid = dsp.Grid()
    samples = dsp.modulate(np.tile(dsp.gaussian_pilot(grid), 2), grid)
    expected = dsp.demodulate(samples, grid)
    assert_array_equal(dsp.demodulate(samples, grid, out=samples[: 2 * grid.size]), expected)


def test_wrong_sizes_are_named():
    grid = dsp.Grid()
    with pytest.raises(ValueError, match="samples must hold whole blocks of 256"):
        dsp.dzt(np.ones(grid.block_len), grid)
    with pytest.raises(ValueError, match="out must be"):
        dsp.modulate(np.ones(256), grid, out=np.empty(256, "F"))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("delay_bins", 0),
        ("delay_bins", 2.5),
        ("delay_bins", "16"),
        ("delay_bins", 10**12),
        ("doppler_bins", -1),
        ("doppler_bins", True),
        ("cp_len", -1),
        ("cp_len", 257),
        ("samp_rate", 0),
        ("samp_rate", np.nan),
        pytest.param("samp_rate", 10**400, id="past a float"),
    ],
)
def test_a_bad_grid_names_the_argument(name, value):
    with pytest.raises(ValueError, match=name):
        dsp.Grid(**{name: value})


def test_grid_defaults_and_limit():
    assert dsp.Grid(12, 7) == dsp.Grid(np.int64(12), 7.0, cp_len=12)
    assert dsp.Grid(1024, 1024).block_len == 2**20 + 1024


@pytest.mark.parametrize("make", [dsp.gaussian_pilot, dsp.constant_modulus_pilot])
def test_pilots_are_seeded_and_of_unit_power(make):
    grid = dsp.Grid(64, 32)
    assert_array_equal(make(grid, 3), make(grid, 3))
    assert abs(np.vdot(make(grid, 3), make(grid, 4))) < 0.1 * grid.size
    assert np.mean(np.abs(make(grid)) ** 2) == pytest.approx(1, abs=0.07)


def test_the_default_pilot_is_flat_in_time_with_one_ambiguity_peak():
    grid = dsp.Grid()
    samples = dsp.idzt(dsp.constant_modulus_pilot(grid), grid)
    assert_allclose(np.abs(samples), 1, atol=1e-5)
    ambiguity = np.abs([np.fft.fft(samples * np.roll(samples, d).conj()) for d in range(17)])
    assert np.sort(ambiguity.ravel())[-2] < 0.25 * ambiguity[0, 0]
