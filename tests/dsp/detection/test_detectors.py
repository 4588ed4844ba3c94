"""The detectors, given the true channel, against dense ones."""

import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.channel.path_channel import PathChannel
from gnuradio.otfs_cs.dsp.channel.state import ChannelState
from gnuradio.otfs_cs.dsp.detection.methods import make_detector
from gnuradio.otfs_cs.dsp.frame.belief import Belief
from gnuradio.otfs_cs.dsp.frame.waveform import Waveform
from numpy.testing import assert_allclose

GRID = dsp.Grid(16, 8)
TOLERANCE = 3e-4  # The equalizer's.


class Block:
    """Random symbols through three random paths."""

    def __init__(self, seed, snr_db, modulation="qpsk", pulse=None, blocks_later=0):
        paths = dsp.Paths.random(GRID, 3, seed).advanced(GRID, blocks_later)
        self.rng, noise_var = np.random.default_rng([seed, blocks_later]), 10 ** (-snr_db / 10)
        self.constellation = dsp.Constellation(modulation)
        self.points = self.constellation.points.astype(complex)
        self.sent = self.rng.choice(self.points, GRID.size)
        matrix = oracle.pulsed_matrix(GRID, paths, pulse)
        received = matrix @ self.sent + oracle.noise(self.rng, len(matrix), noise_var)
        self.dense, self.samples = (matrix, received, noise_var), received.astype(np.complex64)
        self.state = ChannelState(PathChannel.of(Waveform(GRID, pulse), paths), noise_var)

    def detect(self, method, tolerance=TOLERANCE, **known):
        detector = make_detector(method, self.constellation, tolerance)
        return detector.detect(self.samples, self.state, **known)

    def noise(self, symbols):
        return np.mean(np.abs(symbols - self.sent) ** 2)

    def errors(self, symbols):
        return np.sum(self.points[np.abs(symbols[:, None] - self.points).argmin(1)] != self.sent)


@pytest.mark.parametrize("pulse", [None, dsp.Pulse(2)])
@pytest.mark.parametrize("known_share", [0, 0.3])
def test_lmmse_matches_the_dense_formula(pulse, known_share):
    rows = []
    for seed in range(40):
        block = Block(seed, 14, pulse=pulse)
        data, (matrix, received, noise_var) = (
            block.rng.random(GRID.size) >= known_share,
            block.dense,
        )
        pilots = np.where(data, 0, block.sent).astype(np.complex64)
        rest = matrix[:, data], received - matrix @ pilots, noise_var
        expected, noise_var = oracle.lmmse_with_prior(*rest, np.zeros(data.sum()), 1)
        prior = Belief(pilots, data.astype(float)) if known_share else None
        found = block.detect("lmmse", tolerance=1e-7, prior=prior)
        assert not found.decisions.symbols[~data].any()
        # The detector measures its bias on the block, so a factor is free.
        symbols = found.decisions.symbols[data]
        rest = symbols - expected * np.vdot(expected, symbols).real / np.vdot(expected, expected)
        assert np.mean(np.abs(rest) ** 2) < 1e-4 * noise_var
        ours, dense = (np.mean(np.abs(it - block.sent[data]) ** 2) for it in (symbols, expected))
        rows.append((ours, found.decisions.noise_var, dense))
    ours, claimed, dense = np.mean(rows, axis=0)
    assert ours == pytest.approx(dense, rel=0.03)
    assert claimed == pytest.approx(dense, rel=0.05)


@pytest.mark.parametrize(
    ("modulation", "snr_db", "pulse"),
    [("qpsk", 10, None), ("16qam", 18, None), ("64qam", 25, None), ("16qam", 18, dsp.Pulse(2))],
)
def test_ep_comes_near_the_dense_one_and_beats_lmmse(modulation, snr_db, pulse):
    noises, errors = [], []
    for seed in range(30):
        block = Block(seed, snr_db, modulation, pulse)
        results = [block.detect(method).decisions.symbols for method in ("ep", "lmmse")]
        results.append(oracle.expectation_propagation(*block.dense, block.points, rounds=6)[0])
        noises.append([block.noise(symbols) for symbols in results])
        errors.append([block.errors(symbols) for symbols in results])
    ours, linear, dense = 10 * np.log10(noises).T
    # Ours stops when progress is slow, so on a few blocks it stays far behind.
    assert abs(np.median(ours - dense)) < 1
    assert np.median(linear - ours) > 2
    ours, linear, _ = np.sum(errors, axis=0)
    assert ours < 0.6 * linear


@pytest.mark.parametrize("method", ["lmmse", "ep"])
def test_a_warm_start_leads_to_the_same_symbols(method):
    for seed in range(5):
        block = Block(seed, 14)
        cold = block.detect(method)
        change = block.detect(method, previous=cold).decisions.symbols - cold.decisions.symbols
        assert np.mean(np.abs(change) ** 2) < 10 * TOLERANCE * cold.decisions.noise_var


@pytest.mark.parametrize("method", ["lmmse", "ep"])
@pytest.mark.parametrize(("pulse", "drift"), [(None, 0.0), (dsp.Pulse(2), 0.01)])
def test_a_run_is_its_blocks_one_by_one_up_to_the_first_bad_one(method, pulse, drift):
    blocks, stride = [Block(0, 20, "qpsk", pulse, b) for b in range(5)], GRID.block_len / GRID.size
    samples = np.array([block.samples for block in blocks])
    samples[3] = samples[3, ::-1].copy()
    state = blocks[0].state._replace(channel=blocks[0].state.channel._replace(drift=drift))
    detector = make_detector(method, blocks[0].constellation, TOLERANCE)
    run = detector.detect_run(samples, state, stride, np.inf)
    assert len(run) == 5
    for b in (0, 1, 2, 4):
        later = state._replace(channel=state.channel.later(b * stride))
        alone = detector.detect(samples[b], later)
        for ours, expected in zip(run[b].decisions, alone.decisions, strict=True):
            assert_allclose(ours, expected, atol=1e-3)
        assert run[b][1:3] == pytest.approx(alone[1:3], rel=1e-3)
        assert blocks[b].errors(run[b].decisions.symbols) == 0
    assert len(detector.detect_run(samples, state, stride, 15.0)) == 4
