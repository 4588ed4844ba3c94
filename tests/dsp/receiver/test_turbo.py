"""The iterative receiver at one sample a symbol, through dense matrices."""

import numpy as np
import pytest
import strips
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.channel.taps import Taps
from gnuradio.otfs_cs.dsp.coding.plan import family_of
from gnuradio.otfs_cs.dsp.coding.registry import code_named
from gnuradio.otfs_cs.dsp.frame.constellation import MODULATIONS
from gnuradio.otfs_cs.dsp.frame.embedded import StripFrame
from gnuradio.otfs_cs.dsp.receiver.scheme import Scheme, cells_of
from gnuradio.otfs_cs.dsp.receiver.simulated import CodedFrame, receive_strips
from gnuradio.otfs_cs.dsp.receiver.turbo import MAX_PASSES

FRAME, BYTES = StripFrame.of(dsp.Grid(128, 4), 32), 296
DELAYS, POWERS = [13.3, 14.2, 15.5, 18.1], [1, 0.8, 0.5, 0.2]


class Trial:
    def __init__(self, seed, snr_db, modulation="qpsk", code="ldpc-3/4"):
        rng, per_strip = np.random.default_rng(seed), 96 * MODULATIONS[modulation]
        self.data = rng.integers(0, 256, BYTES, "B")
        count = -(-code_named(code).coded_length(8 * BYTES + 32) // per_strip)
        with family_of(code) as family:
            self.frame = Scheme.of(FRAME, modulation, code, BYTES, count), family, (0, 0)
        self.cells = cells_of(*self.frame, self.data)
        taps = strips.rays(rng, np.arange(count * 128 + 1) / 128, DELAYS, POWERS, 0.2, 32)
        self.ideal = [Taps.of(taps[::32], 0)], 10 ** (-snr_db / 10)
        data = strips.spread(FRAME, self.cells)
        self.samples = strips.received_rows(rng, FRAME, data, taps[:-1], self.ideal[1])

    def receive(self, **options):
        frame = CodedFrame(*self.frame, np.empty(BYTES, "B"))
        last, _ = receive_strips(FRAME, frame, self.samples[None], 0, **options)
        assert last.accepted <= np.array_equal(frame.data, self.data)
        return last


def test_it_stops_at_the_first_pass_that_decodes():
    assert {Trial(seed, 15).receive().passes for seed in range(10)} == {1}


@pytest.mark.parametrize(("code", "snr_db"), [("ldpc-3/4", 7.5), ("conv", 5.5), ("none", 15)])
def test_passes_win_frames_that_one_would_lose(code, snr_db):
    trials = [Trial(seed, snr_db, code=code) for seed in range(30)]
    once, often = (sum(it.receive(passes=n).accepted for it in trials) for n in (1, MAX_PASSES))
    assert often >= once + 10


def test_it_needs_under_1_db_more_than_with_the_true_channel():
    ours = sum(Trial(seed, 7).receive().accepted for seed in range(60))
    ideal = sum((it := Trial(seed, 6)).receive(ideal=it.ideal).accepted for seed in range(60))
    assert 10 < ideal <= ours


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 5), ("16qam", 12), ("64qam", 22)])
def test_the_equalized_symbols_have_the_noise_that_it_claims(modulation, snr_db):
    ratios = []
    for seed in range(12):
        outcome = (trial := Trial(seed, snr_db, modulation)).receive(passes=1)
        ratios.append(np.mean(np.abs(outcome.cells - trial.cells) ** 2) / outcome.noise_vars.mean())
    assert 0.8 < np.median(ratios) < 1.2


@pytest.mark.parametrize("level", [0, 1e-20, 1, 1e14])
def test_a_hopeless_frame_is_given_up_early(level):
    trial = Trial(0, -10)
    trial.samples *= np.float32(level)
    outcome = trial.receive()
    assert not outcome.accepted and outcome.passes <= 3 and np.isfinite(outcome.cells).all()
