"""A transmitter and a cheap radio for the paper's chain, written apart from the package's pulse."""

import arrays
import numpy as np
import scipy.signal
from gnuradio.filter import firdes
from gnuradio.otfs_cs import dsp

GRID = dsp.Grid(32, 16, 32)
PILOT = dsp.constant_modulus_pilot(GRID)
QPSK = dsp.Constellation()


def frames(count, grid=GRID, pilot=PILOT, period=8, seed=0):
    """The modulator's output, and the bits at [frame, data block, bit]."""
    bits = np.random.default_rng(seed).integers(0, 2, (count, period - 1, 2 * grid.size))
    data = QPSK.modulate(bits).reshape(count, period - 1, grid.size)
    return dsp.modulate(np.hstack([np.tile(pilot, (count, 1, 1)), data]).ravel(), grid), bits


def shaped(symbols, sps=2, rolloff=0.35):
    taps = np.array(firdes.root_raised_cosine(1, sps, 1, rolloff, 16 * sps + 1))
    return scipy.signal.upfirdn(taps * 0.2 * sps**0.5 / np.linalg.norm(taps), symbols, sps)


def through(samples, paths, snr_db, grid=GRID, sps=2, delay=0, seed=0, **offsets):
    """Time is in symbols. The channel's latency is taken off, and silence follows the signal."""
    voltage = 0.2 * sps**0.5 * 10 ** (-snr_db / 20)
    rays = paths.delay + delay, paths.doppler / grid.size, paths.gain
    channel = dsp.MultipathChannel(*rays, sps, voltage, seed, **offsets)
    return channel.process(np.pad(samples, (0, sps * int(delay + 100))))[channel.latency :]


def eight_bits(samples):
    return (np.round(samples.astype("F").view("f") * 127).clip(-128, 127) / 127).view("F")


def three_paths(rng):
    """Within 8 symbols and ±2 bins, strongest first, and at least a symbol apart."""
    delay = np.sort(rng.uniform(0, 6, 3)) + np.arange(3)
    gain = np.array([0.75, 0.55, 0.37]) * np.exp(2j * np.pi * rng.random(3))
    return dsp.Paths(rng.permutation(delay), rng.uniform(-2, 2, 3), gain)


def rippled(samples):
    """A radio's filters at two samples a symbol: 1.5 dB of Chebyshev ripple, and two mismatches."""
    samples = scipy.signal.lfilter(*scipy.signal.cheby1(5, 1.5, 0.72), samples)
    return scipy.signal.lfilter([1, 0, 0, 0.15j, 0, 0, 0, -0.06], 1, samples)


def sounded(count, paths=None, snr_db=30, grid=GRID, **options):
    """`count` pilots in a row through `paths`, or through a cable."""
    sent = shaped(dsp.modulate(np.tile(dsp.constant_modulus_pilot(grid), count), grid))
    return through(sent, dsp.Paths(0, 0, 1) if paths is None else paths, snr_db, grid, **options)


def estimates(samples, grid=GRID, sps=2, calibration=None):
    """Each pilot of `sounded` as (block, estimate)."""
    pilot = dsp.constant_modulus_pilot(grid)
    synchronizer = dsp.BlockSynchronizer(grid, pilot, 1, sps, calibration=calibration)
    estimator = dsp.Estimator(grid, pilot)
    return [
        (block, estimator.estimate(dsp.demodulate(block.samples, grid), synchronizer.pulse))
        for block in synchronizer.process(samples)
    ]


def root_raised_cosine(time, rolloff=0.35):
    """Of unit energy, at any `time` in symbols. The nudge keeps off its removable poles."""
    time = time + 1e-7
    edge, x = 4 * rolloff * time, np.pi * time
    return (np.sin(x * (1 - rolloff)) + edge * np.cos(x * (1 + rolloff))) / (x * (1 - edge**2))


def at_antennas(symbols, paths, snr_db, rng, delay=0.0, carrier=0.0, ppm=0.0, antennas=4):
    """Two samples a symbol from antennas half a wavelength apart, with noise and no DC.

    It is in closed form, and uses none of our channels. `delay` is in symbols, and `carrier` in
    cycles a symbol.
    """
    time = np.arange(2 * int(len(symbols) + delay + 100)) / (2 * (1 + ppm / 1e6))
    padded, rows = np.pad(symbols, 1), np.zeros((antennas, time.size), complex)
    for late, bins, gain, angle in zip(
        paths.delay + delay, paths.doppler, paths.gain, paths.angle_deg, strict=True
    ):
        near = np.round(time - late).astype(int)[:, None] + np.arange(-10, 11)
        pulses = root_raised_cosine((time - late)[:, None] - near)
        wave = 0.2 * (padded.take(near + 1, mode="clip") * pulses).sum(axis=1)
        wave *= gain * np.exp(2j * np.pi * (carrier + bins / GRID.size) * time)
        rows += np.outer(np.exp(1j * np.pi * np.arange(antennas) * np.sin(np.radians(angle))), wave)
    return rows + noise(rng, rows.shape, 0.2 * 2**0.5 * 10 ** (-snr_db / 20))


def noise(rng, shape, voltage):
    return voltage * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def array_draw(seed, snr_db=20):
    """Three paths within ±60°, the bits, and the samples of an 8-bit radio with all offsets."""
    rng = np.random.default_rng(seed)
    rays, (sent, bits) = three_paths(rng), frames(4, period=4, seed=seed)
    paths = dsp.Paths(rays.delay, rays.doppler, rays.gain, rng.uniform(-60, 60, 3))
    offsets = rng.uniform(0, 2000), rng.uniform(-0.05, 0.05), rng.uniform(-100, 100)
    rows = at_antennas(sent, paths, snr_db, rng, *offsets)
    return paths, bits, eight_bits(rows + 0.1 * np.exp(2j * np.pi * rng.random((4, 1))))


def angle_errors(seed, snr_db=20):
    """In degrees, at [pilot, true path], through the synchronizer and the estimator."""
    (paths, _, rows), array = array_draw(seed, snr_db=snr_db), dsp.LinearArray(4)
    synchronizer = dsp.BlockSynchronizer(GRID, PILOT, 4, array=array)
    estimator, errors = dsp.Estimator(GRID, PILOT, array=array), []
    for block in synchronizer.process(rows) + synchronizer.finish():
        if block.is_pilot:
            found = estimator.estimate(
                dsp.demodulate(block.samples, GRID), synchronizer.pulse
            ).paths
            # Paths are paired by where they lie from the strongest.
            shift = found.delay[0] - paths.delay[0], found.doppler[0] - paths.doppler[0]
            true = paths.delay + shift[0], paths.doppler + shift[1], paths.gain, paths.angle_deg
            errors.append(arrays.matched_errors(found, dsp.Paths(*true))[2])
    return np.array(errors)
