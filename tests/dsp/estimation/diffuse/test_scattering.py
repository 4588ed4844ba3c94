"""`joint` on what is not an isolated path: scattering, clutter, filters and paths outside."""

import gc
import itertools

import numba
import numpy as np
import oracle
import pytest
import scattering
from gnuradio.otfs_cs import dsp
from hypothesis import given, settings
from hypothesis import strategies as st

GRID = dsp.Grid(64, 16, 16)
PILOT = dsp.constant_modulus_pilot(GRID)
ESTIMATOR = dsp.Estimator(GRID, PILOT)
QPSK = dsp.Constellation().points


def decibels(ratios):
    return 10 * np.log10(np.mean(ratios))


def estimate(channel, snr_db, rng):
    return ESTIMATOR.estimate(scattering.heard(PILOT, channel, GRID, snr_db, rng))


@pytest.mark.parametrize("count", [1, 24], ids=["one ray", "jakes"])
@pytest.mark.parametrize("speed", [3, 120, 500])
@pytest.mark.parametrize("profile", ["EVA", "ETU", "TDL-A"])
def test_the_error_falls_with_the_noise_as_a_wiener_filters_does(profile, speed, count):
    rng, errors = np.random.default_rng(0), {snr_db: [] for snr_db in (0, 10, 30, 50)}
    for _ in range(10):
        channel = scattering.rays(profile, speed, count, rng)
        # The filter's error does not depend on how strong a draw is, so neither may ours.
        power = np.mean(abs(scattering.heard(PILOT, channel, GRID, 300, rng)) ** 2)
        for snr_db, row in errors.items():
            row.append(power * dsp.nmse(dsp.Paths(*channel), estimate(channel, snr_db, rng), GRID))
    for snr_db, row in errors.items():
        told = scattering.wiener_nmse(profile, speed, snr_db)
        assert decibels(np.divide(row, told)) < (4.5 if snr_db else 6)


def test_an_estimate_goes_wherever_paths_go():
    grid, rng = dsp.Grid(32, 8, 8), np.random.default_rng(0)
    pilot, data = dsp.constant_modulus_pilot(grid), rng.choice(QPSK, grid.size)
    channel = scattering.rays("EVA", 2000, 24, rng, grid.size)
    found = dsp.Estimator(grid, pilot).estimate(scattering.heard(pilot, channel, grid, 50, rng))
    true = oracle.channel_matrix(grid, dsp.Paths(*channel))
    matrix = dsp.channel_matrix(found, grid)
    error = np.sum(abs(matrix - true) ** 2) / np.sum(abs(true) ** 2)
    assert error < 1e-5 and dsp.nmse(dsp.Paths(*channel), found, grid) == pytest.approx(error, 0.01)
    assert 10 * error < dsp.nmse(dsp.Paths(*channel), found.paths, grid) < 0.01
    assert abs(dsp.channel_matrix(found, grid, "operator") @ data - matrix @ data).max() < 1e-4
    received = scattering.heard(data, channel, grid, 50, rng)
    for block in (
        dsp.lmmse(received, found, grid, 1e-4),
        dsp.detect(received, found, grid, 1e-4, method="ep"),
    ):
        assert np.mean(abs(block.symbols - data) ** 2) < 0.02 and block.paths == found.paths


@pytest.mark.parametrize("guard", ["rcp", "cp", "zp"])
@pytest.mark.parametrize("setup", ["block", "pulse", "rows", "array"])
def test_any_frame_gets_a_field(guard, setup):
    grid, rng, errors = dsp.Grid(32, 16, 8, guard=guard), np.random.default_rng(0), []
    pilot, pulse = dsp.constant_modulus_pilot(grid), dsp.Pulse() if setup == "pulse" else None
    pattern = dsp.PilotPattern.rows(grid, 24, 8) if setup == "rows" else None
    array = dsp.LinearArray(2) if setup == "array" else None
    estimator = dsp.Estimator(grid, pattern or pilot, doppler_range=(-3, 3), array=array)
    for _ in range(4):
        channel = scattering.rays("EVA", 500, 24, rng, grid.size)
        truth = dsp.Paths(*channel, rng.uniform(-60, 60, len(channel[0])) if array else None)
        cells = pattern.place(rng.choice(QPSK, pattern.data_size)) if pattern else pilot
        each = array.gains(truth) if array else [truth.gain]
        parts = [dsp.channel_matrix(dsp.Paths(*channel[:2], it), grid, pulse=pulse) for it in each]
        received = np.squeeze([it @ cells + oracle.noise(rng, grid.size, 1e-4) for it in parts])
        found = estimator.estimate(received, pulse)
        assert found.lattice is not None
        errors.append(dsp.nmse(truth, found, grid, array=array))
    assert decibels(errors) < (-35 if pattern else -44)


