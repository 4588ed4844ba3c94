"""The default estimator and the link, on channels that are true only in mid-band."""

import numpy as np
import oracle
import pytest
import radio
import scattering
import scipy.interpolate
import scipy.signal
from gnuradio.otfs_cs import dsp, link


def stream_channel(samples, delays, cycles, gains):
    channel = dsp.MultipathChannel(delays, cycles, gains, 1)
    return channel.process(np.pad(samples, (0, channel.latency)))[channel.latency :]


def by_interpolation(delayed):
    def channel(samples, delays, cycles, gains):
        turning = np.exp(2j * np.pi * np.outer(cycles, np.arange(samples.size)))
        return gains @ (turning * [delayed(samples, delay) for delay in delays])

    return channel


@by_interpolation
def spline(samples, delay):
    time = np.arange(samples.size)
    return scipy.interpolate.make_interp_spline(time, samples, k=5)(time - delay)


@by_interpolation
def short_sinc(samples, delay):
    time = np.arange(-3, 5) - delay % 1
    taps = np.sinc(time) * (0.54 + 0.46 * np.cos(np.pi * time / 4))
    return np.roll(np.convolve(samples, taps)[3 : 3 + samples.size], int(delay))


def two_paths(grid, rng):
    delay = np.sort(rng.uniform(0, grid.cp_len - 2, 2)) + np.array([0, 2])
    doppler = rng.uniform(-0.5, 0.5, 2) * grid.doppler_bins
    gain = np.array([0.8, 0.6]) * np.exp(2j * np.pi * rng.random(2))
    return dsp.Paths(rng.permutation(delay), doppler, gain)


