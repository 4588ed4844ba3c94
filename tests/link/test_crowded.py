"""The link in a crowded band and through a cheap radio. `scripts/benchmark crowded` sends more."""

import impairments
import numpy as np
import pytest
from gnuradio import filter as gr_filter
from gnuradio.otfs_cs import Grid, testing
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link
from impairments import IMPAIRMENTS

LINKS = {1: Link(pilots="block"), 2: Link(pilots="embedded")}
each_format = pytest.mark.parametrize("link", LINKS.values(), ids=["format 1", "format 2"])


def received(link, count, cuts=1, **options):
    rng, receiver = np.random.default_rng(0), BurstReceiver(link)
    payloads, samples = impairments.stream(BurstBuilder(link), count, rng, **options)
    pieces = np.split(samples, np.sort(rng.integers(samples.size, size=cuts)))
    return payloads, [burst for piece in pieces for burst in receiver.push(piece)]


@pytest.mark.parametrize(
    ("name", "version"), [(name, it) for name in IMPAIRMENTS for it in IMPAIRMENTS[name].formats]
)
def test_every_packet_arrives_from_the_first_on(name, version):
    payloads, bursts = received(LINKS[version], 20, impairment=IMPAIRMENTS[name])
    assert [burst.payload for burst in bursts] == payloads


@each_format
@pytest.mark.parametrize("name", [it for it in IMPAIRMENTS if "tone" in it or "neighbour" in it])
def test_tones_and_neighbours_leave_the_paths_and_the_snr_true(link, name):
    _, bursts = received(link, 5, impairment=IMPAIRMENTS[name])
    assert np.median([burst.snr_db for burst in bursts]) == pytest.approx(20, abs=1.5)
    assert np.median([abs(burst.paths.gain[0]) for burst in bursts]) == pytest.approx(1, abs=0.03)


def test_phase_noise_is_not_taken_for_paths():
    rng, link = np.random.default_rng(0), LINKS[2]
    _, samples = impairments.stream(BurstBuilder(link), 20, rng, snr_db=25)
    samples = impairments.phase_noise(0.8 * samples + 0.6j * np.roll(samples, 9), rng)
    bursts = BurstReceiver(link).push(samples)
    assert np.median([len(burst.paths) for burst in bursts]) == 2
    for burst in bursts:
        assert abs(burst.paths.gain[:2]) == pytest.approx([0.8, 0.6], abs=0.03)


@each_format
def test_cleaning_does_not_depend_on_how_the_stream_is_cut(link):
    impairment = IMPAIRMENTS["two tones in the band, +10 dB"]
    whole, cut = (received(link, 4, cuts, impairment=impairment)[1] for cuts in (1, 300))
    assert len(whole) == 4 and whole == cut


@each_format
def test_a_weaker_burst_does_not_evict_the_one_in_hand(link):
    payloads, bursts = received(link, 20, rival_db=-5)
    assert [burst.payload for burst in bursts] == payloads


@each_format
def test_a_stronger_burst_does(link):
    payloads, bursts = received(link, 5, rival_db=15)
    assert [burst.failure for burst in bursts] == ["truncated", None] * len(payloads)


def test_long_strips_in_plain_noise():
    payloads, bursts = received(Link(grid=Grid(4096, 16, 32), pilots="embedded"), 10, snr_db=6)
    assert [burst.payload for burst in bursts] == payloads


def test_the_model_of_the_dc_blocker_is_gnu_radios():
    samples = impairments.noise(np.random.default_rng(0), 2000, 0)
    theirs = testing.run_chain(samples, gr_filter.dc_blocker_cc(32, True)).data
    assert np.abs(theirs[62:] - impairments.dc_blocker(samples, None)[:-62]).max() < 1e-5
