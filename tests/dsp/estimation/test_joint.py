"""The joint estimator and the tracker, against SciPy's least squares on dense atoms."""

import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.estimation.interface import Window
from gnuradio.otfs_cs.dsp.estimation.tracker import PathTracker
from gnuradio.otfs_cs.dsp.frame.belief import Belief
from gnuradio.otfs_cs.dsp.frame.waveform import Waveform

GRID = dsp.Grid()
PILOT = dsp.constant_modulus_pilot(GRID)
TO_CELLS = oracle.idzt_matrix(GRID).conj().T
NOISE_VAR = 0.01
LEFT = 0.14  # In noise variances: 0.1 dB on top of the error at the bound, two for each path.


def three_paths(rng):
    delay = rng.permutation([2, 7, 12]) + rng.uniform(0, 2, 3)
    gain = np.array([0.8, 0.5, 0.33]) * np.exp(2j * np.pi * rng.random(3))
    return dsp.Paths(delay, rng.uniform(-6, 6, 3), gain)


def heard(atom, paths):
    rays = zip(paths.delay, paths.doppler, paths.gain, strict=True)
    return sum(gain * atom(delay, doppler) for delay, doppler, gain in rays)


def assert_is_the_best_fit(found, atom, received, truth):
    best = dsp.Paths(*oracle.best_fit(atom, received, truth))
    assert len(found) == len(best)
    left = np.sum(np.abs(heard(atom, found) - heard(atom, best)) ** 2) / NOISE_VAR
    assert left < LEFT
    for name in ("delay", "doppler", "gain"):
        assert getattr(found, name) == pytest.approx(getattr(best, name), abs=3e-3)


@pytest.mark.parametrize("pulse", [None, dsp.Pulse(2), dsp.Pulse(4, 0.2)])
def test_joint_lands_on_the_least_squares_paths(pulse):
    path, rng = oracle.pulsed_path(GRID, pulse, matched=True), np.random.default_rng(0)
    estimator = dsp.Estimator(GRID, PILOT, false_alarm=1e-6)

    def atom(delay, doppler):
        return path(PILOT, delay, doppler)

    for _ in range(8):
        paths = three_paths(rng)
        received = heard(atom, paths) + oracle.noise(rng, GRID.size, NOISE_VAR)
        estimate = estimator.estimate(TO_CELLS @ received, pulse)
        assert estimate.band == 1
        assert_is_the_best_fit(estimate.paths, atom, received, paths)
        left = np.sum(np.abs(received - heard(atom, estimate.paths)) ** 2)
        assert estimate.noise_var == pytest.approx(left / (GRID.size - 2 * 3), rel=0.01)


def test_on_a_narrowed_band_joint_lands_on_the_least_squares_paths_of_that_band():
    path, rng = oracle.pulsed_path(GRID), np.random.default_rng(0)
    estimator = dsp.Estimator(GRID, PILOT, false_alarm=1e-6)
    pulsed = oracle.pulsed_path(GRID, dsp.Pulse(2), matched=True)  # The estimator is not told.
    for _ in range(8):
        paths = three_paths(rng)
        received = heard(lambda *at: pulsed(PILOT, *at), paths)
        received += oracle.noise(rng, GRID.size, NOISE_VAR)
        estimate = estimator.estimate(TO_CELLS @ received)
        assert estimate.band < 1
        bins = round(estimate.band * GRID.size)
        centre = np.average(paths.doppler, weights=np.abs(paths.gain) ** 2)
        kept = round(centre - (bins - 1) / 2) + np.arange(bins)

        click = 1 / (1 + np.exp(-2j * np.pi * (kept - kept.mean()) / GRID.size))

        def in_band(samples, kept=kept, click=click):
            spectrum = np.fft.fft(samples, norm="ortho")[kept]
            return spectrum - click * np.vdot(click, spectrum) / np.vdot(click, click)

        def atom(delay, doppler, in_band=in_band):
            return in_band(path(PILOT, delay, doppler))

        assert_is_the_best_fit(estimate.paths, atom, in_band(received), paths)


def new_tracker(pulse=None):
    waveform = Waveform(GRID, pulse)
    return PathTracker(waveform, Window.of(waveform, None, None), 24, 1e-8, 0.05)


@pytest.mark.parametrize("pulse", [None, dsp.Pulse(2)])
def test_the_tracker_estimates_one_block_as_joint_does(pulse):
    path, rng = oracle.pulsed_path(GRID, pulse), np.random.default_rng(0)
    for _ in range(4):
        paths = three_paths(rng)
        clean = heard(lambda *at: path(PILOT, *at), paths)
        received = clean + oracle.noise(rng, clean.size, NOISE_VAR)
        state = new_tracker(pulse).estimate(received.astype(np.complex64), Belief(PILOT))
        assert_is_the_best_fit(state.channel.paths(), lambda *at: path(PILOT, *at), received, paths)
        assert state.noise_var == pytest.approx(np.mean(np.abs(received - clean) ** 2), rel=0.05)


def test_the_tracker_gains_from_earlier_blocks_until_it_forgets_them():
    path, rng, errors = oracle.pulsed_path(GRID), np.random.default_rng(0), []
    for _ in range(20):
        tracker, state, first = new_tracker(), None, three_paths(rng)
        for b in range(4):
            paths, cells = first.advanced(GRID, b), rng.permutation(PILOT)
            received = heard(lambda *at, cells=cells: path(cells, *at), paths)
            received = (received + oracle.noise(rng, GRID.size, NOISE_VAR)).astype(np.complex64)
            state = state and state._replace(channel=tracker.advance(state.channel))
            state = tracker.estimate(received, Belief(cells), state)
            assert tracker.remembers == (b > 0)
        tracker.forget()
        alone = tracker.estimate(received, Belief(cells), state)
        errors.append([dsp.nmse(paths, each.channel.paths(), GRID) for each in (state, alone)])
    with_past, without = np.mean(errors, axis=0)
    assert without == pytest.approx(2 * 3 * NOISE_VAR / GRID.size, rel=0.3)  # The bound.
    assert with_past < 0.7 * without
