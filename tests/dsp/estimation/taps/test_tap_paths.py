"""Paths from taps, against taps made here from the raised cosine's textbook formula."""

from typing import NamedTuple

import numpy as np
import pytest
from gnuradio.otfs_cs._kernels.fft import fft_tables
from gnuradio.otfs_cs.dsp.estimation.ambiguity import Axis
from gnuradio.otfs_cs.dsp.estimation.kinds import NAMES
from gnuradio.otfs_cs.dsp.estimation.model import AGE, SHIFT, TAPS, response_model
from gnuradio.otfs_cs.dsp.estimation.search import _correlate_taps, row_bins
from gnuradio.otfs_cs.dsp.estimation.taps.paths import MAX_ROWS, Fitter, fit_taps
from gnuradio.otfs_cs.dsp.frame.pulse import Pulse
from hypothesis import given
from hypothesis import strategies as st

ROWS, LAGS, SPACING = 85, 12, 128
BIN = 1 / (ROWS * SPACING)


class TapPaths(NamedTuple):
    delay: list
    frequency: list
    gain: list
    drift: float
    kind: tuple = ()


class TapPathFitter:
    def __init__(self, *settings):
        self.fitter = Fitter.of(*settings)

    def fit(self, taps, spacing, noise_vars, shifts):
        rows = (np.array(it[:MAX_ROWS], float) for it in (noise_vars, shifts))
        taps = np.array(taps[:MAX_ROWS], np.complex64, order="C")
        tables = fft_tables(row_bins(len(taps)))
        *found, kinds = fit_taps(self.fitter, tables, taps, float(spacing), *rows)
        return TapPaths(*found, tuple(NAMES[kinds]))


@pytest.fixture(scope="module")
def fitter():
    return TapPathFitter(Pulse())


def raised_cosine(time, rolloff=0.35):
    below = 1 - (2 * rolloff * time) ** 2
    pole = abs(below) < 1e-9
    window = np.cos(np.pi * rolloff * time) / np.where(pole, 1, below)
    return np.sinc(time) * np.where(pole, np.pi / 4, window)


def taps_of(paths, rows=ROWS, lags=LAGS, spacing=SPACING, shifts=0.0, shape=raised_cosine):
    time = spacing * np.arange(rows)[:, None, None]
    place = np.arange(lags)[:, None] + np.reshape(shifts, (-1, 1, 1)) - paths.drift * time
    turns = np.exp(2j * np.pi * np.asarray(paths.frequency) * time)
    return (turns * shape(place - paths.delay) * paths.gain).sum(axis=2)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def fit_noisy(fitter, rng, clean, snr_db, spacing=SPACING, shifts=0.0):
    noise_vars = np.ones(len(clean)) * 10 ** (-snr_db / 10)
    taps = clean + np.sqrt(noise_vars)[:, None] * gaussian(rng, *clean.shape)
    return fitter.fit(taps.astype(np.complex64), spacing, noise_vars, shifts + 0 * noise_vars)


def one_path(rng, drift, spacing=SPACING):
    frequency, gain = rng.uniform(-0.35, 0.35, 1) / spacing, np.exp(2j * np.pi * rng.random(1))
    return TapPaths(rng.uniform(4, 6, 1), frequency, gain, drift)


def several(rng, delays, bins):
    gain = rng.uniform(0.4, 1, len(delays)) * np.exp(2j * np.pi * rng.random(len(delays)))
    delay, frequency = rng.random() + np.array(delays), (rng.uniform(-9, 9) + np.array(bins)) * BIN
    return TapPaths(delay, frequency, gain / np.linalg.norm(gain), rng.uniform(-2e-4, 2e-4))


def jakes(rng, spread, clusters, rays=32):
    """Clusters of rays at one delay each, with Dopplers up to `spread` cycles a row."""
    delay = np.repeat(rng.uniform(3, 8, clusters), rays)
    frequency = spread / SPACING * np.cos(2 * np.pi * rng.random(delay.size))
    gain = gaussian(rng, delay.size)
    return TapPaths(delay, frequency, gain / np.linalg.norm(gain), rng.uniform(-1e-4, 1e-4))


def tap_power(paths):
    """Of each path alone, in one row."""
    alone = (TapPaths(*ray, paths.drift) for ray in zip(*paths[:3], strict=True))
    return np.array([np.sum(abs(taps_of(ray)) ** 2) / ROWS for ray in alone])


def resolved(paths):
    """Whether they are a few, each outside the others' main lobes."""
    places = np.array([paths.delay, paths.frequency / BIN])
    apart = abs(places[:, None] - places[:, :, None]).max(axis=0)
    return len(apart) <= 6 and np.all(apart + np.eye(len(apart)) > 0.9)


