"""What burst format 2 must do besides the checks that test_link.py makes of both formats."""

import itertools

import burst_oracle
import numpy as np
import oracle
import pytest
from burst_oracle import BITS, CODES, coded
from gnuradio.otfs_cs import Grid, Link, dsp
from gnuradio.otfs_cs.dsp.coding.framing import decode_bits
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver
from gnuradio.otfs_cs.link.format.settings import layout_of
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from radio import eight_bits

RMS = 0.2


def embedded(*scheme, **settings):
    return Link(*scheme, pilots="embedded", **settings)


LINK = embedded()
EXTREMES = [
    embedded(grid=Grid(32, 1), pilot_rows=12),
    embedded(grid=Grid(32, 2048), pilot_rows=16),
    embedded(grid=Grid(33, 7), pilot_rows=17),
    embedded(grid=Grid(272, 3), pilot_rows=256),
    embedded(grid=Grid(256, 256), pilot_rows=12),
    embedded(grid=Grid(700, 3)),
    embedded(grid=Grid(4096, 1), pilot_rows=12),
    embedded(grid=Grid(4096, 16), pilot_rows=256),
    *(embedded(sps=sps, rolloff=rolloff) for sps in (2, 3, 16) for rolloff in (0.2, 0.5)),
]


def name(link):
    grid = link.grid
    return f"{grid.delay_bins}x{grid.doppler_bins}-{link.pilot_rows}-{link.sps}-{link.rolloff}"


def through(link, sent, delays=(0,), dopplers=(0,), gains=(1,), snr_db=np.inf, **options):
    """Time is in symbols. The channel's latency is taken off."""
    voltage = RMS * np.sqrt(link.sps) * 10 ** (-snr_db / 20)
    channel = dsp.MultipathChannel(delays, dopplers, gains, link.sps, voltage, **options)
    return channel.process(np.pad(sent, (0, channel.latency)))[channel.latency :]


def payloads(bursts):
    return [burst.payload for burst in bursts]


def test_a_1500_byte_packet_spends_78_percent_of_its_air_time_on_coded_payload():
    symbols = len(coded(bytes(1500), "ldpc-1/2")) / 2
    assert symbols * LINK.sps >= 0.78 * len(BurstBuilder(LINK).build(bytes(1500)))


@pytest.mark.parametrize("link", EXTREMES, ids=name)
def test_bursts_arrive_back_to_back_each_with_its_own_last_sample(link):
    """By one path, at any timing and as far off the carrier as format 1 may be."""
    rng, builder, receiver = np.random.default_rng(0), BurstBuilder(link), BurstReceiver(link)
    for seed, offset in enumerate(np.linspace(-0.09, 0.09, 10)):
        payload = rng.bytes(rng.choice([1, 100, 1000]))
        samples = through(
            link, builder.build(payload), [rng.random()], [offset], [1], 20, seed=seed
        )
        assert payloads(receiver.push(samples)) == [payload]


@pytest.mark.parametrize(("modulation", "code"), list(itertools.product(BITS, CODES)))
def test_every_scheme_passes_a_cheap_radio_at_any_level(modulation, code):
    rng, receiver = np.random.default_rng(0), BurstReceiver(LINK)
    builder = BurstBuilder(embedded(modulation, code))
    for level, length in itertools.product((1e-6, 1, 1e6), (1, 600)):
        payload, offset = rng.bytes(length), rng.uniform(-0.09, 0.09)
        sent = builder.build(payload)
        samples = through(LINK, sent, [0.3, 3.7], [offset] * 2, [0.9, 0.3j], clock_offset_ppm=40)
        (burst,) = receiver.push(level * eight_bits(samples + 0.06 - 0.03j))
        assert (burst.payload, burst.modulation, burst.code) == (payload, modulation, code)


@pytest.mark.parametrize("ppm", [-100, 100])
@pytest.mark.parametrize(
    "link",
    [
        embedded("64qam", "ldpc-5/6"),
        embedded("16qam", grid=Grid(64, 8)),
        embedded("16qam", grid=Grid(4096, 2)),
    ],
    ids=name,
)
def test_the_longest_packet_outlasts_a_wrong_clock(link, ppm):
    payload = np.random.default_rng(0).bytes(65535)
    sent, dopplers = BurstBuilder(link).build(payload), [0, 0.2 / link.grid.delay_bins]
    samples = through(link, sent, [0, 2.4], dopplers, [0.8, 0.6], 30, clock_offset_ppm=ppm)
    assert payloads(BurstReceiver(link).push(samples)) == [payload]


