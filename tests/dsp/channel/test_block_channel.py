"""BlockChannel against a sample-by-sample evaluation of the continuous-time model."""

import numpy as np
import pytest
from gnuradio.otfs_cs import Grid, Paths, dsp
from gnuradio.otfs_cs.dsp.channel.block_channel import BlockChannel
from hypothesis import example, given
from hypothesis import strategies as st
from oracle import continuous_time


def waveform(grid, blocks):
    rng = np.random.default_rng(1)
    return dsp.modulate(rng.standard_normal(2 * blocks * grid.size).view(complex), grid)


GRIDS = st.sampled_from([Grid(4, 4), Grid(1, 8), Grid(8, 1), Grid(5, 3, 0), Grid(1, 1)])
# The delay as a share of the stream, so that each path arrives before the stream ends.
PATH = st.tuples(st.floats(0, 0.8), st.floats(-9, 9), st.floats(0.1, 1) | st.floats(-1, -0.1))


@given(GRIDS, st.lists(PATH, min_size=1, max_size=3), st.integers(0, 5))
@example(Grid(4, 4), [], 2)
@example(Grid(1, 1), [(4.9, 0.5, 1)], 2)
def test_matches_the_model_for_any_delay_and_any_cut(grid, rays, cut):
    samples = waveform(grid, 5)
    shares, dopplers, gains = np.reshape(rays, (-1, 3)).T
    paths = Paths(np.round(16 * shares * len(samples)) / 16, dopplers, gains)
    channel = BlockChannel(grid, paths)
    pieces = [channel.process(piece) for piece in np.split(samples, [cut * grid.block_len])]
    np.testing.assert_allclose(np.hstack(pieces), continuous_time(samples, paths, grid), atol=1e-5)
    for path in zip(paths.delay[shares < 1], dopplers, gains, strict=False):
        assert continuous_time(samples, Paths(*path), grid).any()


def test_whole_delays_are_a_tapped_delay_line_for_any_signal():
    samples, taps = np.random.default_rng(2).standard_normal(100), np.zeros(46)
    taps[[0, 3, 45]] = 1, -0.5, 0.25
    channel = BlockChannel(Grid(4, 4), Paths([0, 3, 45], [0, 0, 0], taps[[0, 3, 45]]))
    np.testing.assert_allclose(
        channel.process(samples), np.convolve(samples, taps)[:100], atol=1e-6
    )


def test_new_paths_reach_back_to_blocks_sent_before_the_change():
    grid, late = Grid(4, 4), Paths([50.5], [0.3], [1])
    samples, channel = waveform(grid, 5), BlockChannel(grid, Paths([0], [0], [1]))
    channel.process(samples[:60])
    channel.set_paths(late)
    expected = continuous_time(samples, late, grid)[60:]
    np.testing.assert_allclose(channel.process(samples[60:]), expected, atol=1e-5)


def test_noise_is_white_circular_and_of_the_stated_variance():
    noise = BlockChannel(Grid(), Paths(), 0.5, seed=3).process(np.zeros(272 * 400))
    assert np.mean(abs(noise) ** 2) == pytest.approx(0.25, rel=0.02)
    assert abs(np.mean(noise**2)) < 0.005
    assert abs(np.mean(noise[1:] * noise[:-1].conj())) < 0.005


@pytest.mark.parametrize("samples", [np.zeros(256), [None] * 272, ["1"] * 272])
def test_refuses_a_partial_block_and_what_is_no_number(samples):
    with pytest.raises(ValueError, match="samples"):
        BlockChannel(Grid(), Paths()).process(samples)