def bound(paths, noise_var):
    """The Cramér-Rao variances of the delays, the frequencies and the drift."""
    count, clean = len(paths.gain), taps_of(paths)
    columns = []
    for field, step in (("delay", 1e-6), ("frequency", 1e-10), ("gain", 1e-6), ("gain", 1e-6j)):
        for unit in np.eye(count):
            moved = paths._replace(**{field: getattr(paths, field) + step * unit})
            columns.append((taps_of(moved) - clean).ravel() / abs(step))
    columns.append((taps_of(paths._replace(drift=paths.drift + 1e-10)) - clean).ravel() / 1e-10)
    slopes = np.array(columns)
    variances = np.diag(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real / noise_var))
    return np.append(variances[: 2 * count], variances[-1])


def nearest(found, truth):
    apart = abs(found.delay - truth.delay[:, None])
    return np.argmin(apart + abs(found.frequency - truth.frequency[:, None]) / BIN, axis=1)


def errors(found, truth):
    """In the order of `bound`."""
    delay = found.delay[nearest(found, truth)] - truth.delay
    frequency = found.frequency[nearest(found, truth)] - truth.frequency
    return np.concatenate([delay, frequency, [found.drift - truth.drift]])


@pytest.mark.parametrize("snr_db", [0, 10, 30, 60])
@pytest.mark.parametrize("drift", [0.0, 7e-5, -2e-4])
def test_one_path_is_one_at_the_bound(fitter, snr_db, drift):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(40):
        truth = one_path(rng, drift)
        found = fit_noisy(fitter, rng, taps_of(truth), snr_db)
        assert len(found.gain) == 1
        assert abs(found.gain[0] - truth.gain[0]) < 10 ** (-snr_db / 20)
        ratios.append(errors(found, truth) ** 2 / bound(truth, 10 ** (-snr_db / 10)))
    assert np.mean(ratios) < 1.5


SCENES = {
    "one delay": ([4, 4], [0, 1.5]),
    "one frequency": ([4, 5.5], [0, 0]),
    "three in a row": ([3, 5, 7], [0, 0, 0]),
    "a square": ([4, 4, 6, 6], [0, 2, 0, 2]),
    "scattered": ([3, 4.3, 6.1, 7.4], [-17, 5, 19, -2]),
}


@pytest.mark.parametrize("snr_db", [15, 35, 60])
@pytest.mark.parametrize("scene", SCENES)
def test_separate_paths_are_found_at_the_bound(fitter, scene, snr_db):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(25):
        truth = several(rng, *SCENES[scene])
        found = fit_noisy(fitter, rng, taps_of(truth), snr_db)
        assert found.kind == ("point",) * len(truth.gain)
        assert np.all(np.diff(abs(found.gain)) <= 0)
        assert np.linalg.norm(found.gain[nearest(found, truth)] - truth.gain) < 10 ** (-snr_db / 20)
        ratios.append(errors(found, truth) ** 2 / bound(truth, 10 ** (-snr_db / 10)))
    assert np.mean(ratios) < 1.5


