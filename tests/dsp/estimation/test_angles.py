"""Estimates from several antennas, and their bound."""

import arrays
import numpy as np
import oracle
import pytest
from arrays import heard, matched_errors, through_the_air
from gnuradio.otfs_cs import dsp
from hypothesis import given, settings
from hypothesis import strategies as st

GRID, ARRAY = dsp.Grid(16, 16), dsp.LinearArray(4, spacing=0.5)
LOOSE = dsp.LinearArray(4, calibrated=False)
PILOT = dsp.constant_modulus_pilot(GRID)
PATHS = dsp.Paths([2.3, 7.8, 11.4], [-1.4, 3.2, 6.1], [0.8, 0.5j, -0.33], [-40.2, 12.7, 55.5])


@pytest.fixture(scope="module")
def estimator():
    return dsp.Estimator(GRID, PILOT, array=ARRAY)


def amid_data(paths, snr_db, seed):
    data = np.random.default_rng(seed).choice(dsp.Constellation().points, (2, GRID.size))
    return through_the_air([data[0], PILOT, data[1]], paths, GRID, ARRAY, snr_db, seed)[1]


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_paths_come_back_off_the_grid_at_any_scale(estimator, scale):
    found = estimator.estimate(scale * heard(PILOT, PATHS, GRID, ARRAY)).paths
    assert np.abs(matched_errors(found, PATHS)).max() < 1e-3 and len(found) == 3
    assert np.allclose(found.gain / scale, PATHS.gain, atol=1e-3)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    antennas=st.integers(2, 9),
    spacing=st.floats(0.1, 0.49),
    shape=st.sampled_from([(8, 8), (12, 7), (5, 16)]),
    place=st.tuples(st.floats(0, 4), st.floats(-3, 3), st.floats(-90, 90)),
    method=st.sampled_from(["joint", "ompbr"]),
)
def test_any_array_finds_a_path_from_anywhere(antennas, spacing, shape, place, method):
    grid, array = dsp.Grid(*shape), dsp.LinearArray(antennas, spacing)
    pilot, true = dsp.constant_modulus_pilot(grid), dsp.Paths(*place[:2], 1j, place[2])
    received = heard(pilot, true, grid, array, 1e-4)
    found = dsp.Estimator(grid, pilot, method, array=array).estimate(received).paths
    assert np.allclose([found.delay[0], found.doppler[0]], place[:2], atol=0.05)
    assert np.allclose(array.steering(found.angle_deg[0]), array.steering(place[2]), atol=0.1)


def test_a_wide_array_gives_the_lookalike_nearest_broadside():
    wide = dsp.LinearArray(4, spacing=1)
    received = heard(PILOT, dsp.Paths(3, 1, 1, 60), GRID, wide)
    angle = dsp.Estimator(GRID, PILOT, array=wide).estimate(received).paths.angle_deg
    assert angle == pytest.approx([np.degrees(np.arcsin(3**0.5 / 2 - 1))], abs=1e-3)


@pytest.mark.parametrize(("method", "refinements"), [("omp", 0), ("ompbr", 5)])
def test_the_papers_methods_match_their_dense_twin(method, refinements):
    grid, true = dsp.Grid(6, 4), dsp.Paths([1.3, 4.6], [-1.2, 0.7], [0.9, 0.4j], [-21, 37])
    pilot = dsp.constant_modulus_pilot(grid)
    received = heard(pilot, true, grid, ARRAY)
    estimator = dsp.Estimator(grid, pilot, method, 1e-9, 1, refinements, 2, array=ARRAY)
    delay, doppler, angle = arrays.ompbr(pilot, received, grid, ARRAY, refinements, 2)
    twin = dsp.Paths(delay, doppler, [1, 1], angle)
    assert np.abs(matched_errors(estimator.estimate(received).paths, twin)).max() < 1e-6


