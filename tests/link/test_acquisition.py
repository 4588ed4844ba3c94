"""The preamble detector and the synchronizer, against brute-force correlation."""

import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.conditioning.cleaner import Cleaner
from gnuradio.otfs_cs.dsp.frame.waveform import Waveform
from gnuradio.otfs_cs.dsp.synchronization.sample_buffer import SampleBuffer
from gnuradio.otfs_cs.link import BurstBuilder, Link
from gnuradio.otfs_cs.link.receive import detector
from gnuradio.otfs_cs.link.receive.format1.acquisition import THRESHOLD
from gnuradio.otfs_cs.link.receive.format1.synchronizer import Synchronizer

GRID = Link(pilots="block").grid
PILOT = dsp.constant_modulus_pilot(GRID)
PERIOD, PREAMBLE, PULSE_DELAY = 16, 192, 8  # In symbols.


def burst_in_noise(rng, sps, frequency, dc):
    """A burst by two paths at 10 dB, and the sample at which the stronger brings its preamble."""
    lead = int(rng.integers(400 * sps, 500 * sps))
    sent = np.pad(BurstBuilder(Link(sps=sps, pilots="block")).build(b"x"), (lead, 0)) / 0.2
    echo = 0.4 * np.exp(2j * np.pi * rng.random()) * np.roll(sent, rng.choice([-5, 3, 7]) * sps)
    heard = (sent + echo) * np.exp(2j * np.pi * frequency * np.arange(sent.size))
    heard += oracle.noise(rng, sent.size, 0.1 * sps) + dc
    return heard.astype(np.complex64), lead + PULSE_DELAY * sps


def wrapped(turns):
    return (turns + 0.5) % 1 - 0.5


@pytest.mark.parametrize("sps", [2, 5])
@pytest.mark.parametrize("dc", [0, 3 - 2j])
def test_the_detector_finds_the_peak_of_the_brute_force_metric(sps, dc):
    rng, hop = np.random.default_rng(0), detector.HOP_SYMBOLS * sps
    for turns in np.linspace(-1.4, 1.4, 8):
        samples, true_start = burst_in_noise(rng, sps, turns / (PERIOD * sps), dc)
        places = range(0, samples.size - PREAMBLE * sps, hop)
        metrics = np.array([oracle.preamble_metric(samples, at, PERIOD * sps) for at in places])
        best = np.argmax(metrics[:, 0])
        starts, offsets, scores = detector.find(samples[None], hop, 24, THRESHOLD).T
        assert starts.tolist() == [best] and scores[0] == pytest.approx(metrics[best, 0], abs=1e-6)
        assert offsets[0] == pytest.approx(metrics[best, 1], abs=1e-6)
        assert abs(best * hop - true_start) <= 2 * hop
        assert abs(wrapped(offsets[0] - turns)) < 0.02


def synchronized(samples, sps, start, offset):
    waveform, buffer = Waveform(GRID, dsp.Pulse(sps)), SampleBuffer(0, samples.size)
    buffer.append(samples)
    return Synchronizer(waveform, PILOT).find(buffer, start, offset)


@pytest.mark.parametrize("sps", [2, 3])
@pytest.mark.parametrize("dc", [0, 3 - 2j])
def test_the_synchronizer_finds_the_peak_of_the_brute_force_correlation(sps, dc):
    rng, size = np.random.default_rng(0), GRID.size * sps
    sent = oracle.shaping_matrix(GRID.size, dsp.Pulse(sps)) @ (oracle.idzt_matrix(GRID) @ PILOT)
    for turns in np.linspace(-1.4, 1.4, 8):
        frequency = turns / (PERIOD * sps)
        samples, preamble = burst_in_noise(rng, sps, frequency, dc)
        body = preamble + (PREAMBLE + GRID.cp_len) * sps
        start = body + int(rng.integers(-16 * sps, 16 * sps))
        delay, best = oracle.strongest_echo(
            samples[start : start + size] - dc,
            sent,
            range(-48 * sps, 48 * sps + 1),
            np.arange(-200, 201) / (4 * size),
        )
        cleaned = Cleaner(dsp.Pulse(sps)).clean(samples)
        sync = synchronized(cleaned.samples, sps, start, wrapped(turns + rng.uniform(-0.1, 0.1)))
        assert sync.start + GRID.cp_len * sps // 2 == start + delay == body
        # Half a step of its own lattice, which has half bins, and half a step of ours.
        assert abs(sync.frequency - best) * size <= 1 / 4 + 1 / 8
        assert abs(cleaned.dc - dc) < 0.1


@pytest.mark.parametrize("kind", ["noise", "tone", "dc", "silence"])
def test_neither_finds_a_burst_where_there_is_none(kind):
    noise, tone = oracle.noise(np.random.default_rng(0), 8192), np.exp(0.3j * np.arange(8192))
    samples = {"noise": noise, "tone": tone + 0.01 * noise, "dc": tone**0, "silence": 0 * tone}
    samples = samples[kind].astype(np.complex64)
    assert detector.find(samples[None], 2 * detector.HOP_SYMBOLS, 24, THRESHOLD).size == 0
    assert synchronized(samples, 2, 100, 0.1) is None