def test_the_spectrum_shows_where_the_power_is():
    rng = np.random.default_rng(0)
    cloud, point = scattering.rays("EVA", 500, 24, rng), ([12.3], [5.2], [0.5])
    channel = tuple(map(np.append, cloud, point))
    found = estimate(channel, 30, rng)
    delays, dopplers, power = found.spectrum()
    spread = np.mean(abs(scattering.heard(PILOT, cloud, GRID, 300, rng)) ** 2)
    assert power.shape == (len(delays), len(dopplers))
    assert power[np.ix_(abs(delays - 12.3) < 1, abs(dopplers - 5.2) < 1)].sum() == pytest.approx(
        0.25, 0.05
    )
    assert power[np.ix_(delays < 6, abs(dopplers) < 2)].sum() == pytest.approx(spread, 0.1)
    assert found.diffuse_db == pytest.approx(decibels(spread / (spread + 0.25)), abs=0.3)
    (index,) = np.flatnonzero((found.kind == "point") & (found.paths.delay > 10))
    assert abs(found.paths.delay[index] - 12.3) < 4 * found.delay_std[index] < 0.01


def test_an_estimate_without_paths_has_no_power():
    found = dsp.Estimate.empty()
    assert not found.spectrum()[2].any() and found.diffuse_db == -np.inf and not len(found.kind)


@pytest.mark.parametrize("snr_db", [10, 40])
def test_separate_paths_are_points_at_the_bound(snr_db):
    rng, points, ratios = np.random.default_rng(0), [], []
    for count in [*range(3, 11)] * 12:
        channel = scattering.apart(count, rng, (0, 16), (-8, 8))
        found, truth = estimate(channel, snr_db, rng), dsp.Paths(*channel)
        bound = dsp.cramer_rao_bound(truth, PILOT, GRID, 10 ** (-snr_db / 10)).nmse
        points.append(min(np.sum(found.kind == "point") / count, 1))
        ratios.append(dsp.nmse(truth, found, GRID) / bound)
    assert np.mean(points) > 0.97 and decibels(ratios) < 1


@pytest.mark.parametrize("guard", ["rcp", "cp"])
def test_many_paths_are_all_found_though_some_are_close(guard):
    grid, rng = dsp.Grid(64, 64, 48, guard=guard), np.random.default_rng(0)
    pilot, (delay, doppler, gain) = (
        dsp.gaussian_pilot(grid),
        scattering.apart(30, rng, (0, 46), (-20, 20), 3),
    )
    close = np.append(delay, delay[gain.argmax()] + 1.2), np.append(doppler, doppler[gain.argmax()])
    truth = dsp.Paths(*close, np.append(gain, 0.3))
    received = dsp.apply_paths(pilot, truth, grid) + oracle.noise(rng, grid.size, 1e-3)
    found = dsp.Estimator(grid, pilot, false_alarm=1e-4).estimate(received)
    assert found.kind.tolist() == ["point"] * 31 and dsp.nmse(truth, found, grid) < 3e-5


@pytest.mark.parametrize("speed", [3, 120, 500])
def test_the_deviations_of_points_hold_beside_a_cluster(speed):
    rng = np.random.default_rng(0)
    channels = [scattering.rays("EVA", speed, 1, rng) for _ in range(200)]
    misses = np.concatenate([scattering.misses(estimate(it, 30, rng), it) for it in channels])
    assert len(misses) >= 200 and np.mean(misses < 2) >= 0.8 and np.mean(misses > 6) <= 0.03


@pytest.mark.parametrize(("gap", "snr_db", "kind"), [(0.6, 40, "point"), (0.3, 5, "diffuse")])
def test_a_close_pair_is_two_points_only_if_it_is_resolved(gap, snr_db, kind):
    channel = np.array([5, 5 + gap]), np.array([1.0, 1.0 + gap]), np.array([0.7, 0.7j])
    assert estimate(channel, snr_db, np.random.default_rng(0)).kind.tolist() == [kind] * 2


