"""Every guard with every pattern, pulse and array, against dense matrices."""

import functools
import itertools

import guarded
import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import Grid, Paths, PilotPattern, dsp
from numpy.testing import assert_allclose

NOISE_VAR, TRIALS = 1e-3, 60
PILOTS = {
    "block": dsp.constant_modulus_pilot,
    "impulse": lambda grid: PilotPattern.impulse(grid, 6),
    "rows": lambda grid: PilotPattern.rows(grid, 12, 4),
    "superimposed": PilotPattern.superimposed,
}
PULSES = {"plain": None, "pulse": dsp.Pulse()}
ARRAYS = {
    "one": None,
    "calibrated": dsp.LinearArray(3),
    "free": dsp.LinearArray(2, calibrated=False),
}
WINDOW = {"delay_range": (0, 4), "doppler_range": (-2, 2)}


def each(*choices):
    return pytest.mark.parametrize("case", [*itertools.product(*choices)], ids="-".join)


class Scene:
    def __init__(self, guard, pulse, array):
        self.grid = Grid(24, 8, 4, guard=guard)
        self.pulse, self.array = PULSES[pulse], ARRAYS[array]
        places, gains, angles = ([1.3, 2.7], [0.4, -1.3]), np.array([0.8, 0.6j]), [-35, 20]
        antennas = np.arange(self.array.antennas if self.array else 1)
        self.gains = gains * np.exp(1j * np.pi * np.outer(antennas, np.sin(np.radians(angles))))
        self.paths = Paths(*places, gains, angles if self.array else None)
        if array == "free":
            self.paths = Paths(*places, antenna_gain=self.gains)
        self.matrix = self.dense(self.paths)

    def dense(self, paths):
        """H, with the antennas' rows one after another."""
        gains = [paths.gain] if self.array is None else self.array.gains(paths)
        units = [
            guarded.channel_matrix(self.grid, Paths(delay, doppler, 1), self.pulse)
            for delay, doppler in zip(paths.delay, paths.doppler, strict=True)
        ]
        return np.tensordot(gains, units, 1).reshape(-1, self.grid.size)

    def heard(self, cells, rng):
        received = self.matrix @ cells + oracle.noise(rng, len(self.matrix), NOISE_VAR)
        return received.reshape(len(self.gains), -1) if self.array else received


scene_of = functools.cache(Scene)


def qpsk(rng, count):
    return rng.choice(dsp.Constellation().points, count)


def unbiased(matrix, received):
    """The dense LMMSE, its noise, and the cells that it holds well: zeros swallow some echoes."""
    inverse = np.linalg.inv(matrix.conj().T @ matrix + NOISE_VAR * np.eye(matrix.shape[1]))
    errors = NOISE_VAR * np.diag(inverse).real
    held = errors < 5 * np.median(errors)
    assert held.mean() > 0.8
    return inverse @ (matrix.conj().T @ received) / (1 - errors), errors[held].mean(), held


def decibels(ratios):
    return 10 * np.log10(np.mean(ratios))


@each(guarded.GUARDS, PULSES, ARRAYS)
def test_the_matrix_and_its_error_are_the_dense_ones(case):
    scene = scene_of(*case)
    grid, pulse, array, true = scene.grid, scene.pulse, scene.array, scene.paths
    if array is None:
        assert_allclose(dsp.channel_matrix(true, grid, pulse=pulse), scene.matrix, atol=1e-4)
    else:
        assert_allclose(array.gains(true), scene.gains, atol=1e-9)
    places = true.delay + 0.03, true.doppler - 0.02
    wrong = Paths(*places, true.gain, true.angle_deg + 1 if case[2] == "calibrated" else None)
    if case[2] == "free":
        wrong = Paths(*places, antenna_gain=scene.gains * [[1], [1.1]])
    expected = np.sum(abs(scene.dense(wrong) - scene.matrix) ** 2) / np.sum(abs(scene.matrix) ** 2)
    assert dsp.nmse(true, wrong, grid, pulse, array) == pytest.approx(expected, rel=0.01)


