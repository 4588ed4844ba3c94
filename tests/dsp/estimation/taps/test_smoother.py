"""The tap smoother, against a dense Wiener filter that is told the channel's statistics."""

import numpy as np
import oracle
import pytest
import scipy.special
import strips
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.estimation.taps.basis import basis
from gnuradio.otfs_cs.dsp.estimation.taps.smoother import Sent, smooth, unknown_taps
from gnuradio.otfs_cs.dsp.frame.embedded import StripFrame, with_runs

LENGTH, ROWS, COUNT = 96, 32, 16
FRAME = StripFrame.of(dsp.Grid(LENGTH, 4), ROWS)
TIME = np.arange(COUNT * LENGTH) / LENGTH
LAGS, POWERS = np.array([14, 15, 19]), np.array([0.5, 0.3, 0.2])


def scene(rng, taps, noise_var):
    data = oracle.noise(rng, COUNT * FRAME.data_rows).reshape(COUNT, -1)
    return data, strips.received_rows(rng, FRAME, data, taps, noise_var)


def smoothed(received, data, previous=None):
    """The taps at every knot but the last, and the state. `data` is None if unknown."""
    blind = data is None
    rows = strips.sent_rows(FRAME, np.zeros((COUNT, FRAME.data_rows)) if blind else data)
    sent = Sent(strips.packed(rows), np.full(COUNT, float(blind), "f"), COUNT, blind)
    state = smooth(
        basis(COUNT), strips.packed(received), sent, 3e-5, previous or unknown_taps(0, ROWS + 1)
    )
    values = np.zeros((4 * COUNT, ROWS + 1), complex)
    found = strips.knot_values(state.taps, COUNT)
    values[:, state.taps.first :][:, : found.shape[1]] = found
    return values, state


def error(values, taps):
    """Over all samples up to the last of the knots that `values` holds."""
    lines = strips.between_knots(np.vstack([values, values[-1]]), LENGTH)
    return np.mean(np.sum(np.abs(lines - taps)[: -LENGTH // 4] ** 2, axis=1))


def wiener(received, data, turns, noise_var, blind):
    """From the samples that no unknown symbol reaches, with Jakes's own covariance."""
    stream = np.concatenate([FRAME.table[0], with_runs(data.astype("F"), FRAME.table, 0)])
    sources = np.arange(TIME.size)[:, None] - LAGS
    used = (sources % LENGTH >= FRAME.data_rows).all(axis=1) | (not blind)
    symbols, time = stream[ROWS + sources[used]], TIME[used]

    def jakes(instants):
        return scipy.special.j0(2 * np.pi * turns * (instants[:, None] - time))

    covariance = jakes(time) * ((symbols * POWERS) @ symbols.conj().T)
    solved = np.linalg.solve(covariance + noise_var * np.eye(len(time)), received.ravel()[used])
    values = np.zeros((4 * COUNT, ROWS + 1), complex)
    values[:, LAGS] = jakes(TIME[:: LENGTH // 4]) @ (symbols.conj() * solved[:, None]) * POWERS
    return values


@pytest.mark.parametrize(("snr_db", "turns", "blind"), [(5, 0.25, 1), (20, 0.25, 1), (15, 0.6, 0)])
def test_it_comes_near_the_wiener_filter_that_knows_the_statistics(snr_db, turns, blind):
    rng, noise_var, ours, bound, noises = np.random.default_rng(0), 10 ** (-snr_db / 10), 0, 0, []
    for _ in range(20 if blind else 4):
        taps = strips.rays(rng, TIME, LAGS, POWERS, turns, ROWS)
        data, received = scene(rng, taps, noise_var)
        values, state = smoothed(received, None if blind else data)
        ours += error(values, taps)
        bound += error(wiener(received, data, turns, noise_var, blind), taps)
        noises.append(state.noise_var / noise_var)
    assert 10 * np.log10(ours / bound) < 2
    assert 0.85 < np.mean(noises) < 1.15


def test_a_still_channel_is_averaged_over_the_whole_train():
    rng, still, moving = np.random.default_rng(0), 0, 0
    for _ in range(10):
        taps = strips.rays(rng, TIME, LAGS, POWERS, 0, ROWS)
        still += error(smoothed(scene(rng, taps, 0.3)[1], None)[0], taps)
        taps = strips.rays(rng, TIME, LAGS, POWERS, 0.3, ROWS)
        moving += error(smoothed(scene(rng, taps, 0.3)[1], None)[0], taps)
    assert still < 0.35 * moving


def test_without_noise_the_runs_alone_reach_30_db_and_the_data_40():
    rng, blind, known = np.random.default_rng(0), 0, 0
    for _ in range(10):
        taps = strips.rays(rng, TIME, [13.4, 14.1, 17.7], POWERS, 0.25, ROWS)
        data, received = scene(rng, taps, 0)
        values, state = smoothed(received, None)
        blind += error(values, taps) / 10
        known += error(smoothed(received, data, state)[0], taps) / 10
    assert blind < 1e-3 and known < 1e-4


@pytest.mark.parametrize("level", [0, 1])
def test_it_finds_next_to_nothing_in_noise_or_silence(level):
    rng = np.random.default_rng(0)
    for _ in range(20):
        values, state = smoothed(level * oracle.noise(rng, TIME.size).reshape(COUNT, -1), None)
        assert np.mean(np.sum(np.abs(values) ** 2, axis=1)) < 0.05
        assert abs(state.noise_var - level) < 0.15