@pytest.mark.parametrize("beyond", [0.7, 1.0, 1.5, 2.0])
@pytest.mark.parametrize("side", ["early", "late", "low", "high"])
def test_a_path_outside_is_one_path_and_spoils_no_other(side, beyond):
    estimator = dsp.Estimator(GRID, PILOT, doppler_range=(-3, 3), false_alarm=1e-4)
    rng, misses = np.random.default_rng(0), []
    for _ in range(20):
        inside = scattering.apart(2, rng, (1, 15), (-2, 2), 1.5)
        delay = {"early": -beyond, "late": 16 + beyond}.get(side, rng.uniform(0, 16))
        doppler = {"low": -3 - beyond, "high": 3 + beyond}.get(side, rng.uniform(-3, 3))
        channel = tuple(map(np.append, inside, (delay, doppler, 1.1)))
        found = estimator.estimate(scattering.heard(PILOT, channel, GRID, 30, rng))
        assert found.kind.tolist() == ["outside", "point", "point"]
        assert abs(found.paths.gain[0]) == pytest.approx(1.1, 0.01) and max(found.delay_std) < 0.003
        misses.extend(scattering.misses(found, inside))
    assert np.mean(np.less(misses, 2)) > 0.75


PATTERNS = {
    "impulse": dsp.PilotPattern.impulse(dsp.Grid(64, 16, 6)),
    "tight impulse": dsp.PilotPattern.impulse(dsp.Grid(32, 16, 6), 6),
    "rows": dsp.PilotPattern.rows(dsp.Grid(32, 16, 6), 14, 6),
}


@pytest.mark.parametrize("beyond", [0.7, 1.0, 1.5, 2.0])
@pytest.mark.parametrize("pattern", PATTERNS.values(), ids=PATTERNS)
def test_a_path_outside_is_found_beside_data_whatever_came_before(pattern, beyond):
    grid, rng = pattern.grid, np.random.default_rng(0)
    estimator = dsp.Estimator(grid, pattern, doppler_range=(-3, 3), false_alarm=1e-4)
    places = [(-beyond, 1.2), (6 + beyond, -0.4), (2.7, -3 - beyond), (4.2, 3 + beyond)]
    for outside in [[], *([(*place, 0.7)] for place in places)] * 4:
        inside = zip(*scattering.apart(2, rng, (1, 5), (-2, 2), 1.5), strict=True)
        channel = tuple(map(np.array, zip(*inside, *outside, strict=True)))
        cells = pattern.place(rng.choice(QPSK, pattern.data_size))
        found = estimator.estimate(scattering.heard(cells, channel, grid, 30, rng))
        assert sorted(found.kind) == ["outside"] * len(outside) + ["point"] * 2
        assert scattering.misses(found, channel).max() < 5 and max(found.delay_std) < 0.05


@pytest.mark.parametrize("range_m", [316, 322, 330])
def test_a_target_beyond_the_guard_is_none(range_m):
    grid, rng = dsp.Grid(64, 64, 64, 30.72e6), np.random.default_rng(0)
    data, radar = rng.choice(QPSK, (2, grid.size)), dsp.Radar(24e9)
    paths = dsp.Paths(np.array([75, range_m]) / radar.bin_size(grid)[0], [3.3, -5.1], [1, 1])
    heard = dsp.BlockChannel(grid, paths, 0.03).process(dsp.modulate(data.ravel(), grid))
    found = dsp.Estimator(grid, data[1]).estimate(dsp.demodulate(heard, grid)[grid.size :])
    assert radar.targets(found, grid).range_m == pytest.approx([75], abs=0.1)
    assert "outside" in found.kind


