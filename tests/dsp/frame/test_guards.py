"""The four guards, through the modulator, the channels and the demodulator."""

import dataclasses
import pickle

import guarded
import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import Grid, Link, Paths, dsp
from gnuradio.otfs_cs.dsp.channel.path_channel import PathChannel
from gnuradio.otfs_cs.dsp.frame.schedule import Schedule
from gnuradio.otfs_cs.dsp.frame.waveform import Waveform
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

PATHS = Paths([0, 1.4, 3], [0.3, -1.2, 2], [0.8, 0.5j, -0.3])
each_guard = pytest.mark.parametrize("guard", guarded.GUARDS)


@st.composite
def grids(draw):
    bins = draw(st.integers(1, 9))
    shape = bins, draw(st.integers(1, 6)), draw(st.integers(0, bins))
    return Grid(*shape, guard=draw(st.sampled_from(guarded.GUARDS)))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(grids())
def test_blocks_are_laid_out_as_described(grid):
    symbols = oracle.noise(np.random.default_rng(0), 6 * grid.size).reshape(2, 3, -1)
    bodies = np.pad(symbols @ oracle.idzt_matrix(grid).T, [(0, 0), (0, 0), (0, 1)])
    sent = dsp.modulate(symbols.reshape(2, -1), grid)
    assert sent.shape == (2, 3 * grid.block_len) and sent.dtype == np.complex64
    assert_allclose(sent, bodies[..., guarded.wire(grid)].reshape(2, -1), atol=1e-5)

    noisy = np.full((6, grid.block_len), 9, np.complex64)
    noisy[:, guarded.kept(grid)] = sent.reshape(6, -1)[:, guarded.kept(grid)]
    assert_allclose(dsp.demodulate(noisy, grid), symbols.reshape(6, -1), atol=1e-5)

    schedule = Schedule(grid)
    assert [schedule.sample_of(n) for n in range(grid.size)] == [0, *guarded.kept(grid)[1:]]
    assert [schedule.symbol_of(n) for n in guarded.kept(grid)] == list(range(grid.size))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(grids(), st.integers(0, 99))
def test_the_stream_and_one_block_are_the_dense_channel(grid, seed):
    rng = np.random.default_rng(seed)
    delay = [*rng.uniform(0, grid.cp_len, 2), grid.cp_len]
    paths = Paths(delay, rng.uniform(-3, 3, 3), oracle.noise(rng, 3))
    symbols = oracle.noise(rng, 3 * grid.size).reshape(3, -1)
    stream = dsp.BlockChannel(grid, paths)
    for b, block in enumerate(symbols):
        now = paths.advanced(grid, b)
        expected = guarded.channel_matrix(grid, now) @ block
        heard = dsp.demodulate(stream.process(dsp.modulate(block, grid)), grid)
        assert_allclose(heard, expected, atol=2e-5)
        assert_allclose(dsp.apply_paths(block, now, grid), expected, atol=2e-5)


@each_guard
def test_whole_delays_are_a_tapped_line_even_past_the_guard(guard):
    grid = Grid(6, 4, 2, samp_rate=1e3, guard=guard)
    rays = type(dsp.Profile.named("EVA").draw(0, 1e9))(
        np.array([0, 2e-3, 11e-3]), np.array([5.0, -30, 70]), np.array([1, 0.5j, -0.2])
    )
    sent = dsp.modulate(oracle.noise(np.random.default_rng(0), 3 * grid.size), grid)
    time = np.arange(len(sent)) / 1e3
    expected = sum(
        gain * np.exp(2j * np.pi * doppler * time) * np.pad(sent, (lag, 0))[: len(sent)]
        for lag, doppler, gain in zip([0, 2, 11], rays.dopplers, rays.gains, strict=True)
    )
    assert_allclose(dsp.BlockChannel(grid, rays.to_paths(grid)).process(sent), expected, atol=1e-5)


