"""Several users in one block, against dense matrices and against each user heard alone."""

import arrays
import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import dsp

GRID, WIDE = dsp.Grid(16, 8, 6), dsp.Grid(64, 16, 8)
ARRAY = dsp.LinearArray(4)


def pilots_for(grid, count, make=dsp.constant_modulus_pilot):
    return [make(grid, seed) for seed in range(count)]


def chirp(grid, user):
    return arrays.zadoff_chu(grid, (11, 37, 53)[user])


def shifted(step):
    return lambda grid, user: dsp.dzt(
        np.roll(dsp.idzt(dsp.constant_modulus_pilot(grid), grid), step * user), grid
    )


def heard(grid, pilots, channels, noise_var, rng):
    """Each user's echo, and the noise."""
    echoes = [oracle.through(grid, *it) for it in zip(channels, pilots, strict=False)]
    return echoes, oracle.noise(rng, grid.size, noise_var)


def db(values, axis=0):
    return 10 * np.log10(np.mean(values, axis))


def test_the_dense_bound_of_one_user_is_the_packages():
    paths, pilot = arrays.user_channel(GRID, 0, np.random.default_rng(0)), dsp.gaussian_pilot(GRID)
    scene = arrays.Scene(GRID, [pilot], [paths], ARRAY)
    bound = dsp.cramer_rao_bound(paths, pilot, GRID, 1.0, ARRAY)
    assert scene.nmse[0] == pytest.approx(bound.nmse, rel=1e-3)
    variances = np.array([bound.delay_var, bound.doppler_var, bound.angle_var])
    assert scene.variances[0] == pytest.approx(variances, rel=1e-3)


@pytest.mark.parametrize(
    ("levels", "snr_db", "guard", "make", "array"),
    [
        ((0, -20), 5, "rcp", dsp.constant_modulus_pilot, None),
        ((-20, 0), 60, "rcp", dsp.gaussian_pilot, None),
        ((0, -7, -13, -20), 15, "rcp", dsp.constant_modulus_pilot, None),
        ((-40, 0, -60, -20), 15, "rcp", dsp.constant_modulus_pilot, None),
        ((0, -10, -20), 20, "cp", dsp.constant_modulus_pilot, None),
        ((0, -10, -20), 20, "zp", dsp.gaussian_pilot, None),
        ((0, -20), 20, "rzp", dsp.constant_modulus_pilot, None),
        ((0, -10, -20), 20, "rcp", chirp, None),
        ((0, -10, -20), 20, "rcp", shifted(7), None),
        ((0, -7, -13, -20), 10, "rcp", dsp.constant_modulus_pilot, ARRAY),
    ],
)
def test_each_user_reaches_the_joint_bound_and_knows_it(levels, snr_db, guard, make, array):
    grid, rng = dsp.Grid(16, 8, 6, guard=guard), np.random.default_rng(0)
    pilots, noise_var = pilots_for(grid, len(levels), make), 10 ** ((min(levels) - snr_db) / 10)
    nmse, squares, claims, noises, kinds = [], [], [], [], []
    for _ in range(3):
        channels = [arrays.user_channel(grid, level, rng) for level in levels]
        scene = arrays.Scene(grid, pilots, channels, array)
        bounds = noise_var * np.array(scene.variances)
        for _ in range(12):
            found = dsp.estimate_users(scene.heard(noise_var, rng), pilots, grid, array=array)
            pairs = list(zip(found, channels, strict=True))
            nmse += [np.divide([dsp.nmse(b, a, grid, array=array) for a, b in pairs], scene.nmse)]
            error, claim = np.swapaxes(
                [arrays.nearest_errors(*it, bounds.shape[1]) for it in pairs], 0, 1
            )
            squares.append(error**2 / bounds)
            claims.append(claim**2 / bounds)
            noises.append(found[0].noise_var)
            kinds.extend(np.concatenate([it.kind for it in found]))
    assert abs(db(nmse) - db([noise_var])).max() < 1.5
    assert abs(db(squares, (0, 2, 3))).max() < 1.5
    assert abs(db(claims, (0, 2, 3))).max() < 1
    assert np.mean(noises) == pytest.approx(noise_var, rel=0.1)
    assert np.mean(np.equal(kinds, "point")) > 0.98