def blocks_through(channel, grid, paths, snr_db, rng, period=2):
    """Two frames, and the second one's blocks and bits."""
    sent, bits = radio.frames(2, grid, dsp.constant_modulus_pilot(grid), period, rng)
    heard = channel(np.tile(sent, 2), paths.delay, paths.doppler / grid.size, paths.gain)
    heard = heard[sent.size // 2 : sent.size]
    heard = heard + oracle.noise(rng, heard.size, 10 ** (-snr_db / 10))
    return dsp.demodulate(heard, grid).reshape(period, -1), bits[1]


@pytest.mark.parametrize("snr_db", [10, 20, 30])
@pytest.mark.parametrize("taps", [32, 128])
def test_close_paths_are_not_taken_for_scattering(taps, snr_db):
    grid, rng, ratios = dsp.Grid(64, 16, 16), np.random.default_rng(0), []
    pilot = dsp.constant_modulus_pilot(grid)
    estimator, sent = dsp.Estimator(grid, pilot), dsp.modulate(np.tile(pilot, 3), grid)
    for count in (4, 6, 8) * 10:
        delay, doppler, gain = scattering.apart(count, rng, (1, 7), (-2, 2))
        truth, cycles = dsp.Paths(delay, doppler, gain), doppler / grid.size
        gain = gain * np.exp(-2j * np.pi * cycles * (grid.block_len + grid.cp_len))
        channel = dsp.MultipathChannel(delay, cycles, gain, 1, interpolator_taps=taps)
        heard = channel.process(sent)[channel.latency + grid.block_len :][: grid.block_len]
        heard = heard + oracle.noise(rng, heard.size, 10 ** (-snr_db / 10))
        found = estimator.estimate(dsp.demodulate(heard, grid))
        bound = dsp.cramer_rao_bound(truth, pilot, grid, 10 ** (-snr_db / 10), band=0.74).nmse
        ratios.append(dsp.nmse(truth, found, grid) / bound)
    assert 10 * np.log10(np.mean(ratios)) < 1.5


@pytest.mark.parametrize("snr_db", [20, 30])
@pytest.mark.parametrize("shape", [(16, 16), (32, 32), (128, 32)], ids=str)
@pytest.mark.parametrize("channel", [stream_channel, spline, short_sinc])
def test_two_paths_come_out_as_two(channel, shape, snr_db):
    grid, rng, counts, right = dsp.Grid(*shape), np.random.default_rng(0), [], []
    estimator = dsp.Estimator(grid, dsp.constant_modulus_pilot(grid))
    for _ in range(200 if grid.size < 4096 else 40):
        paths = two_paths(grid, rng)
        found = estimator.estimate(blocks_through(channel, grid, paths, snr_db, rng)[0][0]).paths
        counts.append(len(found))
        misses = [found.delay[:2] - paths.delay, found.doppler[:2] - paths.doppler]
        right.append(np.abs(misses).max() < 0.05)
    assert np.mean(counts) <= 2.2 and np.mean(right) >= 0.97


def papers_channel(samples, delays, cycles, gains):
    grid = dsp.Grid(32, 32)
    return dsp.BlockChannel(grid, dsp.Paths(delays, cycles * grid.size, gains)).process(samples)


@pytest.mark.parametrize(
    ("channel", "method", "snr_db", "least"),
    [
        (stream_channel, "joint", 20, 0.92),
        (stream_channel, "joint", 30, 0.92),
        (papers_channel, "joint", 5, 0.92),
        (papers_channel, "joint", 30, 0.92),
        # As the manual says, these two miss a little more often.
        (stream_channel, "joint", 5, 0.88),
        (papers_channel, "ompbr", 30, 0.88),
    ],
)
def test_errors_lie_within_two_deviations(channel, method, snr_db, least):
    grid, rng, covered = dsp.Grid(32, 32), np.random.default_rng(0), []
    estimator = dsp.Estimator(grid, dsp.constant_modulus_pilot(grid), method)
    for _ in range(400):
        paths = two_paths(grid, rng)
        found = estimator.estimate(blocks_through(channel, grid, paths, snr_db, rng)[0][0])
        misses = [found.paths.delay[:2] - paths.delay, found.paths.doppler[:2] - paths.doppler]
        covered.append(np.abs(misses) < 2 * np.array([found.delay_std[:2], found.doppler_std[:2]]))
    assert all(least < share < 0.98 for share in np.mean(covered, axis=(0, 2)))


def test_on_the_papers_model_the_deviations_are_the_bound():
    grid, paths = dsp.Grid(), dsp.Paths([4.2, 4.9, 11], [1.0, 1.3, -5], [0.8, 0.5j, 0.3])
    pilot = dsp.gaussian_pilot(grid)
    received = oracle.through(grid, paths, pilot) + oracle.noise(
        np.random.default_rng(0), 256, 1e-4
    )
    found = dsp.Estimator(grid, pilot, noise_var=1e-4).estimate(received)
    bound = dsp.cramer_rao_bound(paths, pilot, grid, 1e-4)
    assert found.band == 1
    assert found.delay_std == pytest.approx(np.sqrt(bound.delay_var), rel=0.03)
    assert found.doppler_std == pytest.approx(np.sqrt(bound.doppler_var), rel=0.03)


@pytest.mark.parametrize("snr_db", [20, 40])
def test_a_cluster_on_the_papers_model_keeps_the_whole_band(snr_db):
    grid, rng, bands = dsp.Grid(), np.random.default_rng(0), []
    pilot = dsp.constant_modulus_pilot(grid)
    for seed in range(200):
        seconds, hertz, gains = dsp.Profile.named("EVA").draw(120, 4e9, seed=seed, unit_power=True)
        paths = dsp.Paths(seconds * 1.92e6, hertz / 1.92e6 * grid.size, gains)
        received = oracle.through(grid, paths, pilot) + oracle.noise(rng, 256, 10 ** (-snr_db / 10))
        bands.append(dsp.Estimator(grid, pilot).estimate(received).band)
    assert np.mean(np.array(bands) == 1) > 0.85


@pytest.mark.parametrize("tracking", [True, False])
def test_the_equalizer_still_models_the_edges(tracking):
    grid, rng = dsp.Grid(32, 32), np.random.default_rng(0)
    pilot, paths = dsp.constant_modulus_pilot(grid), dsp.Paths([8.25, 20.7], [0, 0], [0.9, 0.4j])
    (first, data), _ = blocks_through(stream_channel, grid, paths, 30, rng)
    found = dsp.Estimator(grid, pilot).estimate(first)
    equalizer = dsp.Equalizer(grid, pilot, tracking=tracking)
    equalizer.start(first, found)
    used = equalizer.equalize(data).paths.advanced(grid, -1)
    left = [np.var(first - oracle.through(grid, it, pilot)) for it in (used, found.paths)]
    assert len(found.paths) == 2 and left[0] < 0.2 * left[1]


def test_without_a_prefix_the_window_spans_the_delay_bins():
    grid, paths = dsp.Grid(16, 16, 0), dsp.Paths([0.3, 7.8, 15.1], [-1.4, 3.2, 6], [0.8, 0.5j, 0.3])
    pilot = dsp.constant_modulus_pilot(grid)
    found = dsp.Estimator(grid, pilot).estimate(oracle.through(grid, paths, pilot)).paths
    assert found.delay == pytest.approx(paths.delay, abs=1e-3)


@pytest.mark.parametrize(
    ("ppm", "front_end"),
    [
        (200, lambda samples: samples),
        (0, lambda samples: np.convolve(samples, scipy.signal.firwin(41, 0.3, fs=1), "same")),
    ],
    ids=["clock", "filter"],
)
@pytest.mark.parametrize("count", [1, 3])
def test_the_link_reports_the_physical_paths(count, ppm, front_end):
    rng, receiver, right = (
        np.random.default_rng(0),
        link.BurstReceiver(link.Link(pilots="block")),
        [],
    )
    burst = link.BurstBuilder(link.Link(pilots="block")).build(b"probe")
    for seed in range(60):
        paths = radio.three_paths(rng)
        paths = dsp.Paths(*(values[:count] for values in vars(paths).values()))
        clean = front_end(radio.through(burst, paths, np.inf, seed=seed, clock_offset_ppm=ppm))
        (found,) = receiver.push(clean + oracle.noise(rng, clean.size, 8e-5)) + receiver.finish()
        relative = [it.delay - it.delay[0] for it in (found.paths, paths)]
        right.append(len(found.paths) == count and np.allclose(*relative, atol=0.05))
    assert np.mean(right) >= 0.95
