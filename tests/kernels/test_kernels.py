"""The vector loops and the FFT, against NumPy."""

import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs._kernels import vectors as loops
from gnuradio.otfs_cs._kernels.fft import FORWARD, INVERSE, fft_tables, prepare, transform
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose


def vectors(size, count):
    return oracle.noise(np.random.default_rng(size), count * size).astype("F").reshape(count, size)


@given(st.integers(1, 700))
@example(16)
@example(32)
@example(4096)
@example(1 << 17)
@example(10007)
def test_fft_of_any_length(size):
    values, out = vectors(size, 2)
    fft = prepare(fft_tables(size))
    transform(fft, FORWARD, values, out)
    assert_allclose(out, np.fft.fft(values.astype(complex)), atol=3e-6 * size**0.5)
    transform(fft, INVERSE, values, out)
    assert_allclose(out, size * np.fft.ifft(values.astype(complex)), atol=3e-6 * size**0.5)


@pytest.mark.parametrize("size", [0, 1, 15, 16, 17, 1040, 5000])
def test_loops_cover_the_whole_array_and_no_more(size):
    left, right, start = vectors(size, 3)
    step = np.exp(0.37j)
    for loop, arguments, expected in [
        (loops.multiply, (left, right), left * right),
        (loops.multiply_conj, (left, right), left * right.conj()),
        (loops.add_product, (left, right), start + left * right),
        (loops.add_product_conj, (left, right), start + left * right.conj()),
        (loops.scale, (left, 2 - 1j), left * (2 - 1j)),
        (loops.add_scaled, (left, 2 - 1j), start + left * (2 - 1j)),
        (loops.add_constant, (left, 2 - 1j), left + (2 - 1j)),
        (loops.fill_wave, (0.37 / (2 * np.pi),), step ** np.arange(size)),
        (loops.rotate, (left, 1j, step), left * 1j * step ** np.arange(size)),
    ]:
        out = np.concatenate([start, np.full(16, 7, "F")])
        loop(*arguments, out[:size])
        assert_allclose(out, np.concatenate([expected, np.full(16, 7)]), atol=1e-5)
    assert loops.dot(left, right) == pytest.approx(np.vdot(left + 0.0, right), abs=1e-3)


def test_wide_energy_outlasts_single_precision():
    assert loops.wide_energy(np.full(4, 3e30j, "F")) == pytest.approx(3.6e61)
    assert loops.wide_energy(np.full(4, 3e-30, "F")) == pytest.approx(3.6e-59, 1e-6, 0)