@pytest.mark.parametrize("array", [None, dsp.LinearArray(3, calibrated=False)])
@pytest.mark.parametrize("count", [3, 40])
def test_one_user_gets_what_the_estimator_gives(array, count):
    rng, pilot = np.random.default_rng(0), 3 * dsp.gaussian_pilot(GRID)
    delay, doppler, angle = rng.uniform([0, -3, -60], [6, 3, 60], (count, 3)).T
    paths = dsp.Paths(delay, doppler / count * 3, oracle.noise(rng, count), angle)
    block = arrays.heard(pilot, paths, GRID, array or dsp.LinearArray(1), 0.01).squeeze()
    (found,) = dsp.estimate_users(block, [pilot], GRID, array=array)
    alone = dsp.Estimator(GRID, pilot, array=array).estimate(block)
    assert dsp.nmse(alone.exact, found, GRID, array=array) < 1e-8
    assert found.kind.tolist() == alone.kind.tolist()
    assert found.delay_std == pytest.approx(alone.delay_std, rel=0.01)
    assert found.snr_db == pytest.approx(alone.snr_db, abs=0.1)


def test_silent_users_get_paths_no_more_often_than_false_alarm_says():
    rng, pilots, alarms = np.random.default_rng(0), pilots_for(GRID, 4), 0
    for draw in range(300):
        channels = [arrays.user_channel(GRID, 10 * (draw % 7), rng)] if draw % 3 else []
        echoes, noise = heard(GRID, pilots, channels, 0.01, rng)
        found = dsp.estimate_users(sum(echoes) + noise, pilots, GRID)[len(channels) :]
        alarms += any(len(it.paths) for it in found)
        assert all(len(it.paths) or it.snr_db == -np.inf for it in found)
    assert alarms <= 9  # 3 are due, and more than 9 come once in 1000 times.


def test_many_equal_users_do_not_hide_each_other():
    grid, rng = dsp.Grid(16, 16), np.random.default_rng(0)
    pilots = pilots_for(grid, 8)
    for _ in range(10):
        channels = [arrays.user_channel(grid, 0, rng) for _ in pilots]
        echoes, noise = heard(grid, pilots, channels, 0.01, rng)
        found = dsp.estimate_users(sum(echoes) + noise, pilots, grid)
        assert max(dsp.nmse(*it, grid) for it in zip(channels, found, strict=True)) < 3e-3


@pytest.mark.parametrize(
    ("levels", "make"),
    [
        ((0, -20), dsp.constant_modulus_pilot),
        ((-20, 0), dsp.constant_modulus_pilot),
        ((-20, 0), shifted(-12)),
    ],
)
def test_a_user_with_scattering_costs_the_others_little(levels, make):
    rng, pilots = np.random.default_rng(0), pilots_for(WIDE, 3, make)
    ratios, scores, alarms = [], [], 0
    for _ in range(6):
        channels = [arrays.cloud(levels[0], rng), arrays.user_channel(WIDE, levels[1], rng)]
        echoes, noise = heard(WIDE, pilots, channels, 1e-5, rng)
        found = dsp.estimate_users(sum(echoes) + noise, pilots, WIDE)
        alone = [dsp.Estimator(WIDE, pilots[i]).estimate(echoes[i] + noise) for i in range(2)]
        ratios += [[[dsp.nmse(channels[i], it[i], WIDE) for i in (0, 1)] for it in (found, alone)]]
        scores.append(np.divide(*arrays.nearest_errors(found[1], channels[1], 2)))
        alarms += len(found[2].paths) > 0
        assert found[0].diffuse_db > -1 and found[1].diffuse_db < -20
        assert found[0].noise_var == pytest.approx(1e-5, rel=0.15)
    assert np.subtract(*db(ratios)).max() < 1.5
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4 and alarms <= 1