@pytest.mark.parametrize("band", [1.0, 0.74])
@pytest.mark.parametrize("array", [ARRAY, dsp.LinearArray(3, 0.3), LOOSE])
def test_the_bound_matches_a_numerical_fisher_matrix(array, band):
    close = dsp.Paths([2.3, 2.9, 7.8], [-1.4, -1.1, 3.2], PATHS.gain, [-40, -20, 55])
    bound = dsp.cramer_rao_bound(close, PILOT, GRID, 0.01, array, band)
    ours = [it for it in (bound.delay_var, bound.doppler_var, bound.angle_var) if it is not None]
    numerical = arrays.numerical_variances(close, PILOT, GRID, 0.01, array, band)
    assert np.allclose(ours, numerical, rtol=1e-4, atol=0)
    # Each real unknown takes half a noise variance, of the whole array's energy.
    unknowns = 3 * (5 if array.calibrated else 2 + 2 * array.antennas)
    whole = 0.01 * unknowns / 2 / (array.antennas * GRID.size)
    apart = dsp.cramer_rao_bound(PATHS, PILOT, GRID, 0.01, array)
    assert apart.nmse == pytest.approx(whole, rel=0.1)


@pytest.mark.parametrize("array", [ARRAY, LOOSE])
def test_deviations_are_the_bound_and_the_noise_is_measured(array):
    found = dsp.Estimator(GRID, PILOT, array=array).estimate(heard(PILOT, PATHS, GRID, ARRAY, 0.01))
    bound = dsp.cramer_rao_bound(PATHS, PILOT, GRID, 0.01, array)
    assert found.noise_var == pytest.approx(0.01, rel=0.1)
    assert found.snr_db == pytest.approx(20, abs=0.5)
    assert found.delay_std**2 == pytest.approx(bound.delay_var, rel=0.15)
    assert found.doppler_std**2 == pytest.approx(bound.doppler_var, rel=0.15)
    assert found.angle_std_deg**2 == pytest.approx(bound.angle_var if array is ARRAY else [], 0.15)


@pytest.mark.parametrize("snr_db", [10, 30])
def test_errors_through_the_physical_channel_are_near_the_bound(estimator, snr_db):
    rng, ratios = np.random.default_rng(snr_db), []
    for seed in range(40):
        places = rng.uniform(0, 14, 3), rng.uniform(-8, 8, 3)
        gain = PATHS.gain * np.exp(2j * np.pi * rng.random(3))
        true = dsp.Paths(*places, gain, rng.uniform(-60, 60, 3))
        found = estimator.estimate(amid_data(true, snr_db, seed))
        noise_var, true = 10 ** (-snr_db / 10), true.advanced(GRID)
        bound = dsp.cramer_rao_bound(true, PILOT, GRID, noise_var, ARRAY, found.band)
        variances = [bound.delay_var, bound.doppler_var, bound.angle_var]
        ratios.append(matched_errors(found.paths, true) ** 2 / variances)
    assert (np.abs(10 * np.log10(np.mean(ratios, axis=(0, 2)))) < 1.5).all()


@pytest.mark.parametrize("turn", range(8))
def test_two_paths_that_differ_only_by_15_degrees_are_resolved(estimator, turn):
    gain = np.array([1, np.exp(2j * np.pi * turn / 8)]) / 2**0.5
    true = dsp.Paths([5.4, 5.4], [2.3, 2.3], gain, [5, 20])
    found = estimator.estimate(amid_data(true, 20, turn)).paths
    assert np.sort(found.angle_deg[:2]) == pytest.approx([5, 20], abs=4)


@pytest.mark.parametrize("method", ["joint", "ompbr"])
def test_unknown_phases_give_each_antenna_its_gain(method):
    gains = ARRAY.gains(PATHS) * np.array([[0], [1.3j], [-0.7], [0.6 + 0.8j]])  # The first is dead.
    true = dsp.Paths(PATHS.delay, PATHS.doppler, antenna_gain=gains)
    estimator = dsp.Estimator(GRID, PILOT, method, array=LOOSE)
    found = estimator.estimate(heard(PILOT, true, GRID, LOOSE, 0.003)).paths
    assert found.angle_deg is None and (len(found) == 3 or method == "ompbr")
    assert np.allclose([found.delay[:3], found.doppler[:3]], [true.delay, true.doppler], atol=0.04)
    assert np.allclose(found.antenna_gain[:, :3], gains, atol=0.08)


