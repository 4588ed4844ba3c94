"""The banded equalizer and the demapper, against dense matrices and sums over all points."""

import numpy as np
import oracle
import pytest
import strips
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.channel.taps import Taps
from gnuradio.otfs_cs.dsp.detection.banded import lmmse_error, lmmse_step
from gnuradio.otfs_cs.dsp.detection.demapper import mapper_of, modulate, posterior, soft_bits
from gnuradio.otfs_cs.dsp.frame.embedded import unpack
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose


def noise(rng, *shape):
    return oracle.noise(rng, int(np.prod(shape))).reshape(shape).astype("F")


@given(st.integers(1, 10), st.integers(16, 37), st.integers(12, 40), st.integers(1, 4), st.data())
def test_it_is_the_dense_lmmse_estimate(count, data_rows, rows, antennas, data):
    rng, length, first = np.random.default_rng(0), data_rows + rows, data.draw(st.integers(0, rows))
    width, weights = data.draw(st.integers(1, rows + 1 - first)), rng.uniform(0.1, 1, antennas)
    values = noise(rng, antennas, 4 * count + 1, width) / np.float32(width**0.5)
    sent, received = noise(rng, count, rows + length), noise(rng, antennas, count, length)
    loading = 10 ** rng.uniform(-3, 1, count)
    knots = np.array([Taps.of(it, first).knots for it in values])
    heard = np.array([strips.packed(it) for it in received]), weights
    step = lmmse_step(knots, first, *heard, strips.packed(sent), 0, strips.per_strip(loading))
    taps = (strips.between_knots(it, length) for it in values)
    matrices = np.hstack([strips.strip_matrices(it, first, length, rows) for it in taps])
    for s, (matrix, found) in enumerate(zip(matrices, unpack(step, count), strict=True)):
        left = (received[:, s] * weights[:, None]).ravel() - matrix @ sent[s]
        expected, _ = oracle.lmmse(matrix[:, rows:length], left, loading[s])
        assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("snr_db", [0, 10, 20])
def test_the_error_is_that_of_the_dense_estimate(snr_db, antennas):
    rng, noise_var, rays = (
        np.random.default_rng(0),
        10 ** (-snr_db / 10),
        ([13.3, 15, 18.6], [1, 0.6, 0.3]),
    )
    values = [strips.rays(rng, np.arange(65) / 4, *rays, 0.25, 32) for _ in range(antennas)]
    knots = np.array([Taps.of(it, 0).knots for it in values])
    error = lmmse_error(knots, np.full(16, noise_var, "f"))
    taps = (strips.between_knots(it, 256) for it in values)
    matrices = np.hstack([strips.strip_matrices(it, 0, 256, 32) for it in taps])
    exact = [oracle.lmmse(it[:, 32:256], np.zeros(len(it)), noise_var)[1] for it in matrices]
    assert_allclose(error.reshape(4, 4).mean(axis=1), np.reshape(exact, (4, 4)).mean(axis=1), 0.1)


@pytest.mark.parametrize("strength", [0, 2, 30])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam"])
def test_the_demapper_sums_over_all_points(modulation, strength):
    rng, mapper = np.random.default_rng(0), mapper_of(modulation)
    width, count, noise_vars = mapper.axes * mapper.planes, 3 * 601, np.float32([0.02, 0.2, 2])
    axes, labels = min(width, 2), np.arange(1 << width)[:, None] >> np.arange(width) & 1

    def in_planes(values):
        return values.reshape(len(values), -1, axes).transpose(1, 0, 2).ravel()

    points = modulate(mapper, in_planes(labels).astype("B"))
    assert set(points.tolist()) == set(dsp.Constellation(modulation).points.tolist())
    cells, priors = noise(rng, count), strength * rng.standard_normal((count, width), "f")
    metrics = (
        priors @ labels.T - abs(cells[:, None] - points) ** 2 / noise_vars.repeat(601)[:, None]
    )
    llrs = [metrics[:, bit == 1].max(axis=1) - metrics[:, bit == 0].max(axis=1) for bit in labels.T]
    given_priors = in_planes(priors)[: None if strength else 0]
    found = soft_bits(mapper, cells, noise_vars, given_priors)
    assert_allclose(found, in_planes(np.transpose(llrs) - priors), 1e-4, 1e-3)

    odds = np.exp(metrics - metrics.max(axis=1, keepdims=True))
    odds /= odds.sum(axis=1, keepdims=True)
    means, variances = posterior(mapper, cells, noise_vars, in_planes(priors))
    assert_allclose(means, odds @ points, atol=0.005)
    spreads = odds @ abs(points) ** 2 - abs(odds @ points) ** 2
    assert_allclose(variances, spreads.reshape(3, -1).mean(axis=1), 0.02, 1e-4)