@pytest.mark.parametrize(
    ("wind", "clutter_db", "wander"), [(0, -20, 0), (0.2, -10, 0), (0, -36, 0), (0.2, -20, 0.05)]
)
def test_movers_are_the_points_in_clutter(wind, clutter_db, wander):
    grid, rng, scores = dsp.Grid(64, 64, 64, 30.72e6), np.random.default_rng(0), []
    estimator = dsp.Estimator(grid, dsp.constant_modulus_pilot(grid))
    for _ in range(10):
        channel, data = scattering.radar(rng, wind, clutter_db), rng.choice(QPSK, grid.size)
        found = estimator.estimate(
            scattering.heard(data, channel, grid, 30, rng, wander), sent=data
        )
        scores.append(scattering.radar_score(found, channel))
        targets, ids = dsp.Radar(24e9).targets(found, grid), dsp.PathLabeler(grid).label(found)
        points = np.flatnonzero(found.kind == "point").tolist()
        assert targets.path.tolist() == np.flatnonzero(ids >= 0).tolist() == points
    movers, false_movers, others = np.mean(scores, axis=0)
    assert movers >= 3 * (0.8 if wander else 0.95)
    assert false_movers <= (1 if wander else 0.2) and others <= 2


def test_a_radios_filter_gives_no_false_point():
    estimator, rng = dsp.Estimator(GRID, PILOT, false_alarm=1e-4), np.random.default_rng(0)
    for _ in range(20):
        paths = scattering.apart(3, rng, (2, 14), (-6, 6), 3)
        delays, weights = np.array([-0.6, -0.2, 0.1, 0.5]), np.array([0.2j, 0.6, 0.5, -0.25])
        channel = np.add.outer(paths[0], delays), paths[1].repeat(4), np.outer(paths[2], weights)
        found = estimator.estimate(scattering.heard(PILOT, map(np.ravel, channel), GRID, 40, rng))
        is_point = found.kind == "point"
        gaps = np.hypot(
            found.paths.delay[:, None] - paths[0], found.paths.doppler[:, None] - paths[1]
        )
        assert (gaps[is_point].min(axis=1, initial=9) < 0.7).all()


def test_no_kernel_compiles_once_an_estimator_is_made():
    def loaded():
        kernels = (
            it for it in gc.get_objects() if isinstance(it, numba.core.dispatcher.Dispatcher)
        )
        return sum(len(it.signatures) for it in kernels)

    rng, pattern = np.random.default_rng(0), dsp.PilotPattern.rows(GRID, 40, 16)
    cells, beside_data = pattern.place(np.ones(pattern.data_size)), dsp.Estimator(GRID, pattern)
    before = loaded()
    for speed, count, snr_db in itertools.product((3, 500), (1, 24), (0, 20, 50)):
        channel = scattering.rays("ETU", speed, count, rng)
        estimate(channel, snr_db, rng)
        beside_data.estimate(scattering.heard(cells, channel, GRID, snr_db, rng))
    assert loaded() == before


@settings(max_examples=150)
@given(
    shape=st.sampled_from([(4, 4), (7, 5), (16, 16), (32, 8)]),
    guard=st.sampled_from(["rcp", "cp", "zp"]),
    method=st.sampled_from(["joint", "joint", "ompbr", "omp"]),
    window=st.tuples(st.floats(0, 3), st.floats(0, 2)),
    count=st.sampled_from([1, 3, 8, 60]),
    spread=st.tuples(st.floats(0, 6), st.floats(0, 4)),
    snr_db=st.floats(-10, 80),
    max_paths=st.sampled_from([1, 2, 5, 64]),
    seed=st.integers(0, 1000),
)
def test_no_channel_gives_nan(shape, guard, method, window, count, spread, snr_db, max_paths, seed):
    grid, rng = dsp.Grid(*shape, 3, guard=guard), np.random.default_rng(seed)
    pilot, ranges = dsp.gaussian_pilot(grid), {"delay_range": (0, window[0])}
    ranges["doppler_range"] = -window[1], window[1]
    places = rng.uniform(0, spread[0], count), rng.uniform(-spread[1], spread[1], count)
    truth = dsp.Paths(*places, oracle.noise(rng, count, 1 / count))
    received = dsp.apply_paths(pilot, truth, grid) + oracle.noise(
        rng, grid.size, 10 ** (-snr_db / 10)
    )
    found = dsp.Estimator(grid, pilot, method, max_paths=max_paths, **ranges).estimate(received)
    numbers = found.noise_var, found.paths.gain, found.delay_std, found.doppler_std
    assert np.isfinite(np.hstack([*numbers, found.exact.gain, found.spectrum()[2].ravel()])).all()
    assert len(found.kind) == len(found.paths) <= max_paths and found.diffuse_db <= 0