@pytest.fixture(scope="module")
def segmented_stream():
    """Bursts of several segments: whole, cut by the next, damaged, and cut by the end."""
    link, rng = embedded(grid=Grid(64, 4)), np.random.default_rng(0)
    builder, receiver = BurstBuilder(link), BurstReceiver(link)
    whole, cut, damaged, last = (builder.build(rng.bytes(1000)) for _ in range(4))
    damaged[11000:17000] = np.nan
    sent = np.concatenate([whole, cut[:11000], damaged, last[:12000]])
    samples = through(link, np.nan_to_num(sent), [0, 2.2], [0.02, 0.021], [0.8, 0.6], 15) + 0.1
    samples[np.isnan(sent)] = np.nan
    return samples, receiver, receiver.push(samples) + receiver.finish()


@given(st.lists(st.integers(0, 70_000), max_size=40))
def test_segments_do_not_depend_on_the_cuts(segmented_stream, cuts):
    samples, receiver, whole = segmented_stream
    assert [burst.failure for burst in whole] == [None, "truncated", "crc", "truncated"]
    bursts = [burst for chunk in np.split(samples, sorted(cuts)) for burst in receiver.push(chunk)]
    bursts += receiver.finish()
    assert bursts == whole
    for burst, expected in zip(bursts, whole, strict=True):
        assert_array_equal(burst.symbols, expected.symbols)


@pytest.mark.parametrize("paths", [True, False])
@pytest.mark.parametrize("filler", [0, np.nan, 1e-30, 1e30, 3e38])
def test_a_burst_that_goes_blank_has_finite_metadata(filler, paths):
    builder, receiver = BurstBuilder(LINK), BurstReceiver(LINK, paths=paths)
    for at in (2400, 3000, 20_000, 40_000):
        samples = builder.build(bytes(4000))
        samples[at:] = filler
        harmed, following = receiver.push(np.concatenate([samples, builder.build(b"next")]))
        assert (harmed.failure, following.payload) == ("crc", b"next")
        numbers = harmed.carrier_offset, harmed.noise_var, harmed.snr_db, harmed.evm_db
        assert np.isfinite(numbers).all() and np.isfinite(harmed.symbols).all()


def test_random_symbols_and_bursts_without_their_opening_give_no_packet():
    rng, builder, receiver = np.random.default_rng(0), BurstBuilder(LINK), BurstReceiver(LINK)
    symbols = dsp.Constellation().modulate(rng.integers(0, 2, 2_000_000))
    assert receiver.push(dsp.PulseShaper().process(symbols)) == []
    for _ in range(50):
        assert receiver.push(builder.build(rng.bytes(1000))[850:]) == []


@pytest.mark.parametrize(
    ("ours", "theirs"), [(LINK, Link(pilots="block")), (Link(pilots="block"), LINK)], ids=["2", "1"]
)
def test_a_receiver_passes_over_the_other_format(ours, theirs):
    rng, builder, other = np.random.default_rng(0), BurstBuilder(ours), BurstBuilder(theirs)
    sent = [rng.bytes(length) for length in (1, 30, 300, 3000) * 3]
    mixed = np.concatenate([it.build(payload) for payload in sent for it in (other, builder)])
    assert payloads(BurstReceiver(ours).push(through(ours, mixed, snr_db=25))) == sent


@pytest.mark.parametrize("length", [5, 768, 20_000], ids=["short", "one segment", "several"])
@pytest.mark.parametrize(
    "link",
    [
        LINK,
        embedded(code="conv", sps=3),
        embedded(sps=8, rolloff=0.2),
        embedded("16qam", grid=Grid(77, 3), pilot_rows=24, rolloff=0.5),
        embedded(grid=Grid(1024, 2), pilot_rows=64),
    ],
    ids=name,
)
def test_a_burst_says_where_and_how_it_arrived(link, length):
    payload, layout = np.random.default_rng(0).bytes(length), layout_of(link)
    sent, bins = np.pad(BurstBuilder(link).build(payload), (1000, 0)), link.grid.delay_bins
    delays, gains = np.array([4.3, 1.0]), np.array([0.8, 0.6j])
    dopplers = np.array([0.1, -0.2]) / bins - 0.08
    samples = through(link, sent, delays, dopplers, gains, 25) + 3 - 2j
    coded = burst_oracle.segments(link, burst_oracle.header(2, link, length, 0), payload)
    rows = layout.frame.data_rows
    cells = [burst_oracle.to_cells(bits, link.modulation, rows * it) for _, bits, it in coded]

    (burst,), (brief,) = (BurstReceiver(link, paths=it).push(samples) for it in (True, False))
    for it in (burst, brief):
        assert (it.payload, it.sequence, it.sample_count) == (payload, 0, len(sent) - 1000)
        assert it.carrier_offset == pytest.approx(np.abs(gains) ** 2 @ dopplers, abs=0.01 / bins)
        assert it.snr_db == pytest.approx(25, abs=1)
        assert 10 * np.log10(it.noise_var / (RMS**2 * link.sps)) == pytest.approx(-25, abs=1)
        error = np.mean(np.abs(it.symbols - np.concatenate(cells)) ** 2)
        assert it.evm_db == pytest.approx(10 * np.log10(error), abs=0.01) and it.evm_db < -12
    assert burst.start_sample == 1000 + link.sps
    assert abs(brief.start_sample - burst.start_sample) <= link.sps / 2 and not len(brief.paths)
    assert_allclose(burst.paths.delay, delays - 1, atol=0.02)
    assert_allclose(
        burst.carrier_offset + burst.paths.doppler / link.grid.size, dopplers, atol=2e-5
    )
    # Gains hold where the header starts, but for a phase that they share.
    start = 1000 / link.sps + 1 + 8 + layout.opening.size
    expected = gains * np.exp(2j * np.pi * dopplers * start)
    turn = np.exp(1j * np.angle(np.vdot(burst.paths.gain, expected)))
    assert_allclose(burst.paths.gain * turn, expected, atol=0.02)