def test_physical_delays_give_true_points_on_the_middle_of_the_band():
    grid, rng, scores = dsp.Grid(32, 16, 24), np.random.default_rng(0), []
    pilots = pilots_for(grid, 2)
    for seed in range(12):
        channels = [arrays.user_channel(dsp.Grid(32, 16, 8), level, rng) for level in (0, -20)]
        block = sum(
            arrays.through_the_air([pilot], paths, grid, ARRAY, snr_db, seed)[0]
            for pilot, paths, snr_db in zip(pilots, channels, (35, 300), strict=True)
        )
        found = dsp.estimate_users(block, pilots, grid, array=ARRAY)
        assert found[0].band == found[1].band < 1
        scores += [
            [np.divide(*arrays.nearest_errors(*it, 3)) for it in zip(found, channels, strict=True)]
        ]
    assert abs(db(np.square(scores), (0, 2, 3))).max() < 1.5


def test_a_strong_users_error_at_the_bands_edges_does_not_hide_a_weak_cloud():
    grid, rng, antenna = dsp.Grid(64, 16, 16), np.random.default_rng(0), dsp.LinearArray(1)
    pilots = pilots_for(grid, 2)
    for seed in range(8):
        channels = arrays.user_channel(grid, 0, rng), arrays.cloud(-20, rng)
        strong, weak = (
            arrays.through_the_air([pilot], paths, grid, antenna, snr_db, seed).ravel()
            for pilot, paths, snr_db in zip(pilots, channels, (300, 35), strict=True)
        )
        found = dsp.estimate_users(strong + weak, pilots, grid)
        assert found[0].band < 1 and dsp.nmse(channels[0], found[0], grid) < 1e-4
        # Against ideal delays, a field stops at about −18 dB for a lone user too.
        assert dsp.nmse(channels[1], found[1], grid) < 0.05


def test_kinds_belong_to_each_user():
    pilots = pilots_for(WIDE, 3)
    channels = dsp.Paths(3, 1, 1), dsp.Paths([3, 9.5], [1, 0], [0.1, 0.05]), dsp.Paths(3.01, 1, 0.1)
    echoes, noise = heard(WIDE, pilots, channels, 1e-4, np.random.default_rng(0))
    found = dsp.estimate_users(sum(echoes) + noise, pilots, WIDE, false_alarm=1e-6)
    assert [it.kind.tolist() for it in found] == [["point"], ["point", "outside"], ["point"]]


def test_options_and_units_hold_for_each_user():
    grid, pulse, rng = dsp.Grid(16, 8, 6, samp_rate=1e6), dsp.Pulse(), np.random.default_rng(0)
    pilots = np.array(pilots_for(grid, 2)) * [[1e-12], [3e-10]]
    channels = [arrays.user_channel(grid, level, rng) for level in (0, -70)]
    echoes = [
        oracle.pulsed_matrix(grid, paths, pulse, True) @ pilot
        for paths, pilot in zip(channels, pilots, strict=True)
    ]
    block = dsp.dzt(sum(echoes) + oracle.noise(rng, grid.size, 1e-30), grid)
    options = {"pulse": pulse, "noise_var": 1e-30, "false_alarm": 1e-6}
    found = dsp.estimate_users(block, iter(pilots), grid, **options)
    fewer = dsp.estimate_users(block, pilots, grid, max_paths=2, **options)
    for it, cut, paths, echo in zip(found, fewer, channels, echoes, strict=True):
        assert it.paths.gain == pytest.approx(paths.gain, rel=0.02)
        assert it.delay_s == pytest.approx(paths.delay / 1e6, abs=1e-8)
        assert it.snr_db == pytest.approx(db(abs(echo) ** 2 / 1e-30), abs=0.1)
        assert (it.noise_var, it.pulse) == (1e-30, pulse)
        assert cut.paths.delay == pytest.approx(paths.delay[:2], abs=0.2)


