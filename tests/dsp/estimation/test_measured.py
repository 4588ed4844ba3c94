"""Paths from signals that are not OTFS, made here from the models' formulas."""

import numpy as np
import oracle
import pytest
import scipy.signal
from gnuradio.otfs_cs import dsp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

RATE = 1e6
DELAYS, DOPPLERS = np.array([3.3, 10.7, 25.45]), np.array([120, -800, 450])
GAINS = np.array([1, 0.3j, -(10**-1.5)])
WIFI = 312.5e3 * np.setdiff1d(np.arange(-28, 29), [-21, -7, 0, 7, 21])


def endless(rng, count, band, snr_db, ppm=0, delays=DELAYS):
    """A cut from band-limited noise as it arrives, and the same cut as it was sent."""
    period, first, n = 1 << (4 * count).bit_length(), count, np.arange(count)
    frequencies, pace = np.fft.fftfreq(period), 1 - ppm / 1e6
    spectrum = oracle.noise(rng, period, period / band) * (abs(frequencies) <= band / 2)
    received = oracle.noise(rng, count, 10 ** (-snr_db / 10))
    for delay, doppler, gain in zip(delays, DOPPLERS, GAINS, strict=True):
        moved = np.fft.fftshift(spectrum * np.exp(2j * np.pi * frequencies * (first - delay)))
        echo = scipy.signal.czt(moved, count, np.exp(2j * np.pi * pace / period)) / period
        received += gain * echo * np.exp(2j * np.pi * (doppler / RATE - pace / 2) * n)
    return received, np.fft.ifft(spectrum)[first : first + count]


def response(frequencies, times, delays, dopplers, gains, ppm=0):
    times, frequencies = np.reshape(times, (-1, 1, 1)), np.reshape(frequencies, (-1, 1))
    cycles = times * dopplers - frequencies * (delays + ppm / 1e6 * times)
    return np.exp(2j * np.pi * cycles) @ gains


def noisy(values, snr_db, rng):
    return values + oracle.noise(rng, values.size, 10 ** (-snr_db / 10)).reshape(values.shape)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("count", "band", "snr_db", "ppm"),
    [(4096, 0.8, 40, 0), (4096, 0.8, 100, 0), (16384, 0.25, 40, 0), (16384, 0.8, 40, -60)],
)
def test_a_cut_from_an_endless_signal_has_exactly_its_three_paths(count, band, snr_db, ppm, seed):
    heard = endless(np.random.default_rng(seed), count, band, snr_db, ppm)
    found = dsp.paths_from_signal(*heard, RATE, false_alarm=1e-4)
    assert_allclose(found.delay_s * RATE, DELAYS, atol=0.03)
    assert_allclose(found.doppler_hz, DOPPLERS, atol=2)
    assert_allclose(found.paths.gain, GAINS, rtol=0.03)
    assert found.drift_ppm == pytest.approx(ppm, abs=0.2)


def test_the_deviations_are_those_of_the_errors():
    rng, scores = np.random.default_rng(0), []
    for _ in range(40):
        found = dsp.paths_from_signal(*endless(rng, 1024, 0.7, 25), RATE, (0, 3e-5), (-2e3, 2e3))
        errors = found.delay_s[:3] - DELAYS / RATE, found.doppler_hz[:3] - DOPPLERS
        scores.append([errors[0] / found.delay_std_s[:3], errors[1] / found.doppler_std_hz[:3]])
    assert_allclose(np.std(scores, axis=(0, 2)), 1, atol=0.25)


@pytest.mark.parametrize("offset", [-700, 900])
def test_recordings_need_not_start_together(offset):
    heard = endless(np.random.default_rng(0), 4096, 0.8, 50, delays=DELAYS + offset)
    assert_allclose(dsp.paths_from_signal(*heard, RATE).delay_s * RATE, DELAYS + offset, atol=0.03)


@pytest.mark.parametrize(
    ("heard", "sent"),
    [((5000, 7000), (0, 30000)), ((0, 30000), (20000, 22000)), ((8000, 28000), (0, 20000))],
)
def test_either_signal_may_be_the_longer_or_lack_an_end(heard, sent):
    received, reference = endless(np.random.default_rng(0), 30000, 0.8, 50)
    found = dsp.paths_from_signal(received[slice(*heard)], reference[slice(*sent)], RATE)
    assert_allclose(found.delay_s[:3] * RATE, DELAYS + sent[0] - heard[0], atol=0.03)


@pytest.mark.parametrize("kind", ["qpsk", "chirp"])
def test_a_burst_amid_silence_through_another_programs_channel(kind):
    sent, dopplers = np.random.default_rng(0).choice([1, -1, 1j, -1j], 500), DOPPLERS
    if kind == "chirp":
        sent, dopplers = np.exp(0.8j * np.pi * np.arange(-500, 500) ** 2 / 1000), 0 * DOPPLERS
    channel = dsp.MultipathChannel((300 + DELAYS) / RATE, dopplers, GAINS, RATE, 0.003)
    received = channel.process(np.pad(sent, (0, 1000)))[channel.latency :]
    found = dsp.paths_from_signal(received, sent, RATE)
    assert_allclose(found.delay_s * RATE, 300 + DELAYS, atol=0.03)
    assert_allclose(abs(found.paths.gain), abs(GAINS), rtol=0.03)


@pytest.mark.parametrize("method", ["joint", "ompbr"])
def test_the_estimators_options_hold(method):
    heard = endless(np.random.default_rng(0), 2048, 0.8, 40)
    found = dsp.paths_from_signal(*heard, RATE, method=method, max_paths=2, noise_var=1e-4)
    assert_allclose(found.delay_s * RATE, DELAYS[:2], atol=0.05)
    assert found.noise_var == 1e-4