def clean_bursts(modulation, length, count, dc=0):
    rng, builder = np.random.default_rng(0), BurstBuilder(embedded(modulation))
    receiver = BurstReceiver(LINK)
    for _ in range(count):
        sent = builder.build(rng.bytes(length))
        samples = through(LINK, sent, [rng.random()], [rng.uniform(-0.09, 0.09)])
        (burst,) = receiver.push(samples + dc) + receiver.finish()
        yield burst


@pytest.mark.parametrize("length", [1, 1500])
@pytest.mark.parametrize("modulation", BITS)
def test_evm_through_a_clean_path(modulation, length):
    for burst in clean_bursts(modulation, length, 60 if length == 1 else 10):
        assert burst.evm_db < -35 and len(burst.paths) == 1


@pytest.mark.parametrize("dc", [0.005, 0.1j, 3 - 2j])
@pytest.mark.parametrize("length", [1, 600])
def test_dc_adds_no_error(length, dc):
    pairs = (clean_bursts("64qam", length, 10, it) for it in (0, dc))
    for plain, shifted in zip(*pairs, strict=True):
        assert shifted.evm_db < max(plain.evm_db + 1, -35) and len(shifted.paths) == 1


def test_a_payload_made_to_peak_is_turned_down():
    link = embedded("bpsk", "none", grid=Grid(32, 64), pilot_rows=16)
    ones = decode_bits(np.ones(992, "f"), "none", 992)
    payload = np.packbits(ones).tobytes()[:120]
    burst = BurstBuilder(link).build(payload)
    assert np.abs(burst).max() == pytest.approx(0.95)
    assert payloads(BurstReceiver(link).push(burst)) == [payload]


def test_a_long_echo_may_appear_within_a_burst():
    link, payload = Link(pilots="embedded", grid=Grid(1024, 2), pilot_rows=256), bytes(4000)
    samples = np.pad(BurstBuilder(link).build(payload), (0, 240))
    echo = np.roll(samples, 240) * np.clip(np.linspace(-0.2, 2.8, samples.size), 0, 0.7)
    assert [burst.payload for burst in BurstReceiver(link).push(samples + echo)] == [payload]


@pytest.mark.parametrize("length", [275, 440])
def test_short_64qam_packets_with_a_path_far_from_the_mean_doppler(length):
    link, rng = Link("64qam", "ldpc-2/3", pilots="embedded"), np.random.default_rng(0)
    builder, receiver = BurstBuilder(link), BurstReceiver(link, paths=False)
    paths = [0, 1.2e-6, 0.9e-6], [-700, 950, 780], [0.37 - 0.76j, -0.35, 0.2j]
    channel = dsp.MultipathChannel(*paths, 2e6, 0.02)
    for _ in range(30):
        receiver.push(channel.process(np.pad(builder.build(rng.bytes(length)), rng.integers(999))))
    assert receiver.counts["delivered"] == 30


@pytest.mark.parametrize("paths", [False, True])
@pytest.mark.parametrize(("level_db", "lag"), [(-15, 12), (-25, 14), (-32, -12)])
def test_a_far_weak_echo_is_a_path_and_not_noise(level_db, lag, paths):
    samples = np.pad(BurstBuilder(Link()).build(bytes(300)), 100)
    samples = samples + 10 ** (level_db / 20) * np.roll(samples, 2 * lag)
    samples += oracle.noise(np.random.default_rng(0), samples.size, 0.08e-4)
    (burst,) = BurstReceiver(Link(), paths=paths).push(samples)
    assert burst.snr_db == pytest.approx(40, abs=1)
    assert len(burst.paths) == 2 * paths