@given(
    rows=st.integers(4, 200),
    lags=st.integers(5, 257),
    spacing=st.integers(24, 256),
    place=st.floats(0, 1),
    cycles=st.floats(-0.35, 0.35),
    drift=st.floats(-2e-4, 2e-4),
    level=st.floats(-30, 30),
)
def test_any_clean_path_is_recovered(fitter, rows, lags, spacing, place, cycles, drift, level):
    shifts = drift * spacing * (np.arange(rows) // 20 * 20)
    truth = TapPaths(2 + place * (lags - 5), cycles / spacing, 1j * 10**level, drift)
    taps = taps_of(truth, rows, lags, spacing, shifts).astype(np.complex64)
    found = fitter.fit(taps, spacing, np.zeros(rows), shifts)
    assert found.delay == pytest.approx([truth.delay], abs=2e-3)
    assert found.frequency * rows * spacing == pytest.approx([cycles * rows], abs=2e-3)
    assert found.gain / truth.gain == pytest.approx([1], abs=5e-3)


@pytest.mark.parametrize("rolloff", [0.2, 0.35, 0.5])
def test_cutting_the_pulse_short_adds_no_path(rolloff):
    rng, fine = np.random.default_rng(0), Pulse(16, rolloff)
    fitter = TapPathFitter(Pulse(2, rolloff))
    both = np.correlate(fine.taps, fine.taps, "full")
    for sixteenths in range(16):
        truth = one_path(rng, 0.0)._replace(delay=15 + sixteenths / 16)
        clean = taps_of(truth, lags=32, shape=lambda t: np.interp(16 * t, range(-256, 257), both))
        assert fit_noisy(fitter, rng, clean, 60).delay == pytest.approx([truth.delay], abs=2e-3)


@pytest.mark.parametrize("snr_db", [5, 50])
@pytest.mark.parametrize(("rows", "spacing"), [(300, 24), (500, 256), (3000, 128)])
def test_long_retimed_bursts(fitter, rows, spacing, snr_db):
    rng = np.random.default_rng(0)
    for drift in (-2e-4, 0.0, 3e-5, 1.3e-4):
        shifts = np.round(drift * spacing * (np.arange(rows) // 40 * 40), 1)
        truth = TapPaths([4.4, 7.1], np.array([0.3, -0.1]) / spacing, [0.8, 0.6j], drift)
        clean = taps_of(truth, rows, LAGS, spacing, shifts)
        found = fit_noisy(fitter, rng, clean, snr_db, spacing, shifts)
        assert found.delay == pytest.approx(truth.delay, abs=0.2)
        assert found.gain == pytest.approx(truth.gain, abs=0.2)
        assert abs(found.drift - drift) * min(rows, MAX_ROWS) * spacing < 0.3


def test_noisy_rows_count_for_less(fitter):
    rng = np.random.default_rng(0)
    truth, snr_db = one_path(rng, 1e-4), np.where(np.arange(ROWS) % 30 < 10, -10.0, 30.0)
    found = fit_noisy(fitter, rng, taps_of(truth), snr_db)
    assert found.delay == pytest.approx(truth.delay, abs=0.02)


PRIORS = {"flat": lambda x: np.sinc(2 * x), "first order": lambda x: np.exp(-2 * np.pi * abs(x))}


def fit_smoothed(fitter, rng, clean, snr_db, correlation):
    """Through a Wiener smoother that knows each lag's power, with an untold error of −45 dB."""
    values, vectors = np.linalg.eigh(correlation(np.arange(ROWS) - np.arange(ROWS)[:, None]))
    noise_var, prior = 10 ** (-snr_db / 10), abs(values)[:, None] * np.mean(abs(clean) ** 2, axis=0)
    error = noise_var**0.5 * gaussian(rng, *clean.shape) + 10 ** (-45 / 20) * gaussian(rng, LAGS)
    kept = prior / (prior + noise_var)
    taps = vectors @ (kept * (vectors.T @ (clean + error)))
    noise_vars = noise_var * np.max(vectors**2 @ kept, axis=1)
    return fitter.fit(taps.astype(np.complex64), SPACING, noise_vars, np.zeros(ROWS))


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("band", [0.002, 0.02, 0.2])
def test_a_smoothers_errors_add_no_path(fitter, prior, band):
    rng = np.random.default_rng(0)
    for snr_db in range(0, 60, 2):
        truth = one_path(rng, rng.uniform(-1, 1) * band * 1e-3)
        truth = truth._replace(frequency=truth.frequency * band)
        found = fit_smoothed(fitter, rng, taps_of(truth), snr_db, lambda n: PRIORS[prior](band * n))
        assert len(found.gain) == 1


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("snr_db", [15, 35])
def test_paths_are_found_behind_a_smoother(fitter, prior, snr_db):
    rng = np.random.default_rng(0)
    for _ in range(20):
        truth = several(rng, [3, 4.3, 6.1], [-2, 3, 0])
        found = fit_smoothed(fitter, rng, taps_of(truth), snr_db, lambda n: PRIORS[prior](0.2 * n))
        assert len(found.gain) == 3
        assert np.all(abs(errors(found, truth)[:6]) < np.repeat([0.2, 0.1 * BIN], 3))


@pytest.mark.parametrize("spread", [0.003, 0.02, 0.1, 0.35])
@pytest.mark.parametrize("clusters", [1, 4])
def test_diffuse_channels_give_their_strongest_parts(fitter, spread, clusters):
    rng = np.random.default_rng(0)
    for _ in range(10):
        clean = taps_of(jakes(rng, spread, clusters))
        found, total = fit_noisy(fitter, rng, clean, 30), np.sum(abs(clean) ** 2)
        assert 1 <= len(found.gain) <= 16
        # Noise moves the fit's amplitude by 0.7 deviations, and resolved paths may interfere.
        limit = (total**0.5 + 3 * 10 ** (-30 / 20)) ** 2 * (1.5 if resolved(found) else 1)
        assert tap_power(found).sum() * ROWS <= limit
        assert np.sum(abs(clean - taps_of(found)) ** 2) < 0.6 * total
        assert abs(found.frequency[0]) < spread / SPACING + BIN


@pytest.mark.parametrize("spread", [0.02, 0.1])
def test_fading_is_mostly_diffuse(fitter, spread):
    rng = np.random.default_rng(0)
    fits = [fit_noisy(fitter, rng, taps_of(jakes(rng, spread, 4)), 30) for _ in range(20)]
    assert np.mean([kind == "diffuse" for it in fits for kind in it.kind]) > 0.9


def test_paths_that_nearly_cancel_get_no_large_gains(fitter):
    clean = taps_of(TapPaths([5.0, 5.1], [0.0, 0.05 * BIN], [5, -5], 0.0))
    found = fit_noisy(fitter, np.random.default_rng(0), clean, 60)
    assert tap_power(found).sum() <= 1.01 * np.sum(abs(clean) ** 2) / ROWS


def test_a_weak_path_is_found_beside_a_strong_one(fitter):
    truth = TapPaths([4.3, 6.6], np.array([1.2, -3.4]) * BIN, [1, 0.03j], 2e-5)
    found = fit_noisy(fitter, np.random.default_rng(0), taps_of(truth), 40)
    assert found.gain == pytest.approx(truth.gain, abs=0.01)


def test_max_paths_keeps_the_strongest():
    truth = TapPaths([3, 5, 8], np.array([9, 0, -7]) * BIN, [0.3, 1, 0.6], 0.0)
    found = fit_noisy(TapPathFitter(Pulse(), 2), np.random.default_rng(0), taps_of(truth), 30)
    assert found.delay == pytest.approx([5, 8], abs=0.05)


@pytest.mark.parametrize("shape", [(1, 1), (8, 5), (85, 16), (MAX_ROWS, 8)])
@pytest.mark.parametrize("noise_var", [0.0, 1e30])
def test_no_path_only_if_all_taps_are_zero(fitter, shape, noise_var):
    taps, rest = np.zeros(shape, np.complex64), (np.full(shape[0], noise_var), np.zeros(shape[0]))
    assert [part.size for part in fitter.fit(taps, SPACING, *rest)[:3]] == [0, 0, 0]
    taps[-1, -1] = 1e-20
    found = fitter.fit(taps, SPACING, *rest)
    assert [part.dtype for part in found[:3]] == [np.float64, np.float64, np.complex128]
    assert abs(found.gain[0]) > 0 and np.isfinite(np.hstack(found[:4])).all()


@pytest.mark.parametrize("shape", [(4, 4), (70, 9), (600, 257)])
@pytest.mark.parametrize("extreme", [0.0, 1e-300, 1e9, 1e300])
def test_noise_and_extreme_arguments_give_finite_paths(fitter, shape, extreme):
    rng = np.random.default_rng(0)
    taps, zeros = 1e-15 * gaussian(rng, *shape).astype(np.complex64), np.zeros(shape[0])
    wild = extreme * rng.random(shape[0])
    for rest in (wild, zeros), (zeros, wild.clip(0, 1e12)):
        found = fitter.fit(taps, SPACING, *rest)
        assert 1 <= len(found.gain) <= 16 and np.isfinite(np.hstack(found[:4])).all()


@pytest.mark.parametrize("delays", [Axis(0, 12, 1.0), Axis(-9, 42, 2.0), Axis(3, 1, 2.0)])
def test_the_coarse_search_interpolates_taps_and_reads_zeros_beyond_them(delays):
    rng, shifts = np.random.default_rng(0), np.array([0, 0.3, -0.8, 9.5, -9.5, 70, -70])
    taps = rng.standard_normal((len(shifts), 2 * LAGS), np.float32).view(np.complex64)
    model = response_model(np.zeros(LAGS), np.linspace(-0.5, 0.5, len(shifts)), 0.0)
    model = model._replace(kind=TAPS, sent=np.full_like(taps, 0.5))
    model.clock[:, SHIFT] = shifts
    work = np.full((2, LAGS + 2 * delays.points + 12), np.nan, np.complex64)
    out = np.full((len(shifts), delays.points), np.nan, np.complex64)
    _correlate_taps(model, taps.ravel(), 0.7, delays, work, out)
    for row, found, age, shift in zip(taps, out, model.clock[:, AGE], shifts, strict=True):
        lags = delays.all() + 0.7 * age - shift
        line = np.interp(lags, np.arange(-1, LAGS + 1), np.pad(row, 1))
        assert found == pytest.approx(0.5 * line / np.hypot(lags % 1, 1 - lags % 1), abs=1e-5)
