"""The estimators on the other guards, and on blocks that hold data too."""

import guarded
import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import Grid, Paths, PilotPattern, dsp
from numpy.testing import assert_allclose

PATHS = Paths([0.3, 1.6, 2.7], [0.4, -1.3, 1.9], [0.7, 0.55j, -0.45])
each_guard = pytest.mark.parametrize("guard", guarded.GUARDS)


def decibels(ratios):
    return 10 * np.log10(np.mean(ratios))


def whole_paths(grid):
    step = grid.size / grid.block_len if grid.guard in ("cp", "zp") else 1
    return Paths([0, 3, 1], np.array([1, -1, 0]) * step, PATHS.gain)


@pytest.mark.parametrize("guard", guarded.GUARDS[1:])
def test_a_pilot_block_gives_the_paths_at_the_bound(guard):
    grid, rng = Grid(12, 8, 3, guard=guard), np.random.default_rng(0)
    pilot = dsp.constant_modulus_pilot(grid)
    clean, estimator = guarded.channel_matrix(grid, PATHS) @ pilot, dsp.Estimator(grid, pilot)
    exact = estimator.estimate(1e-9 * clean).paths
    assert_allclose([exact.delay, exact.doppler], [PATHS.delay, PATHS.doppler], atol=1e-3)
    assert_allclose(1e9 * exact.gain, PATHS.gain, atol=1e-3)

    noisy = [clean + oracle.noise(rng, grid.size, 0.01) for _ in range(25)]
    found, bound = [*map(estimator.estimate, noisy)], dsp.cramer_rao_bound(PATHS, pilot, grid, 0.01)
    errors = [dsp.nmse(PATHS, it.paths, grid) for it in found]
    assert decibels(errors) == pytest.approx(decibels(bound.nmse), abs=1.2)
    assert np.mean([it.noise_var for it in found]) == pytest.approx(0.01, rel=0.1)
    assert_allclose(found[0].delay_std[:3], bound.delay_var**0.5, rtol=0.3)
    for method, most in (("ompbr", -20), ("omp", -6)):
        paths = dsp.Estimator(grid, pilot, method, 0.01).estimate(noisy[0]).paths
        assert decibels(dsp.nmse(PATHS, paths, grid)) < most


@each_guard
@pytest.mark.parametrize("method", ["threshold", "omp", "ompbr", "joint"])
def test_whole_paths_come_out_exactly_whatever_the_data(guard, method):
    grid = Grid(16, 8, 3, guard=guard)
    paths, patterns = whole_paths(grid), [PilotPattern.impulse(grid, 3, it) for it in (None, 1)]
    for pattern in patterns + [PilotPattern.rows(grid, 8, 3)] * (method != "threshold"):
        _, received = guarded.heard(grid, pattern, paths, 1e-6, np.random.default_rng(0))
        found = dsp.Estimator(grid, pattern, method, 1e-6).estimate(received).paths
        # OMPBR never goes back on a path that a neighbour has pulled aside.
        assert decibels(dsp.nmse(paths, found, grid)) < (-15 if method == "ompbr" else -60)


def test_the_threshold_estimator_is_its_paper_s():
    grid, rng = Grid(16, 8, 3), np.random.default_rng(0)
    pattern = PilotPattern.impulse(grid, 3, energy=100)
    _, received = guarded.heard(grid, pattern, Paths([0, 2], [0.3, -1.6], [0.8, 0.6j]), 0.04, rng)
    cells = received.reshape(8, 16).T
    for threshold in (3, 5):
        expected = sorted(
            (lag, k - 3, cells[7 + lag, k] / 10 * np.exp(-2j * np.pi * (k - 3) * (7 + lag) / 128))
            for lag in range(4)
            for k in range(8)
            if abs(cells[7 + lag, k]) > threshold * 0.2
        )
        estimator = dsp.Estimator(grid, pattern, "threshold", 0.04, threshold=threshold)
        found = estimator.estimate(received).paths
        assert 2 < len(expected) < 32
        assert_allclose(sorted(zip(*vars(found).values(), strict=True)), expected, atol=1e-5)
    unaided = dsp.Estimator(grid, pattern, "threshold", max_paths=2).estimate(received)
    assert unaided.noise_var == pytest.approx(0.04, rel=0.4)
    assert_allclose(unaided.paths.gain, found.gain[:2], atol=1e-5)


@each_guard
@pytest.mark.parametrize("kind", ["impulse", "rows"])
def test_joint_sees_through_the_data_that_fractional_paths_leak(guard, kind):
    grid, rng = Grid(20, 8, 3, guard=guard), np.random.default_rng(0)
    pattern = PilotPattern.impulse(grid, 3) if kind == "impulse" else PilotPattern.rows(grid, 9, 3)
    blocks = [guarded.heard(grid, pattern, PATHS, 1e-3, rng)[1] for _ in range(8)]
    found = [*map(dsp.Estimator(grid, pattern).estimate, blocks)]
    error = decibels([dsp.nmse(PATHS, it.paths, grid) for it in found])
    bound = decibels(dsp.cramer_rao_bound(PATHS, pattern, grid, 1e-3).nmse)
    assert error < -30 and error == pytest.approx(bound, abs=3)
    if kind == "impulse":
        rival = dsp.Estimator(grid, pattern, "threshold", 1e-3)
        assert (
            decibels([dsp.nmse(PATHS, rival.estimate(it).paths, grid) for it in blocks])
            > error + 10
        )