def test_silence_and_nan_give_empty_estimates():
    pilots, block = pilots_for(GRID, 2), np.zeros((4, GRID.size))
    assert dsp.estimate_users(block, pilots, GRID, array=ARRAY) == [dsp.Estimate.empty(ARRAY)] * 2
    with pytest.warns(RuntimeWarning, match="NaN"):
        assert dsp.estimate_users(block[0] * np.nan, pilots, GRID) == [dsp.Estimate.empty()] * 2


@pytest.mark.parametrize("guard", ["rcp", "cp", "zp", "rzp"])
@pytest.mark.parametrize("shift", [(0, 0), (0.3, -7.25), (1, 2), (0, 8)])
def test_a_pilot_that_is_an_echo_of_another_is_refused(guard, shift):
    grid = dsp.Grid(16, 8, 6, guard=guard)
    pilots = pilots_for(grid, 2)
    pilots.append(dsp.apply_paths(pilots[1], dsp.Paths(*shift, 0.1j), grid))
    with pytest.raises(ValueError, match=r"pilots\[2\] is like pilots\[1\] shifted.*seed of its"):
        dsp.estimate_users(pilots[0], pilots, grid)


def test_a_narrower_window_tells_shifted_pilots_apart():
    pilots = pilots_for(GRID, 2, shifted(6))
    with pytest.raises(ValueError, match="by 6 samples and 0 bins"):
        dsp.estimate_users(pilots[1], pilots, GRID)
    found = dsp.estimate_users(pilots[1], pilots, GRID, delay_range=(0, 5))
    assert [it.paths.delay.round(3).tolist() for it in found] == [[], [0]]
    block = oracle.through(GRID, arrays.cloud(0, np.random.default_rng(0)), pilots[1])
    with pytest.warns(RuntimeWarning, match="three cells narrower"):
        dsp.estimate_users(block, pilots, GRID, delay_range=(0, 5))


PILOTS = pilots_for(GRID, 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pilots": [arrays.zadoff_chu(GRID, 1), PILOTS[0]]}, r"pilots\[0\] is like itself"),
        ({"pilots": PILOTS[0]}, "pilots must list a block of 128"),
        ({"pilots": None}, "pilots must list"),
        ({"pilots": []}, "1 to 64 users"),
        ({"pilots": pilots_for(GRID, 65)}, "1 to 64 users"),
        ({"pilots": [PILOTS[0], PILOTS[1][:-1]]}, r"pilots\[1\].*128 symbols"),
        ({"pilots": [PILOTS[0], 0 * PILOTS[1]]}, r"pilots\[1\].*all zeros"),
        ({"pilots": [np.nan * PILOTS[0]]}, r"pilots\[0\].*finite"),
        ({"pilots": [dsp.PilotPattern.impulse(GRID)]}, "whole pilot blocks"),
        ({"pilots": dsp.PilotPattern.impulse(GRID)}, "whole pilot blocks"),
        ({"received": PILOTS[0][:-1]}, "received"),
        ({"array": ARRAY}, r"shape \(4, 128\)"),
        ({"grid": (16, 8)}, "grid"),
        ({"method": "ompbr"}, 'only method "joint"'),
        ({"refinements": 3}, "refinements"),
        ({"noise_var": -1}, "noise_var"),
        ({"max_paths": 0}, "max_paths"),
        ({"false_alarm": 2}, "false_alarm"),
        ({"delay_range": (3, 1)}, "delay_range"),
        ({"pulse": 0.35}, "pulse"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dsp.estimate_users(**{"received": PILOTS[0], "pilots": PILOTS, "grid": GRID} | change)