def test_an_array_gives_angles():
    rng, array, angles = np.random.default_rng(0), dsp.LinearArray(4), [-30, 15]
    gains = array.gains(dsp.Paths([0, 0], [0, 0], [1, 0.5], angles))
    rows = np.array([response(WIFI, 0, [1e-7, 1.2e-7], [0, 0], it)[0] for it in gains])
    found = dsp.paths_from_response(noisy(rows, 30, rng), WIFI, array=array)
    assert_allclose(found.paths.angle_deg, angles, atol=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_cell_seen_by_a_cheap_clock_is_one_path_that_drifts(seed):
    rng = np.random.default_rng(seed)
    frequencies, times = 90e3 * np.arange(-6, 6) + 15e3 * (np.arange(12) > 5), 5e-4 * np.arange(128)
    values = noisy(response(frequencies, times, [3.8e-6], [230.9], [1], -47.8), 11, rng)
    found = dsp.paths_from_response(values, frequencies, times, false_alarm=1e-4)
    assert found.drift_ppm == pytest.approx(-47.8, abs=1)
    assert_allclose([found.delay_s * 1e6, found.doppler_hz], [[3.8], [230.9]], atol=0.2)


@given(st.integers(0, 99), st.floats(-15, 15))
def test_uneven_shuffled_axes_with_holes_at_any_level(seed, level):
    rng = np.random.default_rng(seed)
    frequencies = rng.permutation(1e5 * (np.arange(-20, 20) + rng.uniform(0, 0.5, 40)))
    times = rng.permutation(1e-3 * (np.arange(24) + rng.uniform(0, 0.5, 24)))
    delays, dopplers, gains = [-1.3e-6, 0.9e-6], [140, -60], 10**level * np.array([1, 0.4j])
    values = response(frequencies, times, delays, dopplers, gains)
    values[rng.random(values.shape) < 0.2] = np.nan
    found = dsp.paths_from_response(values, frequencies, times)
    assert_allclose([found.delay_s, found.doppler_hz], [delays, dopplers], rtol=1e-3)
    assert_allclose(found.paths.gain, gains, rtol=1e-3)


def test_a_network_analysers_sweep_keeps_the_phase_at_its_carrier():
    frequencies, delays = np.linspace(2.4e9, 2.5e9, 201), np.array([12e-9, 47e-9])
    values = response(frequencies, 0, delays, [0, 0], [1, 0.1j])[0]
    found = dsp.paths_from_response(values, frequencies)
    assert_allclose(found.delay_s, delays, rtol=1e-4)
    again = response(frequencies, 0, found.delay_s, found.doppler_hz, found.paths.gain)[0]
    assert_allclose(again, values, atol=1e-3)


def test_a_diffuse_room_is_fitted_down_to_its_noise():
    rng = np.random.default_rng(0)
    delays = -120e-9 + rng.exponential(40e-9, 200)
    clean = response(WIFI, 0, delays, 0 * delays, oracle.noise(rng, 200, 1 / 200))[0]
    found = dsp.paths_from_response(noisy(clean, 30, rng), WIFI)
    fitted = response(WIFI, 0, found.delay_s, found.doppler_hz, found.paths.gain)[0]
    assert np.mean(abs(fitted - clean) ** 2) < 1e-3


def test_noise_and_silence_have_no_paths():
    rng = np.random.default_rng(0)
    signals = [dsp.paths_from_signal(*oracle.noise(rng, 600).reshape(2, -1), 1) for _ in range(30)]
    rows = [dsp.paths_from_response(oracle.noise(rng, WIFI.size), WIFI) for _ in range(30)]
    assert sum(bool(found.paths) for found in signals + rows) <= 3
    assert not dsp.paths_from_signal(np.zeros(99), oracle.noise(rng, 99), 1).paths
    assert dsp.paths_from_response(0 * WIFI, WIFI).delay_s.size == 0


SIGNAL, TABLE = oracle.noise(np.random.default_rng(0), 1 << 16), np.ones((3, WIFI.size))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((TABLE, WIFI), "give times_s"),
        ((TABLE.T, WIFI, [0, 1, 2]), "transpose"),
        ((TABLE, WIFI[1:], [0, 1, 2]), "a column for each frequency"),
        ((TABLE * np.inf, WIFI, [0, 1, 2]), "NaN"),
        ((TABLE * np.nan, WIFI, [0, 1, 2]), "at least three"),
        ((TABLE[0], WIFI, None, (1, 0)), "delay_range_s must be"),
        ((TABLE[0], WIFI, None, (-9, 9)), "narrow delay_range_s"),
    ],
)
def test_a_response_that_does_not_fit_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        dsp.paths_from_response(*arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((TABLE, SIGNAL, RATE), "received must be a flat array"),
        ((SIGNAL, SIGNAL * np.nan, RATE), "reference must be finite"),
        ((SIGNAL, SIGNAL * 0, RATE), "all zeros"),
        ((SIGNAL, SIGNAL, 0), "samp_rate"),
        ((SIGNAL, SIGNAL, RATE, (1, 2)), "outside the 65536 samples"),
        ((SIGNAL, SIGNAL, RATE, None, (0, RATE)), "half the rate"),
        ((SIGNAL, SIGNAL, RATE, (0, 0.02), (-4e5, 4e5)), "narrow delay_range_s"),
    ],
)
def test_a_signal_that_does_not_fit_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        dsp.paths_from_signal(*arguments)
