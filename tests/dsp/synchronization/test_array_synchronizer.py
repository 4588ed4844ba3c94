"""One timing and one carrier for the inputs of an array, through a radio in closed form."""

import numpy as np
import pytest
import radio
from gnuradio.otfs_cs import dsp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from radio import GRID, PILOT

ARRAY, PERIOD = dsp.LinearArray(4), 4
FRAME = 2 * PERIOD * GRID.block_len
PATHS = dsp.Paths([0.3, 3.8, 7.5], [-1.4, 0.6, 1.8], [0.8, 0.48j, -0.36j], [-40, 10, 35])


def heard(frames=12, snr_db=20, **options):
    sent, offsets = radio.frames(frames, period=PERIOD)[0], {"carrier": 0.03, "ppm": 80}
    rng = np.random.default_rng(1)
    return radio.at_antennas(sent, PATHS, snr_db, rng, 100, **offsets | options)


HEARD = heard()


def synchronized(*pieces, array=ARRAY, **options):
    synchronizer = dsp.BlockSynchronizer(GRID, PILOT, PERIOD, array=array, **options)
    blocks = [block for piece in pieces for block in synchronizer.process(piece)]
    return blocks + synchronizer.finish(), synchronizer.counts


def samples_of(blocks):
    return np.array([it.samples for it in blocks])


def assert_one_lock_on_time(blocks, counts):
    assert (counts["locks"], counts["losses"], len(blocks)) == (1, 0, 12 * PERIOD)
    steps = np.diff([it.start_sample for it in blocks])
    assert_allclose(steps, 2 * GRID.block_len * (1 + 80e-6), atol=0.03)


def test_three_angles_come_within_a_degree_at_20_db():
    for seed in range(8):
        errors = radio.angle_errors(seed)
        assert errors.shape == (4, 3) and abs(errors).max() < 1


def test_every_antenna_is_read_at_the_same_instants_and_carrier():
    gains = np.array([[1], [0.5j], [-2], [0.01]])
    blocks, _ = synchronized(gains * HEARD[0])
    alone, _ = synchronized(HEARD[0], array=None)
    assert_allclose(samples_of(blocks) / gains, samples_of(alone)[:, None].repeat(4, 1), atol=0.01)


def test_each_antenna_has_its_own_dc():
    dc = np.array([[0.3], [-0.2j], [0], [-1]])
    drifting = dc * np.linspace(1, 0.98, HEARD.shape[1])
    ours, clean = synchronized(HEARD + drifting)[0], synchronized(HEARD)[0]
    assert np.std(samples_of(ours) - samples_of(clean), axis=(0, 2)).max() < 0.02


FAULTS = {
    "silent": lambda shape: 0,
    "stuck": lambda shape: 0.7 - 0.1j,
    "NaN": lambda shape: np.nan,
    "noise": lambda shape: radio.noise(np.random.default_rng(2), shape, 0.03),
    "loud noise": lambda shape: radio.noise(np.random.default_rng(2), shape, 30),
    "loud tone": lambda shape: 30 * np.exp(0.3j * np.arange(shape[1])),
}


@pytest.mark.parametrize("alive", [0, 3])
@pytest.mark.parametrize("fault", FAULTS)
def test_one_live_input_does_as_well_as_it_would_alone(fault, alive):
    rows = np.zeros_like(HEARD) + FAULTS[fault](HEARD.shape)
    rows[alive] = HEARD[alive]
    (blocks, counts), (alone, _) = synchronized(rows), synchronized(rows[alive], array=None)
    assert_one_lock_on_time(blocks, counts)
    assert_allclose(samples_of(blocks)[:, alive], samples_of(alone), atol=0.01)
    assert counts["bad_samples"] == np.isnan(rows).sum()


@pytest.mark.parametrize(("frames", "overlap"), [(1, 0), (3, 1)])
def test_the_lock_passes_from_antenna_to_antenna(frames, overlap):
    turn = (np.arange(HEARD.shape[1]) // FRAME - frames * np.arange(4)[:, None]) % (4 * frames)
    noise = radio.noise(np.random.default_rng(2), HEARD.shape, 0.03)
    assert_one_lock_on_time(*synchronized(np.where(turn < frames + overlap, HEARD, noise)))


def test_cables_of_unequal_length_do_not_shake_the_clock():
    rows = [np.roll(row, late) for row, late in zip(HEARD, [0, 1, 0, 2], strict=True)]
    swell = 1 + 0.5 * np.sin(np.arange(HEARD.shape[1]) / FRAME + 1.5 * np.arange(4)[:, None])
    noise = radio.noise(np.random.default_rng(2), HEARD.shape, 0.05)
    blocks, counts = synchronized(rows * swell + noise)
    assert (counts["locks"], counts["losses"]) == (1, 0)
    assert_allclose([it.clock_offset_ppm for it in blocks], 80, atol=15)


def test_dropped_samples_end_the_lock_though_an_input_is_dead():
    rows = np.delete(HEARD, np.s_[5 * FRAME + 2000 : 5 * FRAME + 2777], axis=1)
    rows[0] = 0
    _, counts = synchronized(rows)
    assert (counts["locks"], counts["losses"]) == (2, 1)


def test_noise_gives_no_lock():
    blocks, counts = synchronized(radio.noise(np.random.default_rng(3), (4, 100_000), 1))
    assert not blocks and not counts["locks"]


@settings(max_examples=10)
@given(st.lists(st.integers(0, 3 * FRAME), max_size=5))
def test_it_does_not_depend_on_the_cuts(cuts):
    rows = HEARD[:, : 3 * FRAME]
    whole, cut = synchronized(rows)[0], synchronized(*np.split(rows, sorted(cuts), axis=1))[0]
    assert whole and whole == cut
    assert_array_equal(samples_of(cut), samples_of(whole))


@pytest.mark.parametrize("rows", [HEARD[0], HEARD[:1]], ids=["flat", "a row"])
def test_an_array_of_one_differs_only_in_shape(rows):
    blocks, alone = synchronized(rows, array=dsp.LinearArray(1)), synchronized(HEARD[0], array=None)
    assert blocks == alone
    assert_array_equal(samples_of(blocks[0]), samples_of(alone[0])[:, None], strict=True)


def test_one_calibration_serves_all_antennas():
    calibration = dsp.calibrate(radio.rippled(radio.sounded(40)), GRID, PILOT, 1)
    blocks, _ = synchronized(radio.rippled(heard(3, 30, carrier=0)), calibration=calibration)
    cells = dsp.demodulate(blocks[PERIOD].samples, GRID)
    found = dsp.Estimator(GRID, PILOT, array=ARRAY).estimate(cells, dsp.Pulse()).paths
    assert found.angle_deg[abs(found.gain) > 0.03] == pytest.approx(PATHS.angle_deg, abs=0.2)


@pytest.mark.parametrize("rows", [HEARD[0], HEARD[:3], HEARD.T, HEARD[:, None]])
def test_another_shape_is_refused(rows):
    with pytest.raises(ValueError, match=r"samples must have shape \(4, n\)"):
        synchronized(rows)


def test_a_number_is_no_array():
    with pytest.raises(ValueError, match=r"array must be an otfs_cs\.LinearArray"):
        dsp.BlockSynchronizer(GRID, PILOT, array=4)
