"""The array, paths with directions, and both channels with an output for each antenna."""

import pickle

import numpy as np
import oracle
import pytest
from arrays import at_each_antenna, stacked_matrix
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.channel.path_channel import PathChannel
from gnuradio.otfs_cs.dsp.frame.waveform import Waveform

GRID, ARRAY = dsp.Grid(8, 4, samp_rate=1e6), dsp.LinearArray(3, 0.4)
PATHS = dsp.Paths([2.3, 5.8], [-1.4, 0.7], [0.6j, 0.8], angle_deg=[-40, 25])
FREE = dsp.Paths([2.3, 5.8], [-1.4, 0.7], antenna_gain=[[0, 1j], [2, -1], [1j, 1]])
RAYS = [2.3e-6, 5.8e-6], [-900, 4000]
SENT = oracle.noise(np.random.default_rng(0), 3 * GRID.block_len)


@pytest.mark.parametrize("paths", [PATHS, FREE])
def test_paths_keep_their_directions(paths):
    assert eval(repr(paths), vars(dsp)) == pickle.loads(pickle.dumps(paths)) == paths
    plain = dsp.Paths(paths.delay, paths.doppler, paths.gain)
    assert paths != plain and plain != paths and plain.angle_deg is plain.antenna_gain is None
    later = [it.advanced(GRID, 3).gain for it in at_each_antenna(paths, ARRAY)]
    assert np.allclose(ARRAY.gains(paths.advanced(GRID, 3)), later)


def test_a_common_gain_has_the_rms_size_and_the_first_antennas_phase():
    assert np.allclose(FREE.gain, [(5 / 3) ** 0.5, 1j])


@pytest.mark.parametrize("guard", ["rcp", "zp"])
@pytest.mark.parametrize("paths", [PATHS, FREE])
def test_each_output_of_the_block_channel_is_one_antennas_channel(paths, guard):
    grid = dsp.Grid(8, 4, guard=guard)
    sent, channel = np.resize(SENT, (3, grid.block_len)), dsp.BlockChannel(grid, paths, array=ARRAY)
    rows = np.hstack([channel.process(sent[0]), channel.process(sent[1:].ravel())])
    each = [
        dsp.BlockChannel(grid, it).process(sent.ravel()) for it in at_each_antenna(paths, ARRAY)
    ]
    assert np.allclose(rows, each, atol=1e-5)


def test_each_output_of_the_physical_channel_is_one_antennas_channel():
    options = {"carrier_offset_hz": 700, "clock_offset_ppm": 3000, "doppler_rate_hz_s": 1e6}
    channel = dsp.MultipathChannel(
        *RAYS, PATHS.gain, 1e6, array=ARRAY, angles_deg=PATHS.angle_deg, **options
    )
    rows = channel.process(np.tile(SENT, 200))
    for row, paths in zip(rows, at_each_antenna(PATHS, ARRAY), strict=True):
        alone = dsp.MultipathChannel(*RAYS, paths.gain, 1e6, **options)
        assert np.allclose(row, alone.process(np.tile(SENT, 200)), atol=1e-5)
    assert channel.paths_at(GRID, 8).angle_deg.tolist() == [-40, 25]


def test_angles_stay_unless_they_are_set_anew():
    channel = dsp.MultipathChannel(0, 0, 1, 1e6, array=ARRAY, angles_deg=30)
    for angles, expected in (None, 30), (-10, -10):
        channel.set_paths(0, 0, 2, angles)
        assert np.allclose(channel.process(np.ones(40))[:, -1:], 2 * ARRAY.steering(expected))
    with pytest.raises(ValueError, match="angles_deg"):
        channel.set_paths([0, 0], [0, 0], [1, 1])
    assert channel.paths_at(GRID, 0) == dsp.Paths(0, 0, 2, -10)


@pytest.mark.parametrize(
    "make",
    [
        lambda array: dsp.BlockChannel(GRID, PATHS, 0.5, 3, array),
        lambda array: dsp.MultipathChannel(
            *RAYS, PATHS.gain, 1e6, 0.5, 3, array=array, angles_deg=[-40, 25]
        ),
    ],
)
def test_noise_is_each_antennas_own_however_the_stream_is_cut(make):
    silence, cut = np.zeros(200 * GRID.block_len), make(ARRAY)
    rows = make(ARRAY).process(silence)
    pieces = np.split(silence, np.array([1, 1, 8]) * GRID.block_len)
    assert np.array_equal(rows, np.hstack([cut.process(piece) for piece in pieces]))
    assert np.allclose(np.cov(rows), 0.25 * np.eye(3), atol=0.015)
    alone = make(None).process(SENT)
    assert np.array_equal(make(dsp.LinearArray(1)).process(SENT), [alone])
    assert np.allclose(make(ARRAY).process(SENT)[0], alone, atol=1e-5)


@pytest.mark.parametrize("paths", [PATHS, FREE])
def test_the_channel_of_an_array_is_its_antennas_matrices_stacked(paths):
    channel, rng = (
        PathChannel.of(Waveform.plain(GRID), paths, array=ARRAY),
        np.random.default_rng(1),
    )
    matrix = np.kron(np.eye(3), oracle.idzt_matrix(GRID)) @ stacked_matrix(paths, GRID, ARRAY)
    cells, samples = (oracle.noise(rng, count).astype(np.complex64) for count in matrix.shape[::-1])
    assert np.allclose(channel.forward(cells), matrix @ cells, atol=1e-4)
    assert np.allclose(channel.adjoint(samples), matrix.conj().T @ samples, atol=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dsp.LinearArray(0), "antennas must be a whole number from 1 to 64"),
        (lambda: dsp.LinearArray(2, 0), "spacing"),
        (lambda: dsp.LinearArray(2, calibrated="no"), "True or False"),
        (lambda: dsp.Paths(0, 0, 1, 120), "from -90 to 90"),
        (lambda: dsp.Paths(0, 0, 1, [1, 2]), "each of 1 paths"),
        (lambda: dsp.Paths(0, 0, 1, antenna_gain=[[1], [1]]), "takes the place"),
        (lambda: dsp.Paths(0, 0, antenna_gain=[[1], [1, 2]]), "a row of 1 gains"),
        (lambda: dsp.Paths(0, 0, antenna_gain=1), "a row of 1 gains"),
        (lambda: dsp.BlockChannel(GRID, PATHS, array=3), "otfs_cs.LinearArray"),
        (lambda: dsp.BlockChannel(GRID, dsp.Paths(0, 0, 1), array=ARRAY), "need angle_deg"),
        (lambda: dsp.BlockChannel(GRID, FREE, array=dsp.LinearArray(2)), "gains for 3 antennas"),
        (lambda: dsp.MultipathChannel(0, 0, 1, 1e6, array=ARRAY), "angles_deg"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