@each_guard
def test_a_fraction_past_the_guard_is_one_within_it_and_a_whole_delay(guard):
    grid = Grid(6, 4, 2, guard=guard)
    sent = dsp.modulate(oracle.noise(np.random.default_rng(0), 4 * grid.size), grid)
    near, far = (dsp.BlockChannel(grid, Paths(it, 0, 1)).process(sent) for it in (1.3, 41.3))
    assert_allclose(far, np.pad(near, (40, 0))[: len(sent)], atol=1e-5)


@each_guard
def test_the_adjoint_and_the_nmse_are_those_of_the_matrix(guard):
    grid, other = Grid(7, 4, 3, guard=guard), Paths([0.2, 2.6], [0.3, 1.7], [0.7, -0.3j])
    matrix, channel = guarded.channel_matrix(grid, PATHS), PathChannel.of(Waveform(grid), PATHS)
    heard = oracle.noise(np.random.default_rng(0), grid.size)
    assert_allclose(channel.adjoint(dsp.idzt(heard, grid)), matrix.conj().T @ heard, atol=1e-5)
    error = np.linalg.norm(matrix - guarded.channel_matrix(grid, other)) / np.linalg.norm(matrix)
    assert dsp.nmse(PATHS, other, grid) == pytest.approx(error**2)


@each_guard
def test_the_bound_is_that_of_the_matrix_differentiated_numerically(guard):
    grid = Grid(8, 4, 3, guard=guard)
    pilot = dsp.gaussian_pilot(grid)

    def matrix(x):
        return guarded.channel_matrix(grid, Paths(x[:3], x[3:6], x[6:9] + 1j * x[9:]))

    at = np.concatenate([PATHS.delay, PATHS.doppler, PATHS.gain.real, PATHS.gain.imag])
    slopes = np.array([(matrix(at + it) - matrix(at - it)) / 2e-5 for it in 1e-5 * np.eye(12)])
    heard, flat = slopes @ pilot, slopes.reshape(12, -1)
    covariance = np.linalg.inv(2 / 0.01 * (heard.conj() @ heard.T).real)
    nmse = np.sum(covariance * (flat.conj() @ flat.T).real) / np.linalg.norm(matrix(at)) ** 2
    bound = dsp.cramer_rao_bound(PATHS, pilot, grid, 0.01)
    assert_allclose([*bound.delay_var, *bound.doppler_var], np.diag(covariance)[:6], rtol=1e-4)
    assert bound.nmse == pytest.approx(nmse, rel=1e-4)


def test_the_usual_guard_leaves_a_grid_as_it_was_released():
    grid = Grid(32, 8, 4, guard="RCP")
    assert repr(grid) == "Grid(delay_bins=32, doppler_bins=8, cp_len=4, samp_rate=None)"
    assert str(grid) == "32×8, prefix 4" and grid == Grid(32, 8, 4)
    assert b"guard" not in pickle.dumps(grid) and pickle.loads(pickle.dumps(grid)).guard == "rcp"


def test_another_guard_is_part_of_a_grid_s_value():
    grid = Grid(32, 8, 4, guard="zp")
    assert grid != Grid(32, 8, 4) and str(grid) == "32×8, zp 4"
    assert eval(repr(grid)) == pickle.loads(pickle.dumps(grid)) == grid
    assert dataclasses.replace(grid, samp_rate=1.0).guard == "zp"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Grid(guard="none"), "guard must be one of rcp, cp, zp, rzp"),
        (lambda: Grid(8, 4, 9, guard="cp"), "cp_len must be a whole number from 0 to 8"),
        (lambda: Link(grid=Grid(32, 16, guard="cp"), pilots="block"), 'guard="rcp" for a link'),
        (lambda: Link(grid=Grid(256, 4, 0, guard="zp"), pilots="embedded"), "for a link"),
        (lambda: dsp.BlockSynchronizer(Grid(guard="rzp"), np.ones(256)), "block synchronizer"),
    ],
)
def test_what_cannot_serve_a_guard_says_so(call, message):
    with pytest.raises(ValueError, match=message):
        call()
