"""What format 1 spends on a burst, counted in passes and never in time."""

import os

import hopeless
import impairments
import numpy as np
import pytest
import scattering
from gnuradio.otfs_cs import Grid, Link
from gnuradio.otfs_cs.dsp.receiver.passes import Passes
from gnuradio.otfs_cs.dsp.receiver.recovery import Recovery
from gnuradio.otfs_cs.dsp.receiver.tuning import EASY_PASSES
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver
from gnuradio.otfs_cs.link.format.layout import PacketCodec
from gnuradio.otfs_cs.link.receive.decoding import Job
from gnuradio.otfs_cs.link.receive.format1 import acquisition
from gnuradio.otfs_cs.link.receive.format1.loops import Loops

LINK = Link(pilots="block")
BLOCK = LINK.sps * LINK.grid.block_len


@pytest.fixture
def work(monkeypatch):
    """An entry for each pass over a block."""
    passes, detect = [], Passes.detect

    def counted(*arguments):
        passes.append(1)
        return detect(*arguments)

    monkeypatch.setattr(Passes, "detect", counted)
    return passes


def heard(samples, receiver=None):
    receiver = receiver or BurstReceiver(LINK, paths=False)
    return receiver.push(samples) + receiver.finish()


def stream(count, link=LINK, **options):
    return impairments.stream(BurstBuilder(link), count, np.random.default_rng(0), **options)


def fading(rng, speed_kmh, length):
    return scattering.on_air(BurstBuilder(LINK).build(rng.bytes(length)), "EVA", speed_kmh, 25, rng)


def test_long_packets_arrive_through_fast_fading_by_default():
    builder, receiver = BurstBuilder(Link("16qam", pilots="block")), BurstReceiver(LINK, threads=2)
    sent, bursts = [], []
    for seed in range(8 if os.environ.get("OTFS_CS_THOROUGH") else 2):
        rng = np.random.default_rng([13, seed])
        sent.append(rng.bytes(8000))
        bursts += receiver.push(
            scattering.on_air(builder.build(sent[-1]), "EVA", 300, 22, rng), wait=False
        )
    assert [burst.payload for burst in bursts + receiver.finish()] == sent


@pytest.mark.parametrize(("refusals", "attempts"), [(0, 1), (2, 3), (9, 4)])
def test_a_hard_burst_is_tried_again_until_its_crc_holds(refusals, attempts, monkeypatch):
    receiver, read, seen = BurstReceiver(LINK), PacketCodec.read_payload, []
    samples = fading(np.random.default_rng(0), 300, 100) + np.complex64(0.3)

    def refusing(codec, header, symbols, noise_vars):
        seen.append((symbols, read(codec, header, symbols, noise_vars)))
        return seen[-1][1] if len(seen) > refusals else None

    monkeypatch.setattr(PacketCodec, "read_payload", refusing)
    (burst,) = heard(samples, receiver)
    assert [payload for _, payload in seen] == [np.random.default_rng(0).bytes(100)] * attempts
    assert burst.failure == (None if refusals < attempts else "crc")
    assert np.array_equal(burst.symbols, seen[0 if burst.failure else -1][0])


def test_a_burst_that_is_only_noisy_keeps_all_its_symbols():
    (burst,) = heard(stream(1, Link(code="none", pilots="block"), snr_db=4)[1])
    assert burst.failure == "crc" and burst.symbols.size >= 2000


@pytest.mark.parametrize("shape", [(4096, 16), (1000, 12), (1024, 1)])
def test_long_blocks_arrive_at_6_db(shape):
    link = Link(grid=Grid(*shape, 32), pilots="block")
    sent, samples = stream(5, link, snr_db=6)
    assert [burst.payload for burst in heard(samples, BurstReceiver(link))] == sent


def test_a_long_block_still_shows_a_weak_path():
    link = Link(grid=Grid(512, 16, 32), pilots="block")
    _, samples = stream(1, link)
    (burst,) = heard(samples + 0.05 * np.roll(samples, 14), BurstReceiver(link))
    assert burst.paths.delay == pytest.approx([0, 7], abs=0.1)


def test_a_weaker_burst_on_top_is_taken_for_noise(monkeypatch):
    rescues, rescue = [], Recovery.rescue
    monkeypatch.setattr(Recovery, "rescue", lambda *it: rescues.append(1) or rescue(*it))
    sent, samples = stream(40, rival_db=-5)
    assert set(sent) <= {burst.payload for burst in heard(samples)}
    assert len(rescues) <= len(sent) / 4


def test_a_burst_near_its_threshold_is_easy(work):
    _, samples = stream(20, snr_db=3)
    assert len(heard(samples)) == 20 and len(work) < EASY_PASSES * samples.size / BLOCK


def test_payloads_raise_no_false_alarms():
    receiver = BurstReceiver(LINK, paths=False)
    heard(stream(250)[1], receiver)
    assert (receiver.counts["delivered"], receiver.counts["false_alarm"]) == (250, 0)


def test_the_weakest_preambles_are_found_as_by_the_plain_threshold(monkeypatch):
    _, samples = stream(150, snr_db=-2)
    found = len(heard(samples))
    monkeypatch.setattr(acquisition, "stands_out", lambda *_: True)
    assert 0.99 * len(heard(samples)) <= found < 150


@pytest.mark.parametrize("options", [{"patient": False}, {"live": True}])
def test_without_patience_a_burst_gets_the_effort_of_a_clean_one(options, work):
    receiver, rng = BurstReceiver(LINK, **options), np.random.default_rng(0)
    for snr_db in (6, 20, 40):
        for _ in range(5):
            sent, samples = stream(1, snr_db=snr_db)
            assert [burst.payload for burst in heard(samples, receiver)] == sent
    for make in hopeless.KINDS.values():
        work.clear()
        samples = make(rng, 2000)
        heard(samples, receiver)
        assert len(work) <= 10 + EASY_PASSES * samples.size / BLOCK  # A header may take ten.


def test_headers_need_no_new_loop(monkeypatch):
    receiver = BurstReceiver(LINK, paths=False, patient=False)
    monkeypatch.setattr(Loops, "make", None)
    assert len(heard(stream(20, rival_db=-5)[1], receiver)) >= 20


def test_a_burst_comes_out_the_same_whatever_its_loops_did_before(monkeypatch):
    rng, used = np.random.default_rng(0), BurstReceiver(LINK)
    for samples in (fading(rng, 120, 300), stream(1)[1], BurstBuilder(LINK).build(b"clean")):
        fresh = heard(samples, BurstReceiver(LINK))
        heard(1e3 * hopeless.KINDS["phase noise of 2 kHz"](rng, 300), used)
        assert heard(samples, used) == fresh
        with monkeypatch.context() as patch:  # This one is left in the middle of a block.
            patch.setattr(Job, "__call__", lambda job: True)
            heard(hopeless.KINDS["64-QAM, EVA at 500 km/h and 30 dB"](rng, 300), used)
        assert heard(samples, used) == fresh
