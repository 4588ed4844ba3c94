"""What format 1 spends on a burst, counted in work and never in time."""

import hopeless
import impairments
import numpy as np
import pytest
import scattering
from gnuradio.otfs_cs import Grid, Link
from gnuradio.otfs_cs.dsp.receiver.recovery import Recovery
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver
from gnuradio.otfs_cs.link.format.codec import PacketCodec
from gnuradio.otfs_cs.link.receive.decoding import Job
from gnuradio.otfs_cs.link.receive.format1 import acquisition
from gnuradio.otfs_cs.link.receive.format1.budget import Budget
from gnuradio.otfs_cs.link.receive.format1.loops import Loops

LINK = Link(pilots="block")
BLOCK = LINK.sps * LINK.grid.block_len


@pytest.fixture
def work(monkeypatch):
    """Each piece of the decoders' work, in air times of a block."""
    pieces, spend = [], Budget.spend

    def counted(budget, piece):
        spend(budget, piece)
        pieces.append(piece)

    monkeypatch.setattr(Budget, "spend", counted)
    return pieces


def heard(samples, receiver=None):
    receiver = receiver or BurstReceiver(LINK, paths=False)
    return receiver.push(samples) + receiver.finish()


def first_heard(kind, receiver, work):
    """The first burst of a `kind` whose header is read, and its air time. `work` is its alone."""
    rng = np.random.default_rng(0)
    for _ in range(5):
        work.clear()
        samples = hopeless.KINDS[kind](rng, 8000)
        if bursts := heard(samples, receiver):
            break
    (burst,) = bursts
    return burst, samples.size / BLOCK


def stream(count, link=LINK, **options):
    return impairments.stream(BurstBuilder(link), count, np.random.default_rng(0), **options)


def fading(rng, speed_kmh, length):
    return scattering.on_air(BurstBuilder(LINK).build(rng.bytes(length)), "EVA", speed_kmh, 25, rng)


@pytest.mark.parametrize("kind", hopeless.KINDS)
def test_a_hopeless_burst_costs_at_most_20_air_times(kind, work):
    burst, air_time = first_heard(kind, BurstReceiver(LINK), work)
    assert burst.failure == "crc" and sum(work) < 20 * air_time


def test_a_burst_that_goes_well_may_cost_more(work):
    samples = fading(np.random.default_rng(0), 500, 1000)
    assert [burst.failure for burst in heard(samples)] == [None]
    assert sum(work) > 20 * samples.size / BLOCK


@pytest.mark.parametrize(
    ("modulation", "channel", "length", "seed"),
    [("qpsk", ("ETU", 500, 20), 300, [2, 7]), ("16qam", ("EVA", 300, 22), 8000, [13, 4])],
    ids=["the first attempt loses its way", "a few blocks fail at great cost"],
)
def test_harsh_recordings_that_the_first_release_decoded(modulation, channel, length, seed):
    rng = np.random.default_rng(seed)
    payload = rng.bytes(length)
    samples = scattering.on_air(
        BurstBuilder(Link(modulation, pilots="block")).build(payload), *channel, rng
    )
    assert [burst.payload for burst in heard(samples)] == [payload]


def test_a_patient_receiver_saves_a_long_burst_whose_first_blocks_fail():
    rng = np.random.default_rng([13, 0])
    payload = rng.bytes(8000)
    samples = scattering.on_air(
        BurstBuilder(Link("16qam", pilots="block")).build(payload), "EVA", 300, 22, rng
    )
    assert [burst.failure for burst in heard(samples)] == ["crc"]
    (burst,) = heard(samples, BurstReceiver(LINK, paths=False, patient=True))
    assert burst.payload == payload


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


def test_a_burst_that_is_only_noisy_keeps_all_its_symbols(monkeypatch):
    monkeypatch.setattr(Loops, "make", None)  # Nor is it tried again.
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
    assert len(heard(samples)) == 20 and sum(work) < samples.size / BLOCK


def test_payloads_raise_no_false_alarms():
    receiver = BurstReceiver(LINK, paths=False)
    heard(stream(250)[1], receiver)
    assert (receiver.counts["delivered"], receiver.counts["false_alarm"]) == (250, 0)


def test_the_weakest_preambles_are_found_as_by_the_plain_threshold(monkeypatch):
    _, samples = stream(150, snr_db=-2)
    found = len(heard(samples))
    monkeypatch.setattr(acquisition, "stands_out", lambda *_: True)
    assert 0.99 * len(heard(samples)) <= found < 150


def test_a_hurried_burst_ends_at_once_unless_it_is_easy(work, monkeypatch):
    receiver = BurstReceiver(LINK)
    monkeypatch.setattr(Job, "_hurried", lambda job: True)
    for kind in list(hopeless.KINDS)[:4]:
        burst, _ = first_heard(kind, receiver, work)
        assert burst.payload is None and sum(work) < 15
    for snr_db in (6, 20, 40):
        sent, samples = stream(10, snr_db=snr_db)
        assert [burst.payload for burst in heard(samples, receiver)] == sent


def test_most_headers_cost_a_fraction_of_their_air_time_and_none_a_new_loop(monkeypatch):
    receiver, rng, costs = BurstReceiver(LINK, paths=False), np.random.default_rng(0), []
    monkeypatch.setattr(Loops, "_new", None)
    heard(stream(20, rival_db=-5)[1], receiver)
    monkeypatch.setattr(Job, "_hurried", lambda job: True)
    for _ in range(20):
        pieces = []
        receiver._capture._acquirer._loops.scout.tracker.spend = pieces.append
        heard(fading(rng, 120, 10), receiver)
        costs.append(sum(pieces))
    assert np.median(costs) < 0.5 and max(costs) < 50


def test_a_burst_comes_out_the_same_whatever_its_loops_did_before(monkeypatch):
    rng, used = np.random.default_rng(0), BurstReceiver(LINK)
    for samples in (fading(rng, 120, 300), stream(1)[1], BurstBuilder(LINK).build(b"clean")):
        fresh = heard(samples, BurstReceiver(LINK))
        heard(1e3 * hopeless.KINDS["phase noise of 2 kHz"](rng, 300), used)
        assert heard(samples, used) == fresh
        with monkeypatch.context() as patch:  # This one is left in the middle of a block.
            patch.setattr(Job, "_hurried", lambda job: True)
            heard(hopeless.KINDS["64-QAM, EVA at 500 km/h and 30 dB"](rng, 300), used)
        assert heard(samples, used) == fresh
