"""The equalizer on the other guards, and on pilot patterns."""

import guarded
import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import Grid, Paths, PilotPattern, dsp
from numpy.testing import assert_allclose

PATHS = Paths([0.2, 1.6, 2.7], [0.4, -1.3, 1.9], [0.85, 0.4j, -0.3])
GRID = Grid(16, 8, 3)
IMPULSE, QPSK = PilotPattern.impulse(GRID), dsp.Constellation()


def errors(block, data):
    return np.count_nonzero(QPSK.demodulate(block.symbols) != QPSK.demodulate(data))


@pytest.mark.parametrize("guard", guarded.GUARDS)
@pytest.mark.parametrize("kind", ["impulse", "superimposed"])
def test_given_the_paths_it_is_the_dense_lmmse_of_the_data_cells(guard, kind):
    grid = Grid(12, 6, 3, guard=guard)
    pattern, matrix = getattr(PilotPattern, kind)(grid), guarded.channel_matrix(grid, PATHS)
    _, received = guarded.heard(grid, pattern, PATHS, 0.01, np.random.default_rng(0))
    equalizer = dsp.Equalizer(grid, pattern, tracking=False)
    loud = Paths(PATHS.delay, PATHS.doppler, 1e6 * PATHS.gain)
    equalizer.start(1e6 * received, dsp.Estimate(loud, 1e10))
    block = equalizer.equalize(1e6 * received)
    columns = matrix[:, ~pattern.mask] * pattern.data_power**0.5
    expected, error = oracle.lmmse(columns, received - matrix @ pattern.values, 0.01)
    assert_allclose(block.symbols, expected / (1 - error), atol=0.08)
    assert block.locked and block.noise_var == pytest.approx(error, rel=0.5)
    assert_allclose(block.paths.gain, loud.gain, rtol=1e-5)


@pytest.mark.parametrize("guard", guarded.GUARDS[1:])
def test_tracking_carries_one_pilot_block_where_its_estimate_goes_stale(guard):
    grid, rng = Grid(16, 8, 3, guard=guard), np.random.default_rng(0)
    pilot, data = dsp.constant_modulus_pilot(grid), QPSK.modulate(rng.integers(0, 2, 256 * 20))
    channel = dsp.BlockChannel(grid, PATHS, 0.1)
    heard = dsp.demodulate(channel.process(dsp.modulate(np.r_[pilot, data], grid)), grid)
    first, *others = heard.reshape(21, -1)
    last = {}
    for tracking in (True, False):
        equalizer = dsp.Equalizer(grid, pilot, tracking=tracking)
        equalizer.start(first, dsp.Estimator(grid, pilot).estimate(first))
        last[tracking] = [equalizer.equalize(block) for block in others][-1]
    assert last[True].locked and errors(last[True], data[-128:]) == 0
    assert dsp.nmse(PATHS.advanced(grid, 20), last[True].paths, grid) < 3e-3
    assert not last[False].locked and last[False].noise_var > 3 * last[True].noise_var


@pytest.mark.parametrize("method", ["lmmse", "ep", "mp", "mrc"])
def test_decisions_free_a_superimposed_pilot_of_its_data(method):
    grid = Grid(16, 16, 3)
    pattern = PilotPattern.superimposed(grid)
    data, received = guarded.heard(grid, pattern, PATHS, 0.003, np.random.default_rng(0))
    estimate = dsp.Estimator(grid, pattern).estimate(received)
    equalizer = dsp.Equalizer(grid, pattern, method=method)
    equalizer.start(received, estimate)
    block = equalizer.equalize(received)
    assert block.locked and errors(block, data) == 0
    assert dsp.nmse(PATHS, block.paths, grid) < 1e-3 < 1e-2 < dsp.nmse(PATHS, estimate.paths, grid)


@pytest.mark.parametrize("tracking", [True, False])
def test_ruined_blocks_are_erased_and_the_next_pilot_mends_all(tracking):
    rng, estimator = np.random.default_rng(0), dsp.Estimator(GRID, IMPULSE)
    data, heard = zip(
        *(guarded.heard(GRID, IMPULSE, PATHS.advanced(GRID, b), 1e-3, rng) for b in range(5)),
        strict=True,
    )
    equalizer = dsp.Equalizer(GRID, IMPULSE, tracking=tracking)

    def take(block, estimate):
        equalizer.start(block, estimate)
        return equalizer.equalize(block)

    erased = dsp.Equalized(np.zeros(IMPULSE.data_size), np.inf, Paths(), False)
    assert equalizer.equalize(heard[0]) == erased
    assert errors(take(heard[0], estimator.estimate(heard[0])), data[0]) == 0
    assert take(np.full(128, np.nan), dsp.Estimate.empty()) == erased
    unaided = take(heard[2], dsp.Estimate.empty())
    assert (unaided.locked and errors(unaided, data[2]) == 0) if tracking else unaided == erased
    assert not equalizer.equalize(oracle.noise(rng, 128)).locked
    block = take(heard[4], estimator.estimate(heard[4]))
    assert block.locked and errors(block, data[4]) == 0
