"""The equalizer over several antennas."""

import numpy as np
import pytest
from arrays import dense_lmmse, heard, through_the_air
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.channel.path_channel import PathChannel
from gnuradio.otfs_cs.dsp.estimation.interface import Window
from gnuradio.otfs_cs.dsp.estimation.tracker import PathTracker
from gnuradio.otfs_cs.dsp.frame.belief import Belief
from gnuradio.otfs_cs.dsp.frame.waveform import Waveform

GRID, ARRAY = dsp.Grid(16, 16), dsp.LinearArray(4)
LOOSE = dsp.LinearArray(4, calibrated=False)
PILOT = dsp.constant_modulus_pilot(GRID)
PATHS = dsp.Paths([2.3, 7.8, 11.4], [-1.4, 3.2, 6.1], [0.7, 0.55j, -0.45], [-40, 12, 25])
FREE = dsp.Paths(
    PATHS.delay, PATHS.doppler, antenna_gain=ARRAY.gains(PATHS) * [[0], [1.5j], [-1], [0.8]]
)


def data(count, modulation="qpsk", grid=GRID):
    return np.random.default_rng(0).choice(dsp.Constellation(modulation).points, (count, grid.size))


def error_db(symbols, sent):
    return 10 * np.log10(np.mean(np.abs(symbols - sent) ** 2))


def run(blocks, array=ARRAY, **options):
    equalizer = dsp.Equalizer(GRID, PILOT, array=array, **options)
    equalizer.start(blocks[0], dsp.Estimator(GRID, PILOT, array=array).estimate(blocks[0]))
    return [equalizer.equalize(block) for block in blocks[1:]]


def on_the_model(sent, paths, noise_var):
    blocks = enumerate([PILOT, *sent])
    return [heard(it, paths.advanced(GRID, b), GRID, ARRAY, noise_var, b) for b, it in blocks]


@pytest.mark.parametrize("noise_var", [1, 0.1, 0.001])
@pytest.mark.parametrize("paths", [PATHS, FREE, dsp.Paths(3.5, 2.2, 3j, 70)])
def test_combining_matches_a_dense_lmmse_over_all_antennas(paths, noise_var):
    grid = dsp.Grid(12, 8)
    pilot, (sent,) = dsp.constant_modulus_pilot(grid), data(1, grid=grid)
    equalizer = dsp.Equalizer(grid, pilot, tracking=False, array=ARRAY)
    equalizer.start(heard(pilot, paths, grid, ARRAY), dsp.Estimate(paths, noise_var))
    received = heard(sent, paths.advanced(grid), grid, ARRAY, noise_var)
    ours = equalizer.equalize(received)
    dense = dense_lmmse(received, paths.advanced(grid), grid, noise_var, ARRAY)
    # Ours takes its scale from the constellation, and the dense one from the matrix.
    scale = np.vdot(ours.symbols, dense) / np.vdot(ours.symbols, ours.symbols)
    assert abs(scale - 1) < 0.1
    assert error_db(scale * ours.symbols, dense) < error_db(dense, sent) - 25
    assert 10 * np.log10(ours.noise_var) == pytest.approx(error_db(dense, sent), abs=1)


@pytest.mark.parametrize(("array", "paths"), [(ARRAY, PATHS), (LOOSE, PATHS), (LOOSE, FREE)])
def test_tracking_stays_as_good_as_the_true_paths_long_after_the_pilot(array, paths):
    sent = data(30)
    blocks = on_the_model(sent, paths, 0.3)
    results, now = run(blocks, array), paths.advanced(GRID, 30)
    ideal = dense_lmmse(blocks[-1], now, GRID, 0.3, ARRAY)
    assert all(it.locked for it in results)
    assert error_db(results[-1].symbols, sent[-1]) < error_db(ideal, sent[-1]) + 0.5
    assert (results[-1].paths.angle_deg is not None) == array.calibrated
    order = np.argsort(results[-1].paths.delay[:3])
    assert np.allclose(ARRAY.gains(results[-1].paths)[:, order], ARRAY.gains(now), atol=0.15)


