"""Mapping, and soft bits."""

import numpy as np
import oracle
import pytest
from gnuradio import digital
from gnuradio.otfs_cs import dsp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

NAMES = ["bpsk", "qpsk", "16qam", "64qam"]


@pytest.mark.parametrize("name", NAMES)
def test_named_constellations_are_gray_coded_at_unit_power(name):
    constellation = dsp.Constellation(name)
    points = constellation.points
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    gaps = np.abs(points[:, None] - points)
    neighbours = np.argwhere(np.isclose(gaps, gaps[gaps > 0].min()))
    assert {bin(a ^ b).count("1") for a, b in neighbours} == {1}
    bits = np.random.default_rng(0).integers(0, 2, 600)
    assert_array_equal(constellation.demodulate(constellation.modulate(bits)), bits)


@pytest.mark.parametrize("modulation", [*NAMES, np.exp(2j * np.pi * np.arange(8) / 8)])
@pytest.mark.parametrize("noise_var", [1e-3, 0.1, 3.0])
def test_soft_bits_are_the_log_likelihood_ratios(modulation, noise_var):
    constellation = dsp.Constellation(modulation)
    symbols, bits = oracle.noise(np.random.default_rng(0), 101), constellation.bits_per_symbol
    metric = -(np.abs(symbols[:, None] - constellation.points) ** 2) / noise_var
    ones = [np.arange(2**bits) >> shift & 1 == 1 for shift in reversed(range(bits))]
    for exact, combine in [(True, logsumexp), (False, np.max)]:
        llrs = [combine(metric[:, one], axis=1) - combine(metric[:, ~one], axis=1) for one in ones]
        soft_bits = constellation.soft_bits(symbols, noise_var, exact)
        assert_allclose(soft_bits, np.transpose(llrs).ravel(), rtol=1e-4, atol=1e-5 / noise_var)
    wild = np.append(symbols, [np.nan, np.inf, 1e20j])
    assert constellation.soft_bits(wild, np.inf).tolist() == [0] * wild.size * bits


def test_gnu_radios_constellations_are_scaled_and_keep_their_labels():
    for name, theirs in [
        ("bpsk", digital.constellation_bpsk),
        ("qpsk", digital.constellation_qpsk),
    ]:
        assert_allclose(dsp.Constellation(theirs()).points, dsp.Constellation(name).points, 1e-6)
    qam = digital.qam_constellation(16)
    points = dsp.Constellation(qam).points
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    assert_allclose(np.angle(points), np.angle(qam.points()), atol=1e-6)


def test_a_symbol_map_gives_gnu_radios_own_soft_bits():
    theirs = digital.constellation_calcdist([-1 - 1j, -1 + 1j, 1 + 1j, 1 - 1j], [0, 1, 3, 2], 4, 1)
    expected = [np.array(theirs.calc_soft_dec(point, 1)) > 0 for point in theirs.points()]
    assert_array_equal(dsp.Constellation(theirs).demodulate(theirs.points()), np.ravel(expected))


@pytest.mark.parametrize("modulation", ["8psk", [1], [], [1, 1 + 1e-12], [1, np.nan], None])
def test_a_bad_modulation_is_named(modulation):
    with pytest.raises(ValueError, match="modulation"):
        dsp.Constellation(modulation)


@pytest.mark.parametrize("points", [[1, -1, 5], np.exp(2j * np.pi * np.arange(6) / 6)])
def test_points_that_no_bits_would_choose_are_refused(points):
    for modulation in (points, digital.constellation_calcdist(list(points), [], 1, 1)):
        with pytest.raises(ValueError, match="power of two"):
            dsp.Constellation(modulation)


@pytest.mark.parametrize("bits", [[0, 1, 1], [0, 2], [-1, 0], [0.5, 0.5], [np.nan, 1]])
def test_bad_bits_are_refused(bits):
    with pytest.raises(ValueError, match="bits"):
        dsp.Constellation().modulate(bits)