@pytest.mark.parametrize("array", [ARRAY, LOOSE])
def test_noise_passes_for_a_path_about_as_often_as_asked(array):
    estimator, rng = (
        dsp.Estimator(GRID, PILOT, false_alarm=0.1, array=array),
        np.random.default_rng(0),
    )
    blocks = oracle.noise(rng, 300 * 4 * GRID.size).reshape(300, 4, -1)
    assert 0.03 < np.mean([len(estimator.estimate(it).paths) > 0 for it in blocks]) < 0.16


def test_a_pulse_is_part_of_the_atoms(estimator):
    pulse = dsp.Pulse()
    path, zak = oracle.pulsed_path(GRID, pulse, matched=True), oracle.idzt_matrix(GRID).conj()
    echoes = np.array(
        [path(PILOT, *place) for place in zip(PATHS.delay, PATHS.doppler, strict=True)]
    )
    found = estimator.estimate(ARRAY.gains(PATHS) @ echoes @ zak, pulse)
    assert found.band == 1 and np.abs(matched_errors(found.paths, PATHS)).max() < 0.01


def test_the_response_is_the_antennas_mean(estimator):
    received, alone = heard(PILOT, PATHS, GRID, ARRAY), dsp.Estimator(GRID, PILOT)
    mean = np.mean([alone.response(row)[2] for row in received], axis=0)
    assert np.allclose(estimator.response(received)[2], mean, atol=1e-6)


def test_one_antenna_is_estimated_as_with_no_array():
    received = heard(PILOT, PATHS, GRID, dsp.LinearArray(1), 0.01)
    lone, plain = dsp.Estimator(GRID, PILOT, array=dsp.LinearArray(1)), dsp.Estimator(GRID, PILOT)
    assert lone.estimate(received) == lone.estimate(received[0]) == plain.estimate(received[0])


def test_silence_and_nan_give_no_paths(estimator):
    received = np.zeros((4, GRID.size))
    assert estimator.estimate(received).paths.angle_deg.size == 0
    received[3, 9] = np.nan
    with pytest.warns(RuntimeWarning, match="NaN"):
        assert len(estimator.estimate(received).paths) == 0


@pytest.mark.parametrize("array", [dsp.LinearArray(2), LOOSE])
@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 1)])
@pytest.mark.parametrize("method", ["joint", "omp"])
@pytest.mark.filterwarnings("error")
def test_the_smallest_grids_give_finite_estimates(shape, array, method):
    grid = dsp.Grid(*shape)
    pilot = dsp.constant_modulus_pilot(grid)
    received = heard(pilot, dsp.Paths(0, 0, 1, 20), grid, array, 1e-6)
    found = dsp.Estimator(grid, pilot, method, array=array).estimate(received)
    assert np.isfinite([found.noise_var, *found.delay_std, *found.angle_std_deg]).all()


@pytest.mark.parametrize("shape", [(256,), (3, 256), (256, 4), (4, 512), (1, 4, 256)])
def test_another_shape_is_refused(estimator, shape):
    with pytest.raises(ValueError, match=r"must have shape \(4, 256\)"):
        estimator.estimate(np.ones(shape))


def test_what_an_array_cannot_do_is_refused(estimator):
    with pytest.raises(ValueError, match="rows of one length"):
        estimator.estimate([np.ones(256)] * 3 + [np.ones(255)])
    with pytest.raises(ValueError, match="joint, ompbr, omp"):
        dsp.Estimator(GRID, dsp.PilotPattern.impulse(GRID), "threshold", array=ARRAY)