def test_a_moving_angle_is_followed_and_a_new_path_is_found():
    sent, blocks = data(16), []
    for b, block in enumerate([PILOT, *sent]):
        gain, angle = (
            PATHS.gain * [1, 1, 0.5 * (b > 5)],
            PATHS.angle_deg + np.array([0.3 * b, 0, 0]),
        )
        now = dsp.Paths(PATHS.delay, PATHS.doppler, gain, angle).advanced(GRID, b)
        blocks.append(heard(block, now, GRID, ARRAY, 0.03, b))
    last = run(blocks)[-1]
    assert last.locked and last.paths.angle_deg[:3] == pytest.approx(angle, abs=1.5)


@pytest.mark.parametrize("array", [ARRAY, LOOSE])
def test_a_cloud_stands_in_for_a_wrong_prediction(array):
    waveform, cells = Waveform.plain(GRID), PILOT.copy()
    tracker = PathTracker(waveform, Window.of(waveform, None, None), 8, 1e-8, 0.3, array=array)
    true = PathChannel.of(waveform, PATHS, array=ARRAY)
    tracker.observe(true.forward(cells), Belief(cells), 0.0)
    guess = tracker.advance(true)
    guess.places[1] += 0.2
    cloud, _ = tracker.cloud(guess, 0.3, 1e-3, np.random.default_rng(0))
    early = (PathChannel.of(waveform, PATHS.advanced(GRID), array=ARRAY), guess, cloud)
    right, wrong, blurred = (it.forward(cells).reshape(4, -1)[:, :128] for it in early)
    assert error_db(blurred, right) < error_db(wrong, right) - 3


def test_four_antennas_gain_over_one_through_the_physical_channel():
    sent = data(5)
    blocks = through_the_air([PILOT, *sent], PATHS, GRID, ARRAY, 8, 0)[:-1]
    four, one = run(blocks), run(blocks[:, :1], dsp.LinearArray(1))
    errors = [error_db(np.array([it.symbols for it in each]), sent[:-1]) for each in (four, one)]
    assert errors[0] < errors[1] - 6
    assert one == run(blocks[:, 0], None)


def test_expectation_propagation_undoes_what_the_array_cannot_separate():
    alike, sent = dsp.Paths(PATHS.delay, PATHS.doppler, PATHS.gain, [10, 10, 10]), data(3, "16qam")
    blocks = on_the_model(sent, alike, 0.02)
    linear, ep = (run(blocks, modulation="16qam", method=it)[-1] for it in ("lmmse", "ep"))
    assert error_db(ep.symbols, sent[-1]) < error_db(linear.symbols, sent[-1]) - 2


@pytest.mark.parametrize("array", [ARRAY, LOOSE])
@pytest.mark.filterwarnings("error")
def test_a_ruined_block_on_any_antenna_is_flagged_and_a_pilot_restores_lock(array):
    blocks = on_the_model(data(4), PATHS, 0.01)
    blocks[2][3, 7] = np.nan
    blocks[4] = heard(PILOT, dsp.Paths(0, 0, 0, 0), GRID, ARRAY, 1.0)
    estimator, equalizer = (it(GRID, PILOT, array=array) for it in (dsp.Estimator, dsp.Equalizer))
    for _ in range(2):
        equalizer.start(blocks[0], estimator.estimate(blocks[0]))
        results = [equalizer.equalize(it) for it in (*blocks[1:], 0 * blocks[0])]
        assert [it.locked for it in results] == [True, False, True, False, False]
        assert not results[1].symbols.any()


def test_what_does_not_suit_the_array_is_refused():
    equalizer, block = dsp.Equalizer(GRID, PILOT, array=ARRAY), np.ones((4, 256))
    with pytest.raises(ValueError, match=r"must have shape \(4, 256\)"):
        equalizer.equalize(block[0])
    with pytest.raises(ValueError, match="give the estimator the same array"):
        equalizer.start(block, dsp.Estimate(dsp.Paths(0, 0, 1), 0.1))
    with pytest.raises(ValueError, match="lmmse, ep"):
        dsp.Equalizer(GRID, PILOT, method="mp", array=ARRAY)