def test_joint_reports_whole_delays_only_where_noise_could_hide_the_fractions():
    grid = Grid(20, 8, 4)
    pattern = PilotPattern.impulse(grid)
    for delay, tolerance in (([2, 3, 4], 0), ([2, 3.3, 4], 0.1)):
        paths = Paths(delay, [1, -1, 1], PATHS.gain)
        received = guarded.heard(grid, pattern, paths, 1e-3, np.random.default_rng(0))[1]
        found = dsp.Estimator(grid, pattern).estimate(received).paths
        assert_allclose(found.delay, delay, atol=tolerance, rtol=0)


@pytest.mark.parametrize("method", ["ompbr", "joint"])
def test_data_is_noise_to_a_superimposed_pilot(method):
    grid, rng = Grid(16, 16, 3), np.random.default_rng(0)
    pattern = PilotPattern.superimposed(grid, 0.5)
    received = guarded.heard(grid, pattern, PATHS, 1e-3, rng)[1]
    found = dsp.Estimator(grid, pattern, method, 1e-3).estimate(received).paths
    assert len(found) <= 4 and dsp.nmse(PATHS, found, grid) < 3 * 2 * 3 / grid.size


def test_equal_paths_in_a_small_window_are_found_and_noise_is_not():
    grid, rng = Grid(16, 8, 3), np.random.default_rng(0)
    pattern = PilotPattern.impulse(grid, 3)
    paths, estimator = Paths([0, 1, 2, 3], [-3, 2, 0, -1], [0.5] * 4), dsp.Estimator(grid, pattern)
    assert len(estimator.estimate(guarded.heard(grid, pattern, paths, 0.01, rng)[1]).paths) == 4
    assert sum(len(estimator.estimate(oracle.noise(rng, 128)).paths) > 0 for _ in range(40)) <= 2
    assert estimator.estimate(np.zeros(128)) == dsp.Estimate.empty()
    assert not estimator.estimate(np.eye(128)[0]).paths  # Only a data cell holds anything.


@each_guard
def test_the_response_is_the_matched_filter(guard):
    grid, paths = Grid(16, 8, 3, guard=guard), Paths(2, 1.5, 0.5j)
    pattern = PilotPattern.impulse(grid, 3, energy=9)
    received = guarded.heard(grid, pattern, paths, 0, np.random.default_rng(0))[1]
    delays, dopplers, power = dsp.Estimator(grid, pattern).response(received)
    row, column = np.unravel_index(power.argmax(), power.shape)
    assert (delays[row], dopplers[column], power.max()) == pytest.approx((2, 1.5, 0.25), abs=1e-4)
    assert (np.diff(dopplers) == 0.25).all()


GRID = Grid(16, 8, 3)
IMPULSE, ONES = PilotPattern.impulse(GRID, 2, 1), np.ones(128)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dsp.Estimator(GRID, ONES, "threshold"), "needs a pilot of one impulse"),
        (lambda: dsp.Estimator(GRID, IMPULSE, threshold=0), "threshold must"),
        (lambda: dsp.Estimator(GRID, IMPULSE, delay_range=(0, 3)), "narrow delay_range"),
        (lambda: dsp.Estimator(GRID, IMPULSE, doppler_range=(-3, 3)), "narrow delay_range"),
    ],
)
def test_what_cannot_be_estimated_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("max_delay", "max_doppler"), [(0, 0), (0, 1), (0, None), (1, 0), (2, 0)])
@pytest.mark.parametrize("method", ["ompbr", "joint"])
def test_one_clear_row_column_or_cell_gives_the_gain(max_delay, max_doppler, method):
    grid, paths, rng = Grid(16, 8, 3), Paths(0, 0, 0.8), np.random.default_rng(0)
    pattern = PilotPattern.impulse(grid, max_delay, max_doppler)
    estimator = dsp.Estimator(grid, pattern, method, 1e-8)
    for _ in range(10):
        found = estimator.estimate(guarded.heard(grid, pattern, paths, 1e-8, rng)[1]).paths
        assert decibels(dsp.nmse(paths, found, grid)) < -50


@pytest.mark.parametrize("max_delay", [0, 1])
def test_too_few_clear_cells_need_the_noise(max_delay):
    with pytest.raises(ValueError, match=r"under three cells clear .* give noise_var"):
        dsp.Estimator(Grid(), PilotPattern.impulse(Grid(), max_delay, 0))
