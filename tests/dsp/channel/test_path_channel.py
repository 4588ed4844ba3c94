"""Paths on a waveform, against dense matrices."""

import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.channel.path_channel import PathChannel
from gnuradio.otfs_cs.dsp.frame.waveform import Waveform
from numpy.testing import assert_allclose

PATHS = dsp.Paths([0.3, 4.8, 2.5], [-1.4, 0.2, 2.6], [0.5j, 0.8, -0.33])


@pytest.mark.parametrize("shape", [(8, 8), (9, 7)])
@pytest.mark.parametrize(
    ("pulse", "matched"),
    [(None, False), (dsp.Pulse(2), False), (dsp.Pulse(3, 0.2), False), (dsp.Pulse(2), True)],
)
def test_forward_and_adjoint_match_the_dense_matrix(shape, pulse, matched):
    grid = dsp.Grid(*shape)
    channel = PathChannel.of(Waveform(grid, pulse, matched), PATHS)
    matrix = oracle.pulsed_matrix(grid, PATHS, pulse, matched)
    cells, samples = (np.eye(size, dtype=np.complex64) for size in matrix.T.shape)
    assert_allclose([channel.forward(each) for each in cells], matrix.T, atol=1e-5)
    assert_allclose([channel.adjoint(each) for each in samples], matrix.conj(), atol=1e-5)


def test_the_two_dense_models_agree_without_a_pulse():
    grid = dsp.Grid(9, 7)
    expected = oracle.idzt_matrix(grid) @ oracle.channel_matrix(grid, PATHS)
    assert_allclose(oracle.pulsed_matrix(grid, PATHS), expected, atol=1e-12)


@pytest.mark.parametrize("pulse", [None, dsp.Pulse(2)])
@pytest.mark.parametrize(("start", "slip"), [(0, 0), (3, 0), (1, 5), (2, -3)])
def test_later_is_what_a_later_cut_of_the_stream_sees(pulse, start, slip):
    grid = dsp.Grid(8, 8, cp_len=16)
    channel = PathChannel.of(Waveform(grid, pulse), PATHS)
    cells = oracle.noise(np.random.default_rng(0), grid.size).astype(np.complex64)
    size, path = channel.waveform.size, oracle.pulsed_path(grid, pulse)
    time = start * grid.block_len * channel.waveform.sps + slip + np.arange(size)
    expected = sum(
        gain * np.exp(2j * np.pi * doppler * time / size) * np.roll(path(cells, delay, 0), -slip)
        for delay, doppler, gain in zip(PATHS.delay, PATHS.doppler, PATHS.gain, strict=True)
    )
    assert_allclose(channel.later(time[0] / size, slip).forward(cells), expected, atol=1e-4)
    assert channel.paths() == PathChannel.of(channel.waveform, PATHS).paths()  # It is unchanged.


def test_drift_slides_all_delays():
    channel = PathChannel.of(Waveform(dsp.Grid()), PATHS)._replace(drift=0.1)
    assert_allclose(channel.later(1.5).later(1).places[0], channel.places[0] + 0.25)


def test_the_strongest_paths_are_kept_and_come_back_in_symbols():
    channel = PathChannel.of(Waveform(dsp.Grid(), dsp.Pulse(2)), PATHS, limit=2)
    assert channel.places[0].tolist() == [9.6, 0.6]
    assert channel.paths() == dsp.Paths([4.8, 0.3], [0.2, -1.4], [0.8, 0.5j])


def test_no_paths_pass_nothing():
    channel, ones = PathChannel.of(Waveform(dsp.Grid()), dsp.Paths()), np.ones(256, np.complex64)
    assert channel.forward(ones).tolist() == channel.adjoint(ones).tolist() == [0] * 256