@each(guarded.GUARDS, PULSES, ["one"], PILOTS)
def test_lmmse_is_the_dense_one(case):
    scene, rng = scene_of(*case[:3]), np.random.default_rng(0)
    pilot, size = PILOTS[case[3]](scene.grid), scene.grid.size
    known = pilot if isinstance(pilot, PilotPattern) else None
    data = qpsk(rng, known.data_size if known else size)
    received = scene.heard(known.place(data) if known else data, rng)
    matrix, left = scene.matrix, received
    if known:
        matrix, left = matrix[:, ~known.mask] * known.data_power**0.5, left - matrix @ known.values
    expected, error, held = unbiased(matrix, left)
    job = received, scene.paths, scene.grid, NOISE_VAR
    found = dsp.detect(*job, method="lmmse", known=known, pulse=scene.pulse)
    symbols = known.take(found.symbols) if known else found.symbols
    assert np.mean(abs(symbols - expected)[held] ** 2) < 0.1 * error


@each(guarded.GUARDS, PULSES, ARRAYS, ["block", "impulse", "rows"])
def test_sparse_paths_are_within_a_decibel_of_the_bound(case):
    scene, rng = scene_of(*case[:3]), np.random.default_rng(0)
    grid, pulse, array, pilot = scene.grid, scene.pulse, scene.array, PILOTS[case[3]](scene.grid)
    estimator, errors = dsp.Estimator(grid, pilot, array=array, **WINDOW), []
    for _ in range(TRIALS):
        cells = pilot if case[3] == "block" else pilot.place(qpsk(rng, pilot.data_size))
        found = estimator.estimate(scene.heard(cells, rng), pulse)
        errors.append(dsp.nmse(scene.paths, found.paths, grid, pulse, array))
    bound = dsp.cramer_rao_bound(scene.paths, pilot, grid, NOISE_VAR, array, found.band, pulse)
    assert abs(decibels(errors) - decibels(bound.nmse)) < 1


@each(guarded.GUARDS, PULSES, ARRAYS, PILOTS)
def test_the_receiver_does_as_well_as_the_dense_lmmse_with_the_true_channel(case):
    scene, rng = scene_of(*case[:3]), np.random.default_rng(0)
    grid, pilot, options = scene.grid, PILOTS[case[3]](scene.grid), {"array": scene.array, **WINDOW}
    is_pattern = isinstance(pilot, PilotPattern)
    estimator = dsp.Estimator(grid, pilot, **options)
    equalizer = dsp.Equalizer(grid, pilot, **options)
    data = qpsk(rng, pilot.data_size if is_pattern else grid.size)
    first = received = scene.heard(pilot.place(data) if is_pattern else pilot, rng)
    matrix = scene.matrix if is_pattern else scene.dense(scene.paths.advanced(grid))
    if is_pattern:
        left = received.ravel() - matrix @ pilot.values
        matrix = matrix[:, ~pilot.mask] * pilot.data_power**0.5
    else:
        left = matrix @ data + oracle.noise(rng, len(matrix), NOISE_VAR)
        received = left.reshape(first.shape)
    equalizer.start(first, estimator.estimate(first, scene.pulse))
    ideal, _, held = unbiased(matrix, left)
    ours = equalizer.equalize(received).symbols
    assert decibels(abs(ours - data)[held] ** 2) < decibels(abs(ideal - data)[held] ** 2) + 1


@pytest.mark.parametrize("rate", [None, 2e6])
def test_an_estimate_has_seconds_and_hertz_where_the_rate_is_known(rate):
    grid = Grid(16, 16, samp_rate=rate)
    pilot = dsp.constant_modulus_pilot(grid)
    received = dsp.apply_paths(pilot, Paths(2.5, -1.25, 1), grid)
    noisy = received + oracle.noise(np.random.default_rng(0), grid.size, 1e-4)
    found = dsp.Estimator(grid, pilot).estimate(noisy)
    physical = found.delay_s, found.doppler_hz, found.delay_std_s, found.doppler_std_hz
    if rate is None:
        assert physical == (None,) * 4
    else:
        deviations = found.delay_std / rate, found.doppler_std * rate / 256
        assert_allclose(physical, [[1.25e-6], [-1.25 * rate / 256], *deviations], rtol=0.01)
